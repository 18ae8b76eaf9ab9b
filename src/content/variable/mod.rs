//! A variable follows an MQTT topic or a feed. This module turns what those give into its readings.

mod advice;
mod extract;
mod json;
mod path;
mod reading;

use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value as Json;

pub use extract::{Document, Sample};
pub use json::{decode, repair};
pub use path::picks_items;
pub use reading::{MAX_CHARS, Reading, SpelledNumber, cut_warning};

use super::{Feed, Format, Headers, Name, Private, Scalar};
use crate::input::{Invalid, Reason, Span};
use path::JsonPath;

pub const DEFAULT_FALLBACK: &str = "--";
pub const MAX_DECIMALS: u8 = 10;
/// The key under which an XML element that has attributes keeps its text. Used as a value, it is that text.
pub const OWN_TEXT: &str = "#text";
/// The largest list or object that expressions get.
const MAX_STRUCTURE: usize = 1 << 20;
const USUAL_EVERY: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Variable {
    /// A whole MQTT topic, without wildcards. `base_topic` is not put before it.
    pub topic: Option<String>,
    /// An address on the web, in place of `topic`.
    pub url: Option<Private>,
    /// How often to fetch the `url`. By default 1m.
    every: Option<Span>,
    /// How to read the `url`'s answer. By default, its content type decides.
    pub format: Option<Format>,
    /// Sent with each fetch. In a box's own file, these and the `url` may take `${NAME}` from the environment.
    headers: Option<Headers>,
    /// Where the value is, as in `rooms.0.temperature` or `metrics[name=Good].value`. By default, the whole payload.
    path: Option<JsonPath>,
    /// The path of the time that the data is from. `stale_after` then counts from that time.
    timestamp: Option<JsonPath>,
    /// Round a number to this many places.
    decimals: Option<u8>,
    /// Go back to the fallback when the source has given nothing of use for this long.
    pub stale_after: Option<Span>,
    /// Shown while there is no fresh value. By default `--`.
    fallback: Option<Scalar>,
    /// For a sign's copy of a variable, the name that the inventory gives it.
    #[serde(skip)]
    pub copy_of: Option<Name>,
}

impl Variable {
    pub fn check(&self) -> Result<(), Invalid> {
        if self.decimals.is_some_and(|decimals| decimals > MAX_DECIMALS) {
            return Err(Reason::OutOfRange.because(format!("`decimals` is out of range; use 0 to {MAX_DECIMALS}")));
        }
        let cause = match (&self.topic, self.feed()) {
            (Some(_), Some(_)) | (None, None) => "a variable has either `topic` or `url`",
            (Some(_), None) if self.every.is_some() || self.format.is_some() || self.headers.is_some() => {
                "`every`, `format` and `headers` work only with `url`"
            }
            (_, feed) => return feed.map_or(Ok(()), |feed| feed.check()),
        };
        Err(Reason::InvalidValue.because(cause))
    }

