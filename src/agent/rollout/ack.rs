//! The answer to a document, on `agents/NAME/ack`.

use serde::Serialize;

use crate::agent::Agent;
use crate::content::{Name, RequestId};
use crate::input::{Invalid, Node, Reason};
use crate::time::stamp;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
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

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum TrialStage {
    /// A second ack follows when the trial ends.
    Running,
    Passed,
    Failed,
}

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum FleetReason {
    TrialFailed,
    #[serde(untagged)]
    Invalid(Reason),
}

#[derive(Debug, Serialize)]
pub struct FleetAck {
    id: RequestId,
    pub agent: Name,
    kind: &'static str,
    status: FleetStatus,
    #[serde(skip_serializing_if = "Option::is_none")]
    trial: Option<TrialStage>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) reason: Option<FleetReason>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) error: Option<String>,
    /// The hash of the inventory now in force.
    inventory_hash: String,
    /// The caller clears this if the store then fails to commit the change.
    pub persisted: bool,
    at: String,
}

impl FleetAck {
    pub(super) fn new(agent: &Agent, id: RequestId, status: FleetStatus) -> Self {
        Self {
            id,
            agent: agent.name.clone(),
            kind: "fleet",
            status,
            trial: None,
            reason: None,
            error: None,
            inventory_hash: agent.fleet().hash.clone(),
            persisted: status != FleetStatus::Rejected,
            at: stamp(chrono::Utc::now()),
        }
    }

    pub(super) fn at_stage(self, stage: TrialStage) -> Self {
        Self { trial: Some(stage), ..self }
    }

    pub(super) fn rejection(agent: &Agent, id: RequestId, error: &Invalid) -> Self {
        let reason = Some(FleetReason::Invalid(error.reason));
        Self { reason, error: Some(error.with_line()), ..Self::new(agent, id, FleetStatus::Rejected) }
    }
}

/// Reads the `id` apart from the rest, so that a document that is not valid still has it in its ack.
/// JSON keeps its spelling, and YAML gives a string.
pub(super) fn payload_id(payload: &[u8]) -> RequestId {
    let from_yaml = || {
        let line = payload.split(|byte| *byte == b'\n').find(|line| line.starts_with(b"id:") && line.len() < 1024)?;
        serde_json::value::to_raw_value(Node::from_yaml(line).ok()?.get("id")?.text()?).ok()
    };
    crate::content::request_id(payload).or_else(from_yaml)
}
