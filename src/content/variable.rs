//! A live value: how the payloads of an MQTT topic become the text behind `{{name}}`.

use schemars::JsonSchema;
use serde::Deserialize;
use unicode_normalization::UnicodeNormalization;

use super::{MAX_PAYLOAD, Scalar};
use crate::input::{Invalid, Node, Reason, Span, Value};

const MAX_CHARS: usize = 256;
const MAX_DECIMALS: u8 = 10;

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Variable {
    /// A whole MQTT topic, without wildcards. `base_topic` is not put before it.
    pub topic: String,
    /// Where the value is in a JSON payload, as in `rooms.0.temperature`. By default, the whole payload.
    path: Option<String>,
    /// Round a number to this many places.
    decimals: Option<u8>,
    /// Go back to the fallback when the topic has been silent this long.
    pub stale_after: Option<Span>,
    /// Shown while there is no fresh value. By default `--`.
    fallback: Option<Scalar>,
}

impl Variable {
    pub fn check(&self) -> Result<(), Invalid> {
        if self.decimals.is_some_and(|decimals| decimals > MAX_DECIMALS) {
            return Err(Reason::OutOfRange.because(format!("`decimals` is out of range; use 0 to {MAX_DECIMALS}")));
        }
        Ok(())
    }

    pub fn fallback(&self) -> &str {
        self.fallback.as_ref().map_or("--", |Scalar(text)| text)
    }

    /// None for an empty payload or a null, which withdraw the value.
    pub fn extract(&self, payload: &[u8]) -> Result<Option<String>, Invalid> {
        if payload.len() > MAX_PAYLOAD {
            return Err(Reason::TooLarge.because(format!("the payload is over {MAX_PAYLOAD} bytes")));
        }
        let text = str::from_utf8(payload).map_err(|_| Reason::InvalidEncoding.because("the payload is not UTF-8"))?;
        let text = text.trim_start_matches('\u{feff}').trim();
        let value = match &self.path {
            _ if text.is_empty() => None,
            Some(path) => follow(&Node::from_json(text)?, path)?,
            None => Some(serde_json::from_str(text).unwrap_or_else(|_| text.to_owned())),
        };
        let Some(value) = value else { return Ok(None) };
        if value.chars().count() > MAX_CHARS {
            return Err(Reason::TooLarge.because(format!("the value is over {MAX_CHARS} characters")));
        }
        let number = value.trim().parse::<f64>().ok().filter(|number| number.abs() < 1e15);
        Ok(Some(match number.zip(self.decimals) {
            Some((number, decimals)) => round(number, decimals),
            None => value.nfc().collect(),
        }))
    }
}

fn follow(root: &Node, path: &str) -> Result<Option<String>, Invalid> {
    fn child<'a>(node: &'a Node, key: &str) -> Option<&'a Node> {
        match &node.value {
            Value::List(items) => items.get(key.parse::<usize>().ok()?),
            _ => node.entries().iter().find(|(name, _)| name == key).map(|(_, node)| node),
        }
    }
    let steps = path.trim_start_matches("$.").split(['.', '[', ']']).filter(|step| !step.is_empty());
    // A key may itself hold a dot, as `pm2.5` does.
    match child(root, path).or_else(|| steps.into_iter().try_fold(root, child)).map(|node| &node.value) {
        Some(Value::Text(text)) => Ok(Some(text.clone())),
        Some(Value::Null) => Ok(None),
        _ => Err(Reason::MissingField.because(format!("the payload has no single value at `{path}`"))),
    }
}

/// Halves go away from zero, as people round, and a result of zero has no sign.
fn round(number: f64, decimals: u8) -> String {
    // Shifting in decimal keeps 1.005 a half, which multiplying by 100 does not.
    let shifted: f64 = format!("{number}e{decimals}").parse().unwrap_or(number);
    let rounded = shifted.round() / 10f64.powi(decimals.into()) + 0.0;
    format!("{rounded:.*}", usize::from(decimals))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn extract(keys: &str, payload: &str) -> Result<Option<String>, Invalid> {
        let node = Node::from_yaml(format!("{{topic: t, {keys}}}").as_bytes()).unwrap();
        node.read::<Variable>().unwrap().extract(payload.as_bytes())
    }

    #[test]
    fn values_are_found_and_rounded() {
        for (keys, payload, value) in [
            ("", "1.50\n", Some("1.50")),
            ("", "\"open\"", Some("open")),
            ("", "", None),
            ("decimals: 1", "21.46", Some("21.5")),
            ("decimals: 0", "2.5", Some("3")),
            ("decimals: 2", "1.005", Some("1.01")),
            ("decimals: 1", "-0.04", Some("0.0")),
            ("decimals: 1", "n/a", Some("n/a")),
            ("path: 'a[1].b', decimals: 1", r#"{"a": [0, {"b": "7"}]}"#, Some("7.0")),
            ("path: pm2.5", r#"{"pm2.5": 12}"#, Some("12")),
            ("path: a", r#"{"a": null}"#, None),
        ] {
            assert_eq!(extract(keys, payload).unwrap().as_deref(), value, "{keys} of {payload}");
        }
        assert!(extract("path: b", r#"{"a": 1}"#).unwrap_err().message.contains("at `b`"));
        assert_eq!(extract("", &"x".repeat(257)).unwrap_err().reason, Reason::TooLarge);
    }
}
