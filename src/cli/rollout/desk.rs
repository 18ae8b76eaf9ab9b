//! The connection of a `rollout` command: what it knows of each box, and the documents that it sends.

use std::collections::{BTreeMap, HashMap};

use serde::Deserialize;
use serde_json::Value;
use tokio::time::{Instant, timeout_at};

use crate::agent::rollout::RolloutState;
use crate::cli::fleet_view::{AGENT_TOPICS, FleetView};
use crate::content::Name;
use crate::input::Node;
use crate::inventory::{Mqtt, Part, RemoteDocument, payload};
use crate::mqtt::{CliClient, Publication};

/// One box, according to its retained topics.
#[derive(Default, Deserialize)]
pub struct BoxState {
    #[serde(skip)]
    pub online: bool,
    /// None for a box that has never connected.
    pub inventory_hash: Option<String>,
    /// `file` or `remote`.
    pub inventory_source: Option<String>,
    /// None for an agent from before trials.
    pub rollout: Option<RolloutState>,
}

impl BoxState {
    pub fn knows_no_trial(&self) -> bool {
        self.inventory_hash.is_some() && self.rollout.is_none()
    }

    pub fn runs(&self, hash: &str) -> bool {
        self.inventory_hash.as_deref() == Some(hash)
    }

    pub fn runs_remote(&self, hash: &str) -> bool {
        self.runs(hash) && self.inventory_source.as_deref() == Some("remote")
    }

    pub fn is_on_trial(&self) -> bool {
        self.rollout.as_ref().is_some_and(|rollout| rollout.trial_ends_at.is_some())
    }

    pub fn latest_id(&self) -> Option<&str> {
        self.rollout.as_ref()?.latest.as_ref()?.id.as_str()
    }
}

pub struct Desk {
    pub mqtt: Mqtt,
    pub view: FleetView,
    client: CliClient,
    /// Rollouts have reached some boxes, yet no document is to be seen, so this account may not read them.
    pub documents_are_hidden: bool,
    /// The latest ack for each agent and document id.
    acks: HashMap<(String, String), Value>,
}

impl Desk {
    pub async fn open(mqtt: Mqtt) -> Result<Self, String> {
        let mut view = FleetView::new(&mqtt);
        let mut client = CliClient::connect(&mqtt, &view.topics(&AGENT_TOPICS)).await?;
        // The commands work without these two, so a refusal is not an error.
        client.subscribe(&view.topics(&["agents/+/ack", "agents/+/fleet/set"])).await?;
        view.read_retained(&mut client).await?;
        let mut desk = Self { mqtt, view, client, documents_are_hidden: false, acks: HashMap::new() };
        desk.documents_are_hidden = desk.view.documents.is_empty() && desk.latest_rollout().is_some();
        Ok(desk)
    }

    /// Rewrites the parts of agents from before trials, which know no `files` either.
    pub fn adapt(&self, parts: &mut BTreeMap<Name, Part>) {
        for (_, part) in parts.iter_mut().filter(|(agent, _)| self.state(agent).knows_no_trial()) {
            *part = part.with_images_in_place();
        }
    }

    pub fn require_agents(&self) -> Result<(), String> {
        if self.view.agents.is_empty() { Err(self.view.explain_silence(&self.mqtt)) } else { Ok(()) }
    }

    /// Every box that has reported, or that has a document waiting.
    pub fn names(&self) -> Vec<String> {
        let waiting = self.view.documents.keys().filter(|name| self.waiting(name).is_some());
        let mut names: Vec<String> = self.view.agents.keys().chain(waiting).cloned().collect();
        names.sort();
        names.dedup();
        names
    }

    pub fn state(&self, agent: &str) -> BoxState {
        let reported = self.view.agents.get(agent).and_then(|agent| BoxState::deserialize(&agent.state).ok());
        BoxState { online: self.view.is_online(agent), ..reported.unwrap_or_default() }
    }

    pub fn retained(&self, agent: &str) -> Option<RemoteDocument> {
        let bytes = self.view.documents.get(agent).filter(|bytes| !bytes.trim_ascii().is_empty())?;
        RemoteDocument::parse(bytes).ok()
    }

    /// The retained document, if it is the inventory that the box runs.
    pub fn running(&self, agent: &str) -> Option<RemoteDocument> {
        self.retained(agent).filter(|document| self.state(agent).runs(&document.hash()))
    }

    /// The inventory that an offline box will get when it returns.
    pub fn waiting(&self, agent: &str) -> Option<RemoteDocument> {
        let state = self.state(agent);
        if state.online {
            return None;
        }
        let document = self.retained(agent)?;
        let is_answered = document.id().is_some() && document.id() == state.latest_id();
        (document.envelope.undo.is_none() && !is_answered && !state.runs(&document.hash())).then_some(document)
    }

    /// The label of the newest rollout that any box has seen or is waiting for. Labels start with their time.
    pub fn latest_rollout(&self) -> Option<String> {
        let seen = self.view.agents.keys().filter_map(|name| self.state(name).rollout?.newest_label);
        let retained = self.view.documents.keys().filter_map(|name| self.retained(name)?.envelope.rollout);
        seen.chain(retained).max()
    }

    /// Publishes a retained document, and returns the id that its acks will have.
    pub async fn send(&mut self, agent: &str, envelope: &[(&str, String)], content: &Node) -> Result<String, String> {
        let id = format!("rollout-{:016x}", fastrand::u64(..));
        let document = payload(&[&[("id", id.clone())], envelope].concat(), content);
        let topic = self.view.topic(&format!("agents/{agent}/fleet/set"));
        self.client.publish(Publication::new(topic, document.into()).retained());
        self.client.flush().await.map_err(|error| format!("cannot send to {agent}: {error}"))?;
        Ok(id)
    }

    /// Asks a box to undo the inventory with this hash, if it runs it. The request also takes the place of
    /// whatever was waiting for the box. An empty payload would not do, since it means "use the local file".
    pub async fn send_undo(&mut self, agent: &str, label: &str, hash: &str) -> Result<String, String> {
        self.send(agent, &[("rollout", label.to_owned()), ("undo", hash.to_owned())], &Node::default()).await
    }

    pub fn ack(&self, agent: &str, id: &str) -> Option<&Value> {
        self.acks.get(&(agent.to_owned(), id.to_owned()))
    }

    /// Takes in the next message, or returns at the deadline.
    pub async fn listen_until(&mut self, deadline: Instant) -> Result<(), String> {
        let Ok(received) = timeout_at(deadline, self.client.receive()).await else { return Ok(()) };
        let message = received.map_err(|error| format!("{error}; run the command again to resume"))?;
        if let Some(("agents", agent, "ack")) = self.view.split(&message.topic) {
            let ack: Value = serde_json::from_slice(&message.payload).unwrap_or_default();
            if let Some(id) = ack["id"].as_str() {
                self.acks.insert((agent.to_owned(), id.to_owned()), ack);
            }
        } else {
            self.view.note(&message);
        }
        Ok(())
    }

    pub async fn close(self) {
        self.client.leave().await;
    }
}
