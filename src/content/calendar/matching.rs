//! Which of a calendar's events one sign sees: those that the calendar's own `match` keeps, and then a window's.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Calendar;
use crate::content::{Name, Scalar, Template, Values};
use crate::input::{Invalid, Reason};

const MAX_BYTES: usize = 1000;

/// The `match` of each calendar that has one.
#[derive(Clone, Debug, Default)]
pub struct CalendarMatches {
    pub of_definitions: Arc<BTreeMap<Name, Template>>,
    /// While a message is read, those of its windows, so that its text speaks of the event that made it due.
    pub of_windows: Arc<BTreeMap<Name, Vec<Template>>>,
}

pub fn read_match(Scalar(text): &Scalar, values: &Values) -> Result<Template, Invalid> {
    if text.trim().is_empty() {
        return Err(Reason::InvalidValue.because("`match` is empty, so it keeps no event; give a text or leave it out"));
    }
    if text.len() > MAX_BYTES {
        return Err(Reason::TooLarge.because(format!("`match` is over {MAX_BYTES} bytes")));
    }
    Template::parse(text, values).map_err(|error| error.within("match"))
}

impl Values {
    /// The `match` in the calendar's definition.
    pub fn calendar_match(&self, name: &str) -> Option<&Template> {
        self.calendar_matches.of_definitions.get(name)
    }

    /// The vars that the calendars' definitions match by.
    pub fn vars_of_calendars(&self) -> impl Iterator<Item = &Name> {
        self.calendar_matches.of_definitions.values().flat_map(Template::vars)
    }

    pub fn set_calendar_match(&mut self, name: Name, template: Template) {
        Arc::make_mut(&mut self.calendar_matches.of_definitions).insert(name, template);
    }

    /// Fails if this sign lacks a var that the calendar's `match`, or one of these, needs.
    pub fn check_matches(&self, name: &str, any_of: &[Template]) -> Result<(), Invalid> {
        let checked = self.calendar_match(name).into_iter().chain(any_of).try_for_each(|it| it.expand(self).map(drop));
        checked.map_err(|error| error.within(format!("the `match` for calendar {name}")))
    }

    /// Returns the calendar as this sign sees it. If there are `any_of`, an event must also match one of those.
    /// A `match` whose var the sign lacks keeps nothing.
    pub fn matching_events(&self, name: &str, any_of: &[Template]) -> Arc<Calendar> {
        let mut calendar = self.calendar(name).cloned().unwrap_or_default();
        for templates in [self.calendar_match(name).map(std::slice::from_ref).unwrap_or_default(), any_of] {
            if !templates.is_empty() {
                let texts: Vec<String> = templates.iter().filter_map(|template| template.expand(self).ok()).collect();
                calendar = calendar.matching(&texts);
            }
        }
        calendar
    }
}
