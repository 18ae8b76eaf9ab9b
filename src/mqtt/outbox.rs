//! What is waiting to be published. It outlives connections, and is bounded: a retained topic keeps
//! only its newest payload, and acks and events wait in a queue per sign, served in turn, so that a
//! flood on one sign delays and displaces only that sign's.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use bytes::Bytes;
use tokio::sync::Notify;

use super::Topics;
use super::client::{Publication, Role};
use super::state_throttle::StateThrottle;
use crate::agent::Observer;
use crate::content::Name;
use crate::contract::{AgentLeaf, FleetAck, ReplyTo, SignLeaf, State, Status, availability};
use crate::inventory::InventorySign;
use crate::json;
use crate::line::Report;
use crate::lock::lock;

/// Beyond this the oldest are dropped, but each sign keeps its own share.
const MAX_QUEUED: usize = 20_000;
const MAX_QUEUED_BYTES: usize = 16 * 1024 * 1024;
const SHARE: usize = 8;
/// A publish that was in flight on this many connections may be what ends them.
pub(super) const MAX_TRIES: u8 = 8;

pub struct Outbox {
    pub topics: Topics,
    queues: Mutex<Queues>,
    /// It is locked before `queues`, and stays locked until a state that it lets through is queued.
    throttle: Mutex<StateThrottle>,
    /// Wakes the session.
    pub(super) ready: Arc<Notify>,
}

#[derive(Default)]
struct Queues {
    retained: BTreeMap<String, Retained>,
    unpublished: VecDeque<String>,
    /// Those that a lost connection left unacknowledged.
    returned: VecDeque<Publication>,
    queued_by_sender: HashMap<Name, VecDeque<Publication>>,
    turns: VecDeque<Name>,
    queued: usize,
    bytes: usize,
    dropped: u64,
    /// Alternates, so that neither states nor acks starve the other.
    queued_goes_next: bool,
}

struct Retained {
    payload: Bytes,
    waiting: bool,
}

impl Outbox {
    pub fn new(topics: Topics) -> Self {
        Self { topics, queues: Mutex::default(), throttle: Mutex::default(), ready: Arc::default() }
    }

    /// Publishes it now and on every later connection. An empty payload clears the topic, once.
    pub fn retain(&self, topic: String, payload: Bytes) {
        let mut queues = lock(&self.queues);
        let old = queues.retained.get(&topic);
        if old.is_some_and(|old| old.payload == payload) {
            return;
        }
        if !old.is_some_and(|old| old.waiting) {
            queues.unpublished.push_back(topic.clone());
        }
        queues.retained.insert(topic, Retained { payload, waiting: true });
        self.ready.notify_one();
    }

    /// Publishes a retained topic once more, though it has not changed.
    pub fn repeat(&self, topic: String) {
        let queues = &mut *lock(&self.queues);
        if let Some(retained) = queues.retained.get_mut(&topic).filter(|retained| !retained.waiting) {
            retained.waiting = true;
            queues.unpublished.push_back(topic);
            self.ready.notify_one();
        }
    }

    /// Stops publishing a topic, and leaves the broker's copy alone.
    pub fn forget(&self, topic: &str) {
        lock(&self.queues).retained.remove(topic);
    }

    /// `sender` is the sign, or the agent, whose queue it joins.
    pub fn post(&self, sender: &Name, topic: String, payload: Bytes, reply_to: &ReplyTo) {
        let mut queues = lock(&self.queues);
        let mut own = Publication::new(topic, payload);
        if let ReplyTo::Topic { topic, correlation } = reply_to {
            if *topic == own.topic {
                own.correlation = correlation.clone();
            } else if self.topics.may_respond_on(topic) {
                own.role = Role::AckWithCopy { topic: topic.clone(), correlation: correlation.clone() };
            } else {
                tracing::debug!("the response topic {topic:?} is not one that the agent publishes on");
            }
        }
        queues.push(sender, own);
        self.ready.notify_one();
    }

    /// So many acks are waiting that the broker should be made to hold requests back.
    pub(super) fn is_congested(&self) -> bool {
        lock(&self.queues).queued > MAX_QUEUED / 2
    }

    /// Acks and events that were dropped because the queue was full.
    pub fn dropped(&self) -> u64 {
        lock(&self.queues).dropped
    }

