//! Finds the names that a piece of an inventory may refer to, without resolving it.

use std::collections::BTreeSet;

use crate::content::{Name, braces};
use crate::input::{Node, Value};

/// The keys of a sign that hold messages.
pub(super) const CONTENT_KEYS: [&str; 4] = ["alerts", "playlist", "fallback", "broker_lost"];
/// The keys of a message whose braces the agent evaluates while it runs.
pub(super) const EVALUATED_KEYS: [&str; 6] = ["text", "markup", "if", "color", "table", "match"];

/// An `if` may be written with braces around it.
pub(super) fn without_braces(condition: &str) -> &str {
    condition.trim().strip_prefix("{{").and_then(|inside| inside.strip_suffix("}}")).unwrap_or(condition)
}

/// The expressions in the text that `key` holds.
pub(super) fn expressions_in<'a>(key: &str, text: &'a str) -> Vec<&'a str> {
    if key == "if" { vec![without_braces(text)] } else { braces(text).map(|(_, inside)| inside).collect() }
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
pub(super) fn visit_texts<'a>(key: &'a str, node: &'a Node, visit: &mut impl FnMut(&'a str, &'a str)) {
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
