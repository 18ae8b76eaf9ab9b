//! Compares what the schedule wants with what the planner believes, and readies the next step or
//! answers the requests that need none.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Sign;
use super::acks::{Goal, Pending, Verdict};
use super::jobs::{Job, Work};
use crate::line::{AckReason, Link, Shared, Status};
use crate::protocol::{AnyBody, AnyChange, ItemKey, Plan, Rotation, Scope, Step, Wanted};
use crate::schedule::{Entry, Selection, Source};
use crate::time::earliest;

/// What a run of steps is to bring about.
pub struct Target {
    pub wanted: Wanted<AnyBody>,
    /// One for each wanted item.
    pub marks: Vec<Mark>,
    /// The latest request that it takes into account.
    pub serial: u64,
}

pub struct Mark {
    pub entry: Entry,
    pub version: u64,
    pub text: Arc<str>,
}

/// The sign has refused this content, which is not tried again before `until`.
pub struct Refusal {
    pub fingerprint: u64,
    pub until: Instant,
    pub delay: Duration,
}

impl Target {
    pub fn position(&self, key: &ItemKey) -> Option<usize> {
        self.marks.iter().position(|mark| mark.entry.key == *key)
    }

    pub fn serves(&self, pending: &Pending) -> bool {
        pending.serial <= self.serial
            && match &pending.goal {
                Goal::Show(key) => self.position(key).is_some(),
                Goal::Removal | Goal::Settle | Goal::Refresh => true,
                Goal::Clock | Goal::Command => false,
            }
    }

    pub fn fingerprint(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.marks.iter().for_each(|mark| mark.version.hash(&mut hasher));
        self.wanted.current.hash(&mut hasher);
        hasher.finish()
    }
}

impl Sign {
    pub fn reconcile(&mut self, shared: &mut Shared) {
        self.dirty |= self.wake.is_some_and(|wake| wake <= shared.now.mono);
        while std::mem::take(&mut self.dirty) {
            (self.unreported, self.touched) = (true, true);
            self.next = None;
            self.wake = None;
            self.reconcile_once(shared);
            self.wake = earliest([self.wake, self.schedule.next_change(shared.now)]);
        }
    }

    pub(super) fn wake_at(&mut self, at: Option<Instant>) {
        self.wake = earliest([self.wake, at]);
    }

    fn reconcile_once(&mut self, shared: &mut Shared) {
        let now = shared.now;
        self.schedule.take_expired(now).iter().for_each(|posted| self.discard(posted, Status::Expired, shared));
        let obstacle = self.obstacle(shared);
        let command = if self.in_flight || obstacle.is_some() { None } else { self.next_command(shared) };
        for failure in self.renders.update(&self.schedule, &*self.driver, &shared.values) {
            self.complain(format!("left out of the rotation: {failure}"));
        }
        let selection = self.schedule.select(now, |entry| self.renders.is_usable(entry)).filter(|_| !self.manual);
        self.answer_waiting(selection.as_ref(), shared);
        let urgent = selection.as_ref().is_some_and(Selection::is_urgent);
        self.new_alert &= urgent;
        if let Some((reason, error)) = obstacle {
            self.new_alert = false;
            return self.give_up(reason, &error, shared);
        }
        if shared.link != Link::Open {
            return;
        }
        if self.in_flight {
            // An alert that is already on its way, or on display, has no need to cut in.
            self.new_alert &= selection.is_some_and(|selection| self.is_new_to_the_wire(&selection));
            return;
        }
        match selection {
            Some(selection) => self.plan(selection, shared),
            None => {
                self.ongoing = None;
                self.answer_where(shared, |_, pending| settled(pending, Status::Unchanged.into()));
            }
        }
        // An alert goes before a command, and a command before other content.
        if let Some(step) = command.filter(|_| !(urgent && self.next.is_some())) {
            self.next = Some(Job::new(step, Work::Command));
        }
        self.new_alert &= self.next.as_ref().is_some_and(Job::is_urgent);
    }

