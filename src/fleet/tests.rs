//! The cases that the seeded schedules in hub/simulation do not reach: boxes without revisions, boxes that never obey,
//! editors, other hubs and the retention.

use serde_json::{Value, json};

use super::testing::Rig;
use super::{Addressee, CampaignKey, Order, Outcome, ProblemKind, Recipient, Visibility, Wording};
use crate::content::Name;
use crate::contract::{HubId, RequestKind, Revision, Topic};

const SALE: &str = "groups/shops/set/sale";
const DAY: u64 = 86_400;

fn key_of(topic: &str) -> CampaignKey {
    let Some(Topic::Request(topic)) = Topic::parse(topic) else { panic!("{topic} is not a request's topic") };
    CampaignKey::of_topic(&topic).unwrap()
}

fn door() -> Recipient {
    Recipient { sign: Name::known("door"), agent: Name::known("shop") }
}

fn held(revision: Revision) -> Value {
    json!({"kind": "message", "name": "sale", "group": "shops", "revision": revision, "status": "held", "delivery": "sent"})
}

impl Rig {
    /// Its one sign is `door`, and it reports revisions.
    fn with_current_shop() -> Self {
        let mut rig = Self::with_shop("shop", &["door"]);
        rig.publish(
            "agents/shop/state",
            json!({"hub": true, "reports_revisions": true, "signs": ["door"]}).to_string(),
        );
        rig.report(json!({"revisions": []}));
        rig
    }

    fn report(&mut self, mut state: Value) {
        state["agent"] = json!("shop");
        self.pass(1);
        self.publish("signs/door/state", state.to_string());
    }

    fn order(&self, topic: &str, payload: &str) -> Order {
        let key = key_of(topic);
        let signs = self.state.overview.signs().signs;
        let recipients = signs.iter().filter(|sign| Addressee::all_of(sign).any(|own| own == key.addressee));
        let (wording, recipients) =
            (Wording::read(key.kind, payload.as_bytes()).unwrap(), recipients.map(|sign| sign.recipient()).collect());
        Order::new(key, wording, recipients)
    }

    fn launch(&mut self, order: Order) -> Revision {
        let Ok(launch) = self.state.launch(order, self.now) else { panic!("the hub has refused a campaign") };
        launch.record.revision
    }

    fn send(&mut self, topic: &str, payload: &str) -> Revision {
        self.launch(self.order(topic, payload))
    }

    fn ack(&mut self, revision: Option<Revision>, status: &str) {
        let id = revision.map(|revision| HubId { revision, author: None, terms: Default::default() }.to_string());
        let ack = json!({"id": id, "sign": "door", "agent": "shop", "kind": "message", "name": "sale", "group": "shops", "status": status});
        self.publish("signs/door/ack", ack.to_string());
    }

    /// Returns the topic and the payload of all that the hub publishes meanwhile.
    fn run(&mut self, seconds: u64) -> Vec<(String, String)> {
        let mut published = self.state.poll(self.now);
        for _ in 0..seconds {
            self.pass(1);
            published.extend(self.state.poll(self.now));
        }
        published.into_iter().map(|own| (own.topic, String::from_utf8(own.payload.to_vec()).unwrap())).collect()
    }

    fn outcome(&self, topic: &str) -> Option<Outcome> {
        Some(self.state.campaigns.find(&key_of(topic))?.rows.get(&door())?.outcome)
    }

    fn problem(&self) -> Option<(ProblemKind, String)> {
        self.state.overview.find("door")[0].problem.as_ref().map(|problem| (problem.kind, problem.cause.to_string()))
    }

    fn now_of(&self, topic: &str) -> (Visibility, Option<String>) {
        let record = &self.state.campaigns.find(&key_of(topic)).unwrap().record;
        self.state.visibility(record, &door(), self.outcome(topic).unwrap())
    }
}

#[test]
fn a_sign_that_still_differs_after_three_minutes_online_is_out_of_step_until_it_obeys() {
    let mut rig = Rig::with_current_shop();
    rig.publish("agents/shop/availability", "offline");
    let revision = rig.send(SALE, "Sale");
    assert_eq!(rig.run(1000), []);
    rig.publish("agents/shop/availability", "online");
    let corrections = rig.run(179);
    assert_eq!((corrections.len(), rig.problem(), rig.outcome(SALE)), (6, None, Some(Outcome::Waiting)));
    assert!(corrections.iter().all(|(topic, _)| topic == "agents/shop/from_hub/corrections"));
    rig.run(1);
    let (kind, cause) = rig.problem().unwrap();
    assert_eq!((kind, rig.outcome(SALE)), (ProblemKind::OutOfStep, Some(Outcome::Failed)));
    assert!(cause.starts_with("groups/shops/set/sale: its box is online and has not taken it"), "{cause}");
    assert_eq!(rig.run(600).len(), 10);
    rig.report(json!({"revisions": [held(revision)]}));
    assert_eq!((rig.run(600), rig.problem(), rig.outcome(SALE)), (vec![], None, Some(Outcome::Sent)));
}

