//! A step goes to the line, and its outcome comes back.

use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};

use super::Sign;
use super::acks::{Goal, Verdict};
use super::reconcile::{Refusal, Target};
use crate::line::exchange::Outcome;
use crate::line::{AckReason, Delivery, Shared, Status, clock};
use crate::protocol::{AfterRefusal, AnyChange, Frame, Scope, Step};
use crate::time::Now;

/// A turn counts from the start of the step that showed it, so that a rotation keeps its period
/// exactly; but the writing of a long page is not taken out of its time on display.
const TURN_HEAD_START: Duration = Duration::from_millis(100);
const FIRST_REFUSAL_DELAY: Duration = Duration::from_secs(2);
const LONGEST_REFUSAL_DELAY: Duration = Duration::from_secs(300);

pub struct Job {
    step: Step<Option<AnyChange>>,
    work: Work,
}

pub enum Work {
    Content(Arc<Target>),
    /// The first in the queue.
    Command,
    Probe,
    Clock(DateTime<Utc>),
}

/// A job on the wire, without its frames.
pub enum Purpose {
    Content(Rest, Arc<Target>),
    Command(Rest),
    Probe(Rest),
    Clock(Rest, DateTime<Utc>),
}

pub struct Rest {
    step: Step<Option<AnyChange>>,
    /// Its bytes, if it writes to memory that wears.
    last_stored_frames: Option<Vec<u8>>,
    /// The latest request when it began.
    serial: u64,
}

impl Job {
    pub(super) fn new(step: Step<Option<AnyChange>>, work: Work) -> Self {
        Self { step, work }
    }

    pub fn frames(&self) -> &[Frame] {
        &self.step.frames
    }

    pub(super) fn is_urgent(&self) -> bool {
        matches!(&self.work, Work::Content(target) if target.wanted.urgent)
    }
}

impl Sign {
    pub fn next_frames(&self, alerts_only: bool) -> Option<&[Frame]> {
        self.next.as_ref().filter(|job| !alerts_only || job.is_urgent()).map(Job::frames)
    }

    pub fn has_new_alert(&self) -> bool {
        self.new_alert
    }

    pub fn take_job(&mut self) -> Option<Job> {
        self.next.take()
    }

    pub fn clock_due(&self) -> Option<Instant> {
        self.clock_due.filter(|_| self.may_be_tried())
    }

    pub fn clock_job(&self, named: DateTime<Utc>, now: Now) -> Option<Job> {
        let local = self.config.inventory_content.zone.local(named).naive_local();
        Some(Job::new(self.driver.clock(local, now.mono)?.map(Some), Work::Clock(named)))
    }

    pub fn clock_set(&mut self, named: DateTime<Utc>, delivery: Delivery, reply: &[u8], shared: &mut Shared) {
        self.schedule_clock(named, shared.now);
        if !self.is_offline() {
            self.clock_synced_at = Some(named);
            self.unreported = true;
        }
        for pending in self.pending.iter_mut().filter(|pending| pending.goal == Goal::Clock) {
            pending.attempts = pending.attempts.max(1);
        }
        let verdict = Verdict::from(Status::from(delivery)).with_reply(reply);
        self.answer_where(shared, |_, pending| (pending.goal == Goal::Clock).then(|| verdict.clone()));
    }

    fn schedule_clock(&mut self, named: DateTime<Utc>, now: Now) {
        self.clock_due = self
            .config
            .clock_sync
            .map(|interval| clock::next_sync(now, named, interval, &self.config.inventory_content.zone));
    }

    pub fn begin(&mut self, Job { mut step, work }: Job, shared: &mut Shared) -> (Vec<Frame>, Purpose) {
        match &step.change {
            Some(change) => self.driver.doubt(change),
            None => self.driver.forget(Scope::Contents),
        }
        (self.in_flight, self.next, self.touched) = (true, None, true);
        let attempt = self.reach.attempt();
        if step.writes > 0 {
            self.wear.spend(step.writes, shared.now.mono);
            self.unreported = true;
            step.warnings.iter().for_each(|warning| tracing::warn!(sign = %self.config.id, "{warning}"));
        }
        let frames = std::mem::take(&mut step.frames);
        let last_stored_frames =
            (step.writes > 0).then(|| frames.iter().flat_map(|frame| frame.bytes.clone()).collect());
        let rest = Rest { step, last_stored_frames, serial: self.serial };
        let purpose = match work {
            Work::Content(target) => {
                self.new_alert = false;
                self.pending.iter_mut().filter(|pending| target.serves(pending)).for_each(|pending| {
                    pending.attempts = pending.attempts.max(attempt);
                });
                self.ongoing = Some(target.clone());
                Purpose::Content(rest, target)
            }
            Work::Command => {
                self.commands
                    .iter_mut()
                    .take(1)
                    .for_each(|queued| queued.pending.attempts += u32::from(!frames.is_empty()));
                Purpose::Command(rest)
            }
            Work::Probe => Purpose::Probe(rest),
            Work::Clock(named) => {
                self.pending
                    .iter_mut()
                    .filter(|pending| pending.goal == Goal::Clock)
                    .for_each(|pending| pending.attempts += 1);
                Purpose::Clock(rest, named)
            }
        };
        (frames, purpose)
    }

