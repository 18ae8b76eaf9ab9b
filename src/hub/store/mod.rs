//! The hub's SQLite file. One thread writes, in the order of the calls; readers open connections of their own.

mod audit;
mod migrations;
mod plays;
mod saved_state;
mod settings;

use std::fs::{File, TryLockError};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, mpsc};

use rusqlite::{Connection, ErrorCode, OpenFlags, Transaction};
use tokio::sync::oneshot;

pub use audit::{AuditQuery, append_audit, prune_audit, read_audit};
pub use migrations::MIGRATIONS;
pub use plays::{add_up_plays, prune_plays, read_store_id, write_record};
pub use saved_state::{Rows, load};
pub use settings::{read_setting, write_setting};

use crate::lock::lock;
use migrations::loaded_tables;

const FILE: &str = "hub.db";
const MAX_JOBS_PER_COMMIT: usize = 1000;

type Write = Box<dyn FnOnce(&Transaction) -> rusqlite::Result<()> + Send>;

struct Job {
    /// None only waits for its turn.
    write: Option<Write>,
    done: oneshot::Sender<Result<(), String>>,
}

pub struct HubStore {
    path: PathBuf,
    jobs: mpsc::Sender<Job>,
    /// Why the latest write failed, if it did.
    write_error: Arc<Mutex<Option<String>>>,
    /// Set for the whole run if a damaged file was set aside at its start.
    damage_notice: Option<String>,
    /// The state folder, which stays locked for as long as this lives.
    _lock: File,
}

#[derive(Debug, thiserror::Error)]
enum OpenError {
    #[error("it is in format {0}, and this signfleet reads up to {newest}; upgrade signfleet", newest = MIGRATIONS.len())]
    Newer(u32),
    #[error("it is damaged ({0})")]
    Damaged(String),
    #[error("{0}")]
    Other(rusqlite::Error),
}

impl From<rusqlite::Error> for OpenError {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => Self::Damaged(error.to_string()),
            _ => Self::Other(error),
        }
    }
}

impl HubStore {
    pub fn open(folder: &Path) -> Result<Self, String> {
        let folder_lock = lock_folder(folder).map_err(|cause| {
            format!("cannot use the state folder {}: {cause}; choose another with --state-dir", folder.display())
        })?;
        let path = folder.join(FILE);
        let describe =
            |error: &dyn std::fmt::Display| format!("cannot use the hub's store {}: {error}", path.display());
        let mut damage_notice = None;
        let connection = match connect(&path) {
            Err(damage @ OpenError::Damaged(_)) => {
                let aside = set_aside(&path).map_err(|error| describe(&error))?;
                let notice = format!("{}; it is set aside as {aside}, and a new one is in use", describe(&damage));
                tracing::error!("{notice}");
                damage_notice = Some(notice);
                connect(&path)
            }
            other => other,
        };
        let connection = connection.map_err(|error| describe(&error))?;
        let ((jobs, queue), write_error) = (mpsc::channel(), Arc::default());
        let latest_error = Arc::clone(&write_error);
        let writer = std::thread::Builder::new().name("hub store".to_owned());
        writer.spawn(move || run_writer(connection, &queue, &latest_error)).map_err(|error| describe(&error))?;
        Ok(Self { path, jobs, write_error, damage_notice, _lock: folder_lock })
    }

    /// Queues one transaction. The future ends once that is on disk; dropping the future does not cancel it.
    pub fn write<Change>(&self, write: Change) -> impl Future<Output = Result<(), String>> + use<Change>
    where
        Change: FnOnce(&Transaction) -> rusqlite::Result<()> + Send + 'static,
    {
        let (done, result) = oneshot::channel();
        _ = self.jobs.send(Job { write: Some(Box::new(write)), done });
        async move { result.await.unwrap_or_else(|_| Err("the store's thread has ended".to_owned())) }
    }

    /// Ends once everything that was queued before it has been written, or has failed.
    pub async fn wait_for_writer(&self) {
        let (done, result) = oneshot::channel();
        _ = self.jobs.send(Job { write: None, done });
        _ = result.await;
    }

