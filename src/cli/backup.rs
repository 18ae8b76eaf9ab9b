//! `signfleet backup` and `signfleet restore`, for an agent's state or a hub's.

use std::path::{Path, PathBuf};

use clap::Args;

use super::{Outcome, block_on, history, output, usual_state_folder};
use crate::sqlite::{self, Failure, Format};
use crate::{agent, hub, store};

#[derive(Args)]
#[group(skip)]
pub struct Options {
    /// The backup
    file: PathBuf,
    /// Where the agent or the hub keeps its state [default: the one that `run` or `hub` uses]
    #[arg(long, value_name = "DIR", env = "SIGNFLEET_STATE_DIR")]
    state_dir: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq)]
enum Owner {
    Agent,
    Hub,
}

impl Owner {
    const BOTH: [Self; 2] = [Self::Agent, Self::Hub];

    fn format(self) -> &'static Format {
        if self == Self::Hub { &hub::FORMAT } else { &store::FORMAT }
    }

    fn noun(self) -> &'static str {
        if self == Self::Hub { "hub" } else { "agent" }
    }

    fn folder(self, options: &Options) -> Result<PathBuf, String> {
        let usual = || usual_state_folder(if self == Self::Hub { "signfleet-hub" } else { "signfleet" });
        options.state_dir.clone().map_or_else(usual, Ok)
    }

    fn has_store_in(self, folder: &Path) -> bool {
        folder.join(self.format().file).exists()
    }

    /// None if the file is not a store.
    fn of_backup(file: &Path) -> Result<Option<Self>, Failure> {
        for owner in Self::BOTH {
            if sqlite::is_backup_of(owner.format(), file)? {
                return Ok(Some(owner));
            }
        }
        Ok(None)
    }
}

fn find_store(options: &Options) -> Result<(Owner, PathBuf), String> {
    let (agents, hubs) = (Owner::Agent.folder(options)?, Owner::Hub.folder(options)?);
    match (Owner::Agent.has_store_in(&agents), Owner::Hub.has_store_in(&hubs)) {
        (true, false) => Ok((Owner::Agent, agents)),
        (false, true) => Ok((Owner::Hub, hubs)),
        (false, false) => Err(format!("there is no store in {}; name the folder with --state-dir", agents.display())),
        (true, true) => Err(format!(
            "there is an agent's store in {} and a hub's in {}; name a folder that has only one with --state-dir",
            agents.display(),
            hubs.display()
        )),
    }
}

pub fn back_up(options: &Options) -> Outcome {
    let ((owner, folder), file) = (find_store(options)?, &options.file);
    let cannot =
        |cause: &dyn std::fmt::Display| format!("cannot back up {} to {}: {cause}", folder.display(), file.display());
    if file.metadata().is_ok_and(|existing| existing.len() > 0 || existing.is_dir()) {
        if file.canonicalize().ok() == folder.join(owner.format().file).canonicalize().ok() {
            return Err(cannot(&"that is the store itself; name another file"));
        }
        if Owner::of_backup(file).ok().flatten() != Some(owner) {
            return Err(cannot(&format!(
                "that exists, and is not an earlier backup of the {}; name another file",
                owner.noun()
            )));
        }
    }
    block_on(history::ask_for_flush(&folder))?;
    sqlite::back_up(owner.format(), &folder, file).map_err(|failure| match failure {
        Failure::Corrupt(_) => cannot(&format!("{failure}; restart the {}, which repairs it", owner.noun())),
        failure => cannot(&failure),
    })?;
    output::print(format!("The {}'s state is backed up in {}.", owner.noun(), file.display()))
}

pub fn restore(options: &Options) -> Outcome {
    let file = &options.file;
    let cannot = |cause: &dyn std::fmt::Display| format!("cannot restore {}: {cause}", file.display());
    let owner = Owner::of_backup(file).map_err(|failure| cannot(&failure))?;
    let owner = owner.ok_or_else(|| cannot(&"it is not a file that `signfleet backup` has written"))?;
    let (folder, noun) = (owner.folder(options)?, owner.noun());
    if let Some(other) = Owner::BOTH.into_iter().find(|other| *other != owner && other.has_store_in(&folder)) {
        return Err(cannot(&format!(
            "it is a backup of the {noun}, and {} has the {}'s state",
            folder.display(),
            other.noun()
        )));
    }
    let restored = match owner {
        Owner::Agent => store::restore(&folder, file, agent::changes_for_restore).map(|replaced| {
            (replaced, "Its signs are written again at its next start, with what the backup holds.".to_owned())
        }),
        Owner::Hub => hub::restore(&folder, file).map(|hub::Restored { replaced, running_campaigns }| {
            let advice = format!(
                "The boxes will send it the plays since the backup. It has {}. A sign that no longer holds one is \
                 left as it is, and is named on the page of campaigns.",
                output::count(running_campaigns as usize, "campaign")
            );
            (replaced, advice)
        }),
    };
    let (replaced, advice) = restored.map_err(|failure| match failure {
        Failure::InUse => cannot(&format!("an agent or a hub is running on {}; stop it first", folder.display())),
        failure => cannot(&format!("{failure}. {} is as it was", folder.display())),
    })?;
    let kept =
        replaced.map(|path| format!("\nThe store that was there is kept as {}.", path.display())).unwrap_or_default();
    output::print(format!("The {noun}'s state is restored in {}.\n{advice}{kept}", folder.display()))
}