    /// What is valid, but cannot be what was meant.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        for path in self.path.iter().chain(&self.timestamp) {
            let advice = advice::advice_on(path);
            warnings.extend(advice.map(|advice| format!("the path `{path:.80}` will not match: {advice}")));
        }
        if self.timestamp.is_some() && self.stale_after.is_none() {
            warnings.push("`timestamp` does nothing without `stale_after`".to_owned());
        }
        if self.feed().zip(self.stale_after).is_some_and(|(feed, Span(limit))| limit <= feed.every.mul_f64(1.1)) {
            warnings.push("it will go stale between fetches; make `stale_after` a few times `every`".to_owned());
        }
        warnings
    }

    /// The name by which people know it. `followed_as` is the one under which the agent follows it.
    pub fn written_name<'a>(&'a self, followed_as: &'a Name) -> &'a Name {
        self.copy_of.as_ref().unwrap_or(followed_as)
    }

    pub fn feed(&self) -> Option<Feed> {
        Some(Feed::new(self.url.as_ref()?, self.headers.as_ref(), self.every, USUAL_EVERY))
    }

    /// Its topic, or the key of its feed.
    pub fn source(&self) -> String {
        self.feed().map_or_else(|| self.topic.clone().unwrap_or_default(), |feed| feed.key())
    }

    /// Its topic, or as much of its URL as may be shown.
    pub fn describe_source(&self) -> String {
        self.feed().map_or_else(|| self.source(), |feed| feed.to_string())
    }

    pub fn fallback(&self) -> &str {
        self.fallback.as_ref().map_or(DEFAULT_FALLBACK, |Scalar(text)| text)
    }

    /// Reads the value itself, which is JSON or plain text.
    pub fn read(&self, text: &str) -> Option<Reading> {
        if text.is_empty() || text == "null" {
            return None;
        }
        let is_container = text.starts_with(['{', '[']) && text.len() <= MAX_STRUCTURE;
        let reading = if let Ok(string) = serde_json::from_str::<String>(text) {
            Reading::new(&string, Json::from(""))
        } else if let Some(json) = is_container.then(|| serde_json::from_str(&repair(text)).ok()).flatten() {
            Reading::new(text, json)
        } else {
            Reading::from_text(text)
        };
        let Some(decimals) = self.decimals else { return Some(reading) };
        match reading.text().trim().parse::<f64>() {
            Ok(number) if number.abs() < 1e15 => Some(Reading::from_text(&round(number, decimals))),
            // `21.5 °C` is still a reading. `unavailable` and `nan` are not.
            _ => reading
                .text()
                .trim_start_matches(['-', '+', '<', '>', ' '])
                .starts_with(char::is_numeric)
                .then_some(reading),
        }
    }
}

