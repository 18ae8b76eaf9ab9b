//! Whose turn it is on the line: alerts, then a clock frame whose moment has come, then commands and
//! content sign by sign, and probes in the time left over.

use std::time::{Duration, Instant};

use super::Line;
use super::context::Link;
use super::exchange::lead_time;
use super::late_replies::Subject;
use super::open_frame::closing_byte;
use super::sign::{Job, Sign, next_clock_frame};
use crate::protocol::Frame;

/// How long a busy line may put off a clock frame before content has to leave it a gap.
const LONGEST_CLOCK_DELAY: Duration = Duration::from_secs(5);
/// The longest that content then waits for the clock's moment.
const LONGEST_CLOCK_GAP: Duration = Duration::from_secs(1);
/// How long a busy line may put off a probe.
const LONGEST_PROBE_DELAY: Duration = Duration::from_secs(60);
/// The time to allow for a reply when estimating a step's length.
const USUAL_REPLY_TIME: Duration = Duration::from_millis(30);

pub(super) struct Turns {
    /// Nothing starts before then.
    free_at: Instant,
    /// The index of the sign that is asked first.
    next_sign: usize,
    /// The earliest time at which something that is waiting may start.
    deadline: Option<Instant>,
}

impl Turns {
    pub fn new(now: Instant) -> Self {
        Self { free_at: now, next_sign: 0, deadline: None }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    pub fn set_free_at(&mut self, at: Instant) {
        self.free_at = at;
    }

    pub fn stay_quiet_until(&mut self, until: Instant) {
        self.free_at = self.free_at.max(until);
    }

    pub fn wake_by(&mut self, at: Instant) {
        self.deadline = Some(self.deadline.map_or(at, |earlier| earlier.min(at)));
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum MayStart {
    Anything,
    /// The other signs' plans may be out of date.
    OnlyAlerts,
}

enum ClockTurn {
    Started,
    /// Nothing else may start, or it would still be on the wire when the clock's moment comes.
    KeepClear,
    NotNow,
}

impl Line {
    /// Until then, a sign is still busy with the last exchange.
    pub fn free_at(&self) -> Instant {
        self.turns.free_at
    }

    /// Starts the next exchange if one may start. Returns whether anything has changed.
    pub(super) fn start_next(&mut self, may_start: MayStart) -> bool {
        let now = self.context.now.mono;
        self.turns.deadline = None;
        if self.stopping || self.context.link != Link::Open || self.must_wait_until(Some(self.turns.free_at)) {
            return false;
        }
        if !self.open_frame.closing_bytes().is_empty() {
            self.close_open_frame();
            return true;
        }
        if may_start == MayStart::OnlyAlerts {
            return self.start_ready_job(|sign, job| sign.is_urgent() && job.is_alert());
        }
        if self.ready_jobs().all(|job| closing_byte(job.frames()).is_none()) {
            // A paced frame that was prepared for is no longer wanted.
            self.open_frame.set_closing_bytes(Vec::new(), &mut self.context);
        }
        if self.start_ready_job(|_, job| job.is_alert()) {
            return true;
        }
        match self.start_clock() {
            ClockTurn::Started => true,
            ClockTurn::KeepClear => false,
            ClockTurn::NotNow => {
                self.start_probe(now.checked_sub(LONGEST_PROBE_DELAY))
                    || self.start_ready_job(|_, _| true)
                    || self.start_probe(Some(now))
            }
        }
    }

    /// Whether `at` is still to come. If so, the line wakes then.
    fn must_wait_until(&mut self, at: Option<Instant>) -> bool {
        let Some(at) = at.filter(|at| *at > self.context.now.mono) else { return false };
        self.turns.wake_by(at);
        true
    }

    /// Until when a reply to these frames could be a late reply to others.
    pub(super) fn ambiguous_until(&self, index: usize, frames: &[Frame]) -> Option<Instant> {
        self.late_replies.ambiguous_until(&self.signs[index].config().id, Subject::of(frames)?, self.context.now.mono)
    }

    /// When the sign may next be sent this job.
    fn earliest_start(&self, index: usize, job: &Job) -> Option<Instant> {
        self.signs[index].quiet_until().max(self.ambiguous_until(index, job.frames()))
    }

    fn ready_jobs(&self) -> impl Iterator<Item = &Job> {
        self.signs.iter().filter_map(Sign::ready_job)
    }

    /// Goes round the signs, and starts the first job for content or a command that is `wanted` and may start.
    fn start_ready_job(&mut self, wanted: fn(&Sign, &Job) -> bool) -> bool {
        let (first, count) = (self.turns.next_sign, self.signs.len());
        for index in (first..first + count).map(|index| index % count) {
            let Some(job) = self.signs[index].ready_job().filter(|job| wanted(&self.signs[index], job)) else {
                continue;
            };
            let (earliest_start, close) = (self.earliest_start(index, job), closing_byte(job.frames()));
            // A new alert does not wait for late replies. If its own reply is then in doubt, it is sent again.
            let is_new_alert = self.signs[index].has_new_alert();
            if (!is_new_alert && self.must_wait_until(earliest_start))
                || close.is_some_and(|close| !self.open_frame.prepare(close, &mut self.context))
            {
                continue;
            }
            let Some(job) = self.signs[index].take_ready_job() else { continue };
            if !is_new_alert {
                self.turns.next_sign = index + 1;
            }
            self.start_exchange(index, job);
            return true;
        }
        false
    }

    fn start_clock(&mut self) -> ClockTurn {
        let now = self.context.now;
        let Some(clock) = self.context.config.protocol.clock.filter(|_| now.clock_is_set()) else {
            return ClockTurn::NotNow;
        };
        let deadlines = self.signs.iter().enumerate().filter_map(|(index, sign)| Some((sign.clock_deadline()?, index)));
        let Some((due, index)) = deadlines.min().filter(|(due, _)| !self.must_wait_until(Some(*due))) else {
            return ClockTurn::NotNow;
        };
        // A frame for the present time shows how long the real one will take to send.
        let Some(sample) = self.signs[index].clock_job(now.wall, now) else { return ClockTurn::NotNow };
        let lead = lead_time(sample.frames(), self.context.config.byte_time);
        let (named, start) = next_clock_frame(now, lead, clock.resolution);
        let Some(job) = self.signs[index].clock_job(named, now) else { return ClockTurn::NotNow };
        if self.must_wait_until(self.earliest_start(index, &job)) {
            return ClockTurn::NotNow;
        }
        if self.must_wait_until(Some(start)) {
            let is_overdue = now.mono > due + LONGEST_CLOCK_DELAY && start <= now.mono + LONGEST_CLOCK_GAP;
            return if is_overdue && self.would_overrun(start) { ClockTurn::KeepClear } else { ClockTurn::NotNow };
        }
        self.start_exchange(index, job);
        ClockTurn::Started
    }

    /// Whether a step that is waiting could still be on the wire at `start`.
    fn would_overrun(&self, start: Instant) -> bool {
        let byte_time = self.context.config.byte_time;
        let length = |frame: &Frame| byte_time * frame.bytes.len() as u32 + frame.rest + USUAL_REPLY_TIME;
        self.ready_jobs().any(|job| self.context.now.mono + job.frames().iter().map(length).sum::<Duration>() > start)
    }

    /// Starts the probe that has been due longest, among those that were due by `due_by`.
    fn start_probe(&mut self, due_by: Option<Instant>) -> bool {
        let deadlines = self.signs.iter().enumerate().filter_map(|(index, sign)| Some((sign.probe_deadline()?, index)));
        let mut due: Vec<(Instant, usize)> = deadlines.collect();
        due.retain(|(at, _)| !self.must_wait_until(Some(*at)) && Some(*at) <= due_by);
        due.sort();
        for (_, index) in due {
            // A sign without a probe has just arranged another way to be tried, which needs a new plan.
            let Some(job) = self.signs[index].probe_job(self.context.now.mono) else { return true };
            if !self.must_wait_until(self.earliest_start(index, &job)) {
                self.start_exchange(index, job);
                return true;
            }
        }
        false
    }
}
