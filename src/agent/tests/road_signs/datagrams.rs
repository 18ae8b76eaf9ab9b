//! Datagrams that are lost, doubled or late.

use super::*;
use crate::simulator::Fault;

#[test]
fn any_one_request_or_reply_of_the_dialogue_may_be_lost() {
    for lost in 0..9 {
        for loses_reply in [false, true] {
            let mut bench = Bench::road_sign("ntcip", &["set 5.6.0 0"]);
            let request = bench.request("set", "Hi");
            bench.run.line.handle_request("s1", &Arc::new(request), bench.run.now);
            // Each step of the core sends one request, whose reply comes in the next.
            for _ in 0..=lost {
                bench.run.step(&mut |output, now| bench.log.push((now, output)));
            }
            bench.run.bus.set_fault(0, Some(if loses_reply { Fault::Mute } else { Fault::LosesWrite { after: 0 } }));
            bench.wait(1.0);
            bench.run.bus.set_fault(0, None);
            assert_eq!([bench.verdict(1), bench.text(0)], ["confirmed", "Hi"], "request {lost}");
            assert!(bench.ack(1)["elapsed_ms"].as_u64() >= Some(2000), "request {lost} was not lost");
            assert_eq!((bench.memory_writes(), bench.online("s1"), bench.problem()), (1, Some(true), None));
        }
    }
}

#[test]
fn a_second_copy_of_each_request_is_no_takeover_and_leaves_the_right_message() {
    for delay in [0.0, 0.001, 0.7, 1.5, 9.0, 40.0] {
        let mut bench = Bench::road_sign("ntcip", &[]);
        bench.run.bus.set_fault(0, Some(Fault::Doubles(seconds(delay))));
        for text in ["One", "Two", "", "Three"] {
            let verdict = bench.ask("set", text);
            assert_eq!(
                [verdict, bench.text(0)],
                [if text.is_empty() { "removed" } else { "confirmed" }, text],
                "{delay}"
            );
            bench.wait(1.0);
        }
        bench.wait(200.0);
        assert_eq!((bench.text(0), bench.problem()), ("Three".to_owned(), None), "{delay}");
        assert_eq!(bench.events("device_error"), [""; 0]);
    }
}

#[test]
fn a_late_reply_confirms_nothing_and_holds_nothing_up() {
    let mut bench = Bench::road_sign("ntcip", &[]);
    bench.ask("set", "One");
    // Each reply comes while the next request waits for its own.
    bench.run.bus.set_fault(0, Some(Fault::Late(seconds(3.5))));
    assert_eq!([bench.ask("set", "Two"), bench.text(0)], ["deferred no_reply", "One"]);
    assert!(bench.problem().unwrap().contains("`community`"));
    bench.run.bus.set_fault(0, None);
    bench.wait(2.0);
    assert_eq!((bench.reported().as_str(), bench.online("s1")), ("Two, message, confirmed", Some(true)));
}

#[test]
fn a_datagram_that_is_cut_short_does_not_spoil_the_next() {
    let mut bench = Bench::of(START, "signs: {s1: {protocol: ntcip, port: 'udp://127.0.0.1:1'}}");
    bench.wait(2.0);
    bench.run.line.handle_bytes(b"\x30\x82\x10\x00\x02\x01\x00\x04\x06public\xa2", bench.run.now);
    assert_eq!((bench.ask("set", "Hi"), &bench.ack(1)["attempts"]), ("confirmed".to_owned(), &1.into()));
}
