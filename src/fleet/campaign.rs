//! What should be: one campaign, and how far each of its signs has come with it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::payload::summary;
use super::scenes::SceneRun;
use super::summary::{Recipient, SignSummary};
use crate::content::Name;
use crate::contract::{Ack, Delivery, RequestKind, RequestTopic, Revision, Target};
use crate::input::Invalid;

/// Groups sort first, so that all the campaigns of one name can be found from the first group on.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Addressee {
    Group(Name),
    Sign(Name),
}

/// There is one campaign under each key. Sending again edits it, and an empty payload withdraws it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct CampaignKey {
    pub kind: RequestKind,
    /// Of the message or the alert. Commands all have the name `command`.
    pub name: Name,
    pub addressee: Addressee,
}

/// This is stored as JSON, so later versions must go on reading it.
#[derive(Clone, Serialize, Deserialize)]
pub struct CampaignRecord {
    pub revision: Revision,
    /// The revision that began the campaign. Whatever the key had before that was withdrawn.
    pub first_revision: Revision,
    pub key: CampaignKey,
    pub author: Option<Name>,
    /// Its author is an editor, so it must not replace another author's message on a sign that joins it.
    pub is_by_editor: bool,
    /// When the hub took this revision.
    pub at: DateTime<Utc>,
    /// A JSON object with the hub's `id` in it. It is empty once the campaign has been withdrawn.
    pub payload: Arc<str>,
    /// From then on no sign is given it. A sign that has it ends it by itself.
    pub ends_at: Option<DateTime<Utc>>,
    pub audience: Audience,
    /// It may have been edited or withdrawn since the backup that it is from was taken.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_from_backup: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scene: Option<Arc<SceneRun>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Audience {
    /// Whichever signs have the id, or are in the group, at any time.
    Current,
    /// The signs that it was sent to, and any other that turns out to have it.
    Fixed,
}

/// The gravest comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    /// The sign has rejected it, or its box is online and has not taken it.
    Failed,
    /// The sign's box does not have it yet.
    Waiting,
    /// The box has it, and cannot get it onto the sign.
    Deferred,
    /// The box has it, and it has not been on display yet.
    Accepted,
    Sent,
    Confirmed,
    /// It is no longer on the sign, and is not put back.
    Ended,
}

/// One sign of a campaign. This is stored as JSON too.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Row {
    pub outcome: Outcome,
    pub cause: Option<Arc<str>>,
    /// When the outcome became known.
    pub at: DateTime<Utc>,
    /// The start of the older text that the sign has under the campaign's name, if it has one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub older_text: Option<Arc<str>>,
    /// Its campaign is from a backup, and the sign has not been seen to hold it since. It is not sent to the sign.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_in_doubt: bool,
    /// The hub has kept the campaign from the sign. The row has ended, so that nothing is sent, and is listed as failed.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_refused: bool,
    /// When the request was last published for this sign, if its box has been online ever since.
    #[serde(skip)]
    pub sent_at: Option<Instant>,
}

pub struct Campaign {
    pub record: CampaignRecord,
    pub rows: BTreeMap<Recipient, Row>,
}

impl Addressee {
    /// Who a request was for that came to a sign by this group, or by none.
    pub fn of(sign: &Name, group: Option<&Name>) -> Self {
        group.map_or_else(|| Self::Sign(sign.clone()), |group| Self::Group(group.clone()))
    }

    /// Every one that stands for this sign.
    pub fn all_of(sign: &SignSummary) -> impl Iterator<Item = Self> {
        let groups = sign.groups().iter().cloned().chain([Name::known("all")]);
        groups.map(Self::Group).chain([Self::Sign(sign.id.clone())])
    }
}

impl CampaignKey {
    pub fn of_topic(topic: &RequestTopic) -> Result<Self, Invalid> {
        let name = topic.name.unwrap_or(topic.kind.default_name()).parse()?;
        let addressee = match &topic.target {
            Target::Sign(id) => Addressee::Sign(id.parse()?),
            Target::Group(group) => Addressee::Group(group.parse()?),
        };
        Ok(Self { kind: topic.kind, name, addressee })
    }

