//! The console's source for the agent in this process. A hub's questions are answered from it too.

mod board;
mod describe;
mod notifications;
mod submit;

use std::cell::OnceCell;
use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use async_trait::async_trait;
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router};
use chrono::{DateTime, Utc};
use serde_json::{Value, json};

use super::source::{About, Activity, Counters, Draft, Preview, SignPicture, Submission, WantedPicture};
use super::{Answers, Console, ConsoleSource, Refusal, on_worker};
use crate::agent::health::Health;
use crate::agent::mirror::Mirror;
use crate::agent::preview::rehearse;
use crate::agent::{Agent, Observer};
use crate::content::Name;
use crate::contract::{Delivery, SignFacts};
use crate::fleet::{AgentSummary, Availability, Problem, ProblemKind, SignList, SignSummary};
use crate::inventory::{InventorySign, ProxyAuth, User};
use crate::json;
use crate::lock::lock;
use crate::mqtt::Outbox;
use crate::plays::{PlayQuery, Summary};
use crate::simulator::Picture;
use crate::time::Now;
use crate::web::AuditEntry;
use board::Board;

/// `/healthz` needs no token and wakes every line, so its answer is used again for this long.
const HEALTH_LIFETIME: Duration = Duration::from_millis(500);

pub struct LocalSource {
    pub agent: Arc<Agent>,
    outbox: Arc<Outbox>,
    board: Arc<Board>,
    mirror: Arc<Mirror>,
    started: DateTime<Utc>,
    latest_health: tokio::sync::Mutex<Option<(Instant, Health)>>,
    /// When each of the agent's present problems was first seen.
    problems_since: Mutex<BTreeMap<ProblemKind, DateTime<Utc>>>,
    /// Held from the check of a message's author until the request has reached its lines.
    submitting: tokio::sync::Mutex<()>,
    /// The same for alerts, whose names are apart from those of messages.
    submitting_alert: tokio::sync::Mutex<()>,
}

fn sign_has_left() -> Refusal {
    Refusal::not_found("the sign has just left this agent's inventory")
}

impl LocalSource {
    /// Call this before the agent starts, and give the agent `observer()`, so that no report is missed.
    pub fn new(agent: &Arc<Agent>, outbox: &Arc<Outbox>) -> Arc<Self> {
        Arc::new(Self {
            agent: agent.clone(),
            outbox: outbox.clone(),
            board: Arc::default(),
            mirror: agent.pin_mirror(),
            started: Utc::now(),
            latest_health: Default::default(),
            problems_since: Mutex::default(),
            submitting: Default::default(),
            submitting_alert: Default::default(),
        })
    }

    /// Only a hub has scenes. An agent answers all the same, so that a page or a program can ask either.
    pub fn routes() -> Router<Arc<Console>> {
        Router::new().route("/api/scenes", get(async || Json(json!({"scenes": []}))))
    }

    pub fn observer(&self) -> Arc<dyn Observer> {
        self.board.clone()
    }

    /// What the inventory in force says of each of this agent's signs.
    pub fn facts(&self) -> BTreeMap<Name, SignFacts> {
        let fleet = self.agent.fleet();
        fleet.signs_of(&self.agent.name).map(|sign| (sign.config.id.clone(), describe::facts(sign))).collect()
    }

    fn inventory_sign(&self, id: &str) -> Result<Arc<InventorySign>, Refusal> {
        self.board.status(id).map(|status| status.sign.value.clone()).ok_or_else(sign_has_left)
    }

    fn problems(&self, about: &About) -> Vec<Problem> {
        let mut since = lock(&self.problems_since);
        let mut problems = Vec::new();
        for (kind, error) in
            [(ProblemKind::InventoryError, &about.inventory_error), (ProblemKind::StoreError, &about.store_error)]
        {
            if let Some(error) = error {
                let since = *since.entry(kind).or_insert_with(Utc::now);
                problems.push(Problem::of_error(kind, error, since.into()));
            } else {
                since.remove(&kind);
            }
        }
        problems
    }
}

fn draw(mirror: &Mirror, wanted: &WantedPicture) -> Option<SignPicture> {
    let seen = mirror.look(&wanted.sign.id)?;
    let version = format!("{:x}", seen.view.fingerprint());
    let picture = (version != wanted.known_version).then(|| json::raw(&Picture::of(&seen.view)).into());
    // A sign that has stopped answering may have lost what it confirmed.
    let is_online = wanted.sign.availability == Availability::Online;
    let delivered = wanted.sign.showing().map(|showing| if is_online { showing.delivery } else { Delivery::Sent });
    Some(SignPicture { version, delivery: if seen.in_doubt { Some(Delivery::Sent) } else { delivered }, picture })
}

#[async_trait]
impl ConsoleSource for LocalSource {
    fn about(&self) -> About {
        let status = self.agent.watch_status();
        let status = status.borrow();
        About {
            name: self.agent.name.clone(),
            version: env!("CARGO_PKG_VERSION"),
            hub: false,
            broker_connected: self.agent.is_broker_connected(),
            inventory_error: status.inventory_error.clone(),
            store_error: status.store_error.clone(),
        }
    }

    fn users(&self) -> Arc<[Arc<User>]> {
        self.agent.fleet().http.users.clone()
    }

