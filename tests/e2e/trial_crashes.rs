//! A document that the agent does not survive.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Broker, Client, Make, Process, Site, eventually};

const SET: &str = "agents/edge/fleet/set";
const ACKS: &str = "agents/edge/ack";
const LOCAL: &str = "remote_inventory: {allowed_ports: 'virtual://*'}
signs: {lobby: {protocol: medialed, port: 'virtual://a', address: 1, fallback: Local}}";

fn remote_lobby() -> Value {
    json!({"lobby": {"protocol": "medialed", "port": "virtual://a", "address": 1, "fallback": "Remote"}})
}

fn shows(client: &Client, text: &str) {
    client.state("signs/lobby", |state| state["showing"]["text"] == text);
}

/// Starts the agent, and kills it once it is online. Returns where its inventory came from.
fn start_and_kill(site: &Site) -> Value {
    let (_agent, client) = site.start();
    client.state("agents/edge", |_| true)["inventory_source"].clone()
}

#[test]
fn a_part_on_trial_is_taken_back_at_the_third_start_and_its_replay_is_not_tried_again() {
    let broker = Broker::start(Make::Embedded);
    let site = Site::on_broker(broker.port, LOCAL);
    let (agent, client) = site.start();
    client.retain(SET, json!({"id": "a", "trial": "1h", "signs": remote_lobby()}).to_string());
    client.any(ACKS, |ack| ack["trial"] == "running");
    drop(agent);
    assert_eq!([(); 2].map(|()| start_and_kill(&site)), ["remote", "remote"]);

    let _agent = site.start();
    let ack = client.any(ACKS, |ack| ack["status"] == "rolled_back");
    assert_eq!((&ack["id"], &ack["reason"]), (&json!("a"), &json!("trial_failed")));
    shows(&client, "Local");
    let status = site.cli(&["rollout", "status"]).stdout();
    assert!(status.contains("has started 3 times during the trial"), "{status}");
}

#[test]
fn a_part_without_a_trial_is_set_aside_at_the_fifth_start_and_can_then_be_undone() {
    let broker = Broker::start(Make::Embedded);
    let site = Site::on_broker(broker.port, LOCAL);
    let (agent, client) = site.start();
    client.retain(SET, json!({"signs": remote_lobby()}).to_string());
    client.any(ACKS, |ack| ack["status"] == "accepted");
    agent.stop();
    // A start that ends in good order does not count.
    site.start().0.stop();
    assert_eq!([(); 6].map(|()| start_and_kill(&site)), ["remote", "remote", "remote", "remote", "file", "remote"]);

    let _agent = site.start();
    client.state("agents/edge", |state| state["inventory_error"].as_str().is_some_and(|it| it.contains("set aside")));
    assert_eq!(site.cli(&["rollout", "undo", "--json"]).json()["agents"]["edge"]["result"], "undone");
    client.state("agents/edge", |state| state["inventory_error"].is_null());
    shows(&client, "Local");
}

#[test]
#[ignore = "needs mosquitto and prlimit"]
fn a_part_that_uses_up_the_memory_does_not_take_the_box_away() {
    let broker = Broker::start(Make::Mosquitto);
    let (site, client) = (Site::on_broker(broker.port, LOCAL), Client::connect(broker.port));
    let start_small = || {
        let mut command = Command::new("prlimit");
        command.args(["--data=64000000", "--core=0", env!("CARGO_BIN_EXE_signfleet"), "run", "--agent", "edge"]);
        Process::start(command.current_dir(site.path("")).env("SIGNFLEET_STATE_DIR", site.path("state")))
    };
    let mut agent = start_small();
    client.reads("agents/edge/availability", "online");
    let sign = |index| (format!("s{index}"), json!({"protocol": "ncomm", "port": format!("virtual://{index}")}));
    let signs: serde_json::Map<String, Value> = (0..25_000).map(sign).collect();
    client.retain(SET, json!({"id": "big", "rollout": "r1", "trial": "1h", "signs": signs}).to_string());
    for _ in 0..3 {
        assert!(!agent.exit().success());
        client.reads("agents/edge/availability", "offline");
        site.cli(&["rollout", "status"]).stdout();
        agent = start_small();
    }
    let ack = client.any(ACKS, |ack| ack["id"] == "big" && ack["trial"] != "running");
    assert!(ack["error"].as_str().unwrap().contains("memory"), "{ack}");
    client.reads("agents/edge/availability", "online");
    assert_eq!(client.verdict("lobby", "alert", "Fire"), "confirmed");
    eventually("the verdict in the state", || site.cli(&["rollout", "status"]).out.contains("memory").then_some(()));
}
