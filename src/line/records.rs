//! What is stored for a sign, and how it is read back.
//!
//! These records are part of the store's format, so later versions must read them. A message is stored as the
//! payload that brought it, and so stays readable for as long as payloads do.
//!
//! | Key | Record |
//! |---|---|
//! | `sign` | [`SignRecord`] |
//! | `message/NAME`, `alert/NAME` | [`PostedRecord`] |
//! | `payload/message/NAME`, `payload/alert/NAME` | A payload that is too long to be part of that record |
//! | `retained/TOPIC` | The hashes of what the broker may be retaining there |
//! | `command/NUMBER` | [`CommandRecord`] |
//! | `raised_alerts` | Each of the inventory's alerts that is raised, with its [`Raised`] |
//! | `revisions` | [`RevisionsRecord`] |

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::{DateTime, TimeDelta, Utc};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::{Body, Origin, Replays, Request, SignConfig};
use crate::content::{Context, Message, Name, Payload, RequestId};
use crate::contract::{Holding, Raised, ReplyTo, RequestKind, Revision, Showing, Source, Terms};
use crate::input::{Invalid, Node};
use crate::protocol::ItemKey;
use crate::schedule::{Entry, Posted};
use crate::time::Now;

/// What the store holds for one sign or one line, by key.
pub type Records = BTreeMap<String, Arc<str>>;

pub const SIGN: &str = "sign";
pub const PAYLOAD: &str = "payload/";
pub const RETAINED: &str = "retained/";
pub const COMMAND: &str = "command/";
pub const RAISED_ALERTS: &str = "raised_alerts";
pub const REVISIONS: &str = "revisions";
/// A longer payload has a record of its own, which the store keeps once however many signs have it.
pub const LONGEST_INLINE_PAYLOAD: usize = 4096;

#[derive(Default, Serialize, Deserialize)]
pub struct SignRecord {
    /// The protocol, port and address that the rest was true of.
    pub hardware: String,
    pub wear: WearRecord,
    pub given_content: bool,
    pub manual: bool,
    /// The same count as in `wear`. The first format has both.
    pub writes: u64,
    /// In hexadecimal, the last frames that left something on display in memory that wears.
    #[serde(rename = "keepsake")]
    pub last_stored_frames: Arc<str>,
    /// What the planner asked to remember.
    pub planner: Option<Box<RawValue>>,
    /// What was showing when any of the rest last changed.
    pub showing: Option<Showing>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct WearRecord {
    pub total: u64,
    /// Writes that the budget had not yet regained at `at`.
    pub owed: f64,
    /// None if the host's clock was unset.
    pub at: Option<DateTime<Utc>>,
}

#[derive(Serialize, Deserialize)]
pub struct PostedRecord {
    /// Empty if the payload has a record of its own.
    payload: Arc<str>,
    place: u64,
    group: Option<Name>,
    #[serde(skip_serializing_if = "Option::is_none")]
    author: Option<Name>,
    #[serde(skip_serializing_if = "Option::is_none")]
    terms: Option<Arc<Terms>>,
    /// The `ttl` that was left when this was stored.
    remaining_ms: Option<u64>,
    /// When the `ttl` ends. None if the host's clock was unset.
    deadline: Option<DateTime<Utc>>,
    /// The payload was accepted with expressions. Without this, its braces may have been stored as ordinary text.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    has_expressions: bool,
}

/// What the hub has yet to learn of a sign. While there is nothing, there is no record.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct RevisionsRecord {
    /// The hub's messages that have ended on the sign, oldest first.
    pub ended: Vec<Holding>,
    /// The keys of those that wait for the hub to say that they still stand.
    pub unchecked: BTreeSet<ItemKey>,
}

/// A command that has no ack yet, with what it takes to send one after a restart.
#[derive(Serialize, Deserialize)]
pub struct CommandRecord {
    id: RequestId,
    name: String,
    group: Option<Name>,
    response_topic: Option<String>,
    /// In hexadecimal.
    correlation: Option<String>,
}

/// None if there is no such record. One that cannot be read is logged.
pub fn read_record<T: DeserializeOwned>(sign: &str, key: &str, records: &Records) -> Option<T> {
    let parsed = serde_json::from_str(records.get(key)?);
    parsed.inspect_err(|error| tracing::error!(%sign, "the stored record `{key}` cannot be read: {error}")).ok()
}

