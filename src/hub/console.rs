//! The hub as a source for the console's routes.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use base64::Engine;
use chrono::Utc;
use serde_json::Value;

use super::Hub;
use super::listing::concerns;
use super::pictures::is_drawable;
use super::questions::bad_answer;
use super::scenes::standing_parts;
use super::store::add_up_plays;
use crate::agent::health::{Condition, Health};
use crate::content::Name;
use crate::contract::{RequestTopic, Subject};
use crate::fleet::{AgentSummary, CampaignKey, SignList, SignSummary};
use crate::inventory::{Form, ProxyAuth, User};
use crate::lock::lock;
use crate::plays::{PlayQuery, Summary};
use crate::web::source::{About, Activity, Counters, Draft, Preview, SignPicture, Submission, WantedPicture};
use crate::web::{Answers, AuditEntry, Caller, ConsoleSource, Refusal, StandingPart};

const STORE_TIMEOUT: Duration = Duration::from_secs(5);
/// Every box that is online would have been heard by then, unless the broker hides it.
const LONGEST_SILENCE: Duration = Duration::from_secs(60);
/// As many as an agent keeps.
const SHOWN_ACKS: usize = 8;

pub struct HubSource(pub Arc<Hub>);

impl Hub {
    /// It names no sign or box, since anyone may read it.
    pub async fn health(&self) -> Health {
        let mut health = Health { status: Condition::Ok, problems: Vec::new() };
        if tokio::time::timeout(STORE_TIMEOUT, self.store.responds()).await.is_err() {
            health.status = Condition::Stuck;
            health.note(format!("the store has not answered within {} s", STORE_TIMEOUT.as_secs()));
        }
        let state = self.state.lock();
        if state.fleet.overview.is_connected() {
            let (boxes, signs) = state.fleet.overview.count_faults();
            if boxes.1 == 0 && self.started.elapsed() > LONGEST_SILENCE {
                health.note(
                    "no box has been heard; check the broker's access rules, or name the boxes in the hub's file",
                );
            }
            for (what, (faulty, all)) in [("boxes offline", boxes), ("signs offline", signs)] {
                if faulty > 0 {
                    health.note(format!("{what}: {faulty} of {all}"));
                }
            }
        } else {
            health.note("the broker is not connected");
        }
        if !state.refused_filters.is_empty() {
            health.note("the broker has refused a subscription; see the log");
        }
        if self.store.error().is_some() {
            health.note("the store has had an error; see the log");
        }
        if lock(&self.settings).file_error.is_some() {
            health.note("the latest edit of the hub's file is not valid, so the previous one is in force; see the log");
        }
        health
    }

    pub(super) fn audit(&self, entry: AuditEntry) {
        self.store.audit(entry);
    }
}

#[async_trait]
impl ConsoleSource for HubSource {
    fn about(&self) -> About {
        let broker_connected = self.0.state.lock().fleet.overview.is_connected();
        About {
            name: Name::known("hub"),
            version: env!("CARGO_PKG_VERSION"),
            hub: true,
            broker_connected,
            inventory_error: lock(&self.0.settings).file_error.clone(),
            store_error: self.0.store.error(),
        }
    }

    fn users(&self) -> Arc<[Arc<User>]> {
        lock(&self.0.settings).users.clone()
    }

    fn proxy_auth(&self) -> Option<Arc<ProxyAuth>> {
        lock(&self.0.settings).proxy_auth.clone()
    }

    async fn follow_users(&self, on_change: &(dyn Fn() + Sync)) {
        loop {
            self.0.has_new_settings.notified().await;
            on_change();
        }
    }

    fn forms(&self) -> Arc<[Form]> {
        lock(&self.0.settings).forms.clone()
    }

    fn standing(&self, caller: &Caller) -> Vec<StandingPart> {
        standing_parts(&self.0.state.lock().fleet, caller, Utc::now())
    }

    fn signs(&self) -> SignList {
        self.0.state.lock().fleet.overview.signs()
    }

    fn find(&self, id: &str) -> Vec<Arc<SignSummary>> {
        self.0.state.lock().fleet.overview.find(id).to_vec()
    }

    fn agents(&self) -> Vec<AgentSummary> {
        self.0.state.lock().fleet.overview.agents()
    }

    fn counters(&self) -> Counters {
        self.0.state.lock().counters.clone()
    }

    fn plays(&self, query: PlayQuery) -> Result<Summary, String> {
        let summary = self.0.store.read(|connection| add_up_plays(connection, &query))?;
        if summary.damaged_records > 0 {
            self.0.store.note_damaged_plays();
        }
        Ok(summary)
    }

    async fn health(&self) -> Health {
        self.0.health().await
    }

    async fn activity(&self, sign: &Arc<SignSummary>) -> Activity {
        match self.0.ask(&sign.agent, Subject::Activity { sign: sign.id.clone() }).await {
            Ok(activity) => Activity { missing: None, ..activity },
            Err(refusal) => {
                let state = self.0.state.lock();
                let acks = state.recent_acks.of(&sign.id, &sign.agent).take(SHOWN_ACKS).map(|ack| ack.json.clone());
                Activity { acks: acks.collect(), frames: Vec::new(), missing: Some(refusal.cause) }
            }
        }
    }

    async fn schedule(&self, sign: &Arc<SignSummary>) -> Result<Value, Refusal> {
        self.0.ask(&sign.agent, Subject::Schedule { sign: sign.id.clone() }).await
    }

    async fn png(&self, sign: &Arc<SignSummary>) -> Result<Vec<u8>, Refusal> {
        let encoded: String = self.0.ask(&sign.agent, Subject::Png { sign: sign.id.clone() }).await?;
        let png = base64::engine::general_purpose::STANDARD.decode(encoded).ok();
        png.filter(|png| png.starts_with(b"\x89PNG")).ok_or_else(|| bad_answer(&sign.agent, "it is not a PNG"))
    }

    async fn pictures(&self, wanted: Vec<WantedPicture>) -> BTreeMap<String, SignPicture> {
        self.0.fetch_pictures(wanted).await
    }

    async fn preview(&self, sign: &Arc<SignSummary>, draft: &Draft) -> Result<Preview, Refusal> {
        let payload = String::from_utf8_lossy(&draft.payload).into_owned();
        let about = Subject::Preview { sign: sign.id.clone(), kind: draft.kind, name: draft.name.clone(), payload };
        let preview: Preview = self.0.ask(&sign.agent, about).await?;
        if is_drawable(&preview.picture) {
            Ok(preview)
        } else {
            Err(bad_answer(&sign.agent, "its picture cannot be drawn"))
        }
    }

    fn has_campaign(&self, topic: &RequestTopic, caller: &Caller) -> bool {
        let fleet = &self.0.state.lock().fleet;
        let campaign = CampaignKey::of_topic(topic).ok().and_then(|key| fleet.campaigns.find(&key));
        campaign.is_some_and(|campaign| !campaign.record.is_withdrawn() && concerns(caller, &campaign.record))
    }

    async fn submit(self: Arc<Self>, submission: Submission) -> Result<Answers, Refusal> {
        // A task of its own finishes the work even if the caller hangs up between the store and the broker.
        let submitted = tokio::spawn(self.0.clone().submit(submission));
        submitted.await.unwrap_or_else(|error| Err(Refusal::unavailable(error)))
    }

    fn audit(&self, entry: AuditEntry) {
        self.0.audit(entry);
    }
}
