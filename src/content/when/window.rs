//! One window of a `when`: on which days it opens, and from when to when.

use chrono::{DateTime, Datelike, NaiveDate, NaiveTime, TimeDelta, Timelike, Utc, Weekday, WeekdaySet};

use super::hours::{Hours, HoursSetting};
use super::span::{Probe, Span};
use super::spec::{Date, DateRange, TimeOfDay, WindowSpec};
use crate::content::{Environment, Location, Name, Template, Timed, Values, read_match, sooner};
use crate::input::{Invalid, OneOrMany, Reason, suggest};

pub const WEEK_MINUTES: usize = 7 * 24 * 60;

/// Counts from the start of Monday.
pub fn minute_of_week(day: Weekday, time: NaiveTime) -> usize {
    ((day.num_days_from_monday() * 24 + time.hour()) * 60 + time.minute()) as usize
}

#[derive(Clone, Debug, PartialEq)]
pub struct Window {
    days: WeekdaySet,
    span: Span,
    hours: Option<HoursSetting>,
    dates: DateRange,
    calendars: Vec<Name>,
    except: Vec<Name>,
    /// It applies to `calendars`, or to `except` if there are none.
    matching: Option<Template>,
}

fn calendar_names(names: &Option<OneOrMany<Name>>, values: &Values) -> Result<Vec<Name>, Invalid> {
    let mut names = names.clone().map(|OneOrMany(names)| names).unwrap_or_default();
    if let Some(unknown) = names.iter().find(|name| values.calendar(name).is_none()) {
        let hint = suggest(unknown, values.calendar_names());
        return Err(Reason::UnknownName.because(format!("`calendars` in the inventory does not define {hint}")));
    }
    names.sort();
    names.dedup();
    Ok(names)
}

impl Window {
    pub fn new(spec: &WindowSpec, values: &Values) -> Result<Self, Invalid> {
        let days = match &spec.days {
            Some(listed) => listed.0.iter().fold(WeekdaySet::EMPTY, |all, days| all.union(days.0)),
            None => WeekdaySet::ALL,
        };
        if days.is_empty() {
            return Err(Reason::InvalidValue.because("`days` is empty, so it is never due; name a day or leave it out"));
        }
        if spec.calendar.as_ref().is_some_and(|names| names.0.is_empty()) {
            return Err(
                Reason::InvalidValue.because("`calendar` is empty, so it is never due; name one or leave it out")
            );
        }
        let hours = spec.hours.as_ref().map(|hours| HoursSetting::new(hours, values)).transpose();
        let [from, to] = [spec.from, spec.to].map(|time| time.unwrap_or(TimeOfDay::MIDNIGHT));
        let window = Self {
            days,
            span: Span { from, to, days_later: None },
            hours: hours.map_err(|error| error.within("hours"))?,
            dates: DateRange::new(spec.start_date, spec.end_date)?,
            calendars: calendar_names(&spec.calendar, values)?,
            except: calendar_names(&spec.except, values)?,
            matching: spec.matching.as_ref().map(|text| read_match(text, values)).transpose()?,
        };
        let has_titles = |name: &Name| values.calendar(name).is_some_and(|calendar| !calendar.is_list_of_dates());
        if window.matching.is_some() && !window.matched_calendars().any(|(name, _)| has_titles(name)) {
            let cause = "`match` chooses events by their title, so it needs a `calendar` or `except` from iCalendar";
            return Err(Reason::InvalidValue.because(cause));
        }
        Ok(window)
    }

    /// The calendars that it follows for every sign.
    fn calendars(&self) -> impl Iterator<Item = &Name> {
        let holidays = self.fixed_hours().into_iter().flat_map(Hours::calendars).map(|name| -> &Name { name });
        self.calendars.iter().chain(&self.except).chain(holidays)
    }

    /// Also the holidays in the `hours` of the sign that has these `values`. A name may come more than once.
    pub fn calendars_for_sign(&self, values: &Values) -> Vec<&Name> {
        let hours = self.hours.as_ref().and_then(|hours| hours.for_sign(values).ok());
        let mut names: Vec<&Name> = self.calendars().collect();
        for holidays in hours.iter().flat_map(Hours::calendars) {
            names.push(holidays);
        }
        names
    }

    /// The calendars that a `match` applies to, each with the one that it has.
    pub fn matched_calendars(&self) -> impl Iterator<Item = (&Name, Option<&Template>)> {
        let names = if self.calendars.is_empty() { &self.except } else { &self.calendars };
        names.iter().map(|name| (name, self.matching.as_ref()))
    }

