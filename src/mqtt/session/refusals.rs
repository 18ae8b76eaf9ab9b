//! The subscriptions that the broker has refused: how they are reported, and when they are tried again.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::backoff::Backoff;
use crate::contract::Target;
use crate::mqtt::Topics;
use crate::mqtt::client::{Refusal, RefusalKind, Subscription};
use crate::mqtt::presence::SubscriptionProblem;

const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(20);

pub struct Refusals {
    pub refused: Vec<(Subscription, Refusal)>,
    backoff: Backoff,
}

impl Default for Refusals {
    fn default() -> Self {
        Self { refused: Vec::new(), backoff: Backoff::new(FIRST_RETRY, LONGEST_RETRY) }
    }
}

impl Refusals {
    pub fn any(&self, kind: RefusalKind) -> bool {
        self.refused.iter().any(|(_, refusal)| refusal.kind == kind)
    }

    pub fn subscriptions(&self) -> Vec<Subscription> {
        self.refused.iter().map(|(wanted, _)| wanted.clone()).collect()
    }

    /// How long to wait before trying them again. None if there are none.
    pub fn next_retry_delay(&mut self) -> Option<Duration> {
        if self.refused.is_empty() {
            self.backoff.reset();
            return None;
        }
        Some(self.backoff.next_delay())
    }

    pub fn problem(&self, topics: &Topics) -> Option<SubscriptionProblem> {
        let (first, refusal) = self.refused.first()?;
        let others = match self.refused.len() - 1 {
            0 => String::new(),
            count => format!(" and {count} more"),
        };
        let sign_of = |(wanted, _): &(Subscription, Refusal)| match topics.request(&wanted.filter)?.target {
            Target::Sign(id) => Some(id),
            Target::Group(_) => None,
        };
        let error = format!(
            "the broker refused the subscription to {}{others} ({}); check its access rules and limits",
            first.filter, refusal.reason
        );
        Some(SubscriptionProblem { error, signs: self.refused.iter().filter_map(sign_of).collect::<BTreeSet<_>>() })
    }
}
