//! What a sign makes of an editor's limits, a form's end and a scene's start.

use chrono::NaiveTime;

use super::*;
use crate::content::Priority;
use crate::contract::{Revision, Terms};

const RECALL: &str = "ncomm, playlist: [{name: recall, text: Recall, priority: 200}]";

impl Bench {
    fn ask_with(&mut self, terms: Terms, leaf: &str, payload: &str) -> String {
        let revision = Some(Revision(self.run.now.wall.timestamp_micros()));
        let request = Request { terms: terms.shared(), revision, ..self.request(leaf, payload) };
        let id = self.submit("s1", request);
        self.verdict(id)
    }

    fn showing(&self) -> Value {
        self.state("s1")["showing"]["text"].clone()
    }
}

fn up_to(priority: u8) -> Terms {
    Terms { max_priority: Some(Priority(priority)), ..Terms::default() }
}

#[test]
fn an_editor_cannot_hide_an_entry_above_its_limit() {
    let mut bench = Bench::new(RECALL, 0);
    assert_eq!(bench.ask_with(up_to(199), "set/recall", "Soup"), "rejected not_allowed");
    assert_eq!((bench.showing(), &bench.state("s1")["playlist_priority"]), ("Recall".into(), &200.into()));
    assert_eq!(bench.ask_with(up_to(200), "set/recall", "Soup"), "sent");
}

#[test]
fn an_entry_that_is_added_later_takes_its_name_back() {
    let mut bench = Bench::new("ncomm", 0);
    assert_eq!(bench.ask_with(up_to(0), "set/recall", "Soup"), "sent");
    bench.fleet = Fleet::from_yaml(&inventory(RECALL, 0, "clock_sync: off")).unwrap();
    bench.restart(1.0);
    bench.wait(5.0);
    assert_eq!(bench.showing(), "Recall");
    assert_eq!(bench.state("s1")["messages"][0]["hidden_by"], "the playlist entry of the same name");
}

#[test]
fn max_dwell_limits_a_turn_however_it_is_spelled() {
    let long = format!(r#"{{"text": "{}", "plays": 900}}"#, "Soup of the day ".repeat(20));
    for payload in ["Soup", r#"{"text": "Soup", "dwell": "24h"}"#, &long] {
        let mut bench = Bench::new("ncomm, rotation: agent, playlist: [{text: Brand, dwell: 2s}]", 0);
        bench.ask_with(Terms { max_dwell: Some(seconds(2.0)), ..Terms::default() }, "set/offer", payload);
        let seconds_of_brand = (0..40).filter(|_| {
            bench.wait(1.0);
            bench.showing() == "Brand"
        });
        assert!(seconds_of_brand.count() >= 16, "{payload:.40}");
    }
}

#[test]
fn a_form_ends_in_the_signs_own_zone() {
    let mut bench = Bench::at(START, "ncomm, fallback: Welcome", 0, "timezone: Asia/Tokyo\nclock_sync: off");
    let at_midnight = Terms { ends: Some(NaiveTime::MIN), ..Terms::default() };
    bench.ask_with(at_midnight, "set/offer", r#"{"text": "Soup", "expires_at": "2027-01-04T10:00:00Z"}"#);
    assert_eq!(bench.state("s1")["messages"][0]["expires_at"], "2027-01-04T15:00:00.000Z");
    bench.wait(5.0 * 3600.0);
    assert_eq!(bench.showing(), "Soup");
    bench.wait(3601.0);
    assert_eq!(bench.showing(), "Welcome");
}

#[test]
fn a_scene_leaves_the_entry_of_its_name_alone_until_it_starts() {
    let mut bench = Bench::new(RECALL, 0);
    let later = Terms { starts: "2027-01-04T09:10:00Z".parse().ok(), ..Terms::default() };
    let payload = r#"{"text": "Match", "if": "('2027-01-04T09:10:00Z' | minutes_until) <= 0", "ttl": "20m"}"#;
    assert_eq!(bench.ask_with(later, "set/recall", payload), "accepted not_due");
    for (wait, text) in [(595.0, "Recall"), (5.0, "Match"), (610.0, "Recall")] {
        bench.wait(wait);
        assert_eq!(bench.showing(), text);
    }
}
