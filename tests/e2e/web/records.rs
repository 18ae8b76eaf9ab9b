//! The hub's records under damage, a wrong clock and a full disk, and the backups of a hub and of an agent.

use std::os::unix::fs::FileExt;
use std::process::Command;

use serde_json::{Value, json};

use super::estate::{Hub, USERS};
use super::plays::{REPORTING, Shop, copy_folder, set_clock, with_clock_of};
use super::{Http, column, with_console};
use crate::basics::{LOBBY, lobby_on};
use crate::support::{Broker, Make, Ran, Simulator, Site, eventually};

fn hub_and_shop(broker: &Broker) -> (Hub, Shop) {
    let hub = Hub::on(Site::on_broker(broker.port, USERS));
    let shop = Shop::start(Site::on_broker(broker.port, &with_console(&format!("{REPORTING}\n{LOBBY}"))), Vec::new());
    hub.sign("lobby", |sign| sign["availability"] == "online");
    (hub, shop)
}

fn actions(hub: &Hub, query: &str) -> Value {
    column(&hub.http.get(&format!("/api/audit?{query}")).json()["entries"], "action")
}

#[test]
fn a_restored_hub_gets_the_plays_since_and_undoes_no_withdrawal_or_edit() {
    let broker = Broker::start(Make::Embedded);
    let (hub, mut shop) = hub_and_shop(&broker);
    shop.play("a-before-the-backup");
    shop.agrees_with(&hub);
    let later = |text: &str| json!({"text": text, "when": {"start_date": "2099-01-01"}}).to_string();
    for name in ["kept", "edited", "withdrawn"] {
        assert_eq!(hub.http.post(&format!("signs/lobby/set/{name}"), &later("Old")).status, 200);
    }
    assert!(hub.site.cli(&["backup", "hub.backup"]).stdout().contains("hub's state"));
    assert_eq!(hub.http.post("signs/lobby/set/edited", &later("New")).status, 200);
    assert_eq!(hub.http.post("signs/lobby/set/withdrawn", "").status, 200);
    shop.play("b-after-the-backup");
    let mut shop = shop.restart(|_| {});
    shop.play("c-in-another-record");
    shop.agrees_with(&hub);
    // The box forgets that a message was removed once the hub has stored that.
    shop.http.until("/api/signs/lobby", |sign| !sign["state"]["revisions"].to_string().contains("withdrawn"));
    hub.site.cli(&["restore", "hub.backup"]).fails_with("stop it first");
    hub.process.stop();
    assert!(hub.site.cli(&["restore", "hub.backup"]).stdout().contains("3 campaigns"));

    let hub = Hub::on(hub.site);
    shop.agrees_with(&hub);
    hub.campaign("kept", json!({"accepted": 1}));
    for (name, counts) in [("edited", json!({"ended": 1})), ("withdrawn", json!({"failed": 1}))] {
        assert!(hub.campaign(name, counts)["signs"][0]["cause"].as_str().unwrap().contains("restored from a backup"));
    }
    assert_eq!(
        column(&shop.http.get("/api/signs/lobby").json()["state"]["messages"], "name"),
        json!(["edited", "kept"])
    );
    assert_eq!(actions(&hub, "target=store"), json!(["restore"]));
    assert_eq!(hub.http.post("signs/lobby/set/withdrawn", &later("Again")).status, 200);
    hub.campaign("withdrawn", json!({"accepted": 1}));
}

#[test]
fn after_a_clean_stop_the_file_alone_is_whole_and_a_hub_that_is_put_back_from_it_gets_the_plays_since() {
    let broker = Broker::start(Make::Embedded);
    let (hub, mut shop) = hub_and_shop(&broker);
    shop.play("a-before-the-copy");
    shop.agrees_with(&hub);
    assert_eq!(hub.http.post("signs/lobby/command", "refresh").status, 200);
    hub.process.stop();
    std::fs::create_dir(hub.site.path("copy")).unwrap();
    std::fs::copy(hub.site.path("state/hub.db"), hub.site.path("copy/hub.db")).unwrap();
    let hub = Hub::on(hub.site);
    shop.play("b-after-the-copy");
    let mut shop = shop.restart(|_| {});
    shop.play("c-in-another-record");
    shop.agrees_with(&hub);
    drop(hub.process);
    copy_folder(&hub.site.path("copy"), &hub.site.path("state"));
    let hub = Hub::on(hub.site);
    assert_eq!(actions(&hub, "target=signs"), json!(["command"]));
    shop.agrees_with(&hub);
}

