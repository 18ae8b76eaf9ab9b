use std::sync::Arc;

use chrono::{DateTime, NaiveDateTime, TimeDelta, Utc};

use super::*;
use crate::content::{Calendar, Name};
use crate::input::{Node, OneOrMany};
use crate::zone::Zone;

pub(super) struct Place {
    pub(super) values: Values,
    pub(super) zone: Zone,
    location: Location,
}

fn place(zone: &str, latitude: f64, longitude: f64) -> Place {
    let mut values = Values::new();
    values.set_calendar(Name::known("closed"), Arc::new(Calendar::parse(b"2027-01-01\n12-25").unwrap()));
    let location = format!("{{latitude: {latitude}, longitude: {longitude}}}");
    let location = Node::from_yaml(location.as_bytes()).unwrap().read().unwrap();
    Place { values, zone: Zone::named(zone).unwrap(), location }
}

pub(super) fn rome() -> Place {
    place("Europe/Rome", 41.9, 12.5)
}

impl Place {
    pub(super) fn when(&self, yaml: &str) -> Result<When, Invalid> {
        When::new(&Node::from_yaml(yaml.as_bytes())?.read::<OneOrMany<WindowSpec>>()?.0, &self.values)
    }

    pub(super) fn instant(&self, local: &str) -> DateTime<Utc> {
        self.zone.instant(local.parse().unwrap()).unwrap()
    }

    pub(super) fn is_due(&self, when: &When, now: DateTime<Utc>) -> Timed<bool> {
        let location = Some(self.location);
        when.is_due(&Environment { zone: &self.zone, location, now: Some(now), ..Environment::timeless(&self.values) })
    }

    /// Follows `until` for some days, and returns the first state and each local time at which it flips.
    pub(super) fn flips(&self, yaml: &str, from: &str, days: i64) -> (bool, Vec<NaiveDateTime>) {
        let (when, start) = (self.when(yaml).unwrap(), self.instant(from));
        let first = self.is_due(&when, start);
        let (mut state, mut flips) = (first.clone(), Vec::new());
        while let Some(now) = state.until.filter(|now| *now < start + TimeDelta::days(days)) {
            assert_eq!(self.is_due(&when, now - TimeDelta::seconds(1)).value, state.value, "{yaml} before {now}");
            let next = self.is_due(&when, now);
            if next.value != state.value {
                flips.push(self.zone.local(now).naive_local());
            }
            state = next;
        }
        (first.value, flips)
    }
}

#[test]
fn windows_belong_to_the_day_they_start_on() {
    // 2027-01-01 is a Friday.
    for (yaml, local, due) in [
        ("{days: Mon-Fri, from: 08:00, to: 17:00}", "2027-01-01T08:00:00", true),
        ("{days: Mon-Fri, from: 8am, to: 5:00 PM}", "2027-01-01T17:00:00", false),
        ("{days: friday, from: 22:00, to: 2:00}", "2027-01-02T01:59:59", true),
        ("{days: friday, from: 22:00, to: 2:00}", "2027-01-01T01:00:00", false),
        ("{days: fri, from: 06:00, to: 06:00}", "2027-01-02T05:59:00", true),
        ("{days: fri, from: 06:00, to: 06:00}", "2027-01-02T06:00:00", false),
        ("{days: [sat-mon]}", "2027-01-03T12:00:00", true),
        ("{from: 22:00, to: 24:00}", "2027-01-02T00:00:00", false),
        ("{from: 22:00, to: 02:00, end_date: 2027-01-01}", "2027-01-02T01:00:00", true),
        ("[{days: mon}, {start_date: 2027/01/01, end_date: 1 Jan 2027}]", "2027-01-01T23:59:59", true),
        ("{start_date: 12-08, end_date: 01-06}", "2031-01-06T23:59:59", true),
        ("{start_date: 12-08, end_date: 01-06}", "2031-01-07T00:00:00", false),
        ("{start_date: 12-08, end_date: 01-06}", "2031-12-08T00:00:00", true),
        ("{start_date: 02-01, end_date: 02-29}", "2027-03-01T00:00:00", false),
        ("{calendar: closed}", "2040-12-25T12:00:00", true),
        ("{calendar: closed}", "2027-01-02T00:00:00", false),
        ("{days: mon-fri, except: closed}", "2027-01-01T12:00:00", false),
        ("{from: 22:00, to: 02:00, except: closed}", "2027-01-01T01:00:00", true),
        ("{from: 22:00, to: 02:00, except: closed}", "2027-01-02T01:00:00", false),
    ] {
        let rome = rome();
        assert_eq!(rome.is_due(&rome.when(yaml).unwrap(), rome.instant(local)).value, due, "{yaml} at {local}");
    }
}

#[test]
fn the_night_runs_from_sunset_to_sunrise() {
    for (place, yaml, from, expected) in [
        (rome(), "{from: sunset, to: sunrise}", "2027-06-21T12:00:00", ["2027-06-21T20:49", "2027-06-22T05:35"]),
        (
            rome(),
            "{from: sunset-30m, to: Sunrise + 1h}",
            "2027-12-21T12:00:00",
            ["2027-12-21T16:12", "2027-12-22T08:35"],
        ),
        (rome(), "{from: sunset}", "2027-06-21T12:00:00", ["2027-06-21T20:49", "2027-06-22T00:00"]),
    ] {
        let (due_at_noon, flips) = place.flips(yaml, from, 1);
        assert!(!due_at_noon && flips.len() == 2, "{yaml}: {flips:?}");
        for (flip, expected) in flips.iter().zip(expected) {
            let expected: NaiveDateTime = format!("{expected}:00").parse().unwrap();
            assert!((*flip - expected).abs() < TimeDelta::minutes(3), "{yaml}: {flip}");
        }
    }
}

