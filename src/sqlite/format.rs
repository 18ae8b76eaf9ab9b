//! What kind of store a file is, and how a connection to it is made.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags};

use super::failure::Failure;

/// A larger file would delay the start by too much, so its owner has to check it in the background.
const LARGEST_FILE_CHECKED_AT_ONCE: u64 = 512 * 1024 * 1024;

pub struct Format {
    /// What an error calls the file, such as "the store".
    pub title: &'static str,
    pub file: &'static str,
    /// A table that every version of this store has, and no other kind of store.
    pub own_table: &'static str,
    /// Of a new file. An older one keeps its own.
    pub page_size: u32,
    /// Each takes the store from the version of its index to the next, in one transaction. A released one never changes.
    ///
    /// The salvage knows a row by the types of its values. So no two tables or indexes may have the same ones, and a
    /// table gains columns only at its end.
    pub migrations: &'static [fn(&Connection) -> rusqlite::Result<()>],
    /// The `PRAGMA` statements for the connection that writes.
    pub pragmas: &'static str,
    /// Tables that can be worked out from the others, and so are not salvaged.
    pub derived_tables: &'static [&'static str],
    /// Makes a salvaged store consistent, and says what it has kept.
    pub after_salvage: fn(&Connection) -> rusqlite::Result<String>,
    /// What the log says after the cause, when the store can no longer be written.
    pub while_failing: &'static str,
}

/// `rows` is a table's name, perhaps with a `WHERE`.
pub fn count_rows(connection: &Connection, rows: &str) -> rusqlite::Result<u32> {
    connection.query_row(&format!("SELECT count(*) FROM {rows}"), [], |row| row.get(0))
}

/// The version that the first page of a store states.
pub(super) fn version_in_header(page: &[u8]) -> Option<u32> {
    let header: &[u8; 64] = page.first_chunk().filter(|header| header.starts_with(b"SQLite format 3\0"))?;
    header.last_chunk().copied().map(u32::from_be_bytes)
}

pub(super) fn open_for_reading(path: &Path) -> rusqlite::Result<Connection> {
    let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    // A read-only container has no temporary folder to sort in.
    connection.pragma_update(None, "temp_store", "MEMORY")?;
    Ok(connection)
}

impl Format {
    pub fn newest_version(&self) -> u32 {
        self.migrations.len() as u32
    }

    pub(super) fn check_version(&self, found: u32) -> Result<u32, Failure> {
        let newest = self.newest_version();
        if found > newest { Err(Failure::Newer { found, newest }) } else { Ok(found) }
    }

    /// The version of the store, if this program can read it.
    pub(super) fn checked_version(&self, connection: &Connection) -> Result<u32, Failure> {
        let version: i32 = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
        self.check_version(version.cast_unsigned())
    }

    /// Refuses a file of a later version. Its header is read without SQLite, which would create files beside it.
    pub(super) fn check_file_version(&self, path: &Path) -> Result<(), Failure> {
        let mut header = [0; 64];
        let read = File::open(path).and_then(|mut file| file.read_exact(&mut header));
        read.ok().and(version_in_header(&header)).map_or(Ok(()), |version| self.check_version(version).map(drop))
    }

    /// Reads every page.
    pub fn check_pages(connection: &Connection) -> rusqlite::Result<()> {
        let verdict: String = connection.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
        if verdict == "ok" { Ok(()) } else { Err(super::damage(&format!("{:.200}", verdict.replace('\n', " ")))) }
    }

    /// Reads the store in `folder` as of one moment, also beside its writer. `read` is given the store's version.
    pub fn read<T>(
        &self,
        folder: &Path,
        read: impl FnOnce(&Connection, u32) -> rusqlite::Result<T>,
    ) -> Result<T, String> {
        self.try_to_read(folder, read).map_err(|failure| self.describe_read_failure(folder, &failure))
    }

    pub(super) fn try_to_read<T>(
        &self,
        folder: &Path,
        read: impl FnOnce(&Connection, u32) -> rusqlite::Result<T>,
    ) -> Result<T, Failure> {
        let mut connection = open_for_reading(&folder.join(self.file))?;
        let snapshot = connection.transaction()?;
        Ok(read(&snapshot, self.checked_version(&snapshot)?)?)
    }

    pub(super) fn describe_read_failure(&self, folder: &Path, failure: &Failure) -> String {
        let path = folder.join(self.file);
        if path.exists() {
            format!("cannot read {} {}: {failure}", self.title, path.display())
        } else {
            format!("there is no store at {}; name its folder with --state-dir", path.display())
        }
    }

    /// Opens or creates the store for writing, checks it, and brings it to the newest version.
    pub(super) fn connect(&self, path: &Path, locking_mode: &str) -> Result<Connection, Failure> {
        let mut connection = Connection::open(path)?;
        // Until the file is known to be ours and whole, closing must not write to it.
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        connection.pragma_update(None, "locking_mode", locking_mode)?;
        self.checked_version(&connection)?;
        connection.execute_batch(self.pragmas)?;
        if path.metadata()?.len() <= LARGEST_FILE_CHECKED_AT_ONCE {
            Self::check_pages(&connection)?;
        }
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
        connection.pragma_update(None, "page_size", self.page_size)?;
        connection.pragma_update(None, "journal_mode", "WAL")?;
        self.migrate(&mut connection, self.newest_version())?;
        Ok(connection)
    }

    /// A kill leaves the store whole, in the last version that it had reached.
    pub fn migrate(&self, connection: &mut Connection, to_version: u32) -> Result<(), Failure> {
        for version in self.checked_version(connection)?..to_version {
            let transaction = connection.transaction()?;
            self.migrations[version as usize](&transaction)?;
            transaction.pragma_update(None, "user_version", version + 1)?;
            transaction.commit()?;
        }
        Ok(())
    }
}
