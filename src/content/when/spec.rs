//! A window as it is written, and the spellings of its days, times and dates.

use std::str::FromStr;

use chrono::{Datelike, NaiveDate, NaiveTime, TimeDelta, Weekday, WeekdaySet};
use schemars::JsonSchema;
use serde::Deserialize;

use super::hours::HoursSpec;
use crate::content::dates::{parse_date, parse_month_day, parse_time};
use crate::content::{Name, Scalar};
use crate::input::{Invalid, OneOrMany, Reason, parse_duration, text_type};
use crate::time::delta;

pub const MAX_SUN_OFFSET: TimeDelta = TimeDelta::hours(6);

/// A stretch of local time. One that crosses midnight belongs to the day it starts on.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(
    deny_unknown_fields,
    expecting = "`days`, `from`, `to`, `hours`, `start_date`, `end_date`, `calendar`, `except` or `match`"
)]
#[schemars(rename = "Window")]
pub struct WindowSpec {
    pub(super) days: Option<OneOrMany<Days>>,
    pub(super) from: Option<TimeOfDay>,
    /// Excluded. Equal to `from`, it means 24 hours.
    pub(super) to: Option<TimeOfDay>,
    /// OpenStreetMap's opening hours.
    pub(super) hours: Option<HoursSpec>,
    pub(super) start_date: Option<Date>,
    /// Included.
    pub(super) end_date: Option<Date>,
    /// Only during the events of these calendars.
    pub(super) calendar: Option<OneOrMany<Name>>,
    /// Not during the events of these calendars.
    pub(super) except: Option<OneOrMany<Name>>,
    /// In place of the other keys: several `when`s, which must all hold.
    pub(super) all_of: Option<Vec<OneOrMany<WindowSpec>>>,
    /// Counts only the events of `calendar`, or else of `except`, whose title or category contains this text.
    #[serde(rename = "match")]
    pub(super) matching: Option<Scalar>,
}

impl WindowSpec {
    /// How many texts it has to search for or to fill in.
    pub(super) fn lookups(&self) -> usize {
        let of_hours = match &self.hours {
            Some(HoursSpec::WithBraces(text)) => text.matches("{{").count(),
            _ => 0,
        };
        of_hours + self.matching.as_ref().map_or(0, |Scalar(text)| text.matches("{{").count().max(1))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Days(pub WeekdaySet);

impl FromStr for Days {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let day = |name: &str| {
            let unknown = |_| format!("unknown day `{:.64}`; use mon to sun, or a range such as mon-fri", name.trim());
            name.trim().parse::<Weekday>().map_err(unknown)
        };
        let mut days = WeekdaySet::EMPTY;
        for part in text.split(',') {
            let (first, last) = part.split_once(['-', '\u{2013}']).unwrap_or((part, part));
            let (first, last) = (day(first)?, day(last)?);
            let week = std::iter::successors(Some(first), |day| Some(day.succ()));
            days = days.union(week.take(last.days_since(first) as usize + 1).collect());
        }
        Ok(Self(days))
    }
}

text_type!(Days, {"type": "string", "description": "mon, Monday, mon-fri or sat,sun"});

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TimeOfDay {
    Clock(NaiveTime),
    /// With an offset, which is negative for a time before the event.
    Sunrise(TimeDelta),
    Sunset(TimeDelta),
}

impl TimeOfDay {
    pub const MIDNIGHT: Self = Self::Clock(NaiveTime::MIN);
}

impl FromStr for TimeOfDay {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let lower = text.trim().to_lowercase();
        match (lower.strip_prefix("sunrise"), lower.strip_prefix("sunset")) {
            (Some(offset), _) => sun_offset(offset.trim()).map(Self::Sunrise),
            (_, Some(offset)) => sun_offset(offset.trim()).map(Self::Sunset),
            _ => parse_time(text).map(Self::Clock),
        }
    }
}

fn sun_offset(text: &str) -> Result<TimeDelta, Invalid> {
    let offset = match text.split_at_checked(1) {
        _ if text.is_empty() => TimeDelta::zero(),
        // A bare number would be seconds, which nobody means here.
        Some((sign @ ("+" | "-"), length)) if length.trim().parse::<f64>().is_err() => {
            delta(parse_duration(length)?) * if sign == "-" { -1 } else { 1 }
        }
        _ => {
            let cause = format!("`{text:.64}` is not an offset; give a sign and a unit, as in sunset-30m");
            return Err(Reason::InvalidValue.because(cause));
        }
    };
    if offset.abs() > MAX_SUN_OFFSET {
        return Err(Reason::OutOfRange.because(format!("the offset `{text:.64}` is out of range; use 6h at most")));
    }
    Ok(offset)
}

impl std::fmt::Display for TimeOfDay {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let (event, offset) = match *self {
            Self::Clock(time) => return time.format("%H:%M").fmt(formatter),
            Self::Sunrise(offset) => ("sunrise", offset),
            Self::Sunset(offset) => ("sunset", offset),
        };
        match offset.num_minutes() {
            0 => formatter.write_str(event),
            minutes => write!(formatter, "{event}{minutes:+}m"),
        }
    }
}

text_type!(TimeOfDay, {"type": "string", "description": "17:30, 5:30 PM, sunrise, sunset or sunset-30m"});

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Date {
    Once(NaiveDate),
    /// A month and a day.
    Yearly(u32, u32),
}

impl FromStr for Date {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match parse_month_day(text) {
            Some(yearly) => yearly.map(|(month, day)| Self::Yearly(month, day)),
            None => parse_date(text).map(Self::Once),
        }
    }
}

impl std::fmt::Display for Date {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Once(date) => date.fmt(formatter),
            Self::Yearly(month, day) => write!(formatter, "{month:02}-{day:02}"),
        }
    }
}

text_type!(Date, {"type": ["string", "integer"], "description": "2030-01-31 or 31 Jan 2030; for every year, 01-31"});

/// The days from one date to another, both included. A missing end leaves that side open.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct DateRange {
    pub start: Option<Date>,
    pub end: Option<Date>,
}

impl DateRange {
    pub fn new(start: Option<Date>, end: Option<Date>) -> Result<Self, Invalid> {
        let cause = match start.zip(end) {
            Some((Date::Once(start), Date::Once(end))) if end < start => {
                format!("end_date {end} is before start_date {start}; swap them")
            }
            Some((start @ Date::Once(_), end @ Date::Yearly(..)) | (start @ Date::Yearly(..), end @ Date::Once(_))) => {
                format!("only one of {start} and {end} has a year; give it to both, or to neither for every year")
            }
            _ => return Ok(Self { start, end }),
        };
        Err(Reason::InvalidValue.because(cause))
    }

    pub fn contains(&self, date: NaiveDate) -> bool {
        let compare = |limit: Date| match limit {
            Date::Once(limit) => date.cmp(&limit),
            Date::Yearly(month, day) => (date.month(), date.day()).cmp(&(month, day)),
        };
        let has_started = self.start.is_none_or(|start| compare(start).is_ge());
        let has_not_ended = self.end.is_none_or(|end| compare(end).is_le());
        match self.start.zip(self.end) {
            // The range runs over the new year.
            Some((Date::Yearly(m1, d1), Date::Yearly(m2, d2))) if (m2, d2) < (m1, d1) => has_started || has_not_ended,
            _ => has_started && has_not_ended,
        }
    }
}
