//! The hub over real agents: seeing the fleet, and steering it.

use serde_json::{Value, json};

use super::estate::{Hub, USERS, signs_of};
use super::{Http, column};
use crate::support::{Broker, Client, Make, Process, Site, on_both_brokers};

on_both_brokers!(a_campaign_waits_for_an_offline_box_and_is_then_edited_and_withdrawn);

fn a_campaign_waits_for_an_offline_box_and_is_then_edited_and_withdrawn(make: Make) {
    let broker = Broker::start(make);
    let hub = Hub::on(Site::on_broker(broker.port, USERS));
    let (_north, mut south) = (hub.open_shop("north"), hub.open_shop("south"));
    south.kill();
    let lost = hub.sign("south-door", |sign| sign["availability"] == "unknown");
    assert_eq!(lost["problem"]["kind"], "box_offline");
    let answer = hub.http.post("groups/doors/set/sale", r#"{"id": 7, "text": "Sale"}"#);
    let acks = &answer.json()["acks"];
    assert_eq!(
        (answer.status, column(acks, "status"), column(acks, "id")),
        (202, json!(["confirmed", "waiting"]), json!([7, 7]))
    );
    let campaign = hub.campaign("sale", json!({"confirmed": 1, "waiting": 1}));
    assert_eq!((&campaign["payload"], &campaign["author"]), (&json!({"text": "Sale"}), &json!("boss")));
    south.start();
    hub.campaign("sale", json!({"confirmed": 2}));
    hub.sign("south-door", |sign| sign["availability"] == "online");
    let path = campaign["path"].as_str().unwrap();
    assert_eq!(hub.http.post(path, r#"{"text": "Sale", "color": "blurple"}"#).status, 422);
    assert_eq!(hub.campaign("sale", json!({"confirmed": 2}))["payload"], campaign["payload"]);
    assert_eq!(hub.http.post(path, "Last days").status, 200);
    hub.sign("south-door", |sign| sign["state"]["showing"]["text"] == "Last days");
    assert_eq!(column(&hub.http.post(path, "").json()["acks"], "status"), json!(["removed", "removed"]));
    hub.http.until("/api/campaigns", |all| all["campaigns"] == json!([]));
}

#[test]
fn the_hub_serves_an_agents_routes_and_asks_for_pictures_only_when_someone_looks() {
    let hub = Hub::start();
    let client = Client::connect(hub.site.mqtt_port);
    let (_north, _south, http) = (hub.open_shop("north"), hub.open_shop("south"), &hub.http);
    assert_eq!(
        column(&http.post("groups/all/set", "Hello").json()["acks"], "status"),
        json!(["confirmed", "sent", "confirmed", "sent"])
    );
    assert_eq!(http.post("signs/north-door/command", "refresh").json()["acks"][0]["status"], "confirmed");
    client.nth("signs/north-door/ack", 1);
    assert!(client.on("agents/north/to_hub/answer").is_empty());
    let pictures = http.until("/api/pictures?signs=north-door", |all| all["north-door"]["delivery"] == "confirmed");
    assert_eq!(pictures["north-door"]["picture"]["text"], "Hello");
    client.nth("agents/north/to_hub/answer", 0);
    assert!(client.on("agents/south/from_hub/question").is_empty());
    assert!(http.get("/api/signs/south-till/preview").body.starts_with(b"\x89PNG"));
    assert_eq!(column(&http.get("/api/signs/south-till/schedule").json()["entries"], "text"), json!(["Hello"]));
    assert!(http.get("/api/signs/south-till").json()["frames"].to_string().contains("Hello"));
    let previews = &http.post("preview/groups/all/set", "Draft").json()["previews"];
    assert_eq!(column(&column(previews, "picture"), "text"), json!(["Draft", "Draft"]));
    let previews = &http.post("preview/groups/doors/set", r#"{"markup": "At {{sign.agent}}"}"#).json()["previews"];
    assert_eq!(column(&column(previews, "picture"), "text"), json!(["At north"]));
    assert_eq!(column(&http.get("/api/agents").json()["agents"], "availability"), json!(["online", "online"]));
    assert_eq!(http.get("/healthz").json()["status"], "ok");
    assert_eq!(hub.site.cli(&["health"]).stdout(), "ok");
    http.post("signs/nort-door/set", "").is_refusal(404, "did you mean `north-door`");
    assert_eq!(http.post("signs/north-door/set/a%2F%23", "Hi").json()["acks"][0]["reason"], "invalid_name");
}

#[test]
fn the_first_screen_and_the_metrics_name_each_fault() {
    let hub = Hub::start();
    let (_north, mut south) = (hub.open_shop("north"), hub.open_shop("south"));
    let signs = "signs:\n  north-till: {protocol: ncomm, port: 'virtual://a'}\n  lost: {protocol: medialed, address: 1, port: /nonexistent/tty}";
    let _annex = hub.start_agent("annex", signs);
    south.kill();
    let kinds = json!(["box_offline", "duplicate_id", "duplicate_id", "line_down"]);
    let wall = hub.http.until("/api/wall?by=agent&offset=3&limit=2", |wall| {
        column(&wall["problems"], "kind") == kinds
            && wall["problems"][3]["cause"].to_string().contains("/nonexistent/tty")
    });
    assert_eq!((&wall["problems"][0]["agent"], &wall["problems"][0]["signs"]), (&json!("south"), &json!(2)));
    assert_eq!(column(&wall["sections"], "faults"), json!([2, 1, 2]));
    assert_eq!(column(&wall["signs"], "id"), json!(["north-till", "south-door"]));
    for line in [
        r#"signfleet_agent_online{agent="north"} 1"#,
        r#"signfleet_agent_online{agent="south"} 0"#,
        r#"signfleet_sign_online{sign="north-door",agent="north"} 1"#,
        r#"signfleet_sign_online{sign="lost",agent="annex"} 0"#,
        r#"signfleet_sign_duplicate{sign="north-till",agent="annex"} 1"#,
        r#"signfleet_line_open{port="/nonexistent/tty",agent="annex"} 0"#,
        r#"signfleet_inventory_valid{agent="north"} 1"#,
        r#"signfleet_outbox_dropped_total{agent="north"} 0"#,
    ] {
        assert!(!hub.http.metric(line).contains(r#"signfleet_sign_online{sign="south"#));
    }
    hub.http.post("agents/north/forget", "").is_refusal(409, "online");
    assert_eq!(hub.http.post("agents/south/forget", "").status, 200);
    assert_eq!(column(&hub.http.get("/api/agents").json()["agents"], "name"), json!(["annex", "north"]));
}

#[test]
fn a_box_that_has_not_opted_in_uses_no_new_topic_and_still_takes_messages() {
    let hub = Hub::start();
    let client = Client::connect(hub.site.mqtt_port);
    let (_north, _plain) =
        (hub.open_shop("north"), hub.start_agent("plain", &format!("signs:\n{}", signs_of("plain"))));
    hub.sign("plain-door", |sign| sign["availability"] == "online");
    assert_eq!(hub.http.post("signs/plain-door/set", "Theirs").json()["acks"][0]["status"], "confirmed");
    assert_eq!(hub.http.post("groups/doors/set/sale", "Sale").status, 200);
    hub.campaign("sale", json!({"confirmed": 2}));
    hub.http.post("groups/dors/set/sale", "Sale").is_refusal(404, "did you mean `doors`");
    hub.http.get("/api/signs/plain-door/preview").is_refusal(503, "`hub: true`");
    assert_eq!(hub.http.get("/api/signs/plain-door").json()["acks"][0]["name"], "sale");
    assert_eq!(hub.http.get("/api/wall").json()["limited_boxes"], json!(["plain"]));
    // A box of the first release does not tell its groups, so an editor's message avoids the group's topic.
    client.retain("agents/first/state", r#"{"signs": ["old"]}"#);
    client.retain("agents/first/availability", "online");
    client.retain("signs/old/state", r#"{"agent": "first", "messages": [{"name": "default", "source": "message"}]}"#);
    hub.sign("old", |sign| sign["state"]["messages"][0]["name"] == "default");
    hub.http.post("groups/dors/set/sale", "Sale").is_refusal(404, "none has answered");
    let acks = &hub.http.with_token("clerk").post("groups/north/set", "Ours").json()["acks"];
    assert_eq!(
        (column(acks, "status"), column(acks, "group")),
        (json!(["confirmed", "sent"]), json!(["north", "north"]))
    );
    client.nth("agents/north/from_hub/request", 0);
    let topics: Vec<String> = client.received.all().into_iter().map(|received| received.topic).collect();
    assert!(
        !topics.iter().any(|topic| topic.contains("plain/to_hub") || topic.ends_with("groups/north/set/default")),
        "{topics:?}"
    );
}

#[test]
fn the_demo_has_shops_and_faults_and_leaves_nothing_behind() {
    let site = Site::new("http: {listen: '127.0.0.1:$HTTP'}");
    let demo = Process::start(&mut site.command(&["hub", "--demo", "--fleet", "fleet.yaml"]));
    demo.printed(&format!("http://127.0.0.1:{}", site.http_port));
    let is_complete =
        |wall: &Value| wall["total"] == 11 && column(&wall["problems"], "kind") == json!(["box_offline", "line_down"]);
    let http = Http::of(&site);
    http.until("/api/wall", is_complete);
    http.until("/api/pictures?signs=rome-door", |all| all["rome-door"]["picture"]["text"] == "Welcome");
    demo.stop();
    assert_eq!(std::fs::read_dir(site.path("state")).unwrap().count(), 0);
}
