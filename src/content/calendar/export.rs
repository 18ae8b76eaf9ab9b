//! Writes a calendar for a box, without its past events.
//!
//! Each event is written as it was understood: with one rule, a last date in place of a COUNT, and no overrides. So a
//! box of an earlier release, which would misread or refuse some originals, reads the same dates.

use std::collections::BTreeMap;
use std::sync::Arc;

use chrono::{NaiveDate, NaiveDateTime};

use super::Calendar;
use super::event::{Event, EventKind};
use super::lines::escape;
use crate::zone::Zone;

const HEAD: &str = "BEGIN:VCALENDAR\r\nVERSION:2.0\r\nPRODID:-//signfleet//part//EN\r\n";

/// The events of a calendar that are not over by a date.
pub struct Export {
    calendar: Arc<Calendar>,
    since: NaiveDateTime,
    /// The position of the event that ends last, or first repeats for ever. Every box gets it, since it tells whether
    /// the calendar has ended.
    last: Option<usize>,
}

impl Export {
    /// None for a list of dates, which is small and travels as it is.
    pub fn new(calendar: Arc<Calendar>, since: NaiveDate) -> Option<Self> {
        let ends = calendar.events.iter().map(|event| event.last_end().unwrap_or(NaiveDateTime::MAX));
        let last = ends.enumerate().rev().max_by_key(|(_, end)| *end).map(|(position, _)| position);
        (!calendar.is_list_of_dates()).then(|| Self { calendar, since: since.into(), last })
    }

    /// Whether `write` made these bytes.
    pub fn is_export(bytes: &[u8]) -> bool {
        bytes.starts_with(HEAD.as_bytes())
    }

    /// With `texts`, it writes only the events that match one of them.
    pub fn write(&self, texts: Option<&[String]>) -> String {
        let calendar = &self.calendar;
        let mut positions =
            texts.map_or_else(|| (0..calendar.events.len()).collect(), |it| calendar.positions_matching(it));
        positions.retain(|at| calendar.events[*at].last_end().is_none_or(|end| end > self.since));
        positions.extend(self.last.filter(|last| !positions.contains(last)));
        let (mut zones, mut events) = (BTreeMap::new(), Vec::new());
        for event in positions.into_iter().map(|at| &calendar.events[at]) {
            let described =
                calendar.zones.iter().find(|it| matches!(&event.kind, EventKind::Zoned(own) if *own == it.zone));
            match described {
                // UTC needs no description, which an earlier release may not be able to follow.
                Some(described) if event.rule.is_none() => events.push(self.vevent(&in_utc(event, &described.zone))),
                _ => {
                    zones.extend(described.map(|described| (described.zone.name(), &described.observances)));
                    events.push(self.vevent(event));
                }
            }
        }
        // The order of the events in the file must not change the part's hash.
        events.sort_unstable();
        let zones =
            zones.iter().map(|(name, text)| format!("BEGIN:VTIMEZONE\r\nTZID:{name}\r\n{text}END:VTIMEZONE\r\n"));
        format!("{HEAD}{}{}END:VCALENDAR\r\n", zones.collect::<String>(), events.concat())
    }

    fn vevent(&self, event: &Event) -> String {
        let stamp = |local: NaiveDateTime| match &event.kind {
            EventKind::AllDay => format!(";VALUE=DATE:{}", local.format("%Y%m%d")),
            EventKind::Floating => format!(":{}", local.format("%Y%m%dT%H%M%S")),
            EventKind::Zoned(zone) if *zone == Zone::UTC => format!(":{}Z", local.format("%Y%m%dT%H%M%S")),
            EventKind::Zoned(zone) => format!(";TZID={zone}:{}", local.format("%Y%m%dT%H%M%S")),
        };
        let mut text =
            format!("BEGIN:VEVENT\r\nDTSTART{}\r\nDTEND{}\r\n", stamp(event.start), stamp(event.start + event.length));
        let skipped = event.skipped.range((self.since - event.length).date()..).filter(|_| event.rule.is_some());
        let list = |items: Vec<String>| items.join(",");
        for (name, value) in [
            ("RRULE", event.rule.as_ref().map(ToString::to_string).unwrap_or_default()),
            ("EXDATE;VALUE=DATE", list(skipped.map(|date| date.format("%Y%m%d").to_string()).collect())),
            ("SUMMARY", escape(&event.details.summary)),
            ("LOCATION", escape(&event.details.location)),
            ("CATEGORIES", list(event.details.categories.iter().map(|category| escape(category)).collect())),
        ] {
            if !value.is_empty() {
                text += &format!("{name}:{value}\r\n");
            }
        }
        text + "END:VEVENT\r\n"
    }
}

fn in_utc(event: &Event, zone: &Zone) -> Event {
    let [start, end] = [event.start, event.start + event.length].map(|local| zone.instant_or_later(local).naive_utc());
    Event { start, length: end.max(start) - start, kind: EventKind::Zoned(Zone::UTC), ..event.clone() }
}
