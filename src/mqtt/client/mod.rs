//! One connection to the broker, in MQTT 5 or 3.1.1, behind one interface.
//!
//! Each connection gets a new rumqttc client. What must outlive it, such as publishes not yet
//! acknowledged, is kept by the caller, since rumqttc drops those when a session is lost.

mod v311;
mod v5;

use std::time::Duration;

use bytes::Bytes;
use rumqttc::{NetworkOptions, Outgoing, TlsConfiguration, Transport};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use super::tls;
use crate::inventory::{Broker, Mqtt, MqttVersion};

/// A retained packet over the client's limit would end every connection, so the limit is far above
/// what the agent accepts. MQTT 5 advertises it, and the broker drops what is larger; 3.1.1 cannot.
const MAX_PACKET_V5: u32 = 16 * 1024 * 1024;
const MAX_PACKET_V311: usize = 268_435_455;
/// The most requests that a broker is told to have unacknowledged.
pub const MAX_UNACKNOWLEDGED: u16 = 256;
/// The most publishes that the agent has unacknowledged.
pub const MAX_IN_FLIGHT: usize = 64;
/// Room for everything that the caller may have outstanding, so that a request is never refused.
const QUEUE: usize = 128 * 1024;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
pub const SILENT: &str = "the broker has gone silent";

pub struct Identity {
    pub id: String,
    /// An agent has a last will and a lasting session; a visitor has neither.
    pub will_topic: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Publication {
    pub topic: String,
    pub payload: Bytes,
    pub retain: bool,
    pub correlation: Option<Bytes>,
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

#[derive(Clone, Debug)]
pub struct Subscription {
    pub filter: String,
    /// Over MQTT 5, keep the retain flag on live messages too.
    pub retain_as_published: bool,
}

#[derive(Debug)]
pub enum Event {
    Connected {
        session_present: bool,
        max_packet: Option<u32>,
    },
    Message(Incoming),
    /// The oldest publish without a packet id has been given this one.
    Numbered(u16),
    Acknowledged {
        packet_id: u16,
        refusal: Option<String>,
    },
    /// Whether each filter of the oldest subscription was granted.
    Subscribed(Vec<bool>),
    /// Something else has come from the broker.
    Alive,
    Disconnected,
}

#[derive(Debug)]
pub struct Failure {
    pub message: String,
    /// It is how a broker that lacks MQTT 5 might react to it.
    pub may_be_version: bool,
}

enum Handle {
    V5(rumqttc::v5::AsyncClient),
    V311(rumqttc::AsyncClient),
}

pub struct Client {
    handle: Handle,
    events: mpsc::Receiver<Result<Event, Failure>>,
    /// rumqttc's `poll` must not be cancelled, so it has a task of its own.
    task: JoinHandle<()>,
    pub session_present: bool,
    pub max_packet: Option<u32>,
}

impl Drop for Client {
    fn drop(&mut self) {
        self.task.abort();
    }
}

fn transport(config: &Mqtt) -> Result<Transport, String> {
    Ok(match &config.broker {
        Broker::External { tls: Some(tls), .. } => Transport::Tls(TlsConfiguration::Rustls(tls::client_config(tls)?)),
        _ => Transport::Tcp,
    })
}

fn network_options() -> NetworkOptions {
    let mut options = NetworkOptions::new();
    options.set_tcp_nodelay(true);
    options.set_connection_timeout(CONNECT_TIMEOUT.as_secs());
    options
}

/// Returns whether to go on. After an error rumqttc would connect again by itself, with no back-off.
async fn forward(polled: Result<Option<Event>, Failure>, events: &mpsc::Sender<Result<Event, Failure>>) -> bool {
    let Some(event) = polled.transpose() else { return true };
    let healthy = event.is_ok();
    events.send(event).await.is_ok() && healthy
}

fn translate_outgoing(outgoing: &Outgoing) -> Option<Event> {
    match outgoing {
        Outgoing::Publish(packet_id) => Some(Event::Numbered(*packet_id)),
        Outgoing::Disconnect => Some(Event::Disconnected),
        _ => None,
    }
}

/// A refusal in words, with its remedy.
fn refused(code: &dyn std::fmt::Debug) -> Failure {
    let code = format!("{code:?}");
    let remedy = if code.contains("Password") || code.contains("NotAuthorized") {
        "; check `mqtt.username` and the password"
    } else {
        ""
    };
    Failure {
        message: format!("the broker refused the connection ({code}){remedy}"),
        may_be_version: code.contains("Version"),
    }
}

impl Client {
    pub async fn connect(config: &Mqtt, identity: &Identity) -> Result<Self, String> {
        // A broker that is restarting also closes connections, so MQTT 5 gets a second chance.
        let attempts: &[MqttVersion] = match config.version {
            MqttVersion::Auto => &[MqttVersion::V5, MqttVersion::V5, MqttVersion::V311],
            ref fixed => std::slice::from_ref(fixed),
        };
        let mut message = String::new();
        for version in attempts {
            let (sender, events) = mpsc::channel(16);
            let start = if *version == MqttVersion::V311 { v311::start } else { v5::start };
            let (handle, task) = start(config, identity, transport(config)?, sender);
            let mut client = Self { handle, events, task, session_present: false, max_packet: None };
            match client.next().await {
                Ok(Event::Connected { session_present, max_packet }) => {
                    (client.session_present, client.max_packet) = (session_present, max_packet);
                    return Ok(client);
                }
                Ok(_) => return Err("the broker did not answer as MQTT requires".to_owned()),
                Err(failure) if failure.may_be_version => message = failure.message,
                Err(failure) => return Err(failure.message),
            }
        }
        Err(message)
    }

    pub fn is_v5(&self) -> bool {
        matches!(self.handle, Handle::V5(_))
    }

    pub fn version(&self) -> &'static str {
        if self.is_v5() { "5" } else { "3.1.1" }
    }

    /// Safe to cancel.
    pub async fn next(&mut self) -> Result<Event, Failure> {
        self.events
            .recv()
            .await
            .unwrap_or_else(|| Err(Failure { message: "the connection has ended".to_owned(), may_be_version: false }))
    }

    /// Each of these returns false if the connection has ended, which `next` then reports.
    pub fn publish(&self, publication: Publication) -> bool {
        match &self.handle {
            Handle::V5(client) => v5::publish(client, publication),
            Handle::V311(client) => v311::publish(client, publication),
        }
    }

    pub fn acknowledge(&self, packet_id: u16) -> bool {
        match &self.handle {
            Handle::V5(client) => v5::acknowledge(client, packet_id),
            Handle::V311(client) => v311::acknowledge(client, packet_id),
        }
    }

    pub fn subscribe(&self, subscriptions: &[Subscription]) -> bool {
        match &self.handle {
            Handle::V5(client) => v5::subscribe(client, subscriptions),
            Handle::V311(client) => v311::subscribe(client, subscriptions),
        }
    }

    pub fn unsubscribe(&self, filter: &str) -> bool {
        match &self.handle {
            Handle::V5(client) => client.try_unsubscribe(filter).is_ok(),
            Handle::V311(client) => client.try_unsubscribe(filter).is_ok(),
        }
    }

    /// Leaves without triggering the last will.
    pub async fn disconnect(mut self) {
        let asked = match &self.handle {
            Handle::V5(client) => client.try_disconnect().is_ok(),
            Handle::V311(client) => client.try_disconnect().is_ok(),
        };
        let sent = async { while asked && !matches!(self.next().await, Ok(Event::Disconnected) | Err(_)) {} };
        _ = tokio::time::timeout(Duration::from_secs(1), sent).await;
    }
}
