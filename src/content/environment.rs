//! What a message's text and conditions are evaluated against.

use chrono::{DateTime, Utc};

use super::{Locale, Location, Values};
use crate::zone::Zone;

#[derive(Clone, Copy)]
pub struct Environment<'a> {
    pub values: &'a Values,
    pub zone: &'a Zone,
    pub location: Option<Location>,
    pub locale: Locale,
    /// `None` while the host's clock is plainly unset.
    pub now: Option<DateTime<Utc>>,
}

impl<'a> Environment<'a> {
    /// An environment that knows the values, but neither the time nor the place.
    pub fn timeless(values: &'a Values) -> Self {
        static UTC: Zone = Zone::UTC;
        Self { values, zone: &UTC, location: None, locale: Locale::default(), now: None }
    }
}

/// The result of an evaluation, with how long it holds.
#[derive(Clone, Debug, PartialEq)]
pub struct Timed<T> {
    pub value: T,
    /// When the passing of time may next change the value. `None` if it never will.
    pub until: Option<DateTime<Utc>>,
}

/// Returns the earlier of two instants, where `None` means never.
pub fn sooner(first: Option<DateTime<Utc>>, second: Option<DateTime<Utc>>) -> Option<DateTime<Utc>> {
    first.into_iter().chain(second).min()
}
