//! Brokers that are slow, lack features, or hang up.

use std::time::Duration;

use super::{Hosted, shows, signs};
use crate::support::limiter::Reaction;
use crate::support::{Broker, Client, Limits, Make, Site, eventually, free_port};

#[test]
#[ignore = "needs mosquitto"]
fn a_broker_that_takes_eight_seconds_to_answer_is_waited_for() {
    let hosted = Hosted::new(Limits { connack_delay: Duration::from_secs(8), ..Limits::default() }, "", &signs(1));
    let _agent = hosted.start();
    assert_eq!(hosted.client.state("agents/edge", |_| true)["mqtt_version"], "5");
}

#[test]
#[ignore = "needs mosquitto"]
fn a_broker_that_refuses_mqtt_5_by_closing_or_by_silence_gets_311() {
    for reaction in [Reaction::HangUp, Reaction::Ignore] {
        let hosted = Hosted::new(Limits { mqtt_5: Some(reaction), ..Limits::default() }, "", &signs(1));
        let agent = hosted.start();
        agent.logged("lacks MQTT 5");
        assert_eq!(hosted.client.verdict("s1", "set", "Hi"), "confirmed");
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn what_connack_rules_out_is_done_without_and_warned_of_once() {
    for (setting, warning) in [
        ("max_qos 0", "only QoS 0"),
        ("retain_available false", "no retained messages"),
        ("max_packet_size 2048", "2048 bytes"),
    ] {
        let broker = Broker::mosquitto(free_port(), &format!("allow_anonymous true\n{setting}"));
        let (client, site) = (Client::connect(broker.port), Site::on_broker(broker.port, &signs(40)));
        let agent = site.spawn();
        client.reads("agents/edge/availability", "online");
        let state = client.state("agents/edge", |_| true);
        assert_eq!(state["truncated"] == true, setting.contains("size"), "{state}");
        assert_eq!(site.cli(&["send", "s40", "Hi"]).json()["status"], "confirmed");
        shows(&client, "s40", "Hi");
        assert_eq!(agent.err.all().iter().filter(|line| line.contains(warning)).count(), 1, "{setting}");
        drop(agent);
        client.reads("agents/edge/availability", "offline");
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn broker_lost_shows_while_the_broker_accepts_and_hangs_up() {
    let inventory = "signs: {s1: {protocol: medialed, port: 'virtual://a', address: 1, fallback: Idle,
  broker_lost: {after: 6s, text: No data}}}";
    let hosted = Hosted::new(Limits { hang_up_after_connack: true, ..Limits::default() }, "", inventory);
    let agent = hosted.site.spawn();
    agent.printed("No data");
    hosted.limiter.shared().limits.hang_up_after_connack = false;
    shows(&hosted.client, "s1", "Idle");
}

#[test]
#[ignore = "needs mosquitto"]
fn a_broker_that_keeps_hanging_up_after_the_agent_is_online_counts_as_lost() {
    let inventory = "signs: {s1: {protocol: medialed, port: 'virtual://a', address: 1, fallback: Idle,
  broker_lost: {after: 6s, text: No data}}}";
    let hosted = Hosted::new(Limits::default(), "", inventory);
    let agent = hosted.site.spawn();
    let is_lost = || agent.out.all().iter().any(|line| line.contains("No data"));
    eventually("broker_lost to show", || {
        if hosted.client.on("agents/edge/availability").last().is_some_and(|latest| latest.payload == "online") {
            hosted.limiter.cut();
        }
        is_lost().then_some(())
    });
}

#[test]
#[ignore = "needs mosquitto"]
fn urls_are_tried_in_turn_by_the_agent_and_by_commands() {
    let (first, second) = (Broker::start(Make::Mosquitto), Broker::start(Make::Mosquitto));
    let urls = [free_port(), first.port, second.port].map(|port| format!("mqtt://127.0.0.1:{port}"));
    let site = Site::on_broker(first.port, &format!("mqtt: {{url: {urls:?}}}\n{}", signs(1)));
    let (agent, _) = site.start();
    drop(first);
    Client::connect(second.port).reads("agents/edge/availability", "online");
    assert_eq!(site.cli(&["send", "s1", "Hi"]).json()["status"], "confirmed");
    drop(second);
    let names_all = |line: &&String| urls.iter().all(|url| line.contains(url));
    eventually("an error that names each URL", || agent.err.all().iter().find(names_all).map(drop));
}
