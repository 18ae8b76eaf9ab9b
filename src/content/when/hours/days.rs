//! Which dates a rule of opening hours applies to.

use std::sync::LazyLock;

use chrono::{Datelike, NaiveDate, TimeDelta};
use opening_hours_syntax::rules::day::{Date, DaySelector, HolidayKind, MonthdayRange, WeekDayRange, WeekNum, Year};

use crate::content::{Environment, Name};

fn calendar_name(kind: HolidayKind) -> &'static Name {
    static NAMES: LazyLock<[Name; 2]> = LazyLock::new(|| ["PH", "SH"].map(Name::known));
    match kind {
        HolidayKind::Public => &NAMES[0],
        HolidayKind::School => &NAMES[1],
    }
}

/// The names of the calendars that its holidays come from.
pub fn holiday_calendars(days: &DaySelector) -> impl Iterator<Item = &'static Name> {
    days.weekday.iter().filter_map(|range| match range {
        WeekDayRange::Holiday { kind, .. } => Some(calendar_name(*kind)),
        WeekDayRange::Fixed { .. } => None,
    })
}

pub fn is_weekly(days: &DaySelector) -> bool {
    let is_every_week = |range: &WeekDayRange| match range {
        WeekDayRange::Fixed { nth_from_start, .. } => *nth_from_start == [true; 5],
        WeekDayRange::Holiday { .. } => false,
    };
    days.year.is_empty() && days.monthday.is_empty() && days.week.is_empty() && days.weekday.iter().all(is_every_week)
}

pub fn selects(days: &DaySelector, date: NaiveDate, environment: &Environment) -> bool {
    fn allows<T>(ranges: &[T], holds: impl Fn(&T) -> bool) -> bool {
        ranges.is_empty() || ranges.iter().any(holds)
    }
    let (year, week) = (Year(date.year()), WeekNum(date.iso_week().week() as u8));
    allows(&days.weekday, |range| has_weekday(range, date, environment))
        && allows(&days.monthday, |range| has_date(range, date))
        && allows(&days.year, |range| {
            let (years, step) = range.into_parts();
            years.contains(&year) && (year.0 - years.start().0) % i32::from(step.max(1)) == 0
        })
        && allows(&days.week, |range| {
            let (weeks, step) = range.into_parts();
            weeks.contains(&week) && (week.0 - weeks.start().0).is_multiple_of(step)
        })
}

fn has_weekday(range: &WeekDayRange, date: NaiveDate, environment: &Environment) -> bool {
    let (WeekDayRange::Fixed { offset, .. } | WeekDayRange::Holiday { offset, .. }) = range;
    let date = date - TimeDelta::days((*offset).into());
    match range {
        WeekDayRange::Fixed { range, nth_from_start, nth_from_end, .. } => {
            let days_left = u32::from(date.num_days_in_month()) - date.day();
            date.weekday().days_since(*range.start()) <= range.end().days_since(*range.start())
                && (nth_from_start[date.day0() as usize / 7] || nth_from_end[days_left as usize / 7])
        }
        WeekDayRange::Holiday { kind, .. } => {
            environment.values.matching_events(calendar_name(*kind), &[]).has_all_day_event(date)
        }
    }
}

/// A date as year, month and day. Unlike `NaiveDate` it can be 30 February, which sorts between that month and March.
type Day = (i32, u32, u32);

fn day_of(date: NaiveDate) -> Day {
    (date.year(), date.month(), date.day())
}

fn has_date(range: &MonthdayRange, date: NaiveDate) -> bool {
    let (start_year, end_year) = match range {
        MonthdayRange::Month { year, .. } => (*year, None),
        MonthdayRange::Date { start, end } => (start.0.year(), end.0.year()),
    };
    let bound = |is_start: bool, year: i32| match range {
        MonthdayRange::Month { range, .. } if is_start => Some((year, *range.start() as u32, 1)),
        MonthdayRange::Month { range, .. } => Some((year, *range.end() as u32, 31)),
        MonthdayRange::Date { start, end } => {
            let (date, offset) = if is_start { start } else { end };
            let day @ (year, month, day_of_month) = in_year(*date, year)?;
            Some(NaiveDate::from_ymd_opt(year, month, day_of_month).map_or(day, |date| day_of(offset.apply(date))))
        }
    };
    let holds_from = |year: i32| {
        let start = bound(true, year)?;
        // An end that comes before the start is in the next year.
        let end = match end_year {
            Some(Year(end_year)) => bound(false, end_year)?,
            None => Some(bound(false, year)?).filter(|end| *end >= start).or_else(|| bound(false, year + 1))?,
        };
        Some((start..=end).contains(&day_of(date)))
    };
    match (start_year, end_year) {
        (Some(Year(year)), _) => holds_from(year) == Some(true),
        (None, Some(Year(year))) => {
            holds_from(if bound(true, year) <= bound(false, year) { year } else { year - 1 }) == Some(true)
        }
        (None, None) => (date.year() - 1..=date.year() + 1).any(|year| holds_from(year) == Some(true)),
    }
}

fn in_year(date: Date, year: i32) -> Option<Day> {
    match date {
        Date::Fixed { month, day, .. } => Some((year, month as u32, day.into())),
        Date::Weekday { month, wday, nth, .. } => {
            let mut all = (1..=5).filter_map(|nth| NaiveDate::from_weekday_of_month_opt(year, month as u32, wday, nth));
            let index = usize::from(nth.unsigned_abs()).checked_sub(1)?;
            if nth > 0 { all.nth(index) } else { all.nth_back(index) }.map(day_of)
        }
        Date::Easter { .. } => Some(easter(year)),
    }
}

/// Easter Sunday of the western churches, by the Gregorian computus.
fn easter(year: i32) -> Day {
    let (cycle_year, century, year_of_century) = (year % 19, year / 100, year % 100);
    let lunar_correction = (century - (century + 8) / 25 + 1) / 3;
    let to_full_moon = (19 * cycle_year + century - century / 4 - lunar_correction + 15) % 30;
    let to_sunday = (32 + 2 * (century % 4) + 2 * (year_of_century / 4) - to_full_moon - year_of_century % 4) % 7;
    let weeks_back = (cycle_year + 11 * to_full_moon + 22 * to_sunday) / 451;
    let days = (to_full_moon + to_sunday - 7 * weeks_back + 114) as u32;
    (year, days / 31, days % 31 + 1)
}
