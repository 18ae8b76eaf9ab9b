//! Whose turn it is on the line: alerts, then a clock frame whose moment has come, then commands and
//! content sign by sign, and probes in the time left over.

use std::time::{Duration, Instant};

use super::exchange::lead_time;
use super::sign::Job;
use super::stragglers::Subject;
use super::{Line, Link, clock};
use crate::protocol::Frame;

/// How long a busy line may put off a clock before content has to leave it a gap.
const CLOCK_PATIENCE: Duration = Duration::from_secs(5);
/// The longest that content then waits for the clock's moment.
const CLOCK_GAP: Duration = Duration::from_secs(1);
/// How long a busy line may put off a probe.
const PROBE_PATIENCE: Duration = Duration::from_secs(60);

impl Line {
    /// Returns whether anything has changed.
    pub(super) fn start_next(&mut self) -> bool {
        let now = self.shared.now.mono;
        self.next_start = None;
        if self.stopping || self.shared.link != Link::Open || !self.has_come(Some(self.free_at)) {
            return false;
        }
        if !self.unfinished.is_empty() {
            self.close_unfinished();
            return true;
        }
        if self.take_turns(true) {
            return true;
        }
        let keep_clear = match self.try_clock() {
            ClockTurn::Started => return true,
            ClockTurn::KeepClear => true,
            ClockTurn::NotNow => false,
        };
        !keep_clear
            && (self.try_probe(now.checked_sub(PROBE_PATIENCE)) || self.take_turns(false) || self.try_probe(Some(now)))
    }

    /// Whether `at` is past. If not, the line wakes then.
    fn has_come(&mut self, at: Option<Instant>) -> bool {
        let Some(at) = at.filter(|at| *at > self.shared.now.mono) else { return true };
        self.next_start = Some(self.next_start.map_or(at, |earlier| earlier.min(at)));
        false
    }

    fn ambiguous_until(&self, index: usize, frames: &[Frame]) -> Option<Instant> {
        self.stragglers.ambiguous_until(&self.signs[index].config.id, Subject::of(frames)?, self.shared.now.mono)
    }

    fn may_send(&mut self, index: usize, ambiguous_until: Option<Instant>) -> bool {
        self.has_come(self.signs[index].quiet_until.max(ambiguous_until))
    }

    fn start(&mut self, index: usize, job: Job) -> bool {
        let (frames, purpose) = self.signs[index].begin(job, &mut self.shared);
        self.launch(frames, Some((index, purpose)));
        true
    }

    fn take_turns(&mut self, alerts_only: bool) -> bool {
        let count = self.signs.len();
        for index in (0..count).map(|step| (self.cursor + step) % count).collect::<Vec<_>>() {
            let Some(frames) = self.signs[index].next_frames(alerts_only) else { continue };
            let ambiguous_until = self.ambiguous_until(index, frames);
            // A new alert does not wait for stragglers. If its reply is in doubt, it goes again after them.
            if self.signs[index].has_new_alert() || self.may_send(index, ambiguous_until) {
                if !self.signs[index].has_new_alert() {
                    self.cursor = index + 1;
                }
                let job = self.signs[index].take_job();
                return job.is_some_and(|job| self.start(index, job));
            }
        }
        false
    }

    fn try_clock(&mut self) -> ClockTurn {
        let now = self.shared.now;
        let Some(kind) = self.shared.config.protocol.clock.filter(|_| now.clock_is_set()) else {
            return ClockTurn::NotNow;
        };
        let due = self.signs.iter().enumerate().filter_map(|(index, sign)| Some((sign.clock_due()?, index))).min();
        let Some((due, index)) = due.filter(|(due, _)| self.has_come(Some(*due))) else { return ClockTurn::NotNow };
        let Some(sample) = self.signs[index].clock_job(now.wall, now) else { return ClockTurn::NotNow };
        let (named, start) = clock::aim(now, lead_time(sample.frames(), self.shared.config.byte_time), kind.resolution);
        // The sample names another moment, and so may pass for a repeat of the last frame.
        let Some(job) = self.signs[index].clock_job(named, now) else { return ClockTurn::NotNow };
        let ambiguous_until = self.ambiguous_until(index, job.frames());
        if !self.may_send(index, ambiguous_until) {
            return ClockTurn::NotNow;
        }
        if !self.has_come(Some(start)) {
            let overdue = now.mono > due + CLOCK_PATIENCE && start <= now.mono + CLOCK_GAP;
            return if overdue && self.would_overrun(start) { ClockTurn::KeepClear } else { ClockTurn::NotNow };
        }
        self.start(index, job);
        ClockTurn::Started
    }

    /// Whether a step that is waiting could still be on the wire at `start`.
    fn would_overrun(&self, start: Instant) -> bool {
        const REPLY: Duration = Duration::from_millis(30);
        let length = |frame: &Frame| self.shared.config.byte_time * frame.bytes.len() as u32 + frame.rest + REPLY;
        let mut waiting = self.signs.iter().filter_map(|sign| sign.next_frames(false));
        waiting.any(|frames| self.shared.now.mono + frames.iter().map(length).sum::<Duration>() > start)
    }

    /// Sends the probe that has been due longest, if it was due by `since`.
    fn try_probe(&mut self, since: Option<Instant>) -> bool {
        let mut due: Vec<(Instant, usize)> =
            self.signs.iter().enumerate().filter_map(|(index, sign)| Some((sign.probe_due()?, index))).collect();
        due.retain(|(at, _)| self.has_come(Some(*at)) && Some(*at) <= since);
        due.sort();
        for (_, index) in due {
            // A sign with no harmless frame has arranged another way to be tried.
            let Some(job) = self.signs[index].probe_job(&self.shared) else { return true };
            let ambiguous_until = self.ambiguous_until(index, job.frames());
            if self.may_send(index, ambiguous_until) {
                return self.start(index, job);
            }
        }
        false
    }
}

enum ClockTurn {
    Started,
    KeepClear,
    NotNow,
}
