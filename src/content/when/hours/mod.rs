//! OpenStreetMap's opening hours, as in `Mo-Fr 09:00-18:00; Sa 09:00-13:00`.
//!
//! A crate parses them, and they are evaluated here, so that they follow the same clock, sun and midnight as every
//! other window: hours that cross midnight belong to the day they start on, whatever a rule says of the next day.

mod days;
mod read;
mod setting;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use chrono::{NaiveDate, NaiveTime};
use opening_hours_syntax::rules::day::DaySelector;

pub use setting::{HoursSetting, HoursSpec};

use super::span::{Probe, Span};
use crate::content::{Name, Values};
use crate::input::{Invalid, Reason};

#[derive(Clone, Debug, PartialEq)]
pub struct Hours {
    /// As it was written, but for its spacing and its spelling of days.
    text: Arc<str>,
    rules: Arc<[Rule]>,
}

#[derive(Debug, PartialEq)]
struct Rule {
    days: DaySelector,
    spans: Vec<Span>,
    effect: Effect,
}

/// What a rule does to the hours that the rules before it gave to its days.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Effect {
    /// It follows a semicolon.
    Replace,
    /// It follows a comma.
    Add,
    /// It is `off` without times.
    CloseDay,
    CloseSpans,
}

impl Hours {
    fn spans(&self) -> impl Iterator<Item = &Span> {
        self.rules.iter().flat_map(|rule| &rule.spans)
    }

    pub fn follows_the_sun(&self) -> bool {
        self.spans().any(Span::follows_the_sun)
    }

    pub fn heap_size(&self) -> usize {
        const RULE_BYTES: usize = 512;
        self.text.len() + self.rules.len() * RULE_BYTES + self.spans().count() * size_of::<Span>()
    }

    /// The calendars that its holidays come from.
    pub fn calendars(&self) -> impl Iterator<Item = &'static Name> {
        self.rules.iter().flat_map(|rule| days::holiday_calendars(&rule.days))
    }

    /// Refuses `PH` and `SH` unless a calendar of that name says when they are.
    fn check_holidays(&self, values: &Values) -> Result<(), Invalid> {
        let Some(name) = self.calendars().find(|name| values.calendar(name).is_none()) else { return Ok(()) };
        Err(Reason::Unsupported.because(format!(
            "`{name}` needs the dates of those holidays; add a calendar named {name} to the inventory's \
             `calendars`, or leave it out and use `except`"
        )))
    }

    /// Returns every time at which it opens or closes, if it repeats by the week, or else what prevents that.
    pub fn weekly_times(&self) -> Result<Vec<NaiveTime>, &'static str> {
        if !self.rules.iter().all(|rule| days::is_weekly(&rule.days)) {
            return Err("has `hours` that name dates or holidays, and the sign cannot schedule by date");
        }
        Ok(self.spans().map(Span::clock_times).collect::<Result<Vec<_>, _>>()?.into_flattened())
    }

    /// Returns the dates whose hours hold the probe's time.
    pub fn open_dates(&self, probe: &mut Probe) -> Vec<NaiveDate> {
        let nearby: Vec<NaiveDate> = probe.nearby_dates(self.follows_the_sun()).collect();
        let mut open = Vec::new();
        for rule in self.rules.iter() {
            for &date in &nearby {
                if !days::selects(&rule.days, date, probe.environment) {
                    continue;
                }
                // Every span is probed, since each may have the next edge.
                let is_within = rule.spans.iter().filter(|span| probe.is_within(span, date)).count() > 0;
                if matches!(rule.effect, Effect::Replace | Effect::CloseDay) {
                    open.retain(|other| *other != date);
                }
                match rule.effect {
                    Effect::Replace | Effect::Add if is_within => open.push(date),
                    Effect::CloseSpans if is_within => open.clear(),
                    _ => {}
                }
            }
        }
        open
    }
}

impl std::fmt::Display for Hours {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.pad(&self.text)
    }
}
