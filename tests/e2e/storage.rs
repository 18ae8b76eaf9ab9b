//! What survives a kill, and what happens when the disk does not.

mod real_box;
mod slow_box;

use std::process::Command;

use serde_json::json;

use crate::basics::{LOBBY, lobby_on};
use crate::support::{Broker, Make, Process, Ran, Simulator, Site};

#[test]
fn after_a_kill_the_signs_come_back_with_no_broker_and_no_wear() {
    let (broker, lobby, window) =
        (Broker::start(Make::Embedded), Simulator::start("medialed"), Simulator::start("pe9441"));
    let inventory =
        format!("{}\n  window: {{protocol: pe9441, port: '{}', address: 1}}", lobby_on(&lobby.port, ""), window.port);
    let site = Site::on_broker(broker.port, &format!("variables: {{v: {{topic: v}}}}\n{inventory}"));
    let (agent, client) = site.start();
    client.publish("/v", "21");
    assert_eq!(client.ask("window", "set", r#"{"markup": "{{v}} C"}"#)["persisted"], true);
    client.ask("lobby", "set", "Kept");
    client.ask("lobby", "alert", r#"{"text": "Brief", "ttl": 5}"#);
    drop((agent, broker));
    let _agent = site.spawn();
    lobby.receives("Brief", 2);
    lobby.shows(1, "Kept");
    window.receives("<SC>", 1);
    assert_eq!((window.shows(1, "21 C"), window.wire().matches("<PB>").count()), (1, 1));
}

#[test]
fn a_second_agent_on_the_same_state_folder_is_refused() {
    let site = Site::new(LOBBY);
    let (_agent, client) = site.start();
    Ran::of(&mut site.run_command()).fails_with("already using it");
    assert_eq!(client.verdict("lobby", "set", "Hi"), "confirmed");
}

#[test]
fn the_first_name_is_remembered() {
    let site = Site::new(LOBBY);
    let name = || {
        let agent = Process::start(&mut site.command(&["run"]));
        let line = agent.printed("is running as");
        agent.stop();
        line
    };
    name();
    let store = rusqlite::Connection::open(site.path("state/signfleet.db")).unwrap();
    assert_eq!(store.execute(r#"UPDATE records SET value = '"former-host"' WHERE key = 'name'"#, []), Ok(1));
    assert!(name().contains("`former-host`"));
}

#[test]
fn a_corrupt_store_is_reported_and_the_agent_runs() {
    let site = Site::new(LOBBY);
    std::fs::create_dir(site.path("state")).unwrap();
    std::fs::write(site.path("state/signfleet.db"), "not a database ".repeat(500)).unwrap();
    let (_agent, client) = site.start();
    client.state("agents/edge", |state| state["store_error"].as_str().is_some_and(|error| error.contains("set aside")));
    assert_eq!(client.ask("lobby", "set", "Hi")["persisted"], true);
}

/// A limit on file size fails writes as a full disk does, and needs no privilege.
#[test]
#[ignore = "needs prlimit"]
fn on_a_full_disk_signs_go_on_and_what_was_held_is_stored_once_there_is_room() {
    let site = Site::new(LOBBY);
    let (agent, client) = site.start();
    let pid = agent.pid().to_string();
    let limit =
        |size: &str| Ran::of(Command::new("prlimit").args(["--pid", &pid, &format!("--fsize={size}:")])).stdout();
    limit("1");
    let ack = client.ask("lobby", "set", "Still works");
    assert_eq!((&ack["status"], &ack["persisted"]), (&json!("confirmed"), &json!(false)));
    client.state("agents/edge", |state| state["store_error"].is_string());
    limit("unlimited");
    client.state("agents/edge", |state| state["store_error"].is_null());
    drop(agent);
    let (_agent, client) = site.start();
    client.state("signs/lobby", |state| state["showing"]["text"] == "Still works");
}

#[test]
fn history_is_printed_beside_a_running_agent_and_formulas_stay_text() {
    let site = Site::new(LOBBY);
    site.cli(&["history"]).fails_with("no store");
    let (_agent, client) = site.start();
    client.ask("lobby", "set", "=1+1");
    assert_eq!(site.cli(&["history", "--json"]).json()[0]["ended_at"], json!(null));
    client.ask("lobby", "set", "plain, \"quoted\"\u{1b}[2J");
    let rows = site.cli(&["history", "--json"]).json();
    assert!(rows[0]["ended_at"].is_string() && rows[0]["seconds"].as_f64() >= Some(0.5), "{rows}");
    assert_eq!([&rows[0]["text"], &rows[0]["delivery"], &rows[0]["sign"]], ["=1+1", "confirmed", "lobby"]);
    let csv = site.cli(&["history", "--format", "csv"]).stdout();
    let texts: Vec<String> =
        csv::Reader::from_reader(csv.as_bytes()).records().map(|row| row.unwrap()[5].to_owned()).collect();
    assert_eq!(texts, ["'=1+1", "plain, \"quoted\"\u{1b}[2J"]);
    let table = site.cli(&["history", "lobby", "--limit", "1"]).stdout();
    assert!(table.lines().count() == 2 && !table.contains('\u{1b}'), "{table}");
}

#[test]
#[ignore = "needs strace"]
fn a_rotating_agent_does_not_sync_the_disk() {
    let sign = Simulator::start("medialed");
    let site = Site::new(&lobby_on(&sign.port, "playlist: [{text: One, dwell: 100ms}, {text: Two, dwell: 100ms}]"));
    let (agent, client) = site.start();
    sign.receives("<RPA>", 15);
    let tracer = Process::start(Command::new("strace").args([
        "-f",
        "-e",
        "trace=fsync,fdatasync",
        "-p",
        &agent.pid().to_string(),
    ]));
    tracer.logged("attached");
    sign.receives("<RPA>", sign.wire().matches("<RPA>").count() + 20);
    assert_eq!(tracer.err.all().iter().find(|line| line.contains("sync(")), None);
    client.ask("lobby", "set", "This is synced");
    tracer.logged("sync(");
}

#[test]
fn a_store_of_format_1_opens_whole() {
    let site = Site::new(include_str!("stores/format-1.yaml"));
    std::fs::create_dir(site.path("state")).unwrap();
    let open = || rusqlite::Connection::open(site.path("state/signfleet.db")).unwrap();
    open().execute_batch(include_str!("stores/format-1.sql")).unwrap();
    let records = || -> Vec<(String, String)> {
        let store = open();
        let mut select = store.prepare("SELECT owner, value FROM records WHERE owner LIKE 'sign/%'").unwrap();
        select.query_map([], |row| Ok((row.get(0)?, row.get(1)?))).unwrap().map(Result::unwrap).collect()
    };
    let planners = || -> Vec<_> {
        let planner = |value: &str| value.parse::<serde_json::Value>().unwrap().get("planner").cloned();
        records().into_iter().filter_map(|(owner, value)| Some((owner, planner(&value)?))).collect()
    };
    let before = planners();
    assert_eq!(site.cli(&["history"]).stdout().matches("Kept").count(), 5);
    let history = site.cli(&["history", "--json"]).json();
    let (agent, client) = site.start();
    for sign in ["lobby", "entrance", "hall", "till"] {
        client.state(&format!("signs/{sign}"), |state| state["showing"]["text"] == "Kept");
    }
    assert_eq!(client.verdict("window", "set", "Kept"), "unchanged");
    assert_eq!(client.state("signs/window", |state| state["showing"]["text"] == "Kept")["memory_writes"], 1);
    agent.stop();
    assert_eq!((before.len(), planners()), (5, before));
    assert_eq!(open().pragma_query_value(None, "user_version", |row| row.get(0)), Ok(2));
    assert_eq!(site.cli(&["history", "--json"]).json().as_array().unwrap()[..5], history.as_array().unwrap()[..]);
}

#[test]
fn a_store_of_format_2_opens_whole() {
    let site = Site::new(include_str!("stores/format-2.yaml"));
    std::fs::create_dir(site.path("state")).unwrap();
    let store = rusqlite::Connection::open(site.path("state/signfleet.db")).unwrap();
    store.execute_batch(include_str!("stores/format-2.sql")).unwrap();
    drop(store);
    let totals = || site.cli(&["history", "lobby", "--totals", "--json"]).json();
    let stored = json!({"sign": "lobby", "name": "default", "count": 2, "seconds": 4.716, "delivery": "confirmed", "source": "unknown", "author": null});
    assert_eq!(totals(), json!([stored]));
    let (agent, client) = site.start();
    client.state("signs/till", |state| state["showing"]["text"] == "Long");
    let lobby = client.state("signs/lobby", |state| state["showing"]["text"] == "Kept");
    assert_eq!(lobby["messages"][0]["author"], "clerk");
    agent.stop();
    let killed_during = &site.cli(&["history", "lobby", "--json"]).json()[1];
    assert_eq!([&killed_during["ended_at"], &killed_during["author"]], ["2026-12-21T04:03:29.191Z", "clerk"]);
    let totals = totals();
    assert_eq!((&totals[0], &totals[1]["count"], &totals[1]["author"]), (&stored, &json!(1), &json!("clerk")));
}
