//! Reads retained messages by their exact topics, for a broker that sends none through a wildcard.
//!
//! Such a broker also limits how many subscriptions a client has. So each topic is subscribed to only for a moment, and
//! only a few at a time.

use std::collections::{HashSet, VecDeque};
use std::time::{Duration, Instant};

use super::client::{Answers, Client, Subscription};

const LARGEST_BATCH: usize = 16;
/// How long after granting a subscription the broker has to send what it retains.
const PATIENCE: Duration = Duration::from_millis(300);

#[derive(Default)]
pub struct Fetches {
    waiting: VecDeque<String>,
    /// The topics that are subscribed to now.
    batch: Vec<String>,
    /// Those of the batch on which nothing has come.
    silent: HashSet<String>,
    refused: Vec<String>,
    /// Set once the broker has answered the batch.
    batch_ends: Option<Instant>,
    /// How many topics the broker has had room for, if it has refused any.
    room: Option<usize>,
}

impl Fetches {
    pub fn add(&mut self, topics: Vec<String>) {
        self.waiting.extend(topics);
    }

    pub fn is_done(&self) -> bool {
        self.waiting.is_empty() && self.batch.is_empty()
    }

    /// A session may still hold the batch of a connection that was lost. What was waiting is given up.
    pub fn on_connected(&mut self, client: &mut Client) {
        client.unsubscribe(std::mem::take(self).batch);
    }

    /// For a new connection without a session: the batch that was under way is fetched again.
    pub fn start_batch_again(&mut self) {
        let Self { batch, waiting, room, .. } = std::mem::take(self);
        (self.waiting, self.room) = (batch.into_iter().chain(waiting).collect(), room);
    }

    pub fn on_message(&mut self, topic: &str) {
        self.silent.remove(topic);
    }

    /// Returns the answers that are about other subscriptions.
    pub fn on_answers(&mut self, mut answers: Answers) -> Answers {
        for (wanted, refusal) in answers.extract_if(.., |(wanted, _)| self.batch.contains(&wanted.filter)) {
            if refusal.is_some() {
                self.silent.remove(&wanted.filter);
                self.refused.push(wanted.filter);
            }
        }
        answers
    }

    /// Ends a batch that is over, and starts the next. Returns when to call this again, unless an event comes first.
    pub fn advance(&mut self, client: &mut Client, now: Instant) -> Option<Instant> {
        if self.is_done() || client.is_subscribing() {
            return None;
        }
        if !self.batch.is_empty() {
            let end = *self.batch_ends.get_or_insert(now + PATIENCE);
            if now < end && !self.silent.is_empty() {
                return Some(end);
            }
            self.end_batch(client);
            return None;
        }
        let count = self.waiting.len().min(self.room.unwrap_or(LARGEST_BATCH));
        self.batch = self.waiting.drain(..count).collect();
        self.silent = self.batch.iter().cloned().collect();
        let at_qos_0 = |topic: &String| Subscription { at_least_once: false, ..topic.clone().into() };
        client.subscribe(self.batch.iter().map(at_qos_0).collect());
        None
    }

    /// If the broker has granted some and refused others, it may have run out of room, so those are tried again.
    fn end_batch(&mut self, client: &mut Client) {
        let (batch, refused) = (std::mem::take(&mut self.batch), std::mem::take(&mut self.refused));
        if !refused.is_empty() && refused.len() < batch.len() {
            self.room = Some(batch.len() - refused.len());
            self.waiting.extend(refused);
        }
        self.batch_ends = None;
        client.unsubscribe(batch);
    }
}
