//! Calendars of holidays, closures and events, from an iCalendar file or a list of dates.
//!
//! A repeating event is never expanded into its occurrences. Its rule is asked about one date at a time, so a
//! calendar takes the same memory however far it reaches, and has no horizon.
//!
//! | Step | Module |
//! |---|---|
//! | Text to components | `lines` |
//! | One VEVENT to events | `vevent`, with `stamp`, `repeat`, `rule` and `zones` |
//! | Versions and overrides of a series | `ical`, with `split` |
//! | The events that a sign sees | `matching`, with `search` |
//! | The current and the next event | `agenda` |
//! | Events to text for a box | `export` |

mod agenda;
mod end;
mod event;
mod export;
mod ical;
mod lines;
mod matching;
mod repeat;
mod rule;
mod search;
mod split;
mod stamp;
#[cfg(test)]
mod tests;
mod vevent;
mod zone_names;
mod zones;

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock};

use chrono::{DateTime, NaiveDate, NaiveTime, TimeDelta, Utc};
use schemars::JsonSchema;
use serde::Deserialize;

pub use agenda::{Agenda, Occurrence};
pub use export::Export;
pub use matching::{CalendarMatches, read_match};

use super::memo::Memo;
use super::when::{Date, DateRange};
use super::{Scalar, Timed, sooner, variable};
use crate::content::{Headers, Private};
use crate::input::{Invalid, OneOrMany, Reason, Span};
use crate::lock::lock;
use crate::zone::Zone;
use event::Event;
use search::{Labels, Matches};
use zones::DescribedZone;

const MAX_EVENTS: usize = 250_000;
/// The most dates that are tested to find what takes place on one day.
const MAX_DAILY_COST: u64 = 50_000;
/// How many days' events are remembered. Signs in different zones each need their own.
const REMEMBERED_DAYS: usize = 32;

/// A calendar has exactly one of `file`, `dates`, `topic` and `url`.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "`file`, `dates`, `topic` or `url`")]
#[schemars(rename = "Calendar")]
pub struct CalendarSpec {
    /// An iCalendar file, or a file with a date on each line.
    pub file: Option<String>,
    /// Dates such as 2030-01-31, yearly ones such as 12-25, and ranges such as 2030-08-09..2030-08-22.
    pub dates: Option<OneOrMany<Scalar>>,
    /// An MQTT topic that carries iCalendar, a JSON list of dates, or a date on each line.
    pub topic: Option<String>,
    /// An address on the web that gives any of those.
    pub url: Option<Private>,
    /// How often to fetch the `url`. By default 1h.
    pub every: Option<Span>,
    /// Sent with each fetch. In a box's own file, these and the `url` may take `${NAME}` from the environment.
    pub headers: Option<Headers>,
    /// Keeps only the events whose title or category contains this text, which may use a sign's `vars`.
    #[serde(rename = "match")]
    pub matching: Option<Scalar>,
}

#[derive(Default)]
pub struct Calendar {
    dates: Vec<DateRange>,
    /// In the order of their first occurrences.
    events: Vec<Arc<Event>>,
    zones: Vec<DescribedZone>,
    warnings: Vec<String>,
    labels: OnceLock<Labels>,
    matches: Mutex<Matches>,
    agenda: Memo<(), Agenda>,
    /// Every sign asks about the same day many times, so the last few answers are kept.
    recent_days: Mutex<VecDeque<Day>>,
    /// Whether each of the last few dates has an all-day event.
    recent_dates: Mutex<VecDeque<(NaiveDate, bool)>>,
}

/// The timed events that touch one UTC date, as a sign in `zone` sees them.
#[derive(Debug)]
struct Day {
    date: NaiveDate,
    zone: Zone,
    spans: Arc<[Range<DateTime<Utc>>]>,
}

fn too_many() -> Invalid {
    Reason::TooMany.because(format!("the calendar has over {MAX_EVENTS} events; export a shorter period"))
}

impl Calendar {
    pub const MAX_BYTES: usize = 16 << 20;

