//! The file of a store: its lock, its connection, and what happens when it is damaged or cannot be written.
//!
//! A file that is to take the store's place is built as `FILE.new`, and renamed to `FILE.ready` once it is whole and
//! on disk. Whoever next locks the folder finishes the exchange, so a kill leaves either the old store or the new one.

use std::fs::{File, TryLockError};
use std::io::ErrorKind;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use nix::unistd::{AccessFlags, access, geteuid};
use rusqlite::Connection;
use rusqlite::config::DbConfig;

use super::failure::{Failure, is_lack_of_space};
use super::format::Format;
use super::salvage::salvage;

/// A repair that fails has most likely filled the disk with its copy.
const PAUSE_AFTER_A_FAILED_REPAIR: Duration = Duration::from_secs(30);

pub struct StoreFile {
    pub(super) format: &'static Format,
    pub(super) folder: PathBuf,
    /// None while the file cannot be opened for writing.
    connection: Option<Connection>,
    /// The connection was made on a full disk, in a mode that needs no new file but shuts every reader out.
    shuts_readers_out: bool,
    /// The folder, locked for as long as this lives. None while it cannot be created.
    lock: Option<File>,
    /// Says that a damaged file has been set aside, until the writer has taken note.
    recovery: Option<String>,
    no_repair_until: Instant,
}

pub struct Loaded<T> {
    pub content: T,
    /// Why nothing can be written for now.
    pub failure: Option<String>,
}

pub(super) fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// Calls `act` with the suffix of each file of a store. A file that is missing is no error.
pub(super) fn for_each_file(act: impl Fn(&str) -> std::io::Result<()>) -> std::io::Result<()> {
    ["-shm", "-wal", "-journal", ""].into_iter().try_for_each(|suffix| match act(suffix) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        result => result,
    })
}

impl StoreFile {
    pub fn new(format: &'static Format, folder: &Path) -> Self {
        let (folder, no_repair_until) = (folder.to_owned(), Instant::now());
        Self { format, folder, connection: None, shuts_readers_out: false, lock: None, recovery: None, no_repair_until }
    }

    fn path(&self) -> PathBuf {
        self.folder.join(self.format.file)
    }

    pub(super) fn describe(&self, failure: &Failure) -> String {
        format!("cannot use {} {}: {failure}", self.format.title, self.path().display())
    }

    /// Opens the store, repairs it if need be, and reads what is to be held in memory. A folder that is full or
    /// read-only is no error: `read` then gets a copy of the `tables`, or the content is empty.
    pub fn load<T: Default>(
        &mut self,
        tables: &[&str],
        read: impl Fn(&mut Connection) -> Result<T, Failure>,
    ) -> Result<Loaded<T>, String> {
        let loaded = match self.connect().and_then(&read) {
            Err(damage @ Failure::Corrupt(_)) => self.repair(damage).and_then(|()| read(self.connect()?)),
            result => result,
        };
        match loaded {
            Ok(content) => Ok(Loaded { content, failure: None }),
            Err(failure) if failure.may_pass() => {
                let content = self.copy_to_memory(tables).and_then(|mut copy| read(&mut copy)).unwrap_or_default();
                Ok(Loaded { content, failure: Some(self.describe(&failure)) })
            }
            Err(failure @ (Failure::InUse | Failure::Io(_))) => {
                let folder = self.folder.display();
                Err(format!("cannot use the state folder {folder}: {failure}; choose another with --state-dir"))
            }
            Err(failure) => Err(self.describe(&failure)),
        }
    }

    /// SQLite cannot read a store with a write-ahead log unless it can write beside it, but the salvage can.
    fn copy_to_memory(&self, tables: &[&str]) -> Result<Connection, Failure> {
        let mut copy = Connection::open_in_memory()?;
        salvage(self.format, &self.path(), &mut copy, |table| tables.contains(&table))?;
        Ok(copy)
    }

    pub fn connect(&mut self) -> Result<&mut Connection, Failure> {
        let connection = match self.connection.take() {
            Some(connection) => connection,
            None => self.open()?,
        };
        Ok(self.connection.insert(connection))
    }

