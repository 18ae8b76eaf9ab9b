//! Which of the host's clocks to believe, once it has stepped.
//!
//! - The first step is taken for a correction, as when a box without a clock battery first reaches NTP. All that the run
//!   has recorded moves by it.
//! - A step back to a time that the clock was keeping before shows that it was wrong in between. What was recorded
//!   meanwhile moves. If the step in between had been taken for the correction, that is undone.
//! - Any other step moves nothing, since the box may have been asleep.

use std::time::Duration;

use chrono::TimeDelta;

use crate::time::Now;

/// A clock that boots ahead is put right soon. A later step back is more likely a fault, and has far more to spoil.
const STEP_BACK_IS_BELIEVED_FOR: Duration = Duration::from_secs(3600);
/// How closely a clock has to return to a time that it was keeping, since NTP has a drift to make up for too.
const SAME_TIME: TimeDelta = TimeDelta::minutes(1);
const MAX_ERAS: usize = 16;

/// A place in what this run has recorded: the number of a record of totals, and that of a row of history.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Place {
    pub record: i64,
    pub row: i64,
}

/// All that has been recorded so far from this place on is dated wrongly by `step`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shift {
    pub from: Place,
    pub step: TimeDelta,
}

/// What was recorded from this place on is dated by a clock that is `offset` ahead of the one at the start.
struct Era {
    from: Place,
    offset: TimeDelta,
}

pub struct Clocks {
    start: Now,
    /// Oldest first. The last one is the present clock's.
    eras: Vec<Era>,
    has_been_corrected: bool,
}

impl Clocks {
    pub fn new(start: Now) -> Self {
        let first = Era { from: Place { record: 1, row: 1 }, offset: TimeDelta::zero() };
        Self { start, eras: vec![first], has_been_corrected: false }
    }

    /// `next` is where the recording goes on. Returns the corrections, which are to be made in their order.
    pub fn stepped(&mut self, step: TimeDelta, now: Now, next: Place) -> Vec<Shift> {
        let offset = self.eras.last().map_or(step, |present| present.offset + step);
        let returns_to = |earlier: TimeDelta| (offset - earlier).abs() <= SAME_TIME.min(step.abs() / 10);
        if let Some(era) = self.eras.iter().rposition(|era| returns_to(era.offset)) {
            let shifts = self.redate(era + 1, offset);
            self.eras[era].offset = offset;
            return shifts;
        }
        let undoes_correction = self.has_been_corrected && self.start.clock_is_set() && returns_to(TimeDelta::zero());
        let is_plausible = step > TimeDelta::zero() || now.mono < self.start.mono + STEP_BACK_IS_BELIEVED_FOR;
        let is_correction = !self.has_been_corrected && now.clock_is_set() && is_plausible;
        let (mut from, mut shifts) = (next, Vec::new());
        if undoes_correction || is_correction {
            from = self.eras[0].from;
            shifts = self.redate(0, offset);
            self.has_been_corrected = is_correction;
        }
        self.eras.push(Era { from, offset });
        self.eras.drain(..self.eras.len().saturating_sub(MAX_ERAS));
        shifts
    }

    /// Removes the eras from this index on, and returns what dates them by a clock with this offset.
    fn redate(&mut self, first: usize, offset: TimeDelta) -> Vec<Shift> {
        // Each shift also moves the eras after its own, so theirs make up only the difference.
        let mut shifted_by = TimeDelta::zero();
        let shift = |era: Era| {
            let step = offset - era.offset - std::mem::replace(&mut shifted_by, offset - era.offset);
            Shift { from: era.from, step }
        };
        self.eras.drain(first..).map(shift).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// By how many days the time before each step is moved in the end. The steps come after the run's first hour.
    fn days_moved(boot: &str, steps: &[i64]) -> Vec<i64> {
        let mut now = Now::from_rfc3339(boot);
        let (mut clocks, mut moved) = (Clocks::new(now), Vec::new());
        for step in steps.iter().map(|days| TimeDelta::days(*days)) {
            now = Now { wall: now.wall + step, ..now }.after(Duration::from_secs(7200));
            moved.push(0);
            let next = moved.len() as i64 + 1;
            for shift in clocks.stepped(step, now, Place { record: next, row: next }) {
                for days in &mut moved[shift.from.record as usize - 1..] {
                    *days += shift.step.num_days();
                }
            }
        }
        moved
    }

    #[test]
    fn only_a_correction_or_a_return_moves_what_has_been_recorded() {
        let (unset, set) = ("1970-01-01T00:00:00Z", "2027-01-01T00:00:00Z");
        assert_eq!(days_moved(unset, &[5, 21_000, 7]), [21_005, 21_000, 0]);
        assert_eq!(days_moved(unset, &[21_000, -21_000, 21_000]), [21_000, 0, 21_000]);
        assert_eq!(days_moved(set, &[-30]), [0]);
        assert_eq!(days_moved(set, &[-30, 30]), [0, 30]);
        assert_eq!(days_moved(set, &[730, -730]), [0, -730]);
        assert_eq!(days_moved(set, &[730, -730, 3]), [3, -727, 3]);
        assert_eq!(days_moved(set, &[3, 10, -50, 40]), [3, 0, -10, 40]);
    }
}
