//! The thread that commits the store's changes. It holds no lock while it waits for the disk.

use std::sync::{Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::watch;

use super::database::Database;
use super::queue::Queue;
use crate::lock::lock;
use crate::time::Now;

/// Called with whether everything that was submitted before it is on disk.
pub type Waiter = Box<dyn FnOnce(bool) + Send>;

/// What the writer shares with the rest of the agent.
pub struct Shared {
    pub state: Mutex<State>,
    /// Notified when the writer may have work to do.
    pub work: Condvar,
    /// Changes whenever the writer has finished a round.
    pub progress: watch::Sender<()>,
}

pub struct State {
    pub queue: Queue,
    pub waiters: Vec<Waiter>,
    pub activity: Activity,
    /// How many rows of history to keep.
    pub history_rows: u32,
    /// Why changes are not reaching the disk.
    pub failure: Option<String>,
    /// Says that a damaged file has been set aside.
    pub recovery: Option<String>,
    /// No commit starts while this is above zero.
    pub holds: usize,
    pub closing: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Activity {
    Idle,
    /// It is writing what nobody waits for.
    WritingLazily,
    /// It holds changes or waiters that later waiters must follow.
    WritingInOrder,
}

pub fn run(shared: &Shared, mut database: Database) {
    loop {
        let is_last_round = wait_for_work(shared);
        let (waiters, stored) = commit(shared, &mut database);
        for waiter in waiters {
            waiter(stored);
        }
        lock(&shared.state).activity = Activity::Idle;
        shared.progress.send_replace(());
        if is_last_round {
            // What the last waiters have left, such as the deletion of a command's record.
            commit(shared, &mut database);
            return;
        }
    }
}

/// Returns whether the store is closing.
fn wait_for_work(shared: &Shared) -> bool {
    let mut state = lock(&shared.state);
    while state.waiters.is_empty() && !state.closing {
        state = match state.queue.deadline().map(|due| due.saturating_duration_since(Instant::now())) {
            Some(Duration::ZERO) => break,
            Some(wait) => shared.work.wait_timeout(state, wait).unwrap_or_else(PoisonError::into_inner).0,
            None => shared.work.wait(state).unwrap_or_else(PoisonError::into_inner),
        };
    }
    state.closing
}

/// Returns the waiters, and what to tell them.
fn commit(shared: &Shared, database: &mut Database) -> (Vec<Waiter>, bool) {
    let is_held = |state: &mut State| state.holds > 0 && !state.closing;
    let mut state = shared.work.wait_while(lock(&shared.state), is_held).unwrap_or_else(PoisonError::into_inner);
    let waiters = std::mem::take(&mut state.waiters);
    let is_awaited = state.queue.needs_sync() || !waiters.is_empty();
    state.activity = if is_awaited { Activity::WritingInOrder } else { Activity::WritingLazily };
    let now = Now::system();
    if state.closing {
        state.queue.write_everything(now.mono);
    }
    let Some(commit) = state.queue.take_commit(now) else { return (waiters, true) };
    let history_rows = state.history_rows;
    drop(state);

    let result = database.commit(&commit, history_rows);

    let mut state = lock(&shared.state);
    let stored = result.is_ok() || !commit.sync;
    match result {
        Ok(()) => {
            state.queue.plays.committed(&commit.plays);
            if state.failure.take().is_some() {
                tracing::info!("the store can be written again");
            }
        }
        Err(cause) => {
            if state.failure.is_none() {
                log_failure(&cause);
            }
            state.failure = Some(cause);
            state.queue.retry_later(commit, Instant::now());
        }
    }
    if let Some(recovery) = database.take_recovery() {
        state.recovery = Some(recovery);
        // Memory still has the records that were on the damaged pages.
        state.queue.mark_all_unwritten();
        state.queue.write_by(Instant::now());
    }
    (waiters, stored)
}

pub fn log_failure(cause: &str) {
    tracing::error!("{cause}; the signs go on working, and acks say `persisted: false`");
}
