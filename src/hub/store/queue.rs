//! What the hub has yet to write, and how one commit writes it.
//!
//! A job is tried once, since whoever queued it still has what it wrote, or will be sent that again. An entry of the
//! audit log is nowhere else, so it stays until it is on disk.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use rusqlite::{Connection, Transaction, TransactionBehavior};
use tokio::sync::oneshot;

use super::audit::{newest_id, write_entry};
use super::audit_queue::{AuditQueue, EntryNumber};
use crate::sqlite::{self, Failure, Tables};
use crate::time::{Now, earliest};
use crate::web::AuditEntry;

const MAX_JOBS_PER_COMMIT: usize = 1000;
const RETRY_DELAY: Duration = Duration::from_secs(1);

type Write = Box<dyn FnOnce(&Transaction) -> rusqlite::Result<()> + Send>;

pub struct Job {
    /// None once it has been tried.
    write: Option<Write>,
    result: Result<(), String>,
    done: oneshot::Sender<Result<(), String>>,
}

pub struct Commit {
    jobs: Vec<Job>,
    entries: BTreeMap<EntryNumber, AuditEntry>,
}

pub struct Queue {
    jobs: VecDeque<Job>,
    pub audit: AuditQueue,
    /// When to try the disk again, though there may be nothing to write.
    retry_at: Option<Instant>,
}

#[derive(Default)]
pub struct HubTables {
    /// The id of an entry of the audit log is its number in this run, added to this.
    newest_earlier_entry: Option<i64>,
}

impl Job {
    pub fn new(
        write: impl FnOnce(&Transaction) -> rusqlite::Result<()> + Send + 'static,
        done: oneshot::Sender<Result<(), String>>,
    ) -> Self {
        Self { write: Some(Box::new(write)), result: Ok(()), done }
    }
}

impl Queue {
    pub fn new(retry_at: Option<Instant>) -> Self {
        Self { jobs: VecDeque::new(), audit: AuditQueue::default(), retry_at }
    }

    pub fn push(&mut self, job: Job) {
        self.jobs.push_back(job);
    }
}

impl sqlite::Queue for Queue {
    type Commit = Commit;

    fn deadline(&self) -> Option<Instant> {
        earliest([self.needs_sync().then(Instant::now), self.audit.deadline(), self.retry_at])
    }

    fn needs_sync(&self) -> bool {
        !self.jobs.is_empty()
    }

    fn write_everything(&mut self, now: Instant) {
        self.audit.hurry(now);
    }

    fn take_commit(&mut self, now: Now) -> Option<Commit> {
        if !self.needs_sync() && self.deadline().is_none_or(|due| due > now.mono) {
            return None;
        }
        self.retry_at = None;
        let jobs = self.jobs.drain(..self.jobs.len().min(MAX_JOBS_PER_COMMIT)).collect();
        Some(Commit { jobs, entries: self.audit.take_unwritten() })
    }

    fn committed(&mut self, commit: Commit) {
        for job in commit.jobs {
            _ = job.done.send(job.result);
        }
    }

    fn retry_later(&mut self, failed: Commit, cause: &str, now: Instant) {
        // A commit that had nothing to write was only trying to open the file.
        self.retry_at = (failed.jobs.is_empty() && failed.entries.is_empty()).then_some(now + RETRY_DELAY);
        self.audit.retry_at(failed.entries, now + RETRY_DELAY);
        for job in failed.jobs {
            _ = job.done.send(Err(cause.to_owned()));
        }
    }

    fn file_was_repaired(&mut self, notice: &str, now: Now) {
        self.audit.add(AuditEntry::of_the_hub("repair", notice, now.wall), now.mono);
    }
}

impl Tables<Commit> for HubTables {
    /// All the jobs share one sync. One that fails by itself is undone without the others.
    fn write(&mut self, connection: &mut Connection, commit: &mut Commit) -> Result<(), Failure> {
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let newest_earlier = self.newest_earlier_entry.map_or_else(|| newest_id(&transaction), Ok)?;
        self.newest_earlier_entry = Some(newest_earlier);
        for (EntryNumber(number), entry) in &commit.entries {
            write_entry(&transaction, newest_earlier + number, entry)?;
        }
        for job in &mut commit.jobs {
            let Some(write) = job.write.take() else {
                job.result = Err("the hub's store was damaged, and has just been repaired".to_owned());
                continue;
            };
            transaction.execute_batch("SAVEPOINT job")?;
            match write(&transaction).map_err(Failure::from) {
                Ok(()) => transaction.execute_batch("RELEASE job")?,
                Err(failure) if failure.may_pass() || matches!(failure, Failure::Corrupt(_)) => return Err(failure),
                Err(failure) => {
                    tracing::error!("cannot write the hub's store: {failure}");
                    job.result = Err(format!("cannot write the hub's store: {failure}"));
                    transaction.execute_batch("ROLLBACK TO job; RELEASE job")?;
                }
            }
        }
        Ok(transaction.commit()?)
    }
}
