//! Tells an old retained request, which the broker is only replaying, from one that has just been published.
//!
//! Over MQTT 5 both have the retain flag, so the main evidence is whether the agent is subscribing at the time. That
//! fails when replays come late or through a bridge, so the agent also remembers what each topic last retained.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::client::Incoming;
use super::inbound::digest;
use crate::line::Arrival;
use crate::store::{LAZY_DELAY, Store};

const OWNER: &str = "retained_topics";
const MAX_TOPICS: usize = 50_000;
/// A longer topic is no valid request's.
const MAX_TOPIC_LENGTH: usize = 2048;
/// For this long after subscribing, a topic's first retained message may be a late replay.
const GRACE: Duration = Duration::from_secs(5);

/// What the retain flag means on a message from some subscription.
#[derive(Clone, Copy, PartialEq)]
pub enum RetainFlag {
    /// MQTT 5 with "retain as published": the publisher asked for it to be retained, now or long ago.
    AsPublished,
    /// The broker sent it because the agent subscribed. A live message never has it.
    MarksReplays,
    /// As `MarksReplays`, and the agent subscribed only to learn what is retained.
    MarksLookups,
}

pub struct RetainedTopics {
    /// The hash of each topic's last retained payload.
    hashes: HashMap<String, u64>,
    /// The topics that have had a retained message since the agent subscribed. If the first was not the payload on
    /// record, the hash of that payload, whose replay may still be on its way.
    seen_since_subscribing: HashMap<String, Option<u64>>,
    grace_ends: Option<Instant>,
    /// How long after a subscription this broker sends retained messages. Zero if they come in order.
    pub lateness: Duration,
    pub bridged: bool,
}

impl RetainedTopics {
    pub fn restore(store: &Store) -> Self {
        let records = store.load(OWNER);
        Self {
            hashes: records.iter().filter_map(|(topic, hash)| Some((topic.to_string(), hash.parse().ok()?))).collect(),
            seen_since_subscribing: HashMap::new(),
            grace_ends: None,
            lateness: Duration::ZERO,
            bridged: false,
        }
    }

    pub fn on_subscribing(&mut self) {
        self.seen_since_subscribing = HashMap::new();
        self.grace_ends = None;
    }

    pub fn on_subscribed(&mut self, now: Instant) {
        self.grace_ends = Some(now + GRACE);
    }

    /// `subscribing` says that replays of this topic are expected now. None means that it is live and not retained.
    pub fn classify(
        &mut self,
        message: &Incoming,
        flag: RetainFlag,
        subscribing: bool,
        store: &Store,
        now: Instant,
    ) -> Option<Arrival> {
        if !message.retain && flag == RetainFlag::AsPublished {
            return None;
        }
        if !message.retain && !self.bridged {
            return Some(Arrival::Unmarked);
        }
        let hash = (!message.payload.is_empty()).then(|| digest(&[&message.payload]));
        let on_record = self.hashes.get(&message.topic).copied();
        let is_known = hash.is_some() && hash == on_record;
        if !message.retain {
            if is_known {
                return Some(Arrival::Replay);
            }
            // It may have replaced the retained payload. The lookup that follows puts the record right.
            self.record(&message.topic, None, store);
            return Some(Arrival::Unmarked);
        }
        let mut is_first_in_grace = false;
        if subscribing || self.grace_ends.is_some_and(|end| now < end) {
            match self.seen_since_subscribing.get_mut(&message.topic) {
                None => {
                    self.seen_since_subscribing.insert(message.topic.clone(), on_record.filter(|_| !is_known));
                    is_first_in_grace = true;
                }
                Some(replaced) if replaced.is_some() && *replaced == hash && !self.lateness.is_zero() => {
                    *replaced = None;
                    return Some(Arrival::Lookup);
                }
                Some(_) => {}
            }
        }
        self.record(&message.topic, hash, store);
        Some(match flag {
            _ if subscribing => Arrival::Replay,
            RetainFlag::MarksReplays => Arrival::Replay,
            RetainFlag::MarksLookups => Arrival::Lookup,
            // A replay that was never acknowledged comes again in the next connection's backlog, as a duplicate.
            RetainFlag::AsPublished if is_known && (is_first_in_grace || message.duplicate || self.bridged) => {
                Arrival::Replay
            }
            RetainFlag::AsPublished => Arrival::Retained,
        })
    }

    fn record(&mut self, topic: &str, hash: Option<u64>, store: &Store) {
        if self.hashes.get(topic).copied() == hash || topic.len() > MAX_TOPIC_LENGTH {
            return;
        }
        self.hashes.remove(topic);
        if self.hashes.len() >= MAX_TOPICS
            && let Some(any) = self.hashes.keys().next().cloned()
        {
            self.record(&any, None, store);
        }
        self.hashes.extend(hash.map(|hash| (topic.to_owned(), hash)));
        // It normally goes to the disk with its request's commit.
        store.put_lazily(OWNER, topic, hash.as_ref(), LAZY_DELAY);
    }
}

#[cfg(test)]
mod tests {
    use Arrival::{Lookup, Replay, Retained};

    use super::*;

    /// A topic has retained `old`, and the agent has restarted and subscribed. `payloads` come this much later.
    fn arrivals(lateness: Duration, after: Duration, payloads: &[&'static str]) -> Vec<Arrival> {
        let (folder, now) = (tempfile::tempdir().unwrap(), Instant::now());
        let store = Store::open(folder.path(), 0).unwrap();
        let classify = |topics: &mut RetainedTopics, payload: &'static str| {
            let message = Incoming { topic: "t".into(), payload: payload.into(), retain: true, ..Incoming::default() };
            topics.classify(&message, RetainFlag::AsPublished, false, &store, now + after).unwrap()
        };
        classify(&mut RetainedTopics::restore(&store), "old");
        let mut topics = RetainedTopics { lateness, ..RetainedTopics::restore(&store) };
        topics.on_subscribed(now);
        payloads.iter().map(|payload| classify(&mut topics, payload)).collect()
    }

    #[test]
    fn only_a_known_payload_that_comes_first_and_soon_is_a_late_replay() {
        assert_eq!(arrivals(Duration::ZERO, GRACE / 2, &["old", "old"]), [Replay, Retained]);
        assert_eq!(arrivals(Duration::ZERO, GRACE / 2, &["new", "old"]), [Retained, Retained]);
        assert_eq!(arrivals(Duration::ZERO, GRACE, &["old"]), [Retained]);
    }

    #[test]
    fn a_known_payload_that_is_redelivered_is_a_replay() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path(), 0).unwrap();
        let mut topics = RetainedTopics::restore(&store);
        let message = Incoming { payload: "old".into(), retain: true, duplicate: true, ..Incoming::default() };
        let mut classify = || topics.classify(&message, RetainFlag::AsPublished, false, &store, Instant::now());
        assert_eq!([classify(), classify()], [Some(Retained), Some(Replay)]);
    }

    #[test]
    fn on_a_late_broker_a_replay_does_not_undo_the_dismissal_that_overtook_it() {
        assert_eq!(arrivals(GRACE / 4, GRACE / 2, &["", "old", "old"]), [Retained, Lookup, Retained]);
    }
}
