//! Checks, without a line, that a sign can hold what the inventory gives it.

use std::collections::BTreeSet;
use std::time::Instant;

use super::content::planned_part;
use super::renders::Renders;
use crate::content::Values;
use crate::input::Invalid;
use crate::line::SignConfig;
use crate::protocol::{Driver, Plan, Rotation, Wanted};
use crate::schedule::{Entry, Schedule, Selection};
use crate::time::Now;

/// What the check has found.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ContentCheck {
    pub warnings: Vec<String>,
    /// Some entry may write to memory that wears.
    pub wears: bool,
}

/// An error comes with the entry at fault, if there is one.
pub fn check_inventory_content(
    config: &SignConfig,
    values: &Values,
) -> Result<ContentCheck, (Option<Box<Entry>>, Invalid)> {
    let planner = (config.protocol.build)(&config.setup).map_err(|invalid| (None, invalid))?;
    let schedule = Schedule::new(config.inventory_content.clone(), values.clone());
    let environment = schedule.environment(Now::system());
    let entries: Vec<Entry> = schedule.entries().cloned().collect();
    let mut renders = Renders::default();
    renders.prepare(&entries, &*planner, &environment);
    let mut check = ContentCheck::default();
    for (entry, render) in entries.iter().filter_map(|entry| Some((entry, renders.get(entry)?))) {
        let located = entry.message.check_for_sign(&environment);
        let located = located.and_then(|()| entry.message.check_vars(environment.values));
        located.map_err(|invalid| (Some(Box::new(entry.clone())), invalid.within(&entry.name)))?;
        let rendered = render.rendered().map_err(|invalid| (Some(Box::new(entry.clone())), invalid))?;
        check.warnings.extend(rendered.warnings.iter().map(|warning| format!("{}: {warning}", entry.name)));
        check.wears |= rendered.wears;
    }
    if config.inventory_content.brightness.dims() && planner.brightness(50, Instant::now()).is_none() {
        check.warnings.push("brightness: this sign cannot dim, so it stays at 100 unless the level is 0".to_owned());
    }
    if config.setup.rotation == Rotation::Sign {
        renders
            .program(&schedule, &*planner, &environment)
            .map_err(|invalid| (None, invalid.within("`rotation: sign`")))?;
    }
    if check.wears {
        check.warnings.extend(rotation_warnings(&schedule, &renders, &*planner));
    }
    Ok(check)
}

/// The planner's warnings about entries that are due together and share the sign's pages.
fn rotation_warnings(schedule: &Schedule, renders: &Renders, planner: &dyn Driver) -> BTreeSet<String> {
    let mut warnings = BTreeSet::new();
    for entries in schedule.rotations().into_iter().filter(|entries| entries.len() > 1) {
        let selection = Selection { entries, current: 0 };
        let Ok(items) = renders.items(&selection.entries[planned_part(&selection)]) else { continue };
        let (waiting, now) = (Vec::new(), Instant::now());
        let wanted = Wanted { items, current: 0, urgent: false, waiting, program: None, now, local: None };
        if let Plan::Send(step) = planner.plan(&wanted) {
            warnings.extend(step.warnings);
        }
    }
    warnings
}
