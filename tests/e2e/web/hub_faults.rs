//! The hub under a kill, a lost broker, access rules, and boxes that report nonsense.

use serde_json::json;

use super::column;
use super::estate::{Hub, USERS};
use crate::security::passwords;
use crate::support::{Broker, Client, Make, Site, free_port};

#[test]
fn after_a_kill_that_takes_the_broker_too_nothing_is_forgotten_and_what_was_waiting_arrives() {
    let hub = Hub::start();
    let mut north = hub.open_shop("north");
    assert_eq!(hub.http.post("groups/north/set/old", "Old").status, 200);
    north.kill();
    hub.sign("north-door", |sign| sign["availability"] == "unknown");
    assert_eq!(hub.http.with_token("clerk").post("groups/north/set/new", "New").status, 202);
    assert_eq!(hub.http.post("groups/north/set/old", "").status, 202);
    let since = hub.http.get("/api/agents").json()["agents"][0]["since"].clone();
    let hub = hub.kill_and_restart();
    let agent = &hub.http.get("/api/agents").json()["agents"][0];
    assert_eq!((&agent["availability"], &agent["since"]), (&json!("offline"), &since));
    assert_eq!(hub.sign("north-door", |_| true)["groups"], json!(["doors", "north"]));
    hub.campaign("new", json!({"waiting": 2}));
    hub.http.with_token("guard").post("signs/north-door/set/new", "Mine").is_refusal(403, "`clerk`");
    let log = hub.http.get("/api/audit?target=signs").json();
    assert_eq!(column(&log["entries"], "outcome"), json!(["refused"]));
    let log = hub.http.get("/api/audit?target=groups").json();
    assert_eq!(column(&log["entries"], "user"), json!(["boss", "clerk", "boss"]));
    assert_eq!(column(&log["entries"], "outcome"), json!(["allowed", "allowed", "allowed"]));
    north.start();
    let messages = |sign: &serde_json::Value| column(&sign["state"]["messages"], "name");
    let door =
        hub.sign("north-door", |sign| messages(sign) == json!(["new"]) && sign["state"]["showing"]["text"] == "New");
    assert_eq!(
        (&door["state"]["messages"][0]["author"], &door["state"]["messages"][0]["group"]),
        (&json!("clerk"), &json!("north"))
    );
    hub.campaign("new", json!({"confirmed": 1, "sent": 1}));
}

#[test]
fn without_its_broker_the_hub_claims_nothing_and_sends_nothing() {
    let broker = Broker::start(Make::Embedded);
    let (port, hub) = (broker.port, Hub::on(Site::on_broker(broker.port, USERS)));
    let _north = hub.open_shop("north");
    drop(broker);
    hub.sign("north-door", |sign| sign["availability"] == "unknown");
    hub.http.post("groups/all/alert", "Fire").is_refusal(503, "nothing was sent");
    assert_eq!(hub.http.get("/healthz").json()["problems"], json!(["the broker is not connected"]));
    let _broker = Broker::on(Make::Embedded, port);
    hub.sign("north-door", |sign| sign["availability"] == "online");
}

#[test]
fn a_bad_report_costs_only_itself_and_a_boxs_text_stays_text() {
    let hub = Hub::start();
    let (_north, client) = (hub.open_shop("north"), Client::connect(hub.site.mqtt_port));
    let port = "\"} 1\nsignfleet_forged 1\\";
    client.retain(
        "agents/odd/state",
        json!({"hub": true, "signs": ["x"], "lines": [{"port": port, "signs": ["x"]}]}).to_string(),
    );
    client.retain("agents/odd/availability", "online");
    client.retain("signs/x/state", r#"{"agent": "odd", "memory_writes": 5}"#);
    hub.sign("x", |sign| sign["state"]["memory_writes"] == 5);
    let huge = format!(r#"{{"agent": "odd", "last_error": "{}"}}"#, "x".repeat(1 << 20));
    for payload in
        [huge.as_bytes(), b"\xff\xfe", b"null", "[".repeat(5000).as_bytes(), br#"{"agent": "odd", "showing": 1}"#]
    {
        client.retain("signs/x/state", payload);
    }
    client.retain("agents/odd/state", r#"{"signs": "all of them"}"#);
    let metrics = hub.http.metric("signfleet_reports_ignored_total 6");
    assert!(metrics.contains("signfleet_forged") && !metrics.contains("\nsignfleet_forged"), "{metrics}");
    assert_eq!(hub.sign("x", |_| true)["state"]["memory_writes"], 5);
    std::thread::scope(|scope| {
        let asking = scope.spawn(|| hub.http.get("/api/signs/x/preview"));
        let id = &client.nth("agents/odd/from_hub/question", 0).json()["id"];
        client.publish("agents/odd/to_hub/answer", json!({"id": id, "answer": "PHNjcmlwdD4="}).to_string());
        asking.join().unwrap().is_refusal(502, "not a PNG");
    });
    assert_eq!(hub.http.post("signs/north-door/set", "Still here").status, 200);
}

#[test]
#[ignore = "needs mosquitto"]
fn the_hub_works_under_the_shipped_access_rules_and_names_a_request_that_they_refuse() {
    let login = |user| format!("mqtt: {{url: 'mqtt://127.0.0.1:$MQTT', username: {user}, password: hunter2}}");
    let site = Site::on_broker(free_port(), &format!("{}\n{USERS}", login("hub")));
    let rules = include_str!("../../../deploy/mosquitto/acl").replace("topic write signfleet/groups/+/command", "");
    std::fs::write(site.path("acl"), rules).unwrap();
    let settings = format!("{}\nacl_file {}", passwords(&site, &["edge-01", "hub"]), site.path("acl").display());
    let _broker = Broker::mosquitto(site.mqtt_port, &settings);
    let hub = Hub::on(site);
    let signs = "signs: {lobby: {protocol: medialed, port: 'virtual://a', address: 1, groups: ground-floor}}";
    let _agent = hub.start_agent("edge-01", &format!("{}\nhub: true\n{signs}", login("edge-01")));
    hub.sign("lobby", |sign| sign["availability"] == "online" && sign["groups"] == json!(["ground-floor"]));
    assert_eq!(hub.http.post("groups/ground-floor/set", "Hello").json()["acks"][0]["status"], "confirmed");
    hub.http.until("/api/pictures?signs=lobby", |all| all["lobby"]["picture"]["text"] == "Hello");
    hub.http.post("groups/ground-floor/command", "refresh").is_refusal(503, "access rules");
}
