//! The step that a sign has ready or on the wire, and the content that its steps lead to.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};

use super::acks::Pending;
use super::target::Target;
use crate::backoff::Backoff;
use crate::content::Level;
use crate::protocol::{AnyChange, Frame, ItemKey, Step};

const REFUSAL_BACKOFF: Backoff = Backoff::new(Duration::from_secs(2), Duration::from_secs(300));

/// A step, and what it is for.
pub struct Job {
    /// It has no change where the planner does not know what the bytes do, as with `raw`.
    pub step: Step<Option<AnyChange>>,
    pub purpose: Purpose,
}

#[derive(Clone)]
pub enum Purpose {
    Content(Arc<Target>),
    /// The first command in the queue.
    Command,
    Probe,
    /// Something that the planner needs, whatever the content.
    Errand,
    Brightness {
        level: Level,
        for_alert: bool,
    },
    /// With the time that the frame names.
    Clock(DateTime<Utc>),
}

impl Job {
    pub fn new(step: Step<AnyChange>, purpose: Purpose) -> Self {
        Self { step: step.map(Some), purpose }
    }

    pub fn frames(&self) -> &[Frame] {
        &self.step.frames
    }

    pub fn is_alert(&self) -> bool {
        match &self.purpose {
            Purpose::Content(target) => target.wanted.urgent,
            Purpose::Brightness { for_alert, .. } => *for_alert,
            _ => false,
        }
    }
}

/// A job that is on the wire.
pub struct StartedJob {
    pub job: Job,
    pub started: Instant,
    /// The serial number of the latest request when it started.
    pub serial: u64,
}

#[derive(Default)]
pub struct Transfer {
    phase: Phase,
    /// Content may take several steps, with commands, probes and clock frames between them. It is
    /// finished before a newer value is taken up, or a fast publisher would keep it from ever showing.
    unfinished: Option<Arc<Target>>,
    /// Hashes of the steps that have been sent towards the latest target.
    steps_sent: Vec<u64>,
    refusal: Option<Refusal>,
}

#[derive(Default)]
enum Phase {
    #[default]
    Idle,
    /// Waiting for its turn on the line.
    Ready(Job),
    InFlight(StartedJob),
}

/// Content that the sign has refused, and that is not tried again before `until`.
struct Refusal {
    content_hash: u64,
    /// The entries whose turn it was.
    turns: Vec<usize>,
    /// Another entry's turn is held back too if it would repeat one of these steps, which is the case
    /// for a sign that is given the whole rotation at once.
    steps: Vec<u64>,
    until: Instant,
    backoff: Backoff,
}

fn hash_frames(frames: &[Frame]) -> u64 {
    let mut hasher = DefaultHasher::new();
    frames.hash(&mut hasher);
    hasher.finish()
}

impl Transfer {
    pub fn ready_job(&self) -> Option<&Job> {
        if let Phase::Ready(job) = &self.phase { Some(job) } else { None }
    }

    pub fn job_in_flight(&self) -> Option<&Job> {
        if let Phase::InFlight(started) = &self.phase { Some(&started.job) } else { None }
    }

    pub fn is_in_flight(&self) -> bool {
        self.job_in_flight().is_some()
    }

    /// Replaces any job that was ready. Nothing is planned while a step is in flight.
    pub fn set_ready(&mut self, job: Job) {
        debug_assert!(!self.is_in_flight());
        self.phase = Phase::Ready(job);
    }

    pub fn take_ready(&mut self) -> Option<Job> {
        match std::mem::take(&mut self.phase) {
            Phase::Ready(job) => Some(job),
            other => {
                self.phase = other;
                None
            }
        }
    }

    pub fn start(&mut self, started: StartedJob) {
        if let Purpose::Content(target) = &started.job.purpose {
            if self.unfinished.replace(target.clone()).is_none() {
                self.steps_sent.clear();
            }
            self.steps_sent.push(hash_frames(started.job.frames()));
        }
        self.phase = Phase::InFlight(started);
    }

    /// Takes the job that was in flight, if there was one.
    pub fn finish(&mut self) -> Option<StartedJob> {
        if let Phase::InFlight(started) = std::mem::take(&mut self.phase) { Some(started) } else { None }
    }

    pub fn unfinished_target(&self) -> Option<&Target> {
        self.unfinished.as_deref()
    }

