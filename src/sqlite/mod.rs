//! One SQLite file in a state folder, as both the agent and the hub keep one. Each describes its own with a [`Format`].
//!
//! | Job | Is in |
//! |---|---|
//! | Checking and migrating a file, and reading it beside its writer | format.rs |
//! | Locking the folder, and replacing the file so that a kill loses nothing | file.rs |
//! | Reading what is left of a damaged file | salvage/ |
//! | The thread that commits, retries and repairs | writer/ |
//! | Taking a copy, and putting one back | backup.rs |

mod backup;
mod failure;
mod file;
mod format;
mod salvage;
mod writer;

pub use backup::{back_up, is_backup_of, restore};
pub use failure::{Failure, damage};
pub use file::{Loaded, StoreFile};
pub use format::{Format, count_rows};
#[cfg(any(test, feature = "fuzzing"))]
pub use salvage::count_readable_rows;
pub use writer::{CommitHold, Queue, Tables, Writer};
