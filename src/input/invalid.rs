//! The error type for all bad input: inventories, payloads and arguments.

use serde::{Deserialize, Serialize};

/// The stable code in a `rejected` ack.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    InvalidEncoding,
    InvalidJson,
    InvalidYaml,
    InvalidValue,
    InvalidName,
    InvalidMarkup,
    InvalidImage,
    MissingField,
    UnknownField,
    UnknownName,
    UnknownCommand,
    OutOfRange,
    /// More than the sign's memory holds.
    TooLong,
    /// More than the agent accepts.
    TooLarge,
    TooMany,
    Unsupported,
    NotAllowed,
    WearLimit,
    ClockUnset,
    Stale,
}

impl Reason {
    /// `message` is a sentence that names the cause and, where there is one, the remedy.
    pub fn because(self, message: impl Into<String>) -> Invalid {
        Invalid { reason: self, message: message.into(), line: None }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Invalid {
    pub reason: Reason,
    pub message: String,
    pub line: Option<u32>,
}

impl Invalid {
    /// Sets the line, unless a more exact one is already known.
    pub fn at(mut self, line: Option<u32>) -> Self {
        self.line = self.line.or(line);
        self
    }

    /// The message with its line, for a document that has no file name.
    pub fn with_line(&self) -> String {
        self.line.map_or_else(|| self.to_string(), |line| format!("line {line}: {self}"))
    }

    /// Puts the key or the sign that the error is about in front of its message.
    pub fn within(mut self, context: impl std::fmt::Display) -> Self {
        self.message = format!("{context}: {}", self.message);
        self
    }

    pub fn unknown_key<'a>(key: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        // `password:secret` and `password secret` are keys, and the secret must not be repeated.
        let known: Vec<&str> = known.into_iter().collect();
        let without_colon = key.split_once(char::is_whitespace).filter(|(start, _)| known.contains(start));
        Reason::UnknownField.because(match without_colon.or(key.split_once([':', '='])) {
            Some((start, _)) => format!("`{start:.64}` runs into its value; put a colon and a space between them"),
            None => format!("unknown key {}", suggest(key, known)),
        })
    }
}

/// Quotes a wrong name, followed by the nearest known name, or by the choices if none is near.
pub fn suggest<'a>(given: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    const MOST_LISTED: usize = 30;
    let given: String = given.chars().take(64).collect();
    let known: Vec<&str> = known.into_iter().collect();
    let lower = given.to_lowercase();
    let nearest = known
        .iter()
        .map(|name| (strsim::damerau_levenshtein(&lower, &name.to_lowercase()), *name))
        .filter(|(distance, name)| *distance <= name.len().div_ceil(3).min(3))
        .min();
    match nearest {
        Some((_, name)) => format!("`{given}`; did you mean `{name}`?"),
        None if known.is_empty() => format!("`{given}`; there are none here"),
        None if known.len() <= MOST_LISTED => format!("`{given}`; use one of {}", known.join(", ")),
        None => format!("`{given}`; none of the {} known names is near it", known.len()),
    }
}

impl serde::de::Error for Invalid {
    fn custom<T: std::fmt::Display>(message: T) -> Self {
        Reason::InvalidValue.because(message.to_string())
    }

    fn unknown_field(field: &str, expected: &'static [&'static str]) -> Self {
        Self::unknown_key(field, expected.iter().copied())
    }

    fn unknown_variant(variant: &str, expected: &'static [&'static str]) -> Self {
        Self::custom(format!("unknown value {}", suggest(variant, expected.iter().copied())))
    }

    fn missing_field(field: &'static str) -> Self {
        Reason::MissingField.because(format!("`{field}` is missing; add it"))
    }
}
