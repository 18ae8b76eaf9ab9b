//! The proof of play in memory, and when it goes to disk. This file does no I/O.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::LAZY_DELAY;
use crate::content::Name;
use crate::line::Playing;
use crate::plays::{HistoryEntry, Recorder, RunRecord, Shift};
use crate::time::{Now, earliest};

/// History that cannot be written is kept in memory up to this many rows. Half as many are written without delay.
const MAX_WAITING_ROWS: usize = 20_000;
/// The totals join another commit only if those on disk are this old. They change with every moment, so they would
/// otherwise add to the wear and the delay of every request.
const SHORTEST_TOTALS_INTERVAL: Duration = Duration::from_secs(10);

/// The part of a commit that is about plays.
#[derive(Default)]
pub struct PlayChanges {
    /// By their numbers.
    pub history: BTreeMap<i64, HistoryEntry>,
    /// Corrections of the dates of what this run has written so far, to be made in this order.
    pub shifts: Vec<Shift>,
    /// The records from this hour on are to be sent to the hub again.
    pub report_again_from: Option<i64>,
    pub totals: Option<TotalsChanges>,
}

pub struct TotalsChanges {
    pub records: Vec<RunRecord>,
    /// For each record, the revision that the hub has stored.
    pub reported: BTreeMap<Name, u32>,
    /// The plays that have not ended have lasted until the agent had run for this long.
    pub uptime: Duration,
}

pub struct PlayQueue {
    recorder: Recorder,
    /// Its `totals` are filled in when it is taken.
    unwritten: PlayChanges,
    /// What the hub has stored, until that is noted on disk.
    reported: BTreeMap<Name, u32>,
    totals_taken_at: Instant,
    /// Set if everything is to be written before its minute is over.
    hurried_to: Option<Instant>,
}

