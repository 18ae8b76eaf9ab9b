//! `signfleet rollout diff`: what a push would change on each box.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use clap::Args;
use serde::Serialize;
use sha2::{Digest, Sha256};

use super::new_rules::{self, NewRules};
use super::{Common, Desk, load_parts};
use crate::cli::{Outcome, output};
use crate::content::Name;
use crate::input::{Node, Value};
use crate::inventory::{FleetInventory, Part, replace_images};

/// A longer value, such as an image that is written in place, is shown by its start and a digest.
const LONGEST_VALUE: usize = 400;

#[derive(Args)]
#[group(skip)]
pub struct Options {
    /// One inventory for the fleet, whose signs name their `agent`
    file: PathBuf,
    #[command(flatten)]
    common: Common,
}

/// For each subject, such as `sign lobby`, a line for each of its settings.
type Description = BTreeMap<String, Vec<String>>;

#[derive(Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum ChangeKind {
    Added,
    Removed,
    Changed,
    /// The same lines in another order, which matters in a playlist.
    Reordered,
    /// The box has this subject, but what it says now is not known.
    Unknown,
}

#[derive(Debug, Serialize)]
struct Change {
    subject: String,
    change: ChangeKind,
    removed: Vec<String>,
    added: Vec<String>,
}

#[derive(Serialize)]
struct BoxDiff {
    changed: bool,
    online: bool,
    inventory_hash: Option<String>,
    new_hash: String,
    /// False if only the hash of what the box runs is known, so that `changes` lists all of the new content.
    current_content_known: bool,
    changes: Vec<Change>,
}

fn digest(text: &str) -> String {
    hex::encode(&Sha256::digest(text)[..4])
}

fn show(node: &Node) -> String {
    let text = node.text().map_or_else(|| serde_json::to_string(node).unwrap_or_default(), str::to_owned);
    if text.len() > LONGEST_VALUE { format!("{text:.LONGEST_VALUE$}... ({})", digest(&text)) } else { text }
}

/// A sign's keys over the defaults, with its playlist written out.
fn sign_lines(sign: &Node, content: &Node) -> Vec<String> {
    let defaults = content.get("defaults").map(Node::entries).unwrap_or_default();
    let keys: BTreeMap<&str, &Node> =
        defaults.iter().chain(sign.entries()).map(|(key, node)| (key.as_str(), node)).collect();
    let mut lines = Vec::new();
    for (key, node) in keys.into_iter().filter(|(key, node)| *key != "agent" && node.value != Value::Null) {
        let named = node.text().and_then(|name| content.get("playlists")?.get(name));
        match &named.unwrap_or(node).value {
            Value::List(entries) if key == "playlist" || key == "alerts" => {
                lines.extend(entries.iter().map(|entry| format!("{key}: {}", show(entry))));
            }
            _ => lines.push(format!("{key}: {}", show(node))),
        }
    }
    lines
}

fn describe(content: &Node) -> Description {
    let content = replace_images(content, &|name, base64| format!("{name} ({})", digest(base64)));
    let mut description = Description::new();
    for (key, section) in content.entries() {
        let Some(kind) = key.strip_suffix('s') else {
            if !["id", "trial", "rollout", "version"].contains(&key.as_str()) {
                description.insert(key.clone(), vec![show(section)]);
            }
            continue;
        };
        for (name, node) in section.entries() {
            let lines = match kind {
                // These show as part of each sign that uses them.
                "default" | "playlist" => continue,
                "sign" => sign_lines(node, &content),
                "file" => vec![format!("contents: {}", digest(node.text().unwrap_or_default()))],
                _ => vec![show(node)],
            };
            description.insert(format!("{kind} {name}"), lines);
        }
    }
    description
}

/// The lines of `lines` that `others` does not have, counting repeats.
fn lines_only_in(lines: &[String], others: &[String]) -> Vec<String> {
    let mut unmatched: BTreeMap<&String, usize> = BTreeMap::new();
    for line in others {
        *unmatched.entry(line).or_default() += 1;
    }
    let mut only = Vec::new();
    for line in lines {
        match unmatched.get_mut(line) {
            Some(count) if *count > 0 => *count -= 1,
            _ => only.push(line.clone()),
        }
    }
    only
}

fn compare(old: &Description, new: &Description, old_lines_known: bool) -> Vec<Change> {
    let mut changes = Vec::new();
    for subject in old.keys().chain(new.keys()).collect::<BTreeSet<_>>() {
        let (before, after) = (old.get(subject).map(Vec::as_slice), new.get(subject).map(Vec::as_slice));
        let removed = lines_only_in(before.unwrap_or_default(), after.unwrap_or_default());
        let mut added = lines_only_in(after.unwrap_or_default(), before.unwrap_or_default());
        let change = match (before, after) {
            (_, None) => ChangeKind::Removed,
            (None, _) if old_lines_known || subject.starts_with("sign ") => ChangeKind::Added,
            _ if !old_lines_known => ChangeKind::Unknown,
            _ if before == after => continue,
            (_, Some(lines)) if removed.is_empty() && added.is_empty() => {
                added = lines.iter().filter(|line| line.starts_with("playlist: ")).cloned().collect();
                ChangeKind::Reordered
            }
            _ => ChangeKind::Changed,
        };
        changes.push(Change { subject: subject.clone(), change, removed, added });
    }
    changes
}

