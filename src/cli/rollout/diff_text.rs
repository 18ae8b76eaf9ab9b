//! Words the result of `rollout diff`. A change that several boxes have in common is said once, before the boxes' own.

use std::collections::{BTreeMap, HashMap};

use super::changes::ChangeKind;
use super::diff::BoxDiff;
use super::some_of;
use crate::content::Name;

/// With more boxes than this of which there is nothing else to say, they are counted and not listed.
const MOST_LISTED: usize = 10;
const ONLY_THE_HASH: &str = "Only the hash of what it runs is known, so this is all of its new content.";

/// One line of a change, apart from the box and the sign that it is about.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Line<'a> {
    /// `sign` for any sign, since no two boxes have the same one.
    subject: &'a str,
    kind: ChangeKind,
    marker: char,
    /// None for a change that has no lines.
    text: Option<&'a str>,
    /// A playlist can have one entry twice.
    repeat: usize,
}

/// A box, and one of its signs or definitions.
type Place<'a> = (&'a Name, &'a str);

fn heading(kind: ChangeKind, subject: &str) -> String {
    match kind {
        ChangeKind::Added => format!("  + {subject}"),
        ChangeKind::Removed => format!("  - {subject}"),
        ChangeKind::Changed => format!("  ~ {subject}"),
        ChangeKind::Reordered => format!("  ~ {subject}, in a new order"),
        ChangeKind::Unknown => format!("  ? {subject}"),
    }
}

fn body<'a>(lines: impl IntoIterator<Item = &'a Line<'a>>) -> impl Iterator<Item = String> {
    lines.into_iter().filter_map(|line| Some(format!("      {} {}", line.marker, line.text?)))
}

/// The lines of each of a box's changes.
fn lines_by_subject(diff: &BoxDiff) -> Vec<(&str, ChangeKind, Vec<Line<'_>>)> {
    let mut all = Vec::new();
    for change in &diff.changes {
        let (kind, is_sign) = (change.change, change.subject.starts_with("sign "));
        let blank =
            Line { subject: if is_sign { "sign" } else { &change.subject }, kind, marker: ' ', text: None, repeat: 0 };
        let added_marker = if matches!(kind, ChangeKind::Reordered | ChangeKind::Unknown) { ' ' } else { '+' };
        let marked =
            change.removed.iter().map(|text| ('-', text)).chain(change.added.iter().map(|text| (added_marker, text)));
        let mut repeats: HashMap<(char, &str), usize> = HashMap::new();
        let mut lines = Vec::new();
        for (place, (marker, text)) in marked.enumerate() {
            let count = repeats.entry((marker, text)).or_default();
            *count += 1;
            // In a new order, the place is what has changed.
            let repeat = if kind == ChangeKind::Reordered { place } else { *count };
            lines.push(Line { marker, text: Some(text), repeat, ..blank });
        }
        if lines.is_empty() && !is_sign {
            lines.push(blank);
        }
        all.push((change.subject.as_str(), kind, lines));
    }
    all
}

pub fn lines(diffs: &BTreeMap<&Name, BoxDiff>) -> Vec<String> {
    let changing = diffs.iter().filter(|(_, diff)| diff.changed && diff.cannot_run.is_none());
    let changing: Vec<_> = changing.map(|(agent, diff)| (*agent, diff, lines_by_subject(diff))).collect();
    let (mut places, mut in_order): (HashMap<Line, Vec<Place>>, Vec<Line>) = Default::default();
    for (agent, _, subjects) in &changing {
        for (subject, line) in subjects.iter().flat_map(|(subject, _, lines)| lines.iter().map(move |it| (subject, it)))
        {
            let known = places.entry(*line).or_default();
            in_order.extend(known.is_empty().then_some(*line));
            known.push((agent, subject));
        }
    }
    // A line that a few of many boxes happen to share, such as one street's name, reads better with each box.
    let fewest = (changing.len() / MOST_LISTED).clamp(2, MOST_LISTED);
    places.retain(|_, places| places.chunk_by(|one, next| one.0 == next.0).count() >= fewest);

    let mut text = common_lines(&in_order, &places);
    let mut with_only_common = Vec::new();
    for (agent, diff, subjects) in &changing {
        let mut own = Vec::new();
        for (subject, kind, lines) in subjects {
            let left: Vec<&Line> = lines.iter().filter(|line| !places.contains_key(line)).collect();
            let comes_or_goes = matches!(kind, ChangeKind::Added | ChangeKind::Removed) && subject.starts_with("sign ");
            if !left.is_empty() || lines.is_empty() || comes_or_goes {
                own.push(heading(*kind, subject));
                own.extend(body(left));
            }
        }
        if !diff.current_content_known {
            own.insert(0, format!("  {ONLY_THE_HASH}"));
        } else if subjects.is_empty() {
            own.push("  It is written differently, and its signs stay the same.".to_owned());
        }
        let current = diff.inventory_hash.as_deref().unwrap_or("never connected");
        let first = format!("{}: {current} -> {}", with_availability(agent, diff), diff.new_hash);
        if own.is_empty() { with_only_common.push(first) } else { text.extend([first].into_iter().chain(own)) }
    }
    text.extend(listed_or_counted(with_only_common, "boxes have only the changes that they share, above"));
    let unchanged = diffs.iter().filter(|(_, diff)| !diff.changed && diff.cannot_run.is_none());
    let unchanged = unchanged.map(|(agent, diff)| format!("{}: unchanged", with_availability(agent, diff)));
    text.extend(listed_or_counted(unchanged.collect(), "boxes are unchanged"));
    text.extend(diffs.iter().filter_map(|(agent, diff)| Some(format!("{agent}: {}", diff.cannot_run.as_ref()?))));
    text
}

