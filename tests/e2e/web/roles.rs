//! Roles and authors. The same steps run against an agent's console and against the hub.

use serde_json::{Value, json};

use super::estate::{Hub, USERS, signs_of};
use super::{Http, column};
use crate::support::{Client, Site};

#[test]
fn roles_hold_on_an_agents_console() {
    let site = Site::new(&format!("signs:\n{}{}{USERS}", signs_of("north"), signs_of("south")));
    let (agent, client) = site.start();
    check_roles(&Http::of(&site), &client);
    agent.stop();
    let _agent = site.start();
    Http::of(&site).with_token("guard").post("signs/north-door/set/offer", "").is_refusal(403, "`clerk`");
}

#[test]
fn roles_hold_on_the_hub() {
    let hub = Hub::start();
    let _shops = (hub.open_shop("north"), hub.open_shop("south"));
    check_roles(&hub.http, &Client::connect(hub.site.mqtt_port));
    let (clerk, south) = (hub.http.with_token("clerk"), hub.http.with_token("south-wall"));
    clerk.get("/api/audit").is_refusal(403, "only an admin");
    clerk.post("agents/south/forget", "").is_refusal(403, "only an admin");
    let campaigns = south.get("/api/campaigns");
    assert_eq!(column(&campaigns.json()["campaigns"], "name"), json!(["brand"]));
    assert!(!campaigns.text().contains("north"), "{}", campaigns.text());
}

fn check_roles(http: &Http, client: &Client) {
    let [boss, clerk, guard, wall] = ["boss", "clerk", "guard", "wall"].map(|name| http.with_token(name));
    assert_eq!(boss.post("groups/all/set/brand", "Brand").status, 200);
    check_what_is_hidden(&clerk);
    assert_eq!(wall.get("/api/signs").json()["signs"].as_array().unwrap().len(), 4);
    assert_eq!(client.verdict("north-till", "set/direct", "Direct"), "sent");
    boss.until("/api/signs/north-till", |sign| sign["state"]["messages"][1]["name"] == "direct");
    let forged = r#"{"text": "Offer", "priority": 50, "id": "hub:1:boss"}"#;
    assert_eq!(clerk.post("groups/north/set/offer", forged).json()["acks"][0]["id"], "hub:1:boss");
    let authors = |state: &Value| column(&state["messages"], "author");
    client.state("signs/north-till", |state| authors(state) == json!(["boss", null, "clerk"]));
    for (who, path, body, cause) in [
        (&wall, "signs/north-door/set/mine", "Hi", "viewer"),
        (&wall, "preview/signs/north-door/set", "Hi", "viewer"),
        (&clerk, "signs/north-door/command", "clear", "commands"),
        (&clerk, "signs/north-door/alert", "Fire", "`alerts: true`"),
        (&clerk, "signs/north-door/alert", "", "`alerts: true`"),
        (&clerk, "signs/north-door/set/mine", r#"{"text": "Hi", "priority": 51}"#, "at most 50"),
        (&clerk, "signs/north-door/set/mine", r#"{"text": "Hi", "\u0070riority": " 0xFF"}"#, "at most 50"),
        (&clerk, "groups/all/set/mine", "Hi", "not one of yours"),
        (&clerk, "groups/doors/set/mine", "Hi", "not one of yours"),
        (&clerk, "signs/north-door/set/brand", "Hi", "`boss`"),
        (&clerk, "signs/north-door/set/brand", "\r\n", "`boss`"),
        (&clerk, "signs/north-till/set/direct", "Hi", "another publisher"),
        (&guard, "groups/north/set/offer", "", "`clerk`"),
    ] {
        who.post(path, body).is_refusal(403, cause);
    }
    assert_eq!(clerk.post("signs/north-door/set/mine", r#"{"text": "Hi", "author": "boss"}"#).status, 422);
    for (who, path, body) in [
        (&clerk, "groups/north/set/offer", "Better offer"),
        (&clerk, "signs/north-till/set/offer", ""),
        (&guard, "signs/north-till/alert", "Spill"),
        (&guard, "signs/north-till/alert", ""),
        (&boss, "signs/north-till/set/direct", ""),
    ] {
        let response = who.post(path, body);
        assert_eq!(response.status, 200, "{path}: {}", response.text());
    }
    client.state("signs/north-till", |state| authors(state) == json!(["boss"]));
}

/// `clerk` has the group `north`, and no route may tell her of anything in the south.
fn check_what_is_hidden(clerk: &Http) {
    for path in ["/api/signs", "/api/wall?limit=9&by=group", "/api/agents", "/metrics", "/api/signs/south"] {
        let text = clerk.get(path).text().replace("`south`", "");
        assert!(!text.contains("south") && text.contains("signs") != (path == "/api/signs/south"), "{path}: {text}");
    }
    assert_eq!(column(&clerk.get("/api/signs").json()["signs"], "id"), json!(["north-door", "north-till"]));
    assert_eq!(clerk.get("/api/pictures?signs=south-door,south-till@south").json(), json!({}));
    for leaf in ["", "/preview", "/schedule"] {
        clerk.get(&format!("/api/signs/south-door{leaf}")).is_refusal(404, "no sign");
    }
    for path in ["signs/south-door/set", "groups/south/set", "preview/signs/south-door/set", "preview/groups/south/set"]
    {
        clerk.post(path, "Hi").is_refusal(404, "has no");
    }
}
