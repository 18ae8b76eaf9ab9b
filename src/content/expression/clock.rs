//! `now()` and the filters that read the time. Each use notes when its own result next changes, so that a sign wakes
//! then and no sooner: once a minute for `%H:%M`, and at midnight for `days_until`.

use std::fmt::Write;
use std::sync::{Arc, Mutex};

use chrono::format::{Fixed, Item, Numeric, StrftimeItems};
use chrono::{DateTime, Datelike, FixedOffset, NaiveDateTime, TimeDelta, Timelike, Utc};
use minijinja::value::{Object, ObjectRepr, from_args};
use minijinja::{Error, ErrorKind, State, Value};

use super::errors::{invalid, not_a, too_large};
use crate::content::dates::{Moment, parse_moment, parse_time};
use crate::content::{Environment, sooner};
use crate::zone::Zone;

/// The clock's name while an expression's code runs.
pub const NAME: &str = "clock";
const MAX_FORMAT: usize = 100;

const SECOND: TimeDelta = TimeDelta::seconds(1);
const MINUTE: TimeDelta = TimeDelta::minutes(1);
const HOUR: TimeDelta = TimeDelta::hours(1);
const DAY: TimeDelta = TimeDelta::days(1);

/// The time of one evaluation.
#[derive(Clone, Debug)]
pub struct Clock {
    zone: Zone,
    now: Option<DateTime<Utc>>,
    usage: Arc<Mutex<Usage>>,
}

#[derive(Debug, Default)]
struct Usage {
    next_change: Option<DateTime<Utc>>,
    /// The time was asked for while the host's clock was unset.
    missed: bool,
}

impl Clock {
    pub fn new(environment: &Environment) -> Self {
        Self { zone: environment.zone.clone(), now: environment.now, usage: Arc::default() }
    }

    pub fn to_value(&self) -> Value {
        Value::from_object(self.clone())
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

    /// Reads a Unix time, a date, a date and time, or a time of day. What names no zone is in the sign's.
    fn instant(&self, value: &Value) -> Result<DateTime<Utc>, Error> {
        if value.downcast_object_ref::<Self>().is_some() {
            return Ok(self.local(SECOND)?.to_utc());
        }
        if !value.is_number() && value.as_str().is_none() {
            return Err(not_a("time", value));
        }
        let text = value.to_string();
        if let Ok(time) = parse_time(&text) {
            return self.nearest(time);
        }
        match parse_moment(&text).map_err(|error| invalid(error.message))? {
            Moment::Instant(instant) => Ok(instant),
            Moment::Local(local) => Ok(self.zone.instant_or_later(local)),
        }
    }

    /// A time of day means its nearest occurrence: at 23:58, `00:05` is tomorrow's and `23:55` has just passed.
    fn nearest(&self, time: chrono::NaiveTime) -> Result<DateTime<Utc>, Error> {
        let now = self.now()?;
        let today: NaiveDateTime = self.zone.local(now).date_naive().and_time(time);
        let mut candidates = [today - DAY, today].into_iter().map(|local| self.zone.instant_or_later(local));
        let nearest =
            candidates.find(|at| now < *at + DAY / 2).unwrap_or_else(|| self.zone.instant_or_later(today + DAY));
        self.changes_at(nearest + DAY / 2);
        Ok(nearest)
    }

    /// Counts whole units since `value`, rounding down. It is negative while `value` is still ahead.
    fn units_since(&self, value: &Value, unit: TimeDelta) -> Result<i64, Error> {
        let (then, now) = (self.instant(value)?, self.now()?);
        if unit == DAY {
            return Ok((self.local(DAY)?.date_naive() - self.zone.local(then).date_naive()).num_days());
        }
        let elapsed = now - then;
        let seconds = elapsed.num_seconds() - i64::from(elapsed.subsec_nanos() < 0);
        let count = seconds.div_euclid(unit.num_seconds());
        self.changes_at(then + TimeDelta::seconds((count + 1) * unit.num_seconds()));
        Ok(count)
    }

    fn strftime(&self, value: &Value, format: &str) -> Result<String, Error> {
        if format.len() > MAX_FORMAT {
            return Err(too_large(format!("a time format is over {MAX_FORMAT} bytes")));
        }
        let unknown = || invalid(format!("`{format}` is not a time format; use codes such as %H:%M and %d/%m/%Y"));
        let items = StrftimeItems::new(format).parse().map_err(|_| unknown())?;
        let local = match value.downcast_object_ref::<Self>() {
            Some(_) => self.local(items.iter().map(unit_of).min().unwrap_or(DAY))?,
            None => self.zone.local(self.instant(value)?),
        };
        // Fractions of a second would change faster than any sign.
        let local = local.with_nanosecond(0).unwrap_or(local);
        let mut text = String::new();
        write!(text, "{}", local.format_with_items(items.iter())).map_err(|_| unknown())?;
        Ok(text)
    }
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

/// The clock is also the value of `now()`, with the attributes and methods that Home Assistant's has.
impl Object for Clock {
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

    fn call_method(self: &Arc<Self>, _: &mut State, method: &str, arguments: &[Value]) -> Result<Value, Error> {
        match (method, arguments) {
            ("now", []) => self.now().map(|_| self.to_value()),
            ("weekday", []) => Ok(self.local(DAY)?.weekday().num_days_from_monday().into()),
            ("isoweekday", []) => Ok(self.local(DAY)?.weekday().number_from_monday().into()),
            ("strftime", _) => {
                let (format,): (&str,) = from_args(arguments)?;
                self.strftime(&self.to_value(), format).map(Value::from)
            }
            _ => Err(Error::new(ErrorKind::TooManyArguments, format!("`{method}` takes no arguments"))),
        }
    }

    fn render(self: &Arc<Self>, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(&self.strftime(&self.to_value(), "%Y-%m-%d %H:%M").unwrap_or_default())
    }
}

pub fn add_filters(jinja: &mut minijinja::Environment<'static>) {
    fn clock(state: &State) -> Arc<Clock> {
        state.lookup(NAME).and_then(|clock| clock.downcast_object()).expect("every evaluation has a clock")
    }
    jinja.add_filter("strftime", |state: &State, value: &Value, format: &str| clock(state).strftime(value, format));
    for (name, unit) in [("seconds", SECOND), ("minutes", MINUTE), ("hours", HOUR), ("days", DAY)] {
        let since = move |state: &State, value: &Value| clock(state).units_since(value, unit);
        let until = move |state: &State, value: &Value| clock(state).units_since(value, unit).map(|count| -count);
        jinja.add_filter(format!("{name}_since"), since);
        jinja.add_filter(format!("{name}_until"), until);
    }
}
