//! Says when a message is due. Windows are read off the local clock, as a person would read them: a time in the hour
//! that daylight saving skips is passed at the jump, and a time in the repeated hour comes twice.

mod all_of;
mod hours;
mod never;
mod span;
mod spec;
mod sun;
#[cfg(test)]
mod tests;
mod window;

use std::collections::BTreeMap;
use std::sync::Arc;

use chrono::{NaiveTime, Weekday};

pub use spec::{Date, DateRange, WindowSpec};
pub use sun::Location;

use super::memo::Memo;
use super::{Environment, Name, Template, Timed, Values, sooner};
use crate::input::{Invalid, Reason};
use window::{WEEK_MINUTES, Window, minute_of_week};

const MAX_WINDOWS: usize = 400;
/// Each `match` searches a calendar, and each pair of braces may hold a compiled expression.
const MAX_LOOKUPS: usize = 32;

/// It is due within any of its windows, or with `all_of` within one of each group. With no windows it is always due.
#[derive(Default)]
pub struct When {
    windows: Vec<Window>,
    /// Where in `windows` each group but the first starts.
    group_starts: Vec<usize>,
    /// By the version of the calendars.
    is_due: Memo<u64, bool>,
}

impl When {
    pub fn new(specs: &[WindowSpec], values: &Values) -> Result<Self, Invalid> {
        let mut when = Self::default();
        let groups = all_of::groups(specs)?;
        if groups.iter().copied().flatten().map(WindowSpec::lookups).sum::<usize>() > MAX_LOOKUPS {
            let cause = format!("its windows have over {MAX_LOOKUPS} `match` texts and pairs of braces; use fewer");
            return Err(Reason::TooMany.because(cause));
        }
        for group in groups {
            let count = when.windows.len() + group.len();
            if group.is_empty() || count > MAX_WINDOWS {
                let count = if group.is_empty() { 0 } else { count };
                return Err(Reason::OutOfRange.because(format!("the list has {count} windows; use 1 to {MAX_WINDOWS}")));
            }
            when.group_starts.extend(Some(when.windows.len()).filter(|start| *start > 0));
            when.windows.reserve_exact(group.len());
            for spec in group {
                when.windows.push(Window::new(spec, values)?);
            }
        }
        Ok(when)
    }

    fn groups(&self) -> impl Iterator<Item = &[Window]> {
        let starts = [0].into_iter().chain(self.group_starts.iter().copied());
        let ends = self.group_starts.iter().copied().chain([self.windows.len()]);
        starts.zip(ends).map(|(start, end)| &self.windows[start..end]).filter(|group| !group.is_empty())
    }

    /// Describes at most this many windows of each group.
    fn describe(&self, most_named: usize) -> String {
        let describe_group = |group: &[Window]| {
            let mut named: Vec<String> = group.iter().take(most_named).map(Window::to_string).collect();
            if group.len() > most_named {
                named.push(format!("and {} more", group.len() - most_named));
            }
            if self.group_starts.is_empty() { named.join("; ") } else { format!("({})", named.join("; ")) }
        };
        self.groups().take(most_named).map(describe_group).collect::<Vec<_>>().join(" and ")
    }

    pub fn is_always(&self) -> bool {
        self.windows.is_empty()
    }

    /// The calendars that its windows follow or exclude.
    pub fn calendars<'a>(&'a self, values: &'a Values) -> impl Iterator<Item = &'a str> {
        self.windows.iter().flat_map(|window| window.calendars_for_sign(values)).map(|name| &**name)
    }

    pub fn heap_size(&self) -> usize {
        size_of_val(self.windows.as_slice()) + self.windows.iter().map(Window::heap_size).sum::<usize>()
    }

    /// The vars that its windows use. A name may come more than once.
    pub fn vars(&self) -> impl Iterator<Item = &Name> {
        self.windows.iter().flat_map(Window::templates).flat_map(Template::vars)
    }

    /// Refuses the sun for a sign whose location is not known, and what its vars do not fill in. `values` are its own.
    pub fn check_for_sign(&self, values: &Values, location: Option<Location>) -> Result<(), Invalid> {
        self.windows.iter().try_for_each(|window| window.check_for_sign(values, location))
    }

