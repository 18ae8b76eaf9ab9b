//! The `files` of the parts. Boxes that need the same files share one section, which is encoded and hashed once.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::too_large;
use crate::input::{Invalid, Node, Value};
use crate::inventory::hash::FilesDigest;
use crate::inventory::references::mapping;
use crate::inventory::{Files, MAX_INVENTORY};

/// A file's name, and the bytes that stand in for it, if any do.
type Wanted = (String, Option<StandIn>);

/// Bytes that are known by their address.
struct StandIn(Arc<[u8]>);

impl PartialEq for StandIn {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for StandIn {}

impl std::hash::Hash for StandIn {
    fn hash<H: std::hash::Hasher>(&self, hasher: &mut H) {
        self.0.as_ptr().hash(hasher);
    }
}

pub(super) struct Attachments {
    files: Files,
    sections: HashMap<Vec<Wanted>, (Node, FilesDigest)>,
}

impl Attachments {
    pub fn new(files: Files) -> Self {
        Self { files, sections: HashMap::new() }
    }

    /// Returns None if there are no files.
    pub fn section(
        &mut self,
        names: impl Iterator<Item = String>,
        mut stand_ins: BTreeMap<String, Arc<[u8]>>,
    ) -> Result<Option<(Node, FilesDigest)>, Invalid> {
        let wanted: Vec<Wanted> = names.map(|name| (name.clone(), stand_ins.remove(&name).map(StandIn))).collect();
        if wanted.is_empty() || self.sections.contains_key(&wanted) {
            return Ok(self.sections.get(&wanted).cloned());
        }
        let (mut attached, mut attached_bytes) = (Vec::new(), 0);
        for (name, stand_in) in &wanted {
            let encoded = match stand_in {
                Some(StandIn(bytes)) => BASE64_STANDARD.encode(bytes),
                None => BASE64_STANDARD.encode(self.files.read("file", name)?),
            };
            attached_bytes += encoded.len();
            if attached_bytes > MAX_INVENTORY {
                return Err(too_large());
            }
            attached.push((name.clone(), Value::Text(encoded).into()));
        }
        let section = mapping(attached);
        let digest = FilesDigest::of(&section);
        Ok(Some(self.sections.entry(wanted).or_insert((section, digest)).clone()))
    }
}
