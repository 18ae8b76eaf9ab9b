//! The store's methods for the proof of play. Those that read the disk say so, and belong on a background thread.

use std::path::Path;

use rusqlite::Connection;

use super::schema::{self, FILE};
use super::{Store, totals};
use crate::content::Name;
use crate::plays::{HourRecord, PlayQuery, RunRecord, Summary};
use crate::time::Now;

/// Reads the `totals` table beside the writer. A store that has no such table yet has no totals.
fn read_totals<T: Default>(folder: &Path, read: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> Result<T, String> {
    schema::read(folder, |connection, format| if format < 2 { Ok(T::default()) } else { read(connection) })
}

/// Adds up what is on disk. It works beside a running agent.
pub fn read_summary(folder: &Path, query: PlayQuery) -> Result<Summary, String> {
    let mut summary = Summary::new(query);
    read_totals(folder, |connection| totals::add_up(connection, &[], &mut summary))?;
    summary.check_limits().map(|()| summary)
}

impl Store {
    /// A record leaves memory only once it is on disk, so a reader that looks here first misses none.
    fn records_in_memory(&self) -> Vec<RunRecord> {
        self.change_plays(|plays| plays.records_in_memory(Now::system()))
    }

    /// Adds up the totals to this moment, without writing any. It reads the disk. The caller checks its limits.
    pub fn summary(&self, query: PlayQuery) -> Result<Summary, String> {
        let (newest, mut summary) = (self.records_in_memory(), Summary::new(query));
        for RunRecord { record, .. } in &newest {
            summary.add(None, record.hour, &record.signs);
        }
        if self.folder.join(FILE).exists() {
            read_totals(&self.folder, |connection| totals::add_up(connection, &newest, &mut summary))?;
        }
        Ok(summary)
    }

    /// The ids of the records that the hub lacks, up to this moment and the newest first. It reads the disk.
    pub fn unreported_records(&self) -> Vec<Name> {
        let (newest, reported) = (self.records_in_memory(), self.state().queue.plays.reported().clone());
        let is_unreported = |kept: &&RunRecord| reported.get(&kept.record.id) < Some(&kept.record.revision);
        let mut ids: Vec<Name> = newest.iter().rev().filter(is_unreported).map(|kept| kept.record.id.clone()).collect();
        // What is in memory can be sent though the disk has failed. The rest waits for the next report.
        let on_disk = read_totals(&self.folder, |connection| totals::unreported(connection, &reported));
        let on_disk = on_disk.inspect_err(|error| tracing::debug!("{error}")).unwrap_or_default();
        ids.extend(on_disk.into_iter().filter(|id| newest.iter().all(|kept| kept.record.id != *id)));
        ids
    }

    /// The newest copies of these records, without those that cannot be read. It reads the disk.
    pub fn records_with_ids(&self, ids: &[Name]) -> Vec<HourRecord> {
        let newest = self.records_in_memory();
        let find = |id: &Name| match newest.iter().find(|kept| kept.record.id == *id) {
            Some(kept) => Some(kept.record.clone()),
            None => read_totals(&self.folder, |connection| totals::read(connection, id)).ok()?,
        };
        ids.iter().filter_map(find).collect()
    }

    /// The hub has stored this revision of a record. A kill can lose the mark, and the record is then sent again.
    pub fn mark_reported(&self, id: Name, revision: u32) {
        self.change_plays(|plays| plays.mark_reported(id, revision));
    }

    /// Has every record sent again, for a hub that has none of them.
    pub async fn forget_reports(&self) {
        self.change_plays(|plays| plays.forget_reports(Now::system().mono));
        self.flush_everything().await;
    }
}
