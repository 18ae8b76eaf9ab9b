//! Finds a value in JSON by a path such as `rooms.0.temperature`, `SDS0X1['PM2.5']` or `metrics[name=Good].value`.

use std::collections::BTreeMap;
use std::str::FromStr;

use serde_json::value::RawValue;
use unicode_normalization::UnicodeNormalization;

use super::OWN_TEXT;
use crate::content::Format;
use crate::input::text_type;

#[derive(Clone, Debug, PartialEq)]
pub struct JsonPath {
    text: String,
    steps: Vec<Step>,
}

#[derive(Clone, Debug, PartialEq)]
struct Step {
    key: String,
    kind: StepKind,
}

#[derive(Clone, Debug, PartialEq)]
enum StepKind {
    /// The key was not in quotes, so it may be the start of a longer key that holds a dot.
    Bare,
    Quoted,
    /// `[field=wanted]` takes the first item of a list that has this value.
    Choice {
        field: Vec<Step>,
        wanted: String,
    },
}

pub enum Found<'a> {
    Value(&'a RawValue),
    /// The payload says that there is no value: the path meets a null, or the end of a list.
    Nothing,
    /// The payload does not mention the value, as in an update of other fields.
    Missing(Lack),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Lack {
    ChosenItem,
    /// The last key, or that of a list from which the path takes an item.
    LastKey,
    EarlierKey,
}

fn unquoted(text: &str) -> &str {
    let text = text.trim();
    ['\'', '"'].iter().find_map(|quote| text.strip_prefix(*quote)?.strip_suffix(*quote)).unwrap_or(text)
}

/// Reads `[field=wanted]` at the start of `text`, and returns it with the rest. A value in quotes may hold `]`.
fn read_choice(text: &str) -> Option<(Step, &str)> {
    let inside = text.strip_prefix('[')?;
    let field = &inside[..inside.find(['=', '[', ']'])?];
    let value = inside[field.len()..].strip_prefix('=')?.trim_start_matches(['=', ' ']);
    let quoted = value.chars().next().filter(|c| matches!(c, '\'' | '"'));
    let after_quotes = quoted.and_then(|quote| value[1..].find(quote)).map_or(0, |length| length + 2);
    let (wanted, rest) = value.split_at(after_quotes + value[after_quotes..].find(']')?);
    if field.trim().is_empty() || field.starts_with('?') || field.ends_with(['!', '<', '>']) {
        return None;
    }
    let kind = StepKind::Choice { field: read_steps(unquoted(field)), wanted: unquoted(wanted).to_owned() };
    Some((Step { key: inside[..inside.len() - rest.len()].to_owned(), kind }, &rest[1..]))
}

fn read_steps(text: &str) -> Vec<Step> {
    let mut steps = Vec::new();
    let mut rest = text.strip_prefix('$').filter(|rest| rest.starts_with(['.', '['])).unwrap_or(text);
    while !rest.is_empty() && steps.len() <= JsonPath::MAX_STEPS {
        let quoted =
            [("['", "']"), ("[\"", "\"]")].iter().find_map(|(open, close)| rest.strip_prefix(open)?.split_once(close));
        if let Some((key, after)) = quoted.filter(|(key, _)| !key.contains("'=") && !key.contains("\"=")) {
            steps.push(Step { key: key.to_owned(), kind: StepKind::Quoted });
            rest = after;
        } else if let Some((choice, after)) = read_choice(rest) {
            steps.push(choice);
            rest = after;
        } else if let Some(after) = rest.strip_prefix(['.', '[', ']']) {
            // A dot with no key beside it is either a slip or the empty key, as in `a..b`.
            let is_first = rest.len() == text.len();
            if rest.starts_with('.') && (is_first || after.is_empty() || after.starts_with('.')) {
                steps.push(Step { key: String::new(), kind: StepKind::Bare });
            }
            rest = after;
        } else {
            let (key, after) = rest.split_at(rest.find(['.', '[', ']']).unwrap_or(rest.len()));
            steps.push(Step { key: key.to_owned(), kind: StepKind::Bare });
            rest = after;
        }
    }
    steps
}

impl FromStr for JsonPath {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(Self { text: text.to_owned(), steps: read_steps(text.strip_suffix("[*]").unwrap_or(text)) })
    }
}

text_type!(JsonPath, {"type": ["string", "integer"]});

impl std::fmt::Display for JsonPath {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.pad(&self.text)
    }
}

pub fn members(object: &RawValue) -> BTreeMap<String, &RawValue> {
    serde_json::from_str(object.get()).unwrap_or_default()
}

/// Returns the text of an XML element that also has attributes. Any other value is returned as it is.
pub fn own_text(node: &RawValue) -> &RawValue {
    members(node).get(OWN_TEXT).copied().unwrap_or(node)
}

