//! Which pages are running: the one that `<RPx>` chose, or the sequence of the last timer that fired.

use std::collections::BTreeMap;

use chrono::{Datelike, NaiveDateTime, TimeDelta, Timelike};

use crate::simulator::tagged::decimal;

const MINUTES_IN_A_WEEK: i64 = 7 * 24 * 60;

struct Timer {
    /// Weekday, hour and minute, with none for a wildcard.
    when: [Option<u32>; 3],
    pages: Vec<u8>,
    /// By `<RPx>`, until it is resumed.
    suspended: bool,
}

impl Timer {
    /// Without a clock, only a timer that is all wildcards can fire.
    fn matches(&self, clock: Option<NaiveDateTime>) -> bool {
        let now = clock.map(|clock| [clock.weekday().num_days_from_sunday(), clock.hour(), clock.minute()]);
        let agrees = |part: usize| self.when[part].is_none() || self.when[part] == now.map(|now| now[part]);
        !self.suspended && (0..3).all(agrees)
    }
}

#[derive(Default)]
pub struct Timers {
    timers: BTreeMap<u8, Timer>,
    /// Empty on a new sign, which runs page A.
    sequence: Vec<u8>,
    /// The clock when the timers were last looked at.
    checked: Option<NaiveDateTime>,
    /// `<RPx>` has come, and no `<RP*>` since.
    held: bool,
}

impl Timers {
    pub fn sequence(&self) -> &[u8] {
        if self.sequence.is_empty() { b"A" } else { &self.sequence }
    }

    pub fn run_page(&mut self, page: u8) {
        (self.sequence, self.held) = (vec![page], true);
        for timer in self.timers.values_mut() {
            timer.suspended = true;
        }
    }

    pub fn resume(&mut self, clock: Option<NaiveDateTime>) {
        self.held = false;
        for timer in self.timers.values_mut() {
            timer.suspended = false;
        }
        if let Some(timer) = self.timers.values().find(|timer| timer.matches(clock)) {
            self.sequence.clone_from(&timer.pages);
        }
    }

    /// `resumes` on a sign where a timer runs as soon as it is sent.
    pub fn set(
        &mut self,
        letter: u8,
        fields: &[u8],
        clock: Option<NaiveDateTime>,
        resumes: bool,
    ) -> Result<(), String> {
        let part = |digits: &[u8], last: u32| match digits {
            b"*" | b"**" => Some(None),
            _ => decimal(digits).filter(|number| *number <= last).map(Some),
        };
        let parsed = fields.split_at_checked(5).and_then(|(when, pages)| {
            let when = [part(&when[..1], 6)?, part(&when[1..3], 23)?, part(&when[3..], 59)?];
            let valid = (1..=32).contains(&pages.len()) && pages.iter().all(u8::is_ascii_uppercase);
            valid.then(|| Timer { when, pages: pages.to_vec(), suspended: self.held && !resumes })
        });
        let timer = parsed.ok_or("a timer is a weekday, an hour, a minute and 1 to 32 pages")?;
        if timer.matches(clock) {
            self.sequence.clone_from(&timer.pages);
        }
        self.timers.insert(letter, timer);
        Ok(())
    }

    /// A sequence goes on until another timer fires or the last one is deleted.
    pub fn delete(&mut self, letter: u8) {
        super::delete(&mut self.timers, letter);
        if self.timers.is_empty() {
            self.sequence.truncate(1);
        }
    }

    /// The clock has been set, so the minutes in between never came.
    pub fn jump_to(&mut self, clock: NaiveDateTime) {
        self.checked = Some(clock);
        self.fire(clock);
    }

    pub fn run_until(&mut self, clock: Option<NaiveDateTime>) {
        let Some(clock) = clock else { return };
        let minute = |time: NaiveDateTime| time.and_utc().timestamp().div_euclid(60);
        let passed = self.checked.replace(clock).map_or(0, |checked| minute(clock) - minute(checked));
        // Only the last timer to fire leaves a trace.
        for ago in 0..passed.min(MINUTES_IN_A_WEEK) {
            if self.timers.is_empty() || self.fire(clock - TimeDelta::minutes(ago)) {
                break;
            }
        }
    }

    fn fire(&mut self, clock: NaiveDateTime) -> bool {
        let fired = self.timers.values().find(|timer| timer.matches(Some(clock)));
        fired.map(|timer| self.sequence.clone_from(&timer.pages)).is_some()
    }
}
