//! `agents/NAME/state`.

use std::collections::BTreeMap;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::sign_state::Problem;
use super::stamp::Stamp;
use crate::content::Name;

/// The agent's state is published whole at each change, so a large outage must not change it for every sign.
pub const MOST_PROBLEMS_LISTED: usize = 100;

/// What an agent says of itself. A member that is optional without being an error is missing in some earlier release.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct AgentState {
    pub agent: Option<Name>,
    pub version: Option<Arc<str>>,
    /// Random for each process.
    pub instance: String,
    pub connected_at: Stamp,
    pub started_at: Stamp,
    pub mqtt_version: String,
    pub inventory_hash: Option<String>,
    pub inventory_source: Option<InventorySource>,
    pub inventory_error: Option<Arc<str>>,
    pub store_error: Option<Arc<str>>,
    pub name_error: Option<Arc<str>>,
    pub subscription_error: Option<Arc<str>>,
    /// The signs whose own topics the broker does not let the agent use.
    pub refused_signs: Vec<String>,
    pub rollout: Option<RolloutState>,
    pub home_assistant: Option<bool>,
    pub signs: Option<Vec<Name>>,
    /// The signs in each group other than `all`.
    pub groups: Option<BTreeMap<Name, Vec<Name>>>,
    /// A sign's own state has its problem too, but another box with the same id overwrites that.
    pub sign_problems: Option<BTreeMap<Name, Problem>>,
    pub lines: Arc<[LineStatus]>,
    /// Whether the agent has opted in to the hub.
    pub hub: Option<bool>,
    /// Whether its signs' states have `revisions`.
    pub reports_revisions: bool,
    /// Long texts, and perhaps lists, have been cut to fit a limit on the size. It is left out if none has.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub truncated: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum InventorySource {
    File,
    Remote,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct LineStatus {
    pub port: String,
    pub protocol: Arc<str>,
    pub signs: Vec<Name>,
    pub open: bool,
    pub error: Option<Arc<str>>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct RolloutState {
    /// The local file has `remote_inventory`.
    pub enabled: bool,
    /// The rollout that brought the inventory in force.
    pub label: Option<String>,
    /// The newest rollout that has reached this box, whatever came of it.
    pub newest_label: Option<String>,
    /// The inventory that `undo` would return to.
    pub previous_hash: Option<String>,
    /// Set while the inventory in force is on trial.
    pub trial_ends_at: Option<Stamp>,
    pub latest: Option<Attempt>,
}

/// What became of the latest document.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Attempt {
    #[serde(default)]
    pub id: Value,
    pub status: Verdict,
    pub error: Option<String>,
    #[serde(default)]
    pub at: Stamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    OnTrial,
    Accepted,
    RolledBack,
    Rejected,
    Undone,
}

impl InventorySource {
    pub fn label(self) -> &'static str {
        match self {
            Self::File => "file",
            Self::Remote => "remote",
        }
    }
}

impl AgentState {
    pub fn sign_ids(&self) -> &[Name] {
        self.signs.as_deref().unwrap_or_default()
    }
}
