//! `signfleet rollout status`: which box runs which inventory.

use std::collections::BTreeMap;

use serde::Serialize;

use super::{Common, Desk};
use crate::cli::{Outcome, output};
use crate::content::Name;
use crate::contract::{InventorySource, RolloutState, Verdict, availability};
use crate::inventory::RemoteDocument;

#[derive(Serialize)]
struct Row {
    online: bool,
    inventory_hash: Option<String>,
    inventory_source: Option<InventorySource>,
    /// The hash of the inventory that it gets when it returns.
    waiting: Option<String>,
    /// Null for an agent that knows no trial.
    rollout: Option<RolloutState>,
}

impl Row {
    fn new(desk: &Desk, agent: &str) -> Self {
        let state = desk.state(agent);
        let hash_on_the_box = |document: RemoteDocument| {
            if state.earlier_release.is_some() { document.hash_of_0_1() } else { document.hash() }
        };
        Self {
            waiting: desk.waiting(agent).map(hash_on_the_box),
            online: state.online,
            inventory_hash: state.inventory_hash,
            inventory_source: state.inventory_source,
            rollout: state.rollout,
        }
    }

    fn note(&self) -> String {
        if let Some(hash) = &self.waiting {
            return format!("waiting for {hash}");
        }
        let Some(rollout) = &self.rollout else { return "its agent knows no trial".to_owned() };
        if let Some(end) = &rollout.trial_ends_at {
            return format!("on trial until {end}");
        }
        if !rollout.enabled {
            return "`remote_inventory` is off".to_owned();
        }
        let Some(latest) = &rollout.latest else { return "-".to_owned() };
        let (at, error) = (&latest.at, latest.error.as_deref().unwrap_or_default());
        match latest.status {
            Verdict::OnTrial | Verdict::Accepted => format!("accepted at {at}"),
            Verdict::Undone => format!("undone at {at}"),
            Verdict::RolledBack => format!("rolled back at {at}: {error}"),
            Verdict::Rejected => format!("rejected at {at}: {error}"),
        }
    }
}

pub async fn run(common: Common) -> Outcome {
    let desk = common.open_desk([]).await?;
    desk.require_agents()?;
    let rows: BTreeMap<Name, Row> =
        desk.names().into_iter().map(|name| (name.clone(), Row::new(&desk, &name))).collect();
    desk.close().await;
    if common.json {
        return output::print_json(&serde_json::json!({"agents": rows}));
    }
    let cell = |text: Option<&String>| text.cloned().unwrap_or_else(|| "-".to_owned());
    let cells = rows.iter().map(|(name, row)| {
        [
            name.to_string(),
            availability(row.online).to_owned(),
            cell(row.inventory_hash.as_ref()),
            row.inventory_source.map_or("-", InventorySource::label).to_owned(),
            cell(row.rollout.as_ref().and_then(|rollout| rollout.previous_hash.as_ref())),
            row.note(),
        ]
    });
    output::print(output::table(["AGENT", "AVAILABILITY", "INVENTORY", "SOURCE", "BEFORE", "LATEST"], cells))
}
