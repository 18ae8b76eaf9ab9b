//! A backup is the store as of one moment, in one SQLite file that needs no other beside it.

use std::fs::{File, OpenOptions};
use std::io::Read;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use rusqlite::Connection;

use super::failure::Failure;
use super::file::{StoreFile, for_each_file, with_suffix};
use super::format::{Format, count_rows, open_for_reading, version_in_header};

/// Whether the file is a store of this kind, of whatever version.
pub fn is_backup_of(format: &Format, file: &Path) -> Result<bool, Failure> {
    let mut header = Vec::new();
    File::open(file)?.take(64).read_to_end(&mut header)?;
    let own_table = format!("sqlite_schema WHERE name = '{}'", format.own_table);
    Ok(version_in_header(&header).is_some() && count_rows(&open_for_reading(file)?, &own_table)? > 0)
}

/// It works beside the store's writer. A file that is there already stays until the new one is whole and on disk.
pub fn back_up(format: &Format, folder: &Path, file: &Path) -> Result<(), Failure> {
    let unfinished = with_suffix(file, ".unfinished");
    let remove_unfinished = || for_each_file(|suffix| std::fs::remove_file(with_suffix(&unfinished, suffix)));
    remove_unfinished()?;
    copy(&folder.join(format.file), &unfinished).inspect_err(|_| _ = remove_unfinished())?;
    std::fs::rename(&unfinished, file)?;
    Ok(File::open(std::path::absolute(file)?.parent().unwrap_or(folder))?.sync_all()?)
}

/// Only its owner can read the copy, since a store has users' messages and addresses.
fn copy(from: &Path, to: &Path) -> Result<(), Failure> {
    let target = OpenOptions::new().write(true).create_new(true).mode(0o600).open(to)?;
    // A name that starts with `file:` would be taken for a URI, which an absolute path cannot be.
    let name = std::path::absolute(to)?.into_os_string().into_encoded_bytes();
    open_for_reading(&std::path::absolute(from)?)?.execute("VACUUM INTO CAST(? AS TEXT)", [name])?;
    Ok(target.sync_all()?)
}

/// Makes the backup the store of a folder that nothing is using. `adapt` changes it first, in the newest version.
/// Returns where the former store is now, if there was one, and what `adapt` has returned.
pub fn restore<T>(
    format: &'static Format,
    folder: &Path,
    file: &Path,
    adapt: impl FnOnce(&Connection) -> Result<T, Failure>,
) -> Result<(Option<PathBuf>, T), Failure> {
    format.check_file_version(file)?;
    let mut store = StoreFile::new(format, folder);
    store.lock_folder()?;
    let (aside, adapted) = store.replace("before-restore", |new| {
        copy(file, new)?;
        let mut connection = Connection::open(new)?;
        connection.pragma_update(None, "temp_store", "MEMORY")?;
        Format::check_pages(&connection)?;
        format.migrate(&mut connection, format.newest_version())?;
        let transaction = connection.transaction()?;
        let adapted = adapt(&transaction)?;
        transaction.commit()?;
        Ok(adapted)
    })?;
    Ok((Some(aside).filter(|aside| aside.exists()), adapted))
}
