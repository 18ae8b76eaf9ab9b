//! What a restart keeps, also when the box boots with the wrong time.

use super::{Bench, START, inventory};
use crate::inventory::Fleet;
use crate::line::{Arrival, Output, Request, Retention};
use crate::simulator::Fault;

const DAY: f64 = 86_400.0;
/// A month behind, in 1970, and at the moment of the shutdown, as with fake-hwclock.
const BOOT_ERRORS: [i64; 3] = [-30 * 86_400, -1_799_000_000, -2 * 86_400];

fn saves(bench: &Bench) -> usize {
    bench.log.iter().filter(|(_, output)| matches!(output, Output::Save { .. })).count()
}

#[test]
fn an_alert_that_ended_while_the_box_was_off_goes_as_soon_as_the_clock_is_right() {
    for error in BOOT_ERRORS {
        let mut bench = Bench::new("medialed, fallback: Open", 1);
        bench.ask("alert/short", r#"{"text": "Storm", "ttl": "6h"}"#);
        bench.ask("set/long", r#"{"text": "Sale", "ttl": "3d"}"#);
        bench.restart_with_clock_error(2.0 * DAY, error);
        bench.wait(5.0);
        assert_eq!(bench.text(0), "Storm");
        bench.step_clock(-error);
        bench.wait(1.0);
        assert_eq!((bench.text(0).as_str(), bench.events("expired")), ("Sale", vec!["short".to_owned()]), "{error}");
        let state = bench.state("s1");
        for time in [&state["showing"]["since"], &state["last_reply_at"]] {
            assert!(time.as_str().unwrap().starts_with("2027-01-06T09:00"), "{state}");
        }
        // A later step moves no `ttl`.
        bench.step_clock(7 * 86_400);
        bench.wait(DAY - 60.0);
        assert_eq!(bench.text(0), "Sale");
        bench.wait(120.0);
        assert_eq!(bench.text(0), "Open");
    }
}

#[test]
fn a_step_to_another_wrong_time_does_not_overwrite_the_stored_end() {
    let mut bench = Bench::new("medialed, fallback: Open", 1);
    bench.ask("alert", r#"{"text": "Storm", "ttl": "6h"}"#);
    bench.restart_with_clock_error(2.0 * DAY, BOOT_ERRORS[1]);
    bench.step_clock(BOOT_ERRORS[0] - BOOT_ERRORS[1]);
    bench.step_clock(-BOOT_ERRORS[0]);
    bench.wait(1.0);
    assert_eq!(bench.text(0), "Open");
}

#[test]
fn the_wear_budget_is_refilled_for_the_time_that_the_box_was_off() {
    for error in BOOT_ERRORS {
        let mut bench = Bench::new("pe9441, max_writes_per_day: 2", 1);
        assert_eq!(["1", "2", "3"].map(|text| bench.ask("set", text))[2], "accepted wear_limit");
        bench.restart_with_clock_error(2.0 * DAY, error);
        bench.step_clock(-error);
        bench.wait(5.0);
        assert_eq!((bench.text(0).as_str(), bench.state("s1")["writes_available"].as_u64()), ("3", Some(1)), "{error}");
    }
}

#[test]
fn a_message_that_is_dropped_while_its_variable_is_gone_stays_gone() {
    let requests = [("command", "clear", ""), ("set", "", ""), ("set", "New", "New"), ("set/other", "", "At --")];
    for (leaf, payload, expected) in requests {
        let mut bench = Bench::new("medialed", 1);
        bench.ask("set", r#"{"markup": "At {{v}}"}"#);
        let with_variable =
            std::mem::replace(&mut bench.fleet, Fleet::from_yaml(&inventory("medialed", 1, "")).unwrap());
        bench.restart(1.0);
        bench.ask(leaf, payload);
        bench.fleet = with_variable;
        bench.restart(1.0);
        bench.wait(2.0);
        assert_eq!(bench.text(0), expected, "{leaf} {payload}");
    }
}

#[test]
fn each_command_that_a_kill_catches_gets_one_ack_and_is_not_run_again() {
    let mut bench = Bench::new("medialed", 1);
    bench.ask("set", "Hi");
    bench.run.bus.set_fault(0, Some(Fault::Mute));
    let commands = [r#"{"command": "run_page", "page": "B"}"#, "refresh", "clear"];
    let ids = commands.map(|payload| bench.publish("s1", "command", payload));
    bench.run.bus.set_fault(0, None);
    bench.log.clear();
    bench.restart(5.0);
    assert_eq!(ids.map(|id| bench.verdict(id)), ["failed agent_restarted", "failed agent_restarted", "confirmed"]);
    bench.restart(5.0);
    bench.wait(5.0);
    assert_eq!((bench.acks().count(), bench.wire().concat().contains("<RPB>"), bench.text(0).as_str()), (3, false, ""));
}

#[test]
fn a_message_that_does_not_persist_deletes_the_stored_one_once_and_then_costs_no_save() {
    let mut bench = Bench::new("medialed, fallback: No price", 1);
    bench.ask("set", "Old price");
    let mut counts = Vec::new();
    for price in 1..=3 {
        bench.log.clear();
        let retention = Some(Retention { topic: "signs/s1/set".into(), hash: Some(price), arrival: Arrival::Unmarked });
        let request =
            Request { retention, ..bench.request("set", &format!(r#"{{"text": "{price}", "persist": false}}"#)) };
        let id = bench.submit("s1", request);
        let ack = bench.ack(id);
        assert_eq!((ack["status"].as_str(), ack["persisted"].as_bool()), (Some("confirmed"), Some(false)));
        counts.push(saves(&bench));
    }
    bench.restart(1.0);
    bench.wait(2.0);
    assert_eq!((counts, bench.text(0).as_str()), (vec![1, 0, 0], "No price"));
}

#[test]
fn a_long_playlist_goes_round_in_order_and_a_message_in_it_is_answered_before_its_turn() {
    let entries: Vec<String> = (0..200).map(|index| format!("{{text: T{index}, dwell: 1s}}")).collect();
    let mut bench = Bench::at(START, &format!("medialed, playlist: [{}]", entries.join(", ")), 1, "");
    bench.wait(0.5);
    assert_eq!([bench.ask("set/playlist-1", "T0"), bench.ask("set/playlist-1", "")], ["unchanged", "removed"]);
    bench.log.clear();
    bench.wait(250.0);
    let played = bench.log.iter().filter_map(|(_, output)| match output {
        Output::Playing(playing) => playing.plays.first()?.text[1..].parse::<usize>().ok(),
        _ => None,
    });
    let played: Vec<usize> = played.collect();
    assert!(played.len() > 200 && played.windows(2).all(|pair| pair[1] == (pair[0] + 1) % 200), "{played:?}");
    bench.ask("set/late", "First");
    bench.wait(60.0);
    assert_eq!(bench.ask("set/late", "Second"), "accepted waiting_turn");
}

#[test]
fn a_retained_message_that_does_not_persist_is_replayed_only_while_it_is_current() {
    let retained = r#"{"text": "1.60", "persist": false, "ttl": 60}"#;
    let volatile = r#"{"text": "1.99", "persist": false}"#;
    let cases = [
        (None, 0.0, "1.60"),
        (None, 61.0, ""),
        (Some("1.99"), 0.0, "1.99"),
        (Some(volatile), 0.0, ""),
        (Some(""), 0.0, ""),
    ];
    for (newer, pause, expected) in cases {
        let mut bench = Bench::new("medialed", 1);
        let arrive = |bench: &mut Bench, arrival| {
            let retention = Some(Retention { topic: "signs/s1/set".into(), hash: Some(1), arrival });
            let request = Request { retention, ..bench.request("set", retained) };
            bench.submit("s1", request);
            bench.wait(1.0);
        };
        arrive(&mut bench, Arrival::Retained);
        if let Some(payload) = newer {
            bench.ask("set", payload);
        }
        bench.wait(pause);
        bench.restart(1.0);
        arrive(&mut bench, Arrival::Replay);
        assert_eq!(bench.text(0), expected, "{newer:?} {pause}");
    }
}
