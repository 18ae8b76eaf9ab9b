//! Puts a backup in the place of an agent's store.

use std::path::{Path, PathBuf};

use super::records::{self, AllRecords, Changes};
use super::schema::FORMAT;
use crate::sqlite::{self, Failure};

/// `adapt` is given the backup's records, and those of the store that it replaces as far as they can be read.
/// Returns where that store is now, if there was one.
pub fn restore(
    folder: &Path,
    backup: &Path,
    adapt: impl FnOnce(&AllRecords, &AllRecords) -> Changes,
) -> Result<Option<PathBuf>, Failure> {
    let restored = sqlite::restore(&FORMAT, folder, backup, |connection| {
        let replaced = FORMAT.read(folder, |replaced, _| Ok(records::read_all(replaced).unwrap_or_default()));
        let changes = adapt(&records::read_all(connection)?, &replaced.unwrap_or_default());
        Ok(records::write(connection, &changes)?)
    });
    restored.map(|(replaced, ())| replaced)
}
