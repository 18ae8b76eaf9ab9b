//! `notify`, `heartbeat` and `public_url`: who is told of problems. No error here repeats a URL, which may be a secret.

mod mail;
#[cfg(test)]
mod tests;
mod webhook;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;
use sha2::{Digest, Sha256};

pub use mail::{Mail, MailSecurity};
pub use webhook::{SecretUrl, Webhook, WebhookFormat};

use super::{Fleet, Mqtt, Secret, WebAccess};
use crate::content::{Name, Scalar};
use crate::input::{Interval, Invalid, Node, OneOrMany, Reason, Value, parse_duration, suggest, text_type};

/// The top-level keys. They are settings of the box or the hub, so no remote inventory has them.
pub const NOTIFY_KEYS: [&str; 3] = ["notify", "heartbeat", "public_url"];
/// In bytes. Every message has the link, and must stay short.
pub const LONGEST_PUBLIC_URL: usize = 256;
const MOST_RECEIVERS: usize = 100;
const SHORTEST_REPEAT: Duration = Duration::from_secs(1);
const WEBHOOK_KEYS: [&str; 4] = ["format", "secret", "secret_file", "proxy"];
const MAIL_KEYS: [&str; 4] = ["from", "to", "password", "password_file"];

/// A receiver has either `url` or `smtp`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Receiver")]
pub struct ReceiverSpec {
    /// Where to post: `https://` or `http://`.
    url: Option<String>,
    /// By default `json`.
    format: Option<WebhookFormat>,
    /// Signs each request as Standard Webhooks says: `whsec_` and base64.
    secret: Option<Scalar>,
    secret_file: Option<PathBuf>,
    /// An HTTP proxy, or `off`. By default `mqtt.proxy`, or else the environment's.
    proxy: Option<Scalar>,
    /// The mail server: `smtps://user@host` or `smtp://user@host`.
    smtp: Option<String>,
    password: Option<Scalar>,
    password_file: Option<PathBuf>,
    from: Option<String>,
    to: Option<OneOrMany<String>>,
    /// Authorities to trust as well as the system's and `mqtt.tls.ca_file`, in PEM.
    ca_file: Option<PathBuf>,
    /// How long a problem must last before it is told. By default 2m.
    after: Option<Delay>,
    /// How often to remind of the problems that go on. By default never.
    repeat: Option<Interval>,
    /// Only the problems of these groups' signs. By default those of every sign.
    groups: Option<OneOrMany<Name>>,
}

/// A duration that may be zero.
struct Delay(Duration);

impl FromStr for Delay {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        parse_duration(text).map(Self)
    }
}

text_type!(Delay, {"type": ["string", "number"], "description": "30s, 5m, 1h30m, or a number of seconds"});

