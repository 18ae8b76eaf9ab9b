//! Resolves the inventory's `calendars`.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::budget::MemoryBudget;
use super::{Files, Fleet, mqtt};
use crate::content::{Calendar, CalendarSpec, Feed, Name, Scalar, Values, read_match};
use crate::input::{Invalid, Node, OneOrMany, Reason, Value};

/// Roughly what an event takes, with its rule.
const EVENT_BYTES: usize = 320;
const USUAL_EVERY: Duration = Duration::from_secs(3600);

/// The calendars whose events come while the agent runs. They start with none.
#[derive(Default)]
pub(super) struct Followed {
    pub topics: BTreeMap<Name, String>,
    pub feeds: BTreeMap<Name, Feed>,
}

/// Puts each calendar into `values`.
pub(super) fn resolve(
    section: &Node,
    files: &Files,
    budget: &mut MemoryBudget,
    values: &mut Values,
    warnings: &mut Vec<String>,
) -> Result<Followed, Invalid> {
    if !matches!(section.value, Value::Map(_) | Value::Null) {
        let cause = "`calendars` maps each name to a calendar, as in `closed: {file: closed.ics}`";
        return Err(Reason::InvalidValue.because(cause).at(section.line));
    }
    let mut followed = Followed::default();
    for (name, node) in section.entries() {
        let locate = |error: Invalid| error.within(format!("calendar {name:.80}")).at(node.line);
        let name: Name = name.parse().map_err(locate)?;
        budget.check_room(node.cost_of_copy()).map_err(locate)?;
        let spec = match node.value {
            Value::List(_) => node.read().map(|dates| CalendarSpec { dates: Some(dates), ..CalendarSpec::default() }),
            _ => node.read(),
        };
        let spec = spec.map_err(locate)?;
        let feed = feed_of(&spec).map_err(locate)?;
        let calendar = load(&spec, files).map_err(locate)?;
        budget.spend((1 + calendar.event_count()) * EVENT_BYTES).map_err(locate)?;
        let place = node.line.map(|line| format!("line {line}: ")).unwrap_or_default();
        warnings.extend(calendar.warnings().iter().map(|warning| format!("{place}calendar {name}: {warning}")));
        if let Some(text) = &spec.matching {
            if calendar.is_list_of_dates() {
                let cause = "`match` chooses events by their title, and a list of dates has none; use iCalendar";
                return Err(locate(Reason::InvalidValue.because(cause)));
            }
            values.set_calendar_match(name.clone(), read_match(text, values).map_err(locate)?);
        }
        values.set_calendar(name.clone(), Arc::new(calendar));
        followed.feeds.extend(feed.map(|feed| (name.clone(), feed)));
        followed.topics.extend(spec.topic.map(|topic| (name, topic)));
    }
    Ok(followed)
}

fn feed_of(spec: &CalendarSpec) -> Result<Option<Feed>, Invalid> {
    let cause = match &spec.url {
        None if spec.every.is_none() && spec.headers.is_none() => return Ok(None),
        None => "`every` and `headers` work only with `url`",
        Some(url) if url.0.contains("{{") => {
            "a calendar's `url` cannot use vars; choose each sign's events with `match`"
        }
        Some(url) => {
            let feed = Feed::new(url, spec.headers.as_ref(), spec.every, USUAL_EVERY);
            return feed.check().map(|()| Some(feed));
        }
    };
    Err(Reason::InvalidValue.because(cause))
}

impl Fleet {
    pub fn log_skipped_events(&self) {
        for (name, calendar) in self.calendars() {
            for warning in calendar.warnings() {
                tracing::warn!("calendar {name}: {warning}");
            }
        }
    }
}

fn load(spec: &CalendarSpec, files: &Files) -> Result<Calendar, Invalid> {
    match (&spec.file, &spec.dates, &spec.topic, &spec.url) {
        (Some(file), None, None, None) => {
            let bytes = files.read_large_and_watch("calendar", file, Calendar::MAX_BYTES)?;
            // A failed export leaves an empty file, which must not pass for a year without holidays.
            if bytes.trim_ascii().is_empty() {
                return Err(
                    Reason::InvalidValue.because(format!("{file:.80} is empty; for no events, write `dates: []`"))
                );
            }
            Calendar::parse(&bytes).map_err(|error| error.within(file))
        }
        (None, Some(OneOrMany(dates)), None, None) => {
            Calendar::from_dates(dates.iter().map(|Scalar(date)| date.as_str()))
        }
        (None, None, None, Some(_)) => Ok(Calendar::default()),
        (None, None, Some(topic), None) => mqtt::check_topic(topic).map(|()| Calendar::default()),
        _ => Err(Reason::InvalidValue.because("a calendar has exactly one of `file`, `dates`, `topic` and `url`")),
    }
}
