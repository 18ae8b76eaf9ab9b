//! One connection to the broker, in MQTT 5 or 3.1.1, behind one interface. It keeps to the broker's limits, and sends
//! again what the broker drops. [`Dialer`] makes connections.
//!
//! rumqttc encodes and decodes the packets. Its event loop is not used, because it has no deadline for a PUBACK or a
//! SUBACK, does not say which publish a PUBACK answers, and ignores a broker's maximum QoS and lack of retain.

mod dialer;
mod pace;
mod packets;
mod proxy;
mod publishes;
mod recent;
mod retained_pace;
mod socket;
mod subscribes;
#[cfg(test)]
mod tests;
mod tls;
mod transport;
mod unanswered;
mod v311;
mod v5;
mod websocket;

use std::collections::VecDeque;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use bytes::BytesMut;
use tokio::time::{Sleep, sleep, timeout};

pub use dialer::Dialer;
pub use packets::{
    BrokerLimits, Failure, Identity, Incoming, Publication, Refusal, RefusalKind, Role, Subscription, Will,
};
pub use subscribes::Answers;

use crate::inventory::Mqtt;
use crate::time::earliest;
use packets::{Codec, Outgoing, Received};
use publishes::Publishes;
use socket::Socket;
use subscribes::Subscribes;

/// While an answer is overdue, the broker is pinged this often. An answer to such a ping shows that the packet was
/// lost, and not merely held up on a slow link.
const PROBE_INTERVAL: Duration = Duration::from_secs(1);
const MAX_REMEMBERED_PINGS: usize = 64;

#[derive(Debug)]
pub enum Event {
    Message(Incoming),
    /// The broker has taken a publication, or has refused it for good.
    Published(Publication, Option<Refusal>),
    /// The broker seems to have no room to retain this publication. It is still being tried again.
    NotRetained(Publication),
    Subscribed(Answers),
    /// There is nothing to handle, but `may_publish` or `is_subscribing` may have changed.
    Progress,
}

/// Packets are only queued until `next` or `during` is awaited, so that they leave in one write.
pub struct Client {
    socket: Socket,
    codec: &'static Codec,
    publishes: Publishes,
    subscribes: Subscribes,
    /// Events that no single packet brought.
    events: VecDeque<Event>,
    keep_alive: Duration,
    keep_alive_timer: Pin<Box<Sleep>>,
    /// Bytes have come since the latest keep-alive ping.
    heard: bool,
    /// When each unanswered ping was sent.
    pings: VecDeque<Instant>,
    last_ping: Instant,
    /// Fires no later than the next deadline of `publishes` and `subscribes`.
    timer: Pin<Box<Sleep>>,
    /// The connection ended with publishes unacknowledged that had been going out fast.
    ended_in_burst: bool,
    pub session_present: bool,
    pub limits: BrokerLimits,
}

fn encode(codec: &Codec, packet: Outgoing, unsent: &mut BytesMut) {
    let before = unsent.len();
    if let Err(error) = (codec.encode)(packet, unsent) {
        unsent.truncate(before);
        tracing::error!("a packet for the broker is dropped: {error}");
    }
}

/// A PUBLISH that asks for no more than the broker has.
fn publish_packet<'a>((packet_id, publication): (u16, &'a Publication), limits: &BrokerLimits) -> Outgoing<'a> {
    let packet_id = (!limits.only_qos_0 && !publication.at_most_once).then_some(packet_id);
    Outgoing::Publish { packet_id, retain: publication.retain && !limits.no_retain, publication }
}

