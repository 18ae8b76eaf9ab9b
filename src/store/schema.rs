//! The format of the agent's store: its file, its tables and their migrations.

use rusqlite::Connection;

use super::records;
use crate::sqlite::{Format, count_rows};

pub static FORMAT: Format = Format {
    title: "the store",
    file: "signfleet.db",
    own_table: "records",
    // Most commits write one page, and this still holds a sign's record.
    page_size: 2048,
    migrations: &[create_format_1, add_ends_and_totals],
    // A short log is soon written over in place, which a sync finds cheaper than a file that grows.
    pragmas: "PRAGMA cache_size = -256; PRAGMA wal_autocheckpoint = 100; PRAGMA journal_size_limit = 4194304",
    derived_tables: &[],
    after_salvage,
    while_failing: "the signs go on working, and acks say `persisted: false`",
};

fn create_format_1(connection: &Connection) -> rusqlite::Result<()> {
    connection.execute_batch(
        "
    CREATE TABLE records (owner TEXT NOT NULL, key TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (owner, key)) WITHOUT ROWID;
    CREATE TABLE history (
        id INTEGER PRIMARY KEY, at_ms INTEGER NOT NULL, sign TEXT NOT NULL, name TEXT NOT NULL,
        source TEXT NOT NULL, text TEXT NOT NULL, delivery TEXT NOT NULL
    );
",
    )
}

/// Format 2 also covers the long values that records.rs stores only once.
fn add_ends_and_totals(connection: &Connection) -> rusqlite::Result<()> {
    connection.execute_batch(
        "
    ALTER TABLE history ADD COLUMN author TEXT;
    ALTER TABLE history ADD COLUMN estimated INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE history ADD COLUMN length_ms INTEGER;
    ALTER TABLE history ADD COLUMN open_since_ms INTEGER;
    CREATE TABLE totals (
        id TEXT NOT NULL UNIQUE, revision INTEGER NOT NULL, hub_revision INTEGER NOT NULL DEFAULT 0,
        hour INTEGER, middle_ms INTEGER NOT NULL, signs BLOB NOT NULL
    );
    CREATE INDEX totals_by_hour ON totals (hour);
    CREATE INDEX unreported_totals ON totals (hour) WHERE hub_revision < revision;
",
    )
}

fn after_salvage(connection: &Connection) -> rusqlite::Result<String> {
    records::delete_damaged(connection)?;
    let count = |rows| count_rows(connection, rows);
    let messages = count("records WHERE owner LIKE 'sign/%' AND (key LIKE 'message/%' OR key LIKE 'alert/%')")?;
    let (others, history, totals) = (count("records")? - messages, count("history")?, count("totals")?);
    Ok(format!(
        "{messages} messages and alerts, {others} other records, {history} rows of history and {totals} records of \
         hourly totals"
    ))
}