impl JsonPath {
    /// The most steps that are followed, which bounds the time and the stack that a search takes.
    const MAX_STEPS: usize = 32;

    pub fn find<'a>(&self, root: &'a RawValue, format: Format) -> Found<'a> {
        // The whole path may be one key, whatever characters it holds.
        match members(root).get(&self.text) {
            Some(value) => follow(value, &[], format),
            None if self.is_too_long() => Found::Missing(Lack::EarlierKey),
            None => follow(root, &self.steps, format),
        }
    }

    pub fn is_too_long(&self) -> bool {
        self.steps.len() > Self::MAX_STEPS
    }

    /// It ends in `[*]`, so a single value is a list of one. XML cannot tell the two apart.
    pub fn wants_list(&self) -> bool {
        self.text.ends_with("[*]")
    }

    pub fn first_key(&self) -> Option<&str> {
        self.steps.iter().map(|step| step.key.as_str()).find(|key| !key.is_empty())
    }

    /// The keys that are not in quotes, where another notation's syntax would end up.
    pub fn bare_keys(&self) -> impl Iterator<Item = &str> {
        self.steps.iter().filter(|step| step.kind == StepKind::Bare).map(|step| step.key.as_str())
    }
}

/// Whether a path chooses by a value, counts from the end of a list, or asks for a list.
pub fn picks_items(path: &str) -> bool {
    let is_from_end = |step: &Step| step.kind == StepKind::Bare && step.key.parse::<isize>().is_ok_and(|it| it < 0);
    let picks = |step: &Step| matches!(step.kind, StepKind::Choice { .. }) || is_from_end(step);
    path.ends_with("[*]") || read_steps(path).iter().any(picks)
}

fn has_value(item: &RawValue, field: &[Step], wanted: &str, format: Format) -> bool {
    let Found::Value(value) = follow(item, field, format) else { return false };
    let value = own_text(value).get();
    match serde_json::from_str::<String>(value) {
        Ok(text) => text.nfc().eq(wanted.nfc()),
        Err(_) => value == wanted || value.parse::<f64>().is_ok_and(|number| wanted.parse() == Ok(number)),
    }
}

fn follow<'a>(node: &'a RawValue, steps: &[Step], format: Format) -> Found<'a> {
    if node.get() == "null" {
        return Found::Nothing;
    }
    let Some((step, rest)) = steps.split_first() else { return Found::Value(node) };
    let members = members(node);
    if step.kind == StepKind::Bare && step.key.is_empty() && !members.contains_key("") {
        return follow(node, rest, format);
    }
    let items: Option<Vec<&RawValue>> = serde_json::from_str(node.get()).ok();
    if let StepKind::Choice { field, wanted } = &step.kind
        && !members.contains_key(&step.key)
    {
        let chosen =
            items.unwrap_or_else(|| vec![node]).into_iter().find(|item| has_value(item, field, wanted, format));
        return chosen.map_or(Found::Missing(Lack::ChosenItem), |item| follow(item, rest, format));
    }
    // In XML, a list with one item looks like any other element.
    let is_lone_item = format == Format::Xml && step.key.parse::<isize>().is_ok();
    if let Some(items) = items.or_else(|| is_lone_item.then(|| vec![node])) {
        let Ok(index) = step.key.parse::<isize>() else {
            return if items.is_empty() { Found::Nothing } else { Found::Missing(Lack::EarlierKey) };
        };
        let index = if index < 0 { items.len().checked_add_signed(index) } else { Some(index.unsigned_abs()) };
        return index.and_then(|index| items.get(index)).map_or(Found::Nothing, |item| follow(item, rest, format));
    }
    // `PM2.5` is two steps or one key. Each reading is tried, the shortest key first.
    let joinable = steps.iter().take_while(|step| step.kind == StepKind::Bare).count().max(1);
    let picks_item = |step: &Step| matches!(step.kind, StepKind::Choice { .. }) || step.key.parse::<isize>().is_ok();
    let mut result = Found::Missing(if rest.first().is_none_or(picks_item) { Lack::LastKey } else { Lack::EarlierKey });
    for count in 1..=joinable {
        let key = steps[..count].iter().map(|step| step.key.as_str()).collect::<Vec<_>>().join(".");
        // An XML attribute may be written with `@`.
        let member = members.get(&key).or_else(|| members.get(key.strip_prefix('@')?));
        match member.map(|member| follow(member, &steps[count..], format)) {
            Some(Found::Value(value)) => return Found::Value(value),
            Some(found) if !matches!(result, Found::Nothing) => result = found,
            Some(_) | None => {}
        }
    }
    result
}
