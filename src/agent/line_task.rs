//! The task that owns one line: it gives the core time, requests and bytes, and does what the core returns.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{mpsc, watch};

use super::backlog::Backlog;
use super::line_input::{Closing, Done, Input, LineSender, Receipt, StartingSign};
use super::sign_records::sign_owner;
use super::wire::{Wire, WireEvent};
use super::{Agent, Direction, sleep_until};
use crate::content::{Name, Values};
use crate::inventory::{InventorySign, Port};
use crate::line::{Line, Link, Output, Report, Request};
use crate::store::Batch;
use crate::time::{Now, earliest};
use crate::transport::Activity;

/// How long a line that closes waits for the exchange in flight.
const CLOSE_GRACE: Duration = Duration::from_secs(4);

/// Starts the task of the line that `sign` is on. The port is opened when the first sign starts.
pub fn spawn(agent: Arc<Agent>, sign: &InventorySign) -> LineSender {
    let (sender, inbox) = LineSender::channel();
    let (values, broker_down_since) = (agent.values.subscribe(), agent.broker_down_since.subscribe());
    let records = agent.store.load(&line_owner(&sign.wiring.port));
    let mut line = Line::new(agent.name.clone(), sign.line_config(), agent.values(), &records, Now::system());
    line.handle_broker(*broker_down_since.borrow());
    let task = LineTask {
        agent,
        line,
        wire: Wire::closed(sign.wiring.clone()),
        own_sender: sender.clone(),
        values,
        broker_down_since,
        signs: Vec::new(),
        backlog: Backlog::default(),
        addressed: None,
        displayed: HashMap::new(),
        receipts: Vec::new(),
        close: None,
    };
    tokio::spawn(task.run(inbox));
    sender
}

/// The owner of a line's own records in the store.
fn line_owner(port: &Port) -> String {
    format!("line/{port}")
}

struct LineTask {
    agent: Arc<Agent>,
    line: Line,
    wire: Wire,
    own_sender: LineSender,
    values: watch::Receiver<Values>,
    broker_down_since: watch::Receiver<Option<Instant>>,
    signs: Vec<Name>,
    backlog: Backlog,
    /// The sign that the latest bytes were for. None if they were for all.
    addressed: Option<Name>,
    /// What each virtual sign was last said to show.
    displayed: HashMap<Name, String>,
    /// These are dropped once the next batch is on disk.
    receipts: Vec<Receipt>,
    close: Option<Close>,
}

struct Close {
    reason: Closing,
    deadline: Instant,
    _done: Done,
}

/// What one round of the line leaves for the store, and for after the store's commit.
#[derive(Default)]
struct Results {
    batch: Batch,
    reports: Vec<Report>,
    barrier: Option<u64>,
}

impl LineTask {
    async fn run(mut self, mut inbox: mpsc::UnboundedReceiver<Input>) {
        while self.close.as_ref().is_none_or(|close| !self.line.is_idle() && Instant::now() < close.deadline) {
            let deadline = earliest([self.line.deadline(), self.close.as_ref().map(|close| close.deadline)]);
            tokio::select! {
                // Bytes that are already here count before a timeout does.
                biased;
                event = self.wire.next() => self.on_wire(event),
                Ok(()) = self.values.changed() => self.take_values(),
                Ok(()) = self.broker_down_since.changed() => self.line.handle_broker(*self.broker_down_since.borrow()),
                Some(input) = inbox.recv() => self.on_input(input),
                () = sleep_until(deadline) => {}
            }
            while let Ok(input) = inbox.try_recv() {
                self.on_input(input);
            }
            self.advance();
            tokio::task::coop::consume_budget().await;
        }
        // Whoever opens the port next cannot know that a sign is still resting after its last frame.
        sleep_until(self.close.as_ref().map(|close| close.deadline.min(self.line.free_at()))).await;
        if self.close.as_ref().is_some_and(|close| close.reason == Closing::LeftInventory) {
            self.remove_signs(&self.signs.clone());
        }
        self.wire.close();
        self.line.handle_link(Link::Down("the agent is stopping".to_owned()), Now::system());
        self.advance();
    }

    fn on_wire(&mut self, event: WireEvent) {
        match event {
            WireEvent::Activity(Activity::Written) => self.line.handle_written(Now::system()),
            WireEvent::Activity(Activity::Received(bytes)) => {
                self.line.handle_bytes(&bytes, Now::system());
                self.report_traffic(Direction::FromSign, &bytes);
            }
            WireEvent::Opened => self.set_link(Link::Open),
            WireEvent::Failed(error) => {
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
            let Some(line) = status.lines.get_mut(&self.wire.port().to_string()) else { return false };
            let new =
                (link == Link::Open, if let Link::Down(error) = &link { Some(error.as_str().into()) } else { None });
            let changed = new != (line.open, line.error.clone());
            (line.open, line.error) = new;
            changed
        });
        self.line.handle_link(link, Now::system());
    }

    fn take_values(&mut self) {
        let values = self.values.borrow_and_update().clone();
        self.line.handle_values(values);
    }