/// Halves go away from zero, as people round, and a result of zero has no sign.
pub fn round(number: f64, decimals: u8) -> String {
    // Shifting in decimal keeps 1.005 a half, which multiplying by 100 does not.
    let shifted: f64 = format!("{number}e{decimals}").parse().unwrap_or(number);
    let rounded = shifted.round() / 10f64.powi(decimals.into()) + 0.0;
    format!("{rounded:.*}", usize::from(decimals))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::Node;

    fn extract(keys: &str, payload: &[u8]) -> Result<Option<Reading>, Invalid> {
        let node = Node::from_yaml(format!("{{topic: t, {keys}}}").as_bytes()).unwrap();
        node.read::<Variable>().unwrap().extract(payload).map(|sample| sample.reading)
    }

    #[test]
    fn values_are_found_and_rounded() {
        let cases: &[(&str, &[u8], &str)] = &[
            ("", b"1.50\n", "1.50"),
            ("", b"\"open\"", "open"),
            ("", b"21\xb0C", "21°C"),
            ("", b"[late] bus", "[late] bus"),
            ("decimals: 1", b"21.46", "21.5"),
            ("decimals: 1", b"21.46\0", "21.5"),
            ("decimals: 0", b"2.5", "3"),
            ("decimals: 2", b"1.005", "1.01"),
            ("decimals: 1", b"-0.04", "0.0"),
            ("decimals: 1", b"21.46 C", "21.46 C"),
            ("path: 'a[1].b', decimals: 1", br#"{"a": [0, {"b": "7"}]}"#, "7.0"),
            ("path: $.a", b"{\"a\": 1.50}\0", "1.50"),
            ("path: pm2.5", br#"{"pm2.5": 12}"#, "12"),
            ("path: SDS0X1.PM2.5", br#"{"SDS0X1": {"PM2": null, "PM2.5": 7.3}}"#, "7.3"),
            ("path: a.b.c.d", br#"{"a": {"x": 1}, "a.b": {"c.d": 2}}"#, "2"),
            (r#"path: "SDS0X1['PM2.5']""#, br#"{"SDS0X1": {"PM2.5": 7.3}}"#, "7.3"),
            (r#"path: "$[''].Power""#, br#"{"": {"Power": 5}}"#, "5"),
            ("path: .Power", br#"{"": {"Power": 5}}"#, "5"),
            ("path: .Power", br#"{"Power": 5}"#, "5"),
            ("path: a..b", br#"{"a": {"": {"b": 5}}}"#, "5"),
            ("path: 'm[name=Good].value'", br#"{"m": [{"name": "Bad"}, {"name": "Good", "value": 7}]}"#, "7"),
            ("path: 'm[name=Line 1.a/b].value'", br#"{"m": [{"name": "Line 1.a/b", "value": 7}]}"#, "7"),
            (r#"path: "m[a.id == 'x]'].b""#, br#"{"m": [{"a": {"id": "x]"}, "b": 7}]}"#, "7"),
            ("path: '[id=2].on[ok=true].n'", br#"[{"id": 2.0, "on": [{"ok": true, "n": 7}]}]"#, "7"),
            ("path: 'a[x=1]'", br#"{"a": {"x=1": 7}}"#, "7"),
            ("path: '[n=Süd].v'", br#"[{"n": "Su\u0308d", "v": 7}]"#, "7"),
            ("path: 'a[-1]'", br#"{"a": [1, 7]}"#, "7"),
            ("path: ''", br#"{"": 5}"#, "5"),
            ("path: t", b"{\"h\": nan, \"unit\": \"\xb0C\", \"t\": 1, \"t\": 21}", "21"),
        ];
        for (keys, payload, text) in cases {
            assert_eq!(extract(keys, payload).unwrap().unwrap().text(), *text, "{keys}");
        }
    }

    #[test]
    fn a_payload_that_says_there_is_no_value_withdraws_it() {
        for (keys, payload) in [
            ("", ""),
            ("", "null"),
            ("path: a", "null"),
            ("path: a", r#"{"a": null}"#),
            ("path: a", r#"{"a": NaN}"#),
            ("path: a", r#"{"a": -inf}"#),
            ("decimals: 1", "unavailable"),
            ("decimals: 1", "nan"),
            ("path: a, decimals: 1", r#"{"a": "unknown"}"#),
            ("path: buses.0.due", r#"{"buses": []}"#),
            ("path: buses.1.due", r#"{"buses": [{"due": 3}]}"#),
            ("path: next.due", r#"{"next": null}"#),
        ] {
            assert_eq!(extract(keys, payload.as_bytes()), Ok(None), "{keys} of {payload}");
        }
    }

    #[test]
    fn a_payload_that_does_not_mention_the_value_keeps_it() {
        assert!(extract("path: b.c", br#"{"a": 1}"#).unwrap_err().message.contains("at `b.c`"));
        assert!(extract("path: 'm[name=Good].value'", br#"{"m": [{"name": "Bad", "value": 1}]}"#).is_err());
        assert!(extract("path: a, timestamp: at", br#"{"a": 1}"#).unwrap_err().message.contains("at `at`"));
        assert_eq!(extract("path: b", b"offline").unwrap_err().reason, Reason::InvalidJson);
        assert_eq!(extract("", b"2\x001\x00").unwrap_err().reason, Reason::InvalidEncoding);
    }

    #[test]
    fn a_long_value_keeps_its_start() {
        let reading = extract("", "é".repeat(279).as_bytes()).unwrap().unwrap();
        assert!(reading.is_cut() && reading.text() == "é".repeat(MAX_CHARS));
        assert!(!extract("", &[b'x'; MAX_CHARS]).unwrap().unwrap().is_cut());
    }

    #[test]
    fn values_keep_their_json_type() {
        for (keys, payload, kind) in [
            ("", "007", "number"),
            ("", "false", "bool"),
            ("", "nan", "string"),
            ("", r#"{"a": nan}"#, "map"),
            ("path: a", r#"{"a": "21"}"#, "string"),
            ("path: a, decimals: 0", r#"{"a": "21"}"#, "number"),
            ("path: a", r#"{"a": [1]}"#, "sequence"),
        ] {
            let reading = extract(keys, payload.as_bytes()).unwrap().unwrap();
            let value = reading.to_jinja();
            let value = value.downcast_object_ref::<SpelledNumber>().map_or(&value, |spelled| &spelled.number);
            assert_eq!(value.kind().to_string(), kind, "{payload}");
        }
        let stored_by_an_earlier_version: Reading = serde_json::from_str(r#"{"text": "21.5"}"#).unwrap();
        assert!(stored_by_an_earlier_version.to_jinja().is_number());
    }
}