/// The bytes that bring a new simulator to what the sign kept showing while the agent was stopped.
pub fn last_stored_frames(config: &SignConfig, records: &Records) -> Vec<u8> {
    SignRecord::read(config, records).decoded_frames()
}

impl SignRecord {
    /// What was stored about other hardware is not believed of this. The wear count stays, since a sign is
    /// more often moved than replaced.
    fn read(config: &SignConfig, records: &Records) -> Self {
        let record: Self = read_record(&config.id, SIGN, records).unwrap_or_default();
        if record.hardware == config.hardware {
            return record;
        }
        Self { wear: record.wear, given_content: record.given_content, ..Self::default() }
    }

    fn decoded_frames(&self) -> Vec<u8> {
        hex::decode(&*self.last_stored_frames).unwrap_or_default()
    }
}

impl PostedRecord {
    pub fn new(posted: &Posted, now: Now) -> Self {
        let is_inline = posted.payload.len() <= LONGEST_INLINE_PAYLOAD;
        Self {
            payload: if is_inline { posted.payload.clone() } else { Arc::default() },
            place: posted.entry.place,
            has_expressions: posted.entry.message.expressions().next().is_some(),
            group: posted.group.clone(),
            author: posted.entry.author.clone(),
            terms: posted.entry.terms.clone(),
            remaining_ms: posted.deadline.map(|at| at.saturating_duration_since(now.mono).as_millis() as u64),
            deadline: posted.deadline.filter(|_| now.clock_is_set()).map(|at| now.at(at).wall),
        }
    }

    /// By the wall clock if that is set, and in any case no later than the `ttl` that was left.
    fn ends(&self, now: Now) -> Option<Instant> {
        let by_the_clock = self.deadline.filter(|_| now.clock_is_set()).map(|at| now.mono_at(at));
        let at_the_latest = self.remaining_ms.and_then(|millis| now.mono.checked_add(Duration::from_millis(millis)));
        at_the_latest.into_iter().chain(by_the_clock).min()
    }

    fn saved_deadline(&self, key: &ItemKey) -> Option<SavedDeadline> {
        let (ends_at, remaining) = (self.deadline?, TimeDelta::try_milliseconds(self.remaining_ms?.try_into().ok()?)?);
        Some(SavedDeadline { key: key.clone(), saved_at: ends_at.checked_sub_signed(remaining)?, ends_at })
    }
}

impl CommandRecord {
    pub fn new(request: &Request) -> Self {
        let (response_topic, correlation) = match &request.reply_to {
            ReplyTo::Topic { topic, correlation } => (Some(topic.clone()), correlation.as_ref().map(hex::encode)),
            ReplyTo::Nobody | ReplyTo::Caller(_) => (None, None),
        };
        let name = request.name.clone().unwrap_or_default();
        Self { id: request.id.clone(), name, group: request.group.clone(), response_topic, correlation }
    }

    /// The request without its arguments, which are not stored since it is not run again.
    fn into_request(self, now: Instant) -> Request {
        let correlation = self.correlation.and_then(|digits| hex::decode(digits).ok()).map(Into::into);
        Request {
            id: self.id,
            kind: RequestKind::Command,
            name: Some(self.name.clone()),
            body: Ok(Body::Command { name: self.name, arguments: Node::default() }),
            group: self.group,
            author: None,
            revision: None,
            terms: None,
            origin: Origin::Live,
            received: now,
            age: Duration::ZERO,
            expiry: None,
            reply_to: self.response_topic.map_or(ReplyTo::Nobody, |topic| ReplyTo::Topic { topic, correlation }),
            retention: None,
        }
    }
}

/// A sign's records, read and parsed. That may decode images, so it is done away from the lines' thread.
#[derive(Default)]
pub struct SavedSign {
    /// The sign has been out of the inventory, so something else may have driven it since.
    pub was_absent: bool,
    pub(super) record: SignRecord,
    pub(super) messages: SavedMessages,
    pub(super) replays: Replays,
    pub(super) revisions: RevisionsRecord,
    /// The commands that had no ack when the agent stopped, in the order of arrival, with their records' keys.
    pub(super) commands: Vec<(String, Request)>,
}

impl SavedSign {
    /// As [`last_stored_frames`], without reading the record again.
    pub fn last_stored_frames(&self) -> Vec<u8> {
        self.record.decoded_frames()
    }
}

