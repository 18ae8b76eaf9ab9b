//! What is stored for a sign, and how a sign is rebuilt from it.
//!
//! These are part of the store's format: later versions must read them. A message is stored as the
//! payload that brought it, so it stays readable for as long as payloads do.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::Sign;
use crate::content::{Context, Name, Payload};
use crate::line::wear::{Wear, WearRecord};
use crate::line::{Output, Records, Shared, Showing, SignConfig};
use crate::schedule::{Entry, Posted, Schedule, Source};

const SIGN: &str = "sign";
const RETAINED: &str = "retained/";

#[derive(Serialize, Deserialize)]
struct PostedRecord {
    payload: Arc<str>,
    place: u64,
    group: Option<Name>,
    /// The `ttl` that was left when this was stored.
    remaining_ms: Option<u64>,
    /// None if the host's clock was unset then.
    deadline: Option<DateTime<Utc>>,
}

#[derive(Default, Serialize, Deserialize)]
struct SignRecord {
    hardware: String,
    wear: WearRecord,
    #[serde(flatten)]
    memory: Memory,
    planner: serde_json::Value,
    /// As of the last change to the rest.
    showing: Option<Showing>,
}

/// The part of a sign's record whose every change is stored at once.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Memory {
    given_content: bool,
    manual: bool,
    /// The record's `planner` as text, which is quicker to compare.
    #[serde(skip)]
    remembered: String,
    writes: u64,
    /// In hexadecimal, the last frames that left something on display in memory that wears.
    last_stored_frames: Arc<str>,
    /// The keepsake has changed since this was stored.
    #[serde(skip)]
    unsaved: bool,
}

impl Memory {
    pub fn keep(&mut self, bytes: &[u8]) {
        (self.last_stored_frames, self.unsaved) = (hex::encode(bytes).into(), true);
    }
}

/// The bytes that bring a new simulator to what the sign kept showing while the agent was stopped.
pub fn last_stored_frames(config: &SignConfig, records: &Records) -> Vec<u8> {
    let record = read::<SignRecord>(&config.id, SIGN, records).filter(|record| record.hardware == config.hardware);
    record.and_then(|record| hex::decode(&*record.memory.last_stored_frames).ok()).unwrap_or_default()
}

/// The changes that leave only the wear count of a sign that has left the agent.
pub fn retire(sign: &Name, records: &Records) -> Vec<(String, Option<String>)> {
    let wear = read::<SignRecord>(sign, SIGN, records).map(|record| record.wear).filter(WearRecord::is_used);
    let kept = wear.and_then(|wear| serde_json::to_string(&SignRecord { wear, ..SignRecord::default() }).ok());
    records.keys().map(|key| (key.clone(), kept.clone().filter(|_| key == SIGN))).collect()
}

fn read<T: serde::de::DeserializeOwned>(sign: &Name, key: &str, records: &Records) -> Option<T> {
    let parsed = serde_json::from_str(records.get(key)?);
    parsed.inspect_err(|error| tracing::error!(%sign, "the stored record `{key}` cannot be read: {error}")).ok()
}

fn save(sign: &Name, key: String, value: Option<&impl Serialize>, shared: &mut Shared) {
    let value = value.map(|value| serde_json::to_string(value).expect("records have only string keys"));
    shared.outputs.push(Output::Save { sign: Some(sign.clone()), key, value });
}

fn save_posted(sign: &Name, posted: &Posted, shared: &mut Shared) {
    let now = shared.now;
    let record = PostedRecord {
        payload: posted.payload.clone(),
        place: posted.entry.place,
        group: posted.group.clone(),
        remaining_ms: posted.deadline.map(|at| at.saturating_duration_since(now.mono).as_millis() as u64),
        deadline: posted.deadline.filter(|_| now.clock_is_set()).map(|at| now.at(at).wall),
    };
    save(sign, posted.entry.key.to_string(), Some(&record), shared);
}

pub fn save_retained(sign: &Name, topic: &str, hashes: &[u64], shared: &mut Shared) {
    save(sign, format!("{RETAINED}{topic}"), Some(&hashes).filter(|hashes| !hashes.is_empty()), shared);
}