impl Client {
    /// Sends CONNECT, and waits for CONNACK.
    async fn handshake(
        mut socket: Socket,
        codec: &'static Codec,
        config: &Mqtt,
        identity: &Identity,
    ) -> Result<Self, Failure> {
        encode(codec, Outgoing::Connect(config, identity), &mut socket.unsent);
        poll_fn(|context| socket.poll_write(context)).await?;
        let (session_present, limits) = loop {
            match (codec.decode)(&mut socket.unread)? {
                Some(Received::ConnAck { session_present, limits }) => break (session_present, limits),
                Some(_) => return Err("the broker did not answer as MQTT requires".to_owned().into()),
                None => poll_fn(|context| socket.poll_read(context)).await?,
            }
        };
        let keep_alive = limits.keep_alive.filter(|period| !period.is_zero()).unwrap_or(config.keep_alive);
        Ok(Self {
            socket,
            codec,
            publishes: Publishes::new(limits.max_in_flight),
            subscribes: Subscribes::new(limits.max_packet),
            events: VecDeque::new(),
            keep_alive,
            keep_alive_timer: Box::pin(sleep(keep_alive)),
            heard: true,
            pings: VecDeque::new(),
            last_ping: Instant::now(),
            timer: Box::pin(sleep(keep_alive)),
            ended_in_burst: false,
            session_present,
            limits,
        })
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

    fn poll_next(&mut self, context: &mut Context) -> Poll<Result<Event, Failure>> {
        loop {
            if let Some(event) = self.events.pop_front() {
                return Poll::Ready(Ok(event));
            }
            if let Some(packet) = (self.codec.decode)(&mut self.socket.unread)? {
                return Poll::Ready(self.on_packet(packet));
            }
            let now = Instant::now();
            if self.publishes.standstill_ends().is_some_and(|end| end <= now) {
                return Poll::Ready(Err("the broker has stopped acknowledging messages".to_owned().into()));
            }
            self.queue_due_packets(now);
            let ping_is_due = self.keep_alive_timer.as_mut().poll(context).is_ready();
            if ping_is_due && self.heard {
                self.keep_alive_ping();
                continue;
            }
            let written = self.socket.poll_write(context);
            if self.limits.only_qos_0
                && matches!(written, Poll::Ready(Ok(())))
                && let Some(publication) = self.publishes.take_written()
            {
                return Poll::Ready(Ok(Event::Published(publication, None)));
            }
            if self.poll_timer(context, now) {
                return Poll::Ready(Ok(Event::Progress));
            }
            // A broker may say why it is closing, so what has come counts before a failed write or a silence.
            if self.socket.poll_read(context)?.is_ready() {
                self.heard = true;
                continue;
            }
            _ = written?;
            // Once a task has had its share of the thread, tokio makes a read wait though bytes are there.
            if ping_is_due && tokio::task::coop::has_budget_remaining() {
                return Poll::Ready(Err("the broker has gone silent".to_owned().into()));
            }
            return Poll::Pending;
        }
    }

    fn on_packet(&mut self, packet: Received) -> Result<Event, Failure> {
        Ok(match packet {
            Received::Publish(message) => Event::Message(message),
            Received::PubAck(packet_id, refusal) => {
                match self.publishes.on_puback(packet_id, refusal, Instant::now()) {
                    Some((publication, refusal)) => Event::Published(publication, refusal),
                    None => self.publishes.take_not_retained().map_or(Event::Progress, Event::NotRetained),
                }
            }
            Received::SubAck(packet_id, refusals) => {
                Event::Subscribed(self.subscribes.on_answer(packet_id, refusals, Instant::now()))
            }
            Received::UnsubAck(packet_id) => {
                Event::Subscribed(self.subscribes.on_answer(packet_id, Vec::new(), Instant::now()))
            }
            Received::PingResponse => {
                if let Some(pinged) = self.pings.pop_front() {
                    self.subscribes.on_ping_answered(pinged)?;
                    for (publication, refusal) in self.publishes.on_ping_answered(pinged, Instant::now()) {
                        self.events.push_back(Event::Published(publication, refusal));
                    }
                }
                Event::Progress
            }
            Received::ConnAck { .. } | Received::Other => Event::Progress,
        })
    }

    fn queue_due_packets(&mut self, now: Instant) {
        while let Some(packet) = self.subscribes.next_packet(now) {
            encode(self.codec, packet, &mut self.socket.unsent);
        }
        while let Some(resend) = self.publishes.next_resend(now) {
            encode(self.codec, publish_packet(resend, &self.limits), &mut self.socket.unsent);
        }
        if self.probe_at().is_some_and(|at| at <= now) {
            self.ping();
        }
    }

    fn probe_at(&self) -> Option<Instant> {
        let overdue = earliest([self.publishes.overdue_at(), self.subscribes.overdue_at()])?;
        Some(overdue.max(self.last_ping + PROBE_INTERVAL))
    }

    /// Returns whether the timer has fired. It may fire early, which costs less than setting it at every packet.
    fn poll_timer(&mut self, context: &mut Context, now: Instant) -> bool {
        const IDLE: Duration = Duration::from_secs(3600);
        self.wake_by(earliest([
            self.probe_at(),
            self.publishes.ready_at(now),
            self.publishes.standstill_ends(),
            self.subscribes.paused_until(now),
        ]));
        let fired = self.timer.as_mut().poll(context).is_ready();
        if fired {
            self.timer.as_mut().reset((now + IDLE).into());
        }
        fired
    }

    fn wake_by(&mut self, deadline: Option<Instant>) {
        if let Some(deadline) = deadline.filter(|deadline| *deadline < self.timer.deadline().into_std()) {
            self.timer.as_mut().reset(deadline.into());
        }
    }

    /// Keeps the connection alive while the caller waits for something else. Nothing is read meanwhile.
    pub async fn during<T>(&mut self, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        poll_fn(|context| {
            let outcome = work.as_mut().poll(context);
            if outcome.is_pending() {
                while self.keep_alive_timer.as_mut().poll(context).is_ready() {
                    self.keep_alive_ping();
                }
                // An error comes again from `next`.
                _ = self.socket.poll_write(context);
            }
            outcome
        })
        .await
    }

    fn keep_alive_ping(&mut self) {
        self.heard = false;
        self.keep_alive_timer.as_mut().reset((Instant::now() + self.keep_alive).into());
        self.ping();
    }

    fn ping(&mut self) {
        if self.pings.len() == MAX_REMEMBERED_PINGS {
            self.pings.pop_front();
        }
        self.last_ping = Instant::now();
        self.pings.push_back(self.last_ping);
        encode(self.codec, Outgoing::Ping, &mut self.socket.unsent);
    }

    /// If this is false, `next` gives an event when it may have become true.
    pub fn may_publish(&mut self) -> bool {
        let now = Instant::now();
        let may = self.publishes.may_start(now);
        if !may {
            self.wake_by(self.publishes.ready_at(now));
        }
        may
    }

    /// Whether the broker is ready for another retained publish on this topic. If not, `next` gives an event when it is.
    pub fn may_retain(&mut self, topic: &str) -> bool {
        let paused_until = self.publishes.retained_pace.paused_until(topic, Instant::now());
        self.wake_by(paused_until);
        paused_until.is_none()
    }

    /// Only while `may_publish`. `Event::Published` tells what became of it.
    pub fn publish(&mut self, publication: Publication) {
        if let Some(limit) = self.limits.max_packet.filter(|limit| publication.size() > *limit) {
            let reason = format!("it has about {} bytes, and the broker takes {limit} at most", publication.size());
            self.events.push_back(Event::Published(publication, Some(Refusal { kind: RefusalKind::Denied, reason })));
            return;
        }
        if publication.at_most_once {
            encode(self.codec, publish_packet((0, &publication), &self.limits), &mut self.socket.unsent);
            self.events.push_back(Event::Published(publication, None));
        } else {
            let packet = publish_packet(self.publishes.start(publication, Instant::now()), &self.limits);
            encode(self.codec, packet, &mut self.socket.unsent);
        }
    }

    /// No publish awaits a PUBACK, though some may be waiting to be sent again.
    pub fn nothing_in_flight(&self) -> bool {
        self.publishes.nothing_in_flight()
    }

    /// Every publication has had its `Event::Published`.
    pub fn is_all_acknowledged(&self) -> bool {
        self.publishes.is_empty() && self.events.is_empty()
    }

    /// For the next connection to send again, the oldest first.
    pub fn take_unacknowledged(&mut self) -> Vec<Publication> {
        self.ended_in_burst |= self.publishes.on_connection_lost(Instant::now());
        self.publishes.take_all()
    }

    pub fn acknowledge(&mut self, packet_id: u16) {
        encode(self.codec, Outgoing::PubAck(packet_id), &mut self.socket.unsent);
    }

    /// Takes any number of filters. Each is answered in an `Event::Subscribed`.
    pub fn subscribe(&mut self, subscriptions: Vec<Subscription>) {
        let refused = self.subscribes.subscribe(subscriptions);
        if !refused.is_empty() {
            self.events.push_back(Event::Subscribed(refused));
        }
    }

    pub fn unsubscribe(&mut self, filters: Vec<String>) {
        self.subscribes.unsubscribe(filters);
    }

    /// Some subscription or unsubscription has not been answered.
    pub fn is_subscribing(&self) -> bool {
        !self.subscribes.is_empty() || self.events.iter().any(|event| matches!(event, Event::Subscribed(_)))
    }

    /// If the connection has just ended, the cause may be the rate of subscriptions, and not their number or topics.
    /// The dialer then paces those of the next connection.
    pub fn was_subscribing_fast(&self) -> bool {
        self.subscribes.is_rushing(Instant::now())
    }

    /// Leaves without triggering the last will.
    pub async fn disconnect(mut self) {
        encode(self.codec, Outgoing::Disconnect, &mut self.socket.unsent);
        _ = timeout(Duration::from_secs(1), poll_fn(|context| self.socket.poll_write(context))).await;
    }
}
