//! The budget for memory that wears: a bucket of `max_writes_per_day` that refills through the day.

use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::time::{DAY, Now};

/// What such memory is good for.
pub const LIFETIME_WRITES: u64 = 100_000;
/// Fewer changes than this say nothing about a rate.
const SAMPLE: u32 = 20;

pub struct Wear {
    pub total: u64,
    per_day: Option<u32>,
    /// When the bucket will be full again; each write pushes it later.
    full_at: Instant,
    /// Since when changes have been counted, and how many there were.
    demand: (Instant, u32),
}

#[derive(Default, Serialize, Deserialize)]
pub struct WearRecord {
    total: u64,
    /// Writes not yet refilled at `at`.
    owed: f64,
    at: Option<DateTime<Utc>>,
}

impl WearRecord {
    pub fn is_used(&self) -> bool {
        self.total > 0
    }
}

impl Wear {
    pub fn restore(record: &WearRecord, per_day: Option<u32>, now: Now) -> Self {
        let mut wear = Self { total: record.total, per_day, full_at: now.mono, demand: (now.mono, 0) };
        // With either clock unset, the time spent stopped is unknown and refills nothing.
        let stopped = record.at.filter(|_| now.clock_is_set()).and_then(|at| (now.wall - at).to_std().ok());
        let debt = Duration::try_from_secs_f64(wear.period().as_secs_f64() * record.owed).unwrap_or_default();
        wear.full_at += debt.min(DAY).saturating_sub(stopped.unwrap_or_default());
        wear
    }

    pub fn record(&self, now: Now) -> WearRecord {
        WearRecord { total: self.total, owed: self.owed(now.mono), at: Some(now.wall).filter(|_| now.clock_is_set()) }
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

    /// Counts a change that needs a write, allowed or not. Returns the writes a year at this pace,
    /// once a day at most, when that would wear the sign out.
    pub fn note_demand(&mut self, now: Instant) -> Option<u64> {
        if now - self.demand.0 >= DAY || self.demand.1 == 0 {
            self.demand = (now, 0);
        }
        self.demand.1 = self.demand.1.saturating_add(1);
        let (since, count) = self.demand;
        let yearly =
            (f64::from(count) * (DAY * 365).div_duration_f64((now - since).max(Duration::from_secs(1)))) as u64;
        let sampled = count == SAMPLE && yearly >= LIFETIME_WRITES;
        (sampled || u64::from(count) == LIFETIME_WRITES.div_ceil(365)).then_some(yearly)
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
        assert_eq!((restored.total, restored.available(later.mono)), (24, Some(3)));
        let unset = Now::from_rfc3339("1970-01-01T00:00:00Z");
        assert_eq!(Wear::restore(&wear.record(now), Some(24), unset).available(unset.mono), Some(0));
    }

    #[test]
    fn only_a_pace_that_wears_a_sign_out_in_a_year_is_warned_of() {
        let now = Now::from_rfc3339("2027-01-01T00:00:00Z");
        let warnings = |seconds: u64| {
            let mut wear = Wear::restore(&WearRecord::default(), Some(100), now);
            (0..200).filter_map(|step| wear.note_demand(now.mono + Duration::from_secs(seconds * step))).count()
        };
        assert_eq!((warnings(60), warnings(600)), (1, 0));
    }
}
