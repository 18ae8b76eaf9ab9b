//! What is changed in a store that has lost some of its past: one from a backup, or one that has been salvaged.

use std::path::{Path, PathBuf};

use chrono::Utc;
use rusqlite::Connection;

use super::audit::{newest_id, write_entry};
use super::migrations::FORMAT;
use super::play_sums::mark_all_unsummed;
use super::saved_state::overwritten_rows;
use crate::sqlite::{self, Failure, count_rows};
use crate::web::AuditEntry;

pub struct Restored {
    /// Where the former store is now, if there was one.
    pub replaced: Option<PathBuf>,
    pub running_campaigns: u32,
}

/// A box sends its plays again to a store whose name it does not know.
fn rename_store(connection: &Connection) -> rusqlite::Result<()> {
    connection.execute_batch("DELETE FROM store_id; INSERT INTO store_id VALUES (lower(hex(randomblob(8))))")
}

/// Any campaign may have been edited or withdrawn since the backup, so each is marked as in doubt.
pub fn restore(folder: &Path, backup: &Path) -> Result<Restored, Failure> {
    let adapt = |connection: &Connection| {
        rename_store(connection)?;
        connection.execute_batch(
            "UPDATE campaigns SET record = json_set(record, '$.is_from_backup', json('true')) WHERE json_valid(record);
             UPDATE campaign_signs SET row = json_set(row, '$.is_in_doubt', json('true')) WHERE json_valid(row)",
        )?;
        let cause =
            format!("the store was restored from {}, and lacks what was done since that was taken", backup.display());
        write_entry(connection, newest_id(connection)? + 1, &AuditEntry::of_the_hub("restore", &cause, Utc::now()))?;
        let running = "campaigns WHERE json_valid(record) AND record ->> '$.payload' != '' AND record ->> '$.key.kind' != 'command'";
        Ok(count_rows(connection, running)?)
    };
    let (replaced, running_campaigns) = sqlite::restore(&FORMAT, folder, backup, adapt)?;
    Ok(Restored { replaced, running_campaigns })
}

/// Any plays may be lost, so every box sends all that it has.
pub(super) fn after_salvage(connection: &Connection) -> rusqlite::Result<String> {
    rename_store(connection)?;
    mark_all_unsummed(connection)?;
    // Before format 3, the rows of an index of the audit log had the shape of a sign's presence.
    connection.execute_batch(
        "DELETE FROM reported_until;
         DELETE FROM sign_presence WHERE id IN ('allowed', 'refused') AND id NOT IN (SELECT id FROM sign_states)",
    )?;
    for rows in overwritten_rows() {
        connection.execute(&format!("DELETE FROM {rows}"), [])?;
    }
    let count = |table| count_rows(connection, table);
    let (campaigns, entries, records) = (count("campaigns")?, count("audit")?, count("plays")?);
    Ok(format!(
        "{campaigns} campaigns, {entries} entries of the audit log and {records} records of plays. The boxes are asked \
         for their plays again"
    ))
}
