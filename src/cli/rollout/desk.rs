//! The connection of a `rollout` command: what it knows of each box, and the documents that it sends.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use tokio::time::{Instant, timeout_at};

use super::some_of;
use crate::cli::fleet_view::{FleetView, Search, Wanted};
use crate::content::Name;
use crate::contract::{ANY, AgentLeaf, AgentState, FleetAck, InventorySource, RolloutState, Topic};
use crate::input::Node;
use crate::inventory::{Fleet, Mqtt, Part, Release, RemoteDocument, Roster, payload};
use crate::mqtt::{CliClient, Publication};

/// One box, according to its retained topics.
pub struct BoxState {
    pub online: bool,
    /// None for a box that has never connected.
    pub inventory_hash: Option<String>,
    pub inventory_source: Option<InventorySource>,
    /// None for an agent from before trials.
    pub rollout: Option<RolloutState>,
    /// None for an agent of this release, and for a box that has never connected.
    pub earlier_release: Option<Release>,
}

impl BoxState {
    pub fn knows_no_trial(&self) -> bool {
        self.inventory_hash.is_some() && self.rollout.is_none()
    }

    pub fn runs(&self, hash: &str) -> bool {
        self.inventory_hash.as_deref() == Some(hash)
    }

    pub fn runs_document(&self, document: &RemoteDocument) -> bool {
        self.runs(&if self.earlier_release.is_some() { document.hash_of_0_1() } else { document.hash() })
    }

    pub fn runs_fleet(&self, fleet: &Fleet) -> bool {
        self.inventory_hash.as_deref().is_some_and(|hash| fleet.has_hash(hash))
    }

    pub fn runs_remote(&self, hash: &str) -> bool {
        self.runs(hash) && self.inventory_source == Some(InventorySource::Remote)
    }

    pub fn is_on_trial(&self) -> bool {
        self.rollout.as_ref().is_some_and(|rollout| rollout.trial_ends_at.is_some())
    }

    /// Whether the box has answered a document of this rollout, or of a later one.
    pub fn has_seen(&self, label: &str) -> bool {
        self.rollout.as_ref().is_some_and(|rollout| rollout.newest_label.as_deref() >= Some(label))
    }

    pub fn latest_id(&self) -> Option<&str> {
        self.rollout.as_ref()?.latest.as_ref()?.id.as_str()
    }
}

fn earlier_release(state: &AgentState) -> Option<Release> {
    match (&state.inventory_hash, &state.rollout) {
        (None, _) => None,
        (Some(_), None) => Some(Release::First),
        (Some(_), Some(_)) => {
            state.version.as_ref().filter(|version| version.starts_with("0.1.")).map(|_| Release::Second)
        }
    }
}

pub struct Desk {
    pub mqtt: Mqtt,
    pub view: FleetView,
    client: CliClient,
    /// Rollouts have reached some boxes, yet no document is to be seen, so this account may not read them.
    pub documents_are_hidden: bool,
    /// The latest ack for each agent and document id.
    acks: HashMap<(String, String), FleetAck>,
}

impl Desk {
    /// Reads what the broker lists. [`Self::look_for`] must follow.
    pub async fn connect(mqtt: Mqtt, roster: &Roster) -> Result<Self, String> {
        let mut view = FleetView::new(&mqtt, roster);
        let mut client = CliClient::connect(&mqtt, &view.agent_filters()).await?;
        // The commands work without these two, so a refusal is not an error.
        client.subscribe(&[AgentLeaf::Ack, AgentLeaf::Inventory].map(|leaf| view.base.agent(ANY, leaf))).await?;
        view.read_listed(&mut client).await?;
        Ok(Self { mqtt, view, client, documents_are_hidden: false, acks: HashMap::new() })
    }

