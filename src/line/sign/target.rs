//! The content that a run of steps is to put on display.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use super::acks::{Goal, Pending};
use crate::protocol::{AnyBody, ItemKey, Wanted};
use crate::schedule::Entry;

pub struct Target {
    pub wanted: Wanted<AnyBody>,
    /// One for each item in `wanted`, in the same order.
    pub versions: Vec<Version>,
    /// How many entries are in rotation. Of a very long rotation, `wanted` holds only a part.
    pub rotation_length: usize,
    /// The serial number of the latest request that it takes into account.
    pub serial: u64,
}

/// An entry as it reads with the present values of its variables.
#[derive(Clone)]
pub struct Version {
    pub entry: Entry,
    /// Changes whenever the content does.
    pub hash: u64,
    pub text: Arc<str>,
}

impl Target {
    pub fn position(&self, key: &ItemKey) -> Option<usize> {
        self.versions.iter().position(|version| version.entry.key == *key)
    }

    /// Whether reaching this target answers the request.
    pub fn serves(&self, pending: &Pending) -> bool {
        pending.serial <= self.serial
            && match &pending.goal {
                Goal::Show { key, .. } => self.position(key).is_some(),
                Goal::Removal | Goal::Settle | Goal::Refresh => true,
                Goal::Clock | Goal::Command => false,
            }
    }

    /// Identifies the content, whichever entry has its turn.
    pub fn content_hash(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        for version in &self.versions {
            version.hash.hash(&mut hasher);
        }
        hasher.finish()
    }
}
