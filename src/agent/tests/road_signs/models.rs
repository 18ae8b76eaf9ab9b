//! Signs that differ from what the inventory assumes, or that lack objects.

use super::*;

#[test]
fn the_signs_own_size_counts_even_for_a_request_that_came_before_it_answered() {
    let mut bench = Bench::at(START, "ntcip", 0, "");
    for cue in ["set 2.3.0 14", "set 2.4.0 30", "set 4.15.0 1", "set 4.11.0 1"] {
        bench.cue(cue);
    }
    let [fits, too_long] = [("set/a", r#"{"text": "ROAD CLOSED", "color": "red"}"#), ("set/b", "ROAD CLOSED AHEAD")]
        .map(|(leaf, text)| bench.request(leaf, text));
    for request in [fits, too_long] {
        bench.run.line.handle_request("s1", &Arc::new(request), bench.run.now);
    }
    assert_eq!([bench.verdict(1), bench.verdict(2), bench.text(0)], ["confirmed", "deferred refused", "ROAD\nCLOSED"]);
    assert_eq!(bench.ack(1)["warnings"][0], "this sign has no color `red`");
    assert!(bench.ack(2)["error"].as_str().unwrap().contains("2 pages and the sign has 1"));
    assert_eq!(bench.ask("set/b", "ROAD CLOSED AHEAD"), "rejected too_long");
}

#[test]
fn a_sign_works_without_any_one_optional_object_and_without_them_all() {
    let optional = "clock blank 2 3 4 5.3 5.6 5.9 5.8.1.4 5.8.1.6 5.8.1.7 5.8.1.8 5.8.1.3.5 6.1 6.7 6.9 6.12 6.13 6.17 \
                    6.18 7 7.6 9.7 9.9 9.9.3";
    let all: Vec<String> = optional.split_whitespace().map(|object| format!("lack {object}")).collect();
    for cues in all.chunks(1).chain([&all[..]]) {
        let cues: Vec<&str> = cues.iter().map(String::as_str).collect();
        let mut bench = Bench::road_sign("ntcip, brightness: {level: 50}, broker_lost: Gone", &cues);
        assert_eq!([bench.ask("set", "Hi"), bench.text(0)], ["confirmed", "Hi"], "{cues:?}");
        bench.run.bus.device(0).power_cycle();
        bench.wait(31.0);
        assert_eq!(bench.text(0), "Hi", "{cues:?}");
        bench.restart(5.0);
        bench.wait(1000.0);
        assert_eq!((bench.reported().as_str(), bench.problem()), ("Hi, message, confirmed", None), "{cues:?}");
        assert_eq!([bench.ask("set", ""), bench.text(0)], ["removed", ""], "{cues:?}");
        assert!(bench.writes().len() < 400, "{cues:?}: {} requests", bench.writes().len());
    }
}

#[test]
fn what_a_sign_cannot_report_is_not_claimed() {
    let mut bench = Bench::road_sign("ntcip", &["lack 6.5", "lack 9.7", "lack clock"]);
    assert_eq!([bench.ask("set", "Hi"), bench.text(0)], ["sent", "Hi"]);
    assert_eq!(bench.ask("command", "sync_clock"), "rejected unsupported");
    let state = bench.state("s1");
    assert!(state.get("hardware").is_none() && state["clock_synced_at"].is_null(), "{state}");
}

#[test]
fn a_device_that_is_no_sign_is_a_problem_until_it_becomes_one() {
    let nothing = ["lack 2", "lack 3", "lack 4", "lack 5", "lack 6", "lack 7", "lack 9", "lack clock"];
    let mut bench = Bench::road_sign("ntcip", &nothing);
    assert_eq!(bench.ask("set", "Hi"), "deferred refused");
    assert!(bench.problem().unwrap().contains("check its `port` and `community`"));
    let sign = &bench.fleet.signs[0];
    bench.run.bus = crate::simulator::Bus::new([(sign.family.simulate)(&sign.config.setup)], Duration::ZERO);
    bench.wait(61.0);
    assert_eq!((bench.text(0), bench.problem()), ("Hi".to_owned(), None));
}

#[test]
fn the_clock_keeps_utc_and_the_offset_follows_daylight_saving() {
    let mut bench = Bench::at("2027-03-28T00:59:00Z", "ntcip", 0, "timezone: Europe/Rome");
    for (wait, expected) in [(30.0, "01:59:30"), (60.0, "03:00:30")] {
        bench.wait(wait);
        let time = bench.run.bus.device(0).clock(bench.run.now.mono).unwrap();
        assert_eq!(time.format("%T").to_string(), expected);
    }
}

#[test]
fn a_level_that_a_late_datagram_has_changed_is_set_again_but_a_sign_that_insists_is_left_alone() {
    let mut bench = Bench::road_sign("ntcip, fallback: Hi, brightness: {level: 30}", &[]);
    let sets_after_change = |bench: &mut Bench| {
        bench.cue("set 7.6.0 15");
        bench.sets_during(|bench| bench.wait(30.0))
    };
    assert_eq!(sets_after_change(&mut bench), ["7.6.0"]);
    assert_eq!(bench.run.bus.device(0).brightness(), Some(30));
    assert!(sets_after_change(&mut bench).is_empty());
}

#[test]
fn the_brightness_is_set_restored_and_given_back_to_the_photocell() {
    let mut bench = Bench::road_sign("ntcip, fallback: Hi, brightness: {level: 30}", &[]);
    let level = |bench: &mut Bench| bench.run.bus.device(0).brightness();
    bench.wait(31.0);
    assert_eq!((level(&mut bench), &bench.state("s1")["hardware"]["brightness"]), (Some(30), &30.into()));
    bench.cue("reset");
    bench.wait(31.0);
    assert_eq!(level(&mut bench), Some(30));
    bench.fleet = Fleet::from_yaml(&inventory("ntcip, fallback: Hi", 0, "")).unwrap();
    let sets = bench.sets_during(|bench| {
        bench.restart(5.0);
        bench.wait(100.0);
    });
    assert_eq!((sets.iter().filter(|object| object.starts_with("7.")).count(), level(&mut bench)), (1, Some(100)));
}