    /// Reads what has been committed. This blocks, so call it in the background.
    pub fn read<T>(&self, read: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> Result<T, String> {
        let connection = Connection::open_with_flags(&self.path, OpenFlags::SQLITE_OPEN_READ_ONLY);
        connection
            .and_then(|connection| read(&connection))
            .map_err(|error| format!("cannot read the hub's store: {error}"))
    }

    pub fn error(&self) -> Option<String> {
        lock(&self.write_error).clone().or_else(|| self.damage_notice.clone())
    }
}

/// Commits all the jobs that are waiting with one sync. A job that fails is undone without the others.
fn run_writer(mut connection: Connection, queue: &mpsc::Receiver<Job>, latest_error: &Mutex<Option<String>>) {
    let describe = |error: &rusqlite::Error| format!("cannot write the hub's store: {error}");
    while let Ok(first) = queue.recv() {
        let (mut writes, mut waiters, mut bystanders) = (Vec::new(), Vec::new(), Vec::new());
        for job in [first].into_iter().chain(queue.try_iter().take(MAX_JOBS_PER_COMMIT)) {
            match job.write {
                Some(write) => {
                    writes.push(write);
                    waiters.push(job.done);
                }
                // These are released by being dropped, at the end of this round.
                None => bystanders.push(job.done),
            }
        }
        if writes.is_empty() {
            continue;
        }
        let results: Vec<Result<(), String>> = match commit(&mut connection, writes) {
            Ok(results) => results.iter().map(|result| result.as_ref().map_err(describe).copied()).collect(),
            Err(error) => vec![Err(describe(&error)); waiters.len()],
        };
        let error = results.iter().find_map(|result| result.clone().err());
        if let Some(error) = &error
            && lock(latest_error).as_ref() != Some(error)
        {
            tracing::error!("{error}; the hub goes on, and keeps trying");
        }
        *lock(latest_error) = error;
        for (waiter, result) in waiters.into_iter().zip(results) {
            _ = waiter.send(result);
        }
    }
}

fn commit(connection: &mut Connection, writes: Vec<Write>) -> rusqlite::Result<Vec<rusqlite::Result<()>>> {
    let transaction = connection.transaction()?;
    let mut results = Vec::new();
    for write in writes {
        transaction.execute_batch("SAVEPOINT job")?;
        let result = write(&transaction);
        transaction.execute_batch(if result.is_ok() { "RELEASE job" } else { "ROLLBACK TO job; RELEASE job" })?;
        results.push(result);
    }
    transaction.commit().map(|()| results)
}

fn lock_folder(folder: &Path) -> Result<File, String> {
    std::fs::DirBuilder::new().recursive(true).mode(0o700).create(folder).map_err(|error| error.to_string())?;
    let file = File::open(folder).map_err(|error| error.to_string())?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err("another signfleet hub or agent is already using it".to_owned()),
        Err(TryLockError::Error(error)) => Err(error.to_string()),
    }
}

/// Renames the store's files, and returns the new name.
fn set_aside(path: &Path) -> std::io::Result<String> {
    let aside = format!("{}.corrupt-{}", path.display(), chrono::Utc::now().format("%Y%m%dT%H%M%SZ"));
    for suffix in ["-shm", "-wal", ""] {
        match std::fs::rename(format!("{}{suffix}", path.display()), format!("{aside}{suffix}")) {
            Err(error) if error.kind() != std::io::ErrorKind::NotFound => return Err(error),
            _ => {}
        }
    }
    Ok(aside)
}

fn connect(path: &Path) -> Result<Connection, OpenError> {
    let mut connection = Connection::open(path)?;
    let version: u32 = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
    if version as usize > MIGRATIONS.len() {
        return Err(OpenError::Newer(version));
    }
    // A check of every page would take minutes on a year of plays, so only what is loaded at the start is checked.
    for table in loaded_tables(version) {
        let verdict: String = connection.query_row(&format!("PRAGMA quick_check({table})"), [], |row| row.get(0))?;
        if verdict != "ok" {
            return Err(OpenError::Damaged(verdict.replace('\n', " ")));
        }
    }
    connection.pragma_update(None, "journal_mode", "WAL")?;
    connection.pragma_update(None, "synchronous", "FULL")?;
    connection.pragma_update(None, "journal_size_limit", 16 * 1024 * 1024)?;
    // Savepoints would otherwise spill to a temporary folder, which a read-only container does not have.
    connection.pragma_update(None, "temp_store", "MEMORY")?;
    for (index, migration) in MIGRATIONS.iter().enumerate().skip(version as usize) {
        let transaction = connection.transaction()?;
        migration(&transaction)?;
        transaction.pragma_update(None, "user_version", index as u32 + 1)?;
        transaction.commit()?;
    }
    Ok(connection)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_failed_write_is_undone_alone_and_reported() {
        let folder = tempfile::tempdir().unwrap();
        let store = HubStore::open(folder.path()).unwrap();
        let good = store.write(|transaction| transaction.execute_batch("INSERT INTO campaigns VALUES (1, '')"));
        let bad =
            store.write(|transaction| transaction.execute_batch("INSERT INTO campaigns VALUES (2, ''); NONSENSE"));
        assert_eq!((good.await.is_ok(), bad.await.is_ok(), store.error().is_some()), (true, false, true));
        let sum =
            store.read(|connection| connection.query_row("SELECT sum(revision) FROM campaigns", [], |row| row.get(0)));
        assert_eq!(sum, Ok(1));
        assert!(HubStore::open(folder.path()).err().unwrap().contains("already using it"));
    }

    #[test]
    fn a_damaged_store_is_set_aside_and_a_newer_one_is_left_alone() {
        let (damaged, newer) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        std::fs::write(damaged.path().join(FILE), [7; 4096]).unwrap();
        assert!(HubStore::open(damaged.path()).unwrap().error().unwrap().contains("set aside"));
        Connection::open(newer.path().join(FILE)).unwrap().pragma_update(None, "user_version", 99).unwrap();
        assert!(HubStore::open(newer.path()).err().unwrap().contains("format 99"));
    }
}
