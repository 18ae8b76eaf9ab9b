//! The payloads below `to_hub` and `from_hub`.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::hub_id::Revision;
use super::stamp::Stamp;
use super::topic::RequestKind;
use crate::content::Name;

/// `to_hub/signs`, retained.
#[derive(Default, Serialize, Deserialize)]
pub struct Catalog {
    pub signs: BTreeMap<Name, SignFacts>,
}

/// What the inventory says of a sign. A box that has not opted in to the hub tells only part of it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct SignFacts {
    pub protocol: String,
    pub port: String,
    pub address: Option<u32>,
    /// Without `all`. None if they are not known.
    pub groups: Option<Vec<Name>>,
    pub replies: Option<bool>,
    pub max_writes_per_day: Option<u32>,
    /// Signs with the same model draw a message alike, so one preview serves them all.
    pub model: Option<String>,
    /// Its protocol is a profile, so its picture is only a drawing of the text.
    pub picture_from_text: bool,
    pub timezone: Option<String>,
}

/// `to_hub/counters`, retained. They count from the agent's start.
#[derive(Default, Serialize, Deserialize)]
pub struct BoxCounters {
    pub outbox_dropped: u64,
    pub signs: BTreeMap<Name, Traffic>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Traffic {
    pub sent_bytes: u64,
    pub received_bytes: u64,
}

/// `from_hub/question`.
#[derive(Serialize, Deserialize)]
pub struct Question {
    pub id: u64,
    #[serde(flatten)]
    pub about: Subject,
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "about", rename_all = "snake_case")]
pub enum Subject {
    /// For each sign, the version of the picture that the hub has, or an empty string.
    Pictures {
        signs: BTreeMap<Name, String>,
    },
    Png {
        sign: Name,
    },
    Activity {
        sign: Name,
    },
    Schedule {
        sign: Name,
    },
    Preview {
        sign: Name,
        kind: RequestKind,
        name: Option<String>,
        payload: String,
    },
}

/// `to_hub/answer`. It has either an `answer` or an `error`.
#[derive(Serialize, Deserialize)]
pub struct Answer {
    pub id: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub answer: Option<Box<RawValue>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

/// `from_hub/request`: a group's request, for only some of the group's signs.
#[derive(Serialize, Deserialize)]
pub struct GroupRequest {
    pub group: Name,
    pub signs: Vec<Name>,
    pub kind: RequestKind,
    pub name: String,
    pub payload: String,
}

/// `from_hub/corrections`: the difference between what some signs of a box report and what they should hold.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Corrections {
    /// They are carried out in this order.
    pub changes: Vec<Change>,
    /// Signs to write again, since the box has forgotten what it once put on them.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub rewrite: Vec<Name>,
    /// Signs whose state is to be published again, since the hub may have missed it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub report: Vec<Name>,
}

/// A request that a sign carries out only if it still has what the hub believes.
#[derive(Clone, Serialize, Deserialize)]
pub struct Change {
    pub signs: Vec<Name>,
    pub kind: RequestKind,
    pub name: Name,
    pub group: Option<Name>,
    /// The revision under this name in the signs' states, if they have one.
    pub held: Option<Revision>,
    /// If it is empty, the signs drop the revision `held`, and forget it.
    pub payload: Arc<str>,
    /// How much of its lifetime has passed.
    #[serde(default)]
    pub age_ms: u64,
}

/// `from_hub/plays_stored`: the hub has this revision of a record of totals on disk, or a later one.
#[derive(Serialize, Deserialize)]
pub struct StoredNotice {
    pub id: Name,
    pub revision: u32,
    /// A random name that the hub's store is given when it is created, repaired or restored.
    pub store: Name,
    /// Until when the store has all of the box's plays, or the start of 1970. A hub of an earlier release does not say.
    #[serde(default)]
    pub complete_until: Option<Stamp>,
}

/// `to_hub/plays_complete`: these stores have confirmed every record of the box up to `until`.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct PlaysComplete {
    pub until: Stamp,
    /// Each with the `complete_until` that it had then. A store that has another has been put back to an earlier state.
    pub stores: BTreeMap<Name, Stamp>,
}
