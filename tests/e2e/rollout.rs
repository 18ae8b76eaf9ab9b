//! `signfleet rollout` over several real agents. On Mosquitto, they run under the rules of `signfleet acl`.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Broker, Client, Make, Process, Ran, Simulator, Site, free_port, on_both_brokers};

const SHOPS: [&str; 3] = ["a", "b", "c"];

struct Shop {
    site: Site,
    hardware: Simulator,
    agent: Option<Process>,
}

struct Estate {
    shops: Vec<Shop>,
    desk: Site,
    witness: Client,
    broker: Broker,
}

fn login(user: &str) -> String {
    format!("mqtt: {{url: 'mqtt://127.0.0.1:$MQTT', username: {user}, password: secret}}")
}

impl Estate {
    fn start(make: Make) -> Self {
        Self::start_without_rule(make, "no rule")
    }

    fn start_without_rule(make: Make, rule: &str) -> Self {
        let port = free_port();
        let shop = |name: &str| {
            let hardware = Simulator::start("medialed");
            let sign = format!("{{protocol: medialed, port: {}, address: 1, fallback: Local}}", hardware.port);
            let yaml = format!(
                "{}\nremote_inventory: {{allowed_ports: '/dev/pts/*'}}\nsigns: {{{name}1: {sign}}}",
                login(name)
            );
            Shop { site: Site::on_broker(port, &yaml), hardware, agent: None }
        };
        let shops: Vec<Shop> = SHOPS.map(shop).into();
        let desk = Site::on_broker(port, &login("operator"));
        write_inventory(&desk, &shops, ["", "", ""]);
        let broker = match make {
            Make::Mosquitto => {
                write_rules(&desk, rule);
                let users = ["a", "b", "c", "operator", "witness"].map(|user| format!("{user}:secret\n"));
                std::fs::write(desk.path("passwords"), users.concat()).unwrap();
                Ran::of(Command::new("mosquitto_passwd").arg("-U").arg(desk.path("passwords"))).stdout();
                let (acl, passwords) = (desk.path("acl"), desk.path("passwords"));
                Broker::mosquitto(port, &format!("acl_file {}\npassword_file {}", acl.display(), passwords.display()))
            }
            other => Broker::on(other, port),
        };
        let witness = Client::connect_with(port, Some(("witness", "secret")), "#");
        let mut estate = Self { shops, desk, witness, broker };
        for index in 0..SHOPS.len() {
            estate.switch_on(index);
        }
        estate
    }

    fn switch_on(&mut self, index: usize) {
        let shop = &mut self.shops[index];
        shop.agent = Some(Process::start(shop.site.run_command().args(["--agent", SHOPS[index]])));
        self.witness.reads(&format!("agents/{}/availability", SHOPS[index]), "online");
    }

    fn switch_off(&mut self, index: usize) {
        self.shops[index].agent.take().unwrap().stop();
        self.witness.reads(&format!("agents/{}/availability", SHOPS[index]), "offline");
    }

    /// Writes all.yaml with these further keys for each shop's sign, and pushes it.
    fn push(&self, keys: [&str; 3], flags: &[&str]) -> Ran {
        write_inventory(&self.desk, &self.shops, keys);
        self.desk.cli(&[&["rollout", "push", "all.yaml", "--watch", "1s", "--json"], flags].concat())
    }

    fn undo(&self, flags: &[&str]) -> Ran {
        self.desk.cli(&[&["rollout", "undo", "--json"], flags].concat())
    }

    #[track_caller]
    fn shows(&self, texts: [&str; 3]) {
        for (shop, text) in self.shops.iter().zip(texts) {
            shop.hardware.shows(1, text);
        }
    }
}

/// The rules for all.yaml, without the lines that contain `left_out`.
fn write_rules(desk: &Site, left_out: &str) {
    let rules = desk.cli(&["acl", "--fleet", "all.yaml"]).stdout();
    let kept: Vec<&str> = rules.lines().filter(|line| !line.contains(left_out)).collect();
    std::fs::write(desk.path("acl"), kept.join("\n") + "\nuser witness\ntopic #\n").unwrap();
}

fn write_inventory(desk: &Site, shops: &[Shop], keys: [&str; 3]) {
    let mut yaml =
        "defaults: {protocol: medialed, address: 1, fallback: One, reply_timeout: 1s, retries: 1}\nsigns:\n".to_owned();
    for ((name, shop), keys) in SHOPS.iter().zip(shops).zip(keys) {
        yaml += &format!("  {name}1: {{agent: {name}, port: {}, {keys}}}\n", shop.hardware.port);
    }
    std::fs::write(desk.path("all.yaml"), yaml).unwrap();
}

/// Each shop's result, or `-` where it has none.
fn results(ran: &Ran) -> String {
    let report: Value = serde_json::from_str(&ran.out).unwrap_or_else(|_| panic!("{ran:?}"));
    assert_eq!(report["ok"], ran.ok);
    SHOPS.map(|name| report["agents"][name]["result"].as_str().unwrap_or("-")).join(" ")
}

