//! Expressions, conditions and calendars in the running core.

use super::*;
use crate::agent::forecast::wear_warnings;
use crate::content::{Calendar, Reading};

const VARIABLES: &str = "clock_sync: off\nvariables: {temp: {topic: t}, due: {topic: d}}";

impl Bench {
    /// Gives one variable a value. The others have none.
    fn set_only(&mut self, name: &str, value: &str) {
        let mut values = self.fleet.fallback_values();
        values.set(name, Some(Reading::from_text(value)));
        self.run.line.handle_values(values, self.run.now);
        self.wait(1.0);
    }
}

#[test]
fn a_condition_follows_its_variable_and_is_false_without_one() {
    let keys = "medialed, fallback: Fine, playlist: [{text: 'Hot {{ temp | round | int }}', if: temp > 30}]";
    let mut bench = Bench::at(START, keys, 1, VARIABLES);
    for (name, value, text) in [
        ("due", "1", "Fine"),
        ("temp", "31.4", "Hot 31"),
        ("temp", "unavailable", "Fine"),
        ("temp", "33", "Hot 33"),
        ("temp", "9", "Fine"),
    ] {
        bench.set_only(name, value);
        assert_eq!(bench.text(0), text, "{name}={value}");
    }
    assert_eq!(bench.ask("set", r#"{"text": "Cold", "if": "{{ temp < 5 }}"}"#), "accepted not_due");
    assert_eq!(bench.state("s1")["messages"][0]["hidden_by"], "if: temp < 5");
    bench.set_only("due", "1");
    assert_eq!(bench.state("s1")["messages"][0]["hidden_by"], "if: temp < 5 (`temp` has no fresh value)");
    bench.restart(1.0);
    bench.set_only("temp", "4");
    assert_eq!(bench.text(0), "Cold");
}

#[test]
fn a_countdown_wakes_only_when_its_text_changes() {
    let keys = "ncomm, probe_interval: off, refresh_interval: off, playlist: ['In {{ due | minutes_until }}']";
    let mut bench = Bench::at(START, keys, 0, VARIABLES);
    bench.set_only("due", "2027-01-04T09:02:30Z");
    for (text, next_change) in [("In 3", "09:00:30"), ("In 2", "09:01:30"), ("In 1", "09:02:30")] {
        assert_eq!(bench.text(0).trim(), text);
        let wake = bench.run.line.deadline().unwrap();
        assert_eq!(bench.run.now.at(wake).wall.format("%T").to_string(), next_change);
        bench.wait((wake - bench.run.now.mono).as_secs_f64() + 1.0);
    }
    bench.step_clock(-3600);
    bench.wait(1.0);
    assert_eq!(bench.text(0).trim(), "In 60");
}

#[test]
fn a_clock_shows_once_the_hosts_is_set() {
    let keys = r#"medialed, timezone: Asia/Tokyo, playlist: ["{{ now() | strftime('%H:%M') }}"]"#;
    let mut bench = Bench::at("1970-01-01T00:00:00Z", keys, 1, VARIABLES);
    bench.wait(1.0);
    assert_eq!(bench.text(0), "--");
    bench.step_clock(1_799_053_200);
    bench.wait(61.0);
    assert_eq!(bench.text(0), "18:01");
}

#[test]
fn what_follows_the_time_counts_against_wear_and_check_warns() {
    for (text, warns) in
        [("now() | strftime('%H:%M')", true), ("due | minutes_until", true), ("'2030-01-01' | days_until", false)]
    {
        let fleet = Fleet::from_yaml(&inventory(&format!(r#"pe9441, playlist: ["{{{{ {text} }}}}"]"#), 1, VARIABLES));
        let fleet = fleet.unwrap();
        assert_eq!(wear_warnings(fleet.signs.iter(), &fleet.fallback_values()).len(), usize::from(warns), "{text}");
    }
    let keys = r#"pe9441, max_writes_per_day: 5, playlist: ["{{ now() | strftime('%H:%M') }}"]"#;
    let mut bench = Bench::at(START, keys, 1, VARIABLES);
    bench.wait(3600.0);
    assert_eq!(bench.memory_writes(), 5);
}

#[test]
fn a_failing_expression_and_a_cut_value_are_reported() {
    let mut bench = Bench::at(START, "medialed", 1, VARIABLES);
    bench.set_only("temp", "n/a");
    let id = bench.publish("s1", "set", r#"{"markup": "{{ temp / 2 }}"}"#);
    assert!(bench.ack(id)["warnings"][0].as_str().unwrap().contains("shows its fallback"));
    assert_eq!(bench.text(0), "--");
    assert_eq!(bench.ask("set", r#"{"markup": "{{temp}}"}"#), "confirmed");
    bench.set_only("temp", &"x".repeat(279));
    assert_eq!(bench.state("s1")["showing"]["text"], "x".repeat(256));
    assert!(bench.state("s1")["last_error"].as_str().unwrap().contains("only its start"));
}

#[test]
fn braces_that_an_earlier_version_stored_as_text_stay_text() {
    let mut bench = Bench::at(START, "medialed", 1, VARIABLES);
    assert_eq!(bench.ask("set", r#"{"markup": "{{a.b}}"}"#), "rejected unknown_name");
    assert_eq!(bench.ask("set", r#"{"markup": "PLACE"}"#), "confirmed");
    let records = bench.run.stored.get_mut(&Some(Name::known("s1"))).unwrap();
    records.insert("message/default".to_owned(), records["message/default"].replace("PLACE", "{{a.b}}").into());
    bench.restart(1.0);
    bench.wait(1.0);
    assert_eq!(bench.state("s1")["showing"]["text"], "{{a.b}}");
}

#[test]
fn an_inventory_with_invalid_braces_loads_with_their_lines() {
    let fleet =
        Fleet::from_yaml("signs: {}\nplaylists:\n  a:\n    - '{{ 1 + }}'\n    - dwell: 1s\n      text: '{{ x | y }}'");
    let warnings = fleet.unwrap().warnings;
    assert!(warnings[0].starts_with("line 4: `{{ 1 + }}`") && warnings[1].starts_with("line 6: "), "{warnings:?}");
}

#[test]
fn a_new_calendar_takes_effect_at_once_and_its_events_end_by_themselves() {
    let keys = "medialed, fallback: Closed, playlist: [{text: Open, when: {days: mon-fri, except: closed}}]";
    let mut bench = Bench::at(START, keys, 1, "calendars: {closed: {topic: c}}");
    bench.wait(2.0);
    assert_eq!(bench.text(0), "Open");
    let event = "BEGIN:VCALENDAR\nBEGIN:VEVENT\nDTSTART:20270104T090000Z\nDURATION:PT10M\nEND:VEVENT\nEND:VCALENDAR";
    let mut values = bench.fleet.fallback_values();
    values.set_calendar(Name::known("closed"), Calendar::parse(event.as_bytes()).unwrap().into());
    bench.run.line.handle_values(values, bench.run.now);
    bench.wait(597.0);
    assert_eq!(bench.text(0), "Closed");
    bench.wait(2.0);
    assert_eq!(bench.text(0), "Open");
}

#[test]
fn what_a_sign_cannot_follow_is_refused_with_the_cause() {
    let night = "{text: x, when: {from: sunset, to: sunrise}}";
    let place = "location: {latitude: 41.9, longitude: 12.5}";
    for (keys, rest, cause) in [
        (format!("medialed, playlist: [{night}]"), "", "add `location"),
        ("medialed, brightness: [{level: 5, when: {to: sunrise}}]".to_owned(), "", "add `location"),
        (format!("medialed, rotation: sign, playlist: [{night}]"), place, "follows the sun"),
        ("medialed, rotation: sign, playlist: [{text: x, if: temp}]".to_owned(), VARIABLES, "`if`"),
        ("medialed, playlist: [{text: x, if: tmp > 1}]".to_owned(), VARIABLES, "did you mean `temp`"),
        ("medialed, playlist: [{text: x, plays: 1}]".to_owned(), "", "`plays`"),
        ("medialed".to_owned(), "calendars: {a: {file: absent.ics}}", "cannot read the calendar"),
        ("medialed".to_owned(), "calendars: {a: {topic: t, dates: 01-01}}", "exactly one"),
    ] {
        let error = Fleet::from_yaml(&inventory(&keys, 1, rest)).unwrap_err();
        assert!(error.to_string().contains(cause) && error.cause.line.is_some(), "{error}");
    }
    let mut bench = Bench::new("medialed", 1);
    assert_eq!(bench.ask("set", r#"{"text": "x", "when": {"from": "sunset"}}"#), "rejected missing_field");
}
