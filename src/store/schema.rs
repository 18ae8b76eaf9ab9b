//! The store's format: its file, its tables and their migrations, and how a connection to it is made.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags};

pub const FILE: &str = "signfleet.db";
/// Of a new file; an older one keeps its own. Most commits write one page, and this still holds a sign's record.
pub const PAGE_SIZE: u32 = 2048;

/// Each takes the store from the version of its index to the next. A released one never changes.
///
/// The salvage knows a row by the types of its values, so no two tables or indexes may have the same ones, and a
/// table gains columns only at its end. Format 2 also covers the long values that records.rs stores only once.
const MIGRATIONS: &[&str] = &["
    CREATE TABLE records (owner TEXT NOT NULL, key TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (owner, key)) WITHOUT ROWID;
    CREATE TABLE history (
        id INTEGER PRIMARY KEY, at_ms INTEGER NOT NULL, sign TEXT NOT NULL, name TEXT NOT NULL,
        source TEXT NOT NULL, text TEXT NOT NULL, delivery TEXT NOT NULL
    );
", "
    ALTER TABLE history ADD COLUMN author TEXT;
    ALTER TABLE history ADD COLUMN estimated INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE history ADD COLUMN length_ms INTEGER;
    ALTER TABLE history ADD COLUMN open_since_ms INTEGER;
    CREATE TABLE totals (
        id TEXT NOT NULL UNIQUE, revision INTEGER NOT NULL, hub_revision INTEGER NOT NULL DEFAULT 0,
        hour INTEGER, middle_ms INTEGER NOT NULL, signs BLOB NOT NULL
    );
    CREATE INDEX totals_by_hour ON totals (hour);
    CREATE INDEX unreported_totals ON totals (hour) WHERE hub_revision < revision;
"];

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("it is in format {0}, and this signfleet reads up to {newest}; upgrade signfleet, or use another --state-dir", newest = MIGRATIONS.len())]
    Newer(u32),
    #[error("it is damaged ({0})")]
    Corrupt(String),
    #[error("another signfleet agent is already using it")]
    InUse,
    #[error("{0}")]
    Io(#[from] std::io::Error),
    #[error("{0}")]
    Sqlite(rusqlite::Error),
}

impl From<rusqlite::Error> for Failure {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => Self::Corrupt(error.to_string()),
            _ => Self::Sqlite(error),
        }
    }
}

impl Failure {
    /// Whether the disk is full, read-only or failing. The agent runs without its store until that has passed.
    pub fn may_pass(&self) -> bool {
        use std::io::ErrorKind::{FileTooLarge, PermissionDenied, QuotaExceeded, ReadOnlyFilesystem, StorageFull};
        match self {
            Self::Io(error) => {
                matches!(
                    error.kind(),
                    PermissionDenied | ReadOnlyFilesystem | StorageFull | QuotaExceeded | FileTooLarge
                )
            }
            Self::Sqlite(error) => is_lack_of_space(error) || error.sqlite_error_code() == Some(ErrorCode::ReadOnly),
            Self::Newer(_) | Self::Corrupt(_) | Self::InUse => false,
        }
    }
}

fn is_lack_of_space(error: &rusqlite::Error) -> bool {
    matches!(error.sqlite_error_code(), Some(ErrorCode::DiskFull | ErrorCode::SystemIoFailure))
}

/// Refuses a file of a later format. Its header is read without SQLite, which would create files beside it.
pub fn check_file_version(path: &Path) -> Result<(), Failure> {
    let mut header = [0; 64];
    let is_readable = File::open(path).and_then(|mut file| file.read_exact(&mut header)).is_ok();
    match header.last_chunk().filter(|_| is_readable && header.starts_with(b"SQLite format 3\0")) {
        Some(version) => check_version(u32::from_be_bytes(*version)).map(drop),
        None => Ok(()),
    }
}

fn check_version(version: u32) -> Result<u32, Failure> {
    if version as usize > MIGRATIONS.len() { Err(Failure::Newer(version)) } else { Ok(version) }
}

/// The version of the store's format, if this program can read it.
fn checked_version(connection: &Connection) -> Result<u32, Failure> {
    check_version(connection.pragma_query_value(None, "user_version", |row| row.get::<_, i32>(0))?.cast_unsigned())
}

/// Reads the store in `folder` as it is, also beside a running agent. `read` is given the version of its format.
pub fn read<T>(folder: &Path, read: impl FnOnce(&Connection, u32) -> rusqlite::Result<T>) -> Result<T, String> {
    let path = folder.join(FILE);
    if !path.exists() {
        return Err(format!("there is no store at {}; name the agent's folder with --state-dir", path.display()));
    }
    let open_and_read = || -> Result<T, Failure> {
        let connection = Connection::open_with_flags(&path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        Ok(read(&connection, checked_version(&connection)?)?)
    };
    open_and_read().map_err(|failure| format!("cannot read the store {}: {failure}", path.display()))
}

/// Opens or creates the store for writing, checks it, and brings it to the current format.
pub fn connect(path: &Path) -> Result<Connection, Failure> {
    match connect_in_mode(path, "NORMAL") {
        // This mode shuts `signfleet history` out, but needs no new file, so it works on a full disk.
        Err(Failure::Sqlite(error)) if is_lack_of_space(&error) => connect_in_mode(path, "EXCLUSIVE"),
        result => result,
    }
}

fn connect_in_mode(path: &Path, locking: &str) -> Result<Connection, Failure> {
    let mut connection = Connection::open(path)?;
    // Until the file is known to be ours and whole, closing must not write to it.
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    connection.pragma_update(None, "locking_mode", locking)?;
    checked_version(&connection)?;
    connection.pragma_update(None, "cache_size", -256)?;
    let verdict: String = connection.pragma_query_value(None, "quick_check", |row| row.get(0))?;
    if verdict != "ok" {
        return Err(Failure::Corrupt(format!("{:.200}", verdict.replace('\n', " "))));
    }
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
    connection.pragma_update(None, "page_size", PAGE_SIZE)?;
    connection.pragma_update(None, "journal_mode", "WAL")?;
    // A short log is soon written over in place, which a sync finds cheaper than a file that grows.
    connection.pragma_update(None, "wal_autocheckpoint", 100)?;
    connection.pragma_update(None, "journal_size_limit", 4 * 1024 * 1024)?;
    migrate(&mut connection)?;
    Ok(connection)
}

pub fn migrate(connection: &mut Connection) -> Result<(), Failure> {
    for (index, migration) in MIGRATIONS.iter().enumerate().skip(checked_version(connection)? as usize) {
        let transaction = connection.transaction()?;
        transaction.execute_batch(migration)?;
        transaction.pragma_update(None, "user_version", index as u32 + 1)?;
        transaction.commit()?;
    }
    Ok(())
}
