//! One line and its signs, without I/O. Events go in through the `handle_*` methods, [`Output`] comes out of
//! `advance` and `conclude`, and `deadline` says when to call those next; see advance.rs.
//! One exchange is in flight at a time.

mod advance;
mod condition;
mod config;
mod context;
mod exchange;
mod hang;
mod in_flight;
mod late_replies;
mod listener;
mod open_frame;
mod output;
mod playing;
pub mod records;
mod replays;
mod request;
mod sign;
mod turn;

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub use advance::PlanProgress;
pub use condition::Condition;
pub use config::{LineConfig, SignConfig};
pub use context::Link;
pub use exchange::{Exchange, Outcome, Progress};
pub use listener::Listener;
pub use output::{Output, Report};
pub use playing::{EstimatedTurn, Play, Playing, Probing};
pub use records::{RecordReader, Records, SavedSign, last_stored_frames};
pub use replays::Replays;
pub use request::{Arrival, Body, Origin, Request, Retention};
pub use sign::{COMMON_COMMANDS, ContentCheck, LIFETIME_WRITES, check_inventory_content};

use crate::content::{Name, Values};
use crate::contract::AckReason;
use crate::protocol::ParsedReply;
use crate::schedule::Schedule;
use crate::time::Now;
use context::LineContext;
use hang::HangDetector;
use in_flight::{InFlight, Owner};
use late_replies::LateReplies;
use open_frame::OpenFrame;
use sign::Sign;
use turn::Turns;

/// How long the line stays silent after a timeout, or after its port has come back.
const QUIET: Duration = Duration::from_millis(50);

pub struct Line {
    context: LineContext,
    signs: Vec<Sign>,
    /// The variables that the conditions of the signs' `alerts` read, or have read under an earlier inventory.
    alert_variables: BTreeSet<Name>,
    in_flight: Option<InFlight>,
    turns: Turns,
    listener: Listener,
    late_replies: LateReplies,
    open_frame: OpenFrame,
    hang_detector: HangDetector,
    stopping: bool,
}

impl Line {
    /// `records` are the line's own, not its signs'.
    pub fn new(agent: Name, config: LineConfig, values: Values, records: &Records, now: Now) -> Self {
        Self {
            signs: Vec::new(),
            alert_variables: BTreeSet::new(),
            in_flight: None,
            turns: Turns::new(now.mono),
            listener: Listener::new(&config.protocol),
            late_replies: LateReplies::new(config.protocol.replies_bear_address),
            open_frame: OpenFrame::restore(records),
            hang_detector: HangDetector::default(),
            stopping: false,
            context: LineContext::new(agent, config, values, now),
        }
    }

    fn position(&self, id: &str) -> Option<usize> {
        self.signs.iter().position(|sign| &*sign.config().id == id)
    }

    fn set_time(&mut self, now: Now) {
        if let Some(step) = now.step_since(&std::mem::replace(&mut self.context.now, now)) {
            for sign in &mut self.signs {
                sign.host_clock_stepped(step, now);
            }
        }
    }

    pub fn add_sign(&mut self, config: Arc<SignConfig>, saved: SavedSign, now: Now) {
        self.set_time(now);
        self.note_alert_variables(&config);
        self.signs.push(Sign::restore(config, saved, &mut self.context));
        self.context.sign_count = self.signs.len();
    }

    /// Gives a sign a new configuration for the same hardware.
    pub fn reconfigure_sign(&mut self, config: Arc<SignConfig>, now: Now) {
        self.set_time(now);
        self.note_alert_variables(&config);
        if let Some(index) = self.position(&config.id) {
            self.signs[index].reconfigure(config, &self.context);
        }
    }

    fn note_alert_variables(&mut self, config: &SignConfig) {
        let conditions = config.inventory_content.alerts.iter().flat_map(|alert| &alert.entry.message.condition);
        let names = conditions.flat_map(|condition| condition.variables());
        self.alert_variables.extend(names.map(|name| config.inventory_content.vars.followed_as(name).clone()));
    }

    /// Answers the sign's requests, saves its state, and drops it.
    pub fn remove_sign(&mut self, id: &Name, now: Now) {
        self.set_time(now);
        let Some(index) = self.position(id) else { return };
        let mut sign = self.signs.remove(index);
        self.context.sign_count = self.signs.len();
        if let Some(in_flight) = self.in_flight.as_mut().filter(|_| sign.job_in_flight().is_some()) {
            in_flight.owner = Owner::RemovedSign;
            in_flight.exchange.cut();
            sign.finish_job(Outcome::Abandoned, Vec::new(), &mut self.context);
        }
        sign.give_up(AckReason::LineDown, "the sign has left this line", &mut self.context);
        sign.save(&mut self.context);
        sign.end_plays(&mut self.context);
    }

    pub fn handle_request(&mut self, sign: &str, request: &Arc<Request>, now: Now) {
        self.set_time(now);
        if let Some(index) = self.position(sign) {
            self.signs[index].handle_request(request, &mut self.context);
        }
    }

