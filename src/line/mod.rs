//! One line and its signs, without I/O: `handle_*` goes in, [`Output`] comes out of `advance` and
//! `conclude`, and `deadline` says when to call them next. One exchange is in flight at a time.

mod clock;
mod config;
mod exchange;
mod flight;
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
pub use report::{
    Ack, AckReason, Delivery, Event, EventKind, Output, Play, Report, Showing, State, Status, StoredMessage,
};
pub use request::{Arrival, Body, ReplyTo, Request, RequestKind, Retention};
pub use sign::{COMMON_COMMANDS, ContentCheck, check_inventory_content, last_stored_frames, retire};
pub use wear::LIFETIME_WRITES;

use crate::content::{Name, Values};
use crate::protocol::ParsedReply;
use crate::schedule::Schedule;
use crate::time::{Now, earliest};
use flight::Flight;
use sign::{Purpose, Sign};
use stragglers::Stragglers;

/// What the store holds for one sign or one line, by key.
pub type Records = BTreeMap<String, String>;

const UNFINISHED: &str = "unfinished";
/// After a timeout, and after the byte that closes a page left open.
const QUIET: Duration = Duration::from_millis(50);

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
            listener: Listener::new(config.protocol.parse_reply),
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
        sign.give_up(AckReason::LineDown, "the sign has left this line", &mut self.shared);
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
                Some(flight) => flight.exchange.handle_reply(heard, reply, now.mono),
                None => Some(heard),
            };
            // Whose it is can be told only where a sign is alone on its line.
            match (unasked, &mut self.signs[..]) {
                (Some(ParsedReply::Key(key)), [sign]) => sign.emit(EventKind::Key { key }, &mut self.shared),
                (Some(ParsedReply::Refused { cause, .. }), [sign]) => sign.device_error(cause, &mut self.shared),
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
}

impl Shared {
    fn is_for_whole_line(&self, purpose: &Purpose) -> bool {
        matches!(purpose, Purpose::Clock(..))
            && self.config.protocol.clock.is_some_and(|clock| clock.whole_line && !clock.needs_waking)
    }
}
