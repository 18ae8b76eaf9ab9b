//! `agents/NAME/ack`: the answer to an inventory.

use serde::{Deserialize, Serialize};

use super::stamp::Stamp;
use crate::content::{Name, RequestId};
use crate::input::Reason;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename = "fleet")]
pub struct FleetAck {
    pub id: RequestId,
    pub agent: Name,
    pub status: FleetStatus,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trial: Option<TrialStage>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<FleetReason>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// The hash of the inventory now in force.
    #[serde(default)]
    pub inventory_hash: String,
    #[serde(default)]
    pub persisted: bool,
    #[serde(default)]
    pub at: Stamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FleetStatus {
    Accepted,
    /// An empty payload has put the local file in force.
    Removed,
    Rejected,
    RolledBack,
    /// Another document came during its trial.
    Superseded,
    Undone,
    /// The inventory to undo was not in force.
    Unchanged,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TrialStage {
    /// A second ack follows when the trial ends.
    Running,
    Passed,
    Failed,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FleetReason {
    TrialFailed,
    #[serde(untagged)]
    Invalid(Reason),
}

impl FleetAck {
    pub fn at_stage(self, stage: TrialStage) -> Self {
        Self { trial: Some(stage), ..self }
    }
}
