//! Where a rule ends, by its UNTIL or its COUNT, and the limit on the work of following rules while a file is read.

use chrono::{Datelike, Months, NaiveDate, NaiveDateTime, TimeDelta, Timelike};

use super::event::{DAY, EventKind};
use super::rule::{Rule, more_than_daily, part};
use super::stamp::Stamp;
use crate::input::{Invalid, Reason};

/// No rule is followed further than this while a file is read.
pub const HORIZON: NaiveDate = NaiveDate::from_ymd_opt(2100, 12, 31).expect("a date");

pub fn too_costly() -> Invalid {
    Reason::TooLarge.because("the calendar's repeating events take too long to work out; export fewer of them")
}

/// How many more dates may be tested.
pub struct Budget(u64);

impl Budget {
    pub fn for_file(bytes: usize) -> Self {
        Self(2_000_000 + 2 * bytes as u64)
    }

    pub fn spend(&mut self, tests: usize) -> Result<(), Invalid> {
        self.0 = self.0.checked_sub(tests as u64).ok_or_else(too_costly)?;
        Ok(())
    }

    /// Returns up to `most` of the rule's dates, from `first` to its end or the horizon.
    pub fn dates(&mut self, rule: &Rule, first: NaiveDate, most: usize) -> Result<Vec<NaiveDate>, Invalid> {
        let (last, cost) = (rule.last.map_or(HORIZON, |last| last.min(HORIZON)), rule.cost() as usize);
        let (mut date, mut dates) = (first, Vec::new());
        while date <= last && dates.len() < most {
            let may_match = rule.passes_filters(date);
            self.spend(if may_match { cost } else { 1 })?;
            dates.extend(Some(date).filter(|date| may_match && rule.matches(*date)));
            date = if rule.has_month(date.month()) {
                date + DAY
            } else {
                date - DAY * date.day0() as i32 + Months::new(1)
            };
        }
        Ok(dates)
    }
}

/// Reads an RRULE of an event that first takes place at `start`, on a clock of this kind.
pub fn read_rule(text: &str, start: NaiveDateTime, kind: &EventKind, budget: &mut Budget) -> Result<Rule, Invalid> {
    let text = text.to_ascii_uppercase();
    let invalid = |name: &str| Reason::InvalidValue.because(format!("its RRULE has no valid {name}"));
    for (name, own) in [("BYHOUR", start.hour()), ("BYMINUTE", start.minute()), ("BYSECOND", start.second())] {
        if *kind != EventKind::AllDay && part(&text, name).is_some_and(|listed| listed.parse() != Ok(own)) {
            return Err(more_than_daily());
        }
    }
    let mut rule = Rule::parse(&text, start.date())?;
    if let Some(until) = part(&text, "UNTIL") {
        end_at(&mut rule, &Stamp::parse(until).ok_or_else(|| invalid("UNTIL"))?, start, kind);
    }
    let count = part(&text, "COUNT").map(str::parse::<i64>).transpose().map_err(|_| invalid("COUNT"))?;
    // Some programs write -1 or 0 for a COUNT that was never set.
    if let Some(repeats) = count.and_then(|count| usize::try_from(count.saturating_sub(1)).ok()) {
        // The first occurrence always counts, whether or not it matches the rule.
        let later = budget.dates(&rule, start.date() + DAY, repeats)?;
        if later.len() == repeats {
            (rule.last, rule.last_instant) = (Some(later.last().copied().unwrap_or(start.date())), None);
        }
    }
    Ok(rule)
}

fn end_at(rule: &mut Rule, until: &Stamp, start: NaiveDateTime, kind: &EventKind) {
    const FURTHEST_EAST: TimeDelta = TimeDelta::hours(14);
    let last_start_by = |end: NaiveDateTime| if end.time() < start.time() { end.date() - DAY } else { end.date() };
    rule.last = Some(match kind {
        _ if until.kind == EventKind::AllDay => until.local.date(),
        EventKind::AllDay => until.date_for(kind, |date| rule.matches(date)),
        EventKind::Floating if until.is_utc() => {
            rule.last_instant = Some(until.local.and_utc());
            last_start_by(until.local + FURTHEST_EAST)
        }
        _ => last_start_by(until.on_clock_of(kind)),
    });
}
