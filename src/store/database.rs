//! The SQLite file: its lock, its transactions, and what happens when it is damaged or cannot be written.

use std::fs::{File, TryLockError};
use std::io::ErrorKind;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::Instant;

use nix::unistd::{AccessFlags, access};
use rusqlite::config::DbConfig;
use rusqlite::{Connection, TransactionBehavior};

use super::queue::Commit;
use super::records::{self, AllRecords};
use super::schema::{self, FILE, Failure};
use super::{history, salvage, totals};
use crate::time::DAY;

pub struct Database {
    folder: PathBuf,
    /// None while the file cannot be opened for writing.
    connection: Option<Connection>,
    /// The folder, locked for as long as this process lives. None while it cannot be created.
    lock: Option<File>,
    /// The id of the newest history row from before this run.
    newest_earlier_play: Option<i64>,
    /// Whether the rows that the run before this one left open have been ended.
    has_ended_earlier_plays: bool,
    /// The ids of this run's totals start with it.
    run_id: String,
    next_pruning: Instant,
    /// Says that a damaged file has been set aside, until the store has taken note.
    recovery: Option<String>,
}

pub struct Opened {
    pub database: Database,
    pub records: AllRecords,
    /// Why nothing can be written for now.
    pub failure: Option<String>,
}

impl Database {
    pub fn open(folder: &Path, run_id: String) -> Result<Opened, String> {
        let mut database = Self {
            folder: folder.to_owned(),
            connection: None,
            lock: None,
            newest_earlier_play: None,
            has_ended_earlier_plays: false,
            run_id,
            next_pruning: Instant::now(),
            recovery: None,
        };
        let read = |database: &mut Self| {
            database.end_earlier_plays()?;
            records::read_all(database.connect()?)
        };
        match database.with_recovery(read) {
            Ok(records) => Ok(Opened { database, records, failure: None }),
            Err(failure) if failure.may_pass() => {
                let records = database.read_without_writing().unwrap_or_default();
                Ok(Opened { records, failure: Some(database.describe(&failure)), database })
            }
            Err(failure @ (Failure::InUse | Failure::Io(_))) => {
                let folder = database.folder.display();
                Err(format!("cannot use the state folder {folder}: {failure}; choose another with --state-dir"))
            }
            Err(failure) => Err(database.describe(&failure)),
        }
    }

    fn path(&self) -> PathBuf {
        self.folder.join(FILE)
    }

    fn describe(&self, failure: &Failure) -> String {
        format!("cannot use the store {}: {failure}", self.path().display())
    }

    /// What was said when a damaged file was set aside, if that has happened since the last call.
    pub fn take_recovery(&mut self) -> Option<String> {
        self.recovery.take()
    }

    pub fn commit(&mut self, commit: &Commit, history_rows: u32) -> Result<(), String> {
        let result = self.with_recovery(|database| database.write(commit, history_rows));
        if let (Err(_), Some(connection)) = (&result, &self.connection) {
            // Emptying the log gives back the space that it has taken.
            _ = connection.pragma_update(None, "wal_checkpoint", "TRUNCATE");
        }
        result.map_err(|failure| self.describe(&failure))
    }

    /// This must succeed before this run writes any history of its own.
    fn end_earlier_plays(&mut self) -> Result<(), Failure> {
        if !self.has_ended_earlier_plays {
            history::end_open_rows(self.connect()?)?;
            self.has_ended_earlier_plays = true;
        }
        Ok(())
    }

    fn write(&mut self, Commit { changes, plays, sync }: &Commit, history_rows: u32) -> Result<(), Failure> {
        self.end_earlier_plays()?;
        let (newest_earlier_play, run_id) = (self.newest_earlier_play.unwrap_or_default(), self.run_id.clone());
        // Pruning reads the whole table, which no ack should wait for unless that is overdue.
        let prunes = Instant::now() >= if *sync { self.next_pruning + DAY } else { self.next_pruning };
        let connection = self.connect()?;
        // With a write-ahead log, NORMAL can lose the last commits in a power cut, but cannot corrupt the file.
        connection.pragma_update(None, "synchronous", if *sync { "FULL" } else { "NORMAL" })?;
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        records::write(&transaction, changes)?;
        if !plays.shift.is_zero() {
            history::shift_times(&transaction, newest_earlier_play, plays.shift)?;
            totals::shift_times(&transaction, &run_id, plays.shift)?;
        }
        history::write(&transaction, &plays.history, newest_earlier_play, history_rows)?;
        if plays.forget_reports {
            totals::forget_reports(&transaction)?;
        }
        if prunes {
            totals::prune(&transaction, &totals::RETENTION)?;
        }
        if let Some(changes) = &plays.totals {
            totals::write(&transaction, changes)?;
            history::write_uptime(&transaction, changes.uptime)?;
        }
        transaction.commit()?;
        if prunes {
            self.next_pruning = Instant::now() + DAY;
        }
        Ok(())
    }

