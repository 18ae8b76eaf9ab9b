//! The broker fails, or hands back old requests.

use std::sync::atomic::Ordering::SeqCst;

use serde_json::{Value, json};

use crate::basics::{LOBBY, lobby_on};
use crate::support::{
    Broker, Client, Make, Process, Relay, Send, Simulator, Site, eventually, free_port, on_both_brokers,
};

on_both_brokers!(
    signs_work_with_the_broker_absent_at_start_and_the_agent_joins_it_later,
    a_broker_that_restarts_without_its_retained_messages_gets_them_again,
    a_broker_that_goes_silent_is_left_and_the_acks_of_the_outage_follow,
    requests_published_during_a_restart_arrive_through_the_session,
    a_request_published_while_the_agent_is_stopping_is_left_with_the_broker,
    a_redelivered_command_does_not_run_twice,
    retained_requests_do_not_come_back_to_life,
    between_unseen_replays_the_signs_own_topic_wins,
    a_backlog_from_a_long_outage_is_stale_unless_it_says_otherwise,
    a_broker_without_mqtt_5_is_served_with_311,
    two_agents_with_one_name_are_reported,
    a_retained_message_of_three_megabytes_causes_no_reconnect_loop,
    several_agents_share_one_inventory_and_one_is_killed,
);

const RUN_PAGE: &str = r#"{"command": "run_page", "page": "Q"}"#;

fn through(relay: &Relay, keys: &str) -> String {
    format!("mqtt: {{url: 'mqtt://127.0.0.1:{}', {keys}}}", relay.port)
}

/// Everything that the broker had for the agent comes before this request's ack.
fn catch_up(client: &Client) {
    let id = fastrand::u32(..);
    client.publish(
        "signs/lobby/set/unused",
        json!({"id": id, "text": "x", "when": {"end_date": "2020-01-01"}}).to_string(),
    );
    client.any("signs/lobby/ack", |ack| ack["id"] == id);
}

fn acks(client: &Client) -> Vec<Value> {
    client.on("signs/lobby/ack").iter().map(|ack| ack.json()).filter(|ack| ack["name"] != "unused").collect()
}

fn signs_work_with_the_broker_absent_at_start_and_the_agent_joins_it_later(make: Make) {
    let sign = Simulator::start("medialed");
    let site =
        Site::on_broker(free_port(), &lobby_on(&sign.port, "fallback: Idle, broker_lost: {after: 2s, text: No data}"));
    let agent = site.spawn();
    agent.logged("cannot connect");
    sign.shows(1, "No data");
    let broker = Broker::on(make, site.mqtt_port);
    Client::connect(broker.port).reads("agents/edge/availability", "online");
    sign.shows(1, "Idle");
}

fn a_broker_that_restarts_without_its_retained_messages_gets_them_again(make: Make) {
    let broker = Broker::start(make);
    let site = Site::on_broker(broker.port, LOBBY);
    let (_agent, client) = site.start();
    client.ask("lobby", "set", "Before");
    drop(broker);
    let broker = Broker::on(make, site.mqtt_port);
    Client::connect(broker.port).reads("agents/edge/availability", "online");
    let client = Client::connect(broker.port);
    assert!(client.latest("signs/lobby/state", |state| state.json()["showing"]["text"] == "Before").retain);
    client.reads("signs/lobby/availability", "online");
    assert_eq!(client.verdict("lobby", "set", "After"), "confirmed");
}

fn a_broker_that_goes_silent_is_left_and_the_acks_of_the_outage_follow(make: Make) {
    let (broker, sign) = (Broker::start(make), Simulator::start("medialed"));
    let relay = Relay::to(broker.port);
    let site =
        Site::on_broker(broker.port, &format!("{}\n{}", through(&relay, "keep_alive: 5s"), lobby_on(&sign.port, "")));
    let (agent, client) = site.start();
    client.publish("signs/lobby/set", "Slow ".repeat(400));
    sign.receives("Slow Slow", 1);
    relay.switches.silent.store(true, SeqCst);
    agent.logged("gone silent");
    assert_eq!(acks(&client), [] as [Value; 0]);
    relay.switches.silent.store(false, SeqCst);
    client.nth("signs/lobby/ack", 0);
    catch_up(&client);
    assert_eq!(acks(&client).iter().map(|ack| &ack["status"]).collect::<Vec<_>>(), ["confirmed"]);
}

