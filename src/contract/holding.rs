//! `revisions` in a sign's state: which of the hub's requests the sign has, and what became of those that it had.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::ack::Delivery;
use super::hub_id::Revision;
use super::topic::RequestKind;
use crate::content::Name;

/// What a sign knows of one revision of a campaign. Under one name it has taken at most one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Holding {
    pub kind: RequestKind,
    pub name: Name,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<Name>,
    pub revision: Revision,
    pub status: HoldingStatus,
    /// The evidence that it has been on display since the agent started. It is left out if it has not.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delivery: Option<Delivery>,
    /// Only with the status `rejected`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rejection: Option<Box<Rejection>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum HoldingStatus {
    Held,
    /// The sign has it, and does not show it yet, since the hub may have withdrawn it meanwhile.
    Unchecked,
    /// Another publisher has sent a message of its name.
    Replaced,
    /// An empty payload has removed it.
    Removed,
    /// The command `clear` has removed it.
    Cleared,
    /// Its time or its `plays` have run out.
    Expired,
    Rejected,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Rejection {
    pub error: String,
    /// The start of the text that the sign still has under this name. Null if it has none.
    pub kept: Option<String>,
}

impl HoldingStatus {
    /// Whether the sign has the message now.
    pub fn is_kept(self) -> bool {
        matches!(self, Self::Held | Self::Unchecked)
    }
}

impl Holding {
    pub fn is_for(&self, kind: RequestKind, name: &Name) -> bool {
        self.kind == kind && self.name == *name
    }
}
