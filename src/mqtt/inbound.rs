//! A message from the broker becomes a request, unless it is an old one coming back.

use std::collections::HashMap;
use std::hash::BuildHasher;
use std::sync::Arc;
use std::time::{Duration, Instant};

use sha2::{Digest, Sha256};

use super::Topics;
use super::client::Incoming;
use super::receipts::Receipt;
use super::topics::Route;
use crate::agent::Agent;
use crate::input::{Interval, Reason};
use crate::line::{Arrival, Body, ReplyTo, Request, RequestKind, Retention};
use crate::store::Store;

/// The owner, in the store, of the receipts of commands.
const COMMANDS: &str = "commands";
/// Far more than a broker has unacknowledged, so a slot is reused only long after its request is done with.
const SLOTS: u16 = 1024;

/// Stable across versions, since it is stored.
pub fn digest(parts: &[&[u8]]) -> u64 {
    let digest = parts.iter().fold(Sha256::new(), |digest, part| digest.chain_update(part)).finalize();
    digest.iter().take(8).fold(0, |value, byte| value << 8 | u64::from(*byte))
}

/// The requests lately taken, by packet id, since a broker sends again what it has seen no acknowledgement of.
/// Commands are also remembered on disk; a message that comes again after a restart is simply applied again.
pub struct Redeliveries(HashMap<u16, u64>);

impl Redeliveries {
    pub fn restore(store: &Store) -> Self {
        Self(
            store
                .load(COMMANDS)
                .iter()
                .filter_map(|(slot, hash)| Some((slot.parse().ok()?, hash.parse().ok()?)))
                .collect(),
        )
    }

    /// A new session repeats nothing of the old one.
    pub fn clear(&mut self, store: &Store) {
        self.0.clear();
        store.load(COMMANDS).keys().for_each(|slot| store.put(COMMANDS, slot, None::<&u64>));
    }

    pub fn is_repeat(&mut self, message: &Incoming, kind: RequestKind, store: &Store) -> bool {
        let Some(packet_id) = message.packet_id else { return false };
        let parts = [&packet_id.to_be_bytes(), message.topic.as_bytes(), &message.payload];
        // Only what is stored needs the slower, stable hash.
        let hash = if kind == RequestKind::Command { digest(&parts) } else { self.0.hasher().hash_one(parts) };
        let repeat = self.0.insert(packet_id % SLOTS, hash) == Some(hash) && message.duplicate;
        if kind == RequestKind::Command && !repeat {
            store.put(COMMANDS, &(packet_id % SLOTS).to_string(), Some(&hash));
        }
        repeat
    }
}

pub fn reply_to(message: &Incoming) -> ReplyTo {
    let topic = message.response_topic.clone();
    topic.map_or(ReplyTo::Nobody, |topic| ReplyTo::Topic { topic, correlation: message.correlation.clone() })
}

pub struct InboundRequest<'a> {
    pub message: &'a Incoming,
    pub route: Route<'a>,
    /// None if the broker is known not to be retaining it.
    pub arrival: Option<Arrival>,
    /// It was queued during an outage long enough to make commands and alerts stale.
    pub overdue: bool,
}

impl InboundRequest<'_> {
    pub async fn submit(self, agent: &Agent, topics: &Topics, received: Instant, receipt: Option<Receipt>) {
        let Self { message, route, arrival, overdue } = self;
        let mut request = agent.parse(route.kind, route.name, &message.payload, received);
        // Brokers round what is left of an expiry down, and one that has run out is not delivered.
        request.expiry = message.expiry.map(|left| left.max(Duration::from_secs(1)));
        request.reply_to = reply_to(message);
        request.retention = arrival.filter(|_| route.kind != RequestKind::Command).map(|arrival| Retention {
            topic: format!("{:.256}", topics.relative(&message.topic).unwrap_or_default()),
            hash: (!message.payload.is_empty()).then(|| digest(&[&message.payload])),
            arrival,
        });
        if overdue && goes_stale(&request) {
            let cause = "the broker held this through an outage of over 5 minutes; send it again if it still applies";
            request.body = Err(Reason::Stale.because(cause));
        }
        let receipt = receipt.map(|receipt| Arc::new(receipt) as crate::agent::Receipt);
        if let Err(error) = agent.submit(&route.target, request, receipt).await {
            tracing::debug!("ignoring {}: {error}", message.topic);
        }
    }
}

fn goes_stale(request: &Request) -> bool {
    request.expiry.is_none()
        && match &request.body {
            Ok(Body::Command { .. }) => true,
            Ok(Body::Show { message, .. }) => {
                request.kind == RequestKind::Alert
                    && message.ttl != Some(Interval(None))
                    && message.expires_at.is_none()
            }
            Ok(Body::Remove(_)) | Err(_) => false,
        }
}
