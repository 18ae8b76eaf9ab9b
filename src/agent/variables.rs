//! The current value of each variable, and when it goes stale.
//!
//! A value may change every second, so it is stored lazily. One that is written to a sign's memory goes to disk with
//! the record of that write, so a restart finds the two in step. A payload touches only the variables of its topic.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::calendars::{self, StoredCalendars, TopicCalendars};
use super::data_watch::DataWatch;
use crate::content::{MAX_CHARS, Name, Reading, Values, Variable};
use crate::input::{Invalid, Span};
use crate::inventory::Fleet;
use crate::store::{LAZY_DELAY, Store};
use crate::time::{Now, earliest};

const OWNER: &str = "variables";
/// If a topic's variables have more bytes than this to read between them, they do it away from the lines' thread.
const MOST_QUICK_BYTES: usize = 16 * 1024;

/// The variables and the calendars that follow one topic.
#[derive(Default)]
pub struct TopicReaders {
    variables: Vec<(Name, Variable)>,
    has_calendar: bool,
}

/// What they have made of one payload.
pub struct Readings {
    readers: Arc<TopicReaders>,
    /// One for each of the readers' variables.
    values: Vec<Result<Option<Reading>, Invalid>>,
    calendar: Option<Result<calendars::Latest, Invalid>>,
}

impl TopicReaders {
    /// Even a short calendar can have a rule that takes long to follow to its end.
    pub fn may_be_slow(&self, payload: &[u8]) -> bool {
        self.has_calendar || payload.len().saturating_mul(self.variables.len()) > MOST_QUICK_BYTES
    }

    pub fn read(self: Arc<Self>, payload: Bytes) -> Readings {
        Readings {
            values: self.variables.iter().map(|(_, variable)| variable.extract(&payload)).collect(),
            calendar: self.has_calendar.then(|| calendars::Latest::read(payload)),
            readers: self,
        }
    }
}

#[derive(Default)]
pub struct Variables {
    definitions: BTreeMap<Name, Variable>,
    by_topic: HashMap<String, Arc<TopicReaders>>,
    /// The last value of each variable that has had one, fresh or stale.
    latest: HashMap<Name, Latest>,
    /// When each fresh value that has a `stale_after` goes stale.
    expiries: BTreeSet<(Instant, Name)>,
    /// Those whose latest payload was of no use or too long, which is logged once.
    failing: HashSet<Name>,
    calendars: TopicCalendars,
    watch: DataWatch,
    /// What the lines are given: the fresh values, and every calendar.
    values: Values,
}

struct Latest {
    reading: Reading,
    /// None for one that was stored while the host's clock was unset.
    at: Option<Instant>,
    /// For a value from an earlier run, its time by that run's clock. It is kept until the host's clock is corrected.
    saved_at: Option<DateTime<Utc>>,
}

#[derive(Serialize, Deserialize)]
struct Record {
    topic: String,
    #[serde(flatten)]
    reading: Reading,
    at: Option<DateTime<Utc>>,
}

/// None if the host's clock is unset, or earlier than `wall`.
fn monotonic_time_of(wall: DateTime<Utc>, now: Now) -> Option<Instant> {
    now.mono.checked_sub((now.wall - wall).to_std().ok().filter(|_| now.clock_is_set())?)
}

impl Variables {
    pub fn restore(fleet: &Fleet, store: &Store, now: Now) -> Self {
        let mut variables = Self::default();
        variables.redefine(fleet, StoredCalendars::read(fleet, store), store, now);
        variables
    }

    /// A variable that still has its topic keeps its value until the next payload. One that comes back with its
    /// former topic gets its stored value, since it may have been missing only from a half-written file.
    pub fn redefine(&mut self, fleet: &Fleet, calendars: StoredCalendars, store: &Store, now: Now) {
        for (name, old) in std::mem::replace(&mut self.definitions, fleet.variables.clone()) {
            if fleet.variables.get(&name).is_none_or(|new| new.topic != old.topic) {
                self.latest.remove(&name);
            }
        }
        for (name, variable) in &fleet.variables {
            let record = if self.latest.contains_key(name) { None } else { store.get::<Record>(OWNER, name) };
            let Some(record) = record.filter(|record| record.topic == variable.topic) else { continue };
            let at = record.at.and_then(|saved_at| monotonic_time_of(saved_at, now));
            self.latest.insert(name.clone(), Latest { reading: record.reading, at, saved_at: record.at });
        }
        let mut by_topic: HashMap<String, TopicReaders> = HashMap::new();
        for (name, variable) in &self.definitions {
            by_topic.entry(variable.topic.clone()).or_default().variables.push((name.clone(), variable.clone()));
        }
        for topic in fleet.calendar_topics.values() {
            by_topic.entry(topic.clone()).or_default().has_calendar = true;
        }
        self.by_topic = by_topic.into_iter().map(|(topic, readers)| (topic, Arc::new(readers))).collect();
        self.values = fleet.fallback_values();
        self.calendars.redefine(&fleet.calendar_topics, calendars);
        self.calendars.copy_into(&mut self.values);
        self.judge_all(now);
    }

