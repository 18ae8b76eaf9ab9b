//! Finds out whether the broker's access rules are older than the inventory, where the broker does not say so.
//!
//! Mosquitto grants every subscription, and then withholds what its `acl_file` does not allow. Two things still show
//! that rules are missing. Over MQTT 5 the broker refuses the state of a sign that its rules do not know. And
//! `signfleet acl` lets the agent write one check topic for each group and followed topic that it may read, so a
//! check that does not come back stands for a rule that is missing.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::{Ending, Session};
use crate::backoff::Backoff;
use crate::content::Name;
use crate::contract::{AccessCheck, SignLeaf, Topic};
use crate::inventory::{Broker, Fleet};
use crate::mqtt::client::{Publication, Refusal, RefusalKind, Subscription};
use crate::mqtt::presence::SubscriptionProblem;

/// How long after its PUBACK a check has to come back.
const ECHO_PATIENCE: Duration = Duration::from_secs(2);
/// Checks that the broker has not even answered by then show nothing.
const LONGEST_ROUND: Duration = Duration::from_secs(60);
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(20);
/// A broker may hang up on a topic that its rules forbid. After this many times in a row, the checks are given up.
const MAX_HANG_UPS: u8 = 2;
const MOST_NAMED: usize = 5;

/// What the rules have been found to lack. It outlives connections.
pub struct MissingRules {
    checks: BTreeSet<AccessCheck>,
    signs: BTreeSet<String>,
    backoff: Backoff,
    retry_at: Option<Instant>,
}

impl Default for MissingRules {
    fn default() -> Self {
        let backoff = Backoff::new(FIRST_RETRY, LONGEST_RETRY);
        Self { checks: BTreeSet::new(), signs: BTreeSet::new(), backoff, retry_at: None }
    }
}

impl MissingRules {
    pub fn retry_at(&self) -> Option<Instant> {
        self.retry_at
    }

    /// Forgets what the inventory no longer needs.
    pub fn follow_inventory(&mut self, fleet: &Fleet, agent: &Name) {
        if !self.is_empty() {
            self.checks = &self.checks & &checks_of(fleet, agent);
            self.signs = &self.signs & &fleet.signs_of(agent).map(|sign| sign.config.id.to_string()).collect();
        }
    }

    fn is_empty(&self) -> bool {
        self.checks.is_empty() && self.signs.is_empty()
    }

    fn schedule_retry(&mut self, now: Instant) {
        if self.is_empty() {
            self.backoff.reset();
        }
        self.retry_at = (!self.is_empty()).then(|| now + self.backoff.next_delay());
    }

    pub fn problem(&self) -> Option<SubscriptionProblem> {
        let signs = self.signs.iter().map(|id| format!("sign {id}"));
        let mut names: Vec<String> = self.checks.iter().map(ToString::to_string).chain(signs).collect();
        if names.len() > MOST_NAMED {
            let more = names.split_off(MOST_NAMED).len();
            names.push(format!("and {more} more"));
        }
        let error = format!(
            "the broker's access rules do not cover {}; make them again with `signfleet acl`, and reload the broker",
            names.join(", ")
        );
        (!self.is_empty()).then(|| SubscriptionProblem { error, signs: self.signs.clone() })
    }
}

/// The checks that are out, by their topics, and that have not come back.
#[derive(Default)]
pub struct Round {
    checks: BTreeMap<String, (AccessCheck, Progress)>,
}

#[derive(Clone, Copy, PartialEq)]
enum Progress {
    Unsent,
    Sent,
    /// The broker has taken it, and has until then to send it back.
    Taken(Instant),
    Denied,
}

impl Round {
    pub fn has_unsent(&self) -> bool {
        self.checks.values().any(|(_, progress)| *progress == Progress::Unsent)
    }

    pub fn take_unsent(&mut self) -> Option<Publication> {
        let (topic, (_, progress)) = self.checks.iter_mut().find(|(_, (_, progress))| *progress == Progress::Unsent)?;
        *progress = Progress::Sent;
        Some(Publication::new(topic.clone(), Bytes::from_static(b"check")))
    }

    pub fn on_message(&mut self, topic: &str) {
        self.checks.remove(topic);
    }

    fn on_published(&mut self, topic: &str, is_denied: bool, now: Instant) {
        if let Some((_, progress)) = self.checks.get_mut(topic) {
            *progress = if is_denied { Progress::Denied } else { Progress::Taken(now + ECHO_PATIENCE) };
        }
    }

    /// When the last echo is overdue. None while the broker has yet to answer some check.
    fn ends_at(&self, now: Instant) -> Option<Instant> {
        self.checks.values().try_fold(now, |latest, (_, progress)| match progress {
            Progress::Unsent | Progress::Sent => None,
            Progress::Taken(due) => Some(latest.max(*due)),
            Progress::Denied => Some(latest),
        })
    }
}

