//! The current value of each variable, and when it goes stale.
//!
//! A value may change every second, so it is stored lazily. One that is written to a sign's memory goes to disk with
//! the record of that write, so a restart finds the two in step. A payload touches only the variables of its source,
//! which is a topic or the key of a feed.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::calendars::{FollowedCalendars, StoredCalendars};
use super::data_watch::DataWatch;
use super::readers::{Readers, Readings};
use crate::content::dates::Moment;
use crate::content::{MAX_CHARS, Name, Reading, Sample, Values, Variable};
use crate::feeds::Urgency;
use crate::input::{Invalid, Span};
use crate::inventory::Fleet;
use crate::store::{LAZY_DELAY, Store};
use crate::time::{Now, earliest, stamp};
use crate::zone::Zone;

const OWNER: &str = "variables";
/// Among the agent's own records: since when each stale variable has been so.
const STALE: &str = "stale_variables";
/// How long the store may lag if a feed only confirms its value. A list can be large, and each write wears an SD card.
const CONFIRMATION_DELAY: Duration = Duration::from_secs(900);

#[derive(Default)]
pub struct Variables {
    definitions: BTreeMap<Name, Variable>,
    by_source: HashMap<String, Arc<Readers>>,
    /// The last value of each variable that has had one, fresh or stale.
    latest: HashMap<Name, Latest>,
    /// What `timestamp` last gave, so that the same data does not count as new.
    dates: HashMap<Name, DateTime<Utc>>,
    /// For a `timestamp` without an offset.
    zone: Option<Zone>,
    /// When each fresh value that has a `stale_after` goes stale.
    expiries: BTreeSet<(Instant, Name)>,
    /// Those whose latest payload was of no use or too long, which is logged once.
    failing: HashSet<Name>,
    calendars: FollowedCalendars,
    watch: DataWatch,
    /// What the lines are given: the fresh values, and every calendar.
    values: Values,
}

struct Latest {
    reading: Reading,
    /// None for one that was stored while the host's clock was unset.
    at: Option<Instant>,
    /// For a value from an earlier run, its time by that run's clock, and for one with a `timestamp`, that time. It is
    /// kept until the host's clock is corrected.
    saved_at: Option<DateTime<Utc>>,
}

