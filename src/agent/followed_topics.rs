//! A payload has come on the topic of a variable or a calendar. One that may take long is read on another thread.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use bytes::Bytes;

use super::readers::Readers;
use super::{Agent, in_background};
use crate::lock::lock;
use crate::time::Now;

/// If more payloads than this wait on one topic, the oldest is skipped.
const MOST_WAITING: usize = 16;

struct Payload {
    bytes: Bytes,
    replayed: bool,
}

/// The topics that have a payload on another thread, each with the payloads that wait to be read.
#[derive(Default)]
pub struct SlowTopics(HashMap<String, VecDeque<Payload>>);

impl Agent {
    /// `replayed` marks a retained payload that the broker sent because the agent subscribed.
    pub fn set_variables(self: &Arc<Self>, topic: &str, bytes: &Bytes, replayed: bool) {
        let Some(readers) = self.readers_of(topic) else { return };
        let mut slow_topics = lock(&self.slow_topics);
        if let Some(waiting) = slow_topics.0.get_mut(topic) {
            waiting.drain(..(waiting.len() + 1).saturating_sub(MOST_WAITING));
            waiting.push_back(Payload { bytes: bytes.clone(), replayed });
        } else if readers.may_be_slow(bytes) {
            slow_topics.0.insert(topic.to_owned(), [Payload { bytes: bytes.clone(), replayed }].into());
            tokio::spawn(self.clone().read_slow_topic(topic.to_owned()));
        } else {
            let readings = readers.read(bytes.clone());
            self.change_variables(|variables| variables.receive(topic, readings, replayed, &self.store, Now::system()));
        }
    }

    fn readers_of(&self, topic: &str) -> Option<Arc<Readers>> {
        lock(&self.variables).readers_of(topic)
    }

    async fn read_slow_topic(self: Arc<Self>, topic: String) {
        while let Some(Payload { bytes, replayed }) = self.next_payload(&topic) {
            let Some(readers) = self.readers_of(&topic) else { continue };
            let readings = in_background(move || readers.read(bytes)).await;
            self.change_variables(|variables| {
                variables.receive(&topic, readings, replayed, &self.store, Now::system())
            });
        }
    }

    /// If none is left, the topic's next payload is judged afresh.
    fn next_payload(&self, topic: &str) -> Option<Payload> {
        let mut slow_topics = lock(&self.slow_topics);
        let next = slow_topics.0.get_mut(topic)?.pop_front();
        if next.is_none() {
            slow_topics.0.remove(topic);
        }
        next
    }
}
