//! One event of an iCalendar file, and when it takes place.

use std::collections::BTreeSet;
use std::ops::Range;

use chrono::{DateTime, NaiveDate, NaiveDateTime, TimeDelta, Utc};

use super::rule::Rule;
use crate::zone::Zone;

const DAY: TimeDelta = TimeDelta::days(1);

#[derive(Clone, Debug)]
pub struct Event {
    /// The first occurrence, on the event's own clock.
    pub start: NaiveDateTime,
    /// The length on that clock, so that an event ends at the same time on a night when the clocks change.
    pub length: TimeDelta,
    pub kind: EventKind,
    pub rule: Option<Rule>,
    /// The dates, on the event's own clock, on which an occurrence was deleted or moved.
    pub skipped: BTreeSet<NaiveDate>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum EventKind {
    AllDay,
    /// It has a time but no zone, so it follows each sign's own clock.
    Floating,
    Zoned(Zone),
}

impl Event {
    pub fn is_all_day(&self) -> bool {
        self.kind == EventKind::AllDay
    }

    /// Yields the dates from `first` to `last` on which an occurrence starts.
    fn starts_between(&self, first: NaiveDate, last: NaiveDate) -> impl Iterator<Item = NaiveDate> {
        let start = self.start.date();
        let last = if self.rule.is_some() { last } else { last.min(start) };
        let dates = first.max(start).iter_days().take_while(move |date| *date <= last);
        dates.filter(move |date| {
            (*date == start || self.rule.as_ref().is_some_and(|rule| rule.matches(*date)))
                && !self.skipped.contains(date)
        })
    }

    /// Whether this all-day event takes up `date`.
    pub fn covers(&self, date: NaiveDate) -> bool {
        self.starts_between(date - (self.length - DAY), date).next().is_some()
    }

    /// Returns the occurrences of this timed event that overlap `period`.
    pub fn spans_within(&self, period: &Range<DateTime<Utc>>, sign_zone: &Zone) -> Vec<Range<DateTime<Utc>>> {
        let zone = if let EventKind::Zoned(zone) = &self.kind { zone } else { sign_zone };
        // No zone is a whole day from UTC.
        let dates = self.starts_between((period.start - self.length - DAY).date_naive(), period.end.date_naive());
        let spans = dates.map(|date| {
            let start = date.and_time(self.start.time());
            zone.instant_or_later(start)..zone.instant_or_later(start + self.length)
        });
        spans.filter(|span| span.start < period.end && period.start < span.end).collect()
    }
}
