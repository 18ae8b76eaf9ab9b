//! Whether a sign is there: its retries, its probes, and what it gets when it comes back.

use std::time::{Duration, Instant};

use super::Sign;
use super::jobs::{Job, Work};
use crate::line::{AckReason, Link, Output, Report, Shared};
use crate::protocol::{Expect, Scope};

const FIRST_BACKOFF: Duration = Duration::from_secs(1);
/// For a sign alone on its line. Neighbours make it longer, so that probes take little of their time.
const LONGEST_BACKOFF_ALONE: Duration = Duration::from_secs(5);
const LONGEST_BACKOFF: Duration = Duration::from_secs(60);
/// A connection can swallow writes for this long before it is found dead.
const LOSS_WINDOW: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Reach {
    /// As last reported. None until there is evidence either way.
    online: Option<bool>,
    /// Attempts in a row without a reply.
    failures: u32,
    /// Set while it has exhausted its retries: the wait before its next probe.
    backoff: Option<Duration>,
    /// It is offline, but has no probe, so its next real frame is let through.
    on_trial: bool,
    probe_due: Option<Instant>,
    /// When its line was lost, until the line is back.
    line_lost: Option<Instant>,
}

impl Reach {
    pub fn attempt(&self) -> u32 {
        if self.backoff.is_some() { 1 } else { self.failures + 1 }
    }
}

impl Sign {
    pub fn is_offline(&self) -> bool {
        self.reach.backoff.is_some()
    }

    pub(super) fn may_be_tried(&self) -> bool {
        !self.is_offline() || self.reach.on_trial
    }

    /// Why nothing can be sent now, if so.
    pub(super) fn obstacle(&self, shared: &Shared) -> Option<(AckReason, String)> {
        // A clock frame costs no wear, so where there is one that draws a reply it is the trial.
        let clock_is_answered = || {
            let job = self.clock_due.and_then(|_| self.clock_job(shared.now.wall, shared.now));
            job.is_some_and(|job| job.frames().iter().any(|frame| frame.expect == Expect::Reply))
        };
        let content_is_the_trial = self.reach.on_trial && !(shared.now.clock_is_set() && clock_is_answered());
        match &shared.link {
            Link::Down(error) => Some((AckReason::LineDown, error.clone())),
            _ if self.is_offline() && !content_is_the_trial => Some((AckReason::SignOffline, self.silence())),
            _ => None,
        }
    }

    fn silence(&self) -> String {
        format!("no reply from address {}; check the sign's power, wiring and address", self.config.setup.address.0)
    }

    fn set_online(&mut self, online: bool, shared: &mut Shared) {
        if self.reach.online.replace(online) != Some(online) {
            shared.outputs.push(Output::Report(Report::Availability(self.config.id.clone(), online)));
        }
    }

    pub fn link_changed(&mut self, shared: &mut Shared) {
        let now = shared.now.mono;
        self.dirty = true;
        match &shared.link {
            Link::Opening => {}
            Link::Down(error) => {
                // The line logs it once for all its signs.
                self.last_error = Some(error.clone());
                if self.reach.online == Some(true) {
                    self.reach.line_lost = Some(now);
                }
                self.reach = Reach { online: self.reach.online, line_lost: self.reach.line_lost, ..Reach::default() };
                self.set_online(false, shared);
            }
            Link::Open => {
                if let Some(lost) = self.reach.line_lost.take() {
                    self.forget_after_absence(lost);
                }
                self.want_clock(now);
                self.probe_soon(now);
                if !self.config.setup.replies {
                    self.set_online(true, shared);
                }
            }
        }
    }

    /// Everything goes again, except a page in memory that wears and that can be trusted to have arrived.
    fn forget_after_absence(&mut self, since: Instant) {
        let maybe_lost = self.last_unconfirmed_write.is_some_and(|at| since <= at + LOSS_WINDOW);
        self.ongoing = None;
        self.forget(if self.wear.total == 0 || maybe_lost { Scope::Contents } else { Scope::Volatile });
    }

    pub fn probe_soon(&mut self, now: Instant) {
        let wanted = self.config.setup.replies && (self.config.probe_interval.is_some() || self.is_offline());
        self.reach.probe_due = wanted.then_some(now);
    }

    pub fn probe_due(&self) -> Option<Instant> {
        self.reach.probe_due.filter(|_| self.next.is_none())
    }

    pub fn probe_job(&mut self, shared: &Shared) -> Option<Job> {
        let step = self.driver.probe(shared.now.mono);
        if step.is_none() {
            self.reach.probe_due = None;
            if self.is_offline() {
                (self.reach.on_trial, self.dirty) = (true, true);
                self.want_clock(shared.now.mono);
            }
        }
        step.map(|step| Job::new(step.map(Some), Work::Probe))
    }

    pub(super) fn heard_from(&mut self, got_content: bool, shared: &mut Shared) {
        let now = shared.now.mono;
        self.last_reply_at = Some(shared.now.wall);
        if !self.config.setup.replies {
            return;
        }
        let probe_due = self.config.probe_interval.map(|interval| now + interval);
        let returned = self.is_offline();
        self.reach = Reach { online: self.reach.online, probe_due, ..Reach::default() };
        if returned {
            tracing::info!(sign = %self.config.id, "answers again");
            if !got_content {
                self.forget_after_absence(now);
            }
            self.want_clock(now);
        }
        self.set_online(true, shared);
    }

    pub(super) fn not_heard_from(&mut self, shared: &mut Shared) {
        let now = shared.now.mono;
        self.quiet_until = self.quiet_until.max(Some(now + self.config.reply_timeout / 2));
        self.reach.failures = self.reach.failures.saturating_add(1);
        if self.reach.failures <= self.config.retries.into() {
            return;
        }
        let longest = (LONGEST_BACKOFF_ALONE * shared.signs as u32).min(LONGEST_BACKOFF);
        let backoff = self.reach.backoff.map_or(FIRST_BACKOFF, |backoff| (backoff * 2).min(longest));
        let reason = if self.is_offline() { AckReason::SignOffline } else { AckReason::NoReply };
        (self.reach.backoff, self.reach.probe_due, self.reach.on_trial) = (Some(backoff), Some(now + backoff), false);
        let error = self.silence();
        self.complain(error.clone());
        self.set_online(false, shared);
        self.give_up(reason, &error, shared);
    }
}
