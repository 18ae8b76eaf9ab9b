//! The chain of docs/chain.md: its recipe, and its rollout to real agents and to boxes of earlier releases.

use serde_json::{Value, json};

use crate::support::{Broker, Client, Make, Process, Site, free_port};

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/chain.md");
const SHOPS: [&str; 2] = ["007", "012"];

/// The page's first block in this language.
fn block(language: &str) -> String {
    let page = std::fs::read_to_string(PAGE).unwrap();
    page.split_once(&format!("```{language}\n")).unwrap().1.split_once("```").unwrap().0.to_owned()
}

fn write_recipe(site: &Site) {
    for (file, language) in [("shops.csv", "csv"), ("rota.ics", "ics"), ("all.yaml", "yaml")] {
        std::fs::write(site.path(file), block(language)).unwrap();
    }
}

fn edit(site: &Site, file: &str, old: &str, new: &str) {
    let text = std::fs::read_to_string(site.path(file)).unwrap();
    assert!(text.contains(old), "{file} lacks {old}");
    std::fs::write(site.path(file), text.replace(old, new)).unwrap();
}

fn shows(client: &Client, shop: &str, text: &str) {
    client.state(&format!("signs/{shop}-door"), |state| state["showing"]["text"] == text);
}

#[test]
fn the_recipe_prints_what_the_docs_say() {
    let site = Site::new("");
    write_recipe(&site);
    assert!(site.cli(&["check", "--fleet", "all.yaml"]).stdout().ends_with("ok: 2 signs, 0 warnings"));
    let session = block("console");
    let command = session.lines().next().unwrap();
    let expected = format!("{command}\n{}\n", site.cli(&command.split(' ').skip(2).collect::<Vec<_>>()).stdout());
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(PAGE, std::fs::read_to_string(PAGE).unwrap().replace(&session, &expected)).unwrap();
    }
    assert_eq!(block("console"), expected);
}

#[test]
fn an_edit_to_the_sheet_applies_while_the_agent_runs_and_a_broken_one_names_its_row() {
    let site = Site::new(
        r#"variables: {queue: {topic: "signfleet/tills/{{till}}"}}
signs_from:
  - {file: s.csv, id: "{{shop}}-door", protocol: ncomm, port: "virtual://{{shop}}", fallback: "{{sign.agent}} {{queue}}"}"#,
    );
    std::fs::write(site.path("s.csv"), "Shop;Till\na;1\nb;2\n").unwrap();
    let (_agent, client) = site.start();
    client.retain("tills/1", "one");
    client.retain("tills/3", "three");
    shows(&client, "a", "edge one");
    shows(&client, "b", "edge --");
    edit(&site, "s.csv", "b;2", "b;3");
    shows(&client, "b", "edge three");
    edit(&site, "s.csv", "b;3", "b;#");
    let names_row = |error: &str| error.contains("s.csv: row 3, column `Till`");
    client.state("agents/edge", |state| state["inventory_error"].as_str().is_some_and(names_row));
}

struct Chain {
    desk: Site,
    witness: Client,
    _agents: Vec<(Process, Site)>,
    _broker: Broker,
}

impl Chain {
    fn start() -> Self {
        let port = free_port();
        let (broker, desk, witness) =
            (Broker::on(Make::Embedded, port), Site::on_broker(port, ""), Client::connect(port));
        write_recipe(&desk);
        edit(&desk, "all.yaml", "/dev/ttyUSB0", "virtual://door");
        let start = |shop| {
            let site = Site::on_broker(port, "remote_inventory: {allowed_ports: 'virtual://*'}\nsigns: {}");
            let agent = Process::start(site.run_command().args(["--agent", shop]));
            witness.reads(&format!("agents/{shop}/availability"), "online");
            (agent, site)
        };
        Self { _agents: SHOPS.map(start).into(), desk, witness, _broker: broker }
    }

    fn push(&self) -> crate::support::Ran {
        self.desk.cli(&["rollout", "push", "all.yaml", "--watch", "1s", "--json"])
    }

    fn diff(&self) -> String {
        self.desk.cli(&["rollout", "diff", "all.yaml"]).stdout()
    }
}

fn results(report: &Value) -> [&str; 2] {
    SHOPS.map(|shop| report["agents"][shop]["result"].as_str().unwrap())
}

