//! When a message is due. Windows are read off the local wall clock, as a person would read them: a
//! time in the hour that daylight saving skips is passed at the jump, and one in the repeated hour comes twice.

use std::str::FromStr;

use chrono::{Datelike, NaiveDate, NaiveDateTime, NaiveTime, Weekday, WeekdaySet};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::input::{Invalid, OneOrMany, Reason, text_type};

const MAX_WINDOWS: usize = 400;

#[derive(Clone, Copy, Debug, PartialEq)]
struct Days(WeekdaySet);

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
struct TimeOfDay(NaiveTime);

impl FromStr for TimeOfDay {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let parsed = match text {
            "24:00" | "24:00:00" => Some(NaiveTime::MIN),
            // chrono reads second 60 as a leap second.
            _ if text.ends_with(":60") => None,
            _ => ["%H:%M", "%H:%M:%S"].iter().find_map(|format| NaiveTime::parse_from_str(text, format).ok()),
        };
        parsed.map(Self).ok_or_else(|| format!("`{text:.64}` is not a time of day; use 00:00 to 24:00"))
    }
}

text_type!(TimeOfDay, {"type": "string", "pattern": "^[0-9]{1,2}:[0-9]{2}(:[0-9]{2})?$"});

#[derive(Clone, Copy, Debug, PartialEq)]
struct Date(NaiveDate);

impl FromStr for Date {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // `01-02-03` parses, as the year 1.
        let date = text.trim().parse::<NaiveDate>().ok().filter(|date| (1970..=9999).contains(&date.year()));
        date.map(Self).ok_or_else(|| format!("`{text:.64}` is not a date; write year, month and day, as in 2030-01-31"))
    }
}

text_type!(Date, {"type": "string", "format": "date"});

/// A stretch of local time. One that crosses midnight belongs to the day it starts on.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "`days`, `from`, `to`, `start_date` or `end_date`")]
#[schemars(rename = "Window")]
pub struct WindowSpec {
    days: Option<OneOrMany<Days>>,
    from: Option<TimeOfDay>,
    /// Excluded. Equal to `from`, it means 24 hours.
    to: Option<TimeOfDay>,
    start_date: Option<Date>,
    /// Included.
    end_date: Option<Date>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Window {
    days: WeekdaySet,
    pub from: NaiveTime,
    pub to: NaiveTime,
    pub start_date: Option<NaiveDate>,
    pub end_date: Option<NaiveDate>,
}

impl Window {
    fn new(spec: &WindowSpec) -> Result<Self, Invalid> {
        let (start_date, end_date) = (spec.start_date.map(|date| date.0), spec.end_date.map(|date| date.0));
        if let Some((start, end)) = start_date.zip(end_date).filter(|(start, end)| end < start) {
            return Err(Reason::InvalidValue.because(format!("end_date {end} is before start_date {start}; swap them")));
        }
        let days = match &spec.days {
            Some(listed) => listed.0.iter().fold(WeekdaySet::EMPTY, |all, days| all.union(days.0)),
            None => WeekdaySet::ALL,
        };
        if days.is_empty() {
            return Err(Reason::InvalidValue.because("`days` is empty, so it is never due; name a day or leave it out"));
        }
        let time = |given: Option<TimeOfDay>| given.map_or(NaiveTime::MIN, |time| time.0);
        Ok(Self { days, from: time(spec.from), to: time(spec.to), start_date, end_date })
    }

    fn contains(&self, local: NaiveDateTime) -> bool {
        let starts_on = |date: NaiveDate| {
            self.days.contains(date.weekday())
                && self.start_date.is_none_or(|start| start <= date)
                && self.end_date.is_none_or(|end| date <= end)
        };
        let overnight = self.to <= self.from;
        if local.time() >= self.from {
            (overnight || local.time() < self.to) && starts_on(local.date())
        } else {
            overnight && local.time() < self.to && local.date().pred_opt().is_some_and(starts_on)
        }
    }
}

/// Due within any of its windows; with none, always.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct When(Vec<Window>);

impl When {
    pub(super) fn new(specs: &[WindowSpec]) -> Result<Self, Invalid> {
        if !(1..=MAX_WINDOWS).contains(&specs.len()) {
            return Err(
                Reason::OutOfRange.because(format!("the list has {} windows; use 1 to {MAX_WINDOWS}", specs.len()))
            );
        }
        specs.iter().map(Window::new).collect::<Result<_, _>>().map(Self)
    }

