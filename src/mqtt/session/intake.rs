//! A message has come from the broker: whether it is live, queued or replayed, and where it goes.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::held::HeldRequest;
use super::{Phase, Session, UNIT};
use crate::agent::Agent;
use crate::agent::rollout::Delivery;
use crate::content::MAX_PAYLOAD;
use crate::contract::{AgentLeaf, RequestKind, RequestTopic, Target, home_assistant};
use crate::json;
use crate::line::{Arrival, Origin};
use crate::mqtt::client::{Incoming, Subscription};
use crate::mqtt::departures::OwnerSearch;
use crate::mqtt::filters::{Targets, matches};
use crate::mqtt::inbound::{InboundRequest, digest, reply_to};
use crate::mqtt::receipts::Receipt;
use crate::mqtt::retained::RetainFlag;

/// Replays are held, to be put in order, up to this many bytes at a time.
const MAX_HELD_BYTES: usize = 16 * 1024 * 1024;
/// MQTT 3.1.1 does not say whether a live message was retained. This long after one, the agent subscribes again to
/// see what its topic retains. That is a lookup.
const LOOKUP_DELAY: Duration = Duration::from_secs(2);
/// Until the lookup, a bridge's repeat of the message would pass for a new one.
const BRIDGED_LOOKUP_DELAY: Duration = Duration::from_millis(100);

pub struct Intake {
    pub targets: Targets,
    /// The connection ends an outage that was long enough to make commands and alerts stale.
    long_outage: bool,
    /// Held until all have come, so that a sign's own topic can beat its groups'.
    replays: Vec<Incoming>,
    replay_bytes: usize,
    lookups: Vec<Subscription>,
    lookups_due: Option<Instant>,
    looked_up: HashSet<String>,
    /// For the moment two filters match some topics, and a broker may send a copy for each.
    pub filters_may_overlap: bool,
    /// The topic and payload of the previous request, while filters may overlap.
    previous: Option<(String, Bytes)>,
    pub owner_search: Option<OwnerSearch>,
}

impl Intake {
    pub fn new(agent: &Agent, long_outage: bool) -> Self {
        Self {
            targets: Targets::of(&agent.fleet(), &agent.name),
            long_outage,
            replays: Vec::new(),
            replay_bytes: 0,
            lookups: Vec::new(),
            lookups_due: None,
            looked_up: HashSet::new(),
            filters_may_overlap: false,
            previous: None,
            owner_search: None,
        }
    }

    pub fn follow_inventory(&mut self, agent: &Agent) {
        self.targets = Targets::of(&agent.fleet(), &agent.name);
    }

    pub fn lookups_due(&self) -> Option<Instant> {
        self.lookups_due
    }

    pub fn take_due_lookups(&mut self, now: Instant) -> Vec<Subscription> {
        if self.lookups_due.take_if(|due| *due <= now).is_none() {
            return Vec::new();
        }
        self.looked_up.extend(self.lookups.iter().map(|lookup| lookup.filter.clone()));
        std::mem::take(&mut self.lookups)
    }

    /// Subscribing to everything again answers them all.
    pub fn cancel_lookups(&mut self) {
        (self.lookups, self.lookups_due) = (Vec::new(), None);
    }

    /// The copies for overlapping filters come one right after the other.
    fn is_second_copy(&mut self, message: &Incoming) -> bool {
        let current = self.filters_may_overlap.then(|| (message.topic.clone(), message.payload.clone()));
        let is_copy = current.is_some() && current == self.previous;
        self.previous = current.filter(|_| !is_copy);
        is_copy
    }
}

