//! Reads the events of an iCalendar file, as Google, Outlook and holiday feeds save them.

use std::collections::{BTreeSet, HashMap};

use chrono::{Datelike, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Timelike};
use icalendar::parser::{Component, Property, read_calendar_simple, unfold};

use super::event::{Event, EventKind};
use super::properties::{properties, value};
use super::rule::{Rule, more_than_daily, part};
use super::zones::Zones;
use super::{MAX_EVENTS, too_many};
use crate::input::{Invalid, Reason, parse_duration};
use crate::time::delta;
use crate::zone::Zone;

/// The properties that say when an event is. The rest are dropped unread, so a fault in a description costs nothing.
const NEEDED: &[&str] = &[
    "UID",
    "SUMMARY",
    "STATUS",
    "DTSTART",
    "DTEND",
    "DURATION",
    "RRULE",
    "RDATE",
    "EXDATE",
    "RECURRENCE-ID",
    "TZID",
    "TZOFFSETTO",
    OUTLOOK_ALL_DAY,
];
const OUTLOOK_ALL_DAY: &str = "X-MICROSOFT-CDO-ALLDAYEVENT";
const MAX_NESTING: usize = 8;
/// The most dates that are tested to find the last occurrences of all rules with a COUNT.
const MAX_COUNTING_COST: u64 = 2_000_000;
/// The most dates that are tested to find what takes place on one day.
const MAX_DAILY_COST: u64 = 50_000;
/// A COUNT is followed no further than this year.
const LAST_YEAR: i32 = 2100;
const DAY: TimeDelta = TimeDelta::days(1);

fn invalid(cause: impl Into<String>) -> Invalid {
    Reason::InvalidValue.because(cause)
}

fn too_costly() -> Invalid {
    Reason::TooLarge.because("the calendar's repeating events take too long to work out; export fewer of them")
}

/// Keeps the needed lines, in the one form that the parser reads reliably: unfolded, ended by CRLF, with names in
/// upper case, and inside a single VCALENDAR. It also bounds the nesting, since the parser recurses.
fn normalize(text: &str) -> Result<String, Invalid> {
    let mut normal = String::from("BEGIN:VCALENDAR\r\n");
    let mut open: Vec<String> = Vec::new();
    for line in unfold(text).lines() {
        let (name, rest) = line.split_at(line.find([':', ';']).unwrap_or(0));
        let name = name.to_ascii_uppercase();
        if name == "BEGIN" || name == "END" {
            let component = rest[1..].trim().to_ascii_uppercase();
            if component != "VCALENDAR" {
                normal += &format!("{name}:{component}\r\n");
            }
            if name == "BEGIN" && open.len() < MAX_NESTING {
                open.push(component);
            } else if name == "BEGIN" || open.pop().as_ref() != Some(&component) {
                return Err(invalid(format!("the iCalendar data has `{line:.64}` where it does not belong")));
            }
        } else if NEEDED.contains(&name.as_str()) {
            normal += &format!("{name}{rest}\r\n");
        }
    }
    match open.last() {
        Some(component) => {
            Err(invalid(format!("the iCalendar data ends before END:{component:.64}; is it cut short?")))
        }
        None => Ok(normal + "END:VCALENDAR\r\n"),
    }
}

pub fn read(text: &str) -> Result<Vec<Event>, Invalid> {
    let normal = normalize(text)?;
    let calendars = read_calendar_simple(&normal).map_err(|error| {
        invalid(format!(
            "the iCalendar data cannot be read at `{:.64}`",
            error.input.lines().next().unwrap_or_default()
        ))
    })?;
    let components = calendars.first().map_or(&[][..], |calendar| &calendar.components);
    let vevents = || components.iter().filter(|component| component.name == "VEVENT");
    let mut reader = Reader { zones: Zones::new(components), moved: HashMap::new(), counting_cost: 0, daily_cost: 0 };
    for vevent in vevents() {
        if let Some((uid, original)) = value(vevent, "UID").zip(properties(vevent, "RECURRENCE-ID").next()) {
            reader.moved.entry(uid).or_default().push(original);
        }
    }
    let mut events = Vec::new();
    for vevent in vevents() {
        let title = value(vevent, "SUMMARY").or(value(vevent, "UID")).unwrap_or("(no title)");
        reader.add_events(vevent, &mut events).map_err(|error| error.within(format!("the event `{title:.64}`")))?;
    }
    Ok(events)
}

