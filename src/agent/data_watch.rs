//! Decides when a variable's silence or a calendar's end becomes a problem. It does no I/O.
//!
//! A variable is stale once its source has given nothing of use for its `stale_after`. That counts from the start for
//! one that has never had a value. A payload which says that there is no value, such as an empty list, is of use.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::{Duration, Instant};

use chrono::{DateTime, TimeDelta, Utc};

use crate::content::{Name, Outdated, Values, Variable};
use crate::input::Span;
use crate::time::{Now, earliest};
use crate::zone::Zone;

/// Until a calendar has been over for this long, only `check` warns of it.
const CALENDAR_GRACE: TimeDelta = TimeDelta::weeks(1);

#[derive(Default)]
pub struct DataWatch {
    /// The variables that have a `stale_after`.
    variables: HashMap<Name, Watched>,
    /// When each of them that is not stale yet will be.
    deadlines: BTreeSet<(Instant, Name)>,
    next_calendar_end: Option<Instant>,
    /// Since when each was stale in the previous run. It is used up by the first inventory.
    stale_before_start: HashMap<Name, DateTime<Utc>>,
}

struct Watched {
    stale_after: Duration,
    heard: Instant,
    /// Why its source has given nothing of use since then, if that is known.
    failure: Option<String>,
}

impl Watched {
    fn deadline(&self) -> Instant {
        self.heard + self.stale_after
    }

    fn cause(&self) -> String {
        let limit = humantime::format_duration(self.stale_after);
        let why = self.failure.as_deref().unwrap_or("its source is silent");
        format!("has had no fresh value for over {limit}: {why:.300}")
    }
}

impl DataWatch {
    /// A restart must not end the problem of a variable that has no stored value to tell its age by.
    pub fn after_restart(stale_before_start: HashMap<Name, DateTime<Utc>>) -> Self {
        Self { stale_before_start, ..Self::default() }
    }

    /// For a new inventory, or a corrected clock. `heard` says when a variable got its value, if that is known.
    pub fn redefine(
        &mut self,
        definitions: &BTreeMap<Name, Variable>,
        heard: impl Fn(&Name) -> Option<Instant>,
        values: &mut Values,
        now: Now,
    ) {
        let mut earlier = std::mem::take(&mut self.variables);
        let stale_before_start = std::mem::take(&mut self.stale_before_start);
        self.deadlines.clear();
        values.outdated_mut().variables.clear();
        for (name, variable) in definitions {
            let Some(Span(stale_after)) = variable.stale_after else { continue };
            let earlier = earlier.remove(name);
            let before_start = || now.mono_of_past(*stale_before_start.get(name)?).checked_sub(stale_after);
            let heard =
                heard(name).or(earlier.as_ref().map(|watched| watched.heard)).or_else(before_start).unwrap_or(now.mono);
            let watched = Watched { stale_after, heard, failure: earlier.and_then(|watched| watched.failure) };
            self.deadlines.insert((watched.deadline(), name.clone()));
            self.variables.insert(name.clone(), watched);
        }
        self.review_calendars(values, now);
        self.expire(values, now);
    }

    /// The variable's source has given a value, or has said that there is none.
    pub fn note_heard(&mut self, name: &Name, values: &mut Values, now: Instant) {
        let Some(watched) = self.variables.get_mut(name) else { return };
        if !self.deadlines.remove(&(watched.deadline(), name.clone())) {
            values.outdated_mut().variables.remove(name);
        }
        (watched.heard, watched.failure) = (now, None);
        self.deadlines.insert((watched.deadline(), name.clone()));
    }

    /// The variable's source has failed, or has given something of no use. `failure` becomes part of the problem's
    /// cause, which is published, so it must hold no URL.
    pub fn note_failure(&mut self, name: &Name, failure: String, values: &mut Values) {
        // The first failure stands while the variable is stale, so that varying errors do not publish state after state.
        let is_stale = values.outdated().variables.contains_key(name);
        let Some(watched) = self.variables.get_mut(name).filter(|it| !is_stale || it.failure.is_none()) else { return };
        watched.failure = Some(failure);
        if is_stale && let Some(outdated) = values.outdated_mut().variables.get_mut(name) {
            outdated.cause = watched.cause().into();
        }
    }

