//! Keys that a table declares rather than a struct: a protocol's settings and its commands' arguments.
//! One declaration feeds the validation, the errors, the JSON Schema and the docs.

use std::borrow::Cow;
use std::time::Duration;

use super::scalar::parse_flag;
use super::{Invalid, Node, Reason, Secret, choose, parse_duration, parse_integer};

/// A built-in protocol declares its fields as constants. Those of a profile own the text that its file gave them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Field {
    pub name: Cow<'static, str>,
    pub shape: Shape,
    pub required: bool,
    /// The value to use when the key is absent, spelled as a user would write it.
    pub default: Option<Cow<'static, str>>,
    pub help: Cow<'static, str>,
    /// Another protocol had a key of this name first, so a value in `defaults` may have been meant for that one.
    pub needs_protocol_in_defaults: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Shape {
    Text,
    /// Text that is never shown. The protocol also has a setting of the same name with `_file` after it.
    Secret,
    Flag,
    Duration,
    /// Both ends included.
    Integer(u64, u64),
    Choice(Choices),
}

impl Shape {
    pub const fn choice(names: &'static [&'static str]) -> Self {
        Self::Choice(Choices::Constant(names))
    }
}

/// The words that a field accepts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Choices {
    Constant(&'static [&'static str]),
    Owned(Vec<String>),
}

impl Choices {
    pub fn names(&self) -> Vec<&str> {
        match self {
            Self::Constant(names) => names.to_vec(),
            Self::Owned(names) => names.iter().map(String::as_str).collect(),
        }
    }
}

impl Field {
    pub const fn required(name: &'static str, shape: Shape, help: &'static str) -> Self {
        Self {
            name: Cow::Borrowed(name),
            shape,
            required: true,
            default: None,
            help: Cow::Borrowed(help),
            needs_protocol_in_defaults: false,
        }
    }

    pub const fn optional(name: &'static str, shape: Shape, help: &'static str) -> Self {
        Self {
            name: Cow::Borrowed(name),
            shape,
            required: false,
            default: None,
            help: Cow::Borrowed(help),
            needs_protocol_in_defaults: false,
        }
    }

    pub const fn defaulted(name: &'static str, shape: Shape, default: &'static str, help: &'static str) -> Self {
        Self {
            name: Cow::Borrowed(name),
            shape,
            required: false,
            default: Some(Cow::Borrowed(default)),
            help: Cow::Borrowed(help),
            needs_protocol_in_defaults: false,
        }
    }

    /// The key is taken from an inventory's `defaults` only if `defaults` names this protocol.
    pub const fn needing_protocol_in_defaults(mut self) -> Self {
        self.needs_protocol_in_defaults = true;
        self
    }

    fn read(&self, text: &str) -> Result<FieldValue, Invalid> {
        Ok(match &self.shape {
            Shape::Text => FieldValue::Text(text.to_owned()),
            Shape::Secret => FieldValue::Secret(Secret::new(text.to_owned())),
            Shape::Flag => FieldValue::Flag(parse_flag(text)?),
            Shape::Duration => FieldValue::Duration(parse_duration(text)?),
            Shape::Integer(low, high) => FieldValue::Integer(parse_integer(text, *low..=*high)?),
            Shape::Choice(choices) => {
                let choices: Vec<_> = choices.names().into_iter().map(|name| (name, name)).collect();
                FieldValue::Text(choose(text, &choices)?.to_owned())
            }
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, serde::Serialize)]
#[serde(untagged)]
enum FieldValue {
    Text(String),
    Secret(#[serde(serialize_with = "serialize_secret")] Secret),
    Flag(bool),
    Duration(#[serde(serialize_with = "serialize_duration")] Duration),
    Integer(u64),
}

fn serialize_duration<S: serde::Serializer>(duration: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&humantime::format_duration(*duration))
}

fn serialize_secret<S: serde::Serializer>(secret: &Secret, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&format_args!("{secret:?}"))
}

/// Values that have been checked against their declarations, with the defaults filled in.
/// A getter fails only for an optional key that is absent.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Fields(Vec<(Cow<'static, str>, FieldValue)>);

impl serde::Serialize for Fields {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, value)| (name, value)))
    }
}

impl Fields {
    pub fn read(node: &Node, declared: &[Field]) -> Result<Self, Invalid> {
        let names = || declared.iter().map(|field| &*field.name);
        if let Some((key, value)) = node.entries().iter().find(|(key, _)| names().all(|name| name != key)) {
            return Err(Invalid::unknown_key(key, names()).at(value.line));
        }
        let mut values = Vec::new();
        for field in declared {
            let locate = |error: Invalid| error.within(&field.name).at(node.line_of(&field.name));
            match node.get(&field.name).map(Node::scalar).transpose().map_err(locate)?.or(field.default.as_deref()) {
                Some(text) => values.push((field.name.clone(), field.read(text).map_err(locate)?)),
                None if field.required => {
                    let message = format!("`{}` is missing ({}); add it", field.name, field.shape);
                    return Err(Reason::MissingField.because(message).at(node.line));
                }
                None => {}
            }
        }
        Ok(Self(values))
    }

    fn get<'a, T>(&'a self, name: &str, pick: impl Fn(&'a FieldValue) -> Option<T>) -> Result<T, Invalid> {
        let found = self.0.iter().find(|(key, _)| *key == name).and_then(|(_, value)| pick(value));
        found.ok_or_else(|| Reason::MissingField.because(format!("`{name}` is missing; add it")))
    }

    /// Returns a text field, or a choice in the spelling of its declaration.
    pub fn text(&self, name: &str) -> Result<&str, Invalid> {
        self.get(name, |value| if let FieldValue::Text(text) = value { Some(text.as_str()) } else { None })
    }

    pub fn secret(&self, name: &str) -> Result<&Secret, Invalid> {
        self.get(name, |value| if let FieldValue::Secret(secret) = value { Some(secret) } else { None })
    }

    pub fn flag(&self, name: &str) -> Result<bool, Invalid> {
        self.get(name, |value| if let FieldValue::Flag(flag) = value { Some(*flag) } else { None })
    }

    pub fn duration(&self, name: &str) -> Result<Duration, Invalid> {
        self.get(name, |value| if let FieldValue::Duration(duration) = value { Some(*duration) } else { None })
    }

    /// `T` must be wide enough for the declared range.
    pub fn integer<T: TryFrom<u64>>(&self, name: &str) -> Result<T, Invalid> {
        self.get(name, |value| if let FieldValue::Integer(number) = value { T::try_from(*number).ok() } else { None })
    }
}

impl std::fmt::Display for Shape {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Text | Self::Secret => formatter.write_str("text"),
            Self::Flag => formatter.write_str("true or false"),
            Self::Duration => formatter.write_str("a duration"),
            Self::Integer(low, high) => write!(formatter, "{low} to {high}"),
            Self::Choice(choices) => formatter.write_str(&choices.names().join(", ")),
        }
    }
}
