//! YAML to a [`Node`], in the encodings that editors save.

use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_saphyr::{Budget, NonFiniteFloatPolicy, Options, Spanned};

use super::{Invalid, Node, Reason, Value};

impl Node {
    pub fn from_yaml(bytes: &[u8]) -> Result<Self, Invalid> {
        let source = decode(bytes)?;
        let source = source.trim_start_matches('\u{feff}');
        let mut budget = Budget::default();
        // A fleet shares one anchor between thousands of signs.
        budget.enforce_alias_anchor_ratio = false;
        budget.max_merge_keys = 100_000;
        budget.max_nodes = 2_000_000;
        budget.max_events = 4_000_000;
        let mut options = Options::default();
        options.budget = Some(budget);
        options.non_finite_float_policy = NonFiniteFloatPolicy::PassThrough;
        // A snippet could show a password.
        options.with_snippet = false;
        match serde_saphyr::from_str_with_options::<Spanned<Raw>>(source, options) {
            Ok(raw) => Ok(convert(raw, source)),
            Err(error) => Err(explain(&error, source)),
        }
    }
}

fn decode(bytes: &[u8]) -> Result<String, Invalid> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, odd) = bytes.as_chunks();
        let units: Vec<u16> = pairs.iter().copied().map(unit).collect();
        let text = String::from_utf16(&units).ok().filter(|text| odd.is_empty() && !text.contains('\0'));
        text.ok_or_else(|| Reason::InvalidEncoding.because("the file is neither UTF-8 nor UTF-16; save it as UTF-8"))
    };
    match bytes {
        [0xFF, 0xFE, ..] | [_, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, ..] => utf16(u16::from_be_bytes),
        _ => str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
            let (good, bad) = bytes.split_at(error.valid_up_to());
            let line = good.iter().filter(|byte| **byte == b'\n').count() + 1;
            let cause = format!("byte 0x{:02X} is not UTF-8, so the file is in a legacy code page", bad[0]);
            Reason::InvalidEncoding.because(cause + "; save it as UTF-8").at(line.try_into().ok())
        }),
    }
}

fn explain(error: &serde_saphyr::Error, source: &str) -> Invalid {
    let line = error.location().and_then(|location| u32::try_from(location.line()).ok()).filter(|line| *line > 0);
    let text = |back: usize| {
        line.and_then(|line| source.lines().nth((line as usize).checked_sub(1 + back)?)).unwrap_or_default()
    };
    let message = if text(0).chars().take_while(|c| c.is_whitespace()).any(|c| c == '\t') {
        "this line is indented with a tab, which YAML forbids; use spaces".to_owned()
    } else if [text(0), text(1)]
        .iter()
        .any(|text| text.contains(":\u{a0}") || text.trim_start_matches(' ').starts_with('\u{a0}'))
    {
        "this line or the one before has a no-break space, as text copied from a web page may; use a plain space"
            .to_owned()
    } else {
        format!("not valid YAML: {}", error.render_with_formatter(&serde_saphyr::UserMessageFormatter))
    };
    Reason::InvalidYaml.because(message).at(line)
}

fn convert(raw: Spanned<Raw>, source: &str) -> Node {
    let line = |location: &serde_saphyr::Location| u32::try_from(location.line()).ok().filter(|line| *line > 0);
    let value = match raw.value {
        Raw::Null => Value::Null,
        Raw::Text(text) => Value::Text(text),
        Raw::Typed(fallback) => {
            let span = raw.defined.span();
            let range = span.byte_offset().zip(span.byte_len()).map(|(at, len)| at as usize..(at + len) as usize);
            Value::Text(range.and_then(|range| source.get(range)).map_or(fallback, str::to_owned))
        }
        Raw::List(items) => Value::List(items.into_iter().map(|item| convert(item, source)).collect()),
        Raw::Map(entries) => {
            let entry = |(key, value): (Spanned<String>, _)| {
                (key.value, Node { line: line(&key.defined), ..convert(value, source) })
            };
            Value::Map(entries.into_iter().map(entry).collect())
        }
    };
    Node { value, line: line(&raw.defined) }
}

enum Raw {
    Null,
    Text(String),
    /// YAML took it for a number or a boolean; its spelling is fetched back from the source.
    Typed(String),
    List(Vec<Spanned<Raw>>),
    Map(Vec<(Spanned<String>, Spanned<Raw>)>),
}

impl<'de> Deserialize<'de> for Raw {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(RawVisitor)
    }
}

struct RawVisitor;

macro_rules! typed {
    ($($method:ident $type:ty),*) => {$(
        fn $method<E: Error>(self, value: $type) -> Result<Raw, E> {
            Ok(Raw::Typed(value.to_string()))
        }
    )*};
}

impl<'de> Visitor<'de> for RawVisitor {
    type Value = Raw;

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("a value, a list or a mapping")
    }

    typed!(visit_bool bool, visit_i64 i64, visit_u64 u64, visit_i128 i128, visit_u128 u128, visit_f64 f64);

    fn visit_unit<E: Error>(self) -> Result<Raw, E> {
        Ok(Raw::Null)
    }

    fn visit_none<E: Error>(self) -> Result<Raw, E> {
        Ok(Raw::Null)
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Raw, E> {
        Ok(Raw::Text(text.to_owned()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Raw, A::Error> {
        std::iter::from_fn(|| list.next_element().transpose()).collect::<Result<_, _>>().map(Raw::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Raw, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect::<Result<_, _>>().map(Raw::Map)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scalars_keep_their_spelling_through_anchors_and_merges() {
        for spelling in ["1.50", "no", "01", "0x1A", "08:00", "1e999", "1_000", "+5", ".inf", "True"] {
            let source = format!("é: &base {{k: {spelling}}}\nb: *base\nc:\n  <<: *base\nd: &one {spelling}\ne: *one");
            let root = Node::from_yaml(source.as_bytes()).unwrap();
            for key in ["é", "b", "c"] {
                assert_eq!(root.get(key).unwrap().get("k").unwrap().text(), Some(spelling), "{key}");
            }
            assert_eq!(root.get("e").unwrap().text(), Some(spelling));
        }
    }

    #[test]
    fn syntax_errors_name_the_line_and_cause() {
        let cases: [(&[u8], _, _); 4] = [
            ("a:\u{a0}1\nb: 2\n".as_bytes(), 2, "no-break space"),
            (b"a: 1\nb: 2\na: 3\n", 3, "duplicate"),
            (b"a:\n\tb: 1\n", 2, "tab"),
            (b"a: 1\nb: caf\xe9\n", 2, "code page"),
        ];
        for (source, line, cause) in cases {
            let error = Node::from_yaml(source).unwrap_err();
            assert!(error.message.contains(cause), "{error}");
            assert_eq!(error.line, Some(line), "{error}");
        }
    }
}
