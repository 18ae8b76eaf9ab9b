//! Time zones, by the rules that are built in, so that every box of a fleet agrees and a container needs no files.

use std::sync::LazyLock;

use chrono::{DateTime, FixedOffset, NaiveDateTime, NaiveTime, Offset, TimeDelta, Utc};
use jiff::Timestamp;
use jiff::tz::{TimeZone, TimeZoneDatabase};

static DATABASE: LazyLock<TimeZoneDatabase> = LazyLock::new(TimeZoneDatabase::bundled);

#[derive(Clone, Debug, PartialEq)]
pub struct Zone(TimeZone);

fn timestamp(at: DateTime<Utc>) -> Timestamp {
    Timestamp::from_second(at.timestamp()).unwrap_or(if at.timestamp() < 0 { Timestamp::MIN } else { Timestamp::MAX })
}

impl Zone {
    pub const UTC: Self = Self(TimeZone::UTC);

    /// By its IANA name, in any case.
    pub fn named(name: &str) -> Option<Self> {
        DATABASE.get(name).ok().filter(|zone| !zone.is_unknown()).map(Self)
    }

    /// From its offset at first, and each instant at which that changes, in order. Offsets are seconds east of UTC.
    pub fn with_changes(name: &str, first_offset: i32, changes: Vec<(DateTime<Utc>, i32)>) -> Option<Self> {
        let mut offsets = vec![first_offset];
        let mut kinds = Vec::new();
        for (_, offset) in &changes {
            let kind = offsets.iter().position(|known| known == offset).unwrap_or(offsets.len());
            offsets.extend((kind == offsets.len()).then_some(offset));
            kinds.push(u8::try_from(kind).ok()?);
        }
        // jiff takes such a list only as a TZif file (RFC 8536). Its first block, for 32-bit readers, has no changes.
        let block = |times: Vec<u8>, kinds: &[u8]| {
            let counts = [0, 0, 0, kinds.len(), offsets.len(), 4].map(|count| (count as u32).to_be_bytes());
            let records = offsets.iter().flat_map(|offset| offset.to_be_bytes().into_iter().chain([0, 0]));
            [b"TZif2", &[0; 15][..], counts.as_flattened(), &times, kinds, &records.collect::<Vec<_>>(), b"LMT\0"]
                .concat()
        };
        let times = changes.iter().flat_map(|(at, _)| at.timestamp().to_be_bytes()).collect();
        let file = [block(Vec::new(), &[]), block(times, &kinds), b"\n\n".to_vec()].concat();
        TimeZone::tzif(name, &file).ok().map(Self)
    }

    pub fn names() -> impl Iterator<Item = String> {
        DATABASE.available().map(|name| name.to_string())
    }

    pub fn name(&self) -> &str {
        self.0.iana_name().unwrap_or_default()
    }

    pub fn local(&self, at: DateTime<Utc>) -> DateTime<FixedOffset> {
        at.with_timezone(&FixedOffset::east_opt(self.0.to_offset(timestamp(at)).seconds()).unwrap_or(Utc.fix()))
    }

    /// Such as `CET`, or `+04` where the zone has no letters.
    pub fn abbreviation(&self, at: DateTime<Utc>) -> String {
        self.0.to_offset_info(timestamp(at)).abbreviation().to_owned()
    }

    /// The earlier one, where daylight saving repeats the time; none where it skips it.
    pub fn instant(&self, local: NaiveDateTime) -> Option<DateTime<Utc>> {
        Some(self.instant_or_later(local)).filter(|instant| self.local(*instant).naive_local() == local)
    }

    /// Like [`Self::instant`], but a time that daylight saving skips moves on by the length of the gap.
    pub fn instant_or_later(&self, local: NaiveDateTime) -> DateTime<Utc> {
        let ambiguous = self.0.to_ambiguous_timestamp(TimeZone::UTC.to_datetime(timestamp(local.and_utc())));
        let instant = ambiguous.compatible().ok().and_then(|instant| DateTime::from_timestamp(instant.as_second(), 0));
        instant.unwrap_or(local.and_utc())
    }

