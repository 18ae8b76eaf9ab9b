//! One value of a variable: the text that `{{name}}` shows, and the typed value that an expression sees.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, OnceLock};

use minijinja::value::{Object, ObjectRepr};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use unicode_normalization::UnicodeNormalization;

/// The most characters that a variable or an expression puts into a message.
pub const MAX_CHARS: usize = 256;

/// The warning for a value that is longer than [`MAX_CHARS`].
pub fn cut_warning(what: &str) -> String {
    format!("`{what:.80}` is over {MAX_CHARS} characters, so only its start shows")
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reading {
    /// A number keeps the spelling that it came with, so `1.50` stays `1.50`.
    text: String,
    /// `None` in what an earlier version stored, which knew only the text.
    #[serde(default, rename = "value", skip_serializing_if = "Option::is_none")]
    json: Option<Arc<Typed>>,
    /// The text is only the start of what was sent.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    cut: bool,
}

/// A list can be large, so copies of a reading share it, and what is derived from it is worked out only once.
#[derive(Debug, Serialize, Deserialize)]
#[serde(transparent)]
struct Typed {
    json: Json,
    #[serde(skip)]
    derived: OnceLock<Derived>,
}

#[derive(Debug)]
struct Derived {
    value: minijinja::Value,
    /// Each sign asks whether a value has changed, and this tells two long lists apart at once.
    digest: u64,
}

impl Typed {
    /// Does the work at once, since a large payload is read away from the lines' thread.
    fn new(json: Json) -> Self {
        let typed = Self { json, derived: OnceLock::new() };
        typed.derived();
        typed
    }

    fn derived(&self) -> &Derived {
        self.derived.get_or_init(|| {
            let mut hasher = DefaultHasher::new();
            self.json.hash(&mut hasher);
            Derived { value: to_jinja(&self.json), digest: hasher.finish() }
        })
    }
}

impl PartialEq for Typed {
    fn eq(&self, other: &Self) -> bool {
        self.derived().digest == other.derived().digest && self.json == other.json
    }
}

impl Eq for Typed {}

/// A number that would be printed otherwise than it came, such as `2.50` or `007`. It keeps that spelling as text.
#[derive(Debug)]
pub struct SpelledNumber {
    pub number: minijinja::Value,
    text: String,
}

impl Object for SpelledNumber {
    fn repr(self: &Arc<Self>) -> ObjectRepr {
        ObjectRepr::Plain
    }

    fn is_true(self: &Arc<Self>) -> bool {
        self.number.is_true()
    }

    fn render(self: &Arc<Self>, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(&self.text)
    }
}

impl Reading {
    pub(in crate::content) fn new(text: &str, json: Json) -> Self {
        let mut characters = text.nfc();
        let text: String = characters.by_ref().take(MAX_CHARS).collect();
        let json = if json.is_string() { Json::String(text.clone()) } else { json };
        Self { text, json: Some(Arc::new(Typed::new(json))), cut: characters.next().is_some() }
    }

    /// Takes text that is not JSON: it is a number or a boolean if it is spelled like one.
    pub fn from_text(text: &str) -> Self {
        Self::new(text, guess_type(text))
    }

    /// Takes text that stays text, however it is spelled.
    pub fn plain_text(text: &str) -> Self {
        // A sheet has thousands of cells, and ASCII needs no composing.
        if text.is_ascii() && text.len() <= MAX_CHARS {
            return Self { text: text.to_owned(), json: Some(Arc::new(Typed::new(text.into()))), cut: false };
        }
        Self::new(text, Json::from(""))
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// Whether `other` is this value again. What an earlier version stored can be compared only by its text.
    pub fn is_repeated_by(&self, other: &Self) -> bool {
        self.text == other.text && (self.json.is_none() || self.json == other.json)
    }

    pub fn is_cut(&self) -> bool {
        self.cut
    }

    pub fn to_jinja(&self) -> minijinja::Value {
        let value = match &self.json {
            Some(typed) => typed.derived().value.clone(),
            None => to_jinja(&guess_type(&self.text)),
        };
        if value.is_number() && value.to_string() != self.text {
            return minijinja::Value::from_object(SpelledNumber { number: value, text: self.text.clone() });
        }
        value
    }
}

fn guess_type(text: &str) -> Json {
    let word = text.trim();
    if let Ok(integer) = word.parse::<i64>() {
        return integer.into();
    }
    match (word, word.parse().ok().and_then(serde_json::Number::from_f64)) {
        (_, Some(number)) => number.into(),
        ("true" | "True", _) => true.into(),
        ("false" | "False", _) => false.into(),
        _ => text.into(),
    }
}

fn to_jinja(json: &Json) -> minijinja::Value {
    use minijinja::Value;
    match json {
        Json::Null => Value::from(()),
        Json::Bool(flag) => Value::from(*flag),
        Json::Number(number) => number.as_i64().map_or_else(|| Value::from(number.as_f64()), Value::from),
        Json::String(text) => Value::from(text),
        Json::Array(items) => Value::from(items.iter().map(to_jinja).collect::<Vec<_>>()),
        Json::Object(members) => Value::from_pairs(members.iter().map(|(key, value)| (key.as_str(), to_jinja(value)))),
    }
}
