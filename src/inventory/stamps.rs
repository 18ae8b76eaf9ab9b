//! Tells whether the inventory's file, or a file that it names, has changed since it was read.

use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// Device, inode, size and change time: a rename or a symlink swap changes it as an edit does.
/// None if the file is missing.
type Stamp = Option<(u64, u64, u64, i64, i64)>;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct FileStamps(BTreeMap<PathBuf, Stamp>);

fn stamp(path: &Path) -> Stamp {
    std::fs::metadata(path).ok().map(|file| (file.dev(), file.ino(), file.len(), file.ctime(), file.ctime_nsec()))
}

impl FileStamps {
    /// Call it before reading the file, so that an edit during the read counts as a change.
    pub fn add(&mut self, path: &Path) {
        self.0.entry(path.to_owned()).or_insert_with(|| stamp(path));
    }

    pub fn extend(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    /// The same files, as they are now. It blocks on the disk.
    pub fn look_again(&self) -> Self {
        Self(self.0.keys().map(|path| (path.clone(), stamp(path))).collect())
    }
}
