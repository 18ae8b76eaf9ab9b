//! What the `http` and `mqtt` sections share.

use std::net::{Ipv4Addr, SocketAddr};
use std::str::FromStr;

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
