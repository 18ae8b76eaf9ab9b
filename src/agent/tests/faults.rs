use super::{Bench, seconds};
use crate::line::{Listener, Output};
use crate::registry::FAMILIES;
use crate::simulator::Fault;

const PAGE: &str = "A message far too long for fixed text, so that it needs a stored page";

#[test]
fn a_dead_sign_goes_offline_and_gets_its_content_when_it_returns() {
    let mut bench = Bench::new("medialed", 1);
    bench.run.bus.set_fault(0, Some(Fault::Dead));
    let id = bench.publish("s1", "set", "First");
    assert_eq!((bench.verdict(id).as_str(), bench.ack(id)["attempts"].as_u64()), ("deferred no_reply", Some(3)));
    bench.wait(1.0);
    assert_eq!((bench.ask("set", "Second").as_str(), bench.online("s1")), ("deferred sign_offline", Some(false)));
    assert!(bench.events("shown").is_empty());
    bench.run.bus.set_fault(0, None);
    bench.wait(8.0);
    assert_eq!((bench.text(0).as_str(), bench.online("s1"), bench.events("shown").len()), ("Second", Some(true), 1));
}

#[test]
fn dead_signs_cost_their_neighbours_one_probe_at_most() {
    let mut bench = Bench::new("medialed, fallback: Hi", 25);
    for index in 17..25 {
        bench.run.bus.set_fault(index, Some(Fault::Dead));
    }
    bench.wait(200.0);
    for round in 0..20 {
        bench.log.clear();
        for sign in 1..=25 {
            bench.publish(&format!("s{sign}"), "set", &format!("v{round:02}"));
        }
        bench.wait(3.3);
        let slowest = bench
            .acks()
            .filter(|ack| ack["status"] == "confirmed")
            .map(|ack| ack["elapsed_ms"].as_u64().unwrap())
            .max();
        assert_eq!(bench.acks().filter(|ack| ack["status"] == "confirmed").count(), 17);
        assert!(round == 0 || slowest.unwrap() < 17 * 31 + 600, "{slowest:?}");
    }
    assert_eq!(bench.run.bus.take_violations(), []);
}

#[test]
fn a_late_reply_does_not_confirm_the_next_message() {
    let mut bench = Bench::new("medialed", 1);
    bench.ask("set", "Start");
    bench.run.bus.set_fault(0, Some(Fault::Late(seconds(0.9))));
    bench.publish("s1", "set", "Slow");
    bench.wait(0.1);
    bench.run.bus.set_fault(0, Some(Fault::Dead));
    assert_eq!(bench.ask("set", "Lost"), "deferred no_reply");
}

#[test]
fn a_late_reply_does_not_confirm_an_alert_that_went_ahead_of_it() {
    let mut bench = Bench::new("medialed", 1);
    bench.ask("set", "Start");
    bench.run.bus.set_fault(0, Some(Fault::Late(seconds(0.9))));
    bench.publish("s1", "set", "Slow");
    bench.wait(0.6);
    bench.run.bus.set_fault(0, Some(Fault::Dead));
    let id = bench.publish("s1", "alert", "Lost");
    assert!(bench.wire().last().unwrap().contains("Lost"));
    assert_eq!(bench.verdict(id), "deferred no_reply");
}

#[test]
fn a_reply_with_another_address_an_echo_and_endless_noise_confirm_nothing() {
    let mut bench = Bench::new("medialed", 1);
    bench.run.bus.echo = true;
    bench.run.bus.set_fault(0, Some(Fault::Dead));
    let (id, mut random) = (bench.publish("s1", "set", "Hi"), fastrand::Rng::with_seed(1));
    for _ in 0..500 {
        let noise: Vec<u8> = (0..10).map(|_| random.u8(..)).chain(*b"<ID02>\r\n").collect();
        bench.run.line.handle_bytes(&noise, bench.run.now);
        bench.wait(0.01);
    }
    assert_eq!(bench.verdict(id), "deferred no_reply");
}

