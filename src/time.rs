//! Time as an argument. The parts without I/O never read a clock, so a test can run a year in seconds.

use std::time::{Duration, Instant};

use chrono::{DateTime, Datelike, SecondsFormat, TimeDelta, Utc};

pub const DAY: Duration = Duration::from_secs(24 * 3600);

/// Both clocks at one moment. Durations run on `mono`; calendars read `wall`, which may step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Now {
    pub mono: Instant,
    pub wall: DateTime<Utc>,
}

impl Now {
    pub fn system() -> Self {
        Self { mono: Instant::now(), wall: Utc::now() }
    }

    pub fn clock_is_set(&self) -> bool {
        is_set(self.wall)
    }

    /// When the wall clock will read `wall` if it does not step; now, if that is past.
    pub fn mono_at(&self, wall: DateTime<Utc>) -> Instant {
        self.mono + (wall - self.wall).to_std().unwrap_or_default()
    }

    /// When the wall clock read a time that an earlier run has stored; now, if either clock cannot be believed.
    pub fn mono_of_past(&self, wall: DateTime<Utc>) -> Instant {
        let age = (self.wall - wall).to_std().ok().filter(|_| is_set(wall));
        age.and_then(|age| self.mono.checked_sub(age)).unwrap_or(self.mono)
    }

    /// Both clocks at another instant, earlier or later.
    pub fn at(&self, mono: Instant) -> Self {
        let ahead = delta(mono.saturating_duration_since(self.mono));
        let behind = delta(self.mono.saturating_duration_since(mono));
        Self { mono, wall: self.wall + ahead - behind }
    }

    /// How far the wall clock has stepped since `earlier`, if it has moved by over a second other than by running.
    pub fn step_since(&self, earlier: &Self) -> Option<TimeDelta> {
        Some(self.wall - earlier.at(self.mono).wall).filter(|step| step.abs() > TimeDelta::seconds(1))
    }
}

/// Whether a clock that reads this may be right. A box with no clock battery boots in 1970, or at the date of its
/// last image.
pub fn is_set(wall: DateTime<Utc>) -> bool {
    wall.year() >= 2025
}

/// Durations from users are capped when they are read, far below where this saturates.
pub fn delta(duration: Duration) -> TimeDelta {
    TimeDelta::from_std(duration).unwrap_or(TimeDelta::MAX)
}

/// The one format for instants in topics, routes and the history.
pub fn stamp(wall: DateTime<Utc>) -> String {
    wall.to_rfc3339_opts(SecondsFormat::Millis, true)
}

pub fn earliest(times: impl IntoIterator<Item = Option<Instant>>) -> Option<Instant> {
    times.into_iter().flatten().min()
}

#[cfg(test)]
impl Now {
    pub fn from_rfc3339(wall: &str) -> Self {
        Self { mono: Instant::now(), wall: wall.parse().unwrap() }
    }

    pub fn after(&self, duration: Duration) -> Self {
        self.at(self.mono + duration)
    }
}