    /// Whether the steps under way will answer the request, if they succeed.
    pub fn is_delivering(&self, pending: &Pending) -> bool {
        self.unfinished_target().is_some_and(|target| target.serves(pending))
    }

    /// Takes the unfinished target to plan its next step, or drops it if the turn has passed to another entry.
    pub fn take_target_for(&mut self, current: &ItemKey) -> Option<Target> {
        let target = self.unfinished.take().and_then(Arc::into_inner);
        target.filter(|target| target.wanted.current_item().key == *current)
    }

    pub fn resume_target(&mut self, target: Arc<Target>) {
        self.unfinished = Some(target);
    }

    /// The next plan starts from what is wanted then.
    pub fn drop_target(&mut self) {
        self.unfinished = None;
    }

    pub fn target_reached(&mut self, target: &Target, shows: &[usize]) {
        self.unfinished = None;
        self.refusal.take_if(|refusal| {
            refusal.content_hash == target.content_hash() && refusal.turns.iter().all(|turn| shows.contains(turn))
        });
    }

    pub fn target_refused(&mut self, target: &Target, now: Instant) {
        self.unfinished = None;
        let content_hash = target.content_hash();
        let (mut backoff, mut turns) = match self.refusal.take() {
            Some(earlier) if earlier.content_hash == content_hash => (earlier.backoff, earlier.turns),
            Some(earlier) => (earlier.backoff, Vec::new()),
            None => (REFUSAL_BACKOFF, Vec::new()),
        };
        if !turns.contains(&target.wanted.current) {
            turns.push(target.wanted.current);
        }
        let (until, steps) = (now + backoff.next_delay(), std::mem::take(&mut self.steps_sent));
        self.refusal = Some(Refusal { content_hash, turns, steps, until, backoff });
    }

    /// Until when a refusal holds back this step towards `target`.
    pub fn refused_until(&self, target: &Target, frames: &[Frame], now: Instant) -> Option<Instant> {
        let refusal = self.refusal.as_ref().filter(|refusal| refusal.until > now)?;
        let would_repeat =
            refusal.turns.contains(&target.wanted.current) || refusal.steps.contains(&hash_frames(frames));
        (would_repeat && refusal.content_hash == target.content_hash()).then_some(refusal.until)
    }

    /// Lets refused content be tried at once.
    pub fn forget_refusal(&mut self) {
        self.refusal = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::{Expect, Wanted};

    fn target(current: usize, now: Instant) -> Arc<Target> {
        let wanted =
            Wanted { items: Vec::new(), current, urgent: false, waiting: Vec::new(), program: None, now, local: None };
        Arc::new(Target { wanted, versions: Vec::new(), rotation_length: 2, serial: 0 })
    }

    fn frames(text: &str) -> Vec<Frame> {
        vec![Frame::new(text, Expect::Reply)]
    }

    fn send(transfer: &mut Transfer, text: &str, purpose: Purpose, now: Instant) {
        let job = Job { step: Step::new(frames(text), None), purpose };
        transfer.start(StartedJob { job, started: now, serial: 0 });
        assert!(transfer.take_ready().is_none() && transfer.finish().is_some());
    }

    #[test]
    fn a_probe_between_two_steps_leaves_the_target_unfinished() {
        let (mut transfer, now) = (Transfer::default(), Instant::now());
        send(&mut transfer, "write", Purpose::Content(target(0, now)), now);
        send(&mut transfer, "probe", Purpose::Probe, now);
        assert!(transfer.unfinished_target().is_some());
        transfer.target_reached(&target(0, now), &[0]);
        assert!(transfer.unfinished_target().is_none());
    }

    #[test]
    fn a_refusal_holds_back_another_turn_only_if_that_would_repeat_a_step() {
        let (mut transfer, now) = (Transfer::default(), Instant::now());
        for step in ["wipe", "write"] {
            send(&mut transfer, step, Purpose::Content(target(0, now)), now);
        }
        transfer.target_refused(&target(0, now), now);
        let held = |turn, step, at| transfer.refused_until(&target(turn, now), &frames(step), at).is_some();
        assert_eq!([held(0, "other", now), held(1, "wipe", now), held(1, "other", now)], [true, true, false]);
        assert!(!held(0, "wipe", now + Duration::from_secs(2)));
    }
}
