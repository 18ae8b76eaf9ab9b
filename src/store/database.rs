//! The SQLite file: its lock, its schema and migrations, and what to do when it is damaged.

use std::collections::VecDeque;
use std::fs::{File, TryLockError};
use std::io::Read;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, params};

use super::{Changes, history};
use crate::line::{Play, Records};

pub const FILE: &str = "signfleet.db";
/// Of a new file; an older one keeps its own. Most commits write one page, and this still holds a sign's record.
pub const PAGE_SIZE: u32 = 2048;

/// Each takes the store from the version of its index to the next. A released one never changes.
const MIGRATIONS: &[&str] = &["
    CREATE TABLE records (owner TEXT NOT NULL, key TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (owner, key)) WITHOUT ROWID;
    CREATE TABLE history (
        id INTEGER PRIMARY KEY, at_ms INTEGER NOT NULL, sign TEXT NOT NULL, name TEXT NOT NULL,
        source TEXT NOT NULL, text TEXT NOT NULL, delivery TEXT NOT NULL
    );
"];

pub struct Database {
    path: PathBuf,
    /// None while it cannot be opened, as on a disk that is full.
    connection: Option<Connection>,
    syncing: Option<bool>,
    /// The folder, locked for as long as this process lives.
    _lock: File,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    #[error("it is in format {0}, and this signfleet reads up to {newest}; upgrade signfleet, or use another --state-dir", newest = MIGRATIONS.len())]
    Newer(u32),
    #[error("it is damaged ({0})")]
    Corrupt(String),
    #[error("{0}")]
    Other(rusqlite::Error),
}

impl From<rusqlite::Error> for Failure {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => Self::Corrupt(error.to_string()),
            _ => Self::Other(error),
        }
    }
}

impl Database {
    /// Also returns a notice, if a damaged store had to be set aside.
    pub fn open(folder: &Path) -> Result<(Self, Option<String>), String> {
        let unusable = |error: &dyn std::fmt::Display| {
            format!("cannot use the state folder {}: {error}; choose another with --state-dir", folder.display())
        };
        std::fs::DirBuilder::new().recursive(true).mode(0o700).create(folder).map_err(|error| unusable(&error))?;
        nix::unistd::access(folder, nix::unistd::AccessFlags::W_OK).map_err(|error| unusable(&error.desc()))?;
        let lock = File::open(folder).map_err(|error| unusable(&error))?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => unusable(&"another signfleet agent is already using it"),
            TryLockError::Error(error) => unusable(&error),
        })?;
        let mut database = Self { path: folder.join(FILE), connection: None, syncing: None, _lock: lock };
        let mut notice = None;
        match connect(&database.path) {
            Ok(connection) => database.connection = Some(connection),
            Err(failure @ Failure::Corrupt(_)) => {
                let mut salvaged = Changes::new();
                notice = Some(database.set_aside(&failure, &mut salvaged)?);
                database
                    .commit(&mut salvaged, &VecDeque::new(), 0, true)
                    .unwrap_or_else(|cause| tracing::error!("{cause}"));
            }
            Err(Failure::Other(error)) if is_lack_of_space(&error) => tracing::error!("{}", database.describe(&error)),
            Err(failure) => return Err(database.describe(&failure)),
        }
        Ok((database, notice))
    }

    fn describe(&self, failure: &dyn std::fmt::Display) -> String {
        format!("cannot use the store {}: {failure}", self.path.display())
    }

    /// Renames the files, and adds whatever records can still be read to `changes`.
    fn set_aside(&mut self, failure: &Failure, changes: &mut Changes) -> Result<String, String> {
        if let Some(connection) = self.connection.take().or_else(|| Connection::open(&self.path).ok()) {
            _ = connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true);
            _ = salvage(&connection, changes);
        }
        let aside = format!("{}.corrupt-{}", self.path.display(), chrono::Utc::now().format("%Y%m%dT%H%M%S%.3fZ"));
        for suffix in ["-shm", "-wal", ""] {
            match std::fs::rename(format!("{}{suffix}", self.path.display()), format!("{aside}{suffix}")) {
                Err(error) if error.kind() != std::io::ErrorKind::NotFound => return Err(self.describe(&error)),
                _ => {}
            }
        }
        let notice =
            format!("the store was corrupt: {failure}. It is set aside as {aside}; a new one holds what could be read");
        tracing::error!("{notice}");
        Ok(notice)
    }

    pub fn load(&self, owner: &str) -> Records {
        let Some(connection) = &self.connection else { return Records::new() };
        let read = connection
            .prepare_cached("SELECT key, value FROM records WHERE owner = ?")
            .and_then(|mut select| select.query_map([owner], |row| Ok((row.get(0)?, row.get(1)?)))?.collect());
        read.inspect_err(|error| tracing::error!("{}", self.describe(error))).unwrap_or_default()
    }

    pub fn commit(
        &mut self,
        changes: &mut Changes,
        plays: &VecDeque<Play>,
        history_rows: u32,
        sync: bool,
    ) -> Result<(), String> {
        let mut result = self.try_commit(changes, plays, history_rows, sync);
        if let Err(failure @ Failure::Corrupt(_)) = &result {
            self.set_aside(failure, changes)?;
            result = self.try_commit(changes, plays, history_rows, true);
        }
        if let (Err(_), Some(connection)) = (&result, &self.connection) {
            // Emptying the log gives back the space that it has taken.
            _ = connection.pragma_update(None, "wal_checkpoint", "TRUNCATE");
        }
        result.map_err(|failure| self.describe(&failure))
    }

    fn try_commit(
        &mut self,
        changes: &Changes,
        plays: &VecDeque<Play>,
        history_rows: u32,
        sync: bool,
    ) -> Result<(), Failure> {
        let connection = match &mut self.connection {
            Some(connection) => connection,
            none => {
                self.syncing = None;
                none.insert(connect(&self.path)?)
            }
        };
        if self.syncing != Some(sync) {
            // With a write-ahead log, NORMAL can lose the last commits in a power cut, but not corrupt the file.
            connection.pragma_update(None, "synchronous", if sync { "FULL" } else { "NORMAL" })?;
            self.syncing = Some(sync);
        }
        if changes.len() == 1 && plays.is_empty() {
            // One statement is a transaction by itself.
            return Ok(write_records(connection, changes)?);
        }
        // Cached statements, since parsing BEGIN and COMMIT anew costs as much as a small change.
        let run = |sql: &str| connection.prepare_cached(sql)?.execute([]).map(drop);
        run("BEGIN IMMEDIATE")?;
        let written =
            write_records(connection, changes).and_then(|()| history::append(connection, plays, history_rows));
        Ok(written.and_then(|()| run("COMMIT")).inspect_err(|_| _ = run("ROLLBACK"))?)
    }

    pub fn close(&mut self) {
        self.connection = None;
    }
}

