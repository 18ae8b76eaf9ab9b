//! The task that owns one line: it gives the core time, requests and bytes, and does what the core returns.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::JoinHandle;

use super::wire::{Wire, WireEvent};
use super::{Agent, Direction, Lookout, Receipt, sleep_until};
use crate::content::{Name, Values};
use crate::inventory::{InventorySign, Port, Wiring};
use crate::line::{Line, Link, Output, Report, Request, last_stored_frames};
use crate::schedule::Schedule;
use crate::store::Batch;
use crate::time::{Now, earliest};
use crate::transport::{Activity, Connection, SimulatedLine};

const FIRST_RETRY: Duration = Duration::from_millis(250);
const LONGEST_RETRY: Duration = Duration::from_secs(5);
/// How long a stop waits for the exchange in flight.
const STOP_GRACE: Duration = Duration::from_secs(4);

pub type Done = oneshot::Sender<()>;

pub enum Input {
    Request {
        signs: Arc<[Name]>,
        request: Arc<Request>,
        receipt: Option<Receipt>,
    },
    /// Adds these signs, or updates those that are here.
    Put(Vec<Arc<InventorySign>>),
    Remove(Vec<Name>, Done),
    Stored(u64),
    /// The variables, or whether the broker is there, have changed.
    News,
    Ping(Done),
    /// Sends again what costs no wear, for a mirror that has missed it.
    Resend,
    /// Asks for a copy of a sign's schedule.
    Schedule(Name, oneshot::Sender<Option<Schedule>>),
    /// The agent is stopping, so its signs go offline.
    Stop(Done),
    /// The line has left the inventory. Its signs may be another line's now, so nothing is said of them.
    Retire(Done),
}

pub struct LineHandle {
    inbox: mpsc::UnboundedSender<Input>,
    task: JoinHandle<()>,
    pub signs: Vec<Arc<InventorySign>>,
}

pub fn sign_owner(id: &Name) -> String {
    ["sign/", id].concat()
}

impl LineHandle {
    /// `sign` is any of the line's signs, for the settings that they share.
    pub fn spawn(agent: Arc<Agent>, sign: &InventorySign) -> Self {
        let (sender, inbox) = mpsc::unbounded_channel();
        let owner = format!("line/{}", sign.wiring.port);
        let (values, broker_down_since) = (agent.values.subscribe(), agent.broker_down_since.subscribe());
        let mut line =
            Line::new(agent.name.clone(), sign.line_config(), agent.values(), &agent.store.load(&owner), Now::system());
        line.handle_broker(*broker_down_since.borrow());
        let task = LineTask {
            agent,
            line,
            values,
            broker_down_since,
            owner,
            wiring: sign.wiring.clone(),
            wire: Wire::Closed,
            inbox: sender.downgrade(),
            signs: Vec::new(),
            addressed: None,
            displayed: HashMap::new(),
            receipts: Vec::new(),
            retry: Duration::ZERO,
            opened: Instant::now(),
            ending: None,
        };
        Self { inbox: sender, task: tokio::spawn(task.run(inbox)), signs: Vec::new() }
    }

    /// A task that has died drops its input; `Agent::heal` starts it again.
    pub fn send(&self, input: Input) {
        _ = self.inbox.send(input);
    }

    pub fn ask(&self, input: impl FnOnce(Done) -> Input) -> oneshot::Receiver<()> {
        let (done, answer) = oneshot::channel();
        self.send(input(done));
        answer
    }

    pub fn is_dead(&self) -> bool {
        self.task.is_finished()
    }
}

pub async fn stop_all(lines: impl IntoIterator<Item = LineHandle>, how: fn(Done) -> Input) {
    let stopping: Vec<_> = lines.into_iter().map(|line| (line.ask(how), line)).collect();
    for (answer, _line) in stopping {
        _ = answer.await;
    }
}

struct Ending {
    deadline: Instant,
    retiring: bool,
    _done: Done,
}

/// What a turn of the line leaves for the store.
#[derive(Default)]
struct Results {
    batch: Batch,
    reports: Vec<Report>,
    barrier: Option<(mpsc::UnboundedSender<Input>, u64)>,
}

struct LineTask {
    agent: Arc<Agent>,
    line: Line,
    values: watch::Receiver<Values>,
    broker_down_since: watch::Receiver<Option<Instant>>,
    /// Of the line's own records in the store.
    owner: String,
    wiring: Wiring,
    wire: Wire,
    inbox: mpsc::WeakUnboundedSender<Input>,
    signs: Vec<Name>,
    /// The sign that the latest bytes were for.
    addressed: Option<Name>,
    displayed: HashMap<Name, String>,
    /// Released once the next batch is on disk.
    receipts: Vec<Receipt>,
    retry: Duration,
    /// When the latest attempt to open began.
    opened: Instant,
    ending: Option<Ending>,
}

