//! What goes to the broker and comes from it, in types that suit both versions of MQTT.

use std::fmt::{Debug, Display};
use std::time::{Duration, Instant};

use bytes::{Bytes, BytesMut};

use crate::inventory::Mqtt;

/// One version of MQTT.
pub struct Codec {
    pub version: &'static str,
    pub encode: fn(Outgoing, &mut BytesMut) -> Result<(), String>,
    /// Takes the first packet from the buffer, if all of it is there.
    pub decode: fn(&mut BytesMut) -> Result<Option<Received>, Failure>,
}

/// A packet for the broker. The numbers are packet ids.
pub enum Outgoing<'a> {
    Connect(&'a Mqtt, &'a Identity),
    /// Without a packet id it goes at QoS 0.
    Publish {
        packet_id: Option<u16>,
        retain: bool,
        publication: &'a Publication,
    },
    PubAck(u16),
    Subscribe(u16, &'a [Subscription]),
    Unsubscribe(u16, &'a [String]),
    Ping,
    Disconnect,
}

/// A packet from the broker. The numbers are packet ids.
#[derive(Debug)]
pub enum Received {
    ConnAck {
        session_present: bool,
        limits: BrokerLimits,
    },
    Publish(Incoming),
    PubAck(u16, Option<Refusal>),
    /// For each filter, why it was refused, or none if it was granted.
    SubAck(u16, Vec<Option<Refusal>>),
    UnsubAck(u16),
    PingResponse,
    Other,
}

/// Who is connecting.
#[derive(Clone)]
pub struct Identity {
    pub client_id: String,
    /// The broker keeps the subscriptions, and queues messages, while the client is away.
    pub persistent: bool,
    /// The most messages that an MQTT 5 broker may send before it has a PUBACK.
    pub receive_maximum: u16,
    pub will: Option<Will>,
}

/// The broker publishes `offline` on this topic when the connection is lost.
#[derive(Clone)]
pub struct Will {
    pub topic: String,
    pub at_least_once: bool,
    pub retain: bool,
}

/// A message to publish, at QoS 1 if the broker has it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Publication {
    pub topic: String,
    pub payload: Bytes,
    pub retain: bool,
    /// Asks for QoS 0, so that the broker does not queue it for an absent subscriber.
    pub at_most_once: bool,
    /// This and the next two are left out over MQTT 3.1.1.
    pub response_topic: Option<String>,
    pub correlation: Option<Bytes>,
    pub expiry: Option<Duration>,
    /// A [`ServiceClient`](crate::mqtt::ServiceClient) that has not been able to send it by then drops it.
    pub send_by: Option<Instant>,
    /// How many connections have ended with it unacknowledged.
    pub tries: u8,
    pub role: Role,
}

/// What a publication has to do with the response topic of a request. The connection only carries it along.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Role {
    #[default]
    Plain,
    /// An ack, of which a copy goes to this response topic once the broker has the original.
    AckWithCopy {
        topic: String,
        correlation: Option<Bytes>,
    },
    CopyOfAck,
}

impl Publication {
    pub fn new(topic: String, payload: Bytes) -> Self {
        Self { topic, payload, ..Self::default() }
    }

    pub fn retained(self) -> Self {
        Self { retain: true, ..self }
    }

    /// At least the length of its packet.
    pub fn size(&self) -> usize {
        const HEADERS: usize = 32;
        let copy = match &self.role {
            Role::AckWithCopy { topic, correlation } => topic.len() + correlation.as_ref().map_or(0, Bytes::len),
            Role::Plain | Role::CopyOfAck => 0,
        };
        let properties =
            self.correlation.as_ref().map_or(0, Bytes::len) + self.response_topic.as_ref().map_or(0, String::len);
        HEADERS + self.topic.len() + self.payload.len() + properties + copy
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Subscription {
    pub filter: String,
    /// Over MQTT 5, keep the retain flag on live messages too.
    pub retain_as_published: bool,
    /// QoS 1. At QoS 0 the broker neither waits for PUBACKs nor queues for an absent client.
    pub at_least_once: bool,
}

impl From<String> for Subscription {
    fn from(filter: String) -> Self {
        Self { filter, retain_as_published: false, at_least_once: true }
    }
}

/// The broker's answer to a publication or a filter that it does not take.
#[derive(Clone, Debug, PartialEq)]
pub struct Refusal {
    pub kind: RefusalKind,
    /// The reason code's name, and the broker's reason string if it gave one.
    pub reason: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RefusalKind {
    QuotaExceeded,
    /// The broker gives no cause. MQTT 3.1.1 cannot.
    Unspecified,
    /// The access rules forbid the publication.
    NotAuthorized,
    /// Any other stated cause.
    Denied,
}

/// What the broker says of itself on accepting a connection. One that speaks MQTT 3.1.1 says nothing.
#[derive(Clone, Debug, Default)]
pub struct BrokerLimits {
    pub max_packet: Option<usize>,
    pub max_in_flight: Option<u16>,
    pub keep_alive: Option<Duration>,
    pub session_expiry: Option<Duration>,
    pub only_qos_0: bool,
    pub no_retain: bool,
    pub no_wildcards: bool,
}

/// A message from the broker.
#[derive(Clone, Debug, Default)]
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

/// Why a connection could not be made, or has ended.
#[derive(Debug)]
pub struct Failure {
    pub message: String,
    pub kind: FailureKind,
}

/// What could be done differently on the next try.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FailureKind {
    /// The connection broke, or the broker refused the version. A broker without MQTT 5 does either.
    MayBeVersion,
    /// The broker did not answer CONNECT. Some brokers without MQTT 5 do that too.
    NoConnAck,
    QosUnsupported,
    RetainUnsupported,
    TooFast,
    Other,
}

impl From<String> for Failure {
    fn from(message: String) -> Self {
        Self { message, kind: FailureKind::Other }
    }
}

impl Failure {
    /// The connection was made, and then broke.
    pub fn broken(cause: impl Display) -> Self {
        Self { message: cause.to_string(), kind: FailureKind::MayBeVersion }
    }

    pub fn unreadable(error: impl Display) -> Self {
        Self::broken(format_args!("the broker sent a packet that cannot be read ({error})"))
    }

    /// The broker has answered CONNECT with this code.
    pub fn refused(code: &dyn Debug, reason_string: Option<String>, kind: FailureKind) -> Self {
        let name = format!("{code:?}");
        let remedy = if name.contains("NotAuthorized") {
            // An agent's last will is retained, which needs a right of its own on AWS IoT.
            "; check `mqtt.username` and the password, and that an agent's account may publish retained messages"
        } else if name.contains("Password") {
            "; check `mqtt.username` and the password"
        } else {
            ""
        };
        Self { message: format!("the broker refused the connection ({}){remedy}", describe(code, reason_string)), kind }
    }
}

/// A reason code for the log, with the broker's own words if there are any.
pub fn describe(code: &dyn Debug, reason_string: Option<String>) -> String {
    match reason_string {
        Some(words) => format!("{code:?}: {:.200}", words.replace(char::is_control, " ")),
        None => format!("{code:?}"),
    }
}

/// The user name and the password, which is empty if there is none.
pub fn login(config: &Mqtt) -> Option<(&str, &str)> {
    Some((config.username.as_deref()?, config.password.as_ref().map_or("", |password| password.expose())))
}
