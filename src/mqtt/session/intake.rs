//! A message has come from the broker: whether it is live, queued or replayed, and where it goes.

use std::time::{Duration, Instant};

use super::{Session, UNIT};
use crate::agent::Target;
use crate::content::MAX_PAYLOAD;
use crate::line::{Arrival, RequestKind};
use crate::mqtt::client::{Incoming, Subscription};
use crate::mqtt::inbound::{InboundRequest, digest, reply_to};
use crate::mqtt::outbox::json;
use crate::mqtt::subscriptions::{Phase, request_filter};

/// Replays are held, to be put in order, up to this many bytes at a time.
const MAX_HELD: usize = 16 * 1024 * 1024;
/// Over MQTT 3.1.1, how long after a message the agent asks what its topic now retains.
const LOOKUP_DELAY: Duration = Duration::from_secs(2);

impl Session<'_> {
    pub(super) async fn on_message(&mut self, message: Incoming) {
        let received = Instant::now();
        let (agent, outbox) = (self.state.agent.clone(), self.state.outbox.clone());
        let topics = &outbox.topics;
        let weight = (1 + message.payload.len().min(MAX_PAYLOAD) / UNIT) as u32;
        let Ok(permit) = self.client.during(self.state.room.clone().acquire_many_owned(weight)).await else { return };
        let receipt = self.receipts.issue(message.packet_id, permit);
        let phase = self.subscriptions.phase;
        if phase == Phase::Backlog && self.long_outage || message.retain {
            self.subscriptions.extend_patience();
        }
        agent.set_variables(&message.topic, &message.payload, message.retain);
        let Some(route) = topics.route(&message.topic) else { return self.on_agent_message(message, phase).await };
        let filter = (!self.client.is_v5()).then(|| request_filter(topics, &route.target, route.kind));
        let arrival = self.arrival(&message, phase, filter.as_ref());
        if (message.retain && route.kind == RequestKind::Command)
            || self.state.redeliveries.is_repeat(&message, route.kind, &agent.store)
        {
            return;
        }
        if arrival == Some(Arrival::Replay) && phase == Phase::Replay {
            drop(receipt);
            self.replays.1 += message.payload.len();
            self.replays.0.push(message);
            if self.replays.1 > MAX_HELD {
                self.release_replays().await;
            }
            return;
        }
        if let Some(filter) =
            filter.filter(|_| arrival == Some(Arrival::Unmarked) && route.kind != RequestKind::Command)
        {
            self.look_up_soon(filter);
        }
        // What was retained is older than this, so it must not be applied after it.
        self.release_replays().await;
        let request =
            InboundRequest { message: &message, route, arrival, overdue: phase == Phase::Backlog && self.long_outage };
        self.client.during(request.submit(&agent, topics, received, Some(receipt))).await;
    }

    /// `filter` is the subscription that it came by, over MQTT 3.1.1.
    fn arrival(&self, message: &Incoming, phase: Phase, filter: Option<&Subscription>) -> Option<Arrival> {
        match (filter, message.retain) {
            (_, true) if phase == Phase::Replay => Some(Arrival::Replay),
            (None, retained) => retained.then_some(Arrival::Retained),
            (Some(_), false) => Some(Arrival::Unmarked),
            (Some(wanted), true) if self.looked_up.contains(&wanted.filter) => Some(Arrival::Lookup),
            (Some(_), true) => Some(Arrival::Replay),
        }
    }

    fn look_up_soon(&mut self, wanted: Subscription) {
        if self.lookups.0.iter().all(|waiting| waiting.filter != wanted.filter) {
            self.lookups.0.push(wanted);
            self.lookups.1.get_or_insert_with(|| Instant::now() + LOOKUP_DELAY);
        }
    }

    /// The widest first, so that the narrowest is the latest and wins.
    pub(super) async fn release_replays(&mut self) {
        let (mut replays, _) = std::mem::take(&mut self.replays);
        let topics = &self.state.outbox.topics;
        replays.sort_by_cached_key(|message| match topics.route(&message.topic).map(|route| route.target) {
            Some(Target::Group(name)) => u8::from(name != "all"),
            _ => 2,
        });
        for message in &replays {
            let Some(route) = topics.route(&message.topic) else { continue };
            let request = InboundRequest { message, route, arrival: Some(Arrival::Replay), overdue: false };
            self.client.during(request.submit(&self.state.agent, topics, Instant::now(), None)).await;
        }
    }

    async fn on_agent_message(&mut self, message: Incoming, phase: Phase) {
        let (agent, outbox) = (self.state.agent.clone(), self.state.outbox.clone());
        let topics = &outbox.topics;
        if message.topic == topics.agent("marker") {
            let step = self.subscriptions.marker_came(Some(&message.payload), &mut self.client, &agent, topics);
            self.take(step).await;
        } else if message.topic == topics.agent("state") {
            // The session may still hold states that the previous run had not yet been sent.
            if message.retain || phase != Phase::Backlog {
                self.state.presence.saw_state(&message.payload);
            }
        } else if message.topic == crate::mqtt::home_assistant::STATUS {
            self.state.presence.home_assistant.saw_status(&message);
        } else if message.topic == topics.agent("fleet/set") {
            let wanted = (!self.client.is_v5())
                .then(|| Subscription { filter: message.topic.clone(), retain_as_published: true });
            let arrival = self.arrival(&message, phase, wanted.as_ref());
            let hash = digest(&[&message.payload]);
            if let Some(wanted) = wanted.filter(|_| arrival == Some(Arrival::Unmarked)) {
                self.look_up_soon(wanted);
            }
            let replaced = agent.replace_inventory(message.payload.clone(), arrival.map(|arrival| (arrival, hash)));
            if let Some(ack) = self.client.during(replaced).await {
                outbox.post(&agent.name, topics.agent("ack"), json(&ack), &reply_to(&message));
            }
        }
    }
}
