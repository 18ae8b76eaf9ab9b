//! `signfleet rollout diff`: what a push would change on each box.

use std::collections::BTreeMap;
use std::path::PathBuf;

use clap::Args;
use serde::Serialize;

use super::changes::{Change, Describer, compare, describe};
use super::new_rules::{self, NewRules};
use super::{Common, Desk, diff_text, load_parts};
use crate::agent::in_background;
use crate::cli::fleet_view::Search;
use crate::cli::{Outcome, output};
use crate::content::Name;
use crate::inventory::{FleetInventory, Part};

#[derive(Args)]
#[group(skip)]
pub struct Options {
    /// One inventory for the fleet, whose signs name their `agent`
    file: PathBuf,
    #[command(flatten)]
    common: Common,
}

#[derive(Serialize)]
pub struct BoxDiff {
    pub changed: bool,
    pub online: bool,
    pub inventory_hash: Option<String>,
    pub new_hash: String,
    /// False if only the hash of what the box runs is known, so that `changes` lists all of the new content.
    pub current_content_known: bool,
    pub changes: Vec<Change>,
    /// Why a push would send it nothing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cannot_run: Option<String>,
}

#[derive(Serialize)]
struct FleetDiff<'a> {
    agents: &'a BTreeMap<&'a Name, BoxDiff>,
    needs_access_rules: &'a BTreeMap<Name, NewRules>,
    not_in_file: &'a [Name],
}

fn box_diff<'a>(
    desk: &Desk,
    agent: &Name,
    part: &'a Part,
    inventory: &FleetInventory,
    describer: &mut Describer<'a>,
) -> BoxDiff {
    let state = desk.state(agent);
    // A box may have this very file as its own fleet.yaml.
    let has_this_content = state.runs(&part.hash) || state.runs_fleet(&inventory.fleet);
    let running = if has_this_content { None } else { desk.running(agent) };
    let changes = match &running {
        _ if has_this_content => Vec::new(),
        Some(document) => compare(&describe(&document.root), &describer.describe(&part.content), true),
        None => {
            let ids = desk.view.state_of(agent).into_iter().flat_map(|agent| agent.sign_ids());
            let old = ids.map(|id| (format!("sign {id}"), Vec::new())).collect();
            compare(&old, &describer.describe(&part.content), false)
        }
    };
    BoxDiff {
        changed: !has_this_content,
        online: state.online,
        inventory_hash: state.inventory_hash,
        new_hash: part.hash.clone(),
        current_content_known: has_this_content || running.is_some(),
        changes,
        cannot_run: None,
    }
}

pub async fn run(options: Options) -> Outcome {
    // Reading a large file and hearing from its boxes each take a while. A mistake in the file is reported first.
    let loading = in_background(move || load_parts(&options.file));
    let ((inventory, mut parts), desk) = tokio::try_join!(loading, async { Ok(options.common.connect().await) })?;
    // A diff is often run before any box is there, and to miss one does no harm.
    let desk = desk?.look_for(parts.keys(), Search::SampleFirst).await?;
    let mut unfit = desk.adapt(&mut parts, &inventory.fleet);
    if let Err(silence) = desk.require_agents() {
        tracing::warn!("{silence}");
    }
    let mut describer = Describer::default();
    let mut diffs = BTreeMap::new();
    for (agent, part) in &parts {
        let diff = box_diff(&desk, agent, part, &inventory, &mut describer);
        diffs.insert(agent, BoxDiff { cannot_run: unfit.remove(agent), ..diff });
    }
    let left_alone: Vec<Name> =
        desk.view.agents().into_keys().filter(|name| !parts.contains_key(*name)).cloned().collect();
    let new_rules = NewRules::by_agent(&desk, &inventory, &parts);
    desk.close().await;
    if options.common.json {
        return output::print_json(&FleetDiff {
            agents: &diffs,
            needs_access_rules: &new_rules,
            not_in_file: &left_alone,
        });
    }
    let mut text = diff_text::lines(&diffs);
    text.extend(left_alone.iter().map(|agent| format!("{agent}: has no sign in the file, and is left alone")));
    text.extend(new_rules::lines(&new_rules));
    let unfit = diffs.values().filter(|diff| diff.cannot_run.is_some()).count();
    let changed = diffs.values().filter(|diff| diff.changed && diff.cannot_run.is_none()).count();
    let unfit = if unfit == 0 { String::new() } else { format!(", and {unfit} must be upgraded first") };
    text.push(format!("{changed} of {} would change{unfit}", output::count(diffs.len(), "agent")));
    output::print(text.iter().map(|line| output::printable(line)).collect::<Vec<_>>().join("\n"))
}
