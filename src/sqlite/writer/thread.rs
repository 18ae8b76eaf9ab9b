//! The writer's side of the queue: it commits, and repairs. It holds no lock while it waits for the disk.

use std::sync::{Arc, PoisonError};
use std::time::{Duration, Instant};

use super::{Activity, Queue, Shared, State, Tables, Waiter};
use crate::lock::lock;
use crate::sqlite::{Failure, StoreFile};
use crate::time::Now;

pub(super) struct Thread<Q, T> {
    pub shared: Arc<Shared<Q>>,
    pub file: StoreFile,
    pub tables: T,
}

impl<Q: Queue, T: Tables<Q::Commit>> Thread<Q, T> {
    pub fn run(mut self) {
        loop {
            let is_last_round = self.wait_for_work();
            let damage = lock(&self.shared.state).damage.clone();
            if let Some(damage) = damage {
                _ = self.repair(damage);
            }
            let (waiters, stored) = self.commit();
            for waiter in waiters {
                waiter(stored);
            }
            lock(&self.shared.state).activity = Activity::Idle;
            self.shared.progress.send_replace(());
            if is_last_round {
                // What the last waiters have left, such as the deletion of a command's record.
                self.commit();
                return self.file.empty_log();
            }
        }
    }

    /// Returns whether the store is closing.
    fn wait_for_work(&self) -> bool {
        let (mut state, work) = (lock(&self.shared.state), &self.shared.work);
        while state.waiters.is_empty() && state.damage.is_none() && !state.closing {
            state = match state.queue.deadline().map(|due| due.saturating_duration_since(Instant::now())) {
                Some(Duration::ZERO) => break,
                Some(wait) => work.wait_timeout(state, wait).unwrap_or_else(PoisonError::into_inner).0,
                None => work.wait(state).unwrap_or_else(PoisonError::into_inner),
            };
        }
        state.closing
    }

    /// Returns the waiters, and what to tell them.
    fn commit(&mut self) -> (Vec<Waiter>, bool) {
        let is_held = |state: &mut State<Q>| state.holds > 0 && !state.closing;
        let mut state =
            self.shared.work.wait_while(lock(&self.shared.state), is_held).unwrap_or_else(PoisonError::into_inner);
        let (waiters, needs_sync) = (std::mem::take(&mut state.waiters), state.queue.needs_sync());
        state.activity =
            if needs_sync || !waiters.is_empty() { Activity::WritingInOrder } else { Activity::WritingLazily };
        let now = Now::system();
        if state.closing {
            state.queue.write_everything(now.mono);
        }
        let Some(mut commit) = state.queue.take_commit(now) else { return (waiters, true) };
        drop(state);

        let result = match self.write(&mut commit) {
            Err(Failure::Corrupt(damage)) => self.repair(damage).and_then(|()| self.write(&mut commit)),
            result => result,
        };
        if result.is_ok() {
            self.file.let_readers_in()
        } else {
            self.file.empty_log()
        }

        let mut state = lock(&self.shared.state);
        match &result {
            Ok(()) => {
                state.queue.committed(commit);
                if state.failure.take().is_some() {
                    tracing::info!("the store can be written again");
                }
            }
            Err(failure) => {
                let cause = self.file.describe(failure);
                if state.failure.is_none() {
                    tracing::error!("{cause}; {}", self.file.format.while_failing);
                }
                state.queue.retry_later(commit, &cause, Instant::now());
                state.failure = Some(cause);
            }
        }
        (waiters, result.is_ok() || !needs_sync)
    }

    fn write(&mut self, commit: &mut Q::Commit) -> Result<(), Failure> {
        self.tables.write(self.file.connect()?, commit)
    }

    fn repair(&mut self, damage: String) -> Result<(), Failure> {
        lock(&self.shared.state).damage = Some(damage.clone());
        self.shared.progress.send_replace(());
        let result = self.file.repair(Failure::Corrupt(damage.clone()));
        // The first connection puts the new file into the mode in which readers do not block the writer.
        let result = result.and_then(|()| self.file.connect().map(drop));
        let mut state = lock(&self.shared.state);
        (state.damage, state.repairs) = (None, state.repairs + 1);
        if let Some(notice) = self.file.take_recovery() {
            state.queue.file_was_repaired(&notice, Now::system());
            state.loss = Some(notice);
        } else if let Err(failure) = &result
            && state.loss.is_none()
        {
            let notice = format!("the store is damaged ({damage}), and cannot be repaired yet: {failure}");
            tracing::error!("{notice}");
            state.loss = Some(notice);
        }
        self.shared.repair_has_ended.notify_all();
        result
    }
}
