//! Variables and calendars from a web server.

use std::io::Write;
use std::time::Duration;

use serde_json::Value;

use crate::support::{Client, Process, Ran, Site, WebSite};

const JSON: &str = "200 OK\nContent-Type: application/json";

fn inventory(variables: &str, text: &str) -> String {
    format!(
        "variables: {variables}\nsigns: {{lobby: {{protocol: ncomm, port: 'virtual://lobby', playlist: ['{text}']}}}}"
    )
}

fn shows(client: &Client, text: &str) {
    client.state("signs/lobby", |state| state["showing"]["text"] == text);
}

fn is_stale(client: &Client, cause: &str) -> Value {
    client.state("signs/lobby", |state| {
        let problem = &state["data_problems"][0];
        problem["kind"] == "variable_stale" && problem["cause"].as_str().is_some_and(|given| given.contains(cause))
    })
}

#[test]
fn variables_share_a_fetch_and_keep_their_values_through_failures_and_a_restart() {
    let web = WebSite::start();
    web.serve("/lots", &format!("{JSON}\nETag: \"one\""), r#"{"lots": [{"name": "a", "free": 7}], "note": "Hi"}"#);
    let variables = "{free: {url: URL/lots, every: 200ms, path: 'lots[name=a].free', stale_after: 3s}, \
                     note: {url: URL/lots, every: 1h, path: note}}"
        .replace("URL", &web.url);
    let site = Site::new(&inventory(&variables, "{{note}} {{free}}"));
    site.cli(&["check"]).stdout();
    assert!(site.cli(&["plan", "lobby"]).stdout().contains("-- --") && web.requests.all().is_empty());
    assert!(site.cli(&["plan", "lobby", "--fetch"]).stdout().contains("Hi 7") && web.requests.all().len() == 1);

    let (agent, client) = site.start();
    shows(&client, "Hi 7");
    // That is longer than `stale_after`, and all but the agent's first request are conditional.
    web.asked("if-none-match", 20);
    assert_eq!(web.requests.all().iter().filter(|(_, head)| !head.contains("if-none-match")).count(), 2);
    assert!(client.on("signs/lobby/state").iter().all(|state| state.json()["data_problems"].is_null()));

    web.serve("/lots", "503 Service Unavailable", "");
    is_stale(&client, "503");
    shows(&client, "Hi --");
    site.cli(&["plan", "lobby", "--fetch"]).fails_with("variable free: the server answered 503");
    agent.stop();
    let (_agent, client) = site.start();
    shows(&client, "Hi --");
    web.serve("/lots", JSON, r#"{"lots": [{"name": "a", "free": 8}], "note": "Bye"}"#);
    client.state("signs/lobby", |state| state["showing"]["text"] == "Bye 8" && state["data_problems"].is_null());
}

#[test]
fn a_new_path_is_read_from_a_whole_answer_and_retry_after_is_honoured() {
    let web = WebSite::start();
    web.serve("/x", "200 OK\nContent-Type: text/xml\nETag: \"one\"", "<a><b>1</b><c>2</c></a>");
    let with_path = |path| inventory(&format!("{{v: {{url: {}/x, every: 200ms, path: {path}}}}}", web.url), "{{v}}");
    let site = Site::new(&with_path("b"));
    let (agent, client) = site.start();
    shows(&client, "1");
    site.write(&with_path("c"));
    shows(&client, "2");
    web.serve("/x", "429 Too Many Requests\nRetry-After: 2", "");
    agent.logged("429");
    let times = web.asked("/x", web.requests.all().len() + 1);
    assert!(times[times.len() - 1] - times[times.len() - 2] >= Duration::from_secs(2));
}

#[test]
fn frozen_data_goes_stale_on_a_feed_and_on_a_topic() {
    let web = WebSite::start();
    let dated = |value: u8, age: i64| format!(r#"{{"v": {value}, "at": {}}}"#, chrono::Utc::now().timestamp() - age);
    web.serve("/x", JSON, dated(1, 7200));
    let keys = "path: v, timestamp: at, stale_after: 1h";
    let variables = format!("{{a: {{url: {}/x, every: 200ms, {keys}}}, b: {{topic: signfleet/b, {keys}}}}}", web.url);
    let site = Site::new(&inventory(&variables, "{{a}} {{b}}"));
    let (_agent, client) = site.start();
    is_stale(&client, "the data is from");
    shows(&client, "-- --");
    client.publish("b", dated(2, 60));
    shows(&client, "-- 2");
    web.serve("/x", JSON, dated(3, 3595));
    shows(&client, "3 2");
    client.publish("b", dated(4, 7200));
    shows(&client, "-- --");
}

#[test]
fn a_secret_goes_to_its_own_server_and_nowhere_else() {
    let (web, other) = (WebSite::start(), WebSite::start());
    web.serve("/hush", &format!("302 Found\nLocation: {}/moved", other.url), "");
    let mut bomb = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    bomb.write_all(&vec![b' '; 9 << 20]).unwrap();
    other.serve("/moved", &format!("{JSON}\nContent-Encoding: gzip"), bomb.finish().unwrap());
    let variable = "{v: {url: 'URL/hush?key=${KEY}', every: 200ms, stale_after: 1s, headers: {X-Key: 'a ${KEY}'}}}";
    let site = Site::new(&inventory(&variable.replace("URL", &web.url), "{{v}}"));
    site.cli(&["check"]).fails_with("KEY is not set");
    let checked = Ran::of(site.command(&["check", "--json"]).env("KEY", "hush")).stdout();

    let agent = Process::start(site.run_command().env("KEY", "hush"));
    let state = is_stale(&Client::connect(site.mqtt_port), "over 8 MiB");
    web.asked("?key=hush ", 1);
    web.asked("x-key: a hush", 1);
    let told = [checked, state.to_string(), agent.logged("variable v keeps"), format!("{:?}", other.requests.all())];
    assert!(!told.concat().contains("hush"), "{told:?}");
}

#[test]
fn a_remote_inventory_fetches_only_what_is_allowed_now() {
    let web = WebSite::start();
    web.serve("/open/lobby", "200 OK", "yes");
    web.serve("/closed", "200 OK", "no");
    let local = |folder: &str| {
        let rules =
            format!("remote_inventory: {{allowed_ports: 'virtual://*', allowed_urls: '{}/{folder}/*'}}", web.url);
        format!("{rules}\n{}", inventory("{}", "local"))
    };
    let site = Site::new(&local("open"));
    let (agent, client) = site.start();
    let send = |path: &str| {
        let earlier = client.on("agents/edge/ack").len();
        let variables = format!("{{v: {{url: '{}{path}', every: 200ms, stale_after: 2s}}}}", web.url);
        client.publish("agents/edge/fleet/set", inventory(&variables, "{{v}}"));
        client.nth("agents/edge/ack", earlier).json()
    };
    assert_eq!(send("/open/../closed")["reason"], "not_allowed");
    assert_eq!(send("/open/{{sign.id}}")["status"], "accepted");
    shows(&client, "yes");
    web.serve("/open/lobby", "302 Found\nLocation: /closed", "");
    let problem = &is_stale(&client, "not in `allowed_urls`")["data_problems"][0];
    assert!(problem["name"] == "v" && problem["cause"].as_str().unwrap().starts_with("the variable `v` "));
    agent.stop();

    site.write(&local("other"));
    let (agent, client) = site.start();
    agent.logged("set aside");
    shows(&client, "local");
    assert!(web.requests.all().iter().all(|(_, head)| !head.contains("/closed")));
}

#[test]
fn a_calendar_follows_its_url_and_outlasts_an_empty_answer_and_a_restart() {
    let web = WebSite::start();
    let event = |summary: &str, dates: &str| format!("BEGIN:VEVENT\nSUMMARY:{summary}\n{dates}\nEND:VEVENT\n");
    // These alone are more than a topic may carry.
    let past = event(&"x".repeat(200), "DTSTART;VALUE=DATE:20190101").repeat(2000);
    let calendar = |summary| {
        let daily = event(summary, "DTSTART;VALUE=DATE:20200101\nRRULE:FREQ=DAILY");
        format!("BEGIN:VCALENDAR\n{past}{daily}END:VCALENDAR\n")
    };
    web.serve("/rota", "200 OK\nContent-Type: text/calendar", calendar("Rossi"));
    let calendars = format!("calendars: {{rota: {{url: {}/rota, every: 500ms}}}}", web.url);
    let site = Site::new(&format!("{calendars}\n{}", inventory("{}", "{{rota.summary}}")));
    assert!(site.cli(&["check"]).stdout().contains("calendar rota: from a URL on 127.0.0.1, every 500ms"));
    assert!(site.cli(&["plan", "lobby", "--fetch"]).stdout().contains("Rossi"));
    let (agent, client) = site.start();
    shows(&client, "Rossi");
    web.serve("/rota", "200 OK", "");
    agent.logged("calendar rota keeps its events: at its URL, the answer is empty");
    agent.stop();

    let (_agent, client) = site.start();
    shows(&client, "Rossi");
    web.serve("/rota", "200 OK", calendar("Bianchi"));
    shows(&client, "Bianchi");
}
