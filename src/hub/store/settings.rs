//! The `settings` table: small values that belong to no other table, each under a key.

use rusqlite::{Connection, OptionalExtension};

pub fn read_setting(connection: &Connection, key: &str) -> rusqlite::Result<Option<String>> {
    connection.prepare_cached("SELECT value FROM settings WHERE key = ?")?.query_row([key], |row| row.get(0)).optional()
}

/// No value deletes the setting.
pub fn write_setting(connection: &Connection, key: &str, value: Option<&str>) -> rusqlite::Result<()> {
    match value {
        Some(value) => connection.execute("INSERT OR REPLACE INTO settings VALUES (?, ?)", [key, value]).map(drop),
        None => connection.execute("DELETE FROM settings WHERE key = ?", [key]).map(drop),
    }
}