#[test]
fn a_window_that_the_season_has_closed_stays_closed() {
    for yaml in ["{from: sunset, to: 20:00}", "{from: 07:00, to: sunrise}"] {
        assert_eq!(rome().flips(yaml, "2027-06-20T12:00:00", 3), (false, vec![]), "{yaml}");
        assert_eq!(rome().flips(yaml, "2027-12-20T12:00:00", 3).1.len(), 6, "{yaml}");
    }
}

#[test]
fn a_window_that_could_never_open_within_a_day_runs_overnight() {
    for (yaml, expected) in [
        ("{from: sunrise, to: 03:00}", ["02 03:00", "02 06:44"]),
        ("{from: sunrise+30m, to: 05:30}", ["02 05:30", "02 07:14"]),
        ("{from: sunrise-1h, to: 04:00}", ["02 04:00", "02 05:44"]),
        ("{from: 09:00, to: sunrise}", ["02 06:44", "02 09:00"]),
    ] {
        let (due_at_noon, flips) = rome().flips(yaml, "2027-03-01T12:00:00", 1);
        let flips: Vec<_> = flips.iter().map(|flip| flip.format("%d %R").to_string()).collect();
        assert_eq!((due_at_noon, flips), (true, expected.map(String::from).to_vec()), "{yaml}");
    }
    // In a northern June the sun rises before 04:00, and the window still lasts all day.
    assert!(place("Europe/Stockholm", 59.3, 18.1).flips("{from: sunrise, to: 04:00}", "2027-06-21T12:00:00", 1).0);
}

#[test]
fn polar_days_have_no_night_and_polar_nights_no_day() {
    let (tromso, mcmurdo) = (place("Europe/Oslo", 69.65, 18.96), place("Antarctica/McMurdo", -77.85, 166.67));
    let (june, december) = ("2027-06-15T00:00:00", "2027-12-15T00:00:00");
    for (place, summer, winter) in [(&tromso, june, december), (&mcmurdo, december, june)] {
        for night in
            ["{from: sunset, to: sunrise}", "{from: sunset+30m, to: sunrise-30m}", "{from: sunset-1h, to: sunrise}"]
        {
            assert_eq!(place.flips(night, summer, 10), (false, vec![]), "{night}");
            assert_eq!(place.flips(night, winter, 10), (true, vec![]), "{night}");
        }
        assert_eq!(place.flips("{from: sunrise, to: sunset}", summer, 10), (true, vec![]));
        assert_eq!(place.flips("{from: sunrise, to: sunset}", winter, 10), (false, vec![]));
    }
    let nights = tromso.flips("{from: sunset, to: sunrise}", "2027-01-01T00:00:00", 365).1.len() / 2;
    assert!((240..255).contains(&nights), "{nights}");
}

#[test]
fn a_zone_across_the_date_line_has_its_own_days() {
    let kiritimati = place("Pacific/Kiritimati", 1.87, -157.4);
    let flips = kiritimati.flips("{days: fri, from: sunrise, to: sunset}", "2026-12-30T00:00:00", 7).1;
    assert_eq!(flips.iter().map(|flip| flip.format("%a %H").to_string()).collect::<Vec<_>>(), ["Fri 06", "Fri 18"]);
}

#[test]
fn bad_schedules_are_named() {
    for (yaml, cause) in [
        ("{days: funday}", "unknown day `funday`"),
        ("{from: 25:00}", "`25:00` is not a time"),
        ("{from: sunset-30}", "sunset-30m"),
        ("{from: sunset+7h}", "6h at most"),
        ("{start_date: 2027-02-01, end_date: 2027-01-01}", "before start_date"),
        ("{start_date: 01-02-03}", "not a date"),
        ("{start_date: 03/04/2027}", "ambiguous"),
        ("{start_date: 2027-12-08, end_date: 01-06}", "has a year"),
        ("{except: close}", "did you mean `closed`"),
        ("{days: []}", "never due"),
        ("[]", "0 windows"),
        (&format!("[{}]", "{calendar: closed, match: a},".repeat(33)), "over 32 `match`"),
    ] {
        let error = rome().when(yaml).unwrap_err();
        assert!(error.message.contains(cause), "{error}");
    }
}

#[test]
fn the_weekly_form_agrees_with_the_windows_at_every_minute() {
    use chrono::Datelike;

    let windows =
        "[{days: sun, from: '22:00', to: '02:00'}, {days: 'wed,thu', from: '09:00', to: '17:30'}, {days: sat}]";
    let specs: Vec<WindowSpec> = crate::input::Node::from_yaml(windows.as_bytes()).unwrap().read().unwrap();
    let values = Values::new();
    let when = When::new(&specs, &values).unwrap();
    let (weekly, monday) =
        (when.weekly(&values).unwrap(), "2027-01-04T00:00:00Z".parse::<chrono::DateTime<chrono::Utc>>().unwrap());
    for now in (0..WEEK_MINUTES as i64).map(|minute| monday + chrono::TimeDelta::minutes(minute)) {
        let environment = Environment { now: Some(now), ..Environment::timeless(&values) };
        assert_eq!(weekly.is_due(now.weekday(), now.time()), when.is_due(&environment).value, "{now}");
    }
}
