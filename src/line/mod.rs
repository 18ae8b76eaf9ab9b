//! One line and its signs, without I/O: `handle_*` goes in, [`Output`] comes out of `advance` and
//! `conclude`, and `deadline` says when to call them next. One exchange is in flight at a time.

mod clock;
mod config;
mod exchange;
mod listener;
mod replays;
mod report;
mod request;
mod sign;
mod stragglers;
mod turn;
mod wear;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub use config::{LineConfig, SignConfig};
pub use exchange::{Exchange, Outcome, Progress};
pub use listener::Listener;
pub use replays::Replays;
pub use report::{Ack, Delivery, Event, Happening, Kept, Output, Play, Report, Showing, State, Status, Why};
pub use request::{Arrival, Body, ReplyTo, Request, RequestKind, Retention};
pub use sign::{COMMON_COMMANDS, Findings, check_standing, keepsake, retire};
pub use wear::LIFETIME_WRITES;

use crate::content::{Name, Values};
use crate::protocol::{Expect, Frame, Heard};
use crate::schedule::Schedule;
use crate::time::{Now, earliest};
use sign::{Purpose, Sign};
use stragglers::{Stragglers, Subject};

/// What the store holds for one sign or one line, by key.
pub type Records = BTreeMap<String, String>;

const UNFINISHED: &str = "unfinished";
/// After a timeout, and after the byte that closes a page left open.
const QUIET: Duration = Duration::from_millis(50);
const RECONNECT_SPACING: Duration = Duration::from_secs(30);

#[derive(Clone, Debug, PartialEq)]
pub enum Link {
    /// The first attempt is under way; requests wait for it.
    Opening,
    Open,
    Down(String),
}

/// What the signs of a line have in common.
struct Shared {
    agent: Name,
    config: LineConfig,
    link: Link,
    values: Values,
    signs: usize,
    now: Now,
    outputs: Vec<Output>,
}

struct Flight {
    exchange: Exchange,
    /// None once its sign has left, and for the byte that closes a page left open.
    owner: Option<(Name, Purpose)>,
    started: Instant,
    /// Sent while a late reply to something else could still come.
    ambiguous: bool,
}

pub struct Line {
    shared: Shared,
    signs: Vec<Sign>,
    flight: Option<Flight>,
    listener: Listener,
    stragglers: Stragglers,
    free_at: Instant,
    /// Where the round of turns goes on.
    cursor: usize,
    /// When something that is waiting may go.
    next_start: Option<Instant>,
    /// The bytes that end a paced frame which may be open on the wire.
    unfinished: Vec<u8>,
    barriers: u64,
    broker_down_since: Option<Instant>,
    /// Signs that have gone offline since anything was last heard.
    silenced: usize,
    reconnected: Option<Instant>,
    stopping: bool,
}

impl Line {
    pub fn new(agent: Name, config: LineConfig, values: Values, records: &Records, now: Now) -> Self {
        Self {
            shared: Shared { agent, config, link: Link::Opening, values, signs: 0, now, outputs: Vec::new() },
            signs: Vec::new(),
            flight: None,
            listener: Listener::new(config.protocol.hear),
            stragglers: Stragglers::new(config.protocol.replies_bear_address),
            free_at: now.mono,
            cursor: 0,
            next_start: None,
            unfinished: records.get(UNFINISHED).and_then(|bytes| hex::decode(bytes).ok()).unwrap_or_default(),
            barriers: 0,
            broker_down_since: None,
            silenced: 0,
            reconnected: None,
            stopping: false,
        }
    }

    fn position(&self, id: &str) -> Option<usize> {
        self.signs.iter().position(|sign| &*sign.config.id == id)
    }

    fn set_time(&mut self, now: Now) {
        let stepped = now.stepped_since(&self.shared.now);
        self.shared.now = now;
        if stepped {
            self.signs.iter_mut().for_each(|sign| sign.clock_stepped(&mut self.shared));
        }
    }

