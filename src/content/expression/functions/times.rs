//! The filters and methods for times. Their subject is `now()`, or anything that spells a time.

use chrono::{DateTime, Datelike, TimeDelta};
use minijinja::{Error, Value};

use super::{Call, Function};
use crate::content::expression::clock::{Clock, DAY, HOUR, MINUTE, Recurring, SECOND, Time};
use crate::content::expression::convert::to_float;
use crate::content::expression::errors::not_a;
use crate::zone::Zone;

const STRFTIME: Function = Function::new("strftime", &["format"], |call| formatted(call, &call.text_or("format", "")?));

pub const FILTERS: &[Function] = &[
    STRFTIME,
    Function::new("as_datetime as_local", &["default?"], |call| Ok(Value::from_object(time(call)?))),
    Function::new("as_timestamp", &["default?"], timestamp),
    Function::new("timestamp_custom", &["format", "local?", "default?"], timestamp_custom),
    Function::new("today_at", &[], |call| Ok(Value::from_object(Clock::of(call.state).today_at(&call.text()?)?))),
    Function::new("seconds_since", &[], |call| since(call, SECOND)),
    Function::new("minutes_since", &[], |call| since(call, MINUTE)),
    Function::new("hours_since", &[], |call| since(call, HOUR)),
    Function::new("days_since", &[], |call| since(call, DAY)),
    Function::new("seconds_until", &[], |call| until(call, SECOND)),
    Function::new("minutes_until", &[], |call| until(call, MINUTE)),
    Function::new("hours_until", &[], |call| until(call, HOUR)),
    Function::new("days_until", &[], |call| until(call, DAY)),
];

pub const METHODS: &[Function] = &[
    STRFTIME,
    Function::new("date", &[], |call| formatted(call, "%Y-%m-%d")),
    Function::new("isoformat", &[], |call| formatted(call, "%Y-%m-%dT%H:%M:%S%:z")),
    Function::new("isoweekday", &[], |call| Ok(time(call)?.local(DAY)?.weekday().number_from_monday().into())),
    Function::new("timestamp", &[], timestamp),
    Function::new("weekday", &[], |call| Ok(time(call)?.local(DAY)?.weekday().num_days_from_monday().into())),
];

fn time(call: &Call) -> Result<Time, Error> {
    Clock::of(call.state).read(call.subject, Recurring::Next)
}

fn formatted(call: &Call, format: &str) -> Result<Value, Error> {
    Ok(time(call)?.strftime(format)?.into())
}

fn timestamp(call: &Call) -> Result<Value, Error> {
    Ok((time(call)?.instant()?.timestamp_millis() as f64 / 1000.0).into())
}

/// Any number below 10^10 counts seconds here, since people also format a duration this way.
fn timestamp_custom(call: &Call) -> Result<Value, Error> {
    let mut time = match to_float(call.subject).ok().filter(|seconds| seconds.abs() < 1e10) {
        Some(seconds) => {
            let instant = DateTime::from_timestamp(seconds.floor() as i64, 0);
            Clock::of(call.state).at(instant.ok_or_else(|| not_a("time", call.subject))?)
        }
        None => time(call)?,
    };
    if call.optional("local").is_some_and(|local| !local.is_true()) {
        time = time.in_zone(Zone::UTC);
    }
    Ok(time.strftime(&call.text_or("format", "")?)?.into())
}

fn since(call: &Call, unit: TimeDelta) -> Result<Value, Error> {
    Ok(Clock::of(call.state).read(call.subject, Recurring::Last)?.units_since(unit)?.into())
}

fn until(call: &Call, unit: TimeDelta) -> Result<Value, Error> {
    Ok((-time(call)?.units_since(unit)?).into())
}