fn restore_posted(sign: &Name, key: &str, records: &Records, shared: &Shared) -> Option<Posted> {
    let (space, name) = key.split_once('/')?;
    let source = [Source::Message, Source::Alert].into_iter().find(|source| source.label() == space)?;
    let record: PostedRecord = read(sign, key, records)?;
    let context = Context::of_request(shared.config.vocabulary, &shared.values);
    let message = Payload::read(record.payload.as_bytes()).1.and_then(|payload| payload.into_message(&context));
    let message =
        message.inspect_err(|error| tracing::error!(%sign, "the stored {key} is left out: {error}")).ok()??;
    let now = shared.now;
    let by_the_clock = record.deadline.filter(|_| now.clock_is_set()).map(|at| now.mono_at(at));
    let at_most = record.remaining_ms.and_then(|millis| now.mono.checked_add(Duration::from_millis(millis)));
    let entry = Entry { place: record.place, ..Entry::new(source, name.parse().ok()?, message.into()) };
    Some(Posted {
        entry,
        deadline: at_most.into_iter().chain(by_the_clock).min(),
        group: record.group,
        payload: record.payload,
    })
}

impl Sign {
    pub fn restore(config: Arc<SignConfig>, records: &Records, shared: &mut Shared) -> Self {
        let id = &config.id;
        let mut record: SignRecord = read(id, SIGN, records).unwrap_or_default();
        let mut driver = (config.protocol.build)(&config.setup).expect("the inventory has built one already");
        if record.hardware == config.hardware {
            driver.recall(record.planner.clone());
        } else {
            // The wear count stays, since a sign is more often moved than replaced.
            let memory = Memory { given_content: record.memory.given_content, ..Memory::default() };
            record = SignRecord { wear: record.wear, memory, ..SignRecord::default() };
        }
        let is_stored = |memory: &String| memory.parse::<serde_json::Value>().is_ok_and(|own| own == record.planner);
        record.memory.remembered = Some(driver.remember()).filter(is_stored).unwrap_or_default();
        let mut schedule = Schedule::new(config.inventory_content.clone());
        schedule.given_content |= record.memory.given_content;
        let mut replays = crate::line::replays::Replays::default();
        for key in records.keys() {
            if let Some(topic) = key.strip_prefix(RETAINED) {
                replays.restore(topic, read(id, key, records).unwrap_or_default());
            } else if let Some(posted) = restore_posted(id, key, records, shared) {
                schedule.restore(posted);
            }
        }
        // Only what memory holds, or the operator put there, can be assumed to be showing still.
        let showing = record.showing.filter(|_| record.memory.manual || !record.memory.last_stored_frames.is_empty());
        showing.iter().for_each(|showing| schedule.resume_at(showing.source.key(&showing.name)));
        Self {
            wear: Wear::restore(&record.wear, config.write_limit, shared.now),
            config,
            driver,
            schedule,
            renders: Default::default(),
            replays,
            reach: Default::default(),
            serial: 0,
            last_post: 0,
            pending: Vec::new(),
            commands: VecDeque::new(),
            next: None,
            ongoing: None,
            in_flight: false,
            dirty: true,
            wake: None,
            refusal: None,
            quiet_until: None,
            new_alert: false,
            interrupted: false,
            last_demand: 0,
            last_unconfirmed_write: None,
            refresh_due: None,
            clock_due: None,
            manual: record.memory.manual,
            showing,
            on_display: Vec::new(),
            memory: record.memory,
            touched: false,
            unsaved: Default::default(),
            last_reply_at: None,
            clock_synced_at: None,
            last_error: None,
            unreported: true,
            reported: None,
        }
    }

    /// Stores what has changed, which a step of a rotation does not.
    pub fn save(&mut self, shared: &mut Shared) {
        for key in std::mem::take(&mut self.unsaved) {
            match self.schedule.find(&key) {
                Some(posted) => save_posted(&self.config.id, posted, shared),
                None => save(&self.config.id, key.to_string(), None::<&()>, shared),
            }
        }
        if std::mem::take(&mut self.touched) {
            self.save_memory(shared);
        }
    }

    fn save_memory(&mut self, shared: &mut Shared) {
        let memory = Memory {
            given_content: self.schedule.given_content,
            manual: self.manual,
            remembered: self.driver.remember(),
            writes: self.wear.total,
            last_stored_frames: self.memory.last_stored_frames.clone(),
            unsaved: false,
        };
        if memory != self.memory {
            self.memory = memory.clone();
            let (hardware, showing) = (self.config.hardware.clone(), self.showing.clone());
            let planner = memory.remembered.parse().expect("a planner remembers in JSON");
            let record = SignRecord { hardware, wear: self.wear.record(shared.now), memory, planner, showing };
            save(&self.config.id, SIGN.to_owned(), Some(&record), shared);
        }
    }
}
