use serde_json::json;

use crate::fleet::testing::Rig;
use crate::fleet::{Availability, ProblemKind};

impl Rig {
    /// The availability and the kind of problem of each sign with this id, by box.
    fn verdicts(&self, id: &str) -> Vec<(Availability, Option<ProblemKind>)> {
        let signs = self.state.overview.find(id).iter();
        signs.map(|sign| (sign.availability, sign.problem.as_ref().map(|problem| problem.kind))).collect()
    }
}

#[test]
fn the_signs_of_an_offline_box_are_unknown_since_it_left() {
    let mut rig = Rig::with_shop("shop-1", &["door"]);
    assert_eq!(rig.verdicts("door"), [(Availability::Online, None)]);
    rig.pass(60);
    let left_at = rig.now.wall;
    rig.publish("agents/shop-1/availability", "offline");
    rig.pass(60);
    rig.publish("agents/shop-1/availability", "offline");
    rig.publish("signs/door/availability", "online");
    assert_eq!(rig.verdicts("door"), [(Availability::Unknown, Some(ProblemKind::BoxOffline))]);
    assert_eq!(rig.state.overview.find("door")[0].problem.as_ref().unwrap().since.instant(), left_at);
}

#[test]
fn after_a_lost_broker_nothing_is_believed_until_it_is_heard_again() {
    let mut rig = Rig::with_shop("shop-1", &["door"]);
    for is_connected in [false, true] {
        rig.state.overview.set_connected(is_connected, rig.now.wall);
        assert_eq!(rig.verdicts("door")[0].0, Availability::Unknown);
    }
    rig.publish("agents/shop-1/availability", "online");
    assert_eq!(rig.verdicts("door"), [(Availability::Pending, None)]);
    rig.publish("signs/door/availability", "online");
    assert_eq!(rig.verdicts("door"), [(Availability::Online, None)]);
}

#[test]
fn one_id_on_two_boxes_is_a_fault_of_both_until_one_gives_it_up() {
    let mut rig = Rig::with_shop("shop-1", &["door"]);
    rig.add_shop("shop-2", &["door"]);
    assert_eq!(rig.verdicts("door"), [(Availability::Unknown, Some(ProblemKind::DuplicateId)); 2]);
    assert!(rig.state.overview.find("door")[0].problem.as_ref().unwrap().cause.contains("shop-1 and shop-2"));
    rig.publish("agents/shop-1/state", "");
    assert_eq!(rig.verdicts("door"), [(Availability::Online, None)]);
    assert_eq!(&*rig.state.overview.find("door")[0].agent, "shop-2");
}

