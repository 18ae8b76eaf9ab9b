//! The topics that the hub reads and writes, and the payloads of those between the hub and a box.
//! docs/hub-topics.md is the contract for them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::content::Name;
use crate::line::RequestKind;
use crate::mqtt::Subscription;
use crate::web::summary::{SignFacts, Traffic};

/// Below `agents/NAME/`. A box may write the whole of one tree and read the whole of the other, so a new leaf
/// needs no new access rule or subscription.
pub const TO_HUB: &str = "to_hub";
pub const FROM_HUB: &str = "from_hub";

/// The leaves of `to_hub`.
pub const SIGNS: &str = "signs";
pub const COUNTERS: &str = "counters";
pub const ANSWER: &str = "answer";

/// The leaves of `from_hub`.
pub const QUESTION: &str = "question";
pub const REQUEST: &str = "request";

/// The boxes come first, so that each sign finds its box known. The signs' retained topics are taken at QoS 0:
/// the broker sends them again at each connection, and would otherwise fill the hub's session with them.
pub fn subscriptions(base: &str) -> Vec<Subscription> {
    let filters = [
        ("agents/+/availability", true),
        ("agents/+/state", true),
        ("agents/+/to_hub/+", true),
        ("signs/+/ack", true),
        ("signs/+/event", false),
        ("signs/+/availability", false),
        ("signs/+/state", false),
    ];
    let subscribe = |(filter, at_least_once)| Subscription { at_least_once, ..format!("{base}/{filter}").into() };
    filters.into_iter().map(subscribe).collect()
}

/// A report's topic, taken apart.
#[derive(Debug, PartialEq)]
pub enum ReportTopic<'a> {
    Agent { name: Name, leaf: &'a str },
    ToHub { agent: Name, leaf: &'a str },
    Sign { id: Name, leaf: &'a str },
}

impl<'a> ReportTopic<'a> {
    pub fn parse(base: &str, topic: &'a str) -> Option<Self> {
        let mut levels = topic.strip_prefix(base)?.strip_prefix('/')?.splitn(4, '/');
        let (tree, name) = (levels.next()?, levels.next()?.parse().ok()?);
        match (tree, levels.next()?, levels.next()) {
            ("signs", leaf, None) => Some(Self::Sign { id: name, leaf }),
            ("agents", leaf, None) => Some(Self::Agent { name, leaf }),
            ("agents", TO_HUB, Some(leaf)) => Some(Self::ToHub { agent: name, leaf }),
            _ => None,
        }
    }
}

/// `to_hub/signs`, retained.
#[derive(Default, Serialize, Deserialize)]
pub struct Catalog {
    pub signs: BTreeMap<Name, SignFacts>,
}

/// `to_hub/counters`, retained. They count from the agent's start.
#[derive(Default, Serialize, Deserialize)]
pub struct BoxCounters {
    pub outbox_dropped: u64,
    pub signs: BTreeMap<Name, Traffic>,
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
