//! `rotation: sign`: a week as ten timers, and how to start them in the middle of it.

use std::time::{Duration, Instant};

use chrono::{Datelike, NaiveDateTime, NaiveTime, TimeDelta, Timelike, Weekday, WeekdaySet};

use super::render::Body;
use super::wire::{Action, Change, LONGEST_SEQUENCE, RunningTimers, TimerEntry};
use crate::input::{Invalid, Reason};
use crate::protocol::letter::{Page, Timer};
use crate::protocol::{Program, Slot};
use crate::time::{Now, delta};

/// Time for every timer to reach the sign, and for its clock to be a little ahead.
const LEAD: TimeDelta = TimeDelta::seconds(5);
const MINUTE: Duration = Duration::from_secs(60);

/// A timer entry whose pages are still indexes into the program's items.
type DraftEntry<'a> = TimerEntry<&'a [usize]>;

pub fn refusal(reason: Reason, cause: String) -> Invalid {
    reason.because(format!("the sign cannot run this playlist by itself: {cause}, or use `rotation: agent`"))
}

/// The slot in force at a moment of the week.
fn slot_at(slots: &[Slot], day: Weekday, time: NaiveTime) -> Option<&Slot> {
    let begun = |slot: &&Slot| (slot.day.num_days_from_monday(), slot.time) <= (day.num_days_from_monday(), time);
    slots.iter().rfind(begun).or(slots.last())
}

fn fires<Pages>(entry: &TimerEntry<Pages>, day: Weekday, time: NaiveTime) -> bool {
    entry.day.is_none_or(|own| own == day)
        && entry.hour.is_none_or(|hour| hour == time.hour())
        && entry.minute.is_none_or(|minute| minute == time.minute())
}

pub struct Week<'a> {
    slots: &'a [Slot],
    drafts: Vec<DraftEntry<'a>>,
}

impl<'a> Week<'a> {
    pub fn new(program: &'a Program<Body>) -> Result<Self, Invalid> {
        let slots = program.slots.as_slice();
        for slot in slots.iter().filter(|slot| slot.items.len() > 1) {
            if slot.items.len() > LONGEST_SEQUENCE {
                let count = slot.items.len();
                let cause = format!("{count} messages rotate at once and a timer takes {LONGEST_SEQUENCE}; drop some");
                return Err(refusal(Reason::TooMany, cause));
            }
            if let Some(item) = slot.items.iter().map(|index| &program.items[*index]).find(|item| item.exact_dwell) {
                let cause = format!("`{}` has a `dwell`, and timers turn pages at their own pace; remove it", item.key);
                return Err(refusal(Reason::Unsupported, cause));
            }
        }
        let timers = Timer::all().count();
        // A timer serves at most one slot a day. Drafting thousands of slots would take long only to find that.
        if slots.len() > 7 * timers {
            let changes = slots.len();
            let cause =
                format!("it changes {changes} times a week and the sign has {timers} timers; use fewer `when` windows");
            return Err(refusal(Reason::TooMany, cause));
        }
        let mut drafts: Vec<DraftEntry> = slots.iter().filter_map(|slot| Self::draft(slots, slot)).collect();
        if let [only] = slots {
            drafts = vec![TimerEntry { day: None, hour: None, minute: None, pages: &only.items }];
        }
        let needed = drafts.len();
        if needed > timers {
            let cause = format!("it needs {needed} timers and the sign has {timers}; use fewer `when` windows");
            return Err(refusal(Reason::TooMany, cause));
        }
        Ok(Self { slots, drafts })
    }

