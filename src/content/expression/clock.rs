//! `now()` and the filters that read the time. Each use notes when its own result next changes, so that a sign wakes
//! then and no sooner: once a minute for `%H:%M`, and at midnight for `days_until`.

use std::cmp::Ordering;
use std::fmt::Write;
use std::sync::{Arc, Mutex};

use chrono::format::{Fixed, Item, Numeric, StrftimeItems};
use chrono::{DateTime, Datelike, FixedOffset, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Timelike, Utc};
use minijinja::value::{Object, ObjectRepr};
use minijinja::{Error, State, Value};

use super::convert::is_number;
use super::errors::{invalid, not_a, too_large};
use crate::content::dates::{Moment, parse_moment, parse_month_day, parse_time};
use crate::content::{Environment, Locale, sooner};
use crate::zone::Zone;

/// The clock's name while an expression's code runs.
pub const NAME: &str = "clock";
/// What may follow `now().` without brackets.
pub const ATTRIBUTES: [&str; 6] = ["year", "month", "day", "hour", "minute", "second"];
const MAX_FORMAT: usize = 100;

pub const SECOND: TimeDelta = TimeDelta::seconds(1);
pub const MINUTE: TimeDelta = TimeDelta::minutes(1);
pub const HOUR: TimeDelta = TimeDelta::hours(1);
pub const DAY: TimeDelta = TimeDelta::days(1);

/// The time of one evaluation.
#[derive(Clone, Debug)]
pub struct Clock {
    zone: Zone,
    locale: Locale,
    now: Option<DateTime<Utc>>,
    usage: Arc<Mutex<Usage>>,
}

#[derive(Debug, Default)]
struct Usage {
    next_change: Option<DateTime<Utc>>,
    /// The time was asked for while the host's clock was unset.
    missed: bool,
}

/// Which occurrence a day of every year, such as `12-25`, stands for. Today counts as either.
#[derive(Clone, Copy)]
pub enum Recurring {
    Next,
    Last,
}

/// The present or a fixed time, with the attributes that a time has in Home Assistant.
#[derive(Clone, Debug)]
pub struct Time {
    clock: Clock,
    /// `None` for the present.
    fixed: Option<DateTime<Utc>>,
}

impl Clock {
    pub fn new(environment: &Environment) -> Self {
        Self { zone: environment.zone.clone(), locale: environment.locale, now: environment.now, usage: Arc::default() }
    }

    pub fn to_value(&self) -> Value {
        Value::from_object(self.clone())
    }

    pub fn of(state: &State) -> Arc<Self> {
        state.lookup(NAME).and_then(|clock| clock.downcast_object()).expect("every evaluation has a clock")
    }

