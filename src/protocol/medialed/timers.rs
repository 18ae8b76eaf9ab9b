//! `rotation: sign`: a week as ten timers, and how to start them in the middle of it.

use std::time::{Duration, Instant};

use chrono::{Datelike, NaiveDateTime, NaiveTime, TimeDelta, Timelike, Weekday, WeekdaySet};

use super::memory::Running;
use super::render::Body;
use super::wire::{Action, Change, Cue, LONGEST_SEQUENCE};
use crate::input::{Invalid, Reason};
use crate::protocol::letter::{Page, Timer};
use crate::protocol::{Program, Slot};
use crate::time::{Now, delta};

/// Time for every timer to reach the sign, and for its clock to be a little ahead.
const LEAD: TimeDelta = TimeDelta::seconds(5);
const MINUTE: Duration = Duration::from_secs(60);

/// A cue whose pages are still indexes into the program's items.
type Draft<'a> = Cue<&'a [usize]>;

pub fn refusal(reason: Reason, cause: String) -> Invalid {
    reason.because(format!("the sign cannot run this playlist by itself: {cause}, or use `rotation: agent`"))
}

/// The slot in force at a moment of the week.
fn slot_at(slots: &[Slot], day: Weekday, time: NaiveTime) -> Option<&Slot> {
    let begun = |slot: &&Slot| (slot.day.num_days_from_monday(), slot.time) <= (day.num_days_from_monday(), time);
    slots.iter().rfind(begun).or(slots.last())
}

fn fires<Pages>(cue: &Cue<Pages>, day: Weekday, time: NaiveTime) -> bool {
    cue.day.is_none_or(|own| own == day)
        && cue.hour.is_none_or(|hour| hour == time.hour())
        && cue.minute.is_none_or(|minute| minute == time.minute())
}

pub struct Week<'a> {
    slots: &'a [Slot],
    drafts: Vec<Draft<'a>>,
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
        let mut drafts: Vec<Draft> = slots.iter().filter_map(|slot| Self::draft(slots, slot)).collect();
        if let [only] = slots {
            drafts = vec![Cue { day: None, hour: None, minute: None, pages: &only.items }];
        }
        let (needed, timers) = (drafts.len(), Timer::all().count());
        if needed > timers {
            let cause = format!("it needs {needed} timers and the sign has {timers}; use fewer `when` windows");
            return Err(refusal(Reason::TooMany, cause));
        }
        Ok(Self { slots, drafts })
    }

    /// None where an earlier slot's daily timer serves. A daily timer also fires on days when nothing
    /// changes at its time, which is harmless if it repeats what is running then.
    fn draft(slots: &'a [Slot], slot: &'a Slot) -> Option<Draft<'a>> {
        let same = |day| slot_at(slots, day, slot.time).is_some_and(|other| other.items == slot.items);
        let mut alike = slots.iter().filter(|other| other.time == slot.time);
        let daily = alike.clone().nth(1).is_some() && WeekdaySet::ALL.iter(Weekday::Mon).all(same);
        (!daily || alike.next() == Some(slot)).then(|| Cue {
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
    pub fn is_turning(&self, local: NaiveDateTime) -> bool {
        self.slot(Some(local)) != self.slot(Some(local + LEAD))
    }

    /// `pages` has the page of each of the program's items.
    pub fn cues(&self, pages: &[Page]) -> Vec<Cue> {
        let cue = |&Cue { day, hour, minute, pages: items }: &Draft| Cue {
            day,
            hour,
            minute,
            pages: items.iter().map(|index| pages[*index]).collect(),
        };
        self.drafts.iter().map(cue).collect()
    }
}

/// Shows the slot's first page, which suspends the timers, and then sends each of them, which resumes it.
/// `sequence` is the slot's pages, and `clock` is none for a rotation that never changes.
pub fn start(cues: Vec<Cue>, slot: &Slot, sequence: Vec<Page>, clock: Option<(Instant, NaiveDateTime)>) -> Change {
    let mut actions: Vec<Action> = sequence.iter().take(1).copied().map(Action::RunPage).collect();
    let mut sent = cues.clone();
    let mut borrowed = None;
    if let Some((now, local)) = clock.filter(|_| sequence.len() > 1) {
        let coming = local + LEAD + delta(MINUTE);
        let (day, time) = (coming.weekday(), coming.time());
        // Two timers on one minute are a lottery, and the real one does the job.
        if !cues.iter().any(|cue| fires(cue, day, time)) {
            let catch_up =
                Cue { day: Some(day), hour: Some(time.hour()), minute: Some(time.minute()), pages: sequence };
            let own = Timer::all().zip(&mut sent).find(|(_, cue)| fires(cue, slot.day, slot.time));
            match own.filter(|_| Timer::all().nth(cues.len()).is_none()) {
                Some((timer, cue)) => {
                    *cue = catch_up;
                    let ahead = (coming - local).to_std().unwrap_or_default();
                    borrowed = Some((timer, now + ahead + MINUTE - Duration::from_secs(time.second().into())));
                }
                None => sent.push(catch_up),
            }
        }
    }
    actions.extend(Timer::all().zip(sent).map(|(timer, cue)| Action::SetTimer(timer, cue)));
    Change { actions, starts: Some(Running { cues, since: clock, borrowed }), unaddressed: false }
}

impl Running {
    /// Whether local time has jumped since the start, as at a daylight-saving change. A jump can pass
    /// over a timer's minute, or go back to before one that has fired.
    pub fn is_out_of_step(&self, clock: Option<(Instant, NaiveDateTime)>) -> bool {
        self.since.zip(clock).is_some_and(|((started, then), (now, local))| {
            let expected = Now { mono: started, wall: then.and_utc() }.at(now).wall;
            (local.and_utc() - expected).abs() >= delta(MINUTE)
        })
    }

    /// Gives a borrowed timer its own minute again, once it has done its catching up.
    pub fn give_back(&self, now: Instant) -> Option<Change> {
        let (timer, _) = self.borrowed.filter(|(_, due)| *due <= now)?;
        let (_, cue) = Timer::all().zip(&self.cues).find(|(own, _)| *own == timer)?;
        let starts = Some(Self { borrowed: None, ..self.clone() });
        Some(Change { actions: vec![Action::SetTimer(timer, cue.clone())], starts, unaddressed: false })
    }
}

/// When to try again to start timers that [`Week::is_turning`] held back.
pub fn after_the_turn(now: Instant) -> Instant {
    now + LEAD.to_std().unwrap_or_default()
}