fn a_push_stops_at_a_failure_resumes_and_is_undone(make: Make) {
    let estate = Estate::start(make);
    let diff = estate.desk.cli(&["rollout", "diff", "all.yaml"]).stdout();
    assert!(diff.contains("all of its new content") && diff.contains("fallback: One"), "{diff}");
    assert!(estate.witness.on("agents/a/fleet/set").is_empty());

    let failed = estate.push(["", "address: 2", ""], &["--first", "a", "--batch", "1"]);
    assert_eq!(results(&failed), "updated rolled_back not_started");
    failed.fails_with("b: rolled back: sign b1: no reply");
    estate.shows(["One", "Local", "Local"]);
    assert!(estate.desk.cli(&["rollout", "status"]).stdout().contains("sign b1: no reply"));

    assert_eq!(results(&estate.push(["", "", ""], &["--first", "a"])), "unchanged updated updated");
    write_inventory(&estate.desk, &estate.shops, ["", "", "fallback: Two"]);
    let diff = estate.desk.cli(&["rollout", "diff", "all.yaml", "--json"]).json();
    assert_eq!(SHOPS.map(|name| diff["agents"][name]["changed"] == true), [false, false, true]);
    assert_eq!(diff["agents"]["c"]["changes"][0]["removed"], json!(["fallback: One"]));

    assert_eq!(results(&estate.push(["", "", "fallback: Two"], &[])), "unchanged unchanged updated");
    estate.shows(["One", "One", "Two"]);
    assert_eq!(results(&estate.undo(&[])), "- - undone");
    assert_eq!(results(&estate.undo(&[])), "- - -");
    assert_eq!(results(&estate.undo(&["--agent", "a"])), "undone - -");
    estate.shows(["Local", "One", "One"]);
    estate.undo(&["--agent", "a"]).fails_with("no former inventory");
}

#[test]
fn one_large_rota_gives_each_box_its_own_coming_events() {
    let estate = Estate::start(Make::Embedded);
    let event = |title: &str, lines: &str| format!("BEGIN:VEVENT\nSUMMARY:{title}\n{lines}\nEND:VEVENT\n");
    let push = |on_duty: &str| {
        let past = event("a1 long ago", &format!("DTSTART:20100101\nDESCRIPTION:{}", "x".repeat(1 << 20))).repeat(9);
        let running = ["a1 by day", on_duty].map(|title| event(title, "DTSTART:20200101\nDTEND:20900101")).concat();
        let others = event("Stocktaking", "DTSTART:20910101") + &event("Broken", "DTSTART:soon");
        std::fs::write(estate.desk.path("rota.ics"), past + &running + &others).unwrap();
        let playlist = "playlist: [{text: '{{rota.summary}}', when: {calendar: rota}}]";
        write_inventory(&estate.desk, &estate.shops, [playlist; 3]);
        let yaml = std::fs::read_to_string(estate.desk.path("all.yaml")).unwrap();
        let yaml = yaml + "calendars: {rota: {file: rota.ics, match: '{{sign.id}}'}}";
        std::fs::write(estate.desk.path("all.yaml"), yaml).unwrap();
        estate.desk.cli(&["rollout", "push", "all.yaml", "--watch", "1s", "--json"])
    };
    let first = push("b1 by night");
    assert_eq!(results(&first), "updated updated updated");
    assert!(first.err.contains("the event `Broken` is skipped"), "{first:?}");
    estate.shows(["a1 by day", "b1 by night", "One"]);
    assert_eq!(results(&push("c1 by night")), "unchanged updated updated");
    estate.shows(["a1 by day", "One", "c1 by night"]);
}

fn an_offline_box_gets_its_part_when_it_returns_unless_that_was_withdrawn(make: Make) {
    let mut estate = Estate::start(make);
    estate.switch_off(2);
    estate.push(["", "", ""], &["--first", "c"]).fails_with("the first box c is offline");
    assert_eq!(results(&estate.push(["", "", ""], &[])), "updated updated waiting");
    assert!(estate.desk.cli(&["rollout", "status", "--json"]).json()["agents"]["c"]["waiting"].is_string());
    estate.switch_on(2);
    estate.witness.any("agents/c/ack", |ack| ack["trial"] == "passed");
    estate.shows(["One"; 3]);

    estate.switch_off(2);
    assert_eq!(results(&estate.push(["fallback: Two", "", "fallback: Two"], &[])), "updated unchanged waiting");
    for expected in ["undone - withdrawn", "- - waiting"] {
        assert_eq!(results(&estate.undo(&[]).fails_with("waiting for c")), expected);
    }
    estate.switch_on(2);
    estate.witness.any("agents/c/ack", |ack| ack["status"] == "unchanged");
    estate.switch_off(2);
    assert_eq!(estate.undo(&[]).json()["agents"], json!({}));
    estate.shows(["One"; 3]);
    assert!(!estate.shops[2].hardware.wire().contains("Two"));
}