fn with_availability(agent: &Name, diff: &BoxDiff) -> String {
    format!("{agent}{}", if diff.online { "" } else { " (offline)" })
}

fn listed_or_counted(lines: Vec<String>, words: &str) -> Vec<String> {
    if lines.len() > MOST_LISTED { vec![format!("{} {words}", lines.len())] } else { lines }
}

/// A block for each set of places, with the lines that exactly those have.
fn common_lines(in_order: &[Line], places: &HashMap<Line, Vec<Place>>) -> Vec<String> {
    let mut blocks: Vec<(&[Place], Vec<&Line>)> = Vec::new();
    let mut block_of: HashMap<(&[Place], ChangeKind), usize> = HashMap::new();
    for (line, places) in in_order.iter().filter_map(|line| Some((line, places.get(line)?))) {
        let index = *block_of.entry((places, line.kind)).or_insert(blocks.len());
        if index == blocks.len() {
            blocks.push((places, Vec::new()));
        }
        blocks[index].1.push(line);
    }
    blocks.sort_by_key(|(places, _)| std::cmp::Reverse(places.len()));
    let (mut text, mut previous_boxes) = (Vec::new(), Vec::new());
    for (places, lines) in blocks {
        let mut boxes: Vec<&str> = places.iter().map(|(agent, _)| &***agent).collect();
        boxes.dedup();
        if boxes != previous_boxes {
            text.push(format!("{} boxes ({}):", boxes.len(), some_of(&boxes)));
        }
        let ids: Vec<&str> = places.iter().filter_map(|(_, subject)| subject.strip_prefix("sign ")).collect();
        let subject = if ids.is_empty() { lines[0].subject.to_owned() } else { format!("signs {}", some_of(&ids)) };
        text.push(heading(lines[0].kind, &subject));
        text.extend(body(lines));
        previous_boxes = boxes;
    }
    text
}

#[cfg(test)]
mod tests {
    use super::super::changes::{compare, describe};
    use super::*;
    use crate::input::Node;

    /// The text for shops `s00` and so on, each of whose parts `edit` changes.
    fn text(count: usize, edit: impl Fn(usize, &str) -> String) -> String {
        let names: Vec<Name> = (0..count).map(|shop| Name::known(&format!("s{shop:02}"))).collect();
        let diff = |shop: usize| {
            let old =
                format!("timezone: UTC\nsigns: {{d{shop}: {{playlist: [Hello], vars: {{street: Road {shop}}}}}}}");
            let [old, new] = [&old, &edit(shop, &old)].map(|yaml| describe(&Node::from_yaml(yaml.as_bytes()).unwrap()));
            BoxDiff {
                changed: old != new,
                online: true,
                inventory_hash: Some("old".into()),
                new_hash: "new".into(),
                current_content_known: true,
                changes: compare(&old, &new, true),
                cannot_run: None,
            }
        };
        lines(&names.iter().enumerate().map(|(shop, name)| (name, diff(shop))).collect()).join("\n")
    }

    #[test]
    fn a_change_for_many_boxes_is_said_once_and_a_boxs_own_beside_it() {
        let edit = |_, old: &str| old.replace("Hello", "Hello, Sale").replace("UTC", "CET").replace("Road 7}", "Lane}");
        let expected = "\
30 boxes (s00, s01, s02, s03, s04, and 25 more):
  ~ signs d0, d1, d2, d3, d4, and 25 more
      + playlist: Sale
  ~ timezone
      - UTC
      + CET
s07: old -> new
  ~ sign d7
      - var street: Road 7
      + var street: Lane
29 boxes have only the changes that they share, above";
        assert_eq!(text(30, edit), expected);
    }

    #[test]
    fn a_few_boxes_are_each_listed_and_many_are_counted() {
        let edit =
            |shop, old: &str| if shop == 0 { old.replace("[Hello]", "[Hello, Hello, Hello]") } else { old.into() };
        let changed = "s00: old -> new\n  ~ sign d0\n      + playlist: Hello\n      + playlist: Hello\n";
        assert_eq!(text(2, edit), format!("{changed}s01: unchanged"));
        assert_eq!(text(30, edit), format!("{changed}29 boxes are unchanged"));
    }
}
