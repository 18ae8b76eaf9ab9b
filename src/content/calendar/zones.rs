//! Finds the time zone that an event's TZID names.

use std::collections::HashMap;

use icalendar::parser::Component;
use windows_timezones::WindowsTimezone;

use super::properties::value;
use super::rule::{numbered_weekday, part};
use crate::input::{Invalid, Reason};
use crate::zone::Zone;

/// The zones that a file describes in its VTIMEZONE components, by their TZID.
pub struct Zones(HashMap<String, Zone>);

impl Zones {
    pub fn new(components: &[Component]) -> Self {
        let described = components.iter().filter(|component| component.name == "VTIMEZONE");
        let zone =
            |component| Some((value(component, "TZID")?.replace('\\', ""), Zone::posix(&posix_rule(component)?)?));
        Self(described.filter_map(zone).collect())
    }

    /// The built-in rules come first, since a file's own are as old as the program that saved it.
    pub fn find(&self, id: &str) -> Result<Zone, Invalid> {
        let id = id.trim().trim_matches('"');
        // Some programs put a prefix before the IANA name, as in `/example.org/2020_1/Europe/Rome`.
        let without_prefix = || id.match_indices('/').take(8).find_map(|(at, _)| Zone::named(&id[at + 1..]));
        let from_windows = || Zone::named(id.parse::<WindowsTimezone>().ok()?.tzdb_id());
        let zone = Zone::named(id).or_else(from_windows).or_else(without_prefix).or_else(|| self.0.get(id).cloned());
        zone.ok_or_else(|| {
            Reason::UnknownName
                .because(format!("its time zone `{id:.64}` is unknown, and the file does not describe it"))
        })
    }
}

/// Writes a VTIMEZONE's latest rules as a POSIX TZ string. Outlook needs this for its "Customized Time Zone".
fn posix_rule(zone: &Component) -> Option<String> {
    let latest = |name: &str| {
        let observances = zone.components.iter().filter(|observance| observance.name == name);
        observances.max_by_key(|observance| value(observance, "DTSTART"))
    };
    let standard = latest("STANDARD")?;
    let winter = posix_offset(standard)?;
    let is_current = |daylight: &&Component| value(daylight, "RRULE").is_some_and(|rule| part(rule, "UNTIL").is_none());
    match latest("DAYLIGHT").filter(is_current) {
        Some(daylight) => Some(format!(
            "STD{winter}DST{},{},{}",
            posix_offset(daylight)?,
            posix_change(daylight)?,
            posix_change(standard)?
        )),
        None => Some(format!("STD{winter}")),
    }
}

/// POSIX counts offsets westwards, so `+0100` is `-01:00`.
fn posix_offset(observance: &Component) -> Option<String> {
    let offset = value(observance, "TZOFFSETTO")?;
    let sign = if offset.starts_with('-') { '+' } else { '-' };
    Some(format!("{sign}{}:{}", offset.get(1..3)?, offset.get(3..5)?))
}

/// Returns when the observance starts each year, as in `M3.5.0/02:00` for the last Sunday of March.
fn posix_change(observance: &Component) -> Option<String> {
    let (rule, start) = (value(observance, "RRULE")?, value(observance, "DTSTART")?);
    let (number, weekday) = numbered_weekday(part(rule, "BYDAY")?)?;
    let (month, week) = (part(rule, "BYMONTH")?, if number == -1 { 5 } else { number });
    Some(format!("M{month}.{week}.{}/{}:{}", weekday.num_days_from_sunday(), start.get(9..11)?, start.get(11..13)?))
}
