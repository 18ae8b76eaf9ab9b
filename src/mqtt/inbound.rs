//! Turns a message from the broker into a request to the agent.

use std::sync::Arc;
use std::time::{Duration, Instant};

use sha2::{Digest, Sha256};

use super::Topics;
use super::client::Incoming;
use super::receipts::Receipt;
use crate::agent::{Agent, UnparsedRequest};
use crate::contract::{ReplyTo, RequestKind, RequestTopic};
use crate::input::{Interval, Reason};
use crate::line::{Arrival, Body, Origin, Request, Retention};
use crate::time::Now;

/// Stable across versions, since it is stored.
pub fn digest(parts: &[&[u8]]) -> u64 {
    let digest = parts.iter().fold(Sha256::new(), |digest, part| digest.chain_update(part)).finalize();
    digest.iter().take(8).fold(0, |value, byte| value << 8 | u64::from(*byte))
}

pub fn reply_to(message: &Incoming) -> ReplyTo {
    let topic = message.response_topic.clone();
    topic.map_or(ReplyTo::Nobody, |topic| ReplyTo::Topic { topic, correlation: message.correlation.clone() })
}

pub struct InboundRequest<'a> {
    pub message: &'a Incoming,
    pub route: RequestTopic<'a>,
    /// None if the broker is known not to be retaining it.
    pub arrival: Option<Arrival>,
    pub origin: Origin,
    /// It was queued during an outage long enough to make commands and alerts stale.
    pub overdue: bool,
}

impl InboundRequest<'_> {
    pub fn submit(self, agent: &Agent, topics: &Topics, received: Instant, receipt: Option<Receipt>) {
        let Self { message, route, arrival, origin, overdue } = self;
        let name = route.name.map(str::to_owned);
        let unparsed = UnparsedRequest::new(route.kind, name, message.payload.clone(), Now::system().at(received));
        let unparsed = UnparsedRequest { origin, ..unparsed };
        // Brokers round what is left of an expiry down, and one that has run out is not delivered.
        let (expiry, reply_to) = (message.expiry.map(|left| left.max(Duration::from_secs(1))), reply_to(message));
        let retention = arrival.filter(|_| route.kind != RequestKind::Command).map(|arrival| Retention {
            topic: format!("{:.256}", topics.base.relative(&message.topic).unwrap_or_default()),
            hash: (!message.payload.is_empty()).then(|| digest(&[&message.payload])),
            arrival,
        });
        let complete = move |request: &mut Request| {
            (request.expiry, request.reply_to, request.retention) = (expiry, reply_to, retention);
            if overdue && goes_stale(request) {
                let cause =
                    "the broker held this through an outage of over 5 minutes; send it again if it still applies";
                request.body = Err(Reason::Stale.because(cause));
            }
        };
        let receipt = receipt.map(|receipt| Arc::new(receipt) as crate::agent::Receipt);
        if let Err(error) = agent.parse_and_submit(&route.target, unparsed, complete, receipt) {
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