fn requests_published_during_a_restart_arrive_through_the_session(make: Make) {
    let broker = Broker::start(make);
    for version in ["5", "3.1.1"] {
        let mqtt =
            format!("mqtt: {{url: 'mqtt://127.0.0.1:$MQTT', version: {version}, client_id: c{}}}", version.len());
        let site = Site::on_broker(broker.port, &format!("{mqtt}\n{LOBBY}"));
        let (agent, client) = site.start();
        agent.stop();
        client.publish("signs/lobby/command", RUN_PAGE);
        client.publish("signs/lobby/set", "Meanwhile");
        let agent = site.spawn();
        assert_eq!(
            [0, 1].map(|index| client.nth("signs/lobby/ack", index).json()["status"].clone()),
            ["confirmed", "confirmed"]
        );
        client.state("signs/lobby", |state| state["showing"]["text"] == "Meanwhile");
        agent.stop();
    }
}

fn a_request_published_while_the_agent_is_stopping_is_left_with_the_broker(make: Make) {
    let (broker, sign) = (Broker::start(make), Simulator::start("medialed"));
    let site = Site::on_broker(broker.port, &lobby_on(&sign.port, ""));
    let (mut agent, client) = site.start();
    client.publish("signs/lobby/set", "Slow ".repeat(400));
    sign.receives("Slow Slow", 1);
    agent.signal(nix::sys::signal::Signal::SIGTERM);
    agent.logged("stopping");
    client.publish("signs/lobby/command", RUN_PAGE);
    assert!(agent.exit().success());
    let _agent = site.spawn();
    assert_eq!(client.any("signs/lobby/ack", |ack| ack["name"] == "run_page")["status"], "confirmed");
}

fn a_redelivered_command_does_not_run_twice(make: Make) {
    let (broker, sign) = (Broker::start(make), Simulator::start("medialed"));
    let relay = Relay::to(broker.port);
    let site = Site::on_broker(broker.port, &format!("{}\n{}", through(&relay, ""), lobby_on(&sign.port, "")));
    let (agent, client) = site.start();
    relay.switches.lose_pubacks.store(true, SeqCst);
    assert_eq!(client.verdict("lobby", "command", RUN_PAGE), "confirmed");
    drop(agent);
    client.reads("agents/edge/availability", "offline");
    relay.switches.lose_pubacks.store(false, SeqCst);
    let (_agent, _) = site.start();
    catch_up(&client);
    assert_eq!(client.verdict("lobby", "command", RUN_PAGE), "confirmed");
    sign.receives("<RPQ>", 2);
    let mut acks = acks(&client);
    // The kill came just after the first ack, perhaps before the store had noted it.
    if acks[1]["reason"] == "agent_restarted" {
        acks.remove(1);
    }
    assert_eq!((sign.wire().matches("<RPQ>").count(), acks.len()), (2, 2), "{acks:?}");
}

#[test]
#[ignore = "needs mosquitto"]
fn a_broker_that_sends_one_message_at_a_time_gets_each_acknowledged() {
    let broker = Broker::mosquitto(free_port(), "allow_anonymous true\nmax_inflight_messages 1");
    let mqtt = format!("mqtt: {{url: 'mqtt://127.0.0.1:{}', version: 3.1.1}}", broker.port);
    let site = Site::on_broker(broker.port, &format!("{mqtt}\n{LOBBY}"));
    let (_agent, client) = site.start();
    for text in ["first", "second", "third"] {
        assert_eq!(client.verdict("lobby", "set", text), "confirmed");
    }
}