fn write_records(connection: &Connection, changes: &Changes) -> rusqlite::Result<()> {
    for ((owner, key), value) in changes {
        match value {
                Some(value) => connection
                    .prepare_cached("INSERT INTO records VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET value = excluded.value WHERE value != excluded.value")?
                    .execute(params![owner, key, value])?,
                None => connection.prepare_cached("DELETE FROM records WHERE owner = ? AND key = ?")?.execute([owner, key])?,
            };
    }
    Ok(())
}

fn is_lack_of_space(error: &rusqlite::Error) -> bool {
    matches!(error.sqlite_error_code(), Some(ErrorCode::DiskFull | ErrorCode::SystemIoFailure))
}

fn salvage(connection: &Connection, changes: &mut Changes) -> rusqlite::Result<()> {
    let mut select = connection.prepare("SELECT owner, key, value FROM records")?;
    for record in select.query_map([], |row| Ok(((row.get(0)?, row.get(1)?), row.get(2)?)))? {
        let (key, value) = record?;
        changes.entry(key).or_insert(Some(value));
    }
    Ok(())
}

/// The version in the file's header, read without SQLite, which would create files beside it.
fn stated_version(path: &Path) -> Option<u32> {
    let mut header = [0; 64];
    File::open(path).ok()?.read_exact(&mut header).ok()?;
    header.last_chunk().filter(|_| header.starts_with(b"SQLite format 3\0")).map(|version| u32::from_be_bytes(*version))
}

pub(super) fn checked_version(connection: &Connection) -> Result<u32, Failure> {
    let version = connection.pragma_query_value(None, "user_version", |row| row.get::<_, i32>(0))?.cast_unsigned();
    if version as usize > MIGRATIONS.len() { Err(Failure::Newer(version)) } else { Ok(version) }
}

fn connect(path: &Path) -> Result<Connection, Failure> {
    if let Some(version) = stated_version(path).filter(|version| *version as usize > MIGRATIONS.len()) {
        return Err(Failure::Newer(version));
    }
    match connect_in_mode(path, "NORMAL") {
        // This mode shuts `signfleet history` out, but needs no new file, so it reads a full disk.
        Err(Failure::Other(error)) if is_lack_of_space(&error) => connect_in_mode(path, "EXCLUSIVE"),
        result => result,
    }
}

fn connect_in_mode(path: &Path, locking: &str) -> Result<Connection, Failure> {
    let mut connection = Connection::open(path)?;
    // Until it is known to be ours and whole, closing must not write to it.
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    connection.pragma_update(None, "locking_mode", locking)?;
    let version = checked_version(&connection)?;
    connection.pragma_update(None, "cache_size", -256)?;
    let verdict: String = connection.pragma_query_value(None, "quick_check", |row| row.get(0))?;
    if verdict != "ok" {
        return Err(Failure::Corrupt(verdict.replace('\n', " ")));
    }
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
    connection.pragma_update(None, "page_size", PAGE_SIZE)?;
    connection.pragma_update(None, "journal_mode", "WAL")?;
    // A short log is soon written over in place, which a sync finds cheaper than a file that grows.
    connection.pragma_update(None, "wal_autocheckpoint", 100)?;
    connection.pragma_update(None, "journal_size_limit", 4 * 1024 * 1024)?;
    for (index, migration) in MIGRATIONS.iter().enumerate().skip(version as usize) {
        let transaction = connection.transaction()?;
        transaction.execute_batch(migration)?;
        transaction.pragma_update(None, "user_version", index as u32 + 1)?;
        transaction.commit()?;
    }
    Ok(connection)
}