    fn is_new_to_the_wire(&self, selection: &Selection) -> bool {
        let on_its_way = |key: &ItemKey, version| {
            self.ongoing
                .iter()
                .flat_map(|target| &target.marks)
                .any(|mark| mark.entry.key == *key && mark.version == version)
        };
        let mut renders = selection.entries.iter().filter_map(|entry| self.renders.get(&entry.key));
        renders.any(|render| !on_its_way(&render.entry.key, render.version))
    }

    /// Answers for the messages that are not in rotation.
    fn answer_waiting(&mut self, selection: Option<&Selection>, shared: &mut Shared) {
        let now = shared.now;
        self.answer_where(shared, |sign, pending| {
            let Goal::Show(key) = &pending.goal else { return None };
            let in_rotation =
                selection.is_some_and(|selection| selection.entries.iter().any(|entry| entry.key == *key));
            let on_the_wire = sign.in_flight && sign.ongoing.as_ref().is_some_and(|target| target.serves(pending));
            if in_rotation || on_the_wire {
                return None;
            }
            let due = sign.schedule.find(key).is_some_and(|posted| sign.schedule.is_due(&posted.entry, now));
            let waiting =
                Verdict::because(Status::Accepted, if due { AckReason::Outranked } else { AckReason::NotDue });
            Some(pending.fate.map_or(waiting, Verdict::from))
        });
    }

    fn target(&self, selection: &Selection, shared: &Shared) -> Option<Target> {
        let entries = &selection.entries;
        let by_itself = self.config.setup.rotation == Rotation::Sign
            && !matches!(entries[0].source, Source::Alert | Source::BrokerLost);
        let program = by_itself.then(|| self.renders.program(&self.schedule, &*self.driver).ok()).flatten();
        let mark = |entry: &Entry| {
            let render = self.renders.get(&entry.key)?;
            Some(Mark { entry: entry.clone(), version: render.version, text: render.text.clone() })
        };
        let waiting = self.schedule.entries().filter(|entry| entries.iter().all(|chosen| chosen.key != entry.key));
        let wanted = Wanted {
            items: self.renders.items(entries).ok()?,
            current: selection.current,
            urgent: selection.is_urgent(),
            waiting: waiting.map(|entry| entry.key.clone()).collect(),
            program: program.filter(|program| program.slots.len() == 1 || shared.now.clock_is_set()),
            now: shared.now.mono,
            local: None,
        };
        Some(Target { wanted, marks: entries.iter().map(mark).collect::<Option<_>>()?, serial: self.serial })
    }

    fn plan(&mut self, selection: Selection, shared: &mut Shared) {
        let now = shared.now.mono;
        if self.refresh_due.take_if(|due| *due <= now).is_some() {
            // Where nothing is volatile, an interval can only have been set to mean everything.
            self.driver.forget(if self.config.protocol.refresh_interval.is_some() {
                Scope::Volatile
            } else {
                Scope::Contents
            });
        }
        self.refresh_due = self.refresh_due.or(self.config.refresh_interval.map(|interval| now + interval));
        self.wake_at(self.refresh_due);
        let current = &selection.entries[selection.current].key;
        let ongoing = self.ongoing.take().and_then(Arc::into_inner);
        let ongoing = ongoing.filter(|target| target.wanted.current_item().key == *current);
        let resumed = ongoing.is_some();
        let Some(mut target) = ongoing.or_else(|| self.target(&selection, shared)) else {
            return self.give_up(AckReason::Refused, "the sign's memory has no room even for a blank message", shared);
        };
        target.wanted.now = now;
        target.wanted.local = target.wanted.program.as_ref().and_then(|_| self.schedule.local(shared.now));
        let target = Arc::new(target);
        self.ongoing = resumed.then(|| target.clone());
        self.answer_overtaken(shared);
        match self.driver.plan(&target.wanted) {
            Plan::Send(step) => self.offer(step, target, shared),
            Plan::Settled { shows, wake } => {
                self.ongoing = None;
                self.dirty |= resumed;
                self.displayed(&target, &shows, None, shared);
                let turn_ends = self.run_turn(&target, &shows, now);
                self.wake_at(earliest([wake, turn_ends]));
            }
        }
    }

