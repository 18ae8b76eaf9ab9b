//! `signfleet rollout`: changes the inventories of many boxes from one desk.
//!
//! The desk keeps no state. What each box runs is in its retained state, and what waits for an offline
//! box is retained on its `fleet/set`. So any desk can resume or undo what another one began.

mod changes;
mod desk;
mod diff;
mod diff_text;
mod new_rules;
mod push;
mod report;
mod status;
mod undo;

use std::collections::BTreeMap;
use std::path::Path;

use clap::{Args, Subcommand};

use super::fleet_view::Search;
use super::{FleetFile, Outcome};
use crate::content::Name;
use crate::inventory::{FleetInventory, Part};
use desk::Desk;

#[derive(Subcommand)]
pub enum Command {
    /// Print what FILE would change on each box, and change nothing
    Diff(diff::Options),
    /// Send each box its part of FILE, in stages, and stop at the first failure
    Push(push::Options),
    /// Return the boxes that the latest push changed to the inventory that they had before
    Undo(undo::Options),
    /// Show which box runs which inventory
    Status(Common),
}

#[derive(Args)]
#[group(skip)]
pub struct Common {
    #[command(flatten)]
    fleet: FleetFile,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Common {
    /// `agents` are the boxes that the command is known to be about.
    async fn open_desk<'a>(&self, agents: impl IntoIterator<Item = &'a Name>) -> Result<Desk, String> {
        self.connect().await?.look_for(agents, Search::EveryBox).await
    }

    async fn connect(&self) -> Result<Desk, String> {
        Desk::connect(self.fleet.load_mqtt()?, &self.fleet.roster()).await
    }
}

fn load_parts(file: &Path) -> Result<(FleetInventory, BTreeMap<Name, Part>), String> {
    let inventory = FleetInventory::load(file).map_err(|error| error.to_string())?;
    let parts = inventory.parts().map_err(|error| error.to_string())?;
    if parts.is_empty() {
        return Err(format!("{} has no signs, so it has no part for any box", file.display()));
    }
    inventory.fleet.log_skipped_events();
    if inventory.grants_commands() {
        tracing::warn!("`allow` is left out, since only a box's own fleet.yaml can grant it");
    }
    Ok((inventory, parts))
}

/// The first few names, and how many more there are.
fn some_of(names: &[&str]) -> String {
    const MOST_NAMED: usize = 5;
    match names.len().saturating_sub(MOST_NAMED) {
        0 | 1 => names.join(", "),
        more => format!("{}, and {more} more", names[..MOST_NAMED].join(", ")),
    }
}

pub async fn run(command: Command) -> Outcome {
    match command {
        Command::Diff(options) => diff::run(options).await,
        Command::Push(options) => push::run(options).await,
        Command::Undo(options) => undo::run(options).await,
        Command::Status(common) => status::run(common).await,
    }
}
