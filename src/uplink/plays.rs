//! Carries the hourly totals to the hub: at each `report_every`, the box sends the records that the hub has not confirmed.
//!
//! It sends each record whole, again and again, until the hub says that it has stored that revision. Nothing relies on
//! the broker to keep a message, or to deliver it only once.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::{Notify, mpsc};
use tokio::time::{Instant, timeout_at};

use crate::agent::{Agent, OWNER, in_background, sleep_until};
use crate::content::Name;
use crate::contract::{AgentLeaf, ReplyTo, StoredNotice, ToHub};
use crate::json;
use crate::mqtt::Outbox;
use crate::store::LAZY_DELAY;

/// How many records are sent before the box waits for the hub. This keeps a backlog from filling a slow link, or the
/// broker's queue for a hub that is away.
const BATCH: usize = 4;
/// The box waits for the hub's answers for one `report_every`, but within these bounds.
const SHORTEST_WAIT: Duration = Duration::from_secs(3);
const LONGEST_WAIT: Duration = Duration::from_secs(60);
const MAX_QUEUED_NOTICES: usize = 256;
/// The record with the names of the hubs' stores that have answered. There are several so that two hubs can listen.
const KNOWN_STORES: &str = "hub_stores";
const MAX_KNOWN_STORES: usize = 8;

pub struct PlaySender {
    notices: mpsc::Sender<StoredNotice>,
    came_online: Arc<Notify>,
}

struct Task {
    agent: Arc<Agent>,
    outbox: Arc<Outbox>,
    notices: mpsc::Receiver<StoredNotice>,
    came_online: Arc<Notify>,
}

/// What is left to do after a report.
#[derive(Clone, Copy, PartialEq)]
enum Outcome {
    Complete,
    /// The hub has not answered. When it does, the rest is sent without waiting for the next report.
    HubIsAway,
    /// The hub's store is a new one, which needs every record.
    StartOver,
}

impl PlaySender {
    pub fn start(thread: &Handle, agent: Arc<Agent>, outbox: Arc<Outbox>) -> Self {
        let ((sender, notices), came_online) = (mpsc::channel(MAX_QUEUED_NOTICES), Arc::new(Notify::new()));
        thread.spawn(Task { agent, outbox, notices, came_online: came_online.clone() }.run());
        Self { notices: sender, came_online }
    }

    pub fn on_online(&self) {
        self.came_online.notify_one();
    }

    /// A notice that is dropped only has its record sent again.
    pub fn take_notice(&self, notice: StoredNotice) {
        _ = self.notices.try_send(notice);
    }
}

impl Task {
    /// A new inventory counts as coming online, so a change of `hub` takes effect at once.
    async fn run(mut self) {
        let (mut next_report, mut outcome) = (None, Outcome::Complete);
        loop {
            tokio::select! {
                () = sleep_until(next_report) => {}
                () = self.came_online.notified() => {}
                Some(notice) = self.notices.recv() => {
                    let is_new_store = self.take_notice(&notice).await;
                    if outcome == Outcome::Complete && !is_new_store {
                        continue;
                    }
                }
            }
            let settings = self.agent.fleet().hub;
            next_report = settings.map(|settings| std::time::Instant::now() + settings.report_every);
            if let Some(settings) = settings {
                outcome = Outcome::StartOver;
                while outcome == Outcome::StartOver {
                    outcome = self.report(settings.report_every.clamp(SHORTEST_WAIT, LONGEST_WAIT)).await;
                }
            }
        }
    }

    async fn report(&mut self, longest_wait: Duration) -> Outcome {
        if !self.agent.is_broker_connected() {
            return Outcome::HubIsAway;
        }
        let agent = self.agent.clone();
        let ids = in_background(move || agent.store.unreported_records()).await;
        for batch in ids.chunks(BATCH) {
            let mut unanswered = self.send(batch.to_vec()).await;
            let (sent, deadline) = (unanswered.len(), Instant::now() + longest_wait);
            while !unanswered.is_empty()
                && let Ok(Some(notice)) = timeout_at(deadline, self.notices.recv()).await
            {
                if self.take_notice(&notice).await {
                    return Outcome::StartOver;
                }
                unanswered.retain(|id, revision| *id != notice.id || *revision > notice.revision);
            }
            // A record that the hub will not take does not hold up the others.
            if sent > 0 && unanswered.len() == sent {
                return Outcome::HubIsAway;
            }
        }
        Outcome::Complete
    }

    /// Returns the revision that it has sent of each record.
    async fn send(&self, ids: Vec<Name>) -> BTreeMap<Name, u32> {
        let (agent, mut sent) = (self.agent.clone(), BTreeMap::new());
        for record in in_background(move || agent.store.records_with_ids(&ids)).await {
            let topic = self.outbox.topics.agent(AgentLeaf::ToHub(ToHub::Plays));
            self.outbox.post(&self.agent.name, topic, json::bytes(&record), &ReplyTo::Nobody);
            sent.insert(record.id, record.revision);
        }
        sent
    }

    /// Returns whether the notice is from a store that lacks what earlier ones have confirmed.
    async fn take_notice(&self, notice: &StoredNotice) -> bool {
        let store = &self.agent.store;
        let mut known: Vec<Name> = store.get(OWNER, KNOWN_STORES).unwrap_or_default();
        let is_known = known.contains(&notice.store);
        let starts_over = !is_known && !known.is_empty();
        if starts_over {
            tracing::info!("the hub has a new store, so it is sent all of this box's totals");
            store.forget_reports().await;
        }
        if !is_known {
            known.insert(0, notice.store.clone());
            known.truncate(MAX_KNOWN_STORES);
            store.put_lazily(OWNER, KNOWN_STORES, Some(&known), LAZY_DELAY);
        }
        store.mark_reported(notice.id.clone(), notice.revision);
        starts_over
    }
}
