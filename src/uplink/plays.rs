//! Carries the hourly totals to the hub: at each `report_every`, the box sends the records that the hub has not confirmed.
//!
//! It sends each record whole, again and again, until the hub says that it has stored that revision. Nothing relies on
//! the broker to keep a message, or to deliver it only once. Once all are confirmed, it tells the hub until when they go.

use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::{Notify, mpsc};
use tokio::time::{Instant, timeout_at};

use super::hubs::{Hubs, Unconfirmed};
use crate::agent::{Agent, OWNER, in_background, sleep_until};
use crate::content::Name;
use crate::contract::{AgentLeaf, ReplyTo, StoredNotice, ToHub};
use crate::json;
use crate::mqtt::Outbox;
use crate::store::LAZY_DELAY;
use crate::time::Now;

/// How many records are sent before the box waits for the hub. This keeps a backlog from filling a slow link, or the
/// broker's queue for a hub that is away.
const BATCH: usize = 4;
/// The box waits for the hub's answers for one `report_every`, but within these bounds.
const SHORTEST_WAIT: Duration = Duration::from_secs(3);
const LONGEST_WAIT: Duration = Duration::from_secs(60);
const MAX_QUEUED_NOTICES: usize = 256;
/// The key of the record with the [`Hubs`], and that of the list of stores which an earlier release kept in its place.
const HUBS: &str = "hubs";
const EARLIER_STORES: &str = "hub_stores";

pub struct PlaySender {
    notices: mpsc::Sender<StoredNotice>,
    came_online: Arc<Notify>,
}

struct Task {
    agent: Arc<Agent>,
    outbox: Arc<Outbox>,
    hubs: Hubs,
    /// The latest batch.
    sent: Unconfirmed,
    /// A hub that returns again and again is sent what it lacks no more than once in each `report_every`.
    no_repeat_until: Instant,
    notices: mpsc::Receiver<StoredNotice>,
    came_online: Arc<Notify>,
}

/// What is left to do after a report.
#[derive(Clone, Copy, PartialEq)]
enum Outcome {
    Complete,
    /// The hub has not answered. When it does, the rest is sent without waiting for the next report.
    HubIsAway,
}

impl PlaySender {
    pub fn start(thread: &Handle, agent: Arc<Agent>, outbox: Arc<Outbox>) -> Self {
        let ((sender, notices), came_online) = (mpsc::channel(MAX_QUEUED_NOTICES), Arc::new(Notify::new()));
        let of_earlier_release = || agent.store.get(OWNER, EARLIER_STORES).map(Hubs::of_stores);
        let hubs = agent.store.get(OWNER, HUBS).or_else(of_earlier_release).unwrap_or_default();
        let (sent, no_repeat_until) = (Unconfirmed::default(), Instant::now());
        thread.spawn(
            Task { agent, outbox, hubs, sent, no_repeat_until, notices, came_online: came_online.clone() }.run(),
        );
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
                    self.take_notice(&notice);
                    if outcome == Outcome::Complete && self.owed_from().is_none() {
                        continue;
                    }
                }
            }
            let settings = self.agent.fleet().hub;
            next_report = settings.map(|settings| std::time::Instant::now() + settings.report_every);
            if let Some(settings) = settings {
                let longest_wait = settings.report_every.clamp(SHORTEST_WAIT, LONGEST_WAIT);
                outcome = self.report(longest_wait).await;
                if let Some(first_hour) = self.owed_from() {
                    self.no_repeat_until = Instant::now() + settings.report_every;
                    self.queue_again(first_hour).await;
                    outcome = self.report(longest_wait).await;
                }
            }
        }
    }

    fn owed_from(&self) -> Option<i64> {
        self.hubs.owed_from().filter(|_| Instant::now() >= self.no_repeat_until)
    }

    async fn queue_again(&mut self, first_hour: i64) {
        tracing::info!("a hub lacks some of this box's totals, and is sent them again");
        if self.agent.store.report_again_from(first_hour).await {
            self.hubs.note_debt_queued();
            self.save(Vec::new());
        }
    }

    async fn report(&mut self, longest_wait: Duration) -> Outcome {
        if !self.agent.is_broker_connected() {
            return Outcome::HubIsAway;
        }
        let (agent, began) = (self.agent.clone(), Now::system());
        let (ids, mut is_complete) = in_background(move || agent.store.unreported_records()).await;
        for batch in ids.chunks(BATCH) {
            is_complete &= self.send(batch.to_vec()).await.is_ok();
            let (sent, deadline) = (self.sent.count(), Instant::now() + longest_wait);
            while self.sent.count() > 0
                && let Ok(Some(notice)) = timeout_at(deadline, self.notices.recv()).await
            {
                self.take_notice(&notice);
            }
            let done = self.hubs.stop_waiting(&mut self.sent);
            self.save(done);
            is_complete &= self.sent.count() == 0;
            // A record that the hub will not take does not hold up the others.
            if sent > 0 && self.sent.count() == sent {
                return Outcome::HubIsAway;
            }
        }
        // After a step of the clock, the records may have moved to hours that the hub does not have them in yet.
        if is_complete && began.clock_is_set() && Now::system().step_since(&began).is_none() {
            if let Some(complete) = self.hubs.complete(began.wall.into()) {
                self.post(ToHub::PlaysComplete, &complete);
            }
            self.save(Vec::new());
        }
        Outcome::Complete
    }

    async fn send(&mut self, ids: Vec<Name>) -> Result<(), String> {
        let agent = self.agent.clone();
        self.sent = Unconfirmed::default();
        let records = in_background(move || agent.store.records_with_ids(&ids)).await?;
        for record in &records {
            self.post(ToHub::Plays, record);
        }
        self.sent = Unconfirmed::of(&records);
        Ok(())
    }

    fn post(&self, leaf: ToHub, payload: &impl serde::Serialize) {
        let topic = self.outbox.topics.agent(AgentLeaf::ToHub(leaf));
        self.outbox.post(&self.agent.name, topic, json::bytes(payload), &ReplyTo::Nobody);
    }

    fn take_notice(&mut self, notice: &StoredNotice) {
        let done = self.hubs.take_notice(notice, &mut self.sent);
        self.save(done);
    }

    /// What a hub has missed reaches the disk no later than the marks of those records.
    fn save(&self, reported: Vec<(Name, u32)>) {
        self.agent.store.put_lazily(OWNER, HUBS, Some(&self.hubs), LAZY_DELAY);
        for (id, revision) in reported {
            self.agent.store.mark_reported(id, revision);
        }
    }
}
