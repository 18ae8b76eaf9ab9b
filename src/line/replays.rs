//! What the broker retains on each topic, as far as this sign has seen, so that an old request does
//! not come back to life when the agent subscribes again.

use std::collections::HashMap;

use super::{Arrival, Retention};

const MAX_TOPICS: usize = 1024;
/// Over MQTT 3.1.1, how many payloads are kept as possibly retained until a lookup settles it.
const MAX_CANDIDATES: usize = 16;

#[derive(Default)]
pub struct Replays {
    topics: HashMap<String, TopicRecord>,
    uses: u64,
}

struct TopicRecord {
    hashes: Vec<u64>,
    last_use: u64,
}

/// A topic whose record has changed, and the hashes that it holds now.
pub type Changed = (String, Vec<u64>);

impl Replays {
    pub fn restore(&mut self, topic: &str, hashes: Vec<u64>) {
        self.topics.insert(topic.to_owned(), TopicRecord { hashes, last_use: 0 });
    }

    /// Returns whether the request is new to this sign, and what to store.
    pub fn note(&mut self, retention: &Retention) -> (bool, Vec<Changed>) {
        let old = self.topics.remove(&retention.topic).map(|known| known.hashes).unwrap_or_default();
        let seen = retention.hash.is_some_and(|hash| old.contains(&hash));
        let hashes = match retention.arrival {
            Arrival::Unmarked => {
                let mut hashes = old.clone();
                hashes.extend(retention.hash.filter(|_| !seen));
                if hashes.len() > MAX_CANDIDATES {
                    // The first is the one last known to be retained, so a later one makes room.
                    hashes.remove(2);
                }
                hashes
            }
            Arrival::Retained | Arrival::Replay | Arrival::Lookup => retention.hash.into_iter().collect(),
        };
        let mut changed = Vec::new();
        if hashes != old {
            changed.push((retention.topic.clone(), hashes.clone()));
        }
        if !hashes.is_empty() {
            self.uses += 1;
            self.topics.insert(retention.topic.clone(), TopicRecord { hashes, last_use: self.uses });
        }
        if self.topics.len() > MAX_TOPICS {
            let oldest = self.topics.iter().min_by_key(|(_, known)| known.last_use).map(|(topic, _)| topic.clone());
            changed.extend(
                oldest.and_then(|topic| self.topics.remove_entry(&topic)).map(|(topic, _)| (topic, Vec::new())),
            );
        }
        let is_new = match retention.arrival {
            Arrival::Retained | Arrival::Unmarked => true,
            Arrival::Replay => !seen,
            Arrival::Lookup => false,
        };
        (is_new, changed)
    }
}