impl PlayQueue {
    pub fn new(run_id: String, now: Now) -> Self {
        Self {
            recorder: Recorder::new(run_id, now),
            unwritten: PlayChanges::default(),
            reported: BTreeMap::new(),
            totals_taken_at: now.mono,
            hurried_to: None,
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        let is_behind =
            self.recorder.has_totals_to_write() || !self.unwritten.history.is_empty() || !self.reported.is_empty();
        earliest([self.hurried_to, is_behind.then(|| self.totals_taken_at + LAZY_DELAY)])
    }

    pub fn write_by(&mut self, due: Instant) {
        self.hurried_to = earliest([self.hurried_to, Some(due)]);
    }

    pub fn add(&mut self, changes: Vec<Playing>, now: Now) {
        self.set_time(now);
        for playing in changes {
            self.recorder.handle_playing(playing);
        }
        self.collect_history(now);
    }

    /// If the host's clock has stepped, this corrects what has turned out to be dated wrongly.
    pub fn set_time(&mut self, now: Now) {
        let shifts = self.recorder.set_time(now);
        self.collect_history(now);
        if !shifts.is_empty() {
            shift_history(&mut self.unwritten.history, &shifts);
            self.unwritten.shifts.extend(shifts);
            self.write_by(now.mono);
        }
    }

    fn collect_history(&mut self, now: Now) {
        let before = self.unwritten.history.len();
        merge_history(&mut self.unwritten.history, self.recorder.take_history());
        if before < MAX_WAITING_ROWS / 2 && self.unwritten.history.len() >= MAX_WAITING_ROWS / 2 {
            self.write_by(now.mono);
        }
    }

    fn count_until(&mut self, now: Now) {
        self.set_time(now);
        self.recorder.count_until_now();
        self.collect_history(now);
    }

    pub fn all_plays_admitted_at(&self) -> Option<Instant> {
        self.recorder.all_plays_admitted_at()
    }

    /// The records that are newer than their copies on disk, up to this moment.
    pub fn unwritten_records(&mut self, now: Now) -> Vec<RunRecord> {
        self.count_until(now);
        self.recorder.unwritten_records()
    }

    /// The revisions that the hub has stored, where the disk may not say so yet.
    pub fn reported(&self) -> &BTreeMap<Name, u32> {
        &self.reported
    }

    pub fn mark_reported(&mut self, id: Name, revision: u32) {
        let known = self.reported.entry(id).or_default();
        *known = revision.max(*known);
    }

    pub fn report_again_from(&mut self, first_hour: i64, now: Instant) {
        self.reported.clear();
        self.unwritten.report_again_from = self.unwritten.report_again_from.into_iter().chain([first_hour]).min();
        self.write_by(now);
    }

    /// For a commit that is made now, for whatever reason.
    pub fn take_changes(&mut self, now: Now) -> PlayChanges {
        self.set_time(now);
        let is_old = now.mono >= self.totals_taken_at + SHORTEST_TOTALS_INTERVAL;
        if self.hurried_to.is_some() || (is_old && self.deadline().is_some()) {
            self.count_until(now);
            let (records, uptime) = (self.recorder.unwritten_records(), self.recorder.uptime());
            self.unwritten.totals = Some(TotalsChanges { records, reported: self.reported.clone(), uptime });
            (self.totals_taken_at, self.hurried_to) = (now.mono, None);
        }
        std::mem::take(&mut self.unwritten)
    }

    pub fn committed(&mut self, changes: &PlayChanges) {
        if let Some(totals) = &changes.totals {
            self.recorder.mark_written(&totals.records);
            self.reported.retain(|id, revision| totals.reported.get(id) != Some(revision));
        }
    }

    /// Takes back the changes of a commit that has failed. Its totals are still in memory, and are taken anew.
    pub fn retry_at(&mut self, failed: PlayChanges, due: Instant) {
        let newer = std::mem::replace(&mut self.unwritten, PlayChanges { totals: None, ..failed });
        shift_history(&mut self.unwritten.history, &newer.shifts);
        merge_history(&mut self.unwritten.history, newer.history.into_values());
        self.unwritten.shifts.extend(newer.shifts);
        self.unwritten.report_again_from =
            self.unwritten.report_again_from.into_iter().chain(newer.report_again_from).min();
        self.hurried_to = Some(due);
    }
}

fn shift_history(waiting: &mut BTreeMap<i64, HistoryEntry>, shifts: &[Shift]) {
    for shift in shifts {
        for (_, entry) in waiting.range_mut(shift.from.row..) {
            entry.at += shift.step;
        }
    }
}

/// The end of a row adds only its length, since the clock may have stepped after the row was dated.
fn merge_history(waiting: &mut BTreeMap<i64, HistoryEntry>, newer: impl IntoIterator<Item = HistoryEntry>) {
    for entry in newer {
        let length = entry.length;
        waiting.entry(entry.number).or_insert(entry).length = length;
    }
    while waiting.len() > MAX_WAITING_ROWS {
        waiting.pop_first();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plays::testing::{play, playing};

    fn playing_since(wall: &str) -> (PlayQueue, Now) {
        let now = Now::from_rfc3339(wall);
        let mut queue = PlayQueue::new("run".to_owned(), now);
        queue.add(vec![playing("lobby", now.mono, vec![play("offer")])], now);
        (queue, now)
    }

    #[test]
    fn one_long_play_is_written_each_minute_and_with_another_commit_unless_it_has_just_been() {
        let (mut queue, start) = playing_since("2027-01-01T00:00:00Z");
        let mut commits = Vec::new();
        for second in 0..200 {
            let now = start.after(Duration::from_secs(second));
            if [62, 75].contains(&second) || queue.deadline().is_some_and(|due| due <= now.mono) {
                let changes = queue.take_changes(now);
                queue.committed(&changes);
                commits.push((
                    second,
                    changes.totals.map(|totals| totals.records[0].record.signs["lobby"].plays[0].ms / 1000),
                ));
            }
        }
        assert_eq!(commits, [(60, Some(60)), (62, None), (75, Some(75)), (135, Some(135)), (195, Some(195))]);
    }

    #[test]
    fn only_the_first_step_of_the_clock_corrects_what_has_been_dated_even_across_a_failed_commit() {
        let (mut queue, boot) = playing_since("1970-01-01T00:00:10Z");
        let now = boot.after(Duration::from_secs(60));
        let failed = queue.take_changes(now);
        for wall in ["2027-01-01T00:01:00Z", "2027-01-01T05:00:00Z"] {
            queue.set_time(Now { wall: wall.parse().unwrap(), ..now });
        }
        queue.retry_at(failed, now.mono);
        let changes = queue.take_changes(Now { wall: "2027-01-01T05:00:00Z".parse().unwrap(), ..now });
        assert_eq!(changes.history[&1].at.to_rfc3339(), "2027-01-01T00:00:00+00:00");
        assert_eq!(boot.wall + changes.shifts[0].step, changes.history[&1].at);
        assert_eq!(changes.totals.unwrap().records[0].record.hour, Some(changes.history[&1].at));
    }
}
