//! Finds a `when` that will not be open at any time in a message's life, so that its sender can be warned.
//!
//! It errs towards silence: opening hours and calendars are taken to allow whatever the days and dates do.

use chrono::{DateTime, Utc};

use super::When;
use crate::content::Environment;

impl When {
    /// A sentence for `warnings`. `end` is that of the message's lifetime.
    pub fn never_due_warning(&self, end: Option<DateTime<Utc>>, environment: &Environment) -> Option<String> {
        let now = environment.now.filter(|_| !self.is_always())?;
        let may_open_before = |end: Option<DateTime<Utc>>| {
            self.groups().all(|group| group.iter().any(|window| window.may_open_between(now, end, environment)))
        };
        // A calendar can get another event at any time.
        let stays_closed_until = |end: DateTime<Utc>| {
            let due = self.is_due(environment);
            !due.value
                && due.until.is_some_and(|until| until >= end)
                && self.calendars(environment.values).next().is_none()
        };
        let when = || self.abridged();
        if !may_open_before(None) {
            Some(format!("it will never show, since no day is left on which its `when` holds ({})", when()))
        } else if end.is_some_and(|end| !may_open_before(Some(end)) || stays_closed_until(end)) {
            Some(format!("it will never show, since its lifetime ends before its `when` begins ({})", when()))
        } else {
            None
        }
    }
}

#[cfg(test)]
mod tests {
    use chrono::TimeDelta;

    use super::*;
    use crate::content::{Values, WindowSpec};
    use crate::input::{Node, OneOrMany};

    #[test]
    fn only_what_can_never_show_is_warned_of() {
        // A Monday.
        let now: DateTime<Utc> = "2027-01-04T12:00:00Z".parse().unwrap();
        for (yaml, lifetime_hours, expected) in [
            ("{start_date: 2026-01-01, end_date: 2026-01-31}", None, "no day is left"),
            ("{start_date: 2027-03-01, end_date: 2027-03-05, days: 'sat,sun'}", None, "no day is left"),
            ("{end_date: 2027-01-04, from: '08:00', to: '10:00'}", None, "no day is left"),
            ("all_of: [{days: mon}, {end_date: 2026-12-01}]", None, "no day is left"),
            ("{start_date: 2027-03-01}", Some(48), "lifetime ends"),
            ("{start_date: 06-01, end_date: 06-30}", Some(48), "lifetime ends"),
            ("{from: '18:00', to: '20:00'}", Some(2), "lifetime ends"),
            ("{hours: 'Mo 18:00-20:00'}", Some(2), "lifetime ends"),
            ("{from: '18:00', to: '20:00'}", Some(7), ""),
            ("{end_date: 2027-01-03, from: '22:00', to: '13:00'}", None, ""),
            ("{start_date: 2031-03-01, days: sun}", None, ""),
            ("{start_date: 02-29, end_date: 02-29}", None, ""),
            ("[{end_date: 2026-01-31}, {days: fri}]", None, ""),
        ] {
            let (values, node) = (Values::new(), Node::from_yaml(yaml.as_bytes()).unwrap());
            let when = When::new(&node.read::<OneOrMany<WindowSpec>>().unwrap().0, &values).unwrap();
            let environment = Environment { now: Some(now), ..Environment::timeless(&values) };
            let end = lifetime_hours.map(|hours| now + TimeDelta::hours(hours));
            let warning = when.never_due_warning(end, &environment).unwrap_or_default();
            assert!(warning.contains(expected) && warning.is_empty() == expected.is_empty(), "{yaml}: {warning}");
        }
    }
}