impl LineTask {
    async fn run(mut self, mut inbox: mpsc::UnboundedReceiver<Input>) {
        let sender = self.inbox.clone();
        let wake = move || sender.upgrade().into_iter().for_each(|sender| _ = sender.send(Input::News));
        let _lookout = Lookout::new(wake).watching(&self.values).watching(&self.broker_down_since);
        match self.wiring.port {
            Port::Virtual(_) => {
                self.on_wire(WireEvent::Opened(Connection::Simulated(SimulatedLine::new(self.wiring.byte_time()))))
            }
            _ => self.open(Instant::now(), false),
        }
        // Its signs come first, so that whatever happens on the wire is said of them.
        self.take_inputs(&mut inbox);
        while self.ending.as_ref().is_none_or(|ending| !self.line.is_idle() && Instant::now() < ending.deadline) {
            let deadline = earliest([self.line.deadline(), self.ending.as_ref().map(|ending| ending.deadline)]);
            tokio::select! {
                // Bytes that are already here count before a timeout does.
                biased;
                event = self.wire.next(&self.wiring.port) => self.on_wire(event),
                input = inbox.recv() => match input {
                    Some(input) => self.on_input(input),
                    None => return,
                },
                () = sleep_until(deadline) => {}
            }
            self.take_inputs(&mut inbox);
            tokio::task::coop::consume_budget().await;
        }
        self.finish();
    }

    fn take_inputs(&mut self, inbox: &mut mpsc::UnboundedReceiver<Input>) {
        while let Ok(input) = inbox.try_recv() {
            self.on_input(input);
        }
        self.perform();
    }

    fn finish(&mut self) {
        if self.ending.as_ref().is_some_and(|ending| ending.retiring) {
            self.signs.iter().for_each(|id| self.line.remove_sign(id, Now::system()));
        }
        let wire = std::mem::replace(&mut self.wire, Wire::Closed);
        if !self.line.is_idle() {
            // Closing a serial port waits for its bytes to leave.
            tokio::task::spawn_blocking(move || drop(wire));
        }
        self.line.handle_link(Link::Down("the agent is stopping".to_owned()), Now::system());
        self.perform();
    }

    fn open(&mut self, at: Instant, settle: bool) {
        self.opened = at;
        self.wire = Wire::open(self.wiring.clone(), at, settle);
    }

    fn on_wire(&mut self, event: WireEvent) {
        match event {
            WireEvent::Activity(Activity::Written) => self.line.handle_written(),
            WireEvent::Activity(Activity::Received(bytes)) => {
                self.line.handle_bytes(&bytes, Now::system());
                self.observe_traffic(Direction::FromSign, &bytes);
            }
            WireEvent::Opened(connection) => {
                if !matches!(self.wiring.port, Port::Virtual(_)) {
                    tracing::info!("opened {}", self.wiring.port);
                }
                self.wire = Wire::Open(connection);
                self.set_link(Link::Open);
            }
            WireEvent::Failed(error) => {
                let was_stable = matches!(self.wire, Wire::Open(_)) && self.opened.elapsed() > LONGEST_RETRY;
                let dropped_at_once =
                    !was_stable && !self.retry.is_zero() && !matches!(self.wiring.port, Port::Serial(_));
                self.retry = if was_stable { FIRST_RETRY } else { (self.retry * 2).clamp(FIRST_RETRY, LONGEST_RETRY) };
                // An attempt that timed out has done its waiting.
                self.open((self.opened + self.retry).max(Instant::now() + FIRST_RETRY), dropped_at_once);
                if *self.line.link() != Link::Down(error.clone()) {
                    tracing::warn!("{}: {error}", self.describe_signs());
                }
                self.set_link(Link::Down(error));
            }
        }
    }

    fn describe_signs(&self) -> String {
        match &self.signs[..] {
            [] => "no sign".to_owned(),
            [only] => only.to_string(),
            [first, others @ ..] => format!("{first} and {} more", others.len()),
        }
    }

    fn set_link(&mut self, link: Link) {
        self.agent.status.send_if_modified(|status| {
            let Some(line) = status.lines.get_mut(&self.wiring.port.to_string()) else { return false };
            let new = (link == Link::Open, if let Link::Down(error) = &link { Some(error.clone()) } else { None });
            let changed = new != (line.open, line.error.clone());
            (line.open, line.error) = new;
            changed
        });
        self.line.handle_link(link, Now::system());
    }

    /// Before any input, which may use a variable that has changed but whose `Input::News` is still on its way.
    fn take_news(&mut self) {
        if self.values.has_changed().unwrap_or(false) {
            self.line.handle_values(self.values.borrow_and_update().clone());
        }
        if self.broker_down_since.has_changed().unwrap_or(false) {
            self.line.handle_broker(*self.broker_down_since.borrow_and_update());
        }
    }

