//! The `plays` table: the newest revision of each record that a box has sent.

use chrono::{DateTime, TimeDelta, Utc};
use rusqlite::{Connection, params};

use crate::content::Name;
use crate::plays::{HourRecord, Summary, hour_number};

const RETENTION: TimeDelta = TimeDelta::days(400);
/// Each box has room of its own, so that one which floods the hub pushes out only its own totals.
const MAX_BYTES_PER_BOX: i64 = 128_000_000;
/// About what a row and its indexes take beside its packed totals.
const ROW_OVERHEAD: i64 = 200;

pub fn read_store_id(connection: &Connection) -> rusqlite::Result<String> {
    connection.query_row("SELECT id FROM store_id", [], |row| row.get(0))
}

/// A record stays with the box that first sent it, so an agent that is renamed doubles nothing.
pub fn write_record(connection: &Connection, agent: &Name, record: &HourRecord) -> rusqlite::Result<()> {
    let mut put = connection.prepare_cached(
        "INSERT INTO plays (id, agent, revision, hour, bytes, signs) VALUES (?, ?, ?, ?, ?, ?)
         ON CONFLICT DO UPDATE
         SET revision = excluded.revision, hour = excluded.hour, bytes = excluded.bytes, signs = excluded.signs
         WHERE excluded.revision > revision",
    )?;
    let (hour, packed) = (record.hour.map(hour_number), record.pack_signs());
    let bytes = packed.len() as i64 + ROW_OVERHEAD;
    put.execute(params![&*record.id, &**agent, record.revision, hour, bytes, packed]).map(drop)
}

pub fn prune_plays(connection: &Connection, now: DateTime<Utc>) -> rusqlite::Result<()> {
    connection.execute("DELETE FROM plays WHERE hour < ?", [hour_number(now - RETENTION)])?;
    prune_full_boxes(connection, MAX_BYTES_PER_BOX)
}

fn prune_full_boxes(connection: &Connection, most_bytes: i64) -> rusqlite::Result<()> {
    let sql = "DELETE FROM plays WHERE rowid IN (
        SELECT row FROM (
            SELECT rowid AS row, sum(bytes) OVER (PARTITION BY agent ORDER BY hour DESC, rowid DESC) AS bytes_from_here
            FROM plays WHERE agent IN (SELECT agent FROM plays GROUP BY agent HAVING sum(bytes) > ?1)
        ) WHERE bytes_from_here > ?1
    )";
    connection.execute(sql, [most_bytes]).map(drop)
}

pub fn add_up_plays(connection: &Connection, summary: &mut Summary) -> rusqlite::Result<()> {
    let query = summary.query();
    let hours =
        query.hours().map_or("true".to_owned(), |hours| format!("hour >= {} AND hour < {}", hours.start, hours.end));
    // Each condition is plain, so that SQLite can use an index for it.
    let agents = if query.agent.is_some() { "agent = ?" } else { "? IS NULL" };
    let mut select = connection.prepare(&format!("SELECT agent, hour, signs FROM plays WHERE {agents} AND {hours}"))?;
    let mut rows = select.query([query.agent.as_deref()])?;
    while let Some(row) = rows.next()?.filter(|_| summary.check_limits().is_ok()) {
        match row.get::<_, String>(0)?.parse::<Name>() {
            Ok(agent) => summary.add_packed(Some(&agent), row.get(1)?, &row.get::<_, Vec<u8>>(2)?),
            Err(_) => summary.damaged_records += 1,
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plays::PlayQuery;
    use crate::plays::testing::record;

    fn store() -> Connection {
        let connection = Connection::open_in_memory().unwrap();
        for migration in crate::hub::store::MIGRATIONS {
            migration(&connection).unwrap();
        }
        connection
    }

    fn send(store: &Connection, agent: &str, id: &str, revision: u32, hour: &str) {
        let record = HourRecord { revision, ..record(id, hour, &[("lobby", "offer", revision, 1)]) };
        write_record(store, &Name::known(agent), &record).unwrap();
    }

    /// Each box with its count.
    fn counts(store: &Connection, query: PlayQuery) -> Vec<String> {
        let mut summary = Summary::new(query);
        add_up_plays(store, &mut summary).unwrap();
        summary.rows().into_iter().map(|row| format!("{} {}", row.agent.unwrap(), row.total.count)).collect()
    }

    #[test]
    fn copies_in_any_order_and_under_any_name_count_once_in_the_hour_of_the_newest() {
        for seed in 0..20 {
            let store = store();
            send(&store, "shop", "a-1", 1, "undated");
            let mut copies = [(1, "undated"), (5, "2026-06-01T00:00:00Z"), (7, "2027-01-01T00:00:00Z")].repeat(2);
            fastrand::Rng::with_seed(seed).shuffle(&mut copies);
            for (revision, hour) in copies {
                send(&store, "renamed", "a-1", revision, hour);
            }
            send(&store, "shop", "b-1", 2, "2027-01-01T00:00:00Z");
            assert_eq!(counts(&store, PlayQuery::default()), ["shop 9"]);
            assert_eq!(
                counts(&store, PlayQuery { to: "2027-01-01T00:00:00Z".parse().ok(), ..Default::default() }),
                [""; 0]
            );
        }
    }

    #[test]
    fn old_totals_go_and_a_box_that_has_filled_its_room_loses_only_its_own_oldest() {
        let store = store();
        send(&store, "quiet", "old", 100, "2025-11-26T00:00:00Z");
        send(&store, "quiet", "kept", 1, "2025-11-28T00:00:00Z");
        for hour in 1..=9 {
            send(&store, "loud", &format!("a-{hour}"), hour, &format!("2027-01-01T0{hour}:00:00Z"));
        }
        prune_plays(&store, "2027-01-01T12:00:00Z".parse().unwrap()).unwrap();
        assert_eq!(counts(&store, PlayQuery::default()), ["loud 45", "quiet 1"]);
        prune_full_boxes(&store, 700).unwrap();
        assert_eq!(counts(&store, PlayQuery::default()), ["loud 17", "quiet 1"]);
        assert_eq!(counts(&store, PlayQuery { agent: Some(Name::known("quiet")), ..Default::default() }), ["quiet 1"]);
    }
}