    /// Reads iCalendar, a JSON list of dates, or dates that are separated by line ends or commas.
    pub fn parse(bytes: &[u8]) -> Result<Self, Invalid> {
        if bytes.len() > Self::MAX_BYTES {
            return Err(Reason::TooLarge.because("the calendar is over 16 MiB; export a shorter period"));
        }
        let recoded = encoding_rs::Encoding::for_bom(bytes).filter(|(encoding, _)| *encoding != encoding_rs::UTF_8);
        let recoded = recoded.map(|(encoding, _)| encoding.decode(bytes).0);
        let bytes = recoded.as_deref().map_or(bytes, str::as_bytes);
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes).trim_ascii();
        if bytes.get(..6).is_some_and(|start| start.eq_ignore_ascii_case(b"BEGIN:")) {
            return ical::read(&variable::decode(&lines::unfold(bytes))).map(Self::from_contents);
        }
        let text = variable::decode(bytes).replace("\r\n", "\n").replace('\r', "\n");
        if text.starts_with('[') {
            let dates: Vec<String> = serde_json::from_str(&variable::repair(&text))
                .map_err(|error| Reason::InvalidJson.because(format!("not a JSON list of dates: {error}")))?;
            return Self::from_dates(dates.iter().map(String::as_str));
        }
        let lines = text.lines().map(|line| line.split('#').next().unwrap_or_default().trim());
        // The comma of `March 4, 2027` separates nothing.
        let dates = lines.flat_map(|line| line.splitn(if date_range(line).is_ok() { 1 } else { usize::MAX }, ','));
        Self::from_dates(dates.filter(|date| !date.trim().is_empty()))
    }

    fn from_contents(ical::Contents { mut events, zones, warnings }: ical::Contents) -> Self {
        events.sort_by(|one, other| {
            (one.start, one.length, &one.details).cmp(&(other.start, other.length, &other.details))
        });
        let events: Vec<_> = events.into_iter().map(Arc::new).collect();
        // Made here, it does not hold up the lines' thread later.
        let labels = Labels::of(&events).into();
        Self { events, zones, warnings, labels, ..Self::default() }
    }

    pub fn from_dates<'a>(dates: impl Iterator<Item = &'a str>) -> Result<Self, Invalid> {
        let dates: Vec<DateRange> = dates.take(MAX_EVENTS + 1).map(date_range).collect::<Result<_, _>>()?;
        if dates.len() > MAX_EVENTS {
            return Err(too_many());
        }
        Ok(Self { dates, ..Self::default() })
    }

    pub fn event_count(&self) -> usize {
        self.dates.len() + self.events.len()
    }

    /// Whether it is a list of dates, whose entries have no title to match.
    pub fn is_list_of_dates(&self) -> bool {
        !self.dates.is_empty()
    }

    /// They name the events that could not be read, and are left out.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    fn timed(&self) -> impl Iterator<Item = &Arc<Event>> {
        self.events.iter().filter(|event| !event.is_all_day())
    }

    pub fn has_all_day_event(&self, date: NaiveDate) -> bool {
        if let Some((_, has_event)) = lock(&self.recent_dates).iter().find(|(known, _)| *known == date) {
            return *has_event;
        }
        let has_event = self.dates.iter().any(|range| range.contains(date))
            || self.events.iter().any(|event| event.is_all_day() && event.covers(date));
        remember(&self.recent_dates, (date, has_event));
        has_event
    }

    /// Says whether an event with a time of day is going on. `zone` is for events that name none.
    pub fn has_timed_event(&self, now: DateTime<Utc>, zone: &Zone) -> Timed<bool> {
        if self.timed().next().is_none() {
            return Timed { value: false, until: None };
        }
        let start = now.date_naive().and_time(NaiveTime::MIN).and_utc();
        let day = start..start + TimeDelta::days(1);
        let spans = self.spans_within(&day, zone);
        let edges = spans.iter().flat_map(|span| [span.start, span.end]);
        let next_edge = edges.filter(|edge| *edge > now).min();
        Timed { value: spans.iter().any(|span| span.contains(&now)), until: sooner(next_edge, Some(day.end)) }
    }

    fn spans_within(&self, day: &Range<DateTime<Utc>>, zone: &Zone) -> Arc<[Range<DateTime<Utc>>]> {
        let date = day.start.date_naive();
        if let Some(known) = lock(&self.recent_days).iter().find(|known| known.date == date && known.zone == *zone) {
            return known.spans.clone();
        }
        let spans: Arc<[_]> = self.timed().flat_map(|event| event.spans_within(day.clone(), zone)).collect();
        remember(&self.recent_days, Day { date, zone: zone.clone(), spans: spans.clone() });
        spans
    }
}

impl std::fmt::Debug for Calendar {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Calendar").field("dates", &self.dates).field("events", &self.events).finish()
    }
}

/// The lock is not held while an answer is worked out, or a forecast on another thread could hold up the lines.
fn remember<T>(recent: &Mutex<VecDeque<T>>, answer: T) {
    let mut recent = lock(recent);
    recent.truncate(REMEMBERED_DAYS - 1);
    recent.push_front(answer);
}

/// Reads one date, or two with `..` between them.
fn date_range(text: &str) -> Result<DateRange, Invalid> {
    let (start, end) = text.split_once("..").unwrap_or((text, text));
    let date = |text: &str| text.trim().trim_matches('"').parse::<Date>();
    DateRange::new(Some(date(start)?), Some(date(end)?))
}
