//! Profiles on a line. The replies here are written by hand, since a profile's virtual sign reads the same file.

use chrono::{DateTime, Utc};

use super::{Bench, START};
use crate::simulator::Fault;
use crate::time::delta;

/// Lets the frame leave the wire, and answers it.
fn answer(bench: &mut Bench, reply: &[u8]) {
    bench.wait(0.1);
    bench.run.line.handle_bytes(reply, bench.run.now);
    bench.wait(0.0);
}

#[test]
fn a_reply_that_ends_as_its_request_begins_is_not_held_back_as_an_echo() {
    let modbus = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);
    let reply = |register: u16| {
        let head = [&[0x01, 0x10][..], &register.to_be_bytes(), &[0x00, 0x02]].concat();
        [&head[..], &modbus.checksum(&head).to_le_bytes()].concat()
    };
    let register = (0..=u16::MAX).find(|register| reply(*register)[7] == 0x01).unwrap();
    for echo in [false, true] {
        let mut bench = Bench::new(&format!("modbus, register: {register}"), 1);
        bench.run.bus.set_fault(0, Some(Fault::Mute));
        bench.run.bus.echo = echo;
        let id = bench.publish("s1", "set", "Hi");
        answer(&mut bench, &reply(register));
        assert_eq!(bench.verdict(id), "confirmed");
    }
}

#[test]
fn an_adapters_echo_confirms_nothing() {
    for protocol in ["modbus", "cpower"] {
        let mut bench = Bench::new(protocol, 1);
        bench.run.bus.set_fault(0, Some(Fault::Dead));
        bench.run.bus.echo = true;
        assert!(bench.ask("set", "Hi").ends_with("no_reply"), "{protocol}");
    }
}

#[test]
fn an_ibis_sign_is_alive_though_its_status_equals_the_request() {
    let mut bench = Bench::at(START, "ibis", 1, "clock_sync: off");
    bench.run.bus.set_fault(0, Some(Fault::Mute));
    answer(&mut bench, b"a1\r\x22");
    assert_eq!((bench.wire(), bench.online("s1")), (vec!["a1\r\x22".to_owned()], Some(true)));
}

#[test]
fn each_bundled_clock_frame_ends_within_ten_milliseconds_of_the_time_that_it_names() {
    for (protocol, named, fields) in [
        ("cpower", "2027-01-04T09:00:01Z", "\u{47}\x01\0\x01\x2D\x0E\x01\x04\x01\x1B\0"),
        ("movingsign", "2027-01-04T09:00:01Z", "WA202701041445011"),
        ("ibis", "2027-01-04T09:01:00Z", "u1446\r"),
    ] {
        let mut bench = Bench::at(START, protocol, 1, "timezone: Asia/Kathmandu");
        bench.wait(65.0);
        let (started, frame) = bench.writes().into_iter().find(|(_, frame)| frame.contains(fields)).expect(protocol);
        let ended = started.wall + delta(bench.fleet.signs[0].wiring.byte_time() * frame.chars().count() as u32);
        assert!((ended - named.parse::<DateTime<Utc>>().unwrap()).num_milliseconds().abs() <= 10, "{protocol}");
    }
}

#[test]
fn a_profile_that_wears_is_held_to_its_budget_and_not_rewritten_after_a_restart() {
    let mut bench = Bench::new("movingsign, max_writes_per_day: 2", 1);
    assert_eq!(["One", "Two"].map(|text| bench.ask("set", text)), ["sent", "sent"]);
    bench.restart(5.0);
    bench.wait(600.0);
    assert_eq!((bench.text(0).as_str(), bench.memory_writes()), ("Two", 2));
    assert_eq!(bench.ask("set", "Three"), "accepted wear_limit");
}

#[test]
fn a_pole_display_gets_its_start_and_its_text_again_after_a_power_cut() {
    let mut bench = Bench::new("escpos", 0);
    assert_eq!(bench.ask("set", "Total\n4.50"), "sent");
    bench.wait(1.0);
    bench.run.bus.device(0).power_cycle();
    bench.wait(61.0);
    assert_eq!(bench.text(0), "Total\n4.50");
    assert_eq!(bench.wire().iter().filter(|frame| frame.starts_with("\x1B@")).count(), 2);
}

#[test]
fn a_profile_is_dimmed_and_keeps_its_level_through_the_reset_in_init() {
    let mut bench = Bench::new("escpos, brightness: [{level: 50}], fallback: Hi", 0);
    bench.wait(61.0);
    let wire = bench.wire();
    let after_each_reset: Vec<&String> =
        wire.windows(2).filter(|it| it[0].starts_with("\x1B@")).map(|it| &it[1]).collect();
    assert_eq!(after_each_reset, ["\x1FX\x02"; 2]);
}