    /// The timer entry for a slot, or None if an earlier slot's daily timer covers it. A daily timer also fires on
    /// days when nothing changes at its time. That is harmless if it starts what is already running.
    fn draft(slots: &'a [Slot], slot: &'a Slot) -> Option<DraftEntry<'a>> {
        let same = |day| slot_at(slots, day, slot.time).is_some_and(|other| other.items == slot.items);
        let mut alike = slots.iter().filter(|other| other.time == slot.time);
        let daily = alike.clone().nth(1).is_some() && WeekdaySet::ALL.iter(Weekday::Mon).all(same);
        (!daily || alike.next() == Some(slot)).then(|| TimerEntry {
            day: (!daily).then_some(slot.day),
            hour: Some(slot.time.hour()),
            minute: Some(slot.time.minute()),
            pages: slot.items.as_slice(),
        })
    }

    pub fn is_constant(&self) -> bool {
        self.slots.len() == 1
    }

    /// None if that depends on a time that is not known.
    pub fn slot(&self, local: Option<NaiveDateTime>) -> Option<&'a Slot> {
        match local {
            Some(local) => slot_at(self.slots, local.weekday(), local.time()),
            None => self.slots.first().filter(|_| self.is_constant()),
        }
    }

    /// Whether the next slot is so near that its timer could arrive too late.
    pub fn is_near_slot_change(&self, local: NaiveDateTime) -> bool {
        self.slot(Some(local)) != self.slot(Some(local + LEAD))
    }

    /// `pages` has the page of each of the program's items.
    pub fn entries(&self, pages: &[Page]) -> Vec<TimerEntry> {
        let entry = |&TimerEntry { day, hour, minute, pages: items }: &DraftEntry| TimerEntry {
            day,
            hour,
            minute,
            pages: items.iter().map(|index| pages[*index]).collect(),
        };
        self.drafts.iter().map(entry).collect()
    }
}

/// Shows the slot's first page, which suspends the timers, and then sends each of them, which resumes it.
/// `sequence` is the slot's pages, and `clock` is none for a rotation that never changes.
pub fn start(
    entries: Vec<TimerEntry>,
    slot: &Slot,
    sequence: Vec<Page>,
    clock: Option<(Instant, NaiveDateTime)>,
) -> Change {
    let mut actions: Vec<Action> = sequence.iter().take(1).copied().map(Action::RunPage).collect();
    let mut sent = entries.clone();
    let mut borrowed = None;
    if let Some((now, local)) = clock.filter(|_| sequence.len() > 1) {
        let coming = local + LEAD + delta(MINUTE);
        let (day, time) = (coming.weekday(), coming.time());
        // If two timers fire in the same minute, either may win. A regular timer that fires then makes this one
        // needless.
        if !entries.iter().any(|entry| fires(entry, day, time)) {
            let catch_up =
                TimerEntry { day: Some(day), hour: Some(time.hour()), minute: Some(time.minute()), pages: sequence };
            let own = Timer::all().zip(&mut sent).find(|(_, entry)| fires(entry, slot.day, slot.time));
            match own.filter(|_| Timer::all().nth(entries.len()).is_none()) {
                Some((timer, entry)) => {
                    *entry = catch_up;
                    let ahead = (coming - local).to_std().unwrap_or_default();
                    borrowed = Some((timer, now + ahead + MINUTE - Duration::from_secs(time.second().into())));
                }
                None => sent.push(catch_up),
            }
        }
    }
    actions.extend(Timer::all().zip(sent).map(|(timer, entry)| Action::SetTimer(timer, entry)));
    Change { actions, starts: Some(RunningTimers { entries, since: clock, borrowed }), unaddressed: false }
}

impl RunningTimers {
    /// Whether local time has jumped since the start, as at a daylight-saving change. A jump can pass
    /// over a timer's minute, or go back to before one that has fired.
    pub fn is_out_of_step(&self, clock: Option<(Instant, NaiveDateTime)>) -> bool {
        self.since.zip(clock).is_some_and(|((started, then), (now, local))| {
            let expected = Now { mono: started, wall: then.and_utc() }.at(now).wall;
            (local.and_utc() - expected).abs() >= delta(MINUTE)
        })
    }

    /// Gives a borrowed timer its own entry again, once it has fired.
    pub fn restore_borrowed_timer(&self, now: Instant) -> Option<Change> {
        let (timer, _) = self.borrowed.filter(|(_, due)| *due <= now)?;
        let (_, entry) = Timer::all().zip(&self.entries).find(|(own, _)| *own == timer)?;
        let starts = Some(Self { borrowed: None, ..self.clone() });
        Some(Change { actions: vec![Action::SetTimer(timer, entry.clone())], starts, unaddressed: false })
    }
}

/// When to try again to start timers that [`Week::is_near_slot_change`] held back.
pub fn retry_after_slot_change(now: Instant) -> Instant {
    now + LEAD.to_std().unwrap_or_default()
}
