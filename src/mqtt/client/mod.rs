//! One connection to the broker, in MQTT 5 or 3.1.1, behind one interface.
//!
//! rumqttc encodes and decodes the packets, but its event loop is not used: that needs a task of its
//! own and makes a system call for each packet, which together cost a tenth of an update's CPU.

mod packets;
mod socket;
#[cfg(test)]
mod tests;
mod v311;
mod v5;

use std::collections::VecDeque;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::time::{Instant, Sleep, timeout};

pub use packets::{Event, Failure, Identity, Incoming, Publication, Refusal, Subscription};

use crate::inventory::{Mqtt, MqttVersion};
use packets::{Codec, Outgoing};
use socket::Socket;

/// The most publishes that are unacknowledged, unless the broker allows fewer.
const MAX_IN_FLIGHT: u16 = 64;
/// Publishes are numbered below this and subscriptions from it, so the two never collide.
const FIRST_SUBSCRIPTION_ID: u16 = 0x8000;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// Packets are only queued until `next` or `during` is awaited, so that they leave in one write.
pub struct Client {
    socket: Socket,
    codec: &'static Codec,
    keep_alive: Duration,
    next_ping: Pin<Box<Sleep>>,
    /// The publishes that the broker has not acknowledged, in order, with their packet ids.
    in_flight: VecDeque<(u16, Publication)>,
    max_in_flight: u16,
    publishes: u16,
    subscriptions: u16,
    pub session_present: bool,
    pub max_packet: Option<u32>,
}

impl Client {
    pub async fn connect(config: &Mqtt, identity: &Identity) -> Result<Self, String> {
        // A broker that is restarting also closes connections, so MQTT 5 gets a second chance.
        let attempts: &[&Codec] = match config.version {
            MqttVersion::Auto => &[&v5::CODEC, &v5::CODEC, &v311::CODEC],
            MqttVersion::V5 => &[&v5::CODEC],
            MqttVersion::V311 => &[&v311::CODEC],
        };
        let mut message = String::new();
        for codec in attempts {
            let attempt = async { Self::handshake(Socket::open(config).await?, codec, config, identity).await };
            match timeout(CONNECT_TIMEOUT, attempt).await {
                Ok(Ok(client)) => return Ok(client),
                Ok(Err(failure)) if failure.may_be_version => message = failure.message,
                Ok(Err(failure)) => return Err(failure.message),
                Err(_) => return Err(format!("no answer within {} s", CONNECT_TIMEOUT.as_secs())),
            }
        }
        Err(message)
    }

    async fn handshake(
        socket: Socket,
        codec: &'static Codec,
        config: &Mqtt,
        identity: &Identity,
    ) -> Result<Self, Failure> {
        let mut client = Self {
            socket,
            codec,
            keep_alive: config.keep_alive,
            next_ping: Box::pin(tokio::time::sleep(config.keep_alive)),
            in_flight: VecDeque::new(),
            max_in_flight: MAX_IN_FLIGHT,
            publishes: 0,
            subscriptions: 0,
            session_present: false,
            max_packet: None,
        };
        client.queue(Outgoing::Connect(config, identity));
        let Event::Connected(limits) = client.next().await? else {
            return Err("the broker did not answer as MQTT requires".to_owned().into());
        };
        (client.session_present, client.max_packet) = (limits.session_present, limits.max_packet);
        client.max_in_flight = limits.max_in_flight.unwrap_or(MAX_IN_FLIGHT).clamp(1, MAX_IN_FLIGHT);
        client.keep_alive = limits.keep_alive.filter(|period| !period.is_zero()).unwrap_or(config.keep_alive);
        client.next_ping.as_mut().reset(Instant::now() + client.keep_alive);
        Ok(client)
    }

    pub fn is_v5(&self) -> bool {
        self.version() == v5::CODEC.version
    }

