//! The `mqtt` section: which broker to use, and how to reach it.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

use super::broker_url::{BrokerUrl, Proxy};
use super::services::{Listen, at_key, reachable};
use super::{Endpoint, Secret};
use crate::content::Scalar;
use crate::input::{Invalid, Node, OneOrMany, Reason, Span, choose, text_type};

/// The most URLs, and the most ALPN names.
const MAX_LIST: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MqttVersion {
    /// 5, falling back to 3.1.1.
    Auto,
    V5,
    V311,
}

impl FromStr for MqttVersion {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let names =
            [("auto", Self::Auto), ("5", Self::V5), ("5.0", Self::V5), ("3.1.1", Self::V311), ("4", Self::V311)];
        choose(text.trim_start_matches(['v', 'V']), &names)
    }
}

text_type!(MqttVersion, {"enum": ["auto", 5, "5", "3.1.1"]});

/// Which filters the agent subscribes to for its requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SubscriptionMode {
    /// Per sign, falling back to wildcards if the broker does not allow so many.
    Auto,
    PerSign,
    Wildcard,
}

impl FromStr for SubscriptionMode {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        choose(text, &[("auto", Self::Auto), ("per_sign", Self::PerSign), ("wildcard", Self::Wildcard)])
    }
}

text_type!(SubscriptionMode, {"enum": ["auto", "per_sign", "wildcard"]});

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Tls")]
struct TlsSpec {
    /// The authorities to trust, in PEM. By default the system's.
    ca_file: Option<PathBuf>,
    /// A client certificate, in PEM.
    cert_file: Option<PathBuf>,
    key_file: Option<PathBuf>,
    /// The protocol names to offer, for a broker that shares port 443 with other services.
    alpn: Option<OneOrMany<String>>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tls {
    pub ca_file: Option<PathBuf>,
    pub cert_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
    pub alpn: Vec<String>,
}

impl Tls {
    fn resolve(spec: TlsSpec, folder: &Path) -> Result<Self, &'static str> {
        if spec.cert_file.is_some() != spec.key_file.is_some() {
            return Err("a client certificate needs both `cert_file` and `key_file`");
        }
        let alpn = spec.alpn.map_or_else(Vec::new, |OneOrMany(names)| names);
        if alpn.len() > MAX_LIST || alpn.iter().any(|name| !(1..=255).contains(&name.len())) {
            return Err("`alpn` takes up to 16 names, each of 1 to 255 bytes");
        }
        let locate = |file: Option<PathBuf>| file.map(|file| folder.join(file));
        Ok(Self {
            ca_file: locate(spec.ca_file),
            cert_file: locate(spec.cert_file),
            key_file: locate(spec.key_file),
            alpn,
        })
    }
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Mqtt")]
pub struct MqttSpec {
    /// `mqtt://`, `mqtts://`, `ws://` or `wss://`, or a list that is tried in turn. Without it, the agent runs a broker
    /// of its own.
    url: Option<OneOrMany<String>>,
    /// An HTTP proxy to connect through: `http://host:port` or `http://user:password@host:port`.
    proxy: Option<String>,
    /// Where the embedded broker listens. By default 127.0.0.1:1883.
    listen: Option<Listen>,
    username: Option<Scalar>,
    password: Option<Scalar>,
    password_file: Option<PathBuf>,
    /// By default `signfleet`.
    base_topic: Option<String>,
    /// By default `signfleet-` and the agent's name.
    client_id: Option<String>,
    version: Option<MqttVersion>,
    /// How long the broker keeps requests for an agent that is away. By default 24h.
    session_expiry: Option<Span>,
    /// By default 10s. A silent broker is noticed within about twice this.
    keep_alive: Option<Span>,
    tls: Option<TlsSpec>,
    /// By default `auto`: filters for each sign, or a few wildcards if the broker does not allow so many.
    subscriptions: Option<SubscriptionMode>,
    /// A bridge feeds the broker, so a repeat of a topic's last retained payload is a replay. By default false.
    bridged: Option<bool>,
    /// The broker delivers messages in the order in which it got them. By default true, except for Azure Event Grid.
    ordered: Option<bool>,
    /// For metered links: the least time between two states of a sign that no request or fault has changed.
    state_interval: Option<Span>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Broker {
    Embedded(SocketAddr),
    /// There is at least one.
    External(Vec<BrokerUrl>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mqtt {
    pub broker: Broker,
    /// For the URLs that use TLS.
    pub tls: Tls,
    pub proxy: Option<Proxy>,
    pub username: Option<String>,
    pub password: Option<Secret>,
    pub base_topic: String,
    pub client_id: Option<String>,
    pub version: MqttVersion,
    pub session_expiry: Duration,
    pub keep_alive: Duration,
    pub subscriptions: SubscriptionMode,
    pub bridged: bool,
    pub ordered: bool,
    pub state_interval: Option<Duration>,
}

impl Mqtt {
    pub(super) fn resolve(spec: MqttSpec, node: Option<&Node>, folder: &Path) -> Result<Self, Invalid> {
        let fail = at_key("mqtt", node);
        let password = Secret::resolve("password", spec.password, spec.password_file, folder);
        let password = password.map_err(|cause| fail("password_file", &cause))?;
        if password.is_some() && spec.username.is_none() {
            return Err(fail("password", "a password needs a `username`"));
        }
        let broker = match (spec.url, spec.listen) {
            (Some(_), Some(_)) => {
                return Err(fail("listen", "`listen` is for the embedded broker; remove it or `url`"));
            }
            (Some(OneOrMany(urls)), None) => external(&urls, spec.tls.is_some()).map_err(|cause| fail("url", cause))?,
            (None, _) if spec.proxy.is_some() => {
                return Err(fail("proxy", "the embedded broker needs no proxy; give a `url`, or remove `proxy`"));
            }
            (None, _) if spec.tls.is_some() => {
                return Err(fail("tls", "the embedded broker has no TLS; give an mqtts:// `url`"));
            }
            (None, Some(Listen(address))) if !address.ip().is_loopback() && password.is_none() => {
                return Err(fail(
                    "listen",
                    "beyond loopback the embedded broker needs credentials; set `username` and `password`",
                ));
            }
            (None, listen) => Broker::Embedded(listen.map_or((Ipv4Addr::LOCALHOST, 1883).into(), |listen| listen.0)),
        };
        let base_topic =
            spec.base_topic.map_or_else(|| "signfleet".to_owned(), |topic| topic.trim_end_matches('/').to_owned());
        check_topic(&base_topic).map_err(|error| fail("base_topic", &error.message))?;
        if spec
            .client_id
            .as_ref()
            .is_some_and(|id| id.is_empty() || id.starts_with(' ') || id.contains(char::is_control))
        {
            return Err(fail("client_id", "`client_id` must be printable, and not empty"));
        }
        let keep_alive = spec.keep_alive.map_or(Duration::from_secs(10), |span| span.0);
        if !(5..=3600).contains(&keep_alive.as_secs()) {
            return Err(fail("keep_alive", "`keep_alive` is out of range; use 5s to 1h"));
        }
        let tls = spec.tls.map(|tls| Tls::resolve(tls, folder)).transpose().map_err(|cause| fail("tls", cause))?;
        let proxy = spec.proxy.map(|url| url.parse()).transpose().map_err(|cause| fail("proxy", cause))?;
        Ok(Self {
            ordered: spec.ordered.unwrap_or_else(|| !is_event_grid(&broker)),
            broker,
            tls: tls.unwrap_or_default(),
            proxy,
            username: spec.username.map(|Scalar(name)| name),
            password,
            base_topic,
            client_id: spec.client_id,
            version: spec.version.unwrap_or(MqttVersion::Auto),
            session_expiry: spec.session_expiry.map_or(crate::time::DAY, |span| span.0),
            keep_alive,
            subscriptions: spec.subscriptions.unwrap_or(SubscriptionMode::Auto),
            bridged: spec.bridged.unwrap_or(false),
            state_interval: spec.state_interval.map(|span| span.0),
        })
    }

    /// Where a client on this host reaches the broker. There is at least one.
    pub fn urls(&self) -> Vec<BrokerUrl> {
        match &self.broker {
            Broker::External(urls) => urls.clone(),
            Broker::Embedded(address) => {
                let endpoint = Endpoint { host: reachable(*address).ip().to_string(), port: address.port() };
                vec![BrokerUrl { endpoint, tls: false, websocket_path: None }]
            }
        }
    }

    /// The host and port of the first URL.
    pub fn endpoint(&self) -> Endpoint {
        self.urls().swap_remove(0).endpoint
    }
}

/// Azure Event Grid does not promise order, and nothing in MQTT lets it say so.
fn is_event_grid(broker: &Broker) -> bool {
    let is_its_host = |url: &BrokerUrl| url.endpoint.host.to_ascii_lowercase().ends_with(".eventgrid.azure.net");
    matches!(broker, Broker::External(urls) if urls.iter().any(is_its_host))
}

fn external(urls: &[String], has_tls_section: bool) -> Result<Broker, &'static str> {
    if !(1..=MAX_LIST).contains(&urls.len()) {
        return Err("a list in `url` takes 1 to 16 addresses");
    }
    let urls = urls.iter().map(|url| url.parse()).collect::<Result<Vec<BrokerUrl>, _>>()?;
    if has_tls_section && urls.iter().any(|url| !url.tls) {
        return Err("`tls` is set, but `url` would connect without it; use mqtts:// or wss://");
    }
    Ok(Broker::External(urls))
}

impl std::fmt::Display for Broker {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Embedded(address) => write!(formatter, "mqtt://{address}"),
            Self::External(urls) => {
                formatter.write_str(&urls.iter().map(BrokerUrl::to_string).collect::<Vec<_>>().join(", "))
            }
        }
    }
}

/// Whether a broker would take it as a topic to publish on. Brokers disconnect a client for less.
pub fn is_valid_topic(topic: &str) -> bool {
    let forbidden = |c: char| {
        let noncharacter = ('\u{FDD0}'..='\u{FDEF}').contains(&c) || u32::from(c) & 0xFFFE == 0xFFFE;
        c.is_control() || noncharacter || c == '+' || c == '#'
    };
    (1..=1024).contains(&topic.len()) && !topic.contains(forbidden) && topic.matches('/').count() < 100
}

pub(super) fn check_topic(topic: &str) -> Result<(), Invalid> {
    if is_valid_topic(topic) {
        return Ok(());
    }
    Err(Reason::InvalidValue
        .because(format!("`{topic:.80}` is not a topic; it cannot be empty, or hold `+`, `#` or control characters")))
}

#[cfg(test)]
mod tests {
    use crate::inventory::Fleet;

    #[test]
    fn a_broker_keeps_order_unless_it_is_event_grid_or_the_file_says_otherwise() {
        for (settings, ordered) in [
            ("url: 'mqtts://broker.example'", true),
            ("url: 'mqtts://broker.example', ordered: false", false),
            ("url: 'mqtts://shops.westeurope-1.ts.eventgrid.azure.net'", false),
        ] {
            assert_eq!(Fleet::from_yaml(&format!("mqtt: {{{settings}}}\nsigns: {{}}")).unwrap().mqtt.ordered, ordered);
        }
    }
}
