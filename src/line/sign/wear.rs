//! The budget for memory that wears: a bucket of `max_writes_per_day` that refills through the day.

use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};

use crate::line::records::WearRecord;
use crate::time::{DAY, Now};

/// How many writes such memory is good for.
pub const LIFETIME_WRITES: u64 = 100_000;
/// Fewer changes than this say nothing about a rate.
const SAMPLE: u32 = 20;

pub struct Wear {
    total: u64,
    per_day: Option<u32>,
    /// When the bucket will be full again; each write pushes it later.
    full_at: Instant,
    demand: Demand,
    /// Kept until the host's clock has been corrected.
    restored: Option<RestoredDebt>,
}

/// How many changes have needed a write, whether or not they were allowed one.
struct Demand {
    since: Instant,
    count: u32,
    /// Identifies the change that was counted last.
    last_change: u64,
}

/// The writes that the bucket was short of when the agent last stopped.
struct RestoredDebt {
    saved_at: DateTime<Utc>,
    /// How long they would take to refill, from `saved_at`.
    length: Duration,
    /// When they will have refilled, as judged at the start.
    repaid_at: Instant,
}

impl Wear {
    pub fn restore(record: &WearRecord, per_day: Option<u32>, now: Now) -> Self {
        let demand = Demand { since: now.mono, count: 0, last_change: 0 };
        let mut wear = Self { total: record.total, per_day, full_at: now.mono, demand, restored: None };
        // With either clock unset, the time spent stopped is unknown and refills nothing.
        let stopped = record.at.filter(|_| now.clock_is_set()).and_then(|at| (now.wall - at).to_std().ok());
        let length =
            Duration::try_from_secs_f64(wear.period().as_secs_f64() * record.owed).unwrap_or_default().min(DAY);
        wear.full_at += length.saturating_sub(stopped.unwrap_or_default());
        wear.restored = record.at.map(|saved_at| RestoredDebt { saved_at, length, repaid_at: wear.full_at });
        wear
    }

    /// Refills the bucket for the time spent stopped, by the corrected clock. Returns whether the clock can
    /// now be believed, which it cannot while it is earlier than the stored record.
    pub fn host_clock_stepped(&mut self, now: Now) -> bool {
        let Some(debt) = &self.restored else { return true };
        let Ok(elapsed) = (now.wall - debt.saved_at).to_std() else { return false };
        let assumed_left = debt.repaid_at.saturating_duration_since(now.mono);
        self.full_at -= assumed_left.saturating_sub(debt.length.saturating_sub(elapsed));
        self.restored = None;
        true
    }

    pub fn record(&self, now: Now) -> WearRecord {
        WearRecord { total: self.total, owed: self.owed(now.mono), at: Some(now.wall).filter(|_| now.clock_is_set()) }
    }

    pub fn total(&self) -> u64 {
        self.total
    }

    /// The time that refills one write.
    fn period(&self) -> Duration {
        self.per_day.map_or(Duration::ZERO, |per_day| DAY / per_day)
    }

    fn owed(&self, now: Instant) -> f64 {
        self.full_at.saturating_duration_since(now).div_duration_f64(DAY) * f64::from(self.per_day.unwrap_or(0))
    }

    pub fn available(&self, now: Instant) -> Option<u32> {
        let refilled = DAY.saturating_sub(self.full_at.saturating_duration_since(now));
        self.per_day.map(|_| (refilled.as_nanos() / self.period().as_nanos()) as u32)
    }

    /// When the next write is allowed, if not now.
    pub fn held_until(&self, now: Instant) -> Option<Instant> {
        let wait = (self.full_at.saturating_duration_since(now) + self.period()).saturating_sub(DAY);
        (!wait.is_zero()).then(|| now + wait)
    }

    /// An alert may spend what is not there; the bucket then stays empty rather than in debt.
    pub fn spend(&mut self, writes: u32, now: Instant) {
        self.total += u64::from(writes);
        self.full_at = (self.full_at.max(now) + self.period() * writes).min(now + DAY);
    }

    /// Counts a change that needs a write, unless `change` says that it was counted last time. If this pace would
    /// wear the sign out within a year, returns the writes that a year would take; but at most twice a day.
    pub fn note_demand(&mut self, change: u64, now: Instant) -> Option<u64> {
        let demand = &mut self.demand;
        if std::mem::replace(&mut demand.last_change, change) == change {
            return None;
        }
        if now - demand.since >= DAY || demand.count == 0 {
            (demand.since, demand.count) = (now, 0);
        }
        demand.count = demand.count.saturating_add(1);
        let elapsed = (now - demand.since).max(Duration::from_secs(1));
        let yearly = (f64::from(demand.count) * (DAY * 365).div_duration_f64(elapsed)) as u64;
        let sampled = demand.count == SAMPLE && yearly >= LIFETIME_WRITES;
        (sampled || u64::from(demand.count) == LIFETIME_WRITES.div_ceil(365)).then_some(yearly)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bucket_starts_full_refills_evenly_and_survives_a_restart() {
        let now = Now::from_rfc3339("2027-01-01T00:00:00Z");
        let hour = Duration::from_secs(3600);
        let mut wear = Wear::restore(&WearRecord::default(), Some(24), now);
        for left in (1..=24).rev() {
            assert_eq!((wear.available(now.mono), wear.held_until(now.mono)), (Some(left), None));
            wear.spend(1, now.mono);
        }
        assert_eq!(wear.held_until(now.mono), Some(now.mono + hour));
        let later = now.after(hour * 3);
        let restored = Wear::restore(&wear.record(now), Some(24), later);
        assert_eq!((restored.total(), restored.available(later.mono)), (24, Some(3)));
        let unset = Now::from_rfc3339("1970-01-01T00:00:00Z");
        assert_eq!(Wear::restore(&wear.record(now), Some(24), unset).available(unset.mono), Some(0));
    }

    #[test]
    fn the_time_spent_stopped_refills_the_bucket_once_the_clock_is_corrected() {
        let before = Now::from_rfc3339("2027-01-01T00:00:00Z");
        let mut wear = Wear::restore(&WearRecord::default(), Some(24), before);
        wear.spend(24, before.mono);
        for wrong in ["1970-01-01T00:00:00Z", "2026-12-01T00:00:00Z", "2027-01-01T02:00:00Z"] {
            let boot = Now::from_rfc3339(wrong);
            let mut restored = Wear::restore(&wear.record(before), Some(24), boot);
            let corrected = Now { wall: "2027-01-01T06:00:01Z".parse().unwrap(), ..boot };
            assert!(restored.host_clock_stepped(corrected));
            assert_eq!(restored.available(boot.mono), Some(6), "{wrong}");
            restored.host_clock_stepped(Now { wall: corrected.wall + chrono::TimeDelta::days(1), ..boot });
            assert_eq!(restored.available(boot.mono), Some(6), "only the first step counts");
        }
    }

    #[test]
    fn only_a_pace_that_wears_a_sign_out_in_a_year_is_warned_of() {
        let now = Now::from_rfc3339("2027-01-01T00:00:00Z");
        let warnings = |seconds: u64| {
            let mut wear = Wear::restore(&WearRecord::default(), Some(100), now);
            (0..200)
                .filter_map(|step| wear.note_demand(step + 1, now.mono + Duration::from_secs(seconds * step)))
                .count()
        };
        assert_eq!((warnings(60), warnings(600)), (1, 0));
    }
}
