//! Signs that a profile describes: the tutorial, reloads, remote inventories, and pymodbus as a peer.

mod board;

use std::process::Command;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::json;

use crate::support::{Process, Simulator, Site};
use board::Board;

const TUTORIAL: &str = include_str!("../../docs/profile-tutorial.md");
const REFERENCE: &str = include_str!("../../docs/profile-format.md");
const FILE: &str = "depot-board.yaml";

fn blocks<'a>(page: &'a str, fence: &str) -> Vec<&'a str> {
    page.split(&format!("```{fence}\n")).skip(1).map(|rest| rest.split_once("```").unwrap().0).collect()
}

fn tutorial(fence: &str) -> &'static str {
    blocks(TUTORIAL, fence)[0]
}

/// What the tutorial says that its command prints.
fn printed(fence: &str) -> &'static str {
    tutorial(fence).split_once('\n').unwrap().1.trim_end()
}

/// A loaded machine may take longer than the manual's 200 ms.
fn patient_profile() -> String {
    tutorial("yaml profile").replace("200ms", "5s")
}

fn site_with(inventory: &str, profile: &str) -> Site {
    let site = Site::new(inventory);
    std::fs::write(site.path(FILE), profile).unwrap();
    site
}

fn gate_on(board: &Board) -> String {
    tutorial("yaml inventory").replace("/dev/ttyUSB0", &format!("'{}'", board.port))
}

