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
mod salvage;
mod schema;
#[cfg(test)]
mod tests;
mod totals;
mod writer;

use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

pub use history::{HistoryFilter, HistoryRow, read_history};
pub use lazy::LAZY_DELAY;
pub use plays::read_summary;
#[cfg(any(test, feature = "fuzzing"))]
pub use salvage::count_readable_rows;

use crate::json;
use crate::line::{Playing, Records};
use crate::lock::lock;
use crate::time::Now;
use database::{Database, Opened};
use play_queue::PlayQueue;
use queue::Queue;
use writer::{Activity, Shared, State};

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
    folder: PathBuf,
    shared: Arc<Shared>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

impl Store {
    /// A folder that is full or read-only is no error: the store then works in memory, and keeps trying the disk.
    pub fn open(folder: &Path, history_rows: u32) -> Result<Self, String> {
        // `RandomState` takes its keys from the operating system, so boxes that boot alike still draw different ids.
        let run_id = format!("{:016x}", RandomState::new().hash_one(Now::system().wall));
        let Opened { mut database, records, failure } = Database::open(folder, run_id.clone())?;
        let mut queue = Queue::new(records, PlayQueue::new(run_id, Now::system()));
        if let Some(cause) = &failure {
            writer::log_failure(cause);
            queue.require_sync();
            queue.write_by(Instant::now());
        }
        let (waiters, activity, recovery) = (Vec::new(), Activity::Idle, database.take_recovery());
        let state = State { queue, waiters, activity, history_rows, failure, recovery, holds: 0, closing: false };
        let shared = Arc::new(Shared { state: state.into(), work: Condvar::new(), progress: Default::default() });
        let writers = shared.clone();
        let thread =
            std::thread::Builder::new().name("store".to_owned()).spawn(move || writer::run(&writers, database));
        let thread = thread.map_err(|error| format!("cannot start the store's thread: {error}"))?;
        Ok(Self { folder: folder.to_owned(), shared, thread: Mutex::new(Some(thread)) })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.shared.state)
    }

    pub fn set_history_rows(&self, rows: u32) {
        self.state().history_rows = rows;
    }

    /// Why changes are not reaching the disk, or else that a damaged file has been set aside.
    pub fn error(&self) -> Option<String> {
        let state = self.state();
        state.failure.clone().or_else(|| state.recovery.clone())
    }

    /// An owner's records, with the changes that are not yet on disk.
    pub fn load(&self, owner: &str) -> Records {
        self.state().queue.records(owner).cloned().unwrap_or_default()
    }

    pub fn get<T: serde::de::DeserializeOwned>(&self, owner: &str, key: &str) -> Option<T> {
        let json = self.state().queue.records(owner)?.get(key)?.clone();
        serde_json::from_str(&json).ok()
    }

    /// The owners whose names start with `prefix`, without that prefix.
    pub fn owners(&self, prefix: &str) -> Vec<String> {
        self.state().queue.owners().filter_map(|owner| owner.strip_prefix(prefix)).map(str::to_owned).collect()
    }

    /// Syncs the changes, and then calls `then` with whether that worked. Calls are made in the order of submission.
    pub fn submit(&self, batch: Batch, then: impl FnOnce(bool) + Send + 'static) {
        let Batch { changes, deletions_after, plays } = batch;
        if !plays.is_empty() {
            self.change_plays(|queue| queue.add(plays, Now::system()));
        }
        let mut state = self.state();
        for (owner, key, value) in changes {
            state.queue.set_in_memory(&owner, &key, value);
            state.queue.mark_unwritten(owner, key);
            state.queue.require_sync();
        }
        for (owner, key) in &deletions_after {
            state.queue.set_in_memory(owner, key, None);
        }
        let shared = self.shared.clone();
        let waiter = move |stored| {
            then(stored);
            for (owner, key) in deletions_after {
                write_within(&shared, owner, key, Duration::ZERO);
            }
        };
        if state.queue.needs_sync() || state.activity == Activity::WritingInOrder || !state.waiters.is_empty() {
            state.waiters.push(Box::new(waiter));
            drop(state);
            self.shared.work.notify_one();
        } else {
            drop(state);
            waiter(true);
        }
    }

    /// Whatever is submitted until the hold is dropped reaches the disk in one commit.
    pub fn hold_commits(&self) -> CommitHold {
        self.state().holds += 1;
        CommitHold(self.shared.clone())
    }

    /// Changes one record, with a sync.
    pub fn put(&self, owner: &str, key: &str, value: Option<&impl serde::Serialize>) {
        let changes = vec![(owner.to_owned(), key.to_owned(), value.map(json::shared))];
        self.submit(Batch { changes, ..Batch::default() }, |_| {});
    }

    /// For what may be lost in a power cut. It is written within `delay`, or with the next commit, and causes no sync.
    pub fn put_lazily(&self, owner: &str, key: &str, value: Option<&impl serde::Serialize>, delay: Duration) {
        let is_change = self.state().queue.set_in_memory(owner, key, value.map(json::shared));
        if is_change {
            write_within(&self.shared, owner.to_owned(), key.to_owned(), delay);
        }
    }

    /// Has this run's history and totals corrected, if the host's clock has just made its first step.
    pub fn note_time(&self) {
        self.change_plays(|plays| plays.set_time(Now::system()));
    }

    /// Wakes the writer if the change moves its deadline.
    fn change_plays<T>(&self, change: impl FnOnce(&mut PlayQueue) -> T) -> T {
        let plays = &mut self.state().queue.plays;
        let deadline = plays.deadline();
        let result = change(plays);
        if plays.deadline() != deadline {
            self.shared.work.notify_one();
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
        let admitted_at = self.state().queue.plays.all_plays_admitted_at();
        if let Some(admitted_at) = admitted_at {
            tokio::time::sleep_until(admitted_at.into()).await;
        }
    }

    /// Also writes what would otherwise wait, such as the history, so that another process can read it.
    pub async fn flush_everything(&self) {
        self.wait_for_young_plays().await;
        let (done, finished) = tokio::sync::oneshot::channel();
        {
            let mut state = self.state();
            state.queue.write_everything(Instant::now());
            state.waiters.push(Box::new(move |_| _ = done.send(())));
        }
        self.shared.work.notify_one();
        _ = finished.await;
    }

    /// Waits for the write that is under way, if there is one. It returns unless the disk has hung.
    pub async fn responds(&self) {
        let mut progress = self.shared.progress.subscribe();
        let is_writing = self.state().activity != Activity::Idle;
        if is_writing {
            _ = progress.changed().await;
        }
    }

    /// Writes what is left, and waits for that.
    pub fn close(&self) {
        self.state().closing = true;
        self.shared.work.notify_one();
        if lock(&self.thread).take().is_some_and(|thread| thread.join().is_err()) {
            tracing::error!("the store's thread had failed");
        }
    }
}

fn write_within(shared: &Shared, owner: String, key: String, delay: Duration) {
    let mut state = lock(&shared.state);
    state.queue.mark_unwritten(owner, key);
    if state.queue.write_by(Instant::now() + delay) {
        shared.work.notify_one();
    }
}

pub struct CommitHold(Arc<Shared>);

impl Drop for CommitHold {
    fn drop(&mut self) {
        lock(&self.0.state).holds -= 1;
        self.0.work.notify_one();
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.close();
    }
}