    fn proxy_auth(&self) -> Option<Arc<ProxyAuth>> {
        self.agent.fleet().http.proxy_auth.clone()
    }

    async fn follow_users(&self, on_change: &(dyn Fn() + Sync)) {
        let mut fleet = self.agent.watch_fleet();
        while fleet.changed().await.is_ok() {
            on_change();
        }
    }

    /// In the inventory's order.
    fn signs(&self) -> SignList {
        let (fleet, statuses, lines) = (self.agent.fleet(), self.board.statuses(), OnceCell::new());
        let lines = || lines.get_or_init(|| describe::lines(&self.agent));
        let place_of: HashMap<&Name, usize> = fleet.signs.iter().map(|sign| &sign.config.id).zip(0..).collect();
        let mut signs: Vec<_> =
            statuses.signs.values().map(|status| describe::summary(&self.agent, status, lines)).collect();
        signs.sort_by_cached_key(|sign| place_of.get(&sign.id).copied());
        SignList { signs, revision: statuses.revision, last_departure: statuses.last_departure }
    }

    fn find(&self, id: &str) -> Vec<Arc<SignSummary>> {
        let lines = OnceCell::new();
        let lines = || lines.get_or_init(|| describe::lines(&self.agent));
        self.board.status(id).iter().map(|status| describe::summary(&self.agent, status, lines)).collect()
    }

    fn agents(&self) -> Vec<AgentSummary> {
        let about = self.about();
        vec![AgentSummary {
            availability: Availability::Online,
            since: self.started,
            version: Some(about.version.into()),
            problems: self.problems(&about),
            missing: None,
            lines: describe::lines(&self.agent).into_values().collect(),
            state: None,
            outbox_dropped: Some(self.outbox.dropped()),
            name: about.name,
        }]
    }

    fn plays(&self, query: PlayQuery) -> Result<Summary, String> {
        self.agent.store.summary(query)
    }

    fn counters(&self) -> Counters {
        self.board.counters()
    }

    async fn health(&self) -> Health {
        let mut latest = self.latest_health.lock().await;
        let mut health = match latest.as_ref() {
            Some((at, health)) if at.elapsed() < HEALTH_LIFETIME => health.clone(),
            _ => {
                let health = self.agent.health().await;
                *latest = Some((Instant::now(), health.clone()));
                health
            }
        };
        let (offline, signs) = self.board.count_offline();
        if offline > 0 {
            health.note(format!("signs offline: {offline} of {signs}"));
        }
        health
    }

    async fn activity(&self, sign: &Arc<SignSummary>) -> Activity {
        let (acks, frames) = self.board.activity(&sign.id);
        let acks = acks.iter().rev().map(json::raw).collect();
        Activity { acks, frames: frames.iter().rev().map(describe::frame).collect(), missing: None }
    }

    async fn schedule(&self, sign: &Arc<SignSummary>) -> Result<Value, Refusal> {
        let schedule = self.agent.schedule(&sign.id).await.ok_or_else(sign_has_left)?;
        let (agent, sign) = (self.agent.clone(), self.inventory_sign(&sign.id)?);
        on_worker(move || describe::schedule(&agent, &sign, schedule)).await
    }

    async fn png(&self, sign: &Arc<SignSummary>) -> Result<Vec<u8>, Refusal> {
        let (mirror, id) = (self.mirror.clone(), sign.id.clone());
        on_worker(move || mirror.look(&id).map(|seen| Picture::of(&seen.view).to_png()))
            .await?
            .ok_or_else(sign_has_left)
    }

    async fn pictures(&self, wanted: Vec<WantedPicture>) -> BTreeMap<String, SignPicture> {
        let mirror = self.mirror.clone();
        let draw_all =
            move || wanted.iter().filter_map(|wanted| Some((wanted.key.clone(), draw(&mirror, wanted)?))).collect();
        on_worker(draw_all).await.unwrap_or_default()
    }

    async fn preview(&self, sign: &Arc<SignSummary>, draft: &Draft) -> Result<Preview, Refusal> {
        let (agent, sign, now) = (self.agent.clone(), self.inventory_sign(&sign.id)?, Now::system());
        let request = Arc::new(on_worker(self.parsing(draft, now)).await?);
        let mirror = self.mirror.clone();
        let rehearsed = on_worker(move || {
            let preview = rehearse(&sign, mirror.twin(&sign.config.id), &request, agent.values(), now)?;
            Some(Preview {
                reason: json!(preview.ack.reason).as_str().map(str::to_owned),
                error: preview.ack.error,
                warnings: preview.ack.warnings,
                memory_writes: preview.memory_writes,
                picture: json::raw(&Picture::of(&preview.view)),
            })
        });
        rehearsed.await?.ok_or_else(|| Refusal::new(StatusCode::GATEWAY_TIMEOUT, "the rehearsal gave no ack"))
    }

    async fn submit(self: Arc<Self>, submission: Submission) -> Result<Answers, Refusal> {
        self.submit_and_wait(submission).await
    }

    /// An agent keeps no audit log of its own, to spare the box's card. Its log has the entries.
    fn audit(&self, entry: AuditEntry) {
        let AuditEntry { user, address, action, target, outcome, cause, .. } = entry;
        tracing::debug!(user, address, action, target, outcome = outcome.label(), cause, "audit");
    }
}
