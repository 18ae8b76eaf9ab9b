//! A receiver that is reached by mail.

use std::net::IpAddr;

use lettre::message::Mailbox;
use url::Url;

use super::invalid;
use crate::input::{Invalid, Node};
use crate::inventory::broker_url::percent_decode;
use crate::inventory::{Endpoint, Secret};

const MOST_RECIPIENTS: usize = 50;

#[derive(Clone, Debug, PartialEq)]
pub struct Mail {
    pub server: MailServer,
    pub from: Mailbox,
    /// There is at least one.
    pub to: Vec<Mailbox>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct MailServer {
    pub endpoint: Endpoint,
    pub security: MailSecurity,
    /// A user and a password.
    pub login: Option<(String, Secret)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MailSecurity {
    /// From the first byte.
    Tls,
    StartTls,
    StartTlsIfOffered,
    Plain,
}

fn mailbox(key: &str, text: &str) -> Result<Mailbox, String> {
    let parsed = Some(text.trim()).filter(|text| !text.contains(char::is_control)).and_then(|text| text.parse().ok());
    parsed.ok_or_else(|| {
        format!("`{key}` has `{text:.80}`, which is not one mail address; write name@host or Name <name@host>")
    })
}

impl Mail {
    pub(super) fn resolve(
        url: &str,
        password: Option<Secret>,
        from: Option<&str>,
        to: &[String],
        node: &Node,
    ) -> Result<Self, Invalid> {
        let from = from.ok_or_else(|| invalid(node, "from", "mail needs `from`, the sender's address"))?;
        let from = mailbox("from", from).map_err(|cause| invalid(node, "from", cause))?;
        if !(1..=MOST_RECIPIENTS).contains(&to.len()) {
            return Err(invalid(node, "to", format!("mail needs `to`, with 1 to {MOST_RECIPIENTS} addresses")));
        }
        let to = to.iter().map(|address| mailbox("to", address)).collect::<Result<_, _>>();
        let to = to.map_err(|cause| invalid(node, "to", cause))?;
        let server = MailServer::resolve(url, password, &from).map_err(|cause| invalid(node, "smtp", cause))?;
        Ok(Self { server, from, to })
    }
}

impl MailServer {
    /// Without a user in the URL, a password is that of the sender.
    fn resolve(text: &str, password: Option<Secret>, from: &Mailbox) -> Result<Self, &'static str> {
        const FORM: &str = "`smtp` is not a mail server's address; write smtps://user@host or smtp://user@host:587";
        let mut url = Url::parse(text.trim()).map_err(|_| FORM)?;
        if url.password().is_some() {
            return Err("`smtp` holds a password; move it to `password`");
        }
        let asked = url.query().map(str::to_owned);
        url.set_query(None);
        let default_port = match url.scheme() {
            "smtps" => 465,
            "smtp" if password.is_some() => 587,
            "smtp" => 25,
            _ => return Err(FORM),
        };
        let endpoint = Endpoint::of(&url, Some(default_port)).ok_or(FORM)?;
        let is_local = endpoint.host == "localhost" || endpoint.host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
        let must_encrypt = password.is_some() && !is_local;
        let security = match (url.scheme(), asked.as_deref()) {
            ("smtps", None) => MailSecurity::Tls,
            ("smtp", Some("tls=required")) => MailSecurity::StartTls,
            ("smtp", None) if must_encrypt => MailSecurity::StartTls,
            ("smtp", None) => MailSecurity::StartTlsIfOffered,
            ("smtp", Some("tls=off")) if must_encrypt => {
                return Err("with `tls=off` the password would cross the network in the clear; remove one of them");
            }
            ("smtp", Some("tls=off")) => MailSecurity::Plain,
            _ => return Err("only smtp:// takes a query, which is `?tls=required` or `?tls=off`"),
        };
        let user = if url.username().is_empty() { from.email.to_string() } else { percent_decode(url.username()) };
        Ok(Self { endpoint, security, login: password.map(|password| (user, password)) })
    }
}