    pub fn version(&self) -> &'static str {
        self.codec.version
    }

    /// Safe to cancel. After an error the client is of no more use.
    pub async fn next(&mut self) -> Result<Event, Failure> {
        poll_fn(|context| self.poll_next(context)).await
    }

    /// An event that has been read from the socket already.
    pub fn next_buffered(&mut self) -> Result<Option<Event>, Failure> {
        let mut event = (self.codec.decode)(&mut self.socket.unread)?;
        if let Some(Event::Acknowledged { packet_id, refusal }) = &mut event {
            let index = self.in_flight.iter().position(|(id, _)| id == packet_id);
            let sent = index.and_then(|index| self.in_flight.remove(index));
            *refusal = refusal.take().zip(sent).map(|(refusal, (_, sent))| Refusal { topic: sent.topic, ..refusal });
        }
        Ok(event)
    }

    fn poll_next(&mut self, context: &mut Context) -> Poll<Result<Event, Failure>> {
        loop {
            if let Some(event) = self.next_buffered()? {
                return Poll::Ready(Ok(event));
            }
            let overdue = self.next_ping.as_mut().poll(context).is_ready();
            let written = self.socket.poll_write(context);
            if overdue && self.socket.heard {
                self.ping();
                continue;
            }
            // A broker may say why it is closing, so what has come counts before a failed write or a silence.
            if self.socket.poll_read(context)?.is_pending() {
                _ = written?;
                // Once a task has had its share of the thread, tokio makes a read wait though bytes are there.
                let silent = overdue && tokio::task::coop::has_budget_remaining();
                return if silent {
                    Poll::Ready(Err("the broker has gone silent".to_owned().into()))
                } else {
                    Poll::Pending
                };
            }
        }
    }

    /// Keeps the connection alive while the caller waits for something else. Nothing is read meanwhile.
    pub async fn during<T>(&mut self, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        poll_fn(|context| {
            let outcome = work.as_mut().poll(context);
            if outcome.is_pending() {
                while self.next_ping.as_mut().poll(context).is_ready() {
                    self.ping();
                }
                // An error comes again from `next`.
                _ = self.socket.poll_write(context);
            }
            outcome
        })
        .await
    }

    fn ping(&mut self) {
        self.socket.heard = false;
        self.next_ping.as_mut().reset(Instant::now() + self.keep_alive);
        self.queue(Outgoing::Ping);
    }

    fn queue(&mut self, packet: Outgoing) {
        let before = self.socket.unsent.len();
        if let Err(error) = (self.codec.encode)(packet, &mut self.socket.unsent) {
            self.socket.unsent.truncate(before);
            tracing::error!("a packet for the broker is dropped: {error}");
        }
    }

    pub fn may_publish(&self) -> bool {
        self.in_flight.len() < self.max_in_flight.into()
    }

    /// Only while `may_publish`.
    pub fn publish(&mut self, publication: Publication) {
        loop {
            self.publishes = self.publishes % (FIRST_SUBSCRIPTION_ID - 1) + 1;
            if self.in_flight.iter().all(|(id, _)| *id != self.publishes) {
                break;
            }
        }
        self.queue(Outgoing::Publish(self.publishes, &publication));
        self.in_flight.push_back((self.publishes, publication));
    }

    pub fn is_all_acknowledged(&self) -> bool {
        self.in_flight.is_empty()
    }

    /// For the next connection to send again.
    pub fn take_unacknowledged(&mut self) -> impl DoubleEndedIterator<Item = Publication> {
        self.in_flight.drain(..).map(|(_, publication)| publication)
    }

    pub fn acknowledge(&mut self, packet_id: u16) {
        self.queue(Outgoing::Acknowledge(packet_id));
    }

    fn subscription_id(&mut self) -> u16 {
        self.subscriptions = self.subscriptions.wrapping_add(1);
        self.subscriptions | FIRST_SUBSCRIPTION_ID
    }

    pub fn subscribe(&mut self, subscriptions: &[Subscription]) {
        let packet_id = self.subscription_id();
        self.queue(Outgoing::Subscribe(packet_id, subscriptions));
    }

    pub fn unsubscribe(&mut self, filter: &str) {
        let packet_id = self.subscription_id();
        self.queue(Outgoing::Unsubscribe(packet_id, filter));
    }

    /// Leaves without triggering the last will.
    pub async fn disconnect(mut self) {
        self.queue(Outgoing::Disconnect);
        _ = timeout(Duration::from_secs(1), poll_fn(|context| self.socket.poll_write(context))).await;
    }
}
