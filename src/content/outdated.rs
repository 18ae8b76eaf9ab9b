//! The variables and calendars that have run out of data, which is a problem of each sign that uses one.

use std::collections::BTreeMap;
use std::sync::Arc;

use chrono::{DateTime, Utc};

use super::{Message, Name};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct OutdatedData {
    /// Those that have passed their `stale_after`.
    pub variables: BTreeMap<Name, Outdated>,
    /// Those whose last event was over a week ago.
    pub calendars: BTreeMap<Name, Outdated>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Outdated {
    pub cause: Arc<str>,
    pub since: DateTime<Utc>,
}

impl Message {
    /// The variables that its text and its `if` use. A name may come more than once.
    pub fn used_variables(&self) -> impl Iterator<Item = &Name> {
        self.content.variables().chain(self.condition.iter().flat_map(|condition| condition.variables()))
    }

    /// A name may come more than once.
    pub fn used_calendars(&self) -> impl Iterator<Item = &Name> {
        self.when.calendars().chain(self.expressions().flat_map(|it| it.calendars()).map(|(name, _)| name))
    }
}
