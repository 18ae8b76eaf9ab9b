//! Requests that follow a document on `fleet/set` wait for it, since they may use a sign or a variable that it defines.
//!
//! They never hold up an alert. When one comes, or when so many messages are unacknowledged that the broker may soon
//! stop sending, they go ahead under the inventory that is in force.

use std::time::Instant;

use super::{Ending, Session};
use crate::line::{Arrival, Origin};
use crate::mqtt::RECEIVE_MAXIMUM;
use crate::mqtt::client::Incoming;
use crate::mqtt::inbound::InboundRequest;
use crate::mqtt::receipts::Receipt;

/// MQTT 3.1.1 leaves it to the broker how many messages may be unacknowledged. Mosquitto allows 20.
const USUAL_WINDOW_311: usize = 20;

pub struct HeldRequest {
    message: Incoming,
    arrival: Option<Arrival>,
    origin: Origin,
    overdue: bool,
    received: Instant,
    receipt: Option<Receipt>,
}

impl HeldRequest {
    pub fn new(request: &InboundRequest, received: Instant, receipt: Option<Receipt>) -> Self {
        let InboundRequest { message, arrival, origin, overdue, .. } = *request;
        Self { message: message.clone(), arrival, origin, overdue, received, receipt }
    }
}

impl Session<'_> {
    pub(super) fn has_document_in_progress(&self) -> bool {
        *self.wakers.documents.borrow() > 0
    }

    /// Passes on the held requests, unless they can go on waiting.
    pub(super) fn review_held_requests(&mut self) {
        let window = if self.client.is_v5() { RECEIVE_MAXIMUM.into() } else { USUAL_WINDOW_311 };
        if !self.has_document_in_progress() || self.receipts.unacknowledged() >= window / 2 || self.is_short_of_room() {
            self.release_held_requests();
        }
    }

    fn is_short_of_room(&self) -> bool {
        self.state.room.available_permits() < super::IN_PROGRESS / 2
    }

    pub(super) fn release_held_requests(&mut self) {
        let topics = &self.state.outbox.topics;
        for HeldRequest { message, arrival, origin, overdue, received, receipt } in self.held.drain(..) {
            if let Some(route) = topics.request(&message.topic) {
                let request = InboundRequest { message: &message, route, arrival, origin, overdue };
                request.submit(&self.state.agent, topics, received, receipt);
            }
        }
    }

    /// A document that the broker had kept for the agent is in force before the agent says that it is online.
    pub(super) async fn await_documents(&mut self) -> Result<(), Ending> {
        while self.has_document_in_progress() {
            self.turn(None).await?;
        }
        // The last turn may have ended before it heard of the new inventory.
        if self.wakers.fleet.has_changed().unwrap_or(false) {
            self.turn(None).await?;
        }
        Ok(())
    }
}
