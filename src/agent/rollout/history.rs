//! Which inventories a box remembers: the one in force, the one before a running trial, and the one for `undo`.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::trial::Trial;
use crate::agent::OWNER;
use crate::contract::{Attempt, RolloutState, Verdict};
use crate::inventory::Fleet;
use crate::json;
use crate::store::{Batch, Store};

const HISTORY: &str = "rollout";
/// The keys of the three documents. A document that is absent stands for the local file.
pub const IN_FORCE: &str = "remote_inventory";
const BEFORE_TRIAL: &str = "remote_inventory_before_trial";
pub const PREVIOUS: &str = "remote_inventory_previous";
/// How many starts with the document in force have not been seen to succeed.
pub const STARTS: &str = "remote_inventory_starts";
/// The digest of a document, once for each time that the agent has begun to take it in and not finished.
pub const UNFINISHED: &str = "remote_inventory_unfinished";
const ROLLED_BACK_KEPT: usize = 16;

/// An inventory that has been in force.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Version {
    /// None for the local file.
    pub hash: Option<String>,
    pub label: Option<String>,
}

/// A trial, and what to go back to if it fails.
#[derive(Serialize, Deserialize)]
struct RunningTrial {
    trial: Trial,
    before: Version,
}

#[derive(Default, Serialize, Deserialize)]
pub struct History {
    label: Option<String>,
    newest_label: Option<String>,
    previous: Option<Version>,
    running: Option<RunningTrial>,
    latest: Option<Attempt>,
    /// The digests of the documents whose trials failed or that the agent did not survive, oldest first.
    rolled_back: Vec<u64>,
    /// The documents that `save` has yet to store.
    #[serde(skip)]
    unsaved: Vec<(&'static str, Option<Arc<str>>)>,
}

pub fn unfinished(store: &Store) -> Vec<u64> {
    store.get(OWNER, UNFINISHED).unwrap_or_default()
}

/// How often the agent has already ended over the document that it is taking in now.
pub fn failed_tries(store: &Store) -> usize {
    let digests = unfinished(store);
    digests.split_last().map_or(0, |(present, earlier)| earlier.iter().filter(|digest| *digest == present).count())
}

impl History {
    pub fn load(store: &Store) -> Self {
        store.get(OWNER, HISTORY).unwrap_or_default()
    }

    /// One commit holds the history and its documents, so that no kill can part them.
    pub fn save(&mut self, store: &Store) {
        let mut changes = vec![(OWNER.to_owned(), HISTORY.to_owned(), Some(json::shared(self)))];
        if !self.unsaved.is_empty() {
            // Where the memory runs out varies, so a document may be stored only at a later try.
            let starts = Some(failed_tries(store)).filter(|tries| *tries > 0 && self.trial().is_some());
            changes.push((OWNER.to_owned(), STARTS.to_owned(), starts.as_ref().map(json::shared)));
        }
        for (key, document) in self.unsaved.drain(..) {
            changes.push((OWNER.to_owned(), key.to_owned(), document.as_ref().map(json::shared)));
        }
        store.submit(Batch { changes, ..Batch::default() }, |_| {});
    }

    pub fn state(&self, local: &Fleet) -> RolloutState {
        let previous = self.running.as_ref().map(|running| &running.before).or(self.previous.as_ref());
        RolloutState {
            enabled: local.remote_inventory.is_some(),
            label: self.label.clone(),
            newest_label: self.newest_label.clone(),
            previous_hash: previous.map(|version| version.hash.as_ref().unwrap_or(&local.hash).clone()),
            trial_ends_at: self.trial().map(|trial| trial.ends_at.into()),
            latest: self.latest.clone(),
        }
    }

    pub fn trial(&self) -> Option<&Trial> {
        self.running.as_ref().map(|running| &running.trial)
    }

    /// Labels start with their time, so the newest sorts last.
    pub fn note_label(&mut self, label: Option<String>) {
        self.newest_label = self.newest_label.take().max(label);
    }

    pub fn has_previous(&self) -> bool {
        self.previous.is_some()
    }