    fn on_input(&mut self, input: Input) {
        // The input may use a variable that was defined only just before it was sent.
        if self.values.has_changed().unwrap_or(false) {
            self.take_values();
        }
        match input {
            Input::Request { signs, request, receipt } => {
                for sign in &signs {
                    self.backlog.push(sign.clone(), request.clone(), receipt.clone());
                }
                self.take_requests(&signs, Backlog::pop_ready);
            }
            Input::Parsed => self.take_requests(&self.backlog.signs(), Backlog::pop_ready),
            Input::Expect(ids) => self.backlog.expect(ids),
            Input::Start(signs) => self.start_signs(signs),
            Input::Reconfigure(signs) => {
                self.line.set_has_hub(self.agent.fleet().hub.is_some());
                for sign in signs {
                    for observer in self.agent.observers().iter() {
                        observer.sign_added(&sign, &[]);
                    }
                    self.line.reconfigure_sign(sign.config.clone(), Now::system());
                }
            }
            Input::Remove(ids, _done) => {
                self.remove_signs(&ids);
                self.advance();
            }
            Input::Stored(barrier) => self.line.handle_stored(barrier, Now::system()),
            Input::Ping(_done) => {}
            Input::Probe => self.line.probe_all(Now::system()),
            Input::Conditions(answer) => _ = answer.send(self.line.conditions()),
            Input::Rewrite(ids) => {
                for id in &ids {
                    self.line.rewrite(id);
                }
            }
            Input::Resend => self.line.resend(),
            Input::Schedule(id, answer) => _ = answer.send(self.line.schedule(&id).cloned()),
            Input::Close(reason, done) => {
                self.take_requests(&self.backlog.signs(), Backlog::pop_now);
                self.line.stop();
                self.close = Some(Close { reason, deadline: Instant::now() + CLOSE_GRACE, _done: done });
            }
        }
    }

    /// Gives these signs the requests that `pop` takes from the backlog.
    fn take_requests(
        &mut self,
        signs: &[Name],
        pop: impl Fn(&mut Backlog, &Name) -> Option<(Arc<Request>, Option<Receipt>)>,
    ) {
        for sign in signs {
            while let Some((request, receipt)) = pop(&mut self.backlog, sign) {
                self.line.handle_request(sign, &request, Now::system());
                self.receipts.extend(receipt);
            }
        }
    }

    /// The signs are registered before the port has opened, so that a failure is reported for each of them.
    fn start_signs(&mut self, signs: Vec<StartingSign>) {
        if self.wire.open() {
            self.set_link(Link::Open);
        }
        for StartingSign { sign, saved } in signs {
            let last_stored_frames = saved.last_stored_frames();
            for observer in self.agent.observers().iter() {
                observer.sign_added(&sign, &last_stored_frames);
            }
            if let Some(simulated) = self.wire.simulated() {
                simulated.add(&sign, &last_stored_frames);
            }
            self.line.add_sign(sign.config.clone(), saved, Now::system());
            self.signs.push(sign.config.id.clone());
            self.backlog.started(&sign.config.id);
        }
        self.take_requests(&self.backlog.signs(), Backlog::pop_ready);
    }

    fn remove_signs(&mut self, ids: &[Name]) {
        self.take_requests(ids, Backlog::pop_now);
        for id in ids {
            self.line.remove_sign(id, Now::system());
            self.displayed.remove(id);
            if let Some(simulated) = self.wire.simulated() {
                simulated.remove(id);
            }
        }
        self.signs.retain(|id| !ids.contains(id));
    }

    fn report_traffic(&self, direction: Direction, bytes: &[u8]) {
        let signs = self.addressed.as_ref().map_or(&self.signs[..], std::slice::from_ref);
        for observer in self.agent.observers().iter().filter(|_| !bytes.is_empty()) {
            observer.traffic(signs, direction, bytes);
        }
    }

    /// The bytes go to the wire first. Then the changes go to the store, and the reports follow its commit.
    fn advance(&mut self) {
        let mut results = Results::default();
        for output in self.line.advance(Now::system()) {
            self.carry_out(output, &mut results);
        }
        for output in self.line.conclude() {
            self.carry_out(output, &mut results);
        }
        let Results { batch, reports, barrier } = results;
        if batch.is_empty() && reports.is_empty() && barrier.is_none() && self.receipts.is_empty() {
            return;
        }
        self.report_virtual_displays(&reports);
        let (agent, sender, receipts) =
            (self.agent.clone(), self.own_sender.clone(), std::mem::take(&mut self.receipts));
        self.agent.store.submit(batch, move |stored| {
            // First, so that the PUBACKs can go to the broker together with the reports.
            drop(receipts);
            agent.pass_on(reports, stored);
            if let Some(barrier) = barrier {
                sender.send(Input::Stored(barrier));
            }
        });
    }

    fn carry_out(&mut self, output: Output, results: &mut Results) {
        match output {
            Output::Write { sign, bytes } => {
                if self.wire.send(&bytes) {
                    self.line.handle_written(Now::system());
                }
                self.addressed = sign;
                self.report_traffic(Direction::ToSign, &bytes);
            }
            Output::Reconnect => {
                tracing::info!(
                    "nothing answers on {}; connecting again in case the connection has hung",
                    self.wire.port()
                );
                self.wire.reconnect();
            }
            Output::Save { sign, key, value } => {
                let owner = sign.map_or_else(|| line_owner(self.wire.port()), |id| sign_owner(&id));
                results.batch.changes.push((owner, key, value));
            }
            Output::DeleteAfterReports { sign, key } => results.batch.deletions_after.push((sign_owner(&sign), key)),
            Output::Barrier(number) => results.barrier = Some(number),
            Output::Playing(playing) => results.batch.plays.push(playing),
            Output::Report(report) => results.reports.push(report),
        }
    }

    fn report_virtual_displays(&mut self, reports: &[Report]) {
        let Some(simulated) = self.wire.simulated() else { return };
        for report in reports {
            if let Report::State(id, state) = report
                && let Some(text) = state.showing.as_ref().and_then(|_| simulated.text(id))
                && self.displayed.get(id) != Some(&text)
            {
                for observer in self.agent.observers().iter() {
                    observer.displayed(id, &text);
                }
                self.displayed.insert(id.clone(), text);
            }
        }
    }
}