#[test]
#[ignore = "needs mosquitto"]
fn undo_withdraws_a_waiting_part_and_no_more_also_where_it_cannot_read_the_documents() {
    let mut estate = Estate::start_without_rule(Make::Mosquitto, "topic read signfleet/agents/+/fleet/set");
    assert_eq!(results(&estate.push(["", "", ""], &[])), "updated updated updated");
    estate.switch_off(2);
    assert_eq!(results(&estate.push(["", "", "fallback: Two"], &[])), "unchanged unchanged waiting");
    estate.witness.state("agents/a", |state| state["rollout"]["newest_label"] != state["rollout"]["label"]);
    assert_eq!(results(&estate.undo(&[])), "- - withdrawn");
    estate.switch_on(2);
    estate.witness.any("agents/c/ack", |ack| ack["status"] == "unchanged");
    estate.shows(["One"; 3]);
    assert!(!estate.shops[2].hardware.wire().contains("Two"));
}

#[test]
#[ignore = "needs mosquitto"]
fn a_part_that_outgrows_the_access_rules_is_named_and_is_a_problem_until_they_are_made_again() {
    let estate = Estate::start(Make::Mosquitto);
    write_inventory(&estate.desk, &estate.shops, ["", "groups: [upstairs], fallback: '{{t}}'", ""]);
    let additions = "variables: {t: {topic: sensors/hall}}\nsigns:\n  c2: {agent: c, port: /dev/pts/absent}\n";
    let inventory = std::fs::read_to_string(estate.desk.path("all.yaml")).unwrap().replace("signs:\n", additions);
    std::fs::write(estate.desk.path("all.yaml"), inventory).unwrap();
    let diff = estate.desk.cli(&["rollout", "diff", "all.yaml"]).stdout();
    assert!(diff.contains("b: needs access rules for group upstairs, topic sensors/hall\n"), "{diff}");
    assert!(diff.contains("c: needs access rules for sign c2\n") && !diff.contains("a: needs"), "{diff}");
    let pushed = estate.desk.cli(&["rollout", "push", "all.yaml", "--watch", "1s", "--json"]).json();
    assert_eq!(pushed["needs_access_rules"]["b"]["groups"], json!(["upstairs"]));

    let lacks = |agent: &str, what: &str| {
        let says_so = |state: &Value| state["subscription_error"].as_str().is_some_and(|error| error.contains(what));
        estate.witness.state(&format!("agents/{agent}"), says_so)
    };
    lacks("b", "group upstairs, topic sensors/hall;");
    assert_eq!(lacks("c", "sign c2;")["refused_signs"], json!(["c2"]));
    let status = estate.desk.cli(&["status"]);
    assert!(status.out.contains("group upstairs"), "{status:?}");

    estate.witness.retain("groups/upstairs/alert", r#"{"text": "Fire", "ttl": "never"}"#);
    write_rules(&estate.desk, "no rule");
    estate.broker.reload();
    for agent in SHOPS {
        estate.witness.state(&format!("agents/{agent}"), |state| state["subscription_error"].is_null());
    }
    estate.shows(["One", "Fire", "One"]);
    estate.witness.state("signs/c2", |state| state["agent"] == "c");
    assert!(!estate.desk.cli(&["rollout", "diff", "all.yaml"]).stdout().contains("access rules"));
}

#[test]
#[ignore = "needs mosquitto"]
fn rules_without_checks_raise_no_false_alarm() {
    let mut estate = Estate::start(Make::Mosquitto);
    write_inventory(&estate.desk, &estate.shops, ["", "groups: [upstairs]", ""]);
    write_rules(&estate.desk, "/access/");
    estate.broker.reload();
    assert_eq!(results(&estate.push(["", "groups: [upstairs]", ""], &["--first", "b"])), "updated updated updated");
    estate.witness.publish("groups/upstairs/alert", "Fire");
    estate.shows(["One", "Fire", "One"]);
    estate.switch_off(1);
    assert!(estate.witness.on("agents/b/state").iter().all(|state| state.json()["subscription_error"].is_null()));
}

on_both_brokers!(
    a_push_stops_at_a_failure_resumes_and_is_undone,
    an_offline_box_gets_its_part_when_it_returns_unless_that_was_withdrawn,
);

#[test]
fn an_image_travels_and_an_agent_that_knows_no_trial_is_skipped_unless_asked_for() {
    let mut estate = Estate::start(Make::Embedded);
    estate.switch_off(2);
    estate.witness.retain("agents/c/state", r#"{"version": "0.1.0", "inventory_hash": "0", "signs": ["c1"]}"#);
    std::fs::copy(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/console.png"), estate.desk.path("logo.png")).unwrap();
    let keys = ["fallback: {image: logo.png}", "", "fallback: {image: logo.png}"];
    assert_eq!(results(&estate.push(keys, &[])), "updated updated skipped");
    estate.witness.state("signs/a1", |state| state["showing"]["text"] == "[image]");
    assert_eq!(results(&estate.push(keys, &["--no-trial"])), "unchanged unchanged waiting");
    let document = estate.witness.nth("agents/c/fleet/set", 0).json();
    assert_eq!(document.as_object().unwrap().keys().collect::<Vec<_>>(), ["defaults", "id", "signs"]);
    assert!(document["signs"]["c1"]["fallback"]["image"].as_str().unwrap().starts_with("iVBOR"));
}
