//! The body of `POST /api/scenes/NAME`: for how long the scene is to stand.

use chrono::{DateTime, TimeDelta, Utc};
use serde::Deserialize;

use crate::content::Payload;
use crate::content::dates::{Moment, parse_moment};
use crate::input::{Invalid, Reason, Span};
use crate::time::delta;

/// The longest `ttl`.
const LONGEST: TimeDelta = TimeDelta::days(3650);

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Period {
    /// None if it starts at once.
    pub start: Option<DateTime<Utc>>,
    /// None if it stands until it is ended.
    pub end: Option<DateTime<Utc>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PeriodSpec {
    #[serde(rename = "for")]
    length: Option<Span>,
    start: Option<String>,
    end: Option<String>,
}

/// A scene's signs may be in several zones, so a time must name its offset.
fn read_instant(key: &str, text: Option<String>) -> Result<Option<DateTime<Utc>>, Invalid> {
    match text.as_deref().map(parse_moment).transpose().map_err(|error| error.within(key))? {
        None => Ok(None),
        Some(Moment::Instant(instant)) => Ok(Some(instant)),
        Some(Moment::Local(_)) => Err(Reason::InvalidValue.because(format!(
            "`{key}` is ambiguous without an offset from UTC; write it like 2030-01-31T18:00:00+01:00"
        ))),
    }
}

impl Period {
    /// None for an empty body, which ends the scene.
    pub fn read(body: &[u8], now: DateTime<Utc>) -> Result<Option<Self>, Invalid> {
        let invalid = |cause: &str| Err(Reason::InvalidValue.because(cause));
        let spec: PeriodSpec = match Payload::read(body).1? {
            Payload::Empty => return Ok(None),
            Payload::Text(_) => return invalid(r#"send {"for": "4h"}, a `start` and an `end`, or {} for no end"#),
            Payload::Object(fields) => fields.read()?,
        };
        let start = read_instant("start", spec.start)?;
        let end = match (spec.length, read_instant("end", spec.end)?) {
            (Some(_), Some(_)) => return invalid("give `for` or `end`, not both"),
            (Some(Span(length)), None) => Some(start.unwrap_or(now) + delta(length)),
            (None, end) => end,
        };
        if start.zip(end).is_some_and(|(start, end)| end <= start) {
            return invalid("`end` is not after `start`");
        }
        if end.is_some_and(|end| end <= now) {
            return invalid("its `end` has passed already");
        }
        if end.or(start).is_some_and(|last| last - now > LONGEST) {
            return invalid("it is more than 10 years ahead; give an earlier time, or no end");
        }
        Ok(Some(Self { start, end }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_period_is_a_length_or_two_instants() {
        let now: DateTime<Utc> = "2027-01-04T12:00:00Z".parse().unwrap();
        let read = |body: &str| Period::read(body.as_bytes(), now).map_err(|error| error.message);
        let hours = |hours| Some(now + TimeDelta::hours(hours));
        assert_eq!((read("\n"), read("{}")), (Ok(None), Ok(Some(Period { start: None, end: None }))));
        assert_eq!(read(r#"{"for": "4h"}"#), Ok(Some(Period { start: None, end: hours(4) })));
        let later = read(r#"{"start": "2027-01-04T14:00:00+01:00", "for": 3600}"#);
        assert_eq!(later, Ok(Some(Period { start: hours(1), end: hours(2) })));
        for (body, cause) in [
            ("4h", "send {"),
            (r#"{"fro": "4h"}"#, "did you mean `for`"),
            (r#"{"end": "2027-01-04 18:00"}"#, "ambiguous"),
            (r#"{"end": "2027-01-04T11:00:00Z"}"#, "has passed"),
            (r#"{"end": "2127-01-04T11:00:00Z"}"#, "10 years"),
            (r#"{"for": "1h", "end": "2027-01-05T11:00:00Z"}"#, "not both"),
            (r#"{"start": "2027-01-06T11:00:00Z", "end": "2027-01-05T11:00:00Z"}"#, "not after"),
        ] {
            assert!(read(body).unwrap_err().contains(cause), "{body}");
        }
    }
}
