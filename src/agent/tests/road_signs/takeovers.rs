//! An operator at the sign, or another system, puts a message of their own on it.

use super::*;
use crate::agent::tests::plays::totals;

/// A sign whose rotation has been running, and which this has then happened to.
fn after(cue: &str) -> Bench {
    let mut bench = Bench::road_sign("ntcip, playlist: [One, Two], brightness: {level: 30}", &[]);
    bench.wait(20.0);
    bench.cue(cue);
    assert_eq!(bench.sets_during(|bench| bench.wait(600.0)), [""; 0], "{cue}");
    assert_eq!(bench.problem().as_deref(), Some("taken_over"), "{cue}");
    bench
}

fn assert_ours_again(bench: &mut Bench) {
    bench.wait(31.0);
    assert!(["One", "Two"].contains(&bench.text(0).as_str()) && bench.reported().ends_with("playlist, confirmed"));
    assert_eq!(bench.problem(), None);
}

#[test]
fn the_state_shows_their_text_and_nothing_is_confirmed_played_or_fought_over() {
    for (cue, text) in
        [("local [jl3]ICE[nl]SLOW", "ICE\nSLOW"), ("foreign CRASH", "CRASH"), ("foreign", ""), ("local", "")]
    {
        let mut bench = after(cue);
        let played = totals(&bench);
        assert_eq!(played, ["playlist-1 2 8 confirmed", "playlist-2 1 8 confirmed"]);
        let sets = bench.sets_during(|bench| {
            assert_eq!(
                [bench.ask("set", "Mine"), bench.ask("command", "refresh")],
                ["deferred taken_over", "failed taken_over"]
            );
            bench.restart(5.0);
            bench.wait(600.0);
        });
        assert_eq!((sets, bench.text(0), bench.reported()), (vec![], text.to_owned(), format!("{text}, manual, sent")));
        assert_eq!((totals(&bench), bench.problem().as_deref()), (played, Some("taken_over")));
        assert_eq!(bench.state("s1")["messages"][0]["outranked_by"]["source"], "manual");
    }
}

#[test]
fn the_sign_returns_when_they_let_go_of_it_or_it_restarts() {
    for (taken, released) in [("local ICE", "central"), ("foreign CRASH", "foreign"), ("foreign", "reset")] {
        let mut bench = after(taken);
        bench.cue(released);
        assert_ours_again(&mut bench);
    }
}

#[test]
fn resume_force_and_a_new_alert_take_it_back_once_but_not_from_the_switch() {
    for (leaf, payload) in [("command", "resume"), ("set", r#"{"text": "Mine", "force": true}"#), ("alert", "Fire")] {
        let mut bench = after("foreign CRASH");
        assert_eq!((bench.ask(leaf, payload), bench.problem()), ("confirmed".to_owned(), None), "{payload}");
        bench.cue("foreign CRASH");
        bench.wait(31.0);
        assert_eq!((bench.text(0).as_str(), bench.problem().as_deref()), ("CRASH", Some("taken_over")), "{payload}");

        let mut bench = after("local ICE");
        assert_eq!(bench.sets_during(|bench| assert_eq!(bench.ask(leaf, payload), "deferred taken_over")), [""; 0]);
    }
}

#[test]
fn a_resume_with_nothing_to_take_back_does_not_count_against_a_later_takeover() {
    let mut bench = Bench::road_sign("ntcip, fallback: Hi", &[]);
    bench.ask("command", "resume");
    bench.wait(1.0);
    bench.cue("foreign CRASH");
    bench.wait(61.0);
    assert_eq!((bench.text(0).as_str(), bench.problem().as_deref()), ("CRASH", Some("taken_over")));
}

#[test]
fn an_alert_that_is_only_repeated_does_not_fight() {
    let mut bench = Bench::road_sign("ntcip", &[]);
    let alert = r#"{"text": "Fire", "ttl": "never"}"#;
    bench.ask("alert", alert);
    bench.cue("foreign CRASH");
    bench.wait(31.0);
    assert_eq!([bench.ask("alert", alert), bench.text(0)], ["deferred taken_over", "CRASH"]);
}

#[test]
fn a_takeover_since_the_last_probe_is_seen_before_the_next_activation() {
    for (cue, leaf) in [("foreign CRASH", "set"), ("local CRASH", "set"), ("local CRASH", "alert")] {
        let mut bench = Bench::road_sign("ntcip", &[]);
        bench.ask("set", "First");
        bench.cue(cue);
        assert_eq!([bench.ask(leaf, "Second"), bench.text(0)], ["deferred taken_over", "CRASH"], "{cue}");
    }
}

#[test]
fn a_takeover_while_the_agent_was_stopped_stands() {
    let mut bench = Bench::road_sign("ntcip, fallback: One", &[]);
    bench.cue("foreign CRASH");
    bench.restart(5.0);
    bench.wait(100.0);
    assert_eq!((bench.text(0).as_str(), bench.reported().as_str()), ("CRASH", "CRASH, manual, sent"));
}
