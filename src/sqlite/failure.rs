//! Why a store cannot be used, sorted by what can be done about it.

use rusqlite::{ErrorCode, ffi};

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(
        "it is in format {found}, and this signfleet reads up to {newest}; upgrade signfleet, or use another --state-dir"
    )]
    Newer { found: u32, newest: u32 },
    #[error("it is damaged ({0})")]
    Corrupt(String),
    #[error("another signfleet agent or hub is already using it")]
    InUse,
    #[error("{0}")]
    Io(#[from] std::io::Error),
    #[error("{0}")]
    Sqlite(rusqlite::Error),
}

/// For damage that SQLite does not notice, such as to the page that holds the end of a long value.
pub fn damage(cause: &str) -> rusqlite::Error {
    rusqlite::Error::SqliteFailure(ffi::Error::new(ffi::SQLITE_CORRUPT), Some(cause.to_owned()))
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
    /// Whether the disk is full, read-only or failing. The program runs without its store until that has passed.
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
            Self::Newer { .. } | Self::Corrupt(_) | Self::InUse => false,
        }
    }
}

pub(super) fn is_lack_of_space(error: &rusqlite::Error) -> bool {
    matches!(error.sqlite_error_code(), Some(ErrorCode::DiskFull | ErrorCode::SystemIoFailure))
}
