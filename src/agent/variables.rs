//! The current value of each variable, and when it goes stale.
//!
//! A value may change every second, so it is stored lazily. One that is written to a sign's memory goes to disk with
//! the record of that write, so a restart finds the two in step.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Instant;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::content::{Name, Values, Variable};
use crate::input::Span;
use crate::store::{LAZY_DELAY, Store};
use crate::time::Now;

const OWNER: &str = "variables";

#[derive(Default)]
pub struct Variables {
    definitions: BTreeMap<Name, Variable>,
    readings: HashMap<Name, Reading>,
    /// Those whose latest payload was of no use, which is logged once.
    failing: HashSet<Name>,
}

struct Reading {
    text: String,
    /// None for one that was stored while the host's clock was unset.
    at: Option<Instant>,
    stale: bool,
    /// For a value from an earlier run, its time by that run's clock. It is kept until the host's clock is corrected.
    saved_at: Option<DateTime<Utc>>,
}

#[derive(Serialize, Deserialize)]
struct Record {
    topic: String,
    text: String,
    at: Option<DateTime<Utc>>,
}

/// None if the host's clock is unset, or earlier than `wall`.
fn monotonic_time_of(wall: DateTime<Utc>, now: Now) -> Option<Instant> {
    now.mono.checked_sub((now.wall - wall).to_std().ok().filter(|_| now.clock_is_set())?)
}

impl Variables {
    pub fn restore(definitions: &BTreeMap<Name, Variable>, store: &Store, now: Now) -> Self {
        let mut variables = Self { definitions: definitions.clone(), ..Self::default() };
        let records = store.load(OWNER);
        for (name, variable) in definitions {
            let record = records.get(&**name).and_then(|json| serde_json::from_str::<Record>(json).ok());
            let Some(record) = record.filter(|record| record.topic == variable.topic) else { continue };
            let at = record.at.and_then(|saved_at| monotonic_time_of(saved_at, now));
            variables
                .readings
                .insert(name.clone(), Reading { text: record.text, at, stale: false, saved_at: record.at });
        }
        variables.expire(now.mono);
        variables
    }

    /// A variable that still has its topic keeps its value until the next payload.
    pub fn redefine(&mut self, definitions: &BTreeMap<Name, Variable>, store: &Store, now: Now) {
        for (name, old) in std::mem::replace(&mut self.definitions, definitions.clone()) {
            if definitions.get(&name).is_none_or(|new| new.topic != old.topic) && self.readings.remove(&name).is_some()
            {
                store.put_lazily(OWNER, &name, None::<&Record>, LAZY_DELAY);
            }
        }
        self.expire(now.mono);
    }

    /// Judges the age of restored values by the corrected clock, and stores the others' times by it.
    pub fn host_clock_stepped(&mut self, store: &Store, now: Now) {
        for (name, reading) in &mut self.readings {
            if let Some(saved_at) = reading.saved_at {
                reading.at = monotonic_time_of(saved_at, now);
                reading.saved_at.take_if(|_| reading.at.is_some());
            } else if let (Some(at), Some(variable)) = (reading.at, self.definitions.get(name)) {
                let at = Some(now.at(at).wall).filter(|_| now.clock_is_set());
                let record = Record { topic: variable.topic.clone(), text: reading.text.clone(), at };
                store.put_lazily(OWNER, name, Some(&record), LAZY_DELAY);
            }
        }
        self.expire(now.mono);
    }

    pub fn values(&self) -> Values {
        let value = |(name, variable): (&Name, &Variable)| {
            let fresh = self.readings.get(name).filter(|reading| !reading.stale);
            (name.clone(), fresh.map_or(variable.fallback(), |reading| &reading.text).to_owned())
        };
        self.definitions.iter().map(value).collect()
    }

    /// Returns whether any variable took a value from it.
    pub fn receive(&mut self, topic: &str, payload: &[u8], replayed: bool, store: &Store, now: Now) -> bool {
        let mut taken = false;
        for (name, variable) in self.definitions.iter().filter(|(_, variable)| variable.topic == topic) {
            let text = match variable.extract(payload) {
                Ok(text) => text,
                Err(error) => {
                    if self.failing.insert(name.clone()) {
                        tracing::warn!("variable {name} keeps its value: on {topic}, {error}");
                    }
                    continue;
                }
            };
            self.failing.remove(name);
            // Hearing an old value again does not make it fresh.
            if replayed && self.readings.get(name).map(|reading| &reading.text) == text.as_ref() {
                continue;
            }
            let record = text.clone().map(|text| Record {
                topic: topic.to_owned(),
                text,
                at: Some(now.wall).filter(|_| now.clock_is_set()),
            });
            store.put_lazily(OWNER, name, record.as_ref(), LAZY_DELAY);
            match text {
                Some(text) => self
                    .readings
                    .insert(name.clone(), Reading { text, at: Some(now.mono), stale: false, saved_at: None }),
                None => self.readings.remove(name),
            };
            taken = true;
        }
        taken
    }

    pub fn next_expiry(&self) -> Option<Instant> {
        let fresh = self.readings.iter().filter(|(_, reading)| !reading.stale);
        fresh.filter_map(|(name, reading)| Some(reading.at? + self.definitions.get(name)?.stale_after?.0)).min()
    }

    pub fn expire(&mut self, now: Instant) {
        for (name, reading) in &mut self.readings {
            let limit = self.definitions.get(name).and_then(|variable| variable.stale_after);
            reading.stale = limit.is_some_and(|Span(limit)| reading.at.is_none_or(|at| at + limit <= now));
        }
    }
}
