//! What the proof of play makes of signs as they really behave.

use super::{Bench, START};
use crate::line::Output;
use crate::plays::{PlayQuery, Recorder, Summary};
use crate::registry::FAMILIES;
use crate::simulator::Fault;

/// Each total as its name, count, whole seconds and evidence.
pub(super) fn totals(bench: &Bench) -> Vec<String> {
    let mut recorder = Recorder::new("run".to_owned(), bench.log[0].0);
    for (now, output) in &bench.log {
        if let Output::Playing(playing) = output {
            recorder.set_time(*now);
            recorder.handle_playing(playing.clone());
        }
    }
    recorder.set_time(bench.run.now);
    recorder.count_until_now();
    let mut summary = Summary::new(PlayQuery::default());
    for kept in recorder.records_in_memory() {
        summary.add(None, kept.record.hour, &kept.record.signs);
    }
    let mut totals = Vec::new();
    for row in summary.rows() {
        let (total, estimated) = (&row.total, if row.total.estimated { " estimated" } else { "" });
        totals.push(format!("{} {} {:.0} {}{estimated}", row.name, total.count, total.seconds, total.delivery.label()));
    }
    totals
}

fn wait_for_a_play(bench: &mut Bench) {
    let start = bench.log.len();
    for _ in 0..10_000 {
        bench.wait(0.01);
        let mut outputs = bench.log[start..].iter().map(|(_, output)| output);
        if outputs.any(|output| matches!(output, Output::Playing(playing) if !playing.plays.is_empty())) {
            return;
        }
    }
    panic!("nothing has come on display");
}

#[test]
fn on_every_protocol_a_message_that_stays_is_one_play_through_probes_refreshes_and_clock_frames() {
    for family in FAMILIES.iter() {
        let name = &*family.protocol.name;
        let model = if name == "gptronics" { ", model: m3" } else { "" };
        let count = usize::from(family.protocol.addressed);
        let mut bench = Bench::at(START, &format!("{name}{model}"), count, "");
        let status = bench.ask("set/offer", "Hi");
        bench.wait(7200.0);
        assert_eq!(totals(&bench), [format!("offer 1 7200 {status}")], "{name}");
    }
}

#[test]
fn a_flash_is_no_play_and_neither_a_dead_sign_nor_a_lost_line_nor_a_removed_sign_plays() {
    let mut bench = Bench::new("medialed, probe_interval: 10s", 1);
    bench.ask("set/flash", "Flash");
    bench.ask("set/flash", "");
    bench.ask("set/offer", "Offer");
    bench.wait(29.9);
    bench.run.bus.set_fault(0, Some(Fault::Dead));
    bench.wait(63.0);
    assert_eq!(totals(&bench), ["offer 1 20 confirmed"]);
    bench.run.bus.set_fault(0, None);
    wait_for_a_play(&mut bench);
    bench.wait(25.0);
    bench.set_link(false);
    bench.wait(100.0);
    assert_eq!(totals(&bench), ["offer 2 40 confirmed"]);
    bench.set_link(true);
    wait_for_a_play(&mut bench);
    bench.wait(10.0);
    bench.run.line.remove_sign(&bench.fleet.signs[0].config.id, bench.run.now);
    bench.wait(100.0);
    assert_eq!(totals(&bench), ["offer 3 50 confirmed"]);
}

#[test]
fn a_stop_of_the_agent_is_no_outage_and_takes_nothing_back() {
    let mut bench = Bench::new("medialed", 1);
    bench.ask("set/offer", "Offer");
    bench.wait(40.0);
    bench.run.line.end_plays(bench.run.now);
    bench.set_link(false);
    bench.wait(5.0);
    let is_outage =
        |(_, output): &(_, Output)| matches!(output, Output::Playing(playing) if playing.online == Some(false));
    assert_eq!((totals(&bench), bench.log.iter().any(is_outage)), (vec!["offer 1 40 confirmed".to_owned()], false));
}

#[test]
fn a_rotation_is_timed_if_the_agent_turns_it_and_estimated_if_the_sign_does() {
    let playlist = "playlist: [{name: a, text: A, dwell: 5s}, {name: b, text: B, dwell: 15s}]";
    for (rotation, evidence) in [("agent", "confirmed"), ("auto", "confirmed estimated")] {
        let mut bench = Bench::at(START, &format!("am03127, rotation: {rotation}, {playlist}"), 1, "clock_sync: off");
        wait_for_a_play(&mut bench);
        bench.wait(199.9);
        assert_eq!(totals(&bench), [format!("a 10 50 {evidence}"), format!("b 10 150 {evidence}")]);
    }
}

#[test]
fn a_page_that_a_sign_keeps_through_a_stop_plays_again_only_from_the_next_start() {
    let mut bench = Bench::new("pe9441", 1);
    bench.ask("set/offer", "Offer");
    bench.wait(30.0);
    bench.log.clear();
    bench.restart(1000.0);
    bench.wait(40.0);
    assert_eq!((totals(&bench), bench.memory_writes()), (vec!["offer 1 40 sent".to_owned()], 1));
}
