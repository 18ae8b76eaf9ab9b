//! The store's methods for the proof of play. Those that read the disk say so, and belong on a background thread.

use std::path::Path;

use rusqlite::Connection;

use super::schema::FORMAT;
use super::{LAZY_DELAY, Store, totals};
use crate::content::Name;
use crate::plays::{HourRecord, PlayQuery, RunRecord, Stays, Summary, hour_number, hour_start};
use crate::time::Now;

/// The owner and the key of the record that says when each sign was in the inventory.
const STAYS: (&str, &str) = ("plays", "stays");
const FIRST_FORMAT_WITH_TOTALS: u32 = 2;

/// Adds up what is on disk. It works beside a running agent.
pub fn read_summary(folder: &Path, query: PlayQuery) -> Result<Summary, String> {
    let mut summary = Summary::new(query);
    FORMAT.read(folder, |connection, version| {
        if version < FIRST_FORMAT_WITH_TOTALS { Ok(()) } else { totals::add_up(connection, &[], &mut summary) }
    })?;
    summary.check_limits().map(|()| summary)
}

impl Store {
    /// None if the store has no totals on disk yet.
    fn read_totals<T>(&self, read: impl Fn(&Connection) -> rusqlite::Result<T>) -> Result<Option<T>, String> {
        if !self.writer.has_file() {
            return Ok(None);
        }
        self.writer
            .read(|connection, version| (version >= FIRST_FORMAT_WITH_TOTALS).then(|| read(connection)).transpose())
    }

    /// The records that are newer than their copies on disk. A reader that looks here first misses none.
    fn unwritten_records(&self) -> Vec<RunRecord> {
        self.change_plays(|plays| plays.unwritten_records(Now::system()))
    }

    /// Notes which signs the inventory has now, so that no sign's uptime counts the time in which it had left.
    pub fn note_signs_in_inventory<'a>(&self, ids: impl IntoIterator<Item = &'a Name>) {
        let mut stays: Stays = self.get(STAYS.0, STAYS.1).unwrap_or_default();
        stays.update(&ids.into_iter().collect(), Now::system().wall);
        self.put_lazily(STAYS.0, STAYS.1, Some(&stays), LAZY_DELAY);
    }

    /// Adds up the totals to this moment, without writing any. It reads the disk. The caller checks its limits.
    pub fn summary(&self, query: PlayQuery) -> Result<Summary, String> {
        let newest = self.unwritten_records();
        let stored = self.read_totals(|connection| {
            let mut summary = Summary::new(query.clone());
            totals::add_up(connection, &newest, &mut summary)?;
            Ok((summary, totals::first_hour(connection)?))
        })?;
        let (mut summary, first_stored_hour) = stored.unwrap_or_else(|| (Summary::new(query), None));
        for RunRecord { record, .. } in &newest {
            summary.add(None, record.hour, &record.signs);
        }
        // A stay may be dated by a clock that was behind, whereas the totals are moved when that is put right.
        let hours = newest.iter().filter_map(|kept| kept.record.hour.map(hour_number)).chain(first_stored_hour);
        let first_record = hours.min().and_then(hour_start).unwrap_or(Now::system().wall);
        for (sign, stay) in self.get::<Stays>(STAYS.0, STAYS.1).unwrap_or_default().all() {
            summary.add_stay(None, sign, stay.beginning_no_earlier_than(first_record));
        }
        Ok(summary)
    }

    /// The ids of the records that the hub lacks, up to this moment and the newest first, and whether those are all.
    /// It reads the disk.
    pub fn unreported_records(&self) -> (Vec<Name>, bool) {
        let (newest, reported) = (self.unwritten_records(), self.writer.state().queue.plays.reported().clone());
        let is_unreported = |kept: &&RunRecord| reported.get(&kept.record.id) < Some(&kept.record.revision);
        let mut ids: Vec<Name> = newest.iter().rev().filter(is_unreported).map(|kept| kept.record.id.clone()).collect();
        // What is in memory can be sent though the disk has failed. The rest waits for the next report.
        let on_disk = self.read_totals(|connection| totals::unreported(connection, &reported));
        let are_all = on_disk.as_ref().inspect_err(|error| tracing::debug!("{error}")).is_ok();
        let on_disk = on_disk.ok().flatten().unwrap_or_default();
        ids.extend(on_disk.into_iter().filter(|id| newest.iter().all(|kept| kept.record.id != *id)));
        (ids, are_all)
    }

    /// The newest copies of these records, without those that are damaged. It reads the disk.
    pub fn records_with_ids(&self, ids: &[Name]) -> Result<Vec<HourRecord>, String> {
        let newest = self.unwritten_records();
        let find = |id: &Name| match newest.iter().find(|kept| kept.record.id == *id) {
            Some(kept) => Ok(Some(kept.record.clone())),
            None => self.read_totals(|connection| totals::read(connection, id)).map(Option::flatten),
        };
        ids.iter().filter_map(|id| find(id).transpose()).collect()
    }

    /// This revision of a record need not be sent again. A kill can lose the mark, and the record is then sent again.
    pub fn mark_reported(&self, id: Name, revision: u32) {
        self.change_plays(|plays| plays.mark_reported(id, revision));
    }

    /// Has the records from this hour on sent again, for a hub that lacks them. Returns whether that is on disk.
    pub async fn report_again_from(&self, first_hour: i64) -> bool {
        self.change_plays(|plays| plays.report_again_from(first_hour, Now::system().mono));
        self.flush_everything().await;
        self.writer.state().failure().is_none()
    }
}
