use super::{Bench, seconds};
use crate::simulator::Fault;

const WRITE_B: &str = r#"{"command": "write_page", "page": "B", "text": "Pinned"}"#;
const RUN_B: &str = r#"{"command": "run_page", "page": "B"}"#;

#[test]
fn commands_keep_their_order_and_hand_the_display_over_until_resume() {
    let mut bench = Bench::new("medialed, playlist: [One, Two, Three]", 1);
    let ids = [bench.publish("s1", "command", WRITE_B), bench.publish("s1", "command", RUN_B)];
    assert_eq!(ids.map(|id| bench.verdict(id)), ["confirmed", "confirmed"]);
    bench.restart(1.0);
    bench.wait(60.0);
    assert_eq!((bench.text(0).as_str(), bench.state("s1")["showing"]["source"].as_str()), ("Pinned", Some("manual")));
    assert_eq!(bench.ask("command", "resume"), "confirmed");
    bench.wait(60.0);
    assert_ne!(bench.text(0), "Pinned");
    bench.ask("command", RUN_B);
    assert_eq!(bench.text(0), "Pinned");
    assert_eq!((bench.ask("set", "Back").as_str(), bench.text(0).as_str()), ("confirmed", "Back"));
}

#[test]
fn a_message_sent_after_a_command_that_is_still_waiting_outlasts_it() {
    let mut bench = Bench::new("medialed", 1);
    for (leaf, payload) in [("command", WRITE_B), ("command", RUN_B), ("command", "clear"), ("set", "Later")] {
        bench.publish("s1", leaf, payload);
    }
    bench.wait(5.0);
    assert_eq!((bench.text(0).as_str(), bench.acks().count()), ("Later", 4));
}

#[test]
fn a_failed_command_is_not_tried_again() {
    let mut bench = Bench::new("medialed", 1);
    bench.run.bus.set_fault(0, Some(Fault::Dead));
    assert_eq!([bench.ask("command", RUN_B), bench.ask("command", RUN_B)], ["failed no_reply", "failed sign_offline"]);
    bench.run.bus.set_fault(0, None);
    bench.wait(30.0);
    assert_eq!(bench.wire().iter().filter(|frame| frame.contains("<RPB>")).count(), 3);
}

#[test]
fn guarded_commands_need_allow_and_an_address_is_set_only_on_a_sign_alone() {
    let set_address = r#"{"command": "set_address", "address": 5}"#;
    assert_eq!(Bench::new("pe9441", 1).ask("command", set_address), "rejected not_allowed");
    assert_eq!(Bench::new("pe9441, allow: set_address", 2).ask("command", set_address), "rejected not_allowed");
    let mut bench = Bench::new("pe9441, allow: [set_address]", 1);
    assert_eq!((bench.ask("command", set_address), bench.wire()), ("confirmed".into(), vec!["<ID><05><E>".into()]));
    let mut bench = Bench::new("medialed, allow: raw", 1);
    assert_eq!(bench.ask("command", r#"{"command": "raw", "text": "<ID01><PA>Raw\r\n"}"#), "confirmed");
    assert_eq!(bench.ask("command", r#"{"command": "raw", "hex": "3"}"#), "rejected invalid_value");
}

#[test]
fn refresh_writes_again_what_is_believed_to_be_there() {
    let mut bench = Bench::new("pe9441, fallback: Hi", 1);
    assert_eq!((bench.ask("command", "refresh").as_str(), bench.memory_writes()), ("sent", 2));
    assert_eq!(Bench::new("gptronics, model: m2", 1).ask("command", "sync_clock"), "rejected unsupported");
}

#[test]
fn the_queue_of_commands_is_bounded() {
    let mut bench = Bench::new("medialed", 1);
    for _ in 0..70 {
        bench.publish("s1", "command", RUN_B);
    }
    bench.wait(10.0);
    assert_eq!((bench.acks().count(), bench.acks().filter(|ack| ack["reason"] == "too_many").count()), (70, 6));
}

#[test]
fn an_ncomm_error_refuses_the_frame_it_follows_and_is_an_event_later() {
    let mut bench = Bench::new("ncomm", 0);
    let id = bench.publish("s1", "command", r#"{"command": "set_rotation_time", "time": "2s"}"#);
    bench.wait(0.05);
    bench.run.line.handle_bytes(b"\xff\x00\x01\xff", bench.run.now);
    assert_eq!(bench.verdict(id), "failed refused");
    bench.wait(1.0);
    bench.run.line.handle_bytes(b"\xff\x00\x00\xff7", bench.run.now);
    bench.wait(0.0);
    assert_eq!((bench.events("device_error").len(), bench.events("key").len()), (1, 1));
}

#[test]
fn a_command_does_not_overtake_an_earlier_message_and_a_later_one_does_not_overtake_it() {
    for sync_time in [0.0, 3.0] {
        let mut bench = Bench::new("ncomm-legacy, fallback: Old", 0);
        bench.run.sync_time = seconds(sync_time);
        bench.log.clear();
        let requests =
            [("set", "New"), ("command", "save_to_eeprom")].map(|(leaf, payload)| bench.request(leaf, payload));
        for request in requests {
            bench.run.line.handle_request("s1", &request.into(), bench.run.now);
        }
        bench.wait(2.0);
        bench.publish("s1", "set", "Later");
        bench.wait(10.0);
        let order: Vec<_> = bench.acks().map(|ack| ack["id"].clone()).collect();
        assert_eq!((order, bench.text(0).as_str()), (vec![1.into(), 2.into(), 3.into()], "Later"));
    }
}

#[test]
fn a_command_or_a_paced_page_that_waits_for_the_disk_leaves_the_line_to_others() {
    let page = "A message far too long for fixed text, so that it needs a stored page";
    for (keys, leaf, payload) in [("medialed", "command", RUN_B), ("gptronics, model: m3", "set", page)] {
        let mut bench = Bench::new(keys, 2);
        bench.run.sync_time = seconds(3.0);
        let start = bench.run.now.mono;
        let ids = [bench.publish("s1", leaf, payload), bench.publish("s2", "alert", "Fire")];
        let [slow, alert] = ids.map(|id| bench.ack(id)["elapsed_ms"].as_u64().unwrap());
        assert!(slow > 3000 && alert < 500, "{keys}: {slow} and {alert} ms");
        assert!(bench.writes().iter().any(|(at, bytes)| at.mono == start && bytes.contains("Fire")));
    }
}
