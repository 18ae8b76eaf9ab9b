//! When to set a sign's clock, and when to start the frame so that it ends on the second it names.

use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};

use crate::time::{Now, delta};
use crate::zone::Zone;

/// A start this late still counts as on time. Any later, and the frame waits for the next second.
const TOLERANCE: Duration = Duration::from_millis(6);
/// Waking this long before a daylight-saving change puts the frame on the change itself.
const BEFORE_CHANGE: Duration = Duration::from_millis(900);

/// The next instant that a frame can name, and when it must start.
pub fn aim(now: Now, lead: Duration, resolution: u32) -> (DateTime<Utc>, Instant) {
    let unit = i64::from(resolution) * 1_000_000;
    let soonest = (now.wall + delta(lead) - delta(TOLERANCE)).timestamp_micros();
    let named = DateTime::from_timestamp_micros((soonest.div_euclid(unit) + 1) * unit).unwrap_or(now.wall);
    (named, now.mono_at(named - delta(lead)))
}

/// When a clock that was just set to `named` is due again.
pub fn next_sync(now: Now, named: DateTime<Utc>, interval: Duration, zone: &Zone) -> Instant {
    let end = named + delta(interval);
    now.mono_at(zone.offset_change(named, end).unwrap_or(end) - delta(BEFORE_CHANGE))
}
