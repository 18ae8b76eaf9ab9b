//! The `plays` table, which has the newest revision of each record that a box has sent, and `reported_until`.

use std::collections::HashMap;

use chrono::{DateTime, Utc};
use rusqlite::{Connection, OptionalExtension, params};

use super::play_sums::{ANY_SIGN, mark_unsummed};
use super::saved_state::name;
use super::stays::prune_stays;
use crate::content::Name;
use crate::contract::{PlaysComplete, Stamp, StoredNotice};
use crate::plays::{HourRecord, hour_number};
use crate::sqlite::damage;

/// Each box has room of its own, so that one which floods the hub pushes out only its own totals.
const MAX_BYTES_PER_BOX: i64 = 128_000_000;
/// About what a row and its indexes take beside its packed totals.
const ROW_OVERHEAD: i64 = 200;

fn read_store_id(connection: &Connection) -> rusqlite::Result<Name> {
    let id = connection.prepare_cached("SELECT id FROM store_id")?.query_row([], |row| Ok(name(row, 0))).optional()?;
    id.flatten().ok_or_else(|| damage("it has no id"))
}

/// The start of 1970 for a box that has not reported.
fn read_complete_until(connection: &Connection, agent: &Name) -> rusqlite::Result<Stamp> {
    let mut select = connection.prepare_cached("SELECT until_ms FROM reported_until WHERE agent = ?")?;
    let until_ms = select.query_row([&**agent], |row| row.get(0)).optional()?;
    Ok(until_ms.and_then(DateTime::from_timestamp_millis).unwrap_or_default().into())
}

pub(super) fn read_reported_until(connection: &Connection) -> rusqlite::Result<HashMap<Name, DateTime<Utc>>> {
    let mut select = connection.prepare("SELECT agent, until_ms FROM reported_until")?;
    let rows = select.query_map([], |row| Ok(name(row, 0).zip(DateTime::from_timestamp_millis(row.get(1)?))))?;
    rows.filter_map(Result::transpose).collect()
}

/// A record stays with the box that first sent it, so an agent that is renamed doubles nothing. Returns the answer to
/// send once this is on disk.
pub fn write_record(connection: &Connection, agent: &Name, record: &HourRecord) -> rusqlite::Result<StoredNotice> {
    let mut select = connection.prepare_cached("SELECT agent, revision, hour FROM plays WHERE id = ?")?;
    let stored: Option<(String, u32, Option<i64>)> =
        select.query_row([&*record.id], |row| Ok((row.get(0)?, row.get(1)?, row.get(2)?))).optional()?;
    if stored.as_ref().is_none_or(|(_, revision, _)| *revision < record.revision) {
        let mut put = connection.prepare_cached(
            "INSERT INTO plays (id, agent, revision, hour, bytes, signs) VALUES (?, ?, ?, ?, ?, ?)
             ON CONFLICT DO UPDATE
             SET revision = excluded.revision, hour = excluded.hour, bytes = excluded.bytes, signs = excluded.signs",
        )?;
        let (hour, packed) = (record.hour.map(hour_number), record.pack_signs());
        put.execute(params![&*record.id, &**agent, record.revision, hour, packed.len() as i64 + ROW_OVERHEAD, packed])?;
        let owner = stored.as_ref().map_or(&**agent, |(owner, ..)| owner);
        mark_unsummed(connection, owner, hour, record.signs.keys().map(|id| &**id))?;
        match &stored {
            Some((_, _, former_hour)) if *former_hour != hour => {
                mark_unsummed(connection, owner, *former_hour, [ANY_SIGN])?
            }
            Some(_) => infer_completion(connection, agent, record)?,
            None => {}
        }
    }
    let (store, complete_until) = (read_store_id(connection)?, Some(read_complete_until(connection, agent)?));
    Ok(StoredNotice { id: record.id.clone(), revision: record.revision, store, complete_until })
}

/// A box of an earlier release does not say until when it has sent everything. But it revises a record only in a later
/// report, and by then it has sent all from before that record's hour.
fn infer_completion(connection: &Connection, agent: &Name, revised: &HourRecord) -> rusqlite::Result<()> {
    let Some(hour) = revised.hour else { return Ok(()) };
    let sql = "INSERT INTO reported_until VALUES (?, ?, false)
        ON CONFLICT DO UPDATE SET until_ms = excluded.until_ms WHERE NOT is_stated AND until_ms < excluded.until_ms";
    connection.prepare_cached(sql)?.execute(params![&**agent, hour.timestamp_millis()]).map(drop)
}

/// It counts only if the box means this store, as it is now.
pub fn write_completion(connection: &Connection, agent: &Name, complete: &PlaysComplete) -> rusqlite::Result<()> {
    if complete.stores.get(&read_store_id(connection)?) == Some(&read_complete_until(connection, agent)?) {
        let mut put = connection.prepare_cached("INSERT OR REPLACE INTO reported_until VALUES (?, ?, true)")?;
        put.execute(params![&**agent, complete.until.instant().timestamp_millis()])?;
    }
    Ok(())
}

pub fn prune_plays(connection: &Connection, keep_from: DateTime<Utc>) -> rusqlite::Result<()> {
    prune_stays(connection, keep_from)?;
    delete_records(connection, "hour < ?1", hour_number(keep_from))?;
    prune_full_boxes(connection, MAX_BYTES_PER_BOX)
}

pub(super) fn prune_full_boxes(connection: &Connection, most_bytes: i64) -> rusqlite::Result<()> {
    let beyond_its_room = "rowid IN (
        SELECT row FROM (
            SELECT rowid AS row, sum(bytes) OVER (PARTITION BY agent ORDER BY hour DESC, rowid DESC) AS bytes_from_here
            FROM plays WHERE agent IN (SELECT agent FROM plays GROUP BY agent HAVING sum(bytes) > ?1)
        ) WHERE bytes_from_here > ?1
    )";
    delete_records(connection, beyond_its_room, most_bytes)
}

fn delete_records(connection: &Connection, condition: &str, parameter: i64) -> rusqlite::Result<()> {
    let mut delete = connection.prepare(&format!("DELETE FROM plays WHERE {condition} RETURNING agent, hour"))?;
    let deleted = delete.query_map([parameter], |row| Ok((row.get(0)?, row.get(1)?)))?;
    for (agent, hour) in deleted.collect::<Result<Vec<(String, Option<i64>)>, _>>()? {
        mark_unsummed(connection, &agent, hour, [ANY_SIGN])?;
    }
    Ok(())
}
