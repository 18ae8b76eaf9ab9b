//! `signfleet acl`: least-privilege access rules for Mosquitto, made from an inventory.

use std::collections::{BTreeMap, BTreeSet};

use clap::Args;
use serde::Serialize;

use super::{FleetFile, Outcome, output};
use crate::content::Name;
use crate::input::Node;
use crate::inventory::{FleetInventory, InventorySign};

#[derive(Args)]
#[group(skip)]
pub struct Options {
    #[command(flatten)]
    fleet: FleetFile,
    /// The agent of the signs, where the file names none
    #[arg(long, value_name = "NAME", env = "SIGNFLEET_AGENT")]
    agent: Option<Name>,
    /// Print JSON, to make another broker's rules from
    #[arg(long)]
    json: bool,
}

/// `set/#` matches `set` too.
const REQUESTS: [&str; 3] = ["set/#", "alert/#", "command"];
const SIGN_REPORTS: [&str; 4] = ["ack", "state", "availability", "event"];
const RESPONSE_TOPICS: &str = "replies/#";

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
enum Access {
    Read,
    Write,
}
use Access::{Read, Write};

#[derive(Serialize)]
struct Rule {
    access: Access,
    topic: String,
}

#[derive(Serialize)]
struct User {
    name: String,
    purpose: String,
    rules: Vec<Rule>,
}

impl User {
    fn new(name: &str, purpose: impl Into<String>) -> Self {
        Self { name: name.to_owned(), purpose: purpose.into(), rules: Vec::new() }
    }

    fn allow(&mut self, access: Access, topic: impl Into<String>) {
        self.rules.push(Rule { access, topic: topic.into() });
    }

    fn allow_under(&mut self, access: Access, parent: &str, leaves: &[&str]) {
        for leaf in leaves {
            self.allow(access, format!("{parent}/{leaf}"));
        }
    }

    fn allow_requests_and_reports(&mut self, base: &str) {
        self.allow_under(Write, &format!("{base}/signs/+"), &REQUESTS);
        self.allow_under(Write, &format!("{base}/groups/+"), &REQUESTS);
        self.allow_under(Read, &format!("{base}/signs/+"), &SIGN_REPORTS);
        self.allow_under(Read, &format!("{base}/agents/+"), &["availability", "state"]);
    }

    fn allow_content_topics(&mut self, access: Access, content: &Node) {
        let definitions =
            ["variables", "calendars"].into_iter().filter_map(|key| content.get(key)).flat_map(Node::entries);
        let topics: BTreeSet<&str> =
            definitions.filter_map(|(_, definition)| definition.get("topic")?.text()).collect();
        for topic in topics {
            self.allow(access, topic);
        }
    }
}

fn agent_user(name: &Name, signs: &[&InventorySign], content: &Node, base: &str, home_assistant: bool) -> User {
    let mut user = User::new(name, format!("The agent {name}, with {}.", output::count(signs.len(), "sign")));
    let own = format!("{base}/agents/{name}");
    user.allow_under(Write, &own, &["availability", "state", "ack", "marker", "to_hub/+"]);
    user.allow_under(Read, &own, &["state", "marker", "fleet/set", "from_hub/+"]);
    for id in signs.iter().map(|sign| &sign.config.id) {
        let sign = format!("{base}/signs/{id}");
        user.allow_under(Read, &sign, &REQUESTS);
        // Before it clears the topics of a sign that has left, it reads whether another box has taken them over.
        user.allow_under(Read, &sign, &["state"]);
        user.allow_under(Write, &sign, &SIGN_REPORTS);
        if home_assistant {
            user.allow_under(Write, &sign, &["preview"]);
            user.allow(Write, format!("homeassistant/device/{id}/config"));
        }
    }
    let groups: BTreeSet<&str> =
        signs.iter().flat_map(|sign| &sign.groups).map(|group| &**group).chain(["all"]).collect();
    for group in groups {
        user.allow_under(Read, &format!("{base}/groups/{group}"), &REQUESTS);
    }
    user.allow_content_topics(Read, content);
    user.allow(Write, RESPONSE_TOPICS);
    if home_assistant {
        user.allow(Read, "homeassistant/status");
    }
    user
}

