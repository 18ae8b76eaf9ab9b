//! The store's records in memory, and what of them has yet to be written. This file does no I/O.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::TimeDelta;

use super::records::{AllRecords, Changes};
use crate::line::{Play, Records};
use crate::time::Now;

/// How long what may be lost in a power cut waits for other changes to share its write. Each write wears an SD card.
pub const LAZY_DELAY: Duration = Duration::from_secs(60);
const RETRY_DELAY: Duration = Duration::from_secs(2);
/// History that cannot be written is kept in memory up to this many rows. Half as many are written without delay.
const MAX_WAITING_PLAYS: usize = 20_000;

/// What one transaction writes.
#[derive(Default)]
pub struct Commit {
    pub changes: Changes,
    pub plays: VecDeque<Play>,
    /// The history that this run has written so far is out by this much.
    pub history_shift: TimeDelta,
    /// Whether it must survive a power cut.
    pub sync: bool,
}

pub struct Queue {
    /// Every record, with the changes that are not yet on disk.
    records: AllRecords,
    unwritten: Commit,
    /// When to write though nothing needs a sync.
    due: Option<Instant>,
    /// The clocks when they were last read, until the first step has corrected the wall clock.
    boot_clock: Option<Now>,
}

impl Queue {
    pub fn new(records: AllRecords, now: Now) -> Self {
        Self { records, unwritten: Commit::default(), due: None, boot_clock: Some(now) }
    }

    pub fn records(&self, owner: &str) -> Option<&Records> {
        self.records.get(owner)
    }

    pub fn owners(&self) -> impl Iterator<Item = &String> {
        self.records.keys()
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.due
    }

    pub fn needs_sync(&self) -> bool {
        self.unwritten.sync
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
        self.unwritten.changes.insert((owner, key), value);
    }

    /// For after the store's file has been replaced.
    pub fn mark_all_unwritten(&mut self) {
        for (owner, records) in &self.records {
            let changes = records.iter().map(|(key, value)| ((owner.clone(), key.clone()), Some(value.clone())));
            self.unwritten.changes.extend(changes);
        }
        self.require_sync();
    }

    pub fn require_sync(&mut self) {
        self.unwritten.sync = true;
    }

    /// Returns whether that is sooner than the write was due before.
    pub fn write_by(&mut self, due: Instant) -> bool {
        let is_sooner = self.due.is_none_or(|earlier| due < earlier);
        if is_sooner {
            self.due = Some(due);
        }
        is_sooner
    }

    /// Returns whether a write is now due sooner.
    pub fn add_plays(&mut self, plays: Vec<Play>, now: Now) -> bool {
        let is_sooner = self.note_time(now);
        let waiting = &mut self.unwritten.plays;
        let before = waiting.len();
        waiting.extend(plays);
        let has_filled_half = before < MAX_WAITING_PLAYS / 2 && waiting.len() >= MAX_WAITING_PLAYS / 2;
        waiting.drain(..waiting.len().saturating_sub(MAX_WAITING_PLAYS));
        self.write_by(if has_filled_half { now.mono } else { now.mono + LAZY_DELAY }) || is_sooner
    }

    /// At the first step of the host's clock, corrects the history of this run. Returns whether a write is now due sooner.
    pub fn note_time(&mut self, now: Now) -> bool {
        let Some(earlier) = &mut self.boot_clock else { return false };
        let Some(step) = now.step_since(&std::mem::replace(earlier, now)) else { return false };
        for play in &mut self.unwritten.plays {
            play.at += step;
        }
        self.unwritten.history_shift += step;
        self.boot_clock.take_if(|_| now.clock_is_set());
        self.write_by(now.mono)
    }

    /// Takes all that is unwritten, if any of it needs a sync or is due by `now`.
    pub fn take_commit(&mut self, now: Instant) -> Option<Commit> {
        if !self.needs_sync() && self.due.is_none_or(|due| due > now) {
            return None;
        }
        self.due = None;
        Some(std::mem::take(&mut self.unwritten))
    }

    /// Takes back a commit that has failed. What has changed since then is newer.
    pub fn retry_later(&mut self, failed: Commit, now: Instant) {
        let mut newer = std::mem::replace(&mut self.unwritten, failed);
        for play in &mut self.unwritten.plays {
            play.at += newer.history_shift;
        }
        self.unwritten.changes.append(&mut newer.changes);
        self.unwritten.plays.append(&mut newer.plays);
        self.unwritten.history_shift += newer.history_shift;
        self.unwritten.sync |= newer.sync;
        self.due = Some(now + RETRY_DELAY);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::tests::play;

    #[test]
    fn history_waits_for_a_minute_or_for_a_commit_that_needs_a_sync() {
        let now = Now::from_rfc3339("2027-01-01T00:00:00Z");
        let mut queue = Queue::new(AllRecords::new(), now);
        let mut commits = Vec::new();
        for second in 0..130 {
            let now = now.after(Duration::from_secs(second));
            queue.add_plays(vec![play(0)], now);
            if second == 70 {
                queue.require_sync();
            }
            commits.extend(queue.take_commit(now.mono).map(|commit| (second, commit.plays.len(), commit.sync)));
        }
        assert_eq!(commits, [(60, 61, false), (70, 10, true)]);
    }

    #[test]
    fn only_the_first_step_of_the_clock_corrects_the_history() {
        let boot = Now::from_rfc3339("1970-01-01T00:00:10Z");
        let mut queue = Queue::new(AllRecords::new(), boot);
        queue.add_plays(vec![play(10)], boot);
        for wall in ["2027-01-01T00:00:00Z", "2027-01-01T01:00:00Z"] {
            queue.note_time(Now { wall: wall.parse().unwrap(), ..boot });
        }
        let commit = queue.take_commit(boot.mono).unwrap();
        assert_eq!(commit.plays[0].at.to_rfc3339(), "2027-01-01T00:00:00+00:00");
        assert_eq!(boot.wall + commit.history_shift, commit.plays[0].at);
    }
}
