//! Until when an answer has every play, and which boxes it is waiting for.

use chrono::{DateTime, TimeDelta, Utc};
use serde::Serialize;

use crate::content::Name;
use crate::contract::Stamp;

/// No box can have reported the present moment, so one that is behind by no more than this is not named.
const ON_ITS_WAY: TimeDelta = TimeDelta::seconds(3);

#[derive(Debug, Serialize)]
pub struct Completeness {
    /// None if one of the boxes has never reported, or if there is no box.
    pub complete_until: Option<Stamp>,
    /// The boxes that have yet to report some of the period, the furthest behind first.
    pub not_reported: Vec<BoxBehind>,
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct BoxBehind {
    complete_until: Option<Stamp>,
    agent: Name,
}

impl Completeness {
    /// Each box comes with the time until which it has sent everything, by its own clock.
    pub fn of(
        boxes: impl IntoIterator<Item = (Name, Option<DateTime<Utc>>)>,
        period_end: Option<DateTime<Utc>>,
        now: DateTime<Utc>,
    ) -> Self {
        let describe = |(agent, until): (Name, Option<DateTime<Utc>>)| BoxBehind {
            agent,
            complete_until: until.map(|until| until.min(now).into()),
        };
        let mut boxes: Vec<BoxBehind> = boxes.into_iter().map(describe).collect();
        boxes.sort();
        let complete_until = boxes.first().and_then(|furthest_behind| furthest_behind.complete_until);
        let needed = period_end.unwrap_or(now).min(now - ON_ITS_WAY);
        boxes.retain(|own| own.complete_until < Some(needed.into()));
        Self { complete_until, not_reported: boxes }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_answer_is_complete_as_far_as_its_slowest_box_and_names_those_that_the_period_waits_for() {
        let at = |time: &str| format!("2027-01-01T{time}Z").parse::<DateTime<Utc>>().ok();
        let judge = |boxes: &[(&str, &str)], end| {
            let boxes = boxes.iter().map(|(name, until)| (Name::known(name), at(until)));
            let answer = Completeness::of(boxes, at(end), at("12:00:00").unwrap());
            let names: Vec<_> = answer.not_reported.iter().map(|behind| behind.agent.to_string()).collect();
            (answer.complete_until.map(Stamp::instant), names.join(" "))
        };
        let boxes = [("prompt", "11:59:59"), ("usual", "11:50:00"), ("dead", "08:00:00"), ("ahead", "23:00:00")];
        assert_eq!(judge(&boxes, ""), (at("08:00:00"), "dead usual".into()));
        assert_eq!(judge(&boxes, "11:00:00"), (at("08:00:00"), "dead".into()));
        assert_eq!(judge(&boxes[3..], "20:00:00"), (at("12:00:00"), String::new()));
        assert_eq!(judge(&[boxes[0], ("silent", "")], "09:00:00"), (None, "silent".into()));
    }
}