#[test]
fn a_retired_box_does_not_return_with_the_catalog_that_it_left_behind() {
    let mut rig = Rig::with_shop("shop-1", &["door"]);
    rig.publish("agents/shop-1/availability", "");
    rig.publish("agents/shop-1/state", "");
    rig.publish("agents/shop-1/to_hub/signs", r#"{"signs": {"door": {}}}"#);
    assert_eq!((rig.state.overview.agents().len(), rig.state.overview.count_faults()), (0, ((0, 0), (0, 0))));
}

#[test]
fn reports_give_the_same_picture_in_any_order() {
    let line =
        json!({"port": "/dev/ttyUSB0", "protocol": "alpha", "signs": ["door"], "open": false, "error": "unplugged"});
    let mut reports = [
        ("agents/shop-1/availability", "online".to_owned()),
        ("agents/shop-1/state", json!({"hub": true, "signs": ["door"], "lines": [line]}).to_string()),
        ("agents/shop-1/to_hub/signs", json!({"signs": {"door": {"groups": ["north"]}}}).to_string()),
        ("signs/door/availability", "offline".to_owned()),
        ("signs/door/state", json!({"agent": "shop-1", "memory_writes": 7}).to_string()),
    ];
    let mut random = fastrand::Rng::with_seed(16);
    for _ in 0..300 {
        random.shuffle(&mut reports);
        let mut rig = Rig::connected();
        for (topic, payload) in &reports {
            rig.publish(topic, payload);
        }
        let sign = &rig.state.overview.find("door")[0];
        assert_eq!(rig.verdicts("door"), [(Availability::Offline, Some(ProblemKind::LineDown))], "{reports:?}");
        assert_eq!((&*sign.problem.as_ref().unwrap().cause, sign.fields().unwrap().memory_writes), ("unplugged", 7));
        assert!(sign.is_in_group("north"));
    }
}

#[test]
fn a_bad_report_changes_nothing() {
    let mut rig = Rig::with_shop("shop-1", &["door"]);
    let revision = rig.state.overview.signs().revision;
    let state_with = |member: &str| format!(r#"{{"agent": "shop-1", {member}}}"#);
    for (topic, payload) in [
        ("signs/door/state", "{".to_owned()),
        ("signs/door/state", r#"["shop-1"]"#.to_owned()),
        ("signs/door/state", r#"{"agent": "<b>"}"#.to_owned()),
        ("signs/door/state", state_with(r#""showing": {"text": 7}"#)),
        ("signs/door/state", state_with(r#""messages": null"#)),
        ("signs/door/state", state_with(r#""new": "\ud800""#)),
        ("signs/door/state", state_with(r#""new": 1e999"#)),
        ("signs/door/state", state_with(&format!(r#""new": {}{}"#, "[".repeat(50), "]".repeat(50)))),
        ("signs/door/state", state_with(&format!(r#""new": "{}""#, "x".repeat(70_000)))),
        ("signs/door/availability", "ONLINE!".to_owned()),
        (
            "signs/door/ack",
            json!({"sign": "other", "agent": "shop-1", "kind": "message", "status": "sent"}).to_string(),
        ),
        ("agents/shop-1/state", r#"{"signs": 7}"#.to_owned()),
        ("agents/shop-1/state", json!({"signs": vec!["a"; 50_001]}).to_string()),
        ("agents/shop-1/to_hub/signs", json!({"signs": {"door": {"port": "x".repeat(600)}}}).to_string()),
    ] {
        assert!(rig.try_publish(topic, payload.as_bytes()).is_err(), "{payload:.80}");
    }
    assert_eq!(rig.state.overview.signs().revision, revision);
}

#[test]
fn a_state_in_another_boxs_name_neither_shows_nor_replaces_the_real_one() {
    let mut rig = Rig::with_shop("shop-1", &["door"]);
    rig.add_shop("shop-2", &["till"]);
    rig.publish("signs/door/state", json!({"agent": "shop-2", "memory_writes": 99}).to_string());
    rig.publish("signs/ghost/state", json!({"agent": "shop-2"}).to_string());
    let signs = rig.state.overview.signs().signs;
    assert!(signs.len() == 2 && signs.iter().all(|sign| sign.fields().unwrap().memory_writes == 0));
}

#[test]
fn damaged_reports_never_panic_and_leave_every_state_valid_json() {
    let mut rig = Rig::with_shop("shop-1", &["door"]);
    let originals = std::mem::take(&mut rig.published);
    let mut random = fastrand::Rng::with_seed(16);
    for _ in 0..5000 {
        let (topic, mut payload) = originals[random.usize(..originals.len())].clone();
        for _ in 0..random.usize(..3) {
            let (place, other) = (random.usize(..payload.len()), random.usize(..payload.len()));
            payload[place] = if random.bool() { payload[other] } else { random.u8(..) };
        }
        payload.truncate(if random.u8(..20) == 0 { 0 } else { usize::MAX });
        _ = rig.try_publish(&topic, &payload);
        for state in rig.state.overview.signs().signs.iter().filter_map(|sign| sign.state.as_ref()) {
            serde_json::from_str::<serde_json::Value>(state.json.get()).unwrap();
        }
    }
}
