//! Reads what boxes publish. A box may be broken or hostile, so each payload is bounded and checked here, and one
//! that fails is dropped whole. Fields that this version does not know are allowed, and passed on to the page.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use serde::Deserialize;
use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::topics::{self, Answer, BoxCounters, Catalog, ReportTopic};
use crate::content::Name;
use crate::line::{Delivery, RequestKind, Status};
use crate::schedule::Source;
use crate::web::summary::{LineFields, SignState};

/// The limits in bytes: of a sign's state, ack or event, and of a report about a whole box.
const MAX_SIGN_REPORT: usize = 64 * 1024;
const MAX_BOX_REPORT: usize = 8 * 1024 * 1024;
const MAX_DEPTH: usize = 16;
pub const MAX_SIGNS_PER_BOX: usize = 50_000;
const MAX_GROUPS_PER_SIGN: usize = 256;
/// For a protocol, a port, a model or a version.
const MAX_LABEL: usize = 512;
/// Longer errors are cut, since the first screen shows many at once.
const MAX_CAUSE: usize = 1000;

pub enum Report {
    /// Here and below, None means that the retained topic has been cleared.
    AgentAvailability(Name, Option<bool>),
    AgentState(Name, Option<AgentState>),
    Catalog(Name, Catalog),
    Counters(Name, BoxCounters),
    Answer(Name, Answer),
    SignAvailability(Name, Option<bool>),
    SignState(Name, Option<SignState>),
    Ack(ReportedAck),
    Event(Name, ReportedEvent),
}

