//! The store's records in memory, and what of them has yet to be written. This file does no I/O.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::play_queue::{PlayChanges, PlayQueue};
use super::records::{AllRecords, Changes};
use crate::line::Records;
use crate::sqlite;
use crate::time::{Now, earliest};

const RETRY_DELAY: Duration = Duration::from_secs(2);

/// What one transaction writes.
pub struct Commit {
    pub changes: Changes,
    pub plays: PlayChanges,
    pub history_rows: u32,
    /// Whether it must survive a power cut.
    pub sync: bool,
}

pub struct Queue {
    /// Every record, with the changes that are not yet on disk.
    records: AllRecords,
    unwritten: Changes,
    needs_sync: bool,
    /// When to write the records though nothing needs a sync.
    due: Option<Instant>,
    pub plays: PlayQueue,
    /// How many rows of history to keep.
    pub history_rows: u32,
}

impl Queue {
    pub fn new(records: AllRecords, plays: PlayQueue, history_rows: u32) -> Self {
        Self { records, unwritten: Changes::new(), needs_sync: false, due: None, plays, history_rows }
    }

    pub fn records(&self, owner: &str) -> Option<&Records> {
        self.records.get(owner)
    }

    pub fn owners(&self) -> impl Iterator<Item = &String> {
        self.records.keys()
    }

    /// Changes only what readers see. Returns whether the record was different.
    pub fn set_in_memory(&mut self, owner: &str, key: &str, value: Option<Arc<str>>) -> bool {
        let records = self.records.entry(owner.to_owned()).or_default();
        let old = match value.clone() {
            Some(value) => records.insert(key.to_owned(), value),
            None => records.remove(key),
        };
        if records.is_empty() {
            self.records.remove(owner);
        }
        old != value
    }

    /// Has the next commit write the record as it is in memory now.
    pub fn mark_unwritten(&mut self, owner: String, key: String) {
        let value = self.records(&owner).and_then(|records| records.get(&key)).cloned();
        self.unwritten.insert((owner, key), value);
    }

    pub fn require_sync(&mut self) {
        self.needs_sync = true;
    }

    /// Returns whether that is sooner than the write was due before.
    pub fn write_by(&mut self, due: Instant) -> bool {
        let is_sooner = self.due.is_none_or(|earlier| due < earlier);
        if is_sooner {
            self.due = Some(due);
        }
        is_sooner
    }
}

impl sqlite::Queue for Queue {
    type Commit = Commit;

    fn deadline(&self) -> Option<Instant> {
        earliest([self.due, self.plays.deadline()])
    }

    fn needs_sync(&self) -> bool {
        self.needs_sync
    }

    fn write_everything(&mut self, now: Instant) {
        if self.due.is_some() {
            self.write_by(now);
        }
        if self.plays.deadline().is_some() {
            self.plays.write_by(now);
        }
    }

    fn take_commit(&mut self, now: Now) -> Option<Commit> {
        if !self.needs_sync && self.deadline().is_none_or(|due| due > now.mono) {
            return None;
        }
        self.due = None;
        let (changes, sync) = (std::mem::take(&mut self.unwritten), std::mem::take(&mut self.needs_sync));
        Some(Commit { changes, plays: self.plays.take_changes(now), history_rows: self.history_rows, sync })
    }

    fn committed(&mut self, commit: Commit) {
        self.plays.committed(&commit.plays);
    }

    fn retry_later(&mut self, failed: Commit, _cause: &str, now: Instant) {
        let mut newer = std::mem::replace(&mut self.unwritten, failed.changes);
        self.unwritten.append(&mut newer);
        self.needs_sync |= failed.sync;
        self.due = Some(now + RETRY_DELAY);
        self.plays.retry_at(failed.plays, now + RETRY_DELAY);
    }

    /// Memory still has the records that were on the damaged pages.
    fn file_was_repaired(&mut self, _notice: &str, now: Now) {
        for (owner, records) in &self.records {
            let changes = records.iter().map(|(key, value)| ((owner.clone(), key.clone()), Some(value.clone())));
            self.unwritten.extend(changes);
        }
        self.require_sync();
        self.write_by(now.mono);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plays::testing::{play, playing};
    use crate::sqlite::Queue as _;

    #[test]
    fn history_waits_for_a_minute_or_for_a_commit_that_needs_a_sync() {
        let now = Now::from_rfc3339("2027-01-01T00:00:00Z");
        let mut queue = Queue::new(AllRecords::new(), PlayQueue::new("run".to_owned(), now), 10);
        let mut commits = Vec::new();
        for second in 0..130 {
            let now = now.after(Duration::from_secs(second));
            queue.plays.add(vec![playing("lobby", now.mono, vec![play(&second.to_string())])], now);
            if second == 70 {
                queue.require_sync();
            }
            commits.extend(queue.take_commit(now).map(|commit| (second, commit.plays.history.len(), commit.sync)));
        }
        assert_eq!(commits, [(60, 60, false), (70, 10, true)]);
    }
}
