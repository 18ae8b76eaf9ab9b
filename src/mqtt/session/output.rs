//! What the session sends: PUBACKs for stored requests, markers, and the reports in the outbox.

use std::time::Instant;

use super::{Phase, Session};
use crate::contract::{AccessCheck, AgentLeaf, SignLeaf, Topic, shorten};
use crate::mqtt::client::{Event, Publication, Refusal, Role};

const MAX_LOGGED_REFUSALS: usize = 100;

impl Session<'_> {
    pub(super) fn send_waiting(&mut self) {
        self.acknowledge_stored();
        if self.markers.has_unsent() && self.client.may_publish() {
            self.client.publish(self.markers.take_unsent(&self.state.outbox.topics));
        }
        while self.access_round.has_unsent()
            && self.client.may_publish()
            && let Some(check) = self.access_round.take_unsent()
        {
            self.client.publish(check);
        }
        // Whoever hears of a sign may answer at once, so nothing is said until its topics are subscribed to.
        let inventory_changed = self.inventory_changed || self.wakers.fleet.has_changed().unwrap_or(false);
        if (self.phase == Phase::Live && !inventory_changed) || self.state.outbox.is_congested() {
            self.publish_reports();
        }
    }

    /// While the outbox is congested, no PUBACK is sent. The broker then keeps further requests until it drains.
    fn acknowledge_stored(&mut self) {
        while !self.state.outbox.is_congested()
            && let Some(packet_id) = self.receipts.next_due()
        {
            self.client.acknowledge(packet_id);
        }
    }

    /// Returns whether everything has been published, and acknowledged.
    fn publish_reports(&mut self) -> bool {
        self.testing_response_topic &= !self.client.nothing_in_flight();
        while !self.testing_response_topic && self.client.may_publish() {
            let next = self.state.responses.next();
            if let Some(publication) = next.or_else(|| self.state.outbox.next(|topic| self.client.may_retain(topic))) {
                self.publish(publication);
            } else if self.client.nothing_in_flight()
                && let Some(suspect) = self.state.responses.next_suspect()
            {
                self.testing_response_topic = true;
                self.publish(suspect);
            } else {
                let drained = self.client.is_all_acknowledged() && !self.state.outbox.has_unpublished_retained();
                if drained {
                    self.state.presence.drained();
                }
                return drained;
            }
        }
        false
    }

    fn publish(&mut self, mut publication: Publication) {
        let excess = self.client.limits.max_packet.map_or(0, |limit| publication.size().saturating_sub(limit));
        if excess > 0
            && self.may_be_shortened(&publication)
            && let Some(short) = shorten(&publication.payload, publication.payload.len().saturating_sub(excess))
        {
            publication.payload = short;
        }
        self.client.publish(publication);
    }

    fn may_be_shortened(&self, publication: &Publication) -> bool {
        publication.role == Role::CopyOfAck
            || matches!(
                self.state.outbox.topics.base.parse(&publication.topic),
                Some(
                    Topic::Sign(_, SignLeaf::State | SignLeaf::Ack | SignLeaf::Event)
                        | Topic::Agent(_, AgentLeaf::State | AgentLeaf::Ack)
                )
            )
    }

    pub(super) fn on_published(&mut self, publication: Publication, refusal: Option<Refusal>) {
        let topic = &publication.topic;
        self.note_access(topic, refusal.as_ref());
        if let Some(Refusal { reason, .. }) = refusal
            && !self.is_access_check(topic)
            && self.refused_topics.len() < MAX_LOGGED_REFUSALS
            && self.refused_topics.insert(topic.clone())
        {
            tracing::warn!("the broker refused a message for {topic} ({reason}); check its access rules and limits");
        }
        self.markers.on_published(&publication.payload);
        self.state.responses.on_published(publication, Instant::now());
    }

    pub(super) fn is_access_check(&self, topic: &str) -> bool {
        AccessCheck::is_topic(topic, &self.state.outbox.topics.base, &self.state.agent.name)
    }

    /// Those who are listening get the report anyway. The copy is at QoS 0, so it is never repeated after a newer one.
    pub(super) fn on_not_retained(&mut self, publication: Publication) {
        let topic = &publication.topic;
        if self.refused_topics.len() < MAX_LOGGED_REFUSALS && self.refused_topics.insert(topic.clone()) {
            tracing::warn!("the broker does not retain {topic}; check its quota of retained messages");
        }
        self.client.publish(Publication { retain: false, at_most_once: true, ..publication });
    }

    /// Sends what is left, and `offline`. Requests that come meanwhile stay with the broker, unacknowledged.
    /// Returns false if the connection is lost first.
    pub(super) async fn publish_last_reports(&mut self) -> bool {
        self.state.outbox.release_held_states(None);
        self.set_availability(false);
        loop {
            self.acknowledge_stored();
            if self.publish_reports() {
                return true;
            }
            match self.client.next().await {
                Ok(Event::Published(publication, refusal)) => self.on_published(publication, refusal),
                Ok(Event::NotRetained(publication)) => self.on_not_retained(publication),
                Ok(_) => {}
                Err(_) => return false,
            }
        }
    }
}