    fn usage(&self) -> std::sync::MutexGuard<'_, Usage> {
        self.usage.lock().expect("nothing panics while it holds the lock")
    }

    pub fn next_change(&self) -> Option<DateTime<Utc>> {
        self.usage().next_change
    }

    pub fn was_missed(&self) -> bool {
        self.usage().missed
    }

    fn changes_at(&self, at: DateTime<Utc>) {
        let mut usage = self.usage();
        usage.next_change = sooner(usage.next_change, Some(at));
    }

    fn now(&self) -> Result<DateTime<Utc>, Error> {
        self.usage().missed |= self.now.is_none();
        self.now.ok_or_else(|| invalid("the host's clock is not set".to_owned()))
    }

    /// Returns the local time, for a result that changes with each new `unit` of the local clock.
    fn local(&self, unit: TimeDelta) -> Result<DateTime<FixedOffset>, Error> {
        let now = self.now()?;
        let local = self.zone.local(now);
        let elapsed = i64::from(local.num_seconds_from_midnight()) % unit.num_seconds();
        let next = now + unit - TimeDelta::seconds(elapsed) - TimeDelta::nanoseconds(now.nanosecond().into());
        self.changes_at(self.zone.offset_change(now, next).unwrap_or(next));
        Ok(local)
    }

    pub fn at(&self, instant: DateTime<Utc>) -> Time {
        Time { clock: self.clone(), fixed: Some(instant) }
    }

    /// Reads a Unix time, a date, a date and time, a time of day, or a day of every year. What names no zone is in the
    /// sign's.
    pub fn read(&self, value: &Value, recurring: Recurring) -> Result<Time, Error> {
        if let Some(time) = value.downcast_object_ref::<Time>() {
            return Ok(time.clone());
        }
        if !is_number(value) && value.as_str().is_none() {
            return Err(not_a("time", value));
        }
        let text = value.to_string();
        let instant = if let Some(time) = time_of_day(&text) {
            self.nearest(time)?
        } else if let Some(Ok((month, day))) = parse_month_day(&text) {
            self.yearly(month, day, recurring)?
        } else {
            match parse_moment(&text).map_err(|error| invalid(error.message))? {
                Moment::Instant(instant) => instant,
                Moment::Local(local) => self.zone.instant_or_later(local),
            }
        };
        Ok(self.at(instant))
    }

    pub fn today_at(&self, time: &str) -> Result<Time, Error> {
        let time = parse_time(time).map_err(|error| invalid(error.message))?;
        Ok(self.at(self.zone.instant_or_later(self.local(DAY)?.date_naive().and_time(time))))
    }

    /// A time of day means its nearest occurrence: at 23:58, `00:05` is tomorrow's and `23:55` has just passed.
    fn nearest(&self, time: NaiveTime) -> Result<DateTime<Utc>, Error> {
        let now = self.now()?;
        let today: NaiveDateTime = self.zone.local(now).date_naive().and_time(time);
        let mut candidates = [today - DAY, today].into_iter().map(|local| self.zone.instant_or_later(local));
        let nearest =
            candidates.find(|at| now < *at + DAY / 2).unwrap_or_else(|| self.zone.instant_or_later(today + DAY));
        self.changes_at(nearest + DAY / 2);
        Ok(nearest)
    }

    fn yearly(&self, month: u32, day: u32, recurring: Recurring) -> Result<DateTime<Utc>, Error> {
        /// 29 February can be this far off.
        const MOST_YEARS: i32 = 8;
        let today = self.local(DAY)?.date_naive();
        let years = today.year() - MOST_YEARS..=today.year() + MOST_YEARS;
        let mut dates = years.filter_map(|year| NaiveDate::from_ymd_opt(year, month, day));
        let date = match recurring {
            Recurring::Next => dates.find(|date| *date >= today),
            Recurring::Last => dates.rfind(|date| *date <= today),
        };
        Ok(self.zone.instant_or_later(date.unwrap_or(today).and_time(NaiveTime::MIN)))
    }
}

/// A timetable goes on counting after midnight, so in GTFS `24:05:00` is 00:05.
fn time_of_day(text: &str) -> Option<NaiveTime> {
    let (hour, rest) = text.trim().split_once(':').unwrap_or_default();
    match hour.parse::<u8>() {
        Ok(hour @ 24..48) => parse_time(&format!("{}:{rest}", hour - 24)).ok(),
        _ => parse_time(text).ok(),
    }
}

impl Time {
    pub fn in_zone(self, zone: Zone) -> Self {
        Self { clock: Clock { zone, ..self.clock }, ..self }
    }

    /// Returns the local time, for a result that needs it to the nearest `unit`.
    pub fn local(&self, unit: TimeDelta) -> Result<DateTime<FixedOffset>, Error> {
        self.fixed.map_or_else(|| self.clock.local(unit), |instant| Ok(self.clock.zone.local(instant)))
    }

    pub fn instant(&self) -> Result<DateTime<Utc>, Error> {
        let instant = self.local(SECOND)?.to_utc();
        Ok(self.fixed.or(instant.with_nanosecond(0)).unwrap_or(instant))
    }

    /// Orders it against another time. The present is after a fixed time from that very instant on.
    pub fn order(&self, other: &Value) -> Result<Ordering, Error> {
        let other = self.clock.read(other, Recurring::Next)?;
        let present_against = |then: DateTime<Utc>| {
            if self.clock.now()? >= then {
                return Ok::<_, Error>(Ordering::Greater);
            }
            self.clock.changes_at(then);
            Ok(Ordering::Less)
        };
        match (self.fixed, other.fixed) {
            (None, Some(then)) => present_against(then),
            (Some(then), None) => present_against(then).map(Ordering::reverse),
            (own, others) => Ok(own.cmp(&others)),
        }
    }

