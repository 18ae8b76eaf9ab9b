//! The running agent: one task per line, fed requests and time, and reporting to its observers.

mod dry_run;
mod fleet;
pub mod forecast;
pub mod health;
mod line_task;
mod lookout;
pub mod mirror;
mod observer;
pub mod preview;
mod source;
#[cfg(test)]
mod tests;
mod variables;
mod wire;

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Instant;

use serde::Serialize;
use tokio::sync::watch;

pub use lookout::Lookout;
pub use observer::{Direction, Observer};
pub use source::Source;

use crate::content::{Context, Name, Values};
use crate::input::{Invalid, Reason, suggest};
use crate::inventory::{Fleet, Port};
use crate::line::{Request, RequestKind};
use crate::registry::VOCABULARY;
use crate::schedule::Schedule;
use crate::store::{Store, lock};
use crate::time::Now;
use line_task::{Input, LineHandle};
use observer::Observers;
use variables::Variables;

/// The owner of the agent's own records in the store.
pub const OWNER: &str = "agent";

/// Dropped once what a request changed is on disk, on every line that it went to.
pub type Receipt = Arc<dyn Send + Sync>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Target {
    Sign(String),
    Group(String),
}

pub struct Agent {
    pub name: Name,
    pub store: Store,
    observers: OnceLock<Vec<Arc<dyn Observer>>>,
    mirror: Mutex<mirror::Slot>,
    /// The inventory in force.
    fleet: watch::Sender<Arc<Fleet>>,
    status: watch::Sender<Status>,
    /// Held while an inventory is applied, so that no request falls between two lines.
    routes: tokio::sync::Mutex<Routes>,
    source: tokio::sync::Mutex<Source>,
    variables: Mutex<Variables>,
    /// Wakes the task that makes variables stale.
    variables_changed: tokio::sync::Notify,
    /// The names of the variables, and what each stands for now.
    values: watch::Sender<Values>,
    broker_down_since: watch::Sender<Option<Instant>>,
}

#[derive(Default)]
struct Routes {
    lines: BTreeMap<Port, LineHandle>,
    signs: HashMap<Name, Port>,
    groups: HashMap<Name, BTreeMap<Port, Arc<[Name]>>>,
}

/// The part of the agent's state that the lines and the inventory's source keep current.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Status {
    pub lines: BTreeMap<String, LineStatus>,
    pub remote_inventory: bool,
    /// Why the latest edit is not in force.
    pub inventory_error: Option<String>,
    pub store_error: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct LineStatus {
    pub port: String,
    pub protocol: &'static str,
    pub signs: Vec<Name>,
    pub open: bool,
    pub error: Option<String>,
}

impl Agent {
    pub fn new(name: Name, store: Store, source: Source) -> Arc<Self> {
        let (fleet, status) = source.restore(&store, &name);
        let variables = Variables::restore(&fleet.variables, &store, Now::system());
        Arc::new(Self {
            name,
            store,
            observers: OnceLock::new(),
            mirror: Default::default(),
            fleet: watch::Sender::new(fleet),
            status: watch::Sender::new(status),
            routes: Default::default(),
            source: source.into(),
            values: watch::Sender::new(variables.values()),
            variables: variables.into(),
            variables_changed: Default::default(),
            broker_down_since: watch::Sender::new(Some(Instant::now())),
        })
    }

    /// Opens the lines. They do not wait for the broker.
    pub async fn start(self: &Arc<Self>, observers: Vec<Arc<dyn Observer>>) {
        self.observers.get_or_init(|| observers);
        self.apply(self.fleet()).await;
        tokio::spawn(self.clone().expire_variables());
    }

    /// Ends what is on the wire, answers every request, and closes the lines.
    pub async fn stop(&self) {
        let mut routes = self.routes.lock().await;
        line_task::stop_all(std::mem::take(&mut *routes).lines.into_values(), Input::Stop).await;
        self.store.flushed().await;
    }

    fn observers(&self) -> Observers<'_> {
        Observers { fixed: self.observers.get().map_or(&[], Vec::as_slice), mirror: self.mirror() }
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