fn retained_requests_do_not_come_back_to_life(make: Make) {
    for version in ["5", "3.1.1"] {
        let broker = Broker::start(make);
        let site = Site::on_broker(
            broker.port,
            &format!("mqtt: {{url: 'mqtt://127.0.0.1:$MQTT', version: {version}}}\n{LOBBY}"),
        );
        let (agent, client) = site.start();
        for (index, (leaf, payload)) in
            [("command", RUN_PAGE), ("set", "Old"), ("set", "Old"), ("alert", r#"{"text": "Gone", "ttl": "never"}"#)]
                .into_iter()
                .enumerate()
        {
            client.retain(&format!("signs/lobby/{leaf}"), payload);
            client.nth("signs/lobby/ack", index);
        }
        assert_eq!(
            [client.verdict("lobby", "alert", ""), client.verdict("lobby", "set", "New")],
            ["removed", "confirmed"]
        );
        agent.stop();
        let (_agent, fresh) = site.start();
        catch_up(&fresh);
        assert_eq!(acks(&client).len(), 6, "MQTT {version}");
        fresh.state("signs/lobby", |state| state["showing"]["text"] == "New");
    }
}

fn between_unseen_replays_the_signs_own_topic_wins(make: Make) {
    let broker = Broker::start(make);
    let client = Client::connect(broker.port);
    for (topic, payload) in [
        ("signs/lobby/set", "Own"),
        ("groups/all/set", "Everyone"),
        ("signs/lobby/command", RUN_PAGE),
        ("signs/lobby/alert/old", "Long over"),
        ("groups/all/alert/fire", r#"{"text": "Evacuate", "ttl": "never"}"#),
    ] {
        client.retain(topic, payload);
    }
    let site = Site::on_broker(broker.port, LOBBY);
    let _running = site.start();
    let state = client.state("signs/lobby", |state| state["showing"]["text"] == "Evacuate");
    assert_eq!(
        state["messages"].as_array().unwrap().iter().map(|kept| &kept["name"]).collect::<Vec<_>>(),
        ["default", "fire"]
    );
    client.retain("groups/all/alert/fire", "");
    client.state("signs/lobby", |state| state["showing"]["text"] == "Own");
    assert!(acks(&client).iter().all(|ack| ack["kind"] != "command"));
}

fn a_backlog_from_a_long_outage_is_stale_unless_it_says_otherwise(make: Make) {
    let broker = Broker::start(make);
    let site = Site::on_broker(broker.port, LOBBY);
    let (agent, client) = site.start();
    agent.stop();
    let earlier = json!(chrono::Utc::now() - chrono::TimeDelta::minutes(6)).to_string();
    let store = rusqlite::Connection::open(site.path("state/signfleet.db")).unwrap();
    assert_eq!(store.execute("UPDATE records SET value = ? WHERE key = 'last_connected'", [earlier]), Ok(1));
    client.publish("signs/lobby/command", r#"{"id": 0, "command": "refresh"}"#);
    client.publish("signs/lobby/alert/a", r#"{"id": 1, "text": "Brief"}"#);
    client.publish("signs/lobby/alert/b", r#"{"id": 2, "text": "Held", "ttl": "never"}"#);
    client.publish("signs/lobby/set", r#"{"id": 3, "text": "Content"}"#);
    let mut vouched = Send::default();
    vouched.properties.message_expiry_interval = Some(600);
    client.send("signs/lobby/command", r#"{"id": 4, "command": "refresh"}"#, vouched);
    let _running = site.start();
    let stale = [0, 1, 2, 3, 4].map(|id| client.any("signs/lobby/ack", |ack| ack["id"] == id)["reason"] == "stale");
    assert_eq!(stale, [true, true, false, false, false]);
    assert_eq!(client.verdict("lobby", "command", "refresh"), "confirmed");
}

fn a_broker_without_mqtt_5_is_served_with_311(make: Make) {
    let broker = Broker::start(make);
    let relay = Relay::to(broker.port);
    relay.switches.only_311.store(true, SeqCst);
    let site = Site::on_broker(broker.port, &format!("{}\n{LOBBY}", through(&relay, "")));
    let (_agent, client) = site.start();
    assert_eq!(client.state("agents/edge", |_| true)["mqtt_version"], "3.1.1");
    assert_eq!(site.cli(&["send", "lobby", "Hi"]).json()["status"], "confirmed");
    // Once the broker has it again, so does the agent.
    relay.switches.cut.store(true, SeqCst);
    client.publish("signs/lobby/set", "Wakes the relay");
    client.reads("agents/edge/availability", "offline");
    relay.switches.only_311.store(false, SeqCst);
    relay.switches.cut.store(false, SeqCst);
    client.state("agents/edge", |state| state["mqtt_version"] == "5");
}

fn two_agents_with_one_name_are_reported(make: Make) {
    let broker = Broker::start(make);
    let sites = [0, 1].map(|_| Site::on_broker(broker.port, LOBBY));
    let ((first, client), second) = (sites[0].start(), sites[1].spawn());
    for agent in &[first, second] {
        agent.logged("has the same name, `edge`");
    }
    client.any("agents/edge/state", |state| state["name_error"].is_string());
}

fn a_retained_message_of_three_megabytes_causes_no_reconnect_loop(make: Make) {
    let broker = Broker::start(make);
    let (client, relay) = (Client::connect(broker.port), Relay::to(broker.port));
    client.retain("signs/lobby/set", "x".repeat(3_000_000));
    for (index, version) in ["5", "3.1.1"].into_iter().enumerate() {
        let site = Site::on_broker(
            broker.port,
            &format!("{}\n{LOBBY}", through(&relay, &format!("version: {version}, client_id: c{index}"))),
        );
        let (agent, _) = site.start();
        assert_eq!(client.nth("signs/lobby/ack", index * 2).json()["reason"], "too_large");
        assert_eq!(
            (client.verdict("lobby", "set/b", "Fine").as_str(), relay.switches.connections.load(SeqCst)),
            ("confirmed", index + 1)
        );
        agent.stop();
    }
}

fn several_agents_share_one_inventory_and_one_is_killed(make: Make) {
    let broker = Broker::start(make);
    let signs: String = ["a", "b", "c"].map(|name| format!("  {name}1: {{agent: {name}}}\n")).concat();
    let inventory = format!("defaults: {{protocol: medialed, port: 'virtual://same', address: 1}}\nsigns:\n{signs}");
    let sites = ["a", "b", "c"].map(|name| (name, Site::on_broker(broker.port, &inventory)));
    let mut agents: Vec<Process> =
        sites.iter().map(|(name, site)| Process::start(site.run_command().args(["--agent", name]))).collect();
    let client = Client::connect(broker.port);
    for (name, _) in &sites {
        client.reads(&format!("agents/{name}/availability"), "online");
    }
    client.publish("groups/all/set", "Everyone");
    for (name, _) in &sites {
        let ack = client.nth(&format!("signs/{name}1/ack"), 0).json();
        assert_eq!((&ack["agent"], &ack["status"]), (&json!(name), &json!("confirmed")));
    }
    agents.pop();
    client.reads("agents/c/availability", "offline");
    eventually("status to know", || {
        let status = sites[0].1.cli(&["status", "--json"]).json();
        (["a1", "b1", "c1"].map(|id| &status["signs"][id]["availability"]) == ["online", "online", "unknown"])
            .then_some(())
    });
    assert!(
        sites[0].1.cli(&["status"]).stdout().lines().any(|line| line.starts_with("c1") && line.contains("unknown"))
    );
    assert_eq!(client.verdict("a1", "set", "Still here"), "confirmed");
    assert_eq!(client.on("signs/b1/ack").len(), 1);
}

#[test]
#[ignore = "needs mosquitto"]
fn a_flood_of_a_hundred_thousand_requests_is_answered_while_other_signs_are_served() {
    const FLOOD: usize = 100_000;
    let broker = Broker::start(Make::Mosquitto);
    let site = Site::on_broker(
        broker.port,
        &format!("{LOBBY}\n  calm: {{protocol: medialed, port: 'virtual://b', address: 1}}"),
    );
    let _agent = site.spawn();
    let calm = Client::connect_with(broker.port, None, "signfleet/+/calm/#");
    Client::connect_with(broker.port, None, "signfleet/agents/#").reads("agents/edge/availability", "online");
    let last = Client::connect_with(broker.port, None, "signfleet/signs/lobby/state");
    for count in 1..=FLOOD {
        last.send("signs/lobby/set", count.to_string(), Send { qos0: true, ..Send::default() });
        if count % 10_000 == 5_000 {
            assert_eq!(calm.verdict("calm", "set", count.to_string()), "confirmed");
        }
    }
    last.state("signs/lobby", |state| state["showing"]["text"] == FLOOD.to_string().as_str());
}
