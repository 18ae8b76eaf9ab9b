//! The fleet as its retained topics describe it, for the commands that an operator runs from a desk.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use bytes::Bytes;
use chrono::Utc;
use tokio::time::{Instant, timeout_at};

use crate::content::Name;
use crate::contract::{ANY, AgentLeaf, AgentState, BaseTopic, BoxReport, SignLeaf, Topic};
use crate::fleet::{BoxRecord, Overview};
use crate::inventory::Mqtt;
use crate::mqtt::{CliClient, Incoming};

/// MQTT does not mark the last retained message, so they are taken to have ended after this much quiet.
const QUIET: Duration = Duration::from_millis(500);
const LONGEST: Duration = Duration::from_secs(30);

pub struct FleetView {
    pub base: BaseTopic,
    pub overview: Overview,
    /// The latest document on each agent's `fleet/set`, where the account may read it.
    pub documents: BTreeMap<Name, Bytes>,
    /// The topics that a message has come on.
    heard: HashSet<String>,
}

impl FleetView {
    pub fn new(mqtt: &Mqtt) -> Self {
        let mut overview = Overview::default();
        overview.set_connected(true, Utc::now());
        Self { base: BaseTopic::new(&mqtt.base_topic), overview, documents: BTreeMap::new(), heard: HashSet::new() }
    }

    pub fn agent_filters(&self) -> Vec<String> {
        AgentLeaf::RETAINED.map(|leaf| self.base.agent(ANY, leaf)).into()
    }

    pub fn agent_and_sign_filters(&self) -> Vec<String> {
        self.agent_filters().into_iter().chain(SignLeaf::RETAINED.map(|leaf| self.base.sign(ANY, leaf))).collect()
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

    /// Returns whether this is the first message on a retained topic.
    pub fn note(&mut self, message: &Incoming) -> bool {
        let Some(topic) = self.base.parse(&message.topic) else { return false };
        match topic {
            Topic::Agent(name, AgentLeaf::Inventory) => {
                self.documents.extend(name.parse().ok().map(|name| (name, message.payload.clone())));
            }
            Topic::Agent(_, AgentLeaf::Availability | AgentLeaf::State)
            | Topic::Sign(_, SignLeaf::Availability | SignLeaf::State) => {
                match BoxReport::read(&topic, &message.payload) {
                    Ok(Some(report)) => self.overview.take_report(report, Utc::now()),
                    Ok(None) => {}
                    Err(cause) => {
                        tracing::warn!("ignoring the report on {:?}: {}", message.topic, cause.escape_debug())
                    }
                }
            }
            _ => return false,
        }
        self.heard.insert(message.topic.clone())
    }

    /// In the order of their names.
    pub fn agents(&self) -> BTreeMap<&Name, &BoxRecord> {
        self.overview.boxes().collect()
    }

    pub fn has_agents(&self) -> bool {
        self.overview.boxes().next().is_some()
    }

    pub fn state_of(&self, agent: &str) -> Option<&AgentState> {
        self.overview.box_record(agent)?.fields()
    }

    pub fn is_online(&self, agent: &str) -> bool {
        self.overview.box_record(agent).is_some_and(BoxRecord::is_online)
    }

    /// What to tell the user when there is no agent to be seen. A broker hides topics without saying so.
    pub fn explain_silence(&self, mqtt: &Mqtt) -> String {
        let account = mqtt.username.as_ref().map_or("an anonymous client".to_owned(), |name| format!("`{name}`"));
        format!(
            "{} shows nothing under {}/agents/ to {account}: no agent has connected with this `base_topic`, \
             or the access rules do not let this account read there",
            mqtt.broker, mqtt.base_topic
        )
    }
}