    pub fn parse(&self, kind: RequestKind, name: Option<&str>, payload: &[u8], received: Instant) -> Request {
        Request::parse(kind, name, payload, &Context::of_request(&VOCABULARY, &self.values.borrow()), received)
    }

    /// Returns how many signs will answer.
    pub async fn submit(
        &self,
        target: &Target,
        mut request: Request,
        receipt: Option<Receipt>,
    ) -> Result<usize, Invalid> {
        let routes = self.routes.lock().await;
        let unknown =
            |what: &str, hint: String| Reason::UnknownName.because(format!("this agent has no {what} {hint}"));
        let recipients: Vec<(&Port, Arc<[Name]>)> = match target {
            Target::Sign(id) => match routes.signs.get_key_value(id.as_str()) {
                Some((id, port)) => vec![(port, [id.clone()].into())],
                None => return Err(unknown("sign", suggest(id, routes.signs.keys().map(|id| &**id)))),
            },
            Target::Group(name) => match routes.groups.get_key_value(name.as_str()) {
                Some((name, lines)) => {
                    request.group = Some(name.clone());
                    lines.iter().map(|(port, signs)| (port, signs.clone())).collect()
                }
                None => return Err(unknown("group", suggest(name, routes.groups.keys().map(|name| &**name)))),
            },
        };
        let (request, count) = (Arc::new(request), recipients.iter().map(|(_, signs)| signs.len()).sum());
        for (port, signs) in recipients {
            routes.lines[port].send(Input::Request { signs, request: request.clone(), receipt: receipt.clone() });
        }
        Ok(count)
    }

    /// A copy, which can be run ahead without touching the sign.
    pub async fn schedule(&self, id: &Name) -> Option<Schedule> {
        let (answer, schedule) = tokio::sync::oneshot::channel();
        let routes = self.routes.lock().await;
        routes.lines[routes.signs.get(id)?].send(Input::Schedule(id.clone(), answer));
        drop(routes);
        schedule.await.ok()?
    }

    pub fn set_broker_connected(&self, connected: bool) {
        self.broker_down_since.send_if_modified(|since| {
            let changed = since.is_none() != connected;
            *since = (!connected).then(|| since.unwrap_or_else(Instant::now));
            changed
        });
    }

    pub fn is_broker_connected(&self) -> bool {
        self.broker_down_since.borrow().is_none()
    }

    /// Has every line look at the clocks. Returns once all have, so it also shows that none is stuck.
    pub async fn ping(&self) {
        let routes = self.routes.lock().await;
        let answers: Vec<_> = routes.lines.values().map(|line| line.ask(Input::Ping)).collect();
        drop(routes);
        for answer in answers {
            _ = answer.await;
        }
    }

    /// Notices a store that has failed or recovered, and starts again any line whose task has died.
    pub async fn heal(self: &Arc<Self>) {
        let trouble = self.store.trouble();
        self.status.send_if_modified(|status| std::mem::replace(&mut status.store_error, trouble.clone()) != trouble);
        if self.routes.lock().await.lines.values().any(LineHandle::is_dead) {
            tracing::error!("a line's task has failed; starting it again from the stored state");
            let _source = self.source.lock().await;
            self.apply(self.fleet()).await;
        }
    }

    /// `replayed` marks a retained payload that the broker sent because the agent subscribed.
    pub fn set_variables(&self, topic: &str, payload: &[u8], replayed: bool) {
        let mut variables = lock(&self.variables);
        if variables.receive(topic, payload, replayed, &self.store, Now::system()) {
            self.publish_values(&variables);
        }
    }

    fn publish_values(&self, variables: &Variables) {
        let values = variables.values();
        self.values.send_if_modified(|old| std::mem::replace(old, values.clone()) != values);
        self.variables_changed.notify_one();
    }

    async fn expire_variables(self: Arc<Self>) {
        loop {
            let next = lock(&self.variables).next_expiry();
            tokio::select! {
                () = self.variables_changed.notified() => {}
                () = sleep_until(next) => {
                    let mut variables = lock(&self.variables);
                    variables.expire(Instant::now());
                    self.publish_values(&variables);
                }
            }
        }
    }
}

/// For ever, if there is no deadline.
pub async fn sleep_until(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => tokio::time::sleep_until(deadline.into()).await,
        None => std::future::pending().await,
    }
}
