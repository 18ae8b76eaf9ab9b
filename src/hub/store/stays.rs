//! The `stays` table: from when until when each box has listed each sign. A box that is offline goes on listing its signs.

use chrono::{DateTime, Utc};
use rusqlite::{Connection, params};

use super::saved_state::name;
use crate::content::Name;
use crate::plays::{Stay, Summary};

/// Begins a stay on each of these boxes that has none for the sign, and ends those on any other.
pub(super) fn write_stays(
    connection: &Connection,
    id: &Name,
    boxes: &[Name],
    now: DateTime<Utc>,
) -> rusqlite::Result<()> {
    let mut select = connection.prepare_cached("SELECT agent FROM stays WHERE sign = ? AND until_ms IS NULL")?;
    let lasting: Vec<String> = select.query_map([&**id], |row| row.get(0))?.collect::<Result<_, _>>()?;
    for agent in lasting.iter().filter(|agent| boxes.iter().all(|own| **own != ***agent)) {
        let sql = "UPDATE stays SET until_ms = ? WHERE sign = ? AND agent = ? AND until_ms IS NULL";
        connection.prepare_cached(sql)?.execute(params![now.timestamp_millis(), &**id, agent])?;
    }
    for agent in boxes.iter().filter(|agent| lasting.iter().all(|own| **own != ***agent)) {
        let sql = "INSERT INTO stays VALUES (?, ?, ?, NULL)";
        connection.prepare_cached(sql)?.execute(params![&**id, &**agent, now.timestamp_millis()])?;
    }
    Ok(())
}

pub(super) fn add_stays(connection: &Connection, summary: &mut Summary) -> rusqlite::Result<()> {
    let mut select = connection.prepare("SELECT sign, agent, from_ms, until_ms FROM stays")?;
    let mut rows = select.query([])?;
    while let Some(row) = rows.next()? {
        if let (Some(id), Some(agent)) = (name(row, 0), name(row, 1)) {
            summary.add_stay(Some(&agent), &id, Stay { from_ms: row.get(2)?, until_ms: row.get(3)? });
        }
    }
    Ok(())
}

pub(super) fn prune_stays(connection: &Connection, keep_from: DateTime<Utc>) -> rusqlite::Result<()> {
    connection.execute("DELETE FROM stays WHERE until_ms < ?", [keep_from.timestamp_millis()]).map(drop)
}
