//! Power cuts, broken parts, and a box that dies.

use serde_json::json;

use super::*;
use crate::agent::tests::plays::totals;

/// What the sign shows once the agent has been gone for this long.
fn after_silence(bench: &mut Bench, minutes: f64) -> String {
    bench.run.bus.device(0).view(bench.run.now.mono + seconds(minutes * 60.0)).text()
}

#[test]
fn after_a_power_cut_or_a_reset_the_next_probe_restores_the_message_and_the_clock() {
    for restart in [|bench: &mut Bench| bench.run.bus.device(0).power_cycle(), |bench: &mut Bench| bench.cue("reset")] {
        let mut bench = Bench::road_sign("ntcip", &[]);
        bench.ask("set/closed", "ROAD CLOSED");
        bench.wait(75.0);
        restart(&mut bench);
        assert_eq!(bench.text(0), "");
        bench.wait(25.0);
        assert_eq!((bench.text(0), bench.problem()), ("ROAD CLOSED".to_owned(), None));
        assert!(bench.run.bus.device(0).clock(bench.run.now.mono).is_some());
        // The time between the last good reading and the repair is not counted.
        assert_eq!(totals(&bench), ["closed 2 70 confirmed"]);
    }
}

#[test]
fn faults_are_named_and_do_not_stop_messages() {
    let mut bench = Bench::road_sign("ntcip", &["fault pixel", "set 9.9.3.0 -7"]);
    let temperatures = json!({"cabinet": {"min": 24, "max": 26}, "ambient": {"min": -7, "max": 18}, "housing": {"min": 27, "max": 31}});
    let since = json!({"pixel": START});
    let expected = json!({"faults": ["pixel"], "temperatures": temperatures, "brightness": 100, "since": since});
    assert_eq!(bench.state("s1")["hardware"], expected);
    bench.cue("fault door");
    assert_eq!(
        (bench.ask("set", "Hi"), bench.problem().unwrap()),
        ("confirmed".to_owned(), "hardware_fault".to_owned())
    );
    let hardware = &bench.state("s1")["hardware"];
    assert_eq!((&hardware["faults"], &hardware["since"]["pixel"]), (&json!(["door", "pixel"]), &since["pixel"]));
    assert_eq!(bench.run.line.conditions()[0].1, crate::line::Condition::Working);
    bench.cue("repair");
    bench.wait(31.0);
    assert_eq!((&bench.state("s1")["hardware"]["faults"], bench.problem()), (&json!([]), None));
}

#[test]
fn a_face_that_is_dark_from_heat_is_not_confirmed_and_comes_back_with_the_newest_message() {
    let mut bench = Bench::road_sign("ntcip", &[]);
    bench.ask("set/a", "Old");
    bench.wait(45.0);
    bench.cue("fault critical_temperature");
    bench.wait(30.0);
    assert_eq!((bench.reported().as_str(), bench.problem().as_deref()), (", blank, sent", Some("hardware_fault")));
    assert_eq!([bench.ask("set/a", "Old"), bench.ask("set/a", "New")], ["deferred hardware_fault"; 2]);
    assert_eq!(bench.sets_during(|bench| bench.wait(600.0)), [""; 0]);
    assert_eq!(totals(&bench), ["a 1 30 confirmed"]);
    bench.cue("repair");
    assert_eq!(bench.text(0), "New");
    bench.wait(31.0);
    assert_eq!((bench.reported().as_str(), bench.problem()), ("New, message, confirmed", None));
}

#[test]
fn a_dark_face_stays_unconfirmed_while_the_faults_cannot_be_read() {
    let mut bench = Bench::road_sign("ntcip, fallback: Old", &["fault critical_temperature"]);
    bench.cue("fail 9.7.1.0");
    for wait in [31.0, 100.0] {
        bench.wait(wait);
        assert_eq!(bench.ask("set", &format!("After {wait}")), "deferred hardware_fault");
    }
    bench.cue("repair");
    bench.wait(120.0);
    assert_eq!((bench.reported().as_str(), bench.problem()), ("After 100, message, confirmed", None));
}