    /// Give it every snapshot in order, since a contact that closes only for a moment must still latch its alert.
    pub fn handle_values(&mut self, values: Values, now: Now) {
        self.set_time(now);
        let old = std::mem::replace(&mut self.context.values, values);
        let new = &self.context.values;
        if old.outdated_differs(new) {
            for sign in &mut self.signs {
                sign.outdated_data_changed();
            }
        }
        if old.calendars_differ(new) || self.alert_variables.iter().any(|name| old.variable_differs(new, name)) {
            for sign in &mut self.signs {
                sign.review_alerts(&self.context);
            }
        }
    }

    pub fn handle_broker(&mut self, down_since: Option<Instant>) {
        self.context.broker_down_since = down_since;
        for sign in &mut self.signs {
            sign.broker_changed(&self.context);
        }
    }

    /// Call this before signs are added, and for each new inventory.
    pub fn set_has_hub(&mut self, has_hub: bool) {
        self.context.has_hub = has_hub;
    }

    /// Writes a sign again, whatever it is believed to hold.
    pub fn rewrite(&mut self, sign: &str) {
        if let Some(index) = self.position(sign) {
            self.signs[index].rewrite();
        }
    }

    pub fn handle_link(&mut self, link: Link, now: Now) {
        self.set_time(now);
        if link == self.context.link {
            return;
        }
        if let Some(in_flight) = &self.in_flight {
            // The frame may have got through, and be answered, just as the port comes back.
            self.turns.set_free_at(in_flight.exchange.free_at(now.mono) + QUIET);
            self.finish_exchange(Outcome::LineDown);
        }
        self.context.link = link;
        self.listener.start_frame(&[]);
        for sign in &mut self.signs {
            sign.link_changed(&mut self.context);
        }
    }

    /// The port has taken the bytes of the last [`Output::Write`].
    pub fn handle_written(&mut self, now: Now) {
        if let Some(in_flight) = &mut self.in_flight {
            in_flight.exchange.handle_written(now.mono);
        }
    }

    /// The store has passed an [`Output::Barrier`].
    pub fn handle_stored(&mut self, barrier: u64, now: Now) {
        self.context.barrier_passed(barrier);
        self.turns.wake_by(now.mono);
        for sign in &mut self.signs {
            sign.barrier_passed();
        }
    }

    /// Returns the bytes as a log or the console may show them. A packet is there only once it is whole, since its
    /// secret cannot be found in a part of it.
    pub fn handle_bytes<'a>(&mut self, bytes: &'a [u8], now: Now) -> Cow<'a, [u8]> {
        self.set_time(now);
        if self.context.config.carries_datagrams {
            self.listener.start_frame(&[]);
        }
        let (packets, mut concealed) = (self.context.config.protocol.packets, Vec::new());
        let awaited = self.in_flight.as_ref().and_then(|in_flight| in_flight.exchange.awaited());
        self.listener.await_reply_to(awaited);
        for (parsed, mut reply) in self.listener.feed(bytes, awaited.map(|frame| frame.bytes.as_slice())) {
            if let Some(packets) = packets {
                (packets.conceal)(&mut reply);
                concealed.extend(&reply);
            }
            let unasked = match &mut self.in_flight {
                Some(in_flight) => in_flight.exchange.handle_reply(parsed, reply, now.mono),
                None => Some(parsed),
            };
            // The sender of something unasked is known only if a sign is alone on its line.
            match (unasked, &mut self.signs[..]) {
                (Some(ParsedReply::Key(key)), [sign]) => sign.key_pressed(key, &mut self.context),
                (Some(ParsedReply::Refused { cause, .. }), [sign]) => sign.device_error(cause, &mut self.context),
                _ => {}
            }
        }
        if packets.is_some() { concealed.into() } else { bytes.into() }
    }

    /// The bytes of an [`Output::Write`], as a log or the console may show them.
    pub fn concealed<'a>(&self, bytes: &'a [u8]) -> Cow<'a, [u8]> {
        self.context.config.protocol.concealed(bytes)
    }

    /// Sends everything again, except what is in memory that wears.
    pub fn resend(&mut self) {
        for sign in &mut self.signs {
            sign.resend();
        }
    }

    /// Starts nothing more, and ends a paced frame at its next stop.
    pub fn stop(&mut self) {
        self.stopping = true;
        if let Some(in_flight) = &mut self.in_flight {
            in_flight.exchange.cut();
        }
    }

    /// The agent stops watching the signs, so the loss of the link that follows is no outage of theirs.
    pub fn end_plays(&mut self, now: Now) {
        self.set_time(now);
        for sign in &mut self.signs {
            sign.end_plays(&mut self.context);
        }
    }

    pub fn is_idle(&self) -> bool {
        self.in_flight.is_none()
    }

    pub fn schedule(&self, id: &str) -> Option<&Schedule> {
        self.position(id).map(|index| self.signs[index].schedule())
    }

    pub fn link(&self) -> &Link {
        &self.context.link
    }
}
