//! The calendars that follow an MQTT topic. The latest payload of each is stored, so that it outlasts a restart.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::content::{Calendar, MAX_PAYLOAD, Name, Values};
use crate::input::{Invalid, Reason};
use crate::inventory::Fleet;
use crate::store::{LAZY_DELAY, Store};

const OWNER: &str = "calendars";

#[derive(Default)]
pub struct TopicCalendars {
    topics: BTreeMap<Name, String>,
    /// Those that have had a payload.
    latest: HashMap<Name, Latest>,
}

/// A calendar, with the payload that it was read from.
#[derive(Clone)]
pub struct Latest {
    payload: Bytes,
    calendar: Arc<Calendar>,
}

impl Latest {
    /// This can take long, so it is not for the lines' thread.
    pub fn read(payload: Bytes) -> Result<Self, Invalid> {
        if payload.len() > MAX_PAYLOAD {
            return Err(Reason::TooLarge.because(format!("the payload is over {MAX_PAYLOAD} bytes")));
        }
        Ok(Self { calendar: Calendar::parse(&payload)?.into(), payload })
    }
}

/// What the store has for the calendars of an inventory.
pub struct StoredCalendars(Vec<(Name, Latest)>);

impl StoredCalendars {
    /// This can take long, so it is not for the lines' thread.
    pub fn read(fleet: &Fleet, store: &Store) -> Self {
        let read = |(name, topic): (&Name, &String)| {
            let record = store.get::<Record>(OWNER, name).filter(|record| record.topic == *topic)?;
            Some((name.clone(), Latest::read(BASE64_STANDARD.decode(record.payload).ok()?.into()).ok()?))
        };
        Self(fleet.calendar_topics.iter().filter_map(read).collect())
    }
}

#[derive(Serialize, Deserialize)]
struct Record {
    topic: String,
    /// In base64, since it need not be UTF-8.
    payload: String,
}

impl TopicCalendars {
    /// A calendar that still has its topic keeps its events. One that is new, or back with its former topic, gets
    /// the stored ones.
    pub fn redefine(&mut self, topics: &BTreeMap<Name, String>, StoredCalendars(stored): StoredCalendars) {
        self.latest.retain(|name, _| topics.get(name) == self.topics.get(name));
        for (name, latest) in stored {
            self.latest.entry(name).or_insert(latest);
        }
        self.topics = topics.clone();
    }

    pub fn copy_into(&self, values: &mut Values) {
        for (name, latest) in &self.latest {
            values.set_calendar(name.clone(), latest.calendar.clone());
        }
    }

    /// Returns whether any calendar has changed.
    pub fn receive(&mut self, topic: &str, read: &Result<Latest, Invalid>, store: &Store) -> bool {
        let mut changed = false;
        for (name, _) in self.topics.iter().filter(|(_, own)| *own == topic) {
            match read {
                Ok(new) if self.latest.get(name).is_some_and(|latest| latest.payload == new.payload) => {}
                Ok(new) => {
                    for warning in new.calendar.warnings() {
                        tracing::warn!("calendar {name}: on {topic}, {warning}");
                    }
                    let record = Record { topic: topic.to_owned(), payload: BASE64_STANDARD.encode(&new.payload) };
                    store.put_lazily(OWNER, name, Some(&record), LAZY_DELAY);
                    self.latest.insert(name.clone(), new.clone());
                    changed = true;
                }
                Err(error) => tracing::warn!("calendar {name} keeps its events: on {topic}, {error}"),
            }
        }
        changed
    }
}
