//! Reads what boxes publish. A box may be broken or hostile, so each payload is bounded and checked here, and one
//! that fails is dropped whole. Members that this release does not know are allowed, and passed on to the page.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize, Serializer};
use serde_json::Value;
use serde_json::value::RawValue;

use super::ack::Ack;
use super::agent_state::AgentState;
use super::event::EventKind;
use super::hub_link::{Answer, BoxCounters, Catalog};
use super::shorten::cut_texts;
use super::sign_state::State;
use super::topic::{AgentLeaf, SignLeaf, ToHub, Topic, availability};
use super::well_formed;
use crate::content::Name;
use crate::json;

/// The limits in bytes: of a sign's state as it is kept, of what a valid one can have besides in its three long members,
/// and of any other report.
const MAX_STATE: usize = 64 * 1024;
const MAX_LONG_MEMBERS: usize = 192 * 1024;
const MAX_BOX_REPORT: usize = 8 * 1024 * 1024;
/// The most that a state can have as it comes, which is the largest packet that a client takes.
const MAX_STATE_UNCUT: usize = 16 * 1024 * 1024;
/// The members of a state that grow with what users send, and how much of each of their texts is kept if it is too large.
const LONG_MEMBERS: [(&str, usize); 3] = [("showing", 4096), ("messages", 256), ("revisions", 256)];
pub const MAX_SIGNS_PER_BOX: usize = 50_000;
const MAX_GROUPS_PER_SIGN: usize = 256;
/// For a protocol, a port, a model or a version.
const MAX_LABEL: usize = 512;
/// Longer errors are cut, since the first screen shows many at once.
const MAX_CAUSE: usize = 1000;

/// A report, and the JSON that it came as, which is also how it is written again.
pub struct Received<T> {
    pub json: Box<RawValue>,
    pub fields: T,
}

impl<T> Serialize for Received<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.json.serialize(serializer)
    }
}

/// Where one is optional, None means that its retained topic has been cleared.
pub enum BoxReport {
    AgentAvailability(Name, Option<bool>),
    AgentState(Name, Option<Arc<Received<AgentState>>>),
    Catalog(Name, Catalog),
    Counters(Name, BoxCounters),
    Answer(Name, Answer),
    SignAvailability(Name, Option<bool>),
    SignState(Name, Option<Box<Received<State>>>),
    Ack(Arc<Received<Ack>>),
    Event(Name, EventKind),
}

impl BoxReport {
    /// None for a topic that has no such report. The error says what is wrong with the payload.
    pub fn read(topic: &Topic, payload: &[u8]) -> Result<Option<Self>, String> {
        let (Topic::Agent(name, _) | Topic::Sign(name, _)) = topic else { return Ok(None) };
        let Ok(name) = name.parse::<Name>() else { return Ok(None) };
        let present = Some(payload).filter(|payload| !payload.is_empty());
        Ok(Some(match topic {
            Topic::Agent(_, AgentLeaf::Availability) => Self::AgentAvailability(name, read_availability(payload)?),
            Topic::Agent(_, AgentLeaf::State) => {
                Self::AgentState(name, present.map(AgentState::read).transpose()?.map(Arc::new))
            }
            Topic::Agent(_, AgentLeaf::ToHub(ToHub::Signs)) => {
                Self::Catalog(name, present.map(Catalog::read).transpose()?.unwrap_or_default())
            }
            Topic::Agent(_, AgentLeaf::ToHub(ToHub::Counters)) => {
                let counters = present.map(|payload| parse_report(payload, MAX_BOX_REPORT)).transpose()?;
                Self::Counters(name, counters.unwrap_or_default())
            }
            Topic::Agent(_, AgentLeaf::ToHub(ToHub::Answer)) => {
                Self::Answer(name, parse_report(payload, MAX_BOX_REPORT)?)
            }
            Topic::Sign(_, SignLeaf::Availability) => Self::SignAvailability(name, read_availability(payload)?),
            Topic::Sign(_, SignLeaf::State) => {
                Self::SignState(name, present.map(State::read).transpose()?.map(Box::new))
            }
            Topic::Sign(_, SignLeaf::Ack) => {
                let ack: Received<Ack> = receive(payload, MAX_BOX_REPORT)?;
                // Access rules confine a box to its own topics, so the topic is believed and the payload is not.
                if ack.fields.sign != name {
                    return Err("its `sign` is not the sign of its topic".to_owned());
                }
                Self::Ack(Arc::new(ack))
            }
            Topic::Sign(_, SignLeaf::Event) => Self::Event(name, parse_report(payload, MAX_BOX_REPORT)?),
            _ => return Ok(None),
        }))
    }
}

