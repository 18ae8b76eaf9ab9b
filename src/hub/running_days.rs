//! The dates on which the hub has run. They, and not the clock alone, say what is old enough to be deleted, so a clock
//! that steps ahead by years adds only a day. This file does no I/O.

use std::collections::BTreeSet;

use chrono::{DateTime, NaiveDate, NaiveTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

/// More than any retention needs, with room for the dates of wrong clocks.
const MAX_DATES: usize = 1000;

/// This is stored as JSON.
#[derive(Default, Serialize, Deserialize)]
pub struct RunningDays(BTreeSet<NaiveDate>);

impl RunningDays {
    pub fn note(&mut self, now: DateTime<Utc>) {
        self.0.insert(now.date_naive());
        while self.0.len() > MAX_DATES {
            self.0.pop_first();
        }
    }

    /// The hub has run for this long since then, and for a day more in case one of the dates was wrong. It is the start
    /// of 1970 if the hub has not run that long.
    pub fn keep_from(&self, retention: TimeDelta, now: DateTime<Utc>) -> DateTime<Utc> {
        let date = self.0.range(..=now.date_naive()).nth_back(retention.num_days() as usize + 1);
        date.map(|date| date.and_time(NaiveTime::MIN).and_utc()).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_is_deleted_before_its_time_whichever_way_the_clock_steps() {
        let (mut days, retention) = (RunningDays::default(), TimeDelta::days(400));
        let today: DateTime<Utc> = "2027-01-01T00:00:00Z".parse().unwrap();
        let mut kept_days = |now: DateTime<Utc>| {
            days.note(now);
            (today - days.keep_from(retention, now)).num_days()
        };
        assert!(kept_days(today + TimeDelta::days(9000)) > 20_000);
        assert_eq!((0..1200).rev().map(|age| kept_days(today - TimeDelta::days(age))).last(), Some(401));
        assert_eq!([730, -30, 0].map(|step| kept_days(today + TimeDelta::days(step))), [400, 431, 401]);
    }
}
