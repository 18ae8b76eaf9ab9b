//! The records of this run that are still in memory: those of the present hour, and those not yet on disk.

use std::collections::HashMap;

use chrono::{DateTime, TimeDelta, Utc};

use super::record::{HourRecord, PlayTotal, SignTotals, hour_number, hour_start};
use crate::content::Name;
use crate::contract::Delivery;
use crate::time::is_set;

/// While the disk cannot be written, this many finished records are kept. Then the oldest are dropped.
const MAX_UNWRITTEN: usize = 500;

/// A record of this run.
#[derive(Clone)]
pub struct RunRecord {
    pub record: HourRecord,
    /// The middle of the time that it covers. It decides the record's hour when the clock is corrected.
    pub middle: DateTime<Utc>,
    /// How many signs' availabilities and messages' totals it holds.
    entries: usize,
    /// The revision that is on disk, or 0.
    written: u32,
}

/// The hour under which a record with this middle is filed. None if the clock was not set.
pub fn hour_of(middle: DateTime<Utc>) -> Option<DateTime<Utc>> {
    hour_start(hour_number(middle)).filter(|_| is_set(middle))
}

/// What one total counts.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct PlayKind {
    pub name: Name,
    pub delivery: Delivery,
    pub estimated: bool,
}

pub struct Totals {
    run_id: String,
    records_begun: u64,
    /// When the present records began.
    began: DateTime<Utc>,
    present: Vec<RunRecord>,
    /// Which of `present` holds a sign's total for a kind of play or, without one, its availability.
    places: HashMap<(Name, Option<PlayKind>), usize>,
    finished: Vec<RunRecord>,
}

impl Totals {
    pub fn new(run_id: String, now: DateTime<Utc>) -> Self {
        Self { run_id, records_begun: 0, began: now, present: Vec::new(), places: HashMap::new(), finished: Vec::new() }
    }

    pub fn add_availability(&mut self, sign: &Name, online: bool, ms: u32) {
        let totals = self.totals_to_change(sign, None);
        if online { totals.online_ms += ms } else { totals.offline_ms += ms }
    }

    pub fn add_play(&mut self, sign: &Name, kind: PlayKind, count: u32, ms: u32) {
        let plays = &mut self.totals_to_change(sign, Some(kind.clone())).plays;
        let PlayKind { name, delivery, estimated } = kind;
        let same =
            |total: &&mut PlayTotal| (&total.name, total.delivery, total.estimated) == (&name, delivery, estimated);
        match plays.iter_mut().find(same) {
            Some(total) => (total.count, total.ms) = (total.count + count, total.ms + ms),
            None => plays.push(PlayTotal { name, delivery, estimated, count, ms }),
        }
    }

    fn totals_to_change(&mut self, sign: &Name, kind: Option<PlayKind>) -> &mut SignTotals {
        let key = (sign.clone(), kind);
        let place = self.places.get(&key).copied().unwrap_or_else(|| self.make_place(key));
        let record = &mut self.present[place].record;
        record.revision += 1;
        record.signs.entry(sign.clone()).or_default()
    }

    fn make_place(&mut self, key: (Name, Option<PlayKind>)) -> usize {
        if self.present.last().is_none_or(|last| last.entries == HourRecord::MAX_ENTRIES) {
            self.records_begun += 1;
            let id = Name::known(&format!("{}-{}", self.run_id, self.records_begun));
            let record = HourRecord { id, revision: 0, hour: hour_of(self.began), signs: Default::default() };
            self.present.push(RunRecord { record, middle: self.began, entries: 0, written: 0 });
        }
        let place = self.present.len() - 1;
        self.present[place].entries += 1;
        self.places.insert(key, place);
        place
    }

    /// Finishes the present records at `end`. The next ones begin at `next_start`, which differs after a clock step.
    pub fn finish_records(&mut self, end: DateTime<Utc>, next_start: DateTime<Utc>) {
        for mut finished in self.present.drain(..) {
            finished.middle = self.began + (end - self.began) / 2;
            finished.record.revision += 1;
            self.finished.push(finished);
        }
        self.finished.drain(..self.finished.len().saturating_sub(MAX_UNWRITTEN));
        self.places.clear();
        self.began = next_start;
    }

    /// Files the finished records under the hours that the corrected clock gives them.
    pub fn shift_finished(&mut self, step: TimeDelta) {
        for finished in &mut self.finished {
            finished.middle += step;
            finished.record.hour = hour_of(finished.middle);
            finished.record.revision += 1;
        }
    }

    /// Each is at least as new as its copy on disk.
    pub fn in_memory(&self) -> impl Iterator<Item = &RunRecord> {
        self.finished.iter().chain(&self.present)
    }

    pub fn unwritten(&self) -> impl Iterator<Item = &RunRecord> {
        self.in_memory().filter(|kept| kept.written < kept.record.revision)
    }

    /// These copies are on disk now, so memory need not keep those that are finished.
    pub fn mark_written(&mut self, copies: &[RunRecord]) {
        for kept in self.finished.iter_mut().chain(&mut self.present) {
            if let Some(copy) = copies.iter().find(|copy| copy.record.id == kept.record.id) {
                kept.written = copy.record.revision;
            }
        }
        self.finished.retain(|kept| kept.written < kept.record.revision);
    }
}
