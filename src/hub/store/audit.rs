//! The audit log: who asked for what, from where, and whether it was allowed.

use chrono::{DateTime, TimeDelta, Utc};
use rusqlite::{Connection, params};
use serde::{Deserialize, Serialize};

use crate::time::stamp;
use crate::web::source::AuditEntry;

const RETENTION: TimeDelta = TimeDelta::days(400);
/// Refusals have a bound of their own, so that a flood of them cannot push out what was done.
const MAX_ENTRIES: [(&str, u32); 2] = [("allowed", 1_000_000), ("refused", 100_000)];
const DEFAULT_PAGE: u32 = 100;
const MAX_PAGE: u32 = 1000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AuditQuery {
    pub user: Option<String>,
    /// Only entries older than the one with this `id`.
    before: Option<i64>,
    limit: Option<u32>,
}

#[derive(Serialize)]
pub struct NumberedEntry {
    id: i64,
    #[serde(flatten)]
    entry: AuditEntry,
}

pub fn append_audit(connection: &Connection, entry: &AuditEntry) -> rusqlite::Result<()> {
    let AuditEntry { at, user, address, action, target, payload, outcome, cause } = entry;
    let mut insert = connection.prepare_cached("INSERT INTO audit VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)")?;
    insert.execute(params![at, user, address, action, target, payload, outcome, cause]).map(drop)
}

pub fn prune_audit(connection: &Connection, now: DateTime<Utc>) -> rusqlite::Result<()> {
    connection.execute("DELETE FROM audit WHERE at < ?", [stamp(now - RETENTION)])?;
    for (outcome, most) in MAX_ENTRIES {
        let sql = "DELETE FROM audit WHERE outcome = ?1
            AND id <= (SELECT id FROM audit WHERE outcome = ?1 ORDER BY id DESC LIMIT 1 OFFSET ?2)";
        connection.execute(sql, params![outcome, most])?;
    }
    Ok(())
}

/// Newest first.
pub fn read_audit(connection: &Connection, query: &AuditQuery) -> rusqlite::Result<Vec<NumberedEntry>> {
    let sql = "SELECT id, at, user, address, action, target, payload, outcome, cause FROM audit
        WHERE id < ?1 AND (?2 IS NULL OR user = ?2) ORDER BY id DESC LIMIT ?3";
    let limit = query.limit.unwrap_or(DEFAULT_PAGE).min(MAX_PAGE);
    let mut select = connection.prepare(sql)?;
    let entries = select.query_map(params![query.before.unwrap_or(i64::MAX), query.user, limit], |row| {
        let entry = AuditEntry {
            at: row.get(1)?,
            user: row.get(2)?,
            address: row.get(3)?,
            action: row.get(4)?,
            target: row.get(5)?,
            payload: row.get(6)?,
            outcome: row.get(7)?,
            cause: row.get(8)?,
        };
        Ok(NumberedEntry { id: row.get(0)?, entry })
    })?;
    entries.collect()
}
