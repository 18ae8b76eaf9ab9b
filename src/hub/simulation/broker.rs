//! A model of a broker: retained messages, persistent sessions with bounded queues, and a delay that keeps the order.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use bytes::Bytes;

pub const HUB: &str = "hub";
const DELAY: Duration = Duration::from_millis(15);

#[derive(Clone)]
pub struct Message {
    pub topic: String,
    pub payload: Bytes,
    /// QoS 1, both as published and as subscribed to.
    pub is_kept: bool,
    /// It has waited for the client to connect.
    pub is_queued: bool,
}

#[derive(Default)]
pub struct Session {
    /// The client hears the topics that start with one of these.
    pub prefixes: Vec<String>,
    pub is_connected: bool,
    /// The queue has been too short for some message.
    pub has_overflowed: bool,
    queue: VecDeque<(Instant, Message)>,
}

pub struct Broker {
    pub sessions: BTreeMap<String, Session>,
    pub retained: BTreeMap<String, Bytes>,
    /// As in Mosquitto, a full queue drops the newest.
    pub longest_queue: usize,
}

impl Session {
    fn push(&mut self, message: Message, now: Instant) {
        let after_previous = self.queue.back().map_or(now, |(at, _)| *at + Duration::from_millis(1));
        self.queue.push_back((after_previous.max(now + DELAY), message));
    }

    pub fn has_backlog(&self) -> bool {
        self.queue.front().is_some_and(|(_, message)| message.is_queued)
    }
}

impl Broker {
    pub fn publish(&mut self, topic: &str, payload: Bytes, is_kept: bool, now: Instant) {
        let is_report = ["/state", "/availability", "/ack", "/event"].iter().any(|leaf| topic.ends_with(leaf));
        for (client, session) in &mut self.sessions {
            let is_heard = if client == HUB { is_report } else { !is_report };
            if !is_heard || !session.prefixes.iter().any(|prefix| topic.starts_with(prefix)) {
                continue;
            }
            if session.is_connected || (is_kept && session.queue.len() < self.longest_queue) {
                session.push(
                    Message { topic: topic.to_owned(), payload: payload.clone(), is_kept, is_queued: false },
                    now,
                );
            } else {
                session.has_overflowed |= is_kept;
            }
        }
    }

    /// The hub takes the retained topics of signs at QoS 0.
    pub fn retain(&mut self, topic: &str, payload: Bytes, now: Instant) {
        self.retained.insert(topic.to_owned(), payload.clone());
        self.publish(topic, payload, topic.starts_with("agents/"), now);
    }

    pub fn connect(&mut self, client: &str, now: Instant) {
        let session = self.sessions.entry(client.to_owned()).or_default();
        session.is_connected = true;
        for (_, message) in std::mem::take(&mut session.queue) {
            session.push(Message { is_queued: true, ..message }, now);
        }
        for (topic, payload) in self.retained.iter().filter(|_| client == HUB) {
            session.push(
                Message { topic: topic.clone(), payload: payload.clone(), is_kept: false, is_queued: false },
                now,
            );
        }
    }

    /// Returns whether the client was connected.
    pub fn disconnect(&mut self, client: &str) -> bool {
        let Some(session) = self.sessions.get_mut(client) else { return false };
        session.queue.retain(|(_, message)| message.is_kept);
        std::mem::take(&mut session.is_connected)
    }

    pub fn is_connected(&self, client: &str) -> bool {
        self.sessions.get(client).is_some_and(|session| session.is_connected)
    }

    pub fn receive(&mut self, client: &str, now: Instant) -> Option<Message> {
        let session = self.sessions.get_mut(client).filter(|session| session.is_connected)?;
        session.queue.pop_front_if(|(at, _)| *at <= now).map(|(_, message)| message)
    }

    pub fn deadline(&self) -> Option<Instant> {
        let connected = self.sessions.values().filter(|session| session.is_connected);
        connected.filter_map(|session| Some(session.queue.front()?.0)).min()
    }
}
