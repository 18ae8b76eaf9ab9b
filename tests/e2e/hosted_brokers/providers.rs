//! The limits that AWS IoT Core, Azure Event Grid and EMQX Serverless document. A provider does not always say what it
//! does to a client that goes over one, so each is tried with every reaction.

use std::time::Duration;

use serde_json::json;

use super::{COMMAND, Hosted, all_acks, shows, signs};
use crate::support::limiter::{QUOTA_EXCEEDED, Reaction};
use crate::support::{Client, Limits, Process, Site, eventually};

const REFUSE: Reaction = Reaction::Refuse(QUOTA_EXCEEDED);
const REACTIONS: [(&str, Reaction); 3] = [("3.1.1", Reaction::Ignore), ("5", REFUSE), ("5", Reaction::HangUp)];

fn azure(reaction: Reaction) -> Limits {
    Limits {
        filters_per_packet: Some(10),
        subscribes_per_second: Some((5, reaction)),
        subscriptions: Some((50, REFUSE)),
        ..Limits::default()
    }
}

/// Runs an agent that is free of the limits, and stops it, so that its reports can only be read as retained ones.
fn leave_retained_reports(hosted: &Hosted, count: usize) {
    let direct = Site::on_broker(hosted.site.mqtt_port, &signs(count));
    let (agent, _) = direct.start();
    for index in 1..=count {
        hosted.client.reads(&format!("signs/s{index}/availability"), "online");
    }
    agent.stop();
}

