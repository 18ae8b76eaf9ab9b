//! The copies of acks that go to MQTT 5 response topics.
//!
//! A publisher may name a topic that the agent is not allowed to publish on, and some brokers then hang up. So a copy
//! is sent only after the broker has the ack itself, and a topic that keeps ending connections is given up.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::time::{Duration, Instant};

use super::client::{Publication, Role};

/// A topic is given up when this many connections have ended with a copy for it unacknowledged.
const MAX_STRIKES: u8 = 3;
/// After this long a topic gets a new chance, since access rules may have changed.
const STRIKE_MEMORY: Duration = Duration::from_secs(3600);
/// The most topics with strikes, and the most copies that wait for them.
const MAX_SUSPECTS: usize = 1024;

#[derive(Default)]
pub struct Responses {
    waiting: VecDeque<Publication>,
    /// Copies for topics with a strike.
    suspects: VecDeque<Publication>,
    /// How many each topic has, and when it got the latest.
    strikes: HashMap<String, (u8, Instant)>,
}

impl Responses {
    /// The broker has answered this publication, whether it took it or not.
    pub fn on_published(&mut self, publication: Publication, now: Instant) {
        match publication.role {
            Role::AckWithCopy { topic, correlation } => {
                let copy = Publication::new(topic, publication.payload);
                self.queue(Publication { correlation, role: Role::CopyOfAck, ..copy }, now);
            }
            Role::CopyOfAck => _ = self.strikes.remove(&publication.topic),
            Role::Plain => {}
        }
    }

    fn queue(&mut self, copy: Publication, now: Instant) {
        match self.strikes.get(&copy.topic).filter(|(_, latest)| now < *latest + STRIKE_MEMORY) {
            None => self.waiting.push_back(copy),
            Some((strikes, _)) if *strikes < MAX_STRIKES && self.suspects.len() < MAX_SUSPECTS => {
                self.suspects.push_back(copy);
            }
            Some(_) => {}
        }
    }

    pub fn next(&mut self) -> Option<Publication> {
        self.waiting.pop_front()
    }

    /// It must be the only publish in flight, so that no other takes the blame, or is sent twice, if the broker hangs up.
    pub fn next_suspect(&mut self) -> Option<Publication> {
        self.suspects.pop_front()
    }

    pub fn on_connection_lost(&mut self, unacknowledged: Vec<Publication>, now: Instant) {
        self.strikes.retain(|_, (_, latest)| now < *latest + STRIKE_MEMORY);
        if self.strikes.len() >= MAX_SUSPECTS {
            self.strikes.clear();
        }
        for topic in unacknowledged.iter().map(|copy| &copy.topic).collect::<BTreeSet<_>>() {
            let strikes = self.strikes.get(topic).map_or(0, |(strikes, _)| *strikes) + 1;
            self.strikes.insert(topic.clone(), (strikes, now));
            if strikes == MAX_STRIKES {
                tracing::warn!(
                    "giving up on the response topic {topic} for an hour: the broker hung up each time; check its access rules"
                );
            }
        }
        let (suspects, waiting) = (std::mem::take(&mut self.suspects), std::mem::take(&mut self.waiting));
        for copy in unacknowledged.into_iter().chain(suspects).chain(waiting) {
            self.queue(copy, now);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ack(response_topic: &str) -> Publication {
        let role = Role::AckWithCopy { topic: response_topic.to_owned(), correlation: None };
        Publication { role, ..Publication::new("ack".to_owned(), "{}".into()) }
    }

    #[test]
    fn only_the_topic_that_ends_three_connections_is_given_up_and_only_for_an_hour() {
        let (mut responses, now) = (Responses::default(), Instant::now());
        for topic in ["allowed", "denied", "denied"] {
            responses.on_published(ack(topic), now);
        }
        let in_flight = std::iter::from_fn(|| responses.next()).collect();
        responses.on_connection_lost(in_flight, now);
        let mut tried = Vec::new();
        while let Some(copy) = responses.next_suspect() {
            tried.push(copy.topic.clone());
            if copy.topic == "denied" {
                responses.on_connection_lost(vec![copy], now);
            } else {
                responses.on_published(copy, now);
            }
        }
        assert_eq!(tried, ["allowed", "denied", "denied"]);
        responses.on_published(ack("denied"), now);
        assert_eq!((responses.next(), responses.next_suspect()), (None, None));
        responses.on_published(ack("denied"), now + STRIKE_MEMORY);
        assert!(responses.next().is_some());
    }
}
