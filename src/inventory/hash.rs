//! The `inventory_hash`: a digest of what an inventory says of signs and content, whatever its layout.
//! No secret goes into it.

use sha2::{Digest, Sha256};

use super::sections::REPLACEABLE;
use crate::input::{Node, Value};

/// These are hashed even when they are absent. Any other section is hashed only when it is present, so
/// that agents of every version report the same hash for an inventory that they all read.
const ALWAYS_HASHED: [&str; 6] = ["signs", "defaults", "playlists", "variables", "timezone", "clock_sync"];

/// UTF-8 text holds neither of these bytes.
const END_OF_KEY: u8 = 0xFE;
const END_OF_VALUE: u8 = 0xFF;

pub(super) fn inventory_hash(root: &Node) -> String {
    let mut digest = Sha256::new();
    for key in ALWAYS_HASHED {
        feed(root.get(key).unwrap_or(&Node::default()), &mut digest);
    }
    for key in REPLACEABLE.iter().chain(&["files"]).filter(|key| !ALWAYS_HASHED.contains(key)) {
        if let Some(section) = root.get(key) {
            feed_entry(key, section, &mut digest);
        }
    }
    hex::encode(&digest.finalize()[..8])
}

fn feed(node: &Node, digest: &mut Sha256) {
    match &node.value {
        Value::Null => {}
        Value::Text(text) => digest.update(text),
        Value::List(items) => {
            for item in items.iter() {
                feed(item, digest);
            }
        }
        Value::Map(entries) => {
            for (key, value) in entries.iter() {
                feed_entry(key, value, digest);
            }
        }
    }
    digest.update([END_OF_VALUE]);
}

fn feed_entry(key: &str, value: &Node, digest: &mut Sha256) {
    digest.update(key);
    digest.update([END_OF_KEY]);
    feed(value, digest);
}
