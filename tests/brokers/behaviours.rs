//! What must hold on any broker.

use serde_json::{Value, json};

use crate::servers::Server;
use crate::support::{Client, Limiter, Limits, Process, Site};

const COMMAND: &str = r#"{"command": "run_page", "page": "Q"}"#;

/// The signs `s1` and up, each on a line of its own.
pub fn signs(count: usize) -> String {
    let sign = |index| format!("  s{index}: {{protocol: medialed, port: 'virtual://{index}', address: 1}}\n");
    format!("signs:\n{}", (1..=count).map(sign).collect::<String>())
}

fn site(port: u16, settings: &str, sign_count: usize) -> Site {
    Site::on_broker(port, &format!("mqtt: {{url: 'mqtt://127.0.0.1:$MQTT', {settings}}}\n{}", signs(sign_count)))
}

/// The client is connected first, since not every broker sends it retained messages through a wildcard.
pub fn start(site: &Site, client: &Client) -> Process {
    let agent = site.spawn();
    client.reads("agents/edge/availability", "online");
    agent
}

fn stop(agent: Process, client: &Client) {
    agent.stop();
    client.reads("agents/edge/availability", "offline");
}

/// The acks of `s1`, once it has answered what the broker had for it. Some brokers keep order only within a filter.
fn all_acks(client: &Client) -> Vec<Value> {
    for leaf in ["set", "set/last", "alert", "alert/last", "command"] {
        let id = format!("last-{}", fastrand::u32(..));
        client.publish(&format!("signs/s1/{leaf}"), json!({"id": id, "unknown": 1}).to_string());
        client.any("signs/s1/ack", |ack| ack["id"] == id);
    }
    client.on("signs/s1/ack").iter().map(|ack| ack.json()).filter(|ack| !ack["id"].is_string()).collect()
}

fn shows(client: &Client, sign: &str, text: &str) {
    client.state(&format!("signs/{sign}"), |state| state["showing"]["text"] == text);
}

pub fn each_request_gets_one_ack_with_filters_per_sign_and_with_wildcards(broker: Server) {
    for mode in ["auto", "wildcard"] {
        let client = Client::connect_311(broker.port);
        let site = site(broker.port, &format!("subscriptions: {mode}, client_id: {mode}"), 1);
        let agent = start(&site, &client);
        for leaf in ["set", "set/price", "alert", "alert/fire"] {
            assert_ne!(client.ask("s1", leaf, leaf)["status"], "rejected");
        }
        assert_eq!(client.verdict("s1", "command", COMMAND), "confirmed");
        assert_eq!(client.verdict("s1", "set/a/b", "x"), "rejected invalid_name");
        client.publish("groups/all/set/news", "News");
        client.any("signs/s1/ack", |ack| ack["group"] == "all");
        assert_eq!(all_acks(&client).len(), 7, "{mode}");
        stop(agent, &client);
    }
}

pub fn requests_wait_in_the_session_while_the_agent_is_away(broker: Server) {
    let (client, site) = (Client::connect_311(broker.port), site(broker.port, "", 1));
    stop(start(&site, &client), &client);
    client.publish("signs/s1/set", "Meanwhile");
    client.publish("signs/s1/command", COMMAND);
    let _agent = start(&site, &client);
    for kind in ["message", "command"] {
        assert_ne!(client.any("signs/s1/ack", |ack| ack["kind"] == kind)["status"], "rejected");
    }
    assert_eq!(all_acks(&client).len(), 2);
}

pub fn retained_requests_are_applied_once(broker: Server) {
    let (client, site) = (Client::connect_311(broker.port), site(broker.port, "", 1));
    client.retain("signs/s1/set", "Old");
    client.retain("signs/s1/command", COMMAND);
    let agent = start(&site, &client);
    shows(&client, "s1", "Old");
    client.retain("signs/s1/alert", r#"{"text": "Fire", "ttl": "never"}"#);
    shows(&client, "s1", "Fire");
    client.publish("signs/s1/alert", "");
    client.publish("signs/s1/set", "New");
    shows(&client, "s1", "New");
    stop(agent, &client);
    let _agent = start(&site, &client);
    assert_eq!(all_acks(&client).len(), 4);
    shows(&client, "s1", "New");
}

pub fn a_redelivered_command_runs_once_across_a_kill(broker: Server) {
    let limiter = Limiter::to(broker.port, Limits::default());
    let (client, site) = (Client::connect_311(broker.port), site(limiter.port, "", 1));
    let agent = start(&site, &client);
    limiter.shared().limits.lose_pubacks = true;
    assert_eq!(client.verdict("s1", "command", COMMAND), "confirmed");
    drop(agent);
    client.reads("agents/edge/availability", "offline");
    limiter.shared().limits.lose_pubacks = false;
    let _agent = start(&site, &client);
    let deliveries = || limiter.shared().delivered.iter().filter(|topic| topic.ends_with("command")).count();
    crate::support::eventually("the redelivery", || (deliveries() >= 2).then_some(()));
    assert_eq!(all_acks(&client).len(), 1);
    assert_eq!(client.verdict("s1", "command", COMMAND), "confirmed");
}

pub fn sixty_signs_answer_one_message_and_the_commands_work(broker: Server) {
    let (client, site) = (Client::connect_311(broker.port), site(broker.port, "", 60));
    let _agent = start(&site, &client);
    client.publish("groups/all/set", "Everyone");
    for sign in (1..=60).map(|index| format!("s{index}")) {
        assert_eq!(client.nth(&format!("signs/{sign}/ack"), 0).json()["status"], "confirmed");
        shows(&client, &sign, "Everyone");
    }
    assert_eq!(site.cli(&["send", "s60", "Hello"]).json()["status"], "confirmed");
}
