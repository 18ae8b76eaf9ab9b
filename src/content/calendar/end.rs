//! When a calendar runs out of events.

use chrono::{DateTime, NaiveDateTime, NaiveTime, TimeDelta, Utc};

use super::Calendar;
use super::event::EventKind;
use crate::content::when::Date;
use crate::zone::Zone;

impl Calendar {
    /// When its last event ends. None if it has no event, or one that repeats for ever. `zone` is for events that name none.
    pub fn end(&self, zone: &Zone) -> Option<DateTime<Utc>> {
        let of_dates = self.dates.iter().map(|range| match range.end? {
            Date::Once(date) => Some((date.and_time(NaiveTime::MIN).checked_add_signed(TimeDelta::days(1))?, zone)),
            Date::Yearly(..) => None,
        });
        let of_events = self
            .events
            .iter()
            .map(|event| Some((event.last_end()?, if let EventKind::Zoned(own) = &event.kind { own } else { zone })));
        let ends: Vec<(NaiveDateTime, &Zone)> = of_dates.chain(of_events).collect::<Option<_>>()?;
        ends.into_iter().max_by_key(|(end, _)| *end).map(|(end, zone)| zone.instant_or_later(end))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_calendar_ends_with_its_last_event_unless_one_repeats_for_ever() {
        let ical = |lines: &str| format!("BEGIN:VCALENDAR\nBEGIN:VEVENT\n{lines}\nEND:VEVENT\nEND:VCALENDAR");
        for (text, end) in [
            ("2026-03-01..2026-03-04, 2025-01-01".to_owned(), Some("2026-03-04T23:00:00Z")),
            ("2026-03-01, 12-25".to_owned(), None),
            (String::new(), None),
            (ical("DTSTART:20260301T100000Z\nDTEND:20260301T110000Z"), Some("2026-03-01T11:00:00Z")),
            (ical("DTSTART;VALUE=DATE:20260301\nRRULE:FREQ=DAILY;COUNT=3"), Some("2026-03-03T23:00:00Z")),
            (ical("DTSTART;VALUE=DATE:20260301\nRRULE:FREQ=YEARLY"), None),
        ] {
            let found = Calendar::parse(text.as_bytes()).unwrap().end(&Zone::named("Europe/Rome").unwrap());
            assert_eq!(found, end.map(|end| end.parse().unwrap()), "{text}");
        }
    }
}
