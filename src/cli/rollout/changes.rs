//! What differs between two inventories of one box, by sign and by definition.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::marker::PhantomData;

use serde::Serialize;
use sha2::{Digest, Sha256};

use crate::content::parse_url;
use crate::input::{Node, Shape, Value};
use crate::inventory::rename_images;
use crate::registry::FAMILIES;

/// A longer value, such as an image that is written in place, is shown by its start and a digest.
const LONGEST_VALUE: usize = 400;

/// For each subject, such as `sign lobby`, a line for each of its settings.
pub type Description = BTreeMap<String, Vec<String>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum ChangeKind {
    Added,
    Removed,
    Changed,
    /// The same lines in another order, which matters in a playlist.
    Reordered,
    /// The box has this subject, but what it says now is not known.
    Unknown,
}

#[derive(Debug, Serialize)]
pub struct Change {
    pub subject: String,
    pub change: ChangeKind,
    pub removed: Vec<String>,
    pub added: Vec<String>,
}

fn digest(text: &str) -> String {
    hex::encode(&Sha256::digest(text)[..4])
}

/// A message's words come first.
fn with_sorted_keys(node: &Node) -> Node {
    Node::from(match &node.value {
        Value::List(items) => Value::List(items.iter().map(with_sorted_keys).collect()),
        Value::Map(entries) => {
            let mut entries: Vec<_> =
                entries.iter().map(|(key, value)| (key.clone(), with_sorted_keys(value))).collect();
            let rank = |key: &str| !["name", "text", "markup", "image"].contains(&key);
            entries.sort_by(|(one, _), (other, _)| (rank(one), one).cmp(&(rank(other), other)));
            Value::Map(entries.into())
        }
        other => other.clone(),
    })
}

/// A diff often ends up in a log. A feed's URL keeps only its host, and a digest shows whether the rest has changed.
fn without_secrets(definition: &Node) -> Node {
    let mut shown = definition.clone();
    if let Some(url) = definition.get("url").and_then(Node::text) {
        let host = parse_url(url).ok().and_then(|url| url.host_str().map(str::to_owned)).unwrap_or_default();
        shown.set("url", Value::Text(format!("{host}/... ({})", digest(url))).into());
    }
    if let Some(headers) = definition.get("headers") {
        let hidden = digest(&serde_json::to_string(&with_sorted_keys(headers)).unwrap_or_default());
        shown.set("headers", Value::Text(format!("... ({hidden})")).into());
    }
    shown
}

fn show(node: &Node) -> String {
    let text =
        node.text().map_or_else(|| serde_json::to_string(&with_sorted_keys(node)).unwrap_or_default(), str::to_owned);
    if text.len() > LONGEST_VALUE { format!("{text:.LONGEST_VALUE$}... ({})", digest(&text)) } else { text }
}

fn is_secret(key: &str) -> bool {
    FAMILIES
        .iter()
        .flat_map(|family| &family.protocol.settings)
        .any(|field| field.shape == Shape::Secret && field.name == key)
}

fn is_only_a_variable(text: &str) -> bool {
    text.strip_prefix("${").and_then(|rest| rest.strip_suffix('}')).is_some_and(|name| !name.contains('}'))
}

/// A sign's keys over the defaults, with its playlist written out.
fn sign_lines(sign: &Node, content: &Node, files: &FileDigests) -> Vec<String> {
    let defaults = content.get("defaults").map(Node::entries).unwrap_or_default();
    let keys: BTreeMap<&str, &Node> =
        defaults.iter().chain(sign.entries()).map(|(key, node)| (key.as_str(), node)).collect();
    let mut lines = Vec::new();
    for (key, node) in
        keys.into_iter().filter(|(key, node)| !["agent", "vars"].contains(key) && node.value != Value::Null)
    {
        let named = node.text().filter(|_| key == "playlist").and_then(|name| content.get("playlists")?.get(name));
        let node = &rename_images(named.unwrap_or(node), &|name| Some(format!("{name} ({})", files.get(name)?)));
        match &node.value {
            Value::List(entries) if key == "playlist" || key == "alerts" => {
                lines.extend(entries.iter().map(|entry| format!("{key}: {}", show(entry))));
            }
            // A digest of so short a text would give it away, so a change to it shows only in the box's hash.
            _ if is_secret(key) && !node.text().is_some_and(is_only_a_variable) => {
                lines.push(format!("{key}: (hidden)"))
            }
            _ => lines.push(format!("{key}: {}", show(node))),
        }
    }
    let owners = content.get("defaults").into_iter().chain([sign]);
    let vars: BTreeMap<&String, &Node> =
        owners.filter_map(|owner| owner.get("vars")).flat_map(Node::entries).map(|(name, node)| (name, node)).collect();
    let given = vars.into_iter().filter(|(_, node)| node.value != Value::Null);
    lines.extend(given.map(|(name, node)| format!("var {name}: {}", show(node))));
    lines
}