/// A DATE or a DATE-TIME, on its own clock.
struct Stamp {
    local: NaiveDateTime,
    kind: EventKind,
}

impl Stamp {
    /// Returns what the clock of an event of this kind reads at this time.
    fn on_clock_of(&self, kind: &EventKind) -> NaiveDateTime {
        match (&self.kind, kind) {
            (EventKind::Zoned(own), EventKind::Zoned(other)) if own != other => {
                other.local(own.instant_or_later(self.local)).naive_local()
            }
            _ => self.local,
        }
    }
}

struct Reader<'a> {
    zones: Zones,
    /// For each UID, the occurrences that another VEVENT moves or cancels.
    moved: HashMap<&'a str, Vec<&'a Property<'a>>>,
    counting_cost: u64,
    daily_cost: u64,
}

impl Reader<'_> {
    fn stamp(&self, text: &str, property: &Property) -> Result<Stamp, Invalid> {
        let unreadable = || invalid(format!("`{text:.64}` in its {} is not a date", property.name.as_str()));
        let compact = text.trim().to_ascii_uppercase().replace(['-', ':', ' '], "");
        let (date, time) = compact.split_once('T').unwrap_or((compact.trim_end_matches('Z'), ""));
        let date = NaiveDate::parse_from_str(date, "%Y%m%d").ok().filter(|_| date.len() == 8).ok_or_else(unreadable)?;
        if time.is_empty() {
            return Ok(Stamp { local: date.and_time(NaiveTime::MIN), kind: EventKind::AllDay });
        }
        let clock = NaiveTime::parse_from_str(time.trim_end_matches('Z'), "%H%M%S").map_err(|_| unreadable())?;
        let zone_id = property.params.iter().find(|parameter| parameter.key.as_str().eq_ignore_ascii_case("TZID"));
        let kind = match zone_id.and_then(|parameter| parameter.val.as_ref()) {
            _ if time.ends_with('Z') => EventKind::Zoned(Zone::UTC),
            Some(id) => EventKind::Zoned(self.zones.find(id.as_str())?),
            None => EventKind::Floating,
        };
        Ok(Stamp { local: date.and_time(clock), kind })
    }

    fn single_stamp(&self, vevent: &Component, name: &str) -> Result<Option<Stamp>, Invalid> {
        properties(vevent, name).next().map(|property| self.stamp(property.val.as_str(), property)).transpose()
    }

    /// Adds the event, and one more for each of its RDATEs.
    fn add_events(&mut self, vevent: &Component, events: &mut Vec<Event>) -> Result<(), Invalid> {
        if value(vevent, "STATUS").is_some_and(|status| status.eq_ignore_ascii_case("CANCELLED")) {
            return Ok(());
        }
        let Stamp { local: start, kind } =
            self.single_stamp(vevent, "DTSTART")?.ok_or_else(|| invalid("it has no DTSTART"))?;
        let mut length = match (self.single_stamp(vevent, "DTEND")?, value(vevent, "DURATION")) {
            (Some(end), _) => end.on_clock_of(&kind) - start,
            (None, Some(duration)) => delta(parse_duration(duration.trim_start_matches('+'))?),
            (None, None) => TimeDelta::zero(),
        };
        if length < TimeDelta::zero() {
            return Err(invalid("it ends before it starts"));
        }
        let skipped = self.skipped_dates(vevent, &kind)?;
        let rule = properties(vevent, "RRULE").next().map(|rule| self.rule(rule, start, &kind)).transpose()?;
        let is_all_day = kind == EventKind::AllDay
            || (start.time() == NaiveTime::MIN
                && value(vevent, OUTLOOK_ALL_DAY).is_some_and(|flag| flag.eq_ignore_ascii_case("TRUE")));
        if is_all_day {
            // Holiday feeds often end a day's event on its own date, though the end is excluded.
            length = TimeDelta::days((length + DAY - TimeDelta::seconds(1)).num_days().max(1));
        }
        self.daily_cost += rule.as_ref().map_or(0, |rule| rule.cost() * (length.num_days() as u64 + 3));
        if self.daily_cost > MAX_DAILY_COST {
            return Err(too_costly());
        }
        let own_kind = if is_all_day { EventKind::AllDay } else { kind.clone() };
        for property in properties(vevent, "RDATE") {
            for text in property.val.as_str().split(',').take(MAX_EVENTS + 1) {
                let (from, to) = text.split_once('/').map_or((text, None), |(from, to)| (from, Some(to)));
                let stamp = self.stamp(from, property)?;
                let start = match stamp.kind {
                    EventKind::AllDay => stamp.local.date().and_time(start.time()),
                    _ => stamp.on_clock_of(&kind),
                };
                let length = match to.filter(|_| !is_all_day) {
                    Some(duration) if duration.starts_with('P') => delta(parse_duration(duration)?),
                    Some(end) => self.stamp(end, property)?.on_clock_of(&kind) - start,
                    None => length,
                };
                if !skipped.contains(&start.date()) {
                    events.push(Event { start, length, kind: own_kind.clone(), rule: None, skipped: BTreeSet::new() });
                }
            }
        }
        events.push(Event { start, length, kind: own_kind, rule, skipped });
        if events.len() > MAX_EVENTS { Err(too_many()) } else { Ok(()) }
    }

    fn skipped_dates(&mut self, vevent: &Component, kind: &EventKind) -> Result<BTreeSet<NaiveDate>, Invalid> {
        let series = value(vevent, "UID").filter(|_| value(vevent, "RECURRENCE-ID").is_none());
        let moved = series.and_then(|uid| self.moved.remove(uid)).unwrap_or_default();
        let mut dates = BTreeSet::new();
        let mut add = |property: &Property| {
            for text in property.val.as_str().split(',').filter(|text| !text.trim().is_empty()) {
                dates.insert(self.stamp(text, property)?.on_clock_of(kind).date());
            }
            Ok::<_, Invalid>(())
        };
        for property in properties(vevent, "EXDATE") {
            add(property)?;
        }
        for property in moved {
            add(property)?;
        }
        Ok(dates)
    }

    fn rule(&mut self, property: &Property, start: NaiveDateTime, kind: &EventKind) -> Result<Rule, Invalid> {
        let text = property.val.as_str().to_ascii_uppercase();
        for (name, own) in [("BYHOUR", start.hour()), ("BYMINUTE", start.minute()), ("BYSECOND", start.second())] {
            if part(&text, name).is_some_and(|listed| listed.parse() != Ok(own)) {
                return Err(more_than_daily());
            }
        }
        let mut rule = Rule::parse(&text, start.date())?;
        if let Some(until) = part(&text, "UNTIL") {
            let until = self.stamp(until, property)?;
            let end = until.on_clock_of(kind);
            let misses_last_day = until.kind != EventKind::AllDay && end.time() < start.time();
            rule.last = Some(if misses_last_day { end.date() - DAY } else { end.date() });
        }
        if let Some(count) = part(&text, "COUNT") {
            let count = count.parse().map_err(|_| invalid("its RRULE has no valid COUNT"))?;
            rule.last = self.last_occurrence(&rule, start.date(), count)?.or(rule.last);
        }
        Ok(rule)
    }

    /// The first occurrence always counts, whether or not it matches the rule.
    fn last_occurrence(&mut self, rule: &Rule, start: NaiveDate, count: u32) -> Result<Option<NaiveDate>, Invalid> {
        let (mut found, cost) = (0, rule.cost());
        for date in start.iter_days().take_while(|date| date.year() <= LAST_YEAR) {
            self.counting_cost += if rule.passes_filters(date) { cost } else { 1 };
            if self.counting_cost > MAX_COUNTING_COST {
                return Err(too_costly());
            }
            found += u32::from(date == start || rule.matches(date));
            if found >= count {
                return Ok(Some(date));
            }
        }
        Ok(None)
    }
}
