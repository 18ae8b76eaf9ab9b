//! The schedule as a repeating week, for a sign that is to keep it by itself.

use std::collections::BTreeSet;

use chrono::{Datelike, NaiveDate, NaiveTime};

use super::{Entry, Schedule, top_tier};
use crate::content::Environment;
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
        let mut edges = BTreeSet::from([NaiveTime::MIN]);
        for entry in self.content().chain(&self.inventory_content.fallback) {
            edges.extend(weekly_times(entry)?);
        }
        let mut week = Week { entries: Vec::new(), slots: Vec::new() };
        let any_monday = NaiveDate::from_ymd_opt(2024, 1, 1).expect("a date");
        for local in any_monday.iter_days().take(7).flat_map(|date| edges.iter().map(move |time| date.and_time(*time)))
        {
            // The sign's week knows no daylight saving, and neither does UTC.
            let environment = Environment { now: Some(local.and_utc()), ..Environment::timeless(&self.values) };
            let due = |entry: &&Entry| entry.message.when.is_due(&environment).value;
            let tier = top_tier(self.content().filter(due))
                .or_else(|| top_tier(self.inventory_content.fallback.iter().filter(due)));
            let items: Vec<usize> =
                tier.unwrap_or_else(|| vec![Entry::blank()]).into_iter().map(|entry| week.index(entry)).collect();
            if week.slots.last().is_none_or(|last| last.items != items) {
                week.slots.push(Slot { day: local.weekday(), time: local.time(), items });
            }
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

impl Week {
    fn index(&mut self, entry: Entry) -> usize {
        self.entries.iter().position(|known| known.key == entry.key).unwrap_or_else(|| {
            self.entries.push(entry);
            self.entries.len() - 1
        })
    }
}

/// Returns the times of day at which the entry may become due or cease to be.
fn weekly_times(entry: &Entry) -> Result<Vec<NaiveTime>, Invalid> {
    let times = if entry.source != Source::Message && entry.message.expires_at.is_some() {
        Err("has an expires_at, and the sign cannot schedule by date")
    } else if entry.message.condition.is_some() {
        Err("has an `if`, which only the agent can evaluate")
    } else {
        entry.message.when.weekly_times()
    };
    times.map_err(|cause| Reason::Unsupported.because(format!("`{}` {cause}; use `rotation: agent`", entry.name)))
}
