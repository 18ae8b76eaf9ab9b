//! One event of an iCalendar file, and when it takes place.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use chrono::{DateTime, NaiveDate, NaiveDateTime, TimeDelta, Utc};

use super::rule::Rule;
use crate::zone::Zone;

pub const DAY: TimeDelta = TimeDelta::days(1);

#[derive(Clone, Debug)]
pub struct Event {
    /// The first occurrence, on the event's own clock.
    pub start: NaiveDateTime,
    /// The length on that clock, so that an event ends at the same time on a night when the clocks change.
    pub length: TimeDelta,
    pub kind: EventKind,
    pub rule: Option<Box<Rule>>,
    /// The dates, on the event's own clock, on which an occurrence was deleted or moved.
    pub skipped: BTreeSet<NaiveDate>,
    pub details: Arc<Details>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum EventKind {
    AllDay,
    /// It has a time but no zone, so it follows each sign's own clock.
    Floating,
    Zoned(Zone),
}

/// What an event says of itself. Each text is one line, and may be empty.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Details {
    pub summary: String,
    pub location: String,
    pub categories: Vec<String>,
}

impl Event {
    pub fn is_all_day(&self) -> bool {
        self.kind == EventKind::AllDay
    }

    /// The same event, once, on another date.
    pub fn once_on(&self, date: NaiveDate) -> Self {
        let (kind, details) = (self.kind.clone(), self.details.clone());
        let start = date.and_time(self.start.time());
        Self { start, length: self.length, kind, rule: None, skipped: BTreeSet::new(), details }
    }

    /// No occurrence starts after this date. None if it repeats for ever.
    pub fn last_date(&self) -> Option<NaiveDate> {
        let first = self.start.date();
        self.rule.as_ref().map_or(Some(first), |rule| rule.last).map(|last| last.max(first))
    }

    /// On the event's own clock. None if it repeats for ever.
    pub fn last_end(&self) -> Option<NaiveDateTime> {
        self.last_date()?.and_time(self.start.time()).checked_add_signed(self.length)
    }

    /// A measure of the work that it takes to find whether it is going on.
    pub fn daily_cost(&self) -> u64 {
        self.rule.as_ref().map_or(0, |rule| rule.cost() * (self.length.num_days() as u64 + 3))
    }

    /// Yields the dates from `first` to `last` on which an occurrence starts.
    fn starts_between(&self, first: NaiveDate, last: NaiveDate) -> impl Iterator<Item = NaiveDate> {
        let start = self.start.date();
        let last = self.last_date().map_or(last, |own| own.min(last));
        let dates = first.max(start).iter_days().take_while(move |date| *date <= last);
        dates.filter(move |date| {
            (*date == start || self.rule.as_ref().is_some_and(|rule| rule.matches(*date)))
                && !self.skipped.contains(date)
        })
    }

    pub fn starts_on(&self, date: NaiveDate) -> bool {
        self.starts_between(date, date).next().is_some()
    }

    /// Whether this all-day event takes up `date`.
    pub fn covers(&self, date: NaiveDate) -> bool {
        self.starts_between(date - (self.length - DAY), date).next().is_some()
    }

    /// Yields, in order, the occurrences that end after `period` starts and start before it ends.
    pub fn spans_within<'a>(
        &'a self,
        period: Range<DateTime<Utc>>,
        sign_zone: &'a Zone,
    ) -> impl Iterator<Item = Range<DateTime<Utc>>> + 'a {
        let zone = if let EventKind::Zoned(zone) = &self.kind { zone } else { sign_zone };
        // No zone is a whole day from UTC.
        let dates =
            self.starts_between((period.start - self.length - DAY).date_naive(), (period.end + DAY).date_naive());
        dates.filter_map(move |date| {
            let local = date.and_time(self.start.time());
            let span = zone.instant_or_later(local)..zone.instant_or_later(local + self.length);
            let last_instant = self.rule.as_ref().and_then(|rule| rule.last_instant).filter(|_| local != self.start);
            let has_ended = last_instant.is_some_and(|last| last < span.start);
            (span.start < period.end && period.start < span.end && !has_ended).then_some(span)
        })
    }
}
