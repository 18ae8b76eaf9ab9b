//! What one request asks for, and where a redirect may take it.

use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use url::Url;

use crate::content::{Feed, check_header, parse_url};
use crate::inventory::{AllowedUrls, expand_variables};

/// It has no `Debug`, since it holds the secrets themselves.
#[derive(Clone)]
pub struct Target {
    pub(super) url: Url,
    pub(super) headers: HeaderMap,
    /// `None` for the box's own inventory, which may fetch anything.
    allowed: Option<AllowedUrls>,
}

impl Target {
    /// Only the box's own inventory may take `${NAME}` from the environment.
    pub fn new(feed: &Feed, allowed: Option<&AllowedUrls>) -> Result<Self, String> {
        let expand = |text: &str| match allowed {
            Some(_) => Ok(text.to_owned()),
            None => expand_variables(text).map_err(|error| error.message),
        };
        let mut headers = HeaderMap::new();
        for (name, value) in &feed.headers {
            let value = expand(&value.0)?;
            check_header(name, value.trim()).map_err(|error| error.message)?;
            let mut value = HeaderValue::from_bytes(value.trim().as_bytes()).map_err(|error| error.to_string())?;
            value.set_sensitive(true);
            headers.insert(name.parse::<HeaderName>().map_err(|error| error.to_string())?, value);
        }
        let url = parse_url(expand(&feed.url.0)?.trim()).map_err(|error| error.message)?;
        if allowed.is_some_and(|allowed| !allowed.allows(&url)) {
            return Err("its URL is not in `allowed_urls`".to_owned());
        }
        Ok(Self { url, headers, allowed: allowed.cloned() })
    }

    /// The scheme, host and port.
    pub fn server(&self) -> url::Origin {
        self.url.origin()
    }

    /// The headers are for one server. They stay behind if a redirect leaves it, even if a later one returns.
    pub(super) fn redirected(self, location: &str) -> Result<Self, String> {
        let url = self.url.join(location).map_err(|_| "it redirects to something that is not a URL")?;
        match (self.url.scheme(), url.scheme()) {
            (_, "https") | ("http", "http") => {}
            (_, "http") => return Err("it redirects from https to plain http".to_owned()),
            _ => return Err("it redirects to a URL that is neither https nor http".to_owned()),
        }
        if self.allowed.as_ref().is_some_and(|allowed| !allowed.allows(&url)) {
            return Err("it redirects to a URL that is not in `allowed_urls`".to_owned());
        }
        let headers = if url.origin() == self.server() { self.headers } else { HeaderMap::new() };
        Ok(Self { url, headers, ..self })
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::content::Private;

    fn target(url: &str, allowed: Option<&str>) -> Target {
        let headers = [("X-Key".to_owned(), Private("hush".to_owned()))].into();
        let feed = Feed { url: Private(url.to_owned()), headers, every: Duration::from_secs(1) };
        let allowed = allowed.map(|pattern| crate::input::Node::from_yaml(pattern.as_bytes()).unwrap().read().unwrap());
        Target::new(&feed, allowed.as_ref()).unwrap()
    }

    #[test]
    fn a_header_follows_a_redirect_only_on_its_own_server() {
        let start = target("http://me:pw@a.example/x", None);
        assert_eq!(start.clone().redirected("/y").unwrap().headers.len(), 1);
        for elsewhere in ["//b.example/x", "http://a.example:81/x", "https://a.example/x", "http://x.a.example/"] {
            let away = start.clone().redirected(elsewhere).unwrap();
            assert!(away.headers.is_empty() && away.url.password().is_none(), "{elsewhere}");
        }
        assert!(start.redirected("//b.example").unwrap().redirected("//a.example").unwrap().headers.is_empty());
    }

    #[test]
    fn a_redirect_stays_secure_and_within_what_is_allowed() {
        let start = target("https://a.example/open/x", Some("https://a.example/open/*"));
        assert!(start.clone().redirected("y").is_ok());
        for (location, cause) in [
            ("../secret", "allowed_urls"),
            ("//b.example/open/x", "allowed_urls"),
            ("http://a.example/open/x", "plain http"),
            ("file:///open/x", "neither"),
        ] {
            assert!(start.clone().redirected(location).is_err_and(|error| error.contains(cause)), "{location}");
        }
    }
}
