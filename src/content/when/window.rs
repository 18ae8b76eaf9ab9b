//! One window of a `when`: on which days it opens, and from when to when.

use std::ops::Range;

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Timelike, Utc, Weekday, WeekdaySet};

use super::spec::{DateRange, TimeOfDay, WindowSpec};
use super::sun::Daylight;
use crate::content::{Environment, Name, Timed, Values, sooner};
use crate::input::{Invalid, OneOrMany, Reason, suggest};

const DAY: TimeDelta = TimeDelta::days(1);
pub const WEEK_MINUTES: usize = 7 * 24 * 60;

/// Counts from the start of Monday.
pub fn minute_of_week(day: Weekday, time: NaiveTime) -> usize {
    ((day.num_days_from_monday() * 24 + time.hour()) * 60 + time.minute()) as usize
}

#[derive(Clone, Debug, PartialEq)]
pub struct Window {
    days: WeekdaySet,
    from: TimeOfDay,
    to: TimeOfDay,
    dates: DateRange,
    calendars: Vec<Name>,
    except: Vec<Name>,
}

fn calendar_names(names: &Option<OneOrMany<Name>>, values: &Values) -> Result<Vec<Name>, Invalid> {
    let mut names = names.clone().map(|OneOrMany(names)| names).unwrap_or_default();
    if let Some(unknown) = names.iter().find(|name| values.calendar(name).is_none()) {
        let hint = suggest(unknown, values.calendar_names());
        return Err(Reason::UnknownName.because(format!("`calendars` in the inventory does not define {hint}")));
    }
    names.sort();
    names.dedup();
    Ok(names)
}

impl Window {
    pub fn new(spec: &WindowSpec, values: &Values) -> Result<Self, Invalid> {
        let days = match &spec.days {
            Some(listed) => listed.0.iter().fold(WeekdaySet::EMPTY, |all, days| all.union(days.0)),
            None => WeekdaySet::ALL,
        };
        if days.is_empty() {
            return Err(Reason::InvalidValue.because("`days` is empty, so it is never due; name a day or leave it out"));
        }
        if spec.calendar.as_ref().is_some_and(|names| names.0.is_empty()) {
            return Err(
                Reason::InvalidValue.because("`calendar` is empty, so it is never due; name one or leave it out")
            );
        }
        let midnight = TimeOfDay::Clock(NaiveTime::MIN);
        Ok(Self {
            days,
            from: spec.from.unwrap_or(midnight),
            to: spec.to.unwrap_or(midnight),
            dates: DateRange::new(spec.start_date, spec.end_date)?,
            calendars: calendar_names(&spec.calendar, values)?,
            except: calendar_names(&spec.except, values)?,
        })
    }

    pub fn follows_the_sun(&self) -> bool {
        !matches!((self.from, self.to), (TimeOfDay::Clock(_), TimeOfDay::Clock(_)))
    }

