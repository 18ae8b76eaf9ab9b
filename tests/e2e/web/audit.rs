//! What the hub's audit log says of requests and sign-ins.

use serde_json::{Value, json};

use super::column;
use super::estate::{Hub, signs_of};

fn entries(hub: &Hub, query: &str) -> Value {
    hub.http.get(&format!("/api/audit?{query}")).json()["entries"].clone()
}

#[test]
fn an_entry_says_what_came_of_its_request_and_can_be_found_and_downloaded() {
    let hub = Hub::start();
    let signs = signs_of("north").replace("medialed", "am03127");
    let _north = hub.start_agent("north", &format!("hub: true\nsigns:\n{signs}"));
    for id in ["north-door", "north-till"] {
        hub.sign(id, |sign| sign["availability"] == "online");
    }
    for (path, payload, status) in [
        ("signs/north-door/set/offer", "=1+1", 200),
        ("signs/north-door/set/offer", "Edited", 200),
        ("signs/north-door/set/long", &"x".repeat(600), 422),
        ("signs/north-door/set/offer", "", 200),
        ("signs/north-door/set/never", "", 200),
        ("groups/north/set/both", "Both", 200),
    ] {
        assert_eq!(hub.http.post(path, payload).status, status, "{path}");
    }
    let door = entries(&hub, "target=signs/north-door/");
    assert_eq!(column(&door, "outcome"), json!(["unchanged", "allowed", "rejected", "allowed", "allowed"]));
    assert_eq!(column(&door, "effect"), json!([null, "removed", null, "edited", "created"]));
    assert!(door[2]["cause"].as_str().unwrap().starts_with("north-door: "), "{door}");
    assert_eq!(entries(&hub, "target=/api/groups")[0]["acks"], json!({"confirmed": 1, "sent": 1}));
    let edited_at = door[3]["at"].as_str().unwrap();
    for (query, count) in [
        ("outcome=rejected".to_owned(), 1),
        ("target=signs/%25".to_owned(), 0),
        ("target=signs/north_door".to_owned(), 0),
        (format!("action=set&to={edited_at}"), 1),
        (format!("action=set&from={edited_at}"), 3),
        ("to=2025-01-01&timezone=Asia/Kolkata".to_owned(), 0),
    ] {
        assert_eq!(entries(&hub, &query).as_array().unwrap().len(), count, "{query}");
    }
    let csv = hub.http.get("/api/audit?target=signs&format=csv");
    assert!(
        csv.head.contains("text/csv") && csv.text().lines().count() == 6 && csv.text().contains("\"'=1+1\""),
        "{}",
        csv.text()
    );
    hub.http.get("/api/audit?outcome=fine").is_refusal(400, "`outcome` is one of");
}

#[test]
fn sign_ins_by_token_are_recorded_and_a_flood_of_wrong_ones_is_counted() {
    let hub = Hub::start();
    let wall = hub.http.with_token("wall");
    for _ in 0..2 {
        assert_eq!([wall.get("/api/agents").status, wall.get("/api/agents").status], [200, 200]);
        assert_eq!(wall.post("logout", "").status, 200);
    }
    assert_eq!(column(&entries(&hub, "user=wall"), "action"), json!(["sign_out", "sign_in", "sign_out", "sign_in"]));
    for guess in 0..50 {
        assert_eq!(
            hub.http.with_token(&format!("guess-{guess}")).get("/api/agents").status,
            if guess < 20 { 401 } else { 429 }
        );
    }
    let refused = entries(&hub, "outcome=refused");
    let described = ["action", "status", "count"].map(|key| column(&refused, key));
    assert_eq!(described, [json!(["lock_out", "sign_in"]), json!([429, 401]), json!([30, 20])]);
    assert!(!refused.to_string().contains("guess"), "{refused}");
}