    /// Adds a sign from its stored records, or gives one that is here a new configuration for the same hardware.
    pub fn put_sign(&mut self, config: Arc<SignConfig>, records: &Records, now: Now) {
        self.set_time(now);
        if let Some(index) = self.position(&config.id) {
            return self.signs[index].reconfigure(config, &mut self.shared);
        }
        let mut sign = Sign::restore(config, records, &mut self.shared);
        sign.set_broker_down(self.broker_down_since);
        sign.link_changed(&mut self.shared);
        self.signs.push(sign);
        self.shared.signs = self.signs.len();
    }

    /// Answers what the sign still owes, and drops it.
    pub fn remove_sign(&mut self, id: &Name, now: Now) {
        self.set_time(now);
        let Some(index) = self.position(id) else { return };
        let mut sign = self.signs.remove(index);
        self.shared.signs = self.signs.len();
        if let Some(flight) = &mut self.flight
            && let Some((_, purpose)) = flight.owner.take_if(|(owner, _)| owner == id)
        {
            flight.exchange.cut();
            sign.finish(purpose, Outcome::Abandoned, flight.started, Vec::new(), &mut self.shared);
        }
        sign.give_up(Why::LineDown, "the sign has left this line", &mut self.shared);
        sign.save(&mut self.shared);
    }

    pub fn handle_request(&mut self, sign: &str, request: &Arc<Request>, now: Now) {
        self.set_time(now);
        if let Some(index) = self.position(sign) {
            self.signs[index].handle_request(request, &mut self.shared);
        }
    }

    pub fn handle_values(&mut self, values: Values) {
        let changed: Vec<&Name> =
            values.keys().filter(|name| self.shared.values.get(*name) != values.get(*name)).collect();
        self.signs.iter_mut().for_each(|sign| sign.values_changed(&changed));
        self.shared.values = values;
    }

    pub fn handle_broker(&mut self, down_since: Option<Instant>) {
        self.broker_down_since = down_since;
        self.signs.iter_mut().for_each(|sign| sign.set_broker_down(down_since));
    }

    pub fn handle_link(&mut self, link: Link, now: Now) {
        self.set_time(now);
        if link == self.shared.link {
            return;
        }
        if let Some(flight) = self.flight.take() {
            // The frame may have got through, and be answered, just as the port comes back.
            self.free_at = flight.exchange.free_at(now.mono) + QUIET;
            self.land(flight, Outcome::LineDown);
        }
        self.shared.link = link;
        self.listener.start_frame(&[]);
        self.signs.iter_mut().for_each(|sign| sign.link_changed(&mut self.shared));
    }

    pub fn handle_written(&mut self) {
        self.flight.iter_mut().for_each(|flight| flight.exchange.unwritten = false);
    }

    pub fn handle_stored(&mut self, barrier: u64, now: Now) {
        self.flight.iter_mut().for_each(|flight| flight.exchange.stored(barrier, now.mono));
    }

    pub fn handle_bytes(&mut self, bytes: &[u8], now: Now) {
        self.set_time(now);
        let awaited = self.flight.as_ref().and_then(|flight| flight.exchange.awaited());
        for (heard, reply) in self.listener.feed(bytes, awaited.map(|frame| frame.bytes.as_slice())) {
            let unasked = match &mut self.flight {
                Some(flight) => flight.exchange.hear(heard, reply, now.mono),
                None => Some(heard),
            };
            // Whose it is can be told only where a sign is alone on its line.
            match (unasked, &mut self.signs[..]) {
                (Some(Heard::Key(key)), [sign]) => sign.emit(Happening::Key { key }, &mut self.shared),
                (Some(Heard::Refused { cause, .. }), [sign]) => sign.device_error(cause, &mut self.shared),
                _ => {}
            }
        }
    }

    /// Writes everything again, except what is in memory that wears.
    pub fn resend(&mut self) {
        self.signs.iter_mut().for_each(Sign::resend);
    }

    /// Starts nothing more, and ends a paced frame at its next stop.
    pub fn stop(&mut self) {
        self.stopping = true;
        self.flight.iter_mut().for_each(|flight| flight.exchange.cut());
    }

    pub fn is_idle(&self) -> bool {
        self.flight.is_none()
    }

