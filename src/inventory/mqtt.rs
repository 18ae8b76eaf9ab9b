//! The `mqtt` section: which broker to use, and how to reach it.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

use super::services::{Listen, at_key, reachable};
use super::{Endpoint, Secret};
use crate::content::Scalar;
use crate::input::{Invalid, Node, Reason, Span, choose, text_type};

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

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Tls {
    /// The authorities to trust, in PEM. By default the system's.
    pub ca_file: Option<PathBuf>,
    /// A client certificate, in PEM.
    pub cert_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Mqtt")]
pub struct MqttSpec {
    /// `mqtt://host:1883` or `mqtts://host:8883`. Without it, the agent runs a broker of its own.
    url: Option<String>,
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
    tls: Option<Tls>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Broker {
    Embedded(SocketAddr),
    External { endpoint: Endpoint, tls: Option<Tls> },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mqtt {
    pub broker: Broker,
    pub username: Option<String>,
    pub password: Option<Secret>,
    pub base_topic: String,
    pub client_id: Option<String>,
    pub version: MqttVersion,
    pub session_expiry: Duration,
    pub keep_alive: Duration,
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
            (Some(url), None) => external(&url, spec.tls, folder).map_err(|cause| fail("url", cause))?,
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
        Ok(Self {
            broker,
            username: spec.username.map(|Scalar(name)| name),
            password,
            base_topic,
            client_id: spec.client_id,
            version: spec.version.unwrap_or(MqttVersion::Auto),
            session_expiry: spec.session_expiry.map_or(crate::time::DAY, |span| span.0),
            keep_alive,
        })
    }

    /// Where a client on this host reaches the broker.
    pub fn endpoint(&self) -> Endpoint {
        match &self.broker {
            Broker::External { endpoint, .. } => endpoint.clone(),
            Broker::Embedded(address) => Endpoint { host: reachable(*address).ip().to_string(), port: address.port() },
        }
    }
}

/// No error repeats the URL, which may hold a password.
fn external(url: &str, tls: Option<Tls>, folder: &Path) -> Result<Broker, &'static str> {
    const FORM: &str = "`url` is not a broker's address; write mqtt://host:1883 or mqtts://host:8883";
    if url.contains('@') {
        return Err("`url` holds credentials; move them to `username` and `password`");
    }
    let url = url::Url::parse(url.trim()).map_err(|_| FORM)?;
    let (port, tls) = match (url.scheme(), tls) {
        ("mqtt" | "tcp", None) => (1883, None),
        ("mqtt" | "tcp", Some(_)) => return Err("`tls` is set, but `url` would connect without it; use mqtts://"),
        ("mqtts" | "ssl", tls) => (8883, Some(tls.unwrap_or_default())),
        _ => return Err(FORM),
    };
    if tls.as_ref().is_some_and(|tls| tls.cert_file.is_some() != tls.key_file.is_some()) {
        return Err("a client certificate needs both `cert_file` and `key_file`");
    }
    let locate = |file: Option<PathBuf>| file.map(|file| folder.join(file));
    let tls = tls.map(|tls| Tls {
        ca_file: locate(tls.ca_file),
        cert_file: locate(tls.cert_file),
        key_file: locate(tls.key_file),
    });
    Ok(Broker::External { endpoint: Endpoint::of(&url, Some(port)).ok_or(FORM)?, tls })
}

impl std::fmt::Display for Broker {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Embedded(address) => write!(formatter, "mqtt://{address}"),
            Self::External { endpoint, tls: None } => write!(formatter, "mqtt://{endpoint}"),
            Self::External { endpoint, tls: Some(_) } => write!(formatter, "mqtts://{endpoint}"),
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
