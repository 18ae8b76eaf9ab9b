//! One request that the hub has sent, and what has become of it on each sign.

use std::collections::BTreeMap;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::content::Name;
use crate::contract::{Delivery, RequestKind, RequestTopic, Status, Target};

/// Groups sort first, so that all the groups with a message of one name can be found together.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Addressee {
    Group(Name),
    Sign(Name),
}

/// A campaign is the latest request under one key. Sending again edits it, and an empty payload withdraws it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct CampaignKey {
    pub kind: RequestKind,
    /// Of the message or the alert. Commands all have the name `command`.
    pub name: Name,
    pub addressee: Addressee,
}

impl CampaignKey {
    pub fn group(&self) -> Option<&Name> {
        match &self.addressee {
            Addressee::Group(name) => Some(name),
            Addressee::Sign(_) => None,
        }
    }

    /// Below the base topic.
    pub fn topic(&self) -> String {
        let target = match &self.addressee {
            Addressee::Group(name) => Target::Group(name.to_string()),
            Addressee::Sign(id) => Target::Sign(id.to_string()),
        };
        let name = Some(&*self.name).filter(|_| self.kind != RequestKind::Command);
        RequestTopic { target, kind: self.kind, name }.to_string()
    }
}

/// This is stored as JSON, so later versions must go on reading it.
#[derive(Clone, Serialize, Deserialize)]
pub struct RequestRecord {
    /// It grows from one request to the next, and is in the `id` that the acks echo.
    pub serial: i64,
    pub key: CampaignKey,
    pub author: Option<Name>,
    pub at: DateTime<Utc>,
    /// A JSON object with the hub's `id` in it, or nothing for a removal.
    pub payload: Arc<str>,
}

impl RequestRecord {
    pub fn is_removal(&self) -> bool {
        self.payload.is_empty()
    }

    /// Whether this request, once a sign has taken it, undoes an earlier one for a message of the same name.
    pub fn undoes(&self, earlier: &CampaignKey) -> bool {
        !self.is_removal() || self.key.group().is_none() || self.key.group() == earlier.group()
    }

    /// An alert or a command that comes late could do harm. A message, or any removal, cannot.
    pub fn may_be_sent_again(&self) -> bool {
        self.key.kind == RequestKind::Message || self.is_removal()
    }
}

/// A sign, and the box that it is on.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Recipient {
    pub sign: Name,
    pub agent: Name,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    /// The sign's box has rejected it, or has never answered.
    Failed,
    /// The sign's box has not answered yet.
    Waiting,
    /// The box has it, and the sign is offline.
    Deferred,
    /// The box has it, and it has not been on display yet.
    Accepted,
    Sent,
    Confirmed,
    /// It is no longer on the sign: it has been replaced or removed, or has expired.
    Ended,
}

impl Outcome {
    /// `showing` is the evidence for the message, if the sign is showing it.
    pub fn of_ack(status: Status, showing: Option<Delivery>) -> Self {
        match status {
            Status::Confirmed => Self::Confirmed,
            Status::Sent => Self::Sent,
            Status::Unchanged => showing.map_or(Self::Accepted, Self::from),
            Status::Accepted => Self::Accepted,
            Status::Waiting => Self::Waiting,
            Status::Deferred => Self::Deferred,
            Status::Removed | Status::Superseded | Status::Expired => Self::Ended,
            Status::Failed | Status::Rejected => Self::Failed,
        }
    }

    /// The box has the request, or is still to get it.
    pub fn is_live(self) -> bool {
        !matches!(self, Self::Failed | Self::Ended)
    }
}

impl From<Delivery> for Outcome {
    fn from(delivery: Delivery) -> Self {
        match delivery {
            Delivery::Confirmed => Self::Confirmed,
            Delivery::Sent => Self::Sent,
        }
    }
}

/// This is stored as JSON too.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    pub outcome: Outcome,
    pub cause: Option<Arc<str>>,
    /// While it is waiting, when it was last sent. Otherwise, when the outcome became known.
    pub at: DateTime<Utc>,
}

pub struct SentRequest {
    pub record: RequestRecord,
    pub progress: BTreeMap<Recipient, Progress>,
}

impl SentRequest {
    /// The signs that have not answered.
    pub fn waiting(&self) -> impl Iterator<Item = &Recipient> {
        self.progress
            .iter()
            .filter(|(_, progress)| progress.outcome == Outcome::Waiting)
            .map(|(recipient, _)| recipient)
    }

    pub fn is_live_on(&self, recipient: &Recipient) -> bool {
        self.progress.get(recipient).is_some_and(|progress| progress.outcome.is_live())
    }

    /// Some sign has still to answer it, or keeps it. No sign keeps a command.
    pub fn is_pending_or_kept(&self) -> bool {
        let is_command = self.record.key.kind == RequestKind::Command;
        let mut outcomes = self.progress.values().map(|progress| progress.outcome);
        outcomes.any(|outcome| outcome == Outcome::Waiting || (outcome.is_live() && !is_command))
    }
}
