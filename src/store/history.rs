//! The `history` table: what came on each sign, when, for how long, and with what evidence.
//!
//! A row is written when its play begins and when it ends, but not in between, which for a hundred long plays would
//! rewrite a hundred pages a minute. Instead, an open row holds how long the agent had run when it began, and one
//! record holds how long the agent had run at its latest write. The difference is how long the play is known to
//! have lasted.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use rusqlite::{Connection, params};

use super::schema::FORMAT;
use crate::plays::HistoryEntry;
use crate::time::stamp;

/// Longer text is kept up to here, with an ellipsis.
const MAX_TEXT: usize = 1000;
/// SQL for the length of an open row so far. A row exists only once its play has lasted half a second.
const OPEN_LENGTH: &str = "max(500, coalesce(
    (SELECT CAST(value AS INTEGER) FROM records WHERE owner = 'history' AND key = 'uptime_ms'), 0) - open_since_ms)";

#[derive(Debug, PartialEq, serde::Serialize)]
pub struct HistoryRow {
    pub at: String,
    pub sign: String,
    pub name: String,
    pub source: String,
    pub delivery: String,
    pub text: String,
    /// None while the play goes on, and in a row from before the store kept ends.
    pub ended_at: Option<String>,
    /// For a play that goes on, those so far. None if they are not known, as when the play is `estimated`.
    pub seconds: Option<f64>,
    /// The sign timed the play by itself, between `at` and `ended_at`.
    pub estimated: bool,
    pub author: Option<String>,
}

#[derive(Default)]
pub struct HistoryFilter {
    pub sign: Option<String>,
    pub name: Option<String>,
    pub since: Option<DateTime<Utc>>,
    /// Only this many, the newest.
    pub limit: Option<u32>,
}

fn milliseconds(duration: Duration) -> i64 {
    i64::try_from(duration.as_millis()).unwrap_or(i64::MAX)
}

/// The id of a row is its number in this run, added to the id of the `newest_earlier` row.
pub(super) fn write(
    connection: &Connection,
    entries: &BTreeMap<i64, HistoryEntry>,
    newest_earlier: i64,
    rows_to_keep: u32,
) -> rusqlite::Result<()> {
    if entries.is_empty() {
        return Ok(());
    }
    let mut put = connection.prepare_cached(
        "INSERT INTO history (id, at_ms, sign, name, source, text, delivery, author, estimated, length_ms, open_since_ms)
         VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)
         ON CONFLICT DO UPDATE SET length_ms = excluded.length_ms, open_since_ms = excluded.open_since_ms",
    )?;
    for HistoryEntry { number, at, uptime, sign, play, length } in entries.values() {
        let text = match play.text.char_indices().nth(MAX_TEXT) {
            Some((end, _)) => format!("{}…", &play.text[..end]),
            None => play.text.to_string(),
        };
        put.execute(params![
            newest_earlier + number,
            at.timestamp_millis(),
            &**sign,
            &*play.name,
            play.source.label(),
            text,
            play.delivery.label(),
            play.author.as_deref(),
            play.estimated_turn.is_some(),
            length.map(milliseconds),
            length.is_none().then(|| milliseconds(*uptime)),
        ])?;
    }
    let last_dropped = newest_id(connection)? - i64::from(rows_to_keep);
    connection.prepare_cached("DELETE FROM history WHERE id <= ?")?.execute([last_dropped]).map(drop)
}

pub(super) fn write_uptime(connection: &Connection, uptime: Duration) -> rusqlite::Result<()> {
    let sql = "INSERT INTO records VALUES ('history', 'uptime_ms', ?) ON CONFLICT DO UPDATE SET value = excluded.value";
    connection.prepare_cached(sql)?.execute([uptime.as_millis().to_string()]).map(drop)
}

/// Ends the rows that the run before this one left open, at the last moment at which that run wrote.
pub(super) fn end_open_rows(connection: &mut Connection) -> rusqlite::Result<()> {
    let transaction = connection.transaction()?;
    transaction.execute_batch(&format!(
        "UPDATE history SET length_ms = {OPEN_LENGTH}, open_since_ms = NULL WHERE open_since_ms IS NOT NULL;
         DELETE FROM records WHERE owner = 'history'"
    ))?;
    transaction.commit()
}

/// The id of the newest row, or 0.
pub(super) fn newest_id(connection: &Connection) -> rusqlite::Result<i64> {
    connection.query_row("SELECT coalesce(max(id), 0) FROM history", [], |row| row.get(0))
}

/// Moves the rows from the one with the id `first` on.
pub(super) fn shift_times(connection: &Connection, first: i64, step: TimeDelta) -> rusqlite::Result<()> {
    connection.execute("UPDATE history SET at_ms = at_ms + ? WHERE id >= ?", [step.num_milliseconds(), first]).map(drop)
}

/// Oldest first. It works beside a running agent.
pub fn read_history(folder: &Path, filter: &HistoryFilter) -> Result<Vec<HistoryRow>, String> {
    FORMAT.read(folder, |connection, format| select(connection, format, filter))
}

fn select(connection: &Connection, format: u32, filter: &HistoryFilter) -> rusqlite::Result<Vec<HistoryRow>> {
    // Only an agent migrates a store, so this may read one of format 1.
    let later_columns = match format {
        1 => "NULL, false, NULL, NULL".to_owned(),
        _ => format!("author, estimated, length_ms, {OPEN_LENGTH}"),
    };
    let mut select = connection.prepare(&format!(
        "SELECT at_ms, sign, name, source, delivery, text, {later_columns} FROM history
         WHERE (?1 IS NULL OR sign = ?1) AND (?2 IS NULL OR name = ?2) AND (?3 IS NULL OR at_ms >= ?3)
         ORDER BY id DESC LIMIT ?4"
    ))?;
    let (since, limit) = (filter.since.map(|since| since.timestamp_millis()), filter.limit.map_or(-1, i64::from));
    let instant = |ms: i64| stamp(DateTime::from_timestamp_millis(ms).unwrap_or_default());
    let rows = select.query_map(params![filter.sign, filter.name, since, limit], |row| {
        let (at_ms, estimated): (i64, bool) = (row.get(0)?, row.get(7)?);
        let (length_ms, ms_so_far): (Option<i64>, Option<i64>) = (row.get(8)?, row.get(9)?);
        Ok(HistoryRow {
            at: instant(at_ms),
            sign: row.get(1)?,
            name: row.get(2)?,
            source: row.get(3)?,
            delivery: row.get(4)?,
            text: row.get(5)?,
            ended_at: length_ms.map(|length| instant(at_ms.saturating_add(length))),
            seconds: length_ms.or(ms_so_far).filter(|_| !estimated).map(|ms| ms as f64 / 1000.0),
            estimated,
            author: row.get(6)?,
        })
    })?;
    let mut rows = rows.collect::<Result<Vec<_>, _>>()?;
    rows.reverse();
    Ok(rows)
}
