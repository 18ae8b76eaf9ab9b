//! `signfleet acl`: least-privilege access rules for Mosquitto, made from an inventory.

use std::collections::{BTreeMap, BTreeSet};

use clap::Args;
use serde::Serialize;

use super::{FleetFile, Outcome, output};
use crate::content::Name;
use crate::contract::Access::{self, Read, Write};
use crate::contract::{
    ANY, AccessCheck, AgentLeaf, BaseTopic, Party, RequestKind, RequestTopic, SignLeaf, Target, Topic, home_assistant,
};
use crate::input::Node;
use crate::inventory::{Fleet, FleetInventory, InventorySign, followed_topics};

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
    /// Print fewer and wider rules, for a broker that limits a user's rules and subscriptions
    #[arg(long)]
    compact: bool,
}

const RESPONSE_TOPICS: &str = "replies/#";
/// What EMQX Serverless allows a user.
const USUAL_RULE_LIMIT: usize = 100;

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

    /// Adds a rule for each of these topics that the contract lets `party` read, and then for each that it may write.
    fn allow_as(&mut self, party: Party, base: &BaseTopic, topics: &[Topic]) {
        for access in [Read, Write] {
            for topic in topics.iter().filter(|topic| topic.parties(access).contains(&party)) {
                self.allow(access, base.join(topic));
            }
        }
    }

    fn allow_content_topics(&mut self, access: Access, topics: &BTreeSet<String>) {
        for topic in topics {
            self.allow(access, topic);
        }
    }
}

fn agent_topics(name: &str) -> Vec<Topic<'_>> {
    AgentLeaf::ALL.map(|leaf| Topic::Agent(name, leaf)).into()
}

fn request_topics(target: Target) -> Vec<Topic<'static>> {
    // `set/#` matches `set` too.
    let topic =
        |kind| RequestTopic { target: target.clone(), kind, name: (kind != RequestKind::Command).then_some("#") };
    RequestKind::ALL.map(|kind| Topic::Request(topic(kind))).into()
}

fn sign_topics(id: &str, with_preview: bool) -> Vec<Topic<'_>> {
    let leaves = SignLeaf::ALL.into_iter().filter(|leaf| with_preview || *leaf != SignLeaf::Preview);
    request_topics(Target::Sign(id.to_owned())).into_iter().chain(leaves.map(|leaf| Topic::Sign(id, leaf))).collect()
}

/// Lets an agent read the requests of its own groups, and check that it has each rule that it cannot otherwise try.
fn allow_groups_and_checks(user: &mut User, signs: &[&InventorySign], topics: &BTreeSet<String>, base: &BaseTopic) {
    let groups: BTreeSet<&str> =
        signs.iter().flat_map(|sign| &sign.groups).map(|group| &**group).chain(["all"]).collect();
    for group in groups {
        user.allow_as(Party::Agent, base, &request_topics(Target::Group(group.to_owned())));
        user.allow(Write, AccessCheck::Group(group.to_owned()).topic(base, &user.name));
    }
    for topic in topics {
        user.allow(Write, AccessCheck::Topic(topic.to_owned()).topic(base, &user.name));
    }
    user.allow(Read, AccessCheck::filter(base, &user.name));
}

/// Lets an agent subscribe with wildcards, and so read the requests and the signs' states of the whole fleet.
fn allow_wildcards(user: &mut User, base: &BaseTopic) {
    for kind in RequestKind::ALL {
        user.allow(Read, base.join(RequestTopic::filter(None, kind, (kind != RequestKind::Command).then_some("#"))));
    }
    user.allow(Read, base.sign(ANY, SignLeaf::State));
}

