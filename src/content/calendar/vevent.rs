//! Reads one VEVENT, without regard to the others of its series.

use std::collections::BTreeSet;
use std::sync::Arc;

use chrono::{NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};
use unicode_normalization::UnicodeNormalization;

use super::event::{DAY, Details, Event, EventKind};
use super::lines::{Component, OUTLOOK_ALL_DAY, Property, texts};
use super::repeat::{Budget, read_rule};
use super::stamp::Stamp;
use super::zones::Zones;
use super::{MAX_DAILY_COST, MAX_EVENTS, too_many};
use crate::input::{Invalid, Reason, parse_duration};
use crate::time::delta;

const MAX_TEXT_CHARS: usize = 1000;
const MAX_CATEGORIES: usize = 32;
/// iCalendar writes a year in four digits.
const LAST_DAY: NaiveDate = NaiveDate::from_ymd_opt(9999, 12, 30).expect("a date");

fn invalid(cause: impl Into<String>) -> Invalid {
    Reason::InvalidValue.because(cause)
}

/// Makes one composed line of a text.
pub fn one_line(text: &str) -> String {
    let line = text.split_whitespace().collect::<Vec<_>>().join(" ");
    if line.is_ascii() { line } else { line.nfc().collect() }
}

/// What the VEVENT does not say is taken from `series`.
pub fn details(vevent: &Component, series: &Details) -> Details {
    let shorten = |text: String| one_line(&format!("{text:.MAX_TEXT_CHARS$}"));
    let text = |name| vevent.value(name).map(|value| shorten(texts(value, false).concat()));
    let categories = vevent.all("CATEGORIES").flat_map(|list| texts(list.value, true)).map(shorten);
    let categories: Vec<String> = categories.filter(|text| !text.is_empty()).take(MAX_CATEGORIES).collect();
    Details {
        summary: text("SUMMARY").unwrap_or_else(|| series.summary.clone()),
        location: text("LOCATION").unwrap_or_else(|| series.location.clone()),
        categories: if categories.is_empty() { series.categories.clone() } else { categories },
    }
}

pub struct Reader<'a> {
    pub zones: Zones<'a>,
    pub budget: Budget,
}

