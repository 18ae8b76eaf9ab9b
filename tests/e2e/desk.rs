//! The commands that an operator runs against a fleet: `status`, `send`, `acl` and `retire`.

use std::process::Command;

use serde_json::json;

use crate::support::{Broker, Client, Make, Process, Ran, Simulator, Site, eventually, signfleet};

fn start_agent(port: u16, name: &str, signs: &str, client: &Client) -> (Site, Process) {
    let site = Site::on_broker(port, &format!("defaults: {{protocol: medialed, address: 1}}\nsigns: {{{signs}}}"));
    let agent = Process::start(site.run_command().args(["--agent", name]));
    client.reads(&format!("agents/{name}/availability"), "online");
    (site, agent)
}

#[test]
fn status_says_what_is_wrong_and_since_when_also_for_an_id_on_two_boxes() {
    let broker = Broker::start(Make::Embedded);
    let (desk, client) = (
        Site::on_broker(broker.port, "mqtt: {url: 'mqtt://127.0.0.1:$MQTT', base_topic: x}"),
        Client::connect(broker.port),
    );
    assert!(desk.cli(&["status"]).stdout().contains("shows nothing under x/agents/"));
    desk.cli(&["status", "--check"]).fails_with("1 problem");
    desk.write("");

    let mut hardware = Simulator::start("medialed");
    let _one =
        start_agent(broker.port, "one", &format!("door: {{port: {}, probe_interval: 1s}}", hardware.port), &client);
    eventually("all to be well", || desk.cli(&["status", "--check"]).ok.then_some(()));
    hardware.cue("dead 1");
    let problem = client.state("signs/door", |state| state["problem"].is_object())["problem"].clone();
    let (cause, since) = (problem["cause"].as_str().unwrap(), problem["since"].as_str().unwrap());
    let status = desk.cli(&["status", "--check"]).fails_with("1 problem").out;
    assert!(cause.contains("no reply") && status.contains(&format!("since {since}: {cause}")), "{status}");

    let _two = start_agent(broker.port, "two", "door: {port: 'virtual://a'}", &client);
    client.reads("signs/door/availability", "online");
    let status = desk.cli(&["status"]).stdout();
    let rows: Vec<&str> = status.lines().filter(|line| line.starts_with("door")).collect();
    assert!(rows[0].contains("offline") && rows[0].contains(since) && rows[1].contains("online"), "{status}");
    assert!(status.contains("warning: the id `door` is on more than one box (one, two)"));

    hardware.cue("alive 1");
    client.state("agents/one", |state| state["sign_problems"] == json!({}));
}

#[test]
fn send_tallies_a_group_names_who_is_missing_and_retire_forgets_the_box() {
    let broker = Broker::start(Make::Embedded);
    let (desk, client) = (Site::on_broker(broker.port, ""), Client::connect(broker.port));
    let _one = start_agent(
        broker.port,
        "one",
        "door: {port: 'virtual://a', groups: doors}, till: {port: 'virtual://b'}",
        &client,
    );
    let (_site, two) = start_agent(broker.port, "two", "gate: {port: 'virtual://a', groups: doors}", &client);
    let sale = ["send", "--group", "doors", "--name", "sale", "--retain"];
    assert_eq!(
        desk.cli(&[&sale[..], &["--priority", "7", "--color", "red", "Sale"]].concat()).stdout(),
        "2 signs: 2 confirmed"
    );
    client.state("signs/gate", |state| state["messages"][0]["priority"] == 7);
    assert!(Client::connect(broker.port).nth("groups/doors/set/sale", 0).retain);
    desk.cli(&["send", "--group", "dors", "Hi"]).fails_with("did you mean `doors`");
    desk.cli(&["send", "tlil", "Hi"]).fails_with("did you mean `till`");
    assert_eq!(desk.cli(&["send", "till", "--markup", "[red]-5"]).json()["status"], "confirmed");
    assert_eq!(desk.cli(&["send", "till", "--remove"]).json()["status"], "removed");

    desk.cli(&["retire", "two"]).fails_with("stop it first");
    two.stop();
    client.reads("agents/two/availability", "offline");
    let tally = desk.cli(&[&sale[..], &["--remove"]].concat()).fails_with("1 of 2 signs").out;
    assert_eq!(tally, "2 signs: 1 removed, 1 missing\nmissing: gate: its agent two is not online");

    desk.cli(&["retire", "two"]).stdout();
    let status = desk.cli(&["status", "--check"]).stdout();
    assert!(status.contains("till") && !status.contains("two") && !status.contains("gate"), "{status}");

    // This is what is left of a sign whose topics the access rules deny.
    client.retain("signs/till/state", "");
    eventually("a problem", || desk.cli(&["status"]).stdout().contains("access rules").then_some(()));
}

#[test]
#[ignore = "needs mosquitto_pub"]
fn the_commands_that_the_agent_suggests_work_under_its_settings() {
    for (keys, suggestions) in [("base_topic: \"joe's signs\"", 2), ("username: u, password: secret", 1)] {
        let site = Site::new("");
        let yaml = format!(
            "mqtt: {{listen: '127.0.0.1:$MQTT', {keys}}}\nsigns: {{-a: {{protocol: ncomm, port: 'virtual://a'}}}}"
        );
        std::fs::write(site.path("my fleet.yaml"), site.inventory(&yaml)).unwrap();
        let agent = Process::start(site.run_command().args(["--fleet", "my fleet.yaml"]));
        agent.printed("The virtual signs show");
        let lines = agent.out.all();
        let commands: Vec<&str> =
            lines.iter().filter_map(|line| line.strip_prefix("  Try:").or(line.strip_prefix("  or:"))).collect();
        assert_eq!(commands.len(), suggestions);
        for (index, command) in commands.into_iter().enumerate() {
            let command = command.replace("Hello", &format!("Hello{index}"));
            Ran::of(Command::new("sh").args(["-c", &command]).current_dir(site.path(""))).stdout();
            agent.printed(&format!("| Hello{index}"));
        }
    }
}

#[test]
fn the_shipped_access_rules_are_what_acl_prints() {
    let example = concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/mosquitto/fleet.yaml");
    let printed = Ran::of(signfleet().args(["acl", "--fleet", example])).stdout();
    assert_eq!(printed, include_str!("../../deploy/mosquitto/acl").trim_end(), "see {example} for the command");
}

#[test]
fn acl_refuses_signs_without_an_agent_and_an_agent_named_like_a_shared_user() {
    let site = Site::new("signs: {a: {protocol: ncomm, port: 'virtual://a'}}");
    site.cli(&["acl"]).fails_with("names no `agent`");
    site.cli(&["acl", "--agent", "operator"]).fails_with("rename it");
    assert_eq!(site.cli(&["acl", "--agent", "edge", "--json"]).json()["users"][0]["name"], "edge");
}
