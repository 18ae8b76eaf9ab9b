//! The `totals` table: a year of [`HourRecord`]s, and which revision of each the hub has stored.

use std::collections::BTreeMap;
use std::ops::Range;

use chrono::DateTime;
use rusqlite::{Connection, OptionalExtension, params};

use super::play_queue::TotalsChanges;
use crate::content::Name;
use crate::plays::{HourRecord, RunRecord, Shift, Summary, hour_number, hour_of, hour_start, unpack_signs};

pub struct Retention {
    /// Hours that have a record are counted, and no clock is read, so a clock that runs years ahead deletes nothing.
    pub hours: usize,
    pub bytes: u64,
}

pub const RETENTION: Retention = Retention { hours: 366 * 24, bytes: 100_000_000 };
/// About what a row takes beside its packed totals.
const ROW_OVERHEAD: u64 = 100;

pub fn write(connection: &Connection, changes: &TotalsChanges) -> rusqlite::Result<()> {
    // The hour is set by a statement of its own, since naming an indexed column rewrites a page of the index.
    let mut put = connection.prepare_cached(
        "INSERT INTO totals (id, revision, hour, middle_ms, signs) VALUES (?, ?, ?, ?, ?)
         ON CONFLICT DO UPDATE SET revision = excluded.revision, middle_ms = excluded.middle_ms, signs = excluded.signs",
    )?;
    let mut refile = connection.prepare_cached("UPDATE totals SET hour = ?2 WHERE id = ?1 AND hour IS NOT ?2")?;
    for RunRecord { record, middle, .. } in &changes.records {
        let hour = record.hour.map(hour_number);
        put.execute(params![&*record.id, record.revision, hour, middle.timestamp_millis(), record.pack_signs()])?;
        refile.execute(params![&*record.id, hour])?;
    }
    let mut mark =
        connection.prepare_cached("UPDATE totals SET hub_revision = ?2 WHERE id = ?1 AND hub_revision < ?2")?;
    for (id, revision) in &changes.reported {
        mark.execute(params![&**id, revision])?;
    }
    Ok(())
}

/// Has the records from this hour on sent again, and those that have no hour.
pub fn forget_reports(connection: &Connection, first_hour: i64) -> rusqlite::Result<()> {
    let sql = "UPDATE totals SET hub_revision = 0 WHERE hub_revision > 0 AND (hour >= ? OR hour IS NULL)";
    connection.execute(sql, [first_hour]).map(drop)
}

/// Moves records of a run. One that changes its hour gets a new revision,
/// so that the hub moves it too.
pub fn shift_times(connection: &Connection, run_id: &str, Shift { from, step }: &Shift) -> rusqlite::Result<()> {
    let mut select = connection.prepare(
        "SELECT rowid, middle_ms FROM totals WHERE id GLOB ?1 AND CAST(substr(id, length(?1)) AS INTEGER) >= ?2",
    )?;
    let rows = select.query_map(params![format!("{run_id}-*"), from.record], |row| Ok((row.get(0)?, row.get(1)?)))?;
    for (rowid, middle_ms) in rows.collect::<Result<Vec<(i64, i64)>, _>>()? {
        let middle_ms = middle_ms.saturating_add(step.num_milliseconds());
        let hour = DateTime::from_timestamp_millis(middle_ms).and_then(hour_of).map(hour_number);
        connection.execute(
            "UPDATE totals SET middle_ms = ?1, revision = revision + (hour IS NOT ?2), hour = ?2 WHERE rowid = ?3",
            params![middle_ms, hour, rowid],
        )?;
    }
    Ok(())
}

/// Deletes the oldest records. Those without an hour go only for lack of room, since a step may yet date them.
pub fn prune(connection: &Connection, retention: &Retention) -> rusqlite::Result<()> {
    let mut select =
        connection.prepare("SELECT rowid, hour, length(signs) FROM totals ORDER BY hour DESC, rowid DESC")?;
    let (mut hours, mut bytes, mut last_hour, mut expired) = (0, 0, None, Vec::new());
    for row in select.query_map([], |row| Ok((row.get(0)?, row.get(1)?, row.get(2)?)))? {
        let (rowid, hour, length): (i64, Option<i64>, u32) = row?;
        hours += usize::from(std::mem::replace(&mut last_hour, hour) != hour);
        let is_too_old = hour.is_some() && hours > retention.hours;
        bytes += if is_too_old { 0 } else { u64::from(length) + ROW_OVERHEAD };
        if is_too_old || bytes > retention.bytes {
            expired.push(rowid);
        }
    }
    for rowid in expired {
        connection.prepare_cached("DELETE FROM totals WHERE rowid = ?")?.execute([rowid])?;
    }
    Ok(())
}

/// Adds the stored records to the summary, oldest first, except those for which there is a `newer` copy.
pub fn add_up(connection: &Connection, newer: &[RunRecord], summary: &mut Summary) -> rusqlite::Result<()> {
    // The last hour before the period tells which signs were there when it began.
    let condition = summary.query().hours().map_or("true".to_owned(), |Range { start, end }| {
        format!("hour >= coalesce((SELECT max(hour) FROM totals WHERE hour < {start}), {start}) AND hour < {end}")
    });
    let sql = format!("SELECT id, hour, signs FROM totals WHERE {condition} ORDER BY hour, rowid");
    let mut select = connection.prepare(&sql)?;
    let mut rows = select.query([])?;
    while let Some(row) = rows.next()?.filter(|_| summary.check_limits().is_ok()) {
        let id: String = row.get(0)?;
        if newer.iter().all(|kept| *kept.record.id != *id) {
            summary.add_packed(None, row.get(1)?, &row.get::<_, Vec<u8>>(2)?);
        }
    }
    Ok(())
}

pub fn first_hour(connection: &Connection) -> rusqlite::Result<Option<i64>> {
    connection.query_row("SELECT min(hour) FROM totals", [], |row| row.get(0))
}

/// The ids of the records that the hub does not have, the newest hour first. `reported` is newer than the table.
pub fn unreported(connection: &Connection, reported: &BTreeMap<Name, u32>) -> rusqlite::Result<Vec<Name>> {
    let mut select = connection
        .prepare("SELECT id, revision FROM totals WHERE hub_revision < revision ORDER BY hour DESC, rowid")?;
    let mut ids = Vec::new();
    for row in select.query_map([], |row| Ok((row.get(0)?, row.get(1)?)))? {
        let (id, revision): (String, u32) = row?;
        if reported.get(id.as_str()).is_none_or(|stored| *stored < revision) {
            ids.extend(id.parse::<Name>());
        }
    }
    Ok(ids)
}

/// None if there is no such record, or if it is damaged.
pub fn read(connection: &Connection, id: &Name) -> rusqlite::Result<Option<HourRecord>> {
    let sql = "SELECT revision, hour, signs FROM totals WHERE id = ?";
    let row: Option<(u32, Option<i64>, Vec<u8>)> =
        connection.query_row(sql, [&**id], |row| Ok((row.get(0)?, row.get(1)?, row.get(2)?))).optional()?;
    Ok(row.and_then(|(revision, hour, packed)| {
        Some(HourRecord { id: id.clone(), revision, hour: hour.and_then(hour_start), signs: unpack_signs(&packed)? })
    }))
}
