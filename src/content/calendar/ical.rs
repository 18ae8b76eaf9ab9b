//! Reads the events of an iCalendar file, as Google, Outlook and holiday feeds save them.
//!
//! The VEVENTs with one UID are a series: its latest version, and the overrides that move or cancel its occurrences.
//! What comes out is plain events, each with at most one rule and none depending on another.

use std::collections::{BTreeMap, HashMap};

use chrono::NaiveDate;

use super::event::{DAY, Details, Event, EventKind};
use super::lines::{Component, components};
use super::repeat::{Budget, too_costly};
use super::split::{between, moved_like};
use super::stamp::Stamp;
use super::vevent::{Reader, details};
use super::zones::{DescribedZone, Zones};
use super::{MAX_DAILY_COST, MAX_EVENTS, too_many};
use crate::input::{Invalid, Reason};

const MOST_WARNINGS: usize = 20;

pub struct Contents {
    pub events: Vec<Event>,
    pub zones: Vec<DescribedZone>,
    /// They name the events that were skipped.
    pub warnings: Vec<String>,
}

/// `text` is unfolded.
pub fn read(text: &str) -> Result<Contents, Invalid> {
    let components = components(text)?;
    let reader = Reader { zones: Zones::new(&components), budget: Budget::for_file(text.len()) };
    let mut file = File { reader, events: Vec::new(), faults: Vec::new() };
    for series in by_series(&components) {
        file.add_series(&series)?;
    }
    let File { reader, events, faults } = file;
    // That is no calendar to go by, and must not pass for a year without holidays.
    if let Some((title, cause)) = faults.first().filter(|_| events.is_empty()) {
        return Err(cause.clone().within(format!("no event can be read: the event {title}")));
    }
    check_daily_cost(&events)?;
    let named =
        faults.iter().take(MOST_WARNINGS).map(|(title, cause)| format!("the event {title} is skipped: {cause}"));
    let others = (faults.len() > MOST_WARNINGS).then(|| format!("{} more are skipped", faults.len() - MOST_WARNINGS));
    Ok(Contents { events, zones: reader.zones.into_described(), warnings: named.chain(others).collect() })
}

fn by_series<'a>(components: &'a [Component<'a>]) -> Vec<Vec<&'a Component<'a>>> {
    let (mut all, mut places) = (Vec::<Vec<_>>::new(), HashMap::new());
    for vevent in components.iter().filter(|component| component.name == "VEVENT") {
        let place = vevent.value("UID").map_or(all.len(), |uid| *places.entry(uid).or_insert(all.len()));
        match all.get_mut(place) {
            Some(series) => series.push(vevent),
            None => all.push(vec![vevent]),
        }
    }
    all
}

/// Only the rules that run at the same time add up, so years of finished series cost nothing.
fn check_daily_cost(events: &[Event]) -> Result<(), Invalid> {
    let mut changes: BTreeMap<NaiveDate, i64> = BTreeMap::new();
    for event in events.iter().filter(|event| event.rule.is_some()) {
        let cost = event.daily_cost() as i64;
        *changes.entry(event.start.date()).or_default() += cost;
        *changes.entry(event.last_end().map_or(NaiveDate::MAX, |end| end.date() + DAY)).or_default() -= cost;
    }
    let mut running = 0;
    for change in changes.values() {
        running += change;
        if running > MAX_DAILY_COST as i64 {
            return Err(too_costly());
        }
    }
    Ok(())
}

fn sequence(vevent: &Component) -> i64 {
    vevent.value("SEQUENCE").and_then(|number| number.parse().ok()).unwrap_or(0)
}

fn is_cancelled(vevent: &Component) -> bool {
    vevent.says("STATUS", "CANCELLED") || vevent.says("STATUS", "CANCELED")
}

/// A VEVENT without a RECURRENCE-ID, its first occurrence, and the clock that its dates are written on.
type Master<'a> = (&'a Component<'a>, Event, EventKind);

/// A VEVENT with a RECURRENCE-ID.
struct Override<'a> {
    vevent: &'a Component<'a>,
    original: Stamp,
}

/// An override with `RANGE=THISANDFUTURE`: the date from which it applies, and what became of that occurrence.
type Change = (NaiveDate, Option<Event>);

struct File<'a> {
    reader: Reader<'a>,
    events: Vec<Event>,
    /// The title of each event that is skipped, and why.
    faults: Vec<(String, Invalid)>,
}

