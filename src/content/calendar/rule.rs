//! An iCalendar RRULE (RFC 5545, section 3.3.10), as a test of whether an event starts on a given date.

use chrono::{DateTime, Datelike, NaiveDate, TimeDelta, Utc, Weekday};

use crate::input::{Invalid, Reason};

const WEEKDAYS: [&str; 7] = ["MO", "TU", "WE", "TH", "FR", "SA", "SU"];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Frequency {
    Daily,
    Weekly,
    Monthly,
    Yearly,
}

/// An empty list puts no limit on its part of the date. A negative number counts from the end.
#[derive(Clone, Debug)]
pub struct Rule {
    start: NaiveDate,
    /// The last date on which the event may start.
    pub last: Option<NaiveDate>,
    /// An UNTIL in UTC of an event that follows the sign's clock, whose last date therefore depends on the sign.
    pub last_instant: Option<DateTime<Utc>>,
    frequency: Frequency,
    interval: i64,
    week_start: Weekday,
    months: Vec<i32>,
    week_numbers: Vec<i32>,
    year_days: Vec<i32>,
    month_days: Vec<i32>,
    /// Each weekday, with which of them in the month or the year it is, or 0 for every one.
    weekdays: Vec<(i32, Weekday)>,
    /// Which of a period's matching dates count.
    positions: Vec<i32>,
}

/// Returns the value of one part of a rule, such as `UNTIL`. An empty one counts as absent.
pub fn part<'a>(rule: &'a str, name: &str) -> Option<&'a str> {
    rule.split(';').find_map(|part| part.trim().strip_prefix(name)?.strip_prefix('=')).filter(|value| !value.is_empty())
}

/// Reads `MO`, `2TU` or `-1SU`.
fn numbered_weekday(text: &str) -> Option<(i32, Weekday)> {
    let (number, name) = text.trim().split_at_checked(text.trim().len().checked_sub(2)?)?;
    let index = WEEKDAYS.iter().position(|known| *known == name)?;
    let number =
        if number.is_empty() { 0 } else { number.parse().ok().filter(|number| (-53..=53).contains(number))? };
    Some((number, Weekday::try_from(index as u8).ok()?))
}

/// Whether `wanted` lists the `position`th of `count`, from either end.
fn lists(wanted: &[i32], position: u32, count: u32) -> bool {
    wanted.is_empty() || wanted.contains(&(position as i32)) || wanted.contains(&(position as i32 - count as i32 - 1))
}

impl Rule {
    /// Reads all but `UNTIL` and `COUNT`, which the caller turns into `last`. `text` is in upper case.
    pub fn parse(text: &str, start: NaiveDate) -> Result<Self, Invalid> {
        let invalid = |name: &str| Reason::InvalidValue.because(format!("its RRULE has no valid {name}"));
        let numbers = |name: &str, limit: i32| -> Result<Vec<i32>, Invalid> {
            let read = |number: &str| number.trim().parse().ok().filter(|n| *n != 0 && (-limit..=limit).contains(n));
            let listed = part(text, name).into_iter().flat_map(|list| list.split(','));
            let mut numbers: Vec<i32> = listed.map(read).collect::<Option<_>>().ok_or_else(|| invalid(name))?;
            numbers.sort_unstable();
            numbers.dedup();
            Ok(numbers)
        };
        let frequency = match part(text, "FREQ") {
            Some("DAILY") => Frequency::Daily,
            Some("WEEKLY") => Frequency::Weekly,
            Some("MONTHLY") => Frequency::Monthly,
            Some("YEARLY") => Frequency::Yearly,
            Some("HOURLY" | "MINUTELY" | "SECONDLY") => return Err(more_than_daily()),
            _ => return Err(invalid("FREQ")),
        };
        if part(text, "RSCALE").is_some_and(|scale| scale != "GREGORIAN") {
            return Err(Reason::Unsupported.because("it repeats by a calendar that is not Gregorian; list its dates"));
        }
        let weekdays = part(text, "BYDAY").into_iter().flat_map(|list| list.split(','));
        let mut weekdays: Vec<_> =
            weekdays.map(numbered_weekday).collect::<Option<_>>().ok_or_else(|| invalid("BYDAY"))?;
        weekdays.sort_by_key(|(number, day)| (*number, day.num_days_from_monday()));
        weekdays.dedup();
        let week_start = numbered_weekday(part(text, "WKST").unwrap_or("MO")).ok_or_else(|| invalid("WKST"))?.1;
        // Some programs write -1 or 0 for an INTERVAL that was never set.
        let interval = part(text, "INTERVAL").unwrap_or("1").parse::<i32>().ok();
        let interval = interval.and_then(|interval| u16::try_from(interval.max(1)).ok());
        let mut rule = Self {
            start,
            last: None,
            last_instant: None,
            frequency,
            interval: interval.ok_or_else(|| invalid("INTERVAL"))?.into(),
            week_start,
            months: numbers("BYMONTH", 12)?,
            week_numbers: numbers("BYWEEKNO", 53)?,
            year_days: numbers("BYYEARDAY", 366)?,
            month_days: numbers("BYMONTHDAY", 31)?,
            weekdays,
            positions: numbers("BYSETPOS", 366)?,
        };
        rule.default_to_the_start();
        Ok(rule)
    }