    fn open(&mut self) -> Result<Connection, Failure> {
        self.lock_folder()?;
        let path = self.path();
        self.format.check_file_version(&path)?;
        // SQLite would open a file that cannot be written for reading, and keep it so for good.
        for path in [&self.folder, &path].into_iter().filter(|path| path.exists()) {
            access(path, AccessFlags::W_OK).map_err(std::io::Error::from)?;
        }
        if with_suffix(&path, ".ready").exists() {
            self.put_ready_file_in_place("replaced")?;
        }
        let connection = self.format.connect(&path, "NORMAL");
        self.shuts_readers_out = matches!(&connection, Err(Failure::Sqlite(error)) if is_lack_of_space(error));
        if self.shuts_readers_out { self.format.connect(&path, "EXCLUSIVE") } else { connection }
    }

    pub(super) fn lock_folder(&mut self) -> Result<(), Failure> {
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

    /// The disk has room again, so the next connection can be an ordinary one.
    pub(super) fn let_readers_in(&mut self) {
        if std::mem::take(&mut self.shuts_readers_out) {
            self.connection = None;
        }
    }

    /// Moves the write-ahead log into the file. That gives back its space, and leaves a file that is whole by itself.
    pub(super) fn empty_log(&self) {
        if let Some(connection) = &self.connection {
            _ = connection.pragma_update(None, "wal_checkpoint", "TRUNCATE");
        }
    }

    /// What was said when a damaged file was set aside, if that has happened since the last call.
    pub(super) fn take_recovery(&mut self) -> Option<String> {
        self.recovery.take()
    }

    /// Puts a file with all that can be read of the damaged one in its place.
    pub(super) fn repair(&mut self, damage: Failure) -> Result<(), Failure> {
        if Instant::now() < self.no_repair_until {
            return Err(damage);
        }
        let (format, path) = (self.format, self.path());
        let replaced = self.replace("corrupt", |new| {
            let mut connection = Connection::open(new)?;
            connection.pragma_update(None, "page_size", format.page_size)?;
            // An unfinished file is thrown away, so it needs no journal on disk.
            connection.execute_batch("PRAGMA journal_mode = MEMORY; PRAGMA temp_store = MEMORY")?;
            salvage(format, &path, &mut connection, |table| !format.derived_tables.contains(&table))
        });
        if replaced.is_err() {
            self.no_repair_until = Instant::now() + PAUSE_AFTER_A_FAILED_REPAIR;
        }
        let (aside, salvaged) = replaced?;
        let notice =
            format!("{} was corrupt: {damage}. It is set aside as {}; {salvaged}", format.title, aside.display());
        tracing::error!("{notice}");
        self.recovery = Some(notice);
        Ok(())
    }

    /// `build` writes a whole store at the path that it is given. Returns where the former store is now, under a name
    /// with this `label`, and what `build` has returned.
    pub(super) fn replace<T>(
        &mut self,
        label: &str,
        build: impl FnOnce(&Path) -> Result<T, Failure>,
    ) -> Result<(PathBuf, T), Failure> {
        if let Some(connection) = self.connection.take() {
            connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        }
        let new = with_suffix(&self.path(), ".new");
        let remove_new = || for_each_file(|suffix| std::fs::remove_file(with_suffix(&new, suffix)));
        remove_new()?;
        let built = build(&new).inspect_err(|_| _ = remove_new())?;
        // Root may be acting for the user that the service runs as.
        if geteuid().is_root() {
            let folder = self.folder.metadata()?;
            std::os::unix::fs::chown(&new, Some(folder.uid()), Some(folder.gid()))?;
        }
        File::open(&new)?.sync_all()?;
        std::fs::rename(&new, with_suffix(&self.path(), ".ready"))?;
        File::open(&self.folder)?.sync_all()?;
        Ok((self.put_ready_file_in_place(label)?, built))
    }

    fn put_ready_file_in_place(&self, label: &str) -> std::io::Result<PathBuf> {
        let path = self.path();
        let aside = with_suffix(&path, &format!(".{label}-{}", chrono::Utc::now().format("%Y%m%dT%H%M%S%.3fZ")));
        for_each_file(|suffix| std::fs::rename(with_suffix(&path, suffix), with_suffix(&aside, suffix)))?;
        std::fs::rename(with_suffix(&path, ".ready"), &path)?;
        File::open(&self.folder)?.sync_all()?;
        Ok(aside)
    }
}
