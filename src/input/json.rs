//! JSON to a [`Node`]. Numbers keep their spelling, so `{"text": 1.50}` shows `1.50`.

use std::collections::HashSet;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::{Invalid, Node, Reason, Value};

const MAX_DEPTH: usize = 32;

impl Node {
    pub fn from_json(text: &str) -> Result<Self, Invalid> {
        convert(parse(text)?, 0)
    }
}

fn parse<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T, Invalid> {
    serde_json::from_str(text).map_err(|error| Reason::InvalidJson.because(format!("not valid JSON: {error}")))
}

fn convert(raw: &RawValue, depth: usize) -> Result<Node, Invalid> {
    if depth > MAX_DEPTH {
        return Err(Reason::TooLarge.because(format!("the JSON nests deeper than {MAX_DEPTH} levels; flatten it")));
    }
    let text = raw.get();
    let value = match text.as_bytes().first() {
        Some(b'{') => {
            let entries = parse::<Object>(text)?.0.into_iter();
            Value::Map(entries.map(|(key, raw)| Ok((key, convert(raw, depth + 1)?))).collect::<Result<_, Invalid>>()?)
        }
        Some(b'[') => {
            let items = parse::<Vec<&RawValue>>(text)?.into_iter();
            Value::List(items.map(|raw| convert(raw, depth + 1)).collect::<Result<_, _>>()?)
        }
        Some(b'"') => Value::Text(parse(text)?),
        Some(b'n') => Value::Null,
        _ => Value::Text(text.to_owned()),
    };
    Ok(value.into())
}

/// An object's members in order. A repeated key is an error, where a map would drop one silently.
struct Object<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Object(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Object<'de> {
    type Value = Self;

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        let mut seen = HashSet::new();
        while let Some((key, value)) = map.next_entry::<String, _>()? {
            if !seen.insert(key.clone()) {
                return Err(serde::de::Error::custom(format!("the key `{key:.64}` appears twice")));
            }
            self.0.push((key, value));
        }
        Ok(self)
    }
}
