//! The inventory changes while the agent runs.

use std::os::unix::fs::symlink;

use nix::sys::signal::Signal;
use serde_json::json;

use crate::basics::{LOBBY, lobby_on};
use crate::support::{Broker, Client, Make, Simulator, Site};

#[test]
fn an_edit_applies_however_it_is_made_and_unchanged_signs_see_no_byte() {
    let line = Simulator::start("medialed --address 1,2 --tcp 127.0.0.1:0");
    let inventory = |text: &str| {
        let edited = format!("  edited: {{protocol: medialed, port: '{}', address: 2, fallback: {text}}}", line.port);
        format!("clock_sync: off\n{}\n{edited}", lobby_on(&line.port, "fallback: Same"))
    };
    let site = Site::new(&inventory("Start"));
    let (agent, _client) = site.start();
    line.shows(1, "Same");
    line.shows(2, "Start");
    let to_lobby = || line.wire().matches("<ID01>").count();
    let before = to_lobby();
    site.write(&inventory("Edited"));
    line.shows(2, "Edited");
    std::fs::write(site.path("new.yaml"), site.inventory(&inventory("Renamed"))).unwrap();
    std::fs::rename(site.path("new.yaml"), site.path("fleet.yaml")).unwrap();
    line.shows(2, "Renamed");
    // As a Kubernetes volume does: the file is a link through `data`, which is swapped.
    for text in ["Linked", "Swapped"] {
        std::fs::create_dir(site.path(text)).unwrap();
        std::fs::write(site.path(&format!("{text}/fleet.yaml")), site.inventory(&inventory(text))).unwrap();
        for (target, name) in
            [(text, "data"), ("data/fleet.yaml", "fleet.yaml")].into_iter().take(if text == "Linked" { 2 } else { 1 })
        {
            symlink(target, site.path("link")).unwrap();
            std::fs::rename(site.path("link"), site.path(name)).unwrap();
        }
        line.shows(2, text);
    }
    agent.signal(Signal::SIGHUP);
    agent.err.wait("a fifth reload", |lines| lines.iter().filter(|line| line.contains("applying")).nth(4).cloned());
    assert_eq!((to_lobby(), agent.err.all().iter().filter(|line| line.contains("opened")).count()), (before, 1));
}

#[test]
fn a_broken_edit_is_reported_and_the_old_inventory_keeps_running() {
    let site = Site::new(LOBBY);
    let (agent, client) = site.start();
    site.write(&format!("{LOBBY}\n  new: {{protocol: nothing}}"));
    agent.logged("fleet.yaml:3: sign new: unknown protocol");
    client.state("agents/edge", |state| state["inventory_error"].is_string());
    assert_eq!(client.verdict("lobby", "set", "Hi"), "confirmed");
    site.write(LOBBY);
    let state = client.state("agents/edge", |state| state["inventory_error"].is_null());
    assert_eq!(state["inventory_hash"], site.cli(&["check", "--hash"]).stdout());
}

#[test]
fn a_new_sign_gets_its_groups_retained_message_and_a_moved_one_keeps_its_own() {
    let (old, new) = (Simulator::start("medialed"), Simulator::start("medialed"));
    let site = Site::new(&lobby_on(&old.port, ""));
    let (_agent, client) = site.start();
    client.retain("groups/all/set", "Group");
    old.shows(1, "Group");
    client.publish("signs/lobby/set", "Own");
    old.shows(1, "Own");
    site.write(&format!(
        "{}\n  added: {{protocol: medialed, port: '{}', address: 1}}",
        lobby_on(&new.port, ""),
        old.port
    ));
    new.shows(1, "Own");
    old.shows(1, "Group");
    assert_eq!(client.verdict("lobby", "set", "Own"), "unchanged");
}

#[test]
fn a_removed_sign_loses_its_retained_topics_but_one_that_moves_to_another_agent_does_not() {
    let broker = Broker::start(Make::Embedded);
    let sign = |id: &str, agent: &str| format!("  {id}: {{protocol: ncomm, port: 'virtual://{id}', agent: {agent}}}\n");
    let site = Site::on_broker(
        broker.port,
        &format!("signs:\n{}", ["gone", "moved", "later"].map(|id| sign(id, "edge")).concat()),
    );
    let (agent, client) = site.start();
    client.reads("signs/gone/availability", "online");
    site.write(&format!("signs:\n{}{}", sign("moved", "other"), sign("later", "edge")));
    for leaf in &["state", "availability"] {
        client.reads(&format!("signs/gone/{leaf}"), "");
    }
    agent.stop();
    site.write(&format!("signs:\n{}", sign("moved", "other")));
    let _running = site.start();
    for leaf in &["state", "availability"] {
        client.reads(&format!("signs/later/{leaf}"), "");
    }
    assert!(Client::connect(broker.port).nth("signs/moved/state", 0).retain);
}

#[test]
fn a_remote_inventory_is_acknowledged_stored_and_withdrawn() {
    let site = Site::new(LOBBY);
    let (agent, client) = site.start();
    let remote =
        json!({"id": 5, "signs": {"desk": {"protocol": "ncomm", "port": "virtual://desk", "fallback": "Remote"}}})
            .to_string();
    let set = |client: &Client, payload: &str| {
        let earlier = client.on("agents/edge/ack").len();
        client.publish("agents/edge/fleet/set", payload);
        client.nth("agents/edge/ack", earlier).json()
    };
    assert_eq!(set(&client, &remote)["reason"], "not_allowed");
    agent.stop();
    site.write(&format!("remote_inventory: {{allowed_ports: ['virtual://*']}}\n{LOBBY}"));
    let (agent, client) = site.start();
    assert!(
        set(&client, "signs:\n  a: {protocol: ncomm, port: 'tcp://localhost:1'}")["error"]
            .as_str()
            .unwrap()
            .starts_with("line 2: ")
    );
    let ack = set(&client, &remote);
    assert_eq!((&ack["id"], &ack["status"], &ack["persisted"]), (&json!(5), &json!("accepted"), &json!(true)));
    assert_eq!(client.verdict("desk", "set", "At once"), "sent");
    drop(agent);
    let (_agent, client) = site.start();
    client.state("signs/desk", |state| state["showing"]["text"] == "At once");
    assert_eq!(set(&client, "")["status"], "removed");
    client.state("agents/edge", |state| state["signs"] == json!(["lobby"]) && state["inventory_source"] == "file");
}
