//! A key of a `signs_from` entry, whose braces are filled in for each row.
//!
//! The braces in a message's words stay as they are. The sign fills those in from its vars when it shows the message,
//! so a cell can never become markup or an expression, and all rows share the one message.

use std::collections::HashMap;

use crate::content::{Template, Values};
use crate::input::{Invalid, Node, Reason, Value};
use crate::inventory::budget::MemoryBudget;
use crate::inventory::references::{CONTENT_KEYS, EVALUATED_KEYS};

/// Roughly what a value takes, apart from its text.
const NODE_BYTES: usize = 96;
/// Each is expanded for every row, so their number bounds the time that a sheet takes.
const MAX_TEMPLATES: usize = 200;

pub(super) struct Setting {
    key: String,
    pattern: Pattern,
    /// Those of the pattern, in order, each with its line.
    templates: Vec<(Template, Option<u32>)>,
    /// Rows that give a list or a mapping the same texts share it, so that it is resolved and checked once.
    filled: HashMap<Vec<String>, Node>,
}

enum Pattern {
    Fixed(Node),
    /// The index of its template.
    Text(usize, Option<u32>),
    List(Vec<Pattern>, Option<u32>),
    Map(Vec<(String, Pattern)>, Option<u32>),
}

/// What a value stands for.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    Setting,
    /// A name, or a list of messages.
    Playlist,
    Message,
}

impl Setting {
    pub fn parse(key: &str, value: &Node, values: &Values, budget: &mut MemoryBudget) -> Result<Self, Invalid> {
        let role = match key {
            "playlist" => Role::Playlist,
            _ if CONTENT_KEYS.contains(&key) => Role::Message,
            _ => Role::Setting,
        };
        let mut templates = Vec::new();
        let pattern = Pattern::parse(value, role, values, &mut templates).map_err(|error| error.within(key))?;
        budget.spend(templates.iter().map(|(template, _)| template.heap_size()).sum())?;
        Ok(Self { key: key.to_owned(), pattern, templates, filled: HashMap::new() })
    }

    /// Returns None where an empty cell leaves the key out, so that its default applies.
    pub fn fill(&mut self, values: &Values, budget: &mut MemoryBudget) -> Result<Option<(String, Node)>, Invalid> {
        let (mut texts, mut text_bytes) = (Vec::with_capacity(self.templates.len()), 0);
        for (template, line) in &self.templates {
            let locate = |error: Invalid| error.within(&self.key).at(*line);
            let text = template.expand(values).map_err(locate)?;
            if text.contains("{{") && CONTENT_KEYS.contains(&self.key.as_str()) {
                return Err(locate(Reason::InvalidValue.because(format!("`{text:.64}` cannot hold braces here"))));
            }
            text_bytes += text.len();
            budget.check_room(text_bytes)?;
            texts.push(text);
        }
        budget.spend(NODE_BYTES)?;
        let node = match &self.pattern {
            Pattern::Text(..) if texts[0].is_empty() => return Ok(None),
            Pattern::Fixed(_) | Pattern::Text(..) => {
                let node = self.pattern.fill(&texts, false);
                budget.spend(node.text().map_or(0, str::len))?;
                node
            }
            _ => match self.filled.get(&texts) {
                Some(node) => node.clone(),
                None => {
                    budget.spend(self.pattern.size() + 2 * text_bytes)?;
                    let node = self.pattern.fill(&texts, self.key == "groups");
                    self.filled.entry(texts).or_insert(node).clone()
                }
            },
        };
        Ok(Some((self.key.clone(), node)))
    }
}

impl Pattern {
    fn parse(
        node: &Node,
        role: Role,
        values: &Values,
        templates: &mut Vec<(Template, Option<u32>)>,
    ) -> Result<Self, Invalid> {
        let count_before = templates.len();
        let pattern = match &node.value {
            Value::Text(text) if role != Role::Message && text.contains("{{") => {
                if count_before == MAX_TEMPLATES {
                    let cause =
                        format!("it has braces in over {MAX_TEMPLATES} values; move some into a named playlist");
                    return Err(Reason::TooMany.because(cause).at(node.line));
                }
                templates.push((Template::parse(text, values).map_err(|error| error.at(node.line))?, node.line));
                Self::Text(count_before, node.line)
            }
            Value::Null | Value::Text(_) => Self::Fixed(node.clone()),
            Value::List(items) => {
                let role = if role == Role::Playlist { Role::Message } else { role };
                let items = items.iter().map(|item| Self::parse(item, role, values, templates));
                Self::List(items.collect::<Result<_, _>>()?, node.line)
            }
            Value::Map(entries) => {
                let mut patterns = Vec::new();
                for (key, value) in entries.iter() {
                    let pattern = if EVALUATED_KEYS.contains(&key.as_str()) {
                        Self::Fixed(value.clone())
                    } else {
                        Self::parse(value, Role::Setting, values, templates).map_err(|error| error.within(key))?
                    };
                    patterns.push((key.clone(), pattern));
                }
                Self::Map(patterns, node.line)
            }
        };
        Ok(if templates.len() == count_before { Self::Fixed(node.clone()) } else { pattern })
    }

    /// `drops_empty` leaves out the items of a list that an empty cell has left empty.
    fn fill(&self, texts: &[String], drops_empty: bool) -> Node {
        let (value, line) = match self {
            Self::Fixed(node) => return node.clone(),
            Self::Text(index, line) => (Value::Text(texts[*index].clone()), line),
            Self::List(items, line) => {
                let is_empty = |item: &Self| matches!(item, Self::Text(index, _) if texts[*index].is_empty());
                let kept = items.iter().filter(|item| !(drops_empty && is_empty(item)));
                (Value::List(kept.map(|item| item.fill(texts, false)).collect()), line)
            }
            Self::Map(entries, line) => {
                (Value::Map(entries.iter().map(|(key, value)| (key.clone(), value.fill(texts, false))).collect()), line)
            }
        };
        Node { value, line: *line }
    }

    /// An estimate of the memory that one filled copy takes, without the texts of its templates.
    fn size(&self) -> usize {
        NODE_BYTES
            + match self {
                Self::Fixed(node) => node.text().map_or(0, str::len),
                Self::Text(..) => 0,
                Self::List(items, _) => items.iter().map(Self::size).sum(),
                Self::Map(entries, _) => entries.iter().map(|(key, value)| key.len() + value.size()).sum(),
            }
    }
}