#[derive(Default)]
pub struct SavedMessages {
    pub given_content: bool,
    pub posted: Vec<Posted>,
    pub raised_alerts: BTreeMap<Name, Raised>,
    pub unreadable: Vec<UnreadableMessage>,
    pub deadlines: Vec<SavedDeadline>,
}

pub struct UnreadableMessage {
    pub key: ItemKey,
    pub group: Option<Name>,
}

/// When a message's `ttl` ends, by the wall clock of the run that stored it.
pub struct SavedDeadline {
    pub key: ItemKey,
    pub saved_at: DateTime<Utc>,
    pub ends_at: DateTime<Utc>,
}

/// Reads the records of any number of signs, and parses a payload that several of them have only once.
pub struct RecordReader<'a> {
    context: Context<'a>,
    parsed: HashMap<Arc<str>, Result<Option<Arc<Message>>, Invalid>>,
    /// Finds the hub's revision in a stored payload.
    revision_of: fn(&str) -> Option<Revision>,
    now: Now,
}

impl<'a> RecordReader<'a> {
    pub fn new(context: Context<'a>, revision_of: fn(&str) -> Option<Revision>, now: Now) -> Self {
        Self { context, parsed: HashMap::new(), revision_of, now }
    }

    pub fn read(&mut self, config: &SignConfig, records: &Records) -> SavedSign {
        let mut saved = SavedSign { record: SignRecord::read(config, records), ..SavedSign::default() };
        saved.messages.given_content = saved.record.given_content;
        saved.messages.raised_alerts = read_record(&config.id, RAISED_ALERTS, records).unwrap_or_default();
        saved.revisions = read_record(&config.id, REVISIONS, records).unwrap_or_default();
        for key in records.keys() {
            if let Some(topic) = key.strip_prefix(RETAINED) {
                saved.replays.restore(topic, read_record(&config.id, key, records).unwrap_or_default());
            } else if key.starts_with(COMMAND) {
                let record = read_record::<CommandRecord>(&config.id, key, records);
                saved.commands.extend(record.map(|record| (key.clone(), record.into_request(self.now.mono))));
            } else if let Some((source, name)) = message_key(key) {
                self.read_message(config, Entry::new(source, name, Arc::default()), records, &mut saved.messages);
            }
        }
        saved
    }

    /// `entry` has the message's name and source, but nothing else yet.
    fn read_message(&mut self, config: &SignConfig, entry: Entry, records: &Records, messages: &mut SavedMessages) {
        let (sign, key) = (&config.id, entry.key.clone());
        let Some(record) = read_record::<PostedRecord>(sign, &key, records) else { return };
        let own_record = records.get(&format!("{PAYLOAD}{key}")).filter(|_| record.payload.is_empty());
        let payload = own_record.unwrap_or(&record.payload).clone();
        match self.parse(&payload, !record.has_expressions) {
            Ok(Some(message)) => {
                messages.deadlines.extend(record.saved_deadline(&key));
                let deadline = record.ends(self.now);
                let revision = (self.revision_of)(&payload);
                let (author, terms) = (record.author, record.terms);
                let mut entry = Entry { message, place: record.place, author, revision, terms, ..entry };
                entry.end_in_zone(&config.inventory_content.zone);
                messages.posted.push(Posted { entry, received: None, deadline, group: record.group, payload });
            }
            unreadable => {
                let cause = unreadable.err().map_or("its payload is lost".to_owned(), |invalid| invalid.to_string());
                tracing::error!(%sign, "the stored {key} is left out: {cause}");
                messages.unreadable.push(UnreadableMessage { key, group: record.group });
            }
        }
    }

    fn parse(&mut self, payload: &Arc<str>, lenient: bool) -> Result<Option<Arc<Message>>, Invalid> {
        let context = Context { lenient, ..self.context };
        let parse = || Ok(Payload::read(payload.as_bytes()).1?.into_message(&context)?.map(Arc::new));
        self.parsed.entry(payload.clone()).or_insert_with(parse).clone()
    }
}

/// The source and name of a message or alert, if the key is that of one.
fn message_key(key: &str) -> Option<(Source, Name)> {
    let (label, name) = key.split_once('/')?;
    let source = [Source::Message, Source::Alert].into_iter().find(|source| source.label() == label)?;
    Some((source, name.parse().ok()?))
}
