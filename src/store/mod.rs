//! What survives a restart. Changes are gathered in memory and committed in groups by a thread of
//! their own, so that the wire never waits for the disk.

mod database;
mod history;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

pub use history::{HistoryFilter, HistoryRow, read_history};

use crate::line::{Play, Records};
use database::Database;

/// How long what needs no sync may wait for other changes to share its write.
const LAZY_DELAY: Duration = Duration::from_secs(1);
const RETRY_DELAY: Duration = Duration::from_secs(2);
/// History that cannot be written is kept in memory up to this many rows.
const MAX_WAITING_PLAYS: usize = 20_000;

/// By owner and key; none deletes.
type Changes = BTreeMap<(String, String), Option<String>>;
/// Called with whether everything submitted before it is on disk.
type Waiter = Box<dyn FnOnce(bool) + Send>;

#[derive(Default)]
pub struct Batch {
    /// Owner, key and value.
    pub changes: Vec<(String, String, Option<String>)>,
    pub plays: Vec<Play>,
}

#[derive(Default)]
struct Queue {
    changes: Changes,
    plays: VecDeque<Play>,
    waiters: Vec<Waiter>,
    /// Some change must be synced.
    durable: bool,
    /// When to write though nobody waits.
    due: Option<Instant>,
    /// The thread holds changes or waiters that later waiters must follow.
    busy: bool,
    failure: Option<String>,
    history_rows: u32,
    closing: bool,
}

struct Inner {
    queue: Mutex<Queue>,
    work: Condvar,
    /// Held from taking changes out of the queue until they are committed or put back.
    database: Mutex<Database>,
}

pub struct Store {
    inner: Arc<Inner>,
    thread: Mutex<Option<JoinHandle<()>>>,
    /// What went wrong at the start and has been worked around.
    notice: Option<String>,
}

/// No invariant here spans a panic, so a poisoned lock is as good as any.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Store {
    pub fn open(folder: &Path, history_rows: u32) -> Result<Self, String> {
        let (database, notice) = Database::open(folder)?;
        let queue = Queue { history_rows, ..Queue::default() };
        let inner = Arc::new(Inner { queue: Mutex::new(queue), work: Condvar::new(), database: Mutex::new(database) });
        let writer = inner.clone();
        let thread = std::thread::Builder::new().name("store".to_owned()).spawn(move || writer.run());
        let thread = thread.map_err(|error| format!("cannot start the store's thread: {error}"))?;
        Ok(Self { inner, thread: Mutex::new(Some(thread)), notice })
    }

    pub fn set_history_rows(&self, rows: u32) {
        lock(&self.inner.queue).history_rows = rows;
    }

    /// Why changes are not reaching the disk, or else what had to be set aside at the start.
    pub fn trouble(&self) -> Option<String> {
        lock(&self.inner.queue).failure.clone().or_else(|| self.notice.clone())
    }

    /// An owner's records, with the changes that are not yet on disk.
    pub fn load(&self, owner: &str) -> Records {
        let database = lock(&self.inner.database);
        let mut records = database.load(owner);
        let queue = lock(&self.inner.queue);
        let waiting =
            queue.changes.range((owner.to_owned(), String::new())..).take_while(|((name, _), _)| name == owner);
        for ((_, key), value) in waiting {
            match value {
                Some(value) => records.insert(key.clone(), value.clone()),
                None => records.remove(key),
            };
        }
        records
    }

    pub fn get<T: serde::de::DeserializeOwned>(&self, owner: &str, key: &str) -> Option<T> {
        serde_json::from_str(self.load(owner).get(key)?).ok()
    }

    /// Syncs the changes, and then calls `then`. Calls are made in the order of submission.
    pub fn submit(&self, batch: Batch, then: impl FnOnce(bool) + Send + 'static) {
        let mut queue = lock(&self.inner.queue);
        queue.durable |= !batch.changes.is_empty();
        queue.changes.extend(batch.changes.into_iter().map(|(owner, key, value)| ((owner, key), value)));
        if !batch.plays.is_empty() {
            queue.plays.extend(batch.plays);
            let excess = queue.plays.len().saturating_sub(MAX_WAITING_PLAYS);
            queue.plays.drain(..excess);
            self.inner.write_soon(&mut queue);
        }
        if queue.durable || queue.busy || !queue.waiters.is_empty() {
            queue.waiters.push(Box::new(then));
            drop(queue);
            self.inner.work.notify_one();
        } else {
            drop(queue);
            then(true);
        }
    }

    pub fn put(&self, owner: &str, key: &str, value: Option<&impl serde::Serialize>) {
        self.submit(
            Batch { changes: vec![(owner.to_owned(), key.to_owned(), value.map(to_json))], plays: Vec::new() },
            |_| {},
        );
    }

    /// For what may be lost in a power cut. It is written within `delay`, or with the next commit, and causes no sync.
    pub fn put_lazily(&self, owner: &str, key: &str, value: Option<&impl serde::Serialize>, delay: Duration) {
        let mut queue = lock(&self.inner.queue);
        queue.changes.insert((owner.to_owned(), key.to_owned()), value.map(to_json));
        self.inner.write_by(&mut queue, Instant::now() + delay);
    }

    /// Whether everything submitted so far is on disk.
    pub async fn flushed(&self) -> bool {
        let (done, result) = tokio::sync::oneshot::channel();
        self.submit(Batch::default(), move |stored| _ = done.send(stored));
        result.await.unwrap_or(false)
    }

    /// Writes what is left, and waits for that.
    pub fn close(&self) {
        lock(&self.inner.queue).closing = true;
        self.inner.work.notify_one();
        if lock(&self.thread).take().is_some_and(|thread| thread.join().is_err()) {
            tracing::error!("the store's thread had failed");
        }
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.close();
    }
}