    pub fn schedule(&self, id: &str) -> Option<&Schedule> {
        self.position(id).map(|index| &self.signs[index].schedule)
    }

    pub fn link(&self) -> &Link {
        &self.shared.link
    }

    /// Does what is due. The outputs are not yet whole, but their bytes can go to the wire before
    /// `conclude` adds the records and states.
    pub fn advance(&mut self, now: Now) -> Vec<Output> {
        self.set_time(now);
        loop {
            self.fly();
            self.signs.iter_mut().for_each(|sign| sign.reconcile(&mut self.shared));
            if self.flight.is_some() {
                if !self.make_way_for_alert() {
                    break;
                }
            } else if !self.start_next() {
                break;
            }
        }
        std::mem::take(&mut self.shared.outputs)
    }

    /// Its records must be stored before any report from `advance` is passed on.
    pub fn conclude(&mut self) -> Vec<Output> {
        for sign in &mut self.signs {
            sign.save(&mut self.shared);
            sign.report(&mut self.shared);
        }
        std::mem::take(&mut self.shared.outputs)
    }

    pub fn deadline(&self) -> Option<Instant> {
        let wire = self.flight.as_ref().map_or(self.next_start, |flight| flight.exchange.deadline());
        earliest(self.signs.iter().map(|sign| sign.wake(self.shared.now.mono)).chain([wire]))
    }

    /// Returns whether the exchange has ended for it.
    fn make_way_for_alert(&mut self) -> bool {
        let Some(flight) = &mut self.flight else { return false };
        if flight.exchange.frames().iter().all(|frame| frame.pacing.is_none())
            || !self.signs.iter().any(Sign::has_new_alert)
        {
            return false;
        }
        flight.exchange.cut();
        !flight.exchange.has_started()
    }

    /// Moves the exchange in flight along.
    fn fly(&mut self) {
        while let Some(flight) = &mut self.flight {
            let is_content = matches!(&flight.owner, Some((_, Purpose::Content(_, target))) if !target.wanted.urgent);
            if is_content && self.signs.iter().any(Sign::has_new_alert) {
                flight.exchange.abandon_between_frames();
            }
            match flight.exchange.poll(self.shared.now.mono) {
                Progress::Waiting => break,
                Progress::Write { bytes, starts } => {
                    // A device on the network has no echo, and its keys must not be mistaken for one.
                    if let Some(frame) = starts.filter(|_| !self.shared.config.byte_time.is_zero()) {
                        self.listener.start_frame(&frame);
                    }
                    let sign = flight.owner.as_ref().filter(|(_, purpose)| !self.shared.is_for_whole_line(purpose));
                    self.shared.outputs.push(Output::Write { sign: sign.map(|(id, _)| id.clone()), bytes });
                }
                Progress::Done(outcome, free_at) => {
                    self.free_at = free_at;
                    let flight = self.flight.take().expect("it has just been polled");
                    self.land(flight, outcome);
                }
            }
        }
    }

    fn launch(&mut self, mut frames: Vec<Frame>, owner: Option<(usize, Purpose)>) {
        let now = self.shared.now.mono;
        let close = frames.iter().find_map(|frame| frame.pacing.as_ref()).map(|pacing| pacing.close);
        close.iter().for_each(|close| self.set_unfinished(vec![*close]));
        // A command waits until its receipt is on disk, so that a redelivery cannot run it twice.
        let journaled = close.is_some() || matches!(owner, Some((_, Purpose::Command(..))));
        let barrier = journaled.then(|| {
            self.barriers += 1;
            self.shared.outputs.push(Output::Barrier(self.barriers));
            self.barriers
        });
        let config = owner.as_ref().map(|(index, _)| &self.signs[*index].config);
        let ambiguous = config.zip(Subject::of(&frames));
        let ambiguous =
            ambiguous.and_then(|(config, subject)| self.stragglers.ambiguous_until(&config.id, subject, now));
        if config.is_some_and(|config| self.stragglers.may_come(&config.id, now)) {
            // A straggler may be taken for the reply, while the true one is still due.
            frames.iter_mut().for_each(|frame| frame.rest = frame.rest.max(QUIET));
        }
        let timeout = config.map_or(Duration::ZERO, |config| config.reply_timeout);
        self.flight = Some(Flight {
            exchange: Exchange::new(frames, self.shared.config.byte_time, timeout, barrier, now),
            owner: config.map(|config| config.id.clone()).zip(owner.map(|(_, purpose)| purpose)),
            started: now,
            ambiguous: ambiguous.is_some(),
        });
    }

