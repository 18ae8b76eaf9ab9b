//! The answer to a document, on `agents/NAME/ack`.

use crate::agent::Agent;
use crate::content::RequestId;
use crate::contract::{FleetAck, FleetReason, FleetStatus};
use crate::input::{Invalid, Node};

impl Agent {
    /// The caller clears `persisted` if the store then fails to commit the change.
    pub(super) fn fleet_ack(&self, id: RequestId, status: FleetStatus) -> FleetAck {
        FleetAck {
            id,
            agent: self.name.clone(),
            status,
            trial: None,
            reason: None,
            error: None,
            inventory_hash: self.fleet().hash.clone(),
            persisted: status != FleetStatus::Rejected,
            at: chrono::Utc::now().into(),
        }
    }

    pub(super) fn fleet_rejection(&self, id: RequestId, error: &Invalid) -> FleetAck {
        let reason = Some(FleetReason::Invalid(error.reason));
        FleetAck { reason, error: Some(error.with_line()), ..self.fleet_ack(id, FleetStatus::Rejected) }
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
