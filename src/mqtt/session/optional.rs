//! Subscriptions that the agent can do without. A refusal of one is no fault, and if the broker hangs up over them,
//! the agent asks for fewer on the next connection.

use std::collections::{BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use super::subscribe::filters_of;
use super::{Ending, Session};
use crate::inventory::SubscriptionMode;
use crate::mqtt::client::Subscription;
use crate::mqtt::departures::OwnerSearch;
use crate::mqtt::filters::Layout;

/// Bounds how long fetching retained requests can delay going online.
const MAX_FETCHES: usize = 16;
/// A broker that looks retained messages up in a database may send them a little after the marker.
const FETCH_TIME: Duration = Duration::from_millis(200);
/// How long the agent listens for another agent that has its departed signs.
const OWNER_SEARCH_TIME: Duration = Duration::from_secs(2);

impl Session<'_> {
    /// Returns those that the broker refused.
    async fn subscribe_optionally(&mut self, wanted: Vec<Subscription>) -> Result<Vec<Subscription>, Ending> {
        let count = wanted.len();
        let refused = self.subscribe(wanted).await;
        if matches!(refused, Err(Ending::Lost(_))) && !self.client.was_subscribing_fast() {
            self.state.learned.spare_filters = self.state.learned.spare_filters.min(count) / 4;
        }
        Ok(refused?.into_iter().map(|(wanted, _)| wanted).collect())
    }

    /// The session must not keep a temporary filter if the connection ends, so each is on record while it is held.
    pub(super) fn record_temporary(&self, filters: &[String]) {
        self.update_held_filters(|held| held.extend(filters.iter().cloned()));
    }

    pub(super) fn forget_temporary(&self, filters: &[String]) {
        self.update_held_filters(|held| {
            for filter in filters {
                held.remove(filter);
            }
        });
    }

    pub(super) fn invalid_name_filters(&self) -> Vec<Subscription> {
        let wanted = matches!(self.subscriptions.layout, Layout::PerSign | Layout::Wildcard)
            && self.state.settings.subscriptions != SubscriptionMode::PerSign
            && self.state.learned.spare_filters >= 2
            && !self.client.limits.no_wildcards;
        if wanted { self.filters().invalid_names() } else { Vec::new() }
    }

    pub(super) async fn subscribe_to_invalid_names(&mut self) -> Result<(), Ending> {
        self.subscribe_optionally(self.invalid_name_filters()).await.map(drop)
    }

    /// Some brokers send no retained message through a wildcard. So in a wildcard layout the agent subscribes to each
    /// plain `set` and `alert` topic for a moment, as many at a time as the quota has room for.
    pub(super) async fn fetch_retained_requests(&mut self) -> Result<(), Ending> {
        let mut room = self.state.learned.spare_filters;
        if self.subscriptions.layout == Layout::PerSign || self.client.limits.no_retain || room == 0 {
            return Ok(());
        }
        let mut wanted = self.filters().exact_requests(&self.intake.targets);
        wanted.truncate(room * MAX_FETCHES);
        let filters = filters_of(&wanted);
        self.record_temporary(&filters);
        self.intake.filters_may_overlap = true;
        let mut wanted = VecDeque::from(wanted);
        for _ in 0..MAX_FETCHES {
            let batch: Vec<Subscription> = wanted.drain(..room.min(wanted.len())).collect();
            if batch.is_empty() {
                break;
            }
            let refused = self.subscribe_optionally(batch.clone()).await?;
            if refused.len() < batch.len() {
                let earliest_end = Instant::now() + FETCH_TIME;
                self.await_replays().await?;
                self.turn_until(earliest_end).await?;
                self.unsubscribe(filters_of(&batch)).await?;
            }
            room = batch.len().saturating_sub(refused.len());
            for subscription in refused.into_iter().rev() {
                wanted.push_front(subscription);
            }
        }
        self.forget_temporary(&filters);
        Ok(())
    }

    /// Clears the retained topics of signs that have left the inventory, unless another agent turns out to have them.
    pub(super) async fn clear_departed_signs(&mut self) -> Result<(), Ending> {
        let departed = self.state.presence.departed_signs();
        let mut taken_over = BTreeSet::new();
        if !departed.is_empty() && self.state.learned.spare_filters > 0 {
            let search = OwnerSearch::new(self.state.agent.name.clone(), departed);
            let mut filters = search.filters(&self.state.outbox.topics);
            // Unsubscribing would take away a variable's filter.
            let fleet = self.state.agent.fleet();
            filters.retain(|filter| fleet.followed_topics().all(|topic| topic != filter));
            self.intake.owner_search = Some(search);
            self.record_temporary(&filters);
            let at_qos_0 = |filter: &String| Subscription { at_least_once: false, ..filter.clone().into() };
            let refused = self.subscribe_optionally(filters.iter().map(at_qos_0).collect()).await?;
            let end = Instant::now() + OWNER_SEARCH_TIME + self.state.retained.lateness;
            while refused.len() < filters.len() && Instant::now() < end && !self.inventory_changed {
                self.turn(Some(end)).await?;
            }
            self.unsubscribe(filters.clone()).await?;
            self.forget_temporary(&filters);
            taken_over = self.intake.owner_search.take().map(OwnerSearch::taken_over).unwrap_or_default();
        }
        // With a new inventory, the question is asked again.
        if !self.inventory_changed {
            self.state.presence.clear_departed_signs(&taken_over);
        }
        Ok(())
    }
}
