//! The `records` table: text by owner and key.
//!
//! A long value, such as an image that was sent to a whole group, is stored once, under its digest. Each record
//! that has it holds `@` and that digest instead, which no other value starts with, since they are JSON.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use rusqlite::{Connection, params};
use sha2::{Digest, Sha256};

use crate::line::Records;
use crate::line::records::LONGEST_INLINE_PAYLOAD;
use crate::sqlite::Failure;

/// The owner of the long values.
const SHARED: &str = "shared";

/// Every owner's records.
pub type AllRecords = BTreeMap<String, Records>;
/// By owner and key. No value deletes the record.
pub type Changes = BTreeMap<(String, String), Option<Arc<str>>>;

fn reference_to(value: &str) -> String {
    format!("@{}", hex::encode(Sha256::digest(value)))
}

pub fn read_all(connection: &Connection) -> Result<AllRecords, Failure> {
    let mut all = AllRecords::new();
    // An earlier version stored a long value once for each sign, but memory need not hold it more than once.
    let mut long_values: HashSet<Arc<str>> = HashSet::new();
    let mut select = connection.prepare("SELECT owner, key, value FROM records")?;
    let mut rows = select.query([])?;
    while let Some(row) = rows.next()? {
        let text = |column| row.get::<_, String>(column).map_err(|error| Failure::Corrupt(error.to_string()));
        let (owner, key, mut value) = (text(0)?, text(1)?, Arc::<str>::from(text(2)?));
        if !is_whole(&owner, &key, &value) {
            return Err(Failure::Corrupt(format!("the record {key:.80} of {owner:.80} has been overwritten")));
        }
        if value.len() > LONGEST_INLINE_PAYLOAD {
            value = long_values.get(&value).cloned().unwrap_or(value);
            long_values.insert(value.clone());
        }
        all.entry(owner).or_default().insert(key, value);
    }
    let shared = all.remove(SHARED).unwrap_or_default();
    for records in all.values_mut() {
        records.retain(|_, value| !value.starts_with('@') || shared.contains_key(&**value));
        for value in records.values_mut().filter(|value| value.starts_with('@')) {
            *value = shared[&**value].clone();
        }
    }
    all.retain(|_, records| !records.is_empty());
    Ok(all)
}

/// Deletes what `read_all` would call corrupt.
pub fn delete_damaged(connection: &Connection) -> rusqlite::Result<()> {
    let mut select = connection.prepare("SELECT owner, key, value FROM records")?;
    let mut damaged: Vec<(String, String)> = Vec::new();
    for row in select.query_map([], |row| Ok((row.get(0)?, row.get(1)?, row.get(2)?)))? {
        let (owner, key, value): (String, String, String) = row?;
        if !is_whole(&owner, &key, &value) {
            damaged.push((owner, key));
        }
    }
    damaged.into_iter().try_for_each(|key| connection.execute(DELETE, key).map(drop))
}

/// SQLite's own check does not look inside the page that holds the end of a long value.
fn is_whole(owner: &str, key: &str, value: &str) -> bool {
    if owner == SHARED { key == reference_to(value) } else { !value.contains('\0') }
}

const DELETE: &str = "DELETE FROM records WHERE owner = ? AND key = ?";

pub fn write(connection: &Connection, changes: &Changes) -> rusqlite::Result<()> {
    let mut put = connection.prepare_cached(
        "INSERT INTO records VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET value = excluded.value WHERE value != excluded.value",
    )?;
    // By address, so that a value which a thousand signs share is hashed once.
    let mut long_values: HashMap<*const str, (&str, String)> = HashMap::new();
    for ((owner, key), value) in changes {
        match value {
            None => connection.prepare_cached(DELETE)?.execute([owner, key])?,
            Some(value) if value.len() <= LONGEST_INLINE_PAYLOAD => put.execute(params![owner, key, &**value])?,
            Some(value) => {
                let (_, reference) =
                    long_values.entry(Arc::as_ptr(value)).or_insert_with(|| (value, reference_to(value)));
                put.execute(params![owner, key, *reference])?
            }
        };
    }
    for (value, reference) in long_values.values() {
        put.execute(params![SHARED, reference, value])?;
    }
    if !long_values.is_empty() {
        // This reads the whole table, so unused values go only when another comes.
        connection.execute(
            "DELETE FROM records WHERE owner = ? AND key NOT IN (SELECT value FROM records WHERE value LIKE '@%')",
            [SHARED],
        )?;
    }
    Ok(())
}