    /// When the local clock next reads `time`, after this instant.
    pub fn next_time_of_day(&self, time: NaiveTime, after: DateTime<Utc>) -> DateTime<Utc> {
        let today = self.local(after).date_naive().and_time(time);
        let tomorrow = today.checked_add_signed(TimeDelta::days(1)).unwrap_or(today);
        Some(self.instant_or_later(today)).filter(|at| *at > after).unwrap_or_else(|| self.instant_or_later(tomorrow))
    }

    /// The first instant in `(from, until]` at which the offset differs from the one at `from`.
    pub fn offset_change(&self, from: DateTime<Utc>, until: DateTime<Utc>) -> Option<DateTime<Utc>> {
        let (from, until) = (timestamp(from), timestamp(until));
        let initial = self.0.to_offset(from);
        let mut changes = self.0.following(from).take_while(|change| change.timestamp() <= until);
        DateTime::from_timestamp(changes.find(|change| change.offset() != initial)?.timestamp().as_second(), 0)
    }
}

impl std::fmt::Display for Zone {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(self.name())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(text: &str) -> DateTime<Utc> {
        text.parse().unwrap()
    }

    #[test]
    fn daylight_saving_skips_and_repeats_an_hour() {
        let rome = Zone::named("europe/rome").unwrap();
        assert_eq!(rome.name(), "Europe/Rome");
        assert_eq!(rome.local(at("2027-03-28T00:59:59.5Z")).to_rfc3339(), "2027-03-28T01:59:59.500+01:00");
        assert_eq!(rome.local(at("2027-03-28T01:00:00Z")).to_rfc3339(), "2027-03-28T03:00:00+02:00");
        assert_eq!(rome.instant("2027-03-28T02:30:00".parse().unwrap()), None);
        assert_eq!(rome.instant("2027-10-31T02:30:00".parse().unwrap()), Some(at("2027-10-31T00:30:00Z")));
    }

    #[test]
    fn a_time_of_day_comes_today_or_else_tomorrow() {
        let (rome, evening) = (Zone::named("Europe/Rome").unwrap(), NaiveTime::from_hms_opt(18, 0, 0).unwrap());
        assert_eq!(rome.next_time_of_day(evening, at("2027-03-27T16:59:59Z")), at("2027-03-27T17:00:00Z"));
        assert_eq!(rome.next_time_of_day(evening, at("2027-03-27T17:00:00Z")), at("2027-03-28T16:00:00Z"));
        assert_eq!(rome.next_time_of_day(NaiveTime::MIN, at("2027-01-01T23:30:00Z")), at("2027-01-02T23:00:00Z"));
    }

    #[test]
    fn the_first_change_is_found_however_long_the_span() {
        let (rome, change) = (Zone::named("Europe/Rome").unwrap(), at("2027-03-28T01:00:00Z"));
        let january = at("2027-01-01T00:00:00Z");
        assert_eq!(rome.offset_change(january, at("2028-01-01T00:00:00Z")), Some(change));
        assert_eq!(rome.offset_change(january, change), Some(change));
        assert_eq!(rome.offset_change(january, at("2027-03-28T00:59:59.9Z")), None);
        assert_eq!(rome.offset_change(change, at("2027-10-01T00:00:00Z")), None);
        assert_eq!(Zone::UTC.offset_change(january, DateTime::<Utc>::MAX_UTC), None);
    }

    #[test]
    fn every_listed_name_is_a_zone_and_no_other() {
        assert!(Zone::names().all(|name| Zone::named(&name).is_some_and(|zone| zone.name() == name)));
        assert!(Zone::names().count() > 590 && Zone::named("UTC") == Some(Zone::UTC));
        assert_eq!([Zone::named("Etc/Unknown"), Zone::named("Rome")], [None, None]);
    }

    #[test]
    fn british_columbia_keeps_summer_time_from_2026() {
        let winter = Zone::named("America/Vancouver").unwrap().local(at("2027-01-15T12:00:00Z"));
        assert_eq!(winter.to_rfc3339(), "2027-01-15T05:00:00-07:00");
    }
}
