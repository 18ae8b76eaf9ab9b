//! Which rows messages get, what that costs in wear, and what a refusal says.

use super::*;

const THREE: &str = "ntcip, playlist: [One, Two, Three]";

#[test]
fn a_message_is_written_validated_activated_and_read_back() {
    let mut bench = Bench::road_sign("ntcip, community: hush", &["foreign OLD"]);
    assert_eq!((bench.text(0), bench.problem()), ("OLD".to_owned(), None));
    let sets = bench.sets_during(|bench| assert_eq!(bench.ask("set", "HELLO"), "confirmed"));
    assert_eq!(sets, ["6.13.0", "5.8.1.9.4.1", "5.8.1.3.4.1", "5.8.1.9.4.1", "6.3.0"]);
    assert_eq!((bench.text(0), bench.reported()), ("HELLO".to_owned(), "HELLO, message, confirmed".to_owned()));
    let reply = bench.ack(1)["reply"].as_str().unwrap().to_owned();
    assert!(reply.contains("\u{4}\0\u{1}\u{ec}\u{f8}") && !reply.contains("hush"), "{reply:?}");
    assert_eq!([bench.ask("set", "HELLO"), bench.ask("set", "")], ["unchanged", "removed"]);
    assert_eq!((bench.text(0), bench.reported()), (String::new(), ", blank, confirmed".to_owned()));
}

#[test]
fn a_step_of_a_rotation_is_one_activation_whatever_rows_the_sign_has() {
    for (volatile, writes) in [(8, 0), (2, 1), (1, 2), (0, 3)] {
        let mut bench = Bench::road_sign(THREE, &[&format!("set 5.6.0 {volatile}")]);
        bench.wait(26.0);
        assert_eq!(bench.sets_during(|bench| bench.wait(80.0)), ["6.3.0"; 10], "{volatile} volatile rows");
        assert_eq!((bench.memory_writes(), &bench.state("s1")["memory_writes"]), (writes, &writes.into()));
        bench.restart(5.0);
        bench.run.bus.device(0).power_cycle();
        bench.wait(100.0);
        assert_eq!((bench.memory_writes(), bench.problem()), (writes, None), "{volatile} volatile rows");
    }
}

#[test]
fn the_broker_lost_text_gives_up_a_changeable_row_that_the_rotation_needs() {
    let mut bench = Bench::road_sign(&format!("{THREE}, broker_lost: Gone"), &["set 5.6.0 0", "set 5.3.0 3"]);
    bench.wait(26.0);
    assert_eq!(bench.sets_during(|bench| bench.wait(80.0)), ["6.3.0"; 10]);
    assert_eq!(bench.memory_writes(), 4);
}

#[test]
fn after_a_restart_the_row_on_the_face_is_not_opened() {
    let mut bench = Bench::road_sign("ntcip, fallback: Hi", &[]);
    let sets = bench.sets_during(|bench| {
        bench.restart(5.0);
        bench.wait(2.0);
    });
    assert_eq!(sets, ["5.8.1.9.4.2", "5.8.1.3.4.2", "5.8.1.9.4.2", "6.3.0"]);
}

#[test]
fn an_alert_leaves_the_rotation_its_rows() {
    let mut bench = Bench::road_sign(THREE, &[]);
    bench.wait(26.0);
    assert_eq!(bench.ask("alert", r#"{"text": "Fire", "ttl": "20s"}"#), "confirmed");
    assert!(bench.sets_during(|bench| bench.wait(60.0)).iter().all(|object| object == "6.3.0"));
}

#[test]
fn a_value_that_changes_stays_out_of_memory_that_wears() {
    let mut bench = Bench::road_sign("ntcip, playlist: [One, 'Free {{v}}', 'Used {{v}}']", &["set 5.6.0 1"]);
    for value in 0..200 {
        bench.set_variable(&value.to_string());
        bench.wait(5.0);
    }
    assert!(bench.memory_writes() <= 3, "{}", bench.memory_writes());
}

#[test]
fn the_wear_limit_holds_a_write_back_before_it_begins() {
    let mut bench = Bench::road_sign("ntcip, max_writes_per_day: 2", &["set 5.6.0 0"]);
    assert_eq!(["a", "b"].map(|text| bench.ask("set", text)), ["confirmed"; 2]);
    assert_eq!(bench.sets_during(|bench| assert_eq!(bench.ask("set", "c"), "accepted wear_limit")), [""; 0]);
    assert_eq!([bench.ask("set", "a"), bench.ask("alert", "Fire")], ["confirmed"; 2]);
}

#[test]
fn a_refusal_names_the_signs_reason_and_position_and_its_retries_cost_no_wear() {
    let mut bench = Bench::road_sign("ntcip", &["set 5.6.0 0"]);
    bench.cue("set 3.4.1.2.1.35 0");
    assert_eq!(bench.ask("set", "Gate #4"), "deferred refused");
    let error =
        "the sign refused: character not defined (MULTI error 7) at position 5 of the MULTI, where it says `#4`";
    assert_eq!(bench.ack(1)["error"], error);
    bench.wait(7200.0);
    assert_eq!((bench.memory_writes(), bench.problem().as_deref()), (1, Some(error)));
    assert_eq!((bench.ask("set", "Gate 4"), bench.problem()), ("confirmed".to_owned(), None));
}

#[test]
fn a_row_that_somebody_has_changed_is_written_again() {
    let mut bench = Bench::road_sign(THREE, &[]);
    bench.wait(26.0);
    bench.cue("set 5.8.1.5.4.2 1");
    bench.cue("set 5.8.1.9.4.3 1");
    let sets = bench.sets_during(|bench| bench.wait(48.0));
    assert_eq!(sets.iter().filter(|object| object.starts_with("5.8.1.3")).count(), 2);
    assert_eq!((bench.problem(), &bench.state("s1")["last_error"]), (None, &Value::Null));
}