#[test]
fn each_box_gets_its_own_row_and_one_campaign_names_each_street() {
    let chain = Chain::start();
    let Chain { desk, witness, .. } = &chain;
    assert_eq!(results(&chain.push().json()), ["updated", "updated"]);
    let part = witness.nth("agents/007/fleet/set", 0).json().to_string();
    assert!(part.contains("Via Roma") && !part.contains("Corso") && !part.contains("shops.csv"), "{part}");
    witness.publish("groups/all/set/sale", block("json").replacen('{', r#"{"priority": 1, "#, 1));
    shows(witness, "007", "Sale today at Via Roma 1");
    shows(witness, "012", "Sale today at Corso Italia, 40");

    edit(
        desk,
        "all.yaml",
        "{text: Open, when: {hours: \"{{opening_hours}}\"}}",
        "{when: {hours: \"{{opening_hours}}\"}, text: Open}",
    );
    assert!(chain.diff().ends_with("0 of 2 agents would change"));
    edit(desk, "shops.csv", "Via Roma 1", "Via Po 2");
    assert_eq!(results(&chain.push().json()), ["updated", "unchanged"]);
    shows(witness, "007", "Sale today at Via Po 2");

    edit(desk, "all.yaml", "[Welcome]", "[Welcome, Winter sale]");
    let diff = chain.diff();
    assert!(diff.starts_with("2 boxes (007, 012):") && diff.matches("Winter sale").count() == 1, "{diff}");
}

#[test]
fn a_box_of_an_earlier_release_gets_a_part_that_it_can_run_or_nothing() {
    let chain = Chain::start();
    let Chain { desk, witness, .. } = &chain;
    let report_as = |hash: &Value| {
        let state =
            json!({"version": "0.1.0", "inventory_hash": hash, "rollout": {"enabled": true}, "signs": ["old-door"]});
        witness.retain("agents/old/state", state.to_string());
        witness.state("agents/old", |state| state["inventory_hash"] == *hash);
    };
    report_as(&json!("0"));
    edit(desk, "shops.csv", "012,", "old,west,High Street,24/7\n012,");
    assert!(chain.diff().contains("old: its agent is 0.1.0, which does not know `hours`"));
    let report: Value = serde_json::from_str(&chain.push().fails_with("nothing was sent to old").out).unwrap();
    assert_eq!((results(&report), &report["agents"]["old"]["result"]), (["updated"; 2], &json!("skipped")));
    assert!(witness.on("agents/old/fleet/set").is_empty());

    edit(desk, "all.yaml", ", when: {hours: \"{{opening_hours}}\"}", ", color: red");
    edit(desk, "all.yaml", ": {{rota.summary}}", "");
    assert_eq!(chain.push().json()["agents"]["old"]["result"], "waiting");
    let sign = &witness.nth("agents/old/fleet/set", 0).json()["signs"]["old-door"];
    assert_eq!((&sign["playlist"][1], &sign["vars"]), (&json!("Visit us at High Street"), &Value::Null));

    report_as(&desk.cli(&["rollout", "status", "--json"]).json()["agents"]["old"]["waiting"]);
    edit(desk, "all.yaml", "text: Open, color: red", "color: red, text: Open");
    assert!(chain.diff().ends_with("0 of 3 agents would change"));
}

#[test]
#[ignore = "needs mosquitto"]
fn a_diff_before_any_box_has_connected_does_not_look_for_each_box() {
    let broker = Broker::start(Make::Mosquitto);
    let desk = Site::on_broker(broker.port, "");
    write_recipe(&desk);
    let rows: String = (0..40).map(|shop| format!("s{shop},north,Road,24/7\n")).collect();
    edit(&desk, "shops.csv", "012,", &format!("{rows}012,"));
    let ran = desk.cli(&["rollout", "diff", "all.yaml"]);
    assert!(ran.err.contains("none of a sample") && ran.out.contains("42 of 42 agents would change"), "{ran:?}");
}

#[test]
fn the_access_rules_give_each_box_the_topics_of_its_own_signs() {
    let site = Site::new("");
    write_recipe(&site);
    edit(&site, "all.yaml", "calendars:", "variables: {queue: {topic: 'tills/{{shop}}'}}\ncalendars:");
    let users = &site.cli(&["acl", "--fleet", "all.yaml", "--json"]).json()["users"];
    let tills = |name: &str| {
        let user = users.as_array().unwrap().iter().find(|user| user["name"] == name).unwrap();
        let topics = user["rules"].as_array().unwrap().iter().filter_map(|rule| rule["topic"].as_str());
        topics.filter(|topic| topic.starts_with("tills/")).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(["007", "012", "publisher"].map(tills), ["tills/007", "tills/012", "tills/007 tills/012"]);
}

#[test]
fn check_warns_of_a_missing_certificate_and_the_hub_of_keys_that_it_ignores() {
    let site = Site::new(
        "mqtt: {url: 'mqtts://127.0.0.1:$MQTT', tls: {cert_file: box.pem, key_file: fleet.yaml}}
http: {listen: '127.0.0.1:$HTTP', tls: {cert_file: fleet.yaml, key_file: web.key}}
playlists: {a: [x]}
variables: {v: {topic: v}}
signs: {}",
    );
    let hub = site.cli(&["hub", "--check", "--fleet", "fleet.yaml"]).stdout();
    for printed in [&site.cli(&["check"]).stdout(), &hub] {
        assert!(printed.contains("warning: mqtt: tls: cert_file: cannot read box.pem"), "{printed}");
        assert!(printed.contains("warning: http: tls: key_file: cannot read web.key"), "{printed}");
        assert_eq!(printed.matches("cannot read").count(), 2, "{printed}");
    }
    assert!(
        hub.contains("line 3: `playlists` does nothing") && hub.contains("line 4: `variables` does nothing"),
        "{hub}"
    );
}