    fn match_for_except(&self) -> &[Template] {
        if self.calendars.is_empty() { self.matching.as_slice() } else { &[] }
    }

    pub fn templates(&self) -> impl Iterator<Item = &Template> {
        self.hours.iter().filter_map(HoursSetting::template).chain(&self.matching)
    }

    fn fixed_hours(&self) -> Option<&Hours> {
        if let Some(HoursSetting::Fixed(hours)) = &self.hours { Some(hours) } else { None }
    }

    pub fn differs_by_sign(&self, values: &Values) -> bool {
        let of_calendars = self.calendars().filter_map(|name| values.calendar_match(name));
        self.templates().chain(of_calendars).any(|template| template.as_constant().is_none())
    }

    pub fn check_for_sign(&self, values: &Values, location: Option<Location>) -> Result<(), Invalid> {
        let hours = self.hours.as_ref().map(|hours| hours.for_sign(values)).transpose();
        let hours = hours.map_err(|error| error.within("hours"))?;
        if location.is_none() && (self.span.follows_the_sun() || hours.as_ref().is_some_and(Hours::follows_the_sun)) {
            let cause = "sunrise and sunset need to know where the sign is; \
                         add `location: {latitude: 41.9, longitude: 12.5}` to the inventory or to the sign";
            return Err(Reason::MissingField.because(cause));
        }
        let mut named = self.calendars.iter().chain(&self.except);
        named.try_for_each(|name| values.check_matches(name, self.matching.as_slice()))?;
        hours.iter().flat_map(Hours::calendars).try_for_each(|name| values.check_matches(name, &[]))
    }

    pub fn heap_size(&self) -> usize {
        const TEMPLATE_BYTES: usize = 256;
        self.fixed_hours().map_or(0, Hours::heap_size) + self.templates().count() * TEMPLATE_BYTES
    }

    /// Returns the times at which a window that repeats by the week and the minute may open or close, or else what
    /// keeps it from repeating so.
    pub fn weekly_times(&self, values: &Values) -> Result<Vec<NaiveTime>, &'static str> {
        if self.dates != DateRange::default() {
            return Err("has a start_date or end_date, and the sign cannot schedule by date");
        }
        if !self.calendars.is_empty() || !self.except.is_empty() {
            return Err("follows a calendar, and the sign cannot schedule by date");
        }
        let hours = self.hours.as_ref().and_then(|hours| hours.for_sign(values).ok());
        let mut times = hours.as_ref().map(Hours::weekly_times).transpose()?.unwrap_or_default();
        times.extend(self.span.clock_times()?);
        Ok(times)
    }

    /// Marks the minutes of the week, from Monday's first, in which a window with these `weekly_times` is open.
    pub fn mark_open_minutes(&self, times: &[NaiveTime], values: &Values, week: &mut [bool; WEEK_MINUTES]) {
        let mut edges: Vec<usize> = times.iter().map(|time| minute_of_week(Weekday::Mon, *time)).collect();
        edges.extend([0, WEEK_MINUTES / 7]);
        edges.sort_unstable();
        edges.dedup();
        // Any week will do, in a zone whose clocks never change.
        let (a_monday, in_utc) = (DateTime::UNIX_EPOCH + TimeDelta::days(4), Environment::timeless(values));
        for midnight in (0..WEEK_MINUTES).step_by(WEEK_MINUTES / 7) {
            for minutes in edges.windows(2).map(|pair| midnight + pair[0]..midnight + pair[1]) {
                if self.is_open(a_monday + TimeDelta::minutes(minutes.start as i64), &in_utc).value {
                    week[minutes].fill(true);
                }
            }
        }
    }

    /// Returns the dates whose times hold the probe's, whether or not they are among the window's days.
    fn open_dates(&self, probe: &mut Probe) -> Vec<NaiveDate> {
        let nearby = probe.nearby_dates(self.span.follows_the_sun());
        let within_span: Vec<NaiveDate> = nearby.filter(|date| probe.is_within(&self.span, *date)).collect();
        match &self.hours {
            Some(hours) if !within_span.is_empty() => {
                hours.for_sign(probe.environment.values).map(|hours| hours.open_dates(probe)).unwrap_or_default()
            }
            _ => within_span,
        }
    }

    /// False only if its days, dates and times are certain to keep it closed from `now` until `end`.
    pub fn may_open_between(&self, now: DateTime<Utc>, end: Option<DateTime<Utc>>, environment: &Environment) -> bool {
        const DAYS_SEARCHED: usize = 370;
        let local = |at| environment.zone.local(at).naive_local();
        let (now, end) = (local(now), end.map(local));
        let once = |date| if let Some(Date::Once(date)) = date { Some(date) } else { None };
        let earliest = now.date() - TimeDelta::days(2);
        let first = once(self.dates.start).map_or(earliest, |start| start.max(earliest));
        let last = once(self.dates.end).into_iter().chain(end.and_then(|end| end.date().succ_opt())).min();
        // Opening hours may run past the midnight at which their day's span ends.
        let overrun = TimeDelta::days(self.hours.is_some().into());
        let opens_on = |date: NaiveDate| {
            self.days.contains(date.weekday())
                && self.dates.contains(date)
                && self.span.on(date, environment).map_or(self.span.follows_the_sun(), |span| {
                    span.end + overrun > now && end.is_none_or(|end| span.start < end)
                })
        };
        let dates = first.iter_days().take_while(|date| last.is_none_or(|last| *date <= last));
        dates.enumerate().any(|(searched, date)| searched == DAYS_SEARCHED || opens_on(date))
    }

    /// Says whether the window is open at `now`, and until when that is certain.
    pub fn is_open(&self, now: DateTime<Utc>, environment: &Environment) -> Timed<bool> {
        let local = environment.zone.local(now).naive_local();
        let mut probe = Probe::new(local, environment);
        let (mut is_open, mut next_event) = (false, None);
        for date in self.open_dates(&mut probe) {
            if self.days.contains(date.weekday()) && self.dates.contains(date) {
                let required = any_event(&self.calendars, self.matching.as_slice(), date, now, environment);
                let excluded = any_event(&self.except, self.match_for_except(), date, now, environment);
                is_open |= (self.calendars.is_empty() || required.value) && !excluded.value;
                next_event = sooner(next_event, sooner(required.until, excluded.until));
            }
        }
        let edge = now + (probe.next_edge - local);
        let edge = environment.zone.offset_change(now, edge).unwrap_or(edge);
        Timed { value: is_open, until: sooner(Some(edge), next_event) }
    }
}

