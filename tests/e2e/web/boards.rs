//! Tables: the manual's recipes with their pictures, and a table's way through MQTT, `send` and the hub.

use chrono::{TimeDelta, Utc};
use serde_json::{Value, json};

use super::estate::Hub;
use super::{Http, start};
use crate::support::{Client, Site, WebSite};

const DOCS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs");
const JSON: &str = "200 OK\nContent-Type: application/json";

/// The first inventory after this heading, with a virtual sign and with its feed on `web`.
fn example(page: &str, heading: &str, web: &str) -> String {
    let page = std::fs::read_to_string(format!("{DOCS}/{page}")).unwrap();
    let after_fence = page.split_once(heading).unwrap().1.split_once("```yaml\n").unwrap().1;
    let yaml = after_fence.split_once("```").unwrap().0.replace("https://transit.example", web);
    assert!(yaml.lines().count() < 30 && !yaml.contains("https:"), "{heading}");
    yaml.replace("/dev/ttyUSB0", "virtual://sign").replace("topic: ", "topic: signfleet/")
}

fn recipe(heading: &str, web: &str) -> String {
    let yaml = example("recipes.md", heading, web);
    assert!(Site::new(&yaml).cli(&["check"]).stdout().contains(" 0 warnings"), "{heading}");
    yaml
}

#[track_caller]
fn shows(client: &Client, sign: &str, rows: &[&str]) -> Value {
    client.state(&format!("signs/{sign}"), |state| state["showing"]["text"] == rows.join("\n"))
}

/// Compares the sign's picture with the manual's. `UPDATE_DOCS=1` rewrites that.
fn looks_like(http: &Http, sign: &str, file: &str) {
    let (path, png) = (format!("{DOCS}/recipes/{file}"), http.get(&format!("/api/signs/{sign}/preview")).body);
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(&path, &png).unwrap();
    }
    let pixels = |png: &[u8]| image::load_from_memory(png).unwrap().into_rgb8();
    assert!(pixels(&png) == pixels(&std::fs::read(&path).unwrap()), "{file} is out of date; run with UPDATE_DOCS=1");
}

fn bus(line: &str, to: &str, minutes: i64, late: bool) -> Value {
    json!({"line": line, "to": to, "due": (Utc::now() + TimeDelta::minutes(minutes)).to_rfc3339(), "late": late})
}

#[test]
fn the_bus_stop_recipe_follows_its_feed() {
    let web = WebSite::start();
    let departures = [
        bus("7", "Müller Street", 8, true),
        bus("5", "Gone", -2, false),
        bus("N41", "Airport Terminal 2", 24, false),
        bus("12", "Hauptbahnhof Nord", 3, false),
    ];
    web.serve("/stop/12", JSON, json!({"stop": "Market", "departures": departures}).to_string());
    let yaml = recipe("## A bus stop", &web.url);
    let (_site, agent, client, http) = start(&yaml);
    shows(&client, "stop", &["12  Hbf Nord       3", "7   Müller Street  8", "N41 Airport Termi 24"]);
    looks_like(&http, "stop", "bus-stop.png");
    agent.stop();

    for (head, text) in [(JSON, "No buses"), ("503 Service Unavailable", "See the timetable")] {
        web.serve("/stop/12", head, r#"{"stop": "Market", "departures": []}"#);
        let (_site, _agent, client, _) = start(&yaml);
        shows(&client, "stop", &[text]);
    }
}

#[test]
fn the_car_park_recipe_shows_full_in_red() {
    let (_site, _agent, client, http) = start(&recipe("## A car-park guide", ""));
    for (lot, free) in [("north", "112"), ("station", "0"), ("market", "7")] {
        client.publish(&format!("parking/{lot}"), free);
    }
    let state =
        shows(&client, "ring-road", &["North        112", "Station     FULL", "Market         7", "Harbour       --"]);
    assert_eq!(state["last_error"], Value::Null);
    looks_like(&http, "ring-road", "car-park.png");
}

#[test]
fn the_andon_recipe_colours_each_line() {
    let (_site, _agent, client, http) = start(&recipe("## An andon board", ""));
    let lines = [("Press", 1180, 1500, "run"), ("Weld", 920, 900, "run"), ("Paint", 45, 600, "stop")];
    let lines =
        lines.map(|(name, made, target, state)| json!({"name": name, "made": made, "target": target, "state": state}));
    client.publish("plant/lines", json!(lines).to_string());
    shows(
        &client,
        "hall",
        &["Line     Made Goal", "Press    1180 1500 RUN", "Weld      920  900 RUN", "Paint      45  600 STOP"],
    );
    looks_like(&http, "hall", "andon.png");
}

#[test]
fn the_manuals_table_is_planned_and_shown_and_follows_an_edit_of_the_abbreviations() {
    let web = WebSite::start();
    web.serve("/stop/12", JSON, json!({"departures": [bus("12", "Hauptbahnhof Nord", 3, false)]}).to_string());
    let signs = "signs: {stop: {protocol: ncomm, port: 'virtual://stop', playlist: stop}}";
    let yaml = example("tables.md", "# Tables", &web.url) + signs;
    let (site, _agent, client, _) = start(&yaml);
    shows(&client, "stop", &["12  Hbf Nord       3"]);

    let buses = r#"buses=[{"line": 7, "to": "Zoo", "due": "08:01"}]"#;
    let plan =
        site.cli(&["plan", "stop", "--from", "2027-03-01T08:00", "--for", "5m", "--set", buses, "--json"]).json();
    let texts: Vec<&Value> =
        plan["periods"].as_array().unwrap().iter().map(|period| &period["shows"][0]["text"]).collect();
    assert_eq!(texts, ["7   Zoo            1", "7   Zoo            0", "No buses"]);

    site.cli(&[
        "send",
        "stop",
        "Last bus to Hauptbahnhof Nord has left already",
        "--fit",
        "shorten",
        "--priority",
        "1",
    ])
    .stdout();
    shows(&client, "stop", &["Last bus to Hbf Nord has left already"]);
    site.write(&super::with_console(&yaml.replace("Hbf", "HB")));
    shows(&client, "stop", &["Last bus to HB Nord has left already"]);
}

#[test]
fn a_campaign_with_a_table_is_previewed_and_fitted_to_each_sign() {
    let hub = Hub::start();
    let _shop = hub.open_shop("north");
    let columns = json!([{"text": "{{row.lot}}", "fit": "shorten"}, "{{row.free}}"]);
    let table = json!({"table": {"rows": [{"lot": "Station Square", "free": 12}], "columns": columns}}).to_string();
    let previews = hub.http.post("preview/groups/north/set/lots", &table).json();
    let mut texts: Vec<&str> =
        previews["previews"].as_array().unwrap().iter().filter_map(|it| it["picture"]["text"].as_str()).collect();
    texts.sort_unstable();
    assert_eq!(texts, ["Station Sq 12", "Station Square    12"]);

    assert_eq!(hub.http.post("groups/north/set/lots", &table).status, 200);
    hub.campaign("lots", json!({"confirmed": 1, "sent": 1}));
    hub.sign("north-door", |sign| sign["state"]["showing"]["text"] == "Station Sq 12");
    let refusal = hub.http.post("groups/north/set/lots", r#"{"table": {"rows": []}}"#).json();
    assert_eq!(refusal["acks"][0]["error"], "table: `columns` is missing; add it");
}
