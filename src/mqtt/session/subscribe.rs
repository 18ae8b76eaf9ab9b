//! Sets up the agent's subscriptions, in the first [`Layout`] that the broker has room for.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::refusals::Refusals;
use super::{Ending, Phase, Session, SessionState};
use crate::agent::OWNER;
use crate::contract::{AgentLeaf, RequestKind, RequestTopic, Target, home_assistant};
use crate::inventory::{Broker, SubscriptionMode};
use crate::mqtt::Extension;
use crate::mqtt::client::{Answers, Refusal, RefusalKind, Subscription};
use crate::mqtt::filters::{Filters, Layout};
use crate::time::earliest;

/// In the store: every filter that the broker's session may hold, so that those no longer wanted can be dropped.
const HELD_FILTERS: &str = "subscriptions";
/// In the store: the layout that the agent has fallen back to.
const FALLBACK_LAYOUT: &str = "subscription_fallback";
/// A broker may enforce its quota by hanging up. This many times in a row is taken for that.
const HANG_UPS_BEFORE_FALLBACK: u8 = 2;
/// This many filters go first. That shows the usual quotas, before time is spent on filters that cannot be granted.
const FIRST_FILTERS: usize = 64;

/// What earlier connections have shown of the broker.
pub struct LearnedLimits {
    /// None until the first connection.
    layout: Option<Layout>,
    hang_ups: u8,
    /// The access rules forbid the wildcard layouts.
    wildcards_denied: bool,
    /// How many filters that the agent can do without it dares to hold at a time.
    pub spare_filters: usize,
    /// How many checks of the access rules in a row have ended with the connection.
    pub hang_ups_in_access_checks: u8,
}

impl Default for LearnedLimits {
    fn default() -> Self {
        Self { layout: None, hang_ups: 0, wildcards_denied: false, spare_filters: 32, hang_ups_in_access_checks: 0 }
    }
}

pub struct Subscriptions {
    pub layout: Layout,
    pub refusals: Refusals,
    /// The broker has granted at least one filter that brings requests.
    pub takes_requests: bool,
    /// Refused filters that are being tried again. If one is granted, its replays come at once.
    pub retrying: Vec<String>,
    pub extension_filters: Vec<(String, Arc<dyn Extension>)>,
    /// The refusals since `subscribe` was last called.
    newly_refused: Vec<(Subscription, Refusal)>,
    /// Those of the filters for the marker and the agent's own state that the broker has not granted.
    own_topics_refused: Vec<Subscription>,
}

fn first_layout(mode: SubscriptionMode) -> Layout {
    if mode == SubscriptionMode::Wildcard { Layout::Wildcard } else { Layout::PerSign }
}

impl Subscriptions {
    pub fn new(state: &SessionState, session_present: bool) -> Self {
        let mode = state.settings.subscriptions;
        // A change of layout can lose a request, so a restart keeps the one that the session has.
        let stored = || state.agent.store.get(OWNER, FALLBACK_LAYOUT).filter(|_| session_present);
        let fallback = state.learned.layout.or_else(stored).filter(|_| mode != SubscriptionMode::PerSign);
        let mut subscriptions = Self {
            layout: fallback.unwrap_or(first_layout(mode)),
            refusals: Refusals::default(),
            takes_requests: false,
            retrying: Vec::new(),
            extension_filters: Vec::new(),
            newly_refused: Vec::new(),
            own_topics_refused: Vec::new(),
        };
        // The backlog may hold messages for the extensions.
        subscriptions.ask_extensions(state);
        subscriptions
    }

    fn ask_extensions(&mut self, state: &SessionState) {
        let fleet = state.agent.fleet();
        self.extension_filters.clear();
        for extension in &state.extensions {
            self.extension_filters
                .extend(extension.filters(&fleet).into_iter().map(|filter| (filter, extension.clone())));
        }
    }

    pub fn on_answers(&mut self, answers: Answers) {
        self.newly_refused.extend(answers.into_iter().filter_map(|(wanted, refusal)| Some((wanted, refusal?))));
    }
}