    pub fn windows(&self) -> &[Window] {
        &self.0
    }

    pub fn is_always(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, local: NaiveDateTime) -> bool {
        self.is_always() || self.0.iter().any(|window| window.contains(local))
    }

    /// The next reading of the local clock at which a window could open or close: a day away at most.
    pub fn next_edge(&self, local: NaiveDateTime) -> Option<NaiveDateTime> {
        let next = |time: NaiveTime| {
            let date = if time > local.time() { Some(local.date()) } else { local.date().succ_opt() };
            date.map(|date| date.and_time(time))
        };
        self.0.iter().flat_map(|window| [window.from, window.to]).filter_map(next).min()
    }
}

impl std::fmt::Display for When {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        for (index, window) in self.0.iter().enumerate() {
            let days: Vec<_> = window.days.iter(Weekday::Mon).map(|day| day.to_string().to_lowercase()).collect();
            let days = if window.days == WeekdaySet::ALL { "daily".to_owned() } else { days.join(",") };
            let (from, to) = (window.from.format("%H:%M"), window.to.format("%H:%M"));
            write!(formatter, "{}{days} {from}-{to}", if index > 0 { "; " } else { "" })?;
            window.start_date.iter().try_for_each(|date| write!(formatter, " from {date}"))?;
            window.end_date.iter().try_for_each(|date| write!(formatter, " until {date}"))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::Node;

    fn when(yaml: &str) -> Result<When, Invalid> {
        When::new(&Node::from_yaml(yaml.as_bytes())?.read::<OneOrMany<WindowSpec>>()?.0)
    }

    #[test]
    fn windows_belong_to_the_day_they_start_on() {
        // 2027-01-01 is a Friday.
        for (yaml, local, due) in [
            ("{days: Mon-Fri, from: 08:00, to: 17:00}", "2027-01-01T08:00:00", true),
            ("{days: Mon-Fri, from: 08:00, to: 17:00}", "2027-01-01T17:00:00", false),
            ("{days: friday, from: 22:00, to: 2:00}", "2027-01-02T01:59:59", true),
            ("{days: friday, from: 22:00, to: 2:00}", "2027-01-01T01:00:00", false),
            ("{days: fri, from: 06:00, to: 06:00}", "2027-01-02T05:59:00", true),
            ("{days: fri, from: 06:00, to: 06:00}", "2027-01-02T06:00:00", false),
            ("{days: [sat-mon]}", "2027-01-03T12:00:00", true),
            ("{from: 22:00, to: 24:00}", "2027-01-02T00:00:00", false),
            ("{from: 22:00, to: 02:00, end_date: 2027-01-01}", "2027-01-02T01:00:00", true),
            ("[{days: mon}, {start_date: 2027-01-01, end_date: 2027-01-01}]", "2027-01-01T23:59:59", true),
        ] {
            assert_eq!(when(yaml).unwrap().contains(local.parse().unwrap()), due, "{yaml} at {local}");
        }
    }

    #[test]
    fn bad_schedules_are_named() {
        for (yaml, cause) in [
            ("{days: funday}", "unknown day `funday`"),
            ("{from: 25:00}", "`25:00` is not a time"),
            ("{start_date: 2027-02-01, end_date: 2027-01-01}", "before start_date"),
            ("{start_date: 01-02-03}", "not a date"),
            ("{days: []}", "never due"),
            ("[]", "0 windows"),
        ] {
            let error = when(yaml).unwrap_err();
            assert!(error.message.contains(cause), "{error}");
        }
    }
}