    fn connect(&mut self) -> Result<&mut Connection, Failure> {
        let connection = match self.connection.take() {
            Some(connection) => connection,
            None => {
                self.lock_folder()?;
                schema::check_file_version(&self.path())?;
                // SQLite would open a file that cannot be written for reading, and keep it so for good.
                for path in [self.folder.clone(), self.path()].iter().filter(|path| path.exists()) {
                    access(path, AccessFlags::W_OK).map_err(std::io::Error::from)?;
                }
                let connection = schema::connect(&self.path())?;
                self.newest_earlier_play.get_or_insert(history::newest_id(&connection)?);
                connection
            }
        };
        Ok(self.connection.insert(connection))
    }

    fn lock_folder(&mut self) -> Result<(), Failure> {
        if self.lock.is_none() {
            std::fs::DirBuilder::new().recursive(true).mode(0o700).create(&self.folder)?;
            let folder = File::open(&self.folder)?;
            folder.try_lock().map_err(|error| match error {
                TryLockError::WouldBlock => Failure::InUse,
                TryLockError::Error(error) => Failure::Io(error),
            })?;
            self.lock = Some(folder);
        }
        Ok(())
    }

    /// SQLite cannot read a store with a write-ahead log unless it can write beside it, but the salvage can.
    fn read_without_writing(&self) -> Result<AllRecords, Failure> {
        let mut copy = Connection::open_in_memory()?;
        schema::migrate(&mut copy)?;
        salvage::copy_rows(&self.path(), &mut copy, |table| table == "records")?;
        history::end_open_rows(&mut copy)?;
        records::read_all(&copy)
    }

    /// Does `work`, and if that finds the file damaged, replaces the file and does it again.
    fn with_recovery<T>(&mut self, work: impl Fn(&mut Self) -> Result<T, Failure>) -> Result<T, Failure> {
        match work(self) {
            Err(damage @ Failure::Corrupt(_)) => {
                self.replace_damaged_file(&damage)?;
                work(self)
            }
            result => result,
        }
    }

    /// The damaged file is renamed only once a new one holds all that could be read from it.
    fn replace_damaged_file(&mut self, damage: &Failure) -> Result<(), Failure> {
        if let Some(connection) = self.connection.take() {
            connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        }
        let path = self.path().display().to_string();
        let new = format!("{path}.new");
        for_each_file(|suffix| std::fs::remove_file(format!("{new}{suffix}")))?;
        let mut connection = schema::connect(Path::new(&new))?;
        let salvaged = salvage::copy_rows(Path::new(&path), &mut connection, |_| true)?;
        connection.close().map_err(|(_, error)| error)?;
        let aside = format!("{path}.corrupt-{}", chrono::Utc::now().format("%Y%m%dT%H%M%S%.3fZ"));
        for_each_file(|suffix| std::fs::rename(format!("{path}{suffix}"), format!("{aside}{suffix}")))?;
        for_each_file(|suffix| std::fs::rename(format!("{new}{suffix}"), format!("{path}{suffix}")))?;
        File::open(&self.folder)?.sync_all()?;
        let notice = format!("the store was corrupt: {damage}. It is set aside as {aside}; {salvaged}");
        tracing::error!("{notice}");
        self.recovery = Some(notice);
        Ok(())
    }
}

/// Calls `act` with the suffix of each file of a store. A file that is missing is no error.
fn for_each_file(act: impl Fn(&str) -> std::io::Result<()>) -> std::io::Result<()> {
    ["-shm", "-wal", ""].into_iter().try_for_each(|suffix| match act(suffix) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        result => result,
    })
}
