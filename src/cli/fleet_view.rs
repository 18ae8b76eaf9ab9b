//! The fleet as its retained topics describe it, for the commands that an operator runs from a desk.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use serde_json::Value;
use tokio::time::{Instant, timeout_at};

use crate::inventory::Mqtt;
use crate::mqtt::{CliClient, Incoming};

/// MQTT does not mark the last retained message, so they are taken to have ended after this much quiet.
const QUIET: Duration = Duration::from_millis(500);
const LONGEST: Duration = Duration::from_secs(30);

pub const AGENT_TOPICS: [&str; 2] = ["agents/+/availability", "agents/+/state"];
pub const SIGN_TOPICS: [&str; 2] = ["signs/+/availability", "signs/+/state"];

/// What the broker retains about one agent or sign.
#[derive(Default)]
pub struct Reported {
    pub availability: Option<String>,
    /// Null if there is none.
    pub state: Value,
}

impl Reported {
    pub fn is_online(&self) -> bool {
        self.availability.as_deref() == Some("online")
    }

    /// The ids of an agent's signs.
    pub fn sign_ids(&self) -> impl Iterator<Item = &str> {
        self.state["signs"].as_array().into_iter().flatten().filter_map(Value::as_str)
    }
}

pub struct FleetView {
    base_topic: String,
    pub agents: BTreeMap<String, Reported>,
    pub signs: BTreeMap<String, Reported>,
    /// The latest document on each agent's `fleet/set`, where the account may read it.
    pub documents: BTreeMap<String, Bytes>,
}

impl FleetView {
    pub fn new(mqtt: &Mqtt) -> Self {
        Self {
            base_topic: mqtt.base_topic.clone(),
            agents: BTreeMap::new(),
            signs: BTreeMap::new(),
            documents: BTreeMap::new(),
        }
    }

    /// Puts the base topic in front.
    pub fn topic(&self, relative: &str) -> String {
        format!("{}/{relative}", self.base_topic)
    }

    pub fn topics(&self, relative: &[&str]) -> Vec<String> {
        relative.iter().map(|topic| self.topic(topic)).collect()
    }

    /// Takes `BASE/agents/edge/fleet/set` apart into `agents`, `edge` and `fleet/set`.
    pub fn split<'a>(&self, topic: &'a str) -> Option<(&'a str, &'a str, &'a str)> {
        let mut levels = topic.strip_prefix(&self.base_topic)?.strip_prefix('/')?.splitn(3, '/');
        Some((levels.next()?, levels.next()?, levels.next()?))
    }

    /// Reads the retained messages of the filters that `client` has just subscribed to.
    pub async fn read_retained(&mut self, client: &mut CliClient) -> Result<(), String> {
        let end = Instant::now() + LONGEST;
        let mut quiet = Instant::now() + QUIET;
        while let Ok(received) = timeout_at(quiet.min(end), client.receive()).await {
            if self.note(&received?) {
                quiet = Instant::now() + QUIET;
            }
        }
        Ok(())
    }

    /// Returns whether this is the first message on its topic.
    pub fn note(&mut self, message: &Incoming) -> bool {
        let Some((tree, name, leaf)) = self.split(&message.topic) else { return false };
        let payload = &message.payload;
        let members = match (tree, leaf) {
            ("agents", "fleet/set") => return self.documents.insert(name.to_owned(), payload.clone()).is_none(),
            _ if payload.is_empty() => return false,
            ("agents", "state" | "availability") => &mut self.agents,
            ("signs", "state" | "availability") => &mut self.signs,
            _ => return false,
        };
        let member = members.entry(name.to_owned()).or_default();
        if leaf == "state" {
            std::mem::replace(&mut member.state, serde_json::from_slice(payload).unwrap_or_default()).is_null()
        } else {
            member.availability.replace(String::from_utf8_lossy(payload).into_owned()).is_none()
        }
    }

    pub fn is_online(&self, agent: &str) -> bool {
        self.agents.get(agent).is_some_and(Reported::is_online)
    }

    /// What to tell the user when there is no agent to be seen. A broker hides topics without saying so.
    pub fn explain_silence(&self, mqtt: &Mqtt) -> String {
        let account = mqtt.username.as_ref().map_or("an anonymous client".to_owned(), |name| format!("`{name}`"));
        format!(
            "{} shows nothing under {}/agents/ to {account}: no agent has connected with this `base_topic`, \
             or the access rules do not let this account read there",
            mqtt.broker, self.base_topic
        )
    }
}