fn box_diff(desk: &Desk, agent: &Name, part: &Part, inventory: &FleetInventory) -> BoxDiff {
    let state = desk.state(agent);
    // A box may have this very file as its own fleet.yaml.
    let has_this_content = state.runs(&part.hash) || state.runs(&inventory.fleet.hash);
    let running = desk.running(agent);
    let changes = match &running {
        _ if has_this_content => Vec::new(),
        Some(document) => compare(&describe(&document.root), &describe(&part.content), true),
        None => {
            let ids = desk.view.state_of(agent).into_iter().flat_map(|agent| agent.sign_ids());
            compare(&ids.map(|id| (format!("sign {id}"), Vec::new())).collect(), &describe(&part.content), false)
        }
    };
    BoxDiff {
        changed: !has_this_content,
        online: state.online,
        inventory_hash: state.inventory_hash,
        new_hash: part.hash.clone(),
        current_content_known: has_this_content || running.is_some(),
        changes,
    }
}

fn lines(agent: &Name, diff: &BoxDiff) -> Vec<String> {
    let offline = if diff.online { "" } else { " (offline)" };
    if !diff.changed {
        return vec![format!("{agent}{offline}: unchanged")];
    }
    let current = diff.inventory_hash.as_deref().unwrap_or("never connected");
    let mut lines = vec![format!("{agent}{offline}: {current} -> {}", diff.new_hash)];
    if !diff.current_content_known {
        lines.push("  Only the hash of what it runs is known, so this is all of its new content.".to_owned());
    } else if diff.changes.is_empty() {
        lines.push("  It is written differently, and its signs stay the same.".to_owned());
    }
    for Change { subject, change, removed, added } in &diff.changes {
        let (heading, marker) = match change {
            ChangeKind::Added => (format!("+ {subject}"), '+'),
            ChangeKind::Removed => (format!("- {subject}"), '+'),
            ChangeKind::Changed => (format!("~ {subject}"), '+'),
            ChangeKind::Reordered => (format!("~ {subject}, in a new order"), ' '),
            ChangeKind::Unknown => (format!("? {subject}"), ' '),
        };
        lines.push(format!("  {heading}"));
        lines.extend(removed.iter().map(|line| format!("      - {line}")));
        lines.extend(added.iter().map(|line| format!("      {marker} {line}")));
    }
    lines
}

pub async fn run(options: Options) -> Outcome {
    let (inventory, mut parts) = load_parts(&options.file)?;
    let desk = options.common.open_desk(parts.keys()).await?;
    desk.adapt(&mut parts);
    if let Err(silence) = desk.require_agents() {
        tracing::warn!("{silence}");
    }
    let diffs: BTreeMap<&Name, BoxDiff> =
        parts.iter().map(|(agent, part)| (agent, box_diff(&desk, agent, part, &inventory))).collect();
    let left_alone: Vec<Name> =
        desk.view.agents().into_keys().filter(|name| !parts.contains_key(*name)).cloned().collect();
    let new_rules = NewRules::by_agent(&desk, &inventory, &parts);
    desk.close().await;
    if options.common.json {
        return output::print_json(
            &serde_json::json!({"agents": diffs, "not_in_file": left_alone, "needs_access_rules": new_rules}),
        );
    }
    let mut text: Vec<String> = diffs.iter().flat_map(|(agent, diff)| lines(agent, diff)).collect();
    text.extend(left_alone.iter().map(|agent| format!("{agent}: has no sign in the file, and is left alone")));
    text.extend(new_rules.iter().map(|(agent, rules)| rules.line(agent)));
    text.extend((!new_rules.is_empty()).then(|| new_rules::ADVICE.to_owned()));
    let changed = diffs.values().filter(|diff| diff.changed).count();
    text.push(format!("{changed} of {} would change", output::count(diffs.len(), "agent")));
    output::print(text.iter().map(|line| output::printable(line)).collect::<Vec<_>>().join("\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_to_a_default_a_playlist_or_an_image_shows_on_the_signs_that_use_it() {
        let before = "files: {a.png: AAAA}\nplaylists: {p: [one, two]}\ndefaults: {baud: 9600}\n\
                      signs: {a: {playlist: p}, b: {baud: 300, fallback: {image: a.png}}}";
        let changes = |after: String| {
            let [old, new] = [before, &after].map(|yaml| describe(&Node::from_yaml(yaml.as_bytes()).unwrap()));
            let summary = |change: Change| format!("{} {:?} {:?}", change.subject, change.change, change.removed);
            compare(&old, &new, true).into_iter().map(summary).collect::<Vec<_>>()
        };
        assert_eq!(changes(before.replace("9600", "1200")), [r#"sign a Changed ["baud: 9600"]"#]);
        assert_eq!(changes(before.replace("two", "2")), [r#"sign a Changed ["playlist: two"]"#]);
        assert_eq!(changes(before.replace("one, two", "two, one")), ["sign a Reordered []"]);
        assert!(changes(before.replace("AAAA", "BBBB"))[1].starts_with("sign b Changed"));
    }
}
