//! A store's queue of changes, and a thread that commits them in groups, tries again after a failure, and repairs a
//! damaged file.

mod thread;

use std::path::PathBuf;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use rusqlite::Connection;
use tokio::sync::{oneshot, watch};

use super::failure::Failure;
use super::file::StoreFile;
use super::format::Format;
use crate::lock::lock;
use crate::time::Now;
use thread::Thread;

/// How long a reader waits for a repair, before it tells its caller to come back later.
const READERS_PATIENCE: Duration = Duration::from_secs(20);

/// What has yet to be written. It does no I/O.
pub trait Queue: Send + 'static {
    /// What one transaction writes.
    type Commit;

    /// When to commit though nobody waits.
    fn deadline(&self) -> Option<Instant>;
    /// Whether it has changes that somebody relies on to survive a power cut.
    fn needs_sync(&self) -> bool;
    /// Makes all that is waiting due at once.
    fn write_everything(&mut self, now: Instant);
    /// Takes all that is unwritten, if any of it needs a sync or is due by `now`.
    fn take_commit(&mut self, now: Now) -> Option<Self::Commit>;
    fn committed(&mut self, commit: Self::Commit);
    /// Takes back a commit that has failed. What has changed since then is newer.
    fn retry_later(&mut self, failed: Self::Commit, cause: &str, now: Instant);
    /// The file has been replaced by one that may lack any row. `notice` says so to an operator.
    fn file_was_repaired(&mut self, notice: &str, now: Now);
}

/// Writes a queue's commits.
pub trait Tables<Commit>: Send + 'static {
    /// If this finds the file damaged, it is called again with a repaired one.
    fn write(&mut self, connection: &mut Connection, commit: &mut Commit) -> Result<(), Failure>;
}

/// Called with whether everything that was submitted before it is on disk.
type Waiter = Box<dyn FnOnce(bool) + Send>;

pub struct State<Q> {
    pub queue: Q,
    waiters: Vec<Waiter>,
    activity: Activity,
    /// Why changes are not reaching the disk.
    failure: Option<String>,
    /// Says that something stored has been lost. It stays for the whole run.
    loss: Option<String>,
    /// What has been found wrong with the file, until its repair has ended.
    damage: Option<String>,
    /// How many repairs have ended. It tells whether what a reader has found is of the present file.
    repairs: u32,
    /// No commit starts while this is above zero.
    holds: usize,
    closing: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Activity {
    Idle,
    /// It is writing what nobody waits for.
    WritingLazily,
    /// It holds changes or waiters that later waiters must follow.
    WritingInOrder,
}

struct Shared<Q> {
    state: Mutex<State<Q>>,
    /// Notified when the thread may have work to do.
    work: Condvar,
    repair_has_ended: Condvar,
    /// Changes whenever the thread has finished a round, or begun a repair.
    progress: watch::Sender<()>,
}

/// Dropping it writes what is left.
pub struct Writer<Q> {
    format: &'static Format,
    folder: PathBuf,
    shared: Arc<Shared<Q>>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

impl<Q> State<Q> {
    /// Why changes are not reaching the disk, if they are not.
    pub fn failure(&self) -> Option<String> {
        self.repair_in_progress().or_else(|| self.failure.clone())
    }

    pub fn repairs(&self) -> u32 {
        self.repairs
    }

    /// A repair of a large file can take minutes.
    pub fn repair_in_progress(&self) -> Option<String> {
        self.damage.as_ref().map(|damage| format!("the store is being repaired, since it is damaged ({damage})"))
    }
}

impl<Q: Queue> Writer<Q> {
    /// `failure` is why the file could not be opened for writing, which the queue should then try again.
    pub fn start(
        mut file: StoreFile,
        mut queue: Q,
        tables: impl Tables<Q::Commit>,
        failure: Option<String>,
    ) -> Result<Self, String> {
        let (format, folder, loss) = (file.format, file.folder.clone(), file.take_recovery());
        if let Some(cause) = &failure {
            tracing::error!("{cause}; {}", format.while_failing);
        }
        if let Some(notice) = &loss {
            queue.file_was_repaired(notice, Now::system());
        }
        let (waiters, activity) = (Vec::new(), Activity::Idle);
        let state =
            State { queue, waiters, activity, failure, loss, damage: None, repairs: 0, holds: 0, closing: false };
        let (work, repair_has_ended) = (Condvar::new(), Condvar::new());
        let shared = Arc::new(Shared { state: state.into(), work, repair_has_ended, progress: Default::default() });
        let thread = Thread { shared: shared.clone(), file, tables };
        let thread = std::thread::Builder::new().name("store".to_owned()).spawn(move || thread.run());
        let thread = thread.map_err(|error| format!("cannot start the store's thread: {error}"))?;
        Ok(Self { format, folder, shared, thread: Mutex::new(Some(thread)) })
    }

