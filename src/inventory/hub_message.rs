//! What hub.yaml's forms and scenes share: a title, and a message that the hub will send as a request's payload.

use serde_json::{Map, Value as Json, json};

use crate::content::{Context, MessageSpec, Scalar, Values};
use crate::input::{Invalid, Node, Reason, Value};
use crate::registry::VOCABULARY;

/// In characters.
const LONGEST_TITLE: usize = 80;

pub(super) fn read_title(title: Option<Scalar>, name: &str) -> Result<String, Invalid> {
    let title = title.map_or(name.to_owned(), |Scalar(title)| title.trim().to_owned());
    if (1..=LONGEST_TITLE).contains(&title.chars().count()) {
        return Ok(title);
    }
    Err(Reason::OutOfRange.because(format!("give a `title` of 1 to {LONGEST_TITLE} characters")))
}

/// A message that is written as a single value is its `text`.
pub(super) fn in_full(message: &Node) -> Node {
    let mut full = Node { value: Value::Map(Default::default()), line: message.line };
    if message.text().is_none() {
        return message.clone();
    }
    full.set("text", message.clone());
    full
}

/// Finds what any box would reject. Only a box knows its variables and calendars, so an unknown name passes where it
/// could be one of those.
pub(super) fn check(message: &Node) -> Result<MessageSpec, Invalid> {
    let spec: MessageSpec = message.read()?;
    let written = crate::json::text(message);
    let may_name_data = ["{{", "\"if\":", "\"calendar\":", "\"except\":", "\"hours\":", "\"table\":"]
        .iter()
        .any(|sign| written.contains(sign));
    match spec.resolve(&Context::of_request(&VOCABULARY, &Values::new())) {
        Err(invalid) if !may_name_data || invalid.reason != Reason::UnknownName => Err(invalid.at(message.line)),
        _ => Ok(spec),
    }
}

/// YAML's scalars are all read as text. A box would take them so, but other readers of a payload expect JSON's types.
pub(super) fn to_payload(message: &Node) -> Map<String, Json> {
    let typed = |key: &str, node: &Node| match key {
        "priority" | "plays" => node.read::<u16>().ok().map(Json::from),
        "force" | "persist" => node.read::<bool>().ok().map(Json::from),
        _ => None,
    };
    let given = message.entries().iter().filter(|(_, node)| node.value != Value::Null);
    given.map(|(key, node)| (key.clone(), typed(key, node).unwrap_or_else(|| json!(node)))).collect()
}
