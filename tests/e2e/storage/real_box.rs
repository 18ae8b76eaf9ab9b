//! A box with no clock battery, a failing card, little memory, and an operator who mistypes.

use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use base64::Engine;
use serde_json::{Value, json};

use crate::basics::{LOBBY, lobby_on};
use crate::support::{Broker, Client, Make, Process, Simulator, Site, eventually};

fn names(state: &Value) -> Vec<&str> {
    state["messages"].as_array().unwrap().iter().map(|message| message["name"].as_str().unwrap()).collect()
}

/// The agent's command, behind a program that runs its arguments.
fn wrapped(site: &Site, wrapper: &[&str]) -> Command {
    let (inner, mut command) = (site.run_command(), Command::new(wrapper[0]));
    command.args(&wrapper[1..]).arg(inner.get_program()).args(inner.get_args()).current_dir(site.path(""));
    command.envs(inner.get_envs().filter_map(|(name, value)| Some((name, value?))));
    command
}

fn start(site: &Site, command: &mut Command) -> (Process, Client) {
    let agent = Process::start(command);
    let client = Client::connect(site.mqtt_port);
    client.reads("agents/edge/availability", "online");
    (agent, client)
}

#[test]
#[ignore = "needs libfaketime"]
fn what_was_judged_by_a_wrong_boot_clock_is_judged_again_when_it_steps() {
    let library = glob::glob("/usr/lib/*/faketime/libfaketimeMT.so.1").unwrap().next().expect("libfaketime").unwrap();
    for wrong in ["@1970-01-01 00:00:10", "-30d"] {
        let sign = Simulator::start("medialed");
        let variables = "variables: {v: {topic: v, stale_after: 7d}}";
        let site = Site::new(&format!("{variables}\n{}", lobby_on(&sign.port, "fallback: 'At {{v}}'")));
        let set_clock = |clock: &str| {
            std::fs::write(site.path("clock.new"), clock).unwrap();
            std::fs::rename(site.path("clock.new"), site.path("clock")).unwrap();
        };
        let (agent, client) = site.start();
        client.publish("/v", "21");
        sign.shows(1, "At 21");
        client.ask("lobby", "alert", r#"{"text": "Storm", "ttl": "6h"}"#);
        agent.stop();
        set_clock(wrong);
        let mut command = site.run_command();
        command.env("LD_PRELOAD", &library).env("FAKETIME_TIMESTAMP_FILE", site.path("clock"));
        let (_agent, client) = start(&site, command.env("FAKETIME_NO_CACHE", "1").env("DONT_FAKE_MONOTONIC", "1"));
        client.state("signs/lobby", |state| state["showing"]["text"] == "Storm");
        site.cli(&["history"]).stdout();
        set_clock("+2d");
        sign.shows(1, "At 21");
        let tomorrow = (chrono::Utc::now() + chrono::TimeDelta::days(1)).to_rfc3339();
        eventually("the history of the second run to be dated by the right clock", || {
            let rows = site.cli(&["history", "--json", "--since", &tomorrow]).json();
            (rows[0]["text"] == "Storm" && rows.as_array()?.last()?["text"] == "At 21").then_some(())
        });
    }
}

#[test]
fn with_a_read_only_state_folder_the_signs_run_on_what_it_holds_and_are_stored_once_it_is_writable() {
    let site = Site::new(LOBBY);
    let set_mode =
        |name: &str, mode| std::fs::set_permissions(site.path(name), PermissionsExt::from_mode(mode)).unwrap();
    // Root is refused nothing, so it runs the agent as a user, from where that user can reach it.
    std::fs::copy(site.run_command().get_program(), site.path("signfleet")).unwrap();
    set_mode("", 0o777);
    let run = || {
        let mut command = Command::new(site.path("signfleet"));
        command.args(["run", "--agent", "edge", "--state-dir", "state"]).current_dir(site.path(""));
        if nix::unistd::geteuid().is_root() {
            command.uid(65532).gid(65532);
        }
        start(&site, &mut command)
    };
    let (agent, client) = run();
    client.ask("lobby", "set/kept", "Kept");
    drop(agent);
    set_mode("state", 0o500);
    let (agent, client) = run();
    client.state("signs/lobby", |state| state["showing"]["text"] == "Kept");
    client.state("agents/edge", |state| state["store_error"].is_string());
    let ack = client.ask("lobby", "set/new", "New");
    assert_eq!((&ack["status"], &ack["persisted"]), (&json!("confirmed"), &json!(false)));
    set_mode("state", 0o700);
    client.state("agents/edge", |state| state["store_error"].is_null());
    drop(agent);
    let (_agent, client) = run();
    client.state("signs/lobby", |state| names(state) == ["kept", "new"]);
}

#[test]
fn messages_and_wear_outlast_a_mistyped_agent_an_empty_file_and_a_misspelt_id() {
    let inventory =
        |id: &str| format!("signs:\n  {id}: {{agent: edge, protocol: pe9441, port: 'virtual://w', address: 1}}");
    let site = Site::new(&inventory("window"));
    let (agent, client) = site.start();
    client.ask("window", "set", "Kept");
    agent.stop();
    let mistyped = Process::start(site.run_command().args(["--agent", "egde"]));
    mistyped.logged("no sign is for this agent");
    Client::connect(site.mqtt_port).reads("agents/egde/availability", "online");
    mistyped.stop();
    let (_agent, client) = site.start();
    let shows_it_after = |writes: u64| {
        client.state("signs/window", |state| state["showing"]["text"] == "Kept" && state["memory_writes"] == writes)
    };
    // Each return costs one write, since something else may have driven the sign meanwhile.
    shows_it_after(2);
    site.write("signs:");
    client.state("agents/edge", |state| state["lines"] == json!([]));
    site.write(&inventory("window"));
    shows_it_after(3);
    site.write(&inventory("widnow"));
    assert_eq!(names(&client.state("signs/widnow", |state| state["memory_writes"] == 3)), [""; 0]);
    site.write(&inventory("window"));
    shows_it_after(4);
}

#[test]
#[ignore = "needs strace"]
fn variables_and_messages_that_do_not_persist_cause_no_write() {
    let site = Site::new(&format!("variables: {{v: {{topic: v}}}}\n{}", lobby_on("virtual://a", "fallback: '{{v}}'")));
    let (agent, client) = site.start();
    // The first use of a page is stored.
    client.ask("lobby", "set", r#"{"markup": "{{v}}", "persist": false}"#);
    // This takes with it whatever the start had left to be written.
    site.cli(&["history"]).stdout();
    let pid = agent.pid().to_string();
    let tracer =
        Process::start(Command::new("strace").args(["-f", "-e", "trace=pwrite64,fsync,fdatasync", "-p", &pid]));
    tracer.logged("attached");
    for value in 0..5 {
        client.publish("/v", value.to_string());
        client.state("signs/lobby", |state| state["showing"]["text"] == value.to_string().as_str());
    }
    for price in 0..5 {
        let ack = client.ask("lobby", "set", json!({"text": format!("${price}"), "persist": false}).to_string());
        assert_eq!((&ack["status"], &ack["persisted"]), (&json!("confirmed"), &json!(false)));
    }
    assert_eq!(tracer.err.all().iter().find(|line| line.contains("write64(") || line.contains("sync(")), None);
    assert!(site.cli(&["history", "--limit", "1"]).stdout().contains("$4"));
    tracer.logged("write64(");
}

/// A PNG of the largest size that is allowed, with noise in it so that it makes a long payload.
fn largest_image() -> String {
    let (mut random, mut png) = (fastrand::Rng::with_seed(1), std::io::Cursor::new(Vec::new()));
    let image = image::GrayImage::from_fn(2048, 2048, |_, y| [if y < 40 { random.u8(..) } else { 255 }].into());
    image.write_to(&mut png, image::ImageFormat::Png).unwrap();
    json!({"image": base64::engine::general_purpose::STANDARD.encode(png.into_inner())}).to_string()
}

#[test]
#[ignore = "needs Mosquitto and prlimit"]
fn a_thousand_signs_with_the_longest_playlist_and_the_largest_image_run_and_restart_in_256_mib() {
    let broker = Broker::start(Make::Mosquitto);
    let site = Site::on_broker(broker.port, "remote_inventory: {allowed_ports: 'virtual://*'}\nsigns: {}");
    let run = || start(&site, &mut wrapped(&site, &["prlimit", "--data=268435456"]));
    let playlist: Vec<Value> =
        (0..1000).map(|entry| json!({"text": format!("Offer {entry}"), "dwell": "1h"})).collect();
    let sign = |index: usize| json!({"port": format!("virtual://{}", index / 25), "address": index % 25 + 1});
    let signs: serde_json::Map<_, _> = (0..1000).map(|index| (format!("s{index}"), sign(index))).collect();
    let (agent, client) = run();
    let inventory = json!({"defaults": {"protocol": "medialed", "playlist": playlist}, "signs": signs});
    client.publish("agents/edge/fleet/set", inventory.to_string());
    client.state("signs/s999", |state| state["showing"]["text"] == "Offer 0");
    client.publish("groups/all/set/picture", largest_image());
    let ack = client.nth("signs/s999/ack", 0).json();
    assert_eq!(ack["persisted"], true, "{ack}");
    agent.stop();
    let (_agent, client) = run();
    client.ask("s999", "set/last", "Back");
    client.state("signs/s999", |state| names(state) == ["last", "picture"]);
    assert!(std::fs::metadata(site.path("state/signfleet.db")).unwrap().len() < 4_000_000);
}

#[test]
fn a_variable_keeps_its_value_through_a_half_written_file() {
    let whole = format!("{}\nvariables: {{v: {{topic: v}}}}", lobby_on("virtual://a", "fallback: 'At {{v}}'"));
    let site = Site::new(&whole);
    let (_agent, client) = site.start();
    client.publish("/v", "43");
    client.state("signs/lobby", |state| state["showing"]["text"] == "At 43");
    site.write("signs:");
    client.state("agents/edge", |state| state["lines"] == json!([]));
    site.write(&whole.replace("At ", "Now "));
    client.state("signs/lobby", |state| state["showing"]["text"] == "Now 43");
}
