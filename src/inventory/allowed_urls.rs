//! The URLs that a remote inventory may fetch.
//!
//! A pattern is matched part by part against the URL as it will be asked for, so `*` in a path can never stand for a
//! host, and `https://a.example@b.example` is on b.example.

use std::str::FromStr;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;
use url::{Host, Position, Url};

use crate::input::{Invalid, OneOrMany, Reason, text_type};

/// By default, none.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(from = "OneOrMany<Pattern>")]
pub struct AllowedUrls(Arc<[Pattern]>);

impl From<OneOrMany<Pattern>> for AllowedUrls {
    fn from(OneOrMany(patterns): OneOrMany<Pattern>) -> Self {
        Self(patterns.into())
    }
}

#[derive(Clone, Debug, PartialEq)]
struct Pattern {
    /// `None` stands for `*`, here and in `port`.
    scheme: Option<String>,
    host: HostPattern,
    port: Option<u16>,
    /// The path and the query, in which `*` stands for anything.
    rest: String,
}

#[derive(Clone, Debug, PartialEq)]
enum HostPattern {
    Any,
    /// Holds `.example.org` for `*.example.org`.
    Under(String),
    Exact(Host),
}

impl FromStr for Pattern {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let text = text.trim();
        if text == "*" {
            return Ok(Self { scheme: None, host: HostPattern::Any, port: None, rest: "*".to_owned() });
        }
        Self::read(text).ok_or_else(|| {
            Reason::InvalidValue.because(
                "write a pattern like https://transit.example/stop/*; `*` may stand for the host, its first part, the \
                 port, or anything after them",
            )
        })
    }
}

text_type!(Pattern, {"type": "string", "description": "A URL, with `*` for any characters, such as https://transit.example/stop/*"});

impl Pattern {
    fn read(text: &str) -> Option<Self> {
        let (scheme, after) = text.split_once("://")?;
        let (server, rest) = after.split_at(after.find(['/', '?']).unwrap_or(after.len()));
        let (server, any_port) = server.strip_suffix(":*").map_or((server, false), |server| (server, true));
        // `https://a.example*` means that server, and not `a.example.net` too.
        let ends_pattern = |server: &&str| rest.is_empty() && !server.is_empty() && !server.ends_with('.');
        let server = server.strip_suffix('*').filter(ends_pattern).unwrap_or(server);
        let (server, any_label) =
            server.strip_prefix('*').map_or((server.to_owned(), false), |end| (format!("x{end}"), true));
        let url = Url::parse(&format!("{scheme}://{server}{rest}")).ok()?;
        let host = match url.host_str().filter(|_| !server.contains(['*', '@']))? {
            _ if !any_label => HostPattern::Exact(url.host()?.to_owned()),
            "x" => HostPattern::Any,
            name => HostPattern::Under(format!(".{}", name.strip_prefix("x.")?)),
        };
        let rest = &url[Position::BeforePath..Position::AfterQuery];
        matches!(url.scheme(), "http" | "https").then(|| Self {
            scheme: Some(url.scheme().to_owned()),
            host,
            port: url.port_or_known_default().filter(|_| !any_port),
            rest: if rest.ends_with('/') { format!("{rest}*") } else { rest.to_owned() },
        })
    }

    fn matches(&self, url: &Url) -> bool {
        let is_its_host = match &self.host {
            HostPattern::Any => true,
            HostPattern::Under(suffix) => url.domain().is_some_and(|domain| domain.ends_with(suffix)),
            HostPattern::Exact(host) => url.host().is_some_and(|own| own.to_owned() == *host),
        };
        is_its_host
            && self.scheme.as_ref().is_none_or(|scheme| scheme == url.scheme())
            && self.port.is_none_or(|port| Some(port) == url.port_or_known_default())
            && self.matches_rest(url)
    }

    /// Only a `*` at the very end goes on from the path into the query.
    fn matches_rest(&self, url: &Url) -> bool {
        match (self.rest.split_once('?'), url.query()) {
            (Some((path, query)), own) => is_match(path, url.path()) && is_match(query, own.unwrap_or_default()),
            (None, own) => is_match(&self.rest, url.path()) && (own.is_none() || self.rest.ends_with('*')),
        }
    }
}

