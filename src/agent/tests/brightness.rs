//! A sign's `brightness`: dimming, blanking, and what is sent again.

use super::*;
use crate::registry::FAMILIES;

const ROME: &str = "clock_sync: off\ntimezone: Europe/Rome\nlocation: {latitude: 41.9, longitude: 12.5}";
const NIGHT: &str = "fallback: Hi, brightness: [{level: 0, when: {from: 1am, to: 5am}}, \
                     {level: 30, when: {from: sunset, to: sunrise}}]";
const EVENING: &str = "2027-01-04T20:00:00+01:00";

/// The letters of the AM03127's dimming frames so far: A is 100, and D is 25.
fn levels_sent(bench: &Bench) -> String {
    bench.wire().iter().filter_map(|frame| frame.split_once("><B")?.1.chars().next()).collect()
}

#[test]
fn a_sign_dims_at_sunset_is_blank_at_night_and_is_bright_after_sunrise() {
    let mut bench = Bench::at("2027-01-04T16:00:00+01:00", &format!("am03127, {NIGHT}"), 1, ROME);
    for (hours, frames, level, text) in [
        (0.5, "A", 100, "Hi"),
        (1.0, "AD", 30, "Hi"),
        (8.0, "AD", 0, ""),
        (4.0, "AD", 30, "Hi"),
        (3.0, "ADA", 100, "Hi"),
    ] {
        bench.wait(hours * 3600.0);
        assert_eq!((levels_sent(&bench), bench.text(0)), (frames.to_owned(), text.to_owned()));
        assert_eq!(bench.state("s1")["brightness"], level);
    }
}

#[test]
fn an_alert_shows_at_full_brightness_from_its_first_moment() {
    let mut bench = Bench::at(EVENING, &format!("am03127, {NIGHT}"), 1, ROME);
    bench.wait(5.0);
    assert_eq!(bench.ask("alert", "Fire"), "confirmed");
    assert_eq!((levels_sent(&bench).as_str(), &bench.state("s1")["brightness"]), ("DA", &100.into()));
    bench.wait(40.0);
    assert_eq!((levels_sent(&bench), bench.text(0)), ("DAD".to_owned(), "Hi".to_owned()));
}

#[test]
fn a_returning_sign_gets_its_level() {
    let mut bench = Bench::at(EVENING, &format!("am03127, {NIGHT}"), 1, ROME);
    bench.wait(5.0);
    bench.set_link(false);
    bench.set_link(true);
    bench.wait(5.0);
    assert_eq!(levels_sent(&bench), "DD");
    bench.restart(1.0);
    bench.wait(5.0);
    assert_eq!(levels_sent(&bench), "DDD");
}

#[test]
fn set_brightness_lasts_only_on_a_sign_without_brightness() {
    let command = r#"{"command": "set_brightness", "percent": 50}"#;
    for (keys, frames) in [("fallback: Hi", "C"), (NIGHT, "DCDAD")] {
        let mut bench = Bench::at(EVENING, &format!("am03127, {keys}"), 1, ROME);
        bench.wait(5.0);
        assert_eq!(bench.ask("command", command), "confirmed");
        bench.wait(5.0);
        assert_eq!(bench.ask("alert", "Fire"), "confirmed");
        bench.wait(60.0);
        assert_eq!(levels_sent(&bench), frames);
        assert_eq!(bench.state("s1").get("brightness").is_some(), keys == NIGHT);
    }
}

#[test]
fn level_0_blanks_every_protocol_and_plays_nothing_but_alerts() {
    for family in FAMILIES.iter() {
        let protocol = &family.protocol;
        let required = protocol.settings.iter().filter(|field| field.required).filter_map(|field| match &field.shape {
            crate::input::Shape::Choice(choices) => Some(format!(", {}: {}", field.name, choices.names()[0])),
            _ => None,
        });
        for rotation in protocol.rotations {
            let keys = format!(
                "{}{}, rotation: {}, {NIGHT}",
                protocol.name,
                String::from_iter(required.clone()),
                rotation.label()
            );
            let mut bench = Bench::at("2027-01-05T00:55:00+01:00", &keys, protocol.addressed.into(), ROME);
            bench.wait(290.0);
            assert_eq!(bench.text(0).trim(), "Hi", "{keys}");
            bench.wait(200.0);
            assert_eq!(bench.ask("set", r#"{"text": "Once", "plays": 1}"#), "accepted blanked", "{keys}");
            assert_eq!((bench.text(0).trim(), &bench.state("s1")["brightness"]), ("", &0.into()), "{keys}");
            bench.ask("alert", "Fire");
            bench.wait(2.0);
            assert_eq!(bench.text(0).trim(), "Fire", "{keys}");
            bench.wait(4.0 * 3600.0);
            assert_eq!(bench.events("expired"), ["alert", "default"], "{keys}");
            assert_eq!(bench.text(0).trim(), "Hi", "{keys}");
        }
    }
}

#[test]
fn check_says_where_a_sign_cannot_dim() {
    for (keys, warnings) in [
        (format!("medialed, {NIGHT}"), 1),
        (format!("am03127, {NIGHT}"), 0),
        ("medialed, brightness: {level: 0}".into(), 0),
    ] {
        let fleet = Fleet::from_yaml(&inventory(&keys, 1, ROME)).unwrap();
        let found = fleet.signs[0].content_check.warnings().filter(|warning| warning.contains("cannot dim"));
        assert_eq!(found.count(), warnings, "{keys}");
    }
}
