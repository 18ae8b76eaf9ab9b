//! Where a line is, and how it is set up.

use std::str::FromStr;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::content::Name;
use crate::input::text_type;
use crate::protocol::SerialSettings;

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Port {
    Serial(String),
    Tcp(Endpoint),
    Udp(Endpoint),
    Rfc2217(Endpoint),
    Virtual(Name),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Endpoint {
    /// An IPv6 address has no brackets here.
    pub host: String,
    pub port: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Rts {
    High,
    Low,
}

/// What the signs on a line must agree on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Wiring {
    pub port: Port,
    /// None for a device that is itself on the network.
    pub serial: Option<SerialSettings>,
    pub rs485_rts: Option<Rts>,
}

impl Wiring {
    pub fn byte_time(&self) -> std::time::Duration {
        self.serial.map(SerialSettings::byte_time).unwrap_or_default()
    }
}

impl Endpoint {
    pub fn of(url: &url::Url, default_port: Option<u16>) -> Option<Self> {
        let host = url.host_str()?.trim_matches(['[', ']']).to_lowercase();
        let bare = matches!(url.path(), "" | "/") && url.query().is_none() && url.fragment().is_none();
        Some(Self { host, port: url.port().or(default_port)? }).filter(|endpoint| bare && endpoint.port != 0)
    }
}

impl FromStr for Port {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const FORMS: &str = "use a device such as /dev/ttyUSB0, tcp://host:port, udp://host:port, rfc2217://host:port or virtual://name";
        const SNMP_PORT: u16 = 161;
        let text = text.trim();
        let endpoint = |default_port| {
            let url = url::Url::parse(text).ok().filter(|url| url.username().is_empty() && url.password().is_none());
            url.and_then(|url| Endpoint::of(&url, default_port))
                .ok_or("a network port is a host and a port number, as in tcp://converter:4001")
        };
        match text.split_once("://").map(|(scheme, rest)| (scheme.to_lowercase(), rest)) {
            Some((scheme, _)) if scheme == "tcp" => Ok(Self::Tcp(endpoint(None)?)),
            Some((scheme, _)) if scheme == "udp" => Ok(Self::Udp(endpoint(Some(SNMP_PORT))?)),
            Some((scheme, _)) if scheme == "rfc2217" => Ok(Self::Rfc2217(endpoint(None)?)),
            Some((scheme, name)) if scheme == "virtual" => {
                name.parse().map(Self::Virtual).map_err(|error| error.to_string())
            }
            Some((scheme, _)) => Err(format!("unknown kind of port `{scheme:.32}://`; {FORMS}")),
            None if text.contains('/') && !text.contains(char::is_control) => Ok(Self::Serial(text.to_owned())),
            None => Err(format!("`{text:.64}` is not a port; {FORMS}")),
        }
    }
}

text_type!(Port, {"type": "string"});

impl std::fmt::Display for Endpoint {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self { host, port } = self;
        if host.contains(':') { write!(formatter, "[{host}]:{port}") } else { write!(formatter, "{host}:{port}") }
    }
}

impl std::fmt::Display for Port {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Serial(path) => formatter.write_str(path),
            Self::Tcp(endpoint) => write!(formatter, "tcp://{endpoint}"),
            Self::Udp(endpoint) => write!(formatter, "udp://{endpoint}"),
            Self::Rfc2217(endpoint) => write!(formatter, "rfc2217://{endpoint}"),
            Self::Virtual(name) => write!(formatter, "virtual://{name}"),
        }
    }
}
