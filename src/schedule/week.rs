//! The schedule as a repeating week, for a sign that is to keep it by itself.

use std::collections::{BTreeSet, HashMap};

use chrono::{NaiveTime, Weekday, WeekdaySet};

use super::{Entry, Schedule, top_tier};
use crate::content::{Values, Weekly};
use crate::contract::Source;
use crate::input::{Invalid, Reason};
use crate::protocol::Slot;

pub struct Week {
    pub entries: Vec<Entry>,
    pub slots: Vec<Slot>,
}

impl Schedule {
    /// Fails, with the reason, for what does not repeat by the week and the minute.
    pub fn week(&self) -> Result<Week, Invalid> {
        let content = self.content().filter(|entry| self.entry_that_keeps_the_name_of(entry).is_none());
        let entries: Vec<&Entry> = content.chain(&self.inventory_content.fallback).collect();
        let weeklies = entries.iter().map(|entry| weekly(entry, &self.values)).collect::<Result<Vec<_>, _>>()?;
        let times = weeklies.iter().flat_map(|weekly| weekly.times.iter().copied());
        let edges: BTreeSet<NaiveTime> = times.chain([NaiveTime::MIN]).collect();
        let mut week = Week { entries: Vec::new(), slots: Vec::new() };
        let mut places = HashMap::new();
        let mut due_before = None;
        for (day, time) in WeekdaySet::ALL.iter(Weekday::Mon).flat_map(|day| edges.iter().map(move |time| (day, *time)))
        {
            let due: Vec<bool> = weeklies.iter().map(|weekly| weekly.is_due(day, time)).collect();
            if due_before.as_ref() == Some(&due) {
                continue;
            }
            let due_entries = || entries.iter().zip(&due).filter(|(_, is_due)| **is_due).map(|(entry, _)| *entry);
            let tier = top_tier(due_entries().filter(|entry| entry.source != Source::Fallback))
                .or_else(|| top_tier(due_entries()));
            let mut items = Vec::new();
            for entry in tier.unwrap_or_else(|| vec![Entry::blank()]) {
                items.push(*places.entry(entry.key.clone()).or_insert_with(|| {
                    week.entries.push(entry);
                    week.entries.len() - 1
                }));
            }
            if week.slots.last().is_none_or(|last| last.items != items) {
                week.slots.push(Slot { day, time, items });
            }
            due_before = Some(due);
        }
        if matches!(&week.slots[..], [first, .., last] if first.items == last.items) {
            week.slots.remove(0);
        }
        Ok(week)
    }

    /// Each set of entries that may be in rotation together. Where dates are involved, that is taken to be all of a priority.
    pub fn rotations(&self) -> Vec<Vec<Entry>> {
        let Ok(week) = self.week() else {
            let priorities: BTreeSet<_> = self.content().map(|entry| entry.message.priority).collect();
            let tier = |priority| self.content().filter(|entry| entry.message.priority == priority).cloned().collect();
            return priorities.into_iter().map(tier).collect();
        };
        let distinct: BTreeSet<&Vec<usize>> = week.slots.iter().map(|slot| &slot.items).collect();
        distinct.into_iter().map(|items| items.iter().map(|index| week.entries[*index].clone()).collect()).collect()
    }
}

fn weekly(entry: &Entry, values: &Values) -> Result<Weekly, Invalid> {
    let weekly = if entry.source != Source::Message && entry.message.expires_at.is_some() {
        Err("has an expires_at, and the sign cannot schedule by date")
    } else if entry.message.condition.is_some() {
        Err("has an `if`, which only the agent can evaluate")
    } else {
        entry.message.when.weekly(values)
    };
    weekly.map_err(|cause| Reason::Unsupported.because(format!("`{}` {cause}; use `rotation: agent`", entry.name)))
}
