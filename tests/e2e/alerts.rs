//! The inventory's `alerts`, and alerts that overtake slow work. The tests judge by order, never by time.

use serde_json::{Value, json};

use crate::support::{Broker, Make, Simulator, Site, free_port};

const SHOP: &str = r#"
variables: {fire: {topic: signfleet/contact}}
defaults:
  alerts: [{name: fire, text: EVACUATE, if: "fire == 'ON'", latch: true}]
signs:
  lobby: {protocol: ncomm, port: 'virtual://lobby', fallback: Shop}"#;

fn showing(text: &str) -> impl Fn(&Value) -> bool {
    move |state| state["showing"]["text"] == text
}

#[test]
fn a_contacts_pulse_latches_an_alert_that_outlasts_a_kill_and_a_lost_broker() {
    let port = free_port();
    let broker = Broker::on(Make::Embedded, port);
    let site = Site::on_broker(port, SHOP);
    let (agent, client) = site.start();
    client.publish("contact", "ON");
    assert_eq!(client.verdict("lobby", "alert/fire", ""), "rejected not_allowed");
    client.publish("contact", "OFF");
    assert_eq!(client.verdict("lobby", "alert/fire", ""), "removed");
    client.state("signs/lobby", showing("Shop"));
    for value in ["ON", "OFF"] {
        client.send("contact", value, crate::support::Send { qos0: true, ..Default::default() });
    }
    client.state("signs/lobby", |state| state["messages"][0]["raised"] == "latched");
    drop((agent, broker));

    let agent = site.spawn();
    agent.out.wait("the alert", |lines| lines.iter().any(|line| line.contains("EVACUATE")).then_some(()));
    let _broker = Broker::on(Make::Embedded, port);
    let client = crate::support::Client::connect(port);
    client.reads("agents/edge/availability", "online");
    client.state("signs/lobby", showing("EVACUATE"));
    client.publish("groups/all/alert/fire", "");
    client.state("signs/lobby", showing("Shop"));
}

#[test]
fn check_and_plan_show_an_alert() {
    let site = Site::new(SHOP);
    assert!(site.cli(&["check"]).stdout().contains(r#"alert fire: "EVACUATE", if fire == 'ON', latched"#));
    assert_eq!(site.cli(&["check", "--json"]).json()["signs"][0]["alerts"][0]["latch"], true);
    assert!(site.cli(&["plan", "lobby", "--set", "fire=ON"]).stdout().contains(r#"alert fire: "EVACUATE""#));
    assert!(!site.cli(&["plan", "lobby", "--set", "fire=OFF"]).stdout().contains("EVACUATE"));
}

/// A site whose trials wait their longest for a sign that does not answer, and a document with a trial.
fn site_with_a_dead_sign(hardware: &Simulator, port: u16) -> (Site, String) {
    let signs = json!({
        "lobby": {"protocol": "ncomm", "port": "virtual://lobby"},
        "dead": {"protocol": "medialed", "port": hardware.port, "address": 2, "reply_timeout": "10s", "probe_interval": "off"},
    });
    let local = format!("remote_inventory: {{allowed_ports: ['/dev/pts/*', 'virtual://*']}}\nsigns: {signs}");
    let document = json!({"id": "new", "trial": "1h", "variables": {"v": {"topic": "v"}}, "signs": signs});
    (Site::on_broker(port, &local), document.to_string())
}

#[test]
fn alerts_pass_a_document_that_is_probing_and_a_kill_does_not_lose_it() {
    let (hardware, port) = (Simulator::start("medialed"), free_port());
    let _broker = Broker::on(Make::Embedded, port);
    let (site, document) = site_with_a_dead_sign(&hardware, port);
    let (agent, client) = site.start();
    client.publish("agents/edge/fleet/set", document);
    // These are more than the broker sends beyond a message that has not been acknowledged.
    for count in 0..300 {
        client.publish("signs/lobby/set", format!("{count}"));
    }
    client.publish("signs/lobby/alert", "FIRE");
    client.any("signs/lobby/ack", |ack| ack["kind"] == "alert");
    assert!(client.on("agents/edge/ack").is_empty());
    agent.logged("stored the document");
    drop(agent);

    let _agent = site.spawn();
    client.any("agents/edge/ack", |ack| ack["id"] == "new" && ack["trial"] == "running");
}

#[test]
fn a_message_that_follows_a_document_can_use_its_variables() {
    let signs = json!({"lobby": {"protocol": "ncomm", "port": "virtual://lobby"}});
    let site = Site::new(&format!("remote_inventory: {{allowed_ports: ['virtual://*']}}\nsigns: {signs}"));
    let (_agent, client) = site.start();
    let document = json!({"trial": "1h", "variables": {"v": {"topic": "v"}}, "signs": signs});
    client.publish("agents/edge/fleet/set", document.to_string());
    assert_eq!(client.verdict("lobby", "set", r#"{"markup": "Level {{v}}"}"#), "sent");
}

#[test]
fn an_alert_passes_the_images_that_wait_for_its_own_sign_and_survives_the_clear_behind_them() {
    use base64::Engine;

    let site = Site::new("signs: {lobby: {protocol: ncomm, port: 'virtual://lobby'}}");
    let (_agent, client) = site.start();
    let mut png = std::io::Cursor::new(Vec::new());
    image::GrayImage::new(1024, 1024).write_to(&mut png, image::ImageFormat::Png).unwrap();
    let payload = json!({"image": base64::prelude::BASE64_STANDARD.encode(png.into_inner())}).to_string();
    for _ in 0..8 {
        client.publish("signs/lobby/set", &payload);
    }
    client.publish("signs/lobby/command", "clear");
    client.publish("signs/lobby/alert", r#"{"text": "No pilgrimage", "ttl": "never"}"#);
    let kinds: Vec<Value> = (0..10).map(|index| client.nth("signs/lobby/ack", index).json()["kind"].clone()).collect();
    assert_eq!(kinds[8..], ["message", "command"], "{kinds:?}");
    client.state("signs/lobby", |state| showing("No pilgrimage")(state) && state["messages"][0]["source"] == "alert");
}
