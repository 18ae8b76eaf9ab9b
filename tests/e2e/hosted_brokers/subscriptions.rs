//! Limits on subscriptions.

use serde_json::json;

use super::{Hosted, VERSIONS, all_acks, shows, signs};
use crate::support::limiter::{QUOTA_EXCEEDED, Reaction};
use crate::support::{Limits, eventually};

/// Each form of request gets exactly one ack.
fn takes_every_request(hosted: &Hosted, sign: &str) {
    let earlier = all_acks(&hosted.client, sign).len();
    for leaf in ["set", "set/price", "alert", "alert/fire"] {
        assert_ne!(hosted.client.ask(sign, leaf, leaf)["status"], "rejected");
    }
    assert_eq!(hosted.client.verdict(sign, "command", "refresh"), "confirmed");
    hosted.client.publish("groups/all/set/news", "News");
    assert_eq!(all_acks(&hosted.client, sign).len(), earlier + 6);
}

#[test]
#[ignore = "needs mosquitto"]
fn eight_filters_a_packet_a_lost_subscribe_and_weak_wildcards_lose_no_request() {
    for version in VERSIONS {
        let limits = Limits { filters_per_packet: Some(8), weak_wildcards: true, ..Limits::default() };
        let hosted =
            Hosted::new(Limits { subscribes_to_lose: 1, ..limits }, &format!("version: {version}"), &signs(20));
        hosted.client.retain("signs/s20/set", "Retained");
        let _agent = hosted.start();
        shows(&hosted.client, "s20", "Retained");
        hosted.client.publish("signs/elsewhere/set", "Not for this agent");
        takes_every_request(&hosted, "s20");
        assert_eq!(hosted.client.verdict("s1", "set/a/b", "x"), "rejected invalid_name");
        let shared = hosted.limiter.shared();
        assert!(shared.connections == 1 && !shared.delivered.iter().any(|topic| topic.contains("elsewhere")));
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn under_a_quota_of_fifty_wildcards_take_over_and_retained_requests_still_arrive() {
    let refuse = Reaction::Refuse(QUOTA_EXCEEDED);
    for (version, reaction) in [("5", refuse), ("3.1.1", refuse), ("5", Reaction::HangUp)] {
        let limits = Limits { subscriptions: Some((50, reaction)), weak_wildcards: true, ..Limits::default() };
        let hosted = Hosted::new(limits, &format!("version: {version}"), &signs(20));
        hosted.client.retain("signs/s9/set", "Retained");
        let agent = hosted.start();
        shows(&hosted.client, "s9", "Retained");
        assert_eq!(all_acks(&hosted.client, "s9").len(), 1);
        takes_every_request(&hosted, "s9");
        assert_eq!(hosted.client.state("agents/edge", |_| true)["subscription_error"], json!(null));

        agent.stop();
        hosted.client.publish("signs/s8/set", "Meanwhile");
        let connections = hosted.limiter.shared().connections;
        let _agent = hosted.start();
        shows(&hosted.client, "s8", "Meanwhile");
        assert_eq!(hosted.limiter.shared().connections, connections + 1, "{version} {reaction:?}");
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn under_a_quota_of_ten_there_is_room_for_twenty_signs_and_their_variables() {
    let topics = ["sensors/a", "sensors/b", "sensors/c", "sensors/d", "till/total", "weather/now"];
    let variables = topics.iter().enumerate().map(|(index, topic)| format!("  v{index}: {{topic: {topic}}}\n"));
    let inventory = format!("variables:\n{}{}", variables.collect::<String>(), signs(20));
    let limits = Limits { subscriptions: Some((10, Reaction::Refuse(QUOTA_EXCEEDED))), ..Limits::default() };
    let hosted = Hosted::new(limits, "", &inventory);
    let _agent = hosted.start();
    hosted.client.publish("/sensors/d", "21");
    hosted.client.publish("/weather/now", "Rain");
    hosted.client.publish("signs/s3/set", "{\"markup\": \"{{v3}} {{v5}}\"}");
    shows(&hosted.client, "s3", "21 Rain");
    takes_every_request(&hosted, "s20");
}

#[test]
#[ignore = "needs mosquitto"]
fn the_setting_chooses_the_filters_and_a_change_of_it_leaves_none_behind() {
    let hosted = Hosted::new(Limits::default(), "subscriptions: wildcard", &signs(2));
    let _agent = hosted.start();
    let holds = |text: &str| hosted.limiter.shared().filters.iter().any(|filter| filter.contains(text));
    assert!(holds("/+/+/") && !holds("/s1/"));
    takes_every_request(&hosted, "s1");
    let mqtt = format!("mqtt: {{url: 'mqtt://127.0.0.1:{}', subscriptions: per_sign}}", hosted.limiter.port);
    hosted.site.write(&format!("{mqtt}\n{}", signs(2)));
    eventually("filters per sign", || (holds("/s2/command") && !holds("/+/+/")).then_some(()));
    takes_every_request(&hosted, "s2");
}

#[test]
#[ignore = "needs mosquitto"]
fn an_agent_whose_subscriptions_are_all_refused_is_not_online_until_they_are_allowed() {
    for version in VERSIONS {
        let limits = Limits { denied_filters: Some(""), ..Limits::default() };
        let hosted = Hosted::new(limits, &format!("version: {version}"), &signs(1));
        let _agent = hosted.site.spawn();
        hosted.client.state("agents/edge", |state| state["subscription_error"].is_string());
        assert_eq!(hosted.client.nth("agents/edge/availability", 0).payload, "offline");
        let health = hosted.site.cli(&["health"]).out;
        assert!(health.contains("degraded: the broker refuses subscriptions"), "{health}");

        hosted.client.retain("signs/s1/set", "Waiting");
        hosted.limiter.shared().limits.denied_filters = None;
        hosted.client.reads("agents/edge/availability", "online");
        hosted.client.state("agents/edge", |state| state["subscription_error"].is_null());
        shows(&hosted.client, "s1", "Waiting");
        assert!(!hosted.site.cli(&["health"]).out.contains("broker"));
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn a_sign_whose_own_topics_are_refused_is_named_and_the_others_work() {
    for version in VERSIONS {
        let limits = Limits { denied_filters: Some("/s2/"), ..Limits::default() };
        let hosted = Hosted::new(limits, &format!("version: {version}"), &signs(2));
        let _agent = hosted.start();
        hosted.client.state("agents/edge", |state| state["refused_signs"] == json!(["s2"]));
        takes_every_request(&hosted, "s1");
        hosted.limiter.shared().limits.denied_filters = None;
        hosted.client.state("agents/edge", |state| state["refused_signs"] == json!([]));
        takes_every_request(&hosted, "s2");
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn the_filters_of_an_earlier_version_are_replaced_and_its_queued_requests_arrive() {
    let hosted = Hosted::new(Limits::default(), "", &signs(1));
    hosted.start().stop();
    let old = "signfleet/signs/s1/set/#";
    let join = format!("-h 127.0.0.1 -p {} -V 5 -c -x 600 -i signfleet-edge -q 1 -E -t {old}", hosted.limiter.port);
    crate::support::Ran::of(std::process::Command::new("mosquitto_sub").args(join.split(' '))).stdout();
    let store = rusqlite::Connection::open(hosted.site.path("state/signfleet.db")).unwrap();
    let record = json!([old]).to_string();
    assert_eq!(store.execute("UPDATE records SET value = ? WHERE key = 'subscriptions'", [record]), Ok(1));
    hosted.client.publish("signs/s1/set", "Meanwhile");
    let _agent = hosted.start();
    shows(&hosted.client, "s1", "Meanwhile");
    assert!(!hosted.limiter.shared().filters.contains(old));
    takes_every_request(&hosted, "s1");
}

#[test]
#[ignore = "needs mosquitto"]
fn a_new_box_in_the_place_of_one_of_the_first_release_gets_each_request_once() {
    let hosted = Hosted::new(Limits::default(), "", &signs(1));
    let old = "-t signfleet/signs/s1/set/# -t signfleet/signs/s1/alert/# -t signfleet/groups/all/set/#";
    let join = format!("-h 127.0.0.1 -p {} -V 5 -c -x 600 -i signfleet-edge -q 1 -E {old}", hosted.limiter.port);
    crate::support::Ran::of(std::process::Command::new("mosquitto_sub").args(join.split(' '))).stdout();
    let _agent = hosted.start();
    takes_every_request(&hosted, "s1");
}
