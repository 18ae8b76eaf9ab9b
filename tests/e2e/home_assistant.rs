//! Discovery as Home Assistant would find it on the broker. tests/home-assistant runs the real one.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::support::{Client, Ran, Simulator, Site, free_port};

const LOBBY: &str = "  lobby: {protocol: medialed, port: 'virtual://a', address: 1, fallback: Hello}";
const DESK: &str = "  desk: {protocol: ncomm, port: 'virtual://b', fallback: Hello}";

fn inventory(on: bool, signs: &[&str]) -> String {
    format!("home_assistant: {on}\nsigns:\n{}", signs.join("\n"))
}

fn config(sign: &str) -> String {
    format!("/homeassistant/device/{sign}/config")
}

#[track_caller]
fn device(client: &Client, sign: &str) -> Value {
    client.latest(&config(sign), |message| !message.payload.is_empty()).json()
}

fn keys(object: &Value) -> Vec<&str> {
    object.as_object().unwrap().keys().map(String::as_str).collect::<BTreeSet<_>>().into_iter().collect()
}

/// Of an entity, as the client names topics.
fn topic(entity: &Value, key: &str) -> String {
    format!("/{}", entity[key].as_str().unwrap())
}

#[test]
fn each_sign_is_a_device_whose_entities_use_its_ordinary_topics() {
    let mut keypad = Simulator::start("ncomm");
    let site = Site::new(&inventory(true, &[LOBBY, &DESK.replace("virtual://b", &keypad.port)]));
    let (_agent, client) = site.start();
    let (lobby, desk) = (device(&client, "lobby"), device(&client, "desk"));
    assert_eq!(keys(&lobby), ["availability", "availability_mode", "components", "device", "origin", "qos"]);
    assert_eq!((&lobby["availability_mode"], &lobby["origin"]["name"]), (&json!("all"), &json!("signfleet")));
    for watched in [&lobby, &desk].into_iter().flat_map(|device| device["availability"].as_array().unwrap()) {
        client.reads(&topic(watched, "topic"), "online");
    }
    let (lobby, desk) = (&lobby["components"], &desk["components"]);
    let entities: Vec<&Value> = [lobby, desk].iter().flat_map(|all| all.as_object().unwrap().values()).collect();
    let ids: BTreeSet<&str> = entities.iter().map(|entity| entity["unique_id"].as_str().unwrap()).collect();
    let platforms: BTreeSet<&str> = entities.iter().map(|entity| entity["platform"].as_str().unwrap()).collect();
    assert_eq!(ids.len(), entities.len());
    assert_eq!(Vec::from_iter(platforms), ["binary_sensor", "button", "event", "image", "notify", "sensor", "text"]);
    assert!(lobby.get("keypad").is_none() && desk.get("sync_clock").is_none());
    assert_eq!([lobby, desk].map(|all| all["connectivity"]["name"].as_str().unwrap()), ["Answering", "Line open"]);
    let buttons = lobby.as_object().unwrap().values().filter(|entity| entity["platform"] == "button");
    for (index, button) in buttons.enumerate() {
        client.publish(&topic(button, "command_topic"), button["payload_press"].as_str().unwrap());
        let ack = client.nth("signs/lobby/ack", index).json();
        assert!(!["rejected", "failed"].contains(&ack["status"].as_str().unwrap()), "{ack}");
    }
    for entity in ["message", "default_message", "alert"] {
        assert_eq!(lobby[entity]["availability"], json!([{"topic": "signfleet/agents/edge/availability"}]));
    }
    keypad.cue("key 5");
    let event = client.any(&topic(&desk["keypad"], "state_topic"), |event| event["key"] == "5");
    assert_eq!(json!([event["event_type"]]), desk["keypad"]["event_types"]);
}

#[test]
fn a_burst_of_messages_makes_few_previews() {
    let site = Site::new(&inventory(true, &[DESK]));
    let (_agent, client) = site.start();
    let preview = topic(&device(&client, "desk")["components"]["preview"], "image_topic");
    assert_eq!(preview, "/signfleet/signs/desk/preview");
    let first = client.nth(&preview, 0).payload;
    assert!(first.contains("PNG\r\n"));
    let began = std::time::Instant::now();
    let mut count = 0;
    while client.on(&preview).len() < 2 {
        count += 1;
        assert_eq!(client.verdict("desk", "set", count.to_string()), "sent");
        assert!(began.elapsed() < crate::support::DEADLINE, "no second preview");
    }
    // Load can only lengthen this, unless it holds the first preview up for half the spacing.
    assert!(began.elapsed().as_secs() >= 5 && client.nth(&preview, 1).payload != first);
}

#[test]
fn the_option_is_followed_across_reloads_and_a_late_preview_shows_what_the_sign_holds() {
    let window = "  window: {protocol: pe9441, port: 'virtual://c', address: 1, fallback: Hello}";
    let signs = [("lobby", LOBBY), ("window", window)];
    let early = Site::new(&inventory(true, &[LOBBY, window]));
    let (_early_agent, early_client) = early.start();
    let site = Site::new(&inventory(false, &[LOBBY, window]));
    let (_agent, client) = site.start();
    for (sign, _) in &signs {
        client.state(&format!("signs/{sign}"), |state| state["showing"].is_object());
    }
    assert!(client.received.all().iter().all(|message| !message.topic.starts_with("homeassistant")));
    site.write(&inventory(true, &[LOBBY, window]));
    for (sign, _) in signs {
        device(&client, sign);
        let preview = format!("signs/{sign}/preview");
        client.reads(&preview, &early_client.nth(&preview, 0).payload);
    }
    assert_eq!(client.state("signs/window", |_| true)["memory_writes"], 1);
    site.write(&inventory(false, &[LOBBY, window]));
    for (sign, _) in signs {
        client.reads(&config(sign), "");
        client.reads(&format!("signs/{sign}/preview"), "");
    }
}

