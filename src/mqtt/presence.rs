//! What the agent says of itself: its retained state, the clearing of topics that its signs have
//! left behind, and noticing another agent that uses its name.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use chrono::{DateTime, Utc};

use super::home_assistant::HomeAssistant;
use super::{Extension, Outbox};
use crate::agent::{Agent, OWNER};
use crate::content::Name;
use crate::contract::{AgentLeaf, AgentState, InventorySource, SignLeaf, Stamp};
use crate::json;
use crate::time::Now;

/// The signs whose retained topics this agent has published and not yet cleared.
const PUBLISHED: &str = "published_signs";
const LAST_CONNECTED: &str = "last_connected";
const STALE_AFTER: Duration = Duration::from_secs(300);
/// How long after the last sight of another agent with this name, the state goes on reporting it.
const DUPLICATE_AGENT_MEMORY: Duration = Duration::from_secs(60);

/// The broker has refused subscriptions.
#[derive(PartialEq)]
pub struct SubscriptionProblem {
    pub error: String,
    pub signs: BTreeSet<String>,
}

/// Tells this process's states from those of another agent with the same name.
#[derive(PartialEq)]
struct Connection {
    instance: String,
    connected_at: Stamp,
}

pub struct Presence {
    agent: Arc<Agent>,
    outbox: Arc<Outbox>,
    extensions: Vec<Arc<dyn Extension>>,
    subscription_problem: Option<SubscriptionProblem>,
    started_at: Stamp,
    own: Connection,
    mqtt_version: &'static str,
    /// The state that an earlier run left on the broker.
    predecessor: Option<Connection>,
    saw_own_state: bool,
    connections: u64,
    duplicate_agent_seen: Option<Instant>,
    /// The end of the latest connection in this process.
    disconnected: Option<Instant>,
    published: BTreeSet<Name>,
    /// Signs that have left the inventory, and may or may not be another agent's now.
    departed: BTreeSet<Name>,
    /// Signs whose topics are being cleared.
    clearing: Vec<Name>,
    pub home_assistant: HomeAssistant,
}

impl Presence {
    pub fn new(agent: Arc<Agent>, outbox: Arc<Outbox>, extensions: Vec<Arc<dyn Extension>>) -> Self {
        Self {
            published: agent.store.get(OWNER, PUBLISHED).unwrap_or_default(),
            home_assistant: HomeAssistant::new(agent.clone(), outbox.clone()),
            agent,
            outbox,
            extensions,
            subscription_problem: None,
            departed: BTreeSet::new(),
            started_at: Utc::now().into(),
            own: Connection { instance: format!("{:016x}", fastrand::u64(..)), connected_at: Stamp::default() },
            mqtt_version: "",
            predecessor: None,
            saw_own_state: false,
            connections: 0,
            duplicate_agent_seen: None,
            disconnected: None,
            clearing: Vec::new(),
        }
    }

    /// Returns whether the outage that ends here was a long one. One of unknown length counts as long.
    pub fn connected(&mut self, mqtt_version: &'static str) -> bool {
        let now = Now::system();
        self.connections += 1;
        (self.mqtt_version, self.own.connected_at) = (mqtt_version, now.wall.into());
        let since_last_run = || {
            let last: DateTime<Utc> = self.agent.store.get(OWNER, LAST_CONNECTED).filter(|_| now.clock_is_set())?;
            Some((now.wall - last).abs().to_std().unwrap_or_default())
        };
        let outage = self.disconnected.map(|at| at.elapsed()).or_else(since_last_run);
        outage.is_none_or(|outage| outage > STALE_AFTER)
    }

    /// Called about once a minute while the backlog is behind us, and at the end of such a connection.
    pub fn still_connected(&mut self) {
        self.disconnected = Some(Instant::now());
        self.agent.store.put_lazily(OWNER, LAST_CONNECTED, Some(&Utc::now()), Duration::from_secs(1));
    }

    pub fn set_subscription_problem(&mut self, problem: Option<SubscriptionProblem>) {
        match &problem {
            _ if problem == self.subscription_problem => {}
            Some(problem) => tracing::error!("{}; the agent keeps trying", problem.error),
            None => tracing::info!("the broker now allows every subscription"),
        }
        self.agent.set_subscriptions_refused(problem.is_some());
        self.subscription_problem = problem;
    }