    /// Readies the step, unless wear or a refusal holds it back.
    fn offer(&mut self, step: Step<AnyChange>, target: Arc<Target>, shared: &mut Shared) {
        let now = shared.now.mono;
        let fingerprint = target.fingerprint();
        if step.writes > 0
            && std::mem::replace(&mut self.last_demand, fingerprint) != fingerprint
            && let Some(yearly) = self.wear.note_demand(now)
        {
            tracing::warn!(
                sign = %self.config.id,
                "content changes at a pace of {yearly} writes a year, and this sign's memory wears out at about 100,000; change it less often"
            );
        }
        let refused = self.refusal.as_ref().filter(|refusal| refusal.fingerprint == fingerprint && refusal.until > now);
        if let Some(until) = refused.map(|refusal| refusal.until) {
            // The others need not wait for it.
            let turn_ends = self.run_turn(&target, &[target.wanted.current], now);
            self.wake_at(earliest([Some(until), turn_ends]));
            return self.hold(shared, |pending| {
                pending.undelivered(AckReason::Refused, "the sign refused this content a moment ago")
            });
        }
        let held = self.wear.held_until(now).filter(|_| step.writes > 0);
        if held.is_some() && !self.is_exempt(&target) {
            self.wake_at(held);
            return self.hold(shared, |_| Verdict::because(Status::Accepted, AckReason::WearLimit));
        }
        let spent = held.map(|_| "max_writes_per_day is spent; this write went ahead because of an alert".to_owned());
        self.next = Some(Job::new(step.warning(spent).map(Some), Work::Content(target)));
    }

    fn hold(&mut self, shared: &mut Shared, verdict: impl Fn(&Pending) -> Verdict) {
        self.ongoing = None;
        self.answer_where(shared, |_, pending| settled(pending, verdict(pending)));
    }

    /// An alert, and what follows one, is never held back. Alerts that only take turns, or follow a variable, are.
    fn is_exempt(&self, target: &Target) -> bool {
        let still_wanted = self.on_display.iter().all(|(key, _)| target.position(key).is_some());
        let after_alert = self.showing.as_ref().is_some_and(|showing| showing.source == Source::Alert);
        if target.wanted.urgent {
            let awaited = target
                .marks
                .iter()
                .filter_map(|mark| self.renders.get(&mark.entry.key))
                .any(|render| render.is_awaited());
            awaited
                || !after_alert
                || !still_wanted
                || self.interrupted
                || self.pending.iter().any(|pending| target.serves(pending))
        } else {
            after_alert || self.interrupted
        }
    }

    /// Starts the current item's turn if it is on display, and returns when the turn ends.
    pub(super) fn run_turn(&mut self, target: &Target, shows: &[usize], since: Instant) -> Option<Instant> {
        let (count, item) = (target.marks.len(), target.wanted.current_item());
        if count > 1 && shows.len() == count {
            self.schedule.hold_turn();
            return None;
        }
        let ends = shows.contains(&target.wanted.current).then(|| self.schedule.run_turn(&item.key, since, item.dwell));
        ends.flatten().filter(|_| count > 1)
    }
}

/// The verdict for a request about content when no more will be sent for it.
pub fn settled(pending: &Pending, otherwise: Verdict) -> Option<Verdict> {
    match (pending.fate, &pending.goal) {
        (_, Goal::Clock | Goal::Command) => None,
        (Some(fate), _) => Some(fate.into()),
        (None, Goal::Removal) => Some(Status::Removed.into()),
        (None, _) => Some(otherwise),
    }
}
