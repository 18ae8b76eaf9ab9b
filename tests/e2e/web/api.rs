//! The JSON API.

use serde_json::{Value, json};

use super::{Http, column, start, with_console};
use crate::basics::{LOBBY, lobby_on};
use crate::support::{Simulator, Site};

const MIXED: &str = "signs:
  lobby: {protocol: medialed, port: 'virtual://a', address: 1, groups: [shop]}
  side: {protocol: medialed, port: 'virtual://a', address: 2, groups: [shop]}
  window: {protocol: pe9441, port: 'virtual://b', address: 1, groups: [shop]}
  desk: {protocol: ncomm, port: 'virtual://c'}";

#[track_caller]
fn pictured(http: &Http, sign: &str, text: &str, delivery: &str) -> Value {
    let passes = |all: &Value| all[sign]["picture"]["text"] == text && all[sign]["delivery"] == delivery;
    http.until(&format!("/api/pictures?signs={sign}"), passes)[sign].clone()
}

#[test]
fn a_request_returns_the_acks_that_mqtt_gets_one_per_sign() {
    let (_site, _agent, client, http) = start(MIXED);
    let post = |path: &str, body| http.ask("POST", &format!("/api/{path}"), body).json()["acks"].clone();
    let acks = post("groups/shop/set/offer", r#"{"id": 7, "text": "Sale"}"#);
    assert_eq!(column(&acks, "sign"), json!(["lobby", "side", "window"]));
    assert_eq!(column(&acks, "status"), json!(["confirmed", "confirmed", "sent"]));
    assert_eq!((&acks[0], &acks[0]["id"]), (&client.nth("signs/lobby/ack", 0).json(), &json!(7)));
    assert_eq!(post("signs/desk/alert", "Fire")[0]["kind"], "alert");
    assert_eq!(post("signs/desk/alert", "")[0]["status"], "removed");
    assert_eq!(post("signs/lobby/command", "refresh")[0]["status"], "confirmed");
}

#[test]
fn bad_requests_are_answered_with_their_cause() {
    let (_site, _agent, _client, http) = start(MIXED);
    for (path, body, reason) in [("set", "{oops", "invalid_json"), ("set/a/b", "Hi", "invalid_name")] {
        let response = http.ask("POST", &format!("/api/signs/lobby/{path}"), body);
        assert_eq!((response.status, &response.json()["acks"][0]["reason"]), (422, &json!(reason)));
    }
    for (method, path, status, cause) in [
        ("POST", "/api/signs/loby/set", 404, "did you mean `lobby`"),
        ("POST", "/api/preview/groups/shap/set", 404, "did you mean `shop`"),
        ("POST", "/api/signs/lobby/state", 404, "alert/NAME"),
        ("POST", "/api/preview/signs/lobby/command", 404, "only a message"),
        ("GET", "/api/signs/loby/schedule", 404, "did you mean `lobby`"),
        ("GET", "/api/signs/%ff", 400, "UTF-8"),
        ("GET", "/api/signs/lobby/set", 405, "POST"),
        ("GET", "/api/signs?sinse=1", 400, "sinse"),
        ("GET", &format!("/api/pictures?signs={}", "a,".repeat(200)), 400, "200 signs"),
        ("GET", "/nothing", 404, "no such route"),
    ] {
        http.ask(method, path, "").is_refusal(status, cause);
    }
}

#[test]
fn a_real_signs_picture_is_confirmed_only_while_its_replies_bear_it_out() {
    let mut sign = Simulator::start("medialed");
    let (_site, _agent, client, http) = start(&lobby_on(&sign.port, ""));
    assert_eq!(http.get("/api/pictures?signs=lobby").json()["lobby"]["delivery"], Value::Null);
    assert_eq!(client.verdict("lobby", "set", r#"{"markup": "[green]L[/green]"}"#), "confirmed");
    let first = pictured(&http, "lobby", "L", "confirmed");
    let foot = first["picture"]["slides"][0]["rows"][6].as_str().unwrap();
    assert_eq!((foot.trim_matches('.'), foot.len()), ("aaaaa", 80));
    assert!(first["picture"]["inks"][0]["color"].as_str().unwrap().starts_with("#00"));
    let again = http.get(&format!("/api/pictures?signs=lobby:{}", first["version"].as_str().unwrap())).json();
    assert_eq!(again["lobby"].get("picture"), None);
    assert!(http.get("/api/signs/lobby/preview").body.starts_with(b"\x89PNG"));
    sign.cue("mute");
    assert_eq!(client.verdict("lobby", "set", "Unheard"), "deferred no_reply");
    // The sign has never had that frame, so its picture is still the one that was delivered.
    pictured(&http, "lobby", "L", "sent");
    let problem = &http.until("/api/signs/lobby", |sign| sign["problem"] != Value::Null)["problem"];
    assert!(problem["kind"] == "sign_offline" && problem["cause"].to_string().contains("no reply"), "{problem}");
    sign.cue("alive");
    pictured(&http, "lobby", "Unheard", "confirmed");
}

#[test]
fn a_page_that_a_sign_kept_is_pictured_after_a_restart() {
    let site = Site::new(&with_console(MIXED));
    let (agent, client) = site.start();
    assert_eq!(client.verdict("window", "set", "Kept"), "sent");
    agent.stop();
    let _agent = site.start();
    let http = Http::of(&site);
    pictured(&http, "window", "Kept", "sent");
    assert!(!http.get("/api/signs/window").json()["frames"].to_string().contains("Kept"));
}

#[test]
fn a_preview_warns_for_each_kind_of_sign_and_sends_nothing() {
    let (_site, _agent, client, http) = start(MIXED);
    let preview = |body: &str| http.ask("POST", "/api/preview/groups/all/set", body).json()["previews"].clone();
    let previews = preview(r#"{"text": "Draft", "color": "green", "ttl": "1s"}"#);
    assert_eq!(column(&previews, "signs"), json!([["lobby", "side"], ["window"], ["desk"]]));
    assert_eq!(column(&column(&previews, "picture"), "text"), json!(["Draft", "Draft", "Draft"]));
    assert_eq!(column(&previews, "memory_writes"), json!([0, 1, 0]));
    assert!(previews[0]["warnings"] == json!([]) && previews[2]["warnings"].to_string().contains("green"));
    assert_eq!(preview(&"long ".repeat(400))[1]["reason"], "too_long");
    assert_eq!(client.verdict("lobby", "set", "Real"), "confirmed");
    let detail = http.until("/api/signs/lobby", |detail| detail["acks"] != json!([]));
    assert_eq!(column(&detail["acks"], "status"), json!(["confirmed"]));
    let frames = detail["frames"].to_string();
    assert!(frames.contains("Real") && frames.contains("from_sign") && !frames.contains("Draft"), "{frames}");
}

#[test]
fn the_schedule_runs_requests_ahead_without_touching_the_sign() {
    let (_site, _agent, client, http) = start(&lobby_on("virtual://a", "fallback: Closed"));
    assert_eq!(client.verdict("lobby", "set/sale", r#"{"text": "Sale", "ttl": "1h"}"#), "confirmed");
    for _ in 0..2 {
        let schedule = http.get("/api/signs/lobby/schedule").json();
        assert_eq!(column(&schedule["entries"], "text"), json!(["Sale", "Closed"]));
        let periods = schedule["periods"].as_array().unwrap();
        let texts: Value = periods.iter().map(|period| column(&period["shows"], "text")).collect();
        assert_eq!(texts, json!([["Sale"], ["Closed"]]));
    }
}

#[test]
fn a_cursor_brings_only_changes_until_a_sign_leaves() {
    let (site, _agent, client, http) = start(&MIXED.replace("signs:", "clock_sync: 'off'\nsigns:"));
    let is_settled = |list: &Value| column(&list["signs"], "availability") == json!(vec!["online"; 4]);
    let list = http.until("/api/signs", is_settled);
    assert_eq!(column(&list["signs"], "replies"), json!([false, true, true, false]));
    let since = format!("/api/signs?since={}", list["cursor"].as_str().unwrap());
    assert_eq!(client.verdict("desk", "set", "Next"), "sent");
    let changes = http.until(&since, |list| list["signs"][0]["state"]["showing"]["text"] == "Next");
    assert!(changes["complete"] == false && !changes["signs"].to_string().contains("window"), "{changes}");
    site.write(&with_console(LOBBY));
    http.until(&since, |list| list["complete"] == true && column(&list["signs"], "id") == json!(["lobby"]));
}
