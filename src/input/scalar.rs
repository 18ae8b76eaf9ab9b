//! The spellings of numbers, flags, names and durations, the same in fleet.yaml and in payloads.

use std::borrow::Cow;
use std::marker::PhantomData;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer, StringDeserializer};
use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};

use super::{Invalid, Reason, parse_duration, suggest};

/// Makes a `FromStr` type readable from a node, and gives it a JSON Schema.
macro_rules! text_type {
    ($type:ty, $schema:tt) => {
        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                <String as serde::Deserialize>::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
            }
        }

        impl schemars::JsonSchema for $type {
            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($type).into()
            }

            fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
                schemars::json_schema!($schema)
            }
        }
    };
}
pub(crate) use text_type;

/// The canonical spelling of a name from a table: `Scroll-Up` is `scroll_up`.
pub fn word(text: &str) -> String {
    text.trim().to_lowercase().replace(['-', ' '], "_")
}

pub fn choose<T: Copy>(text: &str, choices: &[(&str, T)]) -> Result<T, Invalid> {
    let given = word(text);
    let found = choices.iter().find(|(name, _)| word(name) == given);
    found.map(|(_, value)| *value).ok_or_else(|| {
        Reason::InvalidValue.because(format!("unknown value {}", suggest(text, choices.iter().map(|(name, _)| *name))))
    })
}

pub fn parse_flag(text: &str) -> Result<bool, Invalid> {
    match word(text).as_str() {
        "true" | "yes" | "on" | "1" => Ok(true),
        "false" | "no" | "off" | "0" => Ok(false),
        _ => Err(Reason::InvalidValue.because(format!("`{text:.64}` is neither true nor false"))),
    }
}

/// Decimal, with any leading zeros, or hexadecimal after `0x`.
pub fn parse_integer(text: &str, range: RangeInclusive<u64>) -> Result<u64, Invalid> {
    let text = text.trim();
    let allowed = format!("use {} to {}", range.start(), range.end());
    let number = match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
        Some(digits) => i128::from_str_radix(digits, 16),
        None => text.strip_suffix(".0").unwrap_or(text).parse(),
    };
    match number {
        Ok(number) => u64::try_from(number)
            .ok()
            .filter(|number| range.contains(number))
            .ok_or_else(|| Reason::OutOfRange.because(format!("{text:.64} is out of range; {allowed}"))),
        Err(_) if u64::from_str_radix(text, 16).is_ok_and(|number| range.contains(&number)) => {
            Err(Reason::InvalidValue
                .because(format!("`{text:.64}` is not decimal; for hexadecimal write `0x{text:.64}`")))
        }
        Err(_) => Err(Reason::InvalidValue.because(format!("`{text:.64}` is not a whole number; {allowed}"))),
    }
}

/// A duration above zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Span(pub Duration);

impl FromStr for Span {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match parse_duration(text)? {
            duration if duration >= Duration::from_millis(1) => Ok(Self(duration)),
            _ => Err(Reason::OutOfRange.because(format!("`{text:.64}` is out of range; use 1ms or more"))),
        }
    }
}

text_type!(Span, {"type": ["string", "number"], "description": "500ms, 8s, 5m, 1h30m, or a number of seconds"});

/// A duration, or none for `off` and `never`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Interval(pub Option<Duration>);

impl FromStr for Interval {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match word(text).as_str() {
            "off" | "never" | "false" | "no" => Ok(Self(None)),
            _ => text.parse().map(|Span(duration)| Self(Some(duration))),
        }
    }
}

text_type!(Interval, {"type": ["string", "number", "boolean"], "description": "A duration, or `off` or `never`"});

/// A list, which may be written as its only item.
#[derive(Clone, Debug, PartialEq)]
pub struct OneOrMany<T>(pub Vec<T>);

/// Either a single value, as a shorthand, or the full form.
#[derive(Clone, Debug, PartialEq)]
pub enum TextOr<T> {
    Text(String),
    Full(T),
}

/// Chooses by a value's shape. Serde's `untagged` would buffer the value, and errors would lose their line.
struct ByShape<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for ByShape<OneOrMany<T>> {
    type Value = OneOrMany<T>;

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("a value or a list")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Self::Value, E> {
        Ok(OneOrMany(vec![T::deserialize(StringDeserializer::new(text.to_owned()))?]))
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Self::Value, A::Error> {
        Ok(OneOrMany(vec![T::deserialize(MapAccessDeserializer::new(map))?]))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Self::Value, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(list)).map(OneOrMany)
    }
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for ByShape<TextOr<T>> {
    type Value = TextOr<T>;

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("a value, a list or a mapping")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Self::Value, E> {
        Ok(TextOr::Text(text.to_owned()))
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Self::Value, A::Error> {
        T::deserialize(MapAccessDeserializer::new(map)).map(TextOr::Full)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Self::Value, A::Error> {
        T::deserialize(SeqAccessDeserializer::new(list)).map(TextOr::Full)
    }
}

macro_rules! by_shape {
    ($type:ident, $generator:ident => $first:expr, $second:expr) => {
        impl<'de, T: Deserialize<'de>> Deserialize<'de> for $type<T> {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                deserializer.deserialize_any(ByShape::<Self>(PhantomData))
            }
        }

        impl<T: JsonSchema> JsonSchema for $type<T> {
            fn inline_schema() -> bool {
                true
            }

            fn schema_name() -> Cow<'static, str> {
                format!("{}_{}", stringify!($type), T::schema_name()).into()
            }

            fn json_schema($generator: &mut SchemaGenerator) -> Schema {
                json_schema!({"anyOf": [$first, $second]})
            }
        }
    };
}

by_shape!(OneOrMany, generator => generator.subschema_for::<T>(), generator.subschema_for::<Vec<T>>());
by_shape!(TextOr, generator => json_schema!({"type": ["string", "number", "boolean"]}), generator.subschema_for::<T>());

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_are_decimal_unless_marked() {
        for (text, value) in [("1", 1), ("010", 10), ("0x1A", 26), (" 26 ", 26), ("5.0", 5)] {
            assert_eq!(parse_integer(text, 0..=255), Ok(value));
        }
        for (text, cause) in [("1A", "`0x1A`"), ("256", "0 to 255"), ("-1", "0 to 255"), ("1.5", "whole number")] {
            assert!(parse_integer(text, 0..=255).unwrap_err().message.contains(cause), "{text}");
        }
    }
}