    /// Asks for these boxes, and those of the roster, by name, if the broker has listed none.
    pub async fn look_for<'a>(
        mut self,
        agents: impl IntoIterator<Item = &'a Name>,
        search: Search,
    ) -> Result<Self, String> {
        self.view.overview.mention(&Roster::default().with_agents(agents));
        self.view.fetch_unlisted(&mut self.client, Wanted::AgentsAndDocuments, search).await?;
        self.documents_are_hidden = self.view.documents.is_empty() && self.latest_rollout().is_some();
        Ok(self)
    }

    /// Fits each part to its box's release, and to what the box has been sent. Returns the boxes that cannot run
    /// theirs, each with the reason.
    pub fn adapt(&self, parts: &mut BTreeMap<Name, Part>, fleet: &Fleet) -> BTreeMap<Name, String> {
        let mut unfit = BTreeMap::new();
        for (agent, part) in parts {
            let state = self.state(agent);
            match state.earlier_release.map(|release| part.for_release(release, fleet)) {
                Some(Ok(fitted)) => *part = fitted,
                Some(Err(obstacles)) => {
                    let obstacles: Vec<&str> = obstacles.iter().map(String::as_str).collect();
                    let cause = format!("its agent is 0.1.0, which does not know {}; upgrade it", some_of(&obstacles));
                    unfit.insert(agent.clone(), cause);
                    continue;
                }
                None => {}
            }
            let may_differ_in_form = part.has_calendar_files() || state.earlier_release.is_some();
            if may_differ_in_form
                && !state.runs(&part.hash)
                && let Some(sent) = self.retained(agent)
            {
                part.keep_past_events_of(&sent.root, chrono::Utc::now());
                if state.earlier_release.is_some() {
                    part.keep_order_of(&sent.root);
                }
            }
        }
        unfit
    }

    pub fn require_agents(&self) -> Result<(), String> {
        if self.view.has_agents() { Ok(()) } else { Err(self.view.explain_silence(&self.mqtt)) }
    }

    /// Every box that has reported, or that has a document waiting.
    pub fn names(&self) -> BTreeSet<Name> {
        let waiting = self.view.documents.keys().filter(|name| self.waiting(name).is_some());
        self.view.agents().into_keys().chain(waiting).cloned().collect()
    }

    pub fn state(&self, agent: &str) -> BoxState {
        let state = self.view.state_of(agent);
        BoxState {
            online: self.view.is_online(agent),
            inventory_hash: state.and_then(|state| state.inventory_hash.clone()),
            inventory_source: state.and_then(|state| state.inventory_source),
            rollout: state.and_then(|state| state.rollout.clone()),
            earlier_release: state.and_then(earlier_release),
        }
    }

    pub fn retained(&self, agent: &str) -> Option<RemoteDocument> {
        let bytes = self.view.documents.get(agent).filter(|bytes| !bytes.trim_ascii().is_empty())?;
        RemoteDocument::parse(bytes).ok()
    }

    /// The retained document, if it is the inventory that the box runs.
    pub fn running(&self, agent: &str) -> Option<RemoteDocument> {
        self.retained(agent).filter(|document| self.state(agent).runs_document(document))
    }

    /// The inventory that an offline box will get when it returns.
    pub fn waiting(&self, agent: &str) -> Option<RemoteDocument> {
        let state = self.state(agent);
        if state.online {
            return None;
        }
        let document = self.retained(agent)?;
        let is_answered = document.id().is_some() && document.id() == state.latest_id();
        (document.envelope.undo.is_none() && !is_answered && !state.runs_document(&document)).then_some(document)
    }

    /// The label of the newest rollout that any box has seen or is waiting for. Labels start with their time.
    pub fn latest_rollout(&self) -> Option<String> {
        let seen = self.view.agents().into_keys().filter_map(|name| self.state(name).rollout?.newest_label);
        let retained = self.view.documents.keys().filter_map(|name| self.retained(name)?.envelope.rollout);
        seen.chain(retained).max()
    }

    /// Publishes a retained document, and returns the id that its acks will have.
    pub async fn send(&mut self, agent: &str, envelope: &[(&str, String)], content: &Node) -> Result<String, String> {
        let id = format!("rollout-{:016x}", fastrand::u64(..));
        let document = payload(&[&[("id", id.clone())], envelope].concat(), content);
        let topic = self.view.base.agent(agent, AgentLeaf::Inventory);
        self.client.publish(Publication::new(topic, document.into()).retained());
        self.client.flush().await.map_err(|error| format!("cannot send to {agent}: {error}"))?;
        Ok(id)
    }

    /// Asks a box to undo the inventory with this hash, if it runs it. The request also takes the place of
    /// whatever was waiting for the box. An empty payload would not do, since it means "use the local file".
    pub async fn send_undo(&mut self, agent: &str, label: &str, hash: &str) -> Result<String, String> {
        self.send(agent, &[("rollout", label.to_owned()), ("undo", hash.to_owned())], &Node::default()).await
    }

    pub fn ack(&self, agent: &str, id: &str) -> Option<&FleetAck> {
        self.acks.get(&(agent.to_owned(), id.to_owned()))
    }

    /// Takes in the next message, or returns at the deadline.
    pub async fn listen_until(&mut self, deadline: Instant) -> Result<(), String> {
        let Ok(received) = timeout_at(deadline, self.client.receive()).await else { return Ok(()) };
        let message = received.map_err(|error| format!("{error}; run the command again to resume"))?;
        if let Some(Topic::Agent(agent, AgentLeaf::Ack)) = self.view.base.parse(&message.topic) {
            if let Ok(ack) = serde_json::from_slice::<FleetAck>(&message.payload)
                && let Some(id) = ack.id.as_ref().and_then(|id| serde_json::from_str(id.get()).ok())
            {
                self.acks.insert((agent.to_owned(), id), ack);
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