    /// Judges the age of restored values by the corrected clock, and stores the others' times by it.
    pub fn host_clock_stepped(&mut self, store: &Store, now: Now) {
        for (name, latest) in &mut self.latest {
            if let Some(saved_at) = latest.saved_at {
                latest.at = monotonic_time_of(saved_at, now);
                latest.saved_at.take_if(|_| latest.at.is_some());
            } else if let (Some(at), Some(variable)) = (latest.at, self.definitions.get(name)) {
                let at = Some(now.at(at).wall).filter(|_| now.clock_is_set());
                let record = Record { topic: variable.topic.clone(), reading: latest.reading.clone(), at };
                store.put_lazily(OWNER, name, Some(&record), LAZY_DELAY);
            }
        }
        self.judge_all(now);
    }

    pub fn values(&self) -> Values {
        self.values.clone()
    }

    pub fn readers_of(&self, topic: &str) -> Option<Arc<TopicReaders>> {
        self.by_topic.get(topic).cloned()
    }

    pub fn receive(&mut self, topic: &str, readings: Readings, replayed: bool, store: &Store, now: Now) {
        let Readings { readers, values, calendar } = readings;
        if calendar.is_some_and(|calendar| self.calendars.receive(topic, &calendar, store)) {
            self.calendars.copy_into(&mut self.values);
            self.watch.review_calendars(&mut self.values, now);
        }
        for ((name, variable), extracted) in readers.variables.iter().zip(values) {
            // A reload may have come while the payload was being read.
            if self.definitions.get(name) != Some(variable) {
                continue;
            }
            let problem = match &extracted {
                Err(error) => Some(format!("keeps its value: on {topic}, {error}")),
                Ok(Some(reading)) if reading.is_cut() => {
                    Some(format!("shows only its start: on {topic}, the value is over {MAX_CHARS} characters"))
                }
                Ok(_) => None,
            };
            match problem {
                Some(problem) if self.failing.insert(name.clone()) => tracing::warn!("variable {name} {problem}"),
                Some(_) => {}
                None => _ = self.failing.remove(name),
            }
            if let Err(error) = &extracted {
                self.watch.note_failure(name, error.to_string(), &mut self.values);
            }
            let Ok(reading) = extracted else { continue };
            // Hearing an old value again does not make it fresh.
            let known = self.latest.get(name).map(|latest| &latest.reading);
            if replayed && known.zip(reading.as_ref()).is_some_and(|(known, heard)| known.is_repeated_by(heard)) {
                continue;
            }
            let at = Some(now.wall).filter(|_| now.clock_is_set());
            let record = reading.clone().map(|reading| Record { topic: topic.to_owned(), reading, at });
            store.put_lazily(OWNER, name, record.as_ref(), LAZY_DELAY);
            self.replace(name, reading, now.mono);
        }
    }

    fn replace(&mut self, name: &Name, reading: Option<Reading>, now: Instant) {
        if let Some(expiry) = self.expiry_of(name) {
            self.expiries.remove(&(expiry, name.clone()));
        }
        match reading {
            Some(reading) => self.latest.insert(name.clone(), Latest { reading, at: Some(now), saved_at: None }),
            None => self.latest.remove(name),
        };
        self.judge(name, now);
        self.watch.note_heard(name, &mut self.values, now);
    }

    fn expiry_of(&self, name: &Name) -> Option<Instant> {
        let Span(limit) = self.definitions.get(name)?.stale_after?;
        Some(self.latest.get(name)?.at? + limit)
    }

    /// Gives the lines the variable's value if it is fresh. A value of unknown age is stale if it can be.
    fn judge(&mut self, name: &Name, now: Instant) {
        let expiry = self.expiry_of(name).filter(|expiry| *expiry > now);
        let is_fresh = expiry.is_some() || self.definitions[name].stale_after.is_none();
        self.expiries.extend(expiry.map(|expiry| (expiry, name.clone())));
        self.values.set(name, self.latest.get(name).filter(|_| is_fresh).map(|latest| latest.reading.clone()));
    }

    fn judge_all(&mut self, now: Now) {
        self.expiries.clear();
        for name in self.definitions.keys().cloned().collect::<Vec<_>>() {
            self.judge(&name, now.mono);
        }
        self.watch.redefine(&self.definitions, |name| self.latest.get(name)?.at, &mut self.values, now);
    }

    pub fn next_expiry(&self) -> Option<Instant> {
        earliest([self.expiries.first().map(|(expiry, _)| *expiry), self.watch.deadline()])
    }

    pub fn expire(&mut self, now: Now) {
        self.watch.expire(&mut self.values, now);
        while self.expiries.first().is_some_and(|(expiry, _)| *expiry <= now.mono)
            && let Some((_, name)) = self.expiries.pop_first()
        {
            self.values.set(&name, None);
        }
    }
}
