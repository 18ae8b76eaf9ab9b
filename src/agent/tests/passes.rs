//! `plays`, and the lifetime of an alert that takes long to pass.

use super::*;

/// Returns for how many seconds from now the sign shows text that starts with `text`, within ten minutes.
fn seconds_showing(bench: &mut Bench, text: &str) -> f64 {
    let mut tenths = 0;
    for _ in 0..6000 {
        bench.wait(0.1);
        tenths += u32::from(bench.state("s1")["showing"]["text"].as_str().unwrap().starts_with(text));
    }
    f64::from(tenths) / 10.0
}

fn pass_of(bench: &Bench, text: &str) -> f64 {
    let config = &bench.fleet.signs[0].config;
    let values = bench.fleet.fallback_values();
    let message = crate::content::MessageSpec::plain(text).resolve(&Context::of_request(&VOCABULARY, &values)).unwrap();
    (config.protocol.build)(&config.setup).unwrap().render(&message.content, true).unwrap().pass.as_secs_f64()
}

#[test]
fn an_alert_lasts_one_whole_pass_unless_its_sender_says_less() {
    let (mut bench, long) = (Bench::new("medialed", 1), "Please leave the building. ".repeat(20));
    let pass = pass_of(&bench, &long);
    assert!(pass > 30.0, "{pass}");
    assert_eq!(bench.ask("alert", &long), "confirmed");
    let shown = seconds_showing(&mut bench, "Please");
    assert!((pass..pass + 5.0).contains(&shown), "{shown} of {pass}");

    let id = bench.publish("s1", "alert", &format!(r#"{{"text": "{long}", "ttl": 20}}"#));
    assert!(bench.ack(id)["warnings"][0].as_str().unwrap().contains("cut off"));
    assert_eq!(bench.ask("alert", "Short"), "confirmed");
    assert!((29.0..=30.0).contains(&seconds_showing(&mut bench, "Short")));
}

#[test]
fn plays_ends_a_message_or_an_alert_after_whole_passes() {
    let long = "Desk three closes in ten minutes, so please go to desk four";
    for leaf in ["set", "alert"] {
        let mut bench = Bench::new("medialed", 1);
        let passes = 5.0 * pass_of(&bench, long);
        assert_eq!(bench.ask(leaf, &format!(r#"{{"text": "{long}", "plays": 5}}"#)), "confirmed");
        let shown = seconds_showing(&mut bench, "Desk");
        assert!((shown - passes).abs() < 0.5, "{shown} of {passes}");
        assert_eq!(bench.events("expired").len(), 1);
        bench.restart(1.0);
        bench.wait(1.0);
        assert_eq!(bench.state("s1")["messages"], serde_json::json!([]));
    }
}

#[test]
fn in_a_rotation_each_turn_of_text_that_fits_is_a_play() {
    let mut bench = Bench::new("medialed, rotation: agent, playlist: [Other]", 1);
    assert_eq!(bench.ask("set", r#"{"text": "Twice", "plays": 2, "dwell": 5}"#), "confirmed");
    assert!((seconds_showing(&mut bench, "Twice") - 10.0).abs() < 0.5);
}

#[test]
fn a_pass_that_was_cut_short_or_never_shown_does_not_count() {
    let mut bench = Bench::new("medialed", 1);
    bench.set_link(false);
    bench.ask("set", r#"{"text": "Once", "plays": 1}"#);
    bench.wait(60.0);
    bench.set_link(true);
    bench.wait(4.0);
    assert_eq!(bench.ask("alert", r#"{"text": "Alert", "ttl": 20}"#), "confirmed");
    assert!((seconds_showing(&mut bench, "Once") - 8.0).abs() < 0.5);
}
