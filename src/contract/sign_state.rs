//! `signs/ID/state`.

use std::collections::BTreeMap;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::ack::Delivery;
use super::holding::Holding;
use super::source::Source;
use super::stamp::Stamp;
use super::terms::SceneLabel;
use super::topic::RequestKind;
use crate::content::{Name, Priority};
use crate::protocol::{Hardware, HardwareFault};

/// The most `data_problems` that a state lists.
pub const MOST_DATA_PROBLEMS: usize = 16;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct State {
    pub agent: Name,
    #[serde(default)]
    pub protocol: Arc<str>,
    /// Whether it can answer at all. If not, `online` means only that its line is open.
    #[serde(default)]
    pub replies: bool,
    /// What was last delivered, or what a sign that can be read back has reported in its place. Null until either is known.
    pub showing: Option<Showing>,
    /// The messages and alerts that requests have left with it, and the inventory's alerts that are raised.
    #[serde(default)]
    pub messages: Box<[StoredMessage]>,
    /// The priority of the playlist entries that are in rotation. It is left out if that is 0, or if none is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub playlist_priority: Option<Priority>,
    /// The hub's requests that it has, or has had.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub revisions: Option<Box<[Holding]>>,
    /// In percent, the level that was last delivered. Only a sign with `brightness` has it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub brightness: Option<u8>,
    /// What the sign last reported of itself. Only a sign that can be asked has it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hardware: Option<Box<HardwareState>>,
    pub last_reply_at: Option<Stamp>,
    pub clock_synced_at: Option<Stamp>,
    /// Writes so far to memory that wears.
    #[serde(default)]
    pub memory_writes: u64,
    /// What is left of `max_writes_per_day`, as of this state. Null where it is unlimited.
    pub writes_available: Option<u32>,
    pub last_error: Option<String>,
    /// What is wrong with the sign now. It is left out while nothing is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub problem: Option<Problem>,
    /// The variables and calendars that its content uses, and that have run out of data. It is left out if there is none.
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    pub data_problems: Box<[DataProblem]>,
    /// The first 255 characters of the message named `default`, showing or not. It is left out if there is none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub default_text: Option<String>,
    /// Long texts, and perhaps lists, have been cut to fit a limit on the size. It is left out if none has.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub truncated: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Problem {
    #[serde(default)]
    pub cause: String,
    /// It is left out unless the sign has reported the problem itself.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kind: Option<ReportedProblem>,
    /// When this run of the agent found the sign not working. The cause may have changed since.
    #[serde(default)]
    pub since: Stamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ReportedProblem {
    TakenOver,
    HardwareFault,
    /// What a reader makes of a kind from a later release.
    #[serde(other)]
    Other,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct HardwareState {
    #[serde(flatten)]
    pub reading: Hardware,
    /// When this run of the agent first saw each fault. It is left out if there is none.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(with = "BTreeMap<String, Stamp>")]
    pub since: BTreeMap<HardwareFault, Stamp>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct DataProblem {
    pub kind: DataProblemKind,
    /// The variable or the calendar.
    pub name: Name,
    #[serde(default)]
    pub cause: Arc<str>,
    #[serde(default)]
    pub since: Stamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum DataProblemKind {
    VariableStale,
    CalendarEnded,
    /// What a reader makes of a kind from a later release.
    #[serde(other)]
    Other,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Showing {
    pub name: Name,
    /// Every message on display, where the sign goes through several by itself.
    pub names: Box<[Name]>,
    pub text: String,
    pub source: Source,
    pub delivery: Delivery,
    #[serde(default)]
    pub since: Stamp,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct StoredMessage {
    pub name: Name,
    pub source: Source,
    #[serde(default)]
    pub priority: Priority,
    pub group: Option<Name>,
    /// The user who sent it through a console. Null if it was published directly.
    pub author: Option<Name>,
    #[serde(default)]
    pub due: bool,
    /// The condition that keeps it from being due.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hidden_by: Option<Box<str>>,
    /// What keeps it off the display although it is due.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub outranked_by: Option<Outranker>,
    pub expires_at: Option<Stamp>,
    /// Only an alert of the inventory has this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub raised: Option<Raised>,
    /// The hub's scene that it is part of.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scene: Option<Box<SceneLabel>>,
}

/// Why an alert of the inventory is raised.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Raised {
    /// Its condition holds, so it cannot be dismissed.
    Holds,
    /// Its condition has ended, and it stays until it is dismissed.
    Latched,
}

/// The first of the entries that are in rotation. The source is `blank` in night hours, and `manual` for an operator.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Outranker {
    pub name: Name,
    pub source: Source,
}

impl State {
    /// Its `problem`, unless that is a broken part with which the sign still shows its messages.
    pub fn obstacle(&self) -> Option<&Problem> {
        let is_dark = self.hardware.as_ref().is_some_and(|hardware| hardware.reading.is_dark());
        self.problem.as_ref().filter(|problem| problem.kind != Some(ReportedProblem::HardwareFault) || is_dark)
    }

    /// The message or alert of this name that a request has left with the sign.
    pub fn message(&self, kind: RequestKind, name: &str) -> Option<&StoredMessage> {
        let mut posted = self.messages.iter().filter(|message| message.raised.is_none());
        posted.find(|message| message.source == kind.source() && &*message.name == name)
    }
}

impl Showing {
    /// Whether this message or alert is on display.
    pub fn includes(&self, kind: RequestKind, name: &Name) -> bool {
        let is_of_kind = match kind {
            RequestKind::Alert => self.source == Source::Alert,
            // A sign that goes through messages and playlist entries by itself has the source of one of them.
            _ => self.source == Source::Message || (self.source == Source::Playlist && self.name != *name),
        };
        is_of_kind && self.names.contains(name)
    }
}