fn read_availability(payload: &[u8]) -> Result<Option<bool>, String> {
    match [true, false].into_iter().find(|online| availability(*online).as_bytes() == payload) {
        None if !payload.is_empty() => Err("it is neither `online` nor `offline`".to_owned()),
        online => Ok(online),
    }
}

/// Reads a JSON object of at most `limit` bytes, every part of which any JSON parser would accept.
pub fn parse_report<'a, T: Deserialize<'a>>(payload: &'a [u8], limit: usize) -> Result<T, String> {
    if payload.len() > limit {
        return Err(format!("it has {} bytes, and the limit is {limit}", payload.len()));
    }
    if !payload.trim_ascii_start().starts_with(b"{") {
        return Err("it is not a JSON object".to_owned());
    }
    let parsed = well_formed::check(payload).and_then(|()| serde_json::from_slice(payload));
    parsed.map_err(|error| format!("{:.200}", error.to_string()))
}

fn receive<T: for<'a> Deserialize<'a>>(payload: &[u8], limit: usize) -> Result<Received<T>, String> {
    let fields = parse_report(payload, limit)?;
    Ok(Received { fields, json: serde_json::from_slice(payload).map_err(|error| error.to_string())? })
}

pub fn shortened(cause: &str) -> Arc<str> {
    cause[..cause.floor_char_boundary(MAX_CAUSE)].into()
}

fn check(holds: bool, limit: &str) -> Result<(), String> {
    if holds { Ok(()) } else { Err(format!("it is beyond the limit on {limit}")) }
}

impl AgentState {
    pub fn read(payload: &[u8]) -> Result<Received<Self>, String> {
        let mut state: Received<Self> = receive(payload, MAX_BOX_REPORT)?;
        let fields = &mut state.fields;
        let on_lines: usize = fields.lines.iter().map(|line| line.signs.len().max(1)).sum();
        check(fields.sign_ids().len().max(on_lines) <= MAX_SIGNS_PER_BOX, "signs")?;
        let labels = fields.lines.iter().flat_map(|line| [line.port.as_str(), &line.protocol]);
        check(
            labels.chain(fields.version.as_deref()).all(|label| label.len() <= MAX_LABEL),
            "a port's or a name's length",
        )?;
        let lines = Arc::get_mut(&mut fields.lines).into_iter().flatten().map(|line| &mut line.error);
        let errors = [
            &mut fields.inventory_error,
            &mut fields.store_error,
            &mut fields.name_error,
            &mut fields.subscription_error,
        ];
        for error in lines.chain(errors) {
            *error = error.as_deref().map(shortened);
        }
        Ok(state)
    }
}

impl Catalog {
    pub fn read(payload: &[u8]) -> Result<Self, String> {
        let catalog: Self = parse_report(payload, MAX_BOX_REPORT)?;
        check(catalog.signs.len() <= MAX_SIGNS_PER_BOX, "signs")?;
        for facts in catalog.signs.values() {
            check(facts.groups.as_ref().map_or(0, Vec::len) <= MAX_GROUPS_PER_SIGN, "a sign's groups")?;
            let mut labels = [&facts.protocol, &facts.port].into_iter().chain(&facts.model).chain(&facts.timezone);
            check(labels.all(|label| label.len() <= MAX_LABEL), "a port's or a name's length")?;
        }
        Ok(catalog)
    }
}

/// A valid state can be large, as when each of its messages is hidden by hundreds of windows. Every message is kept.
fn cut_long_members(payload: &[u8]) -> Result<Bytes, String> {
    let mut state: BTreeMap<String, Box<RawValue>> = parse_report(payload, MAX_STATE_UNCUT)?;
    let mut other_bytes = payload.len();
    for (key, longest_text) in LONG_MEMBERS {
        let Some(member) = state.get_mut(key) else { continue };
        other_bytes -= member.get().len();
        let mut value: Value = serde_json::from_str(member.get()).map_err(|error| error.to_string())?;
        cut_texts(&mut value, longest_text);
        *member = json::raw(&value);
    }
    check(other_bytes <= MAX_STATE, "a state's size")?;
    Ok(json::bytes(&state))
}

impl State {
    pub fn read(payload: &[u8]) -> Result<Received<Self>, String> {
        let state: Received<Self> = if payload.len() <= MAX_STATE {
            receive(payload, MAX_STATE)?
        } else {
            receive(&cut_long_members(payload)?, MAX_STATE + MAX_LONG_MEMBERS)?
        };
        check(state.fields.protocol.len() <= MAX_LABEL, "a protocol's length")?;
        Ok(state)
    }
}
