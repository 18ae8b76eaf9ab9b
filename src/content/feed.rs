//! Where on the web a variable or a calendar comes from. A URL or a header may hold a secret, so nothing here prints one.

use std::collections::BTreeMap;
use std::str::FromStr;
use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;
use sha2::{Digest, Sha256};
use url::Url;

use crate::input::{Invalid, Reason, Span, text_type};

const SHORTEST_EVERY: Duration = Duration::from_millis(100);
const LONGEST_EVERY: Duration = Duration::from_secs(31 * 24 * 3600);
const KEY_PREFIX: &str = "#feed/";
const MAX_URL: usize = 8 * 1024;
const MAX_HEADERS: usize = 32;
/// The client sets these itself.
const RESERVED_HEADERS: [&str; 6] =
    ["accept-encoding", "connection", "content-length", "host", "transfer-encoding", "upgrade"];

/// Text as it was written, with any `${NAME}` still in it. It has no `Display`, and its `Debug` hides it.
#[derive(Clone, PartialEq, Eq)]
pub struct Private(pub String);

impl FromStr for Private {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(Self(text.trim().to_owned()))
    }
}

text_type!(Private, {"type": ["string", "number", "boolean"]});

impl std::fmt::Debug for Private {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("(hidden)")
    }
}

pub type Headers = BTreeMap<String, Private>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Format {
    Json,
    Xml,
    Csv,
    Text,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Feed {
    pub url: Private,
    pub headers: Headers,
    pub every: Duration,
}

impl Feed {
    /// `usual` applies if there is no `every`.
    pub fn new(url: &Private, headers: Option<&Headers>, every: Option<Span>, usual: Duration) -> Self {
        let every = every.map_or(usual, |Span(every)| every);
        Self { url: url.clone(), headers: headers.cloned().unwrap_or_default(), every }
    }

    /// A URL that still has `${NAME}` or a sign's vars in it is checked once they have been replaced.
    pub fn check(&self) -> Result<(), Invalid> {
        if !(SHORTEST_EVERY..=LONGEST_EVERY).contains(&self.every) {
            return Err(Reason::OutOfRange.because("`every` is out of range; use 100ms to 31d"));
        }
        if self.headers.len() > MAX_HEADERS {
            return Err(Reason::TooMany.because(format!("there are over {MAX_HEADERS} `headers`")));
        }
        for (name, Private(value)) in &self.headers {
            check_header(name, value)?;
        }
        if self.url.0.contains("${") || self.url.0.contains("{{") { Ok(()) } else { parse_url(&self.url.0).map(drop) }
    }

    /// Feeds with the same key share a fetch. It stands where a topic would, and its `#` keeps it apart from any.
    pub fn key(&self) -> String {
        let mut digest = Sha256::new_with_prefix(&self.url.0);
        for (name, Private(value)) in &self.headers {
            digest.update(format!("\n{}:{value}", name.to_lowercase()));
        }
        format!("{KEY_PREFIX}{}", hex::encode(&digest.finalize()[..16]))
    }

    pub fn is_key(source: &str) -> bool {
        source.starts_with(KEY_PREFIX)
    }

    /// The bytes of its URL and its headers.
    pub fn size(&self) -> usize {
        self.url.0.len() + self.headers.iter().map(|(name, Private(value))| name.len() + value.len()).sum::<usize>()
    }
}

/// Gives only the host, since a key is often in the path or the query.
impl std::fmt::Display for Feed {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let url = Url::parse(&self.url.0).ok();
        let host = url.as_ref().and_then(Url::host_str).filter(|host| !host.contains('{'));
        let place = host.map(|host| format!(" on {host}")).unwrap_or_default();
        write!(formatter, "a URL{place}, every {}", humantime::format_duration(self.every))
    }
}

/// `webcal://` is how a link to a calendar says `https://`.
pub fn parse_url(text: &str) -> Result<Url, Invalid> {
    let invalid = |cause: &str| Reason::InvalidValue.because(format!("`url` {cause}"));
    if text.len() > MAX_URL {
        return Err(invalid("is over 8 KiB"));
    }
    let text = text.strip_prefix("webcal://").map_or(text.to_owned(), |rest| format!("https://{rest}"));
    if !["http://", "https://"].iter().any(|scheme| text.to_lowercase().starts_with(scheme)) {
        return Err(invalid("must start with https:// or http://"));
    }
    Url::parse(&text).map_err(|error| invalid(&format!("is not a URL: {error}")))
}

/// A name that is not valid may be a value in the wrong place, so it is not repeated.
pub fn check_header(name: &str, value: &str) -> Result<(), Invalid> {
    let cause = if name.is_empty() || !name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c)) {
        "a name has only letters, digits and hyphens, as in {X-Api-Key: abc}".to_owned()
    } else if RESERVED_HEADERS.contains(&&*name.to_lowercase()) {
        format!("`{name}` cannot be set")
    } else if value.contains(char::is_control) || value.len() > MAX_URL {
        format!("the value of `{name:.64}` must be one line of at most 8 KiB")
    } else {
        return Ok(());
    };
    Err(Reason::InvalidValue.because(cause).within("headers"))
}
