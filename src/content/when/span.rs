//! From one time of day to another, by the clock or by the sun.

use std::ops::Range;

use chrono::{Datelike, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Timelike};

use super::spec::TimeOfDay;
use super::sun::Daylight;
use crate::content::Environment;

const HOUR: TimeDelta = TimeDelta::hours(1);
const USUAL_SUNRISE: TimeDelta = TimeDelta::hours(6);
const USUAL_SUNSET: TimeDelta = TimeDelta::hours(18);

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span {
    pub from: TimeOfDay,
    pub to: TimeOfDay,
    /// How many days after `from` comes `to`, where that was written down, as in `18:00-26:00`.
    pub days_later: Option<u8>,
}

impl Span {
    pub const WHOLE_DAY: Self = Self { from: TimeOfDay::MIDNIGHT, to: TimeOfDay::MIDNIGHT, days_later: None };

    pub fn follows_the_sun(&self) -> bool {
        !matches!((self.from, self.to), (TimeOfDay::Clock(_), TimeOfDay::Clock(_)))
    }

    /// Returns its two times if a sign's own timers can keep them, or else what prevents that.
    pub fn clock_times(&self) -> Result<[NaiveTime; 2], &'static str> {
        match (self.from, self.to) {
            (TimeOfDay::Clock(from), TimeOfDay::Clock(to)) if from.second() == 0 && to.second() == 0 => Ok([from, to]),
            (TimeOfDay::Clock(_), TimeOfDay::Clock(_)) => {
                Err("has a time with seconds, and the sign schedules by the minute")
            }
            _ => Err("follows the sun, and the sign schedules by the clock"),
        }
    }

    /// Returns the local times between which the span of `date` runs.
    pub fn on(&self, date: NaiveDate, environment: &Environment) -> Option<Range<NaiveDateTime>> {
        let days_later = self.days_later.unwrap_or_else(|| self.is_overnight(date.year(), environment).into());
        self.between(date, date + TimeDelta::days(days_later.into()), environment)
    }

    /// Whether `to` is on the day after `from`.
    ///
    /// That must not depend on the season: `from: sunset, to: 21:00` is empty in a June whose sun sets at 21:30, and
    /// does not last until the next evening. So the sun counts as rising at 06:00 and setting at 18:00, and a `to`
    /// that is less than four hours before such a `from` is on the same day, unless it is in the small hours or the
    /// sun never comes near it.
    fn is_overnight(&self, year: i32, environment: &Environment) -> bool {
        let usual = |time: TimeOfDay| match time {
            TimeOfDay::Clock(time) => time - NaiveTime::MIN,
            TimeOfDay::Sunrise(_) => USUAL_SUNRISE,
            TimeOfDay::Sunset(_) => USUAL_SUNSET,
        };
        let ends_long_before_it_starts = |month: u32| {
            let solstice = NaiveDate::from_ymd_opt(year, month, 21);
            let span = solstice.and_then(|date| self.between(date, date, environment));
            span.is_some_and(|span| span.end + HOUR < span.start)
        };
        match (self.from, self.to) {
            (TimeOfDay::Clock(from), TimeOfDay::Clock(to)) => to <= from,
            (TimeOfDay::Sunrise(from), TimeOfDay::Sunrise(to)) | (TimeOfDay::Sunset(from), TimeOfDay::Sunset(to)) => {
                to <= from
            }
            (from, to) if usual(from) - usual(to) >= HOUR * 4 => true,
            (TimeOfDay::Sunrise(offset), to) if usual(to) < USUAL_SUNRISE + offset.min(TimeDelta::zero()) => true,
            _ => ends_long_before_it_starts(6) && ends_long_before_it_starts(12),
        }
    }

    fn between(&self, first: NaiveDate, last: NaiveDate, environment: &Environment) -> Option<Range<NaiveDateTime>> {
        let resolve = |time: TimeOfDay, date: NaiveDate, is_start: bool| {
            if let TimeOfDay::Clock(time) = time {
                return Some(date.and_time(time));
            }
            match (time, environment.location?.daylight(date, environment.zone)) {
                (TimeOfDay::Sunrise(offset), Daylight::Ordinary { sunrise, .. }) => Some(sunrise + offset),
                (TimeOfDay::Sunset(offset), Daylight::Ordinary { sunset, .. }) => Some(sunset + offset),
                (_, Daylight::PolarNight { noon }) => Some(noon),
                (TimeOfDay::Sunrise(_), Daylight::PolarDay { start, .. }) if is_start => Some(start),
                (TimeOfDay::Sunset(_), Daylight::PolarDay { end, .. }) if !is_start => Some(end),
                // A window for the dark does not open while the sun stays up.
                _ => None,
            }
        };
        Some(resolve(self.from, first, true)?..resolve(self.to, last, false)?)
    }
}

/// Tests spans against one local time, and keeps the first edge of any of them that comes after it.
pub struct Probe<'a> {
    pub environment: &'a Environment<'a>,
    local: NaiveDateTime,
    pub next_edge: NaiveDateTime,
}

impl<'a> Probe<'a> {
    pub fn new(local: NaiveDateTime, environment: &'a Environment<'a>) -> Self {
        Self { environment, local, next_edge: local + TimeDelta::days(1) }
    }

    /// The dates whose spans can hold the time, or have an edge within a day of it.
    pub fn nearby_dates(&self, follows_the_sun: bool) -> impl Iterator<Item = NaiveDate> + use<> {
        // A sunset can come after midnight, and an offset can move a sunrise to the evening before.
        let (today, first) = (self.local.date(), if follows_the_sun { -2 } else { -1 });
        (first..=1).map(move |days| today + TimeDelta::days(days))
    }

    pub fn is_within(&mut self, span: &Span, date: NaiveDate) -> bool {
        let Some(span) = span.on(date, self.environment) else { return false };
        for edge in [span.start, span.end].into_iter().filter(|edge| *edge > self.local) {
            self.next_edge = self.next_edge.min(edge);
        }
        span.contains(&self.local)
    }
}

impl std::fmt::Display for Span {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let separator = if self.follows_the_sun() { " to " } else { "-" };
        write!(formatter, "{}{separator}{}", self.from, self.to)
    }
}
