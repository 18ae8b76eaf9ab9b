//! The inventory's `alerts`, and what an alert overtakes.

use std::sync::Arc;

use serde_json::{Value, json};

use super::{Bench, START, inventory, seconds};
use crate::agent::forecast::Forecast;
use crate::content::{Name, Reading};
use crate::inventory::Fleet;
use crate::line::{Arrival, Origin, Output, Request, Retention};

const FIRE: &str = r#"{name: fire, text: FIRE, if: "v == 'ON'"}"#;
const LATCH: &str = r#"{name: fire, text: FIRE, if: "v == 'ON'", latch: true}"#;

fn shop(alert: &str, keys: &str) -> Bench {
    Bench::new(&format!("medialed, fallback: Shop, alerts: [{alert}], {keys}"), 1)
}

impl Bench {
    /// Returns what the first sign shows a second later.
    fn contact(&mut self, value: &str) -> String {
        self.set_variable(value);
        self.text_soon()
    }

    fn text_soon(&mut self) -> String {
        self.wait(1.0);
        self.text(0)
    }

    fn pulse(&mut self) {
        self.set_variable("ON");
        self.set_variable("OFF");
        self.wait(1.0);
    }

    fn reload_alerts(&mut self, alerts: &str) -> String {
        let keys = format!("medialed, fallback: Shop, alerts: [{alerts}]");
        self.fleet = Fleet::from_yaml(&inventory(&keys, 1, "clock_sync: off\nvariables: {v: {topic: v}}")).unwrap();
        self.run.line.reconfigure_sign(self.fleet.signs[0].config.clone(), self.run.now);
        self.text_soon()
    }

    fn raised(&self) -> Value {
        self.state("s1")["messages"][0]["raised"].clone()
    }

    /// Submits a request to `s1` after `edit` has changed it.
    fn submit_edited(&mut self, leaf: &str, payload: &str, edit: impl FnOnce(&mut Request)) -> u32 {
        let mut request = self.request(leaf, payload);
        edit(&mut request);
        self.submit("s1", request)
    }
}

fn replayed(group: Option<&str>, hash: Option<u64>) -> impl FnOnce(&mut Request) {
    move |request| {
        request.group = group.map(Name::known);
        request.retention = Some(Retention { topic: format!("{group:?}"), hash, arrival: Arrival::Replay });
    }
}

#[test]
fn an_alert_follows_its_contact_through_night_hours_and_a_lost_broker() {
    for (keys, otherwise) in [("brightness: {level: 0}", ""), ("broker_lost: {text: Offline, after: 1s}", "Offline")] {
        let mut bench = shop(FIRE, keys);
        bench.run.line.handle_broker(Some(bench.run.now.mono));
        bench.wait(2.0);
        assert_eq!(
            ["OFF", "ON", "OFF", "ON"].map(|value| bench.contact(value)),
            [otherwise, "FIRE", otherwise, "FIRE"]
        );
        bench.wait(3600.0);
        assert_eq!((bench.state("s1")["showing"]["source"].as_str(), bench.raised()), (Some("alert"), json!("holds")));
        assert_eq!(bench.events("shown").iter().filter(|name| *name == "fire").count(), 2);
        let is_played = |(_, output): &(_, Output)| matches!(output, Output::Playing(playing) if playing.plays.iter().any(|play| play.source.key(&play.name) == "alert/fire".into()));
        assert!(bench.log.iter().any(is_played));
    }
}

#[test]
fn a_latch_outlasts_a_pulse_a_clear_and_a_kill_until_it_is_dismissed() {
    let mut bench = shop(LATCH, "");
    bench.pulse();
    assert_eq!(bench.ask("command", "clear"), "unchanged");
    bench.restart(60.0);
    assert_eq!((bench.text_soon().as_str(), bench.raised()), ("FIRE", json!("latched")));
    assert_eq!((bench.ask("alert/fire", "").as_str(), bench.text(0).as_str()), ("removed", "Shop"));
    bench.restart(1.0);
    assert_eq!((bench.text_soon().as_str(), &bench.state("s1")["messages"]), ("Shop", &json!([])));
}

#[test]
fn a_dismissal_is_rejected_while_the_condition_holds() {
    for (alert, afterwards) in [(FIRE, "Shop"), (LATCH, "FIRE")] {
        let mut bench = shop(alert, "");
        bench.contact("ON");
        let id = bench.publish("s1", "alert/fire", "");
        assert_eq!(bench.verdict(id), "rejected not_allowed");
        assert!(bench.ack(id)["error"].as_str().unwrap().contains("still holds (if: v == 'ON')"));
        assert_eq!([bench.text_soon(), bench.contact("OFF")], ["FIRE", afterwards]);
    }
}

