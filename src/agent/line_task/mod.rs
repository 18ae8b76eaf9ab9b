//! The task that owns one line: it gives the core time, requests and bytes, and does what the core returns.
//!
//! What has happened is taken in at once, and so is whatever an alert or the exchange in flight needs. All other work
//! waits for the line's turn on the thread, and is done in round.rs.

mod round;

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use tokio::sync::{mpsc, watch};

use super::backlog::{Backlog, Taken};
use super::line_input::{Closing, Done, Input, LineSender, Receipt};
use super::sign_records::sign_owner;
use super::thread_turns::{LONGEST_TURN, Place, Turn};
use super::wire::{Wire, WireEvent};
use super::{Agent, Direction, sleep_until};
use crate::content::Name;
use crate::inventory::{InventorySign, Port};
use crate::line::{Line, Link, Output, Report};
use crate::store::Batch;
use crate::time::{Now, earliest};
use crate::transport::Activity;
use round::{Chore, Stage};

/// How long a line that closes waits for the exchange in flight.
const CLOSE_GRACE: Duration = Duration::from_secs(4);

/// Starts the task of the line that `sign` is on. The port is opened when the first sign starts.
pub fn spawn(agent: Arc<Agent>, sign: &InventorySign) -> LineSender {
    let (sender, inbox) = LineSender::channel();
    let broker_down_since = agent.broker_down_since.subscribe();
    let records = agent.store.load(&line_owner(&sign.wiring.port));
    let mut line = Line::new(agent.name.clone(), sign.line_config(), agent.values(), &records, Now::system());
    line.handle_broker(*broker_down_since.borrow());
    let task = LineTask {
        place: Place::new(agent.thread_turns.clone()),
        agent,
        line,
        wire: Wire::closed(sign.wiring.clone()),
        own_sender: sender.clone(),
        broker_down_since,
        signs: Vec::new(),
        backlog: Backlog::default(),
        addressed: None,
        displayed: HashMap::new(),
        parsed_alerts: VecDeque::new(),
        chores: VecDeque::new(),
        stage: None,
        needs_round: false,
        pings: Vec::new(),
        results: Results::default(),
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
    broker_down_since: watch::Receiver<Option<Instant>>,
    signs: Vec<Name>,
    backlog: Backlog,
    /// The sign that the latest bytes were for. None if they were for all.
    addressed: Option<Name>,
    /// What each virtual sign was last said to show.
    displayed: HashMap<Name, String>,
    place: Place,
    /// Signs that may have an alert which was parsed on another thread. It can be long enough to hold up other alerts,
    /// so it is taken in a turn, but before any other work.
    parsed_alerts: VecDeque<Name>,
    chores: VecDeque<Chore>,
    /// None between rounds.
    stage: Option<Stage>,
    /// Something has happened since the latest round began.
    needs_round: bool,
    /// These are dropped at the end of the round.
    pings: Vec<Done>,
    results: Results,
    close: Option<Close>,
}

enum Event {
    Wire(WireEvent),
    Broker,
    Input(Input),
    Deadline,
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
    /// These are dropped once the batch is on disk.
    receipts: Vec<Receipt>,
}

impl LineTask {
    async fn run(mut self, mut inbox: mpsc::UnboundedReceiver<Input>) {
        while self.close.as_ref().is_none_or(|close| !self.line.is_idle() && Instant::now() < close.deadline) {
            let has_work = self.has_work();
            let deadline = if has_work { self.line.alerts_deadline() } else { self.line.deadline() };
            let deadline = earliest([deadline, self.close.as_ref().map(|close| close.deadline)]);
            let event = tokio::select! {
                // Bytes that are already here count before a timeout does.
                biased;
                event = self.wire.next() => Event::Wire(event),
                Ok(()) = self.broker_down_since.changed() => Event::Broker,
                Some(input) = inbox.recv() => Event::Input(input),
                () = sleep_until(deadline) => Event::Deadline,
                turn = self.place.next_turn(), if has_work => {
                    self.work(turn).await;
                    continue;
                }
            };
            let began = Instant::now();
            self.on_event(event).await;
            while let Ok(input) = inbox.try_recv() {
                self.on_input(input).await;
            }
            self.advance_alerts();
            if began.elapsed() >= LONGEST_TURN {
                tokio::task::yield_now().await;
            }
            if let Some(turn) = self.place.next_turn().now_or_never() {
                self.work(turn).await;
            }
            tokio::task::coop::consume_budget().await;
        }
        self.place.leave();
        self.advance_at_once();
        // Whoever opens the port next cannot know that a sign is still resting after its last frame.
        sleep_until(self.close.as_ref().map(|close| close.deadline.min(self.line.free_at()))).await;
        if self.close.as_ref().is_some_and(|close| close.reason == Closing::LeftInventory) {
            self.remove_signs(&self.signs.clone());
        }
        self.line.end_plays(Now::system());
        self.wire.close();
        self.line.handle_link(Link::Down("the agent is stopping".to_owned()), Now::system());
        self.advance_at_once();
    }

    /// For a line that is closing.
    fn advance_at_once(&mut self) {
        let outputs = self.line.advance(Now::system());
        self.carry_out(outputs);
        self.commit();
    }

    async fn work(&mut self, turn: Turn) {
        self.do_piece();
        while self.has_work() && !turn.is_over() {
            self.do_piece();
        }
        turn.end().await;
    }

    async fn on_event(&mut self, event: Event) {
        match event {
            Event::Wire(event) => self.on_wire(event),
            Event::Broker => self.line.handle_broker(*self.broker_down_since.borrow()),
            Event::Input(input) => self.on_input(input).await,
            Event::Deadline => {}
        }
    }

    fn on_wire(&mut self, event: WireEvent) {
        match event {
            WireEvent::Activity(Activity::Written) => self.line.handle_written(Now::system()),
            WireEvent::Activity(Activity::Received(bytes)) => {
                let shown = self.line.handle_bytes(&bytes, Now::system());
                self.report_traffic(Direction::FromSign, &shown);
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

    async fn on_input(&mut self, input: Input) {
        match input {
            Input::Request { signs, request, receipt } => {
                for sign in signs {
                    self.backlog.push(sign.clone(), request.clone(), receipt.clone());
                    while request.alert_name().is_some() && self.take_request(&sign, Backlog::pop_alert) {}
                    self.chores.push_back(Chore::Requests(sign, 1));
                }
            }
            Input::Parsed => {
                for sign in self.backlog.signs() {
                    if self.backlog.has_alert(&sign) {
                        self.parsed_alerts.push_back(sign.clone());
                    }
                    let waiting = self.backlog.count(&sign);
                    self.chores.push_back(Chore::Requests(sign, waiting));
                }
            }
            Input::Values(values) => self.line.handle_values(values, Now::system()),
            Input::Expect(ids) => self.backlog.expect(ids),
            Input::Start(signs) => self.chores.extend(signs.into_iter().map(|sign| Chore::Start(Box::new(sign)))),
            Input::Reconfigure(signs) => {
                self.line.set_has_hub(self.agent.fleet().hub.is_some());
                self.chores.extend(signs.into_iter().map(Chore::Reconfigure));
            }
            Input::Remove(ids, _done) if ids.is_empty() => {}
            Input::Remove(ids, _done) => {
                self.wait_for_parser(&ids).await;
                self.remove_signs(&ids);
                self.commit();
            }
            Input::Stored(barrier) => self.line.handle_stored(barrier, Now::system()),
            Input::Ping(done) => self.chores.push_back(Chore::Ping(done)),
            Input::Probe => self.chores.push_back(Chore::Probe),
            Input::Conditions(answer) => self.chores.push_back(Chore::Conditions(answer)),
            Input::Rewrite(ids) => self.chores.extend(ids.into_iter().map(Chore::Rewrite)),
            Input::Resend => self.chores.push_back(Chore::Resend),
            Input::Schedule(id, answer) => self.chores.push_back(Chore::Schedule(id, answer)),
            Input::Close(reason, done) => {
                let signs = self.backlog.signs();
                self.wait_for_parser(&signs).await;
                self.take_all_requests(&signs);
                self.line.stop();
                self.close = Some(Close { reason, deadline: Instant::now() + CLOSE_GRACE, _done: done });
            }
        }
    }

    /// Gives the sign the request that `pop` takes from the backlog. Returns whether there was one.
    fn take_request(&mut self, sign: &Name, pop: fn(&mut Backlog, &Name) -> Option<Taken>) -> bool {
        let Some((request, receipt)) = pop(&mut self.backlog, sign) else { return false };
        self.line.handle_request(sign, &request, Now::system());
        self.results.receipts.extend(receipt);
        true
    }

    fn take_all_requests(&mut self, signs: &[Name]) {
        for sign in signs {
            while self.take_request(sign, Backlog::pop_now) {}
        }
    }

    /// Signs that leave must first be given their requests, and the other lines must not wait while those are parsed.
    async fn wait_for_parser(&mut self, signs: &[Name]) {
        if signs.iter().any(|sign| self.backlog.is_being_parsed(sign)) {
            self.place.leave();
            self.agent.parser_turns.wait_for_queued().await;
        }
    }

    fn remove_signs(&mut self, ids: &[Name]) {
        self.take_all_requests(ids);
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

    fn advance_alerts(&mut self) {
        let outputs = self.line.advance_alerts(Now::system());
        self.carry_out(outputs);
        self.needs_round = true;
        // A frame that is sent a byte at a time waits for a record of the line's to be stored.
        if self.results.barrier.is_some() && self.line.has_alert_to_send() {
            self.commit();
        }
    }

    /// The bytes have gone to the wire already. Now the changes go to the store, and the reports follow its commit.
    fn commit(&mut self) {
        let outputs = self.line.conclude();
        self.carry_out(outputs);
        let Results { batch, reports, barrier, receipts } = std::mem::take(&mut self.results);
        if batch.is_empty() && reports.is_empty() && barrier.is_none() && receipts.is_empty() {
            return;
        }
        self.report_virtual_displays(&reports);
        let (agent, sender) = (self.agent.clone(), self.own_sender.clone());
        self.agent.store.submit(batch, move |stored| {
            // First, so that the PUBACKs can go to the broker together with the reports.
            drop(receipts);
            agent.pass_on(reports, stored);
            if let Some(barrier) = barrier {
                sender.send(Input::Stored(barrier));
            }
        });
    }

    fn carry_out(&mut self, outputs: Vec<Output>) {
        for output in outputs {
            self.carry_out_one(output);
        }
    }

    fn carry_out_one(&mut self, output: Output) {
        let results = &mut self.results;
        match output {
            Output::Write { sign, bytes } => {
                if self.wire.send(&bytes) {
                    self.line.handle_written(Now::system());
                }
                self.addressed = sign;
                self.report_traffic(Direction::ToSign, &self.line.concealed(&bytes));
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