    pub fn finish(
        &mut self,
        mut purpose: Purpose,
        outcome: Outcome,
        started: Instant,
        warnings: Vec<String>,
        shared: &mut Shared,
    ) {
        (self.in_flight, self.touched, self.unreported) = (false, true, true);
        self.dirty = true;
        let (Purpose::Content(rest, _) | Purpose::Command(rest) | Purpose::Probe(rest) | Purpose::Clock(rest, _)) =
            &mut purpose;
        warnings.iter().for_each(|warning| self.complain(warning.clone()));
        rest.step.warnings.extend(warnings);
        let change = rest.step.change.take();
        if !rest.step.busy.is_zero() {
            self.quiet_until = self.quiet_until.max(Some(shared.now.mono + rest.step.busy));
        }
        match outcome {
            Outcome::Delivered { delivery, reply } => {
                if let Some(change) = change {
                    self.driver.apply(change, &reply, shared.now.mono);
                }
                if rest.last_stored_frames.is_some() && delivery == Delivery::Sent {
                    self.last_unconfirmed_write = Some(shared.now.mono);
                }
                if let Some(last_stored_frames) =
                    rest.last_stored_frames.take().filter(|_| rest.step.shows.is_some() || rest.step.manual)
                {
                    self.memory.keep(&last_stored_frames);
                }
                // What was forgotten while this step was on the wire must not come back with it.
                let forced = self.forced_since(rest.serial);
                let was_content = matches!(purpose, Purpose::Content(..));
                self.delivered(purpose, delivery, &reply, started, shared);
                if forced {
                    self.ongoing = None;
                    self.forget(Scope::Contents);
                }
                if delivery == Delivery::Confirmed {
                    self.heard_from(was_content, shared);
                }
            }
            Outcome::Refused { cause, reply } => {
                let recourse = change.map(|change| self.driver.refused(change, &reply));
                if recourse == Some(AfterRefusal::Replan) && matches!(purpose, Purpose::Content(..)) {
                    tracing::warn!(sign = %self.config.id, "{cause}; setting it right");
                    self.ongoing = None;
                } else {
                    self.refused(purpose, &cause, &reply, shared);
                }
                self.heard_from(false, shared);
            }
            Outcome::NoReply => {
                self.ongoing = None;
                self.not_heard_from(shared);
            }
            Outcome::Abandoned | Outcome::LineDown => {
                self.interrupted |= outcome == Outcome::Abandoned && rest.step.writes > 0;
                self.ongoing = None;
            }
        }
        self.answer_overtaken(shared);
    }

    fn forced_since(&self, serial: u64) -> bool {
        self.pending.iter().filter(|pending| pending.serial > serial).any(|pending| match &pending.goal {
            Goal::Show(key) => self.schedule.find(key).is_some_and(|posted| posted.entry.message.force),
            _ => false,
        })
    }

    fn delivered(&mut self, purpose: Purpose, delivery: Delivery, reply: &[u8], started: Instant, shared: &mut Shared) {
        match purpose {
            Purpose::Content(Rest { step, .. }, target) => {
                for pending in self.pending.iter_mut().filter(|pending| target.serves(pending)) {
                    let new: Vec<String> =
                        step.warnings.iter().filter(|warning| !pending.warnings.contains(warning)).cloned().collect();
                    pending.warnings.extend(new);
                }
                let Some(shows) = step.shows else { return };
                self.ongoing = None;
                self.refusal.take_if(|refusal| refusal.fingerprint == target.fingerprint());
                self.displayed(&target, &shows, Some((delivery, reply)), shared);
                let head_start = (shared.now.mono - started).min(TURN_HEAD_START);
                let turn_ends = self.run_turn(&target, &shows, shared.now.mono - head_start);
                self.wake_at(turn_ends);
            }
            Purpose::Command(Rest { step, .. }) => {
                let Some(mut queued) = self.commands.pop_front() else { return };
                // A pinned page changes how much memory is left for the rest.
                self.renders.outdate(|_| true);
                if step.manual {
                    self.hand_over(queued.pending.request.name.as_deref().unwrap_or("manual"), delivery, shared);
                    self.manual = true;
                    if self.last_post > queued.pending.serial {
                        self.end_manual();
                    }
                }
                queued.pending.warnings = step.warnings;
                let status = if queued.pending.attempts == 0 { Status::Accepted } else { delivery.into() };
                self.answer(queued.pending, Verdict::from(status).with_reply(reply), shared);
            }
            Purpose::Clock(_, named) => self.clock_set(named, delivery, reply, shared),
            Purpose::Probe(_) => {}
        }
    }

    fn refused(&mut self, purpose: Purpose, cause: &str, reply: &[u8], shared: &mut Shared) {
        let error = format!("the sign refused: {cause}");
        self.complain(error.clone());
        let verdict = |pending: &super::Pending| pending.undelivered(AckReason::Refused, &error).with_reply(reply);
        match purpose {
            Purpose::Content(_, target) => {
                let fingerprint = target.fingerprint();
                let delay = self
                    .refusal
                    .as_ref()
                    .map_or(FIRST_REFUSAL_DELAY, |earlier| (earlier.delay * 2).min(LONGEST_REFUSAL_DELAY));
                self.refusal = Some(Refusal { fingerprint, until: shared.now.mono + delay, delay });
                self.ongoing = None;
                self.answer_where(shared, |_, pending| target.serves(pending).then(|| verdict(pending)));
            }
            Purpose::Command(_) => {
                let Some(queued) = self.commands.pop_front() else { return };
                let verdict = verdict(&queued.pending);
                self.answer(queued.pending, verdict, shared);
            }
            Purpose::Clock(_, named) => {
                self.schedule_clock(named, shared.now);
                self.answer_where(shared, |_, pending| (pending.goal == Goal::Clock).then(|| verdict(pending)));
            }
            Purpose::Probe(_) => {}
        }
    }
}
