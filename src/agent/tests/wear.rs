use super::{Bench, START, seconds};
use crate::agent::forecast::{Forecast, wear_warnings};

const PAGE: &str = "A message far too long for fixed text";

#[test]
fn a_rotation_costs_one_write_in_all_or_none_restarts_included() {
    for (keys, writes) in [
        ("pe9441, playlist: [One, Two]".to_owned(), 1),
        ("gptronics, model: m3, playlist: [One, Two]".to_owned(), 0),
        (format!("gptronics, model: m3, playlist: [One, '{PAGE}']"), 1),
    ] {
        let mut bench = Bench::new(&keys, 1);
        for _ in 0..3 {
            bench.wait(600.0);
            bench.restart(5.0);
        }
        bench.wait(5.0);
        assert_eq!(
            (bench.memory_writes(), bench.state("s1")["memory_writes"].as_u64()),
            (writes, Some(writes)),
            "{keys}"
        );
        assert!(bench.text(0).contains("One"));
    }
}

#[test]
fn a_restart_resumes_an_agent_driven_rotation_on_the_page_that_the_sign_holds() {
    let mut bench =
        Bench::new("pe9441, rotation: agent, playlist: [{text: One, dwell: 1h}, {text: Two, dwell: 1h}]", 1);
    bench.wait(4000.0);
    bench.restart(5.0);
    bench.wait(60.0);
    assert_eq!((bench.text(0).as_str(), bench.memory_writes()), ("Two", 2));
}

#[test]
fn the_limit_holds_values_back_and_then_writes_the_newest() {
    let mut bench = Bench::new("pe9441, max_writes_per_day: 2", 1);
    let verdicts = ["1", "2", "3", "4"].map(|text| bench.ask("set", text));
    assert_eq!(verdicts, ["sent", "sent", "accepted wear_limit", "accepted wear_limit"]);
    assert_eq!(bench.ask("command", r#"{"command": "write_page", "page": "A", "text": "x"}"#), "rejected wear_limit");
    bench.restart(60.0);
    bench.wait(12.0 * 3600.0 - 70.0);
    assert_eq!((bench.text(0).as_str(), bench.state("s1")["showing"]["text"].as_str()), ("2", Some("2")));
    bench.wait(15.0);
    assert_eq!((bench.text(0).as_str(), bench.memory_writes()), ("4", 3));
}

#[test]
fn an_alert_and_the_return_from_it_are_never_held_back_but_warn() {
    let mut bench = Bench::new("pe9441, max_writes_per_day: 1, fallback: Shop", 1);
    let id = bench.publish("s1", "alert", "Fire");
    assert!(bench.ack(id)["warnings"][0].as_str().unwrap().contains("max_writes_per_day"));
    bench.restart(1.0);
    bench.wait(31.0);
    assert_eq!((bench.text(0).as_str(), bench.memory_writes()), ("Shop", 3));
    assert_eq!(bench.ask("set", "More"), "accepted wear_limit");
}

#[test]
fn alerts_that_only_take_turns_cannot_wear_a_sign_out() {
    let mut bench = Bench::new("pe9441, rotation: agent, max_writes_per_day: 5", 1);
    for name in ["a", "b"] {
        bench.ask(&format!("alert/{name}"), &format!(r#"{{"text": "{name}", "ttl": "never"}}"#));
    }
    bench.wait(3600.0);
    assert_eq!(bench.memory_writes(), 5);
}

#[test]
fn a_variable_in_an_alert_cannot_wear_a_sign_out() {
    let mut bench = Bench::new("pe9441, max_writes_per_day: 5", 1);
    bench.ask("alert", r#"{"markup": "Level {{v}}", "ttl": "never"}"#);
    for value in 0..50 {
        bench.set_variable(&value.to_string());
        bench.wait(2.0);
    }
    assert_eq!((bench.memory_writes(), bench.ask("alert", "All clear").as_str()), (5, "sent"));
}

#[test]
fn a_line_that_drops_long_after_a_write_costs_none() {
    let mut bench = Bench::new("pe9441, fallback: Hi", 1);
    for (calm, writes) in [(1.0, 2), (120.0, 2)] {
        bench.wait(calm);
        bench.set_link(false);
        bench.set_link(true);
        bench.wait(2.0);
        assert_eq!(bench.memory_writes(), writes);
    }
}

#[test]
fn a_playlist_that_would_wear_a_sign_out_in_a_year_is_warned_of() {
    let warned = |keys: &str| {
        let fleet = Bench::at(START, keys, 1, "").fleet;
        wear_warnings(fleet.signs.iter(), &fleet.fallback_values()).into_values().next()
    };
    assert!(warned("pe9441, rotation: agent, playlist: [One, Two]").unwrap().contains("100,000"));
    assert_eq!(warned("pe9441, playlist: [One, Two]"), None);
    assert_eq!(warned("pe9441, rotation: agent, playlist: [{text: One, dwell: 6m}, {text: Two, dwell: 6m}]"), None);
}

#[test]
fn a_plan_costs_what_the_agent_then_spends() {
    let mut bench =
        Bench::at(START, "pe9441, playlist: [Hi, {text: Lunch, when: {days: mon-fri, from: 12:00, to: 14:00}}]", 1, "");
    let week = 7.0 * 86_400.0;
    let plan = Forecast::run(&bench.fleet.signs[0], Default::default(), bench.run.now, seconds(week)).unwrap();
    bench.wait(week);
    assert_eq!((plan.periods.len(), plan.memory_writes, bench.memory_writes()), (11, 11, 11));
    assert_eq!(plan.bytes as usize, bench.wire().concat().len());
    assert_eq!(
        (plan.periods[1].from.to_rfc3339().as_str(), plan.periods[1].memory_writes),
        ("2027-01-04T12:00:00+00:00", 1)
    );
}
