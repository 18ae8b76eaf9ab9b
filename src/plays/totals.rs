//! The records of this run that are still in memory: the present ones, those not yet on disk, and those from which an
//! outage may yet take time back.

use std::collections::HashMap;
use std::ops::Range;
use std::time::Instant;

use chrono::{DateTime, TimeDelta, Utc};

use super::record::{HourRecord, Outages, PlayTotal, SignTotals, hour_number, hour_start};
use super::sums::{PlayKind, Watched};
use crate::content::Name;
use crate::line::Probing;
use crate::time::{Now, is_set};

/// While the disk cannot be written, this many finished records are kept. Then the oldest are dropped.
const MAX_FINISHED: usize = 500;

/// A record of this run.
#[derive(Clone)]
pub struct RunRecord {
    pub record: HourRecord,
    /// The middle of the time that it covers. It decides the record's hour when the clock is corrected.
    pub middle: DateTime<Utc>,
    /// Counts this run's records, from 1. Its id ends in this.
    number: i64,
    began: Instant,
    /// None for a present record.
    ended: Option<Instant>,
    /// How many signs' availabilities and messages' totals it holds.
    entries: usize,
    /// The revision that is on disk, or 0.
    written: u32,
}

/// The hour under which a record with this middle is filed. None if the clock was not set.
pub fn hour_of(middle: DateTime<Utc>) -> Option<DateTime<Utc>> {
    hour_start(hour_number(middle)).filter(|_| is_set(middle))
}

pub struct Totals {
    run_id: String,
    records_begun: i64,
    /// When the present records began.
    began: Now,
    present: Vec<RunRecord>,
    /// Which of `present` holds a sign's total for a kind of play or, without one, its availability.
    places: HashMap<(Name, Option<PlayKind>), usize>,
    finished: Vec<RunRecord>,
}

impl Totals {
    pub fn new(run_id: String, now: Now) -> Self {
        Self { run_id, records_begun: 0, began: now, present: Vec::new(), places: HashMap::new(), finished: Vec::new() }
    }

    pub fn next_record_number(&self) -> i64 {
        self.records_begun + 1
    }

    /// How many availabilities and totals the present records hold.
    pub fn present_entries(&self) -> usize {
        self.places.len()
    }

    pub fn add_availability(&mut self, sign: &Name, online: bool, probing: Probing, ms: u32) {
        let totals = self.totals_to_change(sign, None);
        let (online_ms, offline_ms) = if online { (ms, 0) } else { (0, ms) };
        let mut watched = Watched::of(totals);
        watched.append(&Watched::of(&SignTotals { online_ms, offline_ms, ..SignTotals::default() }));
        (totals.online_ms, totals.offline_ms) = (totals.online_ms + online_ms, totals.offline_ms + offline_ms);
        totals.outages = Some(watched.outages).filter(|outages| *outages != Outages::default());
        totals.set_probing(watched.probing.map_or(probing, |earlier| earlier.max(probing)));
    }

    pub fn add_play(&mut self, sign: &Name, kind: PlayKind, count: u32, ms: u32) {
        let plays = &mut self.totals_to_change(sign, Some(kind.clone())).plays;
        match plays.iter_mut().find(|total| kind.is_of(total)) {
            Some(total) => (total.count, total.ms) = (total.count + count, total.ms + ms),
            None => {
                let PlayKind { name, delivery, estimated, source, author } = kind;
                plays.push(PlayTotal { name, source, author, delivery, estimated, count, ms });
            }
        }
    }

    /// Calls `take_back` with each record that has the sign and covers some of the `span`, and with how much of it.
    pub fn take_back(&mut self, sign: &Name, span: Range<Instant>, mut take_back: impl FnMut(&mut SignTotals, u32)) {
        for kept in self.finished.iter_mut().chain(&mut self.present) {
            let until = kept.ended.map_or(span.end, |ended| ended.min(span.end));
            let ms = until.saturating_duration_since(kept.began.max(span.start)).as_millis() as u32;
            if let Some(totals) = kept.record.signs.get_mut(sign).filter(|_| ms > 0) {
                take_back(totals, ms);
                kept.record.revision += 1;
            }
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
        if self.present.last().is_none_or(|last| last.entries == HourRecord::FULL_AT) {
            self.records_begun += 1;
            let (number, Now { mono: began, wall: middle }) = (self.records_begun, self.began);
            let id = Name::known(&format!("{}-{number}", self.run_id));
            let record = HourRecord { id, revision: 0, hour: hour_of(middle), signs: Default::default() };
            self.present.push(RunRecord { record, middle, number, began, ended: None, entries: 0, written: 0 });
        }
        let place = self.present.len() - 1;
        self.present[place].entries += 1;
        self.places.insert(key, place);
        place
    }

    /// Finishes the present records, and has the next ones begin `now`, which may be by a clock that has just stepped.
    pub fn finish_records(&mut self, now: Now) {
        let middle = self.began.at(self.began.mono + (now.mono - self.began.mono) / 2).wall;
        self.finished.drain(..self.finished.len().saturating_sub(MAX_FINISHED));
        for mut finished in self.present.drain(..) {
            (finished.middle, finished.ended) = (middle, Some(now.mono));
            finished.record.revision += 1;
            self.finished.push(finished);
        }
        self.places = HashMap::new();
        self.began = now;
    }

    /// Files the finished records from this number on under the hours that a corrected clock gives them.
    pub fn shift_finished(&mut self, first_number: i64, step: TimeDelta) {
        for finished in self.finished.iter_mut().filter(|finished| finished.number >= first_number) {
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

    /// These copies are on disk now. Memory need not keep one that is on disk and that `is_final` by its end.
    pub fn mark_written(&mut self, copies: &[RunRecord], is_final: impl Fn(Instant) -> bool) {
        for kept in self.finished.iter_mut().chain(&mut self.present) {
            if let Some(copy) = copies.iter().find(|copy| copy.number == kept.number) {
                kept.written = copy.record.revision;
            }
        }
        self.finished.retain(|kept| kept.written < kept.record.revision || !kept.ended.is_some_and(&is_final));
    }
}
