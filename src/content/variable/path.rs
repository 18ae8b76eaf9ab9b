//! Finds a value in a JSON payload by a path such as `rooms.0.temperature` or `SDS0X1['PM2.5']`.

use std::collections::BTreeMap;
use std::str::FromStr;

use serde_json::value::RawValue;

use crate::input::text_type;

#[derive(Clone, Debug, PartialEq)]
pub struct JsonPath {
    text: String,
    steps: Vec<Step>,
}

#[derive(Clone, Debug, PartialEq)]
struct Step {
    key: String,
    /// The key was not in brackets, so it may be the start of a longer key that holds a dot.
    bare: bool,
}

pub enum Found<'a> {
    Value(&'a RawValue),
    /// The payload says that there is no value: the path meets a null, or the end of a list.
    Nothing,
    /// The payload does not mention the value, as in an update of other fields.
    Missing,
}

impl FromStr for JsonPath {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut steps = Vec::new();
        let mut rest = text.strip_prefix('$').filter(|rest| rest.starts_with(['.', '['])).unwrap_or(text);
        while !rest.is_empty() {
            let quoted = [("['", "']"), ("[\"", "\"]")]
                .iter()
                .find_map(|(open, close)| rest.strip_prefix(open)?.split_once(close));
            if let Some((key, after)) = quoted {
                steps.push(Step { key: key.to_owned(), bare: false });
                rest = after;
            } else if let Some(after) = rest.strip_prefix(['.', '[', ']']) {
                // A dot with no key beside it is either a slip or the empty key, as in `a..b`.
                let is_first = rest.len() == text.len();
                if rest.starts_with('.') && (is_first || after.is_empty() || after.starts_with('.')) {
                    steps.push(Step { key: String::new(), bare: true });
                }
                rest = after;
            } else {
                let (key, after) = rest.split_at(rest.find(['.', '[', ']']).unwrap_or(rest.len()));
                steps.push(Step { key: key.to_owned(), bare: true });
                rest = after;
            }
        }
        Ok(Self { text: text.to_owned(), steps })
    }
}

text_type!(JsonPath, {"type": ["string", "integer"]});

impl std::fmt::Display for JsonPath {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.pad(&self.text)
    }
}

fn members(object: &RawValue) -> BTreeMap<String, &RawValue> {
    serde_json::from_str(object.get()).unwrap_or_default()
}

impl JsonPath {
    /// The most steps that are followed, which bounds the time and the stack that a search takes.
    const MAX_STEPS: usize = 32;

    pub fn find<'a>(&self, root: &'a RawValue) -> Found<'a> {
        // The whole path may be one key, whatever characters it holds.
        match members(root).get(&self.text) {
            Some(value) => follow(value, &[]),
            None if self.steps.len() > Self::MAX_STEPS => Found::Missing,
            None => follow(root, &self.steps),
        }
    }
}

fn follow<'a>(node: &'a RawValue, steps: &[Step]) -> Found<'a> {
    if node.get() == "null" {
        return Found::Nothing;
    }
    let Some((step, rest)) = steps.split_first() else { return Found::Value(node) };
    if step.bare && step.key.is_empty() && !members(node).contains_key("") {
        return follow(node, rest);
    }
    if node.get().starts_with('[') {
        let items: Vec<&RawValue> = serde_json::from_str(node.get()).unwrap_or_default();
        return match step.key.parse::<usize>() {
            Ok(index) => items.get(index).map_or(Found::Nothing, |item| follow(item, rest)),
            Err(_) if items.is_empty() => Found::Nothing,
            Err(_) => Found::Missing,
        };
    }
    // `PM2.5` is two steps or one key. Each reading is tried, the shortest key first.
    let members = members(node);
    let joinable = steps.iter().take_while(|step| step.bare).count().max(1);
    let mut result = Found::Missing;
    for count in 1..=joinable {
        let key = steps[..count].iter().map(|step| step.key.as_str()).collect::<Vec<_>>().join(".");
        match members.get(&key).map(|member| follow(member, &steps[count..])) {
            Some(Found::Value(value)) => return Found::Value(value),
            Some(Found::Nothing) => result = Found::Nothing,
            Some(Found::Missing) | None => {}
        }
    }
    result
}
