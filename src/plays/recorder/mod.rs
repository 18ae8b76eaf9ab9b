//! Turns what the signs are playing into rows of history and hourly totals. Time is an argument.
//!
//! A line speaks only when something changes. The time in between is counted here, whenever somebody wants the
//! totals, so a long play needs no timer on its line.

mod clocks;
mod in_progress;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};

use super::record::{hour_number, hour_start};
use super::totals::{RunRecord, Totals};
use crate::content::Name;
use crate::line::{Play, Playing};
use crate::time::Now;
pub use clocks::Shift;
use clocks::{Clocks, Place};
use in_progress::{SHORTEST_PLAY, SignInProgress};

/// The present records are finished early once they hold this many totals, and this many more for each sign, so that
/// ever new names of messages do not fill the memory.
const MOST_TOTALS: usize = 1000;
const MOST_TOTALS_PER_SIGN: usize = 64;

/// A row of the history. It is given once when the play has lasted long enough to be one, and again when it ends.
#[derive(Clone, Debug)]
pub struct HistoryEntry {
    /// Counts this run's rows, from 1.
    pub number: i64,
    pub at: DateTime<Utc>,
    /// How long the agent had been running at `at`.
    pub uptime: Duration,
    pub sign: Name,
    pub play: Play,
    /// None while it goes on.
    pub length: Option<Duration>,
}

pub struct Recorder {
    signs: BTreeMap<Name, SignInProgress>,
    /// When a sign's new play will have lasted long enough, soonest first. This keeps the history in order.
    young_plays: VecDeque<(Instant, Name)>,
    books: Books,
    clocks: Clocks,
}

/// What the signs' time is written into.
struct Books {
    totals: Totals,
    history: Vec<HistoryEntry>,
    rows_begun: i64,
    started: Instant,
    /// The clocks when they were last read.
    clock: Now,
}

impl Books {
    /// Returns the row's number.
    fn begin_row(&mut self, sign: &Name, play: &Play, since: Instant) -> i64 {
        self.rows_begun += 1;
        self.write_row(self.rows_begun, sign, play, since, None);
        self.rows_begun
    }

    fn write_row(&mut self, number: i64, sign: &Name, play: &Play, since: Instant, length: Option<Duration>) {
        let (at, uptime) = (self.clock.at(since).wall, since - self.started);
        self.history.push(HistoryEntry { number, at, uptime, sign: sign.clone(), play: play.clone(), length });
    }
}

impl Recorder {
    /// `run_id` must differ from that of every other run of every agent.
    pub fn new(run_id: String, now: Now) -> Self {
        let totals = Totals::new(run_id, now);
        let books = Books { totals, history: Vec::new(), rows_begun: 0, started: now.mono, clock: now };
        Self { signs: BTreeMap::new(), young_plays: VecDeque::new(), books, clocks: Clocks::new(now) }
    }

    /// Call this before `handle_playing` and `count_until_now`. If the wall clock has stepped, it corrects the records in
    /// memory, and returns the same corrections for the history and for what is on disk.
    pub fn set_time(&mut self, now: Now) -> Vec<Shift> {
        while let Some(next_hour) = hour_start(hour_number(self.books.clock.wall) + 1)
            && let boundary = self.books.clock.mono_at(next_hour)
            && boundary <= now.mono
        {
            self.count_until(boundary);
            self.books.clock = Now { mono: boundary, wall: next_hour };
            self.books.totals.finish_records(self.books.clock);
        }
        self.admit_young_plays(now.mono);
        let step = now.step_since(&self.books.clock);
        // The two clocks are never read at quite the same moment, so even without a step they can differ on the hour.
        let is_other_hour = hour_number(now.wall) != hour_number(self.books.clock.wall);
        let is_full = self.books.totals.present_entries() > MOST_TOTALS + MOST_TOTALS_PER_SIGN * self.signs.len();
        if step.is_some() || is_other_hour || is_full {
            self.count_until(now.mono);
            self.books.totals.finish_records(now);
        }
        self.books.clock = now;
        let next = Place { record: self.books.totals.next_record_number(), row: self.books.rows_begun + 1 };
        let shifts = step.map(|step| self.clocks.stepped(step, now, next)).unwrap_or_default();
        for shift in &shifts {
            self.books.totals.shift_finished(shift.from.record, shift.step);
        }
        shifts
    }

    pub fn handle_playing(&mut self, playing: Playing) {
        let (id, now) = (playing.sign.clone(), self.books.clock.mono);
        let sign =
            self.signs.entry(id.clone()).or_insert_with(|| SignInProgress::new(id.clone(), playing.probing, now));
        if let Some(began) = sign.change(playing, &mut self.books) {
            self.young_plays.push_back((began + SHORTEST_PLAY, id.clone()));
        }
        if sign.has_nothing_to_count() {
            self.signs.remove(&id);
        }
    }

    /// Brings the totals up to the time of the last `set_time`.
    pub fn count_until_now(&mut self) {
        self.count_until(self.books.clock.mono);
    }

    fn count_until(&mut self, until: Instant) {
        self.admit_young_plays(until);
        for sign in self.signs.values_mut() {
            sign.count_until(until, &mut self.books);
        }
    }

    fn admit_young_plays(&mut self, until: Instant) {
        while let Some((old_enough_at, id)) = self.young_plays.pop_front_if(|(at, _)| *at <= until) {
            if let Some(sign) = self.signs.get_mut(&id) {
                sign.count_until(old_enough_at, &mut self.books);
            }
        }
    }

    /// When everything that is on display now will have lasted long enough to be a play.
    pub fn all_plays_admitted_at(&self) -> Option<Instant> {
        self.young_plays.iter().map(|(at, _)| *at).max()
    }

    /// Whether the totals on disk are behind, or fall behind as time passes.
    pub fn has_totals_to_write(&self) -> bool {
        !self.signs.is_empty() || self.books.totals.unwritten().next().is_some()
    }

    pub fn uptime(&self) -> Duration {
        self.books.clock.mono - self.books.started
    }

    pub fn take_history(&mut self) -> Vec<HistoryEntry> {
        std::mem::take(&mut self.books.history)
    }

    #[cfg(test)]
    pub fn records_in_memory(&self) -> impl Iterator<Item = &RunRecord> {
        self.books.totals.in_memory()
    }

    pub fn unwritten_records(&self) -> Vec<RunRecord> {
        self.books.totals.unwritten().cloned().collect()
    }

    pub fn mark_written(&mut self, copies: &[RunRecord]) {
        let longest_doubt = self.signs.values().map(SignInProgress::longest_doubt).max().unwrap_or_default();
        let now = self.books.clock.mono;
        self.books.totals.mark_written(copies, |ended| ended + longest_doubt <= now);
    }
}
