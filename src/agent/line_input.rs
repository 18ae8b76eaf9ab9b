//! What the rest of the agent sends to a line's task.

use std::sync::{Arc, LazyLock};

use tokio::sync::{mpsc, oneshot};

use crate::content::{Name, Values};
use crate::contract::RequestKind;
use crate::inventory::InventorySign;
use crate::line::{Condition, Request, SavedSign};
use crate::schedule::Schedule;

/// Dropped once what a request changed is on disk, on every line that it went to.
pub type Receipt = Arc<dyn Send + Sync>;

/// Where a request is parsed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Parsing {
    /// On the lines' thread, by the first line that takes it.
    Quick,
    /// On another thread.
    Slow,
}

/// A request that may not have been parsed yet.
pub struct LazyRequest {
    alert_name: Option<String>,
    parsing: Parsing,
    request: LazyLock<Arc<Request>, Box<dyn FnOnce() -> Arc<Request> + Send>>,
}

impl LazyRequest {
    pub fn new(
        kind: RequestKind,
        name: Option<&str>,
        parsing: Parsing,
        parse: impl FnOnce() -> Request + Send + 'static,
    ) -> Self {
        let alert_name = (kind == RequestKind::Alert).then(|| name.unwrap_or(kind.default_name()).to_owned());
        Self { alert_name, parsing, request: LazyLock::new(Box::new(move || Arc::new(parse()))) }
    }

    /// None unless it shows or dismisses an alert.
    pub fn alert_name(&self) -> Option<&str> {
        self.alert_name.as_deref()
    }

    /// Whether the lines' thread can call `parsed` without a long wait.
    pub fn is_ready(&self) -> bool {
        self.parsing == Parsing::Quick || LazyLock::get(&self.request).is_some()
    }

    pub fn parsed(&self) -> &Arc<Request> {
        &self.request
    }
}

/// The task drops this once it has done what it was asked.
pub type Done = oneshot::Sender<()>;

pub struct StartingSign {
    pub sign: Arc<InventorySign>,
    pub saved: SavedSign,
}

pub enum Input {
    Request {
        signs: Vec<Name>,
        request: Arc<LazyRequest>,
        receipt: Option<Receipt>,
    },
    /// A request that was still being parsed is ready.
    Parsed,
    /// A variable or a calendar has changed.
    Values(Values),
    /// These signs will be started once their records have been read. Their requests wait until then.
    Expect(Vec<Name>),
    Start(Vec<StartingSign>),
    /// Comes with every inventory, and has the new configurations of the signs that stay on the same hardware.
    Reconfigure(Vec<Arc<InventorySign>>),
    Remove(Vec<Name>, Done),
    /// The store has passed this barrier.
    Stored(u64),
    Ping(Done),
    /// Sends again what costs no wear, for a mirror that has missed it.
    Resend,
    /// Writes these signs again, whatever they are believed to hold.
    Rewrite(Vec<Name>),
    /// Probes every sign now.
    Probe,
    /// Asks whether each sign works.
    Conditions(oneshot::Sender<Vec<(Name, Condition)>>),
    /// Asks for a copy of a sign's schedule.
    Schedule(Name, oneshot::Sender<Option<Schedule>>),
    Close(Closing, Done),
}

/// Why a line closes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Closing {
    /// Its signs are reported offline.
    AgentStops,
    /// Its signs may be another line's now, so nothing is said of their availability.
    LeftInventory,
}

#[derive(Clone)]
pub struct LineSender(mpsc::UnboundedSender<Input>);

impl LineSender {
    pub fn channel() -> (Self, mpsc::UnboundedReceiver<Input>) {
        let (sender, inbox) = mpsc::unbounded_channel();
        (Self(sender), inbox)
    }

    /// The input is lost if the task has died, until `Agent::heal` starts the line again.
    pub fn send(&self, input: Input) {
        _ = self.0.send(input);
    }

    /// The receiver resolves once the task has dealt with the input.
    pub fn ask(&self, input: impl FnOnce(Done) -> Input) -> oneshot::Receiver<()> {
        let (done, answer) = oneshot::channel();
        self.send(input(done));
        answer
    }

    pub fn is_dead(&self) -> bool {
        self.0.is_closed()
    }
}

pub async fn wait_for_all(answers: impl IntoIterator<Item = oneshot::Receiver<()>>) {
    for answer in answers {
        _ = answer.await;
    }
}
