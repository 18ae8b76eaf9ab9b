//! Which of the variables and calendars that have run out of data a sign uses.

use std::collections::BTreeMap;

use super::{InventoryContent, Schedule};
use crate::content::{Name, Outdated, OutdatedData, Values};
use crate::contract::{DataProblem, DataProblemKind, MOST_DATA_PROBLEMS};

impl InventoryContent {
    fn calendars_of_brightness<'a>(&'a self, values: &'a Values) -> impl Iterator<Item = &'a str> {
        self.brightness.entries().iter().flat_map(|(_, when)| when.calendars(values))
    }

    /// Those of the playlist are left out, since many signs may share a long one. `values` are the sign's.
    pub fn calendars_beside_the_playlist<'a>(&'a self, values: &'a Values) -> impl Iterator<Item = &'a str> {
        let broker_lost = self.broker_lost.iter().map(|(_, entry)| entry);
        let entries = self.alerts.iter().map(|alert| &alert.entry).chain(&self.fallback).chain(broker_lost);
        entries.flat_map(|entry| entry.message.calendars_used(values)).chain(self.calendars_of_brightness(values))
    }
}

/// A name that comes several times makes one problem.
fn problems<'a>(
    found: impl Iterator<Item = (&'a Name, &'a Outdated)>,
    kind: DataProblemKind,
    noun: &str,
) -> Vec<DataProblem> {
    let problem = |(name, Outdated { cause, since }): (&Name, &Outdated)| DataProblem {
        kind,
        name: name.clone(),
        cause: format!("the {noun} `{name}` {cause}").into(),
        since: (*since).into(),
    };
    found.collect::<BTreeMap<_, _>>().into_iter().map(problem).collect()
}

impl Schedule {
    /// An entry counts whether or not it is due, since the missing data may be just what keeps it off the sign.
    pub fn data_problems(&self, outdated: &OutdatedData) -> Box<[DataProblem]> {
        let (content, mut all) = (&self.inventory_content, Vec::new());
        if !outdated.variables.is_empty() {
            let used = self.entries().flat_map(|entry| entry.message.names_used());
            let stale = used.filter_map(|name| Some((name, outdated.variables.get(content.vars.followed_as(name))?)));
            all.extend(problems(stale, DataProblemKind::VariableStale, "variable"));
        }
        if !outdated.calendars.is_empty() {
            let used = self.entries().flat_map(|entry| entry.message.calendars_used(&self.values));
            let used = used.chain(content.calendars_of_brightness(&self.values));
            let ended = used.filter_map(|name| outdated.calendars.get_key_value(name));
            all.extend(problems(ended, DataProblemKind::CalendarEnded, "calendar"));
        }
        all.truncate(MOST_DATA_PROBLEMS);
        all.into()
    }
}