impl Session<'_> {
    pub(super) async fn on_message(&mut self, message: Incoming) {
        let received = Instant::now();
        let weight = (1 + message.payload.len().min(MAX_PAYLOAD) / UNIT) as u32;
        let Ok(permit) = self.client.during(self.state.room.clone().acquire_many_owned(weight)).await else { return };
        let receipt = self.receipts.issue(message.packet_id, permit);
        if self.is_overdue() || message.retain {
            self.markers.extend_patience();
        }
        self.state.agent.set_variables(&message.topic, &message.payload, message.retain);
        let outbox = self.state.outbox.clone();
        match outbox.topics.request(&message.topic) {
            Some(route) if self.intake.targets.contains(&route.target) || self.has_document_in_progress() => {
                self.on_request(&message, route, received, receipt).await;
            }
            // A wildcard has brought a request for another agent.
            Some(_) => {}
            None => self.on_other_message(&message, receipt),
        }
    }

    fn origin(&self) -> Origin {
        if self.phase == Phase::Backlog { Origin::Queued } else { Origin::Live }
    }

    fn is_overdue(&self) -> bool {
        self.phase == Phase::Backlog && self.intake.long_outage
    }

    async fn on_request(&mut self, message: &Incoming, route: RequestTopic<'_>, received: Instant, receipt: Receipt) {
        self.markers.on_request(received);
        let is_command = route.kind == RequestKind::Command;
        if !is_command && self.intake.is_second_copy(message) {
            return;
        }
        let arrival = if is_command && !self.state.settings.bridged {
            message.retain.then_some(Arrival::Replay)
        } else {
            let subscription = (!self.client.is_v5()).then(|| self.filters().request_for(&route));
            self.arrival(message, subscription)
        };
        if is_command && matches!(arrival, Some(Arrival::Replay | Arrival::Lookup)) {
            return;
        }
        if is_command {
            // If a kill kept only the record that marks a redelivery, the command would never be run or answered.
            self.state.agent.store_together();
        }
        if self.state.redeliveries.is_repeat(message, route.kind, &self.state.agent.store, received) {
            if is_command {
                tracing::info!("a command on {} is taken for a redelivery, and is not run again", message.topic);
            }
            return;
        }
        let is_alert = route.kind == RequestKind::Alert;
        if arrival == Some(Arrival::Replay) && self.phase == Phase::Replay && !is_alert {
            drop(receipt);
            self.intake.replay_bytes += message.payload.len();
            self.intake.replays.push(message.clone());
            if self.intake.replay_bytes > MAX_HELD_BYTES {
                self.release_replays().await;
            }
            return;
        }
        // What was retained is older than this, so it must not be applied after it. No alert is among those replays.
        if !is_alert {
            self.release_replays().await;
        }
        // An alert that may be new is never rejected as old.
        let overdue = self.is_overdue() && (is_command || !self.markers.awaits_stragglers());
        let request = InboundRequest { message, route, arrival, origin: self.origin(), overdue };
        self.submit(request, received, Some(receipt));
    }

    fn submit(&mut self, request: InboundRequest, received: Instant, receipt: Option<Receipt>) {
        if self.has_document_in_progress() && request.route.kind != RequestKind::Alert {
            return self.held.push(HeldRequest::new(&request, received, receipt));
        }
        self.release_held_requests();
        request.submit(&self.state.agent, &self.state.outbox.topics, received, receipt);
    }

    /// Over MQTT 3.1.1, `subscription` is the one that brought the message, and is looked up if need be.
    fn arrival(&mut self, message: &Incoming, subscription: Option<Subscription>) -> Option<Arrival> {
        let flag = match &subscription {
            None => RetainFlag::AsPublished,
            Some(wanted) if self.intake.looked_up.contains(&wanted.filter) => RetainFlag::MarksLookups,
            Some(_) => RetainFlag::MarksReplays,
        };
        let subscribing = self.phase == Phase::Replay
            || self.subscriptions.retrying.iter().any(|filter| matches(filter, &message.topic));
        let now = Instant::now();
        let arrival = self.state.retained.classify(message, flag, subscribing, &self.state.agent.store, now);
        // The backlog is followed by a subscription to everything, and may have come by a filter that is not wanted now.
        let needs_lookup = arrival == Some(Arrival::Unmarked) && self.phase != Phase::Backlog;
        if let Some(wanted) = subscription.filter(|wanted| needs_lookup && !self.intake.lookups.contains(wanted)) {
            let delay = if self.state.settings.bridged { BRIDGED_LOOKUP_DELAY } else { LOOKUP_DELAY };
            self.intake.lookups.push(wanted);
            self.intake.lookups_due.get_or_insert(now + delay);
        }
        arrival
    }

    /// The widest target goes first, so that the narrowest is the latest and wins.
    pub(super) async fn release_replays(&mut self) {
        let mut replays = std::mem::take(&mut self.intake.replays);
        self.intake.replay_bytes = 0;
        let outbox = self.state.outbox.clone();
        let topics = &outbox.topics;
        replays.sort_by_cached_key(|message| match topics.request(&message.topic).map(|route| route.target) {
            Some(Target::Group(name)) => u8::from(name != "all"),
            _ => 2,
        });
        for message in &replays {
            let Some(route) = topics.request(&message.topic) else { continue };
            let request =
                InboundRequest { message, route, arrival: Some(Arrival::Replay), origin: Origin::Live, overdue: false };
            self.submit(request, Instant::now(), None);
        }
    }

    fn on_other_message(&mut self, message: &Incoming, receipt: Receipt) {
        let outbox = self.state.outbox.clone();
        let topics = &outbox.topics;
        if let Some(search) = &mut self.intake.owner_search {
            search.on_message(message, topics);
        }
        self.access_round.on_message(&message.topic);
        match topics.own_leaf(&message.topic) {
            Some(AgentLeaf::Marker) => self.markers.on_echo(&message.payload),
            Some(AgentLeaf::State) => self.on_own_state(message),
            Some(AgentLeaf::Inventory) => self.on_inventory(message, receipt),
            _ if message.topic == home_assistant::STATUS => self.state.presence.home_assistant.saw_status(message),
            _ => {
                let mut filters = self.subscriptions.extension_filters.iter();
                if let Some((_, extension)) = filters.find(|(filter, _)| matches(filter, &message.topic)).cloned() {
                    // It may bring an alert, and its requests keep their order among the others.
                    self.release_held_requests();
                    extension.on_message(message, self.origin(), receipt);
                }
            }
        }
    }

    fn on_own_state(&mut self, message: &Incoming) {
        let is_replay = message.retain && self.intake.owner_search.is_none();
        if is_replay && let Some(lateness) = self.markers.on_own_state(self.phase) {
            self.state.retained.lateness = lateness;
        }
        // The backlog may hold states that the previous run had not yet been sent.
        if message.retain || self.phase != Phase::Backlog {
            self.state.presence.saw_state(&message.payload, message.retain);
        }
    }

    fn on_inventory(&mut self, message: &Incoming, receipt: Receipt) {
        let (agent, outbox) = (self.state.agent.clone(), self.state.outbox.clone());
        let subscription = (!self.client.is_v5()).then(|| message.topic.clone().into());
        let arrival = self.arrival(message, subscription);
        let delivery = Delivery { arrival, queued: self.phase == Phase::Backlog, digest: digest(&[&message.payload]) };
        let (name, reply_to) = (agent.name.clone(), reply_to(message));
        agent.take_document(message.payload.clone(), delivery, Arc::new(receipt), move |ack| {
            outbox.post(&name, outbox.topics.agent(AgentLeaf::Ack), json::bytes(&ack), &reply_to);
        });
    }
}
