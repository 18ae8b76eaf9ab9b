//! Finds the names that a piece of an inventory may refer to, without resolving it.

use std::collections::BTreeSet;

use crate::content::{Name, braces, without_braces};
use crate::input::{Node, Value};

/// The keys of a sign that hold messages.
pub(super) const CONTENT_KEYS: [&str; 4] = ["alerts", "playlist", "fallback", "broker_lost"];
/// The keys of a message whose braces the agent evaluates while it runs.
pub(super) const EVALUATED_KEYS: [&str; 7] = ["text", "markup", "if", "color", "table", "hours", "match"];
/// The keys that hold an expression without braces.
const EXPRESSION_KEYS: [&str; 4] = ["if", "rows", "where", "sort"];
/// The calendars that opening hours can name.
const HOLIDAYS: [&str; 2] = ["PH", "SH"];

/// What some signs, messages or definitions may refer to. It can hold more than they do, but never less.
#[derive(Default)]
pub(super) struct References<'a> {
    pub playlists: BTreeSet<&'a str>,
    pub profiles: BTreeSet<&'a str>,
    pub files: BTreeSet<&'a str>,
    /// Variables, calendars and vars.
    pub words: BTreeSet<&'a str>,
    /// Some message may need the abbreviations.
    pub has_fit: bool,
}

impl<'a> References<'a> {
    /// For a sign, or for `defaults`. Its vars are only text, whatever they are called and whatever they hold.
    pub fn add_sign(&mut self, sign: &'a Node) {
        for (key, value) in sign.entries().iter().filter(|(key, _)| key != "vars") {
            self.add(key, value);
        }
    }

    /// `key` is the one that holds the node.
    pub fn add(&mut self, key: &'a str, node: &'a Node) {
        visit_texts(key, node, &mut |key, text| {
            self.words.extend(names_in_value(key, text));
            match key {
                "playlist" => _ = self.playlists.insert(text.trim()),
                "protocol" => _ = self.profiles.insert(text.trim()),
                "image" => _ = self.files.insert(text.trim()),
                "file" => _ = self.files.insert(text),
                "calendar" | "except" => _ = self.words.insert(text.trim()),
                "hours" => {
                    self.words.extend(HOLIDAYS.into_iter().filter(|name| text.contains(name) || text.contains("{{")))
                }
                "fit" => self.has_fit = true,
                _ => {}
            }
        });
    }
}

pub(super) fn mapping(entries: impl IntoIterator<Item = (String, Node)>) -> Node {
    Value::Map(entries.into_iter().collect()).into()
}

pub(super) fn entries_of<'a>(root: &'a Node, section: &str) -> &'a [(String, Node)] {
    root.get(section).map(Node::entries).unwrap_or_default()
}

/// The expressions in the text that `key` holds.
fn expressions_in<'a>(key: &str, text: &'a str) -> Vec<&'a str> {
    if EXPRESSION_KEYS.contains(&key) {
        vec![without_braces(text)]
    } else {
        braces(text).map(|(_, inside)| inside).collect()
    }
}

/// Every word of those expressions. `a-b` is either one name or a subtraction, so it counts as both.
pub(super) fn names_in_value<'a>(key: &str, text: &'a str) -> BTreeSet<&'a str> {
    let words = expressions_in(key, text).into_iter().flat_map(|source| source.split(|c| !Name::allows(c)));
    words.flat_map(|word| word.split('-').chain([word])).filter(|word| !word.is_empty()).collect()
}

/// As [`names_in_value`], for every text in a node.
pub(super) fn names_in_expressions(node: &Node) -> BTreeSet<&str> {
    let mut names = BTreeSet::new();
    visit_texts("", node, &mut |key, text| names.extend(names_in_value(key, text)));
    names
}

/// Calls `visit` with each text in a node, and with the nearest key above it. `key` is the one above the node.
fn visit_texts<'a>(key: &'a str, node: &'a Node, visit: &mut impl FnMut(&'a str, &'a str)) {
    match &node.value {
        Value::Null => {}
        Value::Text(text) => visit(key, text),
        Value::List(items) => {
            // The items of a playlist are messages, where a single text would be a playlist's name.
            let key = if key == "playlist" { "text" } else { key };
            for item in items.iter() {
                visit_texts(key, item, visit);
            }
        }
        Value::Map(entries) => {
            for (key, value) in entries.iter() {
                visit_texts(key, value, visit);
            }
        }
    }
}
