//! The proof of play: what came on each sign, when, and with what evidence.

use std::collections::VecDeque;
use std::path::Path;

use chrono::{DateTime, TimeDelta, Utc};
use rusqlite::{Connection, OpenFlags, params};

use super::schema::{FILE, Failure, checked_version};
use crate::line::Play;
use crate::time::stamp;

/// Longer text is kept up to here, with an ellipsis.
const MAX_TEXT: usize = 1000;

#[derive(Debug, PartialEq, serde::Serialize)]
pub struct HistoryRow {
    pub at: String,
    pub sign: String,
    pub name: String,
    pub source: String,
    pub delivery: String,
    pub text: String,
}

#[derive(Default)]
pub struct HistoryFilter {
    pub sign: Option<String>,
    pub since: Option<DateTime<Utc>>,
    /// Only this many, the newest.
    pub limit: Option<u32>,
}

pub(super) fn append(connection: &Connection, plays: &VecDeque<Play>, rows: u32) -> rusqlite::Result<()> {
    if plays.is_empty() {
        return Ok(());
    }
    let mut insert = connection
        .prepare_cached("INSERT INTO history (at_ms, sign, name, source, text, delivery) VALUES (?, ?, ?, ?, ?, ?)")?;
    for Play { at, sign, name, source, text, delivery } in plays {
        let text =
            text.char_indices().nth(MAX_TEXT).map_or_else(|| text.clone(), |(end, _)| format!("{}…", &text[..end]));
        insert.execute(params![at.timestamp_millis(), &**sign, &**name, source.label(), text, delivery.label()])?;
    }
    let oldest_kept = connection.last_insert_rowid() - i64::from(rows);
    connection.prepare_cached("DELETE FROM history WHERE id <= ?")?.execute([oldest_kept]).map(drop)
}

/// The id of the newest row, or 0.
pub(super) fn newest_id(connection: &Connection) -> rusqlite::Result<i64> {
    connection.query_row("SELECT coalesce(max(id), 0) FROM history", [], |row| row.get(0))
}

/// Moves the rows after the one with the id `after` by the step that the host's clock has made since.
pub(super) fn shift_times(connection: &Connection, after: i64, step: TimeDelta) -> rusqlite::Result<()> {
    connection.execute("UPDATE history SET at_ms = at_ms + ? WHERE id > ?", [step.num_milliseconds(), after]).map(drop)
}

/// Oldest first. It works beside a running agent.
pub fn read_history(folder: &Path, filter: &HistoryFilter) -> Result<Vec<HistoryRow>, String> {
    let path = folder.join(FILE);
    if !path.exists() {
        return Err(format!("there is no store at {}; name the agent's folder with --state-dir", path.display()));
    }
    select(&path, filter).map_err(|failure| format!("cannot read the store {}: {failure}", path.display()))
}

fn select(path: &Path, filter: &HistoryFilter) -> Result<Vec<HistoryRow>, Failure> {
    let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    checked_version(&connection)?;
    let mut select = connection.prepare(
        "SELECT at_ms, sign, name, source, delivery, text FROM history
         WHERE (?1 IS NULL OR sign = ?1) AND (?2 IS NULL OR at_ms >= ?2) ORDER BY id DESC LIMIT ?3",
    )?;
    let arguments =
        params![filter.sign, filter.since.map(|since| since.timestamp_millis()), filter.limit.map_or(-1, i64::from)];
    let rows = select.query_map(arguments, |row| {
        Ok(HistoryRow {
            at: stamp(DateTime::from_timestamp_millis(row.get(0)?).unwrap_or_default()),
            sign: row.get(1)?,
            name: row.get(2)?,
            source: row.get(3)?,
            delivery: row.get(4)?,
            text: row.get(5)?,
        })
    })?;
    let mut rows = rows.collect::<Result<Vec<_>, _>>()?;
    rows.reverse();
    Ok(rows)
}
