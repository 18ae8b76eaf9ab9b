use std::time::{Duration, Instant};

use super::{content, encoder};
use crate::protocol::layout::Arranged;
use crate::protocol::profile::planner::ProfilePlanner;
use crate::protocol::{Item, Plan, Planner, Rendered, Scope, Wanted};

const VOLATILE: &str = "
text: {columns: 4}
operations:
  init: {ascii: '!'}
  show: [{ascii: '<'}, text]
  clear: {ascii: '#'}
  brightness: [{ascii: '*'}, {number: brightness, as: decimal}]";
const WEARING: &str = "text: {columns: 4}\noperations: {show: {wears: true, send: [{ascii: '<'}, text]}}";

fn planner(yaml: &str) -> ProfilePlanner {
    ProfilePlanner::new(encoder(yaml, 0)).unwrap()
}

fn render(planner: &ProfilePlanner, text: &str) -> Rendered<<ProfilePlanner as Planner>::Body> {
    let content = content(&format!("text: '{text}'"));
    planner.render(&Arranged::plain(&content, &planner.geometry(&content, false)), false).unwrap()
}

/// The bytes that it takes to show the text, and the writes among them.
fn settle(planner: &mut ProfilePlanner, text: &str, now: Instant) -> (String, u32) {
    let body = render(planner, text).body;
    let item = Item { key: "k".into(), body, dwell: Duration::from_secs(5), exact_dwell: false, fresh: true };
    let wanted =
        Wanted { items: vec![item], current: 0, urgent: false, waiting: Vec::new(), program: None, now, local: None };
    let (mut sent, mut writes) = (Vec::new(), 0);
    while let Plan::Send(step) = planner.plan(&wanted) {
        sent.extend(step.frames.iter().flat_map(|frame| frame.bytes.clone()));
        writes += step.writes;
        planner.doubt(&step.change);
        planner.apply(step.change, &[], now);
    }
    (String::from_utf8(sent).unwrap(), writes)
}

#[test]
fn init_goes_first_and_again_with_the_brightness_after_a_possible_power_cut() {
    let (mut planner, now) = (planner(VOLATILE), Instant::now());
    assert_eq!(["a", "a", "b", " "].map(|text| settle(&mut planner, text, now).0), ["!<a", "", "<b", "#"]);
    let step = planner.brightness(25, now).unwrap();
    planner.apply(step.change, &[], now);
    planner.forget(Scope::Volatile);
    assert_eq!(settle(&mut planner, "b", now), ("!*25<b".to_owned(), 0));
}

#[test]
fn screens_turn_unless_that_would_wear() {
    let (mut volatile, now) = (planner(VOLATILE), Instant::now());
    let turns = [0, 1, 3, 6].map(|seconds| settle(&mut volatile, "one two", now + Duration::from_secs(seconds)).0);
    assert_eq!(turns, ["!<one", "", "<two", "<one"]);
    let rendered = render(&planner(WEARING), "one two");
    assert!(rendered.wears && rendered.pass.is_zero() && rendered.warnings[0].contains("first screen"));
}

#[test]
fn a_stored_text_is_written_again_only_if_its_bytes_change() {
    let (mut first, now) = (planner(WEARING), Instant::now());
    assert_eq!(settle(&mut first, "a", now), ("<a".to_owned(), 1));
    first.forget(Scope::Volatile);
    assert_eq!(settle(&mut first, "a", now).1, 0);
    let memory = serde_json::to_value(first.remember()).unwrap();
    for (yaml, writes) in [(format!("{WEARING}\ndescription: edited"), 0), (WEARING.replace('<', ">"), 1)] {
        let mut restarted = planner(&yaml);
        restarted.recall(memory.clone());
        assert_eq!(settle(&mut restarted, "a", now).1, writes, "{yaml}");
    }
}

#[test]
fn a_volatile_text_leaves_nothing_to_store() {
    let mut planner = planner(VOLATILE);
    let before = serde_json::to_string(&planner.remember()).unwrap();
    settle(&mut planner, "a", Instant::now());
    assert_eq!(serde_json::to_string(&planner.remember()).unwrap(), before);
}