    /// A rule that names no day repeats on that of its first occurrence.
    fn default_to_the_start(&mut self) {
        if !(self.year_days.is_empty() && self.month_days.is_empty() && self.weekdays.is_empty()) {
            return;
        }
        if self.frequency == Frequency::Weekly || !self.week_numbers.is_empty() {
            self.weekdays.push((0, self.start.weekday()));
        } else if self.frequency != Frequency::Daily {
            self.month_days.push(self.start.day() as i32);
            if self.frequency == Frequency::Yearly && self.months.is_empty() {
                self.months.push(self.start.month() as i32);
            }
        }
    }

    /// Drops the occurrences before `date`, which must be one of them.
    pub fn restart_on(&mut self, date: NaiveDate) {
        self.start = date;
    }

    /// Returns the rule whose dates are all `shift` later. None if no rule says that, as for the day after a month's
    /// first Monday.
    pub fn shifted(&self, shift: TimeDelta) -> Option<Self> {
        let by_date = [&self.months, &self.week_numbers, &self.year_days, &self.month_days];
        let is_by_week = matches!(self.frequency, Frequency::Daily | Frequency::Weekly)
            && by_date.iter().all(|list| list.is_empty());
        let later = |day: Weekday| (0..shift.num_days().rem_euclid(7)).fold(day, |day, _| day.succ());
        (shift.is_zero() || is_by_week).then(|| Self {
            start: self.start + shift,
            last: self.last.map(|last| last + shift),
            last_instant: self.last_instant.map(|last| last + shift),
            week_start: later(self.week_start),
            weekdays: self.weekdays.iter().map(|(number, day)| (*number, later(*day))).collect(),
            ..self.clone()
        })
    }

    pub fn has_month(&self, month: u32) -> bool {
        lists(&self.months, month, 12)
    }

    /// A measure of the work that one call of `matches` may take.
    pub fn cost(&self) -> u64 {
        let listed = self.week_numbers.len() + self.year_days.len() + self.weekdays.len() + self.positions.len();
        let dates = if self.positions.is_empty() { 1 } else { self.period(self.start).len() };
        (dates * (1 + listed / 16)) as u64
    }

    pub fn matches(&self, date: NaiveDate) -> bool {
        if date < self.start || self.last.is_some_and(|last| date > last) {
            return false;
        }
        if (self.period_number(date) - self.period_number(self.start)) % self.interval != 0
            || !self.passes_filters(date)
        {
            return false;
        }
        if self.positions.is_empty() {
            return true;
        }
        let candidates: Vec<NaiveDate> =
            self.period(date).into_iter().filter(|date| self.passes_filters(*date)).collect();
        lists(&self.positions, candidates.partition_point(|other| *other <= date) as u32, candidates.len() as u32)
    }

    fn first_of_week(&self, date: NaiveDate) -> NaiveDate {
        date - TimeDelta::days(date.weekday().days_since(self.week_start).into())
    }