#[test]
fn a_device_goes_when_its_sign_leaves_even_across_a_restart_but_not_when_it_moves() {
    let port = free_port();
    let _broker = Site::broker(port);
    let sign = |id: &str, agent: &str| format!("  {id}: {{protocol: ncomm, port: 'virtual://{id}', agent: {agent}}}");
    let [a, b, c, moved] = [sign("a", "edge"), sign("b", "edge"), sign("c", "edge"), sign("a", "other")];
    let site = Site::on_broker(port, &inventory(true, &[&a, &b, &c]));
    let (agent, client) = site.start();
    for sign in ["a", "b", "c"] {
        device(&client, sign);
    }
    site.write(&inventory(true, &[&moved, &b]));
    client.reads(&config("c"), "");
    agent.stop();
    site.write(&inventory(true, &[&moved]));
    let (agent, _) = site.start();
    client.reads(&config("b"), "");
    agent.stop();
    assert!(client.on(&config("a")).iter().all(|message| !message.payload.is_empty()));
    assert!(Client::connect(port).nth(&config("a"), 0).retain);
}

#[test]
fn an_entity_that_a_sign_loses_is_listed_with_only_its_platform_even_across_a_restart() {
    let lobby = |keys: &str| inventory(true, &[&format!("  lobby: {{port: 'virtual://a', {keys}}}")]);
    let await_component = |client: &Client, key: &str, platform: &str| {
        let is_bare = |device: Value| device["components"][key] == json!({"platform": platform});
        client.latest(&config("lobby"), |message| !message.payload.is_empty() && is_bare(message.json())).json()
    };
    let site = Site::new(&lobby("protocol: cpower, address: 1, brightness: [{level: 40}]"));
    let (agent, client) = site.start();
    assert_eq!(device(&client, "lobby")["components"]["brightness"]["name"], "Brightness");
    site.write(&lobby("protocol: ncomm"));
    await_component(&client, "brightness", "sensor");
    await_component(&client, "sync_clock", "button");
    agent.stop();
    site.write(&lobby("protocol: cpower, address: 1"));
    let (_agent, client) = site.start();
    let components = &await_component(&client, "keypad", "event")["components"];
    assert_eq!(components["brightness"], json!({"platform": "sensor"}));
    assert_eq!(components["sync_clock"]["name"], "Set clock");
}

#[test]
fn devices_are_published_again_when_home_assistant_starts() {
    let site = Site::new(&inventory(true, &[LOBBY]));
    let (_agent, client) = site.start();
    let first = device(&client, "lobby");
    let earlier = client.on(&config("lobby")).len();
    client.publish("/homeassistant/status", "online");
    assert_eq!(client.nth(&config("lobby"), earlier).json(), first);
}

/// With Jinja itself, and `to_json` as Home Assistant defines it.
fn render(template: &Value, value: &str) -> String {
    const SCRIPT: &str = "import json, sys, jinja2
engine = jinja2.Environment(undefined=jinja2.StrictUndefined)
engine.filters['to_json'] = json.dumps
template, value, is_json = sys.argv[1], sys.argv[2], 'value_json' in sys.argv[1]
print(engine.from_string(template).render(value=value, value_json=json.loads(value) if is_json else None))";
    Ran::of(std::process::Command::new("python3").args(["-c", SCRIPT, template.as_str().unwrap(), value])).stdout()
}

#[test]
#[ignore = "needs python3 with jinja2"]
fn any_text_stays_text_through_the_templates() {
    let site = Site::new(&inventory(true, &[LOBBY, DESK]));
    let (_agent, client) = site.start();
    let entities = &device(&client, "desk")["components"];
    let (message, alert) = (&entities["message"], &entities["alert"]);
    let shown = |text: &str| client.state("signs/lobby", |state| state["showing"]["text"] == text).to_string();
    for text in [r#"{"markup": "[red]x"}"#, r#"a", "priority": 9, "b": "\"#, "{{ 1 + 1 }}", "[1]", "1.50", "Caffè"] {
        assert_eq!(client.verdict("lobby", "set", render(&message["command_template"], text)), "confirmed");
        assert_eq!(render(&message["value_template"], &shown(text)), text);
        assert_eq!(render(&alert["command_template"], text), render(&message["command_template"], text));
    }
    assert_eq!(client.verdict("lobby", "set", render(&message["command_template"], "")), "removed");
    assert_eq!(render(&entities["delivery"]["value_template"], &shown("Hello")), "confirmed");
    let long = json!({"showing": {"text": "x".repeat(256)}}).to_string();
    assert_eq!(render(&message["value_template"], &long), format!("{}…", "x".repeat(254)));
    assert_eq!(render(&message["value_template"], r#"{"showing": null}"#), "");
    let default = &entities["default_message"]["value_template"];
    assert_eq!(render(default, &shown("Hello")), "");
    assert_eq!(client.verdict("lobby", "alert", "Over it"), "confirmed");
    assert_eq!(client.verdict("lobby", "set", "Under it"), "accepted outranked");
    let outranked = client.state("signs/lobby", |state| state["default_text"].is_string()).to_string();
    assert_eq!(
        [default, &entities["showing"]["value_template"]].map(|own| render(own, &outranked)),
        ["Under it", "Over it"]
    );
    let (keypad, key) = (&entities["keypad"]["value_template"], r#"{"event_type": "key", "key": "{"}"#);
    assert_eq!((render(keypad, key), render(keypad, r#"{"event_type": "shown"}"#)), (key.to_owned(), String::new()));
}
