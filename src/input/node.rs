//! The tree that YAML and JSON are both read into.

use serde::de::DeserializeOwned;

use super::Invalid;

#[derive(Clone, Debug, Default)]
pub struct Node {
    pub value: Value,
    /// For a value in a mapping, the line of its key. JSON has no lines.
    pub line: Option<u32>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Value {
    #[default]
    Null,
    Text(String),
    List(Vec<Node>),
    Map(Vec<(String, Node)>),
}

/// Moving a value to another line does not change it.
impl PartialEq for Node {
    fn eq(&self, other: &Self) -> bool {
        self.value == other.value
    }
}

impl From<Value> for Node {
    fn from(value: Value) -> Self {
        Self { value, line: None }
    }
}

impl Node {
    pub fn read<T: DeserializeOwned>(&self) -> Result<T, Invalid> {
        T::deserialize(self).map_err(|error| error.at(self.line))
    }

    pub fn text(&self) -> Option<&str> {
        match &self.value {
            Value::Text(text) => Some(text),
            _ => None,
        }
    }

    /// The keys and values of a mapping; none for anything else.
    pub fn entries(&self) -> &[(String, Node)] {
        match &self.value {
            Value::Map(entries) => entries,
            _ => &[],
        }
    }

    /// A key set to null counts as absent.
    pub fn get(&self, key: &str) -> Option<&Node> {
        let found = self.entries().iter().find(|(name, _)| name == key);
        found.map(|(_, node)| node).filter(|node| node.value != Value::Null)
    }

    /// The line of `key`, or of the mapping that lacks it.
    pub fn line_of(&self, key: &str) -> Option<u32> {
        self.get(key).and_then(|node| node.line).or(self.line)
    }

    /// Moves the entries whose key matches into a mapping of their own.
    pub fn split_off(&mut self, matches: impl Fn(&str) -> bool) -> Node {
        let taken = match &mut self.value {
            Value::Map(entries) => entries.extract_if(.., |(key, _)| matches(key)).collect(),
            _ => Vec::new(),
        };
        Node { value: Value::Map(taken), line: self.line }
    }

    pub fn take(&mut self, key: &str) -> Option<Node> {
        self.split_off(|name| name == key).get(key).cloned()
    }

    pub(super) fn describe(&self) -> &'static str {
        match self.value {
            Value::Null => "nothing",
            Value::Text(_) => "a single value",
            Value::List(_) => "a list",
            Value::Map(_) => "a mapping of keys to values",
        }
    }
}