/// Without the check for the group `all`, which every agent has.
fn checks_of(fleet: &Fleet, agent: &Name) -> BTreeSet<AccessCheck> {
    let groups = fleet.signs_of(agent).flat_map(|sign| &sign.groups).map(|name| AccessCheck::Group(name.to_string()));
    let topics = fleet.followed_topics().map(|topic| AccessCheck::Topic(topic.to_owned()));
    groups.chain(topics).filter(|check| *check != AccessCheck::group_all()).collect()
}

impl Session<'_> {
    /// Publishes what the broker has refused and what the rules lack. The broker's own word goes first.
    pub(super) fn report_subscription_problem(&mut self) {
        let refused = self.subscriptions.refusals.problem(&self.state.outbox.topics);
        self.state.presence.set_subscription_problem(refused.or_else(|| self.state.missing_rules.problem()));
        self.state.presence.publish_state();
    }

    /// Takes the broker's answer to any publication.
    pub(super) fn note_access(&mut self, topic: &str, refusal: Option<&Refusal>) {
        let (now, missing, outbox) = (Instant::now(), &mut self.state.missing_rules, &self.state.outbox);
        let is_denied = refusal.is_some_and(|refusal| refusal.kind == RefusalKind::NotAuthorized);
        self.access_round.on_published(topic, is_denied, now);
        let Some(Topic::Sign(id, SignLeaf::State)) = outbox.topics.base.parse(topic) else { return };
        if is_denied && missing.signs.insert(id.to_owned()) {
            missing.retry_at.get_or_insert(now + FIRST_RETRY);
        } else if refusal.is_none() && missing.signs.remove(id) {
            outbox.repeat(outbox.topics.sign(id, SignLeaf::Availability));
            // Subscribing again brings the retained requests that were withheld.
            self.inventory_changed = true;
        }
    }

    pub(super) async fn check_access_rules(&mut self) -> Result<(), Ending> {
        let fleet = self.state.agent.fleet();
        let checks = checks_of(&fleet, &self.state.agent.name);
        let is_possible = matches!(self.state.settings.broker, Broker::External(_))
            && self.state.learned.hang_ups_in_access_checks < MAX_HANG_UPS
            && !self.client.limits.no_wildcards
            && !self.client.limits.only_qos_0;
        if !is_possible {
            self.state.missing_rules.checks.clear();
        } else if !checks.is_empty() && !self.inventory_changed {
            self.state.learned.hang_ups_in_access_checks += 1;
            let failed = self.run_access_checks(checks).await?;
            self.state.learned.hang_ups_in_access_checks = 0;
            if let Some(failed) = failed {
                let earlier = std::mem::replace(&mut self.state.missing_rules.checks, failed);
                // Subscribing again brings the retained requests that were withheld.
                self.inventory_changed |= !earlier.is_subset(&self.state.missing_rules.checks);
            }
        }
        self.state.missing_rules.follow_inventory(&self.state.agent.fleet(), &self.state.agent.name);
        for id in &self.state.missing_rules.signs {
            self.state.outbox.repeat(self.state.outbox.topics.sign(id, SignLeaf::State));
        }
        self.state.missing_rules.schedule_retry(Instant::now());
        self.report_subscription_problem();
        Ok(())
    }

    /// Returns those that failed, or none if nothing could be learned.
    async fn run_access_checks(
        &mut self,
        checks: BTreeSet<AccessCheck>,
    ) -> Result<Option<BTreeSet<AccessCheck>>, Ending> {
        let filters = vec![AccessCheck::filter(&self.state.outbox.topics.base, &self.state.agent.name)];
        self.record_temporary(&filters);
        let subscription = Subscription { at_least_once: false, ..filters[0].clone().into() };
        let mut failed = Some(BTreeSet::new());
        // A broker that refuses this subscription would refuse the others too, and so needs no check.
        if self.subscribe(vec![subscription]).await?.is_empty() {
            failed = match self.run_round([AccessCheck::group_all()].into()).await? {
                Some(first) if first.is_empty() => self.run_round(checks).await?,
                // These rules have no checks: they were written by hand, or by an earlier release.
                Some(_) => Some(BTreeSet::new()),
                None => None,
            };
            self.unsubscribe(filters.clone()).await?;
        }
        self.forget_temporary(&filters);
        Ok(failed)
    }

    async fn run_round(&mut self, checks: BTreeSet<AccessCheck>) -> Result<Option<BTreeSet<AccessCheck>>, Ending> {
        let (base, agent) = (&self.state.outbox.topics.base, &self.state.agent.name);
        self.access_round.checks =
            checks.into_iter().map(|check| (check.topic(base, agent), (check, Progress::Unsent))).collect();
        let give_up = Instant::now() + LONGEST_ROUND;
        loop {
            let now = Instant::now();
            let end = self.access_round.ends_at(now);
            let is_over = end == Some(now);
            if is_over || give_up <= now || self.inventory_changed {
                let left = std::mem::take(&mut self.access_round).checks;
                return Ok(is_over.then(|| left.into_values().map(|(check, _)| check).collect()));
            }
            self.turn(Some(end.unwrap_or(give_up))).await?;
        }
    }
}
