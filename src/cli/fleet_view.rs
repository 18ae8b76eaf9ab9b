//! The fleet as its retained topics describe it, for the commands that an operator runs from a desk.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use bytes::Bytes;
use chrono::Utc;
use tokio::time::{Instant, timeout_at};

use crate::content::Name;
use crate::contract::{ANY, AgentLeaf, AgentState, BaseTopic, BoxReport, SignLeaf, Topic};
use crate::fleet::{BoxRecord, Overview};
use crate::inventory::{Mqtt, Roster};
use crate::mqtt::{CliClient, Incoming};

/// MQTT does not mark the last retained message, so they are taken to have ended after this much quiet.
const QUIET: Duration = Duration::from_millis(500);
const LONGEST: Duration = Duration::from_secs(30);

/// Whose retained topics a command needs.
#[derive(Clone, Copy, PartialEq)]
pub enum Wanted {
    Agents,
    AgentsAndSigns,
    AgentsAndDocuments,
}

pub struct FleetView {
    pub base: BaseTopic,
    pub overview: Overview,
    /// The latest document on each agent's `fleet/set`, where the account may read it.
    pub documents: BTreeMap<Name, Bytes>,
    /// The topics that a message has come on.
    heard: HashSet<String>,
    /// Whether the broker has sent any retained message.
    has_retained: bool,
}

impl FleetView {
    /// `roster` names boxes and signs to look for, if the broker does not list them.
    pub fn new(mqtt: &Mqtt, roster: &Roster) -> Self {
        let mut overview = Overview::default();
        overview.set_connected(true, Utc::now());
        overview.mention(roster);
        let (documents, heard, has_retained) = Default::default();
        Self { base: BaseTopic::new(&mqtt.base_topic), overview, documents, heard, has_retained }
    }

    pub fn agent_filters(&self) -> Vec<String> {
        AgentLeaf::RETAINED.map(|leaf| self.base.agent(ANY, leaf)).into()
    }

    pub fn agent_and_sign_filters(&self) -> Vec<String> {
        self.agent_filters().into_iter().chain(SignLeaf::RETAINED.map(|leaf| self.base.sign(ANY, leaf))).collect()
    }

    /// Reads the retained messages of the filters that `client` has just subscribed to.
    pub async fn read_retained(&mut self, client: &mut CliClient, wanted: Wanted) -> Result<(), String> {
        let end = Instant::now() + LONGEST;
        let mut quiet = Instant::now() + QUIET;
        while let Ok(received) = timeout_at(quiet.min(end), client.receive()).await {
            if self.note(&received?) {
                quiet = Instant::now() + QUIET;
            }
        }
        if self.has_retained { Ok(()) } else { self.fetch_by_name(client, wanted).await }
    }

    /// Some brokers send nothing retained through a wildcard. What comes for one name can tell of further names.
    async fn fetch_by_name(&mut self, client: &mut CliClient, wanted: Wanted) -> Result<(), String> {
        let mut asked = HashSet::new();
        loop {
            let mut topics = self.unheard_topics(wanted);
            topics.retain(|topic| asked.insert(topic.clone()));
            if topics.is_empty() {
                return Ok(());
            }
            for message in client.fetch_retained(topics).await? {
                self.note(&message);
            }
        }
    }

    fn unheard_topics(&self, wanted: Wanted) -> Vec<String> {
        let mut topics = Vec::new();
        for topic in self.overview.unheard_topics() {
            match topic {
                Topic::Agent(name, AgentLeaf::State) if wanted == Wanted::AgentsAndDocuments => {
                    topics.extend([topic, Topic::Agent(name, AgentLeaf::Inventory)]);
                }
                Topic::Agent(_, AgentLeaf::State | AgentLeaf::Availability) => topics.push(topic),
                Topic::Sign(..) if wanted == Wanted::AgentsAndSigns => topics.push(topic),
                // The state of a sign that no box is known to have names its box.
                Topic::Sign(id, SignLeaf::State) if self.overview.find(id).is_empty() => topics.push(topic),
                _ => {}
            }
        }
        if wanted == Wanted::AgentsAndDocuments {
            topics.extend(self.overview.boxes().map(|(name, _)| Topic::Agent(name, AgentLeaf::Inventory)));
        }
        topics.into_iter().map(|topic| self.base.join(topic)).collect()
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
        self.has_retained |= message.retain;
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
        self.overview.is_online(agent)
    }

    /// What to tell the user when there is no agent to be seen. A broker hides topics without saying so.
    pub fn explain_silence(&self, mqtt: &Mqtt) -> String {
        let account = mqtt.username.as_ref().map_or("an anonymous client".to_owned(), |name| format!("`{name}`"));
        format!(
            "{} shows nothing under {}/agents/ to {account}: no agent has connected with this `base_topic`, \
             or the access rules do not let this account read there, or the broker lists nothing through a \
             wildcard and the file names none of its boxes or signs",
            mqtt.broker, mqtt.base_topic
        )
    }
}