    fn close_unfinished(&mut self) {
        self.launch(
            self.unfinished.iter().map(|byte| Frame::new([*byte], Expect::Nothing).then_rest(QUIET * 2)).collect(),
            None,
        );
    }

    fn set_unfinished(&mut self, bytes: Vec<u8>) {
        if self.unfinished != bytes {
            let value = (!bytes.is_empty()).then(|| hex::encode(&bytes));
            self.unfinished = bytes;
            self.shared.outputs.push(Output::Save { sign: None, key: UNFINISHED.to_owned(), value });
        }
    }

    fn land(&mut self, flight: Flight, mut outcome: Outcome) {
        let Flight { exchange, owner, started, ambiguous } = flight;
        let now = self.shared.now.mono;
        match (&outcome, &owner) {
            (Outcome::LineDown, Some(_)) => self.set_unfinished(exchange.closing_bytes().unwrap_or_default()),
            (Outcome::LineDown, None) => self.set_unfinished(self.unfinished.last().copied().into_iter().collect()),
            _ => self.set_unfinished(Vec::new()),
        }
        let Some((index, purpose)) = owner.and_then(|(id, purpose)| Some((self.position(&id)?, purpose))) else {
            return;
        };
        let config = self.signs[index].config.clone();
        if let Some(subject) = Subject::of(exchange.frames()) {
            match outcome {
                Outcome::Delivered { delivery: Delivery::Confirmed, .. } | Outcome::Refused { .. } => {
                    self.silenced = 0;
                    self.stragglers.answered(&config.id, subject, exchange.wire_free, now);
                    if ambiguous {
                        outcome = Outcome::Abandoned;
                    }
                }
                Outcome::NoReply | Outcome::LineDown => {
                    self.stragglers.unanswered(&config.id, subject, exchange.wire_free, config.reply_timeout);
                    self.free_at = self.free_at.max(now + QUIET);
                }
                Outcome::Delivered { .. } | Outcome::Abandoned => {}
            }
        }
        if let (Purpose::Clock(_, named), Outcome::Delivered { delivery, .. }) = (&purpose, &outcome)
            && self.shared.is_for_whole_line(&purpose)
        {
            self.signs.iter_mut().for_each(|sign| sign.clock_set(*named, *delivery, &[], &mut self.shared));
        }
        let was_offline = self.signs[index].is_offline();
        let silent = outcome == Outcome::NoReply;
        self.signs[index].finish(purpose, outcome, started, exchange.warnings, &mut self.shared);
        if silent && self.signs[index].is_offline() {
            self.silenced += usize::from(!was_offline);
            self.suspect_connection(!was_offline);
        }
    }

    /// Silence from one sign may be silence from a converter that has hung with its connection up.
    fn suspect_connection(&mut self, newly: bool) {
        let now = self.shared.now.mono;
        if !self.shared.config.networked || self.reconnected.is_some_and(|at| now < at + RECONNECT_SPACING) {
            return;
        }
        if self.silenced >= 2 || self.signs.iter().all(Sign::is_offline) {
            (self.reconnected, self.silenced, self.shared.link) = (Some(now), 0, Link::Opening);
            self.shared.outputs.push(Output::Reconnect);
        } else if newly {
            self.signs.iter_mut().filter(|sign| !sign.is_offline()).for_each(|sign| sign.probe_soon(now));
        }
    }
}

impl Shared {
    fn is_for_whole_line(&self, purpose: &Purpose) -> bool {
        matches!(purpose, Purpose::Clock(..))
            && self.config.protocol.clock.is_some_and(|clock| clock.whole_line && !clock.needs_waking)
    }
}
