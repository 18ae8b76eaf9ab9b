use std::time::Duration;

use super::{commands, rig, writes};
use crate::input::{Fields, Node};
use crate::protocol::alpha::protocol;
use crate::protocol::{AnyChange, Plan, Scope, Setup, Step, Wanted};
use crate::registry::rig::{Rig, Sent};

const TIMED: [&str; 2] = [r#"{"text":"a","dwell":"5s"}"#, "b"];

fn erases(sent: &Sent) -> bool {
    commands(sent).contains(&"E$")
}

fn next_step(rig: &Rig) -> Step<AnyChange> {
    let Plan::Send(step) = rig.driver.plan(&rig.wanted(&["first"], 0, false)) else { panic!("nothing to send") };
    step
}

/// Puts a sign with no layout in the place of the rig's.
fn replace_sign(rig: &mut Rig, keys: &str) {
    rig.bus = Rig::new("alpha", keys).bus;
}

#[test]
fn the_first_message_erases_lays_out_and_writes() {
    let mut rig = Rig::new("betabrite", "files: 1");
    let sent = rig.show("Hi");
    let table = "E$BAL11EBFFFFaBL007D0000bBL00200000cBL00200000dBL00200000XBL00010000YDL07502000ZDL07502000";
    assert_eq!(writes(&sent), ["E$", table, "GaHi", "AB\x1b b\x10a", "E.SLB", "A0"]);
    assert_eq!((sent.confirmed, sent.writes, rig.text().as_str()), (true, 0, "Hi"));
}

#[test]
fn the_long_waits_leave_the_line_free() {
    let mut rig = Rig::new("alpha", "");
    for seconds in [6, 10] {
        let step = next_step(&rig);
        assert_eq!(step.busy, Duration::from_secs(seconds));
        assert!(step.frames.iter().all(|frame| frame.rest <= Duration::from_millis(250)));
        rig.send(step);
    }
}

#[test]
fn alerts_blanks_probes_and_the_clock_erase_nothing() {
    let mut rig = Rig::new("alpha", "");
    assert_eq!(commands(&rig.send(rig.driver.probe(rig.now).unwrap())), ["E4", "F*"]);
    assert!(!erases(&rig.set_clock("2026-12-20T09:05:00")));
    assert_eq!((writes(&rig.alert("Fire")), rig.text()), (vec!["A0\x1b bFire"], "Fire".to_owned()));
    assert_eq!((writes(&rig.show("")), rig.text()), (vec!["A0\x1b b"], String::new()));
}

#[test]
fn an_alert_during_the_layout_goes_at_once_and_again_afterwards() {
    let mut rig = Rig::new("alpha", "replies: false");
    rig.send(next_step(&rig));
    rig.send(Step { busy: Duration::ZERO, ..next_step(&rig) });
    let sent = rig.alert("Fire");
    assert_eq!((writes(&sent).len(), rig.text().as_str()), (1, "Fire"));
    rig.now = sent.wake.unwrap();
    let sent = rig.alert("Fire");
    assert_eq!((writes(&sent).len(), sent.wake), (1, None));
    assert!(!erases(&rig.show("first")));
    assert_eq!(rig.text(), "first");
}

#[test]
fn a_sign_that_was_busy_when_the_agent_restarted_gets_its_alert_again() {
    let mut rig = rig("replies: false");
    rig.command(r#"{"command":"restart"}"#).unwrap();
    rig.now -= Duration::from_secs(9);
    rig.restart();
    rig.alert("Fire");
    assert_eq!(rig.text(), "Fire");
}

#[test]
fn the_layout_outlasts_restarts_refreshes_and_outages() {
    let mut rig = Rig::new("alpha", "");
    rig.send(next_step(&rig));
    rig.send(Step { busy: Duration::ZERO, ..next_step(&rig) });
    let upsets: [fn(&mut Rig); 4] = [
        Rig::restart,
        Rig::restart,
        |rig| rig.driver.forget(Scope::Contents),
        |rig| rig.driver.forget(Scope::Volatile),
    ];
    for upset in upsets {
        upset(&mut rig);
        assert!(!erases(&rig.show("first")));
        assert_eq!(rig.text(), "first");
    }
}

#[test]
fn other_settings_and_a_reset_lay_it_out_again() {
    let mut other = Rig::new("alpha", "files: 4");
    other.driver.recall(rig("").driver.remember().parse().unwrap());
    assert!(erases(&other.show("first")));
    other.command(r#"{"command":"reset"}"#).unwrap();
    assert!(commands(&other.show("first"))[2].starts_with("E$B"));
    assert_eq!(other.text(), "first");
}

#[test]
fn a_lost_layout_is_found_by_a_write_the_end_of_an_alert_or_a_probe() {
    let finders: [fn(&mut Rig) -> &'static str; 3] = [
        |_| "second",
        |rig| rig.alert("Fire").refusal.map_or("first", |cause| panic!("{cause}")),
        |rig| rig.send(rig.driver.probe(rig.now).unwrap()).refusal.map_or("first", |cause| panic!("{cause}")),
    ];
    for finder in finders {
        let mut rig = rig("");
        replace_sign(&mut rig, "");
        let text = finder(&mut rig);
        let sent = rig.show(text);
        assert_eq!((erases(&sent), sent.confirmed, rig.text().as_str()), (true, true, text));
    }
}

#[test]
fn a_layout_that_does_not_fit_is_a_refusal_and_not_a_loop() {
    let mut rig = Rig::new("alpha", "memory: 28872");
    replace_sign(&mut rig, "");
    assert!(rig.show("Hi").refusal.unwrap().contains("check `memory`"));
}

#[test]
fn every_number_of_files_fits_its_pool_or_is_refused() {
    for keys in ["files: 15", "files: 16, memory: 28872, width: 255", "files: 1, memory: 65535"] {
        assert_eq!(rig(keys).text(), "first", "{keys}");
    }
    let settings = Fields::read(&Node::from_yaml(b"files: 16").unwrap(), &protocol().settings).unwrap();
    let error = (protocol().build)(&Setup { settings, ..rig("").setup }).err().unwrap();
    assert!(error.message.contains("16 need 5697 bytes"), "{error}");
}

#[test]
fn the_run_sequence_rotates_and_outlasts_an_alert() {
    let mut rig = rig("");
    let sent = rig.rotate(&["first", "b", "c"], 1);
    assert_eq!((writes(&sent)[4], &sent.shows[..]), ("E.SLCDB", &[0, 1, 2][..]));
    assert!(rig.rotate(&["first", "b", "c"], 2).frames.is_empty());
    rig.settle(Wanted { waiting: ["0", "1", "2"].map(Into::into).into(), ..rig.wanted(&["Fire"], 0, true) });
    assert_eq!(rig.text(), "Fire");
    assert_eq!(writes(&rig.rotate(&["first", "b", "c"], 0)), ["A0", "GX "]);
    assert_eq!(rig.text(), "b | c | first");
}

#[test]
fn an_exact_dwell_is_kept_by_the_agent_with_one_short_frame_a_turn() {
    let mut rig = rig("");
    assert_eq!((rig.rotate(&TIMED, 0).shows, rig.text()), (vec![0], "a".to_owned()));
    for (turn, frame, text) in [(1, "E.SLC", "b"), (0, "E.SLB", "a")] {
        let sent = rig.rotate(&TIMED, turn);
        assert_eq!((commands(&sent), sent.confirmed, rig.text().as_str()), (vec![frame], false, text));
    }
    assert!(rig.rotate(&TIMED[..1], 0).confirmed, "the last turn, which stays, is checked");
}

#[test]
fn more_messages_than_files_all_get_their_turn() {
    let (mut rig, texts) = (rig("files: 2"), ["a", "b", "c", "d"]);
    for turn in (0..4).chain(0..4) {
        assert_eq!((rig.rotate(&texts, turn).shows, rig.text()), (vec![turn], texts[turn].to_owned()));
    }
}

#[test]
fn a_sign_that_cannot_answer_is_never_read() {
    for keys in ["replies: false", "address: 0"] {
        let mut rig = rig(keys);
        let sent = rig.show("second");
        assert_eq!((commands(&sent), sent.confirmed, rig.text().as_str()), (vec!["Gasecond"], false, "second"));
        assert!(rig.driver.probe(rig.now).is_none());
    }
}