    pub fn has_file(&self) -> bool {
        self.folder.join(self.format.file).exists()
    }

    pub fn state(&self) -> MutexGuard<'_, State<Q>> {
        lock(&self.shared.state)
    }

    /// Call this after a change that brings the queue's deadline forward.
    pub fn wake(&self) {
        self.shared.work.notify_one();
    }

    /// Returns a function that changes the queue and wakes the thread, for a waiter to call.
    pub fn changer<Change: FnOnce(&mut Q)>(&self) -> impl FnOnce(Change) + use<Q, Change> {
        let shared = self.shared.clone();
        move |change| {
            change(&mut lock(&shared.state).queue);
            shared.work.notify_one();
        }
    }

    /// Why changes are not reaching the disk, or else that something stored has been lost.
    pub fn error(&self) -> Option<String> {
        let state = self.state();
        state.failure().or_else(|| state.loss.clone())
    }

    /// For a loss that no repair would mend. Only the first is logged.
    pub fn note_loss(&self, notice: &str) {
        self.state().loss.get_or_insert_with(|| {
            tracing::error!("{notice}");
            notice.to_owned()
        });
    }

    /// Calls `then` once all that needs a sync has been committed, with whether that worked. Calls are made in order.
    pub fn after_sync(&self, mut state: MutexGuard<'_, State<Q>>, then: impl FnOnce(bool) + Send + 'static) {
        if state.queue.needs_sync() || state.activity == Activity::WritingInOrder || !state.waiters.is_empty() {
            state.waiters.push(Box::new(then));
            drop(state);
            self.wake();
        } else {
            drop(state);
            then(true);
        }
    }

    /// Also writes what would otherwise wait, so that a reader finds it.
    pub async fn flush_everything(&self) {
        let (done, finished) = oneshot::channel();
        {
            let mut state = self.state();
            state.queue.write_everything(Instant::now());
            state.waiters.push(Box::new(move |_| _ = done.send(())));
        }
        self.wake();
        _ = finished.await;
    }

    /// Whatever is submitted until the hold is dropped reaches the disk in one commit.
    pub fn hold_commits(&self) -> CommitHold<Q> {
        self.state().holds += 1;
        CommitHold(self.shared.clone())
    }

    /// Waits for the write that is under way, if there is one. It returns unless the disk has hung.
    pub async fn responds(&self) {
        let mut progress = self.shared.progress.subscribe();
        let is_writing = {
            let state = self.state();
            state.activity != Activity::Idle && state.damage.is_none()
        };
        if is_writing {
            _ = progress.changed().await;
        }
    }

    /// Reads what has been committed, as of one moment. If that finds the file damaged, it has the file repaired and
    /// reads again. This blocks, so call it in the background.
    pub fn read<T>(&self, read: impl Fn(&Connection, u32) -> rusqlite::Result<T>) -> Result<T, String> {
        let repairs = self.wait_for_repair()?;
        let mut result = self.format.try_to_read(&self.folder, &read);
        if let Err(Failure::Corrupt(damage)) = &result {
            let mut state = self.state();
            if state.repairs == repairs {
                state.damage = Some(damage.clone());
            }
            drop(state);
            self.wake();
            self.wait_for_repair()?;
            result = self.format.try_to_read(&self.folder, &read);
        }
        result.map_err(|failure| self.format.describe_read_failure(&self.folder, &failure))
    }

    /// Returns how many repairs have ended.
    fn wait_for_repair(&self) -> Result<u32, String> {
        let waited = self
            .shared
            .repair_has_ended
            .wait_timeout_while(self.state(), READERS_PATIENCE, |state| state.damage.is_some());
        let (state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        state.repair_in_progress().map_or(Ok(state.repairs), |cause| Err(format!("{cause}; try again in a minute")))
    }
}

impl<Q> Writer<Q> {
    /// Writes what is left, and waits for that.
    pub fn close(&self) {
        lock(&self.shared.state).closing = true;
        self.shared.work.notify_one();
        if lock(&self.thread).take().is_some_and(|thread| thread.join().is_err()) {
            tracing::error!("the store's thread had failed");
        }
    }
}

impl<Q> Drop for Writer<Q> {
    fn drop(&mut self) {
        self.close();
    }
}

pub struct CommitHold<Q>(Arc<Shared<Q>>);

impl<Q> Drop for CommitHold<Q> {
    fn drop(&mut self) {
        lock(&self.0.state).holds -= 1;
        self.0.work.notify_one();
    }
}
