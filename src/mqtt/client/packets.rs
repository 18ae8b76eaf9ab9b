//! What goes to the broker and comes from it, in terms that suit both versions of MQTT.

use std::time::Duration;

use bytes::{Bytes, BytesMut};

use crate::inventory::Mqtt;

/// One version of MQTT.
pub struct Codec {
    pub version: &'static str,
    pub encode: fn(Outgoing, &mut BytesMut) -> Result<(), String>,
    /// Takes the first packet from the buffer, if all of it is there.
    pub decode: fn(&mut BytesMut) -> Result<Option<Event>, Failure>,
}

/// The numbers are packet ids.
pub enum Outgoing<'a> {
    Connect(&'a Mqtt, &'a Identity),
    Publish(u16, &'a Publication),
    Acknowledge(u16),
    Subscribe(u16, &'a [Subscription]),
    Unsubscribe(u16, &'a str),
    Ping,
    Disconnect,
}

pub struct Identity {
    pub id: String,
    /// An agent has a last will and a persistent session; a command has neither.
    pub will_topic: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Publication {
    pub topic: String,
    pub payload: Bytes,
    pub retain: bool,
    pub correlation: Option<Bytes>,
    /// How many connections have ended with it unacknowledged.
    pub tries: u8,
}

impl Publication {
    pub fn new(topic: String, payload: Bytes) -> Self {
        Self { topic, payload, ..Self::default() }
    }

    /// Without its topic and headers.
    pub fn size(&self) -> usize {
        self.payload.len() + self.correlation.as_ref().map_or(0, Bytes::len)
    }
}

#[derive(Clone, Debug)]
pub struct Subscription {
    pub filter: String,
    /// Over MQTT 5, keep the retain flag on live messages too.
    pub retain_as_published: bool,
}

#[derive(Debug)]
pub enum Event {
    Connected(BrokerLimits),
    Message(Incoming),
    Acknowledged {
        packet_id: u16,
        refusal: Option<Refusal>,
    },
    /// Whether each filter of the oldest subscription was granted.
    Subscribed(Vec<bool>),
    Other,
}

#[derive(Debug)]
pub struct Refusal {
    pub reason: String,
    /// The packet does not say, so the client fills it in.
    pub topic: String,
}

/// What the broker says on accepting a connection.
#[derive(Debug, Default)]
pub struct BrokerLimits {
    pub session_present: bool,
    pub max_packet: Option<u32>,
    pub max_in_flight: Option<u16>,
    pub keep_alive: Option<Duration>,
}

#[derive(Debug, Default)]
pub struct Incoming {
    pub topic: String,
    pub payload: Bytes,
    pub retain: bool,
    pub duplicate: bool,
    /// None at QoS 0.
    pub packet_id: Option<u16>,
    pub response_topic: Option<String>,
    pub correlation: Option<Bytes>,
    pub expiry: Option<Duration>,
}

#[derive(Debug)]
pub struct Failure {
    pub message: String,
    /// It is how a broker that lacks MQTT 5 might react to it.
    pub may_be_version: bool,
}

impl From<String> for Failure {
    fn from(message: String) -> Self {
        Self { message, may_be_version: false }
    }
}

impl Failure {
    /// The connection was made, and then broke.
    pub fn broken(cause: impl std::fmt::Display) -> Self {
        Self { message: cause.to_string(), may_be_version: true }
    }

    pub fn unreadable(error: impl std::fmt::Display) -> Self {
        Self::broken(format_args!("the broker sent a packet that cannot be read ({error})"))
    }

    /// A refusal in words, with its remedy.
    pub fn refused(code: &dyn std::fmt::Debug) -> Self {
        let code = format!("{code:?}");
        let remedy = if code.contains("Password") || code.contains("NotAuthorized") {
            "; check `mqtt.username` and the password"
        } else {
            ""
        };
        Self {
            message: format!("the broker refused the connection ({code}){remedy}"),
            may_be_version: code.contains("Version"),
        }
    }
}

/// The user name and the password, which is empty if there is none.
pub fn login(config: &Mqtt) -> Option<(&str, &str)> {
    Some((config.username.as_deref()?, config.password.as_ref().map_or("", |password| password.expose())))
}
