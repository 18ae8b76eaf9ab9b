//! Scenes, and the banner of standing alerts and scenes.

use chrono::{TimeDelta, Utc};
use serde_json::{Value, json};

use super::estate::{Hub, USERS, signs_of};
use super::{Http, column};
use crate::support::{Broker, Client, Make, Site};

const SCENES: &str = "
scenes:
  match:
    title: Match day
    messages:
      signs/north-door/set/route: {text: Closed, priority: 20}
      groups/north/set/route: {text: Stadium, priority: 20}
      signs/south-till/alert/crowd: Slow
  local:
    messages: {groups/north/set/one: One, groups/north/set/two: Two}";

fn hub_on(broker: &Broker) -> Hub {
    Hub::on(Site::on_broker(broker.port, &format!("{USERS}{SCENES}")))
}

fn holds(client: &Client, id: &str, names: Value) {
    client.state(&format!("signs/{id}"), |state| column(&state["messages"], "name") == names);
}

fn standing(http: &Http, passes: impl Fn(&Value) -> bool) -> Value {
    http.until("/api/scenes", |all| passes(&all["scenes"][0]["standing"]))["scenes"][0]["standing"].clone()
}

#[test]
fn a_scene_is_one_switch_that_survives_restarts_and_removes_only_its_own() {
    let broker = Broker::start(Make::Embedded);
    let (hub, client) = (hub_on(&broker), Client::connect(broker.port));
    let (_north, mut south) = (hub.open_shop("north"), hub.open_shop("south"));
    south.kill();
    hub.sign("south-till", |sign| sign["availability"] == "unknown");
    assert_eq!(hub.http.post("scenes/match", r#"{"for": "4h"}"#).status, 202);
    client.state("signs/north-door", |state| state["showing"]["text"] == "Closed");
    let first = standing(&hub.http, |standing| standing["following"] == 2);
    assert_eq!((&first["signs"], column(&first["not_following"], "sign")), (&json!(3), json!(["south-till"])));
    let entries = hub.http.get("/api/audit").json()["entries"].clone();
    assert_eq!(column(&entries, "action"), json!(["scene", "sign_in"]));

    let hub = hub.kill_and_restart();
    south.start();
    assert_eq!(standing(&hub.http, |standing| standing["following"] == 3)["end"], first["end"]);
    let banner = |may_end: bool, signs: u32| {
        let (end, paths) = (&first["end"], ["scenes/match"]);
        json!([{"kind": "scene", "name": "match", "title": "Match day", "signs": signs, "end": end, "may_end": may_end, "paths": paths}])
    };
    assert_eq!(hub.http.get("/api/wall").json()["standing"], banner(true, 3));
    assert_eq!(hub.http.with_token("clerk").get("/api/wall").json()["standing"], banner(false, 2));
    hub.http.with_token("clerk").post("scenes/match", "").is_refusal(403, "`boss`");

    client.verdict("north-door", "set/route", "Theirs");
    standing(&hub.http, |standing| standing["not_following"][0]["sign"] == "north-door");
    hub.site.write(USERS);
    hub.http.until("/api/scenes", |all| all["scenes"][0]["messages"] == json!([]));
    assert_eq!(hub.http.post("scenes/match", "").status, 200);
    holds(&client, "north-till", json!([]));
    holds(&client, "south-till", json!([]));
    assert_eq!(client.verdict("north-door", "set/route", "Theirs"), "unchanged");
    assert_eq!(hub.http.get("/api/scenes").json(), json!({"scenes": []}));
}

#[test]
fn a_scene_starts_and_ends_on_time_without_the_hub_and_a_box_shows_its_banner() {
    let broker = Broker::start(Make::Embedded);
    let (hub, client) = (hub_on(&broker), Client::connect(broker.port));
    let yaml = format!("hub: true\nhttp: {{listen: '127.0.0.1:$HTTP'}}\nsigns:\n{}", signs_of("south"));
    let (_north, south) = (hub.open_shop("north"), hub.start_agent("south", &yaml));
    hub.sign("south-till", |sign| sign["availability"] == "online" && sign["groups"] != json!([]));
    let [start, end] = [4, 12].map(|seconds| Utc::now() + TimeDelta::seconds(seconds));
    assert_eq!(hub.http.post("scenes/match", &json!({"start": start, "end": end}).to_string()).status, 200);
    drop(hub);
    let state = client.state("signs/south-till", |state| state["showing"]["text"] == "Slow");
    let since: chrono::DateTime<Utc> = state["showing"]["since"].as_str().unwrap().parse().unwrap();
    assert!(since >= start - TimeDelta::milliseconds(2), "{since} is before {start}");
    let console = Http::of(&south.site);
    let banner = &console.until("/api/wall", |wall| wall["standing"] != json!([]))["standing"][0];
    assert_eq!((&banner["title"], &banner["paths"]), (&json!("Match day"), &json!(["signs/south-till/alert/crowd"])));
    holds(&client, "south-till", json!([]));
    holds(&client, "north-till", json!([]));
    assert_eq!(console.get("/api/wall").json()["standing"], json!([]));
}

#[test]
fn a_scene_is_refused_whole_and_an_alert_from_anywhere_is_a_banner() {
    let broker = Broker::start(Make::Embedded);
    let (hub, client) = (hub_on(&broker), Client::connect(broker.port));
    let _north = hub.open_shop("north");
    let (clerk, guard) = (hub.http.with_token("clerk"), hub.http.with_token("guard"));
    let listed = clerk.get("/api/scenes");
    assert!(column(&listed.json()["scenes"], "may_run") == json!([false, true]) && !listed.text().contains("south"));
    guard.post("signs/north-till/set/two", "Mine");
    for (who, path, status, cause) in [
        (&hub.http, "scenes/match", 404, "south-till"),
        (&hub.http, "scenes/macth", 404, "did you mean `match`"),
        (&clerk, "scenes/match", 403, "not yours"),
        (&clerk, "scenes/local", 403, "`guard`"),
        (&hub.http.with_token("wall"), "scenes/local", 403, "viewer"),
    ] {
        who.post(path, "{}").is_refusal(status, cause);
    }
    assert_eq!(column(&hub.http.get("/api/campaigns").json()["campaigns"], "name"), json!(["two"]));
    guard.post("signs/north-till/set/two", "");
    assert_eq!([clerk.post("scenes/local", "{}").status, clerk.post("scenes/local", "").status], [200, 200]);

    guard.post("groups/north/alert/spill", r#"{"text": "Wet floor", "ttl": "never"}"#);
    client.verdict("north-till", "alert/fire", r#"{"text": "Fire", "ttl": "1h", "priority": 9}"#);
    let banners = guard.until("/api/wall", |wall| column(&wall["standing"], "title") == json!(["Fire", "Wet floor"]));
    let of = |key| column(&banners["standing"], key);
    assert_eq!((of("signs"), of("may_end")), (json!([1, 2]), json!([false, true])));
    for path in ["signs/north-till/alert/fire", "groups/north/alert/spill"] {
        assert!(of("paths").as_array().unwrap().contains(&json!([path])));
        hub.http.post(path, "");
    }
    guard.until("/api/wall", |wall| wall["standing"] == json!([]));
}