#[test]
fn a_stale_variable_ends_an_alert_unless_it_is_latched() {
    for (alert, afterwards) in [(FIRE, "Shop"), (LATCH, "FIRE")] {
        let mut bench = shop(alert, "");
        bench.contact("ON");
        bench.run.line.handle_values(bench.fleet.fallback_values(), bench.run.now);
        assert_eq!([bench.text_soon(), bench.ask("alert/fire", ""), bench.text(0)], [afterwards, "removed", "Shop"]);
    }
}

#[test]
fn a_group_dismisses_a_latch_but_a_replay_and_a_correction_do_not() {
    let mut bench = shop(LATCH, "");
    bench.pulse();
    bench.submit_edited("alert/fire", "", replayed(None, None));
    bench.submit_edited("alert/fire", "", |request| request.origin = Origin::Correction { held: None });
    assert_eq!([bench.ask("set/fire", ""), bench.text_soon()], ["removed", "FIRE"]);
    bench.submit_edited("alert/fire", "", |request| request.group = Some(Name::known("all")));
    assert_eq!(bench.text_soon(), "Shop");
}

#[test]
fn a_requests_alert_of_the_same_name_neither_hides_nor_ends_it() {
    let mut bench = shop(r#"{name: fire, text: FIRE, if: "v == 'ON'", priority: 9}"#, "");
    assert_eq!(bench.ask("alert/fire", "Drill"), "confirmed");
    assert_eq!(bench.contact("ON"), "FIRE");
    assert_eq!(bench.ask("alert/fire", "Drill again"), "accepted outranked");
    let id = bench.publish("s1", "alert/fire", "");
    assert_eq!(bench.verdict(id), "removed");
    assert!(bench.ack(id)["warnings"][0].as_str().unwrap().contains("still holds"));
    assert_eq!([bench.text_soon(), bench.contact("OFF")], ["FIRE", "Shop"]);
}

#[test]
fn a_reload_keeps_a_latch_for_as_long_as_the_entry_keeps_its_name_and_latch() {
    let edited = r#"{text: Other, if: "v == 'x'"}, {name: fire, text: LEAVE, if: "v == '1'", latch: true}"#;
    for ending in [FIRE, ""] {
        let mut bench = shop(LATCH, "");
        bench.pulse();
        assert_eq!(
            [LATCH, edited, ending, LATCH].map(|alerts| bench.reload_alerts(alerts)),
            ["FIRE", "LEAVE", "Shop", "Shop"]
        );
        bench.restart(1.0);
        assert_eq!(bench.text_soon(), "Shop");
    }
}

#[test]
fn the_wear_limit_holds_back_neither_the_alert_nor_the_return_and_a_restart_costs_nothing() {
    let mut bench = Bench::new(&format!("pe9441, max_writes_per_day: 1, fallback: Shop, alerts: [{LATCH}]"), 1);
    bench.pulse();
    bench.restart(5.0);
    assert_eq!((bench.text_soon().as_str(), bench.memory_writes()), ("FIRE", 2));
    bench.ask("alert/fire", "");
    assert_eq!([bench.text_soon(), bench.contact("ON")], ["Shop", "FIRE"]);
}

#[test]
fn it_takes_the_display_from_an_operator_and_cuts_into_a_slow_write() {
    let mut bench = shop(FIRE, "");
    bench.ask("command", r#"{"command": "run_page", "page": "B"}"#);
    assert_eq!(bench.contact("ON"), "FIRE");

    let mut bench = Bench::new(&format!("gptronics, model: m3, alerts: [{FIRE}]"), 1);
    bench.publish("s1", "set", &"A message far too long for fixed text. ".repeat(3));
    bench.wait(0.5);
    bench.set_variable("ON");
    bench.wait(0.5);
    assert_eq!(bench.text(0), "FIRE");
}

#[test]
fn it_does_not_wait_for_the_hub_to_check_a_queued_request() {
    let mut bench = shop(FIRE, "");
    bench.run.line.set_has_hub(true);
    let revision = serde_json::from_str("1799000000000").ok();
    bench.submit_edited("set", "Queued", |request| (request.revision, request.origin) = (revision, Origin::Queued));
    assert_eq!([bench.text_soon(), bench.contact("ON")], ["Shop", "FIRE"]);
}

#[test]
fn a_window_raises_it_on_time_and_the_plan_says_so() {
    let mut bench = shop("{name: drill, text: DRILL, when: {from: '10:00', to: '10:05'}}", "");
    let plan = Forecast::run(&bench.fleet.signs[0], bench.fleet.fallback_values(), bench.run.now, seconds(7200.0));
    let shows: Vec<_> = plan.unwrap().periods.iter().map(|period| period.shows[0].source.label()).collect();
    assert_eq!(shows, ["fallback", "alert", "fallback"]);
    let ten = bench.run.now.mono_at("2027-01-04T10:00:00Z".parse().unwrap());
    bench.wait((ten - bench.run.now.mono).as_secs_f64() - 0.001);
    assert_eq!(bench.run.line.alerts_deadline(), Some(ten));
    let outputs = bench.run.line.advance_alerts(bench.run.now.at(ten));
    assert!(matches!(&outputs[..], [Output::Write { bytes, .. }] if bytes.ends_with(b"DRILL\r\n")), "{outputs:?}");
}

#[test]
fn mistakes_in_alerts_are_named_with_their_line() {
    let too_long = format!("\n  - {{text: {}, if: v}}", "x".repeat(70_000));
    for (alerts, line, cause) in [
        ("EVACUATE", 6, "`alerts` is a list"),
        ("\n  - EVACUATE", 7, "needs `if` or `when`"),
        ("\n  - {text: a, if: v, latch: true}", 7, "needs a `name`"),
        ("\n  - {name: a, text: a, if: v, latch: maybe}", 7, "latch: "),
        ("\n  - {text: a, if: \"w == 'ON'\"}", 7, "`w`"),
        ("\n  - {text: a, if: v, ttl: 5s}", 7, "`ttl`"),
        ("\n  - {name: a, text: a, if: v}\n  - {name: a, text: b, if: v}", 8, "two alerts are named `a`"),
        (&too_long, 7, "alert-1"),
    ] {
        let sign = "signs: {s: {}}\ndefaults:\n  protocol: ncomm\n  port: virtual://s";
        let error =
            Fleet::from_yaml(&format!("variables: {{v: {{topic: v}}}}\n{sign}\n  alerts: {alerts}")).unwrap_err();
        assert!(error.cause.message.contains(cause) && error.cause.line == Some(line), "{error}");
    }
}

#[test]
fn an_alert_goes_out_before_any_other_sign_of_its_line_is_planned_for() {
    let keys = format!("medialed, alerts: [{FIRE}], playlist: ['Level {{{{v}}}}']");
    for from_request in [true, false] {
        let mut bench = Bench::at(START, &keys, 20, "clock_sync: off\nvariables: {v: {topic: v}}");
        bench.wait(10.0);
        let (flood, alert) = (Arc::new(bench.request("set", "Offer")), Arc::new(bench.request("alert", "FIRE")));
        let (line, now) = (&mut bench.run.line, bench.run.now);
        for index in 1..=20 {
            line.handle_request(&format!("s{index}"), &flood, now);
        }
        assert!(line.advance_alerts(now).is_empty());
        if from_request {
            line.handle_request("s20", &alert, now);
        } else {
            let mut values = bench.fleet.fallback_values();
            values.set("v", Some(Reading::from_text("ON")));
            line.handle_values(values, now);
        }
        let written = line.advance_alerts(now).into_iter().find_map(|output| match output {
            Output::Write { bytes, .. } => String::from_utf8(bytes).ok(),
            _ => None,
        });
        assert!(written.unwrap().contains("FIRE"));
    }
}

#[test]
fn a_command_that_an_alert_has_overtaken_does_not_undo_it() {
    for command in ["clear", r#"{"command": "run_page", "page": "B"}"#] {
        let mut bench = shop("", "");
        let overtaken = bench.request("command", command);
        bench.wait(0.001);
        bench.ask("alert", "FIRE");
        bench.submit("s1", overtaken);
        assert_eq!(bench.text_soon(), "FIRE", "{command}");
    }
}

#[test]
fn of_replayed_alerts_the_narrowest_wins_in_any_order() {
    for groups in
        [[None, Some("hall"), Some("all")], [Some("all"), Some("hall"), None], [Some("hall"), None, Some("all")]]
    {
        let mut bench = shop("", "");
        for group in groups {
            let payload = json!({"text": group.unwrap_or("own"), "ttl": "never"}).to_string();
            bench.submit_edited("alert/fire", &payload, replayed(group, Some(1)));
        }
        assert_eq!(bench.text_soon(), "own", "{groups:?}");
    }
}