    /// Call this when a calendar has changed. With a week's grace, the signs' zones do not matter.
    pub fn review_calendars(&mut self, values: &mut Values, now: Now) {
        let end_of = |name: &str| Some((Name::known(name), values.calendar(name)?.end(&Zone::UTC)?));
        let ends = values.calendar_names().filter(|_| now.clock_is_set()).filter_map(end_of);
        let (ended, running): (Vec<_>, Vec<_>) = ends.partition(|(_, end)| now.wall - *end >= CALENDAR_GRACE);
        self.next_calendar_end = running.iter().map(|(_, end)| now.mono_at(*end + CALENDAR_GRACE)).min();
        let ended: BTreeMap<Name, Outdated> =
            ended.into_iter().map(|(name, end)| (name, ended_calendar(end))).collect();
        if values.outdated().calendars != ended {
            values.outdated_mut().calendars = ended;
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([self.deadlines.first().map(|(deadline, _)| *deadline), self.next_calendar_end])
    }

    pub fn expire(&mut self, values: &mut Values, now: Now) {
        while self.deadlines.first().is_some_and(|(deadline, _)| *deadline <= now.mono)
            && let Some((deadline, name)) = self.deadlines.pop_first()
        {
            let outdated = Outdated { cause: self.variables[&name].cause().into(), since: now.at(deadline).wall };
            values.outdated_mut().variables.insert(name, outdated);
        }
        if self.next_calendar_end.is_some_and(|end| end <= now.mono) {
            self.review_calendars(values, now);
        }
    }
}

fn ended_calendar(end: DateTime<Utc>) -> Outdated {
    let last_day = (end - TimeDelta::seconds(1)).date_naive();
    let cause = format!("has no event after {last_day}; add the coming ones");
    Outdated { cause: cause.into(), since: end + CALENDAR_GRACE }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::inventory::Fleet;
    use crate::time::DAY;

    const MINUTE: Duration = Duration::from_secs(60);

    fn start(yaml: &str, now: Now) -> (DataWatch, Values) {
        let fleet = Fleet::from_yaml(&format!("signs: {{}}\n{yaml}")).unwrap();
        let (mut watch, mut values) = (DataWatch::default(), fleet.fallback_values());
        watch.redefine(&fleet.variables, |_| None, &mut values, now);
        (watch, values)
    }

    #[test]
    fn a_variable_is_stale_from_its_limit_until_it_is_heard_and_names_its_sources_failure() {
        let (now, name) = (Now::from_rfc3339("2027-01-01T00:00:00Z"), Name::known("temp"));
        let (mut watch, mut values) = start("variables: {temp: {topic: t, stale_after: 1m}, other: {topic: t}}", now);
        assert_eq!((watch.deadline(), values.outdated().variables.len()), (Some(now.mono + MINUTE), 0));
        watch.expire(&mut values, now.after(2 * MINUTE));
        assert_eq!(values.outdated().variables.keys().collect::<Vec<_>>(), [&name]);
        assert_eq!((values.outdated().variables[&name].since, watch.deadline()), (now.after(MINUTE).wall, None));
        watch.note_failure(&name, "HTTP 503".to_owned(), &mut values);
        assert!(values.outdated().variables[&name].cause.ends_with("for over 1m: HTTP 503"));
        watch.note_heard(&name, &mut values, now.mono + 3 * MINUTE);
        assert_eq!((watch.deadline(), values.outdated().variables.len()), (Some(now.mono + 4 * MINUTE), 0));
        let before = values.clone();
        watch.note_heard(&name, &mut values, now.mono + 3 * MINUTE);
        assert!(values.is_same_snapshot(&before));
    }

    #[test]
    fn a_calendar_is_a_problem_a_week_after_its_last_event() {
        let now = Now::from_rfc3339("2027-01-01T00:00:00Z");
        let (mut watch, mut values) = start("calendars: {rota: {dates: [2026-12-30]}, yearly: {dates: [12-25]}}", now);
        assert_eq!((watch.deadline(), values.outdated().calendars.len()), (Some(now.mono + 6 * DAY), 0));
        watch.expire(&mut values, now.after(6 * DAY));
        let causes: Vec<&str> = values.outdated().calendars.values().map(|ended| &*ended.cause).collect();
        assert_eq!(causes, ["has no event after 2026-12-30; add the coming ones"]);
        assert_eq!(watch.deadline(), None);
    }
}
