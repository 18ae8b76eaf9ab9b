//! Cuts a series where "this and the following" occurrences were changed, and moves what follows the cut.

use chrono::NaiveDate;

use super::event::{DAY, Event, EventKind};
use super::repeat::Budget;
use super::stamp::Stamp;
use crate::input::Invalid;

/// Returns the event with only its occurrences from `first` on and before `end`, if it has any.
pub fn between(
    event: &Event,
    first: NaiveDate,
    end: Option<NaiveDate>,
    budget: &mut Budget,
) -> Result<Option<Event>, Invalid> {
    let mut event = event.clone();
    if let Some((rule, end)) = event.rule.as_mut().zip(end).filter(|(rule, end)| rule.last.is_none_or(|it| it >= *end))
    {
        (rule.last, rule.last_instant) = (Some(end - DAY), None);
    }
    if event.start.date() < first {
        let Some(rule) = &mut event.rule else { return Ok(None) };
        let Some(&start) = budget.dates(rule, first, 1)?.first() else { return Ok(None) };
        rule.restart_on(start);
        event.start = start.and_time(event.start.time());
    }
    Ok(Some(event).filter(|event| end.is_none_or(|end| event.start.date() < end)))
}

/// Changes every occurrence of `stretch` as the one on `date` was changed into `changed`.
pub fn moved_like(
    stretch: Event,
    date: NaiveDate,
    changed: &Event,
    budget: &mut Budget,
) -> Result<Vec<Event>, Invalid> {
    let mut model = changed.clone();
    // The series keeps its own zone, also if the override is written in UTC.
    if let (EventKind::Zoned(_), EventKind::Zoned(_)) = (&stretch.kind, &changed.kind) {
        model.start = Stamp { local: changed.start, kind: changed.kind.clone() }.on_clock_of(&stretch.kind);
        model.kind = stretch.kind.clone();
    }
    let (shift, start) = (model.start.date() - date, stretch.start.date());
    let dates = match &stretch.rule {
        None => vec![start],
        Some(rule) => match rule.shifted(shift) {
            Some(rule) => {
                let skipped = stretch.skipped.iter().map(|date| *date + shift).collect();
                return Ok(vec![Event { rule: Some(rule.into()), skipped, ..model.once_on(start + shift) }]);
            }
            None => [vec![start], budget.dates(rule, start + DAY, usize::MAX)?].concat(),
        },
    };
    let kept = dates.into_iter().filter(|date| !stretch.skipped.contains(date));
    Ok(kept.map(|date| model.once_on(date + shift)).collect())
}