    /// Returns the two times of a window that repeats by the week and the minute, or else what prevents that.
    pub fn weekly_times(&self) -> Result<[NaiveTime; 2], &'static str> {
        if self.dates != DateRange::default() {
            return Err("has a start_date or end_date, and the sign cannot schedule by date");
        }
        if !self.calendars.is_empty() || !self.except.is_empty() {
            return Err("follows a calendar, and the sign cannot schedule by date");
        }
        match (self.from, self.to) {
            (TimeOfDay::Clock(from), TimeOfDay::Clock(to)) if from.second() == 0 && to.second() == 0 => Ok([from, to]),
            (TimeOfDay::Clock(_), TimeOfDay::Clock(_)) => {
                Err("has a time with seconds, and the sign schedules by the minute")
            }
            _ => Err("follows the sun, and the sign schedules by the clock"),
        }
    }

    /// Marks the minutes of the week, from Monday's first, in which a window that has `weekly_times` is open.
    pub fn mark_open_minutes(&self, [from, to]: [NaiveTime; 2], week: &mut [bool; WEEK_MINUTES]) {
        for day in self.days.iter(Weekday::Mon) {
            let start = minute_of_week(day, from);
            let end = minute_of_week(day, to) + if self.is_overnight() { WEEK_MINUTES / 7 } else { 0 };
            week[start..end.min(WEEK_MINUTES)].fill(true);
            week[..end.saturating_sub(WEEK_MINUTES)].fill(true);
        }
    }

    /// Whether `to` is on the day after `from`.
    ///
    /// That must not depend on the season: `from: sunset, to: 21:00` is empty in a June whose sun sets at 21:30, and
    /// does not last until the next evening. So the sun counts as rising at 06:00 and setting at 18:00, and a `to`
    /// that is less than four hours before such a `from` is on the same day.
    fn is_overnight(&self) -> bool {
        let usual = |time: TimeOfDay| match time {
            TimeOfDay::Clock(time) => time - NaiveTime::MIN,
            TimeOfDay::Sunrise(_) => TimeDelta::hours(6),
            TimeOfDay::Sunset(_) => TimeDelta::hours(18),
        };
        match (self.from, self.to) {
            (TimeOfDay::Clock(from), TimeOfDay::Clock(to)) => to <= from,
            (TimeOfDay::Sunrise(from), TimeOfDay::Sunrise(to)) | (TimeOfDay::Sunset(from), TimeOfDay::Sunset(to)) => {
                to <= from
            }
            (from, to) => usual(from) - usual(to) >= TimeDelta::hours(4),
        }
    }

    /// Returns the local times between which the window of `date` is open, whether or not that is one of its days.
    fn span(&self, date: NaiveDate, environment: &Environment) -> Option<Range<NaiveDateTime>> {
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
        let last_day = if self.is_overnight() { date + DAY } else { date };
        Some(resolve(self.from, date, true)?..resolve(self.to, last_day, false)?)
    }

    /// Says whether the window is open at `now`, and until when that is certain.
    pub fn is_open(&self, now: DateTime<Utc>, environment: &Environment) -> Timed<bool> {
        let local = environment.zone.local(now).naive_local();
        let (mut is_open, mut next_event) = (false, None);
        let mut next_edge = local + DAY;
        // A sunset can come after midnight, and an offset can move a sunrise to the evening before.
        for days in if self.follows_the_sun() { -2..=1 } else { -1..=1 } {
            let date = local.date() + DAY * days;
            let Some(span) = self.span(date, environment) else { continue };
            for edge in [span.start, span.end].into_iter().filter(|edge| *edge > local) {
                next_edge = next_edge.min(edge);
            }
            if span.contains(&local) && self.days.contains(date.weekday()) && self.dates.contains(date) {
                let required = any_event(&self.calendars, date, now, environment);
                let excluded = any_event(&self.except, date, now, environment);
                is_open |= (self.calendars.is_empty() || required.value) && !excluded.value;
                next_event = sooner(next_event, sooner(required.until, excluded.until));
            }
        }
        let edge = now + (next_edge - local);
        let edge = environment.zone.offset_change(now, edge).unwrap_or(edge);
        Timed { value: is_open, until: sooner(Some(edge), next_event) }
    }
}

/// Whether any of the calendars has an all-day event on `date`, the day the window belongs to, or a timed one `now`.
fn any_event(names: &[Name], date: NaiveDate, now: DateTime<Utc>, environment: &Environment) -> Timed<bool> {
    let mut result = Timed { value: false, until: None };
    for calendar in names.iter().filter_map(|name| environment.values.calendar(name)) {
        let timed = calendar.has_timed_event(now, environment.zone);
        result.value |= timed.value || calendar.has_all_day_event(date);
        result.until = sooner(result.until, timed.until);
    }
    result
}

impl std::fmt::Display for Window {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let days: Vec<_> = self.days.iter(Weekday::Mon).map(|day| day.to_string().to_lowercase()).collect();
        let days = if self.days == WeekdaySet::ALL { "daily".to_owned() } else { days.join(",") };
        let separator = if self.follows_the_sun() { " to " } else { "-" };
        write!(formatter, "{days} {}{separator}{}", self.from, self.to)?;
        if let Some(date) = self.dates.start {
            write!(formatter, " from {date}")?;
        }
        if let Some(date) = self.dates.end {
            write!(formatter, " until {date}")?;
        }
        for (label, names) in [("during", &self.calendars), ("except", &self.except)] {
            if !names.is_empty() {
                write!(formatter, " {label} {}", names.join(","))?;
            }
        }
        Ok(())
    }
}
