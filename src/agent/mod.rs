//! The running agent: one task per line, fed requests and time, and reporting to its observers.

mod backlog;
mod calendars;
mod data_watch;
mod documents;
pub mod dry_run;
mod feeds;
mod fleet;
mod followed_topics;
pub mod forecast;
pub mod health;
mod line_input;
mod line_task;
pub mod mirror;
mod observer;
pub mod preview;
mod readers;
mod requests;
pub mod rollout;
mod routes;
mod sign_records;
pub mod socket;
mod source;
#[cfg(test)]
mod tests;
mod thread_turns;
mod variables;
mod wire;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use tokio::sync::watch;

pub use line_input::Receipt;
pub use observer::{Direction, Observer};
pub use requests::{UnparsedRequest, stored_revision};
pub use sign_records::changes_for_restore;
pub use source::Source;

use crate::content::{Name, Values};
use crate::contract::{LineStatus, MOST_PROBLEMS_LISTED, Problem, RolloutState};
use crate::inventory::Fleet;
use crate::line::Report;
use crate::lock::lock;
use crate::schedule::Schedule;
use crate::store::Store;
use crate::time::Now;
use line_input::{Closing, Input, wait_for_all};
use observer::Observers;
use routes::Routes;
use sign_records::Absences;
use variables::Variables;

/// The owner of the agent's own records in the store.
pub const OWNER: &str = "agent";

/// How often the records of absent signs are checked for what has been kept long enough.
const ABSENCE_REVIEW: Duration = Duration::from_secs(3600);

pub struct Agent {
    pub name: Name,
    pub store: Store,
    observers: OnceLock<Vec<Arc<dyn Observer>>>,
    mirror: Mutex<mirror::Slot>,
    /// The inventory in force.
    fleet: watch::Sender<Arc<Fleet>>,
    status: watch::Sender<Status>,
    routes: watch::Sender<Routes>,
    /// Held from when an inventory is put in force until its signs have started. Requests do not need it.
    reload_turn: Arc<tokio::sync::Mutex<()>>,
    parser_turns: requests::ParserTurns,
    thread_turns: thread_turns::ThreadTurns,
    documents: documents::Documents,
    slow_topics: Mutex<followed_topics::SlowTopics>,
    absences: Mutex<Absences>,
    source: tokio::sync::Mutex<Source>,
    variables: Mutex<Variables>,
    /// Wakes the task that makes variables stale.
    variables_changed: tokio::sync::Notify,
    /// The names of the variables, and what each stands for now.
    values: watch::Sender<Values>,
    broker_down_since: watch::Sender<Option<Instant>>,
    stopping: AtomicBool,
}

/// The part of the agent's state that the lines and the inventory's source keep current.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Status {
    pub lines: BTreeMap<String, LineStatus>,
    pub remote_inventory: bool,
    /// Why the latest edit is not in force.
    pub inventory_error: Option<String>,
    pub store_error: Option<String>,
    pub subscriptions_refused: bool,
    pub rollout: RolloutState,
    /// Of the first [`MOST_PROBLEMS_LISTED`] signs to have one.
    pub sign_problems: BTreeMap<Name, Problem>,
}

impl Agent {
    pub fn new(name: Name, store: Store, source: Source) -> Arc<Self> {
        let (fleet, status) = source.restore(&store, &name);
        let variables = Variables::restore(&fleet, &store, Now::system());
        Arc::new(Self {
            name,
            store,
            observers: OnceLock::new(),
            mirror: Default::default(),
            fleet: watch::Sender::new(fleet),
            status: watch::Sender::new(status),
            routes: Default::default(),
            reload_turn: Default::default(),
            parser_turns: Default::default(),
            thread_turns: Default::default(),
            documents: Default::default(),
            slow_topics: Default::default(),
            absences: Absences::new(Now::system()).into(),
            source: source.into(),
            values: watch::Sender::new(variables.values()),
            variables: variables.into(),
            variables_changed: Default::default(),
            broker_down_since: watch::Sender::new(Some(Instant::now())),
            stopping: AtomicBool::new(false),
        })
    }

    /// Opens the lines. They do not wait for the broker.
    pub async fn start(self: &Arc<Self>, observers: Vec<Arc<dyn Observer>>) {
        self.observers.get_or_init(|| observers);
        self.apply(self.fleet()).await;
        self.applied().await;
        self.resume_trial();
        self.resume_document();
        tokio::spawn(self.clone().expire_variables());
        tokio::spawn(self.clone().follow_feeds());
        tokio::spawn(self.clone().review_absences_regularly());
    }

    /// Ends what is on the wire, answers every request, and closes the lines.
    pub async fn stop(&self) {
        self.wait_for_documents().await;
        self.store.wait_for_young_plays().await;
        self.stopping.store(true, Ordering::Relaxed);
        let _turn = self.reload_turn.lock().await;
        wait_for_all(self.ask_every_line(|done| Input::Close(Closing::AgentStops, done))).await;
        self.store.flushed().await;
        self.routes.send_replace(Routes::default());
    }

    fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }

    fn ask_every_line(&self, input: fn(line_input::Done) -> Input) -> Vec<tokio::sync::oneshot::Receiver<()>> {
        self.routes.borrow().senders.values().map(|line| line.ask(input)).collect()
    }

    /// Gives the observers a line's reports. `stored` says whether the changes that they speak of are on disk.
    fn pass_on(&self, mut reports: Vec<Report>, stored: bool) {
        // Acks go last, so that whoever acts on one finds the state that it speaks of.
        reports.sort_by_key(|report| matches!(report, Report::Ack(_)));
        let (observers, routes) = (self.observers(), self.routes.borrow());
        for mut report in reports {
            match &mut report {
                Report::Ack(ack) => ack.persisted &= stored,
                // The retained topics of a sign that has left may have been cleared already.
                Report::State(id, _) | Report::Availability(id, _) if !routes.layout.signs.contains_key(id) => continue,
                Report::State(id, state) => self.list_problem(id, state.problem.as_ref()),
                _ => {}
            }
            for observer in observers.iter() {
                observer.report(&report);
            }
        }
    }

    fn list_problem(&self, id: &Name, problem: Option<&Problem>) {
        self.status.send_if_modified(|status| {
            let listed = &mut status.sign_problems;
            match problem {
                None => listed.remove(id).is_some(),
                Some(_) if listed.len() >= MOST_PROBLEMS_LISTED && !listed.contains_key(id) => false,
                Some(problem) => listed.insert(id.clone(), problem.clone()).as_ref() != Some(problem),
            }
        });
    }

    fn observers(&self) -> Observers<'_> {
        let mirror = self.mirror().map(|mirror| mirror as Arc<dyn Observer>);
        Observers { fixed: self.observers.get().map_or(&[], Vec::as_slice), mirror }
    }

    pub fn fleet(&self) -> Arc<Fleet> {
        self.fleet.borrow().clone()
    }

    pub fn watch_fleet(&self) -> watch::Receiver<Arc<Fleet>> {
        self.fleet.subscribe()
    }

    pub fn watch_status(&self) -> watch::Receiver<Status> {
        self.status.subscribe()
    }

    fn update_status(&self, change: impl FnOnce(&mut Status)) {
        self.status.send_if_modified(|status| {
            let before = status.clone();
            change(status);
            *status != before
        });
    }

    pub fn values(&self) -> Values {
        self.values.borrow().clone()
    }

    /// A copy, which can be run ahead without touching the sign.
    pub async fn schedule(&self, id: &Name) -> Option<Schedule> {
        let (answer, schedule) = tokio::sync::oneshot::channel();
        self.routes.borrow().sender_for(id)?.send(Input::Schedule(id.clone(), answer));
        schedule.await.ok()?
    }

    pub fn set_broker_connected(&self, connected: bool) {
        self.broker_down_since.send_if_modified(|since| {
            let changed = since.is_none() != connected;
            *since = (!connected).then(|| since.unwrap_or_else(Instant::now));
            changed
        });
    }

    pub fn set_subscriptions_refused(&self, refused: bool) {
        self.update_status(|status| status.subscriptions_refused = refused);
    }

    pub fn is_broker_connected(&self) -> bool {
        self.broker_down_since.borrow().is_none()
    }

    /// Has every line look at the clocks. Returns once all have, so it also shows that none is stuck.
    pub async fn ping(&self) {
        wait_for_all(self.ask_every_line(Input::Ping)).await;
    }

    /// A box without a clock battery starts at the wrong time, so what was judged by that time is judged again.
    pub async fn host_clock_stepped(self: &Arc<Self>) {
        self.store.note_time();
        self.change_variables(|variables| variables.host_clock_stepped(&self.store, Now::system()));
        self.ping().await;
        self.review_absences().await;
    }

    /// Notices a store that has failed or recovered, and starts again any line whose task has died.
    pub async fn heal(self: &Arc<Self>) {
        let error = self.store.error();
        self.status.send_if_modified(|status| std::mem::replace(&mut status.store_error, error.clone()) != error);
        let has_dead_line = self.routes.borrow().senders.values().any(|line| line.is_dead());
        if has_dead_line {
            tracing::error!("a line's task has failed; starting it again from the stored state");
            let _source = self.source.lock().await;
            self.apply(self.fleet()).await;
        }
    }

    fn change_variables(&self, change: impl FnOnce(&mut Variables)) {
        let mut variables = lock(&self.variables);
        change(&mut variables);
        self.publish_values(&variables);
    }

    fn publish_values(&self, variables: &Variables) {
        let values = variables.values();
        let earlier = self.values.send_replace(values.clone());
        if earlier.outdated_differs(&values) {
            variables.save_which_are_stale(&self.store);
        }
        if !earlier.is_same_snapshot(&values) {
            for line in self.routes.borrow().senders.values() {
                line.send(Input::Values(values.clone()));
            }
        }
        self.variables_changed.notify_one();
    }

    async fn expire_variables(self: Arc<Self>) {
        loop {
            let next = lock(&self.variables).next_expiry();
            tokio::select! {
                () = self.variables_changed.notified() => {}
                () = sleep_until(next) => self.change_variables(|variables| variables.expire(Now::system())),
            }
        }
    }

    async fn review_absences_regularly(self: Arc<Self>) {
        loop {
            tokio::time::sleep(ABSENCE_REVIEW).await;
            self.review_absences().await;
        }
    }
}

/// Does work that may block or take long on another thread, so that the lines go on meanwhile.
pub async fn in_background<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await.map_err(tokio::task::JoinError::try_into_panic) {
        Ok(result) => result,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The work is cancelled only when the process is ending.
        Err(Err(_)) => std::future::pending().await,
    }
}

/// Without a deadline, it never returns.
pub async fn sleep_until(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => tokio::time::sleep_until(deadline.into()).await,
        None => std::future::pending().await,
    }
}