#[test]
#[ignore = "needs mosquitto"]
fn at_one_retained_message_a_second_states_are_merged_and_every_ack_arrives() {
    for (version, reaction) in REACTIONS {
        let limits = Limits { second_retained_in_a_second: Some(reaction), ..Limits::default() };
        let hosted = Hosted::new(limits, &format!("version: {version}"), &signs(1));
        let agent = hosted.start();
        let ask = |text: &str| {
            hosted.client.publish("signs/s1/alert", json!({"id": text, "text": text}).to_string());
            hosted.client.any("signs/s1/ack", |ack| ack["id"] == text);
        };
        for text in ["One", "Two", "Three"] {
            ask(text);
        }
        agent.logged("one retained message a second");
        shows(&hosted.client, "s1", "Three");
        let (violations, states) = (hosted.limiter.shared().violations, hosted.client.on("signs/s1/state").len());
        for count in 1..=20 {
            ask(&format!("Number {count}"));
        }
        shows(&hosted.client, "s1", "Number 20");
        assert!(hosted.client.on("signs/s1/state").len() < states + 20, "{reaction:?}");
        assert_eq!(hosted.limiter.shared().violations, violations, "{reaction:?}");

        ask("Last");
        hosted.reconnect();
        let all = hosted.client.received.all();
        let position = |leaf: &str| all.iter().rposition(|message| message.topic.ends_with(leaf)).unwrap();
        assert!(all[..position("edge/availability")].iter().any(|it| it.json()["showing"]["text"] == "Last"));
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn a_policy_that_forbids_retained_messages_is_named_in_the_error() {
    let hosted = Hosted::new(Limits { denies_retain: true, ..Limits::default() }, "", &signs(1));
    hosted.site.spawn().logged("may publish retained messages");
}

#[test]
#[ignore = "needs mosquitto"]
fn at_five_subscribe_requests_a_second_a_box_comes_online_with_every_sign() {
    for (version, reaction) in REACTIONS {
        for count in [7, 100] {
            let hosted = Hosted::new(azure(reaction), &format!("version: {version}"), &signs(count));
            hosted.client.retain("signs/s7/set", "Retained");
            let _agent = hosted.start();
            shows(&hosted.client, "s7", "Retained");
            assert_eq!(hosted.client.verdict(&format!("s{count}"), "alert/fire", "Fire"), "confirmed");
            assert_eq!(hosted.client.state("agents/edge", |_| true)["subscription_error"], json!(null));
            let shared = hosted.limiter.shared();
            assert!(shared.connections <= 2, "{reaction:?} {count}: {}", shared.connections);
            assert_eq!(shared.filters.contains("signfleet/signs/s7/command"), count == 7, "{reaction:?} {count}");
        }
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn a_command_that_reads_topics_by_name_keeps_to_five_subscribe_requests_a_second() {
    let limits = Limits { weak_wildcards: true, ..azure(Reaction::HangUp) };
    let hosted = Hosted::new(limits, "", &signs(20));
    leave_retained_reports(&hosted, 20);
    let status = hosted.site.cli(&["status"]).out;
    assert!((1..=20).all(|index| status.contains(&format!("s{index} "))), "{status}");
    assert_eq!(hosted.limiter.shared().connections, 2);
}

#[test]
#[ignore = "needs mosquitto"]
fn a_session_that_the_broker_has_ended_is_reported_and_set_up_again() {
    let hosted = Hosted::new(azure(Reaction::HangUp), "", &signs(2));
    hosted.start().stop();
    hosted.client.publish("signs/s1/set", "Lost");
    hosted.client.retain("signs/s2/set", "Retained");
    hosted.limiter.shared().limits.ends_session = true;
    let agent = hosted.start();
    agent.logged("has not kept this agent's session");
    shows(&hosted.client, "s2", "Retained");
    assert!(all_acks(&hosted.client, "s1").is_empty());
}

#[test]
#[ignore = "needs mosquitto"]
fn a_queued_command_that_the_marker_overtakes_is_still_stale_and_an_alert_still_shows() {
    let hosted = Hosted::new(Limits::default(), "ordered: false", &signs(1));
    hosted.start().stop();
    let store = rusqlite::Connection::open(hosted.site.path("state/signfleet.db")).unwrap();
    let long_ago = json!("2026-01-01T00:00:00Z").to_string();
    assert_eq!(store.execute("UPDATE records SET value = ? WHERE key = 'last_connected'", [long_ago]), Ok(1));
    hosted.client.publish("signs/s1/command", COMMAND);
    hosted.client.publish("signs/s1/alert", "Fire");
    hosted.limiter.shared().limits.request_delay = Duration::from_millis(400);
    let _agent = hosted.start();
    assert_eq!(hosted.client.any("signs/s1/ack", |ack| ack["kind"] == "command")["reason"], "stale");
    shows(&hosted.client, "s1", "Fire");
    hosted.client.publish("signs/s1/command", json!({"id": "new", "command": "refresh"}).to_string());
    assert_eq!(hosted.client.any("signs/s1/ack", |ack| ack["id"] == "new")["status"], "confirmed");
}

#[test]
#[ignore = "needs mosquitto"]
fn late_pubacks_do_not_take_the_agent_over_the_receive_maximum() {
    let hosted = Hosted::new(Limits { receive_maximum: Some(10), ..Limits::default() }, "", &signs(6));
    let _agent = hosted.start();
    hosted.limiter.shared().limits.puback_delay = Duration::from_secs(5);
    hosted.client.publish("groups/all/alert", "Fire");
    for sign in (1..=6).map(|index| format!("s{index}")) {
        hosted.client.any(&format!("signs/{sign}/ack"), |ack| ack["status"] == "confirmed");
        shows(&hosted.client, &sign, "Fire");
    }
    let shared = hosted.limiter.shared();
    assert_eq!((shared.violations, shared.connections), (0, 1));
}

#[test]
#[ignore = "needs mosquitto"]
fn at_ten_publishes_a_second_a_box_comes_online_and_every_sign_answers_an_alert() {
    for (version, reaction) in REACTIONS {
        let (publishes_per_second, subscriptions) = (Some((10, reaction)), Some((10, REFUSE)));
        let limits = Limits { publishes_per_second, subscriptions, ..Limits::default() };
        let hosted = Hosted::new(limits, &format!("version: {version}"), &signs(12));
        let _agent = hosted.start();
        hosted.client.publish("groups/all/alert", json!({"text": "Fire", "ttl": "1h"}).to_string());
        for sign in (1..=12).map(|index| format!("s{index}")) {
            hosted.client.any(&format!("signs/{sign}/ack"), |ack| ack["status"] == "confirmed");
            shows(&hosted.client, &sign, "Fire");
        }
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn a_broker_with_no_room_for_retained_messages_still_passes_reports_on() {
    let hosted = Hosted::new(Limits { retained_topics: Some(3), ..Limits::default() }, "", &signs(5));
    let agent = hosted.site.spawn();
    hosted.client.reads("agents/edge/availability", "online");
    agent.logged("check its quota of retained messages");
    assert_eq!(hosted.client.verdict("s5", "alert", "Fire"), "confirmed");
    shows(&hosted.client, "s5", "Fire");

    hosted.limiter.shared().limits.retained_topics = None;
    eventually("`online` to be retained", || {
        let newcomer = Client::connect_with(hosted.site.mqtt_port, None, "signfleet/agents/edge/availability");
        Some(newcomer.nth("agents/edge/availability", 0)).filter(|message| message.payload == "online")
    });
}

#[test]
#[ignore = "needs mosquitto"]
fn the_hub_keeps_to_five_subscribe_requests_a_second_while_it_reads_topics_by_name() {
    let limits = Limits { weak_wildcards: true, ..azure(Reaction::HangUp) };
    let hosted = Hosted::new(limits, "", &signs(20));
    leave_retained_reports(&hosted, 20);
    let hub = Site::on_broker(hosted.limiter.port, "http: {listen: '127.0.0.1:$HTTP'}");
    let _hub = Process::start(&mut hub.command(&["hub", "--fleet", "fleet.yaml"]));
    let was_read = |topic: String| hosted.limiter.shared().delivered.contains(&topic);
    eventually("the hub to subscribe", || {
        hosted.limiter.shared().filters.iter().find(|it| it.contains("signs/+/ack")).map(drop)
    });
    // A live report tells the hub of the box, whose other topics it then asks for.
    hosted.client.publish("agents/edge/state", hosted.client.state("agents/edge", |_| true).to_string());
    eventually("every sign's state", || {
        (1..=20).all(|index| was_read(format!("signfleet/signs/s{index}/state"))).then_some(())
    });
    let shared = hosted.limiter.shared();
    assert_eq!((shared.violations, shared.connections), (1, 2));
}
