//! What an Alpha sign needs of the line: long waits, reads that verify a write, and the date at midnight.

use super::{Bench, START};
use crate::simulator::Fault;

/// The commands of the frames so far that start with `start`.
fn sent(bench: &Bench, start: &str) -> Vec<String> {
    let command = |frame: &String| frame[10..frame.len() - 6].to_owned();
    bench.wire().iter().map(command).filter(|command| command.starts_with(start)).collect()
}

#[test]
fn a_sign_that_is_silent_after_its_erasure_is_erased_once_and_never_taken_for_dead() {
    for baud in [1200, 9600] {
        // Its clock falls due during the silence.
        let mut bench = Bench::at("2027-01-04T09:00:55Z", &format!("alpha, baud: {baud}"), 1, "");
        assert_eq!(bench.ask("set", "Hi"), "confirmed");
        bench.wait(120.0);
        assert_eq!((sent(&bench, "E$").len(), bench.text(0).as_str()), (2, "Hi"));
        assert_eq!((bench.ack(1)["attempts"].as_u64(), bench.state("s1")["last_error"].as_str()), (Some(1), None));
        assert_eq!(bench.run.bus.take_violations(), []);
    }
}

#[test]
fn an_alert_during_the_erasure_shows_at_once_and_is_confirmed_afterwards() {
    let mut bench = Bench::new("alpha", 1);
    bench.publish("s1", "set", "Hi");
    bench.wait(2.0);
    assert_eq!(sent(&bench, "E$"), ["E$"]);
    let alert = bench.publish("s1", "alert", "Fire");
    bench.wait(0.1);
    assert_eq!((bench.text(0).as_str(), bench.verdict(alert).as_str()), ("Fire", "confirmed"));
    bench.wait(60.0);
    assert_eq!((sent(&bench, "E$").len(), bench.text(0).as_str()), (2, "Hi"));
}

#[test]
fn a_lost_text_frame_is_written_again_before_the_ack() {
    for (keys, verdict, shown) in [("alpha", "confirmed", "New"), ("alpha, read_back: false", "sent", "Old")] {
        let mut bench = Bench::new(keys, 1);
        bench.ask("set", "Old");
        bench.run.bus.set_fault(0, Some(Fault::LosesWrite { after: 1 }));
        assert_eq!((bench.ask("set", "New").as_str(), bench.text(0).as_str()), (verdict, shown));
        assert_eq!(bench.online("s1"), Some(true));
    }
}

#[test]
fn a_write_that_never_arrives_is_refused_after_a_few_tries() {
    let mut bench = Bench::new("alpha", 1);
    bench.ask("set", "Old");
    let id = bench.publish("s1", "set", "New");
    for _ in 0..3000 {
        if bench.acks().any(|ack| ack["id"] == id) {
            break;
        }
        let follows_clearing = bench.wire().last().is_some_and(|frame| frame.contains("E4"));
        if follows_clearing && bench.run.bus.next_deadline().is_none() {
            bench.run.bus.set_fault(0, Some(Fault::LosesWrite { after: 0 }));
        }
        bench.wait(0.01);
    }
    assert_eq!((bench.verdict(id).as_str(), sent(&bench, "GaNew").len()), ("deferred refused", 3));
    bench.wait(10.0);
    assert_eq!((bench.text(0).as_str(), sent(&bench, "E$").len()), ("New", 2));
}

#[test]
fn a_file_that_takes_longer_than_the_reply_timeout_to_read_is_confirmed() {
    let mut bench = Bench::new("alpha, files: 1, baud: 2400", 1);
    assert_eq!(bench.ask("set", &"x".repeat(4000)), "confirmed");
    assert_eq!(bench.ack(1)["attempts"], 1);
}

#[test]
fn the_date_is_sent_again_at_local_midnight() {
    let mut bench = Bench::at(START, "alpha", 1, "timezone: Asia/Kathmandu\nclock_sync: 7days");
    bench.ask("set", r#"{"markup": "[weekday] [date]"}"#);
    let midnight: chrono::DateTime<chrono::Utc> = "2027-01-04T18:15:00Z".parse().unwrap();
    bench.wait((midnight - bench.run.now.wall).as_seconds_f64() - 1.0);
    assert_eq!(bench.text(0), "Monday 01/04/27");
    bench.wait(2.0);
    assert_eq!(bench.text(0), "Tuesday 01/05/27");
    bench.wait(86_400.0);
    assert_eq!((bench.text(0).as_str(), sent(&bench, "E;").len()), ("Wednesday 01/06/27", 3));
}
