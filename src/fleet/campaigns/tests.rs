use serde_json::{Value, json};

use super::*;
use crate::fleet::testing::Rig;

const GROUP: Option<&str> = Some("shops");

fn door() -> Recipient {
    Recipient { sign: Name::known("door"), agent: Name::known("shop-1") }
}

impl Rig {
    /// Sends `offer` to the door, directly or through its group.
    fn send(&mut self, kind: RequestKind, group: Option<&str>, payload: &str) -> i64 {
        self.pass(1);
        let addressee = group.map_or(Addressee::Sign(door().sign), |name| Addressee::Group(Name::known(name)));
        let serial = self.state.campaigns.next_serial(self.now);
        let key = CampaignKey { kind, name: Name::known("offer"), addressee };
        self.state
            .campaigns
            .add(RequestRecord { serial, key, author: None, at: self.now, payload: payload.into() }, [door()]);
        serial
    }

    fn ack(&mut self, serial: Option<i64>, group: Option<&str>, status: &str) {
        let id: Value = serial.map(|serial| format!("hub:{serial}:")).into();
        let ack = json!({"id": id, "sign": "door", "agent": "shop-1", "kind": "message", "name": "offer", "group": group, "status": status});
        self.publish("signs/door/ack", ack.to_string());
    }

    fn outcome(&self, serial: i64) -> Option<Outcome> {
        Some(present_outcome(self.state.campaigns.get(serial)?, &door(), &self.state.overview))
    }

    fn resends_after(&mut self, seconds: i64) -> Vec<i64> {
        self.pass(seconds);
        self.state
            .campaigns
            .poll_resends(&self.state.overview, self.now)
            .iter()
            .map(|resend| resend.record.serial)
            .collect()
    }
}

#[test]
fn a_message_is_followed_from_waiting_to_its_end() {
    let mut rig = Rig::with_shop("shop-1", &["door"]);
    let serial = rig.send(RequestKind::Message, GROUP, "{}");
    assert_eq!(rig.outcome(serial), Some(Outcome::Waiting));
    rig.ack(Some(serial), GROUP, "deferred");
    assert_eq!(rig.outcome(serial), Some(Outcome::Deferred));
    rig.publish(
        "signs/door/event",
        r#"{"event_type": "shown", "name": "offer", "source": "message", "delivery": "sent"}"#,
    );
    assert_eq!(rig.outcome(serial), Some(Outcome::Sent));
    rig.pass(1);
    rig.publish("signs/door/state", r#"{"agent": "shop-1", "messages": [{"name": "offer", "source": "message"}]}"#);
    assert_eq!(rig.outcome(serial), Some(Outcome::Sent));
    rig.publish("signs/door/state", r#"{"agent": "shop-1"}"#);
    assert_eq!(rig.outcome(serial), Some(Outcome::Ended));
}

#[test]
fn another_publisher_ends_a_campaign_only_by_really_replacing_it() {
    let mut rig = Rig::with_shop("shop-1", &["door"]);
    let serial = rig.send(RequestKind::Message, GROUP, "{}");
    rig.ack(Some(serial), GROUP, "confirmed");
    rig.ack(None, None, "rejected");
    rig.ack(None, Some("other"), "removed");
    assert_eq!(rig.outcome(serial), Some(Outcome::Confirmed));
    rig.ack(None, None, "confirmed");
    assert_eq!(rig.outcome(serial), Some(Outcome::Ended));
}

#[test]
fn a_withdrawn_campaign_is_dropped_only_once_its_sign_has_answered() {
    let mut rig = Rig::with_shop("shop-1", &["door"]);
    let serial = rig.send(RequestKind::Message, GROUP, "{}");
    rig.ack(Some(serial), GROUP, "confirmed");
    let removal = rig.send(RequestKind::Message, GROUP, "");
    rig.state.campaigns.drop_finished(|_| false);
    assert_eq!([serial, removal].map(|serial| rig.outcome(serial)), [Some(Outcome::Confirmed), Some(Outcome::Waiting)]);
    rig.ack(None, GROUP, "removed");
    rig.state.campaigns.drop_finished(|_| false);
    assert_eq!(rig.state.campaigns.latest().count(), 0);
}

#[test]
fn a_box_that_returns_without_its_requests_gets_the_latest_message_once_and_no_old_alert() {
    let mut rig = Rig::with_shop("shop-1", &["door"]);
    rig.publish("agents/shop-1/availability", "offline");
    let first = rig.send(RequestKind::Message, None, "{}");
    let edit = rig.send(RequestKind::Message, GROUP, "{}");
    let alert = rig.send(RequestKind::Alert, GROUP, "{}");
    assert!(rig.resends_after(86_400).is_empty());
    rig.publish("agents/shop-1/availability", "online");
    assert!(rig.resends_after(1).is_empty());
    assert_eq!(rig.resends_after(10), [edit]);
    assert!(rig.resends_after(10).is_empty());
    assert!(rig.resends_after(200).is_empty());
    let outcomes = [first, edit, alert].map(|serial| rig.outcome(serial).unwrap());
    assert_eq!(outcomes, [Outcome::Ended, Outcome::Failed, Outcome::Failed]);
    rig.ack(Some(edit), GROUP, "confirmed");
    assert_eq!(rig.outcome(edit), Some(Outcome::Confirmed));
}

#[test]
fn an_old_request_is_dropped_unless_a_sign_keeps_it() {
    let mut rig = Rig::with_shop("shop-1", &["door"]);
    let kept = rig.send(RequestKind::Message, GROUP, "{}");
    rig.ack(Some(kept), GROUP, "confirmed");
    let waiting = rig.send(RequestKind::Alert, None, "{}");
    rig.state.campaigns.drop_old(&rig.state.overview, rig.now + RETENTION + TimeDelta::seconds(1));
    assert_eq!([kept, waiting].map(|serial| rig.outcome(serial)), [Some(Outcome::Confirmed), None]);
}
