//! When to set a sign's clock, and when to start the frame so that it ends on the second that it names.

use std::time::{Duration, Instant};

use chrono::{DateTime, TimeDelta, Timelike, Utc};

use crate::time::{DAY, Now, delta};
use crate::zone::Zone;

/// A start this late still counts as on time. Any later, and the frame waits for the next second.
const TOLERANCE: Duration = Duration::from_millis(6);
/// Waking this long before a daylight-saving change puts the frame on the change itself.
const BEFORE_CHANGE: Duration = Duration::from_millis(900);

#[derive(Default)]
pub struct ClockSync {
    due: Option<Instant>,
    synced_at: Option<DateTime<Utc>>,
}

impl ClockSync {
    pub fn deadline(&self) -> Option<Instant> {
        self.due
    }

    pub fn synced_at(&self) -> Option<DateTime<Utc>> {
        self.synced_at
    }

    /// None stops the clock from being set.
    pub fn set_deadline(&mut self, due: Option<Instant>) {
        self.due = due;
    }

    /// A frame has just named the time `named`. The next is due after `interval`, or at the next
    /// daylight-saving change if that is sooner.
    pub fn schedule_next(&mut self, named: DateTime<Utc>, interval: Option<Duration>, zone: &Zone, now: Now) {
        self.due = interval.map(|interval| {
            let end = named + delta(interval);
            now.mono_at(zone.offset_change(named, end).unwrap_or(end) - delta(BEFORE_CHANGE))
        });
    }

    pub fn record_sync(&mut self, named: DateTime<Utc>) {
        self.synced_at = Some(named);
    }

    /// Restates the time of the last sync by the host's corrected clock.
    pub fn host_clock_stepped(&mut self, step: TimeDelta) {
        self.synced_at = self.synced_at.map(|at| at + step);
    }
}

/// The time from `at` to the next local midnight, if the zone's offset does not change before then.
pub fn until_midnight(at: DateTime<Utc>, zone: &Zone) -> Duration {
    DAY - Duration::from_secs(zone.local(at).num_seconds_from_midnight().into())
}

/// The next time that a frame can name, and when the frame must start. `lead` is how long it takes
/// to send, and `resolution` is the finest unit that it can name, in seconds.
pub fn next_clock_frame(now: Now, lead: Duration, resolution: u32) -> (DateTime<Utc>, Instant) {
    let unit = i64::from(resolution) * 1_000_000;
    let soonest = (now.wall + delta(lead) - delta(TOLERANCE)).timestamp_micros();
    let named = DateTime::from_timestamp_micros((soonest.div_euclid(unit) + 1) * unit).unwrap_or(now.wall);
    (named, now.mono_at(named - delta(lead)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_starts_early_by_its_own_length() {
        let now = Now::from_rfc3339("2027-01-01T00:00:00.300Z");
        let (named, start) = next_clock_frame(now, Duration::from_millis(50), 1);
        assert_eq!(
            (crate::time::stamp(named).as_str(), (start - now.mono).as_millis()),
            ("2027-01-01T00:00:01.000Z", 650)
        );
    }

    #[test]
    fn a_daylight_saving_change_brings_the_next_sync_forward() {
        let now = Now::from_rfc3339("2027-03-28T00:30:00Z");
        let (mut clock, rome) = (ClockSync::default(), Zone::named("Europe/Rome").unwrap());
        clock.schedule_next(now.wall, Some(Duration::from_secs(3600)), &rome, now);
        assert_eq!(clock.deadline(), Some(now.mono + Duration::from_secs(1800) - BEFORE_CHANGE));
        clock.schedule_next(now.wall, None, &rome, now);
        assert_eq!(clock.deadline(), None);
    }
}