    /// Numbers the days, weeks, months or years consecutively.
    fn period_number(&self, date: NaiveDate) -> i64 {
        i64::from(match self.frequency {
            Frequency::Daily => date.num_days_from_ce(),
            Frequency::Weekly => self.first_of_week(date).num_days_from_ce().div_euclid(7),
            Frequency::Monthly => date.year() * 12 + date.month0() as i32,
            Frequency::Yearly => date.year(),
        })
    }

    /// Returns the dates of the day, week, month or year that holds `date`. Of a year, it has only the listed months.
    fn period(&self, date: NaiveDate) -> Vec<NaiveDate> {
        let days_of_month =
            |month: u32| (1..=31).filter_map(move |day| NaiveDate::from_ymd_opt(date.year(), month, day));
        match self.frequency {
            Frequency::Daily => vec![date],
            Frequency::Weekly => self.first_of_week(date).iter_days().take(7).collect(),
            Frequency::Monthly => days_of_month(date.month()).collect(),
            Frequency::Yearly => (1..=12).filter(|month| self.has_month(*month)).flat_map(days_of_month).collect(),
        }
    }

    /// Whether the date is of a listed month, day and weekday. This is the cheap part of `matches`.
    pub fn passes_filters(&self, date: NaiveDate) -> bool {
        let days_in_year = |date: NaiveDate| 365 + u32::from(date.leap_year());
        let in_month = (date.day(), u32::from(date.num_days_in_month()));
        let in_year = (date.ordinal(), days_in_year(date));
        let is_listed_weekday = |(number, weekday): &(i32, Weekday)| {
            let counts_by_year = self.frequency == Frequency::Yearly && self.months.is_empty();
            let (day, days) = if counts_by_year { in_year } else { in_month };
            let position = day.div_ceil(7);
            *weekday == date.weekday() && (*number == 0 || lists(&[*number], position, position + (days - day) / 7))
        };
        let is_listed_week = || {
            // A week belongs to the year that holds its fourth day.
            let fourth = self.first_of_week(date) + TimeDelta::days(3);
            let week = fourth.ordinal().div_ceil(7);
            lists(&self.week_numbers, week, week + (days_in_year(fourth) - fourth.ordinal()) / 7)
        };
        self.has_month(date.month())
            && lists(&self.month_days, in_month.0, in_month.1)
            && lists(&self.year_days, in_year.0, in_year.1)
            && (self.weekdays.is_empty() || self.weekdays.iter().any(is_listed_weekday))
            && (self.week_numbers.is_empty() || is_listed_week())
    }
}

/// Writes the value of an RRULE.
impl std::fmt::Display for Rule {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let weekday = |(number, day): (i32, Weekday)| match (number, WEEKDAYS[day.num_days_from_monday() as usize]) {
            (0, name) => name.to_owned(),
            (number, name) => format!("{number}{name}"),
        };
        let numbers = |list: &[i32]| list.iter().map(i32::to_string).collect::<Vec<_>>().join(",");
        let mut weekdays: Vec<_> = self.weekdays.iter().copied().map(weekday).collect();
        weekdays.sort();
        // A year has four digits, and an end beyond them is none.
        let last = self.last.filter(|last| last.year() <= 9999).map(|last| last.format("%Y%m%d"));
        let until = last.map(|last| self.last_instant.map_or(last, |instant| instant.format("%Y%m%dT%H%M%SZ")));
        write!(formatter, "FREQ={}", format!("{:?}", self.frequency).to_uppercase())?;
        for (name, value) in [
            ("UNTIL", until.map(|until| until.to_string()).unwrap_or_default()),
            ("INTERVAL", self.interval.to_string()),
            ("WKST", weekday((0, self.week_start))),
            ("BYMONTH", numbers(&self.months)),
            ("BYWEEKNO", numbers(&self.week_numbers)),
            ("BYYEARDAY", numbers(&self.year_days)),
            ("BYMONTHDAY", numbers(&self.month_days)),
            ("BYDAY", weekdays.join(",")),
            ("BYSETPOS", numbers(&self.positions)),
        ] {
            if !value.is_empty() {
                write!(formatter, ";{name}={value}")?;
            }
        }
        Ok(())
    }
}

pub fn more_than_daily() -> Invalid {
    Reason::Unsupported.because("it repeats within a day, which is not supported; use `from` and `to` for that")
}
