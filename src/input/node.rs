//! The tree that YAML and JSON are both read into.

use serde::de::DeserializeOwned;

use super::Invalid;
use super::shared::Shared;

/// Roughly the memory that a value or a key takes, apart from its text.
pub(super) const VALUE_OVERHEAD: usize = 64;

pub(super) fn cost_of_text(text: &str) -> usize {
    VALUE_OVERHEAD + text.len()
}

#[derive(Clone, Debug, Default)]
pub struct Node {
    pub value: Value,
    /// For a value in a mapping, the line of its key. JSON has no lines.
    pub line: Option<u32>,
}

/// A clone shares a list or a mapping with its original.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub enum Value {
    #[default]
    Null,
    Text(String),
    List(Shared<Node>),
    Map(Shared<(String, Node)>),
}

/// Moving a value to another line does not change it.
impl PartialEq for Node {
    fn eq(&self, other: &Self) -> bool {
        self.value == other.value
    }
}

impl Eq for Node {}

impl std::hash::Hash for Node {
    fn hash<H: std::hash::Hasher>(&self, hasher: &mut H) {
        self.value.hash(hasher);
    }
}

impl From<Value> for Node {
    fn from(value: Value) -> Self {
        Self { value, line: None }
    }
}

/// Every scalar is written as a string, which reads back as the same node.
impl serde::Serialize for Node {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.value {
            Value::Null => serializer.serialize_unit(),
            Value::Text(text) => serializer.serialize_str(text),
            Value::List(items) => serializer.collect_seq(items.iter()),
            Value::Map(entries) => serializer.collect_map(entries.iter().map(|(key, node)| (key, node))),
        }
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
        let (taken, kept): (Vec<_>, Vec<_>) = self.entries().iter().cloned().partition(|(key, _)| matches(key));
        if !taken.is_empty() {
            self.value = Value::Map(kept.into());
        }
        Node { value: Value::Map(taken.into()), line: self.line }
    }

    pub fn take(&mut self, key: &str) -> Option<Node> {
        self.split_off(|name| name == key).get(key).cloned()
    }

    /// A key that the mapping already has keeps its place.
    pub fn set(&mut self, key: &str, value: Node) {
        match (self.entries().iter().position(|(name, _)| name == key), &mut self.value) {
            (Some(index), Value::Map(entries)) => entries[index].1 = value,
            _ => self.value = Value::Map(self.entries().iter().cloned().chain([(key.to_owned(), value)]).collect()),
        }
    }

    /// Estimates the memory of this node alone, without its children.
    pub(super) fn own_cost(&self) -> usize {
        cost_of_text(self.text().unwrap_or_default())
    }

    /// Estimates the memory of a copy that shares nothing, which is what [`Node::read`] makes.
    pub fn cost_of_copy(&self) -> usize {
        let children: usize = match &self.value {
            Value::Null | Value::Text(_) => 0,
            Value::List(items) => items.iter().map(Node::cost_of_copy).sum(),
            Value::Map(entries) => entries.iter().map(|(key, node)| cost_of_text(key) + node.cost_of_copy()).sum(),
        };
        self.own_cost() + children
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
