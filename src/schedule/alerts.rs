//! The inventory's `alerts`: which of them are raised, and what ends one.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use chrono::{DateTime, Utc};

use super::Entry;
use crate::content::{Environment, Message, Name, Unmet, sooner};
use crate::contract::{Raised, Source};
use crate::input::{Invalid, Reason};
use crate::protocol::ItemKey;

/// An entry of a sign's `alerts`.
#[derive(Clone, Debug, PartialEq)]
pub struct InventoryAlert {
    pub entry: Entry,
    /// It stays after its condition has ended, until it is dismissed.
    pub latch: bool,
}

impl InventoryAlert {
    /// Its key differs from that of a request's alert of the same name, so no request can replace or hide it.
    pub fn new(name: Name, place: u64, message: Arc<Message>, latch: bool) -> Self {
        let key = format!("inventory-alert/{name}").into();
        Self { entry: Entry { key, place, ..Entry::new(Source::Alert, name, message) }, latch }
    }
}

#[derive(Clone, Default)]
pub struct InventoryAlerts {
    defined: Arc<[InventoryAlert]>,
    raised: BTreeMap<Name, RaisedAlert>,
    /// When the passing of time may next raise or end one.
    next_change: Option<DateTime<Utc>>,
}

#[derive(Clone)]
struct RaisedAlert {
    state: Raised,
    /// None if it was raised before the agent started.
    since: Option<Instant>,
    message: Arc<Message>,
}

impl InventoryAlerts {
    /// An alert that keeps its name stays raised, until the next review says otherwise.
    pub fn define(&mut self, alerts: Arc<[InventoryAlert]>) {
        self.raised.retain(|name, _| alerts.iter().any(|alert| alert.entry.name == *name));
        (self.defined, self.next_change) = (alerts, None);
    }

    /// Takes the alerts that were raised when the agent last stopped.
    pub fn restore(&mut self, saved: &BTreeMap<Name, Raised>) {
        for InventoryAlert { entry, .. } in self.defined.iter() {
            let Some(&state) = saved.get(&entry.name) else { continue };
            let raised = RaisedAlert { state, since: None, message: entry.message.clone() };
            self.raised.insert(entry.name.clone(), raised);
        }
    }

    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.defined.iter().map(|alert| &alert.entry)
    }

    pub fn raised(&self) -> impl Iterator<Item = (&Entry, Raised)> {
        self.entries().filter_map(|entry| Some((entry, self.raised.get(&entry.name)?.state)))
    }

    /// None for an entry that is not one of these.
    pub fn is_raised(&self, entry: &Entry) -> Option<bool> {
        let is_own = entry.source == Source::Alert && self.entries().any(|own| own.key == entry.key);
        is_own.then(|| self.raised.contains_key(&entry.name))
    }

    pub fn was_raised_after(&self, instant: Instant) -> bool {
        self.raised.values().any(|raised| raised.since > Some(instant))
    }

    pub fn next_change(&self) -> Option<DateTime<Utc>> {
        self.next_change
    }

    /// Judges each alert's condition. Returns the keys of those that are newly raised, or that a reload has edited
    /// while they were raised.
    pub fn review(&mut self, environment: &Environment, now: Instant) -> Vec<ItemKey> {
        let mut new = Vec::new();
        self.next_change = None;
        for InventoryAlert { entry, latch } in self.defined.iter() {
            let unmet = entry.message.unmet_condition(environment);
            self.next_change = sooner(self.next_change, unmet.until);
            let earlier = self.raised.remove(&entry.name);
            let state = match unmet.value {
                None => Raised::Holds,
                Some(Unmet::When | Unmet::If(_)) if *latch && earlier.is_some() => Raised::Latched,
                Some(_) => continue,
            };
            let is_same = |old: &RaisedAlert| Arc::ptr_eq(&old.message, &entry.message) || old.message == entry.message;
            let since = match earlier.filter(is_same) {
                Some(earlier) => earlier.since,
                None => {
                    new.push(entry.key.clone());
                    Some(now)
                }
            };
            self.raised.insert(entry.name.clone(), RaisedAlert { state, since, message: entry.message.clone() });
        }
        new
    }

    /// Ends a latched alert. Returns whether there was one of this name.
    pub fn dismiss(&mut self, name: &Name) -> Result<bool, Invalid> {
        match self.raised.get(name) {
            Some(RaisedAlert { state: Raised::Holds, message, .. }) => Err(Reason::NotAllowed.because(format!(
                "the inventory's alert `{name}` cannot be dismissed while its condition still holds ({})",
                message.describe_conditions()
            ))),
            _ => Ok(self.raised.remove(name).is_some()),
        }
    }
}
