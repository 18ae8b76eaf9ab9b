//! The calendars that follow an MQTT topic or a feed. The latest events of each are stored, so that they outlast a restart.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use chrono::{Datelike, Months, NaiveDate};
use serde::{Deserialize, Serialize};

use crate::content::{Calendar, Export, Feed, MAX_PAYLOAD, Name, Values};
use crate::feeds::Body;
use crate::input::{Invalid, Reason};
use crate::inventory::Fleet;
use crate::store::{LAZY_DELAY, Store};

const OWNER: &str = "calendars";

#[derive(Default)]
pub struct FollowedCalendars {
    /// Each with its topic, or the key of its feed.
    sources: BTreeMap<Name, String>,
    /// Those whose feed has failed since it last gave events, which is logged once.
    failing: HashSet<Name>,
    /// Those that have had a payload.
    latest: HashMap<Name, Latest>,
}

/// A calendar, with a payload from which it can be read again.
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
        Self::parse(payload)
    }

    fn parse(payload: Bytes) -> Result<Self, Invalid> {
        Ok(Self { calendar: Calendar::parse(&payload)?.into(), payload })
    }

    /// A server may stamp each answer anew, and send years of past events. So the payload that is kept has only the
    /// events since last month, and changes only with those.
    pub fn from_answer(body: &Body, today: NaiveDate) -> Result<Self, Invalid> {
        let calendar = Arc::new(body.read_calendar()?);
        let since = today.with_day(1).and_then(|first| first.checked_sub_months(Months::new(1))).unwrap_or(today);
        let payload =
            Export::new(calendar.clone(), since).map_or_else(|| body.bytes.clone(), |it| it.write(None).into());
        Ok(Self { calendar, payload: payload.into() })
    }
}

/// What the store has for the calendars of an inventory.
pub struct StoredCalendars(Vec<(Name, Latest)>);

impl StoredCalendars {
    /// This can take long, so it is not for the lines' thread.
    pub fn read(fleet: &Fleet, store: &Store) -> Self {
        let read = |(name, source): (&Name, &String)| {
            let record = store.get::<Record>(OWNER, name).filter(|record| record.source == *source)?;
            Some((name.clone(), Latest::parse(BASE64_STANDARD.decode(record.payload).ok()?.into()).ok()?))
        };
        Self(fleet.calendar_sources().iter().filter_map(read).collect())
    }
}

#[derive(Serialize, Deserialize)]
struct Record {
    #[serde(rename = "topic")]
    source: String,
    /// In base64, since it need not be UTF-8.
    payload: String,
}

impl FollowedCalendars {
    /// A calendar that still has its source keeps its events. One that is new, or back with its former source, gets
    /// the stored ones.
    pub fn redefine(&mut self, sources: BTreeMap<Name, String>, StoredCalendars(stored): StoredCalendars) {
        self.latest.retain(|name, _| sources.get(name) == self.sources.get(name));
        self.failing.clear();
        for (name, latest) in stored {
            self.latest.entry(name).or_insert(latest);
        }
        self.sources = sources;
    }

    pub fn copy_into(&self, values: &mut Values) {
        for (name, latest) in &self.latest {
            values.set_calendar(name.clone(), latest.calendar.clone());
        }
    }

    /// Returns whether any calendar has changed.
    pub fn receive(&mut self, source: &str, read: &Result<Latest, Invalid>, store: &Store) -> bool {
        let mut changed = false;
        let is_feed = Feed::is_key(source);
        let place = if is_feed { "at its URL".to_owned() } else { format!("on {source}") };
        for (name, _) in self.sources.iter().filter(|(_, own)| *own == source) {
            if read.is_ok() && self.failing.remove(name) {
                tracing::info!("calendar {name} is read from its URL again");
            }
            match read {
                Ok(new) if self.latest.get(name).is_some_and(|latest| latest.payload == new.payload) => {}
                Ok(new) => {
                    for warning in new.calendar.warnings() {
                        tracing::warn!("calendar {name}: {place}, {warning}");
                    }
                    let record = Record { source: source.to_owned(), payload: BASE64_STANDARD.encode(&new.payload) };
                    store.put_lazily(OWNER, name, Some(&record), LAZY_DELAY);
                    self.latest.insert(name.clone(), new.clone());
                    changed = true;
                }
                Err(_) if is_feed && !self.failing.insert(name.clone()) => {}
                Err(error) => tracing::warn!("calendar {name} keeps its events: {place}, {error}"),
            }
        }
        changed
    }
}
