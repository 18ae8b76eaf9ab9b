//! The files that an inventory names, such as images.
//!
//! A local inventory reads them from its folder. A remote one may not read the box's disk, so it brings
//! them along in its `files` section. A rollout attaches every file that was read through here.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::io::Read;
use std::path::{Path, PathBuf};

use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;

use super::FileStamps;
use crate::input::{Invalid, Node, Reason, Value};

const MAX_FILE: usize = 8 << 20;

pub struct Files {
    origin: Origin,
    names_read: RefCell<BTreeSet<String>>,
    watched: RefCell<FileStamps>,
}

enum Origin {
    Folder(PathBuf),
    /// A mapping from each name to its bytes in base64.
    Attached(Node),
}

impl Files {
    pub fn in_folder(folder: &Path) -> Self {
        Self { origin: Origin::Folder(folder.to_owned()), names_read: RefCell::default(), watched: RefCell::default() }
    }

    /// `section` is the `files` of a remote inventory.
    pub fn attached(section: Option<&Node>) -> Result<Self, Invalid> {
        let section = section.cloned().unwrap_or_default();
        let is_mapping = matches!(section.value, Value::Map(_) | Value::Null);
        if !is_mapping || section.entries().iter().any(|(_, file)| file.text().is_none()) {
            let cause = "`files` maps the name of each file to its bytes in base64";
            return Err(Reason::InvalidValue.because(cause).at(section.line));
        }
        Ok(Self { origin: Origin::Attached(section), names_read: RefCell::default(), watched: RefCell::default() })
    }

    /// `name` is spelled as in the inventory. `kind` says what the file is, for the error: `image`.
    pub fn read(&self, kind: &str, name: &str) -> Result<Vec<u8>, Invalid> {
        self.read_at_most(kind, name, MAX_FILE)
    }

    fn read_at_most(&self, kind: &str, name: &str, limit: usize) -> Result<Vec<u8>, Invalid> {
        let bytes = match &self.origin {
            Origin::Folder(folder) => {
                let path = folder.join(name);
                read_from_disk(&path, limit)
                    .map_err(|cause| format!("cannot read the {kind} {}: {cause}", path.display()))
            }
            Origin::Attached(section) => match section.get(name).and_then(Node::text) {
                Some(encoded) => BASE64_STANDARD_NO_PAD
                    .decode(encoded.replace(|c: char| c.is_whitespace() || c == '=', ""))
                    .map_err(|_| format!("the {kind} `{name:.80}` in `files` is not base64")),
                None => Err(format!(
                    "the {kind} `{name:.80}` is not in `files`, and only the local inventory may read the disk; \
                     `signfleet rollout push` attaches it"
                )),
            },
        };
        self.names_read.borrow_mut().insert(name.to_owned());
        bytes.map_err(|cause| Reason::InvalidValue.because(cause))
    }

    /// As [`Self::read`], for a file whose edit reloads the inventory. An agent looks at each once a second, so
    /// this is not for images, of which there may be thousands.
    pub fn read_and_watch(&self, kind: &str, name: &str) -> Result<Vec<u8>, Invalid> {
        self.read_large_and_watch(kind, name, MAX_FILE)
    }

    /// `limit` is in bytes, and a whole number of MiB.
    pub fn read_large_and_watch(&self, kind: &str, name: &str, limit: usize) -> Result<Vec<u8>, Invalid> {
        if let Origin::Folder(folder) = &self.origin {
            self.watched.borrow_mut().add(&folder.join(name));
        }
        self.read_at_most(kind, name, limit)
    }

    pub fn into_watched(self) -> FileStamps {
        self.watched.into_inner()
    }

    pub fn names_read(&self) -> BTreeSet<String> {
        self.names_read.borrow().clone()
    }
}

fn read_from_disk(path: &Path, limit: usize) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    let file = std::fs::File::open(path).map_err(|error| error.to_string())?;
    file.take(limit as u64 + 1).read_to_end(&mut bytes).map_err(|error| error.to_string())?;
    if bytes.len() > limit {
        return Err(format!("it is over {} MiB", limit >> 20));
    }
    Ok(bytes)
}
