//! Checks that a report is JSON which any program can read.

use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};

const MAX_DEPTH: usize = 16;

pub fn check(json: &[u8]) -> Result<(), serde_json::Error> {
    WellFormed { depth: 0 }.deserialize(&mut serde_json::Deserializer::from_slice(json))
}

/// Visits every value without keeping any. Skipping a field would not notice a lone surrogate, a number beyond
/// any range or endless nesting, which would then break the programs that read the hub's answers.
#[derive(Clone, Copy)]
struct WellFormed {
    depth: usize,
}

impl<'de> DeserializeSeed<'de> for WellFormed {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        if self.depth > MAX_DEPTH {
            return Err(Error::custom(format!("it nests deeper than {MAX_DEPTH} levels")));
        }
        deserializer.deserialize_any(Self { depth: self.depth + 1 })
    }
}

macro_rules! accept {
    ($($method:ident($($type:ty)?)),*) => {$(
        fn $method<E: Error>(self $(, _: $type)?) -> Result<(), E> {
            Ok(())
        }
    )*};
}

impl<'de> Visitor<'de> for WellFormed {
    type Value = ();

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("any JSON")
    }

    accept!(visit_unit(), visit_bool(bool), visit_i64(i64), visit_u64(u64), visit_f64(f64), visit_str(&str));

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        while items.next_element_seed(self)?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<(), A::Error> {
        while members.next_entry_seed(self, self)?.is_some() {}
        Ok(())
    }
}
