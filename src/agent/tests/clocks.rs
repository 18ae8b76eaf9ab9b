use chrono::{DateTime, Utc};

use super::{Bench, START};
use crate::registry::FAMILIES;
use crate::simulator::Fault;
use crate::time::delta;

/// Each clock frame, with when its last byte arrives.
fn clock_frames(bench: &Bench) -> Vec<(DateTime<Utc>, String)> {
    let byte_time = bench.fleet.signs[0].wiring.byte_time();
    let frames = bench.writes().into_iter().filter(|(_, frame)| frame.starts_with("<T") || frame.contains("<SC>"));
    frames.map(|(now, frame)| (now.wall + delta(byte_time * frame.len() as u32), frame)).collect()
}

fn error_ms(bench: &mut Bench, index: usize) -> i64 {
    let local = bench.fleet.signs[0].config.inventory_content.zone.local(bench.run.now.wall).naive_local();
    (bench.run.bus.device(index).clock(bench.run.now.mono).expect("the clock is set") - local).num_milliseconds().abs()
}

#[test]
fn every_clock_is_set_within_ten_milliseconds_at_any_speed() {
    for protocol in FAMILIES
        .iter()
        .map(|family| &family.protocol)
        .filter(|protocol| protocol.clock.is_some() && protocol.serial.is_some())
    {
        for baud in [1200, 9600] {
            let mut bench = Bench::at(
                START,
                &format!("{}, baud: {baud}, fallback: Hi", protocol.name),
                2,
                "timezone: Asia/Kathmandu",
            );
            bench.wait(200.0);
            assert!(error_ms(&mut bench, 0) <= 10 && error_ms(&mut bench, 1) <= 10, "{} at {baud}", protocol.name);
        }
    }
}

#[test]
fn sunday_is_0_on_medialed_and_07_on_the_pe9441() {
    for (protocol, frame) in [("medialed", "<T2701030120001>\r\n"), ("pe9441", "<ID01><SC>27070103120001")] {
        let mut bench = Bench::at("2027-01-03T12:00:00.5Z", protocol, 1, "");
        bench.wait(2.0);
        let frames = clock_frames(&bench);
        assert!(frames.len() == 1 && frames[0].1.starts_with(frame), "{frames:?}");
        assert!(
            (frames[0].0 - "2027-01-03T12:00:01Z".parse::<DateTime<Utc>>().unwrap()).num_milliseconds().abs() <= 10
        );
    }
}

#[test]
fn one_frame_sets_a_medialed_line_at_the_start_on_the_interval_and_on_command() {
    let mut bench = Bench::at(START, "medialed", 3, "clock_sync: 10m");
    bench.wait(1500.0);
    assert_eq!(clock_frames(&bench).len(), 3);
    assert_eq!((bench.ask("command", "sync_clock").as_str(), clock_frames(&bench).len()), ("sent", 4));
    assert_eq!(bench.state("s3")["clock_synced_at"], "2027-01-04T09:25:01.000Z");
}

#[test]
fn a_daylight_saving_change_is_sent_on_its_second() {
    let mut bench = Bench::at("2027-03-28T00:40:00Z", "medialed", 1, "timezone: Europe/Rome");
    bench.wait(1300.0);
    assert_eq!(
        clock_frames(&bench).iter().map(|(_, frame)| frame).collect::<Vec<_>>(),
        ["<T2703280014001>\r\n", "<T2703280030000>\r\n"]
    );
}

#[test]
fn an_unset_host_clock_is_never_passed_on_and_a_step_always_is() {
    let mut bench = Bench::at("1970-01-01T00:00:00Z", "medialed", 1, "");
    bench.wait(10.0);
    assert_eq!((bench.ask("command", "sync_clock").as_str(), clock_frames(&bench).len()), ("rejected clock_unset", 0));
    for step in [57 * 365 * 86_400, -3600] {
        bench.step_clock(step);
        bench.wait(2.0);
        assert!(error_ms(&mut bench, 0) <= 10);
    }
}

#[test]
fn content_does_not_wait_for_the_clock_and_a_busy_line_does_not_starve_it() {
    let mut bench = Bench::at(START, "medialed", 1, "");
    let id = bench.publish("s1", "set", "Now");
    assert!(bench.ack(id)["elapsed_ms"].as_u64().unwrap() < 100);
    for value in 0..1000 {
        bench.publish("s1", "set", &format!("a value that takes a while to send: {value}"));
        bench.wait(0.01);
    }
    assert!(error_ms(&mut bench, 0) <= 10);
}

#[test]
fn a_returning_sign_gets_its_clock_again() {
    let mut bench = Bench::at(START, "medialed", 1, "");
    bench.run.bus.set_fault(0, Some(Fault::Dead));
    bench.wait(30.0);
    assert_eq!(bench.online("s1"), Some(false));
    bench.run.bus.set_fault(0, None);
    bench.wait(10.0);
    assert!(error_ms(&mut bench, 0) <= 10);
}

#[test]
fn one_missed_reply_to_a_clock_frame_costs_one_more_frame() {
    let mut bench = Bench::at(START, "am03127", 1, "");
    bench.run.bus.set_fault(0, Some(Fault::Mute));
    bench.wait(1.2);
    bench.run.bus.set_fault(0, None);
    bench.wait(30.0);
    assert_eq!(clock_frames(&bench).len(), 2);
}
