//! What the agent believes that a sign holds in its memory, and when to stop believing it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::contract::Delivery;
use crate::line::SignConfig;
use crate::protocol::{AfterRefusal, AnyChange, Driver, Judgement, News, Scope, Step};

/// A connection can swallow writes for this long before it is found dead.
const LOSS_WINDOW: Duration = Duration::from_secs(60);

pub struct MemoryModel {
    planner: Box<dyn Driver>,
    /// When to resend the content, which a sign may have lost in a power cut without our knowing.
    refresh_due: Option<Instant>,
    /// When memory that wears was last written without a reply to prove it.
    last_unconfirmed_write: Option<Instant>,
    /// In hexadecimal, the last frames that left something on display in memory that wears.
    last_stored_frames: Arc<str>,
}

impl MemoryModel {
    pub fn new(planner: Box<dyn Driver>, last_stored_frames: Arc<str>) -> Self {
        Self { planner, refresh_due: None, last_unconfirmed_write: None, last_stored_frames }
    }

    /// For rendering and planning, which change no belief.
    pub fn planner(&self) -> &dyn Driver {
        &*self.planner
    }

    pub fn last_stored_frames(&self) -> &Arc<str> {
        &self.last_stored_frames
    }

    /// Stops relying on whatever the step touches, since it may arrive only in part.
    pub fn step_started(&mut self, step: &Step<Option<AnyChange>>) {
        match &step.change {
            Some(change) => self.planner.doubt(change),
            None => self.planner.forget(Scope::Contents),
        }
    }

    pub fn step_delivered(
        &mut self,
        step: &mut Step<Option<AnyChange>>,
        delivery: Delivery,
        reply: &[u8],
        now: Instant,
    ) -> Judgement {
        let judgement = step.change.take().map_or(Judgement::Success, |change| self.planner.apply(change, reply, now));
        if step.writes > 0 && delivery == Delivery::Sent {
            self.last_unconfirmed_write = Some(now);
        }
        if step.writes > 0 && (step.shows.is_some() || step.manual) {
            let bytes: Vec<u8> = step.frames.iter().flat_map(|frame| &frame.bytes).copied().collect();
            self.last_stored_frames = hex::encode(bytes).into();
        }
        judgement
    }

    pub fn take_news(&mut self) -> News {
        self.planner.take_news()
    }

    pub fn reclaim(&mut self) {
        self.planner.reclaim();
    }

    pub fn step_refused(&mut self, step: &mut Step<Option<AnyChange>>, reply: &[u8]) -> AfterRefusal {
        step.change.take().map_or(AfterRefusal::BackOff, |change| self.planner.refused(change, reply))
    }

    pub fn forget(&mut self, scope: Scope) {
        self.planner.forget(scope);
    }

    /// Whether a write to memory that wears may have been swallowed by a line that was found dead at `lost_at`.
    pub fn may_have_lost_a_write(&self, lost_at: Instant) -> bool {
        self.last_unconfirmed_write.is_some_and(|written| lost_at <= written + LOSS_WINDOW)
    }

    pub fn is_refresh_due(&self, now: Instant) -> bool {
        self.refresh_due.is_some_and(|due| due <= now)
    }

    /// Forgets the content if a refresh is due, so that it is sent again. Returns when the next one is due.
    pub fn refresh_if_due(&mut self, config: &SignConfig, now: Instant) -> Option<Instant> {
        if self.refresh_due.take_if(|due| *due <= now).is_some() {
            // A protocol with nothing volatile has no interval of its own, so the user's must mean all content.
            self.forget(if config.protocol.refresh_interval.is_some() { Scope::Volatile } else { Scope::Contents });
        }
        self.refresh_due = self.refresh_due.or(config.refresh_interval.map(|interval| now + interval));
        self.refresh_due
    }

    /// The interval has changed, and counts from the next plan.
    pub fn restart_refresh_interval(&mut self) {
        self.refresh_due = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::inventory::Fleet;
    use crate::protocol::{Expect, Frame};

    #[test]
    fn only_an_unconfirmed_write_shortly_before_a_loss_is_in_doubt() {
        let fleet = Fleet::from_yaml("signs: {s: {protocol: pe9441, port: 'virtual://s', address: 1}}").unwrap();
        let (config, now) = (&fleet.signs[0].config, Instant::now());
        let mut memory = MemoryModel::new((config.protocol.build)(&config.setup).unwrap(), Arc::default());
        let write = || Step::new([Frame::new("Hi", Expect::Nothing)], None).wearing().showing([0]);
        memory.step_delivered(&mut write(), Delivery::Confirmed, &[], now);
        assert_eq!((memory.may_have_lost_a_write(now), &**memory.last_stored_frames()), (false, "4869"));
        memory.step_delivered(&mut write(), Delivery::Sent, &[], now);
        assert_eq!([1, 2].map(|windows| memory.may_have_lost_a_write(now + LOSS_WINDOW * windows)), [true, false]);
    }
}