fn agent_user(name: &Name, signs: &[&InventorySign], content: &Node, fleet: &Fleet, compact: bool) -> User {
    let (base, is_announced) = (&BaseTopic::new(&fleet.mqtt.base_topic), fleet.home_assistant);
    let topics = followed_topics(content, Some(name));
    let mut user = User::new(name, format!("The agent {name}, with {}.", output::count(signs.len(), "sign")));
    user.allow_as(Party::Agent, base, &agent_topics(name));
    for id in signs.iter().map(|sign| &sign.config.id) {
        if compact {
            user.allow(Write, base.any_of_sign(id));
        } else {
            user.allow_as(Party::Agent, base, &sign_topics(id, is_announced));
        }
        if is_announced {
            user.allow(Write, home_assistant::device(id));
        }
    }
    if compact {
        allow_wildcards(&mut user, base);
    } else {
        allow_groups_and_checks(&mut user, signs, &topics, base);
    }
    user.allow_content_topics(Read, &topics);
    user.allow(Write, RESPONSE_TOPICS);
    if is_announced {
        user.allow(Read, home_assistant::STATUS);
    }
    user
}

fn shared_users(inventory: &FleetInventory, unnamed: Option<&Name>, base: &BaseTopic) -> [User; 4] {
    let topics = followed_topics(&inventory.content, unnamed);
    let is_announced = inventory.fleet.home_assistant;
    let user = |party, name, purpose| {
        let signs = sign_topics(ANY, is_announced || party == Party::HomeAssistant);
        let mut user = User::new(name, purpose);
        user.allow_as(party, base, &[signs, request_topics(Target::Group(ANY.to_owned())), agent_topics(ANY)].concat());
        if party != Party::Hub {
            user.allow_content_topics(Write, &topics);
        }
        user
    };
    let hub = user(Party::Hub, "hub", "`signfleet hub`.");
    let mut publisher = user(
        Party::Publisher,
        "publisher",
        "Makes requests and reads reports: Node-RED, `signfleet send` and `status`.",
    );
    publisher.allow(Read, RESPONSE_TOPICS);
    let mut operator =
        user(Party::Operator, "operator", "A publisher that may also run `signfleet rollout` and `retire`.");
    operator.allow(Read, RESPONSE_TOPICS);
    if is_announced {
        operator.allow(Write, home_assistant::device(ANY));
    }
    let mut assistant =
        user(Party::HomeAssistant, "home-assistant", "Home Assistant. Add the topics of its other devices.");
    assistant.allow(Read, home_assistant::ALL);
    assistant.allow(Write, home_assistant::STATUS);
    [hub, publisher, operator, assistant]
}

fn users(inventory: &FleetInventory, unnamed: Option<&Name>, compact: bool) -> Result<Vec<User>, String> {
    let fleet = &inventory.fleet;
    let sections = inventory.sections_by_agent(unnamed).map_err(|error| format!("{error}, or give --agent"))?;
    let mut signs: BTreeMap<Option<&Name>, Vec<&InventorySign>> = BTreeMap::new();
    for sign in &fleet.signs {
        signs.entry(sign.agent.as_ref().or(unnamed)).or_default().push(sign);
    }
    let base = BaseTopic::new(&fleet.mqtt.base_topic);
    let shared = shared_users(inventory, unnamed, &base);
    let mut users = Vec::new();
    for (agent, content) in &sections {
        if shared.iter().any(|user| user.name == **agent) {
            return Err(format!("an agent named `{agent}` would share the rights of the user of that name; rename it"));
        }
        users.push(agent_user(agent, &signs[&Some(agent)], content, fleet, compact));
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
    let inventory =
        FleetInventory::load_for(&options.fleet.path, options.agent.as_ref()).map_err(|error| error.to_string())?;
    let users = users(&inventory, options.agent.as_ref(), options.compact)?;
    for user in users.iter().filter(|user| options.compact && user.rules.len() > USUAL_RULE_LIMIT) {
        let (name, count) = (&user.name, user.rules.len());
        tracing::warn!(
            "{name} still has {count} rules, and some brokers allow {USUAL_RULE_LIMIT}; merge some with wildcards"
        );
    }
    if options.json {
        return output::print_json(&serde_json::json!({"users": users}));
    }
    output::print(mosquitto_rules(&users, inventory.fleet.home_assistant).trim_end())
}
