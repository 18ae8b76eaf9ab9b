//! `/healthz`, `/metrics` and `signfleet health`.

use nix::sys::signal::Signal;
use serde_json::json;

use super::{Http, start, with_console};
use crate::basics::{LOBBY, lobby_on};
use crate::support::{Process, Ran, Site, eventually, free_port, listener};

#[test]
fn run_prints_the_address_of_a_console_that_is_healthy() {
    let (site, agent, _client, http) = start(LOBBY);
    agent.printed(&format!("http://127.0.0.1:{}", site.http_port));
    assert_eq!(http.until("/healthz", |health| health["status"] == "ok"), json!({"status": "ok", "problems": []}));
    let by_the_file = Ran::of(site.command(&["health", "--fleet", "fleet.yaml"]).env_remove("SIGNFLEET_STATE_DIR"));
    assert_eq!(by_the_file.stdout(), "ok");
}

#[test]
fn a_broker_and_a_sign_that_are_away_are_named_but_are_no_failure() {
    let port = format!("tcp://127.0.0.1:{}", free_port());
    let site = Site::on_broker(free_port(), &with_console(&lobby_on(&port, "")));
    let _agent = site.spawn();
    let http = Http::of(&site);
    let problems = json!(["the broker is not connected", "lines not open: 1 of 1", "signs offline: 1 of 1"]);
    assert_eq!(http.until("/healthz", |health| health["problems"] == problems)["status"], "degraded");
    assert_eq!(http.get("/healthz").status, 200);
    assert!(site.cli(&["health"]).stdout().starts_with("degraded: the broker is not connected"));
    http.metric("signfleet_broker_connected 0");
    http.metric("signfleet_sign_online{sign=\"lobby\"} 0");
    http.metric(&format!("signfleet_line_open{{port=\"{port}\"}} 0"));
}

#[test]
fn health_works_without_http_and_with_a_broken_edit_and_fails_without_a_working_agent() {
    let site = Site::new(LOBBY);
    let deep = site.path(&"deep".repeat(40));
    let health = || Ran::of(site.command(&["health"]).env("SIGNFLEET_STATE_DIR", &deep));
    health().fails_with("no agent answers");
    let agent = Process::start(site.run_command().env("SIGNFLEET_STATE_DIR", &deep));
    eventually("health", || (health().out == "ok").then_some(()));
    site.write("signs: [");
    eventually("the broken edit", || health().stdout().contains("inventory is not valid").then_some(()));
    agent.signal(Signal::SIGSTOP);
    health().fails_with("has not answered");
    drop(agent);
    health().fails_with("no agent answers");
}

#[test]
fn metrics_follow_acks_wear_and_the_inventory() {
    let window = "  window: {protocol: pe9441, port: 'virtual://b', address: 1, max_writes_per_day: 10}";
    let (site, _agent, client, http) = start(&format!("{LOBBY}\n{window}"));
    http.metric("signfleet_acks_total{status=\"rejected\"} 0");
    assert_eq!(client.verdict("lobby", "set", "Hello"), "confirmed");
    assert_eq!(client.verdict("window", "set", "Hello"), "sent");
    assert_eq!(client.verdict("window", "set", "{oops"), "rejected invalid_json");
    let writes = client.state("signs/window", |state| state["memory_writes"] != 0)["memory_writes"].as_u64().unwrap();
    for line in [
        "# TYPE signfleet_build_info gauge",
        "signfleet_broker_connected 1",
        "signfleet_sign_online{sign=\"lobby\"} 1",
        "signfleet_sign_replies{sign=\"window\"} 0",
        "signfleet_line_open{port=\"virtual://a\"} 1",
        "signfleet_acks_total{status=\"confirmed\"} 1",
        "signfleet_acks_total{status=\"rejected\"} 1",
        &format!("signfleet_memory_writes_total{{sign=\"window\"}} {writes}"),
        &format!("signfleet_writes_available{{sign=\"window\"}} {}", 10 - writes),
        "signfleet_store_healthy 1",
        "signfleet_inventory_valid 1",
        "signfleet_outbox_dropped_total 0",
        "signfleet_delivery_seconds_count 2",
    ] {
        let body = http.metric(line);
        assert!(body.lines().all(|line| line.starts_with("signfleet_") || line.starts_with("# ")), "{body}");
    }
    site.write("signs: [");
    http.metric("signfleet_inventory_valid 0");
    site.write(&with_console(LOBBY));
    assert!(!http.metric("signfleet_signs 1").contains("window"));
}

#[test]
fn a_taken_http_port_is_fatal_and_names_the_setting() {
    let (_taken, port) = listener();
    let site = Site::new(&format!("{LOBBY}\nhttp: {{listen: '127.0.0.1:{port}'}}"));
    Ran::of(&mut site.run_command()).fails_with("`http.listen`").fails_with(&port.to_string());
}
