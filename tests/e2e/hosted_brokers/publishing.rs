//! Limits on what the agent publishes, and what it leaves unpublished.

use serde_json::json;

use super::{Hosted, all_acks, shows, signs};
use crate::support::limiter::{QUOTA_EXCEEDED, Reaction};
use crate::support::{Broker, Client, Limits, Make, Process, Send, Site, eventually};

#[test]
#[ignore = "needs mosquitto"]
fn over_a_rate_limit_every_ack_and_state_arrives_in_the_end() {
    for (version, reaction) in [("3.1.1", Reaction::Ignore), ("5", Reaction::Refuse(QUOTA_EXCEEDED))] {
        let hosted = Hosted::new(Limits::default(), &format!("version: {version}"), &signs(60));
        let _agent = hosted.start();
        hosted.limiter.shared().limits.publishes_per_second = Some((50, reaction));
        hosted.client.publish("groups/all/set", "Everyone");
        for sign in (1..=60).map(|index| format!("s{index}")) {
            assert_eq!(hosted.client.nth(&format!("signs/{sign}/ack"), 0).json()["status"], "confirmed");
            shows(&hosted.client, &sign, "Everyone");
        }
        assert_eq!(all_acks(&hosted.client, "s60").len(), 1);
        let shared = hosted.limiter.shared();
        assert!(shared.violations > 0 && shared.connections == 1);
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn a_response_topic_that_ends_the_connection_is_given_up_and_the_ordinary_ack_arrives() {
    let hosted = Hosted::new(Limits { denied_topics: Some("denied"), ..Limits::default() }, "", &signs(1));
    let agent = hosted.start();
    let ask = |response_topic: &str| {
        let mut how = Send::default();
        how.properties.response_topic = Some(response_topic.into());
        hosted.client.send("signs/s1/set", json!({"id": response_topic, "text": "Hi"}).to_string(), how);
    };
    ask("denied");
    agent.logged("giving up on the response topic denied");
    ask("denied");
    ask("allowed");
    hosted.client.nth("/allowed", 0);
    assert_eq!(all_acks(&hosted.client, "s1").len(), 3);
    assert_eq!(hosted.limiter.shared().violations, 3);
}

#[test]
#[ignore = "needs mosquitto"]
fn a_state_interval_holds_back_turns_and_variables_but_not_requests() {
    let playlist = "playlist: [{text: One, dwell: 1s}, {text: Two, dwell: 1s}]";
    let sign = |id, keys| format!("  {id}: {{protocol: medialed, port: 'virtual://{id}', address: 1, {keys}}}\n");
    let inventory = format!(
        "variables: {{t: {{topic: temp}}}}\nsigns:\n{}{}",
        sign("s1", playlist),
        sign("s2", "fallback: '{{t}}'")
    );
    let hosted = Hosted::new(Limits::default(), "state_interval: 1h", &inventory);
    let agent = hosted.start();
    let states = || ["s1", "s2"].map(|sign| hosted.client.on(&format!("signs/{sign}/state")).len());
    let times_shown = |text: &str| agent.out.all().iter().filter(|line| line.ends_with(text)).count();
    eventually("a whole rotation", || (times_shown("One") >= 2).then_some(()));
    let before = states();
    hosted.client.publish("/temp", "21 C");
    eventually("more turns", || (times_shown("One") >= 4 && times_shown("21 C") == 1).then_some(()));
    assert_eq!(states(), before);
    for text in ["Fire", "Flood"] {
        hosted.client.publish("signs/s1/alert", text);
        shows(&hosted.client, "s1", text);
    }
    agent.stop();
    shows(&hosted.client, "s2", "21 C");
}

#[test]
#[ignore = "needs mosquitto"]
fn a_held_state_is_published_when_the_interval_is_over() {
    let inventory = "variables: {t: {topic: temp}}
signs: {s1: {protocol: medialed, port: 'virtual://a', address: 1, fallback: '{{t}}'}}";
    let hosted = Hosted::new(Limits::default(), "state_interval: 2s", inventory);
    let _agent = hosted.start();
    for value in ["1", "2"] {
        hosted.client.publish("/temp", value);
        shows(&hosted.client, "s1", value);
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn an_agent_clears_the_topics_of_a_removed_sign_unless_another_agent_has_it() {
    let broker = Broker::start(Make::Mosquitto);
    let client = Client::connect(broker.port);
    let inventory = |count| format!("home_assistant: true\n{}", signs(count));
    let (first, second) = (Site::on_broker(broker.port, &inventory(3)), Site::on_broker(broker.port, &inventory(2)));
    let _first = first.start();
    client.nth("/homeassistant/device/s3/config", 0);
    let _second = Process::start(second.run_command().args(["--agent", "other"]));
    client.state("signs/s2", |state| state["agent"] == "other");
    // The first agent is the last to write the state of s2.
    let only_first = json!({"agent": "edge"}).to_string();
    client.retain("signs/s2/state", only_first);

    first.write("home_assistant: true\nsigns: {}");
    for topic in ["signs/s3/state", "signs/s3/availability", "/homeassistant/device/s3/config"] {
        client.reads(topic, "");
    }
    let cleared = client.received.all().into_iter().filter(|message| message.payload.is_empty());
    assert_eq!(cleared.filter(|message| !message.topic.contains("/s3/")).count(), 0);
    for sign in ["s1", "s2"] {
        client.reads(&format!("signs/{sign}/availability"), "online");
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn an_agent_that_may_not_read_states_clears_the_topics_of_a_removed_sign() {
    let hosted = Hosted::new(Limits::default(), "", &signs(2));
    let agent = hosted.start();
    hosted.client.reads("signs/s2/availability", "online");
    hosted.limiter.shared().limits.denied_filters = Some("/state");
    hosted.site.write(&format!("mqtt: {{url: 'mqtt://127.0.0.1:{}'}}\n{}", hosted.limiter.port, signs(1)));
    hosted.client.reads("signs/s2/availability", "");
    assert!(!agent.err.all().iter().any(|line| line.contains("refused")));
}
