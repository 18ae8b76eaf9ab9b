//! The addresses in `mqtt.url` and `mqtt.proxy`. No error repeats one, since it may hold a password.

use std::fmt::{self, Display};
use std::str::FromStr;

use url::{Position, Url};

use super::{Endpoint, Secret};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BrokerUrl {
    pub endpoint: Endpoint,
    pub tls: bool,
    /// The path and query, if MQTT goes through a WebSocket. Some hosted brokers take a token in the query.
    pub websocket_path: Option<Secret>,
}

impl FromStr for BrokerUrl {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORM: &str = "`url` is not a broker's address; write mqtt://host:1883 or mqtts://host:8883, \
                            or for a WebSocket ws://host/path or wss://host/path";
        if text.contains('@') {
            return Err("`url` holds credentials; move them to `username` and `password`");
        }
        let mut url = Url::parse(text.trim()).map_err(|_| FORM)?;
        let (default_port, tls, is_websocket) = match url.scheme() {
            "mqtt" | "tcp" => (1883, false, false),
            "mqtts" | "ssl" => (8883, true, false),
            "ws" => (80, false, true),
            "wss" => (443, true, true),
            _ => return Err(FORM),
        };
        let mut websocket_path = None;
        if is_websocket {
            websocket_path = Some(Secret::new(url[Position::BeforePath..Position::AfterQuery].to_owned()));
            url.set_path("");
            url.set_query(None);
        }
        Ok(Self { endpoint: Endpoint::of(&url, Some(default_port)).ok_or(FORM)?, tls, websocket_path })
    }
}

impl BrokerUrl {
    /// The whole address, with its query, if it is a WebSocket's.
    pub fn websocket_address(&self) -> Option<String> {
        let path = self.websocket_path.as_ref()?.expose();
        let (scheme, default_port) = if self.tls { ("wss", ":443") } else { ("ws", ":80") };
        // The Host header is made from this, and some servers know their name only without the default port.
        let authority = self.endpoint.to_string();
        Some(format!("{scheme}://{}{path}", authority.strip_suffix(default_port).unwrap_or(&authority)))
    }
}

/// Without the query.
impl Display for BrokerUrl {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self.websocket_address() {
            Some(address) => formatter.write_str(address.split('?').next().unwrap_or_default()),
            None => write!(formatter, "{}://{}", if self.tls { "mqtts" } else { "mqtt" }, self.endpoint),
        }
    }
}

/// An HTTP proxy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Proxy {
    pub endpoint: Endpoint,
    /// `user:password`.
    pub credentials: Option<Secret>,
}

impl FromStr for Proxy {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORM: &str = "`proxy` is not an HTTP proxy's address; write http://host:port or \
                            http://user:password@host:port, with %2F for a `/` in the password, and likewise for `?` and `#`";
        let url = Url::parse(text.trim()).ok().filter(|url| url.scheme() == "http").ok_or(FORM)?;
        let encoded = format!("{}:{}", url.username(), url.password().unwrap_or_default());
        let credentials = (!url.username().is_empty()).then(|| Secret::new(percent_decode(&encoded)));
        Ok(Self { endpoint: Endpoint::of(&url, Some(80)).ok_or(FORM)?, credentials })
    }
}

/// The decoder of forms does it, once the three characters that have a meaning in a form are escaped.
pub(super) fn percent_decode(encoded: &str) -> String {
    let escaped = encoded.replace('+', "%2B").replace('&', "%26").replace('=', "%3D");
    url::form_urlencoded::parse(escaped.as_bytes()).map(|(decoded, _)| decoded).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::inventory::Fleet;

    #[test]
    fn an_address_is_shown_with_its_port_and_without_its_query() {
        for (written, shown, port) in [
            ("tcp://Broker", "mqtt://broker:1883", 1883),
            ("mqtts://[::1]", "mqtts://[::1]:8883", 8883),
            ("ws://broker:8080", "ws://broker:8080/", 8080),
            ("ws://broker:443/mqtt", "ws://broker:443/mqtt", 443),
            ("wss://broker/mqtt?token=hush", "wss://broker/mqtt", 443),
        ] {
            let url: BrokerUrl = written.parse().unwrap();
            assert_eq!((url.to_string().as_str(), url.endpoint.port), (shown, port));
            assert!(!format!("{url:?}").contains("hush"));
        }
        let url: BrokerUrl = "wss://broker/mqtt?token=hush".parse().unwrap();
        assert_eq!(url.websocket_address().unwrap(), "wss://broker/mqtt?token=hush");
    }

    #[test]
    fn the_environment_is_read_inside_a_list() {
        let error = Fleet::from_yaml("signs: {}\nmqtt: {url: ['${SIGNFLEET_TEST_UNSET}']}").unwrap_err();
        assert!(error.to_string().contains("SIGNFLEET_TEST_UNSET is not set"), "{error}");
    }

    #[test]
    fn the_credentials_of_a_proxy_are_decoded() {
        let proxy: Proxy = "http://shop:a%2Fb+c@proxy:3128".parse().unwrap();
        assert_eq!((proxy.endpoint.port, proxy.credentials.unwrap().expose()), (3128, "shop:a/b+c"));
    }

    #[test]
    fn a_wrong_setting_is_named_and_no_password_is_repeated() {
        for (settings, words) in [
            ("url: []", "1 to 16"),
            ("url: ['mqtt://a', 'http://b']", "not a broker's address"),
            ("url: 'mqtt://a/path'", "not a broker's address"),
            ("url: 'wss://user:hush@a'", "holds credentials"),
            ("url: ['mqtts://a', 'ws://b'], tls: {}", "without it"),
            ("url: 'wss://a', tls: {alpn: ['']}", "1 to 255 bytes"),
            ("url: 'mqtt://a', proxy: 'socks5://user:hush@b:1'", "not an HTTP proxy"),
            ("url: 'mqtt://a', proxy: 'http://user:hush/@b:1'", "%2F"),
            ("proxy: 'http://b:1'", "needs no proxy"),
            ("subscriptions: wild", "wildcard"),
        ] {
            let error = Fleet::from_yaml(&format!("signs: {{}}\nmqtt: {{{settings}}}")).unwrap_err().to_string();
            assert!(error.contains(words) && !error.contains("hush"), "{error}");
        }
    }
}
