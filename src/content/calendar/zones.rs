//! Finds the time zone that an event's TZID names: a built-in one, or the one that the file describes.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Write;

use chrono::{NaiveDate, NaiveDateTime, TimeDelta};
use sha2::{Digest, Sha256};

use super::event::EventKind;
use super::lines::{Component, texts};
use super::repeat::{Budget, read_rule};
use super::stamp::Stamp;
use super::zone_names::{bare_offset, by_name, by_place, parse_offset};
use crate::input::{Invalid, Reason};
use crate::zone::Zone;

/// Outlook starts its rules in 1601. They are followed from here.
const FIRST_CHANGE: NaiveDate = NaiveDate::from_ymd_opt(1970, 1, 1).expect("a date");
/// What it costs to look for a zone by its name, beside testing one date against a rule.
const LOOKUP_COST: usize = 5000;

/// A zone that only its file knows.
#[derive(Clone, Debug)]
pub struct DescribedZone {
    pub zone: Zone,
    /// Its STANDARD and DAYLIGHT components, as iCalendar.
    pub observances: String,
}

pub struct Zones<'a> {
    /// The file's VTIMEZONE components, by their TZID.
    components: HashMap<String, &'a Component<'a>>,
    found: HashMap<String, Option<Zone>>,
    described: Vec<DescribedZone>,
}

fn plain_id(id: &str) -> String {
    texts(id, false).concat().trim().trim_matches('"').to_owned()
}

impl<'a> Zones<'a> {
    pub fn new(components: &'a [Component<'a>]) -> Self {
        let zones = components.iter().filter(|component| component.name == "VTIMEZONE");
        let components = zones.filter_map(|zone| Some((plain_id(zone.value("TZID")?), zone))).collect();
        Self { components, found: HashMap::new(), described: Vec::new() }
    }

    pub fn into_described(self) -> Vec<DescribedZone> {
        self.described
    }

    pub fn find(&mut self, id: &str, budget: &mut Budget) -> Result<Zone, Invalid> {
        if !self.found.contains_key(id) {
            let zone = self.look_up(&plain_id(id), budget)?;
            self.found.insert(id.to_owned(), zone);
        }
        self.found[id].clone().ok_or_else(|| {
            Reason::UnknownName
                .because(format!("its time zone `{id:.64}` is unknown, and the file does not describe it"))
        })
    }

    /// The built-in rules come first, since a file's own are as old as the program that saved it.
    fn look_up(&mut self, id: &str, budget: &mut Budget) -> Result<Option<Zone>, Invalid> {
        budget.spend(LOOKUP_COST)?;
        if let Some(zone) = by_name(id) {
            return Ok(Some(zone));
        }
        let described = match self.components.get(id).map(|component| describe(component, budget)) {
            Some(Err(error)) if error.reason == Reason::TooLarge => return Err(error),
            Some(Ok(Some(described))) => described,
            _ => match bare_offset(id).and_then(fixed) {
                Some(described) => described,
                None => return Ok(by_place(id)),
            },
        };
        let zone = described.zone.clone();
        self.described.push(described);
        Ok(Some(zone))
    }
}

/// The name is made from the description, so that it is the same in every export of the calendar.
fn named(observances: String, first_offset: i32, changes: &BTreeMap<NaiveDateTime, i32>) -> Option<DescribedZone> {
    let name = format!("Zone-{}", hex::encode(&Sha256::digest(&observances)[..6]));
    let changes = changes.iter().map(|(utc, offset)| (utc.and_utc(), *offset));
    Some(DescribedZone { zone: Zone::with_changes(&name, first_offset, changes.collect())?, observances })
}

fn fixed(offset: i32) -> Option<DescribedZone> {
    let (sign, minutes) = (if offset < 0 { '-' } else { '+' }, offset.abs() / 60);
    let written = format!("{sign}{:02}{:02}", minutes / 60, minutes % 60);
    let observance = format!("BEGIN:STANDARD\r\nDTSTART:19700101T000000\r\nTZOFFSETTO:{written}\r\nEND:STANDARD\r\n");
    named(observance, offset, &[(FIRST_CHANGE.into(), offset)].into())
}

/// Follows a VTIMEZONE, whose observances start on their DTSTART, their RDATEs and the dates of their RRULE.
fn describe(component: &Component, budget: &mut Budget) -> Result<Option<DescribedZone>, Invalid> {
    let (mut changes, mut earliest, mut text) = (BTreeMap::new(), None, String::new());
    for observance in &component.observances {
        let offset = |name| observance.value(name).and_then(parse_offset);
        let Some((start, to)) = observance.value("DTSTART").and_then(Stamp::parse).zip(offset("TZOFFSETTO")) else {
            return Ok(None);
        };
        let from = offset("TZOFFSETFROM").unwrap_or(to);
        // The times are on the clock as it was before the change.
        let to_utc = TimeDelta::seconds((-from).into());
        let in_utc = |stamp: &Stamp| if stamp.is_utc() { stamp.local } else { stamp.local + to_utc };
        let listed = observance.all("RDATE").flat_map(|list| list.items()).filter_map(Stamp::parse);
        changes.extend(listed.chain([start.clone()]).map(|stamp| (in_utc(&stamp), to)));
        for property in observance.all("RRULE") {
            let rule = read_rule(property.value, start.local, &EventKind::Floating, budget)?;
            let dates = budget.dates(&rule, start.local.date().max(FIRST_CHANGE), usize::MAX)?;
            changes.extend(dates.into_iter().map(|date| (date.and_time(start.local.time()) + to_utc, to)));
        }
        earliest = earliest.into_iter().chain([(start.local, from)]).min();
        let lines = observance.properties.iter().map(|property| format!("{}:{}\r\n", property.name, property.value));
        let _ = write!(text, "BEGIN:{0}\r\n{1}END:{0}\r\n", observance.name, lines.collect::<String>());
    }
    Ok(earliest.and_then(|(_, first_offset)| named(text, first_offset, &changes)))
}
