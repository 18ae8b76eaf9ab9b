//! A DATE or a DATE-TIME of iCalendar, and what it means to an event that is on another clock.

use chrono::{NaiveDate, NaiveDateTime, NaiveTime, Timelike};

use super::event::{DAY, EventKind};
use crate::zone::Zone;

#[derive(Clone)]
pub struct Stamp {
    /// On its own clock.
    pub local: NaiveDateTime,
    pub kind: EventKind,
}

impl Stamp {
    /// Reads a date, a floating time, or a time in UTC.
    pub fn parse(text: &str) -> Option<Self> {
        let compact = text.trim().to_ascii_uppercase().replace(['-', ':', ' '], "");
        let (digits, is_utc) = compact.strip_suffix('Z').map_or((&*compact, false), |digits| (digits, true));
        let (date, time) = digits.split_once('T').unwrap_or((digits, ""));
        let number =
            |digits: &str| digits.bytes().all(|byte| byte.is_ascii_digit()).then(|| digits.parse::<u32>().ok())?;
        let date = number(date).filter(|_| date.len() == 8)?;
        let date = NaiveDate::from_ymd_opt((date / 10_000) as i32, date / 100 % 100, date % 100)?;
        let time = match time.len() {
            0 => return Some(Self { local: date.into(), kind: EventKind::AllDay }),
            4 => number(time)? * 100,
            6 => number(time)?,
            _ => return None,
        };
        let local = match time {
            240_000 => (date + DAY).into(),
            _ => date.and_time(NaiveTime::from_hms_opt(time / 10_000, time / 100 % 100, (time % 100).min(59))?),
        };
        Some(Self { local, kind: if is_utc { EventKind::Zoned(Zone::UTC) } else { EventKind::Floating } })
    }

    pub fn is_utc(&self) -> bool {
        self.kind == EventKind::Zoned(Zone::UTC)
    }

    /// Returns what the clock of an event of this kind reads at this time.
    pub fn on_clock_of(&self, kind: &EventKind) -> NaiveDateTime {
        match (&self.kind, kind) {
            (EventKind::Zoned(own), EventKind::Zoned(other)) if own != other => {
                other.local(own.instant_or_later(self.local)).naive_local()
            }
            _ => self.local,
        }
    }

    /// Returns the date that it names, for an event of this kind.
    ///
    /// An all-day event has no zone, yet Outlook names its days by their local midnight in UTC, and others by their
    /// last second. So 23:00:00 is the next day in Europe, and 04:59:59 the day before in America. From 10:00 to 12:59
    /// it may be midnight on either side of the date line, and `has_occurrence` decides.
    pub fn date_for(&self, kind: &EventKind, has_occurrence: impl Fn(NaiveDate) -> bool) -> NaiveDate {
        let (date, time) = (self.local.date(), self.local.time());
        if *kind != EventKind::AllDay || !self.is_utc() {
            return self.on_clock_of(kind).date();
        }
        let is_midnight_somewhere = time.second() == 0 && time.minute() % 15 == 0;
        match time.hour() {
            0..10 if time.minute() % 15 == 14 && time.second() == 59 => date - DAY,
            10..13 if is_midnight_somewhere && !has_occurrence(date) => date + DAY,
            13.. if is_midnight_somewhere => date + DAY,
            _ => date,
        }
    }
}