#[derive(Debug, Default, PartialEq)]
pub struct NotifySettings {
    pub receivers: Vec<Receiver>,
    pub heartbeat: Option<Heartbeat>,
    /// Where people reach the console. It is ASCII.
    pub public_url: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Heartbeat {
    pub url: SecretUrl,
    pub access: WebAccess,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Receiver {
    /// What logs and pages call it, such as `receiver 2 (slack)`.
    pub label: String,
    /// What the store calls it: a digest of its address, so that the list can be put in another order.
    pub key: String,
    pub destination: Destination,
    pub access: WebAccess,
    pub rules: NotifyRules,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Destination {
    Webhook(Webhook),
    Mail(Mail),
}

/// What a receiver is told, and when.
#[derive(Clone, Debug, PartialEq)]
pub struct NotifyRules {
    pub after: Duration,
    pub repeat: Option<Duration>,
    /// None for every sign.
    pub groups: Option<Vec<Name>>,
}

impl NotifyRules {
    pub const DEFAULT_AFTER: Duration = Duration::from_secs(120);
}

fn invalid(node: &Node, key: &str, cause: impl Into<String>) -> Invalid {
    Reason::InvalidValue.because(cause).at(node.line_of(key))
}

impl NotifySettings {
    /// `root` is the whole file, whose shape has been checked. The paths in it start at `folder`.
    pub(super) fn resolve(root: &Node, mqtt: &Mqtt, folder: &Path) -> Result<Self, Invalid> {
        let access = WebAccess::of(mqtt);
        let nodes = match root.get("notify").map(|section| &section.value) {
            Some(Value::List(nodes)) => &nodes[..],
            _ => &[],
        };
        if nodes.len() > MOST_RECEIVERS {
            return Err(invalid(root, "notify", format!("`notify` has over {MOST_RECEIVERS} receivers")));
        }
        let mut receivers: Vec<Receiver> = Vec::new();
        for (node, number) in nodes.iter().zip(1..) {
            let receiver = Receiver::resolve(node, number, &access, folder);
            let mut receiver = receiver.map_err(|error| error.within(format!("notify: receiver {number}")))?;
            // One address may be listed twice, with other rules.
            while receivers.iter().any(|other| other.key == receiver.key) {
                receiver.key.push('+');
            }
            receivers.push(receiver);
        }
        let url = |key: &str| {
            let text = root.get(key).and_then(Node::text);
            text.map(|text| SecretUrl::parse(key, text).map_err(|cause| invalid(root, key, cause))).transpose()
        };
        let public_url = url("public_url")?.map(|url| page_address(&url)).transpose();
        Ok(Self {
            receivers,
            heartbeat: url("heartbeat")?.map(|url| Heartbeat { url, access }),
            public_url: public_url.map_err(|cause| invalid(root, "public_url", cause))?,
        })
    }

    /// Whether there is nobody to tell anything.
    pub fn is_empty(&self) -> bool {
        self.receivers.is_empty() && self.heartbeat.is_none()
    }
}

impl Fleet {
    /// A mistyped group would keep a receiver silent for ever. It is no error, since a rollout may bring the group.
    pub fn notify_warnings(&self) -> Vec<String> {
        let groups = self.signs.iter().flat_map(|sign| &sign.groups).map(|group| &**group);
        let known: BTreeSet<&str> = groups.chain(["all"]).collect();
        let mut warnings = Vec::new();
        for Receiver { label, rules, .. } in self.notify.receivers.iter().filter(|_| !self.signs.is_empty()) {
            for group in rules.groups.iter().flatten().filter(|group| !known.contains(&***group)) {
                warnings.push(format!("notify: {label}: no sign is in the group {}", suggest(group, known.clone())));
            }
        }
        warnings
    }
}

fn page_address(url: &SecretUrl) -> Result<String, String> {
    let mut url = url.expose().clone();
    url.set_fragment(None);
    if url.password().is_some() || !url.username().is_empty() {
        return Err("`public_url` goes into every message, so it cannot hold a user or a password".to_owned());
    }
    if url.as_str().len() > LONGEST_PUBLIC_URL {
        return Err(format!("`public_url` is over {LONGEST_PUBLIC_URL} bytes"));
    }
    Ok(url.into())
}

impl Receiver {
    fn resolve(node: &Node, number: usize, access: &WebAccess, folder: &Path) -> Result<Self, Invalid> {
        let spec: ReceiverSpec = node.read()?;
        let refuse_keys = |keys: [&str; 4], own: &str| match keys.iter().find(|key| node.get(key).is_some()) {
            Some(key) => Err(invalid(node, key, format!("`{key}` does not go with `{own}`; remove it"))),
            None => Ok(()),
        };
        let secret = |key: &str, inline, file| {
            Secret::resolve(key, inline, file, folder).map_err(|cause| invalid(node, key, cause))
        };
        let (destination, kind, address) = match (&spec.url, &spec.smtp) {
            (Some(url), None) => {
                refuse_keys(MAIL_KEYS, "url")?;
                let format = spec.format.unwrap_or(WebhookFormat::Json);
                let webhook = Webhook::resolve(url, format, secret("secret", spec.secret, spec.secret_file)?, node)?;
                (Destination::Webhook(webhook), format.label(), url.clone())
            }
            (None, Some(url)) => {
                refuse_keys(WEBHOOK_KEYS, "smtp")?;
                let to = spec.to.map(|OneOrMany(to)| to).unwrap_or_default();
                let password = secret("password", spec.password, spec.password_file)?;
                let mail = Mail::resolve(url, password, spec.from.as_deref(), &to, node)?;
                (Destination::Mail(mail), "mail", to.join(","))
            }
            _ => return Err(invalid(node, "smtp", "give either `url`, for a webhook, or `smtp`, for mail")),
        };
        let rules = NotifyRules {
            after: spec.after.map_or(NotifyRules::DEFAULT_AFTER, |Delay(after)| after),
            repeat: spec.repeat.and_then(|Interval(repeat)| repeat),
            groups: spec.groups.map(|OneOrMany(groups)| groups),
        };
        if rules.repeat.is_some_and(|repeat| repeat < SHORTEST_REPEAT) {
            return Err(invalid(node, "repeat", "`repeat` is out of range; use 1s or more"));
        }
        if rules.groups.as_ref().is_some_and(Vec::is_empty) {
            return Err(invalid(node, "groups", "`groups` is empty, so nothing would be told; name one, or remove it"));
        }
        let proxy = spec.proxy.as_ref().map(|Scalar(proxy)| proxy.as_str());
        let access = access.clone().with(proxy, spec.ca_file.as_deref(), folder);
        Ok(Self {
            label: format!("receiver {number} ({kind})"),
            key: hex::encode(&Sha256::digest(format!("{kind} {address}"))[..8]),
            destination,
            access: access.map_err(|cause| invalid(node, "proxy", cause))?,
            rules,
        })
    }
}