    fn on_input(&mut self, input: Input) {
        self.take_news();
        let now = Now::system();
        match input {
            Input::Request { signs, request, receipt } => {
                signs.iter().for_each(|sign| self.line.handle_request(sign, &request, now));
                self.receipts.extend(receipt);
            }
            Input::Put(signs) => signs.iter().for_each(|sign| self.put(sign, now)),
            Input::Remove(ids, _done) => {
                for id in &ids {
                    self.line.remove_sign(id, now);
                    self.wire.simulated().into_iter().for_each(|line| line.remove(id));
                    self.displayed.remove(id);
                }
                self.signs.retain(|id| !ids.contains(id));
                self.perform();
            }
            Input::Stored(barrier) => self.line.handle_stored(barrier, now),
            Input::Ping(_done) => {}
            Input::News => {}
            Input::Schedule(id, answer) => _ = answer.send(self.line.schedule(&id).cloned()),
            Input::Resend => self.line.resend(),
            Input::Stop(done) => self.end(false, done),
            Input::Retire(done) => self.end(true, done),
        }
    }

    fn end(&mut self, retiring: bool, done: Done) {
        self.line.stop();
        self.ending = Some(Ending { deadline: Instant::now() + STOP_GRACE, retiring, _done: done });
    }

    fn put(&mut self, sign: &Arc<InventorySign>, now: Now) {
        let id = &sign.config.id;
        let is_new = !self.signs.contains(id);
        let records = if is_new { self.agent.store.load(&sign_owner(id)) } else { Default::default() };
        let last_stored_frames = last_stored_frames(&sign.config, &records);
        self.agent.observers().iter().for_each(|observer| observer.sign_added(sign, &last_stored_frames));
        if is_new {
            self.signs.push(id.clone());
            self.wire.simulated().into_iter().for_each(|line| line.add(sign, &last_stored_frames));
        }
        self.line.put_sign(sign.config.clone(), &records, now);
    }

    fn observe_traffic(&self, direction: Direction, bytes: &[u8]) {
        let signs = self.addressed.as_ref().map_or(&self.signs[..], std::slice::from_ref);
        self.agent
            .observers()
            .iter()
            .filter(|_| !bytes.is_empty())
            .for_each(|observer| observer.traffic(signs, direction, bytes));
    }

    /// The wire goes first; then the changes go to the store, and the reports follow them.
    fn perform(&mut self) {
        let mut results = Results::default();
        self.line.advance(Now::system()).into_iter().for_each(|output| self.carry_out(output, &mut results));
        self.line.conclude().into_iter().for_each(|output| self.carry_out(output, &mut results));
        let Results { batch, mut reports, barrier } = results;
        if batch.changes.is_empty()
            && batch.plays.is_empty()
            && reports.is_empty()
            && barrier.is_none()
            && self.receipts.is_empty()
        {
            return;
        }
        self.observe_displays(&reports);
        // Whoever acts on an ack then finds the state that it speaks of.
        reports.sort_by_key(|report| matches!(report, Report::Ack(_)));
        let (agent, receipts) = (self.agent.clone(), std::mem::take(&mut self.receipts));
        self.agent.store.submit(batch, move |stored| {
            // First, so that they go to the broker with the reports.
            drop(receipts);
            for mut report in reports {
                if let Report::Ack(ack) = &mut report {
                    ack.persisted &= stored;
                }
                agent.observers().iter().for_each(|observer| observer.report(&report));
            }
            barrier.into_iter().for_each(|(inbox, number)| _ = inbox.send(Input::Stored(number)));
        });
    }

    fn carry_out(&mut self, output: Output, results: &mut Results) {
        match output {
            Output::Write { sign, bytes } => {
                if let Wire::Open(connection) = &mut self.wire
                    && connection.send(&bytes)
                {
                    self.line.handle_written();
                }
                self.addressed = sign;
                self.observe_traffic(Direction::ToSign, &bytes);
            }
            Output::Reconnect => {
                tracing::info!(
                    "nothing answers on {}; connecting again in case the connection has hung",
                    self.wiring.port
                );
                self.open(Instant::now() + FIRST_RETRY, false);
            }
            Output::Save { sign, key, value } => {
                results.batch.changes.push((sign.as_ref().map_or_else(|| self.owner.clone(), sign_owner), key, value))
            }
            Output::Barrier(number) => results.barrier = self.inbox.upgrade().map(|inbox| (inbox, number)),
            Output::Played(play) => results.batch.plays.push(play),
            Output::Report(report) => results.reports.push(report),
        }
    }

    fn observe_displays(&mut self, reports: &[Report]) {
        let Some(simulated) = self.wire.simulated() else { return };
        for report in reports {
            if let Report::State(id, state) = report
                && let Some(text) = state.showing.as_ref().and_then(|_| simulated.text(id))
                && self.displayed.get(id) != Some(&text)
            {
                self.agent.observers().iter().for_each(|observer| observer.displayed(id, &text));
                self.displayed.insert(id.clone(), text);
            }
        }
    }
}
