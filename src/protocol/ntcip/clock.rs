//! Sets a sign's clock, which keeps UTC, and the offset from which the sign works out its local time.

use chrono::{DateTime, FixedOffset};

use super::objects;
use super::snmp::{Answers, Request, Response, Value};
use crate::protocol::Judgement;

/// The agent changes the offset instead, by rules that are newer than the sign's.
const NO_DAYLIGHT_SAVING: i64 = 2;
/// In seconds. The standard allows no more.
const LARGEST_OFFSET: i64 = 12 * 3600;

/// The offset that the request sets with the time, if it sets one.
#[derive(Clone, Copy, Debug)]
pub struct Change(Option<i64>);

#[derive(Default)]
pub struct SignClock {
    exists: bool,
    /// None if the sign has no offset, or does not let the agent set it. Its own zone then stays in force.
    offset: Option<i64>,
    uses_daylight_saving: bool,
}

impl SignClock {
    pub fn take_survey(&mut self, answers: &Answers) {
        self.exists = answers.has(&objects::TIME);
        self.offset = answers.number(&objects::TIME_ZONE);
        self.uses_daylight_saving =
            answers.number::<i64>(&objects::DAYLIGHT_SAVING).is_some_and(|rule| rule != NO_DAYLIGHT_SAVING);
    }

    /// None if the sign has no clock.
    pub fn request(&self, time: DateTime<FixedOffset>) -> Option<(Request, Change)> {
        let seconds = u32::try_from(time.timestamp()).ok().filter(|_| self.exists)?;
        let mut values = vec![(objects::TIME, Value::Counter(seconds))];
        let offset = Some(i64::from(time.offset().local_minus_utc())).filter(|offset| {
            offset.abs() <= LARGEST_OFFSET
                && self.offset.is_some_and(|held| held != *offset || self.uses_daylight_saving)
        });
        if let Some(offset) = offset {
            values.push((objects::TIME_ZONE, Value::Integer(offset)));
            values.extend(
                self.uses_daylight_saving.then_some((objects::DAYLIGHT_SAVING, Value::Integer(NO_DAYLIGHT_SAVING))),
            );
        }
        Some((Request::Set(values), Change(offset)))
    }

    pub fn take(&mut self, Change(offset): Change, response: Response) -> Judgement {
        match (offset, response) {
            (None, Ok(_)) => Judgement::Success,
            (Some(_), Ok(_)) => {
                (self.offset, self.uses_daylight_saving) = (offset, false);
                Judgement::Success
            }
            (Some(_), Err(_)) => {
                self.offset = None;
                Judgement::Inconclusive
            }
            (None, Err(error)) => Judgement::Refusal(format!("it would not set its clock ({error})")),
        }
    }
}