#[test]
fn a_rejected_edit_is_not_sent_again_and_the_problem_names_the_text_that_stays() {
    let mut rig = Rig::with_current_shop();
    let (first, edit) = (rig.send(SALE, "Old"), rig.send(SALE, "New"));
    let mut rejected = held(edit);
    (rejected["status"], rejected["rejection"]) = (json!("rejected"), json!({"error": "too long", "kept": "Old"}));
    rig.report(json!({"revisions": [held(first), rejected]}));
    assert_eq!(rig.run(200), []);
    assert!(rig.problem().unwrap().1.ends_with(r#"the sign has rejected it: too long; it still holds "Old""#));
    rig.send(SALE, "");
    assert!(rig.run(5)[0].1.contains(&format!(r#""held":{},"payload":"""#, json!(first))));
}

#[test]
fn another_hubs_message_is_left_alone_and_ends_an_older_campaign_of_its_name() {
    let mut rig = Rig::with_current_shop();
    let own = rig.send(SALE, "Ours");
    rig.pass(10);
    rig.report(json!({"revisions": [held(own.next(rig.now.wall))]}));
    assert_eq!((rig.run(300), rig.outcome(SALE), rig.problem()), (vec![], Some(Outcome::Ended), None));
}

#[test]
fn a_campaign_from_a_backup_is_put_back_only_on_a_sign_that_has_been_seen_to_hold_it_since() {
    for is_still_held in [false, true] {
        let mut rig = Rig::with_current_shop();
        let revision = rig.send(SALE, "Sale");
        rig.report(json!({"revisions": [held(revision)]}));
        let mut campaign = rig.state.campaigns.remove(&key_of(SALE)).unwrap();
        let row = campaign.rows.get_mut(&door()).unwrap();
        (campaign.record.is_from_backup, row.is_in_doubt, row.sent_at) = (true, true, None);
        rig.state.campaigns.insert(campaign);
        if is_still_held {
            rig.publish("agents/shop/availability", "offline");
            rig.publish("agents/shop/availability", "online");
        }
        rig.report(json!({"revisions": []}));
        let has_put_it_back = rig.run(200).iter().any(|(_, payload)| payload.contains("Sale"));
        let is_told = rig.problem().unwrap().1.contains("restored from a backup");
        assert_eq!((has_put_it_back, is_told), (is_still_held, !is_still_held));
        rig.add_shop("annex", &["gate"]);
        assert_eq!(rig.run(20).iter().any(|(topic, _)| topic.contains("annex")), is_still_held);
        rig.send(SALE, "Again");
        assert!(rig.run(20).iter().any(|(topic, payload)| topic.contains("shop/") && payload.contains("Again")));
    }
}

#[test]
fn an_editors_campaign_does_not_replace_another_authors_message_on_a_sign_that_joins_it() {
    let mut rig = Rig::with_current_shop();
    rig.launch(Order {
        author: Some(Name::known("clerk")),
        is_by_editor: true,
        ..rig.order("groups/new/set/sale", "Mine")
    });
    rig.report(json!({"revisions": [], "messages": [{"name": "sale", "source": "message", "author": "boss"}]}));
    rig.publish("agents/shop/to_hub/signs", r#"{"signs": {"door": {"groups": ["new"]}}}"#);
    assert_eq!((rig.run(200), rig.outcome("groups/new/set/sale")), (vec![], Some(Outcome::Failed)));
    assert!(rig.problem().unwrap().1.contains("`boss`"));
    rig.report(json!({"revisions": []}));
    assert!(rig.run(1)[0].1.contains("Mine"));
}

#[test]
fn a_box_of_an_earlier_release_is_sent_no_terms_unless_a_later_box_would_go_without() {
    let mut rig = Rig::with_current_shop();
    rig.add_shop("old", &["gate"]);
    for (has_opted_in, topic, expected) in [
        (true, "signs/gate/set/a", &[("signs/gate/set/a", false)][..]),
        (true, SALE, &[("agents/old/from_hub/request", false), ("agents/shop/from_hub/request", true)]),
        (false, "groups/all/set/b", &[("groups/all/set/b", true)]),
    ] {
        rig.publish(
            "agents/old/state",
            json!({"version": "0.1.0", "hub": has_opted_in, "signs": ["gate"]}).to_string(),
        );
        let mut order = rig.order(topic, "Sale");
        order.terms.max_priority = Some(Default::default());
        let Ok(launch) = rig.state.launch(order, rig.now) else { panic!("the hub has refused a campaign") };
        let has_terms = |payload: &[u8]| String::from_utf8_lossy(payload).contains("max_priority=0");
        let sent: Vec<_> =
            launch.publications.iter().map(|sent| (sent.topic.as_str(), has_terms(&sent.payload))).collect();
        assert_eq!(sent, expected);
    }
}

#[test]
fn a_box_is_not_told_to_forget_an_end_that_the_hub_cannot_store() {
    let mut rig = Rig::with_current_shop();
    let mut removed = held(rig.send(SALE, "Sale"));
    (removed["status"], rig.state.is_store_failing) = (json!("removed"), true);
    rig.report(json!({"revisions": [removed]}));
    assert_eq!((rig.run(60), rig.outcome(SALE)), (vec![], Some(Outcome::Ended)));
}

#[test]
fn now_says_what_hides_a_message_and_claims_nothing_of_an_offline_box() {
    let mut rig = Rig::with_current_shop();
    let revision = rig.send(SALE, "Sale");
    assert_eq!(rig.now_of(SALE), (Visibility::Unknown, None));
    let outranker = json!({"name": "ours", "source": "playlist"});
    for (due, outranked_by, expected) in [
        (false, &Value::Null, (Visibility::NotDue, None)),
        (true, &outranker, (Visibility::Outranked, Some("the playlist entry `ours`".to_owned()))),
        (true, &Value::Null, (Visibility::Showing, None)),
    ] {
        let message = json!({"name": "sale", "source": "message", "due": due, "outranked_by": outranked_by});
        let showing = json!({"name": "x", "names": ["x"], "source": "message", "text": "X", "delivery": "sent", "since": rig.now.wall.to_rfc3339()});
        rig.report(json!({"revisions": [held(revision)], "messages": [message], "showing": showing}));
        assert_eq!(rig.now_of(SALE), expected);
    }
    rig.publish("agents/shop/availability", "offline");
    assert_eq!((rig.now_of(SALE).0, rig.outcome(SALE)), (Visibility::Unknown, Some(Outcome::Sent)));
}

#[test]
fn a_box_without_revisions_is_followed_by_its_acks() {
    let mut rig = Rig::with_shop("shop", &["door"]);
    let revision = rig.send(SALE, "Sale");
    for (status, outcome) in [("deferred", Outcome::Deferred), ("confirmed", Outcome::Confirmed)] {
        rig.ack(Some(revision), status);
        assert_eq!(rig.outcome(SALE), Some(outcome));
    }
    rig.ack(None, "rejected");
    assert_eq!(rig.outcome(SALE), Some(Outcome::Confirmed));
    rig.ack(None, "confirmed");
    assert_eq!((rig.run(300), rig.outcome(SALE)), (vec![], Some(Outcome::Ended)));
}

#[test]
fn a_box_without_revisions_that_returns_gets_the_latest_edit_once_and_no_command_or_passing_alert() {
    let mut rig = Rig::with_shop("shop", &["door"]);
    rig.publish("agents/shop/availability", "offline");
    for (topic, payload) in [
        (SALE, "Old"),
        (SALE, "New"),
        ("signs/door/alert", r#"{"text": "A", "ttl": "1h"}"#),
        ("signs/door/command", "clear"),
    ] {
        rig.send(topic, payload);
    }
    rig.run(60);
    rig.publish("agents/shop/availability", "online");
    assert_eq!(rig.run(4), []);
    let published = rig.run(600);
    assert!(
        matches!(&published[..], [(topic, payload)] if topic == "agents/shop/from_hub/request" && payload.contains("New"))
    );
    assert_eq!([rig.outcome(SALE), rig.outcome("signs/door/command")], [Some(Outcome::Failed); 2]);
}

#[test]
fn a_withdrawal_waits_for_a_box_without_revisions_however_long_it_is_away() {
    let mut rig = Rig::with_shop("shop", &["door"]);
    let revision = rig.send(SALE, "Sale");
    rig.ack(Some(revision), "confirmed");
    rig.report(json!({"messages": [{"name": "sale", "source": "message", "group": "shops"}]}));
    rig.publish("agents/shop/availability", "offline");
    rig.send(SALE, "");
    rig.pass(400 * DAY);
    rig.state.campaigns.drop_old(rig.now.wall);
    rig.publish("agents/shop/availability", "online");
    assert!(rig.run(10)[0].1.contains(r#""payload":"""#));
    rig.ack(None, "removed");
    assert_eq!(rig.outcome(SALE), None);
}

#[test]
fn a_campaign_that_no_sign_has_is_listed_for_thirty_days_and_never_comes_back() {
    let mut rig = Rig::with_current_shop();
    let revision = rig.send(SALE, "Sale");
    rig.send("signs/door/command", "refresh");
    let mut cleared = held(revision);
    cleared["status"] = json!("cleared");
    rig.report(json!({"revisions": [cleared]}));
    for (days, outcome, commands) in [(29, Some(Outcome::Ended), 1), (2, None, 0)] {
        rig.pass(days * DAY);
        rig.state.campaigns.drop_old(rig.now.wall);
        let is_command = |campaign: &&super::Campaign| campaign.record.key.kind == RequestKind::Command;
        assert_eq!((rig.outcome(SALE), rig.state.campaigns.all().filter(is_command).count()), (outcome, commands));
    }
    rig.report(json!({"revisions": [held(revision)]}));
    assert!(rig.run(1)[0].1.contains(r#""payload":"""#));
}
