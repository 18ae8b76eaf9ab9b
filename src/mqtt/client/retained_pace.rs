//! Keeps the retained publishes on one topic a second apart, once the broker has shown that it takes no more.
//! AWS IoT has that limit. There is no I/O here.

use std::collections::{HashMap, VecDeque};
use std::time::Instant;

use super::recent::{LIMIT_MEMORY, SECOND};

/// The default holds nothing back.
#[derive(Default)]
pub struct RetainedPace {
    /// For a broker that may swap two publishes, of which it would then retain the older.
    pub always: bool,
    in_force_until: Option<Instant>,
    /// When each topic last had a retained publish, if that was in about the last second.
    latest: HashMap<String, Instant>,
    /// The same publishes, the oldest first.
    in_order: VecDeque<(Instant, String)>,
}

impl RetainedPace {
    fn is_in_force(&self, now: Instant) -> bool {
        self.always || self.in_force_until.is_some_and(|end| now < end)
    }

    /// Returns whether this publish follows another on its topic within a second.
    pub fn on_publish(&mut self, topic: &str, now: Instant) -> bool {
        while let Some((sent, old)) = self.in_order.pop_front_if(|(sent, _)| *sent + SECOND <= now) {
            if self.latest.get(&old) == Some(&sent) {
                self.latest.remove(&old);
            }
        }
        self.in_order.push_back((now, topic.to_owned()));
        self.latest.insert(topic.to_owned(), now).is_some()
    }

    /// The broker has not taken a publish that followed another so soon.
    pub fn enforce(&mut self, now: Instant) {
        if !self.is_in_force(now) {
            tracing::warn!("the broker seems to take one retained message a second on a topic; merging faster ones");
        }
        self.in_force_until = Some(now + LIMIT_MEMORY);
    }

    /// When the next retained publish may go to this topic, unless it may go now.
    pub fn paused_until(&self, topic: &str, now: Instant) -> Option<Instant> {
        Some(*self.latest.get(topic)? + SECOND).filter(|end| *end > now && self.is_in_force(now))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_topic_is_held_only_after_a_loss_and_only_for_a_second() {
        let (mut pace, start) = (RetainedPace::default(), Instant::now());
        assert_eq!(["a", "b", "a"].map(|topic| pace.on_publish(topic, start)), [false, false, true]);
        assert_eq!(pace.paused_until("a", start), None);
        pace.enforce(start);
        assert_eq!(["a", "c"].map(|topic| pace.paused_until(topic, start)), [Some(start + SECOND), None]);
        assert!(!pace.on_publish("a", start + SECOND));
        assert_eq!(pace.latest.len(), 1);
        pace.on_publish("a", start + LIMIT_MEMORY);
        assert_eq!(pace.paused_until("a", start + LIMIT_MEMORY), None);
    }
}