pub fn filters_of(subscriptions: &[Subscription]) -> Vec<String> {
    subscriptions.iter().map(|wanted| wanted.filter.clone()).collect()
}

impl Session<'_> {
    pub(super) fn filters(&self) -> Filters<'_> {
        let bridged = self.state.settings.bridged;
        Filters { layout: self.subscriptions.layout, topics: &self.state.outbox.topics, bridged }
    }

    /// Returns those that the broker refused.
    pub(super) async fn subscribe(
        &mut self,
        wanted: Vec<Subscription>,
    ) -> Result<Vec<(Subscription, Refusal)>, Ending> {
        self.await_answers().await?;
        self.subscriptions.newly_refused.clear();
        self.client.subscribe(wanted);
        self.await_answers().await?;
        Ok(std::mem::take(&mut self.subscriptions.newly_refused))
    }

    pub(super) async fn unsubscribe(&mut self, filters: Vec<String>) -> Result<(), Ending> {
        self.client.unsubscribe(filters);
        self.await_answers().await
    }

    async fn await_answers(&mut self) -> Result<(), Ending> {
        while self.client.is_subscribing() {
            self.turn(None).await?;
        }
        Ok(())
    }

    /// Changes the record of the filters that the session may hold.
    pub(super) fn update_held_filters(&self, change: impl FnOnce(&mut BTreeSet<String>)) {
        let store = &self.state.agent.store;
        let before: BTreeSet<String> = store.get(OWNER, HELD_FILTERS).unwrap_or_default();
        let mut held = before.clone();
        change(&mut held);
        if held != before {
            store.put(OWNER, HELD_FILTERS, Some(&held));
        }
    }

    /// Takes what the broker has queued, which ends with the echo of the first marker.
    pub(super) async fn read_backlog(&mut self) -> Result<(), Ending> {
        if self.client.session_present {
            self.adopt_unknown_session();
        } else {
            self.forget_lost_session();
        }
        let own_topics = [AgentLeaf::Marker, AgentLeaf::State].map(|leaf| self.state.outbox.topics.agent(leaf));
        let refused = self.subscribe(own_topics.clone().map(Subscription::from).into()).await?;
        self.subscriptions.own_topics_refused = refused.into_iter().map(|(wanted, _)| wanted).collect();
        if !self.await_marker().await? {
            tracing::warn!("no echo on {}; let the agent read and write it, or connecting is slower", own_topics[0]);
        }
        Ok(())
    }

    /// A box with a new state folder has no record of its session, which may be from the first release. If those
    /// filters stayed beside ours, every message would come twice.
    fn adopt_unknown_session(&self) {
        self.update_held_filters(|held| {
            if held.is_empty() {
                held.extend(filters_of(&self.filters().requests_of_first_release(&self.intake.targets)));
            }
        });
    }

    fn forget_lost_session(&self) {
        let is_external = matches!(self.state.settings.broker, Broker::External(_));
        self.update_held_filters(|held| {
            if !std::mem::take(held).is_empty() && is_external {
                tracing::warn!(
                    "the broker has not kept this agent's session, so requests that were sent meanwhile are lost \
                     unless they were retained; check its limits on a session's queue and lifetime"
                );
            }
        });
    }

    /// Subscribes to everything, even what is held already, so that a sign new to a group gets what the group retains.
    pub(super) async fn subscribe_for_inventory(&mut self) -> Result<(), Ending> {
        self.phase = Phase::Replay;
        self.state.retained.on_subscribing();
        self.intake.cancel_lookups();
        self.subscriptions.ask_extensions(self.state);
        if let Err(ending) = self.choose_layout().await {
            if matches!(ending, Ending::Lost(_)) {
                self.note_hang_up();
            }
            return Err(ending);
        }
        self.remember_layout();
        if self.subscriptions.refusals.refused.is_empty() {
            self.fetch_retained_requests().await?;
            self.subscribe_to_invalid_names().await?;
        }
        self.await_replays().await?;
        self.state.retained.on_subscribed(Instant::now());
        self.intake.filters_may_overlap = false;
        self.release_replays().await;
        Ok(())
    }

    async fn choose_layout(&mut self) -> Result<(), Ending> {
        let mode = self.state.settings.subscriptions;
        loop {
            let (layout, replaced_old_filters) = (self.subscriptions.layout, self.subscribe_in_layout().await?);
            if self.is_over_quota().await? {
                // Dropping the old filters has made room, so the same layout may fit now.
                if replaced_old_filters {
                    continue;
                }
                let Some(smaller) = self.smaller_layout() else { return Ok(()) };
                if layout == Layout::PerSign {
                    tracing::warn!("the broker does not allow subscriptions for each sign; trying wildcards");
                }
                self.subscriptions.layout = smaller;
            } else if !self.subscriptions.takes_requests && layout != first_layout(mode) {
                self.state.learned.wildcards_denied = self.subscriptions.own_topics_refused.is_empty();
                self.subscriptions.layout = first_layout(mode);
            } else {
                return Ok(());
            }
        }
    }

    fn smaller_layout(&self) -> Option<Layout> {
        let forbidden = self.state.settings.subscriptions == SubscriptionMode::PerSign
            || self.state.learned.wildcards_denied
            || self.client.limits.no_wildcards;
        self.subscriptions.layout.smaller().filter(|_| !forbidden)
    }

    fn note_hang_up(&mut self) {
        self.state.learned.hang_ups += u8::from(!self.client.was_subscribing_fast());
        let mut layout = self.subscriptions.layout;
        if self.state.learned.hang_ups >= HANG_UPS_BEFORE_FALLBACK {
            self.state.learned.hang_ups = 0;
            // If even the smallest layout fails, the quota was not the cause.
            layout = self.smaller_layout().unwrap_or(first_layout(self.state.settings.subscriptions));
        }
        self.state.learned.layout = Some(layout);
    }

    fn remember_layout(&mut self) {
        let (layout, store) = (self.subscriptions.layout, &self.state.agent.store);
        (self.state.learned.layout, self.state.learned.hang_ups) = (Some(layout), 0);
        let fallback = Some(layout).filter(|layout| *layout != first_layout(self.state.settings.subscriptions));
        if store.get(OWNER, FALLBACK_LAYOUT) != fallback {
            store.put(OWNER, FALLBACK_LAYOUT, fallback.as_ref());
        }
    }

    /// The inventory and the variables come first, so that their replays do too.
    fn wanted(&self, requests: &[Subscription]) -> Vec<Subscription> {
        let fleet = self.state.agent.fleet();
        let inventory =
            Subscription { retain_as_published: true, ..self.state.outbox.topics.agent(AgentLeaf::Inventory).into() };
        let mut wanted = vec![inventory];
        wanted.extend(fleet.home_assistant.then(|| home_assistant::STATUS.to_owned().into()));
        wanted.extend(self.filters().variables(&fleet));
        wanted.extend_from_slice(requests);
        wanted.extend(self.subscriptions.extension_filters.iter().map(|(filter, _)| filter.clone().into()));
        wanted
    }

    /// Makes the session's filters those of the current layout. Returns whether old ones were held meanwhile.
    async fn subscribe_in_layout(&mut self) -> Result<bool, Ending> {
        let mut requests = self.filters().requests(&self.intake.targets);
        requests.retain(|wanted| !(self.client.limits.no_wildcards && wanted.filter.contains(['+', '#'])));
        let wanted = self.wanted(&requests);
        let mut kept: BTreeSet<String> = filters_of(&wanted).into_iter().collect();
        kept.extend(filters_of(&self.invalid_name_filters()));
        let mut obsolete = Vec::new();
        self.update_held_filters(|held| {
            obsolete.extend(held.difference(&kept).cloned());
            held.extend(filters_of(&wanted[..wanted.len().min(FIRST_FILTERS)]));
            held.extend(filters_of(&self.invalid_name_filters()));
        });
        let has_obsolete = !obsolete.is_empty();
        // Earlier versions subscribed to `set/#`. That is dropped last, so that no request falls between the two.
        let is_per_sign = self.subscriptions.layout == Layout::PerSign;
        let (dropped_last, dropped_first): (Vec<_>, Vec<_>) =
            obsolete.into_iter().partition(|filter| is_per_sign && filter.ends_with("/#"));
        let replaces_old_filters = !dropped_last.is_empty();
        self.intake.filters_may_overlap |= replaces_old_filters;
        self.unsubscribe(dropped_first).await?;
        let own_topics = std::mem::take(&mut self.subscriptions.own_topics_refused);
        let refused = self.subscribe_while_there_is_room(&own_topics, wanted).await?;
        self.unsubscribe(dropped_last).await?;
        if has_obsolete {
            self.update_held_filters(|held| held.retain(|filter| kept.contains(filter)));
        }
        let refused_filters: BTreeSet<&String> = refused.iter().map(|(wanted, _)| &wanted.filter).collect();
        self.subscriptions.takes_requests = requests.iter().any(|wanted| !refused_filters.contains(&wanted.filter));
        self.subscriptions.own_topics_refused =
            own_topics.into_iter().filter(|wanted| refused_filters.contains(&wanted.filter)).collect();
        self.subscriptions.refusals.refused = refused;
        Ok(replaces_old_filters)
    }

    /// Returns those that the broker refused. If the first filters are over its quota and a smaller layout is left to
    /// try, the others are not sent, and count as refused too.
    async fn subscribe_while_there_is_room(
        &mut self,
        own_topics: &[Subscription],
        mut wanted: Vec<Subscription>,
    ) -> Result<Vec<(Subscription, Refusal)>, Ending> {
        let others = wanted.split_off(wanted.len().min(FIRST_FILTERS));
        let mut refused = self.subscribe([own_topics, &wanted].concat()).await?;
        if others.is_empty() {
            return Ok(refused);
        }
        self.subscriptions.refusals.refused = refused.clone();
        if let Some((_, refusal)) = refused.last().cloned()
            && self.smaller_layout().is_some()
            && self.is_over_quota().await?
        {
            refused.extend(others.into_iter().map(|other| (other, refusal.clone())));
        } else {
            self.update_held_filters(|held| held.extend(filters_of(&others)));
            refused.extend(self.subscribe(others).await?);
        }
        Ok(refused)
    }

    /// Where the broker gives no reason for a refusal, one more filter that its rules surely allow shows the cause.
    async fn is_over_quota(&mut self) -> Result<bool, Ending> {
        let refusals = &self.subscriptions.refusals;
        if !self.subscriptions.takes_requests && !self.subscriptions.own_topics_refused.is_empty() {
            return Ok(false);
        }
        if refusals.any(RefusalKind::QuotaExceeded) || !refusals.any(RefusalKind::Unspecified) {
            return Ok(refusals.any(RefusalKind::QuotaExceeded));
        }
        let target = Target::Group("all".to_owned());
        let probe = RequestTopic { target, kind: RequestKind::Message, name: Some("quota-probe") };
        let probe = self.state.outbox.topics.base.join(probe);
        let refused = self.subscribe(vec![probe.clone().into()]).await?;
        self.unsubscribe(vec![probe]).await?;
        Ok(!refused.is_empty())
    }

    /// Meanwhile, tries refused filters and missing rules again. If any is granted, everything is set up anew.
    pub(super) async fn wait_for_new_inventory(&mut self) -> Result<(), Ending> {
        let after = |delay: Option<Duration>| delay.map(|delay| Instant::now() + delay);
        let mut retry_at = after(self.subscriptions.refusals.next_retry_delay());
        while !self.inventory_changed {
            let check_at = self.state.missing_rules.retry_at();
            if check_at.is_some_and(|at| at <= Instant::now()) {
                self.check_access_rules().await?;
                continue;
            }
            if retry_at.is_none_or(|at| Instant::now() < at) {
                self.turn(earliest([retry_at, check_at])).await?;
                continue;
            }
            let wanted = self.subscriptions.refusals.subscriptions();
            self.subscriptions.retrying = filters_of(&wanted);
            let refused = self.subscribe(wanted).await?;
            self.inventory_changed |= refused.len() < std::mem::take(&mut self.subscriptions.retrying).len();
            retry_at = after(self.subscriptions.refusals.next_retry_delay());
        }
        Ok(())
    }
}
