//! The `inventory_hash`: a digest of what an inventory says of signs and content, whatever its layout and the order of
//! its keys. No secret goes into it.

use sha2::{Digest, Sha256};

use super::sections::REPLACEABLE;
use crate::input::{Node, Value};

/// These are hashed even when they are absent. Any other section is hashed only when it is present, so that a new
/// section changes no hash.
const ALWAYS_HASHED: [&str; 6] = ["signs", "defaults", "playlists", "variables", "timezone", "clock_sync"];
/// The other sections of 0.1.0, in the order in which it hashes them.
const HASHED_BY_0_1: [&str; 4] = ["calendars", "location", "profiles", "files"];

/// UTF-8 text holds neither of these bytes.
const END_OF_KEY: u8 = 0xFE;
const END_OF_VALUE: u8 = 0xFF;

#[derive(Clone, Copy)]
enum KeyOrder {
    Sorted,
    AsWritten,
}

/// The digest of a `files` section. A rollout works it out once for all the boxes that get the same files.
#[derive(Clone, Copy)]
pub(super) struct FilesDigest([u8; 32]);

impl FilesDigest {
    pub fn of(section: &Node) -> Self {
        let mut digest = Sha256::new();
        feed(section, KeyOrder::Sorted, &mut digest);
        Self(digest.finalize().into())
    }
}

pub(super) fn inventory_hash(root: &Node) -> String {
    hash_with_files(root, root.get("files").map(FilesDigest::of))
}

pub(super) fn hash_with_files(root: &Node, files: Option<FilesDigest>) -> String {
    let mut others: Vec<&str> = REPLACEABLE.iter().copied().filter(|key| !ALWAYS_HASHED.contains(key)).collect();
    others.sort_unstable();
    let mut digest = digest_of_sections(root, &others, KeyOrder::Sorted);
    if let Some(FilesDigest(files)) = files {
        digest.update(files);
    }
    hex::encode(&digest.finalize()[..8])
}

/// What an agent of 0.1.0 reports for the inventory. It depends on the order of the keys.
pub(super) fn hash_of_0_1(root: &Node) -> String {
    hex::encode(&digest_of_sections(root, &HASHED_BY_0_1, KeyOrder::AsWritten).finalize()[..8])
}

fn digest_of_sections(root: &Node, others: &[&str], order: KeyOrder) -> Sha256 {
    let mut digest = Sha256::new();
    for key in ALWAYS_HASHED {
        feed(root.get(key).unwrap_or(&Node::default()), order, &mut digest);
    }
    for key in others {
        if let Some(section) = root.get(key) {
            feed_entry(key, section, order, &mut digest);
        }
    }
    digest
}

fn feed(node: &Node, order: KeyOrder, digest: &mut Sha256) {
    match &node.value {
        Value::Null => {}
        Value::Text(text) => digest.update(text),
        Value::List(items) => {
            for item in items.iter() {
                feed(item, order, digest);
            }
        }
        Value::Map(entries) => {
            let mut entries: Vec<&(String, Node)> = entries.iter().collect();
            if matches!(order, KeyOrder::Sorted) {
                entries.sort_unstable_by_key(|(key, _)| key);
            }
            for (key, value) in entries {
                feed_entry(key, value, order, digest);
            }
        }
    }
    digest.update([END_OF_VALUE]);
}

fn feed_entry(key: &str, value: &Node, order: KeyOrder, digest: &mut Sha256) {
    digest.update(key);
    digest.update([END_OF_KEY]);
    feed(value, order, digest);
}

#[cfg(test)]
mod tests {
    use super::*;

    const FLEET: &str = "timezone: UTC
calendars: {shut: [12-25]}
signs:
  b: {protocol: ncomm, port: 'tcp://h:1', playlist: [x, {text: y, when: [{to: '10:00', days: mon}, {days: sun}]}]}
  a: {protocol: ncomm, port: 'tcp://h:2'}";

    fn tree(yaml: &str) -> Node {
        Node::from_yaml(yaml.as_bytes()).unwrap()
    }

    fn with_keys_reversed(node: &Node) -> Node {
        Node::from(match &node.value {
            Value::List(items) => Value::List(items.iter().map(with_keys_reversed).collect()),
            Value::Map(all) => {
                Value::Map(all.iter().rev().map(|(key, it)| (key.clone(), with_keys_reversed(it))).collect())
            }
            other => other.clone(),
        })
    }

    #[test]
    fn the_order_of_keys_does_not_count_and_that_of_a_list_does() {
        let with_files = format!("{FLEET}\nfiles: {{a: AAAA, b: BBBB}}");
        let hash = inventory_hash(&tree(&with_files));
        assert_eq!(inventory_hash(&with_keys_reversed(&tree(&with_files))), hash);
        for (old, new) in [("[x, {text: y", "[y, {text: x"), ("BBBB", "CCCC"), ("days: mon", "days: tue")] {
            assert_ne!(inventory_hash(&tree(&with_files.replace(old, new))), hash, "{new}");
        }
    }

    /// The first is what `check --hash` of 0.1.0 prints. If the second changes, every box looks out of date.
    #[test]
    fn hashes_stay_as_they_are() {
        assert_eq!([hash_of_0_1(&tree(FLEET)), inventory_hash(&tree(FLEET))], ["2a8b4342b8ecac26", "c1429f83fe8f5ed8"]);
    }
}