fn shared_users(inventory: &FleetInventory) -> [User; 4] {
    let base = &inventory.fleet.mqtt.base_topic;
    let (agents, signs) = (format!("{base}/agents/+"), format!("{base}/signs/+"));

    let mut hub = User::new("hub", "`signfleet hub`.");
    hub.allow_requests_and_reports(base);
    hub.allow_under(Read, &agents, &["to_hub/+"]);
    hub.allow_under(Write, &agents, &["from_hub/+"]);

    let mut publisher =
        User::new("publisher", "Makes requests and reads reports: Node-RED, `signfleet send` and `status`.");
    let mut operator = User::new("operator", "A publisher that may also run `signfleet rollout` and `retire`.");
    for user in [&mut publisher, &mut operator] {
        user.allow_requests_and_reports(base);
        user.allow_content_topics(Write, &inventory.content);
        user.allow(Read, RESPONSE_TOPICS);
    }
    operator.allow_under(Read, &agents, &["ack", "fleet/set"]);
    operator.allow_under(Write, &agents, &["fleet/set", "availability", "state", "to_hub/signs", "to_hub/counters"]);
    operator.allow_under(Write, &signs, &["availability", "state"]);
    if inventory.fleet.home_assistant {
        operator.allow_under(Write, &signs, &["preview"]);
        operator.allow(Write, "homeassistant/device/+/config");
    }

    let mut home_assistant = User::new("home-assistant", "Home Assistant. Add the topics of its other devices.");
    home_assistant.allow_requests_and_reports(base);
    home_assistant.allow_under(Read, &signs, &["preview"]);
    home_assistant.allow_content_topics(Write, &inventory.content);
    home_assistant.allow(Read, "homeassistant/#");
    home_assistant.allow(Write, "homeassistant/status");
    [hub, publisher, operator, home_assistant]
}

fn users(inventory: &FleetInventory, unnamed: Option<&Name>) -> Result<Vec<User>, String> {
    let fleet = &inventory.fleet;
    let sections = inventory.sections_by_agent(unnamed).map_err(|error| format!("{error}, or give --agent"))?;
    let mut signs: BTreeMap<Option<&Name>, Vec<&InventorySign>> = BTreeMap::new();
    for sign in &fleet.signs {
        signs.entry(sign.agent.as_ref().or(unnamed)).or_default().push(sign);
    }
    let shared = shared_users(inventory);
    let mut users = Vec::new();
    for (agent, content) in &sections {
        if shared.iter().any(|user| user.name == **agent) {
            return Err(format!("an agent named `{agent}` would share the rights of the user of that name; rename it"));
        }
        users.push(agent_user(agent, &signs[&Some(agent)], content, &fleet.mqtt.base_topic, fleet.home_assistant));
    }
    users.extend(shared);
    Ok(users)
}

fn mosquitto_rules(users: &[User], home_assistant: bool) -> String {
    let mut text = String::from(
        "# Made by `signfleet acl`; make it again when a sign, group or variable changes.\n\
         # Whatever is not listed is denied. `replies/#` is for MQTT 5 response topics, and for nothing else.\n",
    );
    if !home_assistant {
        text += "# The inventory lacks `home_assistant: true`, so the agents may not announce their signs there.\n";
    }
    for user in users {
        text += &format!("\n# {}\nuser {}\n", user.purpose, user.name);
        for rule in &user.rules {
            let access = match rule.access {
                Read => "read",
                Write => "write",
            };
            text += &format!("topic {access} {}\n", rule.topic);
        }
    }
    text
}

pub fn run(options: &Options) -> Outcome {
    let inventory = FleetInventory::load(&options.fleet.path).map_err(|error| error.to_string())?;
    let users = users(&inventory, options.agent.as_ref())?;
    if options.json {
        return output::print_json(&serde_json::json!({"users": users}));
    }
    output::print(mosquitto_rules(&users, inventory.fleet.home_assistant).trim_end())
}
