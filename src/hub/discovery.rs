//! Asks by name for the retained reports that the wildcards have not brought, as on AWS IoT Core and RabbitMQ.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use crate::contract::BaseTopic;
use crate::fleet::Overview;

/// The retained messages of the wildcards are taken to have ended after this much quiet.
const QUIET: Duration = Duration::from_millis(500);

/// It lasts for one connection.
#[derive(Default)]
pub struct Discovery {
    /// When the subscriptions were granted, or a retained message last came through one of them.
    last_replay: Option<Instant>,
    asked: HashSet<String>,
}

impl Discovery {
    pub fn on_subscribed(&mut self, now: Instant) {
        self.last_replay = Some(now);
    }

    pub fn on_retained(&mut self, topic: &str, now: Instant) {
        if self.last_replay.is_some() && !self.asked.contains(topic) {
            self.last_replay = Some(now);
        }
    }

    /// Each topic is asked for once. Whatever is published on it later comes through the wildcard.
    pub fn take_topics_to_fetch(&mut self, overview: &mut Overview, base: &BaseTopic, now: Instant) -> Vec<String> {
        if self.last_replay.is_none_or(|at| now < at + QUIET) || !overview.take_has_new_names() {
            return Vec::new();
        }
        let unheard = overview.unheard_topics().into_iter().map(|topic| base.join(topic));
        unheard.filter(|topic| self.asked.insert(topic.clone())).collect()
    }
}
