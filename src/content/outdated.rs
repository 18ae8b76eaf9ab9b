//! The variables and calendars that have run out of data, which is a problem of each sign that uses one.

use std::collections::BTreeMap;
use std::sync::Arc;

use chrono::{DateTime, Utc};

use super::{Message, Name, Values};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct OutdatedData {
    /// Those that have passed their `stale_after`.
    pub variables: BTreeMap<Name, Outdated>,
    /// Those whose last event was over a week ago.
    pub calendars: BTreeMap<Name, Outdated>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Outdated {
    /// The rest of a sentence that begins with its name. A sign may know a variable by another name than the agent does.
    pub cause: Arc<str>,
    pub since: DateTime<Utc>,
}

impl Message {
    /// `values` are the sign's. A name may come more than once.
    pub fn calendars_used<'a>(&'a self, values: &'a Values) -> impl Iterator<Item = &'a str> {
        let of_expressions = self.expressions().flat_map(|it| it.calendars()).map(|(name, _)| &**name);
        self.when.calendars(values).chain(of_expressions)
    }
}