impl Reader<'_> {
    /// `text` is the property's value, or an item of it.
    pub fn stamp(&mut self, text: &str, property: &Property) -> Result<Stamp, Invalid> {
        let unreadable = || invalid(format!("`{text:.64}` in its {} is not a date", property.name));
        let mut stamp = Stamp::parse(text).ok_or_else(unreadable)?;
        if let Some(id) = property.parameter("TZID").filter(|_| stamp.kind == EventKind::Floating) {
            stamp.kind = EventKind::Zoned(self.zones.find(id, &mut self.budget)?);
        }
        Ok(stamp)
    }

    pub fn stamp_of(&mut self, vevent: &Component, name: &'static str) -> Result<Option<Stamp>, Invalid> {
        vevent.first(name).map(|property| self.stamp(property.value, property)).transpose()
    }

    /// Reads its first occurrence. Also returns the clock that its dates are written on, which an all-day event
    /// from Outlook has too.
    pub fn first(&mut self, vevent: &Component, details: Details) -> Result<(Event, EventKind), Invalid> {
        if !vevent.is_complete {
            return Err(invalid("it has no END:VEVENT"));
        }
        let Stamp { local: start, kind: clock } =
            self.stamp_of(vevent, "DTSTART")?.ok_or_else(|| invalid("it has no DTSTART"))?;
        let is_all_day =
            clock == EventKind::AllDay || (start.time() == NaiveTime::MIN && vevent.says(OUTLOOK_ALL_DAY, "TRUE"));
        let length = match (self.stamp_of(vevent, "DTEND")?, vevent.value("DURATION")) {
            (Some(end), _) => end.on_clock_of(&clock) - start,
            (None, Some(duration)) => delta(parse_duration(duration.trim_start_matches('+'))?),
            (None, None) => TimeDelta::zero(),
        };
        let mut length = checked_length(start, length)?;
        if is_all_day {
            // Holiday feeds often end a day's event on its own date, though the end is excluded.
            length = TimeDelta::days((length + DAY - TimeDelta::seconds(1)).num_days().max(1));
        }
        let kind = if is_all_day { EventKind::AllDay } else { clock.clone() };
        Ok((Event { start, length, kind, rule: None, skipped: BTreeSet::new(), details: Arc::new(details) }, clock))
    }

    /// Returns an event for each of its RRULEs, or else `first` alone, and one for each of its RDATEs. None of them
    /// takes place on an excluded date, or on one of the `moved`.
    pub fn occurrences(
        &mut self,
        vevent: &Component,
        first: &Event,
        clock: &EventKind,
        moved: &[&Stamp],
    ) -> Result<Vec<Event>, Invalid> {
        let mut events = Vec::new();
        for property in vevent.all("RRULE") {
            let rule = read_rule(property.value, first.start, clock, &mut self.budget)?;
            events.push(Event { rule: Some(rule.into()), ..first.clone() });
        }
        if events.iter().map(Event::daily_cost).sum::<u64>() > MAX_DAILY_COST {
            return Err(Reason::Unsupported.because("its rules take too long to work out"));
        }
        if events.is_empty() {
            events.push(first.clone());
        }
        let skipped = self.skipped_dates(vevent, &events, clock, moved)?;
        for event in &mut events {
            self.budget.spend(skipped.len())?;
            event.skipped.clone_from(&skipped);
        }
        events.retain(|event| event.rule.is_some() || !skipped.contains(&event.start.date()));
        for property in vevent.all("RDATE") {
            for text in property.items() {
                let event = self.listed_date(text, property, first, clock)?;
                events.extend(Some(event).filter(|event| !skipped.contains(&event.start.date())));
                if events.len() > MAX_EVENTS {
                    return Err(too_many());
                }
            }
        }
        Ok(events)
    }

    /// Reads an item of an RDATE: a date, a time, or a period.
    fn listed_date(&mut self, text: &str, of: &Property, first: &Event, clock: &EventKind) -> Result<Event, Invalid> {
        let (from, to) = text.split_once('/').map_or((text, None), |(from, to)| (from, Some(to)));
        let stamp = self.stamp(from, of)?;
        let mut event = first.once_on(stamp.date_for(clock, |_| true));
        if !first.is_all_day() && stamp.kind != EventKind::AllDay {
            event.start = stamp.on_clock_of(clock);
        }
        let length = match to.filter(|_| !first.is_all_day()) {
            Some(duration) if duration.starts_with(['P', '+']) => {
                delta(parse_duration(duration.trim_start_matches('+'))?)
            }
            Some(end) => self.stamp(end, of)?.on_clock_of(clock) - event.start,
            None => first.length,
        };
        Ok(Event { length: checked_length(event.start, length)?, ..event })
    }

    fn skipped_dates(
        &mut self,
        vevent: &Component,
        events: &[Event],
        clock: &EventKind,
        moved: &[&Stamp],
    ) -> Result<BTreeSet<NaiveDate>, Invalid> {
        let mut excluded = Vec::new();
        for property in vevent.all("EXDATE") {
            for text in property.items() {
                excluded.push(self.stamp(text, property)?);
            }
        }
        self.budget.spend((excluded.len() + moved.len()) * events.len())?;
        let has_occurrence = |date| events.iter().any(|event| event.starts_on(date));
        let mut dates: BTreeSet<NaiveDate> =
            excluded.iter().chain(moved.iter().copied()).map(|stamp| stamp.date_for(clock, has_occurrence)).collect();
        for property in vevent.all("EXRULE") {
            let start = events[0].start;
            let rule = read_rule(property.value, start, clock, &mut self.budget)?;
            let by_rule = self.budget.dates(&rule, start.date(), usize::MAX)?;
            self.budget.spend(by_rule.len() * events.len())?;
            dates.extend(by_rule.into_iter().filter(|date| has_occurrence(*date)));
        }
        Ok(dates)
    }
}

fn checked_length(start: NaiveDateTime, length: TimeDelta) -> Result<TimeDelta, Invalid> {
    if start.date() >= LAST_DAY {
        return Err(invalid("it starts too late"));
    }
    if length < TimeDelta::zero() {
        return Err(invalid("it ends before it starts"));
    }
    Ok(length.min(NaiveDateTime::from(LAST_DAY) - start))
}
