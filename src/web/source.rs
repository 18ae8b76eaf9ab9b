//! What the console needs from whatever stands behind it: one agent in this process, or a hub's whole fleet.
//!
//! The routes decide what a user may see and do. A source is asked only for what they have allowed.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;

use super::places::Place;
use super::{Answers, AuditEntry, Caller, Refusal, StandIn, StandingPart};
use crate::agent::health::Health;
use crate::content::{Name, request_id};
use crate::contract::{Delivery, RequestKind, RequestTopic, Status, Target, Terms};
use crate::fleet::{AgentSummary, Claim, Precondition, SignList, SignSummary};
use crate::inventory::{Form, ProxyAuth, User};
use crate::plays::{PlayQuery, Summary};

/// The longest wait from one ack to the next. The slowest sign takes about a minute over a full page.
pub const ACK_TIMEOUT: Duration = Duration::from_secs(120);

#[async_trait]
pub trait ConsoleSource: Send + Sync + 'static {
    fn about(&self) -> About;

    /// The users of the file as it is now.
    fn users(&self) -> Arc<[Arc<User>]>;

    fn proxy_auth(&self) -> Option<Arc<ProxyAuth>>;

    /// Calls `on_change` after each edit of the file, for as long as the process runs.
    async fn follow_users(&self, on_change: &(dyn Fn() + Sync));

    fn forms(&self) -> Arc<[Form]> {
        Arc::default()
    }

    /// The alerts and scenes among the campaigns, on the signs that the caller sees.
    fn standing(&self, _caller: &Caller) -> Vec<StandingPart> {
        Vec::new()
    }

    /// Every sign. This takes time in proportion to the fleet.
    fn signs(&self) -> SignList;

    /// The signs with this id. There are several if several boxes claim it.
    fn find(&self, id: &str) -> Vec<Arc<SignSummary>>;

    fn agents(&self) -> Vec<AgentSummary>;

    fn counters(&self) -> Counters;

    /// Adds up the totals that the query asks for. This reads the disk, and can take seconds.
    fn plays(&self, query: PlayQuery) -> Result<Summary, String>;

    async fn health(&self) -> Health;

    async fn activity(&self, sign: &Arc<SignSummary>) -> Activity;

    async fn schedule(&self, sign: &Arc<SignSummary>) -> Result<Value, Refusal>;

    async fn png(&self, sign: &Arc<SignSummary>) -> Result<Vec<u8>, Refusal>;

    /// The pictures that are to be had, by the key that each was asked for with.
    async fn pictures(&self, wanted: Vec<WantedPicture>) -> BTreeMap<String, SignPicture>;

    /// Rehearses a message on a simulated sign of this one's model.
    async fn preview(&self, sign: &Arc<SignSummary>, draft: &Draft) -> Result<Preview, Refusal>;

    /// Whether this topic has a campaign that concerns the caller, even if its sign or its group is gone.
    fn has_campaign(&self, _topic: &RequestTopic, _caller: &Caller) -> bool {
        false
    }

    /// Carries out a request, records it in the audit log, and waits for its acks. It spares the signs that have another
    /// author's message of its name if `Submission::own_messages_only` is set.
    async fn submit(self: Arc<Self>, submission: Submission) -> Result<Answers, Refusal>;

    /// Records who asked for what, and how it ended.
    fn audit(&self, entry: AuditEntry);
}

/// The process that serves the console. It is the `agent` of `/api/signs`.
#[derive(Clone, Serialize)]
pub struct About {
    pub name: Name,
    pub version: &'static str,
    pub hub: bool,
    pub broker_connected: bool,
    pub inventory_error: Option<String>,
    pub store_error: Option<String>,
}

#[derive(Clone)]
pub struct Counters {
    pub acks: HashMap<Status, u64>,
    pub device_errors: u64,
    /// From a request's arrival to its last frame, in seconds.
    pub delivery: Histogram,
    /// Reports that a hub has ignored because they were malformed or too large.
    pub ignored_reports: u64,
}

impl Default for Counters {
    fn default() -> Self {
        let delivery = Histogram::new(exponential_buckets(0.005, 2.0, 15));
        Self { acks: HashMap::new(), device_errors: 0, delivery, ignored_reports: 0 }
    }
}

impl Counters {
    pub fn count_ack(&mut self, status: Status, elapsed_ms: u64) {
        *self.acks.entry(status).or_default() += 1;
        if matches!(status, Status::Confirmed | Status::Sent) {
            self.delivery.observe(elapsed_ms as f64 / 1000.0);
        }
    }
}

/// A sign's latest acks and frames, newest first.
#[derive(Serialize, Deserialize)]
pub struct Activity {
    pub acks: Vec<Box<RawValue>>,
    pub frames: Vec<Value>,
    /// Why the sign's box could not be asked, if it could not. `acks` then has those that the hub has seen.
    pub missing: Option<String>,
}

pub struct WantedPicture {
    pub key: String,
    pub sign: Arc<SignSummary>,
    /// The version that the caller has already, or an empty string.
    pub known_version: String,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct SignPicture {
    pub version: String,
    /// None while nothing is known to have been delivered.
    pub delivery: Option<Delivery>,
    /// Left out if the caller has this version already.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub picture: Option<Arc<RawValue>>,
}

/// A request as a user wrote it, not yet parsed.
#[derive(Clone)]
pub struct Draft {
    pub kind: RequestKind,
    /// What follows `set` or `alert` in the path, which need not be a valid name.
    pub name: Option<String>,
    pub payload: Bytes,
}

impl Draft {
    pub fn topic(&self, target: &Target) -> RequestTopic<'_> {
        RequestTopic { target: target.clone(), kind: self.kind, name: self.name.as_deref() }
    }

    /// The name of the message or alert that it sets or removes.
    pub fn message_name(&self) -> &str {
        self.name.as_deref().unwrap_or(self.kind.default_name())
    }
}

#[derive(Serialize, Deserialize)]
pub struct Preview {
    /// Why it would not show: `not_due`, or the code of a rejection.
    pub reason: Option<String>,
    pub error: Option<String>,
    pub warnings: Vec<String>,
    pub memory_writes: u64,
    pub picture: Box<RawValue>,
}

pub struct Submission {
    pub target: Target,
    pub draft: Draft,
    /// The payload is empty, so the request removes a message.
    pub is_removal: bool,
    /// The known signs that the target stands for.
    pub recipients: Vec<Arc<SignSummary>>,
    /// None on a console that has no users.
    pub author: Option<Name>,
    pub own_messages_only: bool,
    pub terms: Terms,
    pub precondition: Option<Precondition>,
    pub audit: AuditEntry,
    /// The request counts as in progress until every copy of this is dropped.
    pub place: Arc<Place>,
}

impl Submission {
    pub fn stand_in(&self) -> StandIn<'_> {
        StandIn { topic: self.draft.topic(&self.target), id: request_id(&self.draft.payload) }
    }

    /// None if it may change any author's message.
    pub fn claim(&self) -> Option<Claim<'_>> {
        let claim = Claim { author: self.author.as_ref(), group: self.target.group(), is_removal: self.is_removal };
        self.own_messages_only.then_some(claim)
    }
}