fn is_match(pattern: &str, text: &str) -> bool {
    let mut parts = pattern.split('*');
    let Some(rest) = text.strip_prefix(parts.next().unwrap_or_default()) else { return false };
    let Some(last) = parts.next_back() else { return rest.is_empty() };
    parts.try_fold(rest, |rest, part| Some(rest.split_once(part)?.1)).is_some_and(|rest| rest.ends_with(last))
}

/// Parsing has resolved a plain `..`. Some servers also climb on `..%2F`, `..;` or an escape that is escaped again.
fn may_climb(path: &str) -> bool {
    let mut path = path.to_lowercase();
    while path.contains("%25") {
        path = path.replace("%25", "%");
    }
    let path = path.replace("%2e", ".").replace("%2f", "/").replace("%5c", "/");
    path.split('/').any(|segment| segment.starts_with(".."))
}

impl AllowedUrls {
    pub fn allows(&self, url: &Url) -> bool {
        let has_login = !url.username().is_empty() || url.password().is_some();
        !has_login && !may_climb(url.path()) && self.0.iter().any(|pattern| pattern.matches(url))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn allows(pattern: &str, url: &str) -> bool {
        Url::parse(url).is_ok_and(|url| AllowedUrls([pattern.parse().unwrap()].into()).allows(&url))
    }

    #[test]
    fn a_pattern_allows_what_it_names() {
        for (pattern, url) in [
            ("https://a.example/stop/*", "https://A.example:443/stop/12/x?key=1"),
            ("https://a.example", "https://a.example/any/thing"),
            ("https://a.example*", "https://a.example/any"),
            ("https://a.example/stop/", "https://a.example/stop/12"),
            ("https://a.example/*/now.json", "https://a.example/12/now.json"),
            ("https://a.example/api?stop=*", "https://a.example/api?stop=12"),
            ("https://*.example/*", "https://x.y.example/"),
            ("http://[::1]:*/*", "http://[::1]:81/x"),
            ("https://*", "https://b.example/x"),
            ("*", "http://b.example:81/x"),
        ] {
            assert!(allows(pattern, url), "{pattern} {url}");
        }
    }

    #[test]
    fn what_only_looks_alike_is_not_allowed() {
        for url in [
            "http://a.example/stop/1",
            "https://a.example:444/stop/1",
            "https://a.example.b.example/stop/1",
            "https://xa.example/stop/1",
            "https://а.example/stop/1",
            "https://a.example@b.example/stop/1",
            "https://me@a.example/stop/1",
            "https://b.example/https://a.example/stop/1",
            "https://b.example\\@a.example/stop/1",
            "https://a.example/stop/../admin",
            "https://a.example/stop/%2e%2e/admin",
            "https://a.example/stop/..%2Fadmin",
            "https://a.example/stop/..;/admin",
            "https://a.example/stop/%252e%252e%252fadmin",
            "https://a.example/stopped",
        ] {
            assert!(!allows("https://a.example/stop/*", url), "{url}");
        }
        assert!(!allows("https://a.example*", "https://a.example.net/"));
        assert!(!allows("https://*.a.example/*", "https://b.example/.a.example/"));
        assert!(!allows("https://a.example/*/now.json", "https://a.example/admin?/now.json"));
        for pattern in
            ["a.example", "https://*a.example/", "https://a.*/", "http://10.0.0.*", "ftp://a.example", "https://a@b"]
        {
            assert!(pattern.parse::<Pattern>().is_err(), "{pattern}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn nothing_after_an_allowed_start_leaves_it(end in r"(\.|/|\\|@|:|\?|#|%2e|%2f|ok|b){0,12}") {
            for url in [format!("https://a.example{end}"), format!("https://a.example/ok/{end}")] {
                let stays = Url::parse(&url).is_ok_and(|url| url.as_str().starts_with("https://a.example/ok/"));
                prop_assert!(stays || !allows("https://a.example/ok/*", &url));
            }
        }
    }
}
