use super::{Bench, seconds};
use crate::line::{Arrival, Request, Retention};
use crate::simulator::Fault;

#[test]
fn a_burst_sends_the_first_and_the_newest_value_and_answers_every_one() {
    let mut bench = Bench::new("medialed", 1);
    bench.ask("set", "start");
    bench.log.clear();
    let ids: Vec<u32> = (0..50).map(|value| bench.publish("s1", "set", &format!("v{value}"))).collect();
    let verdicts: Vec<String> = ids.iter().map(|id| bench.verdict(*id)).collect();
    assert_eq!(verdicts, [vec!["confirmed"], vec!["superseded"; 48], vec!["confirmed"]].concat());
    assert_eq!(bench.wire(), ["<ID01><PA><FD>v0\r\n", "<ID01><PA><FD>v49\r\n"]);
    assert_eq!(bench.acks().count(), 50);
}

#[test]
fn a_publisher_faster_than_the_wire_cannot_keep_a_new_page_from_running() {
    let mut bench = Bench::new("medialed", 1);
    for value in 0..12 {
        bench.publish("s1", "set", &format!("v{value}"));
        bench.wait(0.01);
    }
    assert!(bench.text(0).starts_with('v'));
}

#[test]
fn each_status_means_what_it_says() {
    let mut bench = Bench::new("medialed", 1);
    for (leaf, payload, verdict, text) in [
        ("set", "", "removed", ""),
        ("set", "One", "confirmed", "One"),
        ("set", "One", "unchanged", "One"),
        ("set", r#"{"text": "One", "force": true}"#, "confirmed", "One"),
        ("set/b", "Two", "confirmed", "Two"),
        ("set", "Uno", "accepted waiting_turn", "Two"),
        ("set/c", r#"{"text": "Sun", "when": {"days": "sun"}}"#, "accepted not_due", "Two"),
        ("set/d", r#"{"text": "Top", "priority": 1}"#, "confirmed", "Top"),
        ("set/e", "Low", "accepted outranked", "Top"),
        ("set/d", r#"{"text": "Old", "priority": 1, "expires_at": "2026-01-01T00:00:00Z"}"#, "expired", "Top"),
        ("command", "clear", "confirmed", ""),
    ] {
        assert_eq!((bench.ask(leaf, payload).as_str(), bench.text(0).as_str()), (verdict, text), "{leaf} {payload}");
    }
}

#[test]
fn a_removal_says_so_if_the_sign_did_not_get_it() {
    let mut bench = Bench::new("medialed", 1);
    bench.ask("set", "Sale");
    bench.run.bus.set_fault(0, Some(Fault::Dead));
    assert_eq!([bench.ask("set", ""), bench.text(0)], ["removed no_reply", "Sale"]);
    bench.run.bus.set_fault(0, None);
    bench.wait(10.0);
    assert_eq!(bench.text(0), "");
}

#[test]
fn sent_comes_only_once_the_last_byte_has_left_the_wire() {
    let mut bench = Bench::new("gptronics, model: m3, baud: 1200", 1);
    let id = bench.publish("s1", "set", "Hi");
    assert_eq!(bench.ack(id)["elapsed_ms"], 20 * 10 * 1000 / 1200);
}

#[test]
fn the_reply_window_opens_when_a_long_frame_has_left() {
    let mut bench = Bench::new("medialed", 1);
    let id = bench.publish("s1", "set", &"long ".repeat(1000));
    let ack = bench.ack(id);
    assert_eq!((ack["status"].as_str(), ack["attempts"].as_u64()), (Some("confirmed"), Some(1)));
}

#[test]
fn a_message_that_runs_out_while_it_waits_is_expired() {
    let mut bench = Bench::new("medialed", 2);
    bench.publish("s2", "set", &"long ".repeat(1000));
    assert_eq!(bench.ask("set", r#"{"text": "Brief", "ttl": 1}"#), "expired");
}

#[test]
fn a_sign_keeps_a_bounded_number_of_messages() {
    let mut bench = Bench::new("medialed", 1);
    for index in 0..64 {
        assert_eq!(bench.ask(&format!("set/m{index}"), &index.to_string()), "confirmed");
    }
    assert_eq!(bench.ask("set/more", "x"), "rejected too_many");
    assert_eq!((bench.ask("set/m63", "y").as_str(), bench.ask("alert", "z").as_str()), ("confirmed", "confirmed"));
}

fn arrive(bench: &mut Bench, leaf: &str, payload: &str, arrival: Arrival) -> bool {
    let hash = payload.bytes().fold(0u64, |hash, byte| hash.wrapping_mul(31) + u64::from(byte) % 97);
    let retention = Some(Retention { topic: leaf.to_owned(), hash: Some(hash), arrival });
    let request = Request { retention, ..bench.request(leaf, payload) };
    let id = bench.submit("s1", request);
    bench.wait(1.0);
    bench.acks().any(|ack| ack["id"] == id)
}

#[test]
fn a_replay_neither_overwrites_a_newer_message_nor_restarts_a_ttl() {
    let mut bench = Bench::new("medialed", 1);
    let brief = r#"{"text": "Brief", "ttl": 5}"#;
    assert!(arrive(&mut bench, "set", "Old", Arrival::Retained) && arrive(&mut bench, "set/b", brief, Arrival::Replay));
    bench.ask("set", "New");
    bench.restart(10.0);
    assert!(!arrive(&mut bench, "set", "Old", Arrival::Replay) && !arrive(&mut bench, "set/b", brief, Arrival::Replay));
    assert_eq!(bench.text(0), "New");
    assert!(arrive(&mut bench, "set", "Old", Arrival::Retained));
}

#[test]
fn over_mqtt_311_a_retained_payload_is_known_after_any_number_that_were_not() {
    let mut bench = Bench::new("medialed", 1);
    arrive(&mut bench, "set", "Kept", Arrival::Unmarked);
    for value in 0..40 {
        assert!(arrive(&mut bench, "set", &format!("v{value}"), Arrival::Unmarked));
    }
    assert!(!arrive(&mut bench, "set", "Kept", Arrival::Replay));
    assert!(!arrive(&mut bench, "set", "Unseen", Arrival::Lookup));
    assert_eq!(bench.text(0), "v39");
}

#[test]
fn a_replayed_alert_shows_only_if_it_says_that_it_still_holds() {
    let mut bench = Bench::new("medialed", 1);
    for (payload, shows) in [
        ("Plain", false),
        (r#"{"text": "Past", "expires_at": "2026-01-01T00:00:00Z"}"#, false),
        (r#"{"text": "Ahead", "expires_at": "2028-01-01T00:00:00Z"}"#, true),
        (r#"{"text": "Held", "ttl": "never"}"#, true),
    ] {
        assert_eq!(arrive(&mut bench, "alert", payload, Arrival::Replay), shows, "{payload}");
    }
}

#[test]
fn an_mqtt_expiry_counts_as_a_ttl() {
    let mut bench = Bench::new("medialed", 1);
    let request = Request { expiry: Some(seconds(100.0)), ..bench.request("alert", "Fire") };
    bench.submit("s1", request);
    bench.wait(99.0);
    assert_eq!(bench.text(0), "Fire");
    bench.wait(2.0);
    assert_eq!(bench.text(0), "");
}
