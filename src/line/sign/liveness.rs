//! Whether a sign is there: its retries, when to probe it, and when to leave it alone.

use std::time::{Duration, Instant};

use chrono::{DateTime, TimeDelta, Utc};

use crate::backoff::Backoff;

const FIRST_PROBE_DELAY: Duration = Duration::from_secs(1);
/// For a sign alone on its line. Each neighbour adds as much again, so that probes take little of their time.
const LONGEST_PROBE_DELAY_ALONE: Duration = Duration::from_secs(5);
const LONGEST_PROBE_DELAY: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Liveness {
    state: State,
    probe_due: Option<Instant>,
    /// Until then, the sign is sent nothing but a new alert.
    quiet_until: Option<Instant>,
    last_reply_at: Option<DateTime<Utc>>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum State {
    /// It has not replied since its line opened. A sign that cannot reply stays here.
    #[default]
    Unknown,
    Online,
    /// This many attempts in a row have had no reply, and more are allowed.
    Retrying(u32),
    /// It has used up its retries, and is sent only probes.
    Offline(Backoff),
    /// It is offline and its protocol has no probe, so its next real frame is sent as one.
    NextFrameIsProbe(Backoff),
    /// With when the line was lost, if the sign was online until then.
    LineDown(Option<Instant>),
}

/// What an attempt without a reply has led to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Silence {
    WillRetry,
    WentOffline,
    StillOffline,
}

impl Liveness {
    pub fn is_offline(&self) -> bool {
        matches!(self.state, State::Offline(_) | State::NextFrameIsProbe(_))
    }

    pub fn next_frame_is_probe(&self) -> bool {
        matches!(self.state, State::NextFrameIsProbe(_))
    }

    /// The number of the attempt that is about to be made, from 1.
    pub fn attempt(&self) -> u32 {
        if let State::Retrying(failures) = self.state { failures + 1 } else { 1 }
    }

    pub fn probe_deadline(&self) -> Option<Instant> {
        self.probe_due
    }

    pub fn quiet_until(&self) -> Option<Instant> {
        self.quiet_until
    }

    pub fn last_reply_at(&self) -> Option<DateTime<Utc>> {
        self.last_reply_at
    }

    pub fn set_probe_deadline(&mut self, due: Option<Instant>) {
        self.probe_due = due;
    }

    /// Stops counting an earlier reply as proof that the sign is there, and has it probed.
    pub fn demand_reply(&mut self, now: Instant) {
        if self.state == State::Online {
            self.state = State::Unknown;
        }
        if !matches!(self.state, State::LineDown(_)) {
            self.probe_due = Some(now);
        }
    }

    /// Whether a probe is due or a retry is under way, and has yet to show if the sign is there.
    pub fn awaits_reply(&self) -> bool {
        matches!(self.state, State::Retrying(_)) || (self.state == State::Unknown && self.probe_due.is_some())
    }

    pub fn keep_quiet_until(&mut self, until: Instant) {
        self.quiet_until = self.quiet_until.max(Some(until));
    }

    /// A probe is due, but the protocol has none. If the sign is offline, its next real frame serves as the probe.
    pub fn skip_probe(&mut self) {
        self.probe_due = None;
        if let State::Offline(backoff) = self.state {
            self.state = State::NextFrameIsProbe(backoff);
        }
    }

    pub fn record_reply(&mut self, at: DateTime<Utc>) {
        self.last_reply_at = Some(at);
    }

    /// Returns whether the sign had been offline.
    pub fn set_online(&mut self, next_probe: Option<Instant>) -> bool {
        let was_offline = self.is_offline();
        (self.state, self.probe_due) = (State::Online, next_probe);
        was_offline
    }

    /// Counts an attempt that had no reply.
    pub fn record_silence(&mut self, retries: u8, signs_on_line: usize, now: Instant) -> Silence {
        let (mut backoff, silence) = match self.state {
            State::Offline(backoff) | State::NextFrameIsProbe(backoff) => (backoff, Silence::StillOffline),
            _ if self.attempt() <= retries.into() => {
                self.state = State::Retrying(self.attempt());
                return Silence::WillRetry;
            }
            _ => {
                let longest = (LONGEST_PROBE_DELAY_ALONE * signs_on_line as u32).min(LONGEST_PROBE_DELAY);
                (Backoff::new(FIRST_PROBE_DELAY, longest), Silence::WentOffline)
            }
        };
        self.probe_due = Some(now + backoff.next_delay());
        self.state = State::Offline(backoff);
        silence
    }

    pub fn line_went_down(&mut self, was_online: bool, now: Instant) {
        if !matches!(self.state, State::LineDown(_)) {
            self.state = State::LineDown(was_online.then_some(now));
        }
        self.probe_due = None;
    }

    /// Returns when the line was lost, if the sign was online until then.
    pub fn line_opened(&mut self) -> Option<Instant> {
        let State::LineDown(lost_at) = self.state else { return None };
        self.state = State::Unknown;
        lost_at
    }

    /// Restates the time of the last reply by the host's corrected clock.
    pub fn host_clock_stepped(&mut self, step: TimeDelta) {
        self.last_reply_at = self.last_reply_at.map(|at| at + step);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sign_goes_offline_after_its_retries_and_is_probed_less_and_less_often() {
        let (mut liveness, now) = (Liveness::default(), Instant::now());
        let mut fail = || {
            let silence = liveness.record_silence(2, 1, now);
            (silence, liveness.probe_deadline().map(|due| (due - now).as_secs()))
        };
        assert_eq!([fail(), fail()], [(Silence::WillRetry, None); 2]);
        assert_eq!(fail(), (Silence::WentOffline, Some(1)));
        assert_eq!([fail(), fail(), fail()], [2, 4, 5].map(|seconds| (Silence::StillOffline, Some(seconds))));
        assert!(liveness.set_online(None));
        assert_eq!((liveness.is_offline(), liveness.attempt()), (false, 1));
    }

    #[test]
    fn only_an_offline_sign_is_probed_with_its_next_frame_and_silence_ends_that() {
        let (mut liveness, now) = (Liveness::default(), Instant::now());
        liveness.skip_probe();
        assert!(!liveness.next_frame_is_probe());
        liveness.record_silence(0, 1, now);
        liveness.skip_probe();
        assert!(liveness.next_frame_is_probe() && liveness.is_offline());
        liveness.record_silence(0, 1, now);
        assert!(!liveness.next_frame_is_probe());
    }

    #[test]
    fn a_line_that_fails_again_keeps_the_time_of_its_first_loss() {
        let (mut liveness, now) = (Liveness::default(), Instant::now());
        liveness.line_went_down(true, now);
        liveness.line_went_down(false, now + Duration::from_secs(5));
        assert_eq!([liveness.line_opened(), liveness.line_opened()], [Some(now), None]);
    }
}