    /// While `may_retain` holds a topic back, its payloads merge and the retained topics behind it wait too, so that
    /// states still go out before `online`. Acks and events do not wait.
    pub(super) fn next(&self, may_retain: impl FnMut(&str) -> bool) -> Option<Publication> {
        let mut queues = lock(&self.queues);
        if let Some(publication) = queues.returned.pop_front() {
            return Some(publication);
        }
        let publication = if queues.queued_goes_next { queues.next_queued() } else { None };
        let publication = publication.or_else(|| queues.next_retained(may_retain)).or_else(|| queues.next_queued());
        queues.queued_goes_next = publication.as_ref().is_some_and(|publication| publication.retain);
        publication
    }

    pub(super) fn has_unpublished_retained(&self) -> bool {
        !lock(&self.queues).unpublished.is_empty()
    }

    /// A connection has ended with these unacknowledged.
    pub(super) fn take_back(&self, publications: Vec<Publication>) {
        let mut queues = lock(&self.queues);
        for mut publication in publications.into_iter().rev() {
            publication.tries += 1;
            let Publication { topic, payload, retain, .. } = &publication;
            if publication.tries >= MAX_TRIES {
                tracing::warn!("giving up on a message for {topic}: the connection ended each time it was sent");
                queues.dropped += 1;
            } else if !retain || payload.is_empty() {
                queues.returned.push_front(publication);
            }
        }
    }

    /// For a new connection, since the broker may have lost the retained topics.
    pub(super) fn publish_retained_again(&self) {
        self.release_held_states(None);
        let queues = &mut *lock(&self.queues);
        for retained in queues.retained.values_mut() {
            retained.waiting = true;
        }
        queues.unpublished = queues.retained.keys().cloned().collect();
    }

    pub(super) fn set_state_interval(&self, interval: Option<Duration>) {
        lock(&self.throttle).interval = interval.unwrap_or_default();
    }

    /// When the first state that `state_interval` holds back is due.
    pub(super) fn next_held_state(&self) -> Option<Instant> {
        lock(&self.throttle).next_due()
    }

    /// Queues the held states that are due by then, or all of them.
    pub(super) fn release_held_states(&self, due_by: Option<Instant>) {
        let mut throttle = lock(&self.throttle);
        while throttle.next_due().is_some_and(|due| due_by.is_none_or(|limit| due <= limit))
            && let Some((id, state)) = throttle.release_next(Instant::now())
        {
            self.retain_state(&id, &state);
        }
    }

    fn retain_state(&self, id: &Name, state: &State) {
        self.retain(self.topics.sign(id, SignLeaf::State), json::bytes(state));
    }
}

impl Queues {
    fn push(&mut self, sender: &Name, publication: Publication) {
        (self.queued, self.bytes) = (self.queued + 1, self.bytes + publication.size());
        let queue = self.queued_by_sender.entry(sender.clone()).or_default();
        if queue.is_empty() {
            self.turns.push_back(sender.clone());
        }
        queue.push_back(publication);
        if (self.queued > MAX_QUEUED || self.bytes > MAX_QUEUED_BYTES) && queue.len() > SHARE {
            let size = queue.pop_front().map_or(0, |oldest| oldest.size());
            (self.queued, self.bytes, self.dropped) = (self.queued - 1, self.bytes - size, self.dropped + 1);
            if self.dropped.is_power_of_two() {
                tracing::warn!(
                    "the queue for the broker is full; {} acks and events dropped so far, now of {sender}",
                    self.dropped
                );
            }
        }
    }

    fn next_queued(&mut self) -> Option<Publication> {
        let sender = self.turns.pop_front()?;
        let queue = self.queued_by_sender.get_mut(&sender)?;
        let publication = queue.pop_front()?;
        if queue.is_empty() {
            self.queued_by_sender.remove(&sender);
        } else {
            self.turns.push_back(sender);
        }
        (self.queued, self.bytes) = (self.queued - 1, self.bytes - publication.size());
        Some(publication)
    }

    fn next_retained(&mut self, mut may_retain: impl FnMut(&str) -> bool) -> Option<Publication> {
        while let Some(topic) = self.unpublished.pop_front() {
            let Some(retained) = self.retained.get_mut(&topic).filter(|retained| retained.waiting) else { continue };
            if !may_retain(&topic) {
                self.unpublished.push_front(topic);
                return None;
            }
            retained.waiting = false;
            let payload = retained.payload.clone();
            if payload.is_empty() {
                self.retained.remove(&topic);
            }
            return Some(Publication::new(topic, payload).retained());
        }
        None
    }
}