    /// Counts the whole units since this time, rounding down. The count is negative while the time is still ahead.
    pub fn units_since(&self, unit: TimeDelta) -> Result<i64, Error> {
        let (clock, Some(then)) = (&self.clock, self.fixed) else { return Ok(0) };
        if unit == DAY {
            return Ok((clock.local(DAY)?.date_naive() - clock.zone.local(then).date_naive()).num_days());
        }
        let elapsed = clock.now()? - then;
        let seconds = elapsed.num_seconds() - i64::from(elapsed.subsec_nanos() < 0);
        let count = seconds.div_euclid(unit.num_seconds());
        clock.changes_at(then + TimeDelta::seconds((count + 1) * unit.num_seconds()));
        Ok(count)
    }

    pub fn strftime(&self, format: &str) -> Result<String, Error> {
        let items = parse_format(format)?;
        let local = self.local(items.iter().map(unit_of).min().unwrap_or(DAY))?;
        // Fractions of a second would change faster than any sign.
        let local = local.with_nanosecond(0).unwrap_or(local);
        let (month, weekday, locale) = (local.month0() as usize, local.weekday(), self.clock.locale);
        let named = items.into_iter().map(|item| match item {
            Item::Fixed(Fixed::ShortMonthName) => Item::Literal(locale.short_month(month)),
            Item::Fixed(Fixed::LongMonthName) => Item::Literal(locale.month(month)),
            Item::Fixed(Fixed::ShortWeekdayName) => Item::Literal(locale.short_weekday(weekday)),
            Item::Fixed(Fixed::LongWeekdayName) => Item::Literal(locale.weekday(weekday)),
            Item::Fixed(Fixed::TimezoneName) => Item::OwnedLiteral(self.clock.zone.abbreviation(local.to_utc()).into()),
            other => other,
        });
        let mut text = String::new();
        write!(text, "{}", local.format_with_items(named.collect::<Vec<_>>().iter()))
            .map_err(|_| bad_format(format))?;
        Ok(text)
    }
}

fn bad_format(format: &str) -> Error {
    invalid(format!("`{format}` is not a time format; use codes such as %H:%M and %d/%m/%Y"))
}

pub fn parse_format(format: &str) -> Result<Vec<Item<'_>>, Error> {
    if format.len() > MAX_FORMAT {
        return Err(too_large(format!("a time format is over {MAX_FORMAT} bytes")));
    }
    StrftimeItems::new(format).parse().map_err(|_| bad_format(format))
}

/// How often a part of a time format changes.
fn unit_of(item: &Item) -> TimeDelta {
    match item {
        Item::Numeric(Numeric::Second | Numeric::Timestamp, _) | Item::Fixed(Fixed::RFC2822 | Fixed::RFC3339) => SECOND,
        Item::Numeric(Numeric::Minute, _) => MINUTE,
        Item::Numeric(Numeric::Hour | Numeric::Hour12, _) | Item::Fixed(Fixed::LowerAmPm | Fixed::UpperAmPm) => HOUR,
        _ => DAY,
    }
}

/// Translated code calls `clock.now()`.
impl Object for Clock {
    fn repr(self: &Arc<Self>) -> ObjectRepr {
        ObjectRepr::Plain
    }

    fn call_method(self: &Arc<Self>, _: &mut State, _: &str, _: &[Value]) -> Result<Value, Error> {
        self.now().map(|_| Value::from_object(Time { clock: Clock::clone(self), fixed: None }))
    }
}

impl Object for Time {
    fn repr(self: &Arc<Self>) -> ObjectRepr {
        ObjectRepr::Plain
    }

    fn get_value(self: &Arc<Self>, key: &Value) -> Option<Value> {
        Some(match key.as_str()? {
            "year" => self.local(DAY).ok()?.year().into(),
            "month" => self.local(DAY).ok()?.month().into(),
            "day" => self.local(DAY).ok()?.day().into(),
            "hour" => self.local(HOUR).ok()?.hour().into(),
            "minute" => self.local(MINUTE).ok()?.minute().into(),
            "second" => self.local(SECOND).ok()?.second().into(),
            _ => return None,
        })
    }

    fn render(self: &Arc<Self>, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(&self.strftime("%Y-%m-%d %H:%M").unwrap_or_default())
    }
}
