//! Says when a message is due. Windows are read off the local clock, as a person would read them: a time in the hour
//! that daylight saving skips is passed at the jump, and a time in the repeated hour comes twice.

mod hours;
mod span;
mod spec;
mod sun;
#[cfg(test)]
mod tests;
mod window;

use chrono::{NaiveTime, Weekday};

pub use spec::{Date, DateRange, WindowSpec};
pub use sun::Location;

use super::memo::Memo;
use super::{Environment, Timed, Values, sooner};
use crate::input::{Invalid, Reason};
use window::{WEEK_MINUTES, Window, minute_of_week};

const MAX_WINDOWS: usize = 400;

/// It is due within any of its windows. With no windows it is always due.
#[derive(Default)]
pub struct When {
    windows: Vec<Window>,
    /// By the version of the calendars.
    is_due: Memo<u64, bool>,
}

impl When {
    pub fn new(specs: &[WindowSpec], values: &Values) -> Result<Self, Invalid> {
        if !(1..=MAX_WINDOWS).contains(&specs.len()) {
            let cause = format!("the list has {} windows; use 1 to {MAX_WINDOWS}", specs.len());
            return Err(Reason::OutOfRange.because(cause));
        }
        let windows = specs.iter().map(|spec| Window::new(spec, values)).collect::<Result<_, _>>()?;
        Ok(Self { windows, is_due: Memo::default() })
    }

    pub fn is_always(&self) -> bool {
        self.windows.is_empty()
    }

    /// The calendars that its windows follow or exclude.
    pub fn calendars(&self) -> impl Iterator<Item = &super::Name> {
        self.windows.iter().flat_map(Window::calendars)
    }

    pub fn heap_size(&self) -> usize {
        size_of_val(self.windows.as_slice()) + self.windows.iter().map(Window::heap_size).sum::<usize>()
    }

    /// Refuses `sunrise` and `sunset` for a sign whose location is not known.
    pub fn check_location(&self, location: Option<Location>) -> Result<(), Invalid> {
        if location.is_none() && self.windows.iter().any(Window::follows_the_sun) {
            let cause = "sunrise and sunset need to know where the sign is; \
                         add `location: {latitude: 41.9, longitude: 12.5}` to the inventory or to the sign";
            return Err(Reason::MissingField.because(cause));
        }
        Ok(())
    }

    /// No window is open while the host's clock is unset.
    pub fn is_due(&self, environment: &Environment) -> Timed<bool> {
        let mut due = Timed { value: self.is_always(), until: None };
        let Some(now) = environment.now.filter(|_| !self.is_always()) else { return due };
        self.is_due.get(environment.values.calendars_version(), environment, || {
            for window in &self.windows {
                let open = window.is_open(now, environment);
                due = Timed { value: due.value || open.value, until: sooner(due.until, open.until) };
            }
            due
        })
    }

    /// Describes the first few windows, for a report that is made often and must stay short.
    pub fn abridged(&self) -> String {
        const MOST_NAMED: usize = 8;
        let mut named: Vec<String> = self.windows.iter().take(MOST_NAMED).map(Window::to_string).collect();
        if self.windows.len() > MOST_NAMED {
            named.push(format!("and {} more", self.windows.len() - MOST_NAMED));
        }
        named.join("; ")
    }

    /// Returns when it is due in any week, or else why the windows do not repeat weekly.
    pub fn weekly(&self) -> Result<Weekly, &'static str> {
        let mut weekly = Weekly { times: Vec::new(), open_minutes: None };
        for window in &self.windows {
            let times = window.weekly_times()?;
            window
                .mark_open_minutes(&times, weekly.open_minutes.get_or_insert_with(|| Box::new([false; WEEK_MINUTES])));
            weekly.times.extend(times);
        }
        Ok(weekly)
    }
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
        Self { windows: self.windows.clone(), is_due: Memo::default() }
    }
}

impl PartialEq for When {
    fn eq(&self, other: &Self) -> bool {
        self.windows == other.windows
    }
}

impl std::fmt::Debug for When {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.windows.fmt(formatter)
    }
}

impl std::fmt::Display for When {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(&self.windows.iter().map(Window::to_string).collect::<Vec<_>>().join("; "))
    }
}