impl Observer for Outbox {
    fn report(&self, report: &Report) {
        let (mut throttle, now) = (lock(&self.throttle), Instant::now());
        match report {
            Report::Ack(ack) => {
                if ack.status == Status::Deferred {
                    throttle.expect_display_change(&ack.sign);
                }
                if let Some(held) = throttle.on_ack(&ack.sign, now) {
                    self.retain_state(&ack.sign, &held);
                }
                self.post(&ack.sign, self.topics.sign(&ack.sign, SignLeaf::Ack), json::bytes(ack), &ack.reply_to);
            }
            Report::Event(event) => {
                self.post(
                    &event.sign,
                    self.topics.sign(&event.sign, SignLeaf::Event),
                    json::bytes(event),
                    &ReplyTo::Nobody,
                );
            }
            Report::State(id, state) if throttle.on_state(id, state, now) => self.retain_state(id, state),
            // The session has a new deadline to wait for.
            Report::State(..) => self.ready.notify_one(),
            Report::Availability(id, online) => {
                if !online {
                    throttle.expect_display_change(id);
                }
                if let Some(held) = throttle.release(id, now) {
                    self.retain_state(id, &held);
                }
                self.retain(self.topics.sign(id, SignLeaf::Availability), availability(*online).into());
            }
        }
    }

    fn fleet_ack(&self, ack: &FleetAck) {
        self.post(&ack.agent, self.topics.agent(AgentLeaf::Ack), json::bytes(ack), &ReplyTo::Nobody);
    }

    fn sign_added(&self, sign: &Arc<InventorySign>, _last_stored_frames: &[u8]) {
        lock(&self.throttle).expect_display_change(&sign.config.id);
    }

    fn sign_removed(&self, id: &Name) {
        lock(&self.throttle).forget(id, Instant::now());
        for leaf in SignLeaf::RETAINED {
            self.forget(&self.topics.sign(id, leaf));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn drain(outbox: &Outbox) -> Vec<(String, Bytes)> {
        std::iter::from_fn(|| outbox.next(|_| true))
            .map(|publication| (publication.topic, publication.payload))
            .collect()
    }

    #[test]
    fn a_flood_on_one_sign_is_bounded_and_neither_delays_nor_displaces_another() {
        let outbox = Outbox::new(Topics::new("base", &Name::known("edge")));
        for count in 0..MAX_QUEUED + 500 {
            outbox.post(&Name::known("loud"), "loud".into(), count.to_string().into(), &ReplyTo::Nobody);
        }
        outbox.post(&Name::known("quiet"), "quiet".into(), "only".into(), &ReplyTo::Nobody);
        let sent = drain(&outbox);
        assert_eq!(sent[..2], [("loud".into(), "500".into()), ("quiet".into(), "only".into())]);
        assert_eq!((sent.len(), outbox.dropped()), (MAX_QUEUED + 1, 500));
    }

    #[test]
    fn a_retained_topic_keeps_its_newest_payload_for_every_connection() {
        let outbox = Outbox::new(Topics::new("base", &Name::known("edge")));
        for (topic, payload) in [("a", "1"), ("a", "2"), ("gone", "")] {
            outbox.retain(topic.into(), payload.into());
        }
        assert_eq!(drain(&outbox), [("a".into(), "2".into()), ("gone".into(), "".into())]);
        outbox.publish_retained_again();
        assert_eq!(drain(&outbox), [("a".into(), "2".into())]);
    }

    #[test]
    fn a_topic_that_is_held_back_is_merged_and_keeps_its_place_but_delays_no_ack() {
        let outbox = Outbox::new(Topics::new("base", &Name::known("edge")));
        outbox.retain("state".into(), "old".into());
        outbox.retain("availability".into(), "online".into());
        outbox.post(&Name::known("lobby"), "ack".into(), "done".into(), &ReplyTo::Nobody);
        let next = || outbox.next(|topic| topic != "state").map(|publication| publication.topic);
        assert_eq!([next(), next()], [Some("ack".to_owned()), None]);
        outbox.retain("state".into(), "new".into());
        assert_eq!(drain(&outbox), [("state".into(), "new".into()), ("availability".into(), "online".into())]);
    }
}