fn to_json(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).expect("records have only string keys")
}

impl Inner {
    fn write_soon(&self, queue: &mut Queue) {
        self.write_by(queue, Instant::now() + LAZY_DELAY);
    }

    fn write_by(&self, queue: &mut Queue, due: Instant) {
        if queue.due.is_none_or(|earlier| due < earlier) {
            queue.due = Some(due);
            self.work.notify_one();
        }
    }

    fn run(&self) {
        loop {
            let closing = self.wait_for_work();
            let (waiters, stored) = self.commit();
            waiters.into_iter().for_each(|waiter| waiter(stored));
            lock(&self.queue).busy = false;
            if closing {
                return lock(&self.database).close();
            }
        }
    }

    /// Returns whether the store is closing.
    fn wait_for_work(&self) -> bool {
        let mut queue = lock(&self.queue);
        while queue.waiters.is_empty() && !queue.closing {
            queue = match queue.due.map(|due| due.saturating_duration_since(Instant::now())) {
                Some(Duration::ZERO) => break,
                Some(wait) => self.work.wait_timeout(queue, wait).unwrap_or_else(PoisonError::into_inner).0,
                None => self.work.wait(queue).unwrap_or_else(PoisonError::into_inner),
            };
        }
        queue.closing
    }

    fn commit(&self) -> (Vec<Waiter>, bool) {
        let mut database = lock(&self.database);
        let mut queue = lock(&self.queue);
        let waiters = std::mem::take(&mut queue.waiters);
        queue.busy = queue.durable || !waiters.is_empty();
        // What is nearly due goes with this commit, in place of having one of its own.
        let horizon = Instant::now() + LAZY_DELAY / 10;
        let due = queue.closing || queue.due.is_some_and(|due| due <= horizon);
        if !due && !queue.durable {
            return (waiters, true);
        }
        // Otherwise history stays out of a commit that an ack is waiting for, which then writes fewer pages.
        let plays = if due { std::mem::take(&mut queue.plays) } else { VecDeque::new() };
        queue.due.take_if(|_| due);
        let (mut changes, durable, rows) =
            (std::mem::take(&mut queue.changes), std::mem::take(&mut queue.durable), queue.history_rows);
        drop(queue);
        let result = database.commit(&mut changes, &plays, rows, durable);
        let mut queue = lock(&self.queue);
        match &result {
            Ok(()) => queue.failure.take().iter().for_each(|_| tracing::info!("the store can be written again")),
            Err(cause) => {
                if queue.failure.replace(cause.clone()).is_none() {
                    tracing::error!("{cause}; the signs go on working, and acks say `persisted: false`");
                }
                changes.append(&mut queue.changes);
                (queue.changes, queue.due) = (changes, Some(Instant::now() + RETRY_DELAY));
                queue.durable |= durable;
                plays.into_iter().rev().for_each(|play| queue.plays.push_front(play));
            }
        }
        (waiters, result.is_ok() || !durable)
    }
}
