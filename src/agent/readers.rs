//! The variables and the calendars that follow one source, and what they make of a payload or of a feed's answer.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;

use super::calendars;
use crate::content::{Calendar, Name, Sample, Variable};
use crate::feeds::{self, Body};
use crate::input::Invalid;

/// If a topic's variables have more bytes than this to read between them, they do it away from the lines' thread.
const MOST_QUICK_BYTES: usize = 16 * 1024;

#[derive(Default, PartialEq)]
pub struct Readers {
    pub(super) variables: Vec<(Name, Variable)>,
    pub(super) has_calendar: bool,
}

#[derive(Clone)]
pub struct Readings {
    pub(super) readers: Arc<Readers>,
    /// One for each of the readers' variables.
    pub(super) samples: Vec<Result<Sample, Invalid>>,
    pub(super) calendar: Option<Result<calendars::Latest, Invalid>>,
}

impl Readers {
    /// Even a short calendar can have a rule that takes long to follow to its end.
    pub fn may_be_slow(&self, payload: &[u8]) -> bool {
        self.has_calendar || payload.len().saturating_mul(self.variables.len()) > MOST_QUICK_BYTES
    }

    pub fn read(self: Arc<Self>, payload: Bytes) -> Readings {
        Readings {
            samples: self.variables.iter().map(|(_, variable)| variable.extract(&payload)).collect(),
            calendar: self.has_calendar.then(|| calendars::Latest::read(payload)),
            readers: self,
        }
    }

    /// The longest answer that is of use to any of them.
    pub fn most_bytes(&self) -> usize {
        if self.has_calendar { Calendar::MAX_BYTES } else { feeds::MAX_BYTES }
    }

    /// The answer is parsed once for each `format`. This can take long, so it is not for the lines' thread.
    pub fn read_answer(self: Arc<Self>, body: Body) -> Readings {
        let mut documents = BTreeMap::new();
        let mut extract = |variable: &Variable| {
            let document = documents.entry(variable.format).or_insert_with(|| body.read(variable.format));
            variable.extract_from(document.as_ref().map_err(Invalid::clone)?)
        };
        let samples = self.variables.iter().map(|(_, variable)| extract(variable)).collect();
        let calendar =
            self.has_calendar.then(|| calendars::Latest::from_answer(&body, chrono::Utc::now().date_naive()));
        Readings { samples, calendar, readers: self }
    }

    /// What a fetch that failed means for each of them.
    pub fn fail(self: Arc<Self>, error: &Invalid) -> Readings {
        Readings {
            samples: vec![Err(error.clone()); self.variables.len()],
            calendar: self.has_calendar.then(|| Err(error.clone())),
            readers: self,
        }
    }
}

impl Readings {
    pub fn is_of_use(&self) -> bool {
        self.samples.iter().any(Result::is_ok) || self.calendar.as_ref().is_some_and(Result::is_ok)
    }
}