pub struct AgentState {
    pub json: Arc<RawValue>,
    pub fields: AgentFields,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct AgentFields {
    pub version: Option<Arc<str>>,
    /// Whether the agent has opted in to the hub. The released 0.1.0 leaves it out.
    pub hub: Option<bool>,
    pub signs: Option<Vec<Name>>,
    pub lines: Arc<[LineFields]>,
    pub inventory_error: Option<Arc<str>>,
    pub store_error: Option<Arc<str>>,
    pub name_error: Option<Arc<str>>,
    pub subscription_error: Option<Arc<str>>,
}

pub struct ReportedAck {
    pub json: Box<RawValue>,
    pub fields: AckFields,
}

#[derive(Deserialize)]
pub struct AckFields {
    pub id: Option<Box<RawValue>>,
    pub sign: Name,
    pub agent: Name,
    pub kind: RequestKind,
    pub name: Option<String>,
    pub group: Option<Name>,
    pub status: Status,
    pub reason: Option<String>,
    pub error: Option<String>,
    #[serde(default)]
    pub elapsed_ms: u64,
    #[serde(default)]
    #[expect(dead_code, reason = "the page shows these, so their type is checked")]
    warnings: Vec<String>,
}

#[derive(Deserialize)]
#[serde(tag = "event_type", rename_all = "snake_case")]
pub enum ReportedEvent {
    Shown {
        name: Name,
        source: Source,
        delivery: Delivery,
    },
    DeviceError,
    #[serde(other)]
    Other,
}

impl Report {
    /// None for a topic that this version does not read. The error says what is wrong with the payload.
    pub fn read(topic: ReportTopic, payload: &[u8], now: DateTime<Utc>) -> Result<Option<Self>, String> {
        let present = Some(payload).filter(|payload| !payload.is_empty());
        Ok(Some(match topic {
            ReportTopic::Agent { name, leaf: "availability" } => Self::AgentAvailability(name, availability(payload)?),
            ReportTopic::Agent { name, leaf: "state" } => Self::AgentState(name, present.map(agent_state).transpose()?),
            ReportTopic::ToHub { agent, leaf: topics::SIGNS } => {
                Self::Catalog(agent, present.map(catalog).transpose()?.unwrap_or_default())
            }
            ReportTopic::ToHub { agent, leaf: topics::COUNTERS } => {
                let counters = present.map(|payload| parse(payload, MAX_BOX_REPORT)).transpose()?;
                Self::Counters(agent, counters.unwrap_or_default())
            }
            ReportTopic::ToHub { agent, leaf: topics::ANSWER } => Self::Answer(agent, parse(payload, MAX_BOX_REPORT)?),
            ReportTopic::Sign { id, leaf: "availability" } => Self::SignAvailability(id, availability(payload)?),
            ReportTopic::Sign { id, leaf: "state" } => {
                Self::SignState(id, present.map(|payload| sign_state(payload, now)).transpose()?)
            }
            ReportTopic::Sign { id, leaf: "ack" } => Self::Ack(ack(&id, payload)?),
            ReportTopic::Sign { id, leaf: "event" } => Self::Event(id, parse(payload, MAX_SIGN_REPORT)?),
            _ => return Ok(None),
        }))
    }
}

fn availability(payload: &[u8]) -> Result<Option<bool>, String> {
    match payload {
        b"online" => Ok(Some(true)),
        b"offline" => Ok(Some(false)),
        b"" => Ok(None),
        _ => Err("it is neither `online` nor `offline`".to_owned()),
    }
}

/// Reads a JSON object of at most `limit` bytes, every part of which any JSON parser would accept.
pub fn parse<'a, T: Deserialize<'a>>(payload: &'a [u8], limit: usize) -> Result<T, String> {
    if payload.len() > limit {
        return Err(format!("it has {} bytes, and the limit is {limit}", payload.len()));
    }
    if !payload.trim_ascii_start().starts_with(b"{") {
        return Err("it is not a JSON object".to_owned());
    }
    let checked = WellFormed { depth: 0 }.deserialize(&mut serde_json::Deserializer::from_slice(payload));
    checked.and_then(|()| serde_json::from_slice(payload)).map_err(|error| format!("{:.200}", error.to_string()))
}

fn raw(payload: &[u8]) -> Result<Box<RawValue>, String> {
    serde_json::from_slice(payload).map_err(|error| error.to_string())
}

pub fn shortened(cause: &str) -> Arc<str> {
    cause[..cause.floor_char_boundary(MAX_CAUSE)].into()
}

fn check(holds: bool, limit: &str) -> Result<(), String> {
    if holds { Ok(()) } else { Err(format!("it is beyond the limit on {limit}")) }
}

pub fn agent_state(payload: &[u8]) -> Result<AgentState, String> {
    let mut fields: AgentFields = parse(payload, MAX_BOX_REPORT)?;
    let on_lines: usize = fields.lines.iter().map(|line| line.signs.len().max(1)).sum();
    check(fields.signs.as_ref().map_or(0, Vec::len).max(on_lines) <= MAX_SIGNS_PER_BOX, "signs")?;
    let labels = fields.lines.iter().flat_map(|line| [line.port.as_str(), &line.protocol]);
    check(
        labels.chain(fields.version.as_deref()).all(|label| label.len() <= MAX_LABEL),
        "a port's or a name's length",
    )?;
    let lines = Arc::get_mut(&mut fields.lines).into_iter().flatten().map(|line| &mut line.error);
    let errors =
        [&mut fields.inventory_error, &mut fields.store_error, &mut fields.name_error, &mut fields.subscription_error];
    for error in lines.chain(errors) {
        *error = error.as_deref().map(shortened);
    }
    Ok(AgentState { json: raw(payload)?.into(), fields })
}

pub fn catalog(payload: &[u8]) -> Result<Catalog, String> {
    let catalog: Catalog = parse(payload, MAX_BOX_REPORT)?;
    check(catalog.signs.len() <= MAX_SIGNS_PER_BOX, "signs")?;
    for facts in catalog.signs.values() {
        check(facts.groups.as_ref().map_or(0, Vec::len) <= MAX_GROUPS_PER_SIGN, "a sign's groups")?;
        let mut labels = [&facts.protocol, &facts.port].into_iter().chain(&facts.model);
        check(labels.all(|label| label.len() <= MAX_LABEL), "a port's or a name's length")?;
    }
    Ok(catalog)
}

pub fn sign_state(payload: &[u8], received_at: DateTime<Utc>) -> Result<SignState, String> {
    let mut state = SignState { fields: parse(payload, MAX_SIGN_REPORT)?, json: raw(payload)?, received_at };
    check(state.fields.protocol.len() <= MAX_LABEL, "a protocol's length")?;
    state.fields.last_error = state.fields.last_error.as_deref().map(shortened);
    Ok(state)
}

fn ack(sign: &Name, payload: &[u8]) -> Result<ReportedAck, String> {
    let fields: AckFields = parse(payload, MAX_SIGN_REPORT)?;
    // Access rules confine a box to its own topics, so the topic is believed and the payload is not.
    if fields.sign != *sign {
        return Err("its `sign` is not the sign of its topic".to_owned());
    }
    Ok(ReportedAck { json: raw(payload)?, fields })
}

/// Visits every value without keeping any. Skipping a field would not notice a lone surrogate, a number beyond
/// any range or endless nesting, which would then break the programs that read the hub's answers.
#[derive(Clone, Copy)]
struct WellFormed {
    depth: usize,
}

impl<'de> DeserializeSeed<'de> for WellFormed {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        if self.depth > MAX_DEPTH {
            return Err(Error::custom(format!("it nests deeper than {MAX_DEPTH} levels")));
        }
        deserializer.deserialize_any(Self { depth: self.depth + 1 })
    }
}

macro_rules! accept {
    ($($method:ident($($type:ty)?)),*) => {$(
        fn $method<E: Error>(self $(, _: $type)?) -> Result<(), E> {
            Ok(())
        }
    )*};
}

impl<'de> Visitor<'de> for WellFormed {
    type Value = ();

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("any JSON")
    }

    accept!(visit_unit(), visit_bool(bool), visit_i64(i64), visit_u64(u64), visit_f64(f64), visit_str(&str));

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        while items.next_element_seed(self)?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<(), A::Error> {
        while members.next_entry_seed(self, self)?.is_some() {}
        Ok(())
    }
}