/// By the file's name.
type FileDigests = BTreeMap<String, String>;

fn file_digests(content: &Node) -> FileDigests {
    let files = content.get("files").map(Node::entries).unwrap_or_default();
    files.iter().map(|(name, file)| (name.clone(), digest(file.text().unwrap_or_default()))).collect()
}

/// Describes the parts of one rollout. Those that have the same files share them, so each file is read once.
/// The parts are borrowed for `'a`, so nothing else can take over the address of their files.
#[derive(Default)]
pub struct Describer<'a>(HashMap<*const (String, Node), FileDigests>, PhantomData<&'a Node>);

impl<'a> Describer<'a> {
    pub fn describe(&mut self, content: &'a Node) -> Description {
        let address = content.get("files").map_or(std::ptr::null(), |files| files.entries().as_ptr());
        describe_with(content, self.0.entry(address).or_insert_with(|| file_digests(content)))
    }
}

pub fn describe(content: &Node) -> Description {
    describe_with(content, &file_digests(content))
}

fn describe_with(content: &Node, files: &FileDigests) -> Description {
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
                "sign" => sign_lines(node, content, files),
                "file" => vec![format!("contents: {}", files[name])],
                "variable" | "calendar" => vec![show(&without_secrets(node))],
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

pub fn compare(old: &Description, new: &Description, old_lines_known: bool) -> Vec<Change> {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_to_a_feed_shows_without_its_secrets() {
        let lines = |url: &str, key: &str| {
            let yaml = format!("variables: {{v: {{url: 'https://me:{url}@a.example/{url}', headers: {{K: {key}}}}}}}");
            describe(&Node::from_yaml(yaml.as_bytes()).unwrap())["variable v"].concat()
        };
        let before = lines("hush", "hush");
        assert!(before.contains("a.example") && !before.contains("hush"), "{before}");
        assert!(before != lines("other", "hush") && before != lines("hush", "other"));
    }

    #[test]
    fn a_community_shows_only_as_the_name_of_its_variable() {
        let yaml =
            "defaults: {community: hush}\nsigns: {a: {}, b: {community: '${ROADS}'}, c: {community: '${A}hush${B}'}}";
        let lines: Vec<_> = describe(&Node::from_yaml(yaml.as_bytes()).unwrap()).into_values().flatten().collect();
        assert_eq!(lines, ["community: (hidden)", "community: ${ROADS}", "community: (hidden)"]);
    }

    #[test]
    fn a_change_to_a_default_a_playlist_or_an_image_shows_on_the_signs_that_use_it() {
        let before = "files: {a.png: AAAA}\nplaylists: {p: [one, two]}\ndefaults: {baud: 9600, vars: {x: 1, y: 2}}\n\
                      signs: {a: {playlist: p}, b: {baud: 300, vars: {x: 0}, fallback: {image: a.png}}}";
        let changes = |after: String| {
            let [old, new] = [before, &after].map(|yaml| describe(&Node::from_yaml(yaml.as_bytes()).unwrap()));
            let summary = |change: Change| format!("{} {:?} {:?}", change.subject, change.change, change.removed);
            compare(&old, &new, true).into_iter().map(summary).collect::<Vec<_>>()
        };
        assert_eq!(changes(before.replace("9600", "1200")), [r#"sign a Changed ["baud: 9600"]"#]);
        assert_eq!(changes(before.replace("two", "2")), [r#"sign a Changed ["playlist: two"]"#]);
        assert_eq!(changes(before.replace("one, two", "two, one")), ["sign a Reordered []"]);
        assert_eq!(changes(before.replace("x: 1, y: 2", "y: 2, x: 1")), [""; 0]);
        assert_eq!(changes(before.replace("x: 1", "x: 3")), [r#"sign a Changed ["var x: 1"]"#]);
        assert!(changes(before.replace("AAAA", "BBBB"))[1].starts_with("sign b Changed"));
    }
}