#[derive(Serialize, Deserialize)]
struct Record {
    #[serde(rename = "topic")]
    source: String,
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
        let watch = DataWatch::after_restart(store.get(super::OWNER, STALE).unwrap_or_default());
        let mut variables = Self { watch, ..Self::default() };
        variables.redefine(fleet, StoredCalendars::read(fleet, store), store, now);
        variables
    }

    /// A variable that still has its source keeps its value until the next payload. One that comes back with its
    /// former source gets its stored value, since it may have been missing only from a half-written file.
    pub fn redefine(&mut self, fleet: &Fleet, calendars: StoredCalendars, store: &Store, now: Now) {
        for (name, old) in std::mem::replace(&mut self.definitions, fleet.variables.clone()) {
            if fleet.variables.get(&name).is_none_or(|new| new.source() != old.source()) {
                self.latest.remove(&name);
            }
        }
        for (name, variable) in &fleet.variables {
            let record = if self.latest.contains_key(name) { None } else { store.get::<Record>(OWNER, name) };
            let Some(record) = record.filter(|record| record.source == variable.source()) else { continue };
            let at = record.at.and_then(|saved_at| monotonic_time_of(saved_at, now));
            self.latest.insert(name.clone(), Latest { reading: record.reading, at, saved_at: record.at });
        }
        let mut by_source: HashMap<String, Readers> = HashMap::new();
        for (name, variable) in &self.definitions {
            by_source.entry(variable.source()).or_default().variables.push((name.clone(), variable.clone()));
        }
        let calendar_sources = fleet.calendar_sources();
        for source in calendar_sources.values() {
            by_source.entry(source.clone()).or_default().has_calendar = true;
        }
        self.by_source = by_source.into_iter().map(|(source, readers)| (source, Arc::new(readers))).collect();
        self.values = fleet.fallback_values();
        self.zone = Some(fleet.zone.clone());
        self.failing.retain(|name| fleet.variables.contains_key(name));
        self.calendars.redefine(calendar_sources, calendars);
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
                let record = Record { source: variable.source(), reading: latest.reading.clone(), at };
                store.put_lazily(OWNER, name, Some(&record), LAZY_DELAY);
            }
        }
        self.judge_all(now);
    }

    pub fn values(&self) -> Values {
        self.values.clone()
    }

    pub fn save_which_are_stale(&self, store: &Store) {
        let stale = self.values.outdated().variables.iter().map(|(name, outdated)| (name, outdated.since));
        let stale: BTreeMap<_, _> = stale.collect();
        store.put_lazily(super::OWNER, STALE, Some(&stale).filter(|stale| !stale.is_empty()), LAZY_DELAY);
    }

    pub fn readers_of(&self, source: &str) -> Option<Arc<Readers>> {
        self.by_source.get(source).cloned()
    }

    /// A value that is about to go stale counts as lacking.
    pub fn urgency_for(&self, readers: &Readers, now: Instant) -> Urgency {
        let lasts =
            |name: &Name| self.expiry_of(name).is_none_or(|expiry| expiry > now + Urgency::Supplied.spread() * 2);
        let has_value = |name: &Name| self.values.reading(name).is_some() && lasts(name);
        let is_supplied = !readers.has_calendar && readers.variables.iter().all(|(name, _)| has_value(name));
        if is_supplied { Urgency::Supplied } else { Urgency::Lacking }
    }

    pub fn receive(&mut self, source: &str, readings: Readings, replayed: bool, store: &Store, now: Now) {
        let Readings { readers, samples, calendar } = readings;
        if calendar.is_some_and(|calendar| self.calendars.receive(source, &calendar, store)) {
            self.calendars.copy_into(&mut self.values);
            self.watch.review_calendars(&mut self.values, now);
        }
        for ((name, variable), sample) in readers.variables.iter().zip(samples) {
            // A reload may have come while the payload was being read.
            if self.definitions.get(name) != Some(variable) {
                continue;
            }
            self.log_trouble(name, variable, &sample);
            match sample {
                Ok(Sample { reading, dated: Some(moment) }) => self.take_dated(name, reading, moment, store, now),
                // Hearing an old value again does not make it fresh.
                Ok(Sample { reading, .. }) if replayed && reading.is_some() && self.has(name, reading.as_ref()) => {}
                Ok(Sample { reading, .. }) => {
                    self.dates.remove(name);
                    self.save(name, reading.as_ref(), Some(now.wall).filter(|_| now.clock_is_set()), store);
                    self.replace(
                        name,
                        reading.map(|reading| Latest { reading, at: Some(now.mono), saved_at: None }),
                        now,
                    );
                    self.watch.note_heard(name, &mut self.values, now.mono);
                }
                Err(error) => self.watch.note_failure(name, error.to_string(), &mut self.values),
            }
        }
    }

    /// Logs only the first of a row of failures.
    fn log_trouble(&mut self, name: &Name, variable: &Variable, sample: &Result<Sample, Invalid>) {
        let written = variable.written_name(name);
        let place = || variable.topic.as_ref().map_or("at its URL".to_owned(), |topic| format!("on {topic}"));
        let trouble = match sample {
            Err(error) => format!("keeps its value: {}, {error}", place()),
            Ok(Sample { reading: Some(reading), .. }) if reading.is_cut() => {
                format!("shows only its start: {}, the value is over {MAX_CHARS} characters", place())
            }
            Ok(_) => {
                if self.failing.remove(name) && variable.url.is_some() {
                    tracing::info!("variable {written} is read from its URL again");
                }
                return;
            }
        };
        if self.failing.insert(name.clone()) {
            tracing::warn!("variable {written} {trouble}");
        }
    }

    /// Whether this is the variable's latest reading, fresh or stale.
    fn has(&self, name: &Name, reading: Option<&Reading>) -> bool {
        match (self.latest.get(name), reading) {
            (Some(latest), Some(reading)) => latest.reading.is_repeated_by(reading),
            (latest, reading) => latest.is_none() && reading.is_none(),
        }
    }

    /// Takes a value whose age is that of its `timestamp`. A time that is still to come counts from its first hearing.
    fn take_dated(&mut self, name: &Name, reading: Option<Reading>, moment: Moment, store: &Store, now: Now) {
        let date = match moment {
            Moment::Instant(instant) => instant,
            Moment::Local(local) => self.zone.as_ref().unwrap_or(&Zone::UTC).instant_or_later(local),
        };
        if self.dates.insert(name.clone(), date) != Some(date) || !self.has(name, reading.as_ref()) {
            let saved_at = Some(if now.clock_is_set() { date.min(now.wall) } else { date });
            let at = saved_at.and_then(|saved_at| monotonic_time_of(saved_at, now));
            self.save(name, reading.as_ref(), saved_at, store);
            self.replace(name, reading.map(|reading| Latest { reading, at, saved_at }), now);
            if let Some(at) = at {
                self.watch.note_heard(name, &mut self.values, at);
            }
        }
        let cause = match now.clock_is_set() {
            true => format!("its `timestamp` says that the data is from {}", stamp(date)),
            false => "the host's clock is not set, so the age of its data is not known".to_owned(),
        };
        self.watch.note_failure(name, cause, &mut self.values);
        self.watch.expire(&mut self.values, now);
    }

    fn save(&self, name: &Name, reading: Option<&Reading>, at: Option<DateTime<Utc>>, store: &Store) {
        let variable = &self.definitions[name];
        let delay = if variable.url.is_some() && self.has(name, reading) { CONFIRMATION_DELAY } else { LAZY_DELAY };
        let record = reading.map(|reading| Record { source: variable.source(), reading: reading.clone(), at });
        store.put_lazily(OWNER, name, record.as_ref(), delay);
    }

    fn replace(&mut self, name: &Name, latest: Option<Latest>, now: Now) {
        if let Some(expiry) = self.expiry_of(name) {
            self.expiries.remove(&(expiry, name.clone()));
        }
        match latest {
            Some(latest) => self.latest.insert(name.clone(), latest),
            None => self.latest.remove(name),
        };
        self.judge(name, now.mono);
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
        self.dates.clear();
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
