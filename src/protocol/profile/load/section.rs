//! Reads one mapping of a profile, so that every error names its key and its line.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::keys::Key;
use crate::input::{Invalid, Node, Reason, Value, choose, parse_duration, parse_integer};

#[derive(Clone, Copy)]
pub struct Section<'a> {
    pub node: &'a Node,
}

pub fn invalid(cause: impl Into<String>) -> Invalid {
    Reason::InvalidValue.because(cause)
}

/// The items of a list. Anything else is a list of one.
pub fn items(node: &Node) -> &[Node] {
    match &node.value {
        Value::List(items) => items,
        _ => std::slice::from_ref(node),
    }
}

/// The entries of a mapping whose keys the profile chooses.
pub fn entries(node: &Node, most: usize) -> Result<&[(String, Node)], Invalid> {
    match node.entries().len() {
        0 => Err(invalid("expected keys and values").at(node.line)),
        count if count > most => Err(Reason::TooMany.because(format!("there are {count} entries; use {most} at most"))),
        _ => Ok(node.entries()),
    }
}

/// A name of the profile's own, such as a setting's or a part's.
pub fn identifier(text: &str) -> Result<String, Invalid> {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || "_-.".contains(c);
    if (1..=32).contains(&text.len()) && text.chars().all(is_allowed) {
        return Ok(text.to_owned());
    }
    Err(Reason::InvalidName
        .because(format!("`{text:.32}` is not a name; use up to 32 letters, digits, `_`, `-` or `.`")))
}

impl<'a> Section<'a> {
    pub fn new(node: &'a Node, tables: &[&[Key]]) -> Result<Self, Invalid> {
        let known = || tables.iter().copied().flatten().map(|key| key.name);
        if !matches!(node.value, Value::Map(_) | Value::Null) {
            let examples: Vec<&str> = known().take(3).collect();
            return Err(invalid(format!("expected keys such as {}", examples.join(", "))).at(node.line));
        }
        match node.entries().iter().find(|(key, _)| known().all(|name| name != key)) {
            Some((key, value)) => Err(Invalid::unknown_key(key, known()).at(value.line)),
            None => Ok(Self { node }),
        }
    }

    pub fn get(self, key: &str) -> Option<&'a Node> {
        self.node.get(key)
    }

    pub fn has(self, key: &str) -> bool {
        self.get(key).is_some()
    }

    /// An error about a key, or about the mapping if it lacks that key.
    pub fn error(self, key: &str, cause: impl Into<String>) -> Invalid {
        invalid(cause).at(self.node.line_of(key))
    }

    pub fn missing(self, key: &str) -> Invalid {
        Reason::MissingField.because(format!("`{key}` is missing; add it")).at(self.node.line)
    }

    /// Fails if more than one of these keys is given.
    pub fn at_most_one(self, keys: &[&str]) -> Result<(), Invalid> {
        match keys.iter().filter(|key| self.has(key)).collect::<Vec<_>>()[..] {
            [first, second, ..] => {
                Err(self.error(second, format!("`{first}` and `{second}` cannot go together; keep one")))
            }
            _ => Ok(()),
        }
    }

    pub fn read<T>(self, key: &str, read: impl FnOnce(&'a Node) -> Result<T, Invalid>) -> Result<Option<T>, Invalid> {
        self.get(key).map(|node| read(node).map_err(|error| error.within(key).at(node.line))).transpose()
    }

    pub fn parse<T>(self, key: &str, parse: impl FnOnce(&str) -> Result<T, Invalid>) -> Result<Option<T>, Invalid> {
        self.read(key, |node| parse(&node.read::<String>()?))
    }

    pub fn flag(self, key: &str) -> Result<bool, Invalid> {
        Ok(self.read(key, Node::read)?.unwrap_or(false))
    }

    pub fn count(self, key: &str, range: RangeInclusive<usize>) -> Result<Option<usize>, Invalid> {
        self.parse(key, |text| Ok(parse_integer(text, *range.start() as u64..=*range.end() as u64)? as usize))
    }

    pub fn choice<T: Copy>(self, key: &str, choices: &[(&str, T)]) -> Result<Option<T>, Invalid> {
        self.parse(key, |text| choose(text, choices))
    }

    /// Up to a minute.
    pub fn duration(self, key: &str) -> Result<Option<Duration>, Invalid> {
        self.parse(key, |text| match parse_duration(text)? {
            duration if duration <= Duration::from_secs(60) => Ok(duration),
            _ => Err(Reason::OutOfRange.because(format!("`{text:.32}` is over a minute; write the unit, as in 40ms"))),
        })
    }

    /// One line of prose.
    pub fn sentence(self, key: &str) -> Result<Option<String>, Invalid> {
        self.parse(key, sentence)
    }
}

pub fn sentence(text: &str) -> Result<String, Invalid> {
    const LONGEST: usize = 300;
    if text.len() > LONGEST {
        return Err(Reason::TooLarge.because(format!("it has over {LONGEST} characters; put the rest in a comment")));
    }
    Ok(text.trim().replace(char::is_control, " "))
}
