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
/// As many as are fetched in one batch.
const SAMPLE: usize = 16;
const LONGEST: Duration = Duration::from_secs(30);

/// Whose retained topics a command needs.
#[derive(Clone, Copy, PartialEq)]
pub enum Wanted {
    Agents,
    AgentsAndSigns,
    AgentsAndDocuments,
}

/// How to look for boxes by name, where the broker lists none. Each batch of names that is not there costs a wait.
#[derive(Clone, Copy, PartialEq)]
pub enum Search {
    EveryBox,
    /// The broker is taken to be empty if it knows none of a few boxes.
    SampleFirst,
}

pub struct FleetView {
    pub base: BaseTopic,
    pub overview: Overview,
    /// The latest document on each agent's `fleet/set`, where the account may read it.
    pub documents: BTreeMap<Name, Bytes>,
    /// The search has ended after its sample.
    gave_up: bool,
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
        Self { base: BaseTopic::new(&mqtt.base_topic), overview, documents, gave_up: false, heard, has_retained }
    }

    pub fn agent_filters(&self) -> Vec<String> {
        AgentLeaf::RETAINED.map(|leaf| self.base.agent(ANY, leaf)).into()
    }

    pub fn agent_and_sign_filters(&self) -> Vec<String> {
        self.agent_filters().into_iter().chain(SignLeaf::RETAINED.map(|leaf| self.base.sign(ANY, leaf))).collect()
    }

    /// Reads the retained messages of the filters that `client` has just subscribed to.
    pub async fn read_retained(&mut self, client: &mut CliClient, wanted: Wanted) -> Result<(), String> {
        self.read_listed(client).await?;
        self.fetch_unlisted(client, wanted, Search::EveryBox).await
    }

    pub async fn read_listed(&mut self, client: &mut CliClient) -> Result<(), String> {
        let end = Instant::now() + LONGEST;
        let mut quiet = Instant::now() + QUIET;
        while let Ok(received) = timeout_at(quiet.min(end), client.receive()).await {
            if self.note(&received?) {
                quiet = Instant::now() + QUIET;
            }
        }
        Ok(())
    }

    /// Some brokers send nothing retained through a wildcard. What comes for one name can tell of further names.
    pub async fn fetch_unlisted(
        &mut self,
        client: &mut CliClient,
        wanted: Wanted,
        search: Search,
    ) -> Result<(), String> {
        if self.has_retained {
            return Ok(());
        }
        if let Some(sample) = self.sample().filter(|_| search == Search::SampleFirst) {
            let found = client.fetch_retained(sample).await?;
            self.gave_up = found.is_empty();
            for message in found {
                self.note(&message);
            }
            if self.gave_up {
                return Ok(());
            }
        }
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

    /// The availability topics of the first boxes, which are often the first to be set up, and of some from all over the
    /// list. None if there are too few for a sample, or if some box is known to be there.
    fn sample(&self) -> Option<Vec<String>> {
        let mut all = self.overview.unheard_topics();
        all.retain(|topic| matches!(topic, Topic::Agent(_, AgentLeaf::Availability)));
        let (first, rest) = all.split_at_checked(SAMPLE / 2).filter(|_| all.len() > SAMPLE && !self.has_agents())?;
        let spread = rest.iter().rev().step_by(rest.len().div_ceil(SAMPLE / 2));
        Some(first.iter().chain(spread).map(|topic| self.base.join(topic)).collect())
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
        let unlisted = match self.gave_up {
            true => "knows none of a sample of the file's boxes",
            false => "the file names none of its boxes or signs",
        };
        format!(
            "{} shows nothing under {}/agents/ to {account}: no agent has connected with this `base_topic`, \
             or the access rules do not let this account read there, or the broker lists nothing through a \
             wildcard and {unlisted}",
            mqtt.broker, mqtt.base_topic
        )
    }
}
