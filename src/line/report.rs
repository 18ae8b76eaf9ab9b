//! What a line tells the world. These types are the payloads of the outgoing topics.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Playing, ReplyTo, RequestKind};
use crate::content::{Name, Priority, RequestId};
use crate::input::Reason;
use crate::schedule::Source;

#[derive(Debug)]
pub enum Output {
    /// Bytes for the wire. Call `Line::handle_written` once the port has taken them.
    Write {
        sign: Option<Name>,
        bytes: Vec<u8>,
    },
    /// Drop the connection and open it again.
    Reconnect,
    /// A sign's record, or the line's own. None deletes it.
    Save {
        sign: Option<Name>,
        key: String,
        value: Option<Arc<str>>,
    },
    /// Deletes a record, but on disk only after the reports that come with it have been passed on.
    DeleteAfterReports {
        sign: Name,
        key: String,
    },
    /// Call `Line::handle_stored` with this number once the saves up to the next `conclude` are on disk.
    Barrier(u64),
    /// What a sign is playing has changed.
    Playing(Playing),
    Report(Report),
}

#[derive(Clone, Debug)]
pub enum Report {
    Ack(Box<Ack>),
    Event(Event),
    State(Name, Arc<State>),
    Availability(Name, bool),
}

/// The one answer to a request, from one sign.
#[derive(Clone, Debug, Serialize, JsonSchema)]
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
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<AckReason>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// What the sign answered, a character a byte.
    pub reply: Option<String>,
    pub attempts: u32,
    pub elapsed_ms: u64,
    pub warnings: Vec<String>,
    /// What the request changed is on disk.
    pub persisted: bool,
    pub at: String,
    #[serde(skip)]
    pub reply_to: ReplyTo,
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
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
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

#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct State {
    pub agent: Name,
    pub protocol: Arc<str>,
    /// Whether it can answer at all. If not, `online` means only that its line is open.
    pub replies: bool,
    /// What was last delivered. Null until something has been.
    pub showing: Option<Showing>,
    /// The messages and alerts that requests have left with it.
    pub messages: Vec<StoredMessage>,
    /// In percent, the level that was last delivered. Only a sign with `brightness` has it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub brightness: Option<u8>,
    pub last_reply_at: Option<String>,
    pub clock_synced_at: Option<String>,
    /// Writes so far to memory that wears.
    pub memory_writes: u64,
    /// What is left of `max_writes_per_day`, as of this state. Null where it is unlimited.
    pub writes_available: Option<u32>,
    pub last_error: Option<String>,
    /// What is wrong with the sign now. It is left out while nothing is.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub problem: Option<Problem>,
    /// The first 255 characters of the message named `default`, showing or not. It is left out if there is none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub default_text: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Problem {
    pub cause: String,
    /// When this run of the agent found the sign not working. The cause may have changed since.
    pub since: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Showing {
    pub name: Name,
    /// Every message on display, where the sign goes through several by itself.
    pub names: Vec<Name>,
    pub text: String,
    pub source: Source,
    pub delivery: Delivery,
    pub since: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct StoredMessage {
    pub name: Name,
    pub source: Source,
    pub priority: Priority,
    pub group: Option<Name>,
    /// The user who sent it through a console. Null if it was published directly.
    pub author: Option<Name>,
    pub due: bool,
    /// The condition that keeps it from being due.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hidden_by: Option<String>,
    pub expires_at: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
pub struct Event {
    #[serde(flatten)]
    pub what: EventKind,
    pub sign: Name,
    pub at: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
#[serde(tag = "event_type", rename_all = "snake_case")]
pub enum EventKind {
    /// A message, or a new version of it, has first reached the sign.
    Shown {
        name: Name,
        source: Source,
        text: String,
        delivery: Delivery,
    },
    Expired {
        name: Name,
        source: Source,
    },
    Key {
        key: char,
    },
    DeviceError {
        error: String,
    },
}