    pub fn publish_state(&self) {
        let (fleet, status) = (self.agent.fleet(), self.agent.watch_status());
        let status = status.borrow();
        let name_error = self
            .duplicate_agent_seen
            .filter(|at| at.elapsed() < DUPLICATE_AGENT_MEMORY)
            .map(|_| self.duplicate_agent_error());
        let mut groups: BTreeMap<Name, Vec<Name>> = BTreeMap::new();
        for sign in fleet.signs_of(&self.agent.name) {
            for group in &sign.groups {
                groups.entry(group.clone()).or_default().push(sign.config.id.clone());
            }
        }
        let mut state = AgentState {
            agent: Some(self.agent.name.clone()),
            version: Some(env!("CARGO_PKG_VERSION").into()),
            instance: self.own.instance.clone(),
            connected_at: self.own.connected_at,
            started_at: self.started_at,
            mqtt_version: self.mqtt_version.to_owned(),
            inventory_hash: Some(fleet.hash.clone()),
            inventory_source: Some(if status.remote_inventory {
                InventorySource::Remote
            } else {
                InventorySource::File
            }),
            inventory_error: status.inventory_error.as_deref().map(Arc::from),
            store_error: status.store_error.as_deref().map(Arc::from),
            name_error: name_error.map(Arc::from),
            subscription_error: self.subscription_problem.as_ref().map(|problem| problem.error.as_str().into()),
            refused_signs: self.subscription_problem.iter().flat_map(|problem| &problem.signs).cloned().collect(),
            signs: Some(fleet.signs_of(&self.agent.name).map(|sign| sign.config.id.clone()).collect()),
            groups: Some(groups),
            sign_problems: Some(status.sign_problems.clone()),
            rollout: Some(status.rollout.clone()),
            home_assistant: Some(fleet.home_assistant),
            lines: status.lines.values().cloned().collect(),
            reports_revisions: true,
            ..AgentState::default()
        };
        for extension in &self.extensions {
            extension.describe(&fleet, &mut state);
        }
        self.outbox.retain(self.outbox.topics.agent(AgentLeaf::State), json::bytes(&state));
    }

    fn duplicate_agent_error(&self) -> String {
        format!("another agent on this broker has the same name, `{}`; give each its own with --agent", self.agent.name)
    }

    /// A state has come on the agent's own topic.
    pub fn saw_state(&mut self, payload: &[u8], retained: bool) {
        let Ok(AgentState { instance, connected_at, .. }) = serde_json::from_slice(payload) else { return };
        if instance.is_empty() {
            return;
        }
        let other = Connection { instance, connected_at };
        if other.instance == self.own.instance {
            self.saw_own_state = true;
        } else if self.predecessor.is_none() && self.is_predecessor(retained) {
            self.predecessor = Some(other);
        } else if self.predecessor.as_ref() != Some(&other) {
            if self.duplicate_agent_seen.replace(Instant::now()).is_none_or(|at| at.elapsed() > DUPLICATE_AGENT_MEMORY)
            {
                tracing::error!("{}", self.duplicate_agent_error());
            }
            self.publish_state();
        }
    }

    /// An earlier run's state comes before this one's own, unless the broker sends retained messages late.
    fn is_predecessor(&self, retained: bool) -> bool {
        !self.saw_own_state || (retained && self.connections == 1)
    }

    /// A sign that the inventory gives to another agent has not departed. That agent now publishes its topics.
    pub fn follow_inventory(&mut self) {
        let fleet = self.agent.fleet();
        let anywhere: HashSet<&Name> = fleet.signs.iter().map(|sign| &sign.config.id).collect();
        self.departed = self.published.iter().filter(|id| !anywhere.contains(id)).cloned().collect();
        self.clearing.clear();
        self.home_assistant.follow_inventory(&self.departed);
        let own = fleet.signs_of(&self.agent.name).map(|sign| &sign.config.id);
        self.remember(own.chain(&self.departed).cloned().collect());
    }

    pub fn departed_signs(&self) -> BTreeSet<Name> {
        self.departed.clone()
    }

    /// Clears the retained topics of the departed signs, except those that another agent has `taken_over`.
    pub fn clear_departed_signs(&mut self, taken_over: &BTreeSet<Name>) {
        self.clearing = std::mem::take(&mut self.departed).difference(taken_over).cloned().collect();
        for id in &self.clearing {
            for leaf in SignLeaf::RETAINED {
                self.outbox.retain(self.outbox.topics.sign(id, leaf), Bytes::new());
            }
        }
        self.home_assistant.clear_departed_signs(&self.clearing, taken_over);
        self.remember(&self.published - taken_over);
    }

    /// The broker has acknowledged everything.
    pub fn drained(&mut self) {
        self.home_assistant.drained();
        if !self.clearing.is_empty() {
            let cleared: BTreeSet<Name> = self.clearing.drain(..).collect();
            self.remember(&self.published - &cleared);
        }
    }

    fn remember(&mut self, published: BTreeSet<Name>) {
        if self.published != published {
            self.agent.store.put(OWNER, PUBLISHED, Some(&published));
            self.published = published;
        }
    }
}