impl File<'_> {
    /// Notes the fault of one event. Only a limit of the whole calendar is an error.
    fn or_skip<T>(&mut self, vevent: &Component, result: Result<T, Invalid>) -> Result<Option<T>, Invalid> {
        match result {
            Ok(value) => Ok(Some(value)),
            Err(error) if matches!(error.reason, Reason::TooLarge | Reason::TooMany) => Err(error),
            Err(error) => {
                let summary = Some(details(vevent, &Details::default()).summary).filter(|text| !text.is_empty());
                let title = summary.as_deref().or(vevent.value("UID")).unwrap_or("(no title)");
                let start = vevent.value("DTSTART").and_then(Stamp::parse);
                let date = start.map(|start| format!(" of {}", start.local.date())).unwrap_or_default();
                self.faults.push((format!("`{title:.64}`{date}"), error));
                Ok(None)
            }
        }
    }

    fn add_series(&mut self, series: &[&Component]) -> Result<(), Invalid> {
        let (overrides, mut masters): (Vec<&Component>, Vec<_>) =
            series.iter().partition(|vevent| vevent.first("RECURRENCE-ID").is_some());
        // Some feeds give different events one UID, so all that have the highest SEQUENCE count.
        let latest = masters.iter().map(|master| sequence(master)).max();
        masters.retain(|master| Some(sequence(master)) == latest);
        let cancelled_at = latest.filter(|_| masters.iter().all(|master| is_cancelled(master)));
        let mut firsts: Vec<Master> = Vec::new();
        for master in masters.into_iter().filter(|master| !is_cancelled(master)) {
            let first = self.reader.first(master, details(master, &Details::default()));
            firsts.extend(self.or_skip(master, first)?.map(|(first, clock)| (master, first, clock)));
        }
        let (series_details, series_clock) = match firsts.first() {
            Some((_, first, clock)) => (first.details.clone(), clock.clone()),
            None => (Default::default(), EventKind::Floating),
        };

        let overrides = overrides.into_iter().filter(|vevent| Some(sequence(vevent)) > cancelled_at);
        let mut overrides = self.latest_overrides(overrides, &series_clock)?;
        if let [master] = &firsts[..] {
            self.drop_outdated(&mut overrides, master)?;
        }
        let mut changes: Vec<Change> = Vec::new();
        for (date, Override { vevent, .. }) in &overrides {
            // An override is one occurrence, even if it has a copy of its series' rule.
            let first = (!is_cancelled(vevent)).then(|| self.reader.first(vevent, details(vevent, &series_details)));
            let Some(first) = self.or_skip(vevent, first.transpose())? else { continue };
            let event = first.map(|(event, _)| event);
            let range = vevent.first("RECURRENCE-ID").and_then(|id| id.parameter("RANGE"));
            if range.is_some_and(|range| range.eq_ignore_ascii_case("THISANDFUTURE")) {
                changes.push((*date, event.clone()));
            }
            self.events.extend(event);
        }

        for (master, first, clock) in &firsts {
            let moved: Vec<&Stamp> = overrides.values().map(|it| &it.original).collect();
            let events = self.reader.occurrences(master, first, clock, &moved);
            for event in self.or_skip(master, events)?.unwrap_or_default() {
                self.add_with_changes(event, &changes)?;
            }
        }
        self.check_count()
    }

    fn check_count(&self) -> Result<(), Invalid> {
        if self.events.len() > MAX_EVENTS { Err(too_many()) } else { Ok(()) }
    }

    /// Returns the latest override of each occurrence, by the date that it had on the series' clock.
    fn latest_overrides<'a>(
        &mut self,
        overrides: impl Iterator<Item = &'a Component<'a>>,
        clock: &EventKind,
    ) -> Result<BTreeMap<NaiveDate, Override<'a>>, Invalid> {
        let mut latest: BTreeMap<NaiveDate, Override> = BTreeMap::new();
        for vevent in overrides {
            let original = self.reader.stamp_of(vevent, "RECURRENCE-ID");
            let Some(original) = self.or_skip(vevent, original)?.flatten() else { continue };
            let date = original.date_for(clock, |_| true);
            if latest.get(&date).is_none_or(|other| sequence(other.vevent) <= sequence(vevent)) {
                latest.insert(date, Override { vevent, original });
            }
        }
        Ok(latest)
    }

    /// Drops each override that is older than its series, and whose occurrence the series no longer has.
    fn drop_outdated(&mut self, overrides: &mut BTreeMap<NaiveDate, Override>, master: &Master) -> Result<(), Invalid> {
        let (vevent, first, clock) = master;
        let is_older = |other: &Override| sequence(other.vevent) < sequence(vevent);
        // A fault of the series is noted when its events are added.
        if overrides.values().any(is_older)
            && let Ok(events) = self.reader.occurrences(vevent, first, clock, &[])
        {
            self.reader.budget.spend(overrides.len() * events.len())?;
            overrides.retain(|date, it| !is_older(it) || events.iter().any(|event| event.starts_on(*date)));
        }
        Ok(())
    }

    /// Adds the event as it is before the first change, and from each change on as that has left it.
    fn add_with_changes(&mut self, event: Event, changes: &[Change]) -> Result<(), Invalid> {
        let Some((first_change, _)) = changes.first() else {
            self.events.push(event);
            return Ok(());
        };
        self.reader.budget.spend(changes.len() * (1 + event.skipped.len()))?;
        self.events.extend(between(&event, NaiveDate::MIN, Some(*first_change), &mut self.reader.budget)?);
        for (index, (date, changed)) in changes.iter().enumerate() {
            let end = changes.get(index + 1).map(|(next, _)| *next);
            if let Some((stretch, changed)) =
                between(&event, *date, end, &mut self.reader.budget)?.zip(changed.as_ref())
            {
                self.events.extend(moved_like(stretch, *date, changed, &mut self.reader.budget)?);
            }
            self.check_count()?;
        }
        Ok(())
    }
}
