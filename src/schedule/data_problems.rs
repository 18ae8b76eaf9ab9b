//! Which of the variables and calendars that have run out of data a sign uses.

use std::collections::{BTreeMap, BTreeSet};

use super::{InventoryContent, Schedule};
use crate::content::{Name, Outdated, OutdatedData};
use crate::contract::{DataProblem, DataProblemKind, MOST_DATA_PROBLEMS};

impl InventoryContent {
    fn calendars_of_brightness(&self) -> impl Iterator<Item = &Name> {
        self.brightness.entries().iter().flat_map(|(_, when)| when.calendars())
    }

    /// Those of the playlist are left out, since many signs may share a long one.
    pub fn calendars_beside_the_playlist(&self) -> impl Iterator<Item = &Name> {
        let broker_lost = self.broker_lost.iter().map(|(_, entry)| entry);
        let entries = self.alerts.iter().map(|alert| &alert.entry).chain(&self.fallback).chain(broker_lost);
        entries.flat_map(|entry| entry.message.used_calendars()).chain(self.calendars_of_brightness())
    }
}

/// `followed_as` gives the name under which `outdated` would list each, which for a sign's copy is not its own.
fn problems_among<'a>(
    used: impl Iterator<Item = &'a Name>,
    followed_as: impl Fn(&'a Name) -> &'a Name,
    outdated: &BTreeMap<Name, Outdated>,
    kind: DataProblemKind,
) -> Vec<DataProblem> {
    if outdated.is_empty() {
        return Vec::new();
    }
    let names: BTreeSet<&Name> = used.filter(|name| outdated.contains_key(followed_as(name))).collect();
    let problem = |name: &'a Name| {
        let Outdated { cause, since } = &outdated[followed_as(name)];
        DataProblem { kind, name: name.clone(), cause: cause.clone(), since: (*since).into() }
    };
    names.into_iter().map(problem).collect()
}

impl Schedule {
    /// An entry counts whether or not it is due, since the missing data may be just what keeps it off the sign.
    pub fn data_problems(&self, outdated: &OutdatedData) -> Box<[DataProblem]> {
        let variables = self.entries().flat_map(|entry| entry.message.used_variables());
        let calendars = self.entries().flat_map(|entry| entry.message.used_calendars());
        let calendars = calendars.chain(self.inventory_content.calendars_of_brightness());
        let own_copy = |name| self.inventory_content.vars.followed_as(name);
        let stale = problems_among(variables, own_copy, &outdated.variables, DataProblemKind::VariableStale);
        let ended = problems_among(calendars, |name| name, &outdated.calendars, DataProblemKind::CalendarEnded);
        stale.into_iter().chain(ended).take(MOST_DATA_PROBLEMS).collect()
    }
}
