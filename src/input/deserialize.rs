//! Lets plain `Deserialize` structs read a [`Node`], with the key and line added to every error.

use serde::de::value::{SeqDeserializer, StrDeserializer};
use serde::de::{DeserializeSeed, Deserializer, IntoDeserializer, MapAccess, Visitor};

use super::scalar::{parse_flag, parse_integer, word};
use super::{Invalid, Node, Reason, Value};

impl Node {
    fn wrong_shape(&self, wanted: &str) -> Invalid {
        Reason::InvalidValue.because(format!("expected {wanted}, found {}", self.describe())).at(self.line)
    }

    pub(super) fn scalar(&self) -> Result<&str, Invalid> {
        self.text().ok_or_else(|| self.wrong_shape("a single value (quote it if it starts with `[` or `{`)"))
    }
}

macro_rules! unsigned {
    ($($method:ident $type:ty),*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Invalid> {
            visitor.visit_u64(parse_integer(self.scalar()?, 0..=u64::from(<$type>::MAX))?)
        }
    )*};
}

impl<'de> Deserializer<'de> for &Node {
    type Error = Invalid;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Invalid> {
        let read = match &self.value {
            Value::Null => visitor.visit_unit(),
            Value::Text(text) => visitor.visit_str(text),
            Value::List(items) => visitor.visit_seq(SeqDeserializer::new(items.iter())),
            Value::Map(entries) => visitor.visit_map(Entries(entries)),
        };
        read.map_err(|error| error.at(self.line))
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Invalid> {
        match self.value {
            Value::Null => visitor.visit_none(),
            _ => visitor.visit_some(self),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Invalid> {
        visitor.visit_bool(parse_flag(self.scalar()?)?)
    }

    unsigned!(deserialize_u8 u8, deserialize_u16 u16, deserialize_u32 u32);

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Invalid> {
        visitor.visit_str(self.scalar()?)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Invalid> {
        match self.value {
            Value::List(_) => self.deserialize_any(visitor),
            _ => Err(self.wrong_shape("a list")),
        }
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Invalid> {
        match self.value {
            Value::Map(_) | Value::Null => visitor.visit_map(Entries(self.entries())),
            _ => Err(self.wrong_shape("keys and values")),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Invalid> {
        self.deserialize_map(visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Invalid> {
        visitor.visit_enum(word(self.scalar()?).into_deserializer())
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &'static str, visitor: V) -> Result<V::Value, Invalid> {
        visitor.visit_newtype_struct(self)
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 i64 u64 f32 f64 char str bytes byte_buf unit unit_struct tuple tuple_struct identifier ignored_any
    }
}

impl IntoDeserializer<'_, Invalid> for &Node {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

/// The entries not yet read.
struct Entries<'a>(&'a [(String, Node)]);

impl<'de> MapAccess<'de> for Entries<'_> {
    type Error = Invalid;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>, Invalid> {
        let Some((key, node)) = self.0.first() else { return Ok(None) };
        let key = seed.deserialize(StrDeserializer::<Invalid>::new(key));
        key.map(Some).map_err(|error| error.at(node.line))
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, Invalid> {
        let (key, node) = self.0.split_off_first().expect("serde reads a key before its value");
        seed.deserialize(node).map_err(|error| error.at(node.line).within(key))
    }
}
