//! A box tries an inventory from `fleet/set`, and goes back by itself.

use serde_json::{Value, json};

use crate::support::{Broker, Client, Make, Simulator, Site, free_port};

const SET: &str = "agents/edge/fleet/set";
const ACKS: &str = "agents/edge/ack";

fn sign(port: &str, address: u8) -> Value {
    json!({"protocol": "medialed", "port": port, "address": address, "probe_interval": "off", "reply_timeout": "1s", "retries": 1})
}

fn local(signs: Value) -> String {
    format!("remote_inventory: {{allowed_ports: ['/dev/pts/*', '/dev/absent', 'virtual://*']}}\nsigns: {signs}")
}

fn document(id: &str, trial: &str, signs: Value) -> String {
    json!({"id": id, "trial": trial, "signs": signs}).to_string()
}

#[track_caller]
fn verdict(client: &Client, id: &str) -> Value {
    client.any(ACKS, |ack| ack["id"] == id && ack["trial"] != "running")
}

#[test]
fn a_wrong_address_port_or_protocol_is_rolled_back_with_the_stored_messages() {
    let hardware = Simulator::start("medialed");
    let spare = json!({"protocol": "ncomm", "port": "virtual://spare"});
    let site = Site::new(&local(json!({"lobby": sign(&hardware.port, 1), "spare": spare})));
    let (_agent, client) = site.start();
    let before = client.state("agents/edge", |_| true)["inventory_hash"].clone();
    assert_eq!(client.verdict("lobby", "set", "Kept"), "confirmed");
    assert_eq!(client.verdict("spare", "set", "Kept too"), "sent");
    let mut other_protocol = sign(&hardware.port, 1);
    other_protocol["protocol"] = json!("am03127");
    for (id, wrong, cause) in [
        ("address", sign(&hardware.port, 2), "no reply"),
        ("port", sign("/dev/absent", 1), "/dev/absent"),
        ("protocol", other_protocol, ""),
    ] {
        client.publish(SET, document(id, "1s", json!({"lobby": wrong})));
        let ack = verdict(&client, id);
        assert_eq!((&ack["status"], &ack["inventory_hash"]), (&json!("rolled_back"), &before), "{ack}");
        let error = ack["error"].as_str().unwrap();
        assert!(error.starts_with("sign lobby: ") && error.contains(cause), "{error}");
        assert_eq!(client.verdict("lobby", "command", "refresh"), "confirmed");
        hardware.shows(1, "Kept");
        assert_eq!(client.verdict("spare", "command", "refresh"), "sent");
        client.state("signs/spare", |state| state["showing"]["text"] == "Kept too");
    }
}

#[test]
fn what_was_broken_or_is_new_does_not_count_even_if_no_probe_had_noticed() {
    let (good, mut dying) = (Simulator::start("medialed"), Simulator::start("medialed"));
    let mut signs = json!({"good": sign(&good.port, 1), "dying": sign(&dying.port, 1)});
    let site = Site::new(&local(signs.clone()));
    let (_agent, client) = site.start();
    assert_eq!(client.verdict("dying", "set", "Last words"), "confirmed");
    dying.cue("dead 1");
    signs["new"] = sign("/dev/absent", 1);
    signs["good"]["fallback"] = json!("Changed");
    let sent = document("a", "1s", signs);
    client.publish(SET, &sent);
    let ack = verdict(&client, "a");
    assert_eq!((&ack["status"], &ack["trial"]), (&json!("accepted"), &json!("passed")), "{ack}");
    good.shows(1, "Changed");
    // The box's own file has a time zone, which the document leaves out.
    std::fs::write(site.path("sent.json"), sent).unwrap();
    assert_eq!(site.cli(&["check", "--hash", "--fleet", "sent.json"]).stdout(), ack["inventory_hash"]);
}

#[test]
fn a_kill_and_a_lost_broker_change_nothing_and_a_replay_is_not_tried_again() {
    let (hardware, port) = (Simulator::start("medialed"), free_port());
    let broker = Broker::on(Make::Embedded, port);
    let site = Site::on_broker(port, &local(json!({"lobby": sign(&hardware.port, 1)})));
    let (agent, client) = site.start();
    let wrong = document("bad", "8s", json!({"lobby": sign(&hardware.port, 2)}));
    client.retain(SET, &wrong);
    client.any(ACKS, |ack| ack["trial"] == "running");
    drop((agent, broker));
    let agent = site.spawn();
    agent.logged("failed its trial");
    agent.stop();

    let _broker = Broker::on(Make::Embedded, port);
    Client::connect(port).retain(SET, &wrong);
    let (_agent, client) = site.start();
    assert_eq!(client.verdict("lobby", "set", "Back"), "confirmed");
    let state = client.state("agents/edge", |_| true);
    assert_eq!(
        (&state["inventory_source"], &state["rollout"]["latest"]["status"]),
        (&json!("file"), &json!("rolled_back"))
    );
    assert!(client.on(ACKS).is_empty());

    client.retain(SET, &wrong);
    client.any(ACKS, |ack| ack["trial"] == "running");
}

#[test]
fn a_document_during_a_trial_goes_back_to_what_came_before_both() {
    let hardware = Simulator::start("medialed");
    let site = Site::new(&local(json!({"lobby": sign(&hardware.port, 1)})));
    let (_agent, client) = site.start();
    client.publish(SET, document("long", "1h", json!({"lobby": sign(&hardware.port, 2)})));
    client.publish(SET, document("invalid", "soon", json!({})));
    client.publish(SET, document("short", "1s", json!({"lobby": sign(&hardware.port, 3)})));
    let statuses = ["long", "invalid", "short"].map(|id| verdict(&client, id)["status"].clone());
    assert_eq!(statuses, ["superseded", "rejected", "rolled_back"]);
    client.state("agents/edge", |state| state["inventory_source"] == "file");
}
