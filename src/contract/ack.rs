//! `signs/ID/ack`.

use bytes::Bytes;
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize};

use super::stamp::Stamp;
use super::topic::RequestKind;
use crate::content::{Name, RequestId};
use crate::input::Reason;

/// The one answer to a request, from one sign.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Ack {
    /// The request's own, or null.
    #[schemars(with = "Option<serde_json::Value>")]
    pub id: RequestId,
    pub sign: Name,
    pub agent: Name,
    pub kind: RequestKind,
    /// Of the message, alert or command.
    pub name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<Name>,
    pub status: Status,
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "known_reason")]
    pub reason: Option<AckReason>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// What the sign answered, a character a byte.
    pub reply: Option<String>,
    #[serde(default)]
    pub attempts: u32,
    #[serde(default)]
    pub elapsed_ms: u64,
    #[serde(default)]
    pub warnings: Vec<String>,
    /// What the request changed is on disk.
    #[serde(default)]
    pub persisted: bool,
    #[serde(default)]
    pub at: Stamp,
    #[serde(skip)]
    pub reply_to: ReplyTo,
}

/// A later release may have more reasons, and its acks still count.
fn known_reason<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<AckReason>, D::Error> {
    let word = Option::<String>::deserialize(deserializer)?;
    Ok(word.and_then(|word| serde_json::from_value(word.into()).ok()))
}

/// Where an ack goes besides the sign's own topic.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum ReplyTo {
    #[default]
    Nobody,
    Topic {
        topic: String,
        correlation: Option<Bytes>,
    },
    /// Someone in this process, waiting under this number.
    Caller(u64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Confirmed,
    Sent,
    Unchanged,
    Accepted,
    Deferred,
    Removed,
    Superseded,
    Expired,
    Failed,
    Rejected,
    // No box says this. The hub's HTTP answer has it for a sign whose box is offline.
    #[serde(skip_deserializing)]
    #[schemars(skip)]
    Waiting,
}

impl Ack {
    /// An empty payload has no `id`. It is rejected only where it would dismiss an inventory's alert whose condition holds.
    pub fn answers_an_empty_payload(&self) -> bool {
        let is_refused_dismissal =
            self.kind == RequestKind::Alert && self.reason == Some(AckReason::Invalid(Reason::NotAllowed));
        self.id.is_none() && (self.status == Status::Removed || is_refused_dismissal)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum AckReason {
    NotDue,
    Outranked,
    Blanked,
    WaitingTurn,
    WearLimit,
    NoReply,
    Refused,
    LineDown,
    SignOffline,
    AgentRestarted,
    TakenOver,
    HardwareFault,
    // This goes with the status `waiting`.
    #[schemars(skip)]
    BoxOffline,
    #[serde(untagged)]
    Invalid(Reason),
}

/// The evidence that something reached a sign.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Delivery {
    Confirmed,
    #[default]
    Sent,
}

impl Status {
    /// Every one that a box gives.
    pub const OF_BOXES: [Self; 10] = [
        Self::Confirmed,
        Self::Sent,
        Self::Unchanged,
        Self::Accepted,
        Self::Deferred,
        Self::Removed,
        Self::Superseded,
        Self::Expired,
        Self::Failed,
        Self::Rejected,
    ];

    pub fn label(self) -> &'static str {
        match self {
            Self::Confirmed => "confirmed",
            Self::Sent => "sent",
            Self::Unchanged => "unchanged",
            Self::Accepted => "accepted",
            Self::Deferred => "deferred",
            Self::Removed => "removed",
            Self::Superseded => "superseded",
            Self::Expired => "expired",
            Self::Failed => "failed",
            Self::Rejected => "rejected",
            Self::Waiting => "waiting",
        }
    }
}

impl Delivery {
    pub fn label(self) -> &'static str {
        match self {
            Self::Confirmed => "confirmed",
            Self::Sent => "sent",
        }
    }
}

impl From<Delivery> for Status {
    fn from(delivery: Delivery) -> Self {
        match delivery {
            Delivery::Confirmed => Self::Confirmed,
            Delivery::Sent => Self::Sent,
        }
    }
}