#[test]
fn the_tutorial_leads_from_a_manual_to_a_confirmed_message() {
    let board = Board::start();
    let first = tutorial("yaml first-profile");
    let site = site_with(&gate_on(&board), first);
    assert_eq!(site.cli(&["profile", "check", FILE]).fails_with("1 of 1").out, printed("console first-check"));
    for profile in [&first.replace("of: summed", "of: summed, as: hex"), &patient_profile()] {
        std::fs::write(site.path(FILE), profile).unwrap();
        assert!(site.cli(&["profile", "check", FILE]).stdout().contains("1 example passed"));
    }

    let send = |text: &str| site.cli(&["profile", "try", FILE, "--port", &board.port, "--address", "5", text]);
    // This board sends a byte of noise before its reply, which the tutorial's does not.
    let tried = send("Gate 5").stdout().replace("received: FF ", "received: ").replace("\n  noise    FF     .", "");
    assert_eq!(tried, printed("console try"));
    send("REFUSE").fails_with("refused: it reports an error (error 34)");
    let found = site.cli(&["probe", &board.port, "--protocol", FILE, "--address", "4-5", "--timeout", "2s"]).stdout();
    assert!(found.contains("address: 5") && !found.contains("address: 4") && found.contains(FILE), "{found}");

    let (_agent, client) = site.start();
    assert!(site.cli(&["send", "gate", "Café"]).stdout().contains("confirmed"));
    board.receives(b"TRCaf\x82");
    assert_eq!(client.verdict("gate", "set", r#"{"text": "Go", "color": "green"}"#), "confirmed");
    board.receives(b"TGGo");
    assert_eq!(client.verdict("gate", "command", "sync_clock"), "confirmed");
    assert!(client.verdict("gate", "set", "REFUSE").ends_with("refused"));
}

#[test]
fn every_profile_on_the_reference_page_passes_its_check() {
    let profiles = blocks(REFERENCE, "yaml profile");
    assert!(profiles.len() >= 6);
    for profile in profiles {
        site_with("signs: {}", profile).cli(&["profile", "check", FILE]).stdout();
    }
}

#[test]
fn every_bundled_profile_is_listed_and_its_copy_works_as_a_file() {
    let site = Site::new("signs: {}");
    let list = site.cli(&["profile", "list"]).stdout();
    for name in ["cpower", "escpos", "cd5220", "modbus", "jetfile", "mobitec", "hanover", "ibis", "movingsign"] {
        assert!(list.contains(name));
        std::fs::write(site.path(FILE), site.cli(&["profile", "show", name]).stdout()).unwrap();
        assert!(site.cli(&["profile", "check", FILE]).stdout().contains("examples passed"), "{name}");
    }
    site.cli(&["profile", "show", "modbuss"]).fails_with("did you mean `modbus`");
    std::fs::write(site.path(FILE), "settings:\n  port: {to: 1}\noperations: {show: text}").unwrap();
    site.cli(&["profile", "check", FILE]).fails_with("depot-board.yaml:2: ");
    assert_eq!(site.cli(&["schema", "profile"]).json()["title"], "Profile");
}

#[test]
fn an_edited_profile_takes_effect_and_keeps_messages_and_wear() {
    let board = Board::start();
    let wearing = patient_profile().replace("  show:\n", "  show:\n    wears: true\n");
    let site = site_with(&gate_on(&board), &wearing);
    let (agent, client) = site.start();
    assert_eq!(client.verdict("gate", "set", "Kept"), "confirmed");
    let writes =
        client.state("signs/gate", |state| state["showing"]["text"] == "Kept")["memory_writes"].as_u64().unwrap();
    let texts = board.texts();

    std::fs::write(site.path(FILE), wearing.replace("checksum: sum8", "checksum: sum9")).unwrap();
    client.state("agents/edge", |state| {
        state["inventory_error"].as_str().is_some_and(|it| it.contains("depot-board.yaml:22"))
    });
    // Another timeout restarts the line, but gives the same frames, so nothing is written.
    std::fs::write(site.path(FILE), wearing.replace("5s", "6s")).unwrap();
    client.state("agents/edge", |state| state["inventory_error"].is_null());
    assert_eq!(client.verdict("gate", "set", "Kept"), "unchanged");
    assert_eq!(board.texts(), texts);

    std::fs::write(site.path(FILE), wearing.replace("5s", "6s").replace("  columns:", "  uppercase: true\n  columns:"))
        .unwrap();
    board.receives(b"TRKEPT");
    client.state("signs/gate", |state| state["memory_writes"] == writes + 1);
    agent.stop();
}

#[test]
fn a_remote_inventory_brings_a_profile_only_where_the_local_file_allows_it() {
    let board = Board::start();
    let local = |allowed: bool| {
        let rules = format!("remote_inventory: {{allowed_ports: ['{}'], allow_profiles: {allowed}}}", board.port);
        format!("{rules}\nprofiles: {{local-board: {FILE}}}\nsigns: {{}}")
    };
    let sign = |protocol: &str, text: &str| json!({"gate": {"protocol": protocol, "port": board.port, "address": 5, "fallback": text}});
    let bringing = json!({
        "profiles": {"sent-board": "sent.yaml"},
        "files": {"sent.yaml": BASE64_STANDARD.encode(patient_profile())},
        "signs": sign("sent-board", "Sent"),
    });

    let site = site_with(&local(false), &patient_profile());
    let (agent, client) = site.start();
    client.publish("agents/edge/fleet/set", bringing.to_string());
    let ack = client.nth("agents/edge/ack", 0).json();
    assert!(ack["reason"] == "not_allowed" && ack["error"].as_str().unwrap().contains("allow_profiles"), "{ack}");
    client.publish("agents/edge/fleet/set", json!({"signs": sign("local-board", "Local")}).to_string());
    board.receives(b"TRLocal");

    site.write(&local(true));
    agent.logged("applying fleet.yaml");
    client.publish("agents/edge/fleet/set", bringing.to_string());
    board.receives(b"TRSent");
}

#[test]
fn content_that_the_sign_refuses_fails_a_trial() {
    let board = Board::start();
    let signs = |text: &str| json!({"gate": {"protocol": "depot", "port": board.port, "address": 5, "fallback": text}});
    let rules = format!("remote_inventory: {{allowed_ports: ['{}']}}", board.port);
    let site =
        site_with(&format!("{rules}\nprofiles: {{depot: {FILE}}}\nsigns: {}", signs("Good")), &patient_profile());
    let (_agent, client) = site.start();
    client.state("signs/gate", |state| state["showing"]["text"] == "Good");

    client.publish("agents/edge/fleet/set", json!({"trial": "2s", "signs": signs("REFUSE")}).to_string());
    let ack = client.any("agents/edge/ack", |ack| ack["trial"] != "running");
    assert_eq!(ack["status"], "rolled_back", "{ack}");
    assert!(ack["error"].as_str().unwrap().starts_with("sign gate: "), "{ack}");
}

#[test]
fn simulate_serves_a_bundled_profile_on_a_pseudo_terminal() {
    let line = Simulator::start("cpower --address 1,2");
    let site =
        Site::new(&format!("signs:\n  a: {{protocol: cpower, port: {}, address: 2, reply_timeout: 5s}}", line.port));
    let (_agent, client) = site.start();
    assert_eq!(client.verdict("a", "set", "Gate 5"), "confirmed");
    line.shows(2, "Gate 5");
}

#[test]
#[ignore = "needs pymodbus and pyserial"]
fn pymodbus_takes_the_text_confirms_it_and_refuses_a_wrong_register() {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/e2e/profiles/modbus_display.py");
    let display = Process::start(Command::new("python3").arg(script));
    let port = display.printed("port ").replace("port ", "");
    let sign =
        |keys: &str| format!("signs:\n  a: {{protocol: modbus, port: {port}, address: 7, reply_timeout: 5s, {keys}}}");
    let site = Site::new(&sign("min_bytes: 16"));
    let (agent, client) = site.start();
    for text in ["An odd length", "Hi"] {
        assert_eq!(client.verdict("a", "set", text), "confirmed");
        display.printed(&format!("shows <{text}>"));
    }
    agent.stop();

    site.write(&sign("register: 0x4000"));
    let (_agent, client) = site.start();
    let ack = client.ask("a", "set", "Nowhere");
    assert_eq!(ack["reason"], "refused", "{ack}");
    client.state("signs/a", |state| state["last_error"].to_string().contains("Modbus exception (code 02)"));
}
