//! What survives a restart. The records are held in memory, and a thread of the store's own commits their changes
//! in groups, so no method in this file but `open` and `close` waits for the disk.

mod database;
mod history;
mod lazy;
mod play_queue;
#[cfg(test)]
mod play_tests;
mod plays;
mod queue;
mod records;
mod restore;
mod schema;
#[cfg(test)]
mod tests;
mod totals;

use std::hash::{BuildHasher, RandomState};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub use history::{HistoryFilter, HistoryRow, read_history};
pub use lazy::LAZY_DELAY;
pub use plays::read_summary;
pub use records::{AllRecords, Changes};
pub use restore::restore;
pub use schema::FORMAT;

use crate::json;
use crate::line::{Playing, Records};
use crate::sqlite::{self, Loaded, StoreFile, Writer};
use crate::time::Now;
use database::Database;
use play_queue::PlayQueue;
use queue::Queue;

/// Changes that reach the disk together.
#[derive(Default)]
pub struct Batch {
    /// Owner, key and value. No value deletes the record.
    pub changes: Vec<(String, String, Option<Arc<str>>)>,
    /// Owners and keys of records that are deleted from the disk only after the batch's callback has run.
    pub deletions_after: Vec<(String, String)>,
    pub plays: Vec<Playing>,
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.changes.is_empty() && self.deletions_after.is_empty() && self.plays.is_empty()
    }
}

pub struct Store {
    writer: Writer<Queue>,
}

pub type CommitHold = sqlite::CommitHold<Queue>;

impl Store {
    /// A folder that is full or read-only is no error: the store then works in memory, and keeps trying the disk.
    pub fn open(folder: &Path, history_rows: u32) -> Result<Self, String> {
        // `RandomState` takes its keys from the operating system, so boxes that boot alike still draw different ids.
        let run_id = format!("{:016x}", RandomState::new().hash_one(Now::system().wall));
        let mut file = StoreFile::new(&FORMAT, folder);
        let (database, Loaded { content: records, failure }) = Database::open(&mut file, run_id.clone())?;
        let mut queue = Queue::new(records, PlayQueue::new(run_id, Now::system()), history_rows);
        if failure.is_some() {
            queue.require_sync();
            queue.write_by(Instant::now());
        }
        Ok(Self { writer: Writer::start(file, queue, database, failure)? })
    }

    pub fn set_history_rows(&self, rows: u32) {
        self.writer.state().queue.history_rows = rows;
    }

    /// Why changes are not reaching the disk, or else that a damaged file has been set aside.
    pub fn error(&self) -> Option<String> {
        self.writer.error()
    }

    /// An owner's records, with the changes that are not yet on disk.
    pub fn load(&self, owner: &str) -> Records {
        self.writer.state().queue.records(owner).cloned().unwrap_or_default()
    }

    pub fn get<T: serde::de::DeserializeOwned>(&self, owner: &str, key: &str) -> Option<T> {
        let json = self.writer.state().queue.records(owner)?.get(key)?.clone();
        serde_json::from_str(&json).ok()
    }

    /// The owners whose names start with `prefix`, without that prefix.
    pub fn owners(&self, prefix: &str) -> Vec<String> {
        self.writer.state().queue.owners().filter_map(|owner| owner.strip_prefix(prefix)).map(str::to_owned).collect()
    }

    /// Syncs the changes, and then calls `then` with whether that worked. Calls are made in the order of submission.
    pub fn submit(&self, batch: Batch, then: impl FnOnce(bool) + Send + 'static) {
        let Batch { changes, deletions_after, plays } = batch;
        if !plays.is_empty() {
            self.change_plays(|queue| queue.add(plays, Now::system()));
        }
        let mut state = self.writer.state();
        for (owner, key, value) in changes {
            state.queue.set_in_memory(&owner, &key, value);
            state.queue.mark_unwritten(owner, key);
            state.queue.require_sync();
        }
        for (owner, key) in &deletions_after {
            state.queue.set_in_memory(owner, key, None);
        }
        let change_queue = self.writer.changer();
        self.writer.after_sync(state, move |stored| {
            then(stored);
            if !deletions_after.is_empty() {
                change_queue(|queue: &mut Queue| {
                    for (owner, key) in deletions_after {
                        queue.mark_unwritten(owner, key);
                    }
                    queue.write_by(Instant::now());
                });
            }
        });
    }

    /// Whatever is submitted until the hold is dropped reaches the disk in one commit.
    pub fn hold_commits(&self) -> CommitHold {
        self.writer.hold_commits()
    }

    /// Changes one record, with a sync.
    pub fn put(&self, owner: &str, key: &str, value: Option<&impl serde::Serialize>) {
        let changes = vec![(owner.to_owned(), key.to_owned(), value.map(json::shared))];
        self.submit(Batch { changes, ..Batch::default() }, |_| {});
    }

    /// For what may be lost in a power cut. It is written within `delay`, or with the next commit, and causes no sync.
    pub fn put_lazily(&self, owner: &str, key: &str, value: Option<&impl serde::Serialize>, delay: Duration) {
        let value = value.map(json::shared);
        let queue = &mut self.writer.state().queue;
        if queue.set_in_memory(owner, key, value) {
            queue.mark_unwritten(owner.to_owned(), key.to_owned());
            if queue.write_by(Instant::now() + delay) {
                self.writer.wake();
            }
        }
    }

    /// Has this run's history and totals corrected, if a step of the host's clock shows that they were dated wrongly.
    pub fn note_time(&self) {
        self.change_plays(|plays| plays.set_time(Now::system()));
    }

    /// Wakes the writer if the change moves its deadline.
    fn change_plays<T>(&self, change: impl FnOnce(&mut PlayQueue) -> T) -> T {
        let plays = &mut self.writer.state().queue.plays;
        let deadline = plays.deadline();
        let result = change(plays);
        if plays.deadline() != deadline {
            self.writer.wake();
        }
        result
    }

    /// Whether everything that was submitted with a sync is on disk.
    pub async fn flushed(&self) -> bool {
        let (done, result) = tokio::sync::oneshot::channel();
        self.submit(Batch::default(), move |stored| _ = done.send(stored));
        result.await.unwrap_or(false)
    }

    /// Gives what has only just come on display the half second that makes it a play.
    pub async fn wait_for_young_plays(&self) {
        let admitted_at = self.writer.state().queue.plays.all_plays_admitted_at();
        if let Some(admitted_at) = admitted_at {
            tokio::time::sleep_until(admitted_at.into()).await;
        }
    }

    /// Also writes what would otherwise wait, such as the history, so that another process can read it.
    pub async fn flush_everything(&self) {
        self.wait_for_young_plays().await;
        self.writer.flush_everything().await;
    }

    /// Waits for the write that is under way, if there is one. It returns unless the disk has hung.
    pub async fn responds(&self) {
        self.writer.responds().await;
    }

    /// Writes what is left, and waits for that.
    pub fn close(&self) {
        self.writer.close();
    }
}