/// Whether any of the calendars has an all-day event on `date`, the day the window belongs to, or a timed one `now`.
fn any_event(
    names: &[Name],
    matching: &[Template],
    date: NaiveDate,
    now: DateTime<Utc>,
    environment: &Environment,
) -> Timed<bool> {
    let mut result = Timed { value: false, until: None };
    for calendar in names.iter().map(|name| environment.values.matching_events(name, matching)) {
        let timed = calendar.has_timed_event(now, environment.zone);
        result.value |= timed.value || calendar.has_all_day_event(date);
        result.until = sooner(result.until, timed.until);
    }
    result
}

impl std::fmt::Display for Window {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let days: Vec<_> = self.days.iter(Weekday::Mon).map(|day| day.to_string().to_lowercase()).collect();
        let days = if self.days == WeekdaySet::ALL { "daily".to_owned() } else { days.join(",") };
        match &self.hours {
            None if self.span != Span::WHOLE_DAY => write!(formatter, "{days} {}", self.span)?,
            None if self.days == WeekdaySet::ALL => formatter.write_str("every day")?,
            None => formatter.write_str(&days)?,
            Some(hours) if self.days == WeekdaySet::ALL && self.span == Span::WHOLE_DAY => {
                write!(formatter, "{hours}")?
            }
            Some(hours) if self.span == Span::WHOLE_DAY => write!(formatter, "{hours} within {days}")?,
            Some(hours) => write!(formatter, "{hours} within {days} {}", self.span)?,
        }
        if let Some(date) = self.dates.start {
            write!(formatter, " from {date}")?;
        }
        if let Some(date) = self.dates.end {
            write!(formatter, " until {date}")?;
        }
        let during = ("during", &self.calendars, self.matching.as_slice());
        for (label, names, matching) in [during, ("except", &self.except, self.match_for_except())] {
            if !names.is_empty() {
                write!(formatter, " {label} {}", names.join(","))?;
                matching.iter().try_for_each(|text| write!(formatter, " matching {text}"))?;
            }
        }
        Ok(())
    }
}
