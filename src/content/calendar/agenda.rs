//! A calendar's current event and its next one.

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::Arc;

use chrono::{DateTime, Datelike, NaiveDate, TimeDelta, Utc};

use super::Calendar;
use super::event::{DAY, Details};
use crate::content::when::{Date, DateRange};
use crate::content::{Environment, Timed, sooner};
use crate::zone::Zone;

/// How far ahead rules are followed. That reaches the next 29 February.
const SEARCH_DAYS: u64 = 1500;
/// With so many rules that this would be passed, they are followed less far.
const MAX_SEARCH_COST: u64 = 500_000;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Agenda {
    /// Of several that are going on, the one that started last.
    pub current: Option<Occurrence>,
    pub next: Option<Occurrence>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Occurrence {
    pub span: Range<DateTime<Utc>>,
    pub details: Arc<Details>,
}

impl Agenda {
    /// Of two that start together, the shorter wins.
    fn consider(&mut self, span: Range<DateTime<Utc>>, details: &Arc<Details>, now: DateTime<Utc>) {
        let occurrence = || Some(Occurrence { span: span.clone(), details: details.clone() });
        if span.contains(&now) {
            let rank = |span: &Range<_>| (Reverse(span.start), span.end);
            if self.current.as_ref().is_none_or(|current| rank(&span) < rank(&current.span)) {
                self.current = occurrence();
            }
        } else if span.start > now
            && self.next.as_ref().is_none_or(|next| (span.start, span.end) < (next.span.start, next.span.end))
        {
            self.next = occurrence();
        }
    }
}

impl Calendar {
    /// It is empty while the host's clock is unset.
    pub fn agenda(&self, environment: &Environment) -> Timed<Agenda> {
        let Some(now) = environment.now else { return Timed { value: Agenda::default(), until: None } };
        let anywhere = Environment { location: None, ..*environment };
        self.agenda.get((), &anywhere, || self.agenda_afresh(now, environment.zone))
    }

    fn agenda_afresh(&self, now: DateTime<Utc>, zone: &Zone) -> Timed<Agenda> {
        let (mut agenda, no_details) = (Agenda::default(), Arc::default());
        for days in self.dates.iter().flat_map(|range| nearby_days(range, now.year())) {
            let [start, end] = [days.start, days.end].map(|date| zone.instant_or_later(date.into()));
            agenda.consider(start..end, &no_details, now);
        }
        let yesterday = now.naive_utc() - DAY;
        let live = || self.events.iter().filter(|event| event.last_end().is_none_or(|end| end > yesterday));
        let cost: u64 = live().filter_map(|event| event.rule.as_ref()).map(|rule| rule.cost()).sum();
        let search = TimeDelta::days((MAX_SEARCH_COST / cost.max(1)).clamp(7, SEARCH_DAYS) as i64);
        for event in live() {
            let horizon = now.max(event.start.and_utc()) + search;
            let end = agenda.next.as_ref().map_or(horizon, |next| horizon.min(next.span.start + TimeDelta::seconds(1)));
            for span in event.spans_within(now..end, zone) {
                let is_ahead = span.start > now;
                agenda.consider(span, &event.details, now);
                if is_ahead {
                    break;
                }
            }
        }
        let current_end = agenda.current.as_ref().map(|current| current.span.end);
        let next_start = agenda.next.as_ref().map(|next| next.span.start);
        // Each day brings another day of the rules into view.
        let next_search = (cost > 0 || !self.dates.is_empty()).then(|| now + DAY);
        Timed { value: agenda, until: sooner(sooner(current_end, next_start), next_search) }
    }
}

/// Returns the days of an entry in a list of dates. Of a yearly one, those around `year`.
fn nearby_days(range: &DateRange, year: i32) -> Vec<Range<NaiveDate>> {
    match range.start.zip(range.end) {
        Some((Date::Once(first), Date::Once(last))) => last.succ_opt().map(|end| first..end).into_iter().collect(),
        Some((Date::Yearly(first_month, first_day), Date::Yearly(last_month, last_day))) => {
            let in_year = |year: i32| {
                let last_year = year + i32::from((last_month, last_day) < (first_month, first_day));
                // Only 29 February can be missing from a year.
                let march = |year| NaiveDate::from_ymd_opt(year, 3, 1);
                let start = NaiveDate::from_ymd_opt(year, first_month, first_day).or(march(year))?;
                let end = NaiveDate::from_ymd_opt(last_year, last_month, last_day).map(|last| last + DAY);
                Some(start..end.or(march(last_year))?).filter(|days| !days.is_empty())
            };
            (year - 2..=year + 4).filter_map(in_year).collect()
        }
        _ => Vec::new(),
    }
}