    pub fn was_rolled_back(&self, digest: u64) -> bool {
        self.rolled_back.contains(&digest)
    }

    pub fn record(&mut self, id: Value, status: Verdict, error: Option<String>) {
        self.latest = Some(Attempt { id, status, error, at: chrono::Utc::now().into() });
    }

    /// Puts `document` in force in place of `current`, which is the hash of a remote inventory or none for the file.
    /// An inventory whose trial has not ended is never one to go back to.
    pub fn replace(
        &mut self,
        store: &Store,
        current: Option<String>,
        document: Option<Arc<str>>,
        label: String,
        trial: Option<Trial>,
    ) {
        let (before, before_document) = match self.running.take() {
            Some(running) => (running.before, store.get(OWNER, BEFORE_TRIAL)),
            None => {
                let document = store.get(OWNER, IN_FORCE).filter(|_| current.is_some());
                (Version { hash: current, label: self.label.clone() }, document)
            }
        };
        self.note_label(Some(label.clone()));
        self.label = Some(label);
        self.unsaved.push((IN_FORCE, document));
        match trial {
            Some(trial) => {
                self.running = Some(RunningTrial { trial, before });
                self.unsaved.push((BEFORE_TRIAL, before_document));
            }
            None => {
                self.previous = Some(before);
                self.unsaved.extend([(PREVIOUS, before_document), (BEFORE_TRIAL, None)]);
            }
        }
    }

    /// Ends the trial, and keeps its inventory.
    pub fn keep(&mut self, store: &Store) {
        if let Some(running) = self.running.take() {
            self.previous = Some(running.before);
            self.unsaved.extend([(PREVIOUS, store.get(OWNER, BEFORE_TRIAL)), (BEFORE_TRIAL, None)]);
        }
    }

    /// Ends the trial as failed, and goes back.
    pub fn roll_back(&mut self, store: &Store) {
        if let Some(digest) = self.trial().map(|trial| trial.digest) {
            self.ignore_replays_of(digest);
            self.go_back(store);
        }
    }

    pub fn ignore_replays_of(&mut self, digest: u64) {
        self.rolled_back.push(digest);
        if self.rolled_back.len() > ROLLED_BACK_KEPT {
            self.rolled_back.remove(0);
        }
    }

    /// Returns to the inventory before the trial, or else to the previous one. What it leaves is forgotten.
    pub fn go_back(&mut self, store: &Store) {
        let (version, key) = match self.running.take() {
            Some(running) => (running.before, BEFORE_TRIAL),
            None => match self.previous.take() {
                Some(previous) => (previous, PREVIOUS),
                None => return,
            },
        };
        self.label = version.label;
        self.unsaved.extend([(IN_FORCE, store.get(OWNER, key)), (key, None)]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each step is a document, with `?` for one on trial, or else a verdict. Returns the one in force after each.
    fn in_force_after(steps: &str) -> String {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path(), 10).unwrap();
        let in_force = || store.get::<String>(OWNER, IN_FORCE);
        let mut seen = Vec::new();
        for step in steps.split(' ') {
            let mut history = History::load(&store);
            match step {
                "pass" => history.keep(&store),
                "fail" => history.roll_back(&store),
                "undo" => history.go_back(&store),
                _ => {
                    let (name, trial) = (&step[..1], step.ends_with('?').then(Trial::default));
                    history.replace(&store, in_force(), Some(name.into()), name.to_owned(), trial);
                }
            }
            history.save(&store);
            assert_eq!(history.label, in_force());
            seen.push(in_force().unwrap_or_else(|| "file".to_owned()));
        }
        seen.join(" ")
    }

    #[test]
    fn going_back_reaches_only_an_inventory_that_was_kept() {
        for (steps, expected) in [
            ("A? fail", "A file"),
            ("A? pass undo", "A A file"),
            ("A B? fail undo", "A B A file"),
            ("A B? C? fail", "A B C A"),
            ("A B? C undo", "A B C A"),
            ("A B? undo undo", "A B A file"),
            ("A B undo undo", "A B A A"),
        ] {
            assert_eq!(in_force_after(steps), expected, "{steps}");
        }
    }
}