    /// The key of the request that an ack answers.
    pub fn of_ack(ack: &Ack) -> Option<Self> {
        let name = if ack.kind == RequestKind::Command { ack.kind.default_name() } else { ack.name.as_ref()? };
        Some(Self { kind: ack.kind, name: name.parse().ok()?, addressee: Addressee::of(&ack.sign, ack.group.as_ref()) })
    }

    pub fn group(&self) -> Option<&Name> {
        match &self.addressee {
            Addressee::Group(name) => Some(name),
            Addressee::Sign(_) => None,
        }
    }

    pub fn topic(&self) -> RequestTopic<'_> {
        let target = match &self.addressee {
            Addressee::Group(name) => Target::Group(name.to_string()),
            Addressee::Sign(id) => Target::Sign(id.to_string()),
        };
        RequestTopic { target, kind: self.kind, name: Some(&*self.name).filter(|_| self.kind != RequestKind::Command) }
    }

    /// Whether a request under this key takes the place of a message that came by `group`. An empty payload for a
    /// group removes only what that group put there.
    pub fn displaces(&self, is_removal: bool, group: Option<&Name>) -> bool {
        !is_removal || self.group().is_none() || self.group() == group
    }
}

impl CampaignRecord {
    pub fn is_withdrawn(&self) -> bool {
        self.payload.is_empty()
    }

    pub fn is_command(&self) -> bool {
        self.key.kind == RequestKind::Command
    }

    pub fn is_over(&self, now: DateTime<Utc>) -> bool {
        self.ends_at.is_some_and(|end| end <= now)
    }

    /// Whether it follows a group that the sign is known not to be in.
    pub fn excludes(&self, sign: &SignSummary) -> bool {
        self.audience == Audience::Current && self.key.group().is_some_and(|group| sign.is_outside(group))
    }
}

impl Campaign {
    /// Whether it is from a backup, and might not stand any more. It does once all its signs have been seen to hold it.
    pub fn is_in_doubt(&self) -> bool {
        self.record.is_from_backup && (self.rows.is_empty() || self.rows.values().any(|row| row.is_in_doubt))
    }

    /// For each of its signs that has a text under its name, that text, as far as the hub knows.
    pub fn texts_held(&self) -> BTreeMap<&Recipient, Arc<str>> {
        let own = summary(&self.record.payload);
        let text = |row: &Row| if row.outcome.is_held() { own.clone() } else { row.older_text.clone() };
        self.rows.iter().filter_map(|(recipient, row)| Some((recipient, text(row)?))).collect()
    }
}

impl Outcome {
    /// The sign's box has the message.
    pub fn is_held(self) -> bool {
        matches!(self, Self::Deferred | Self::Accepted | Self::Sent | Self::Confirmed)
    }

    pub fn has_been_on_display(self) -> bool {
        matches!(self, Self::Sent | Self::Confirmed)
    }

    /// The box has the message, or is still to get it.
    pub fn is_live(self) -> bool {
        self.is_held() || self == Self::Waiting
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

impl Row {
    pub fn waiting(at: DateTime<Utc>) -> Self {
        Self {
            outcome: Outcome::Waiting,
            cause: None,
            at,
            older_text: None,
            is_in_doubt: false,
            is_refused: false,
            sent_at: None,
        }
    }

    pub(super) fn refused(cause: String, at: DateTime<Utc>) -> Self {
        Self { outcome: Outcome::Ended, cause: Some(cause.into()), is_refused: true, ..Self::waiting(at) }
    }
}

/// Why a row has failed, with the older text that its sign has instead, if it has one.
pub fn cause_with_older_text(cause: &str, older_text: Option<&str>) -> String {
    older_text.map_or_else(|| cause.to_owned(), |text| format!("{cause}; it still holds \"{text}\""))
}