    /// Returns the values for reading its message's expressions, which see only the events that its windows match.
    pub(super) fn narrow_calendars(&self, values: &Values) -> Values {
        let mut narrowed = values.clone();
        // Where several groups match one calendar, the last of them decides.
        narrowed.calendar_matches.of_windows = Arc::new(self.groups().flat_map(matches_of_group).collect());
        narrowed
    }

    /// No window is open while the host's clock is unset.
    pub fn is_due(&self, environment: &Environment) -> Timed<bool> {
        let mut due = Timed { value: self.is_always(), until: None };
        let Some(now) = environment.now.filter(|_| !self.is_always()) else { return due };
        let mut evaluate = || {
            due.value = true;
            for group in self.groups() {
                let mut is_any_open = false;
                for open in group.iter().map(|window| window.is_open(now, environment)) {
                    (is_any_open, due.until) = (is_any_open || open.value, sooner(due.until, open.until));
                }
                due.value &= is_any_open;
            }
            due.clone()
        };
        // Signs share a message, but not a result that depends on their vars.
        if self.windows.iter().any(|window| window.differs_by_sign(environment.values)) {
            return evaluate();
        }
        self.is_due.get(environment.values.calendars_version(), environment, evaluate)
    }

    /// Describes the first few windows, for a report that is made often and must stay short.
    pub fn abridged(&self) -> String {
        const MOST_NAMED: usize = 8;
        self.describe(MOST_NAMED)
    }

    /// Returns when it is due in any week, or else why the windows do not repeat weekly.
    pub fn weekly(&self, values: &Values) -> Result<Weekly, &'static str> {
        let mut weekly = Weekly { times: Vec::new(), open_minutes: None };
        for group in self.groups() {
            let mut open = Box::new([false; WEEK_MINUTES]);
            for window in group {
                let times = window.weekly_times(values)?;
                window.mark_open_minutes(&times, values, &mut open);
                weekly.times.extend(times);
            }
            for (open, open_so_far) in
                open.iter_mut().zip(weekly.open_minutes.iter().flat_map(|minutes| minutes.iter()))
            {
                *open &= open_so_far;
            }
            weekly.open_minutes = Some(open);
        }
        Ok(weekly)
    }
}

/// Yields each calendar that these windows use only with a `match`, and those texts.
fn matches_of_group(windows: &[Window]) -> impl Iterator<Item = (Name, Vec<Template>)> {
    // With None, some window takes every event of the calendar.
    let mut any_of: BTreeMap<&Name, Option<Vec<Template>>> = BTreeMap::new();
    for (name, matching) in windows.iter().flat_map(Window::matched_calendars) {
        let templates = any_of.entry(name).or_insert(Some(Vec::new()));
        match templates.as_mut().zip(matching) {
            Some((templates, template)) if templates.contains(template) => {}
            Some((templates, template)) => templates.push(template.clone()),
            None => *templates = None,
        }
    }
    any_of.into_iter().filter_map(|(name, templates)| Some((name.clone(), templates?)))
}

/// A `when` that repeats by the week and the minute. Like a sign's own timers, it knows no daylight saving.
pub struct Weekly {
    /// Each time of day at which a window opens or closes.
    pub times: Vec<NaiveTime>,
    /// None if it is always due.
    open_minutes: Option<Box<[bool; WEEK_MINUTES]>>,
}

impl Weekly {
    pub fn is_due(&self, day: Weekday, time: NaiveTime) -> bool {
        self.open_minutes.as_ref().is_none_or(|open| open[minute_of_week(day, time)])
    }
}

impl Clone for When {
    fn clone(&self) -> Self {
        Self { windows: self.windows.clone(), group_starts: self.group_starts.clone(), is_due: Memo::default() }
    }
}

impl PartialEq for When {
    fn eq(&self, other: &Self) -> bool {
        self.windows == other.windows && self.group_starts == other.group_starts
    }
}

impl std::fmt::Debug for When {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.windows.fmt(formatter)
    }
}

impl std::fmt::Display for When {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(&self.describe(MAX_WINDOWS))
    }
}
