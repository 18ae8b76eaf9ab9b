//! The calendars that follow an MQTT topic. The latest payload of each is stored, so that it outlasts a restart.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::{Deserialize, Serialize};

use crate::content::{Calendar, MAX_PAYLOAD, Name, Values};
use crate::store::{LAZY_DELAY, Store};

const OWNER: &str = "calendars";

#[derive(Default)]
pub struct TopicCalendars {
    topics: BTreeMap<Name, String>,
    /// Those that have had a payload.
    latest: HashMap<Name, Latest>,
}

struct Latest {
    payload: Vec<u8>,
    calendar: Arc<Calendar>,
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
    pub fn redefine(&mut self, topics: &BTreeMap<Name, String>, store: &Store) {
        self.latest.retain(|name, _| topics.get(name) == self.topics.get(name));
        let read = |(name, topic): (&Name, &String)| {
            let record = store.get::<Record>(OWNER, name).filter(|record| record.topic == *topic)?;
            let payload = BASE64_STANDARD.decode(record.payload).ok()?;
            Some((name.clone(), Latest { calendar: Calendar::parse(&payload).ok()?.into(), payload }))
        };
        let restored: Vec<_> =
            topics.iter().filter(|(name, _)| !self.latest.contains_key(*name)).filter_map(read).collect();
        self.latest.extend(restored);
        self.topics = topics.clone();
    }

    pub fn copy_into(&self, values: &mut Values) {
        for (name, latest) in &self.latest {
            values.set_calendar(name.clone(), latest.calendar.clone());
        }
    }

    /// Returns whether any calendar has changed.
    pub fn receive(&mut self, topic: &str, payload: &[u8], store: &Store) -> bool {
        let mut changed = false;
        for (name, _) in self.topics.iter().filter(|(_, own)| *own == topic) {
            if self.latest.get(name).is_some_and(|latest| latest.payload == payload) {
                continue;
            }
            if payload.len() > MAX_PAYLOAD {
                tracing::warn!("calendar {name} keeps its events: on {topic}, the payload is over {MAX_PAYLOAD} bytes");
                continue;
            }
            match Calendar::parse(payload) {
                Ok(calendar) => {
                    let record = Record { topic: topic.to_owned(), payload: BASE64_STANDARD.encode(payload) };
                    store.put_lazily(OWNER, name, Some(&record), LAZY_DELAY);
                    self.latest.insert(name.clone(), Latest { payload: payload.to_owned(), calendar: calendar.into() });
                    changed = true;
                }
                Err(error) => tracing::warn!("calendar {name} keeps its events: on {topic}, {error}"),
            }
        }
        changed
    }
}
