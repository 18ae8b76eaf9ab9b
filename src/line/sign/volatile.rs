//! Retained messages with `persist: false`.
//!
//! A restart loses such a message, so the broker's replay of it must count as new, and nothing is stored of it.
//! But once it has been replaced or removed, or has expired, its replay must not bring it back.

use std::collections::HashMap;
use std::sync::Arc;

use crate::line::{Arrival, Retention};
use crate::protocol::ItemKey;
use crate::schedule::Schedule;

/// By topic.
#[derive(Default)]
pub struct VolatileRetained(HashMap<String, Retained>);

struct Retained {
    hash: u64,
    key: ItemKey,
    payload: Arc<str>,
    state: State,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// The broker retains it.
    Known,
    /// Over MQTT 3.1.1 another has come since, and a lookup has yet to say which of them the broker retains.
    InDoubt,
    /// The store knows that it has ended.
    Saved,
}

/// Beyond this many topics, those that the store already knows of are forgotten.
const MAX_TOPICS: usize = 1024;

impl VolatileRetained {
    /// `volatile` is the key and payload of the request, if it is a message that does not persist.
    pub fn note(&mut self, retention: &Retention, volatile: Option<(ItemKey, &Arc<str>)>) {
        let earlier = self.0.get_mut(&retention.topic);
        match (retention.arrival, volatile.zip(retention.hash), earlier) {
            (Arrival::Unmarked, Some(_), Some(earlier)) if earlier.state == State::Known => {
                earlier.state = State::InDoubt
            }
            (Arrival::Unmarked, ..) => {}
            (_, Some((_, hash)), Some(earlier)) if earlier.hash == hash && earlier.state == State::Saved => {}
            (_, Some(((key, payload), hash)), _) => {
                let retained = Retained { hash, key, payload: payload.clone(), state: State::Known };
                self.0.insert(retention.topic.clone(), retained);
            }
            (_, None, _) => _ = self.0.remove(&retention.topic),
        }
        if self.0.len() > MAX_TOPICS {
            self.0.retain(|_, retained| retained.state == State::Known);
        }
    }

    /// The topics and hashes of the messages that have left the schedule since the last call.
    pub fn take_ended(&mut self, schedule: &Schedule) -> Vec<(String, u64)> {
        let mut ended = Vec::new();
        for (topic, retained) in self.0.iter_mut().filter(|(_, retained)| retained.state == State::Known) {
            if schedule.find(&retained.key).is_none_or(|posted| posted.payload != retained.payload) {
                retained.state = State::Saved;
                ended.push((topic.clone(), retained.hash));
            }
        }
        ended
    }
}
