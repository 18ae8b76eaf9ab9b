//! A request, parsed once however many signs it is for.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::content::{Context, Message, Name, Payload, RequestId};
use crate::contract::{ReplyTo, RequestKind, Revision, Terms};
use crate::input::{Invalid, Node, Reason, Value, word};

#[derive(Debug)]
pub struct Request {
    pub id: RequestId,
    pub kind: RequestKind,
    /// Of the message, the alert or the command, as far as it could be read.
    pub name: Option<String>,
    pub body: Result<Body, Invalid>,
    pub group: Option<Name>,
    /// The user of a console who sent it.
    pub author: Option<Name>,
    /// Set if the hub sent it.
    pub revision: Option<Revision>,
    pub terms: Option<Arc<Terms>>,
    pub origin: Origin,
    pub received: Instant,
    /// How much of its lifetime had passed when it was received.
    pub age: Duration,
    /// What is left of an MQTT 5 message expiry.
    pub expiry: Option<Duration>,
    pub reply_to: ReplyTo,
    pub retention: Option<Retention>,
}

#[derive(Debug)]
pub enum Body {
    Show { name: Name, message: Arc<Message>, payload: Arc<str> },
    Remove(Name),
    Command { name: String, arguments: Node },
}

/// How a request has come, which decides whether one of the hub's can be believed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Live,
    /// The broker kept it while the box was away.
    Queued,
    /// The hub made it from a state in which the sign had the revision `held` under its name.
    Correction {
        held: Option<Revision>,
    },
}

/// What is known of a payload that the broker may be retaining.
#[derive(Debug)]
pub struct Retention {
    /// Below the base topic.
    pub topic: String,
    /// None for an empty payload.
    pub hash: Option<u64>,
    pub arrival: Arrival,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arrival {
    /// Just published, and retained.
    Retained,
    /// Just published, over MQTT 3.1.1, which does not say whether it was retained.
    Unmarked,
    /// Sent by the broker because the agent subscribed.
    Replay,
    /// A replay that the agent asked for only to learn what is retained. It is never carried out.
    Lookup,
}

impl Request {
    /// `name` is the topic's last level, where it has one.
    pub fn parse(kind: RequestKind, name: Option<&str>, payload: &[u8], context: &Context, received: Instant) -> Self {
        let (id, read) = Payload::read(payload);
        let (name, body) = if kind == RequestKind::Command {
            let command = read.and_then(command);
            let name = command.as_ref().ok().map(|(name, _)| name.as_str());
            (name.map(|name| format!("{name:.64}")), command.map(|(name, arguments)| Body::Command { name, arguments }))
        } else {
            let name = name.unwrap_or(kind.default_name());
            let body = name.parse().and_then(|name| {
                Ok(match read?.into_message(context)? {
                    Some(message) => {
                        Body::Show { name, message: message.into(), payload: String::from_utf8_lossy(payload).into() }
                    }
                    None => Body::Remove(name),
                })
            });
            (Some(format!("{name:.80}")), body)
        };
        Self {
            id,
            kind,
            name,
            body,
            group: None,
            author: None,
            revision: None,
            terms: None,
            origin: Origin::Live,
            received,
            age: Duration::ZERO,
            expiry: None,
            reply_to: ReplyTo::Nobody,
            retention: None,
        }
    }
}

fn command(payload: Payload) -> Result<(String, Node), Invalid> {
    let missing =
        || Reason::MissingField.because(r#"no command is named; send {"command": "refresh"}, or the bare word"#);
    match payload {
        Payload::Empty => Err(missing()),
        Payload::Text(name) => Ok((word(&name), Value::Map(Default::default()).into())),
        Payload::Object(mut arguments) => {
            arguments.take("id");
            let name = arguments.take("command").ok_or_else(missing)?.read::<String>()?;
            Ok((word(&name), arguments))
        }
    }
}
