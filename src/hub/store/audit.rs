//! The `audit` table: who asked for what, from where, and what came of it.

use chrono::{DateTime, TimeDelta, Utc};
use rusqlite::{Connection, named_params, params};
use serde::Serialize;

use crate::json;
use crate::time::stamp;
use crate::web::{AuditEntry, AuditOutcome};

/// Each outcome has a bound of its own, so that a flood of refusals cannot push out what was done.
const MAX_ALLOWED: u32 = 1_000_000;
const MAX_OF_OTHER_OUTCOMES: u32 = 100_000;

#[derive(Default)]
pub struct AuditFilter {
    pub user: Option<String>,
    pub action: Option<String>,
    /// The start of the target.
    pub target: Option<String>,
    pub outcome: Option<AuditOutcome>,
    /// Text in the user, the target, the payload or the cause, in either case.
    pub search: Option<String>,
    pub from: Option<DateTime<Utc>>,
    pub to: Option<DateTime<Utc>>,
    /// Only entries older than the one with this `id`.
    pub before: Option<i64>,
    pub limit: u32,
}

#[derive(Serialize)]
pub struct NumberedEntry {
    pub id: i64,
    #[serde(flatten)]
    pub entry: AuditEntry,
}

/// The id of the newest entry, or 0.
pub(super) fn newest_id(connection: &Connection) -> rusqlite::Result<i64> {
    connection.query_row("SELECT coalesce(max(id), 0) FROM audit", [], |row| row.get(0))
}

pub(super) fn write_entry(connection: &Connection, id: i64, entry: &AuditEntry) -> rusqlite::Result<()> {
    let AuditEntry { at, user, address, action, target, payload, cause, effect, status, count, last_at, .. } = entry;
    let (outcome, acks) = (entry.outcome.label(), Some(&entry.acks).filter(|acks| !acks.is_empty()).map(json::text));
    let sql = "INSERT OR REPLACE INTO audit VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
    let values =
        params![id, at, user, address, action, target, payload, outcome, cause, effect, acks, status, count, last_at];
    connection.prepare_cached(sql)?.execute(values).map(drop)
}

pub fn prune_audit(connection: &Connection, keep_from: DateTime<Utc>) -> rusqlite::Result<()> {
    connection.execute("DELETE FROM audit WHERE at < ?", [stamp(keep_from)])?;
    for outcome in AuditOutcome::ALL {
        let sql = "DELETE FROM audit WHERE outcome = ?1
            AND id <= (SELECT id FROM audit WHERE outcome = ?1 ORDER BY id DESC LIMIT 1 OFFSET ?2)";
        let most = if outcome == AuditOutcome::Allowed { MAX_ALLOWED } else { MAX_OF_OTHER_OUTCOMES };
        connection.execute(sql, params![outcome.label(), most])?;
    }
    Ok(())
}

/// Newest first. It stops early once `is_wanted` says that nobody waits for the answer.
pub fn read_audit(
    connection: &Connection,
    filter: &AuditFilter,
    is_wanted: impl Fn() -> bool,
) -> rusqlite::Result<Vec<NumberedEntry>> {
    let mut select = connection.prepare(
        "SELECT * FROM audit
         WHERE id < :before AND (:user IS NULL OR user = :user) AND (:action IS NULL OR action = :action)
             AND (:target IS NULL OR substr(target, 1, length(:target)) = :target)
             AND (:outcome IS NULL OR outcome = :outcome)
             AND (:from IS NULL OR at >= :from) AND (:to IS NULL OR at < :to)
         ORDER BY id DESC",
    )?;
    // Entries are dated to the millisecond, and both ends are rounded up to that.
    let bound =
        |instant: Option<DateTime<Utc>>| instant.map(|instant| stamp(instant + TimeDelta::nanoseconds(999_999)));
    let values = named_params! {
        ":before": filter.before.unwrap_or(i64::MAX),
        ":user": filter.user,
        ":action": filter.action,
        ":target": filter.target,
        ":outcome": filter.outcome.map(AuditOutcome::label),
        ":from": bound(filter.from),
        ":to": bound(filter.to),
    };
    let entries = select.query_map(values, |row| {
        let acks: Option<String> = row.get("acks")?;
        let entry = AuditEntry {
            at: row.get("at")?,
            user: row.get("user")?,
            address: row.get("address")?,
            action: row.get("action")?,
            target: row.get("target")?,
            payload: row.get("payload")?,
            outcome: AuditOutcome::of_label(&row.get::<_, String>("outcome")?).unwrap_or(AuditOutcome::Failed),
            cause: row.get("cause")?,
            effect: row.get("effect")?,
            acks: acks.and_then(|acks| serde_json::from_str(&acks).ok()).unwrap_or_default(),
            status: row.get("status")?,
            count: row.get("count")?,
            last_at: row.get("last_at")?,
            may_be_a_flood: false,
        };
        Ok(NumberedEntry { id: row.get("id")?, entry })
    })?;
    // SQLite knows the cases of ASCII only.
    let search = filter.search.as_deref().map(str::to_lowercase);
    let is_found = |NumberedEntry { entry, .. }: &NumberedEntry| {
        let texts = [entry.user.as_ref(), Some(&entry.target), Some(&entry.payload), entry.cause.as_ref()];
        search
            .as_ref()
            .is_none_or(|search| texts.into_iter().flatten().any(|text| text.to_lowercase().contains(search)))
    };
    let found = entries.take_while(|_| is_wanted()).filter(|entry| entry.as_ref().map_or(true, is_found));
    found.take(filter.limit as usize).collect()
}