#[test]
fn a_restored_agent_writes_its_sign_again_and_keeps_the_wear_that_it_has_had() {
    let sign = Simulator::start("pe9441");
    let site = Site::new(&lobby_on(&sign.port, "").replace("medialed", "pe9441"));
    site.cli(&["backup", "box.backup"]).fails_with("there is no store");
    let (agent, client) = site.start();
    client.ask("lobby", "set", "Before");
    site.cli(&["backup", "box.backup"]).stdout();
    site.cli(&["backup", "fleet.yaml"]).fails_with("is not an earlier backup");
    site.cli(&["backup", "state/signfleet.db"]).fails_with("the store itself");
    client.ask("lobby", "set", "After");
    sign.shows(1, "After");
    agent.stop();
    site.cli(&["restore", "fleet.yaml"]).fails_with("is not a file that");
    let whole = std::fs::read(site.path("box.backup")).unwrap();
    std::fs::write(site.path("cut.backup"), &whole[..whole.len() / 2]).unwrap();
    site.cli(&["restore", "cut.backup"]).fails_with("damaged");
    assert!(site.cli(&["restore", "box.backup"]).stdout().contains("is kept as"));
    let (_agent, client) = site.start();
    client.state("signs/lobby", |state| state["showing"]["text"] == "Before" && state["memory_writes"] == 3);
    sign.shows(1, "Before");
}

#[test]
fn a_lost_page_of_plays_is_told_everywhere_and_the_box_makes_it_good() {
    let broker = Broker::start(Make::Embedded);
    let (hub, mut shop) = hub_and_shop(&broker);
    shop.play("offer");
    let shop = shop.restart(|_| {});
    assert_eq!(
        hub.http.post("signs/lobby/set/sale", r#"{"text": "Sale", "when": {"start_date": "2099-01-01"}}"#).status,
        200
    );
    shop.agrees_with(&hub);
    hub.process.stop();
    let path = hub.site.path("state/hub.db");
    let root = "SELECT rootpage FROM sqlite_schema WHERE name = 'plays'";
    let root: u32 = rusqlite::Connection::open(&path).unwrap().query_row(root, [], |row| row.get(0)).unwrap();
    std::fs::File::options()
        .write(true)
        .open(&path)
        .unwrap()
        .write_all_at(&[0; 4096], u64::from(root - 1) * 4096)
        .unwrap();
    let hub = Hub::on(hub.site);
    hub.process.logged("1 of its");
    assert!(hub.http.get("/api/wall").json()["agent"]["store_error"].as_str().unwrap().contains("Kept: 1 campaigns"));
    assert_eq!(hub.http.get("/healthz").json()["status"], "degraded");
    assert_eq!((actions(&hub, "target=store"), actions(&hub, "target=signs")), (json!(["repair"]), json!(["set"])));
    hub.campaign("sale", json!({"accepted": 1}));
    shop.agrees_with(&hub);
}

#[test]
#[ignore = "needs libfaketime"]
fn a_hub_that_starts_two_years_ahead_deletes_nothing() {
    let broker = Broker::start(Make::Embedded);
    let (hub, mut shop) = hub_and_shop(&broker);
    shop.play("offer");
    assert_eq!(hub.http.post("signs/lobby/command", "refresh").status, 200);
    shop.agrees_with(&hub);
    shop.agent.stop();
    hub.process.stop();
    let site = hub.site;
    let process = with_clock_of(&site, "+730d", &mut site.command(&["hub", "--fleet", "fleet.yaml"]));
    let year = (chrono::Utc::now() + chrono::TimeDelta::days(730)).format("%Y-").to_string();
    eventually("the hub to prune", || {
        let store = rusqlite::Connection::open(site.path("state/hub.db")).ok()?;
        let days: String =
            store.query_row("SELECT value FROM settings WHERE key = 'running_days'", [], |row| row.get(0)).ok()?;
        days.contains(&year).then_some(())
    });
    set_clock(&site, "+0");
    let hub = Hub { http: Http::of(&site).with_token("boss"), site, process };
    assert_eq!(hub.http.get("/api/plays").json()["plays"], json!(shop.finished));
    assert_eq!(actions(&hub, "target=signs"), json!(["command"]));
}

/// A limit on file size fails writes as a full disk does, and needs no privilege.
#[test]
#[ignore = "needs prlimit"]
fn entries_that_are_made_on_a_full_disk_are_stored_with_their_campaigns_once_there_is_room() {
    let hub = Hub::start();
    let _north = hub.open_shop("north");
    let pid = hub.process.pid().to_string();
    let limit =
        |size: &str| Ran::of(Command::new("prlimit").args(["--pid", &pid, &format!("--fsize={size}:")])).stdout();
    limit("0");
    assert_eq!(hub.http.post("signs/north-door/set/offer", "Offer").status, 200);
    assert_eq!(hub.http.with_token("wall").post("signs/north-door/set/offer", "Mine").status, 403);
    hub.http.metric("signfleet_store_healthy 0");
    limit("unlimited");
    hub.http.until("/api/audit?target=signs", |log| log["entries"][1].is_object());
    hub.process.stop();
    let hub = Hub::on(hub.site);
    let entries = hub.http.get("/api/audit?target=signs").json()["entries"].clone();
    assert_eq!(
        (column(&entries, "outcome"), &entries[1]["effect"]),
        (json!(["refused", "allowed"]), &json!("created"))
    );
    hub.campaign("offer", json!({"confirmed": 1}));
}