#[test]
fn an_object_that_failed_at_first_is_asked_for_again_ever_more_rarely() {
    let mut bench = Bench::road_sign("ntcip", &["fail 9.7.1.0"]);
    assert!(bench.state("s1").get("hardware").is_none());
    bench.cue("repair");
    bench.cue("fault door");
    bench.wait(61.0);
    assert_eq!(bench.state("s1")["hardware"]["faults"], json!(["door"]));

    let mut bench = Bench::road_sign("ntcip, probe_interval: off", &["fail 9.9.1.0"]);
    bench.wait(86_400.0);
    assert!(bench.writes().len() < 200, "{} requests", bench.writes().len());
}

#[test]
fn a_sign_that_does_not_say_why_it_shows_the_broker_lost_text_is_not_taken_over() {
    let mut bench = Bench::road_sign("ntcip, fallback: Hi, broker_lost: NO DATA", &["lack 6.7", "set 5.6.0 0"]);
    bench.run.bus.device(0).power_cycle();
    assert_eq!(bench.text(0), "NO DATA");
    bench.wait(31.0);
    assert_eq!((bench.text(0).as_str(), bench.problem()), ("Hi", None));
}

#[test]
fn a_sign_that_does_not_say_what_it_shows_is_restored_after_a_power_cut() {
    let mut bench = Bench::road_sign("ntcip, fallback: Hi", &["lack 6.5"]);
    bench.run.bus.device(0).power_cycle();
    bench.wait(31.0);
    assert_eq!([bench.text(0), bench.reported()], ["Hi", "Hi, fallback, sent"]);
    assert_eq!(bench.sets_during(|bench| bench.wait(600.0)), [""; 0]);
}

#[test]
fn what_another_system_did_to_the_timer_is_undone_when_it_lets_go() {
    for change in ["set 6.12.0 current", "set 6.13.0 0", "set 5.8.1.9.4.8 1"] {
        let mut bench = Bench::road_sign("ntcip, fallback: ROAD CLOSED, broker_lost: NO DATA", &[]);
        for cue in ["foreign CRASH", change, "foreign"] {
            bench.cue(cue);
            bench.wait(31.0);
        }
        assert_eq!([bench.text(0), after_silence(&mut bench, 5.0)], ["ROAD CLOSED", "NO DATA"], "{change}");
    }
}

#[test]
fn a_sign_whose_box_dies_goes_blank_or_to_its_broker_lost_text() {
    for (keys, cues, expected) in [
        ("", &[][..], ""),
        ("broker_lost: NO DATA", &[], "NO DATA"),
        ("broker_lost: NO DATA, probe_interval: off", &["set 5.6.0 0"], "NO DATA"),
        ("broker_lost: 'NO DATA AT {{sign.id}}'", &[], "NO DATA AT s1"),
        ("broker_lost: '{{v}} FREE'", &[], ""),
        ("broker_lost: NO DATA", &["set 5.6.0 1", "set 5.3.0 0"], ""),
        ("broker_lost: NO DATA", &["lack 6.13"], ""),
        ("", &["lack 6.13", "set 6.15.0 current"], ""),
        ("", &["set 6.12.0 current"], ""),
        ("comm_loss_minutes: 0", &["set 6.13.0 3"], "ROAD CLOSED"),
    ] {
        let mut bench = Bench::road_sign(&format!("ntcip, {keys}"), cues);
        bench.ask("alert", r#"{"text": "ROAD CLOSED", "ttl": "never"}"#);
        for _ in 0..100 {
            bench.wait(17.0);
            assert_eq!(bench.text(0), "ROAD CLOSED", "{keys} {cues:?}");
        }
        assert_eq!(
            [after_silence(&mut bench, 3.0), after_silence(&mut bench, 5.0)],
            ["ROAD CLOSED", expected],
            "{keys}"
        );
        let sets = bench.sets_during(|bench| {
            bench.restart(300.0);
            bench.wait(2.0);
        });
        assert_eq!((bench.text(0), bench.problem()), ("ROAD CLOSED".to_owned(), None), "{keys} {cues:?}");
        assert!(!sets.iter().any(|object| object.starts_with("6.1")), "{keys}: its settings were written again");
    }
}

#[test]
fn a_sign_that_has_never_had_content_keeps_its_message_and_its_timer() {
    let mut bench = Bench::road_sign("ntcip", &["foreign THEIRS"]);
    assert_eq!(bench.sets_during(|bench| bench.wait(1000.0)), [""; 0]);
    assert_eq!((after_silence(&mut bench, 100.0).as_str(), bench.online("s1")), ("THEIRS", Some(true)));
}