#[test]
fn what_is_heard_does_not_depend_on_how_reads_are_split() {
    let pieces: [&[u8]; 10] =
        [b"<ID01>", b"\r\n", b"ACK", b"N", b"\xff", b"\x00", b"\x01", b"5", b"\x13", b"<ID01><RPA>\r\n"];
    let mut random = fastrand::Rng::with_seed(2);
    for protocol in FAMILIES.iter().map(|family| &family.protocol) {
        let mut found = 0;
        for _ in 0..300 {
            let bytes: Vec<u8> = (0..30).flat_map(|_| pieces[random.usize(..pieces.len())]).copied().collect();
            let parse_reply = |size: usize| {
                let mut listener = Listener::new(protocol);
                listener.start_frame(pieces[9]);
                bytes.chunks(size).flat_map(|chunk| listener.feed(chunk, Some(pieces[9]))).collect::<Vec<_>>()
            };
            assert_eq!(parse_reply(random.usize(1..8)), parse_reply(bytes.len()), "{}", protocol.name);
            found += parse_reply(1).len();
        }
        assert!(found > 0 || !["medialed", "pe9441", "ncomm"].contains(&&*protocol.name));
    }
}

#[test]
fn a_lost_line_defers_and_then_delivers() {
    let mut bench = Bench::new("ncomm", 0);
    bench.set_link(false);
    assert_eq!((bench.ask("set", "Hi").as_str(), bench.online("s1")), ("deferred line_down", Some(false)));
    bench.set_link(true);
    bench.wait(1.0);
    assert_eq!((bench.text(0).as_str(), bench.online("s1"), bench.events("shown").len()), ("Hi", Some(true), 1));
}

#[test]
fn a_power_cycled_sign_that_cannot_say_so_is_refreshed() {
    let mut bench = Bench::new("gptronics, model: m3, fallback: Hi", 1);
    bench.run.bus.device(0).power_cycle();
    assert_eq!(bench.text(0), "");
    bench.wait(61.0);
    assert_eq!((bench.text(0).as_str(), bench.memory_writes()), ("Hi", 0));
}

#[test]
fn silence_on_a_network_line_makes_it_connect_again() {
    let mut bench = Bench::new("medialed", 3);
    let reconnects = |bench: &Bench| bench.log.iter().filter(|(_, output)| matches!(output, Output::Reconnect)).count();
    bench.run.bus.set_fault(0, Some(Fault::Dead));
    bench.ask("set", "Hi");
    bench.wait(20.0);
    assert_eq!(reconnects(&bench), 0, "its neighbours answer, so the connection is sound");
    for index in 1..3 {
        bench.run.bus.set_fault(index, Some(Fault::Dead));
    }
    bench.publish("s2", "set", "Hi");
    bench.wait(10.0);
    assert_eq!(reconnects(&bench), 1);
}

#[test]
fn a_stop_in_the_middle_of_a_paced_page_closes_it() {
    let mut bench = Bench::new("gptronics, model: m3", 1);
    let id = bench.publish("s1", "set", PAGE);
    bench.wait(1.0);
    bench.run.line.stop();
    bench.wait(0.2);
    assert!(bench.run.line.is_idle());
    bench.set_link(false);
    assert_eq!((bench.wire().last().unwrap().as_str(), bench.verdict(id).as_str()), ("\x10", "deferred line_down"));
    bench.log.clear();
    bench.restart(1.0);
    bench.wait(10.0);
    assert_eq!((bench.wire()[0].as_str(), bench.text(0).as_str()), ("\x01", PAGE));
}

#[test]
fn a_page_left_open_by_a_crash_is_closed_before_anything_else() {
    let mut bench = Bench::new("gptronics, model: m3", 2);
    bench.publish("s2", "set", PAGE);
    bench.publish("s1", "set", "Short");
    bench.wait(1.0);
    bench.log.clear();
    bench.restart(1.0);
    bench.wait(10.0);
    assert_eq!((bench.wire()[0].as_str(), bench.text(0).as_str(), bench.text(1).as_str()), ("\x10", "Short", PAGE));
    assert_eq!(bench.run.bus.take_violations(), []);
}

#[test]
fn what_a_sign_refuses_is_tried_again_only_with_back_off() {
    let mut bench = Bench::new("pe9441, replies: true, max_writes_per_day: unlimited", 1);
    bench.run.bus.set_fault(0, Some(Fault::Mute));
    let id = bench.publish("s1", "set", "Hi");
    for _ in 0..600 {
        bench.run.line.handle_bytes(b"NACK", bench.run.now);
        bench.wait(0.1);
    }
    assert_eq!((bench.verdict(id).as_str(), bench.wire().len()), ("deferred refused", 5));
}
