//! The `http` section, and what it shares with the `mqtt` section.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use schemars::JsonSchema;
use serde::Deserialize;

use super::Secret;
use crate::content::Scalar;
use crate::input::{Invalid, Node, Reason, text_type};

#[derive(Clone, Copy)]
pub(super) struct Listen(pub SocketAddr);

impl FromStr for Listen {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let address = text
            .trim()
            .replace("localhost:", "127.0.0.1:")
            .parse()
            .ok()
            .filter(|address: &SocketAddr| address.port() != 0);
        address
            .map(Self)
            .ok_or_else(|| format!("`{text:.64}` is not an IP address and port; write it like 127.0.0.1:8080"))
    }
}

text_type!(Listen, {"type": "string", "description": "An IP address and port"});

/// Places an error at a key of a section.
pub(super) fn at_key(section: &'static str, node: Option<&Node>) -> impl Fn(&str, &str) -> Invalid {
    move |key, cause| Reason::InvalidValue.because(cause).within(section).at(node.and_then(|node| node.line_of(key)))
}

/// Loopback in place of "every address".
pub(super) fn reachable(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            std::net::Ipv6Addr::LOCALHOST.into()
        });
    }
    address
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Http")]
pub struct HttpSpec {
    /// By default true.
    enabled: Option<bool>,
    /// By default 127.0.0.1:8080. Beyond loopback it needs a token.
    listen: Option<Listen>,
    token: Option<Scalar>,
    token_file: Option<PathBuf>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Http {
    pub enabled: bool,
    pub listen: SocketAddr,
    pub token: Option<Secret>,
}

impl Http {
    pub(super) fn resolve(spec: HttpSpec, node: Option<&Node>, folder: &Path) -> Result<Self, Invalid> {
        let fail = at_key("http", node);
        let token = Secret::resolve("token", spec.token, spec.token_file, folder)
            .map_err(|cause| fail("token_file", &cause))?;
        let listen = spec.listen.map_or((Ipv4Addr::LOCALHOST, 8080).into(), |listen| listen.0);
        let enabled = spec.enabled.unwrap_or(true);
        if enabled && !listen.ip().is_loopback() && token.is_none() {
            return Err(fail("listen", "beyond loopback the console needs a `token` or `token_file`"));
        }
        Ok(Self { enabled, listen, token })
    }

    /// Where a client on this host reaches the server.
    pub fn address(&self) -> SocketAddr {
        reachable(self.listen)
    }
}
