//! `Planner`, which each protocol implements with its own types, and `Driver`, which hides those types from the line.

use std::any::Any;
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::NaiveDateTime;
use serde::Serialize;

use super::{Item, ParsedCommand, Program, Step, Wanted};
use crate::content::Content;
use crate::input::Invalid;
use crate::json;

pub struct Rendered<Body: ?Sized> {
    pub body: Arc<Body>,
    /// One for each character that was replaced, and for each style that the sign lacks.
    pub warnings: Vec<String>,
    /// How long it takes to scroll or page through once; zero if it fits.
    pub pass: Duration,
    /// Showing it may write to memory that wears.
    pub wears: bool,
}

pub enum Plan<Change> {
    Send(Step<Change>),
    /// The sign already shows these items. `wake` is when to ask again though nothing has changed.
    Settled {
        shows: Vec<usize>,
        wake: Option<Instant>,
    },
}

/// How much of what a sign holds can no longer be relied on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// Whatever a power cut could have changed. Sending it again does not wear the sign.
    Volatile,
    /// Every message that the planner wrote. Pinned pages and configuration stay.
    Contents,
}

/// What follows a step that the sign has refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AfterRefusal {
    /// The waiting requests get the refusal in their acks, and the content is tried again with back-off.
    BackOff,
    /// The planner has learned something from the refusal. Its next plan differs, and is sent at once.
    Replan,
}

/// Remembers what one sign holds, and finds the fewest bytes that make it show what is wanted.
///
/// The line calls `doubt` before a step's first byte and `apply` if it succeeds. After a failure it
/// simply asks for a plan again, and it may drop a plan without sending it.
pub trait Planner: Send + 'static {
    /// A message in the sign's own codes.
    type Body: Send + Sync + 'static;
    type Change: Send + 'static;

    /// Refuses only what the sign cannot hold at all. `urgent` marks an alert.
    fn render(&self, content: &Content, urgent: bool) -> Result<Rendered<Self::Body>, Invalid>;

    fn plan(&self, wanted: &Wanted<Self::Body>) -> Plan<Self::Change>;

    /// Marks whatever the step changes on the sign as unknown, since the step may arrive only in part.
    fn doubt(&mut self, change: &Self::Change);

    /// Records that the step succeeded. `reply` is the reply to its last frame, or empty if there was none.
    fn apply(&mut self, change: Self::Change, reply: &[u8], now: Instant);

    /// The sign answered the step with an error.
    fn refused(&mut self, _change: Self::Change, _reply: &[u8]) -> AfterRefusal {
        AfterRefusal::BackOff
    }

    fn forget(&mut self, scope: Scope);

    /// The step for one of the protocol's commands. The line calls this when the command arrives, to reject a bad one
    /// early, and again when it is the command's turn.
    fn command(&self, command: &ParsedCommand, now: Instant) -> Result<Step<Self::Change>, Invalid>;

    /// A step that draws a reply and changes no message.
    fn probe(&self, _now: Instant) -> Option<Step<Self::Change>> {
        None
    }

    /// Sets the clock. The line sends the step so that the first frame that is not [`super::Expect::Ignore`] ends at `local`.
    fn clock(&self, _local: NaiveDateTime, _now: Instant) -> Option<Step<Self::Change>> {
        None
    }

    /// Dims the display to the sign's level that is nearest to `percent`, from 1 to 100, but never to off.
    /// Returns `None` if the sign cannot dim.
    fn brightness(&self, _percent: u8, _now: Instant) -> Option<Step<Self::Change>> {
        None
    }

    /// Whether the sign can run this week by itself, with the reason if not.
    fn check(&self, _program: &Program<Self::Body>) -> Result<(), Invalid> {
        Ok(())
    }

    /// What this sign's frames need eight data bits for, as in "images". None if seven are enough for all of them.
    fn needs_eight_bits(&self) -> Option<&'static str> {
        None
    }

    /// What must survive a restart: memory that wears, pinned pages, configuration. It is synced to
    /// disk whenever it changes, so a step of a rotation must leave it alone. Later versions must
    /// be able to recall it.
    fn remember(&self) -> impl Serialize {}

    /// Restores what `remember` returned. A value that cannot be read is ignored.
    fn recall(&mut self, _memory: serde_json::Value) {}
}

pub type AnyBody = dyn Any + Send + Sync;
pub type AnyChange = Box<dyn Any + Send>;

/// A [`Planner`] of any protocol.
pub trait Driver: Send {
    fn render(&self, content: &Content, urgent: bool) -> Result<Rendered<AnyBody>, Invalid>;
    fn plan(&self, wanted: &Wanted<AnyBody>) -> Plan<AnyChange>;
    fn doubt(&mut self, change: &AnyChange);
    fn apply(&mut self, change: AnyChange, reply: &[u8], now: Instant);
    fn refused(&mut self, change: AnyChange, reply: &[u8]) -> AfterRefusal;
    fn forget(&mut self, scope: Scope);
    fn command(&self, command: &ParsedCommand, now: Instant) -> Result<Step<AnyChange>, Invalid>;
    fn probe(&self, now: Instant) -> Option<Step<AnyChange>>;
    fn clock(&self, local: NaiveDateTime, now: Instant) -> Option<Step<AnyChange>>;
    fn brightness(&self, percent: u8, now: Instant) -> Option<Step<AnyChange>>;
    fn check(&self, program: &Program<AnyBody>) -> Result<(), Invalid>;
    fn needs_eight_bits(&self) -> Option<&'static str>;
    /// As JSON.
    fn remember(&self) -> String;
    fn recall(&mut self, memory: serde_json::Value);
}

impl dyn Driver {
    pub fn new(planner: impl Planner) -> Box<Self> {
        Box::new(Erased(planner))
    }
}

struct Erased<P>(P);

const OWN_TYPES_ONLY: &str = "a planner is handed only the bodies and changes that it made";

fn erase<Change: Send + 'static>(step: Step<Change>) -> Step<AnyChange> {
    step.map(|change| Box::new(change) as AnyChange)
}

fn typed_items<Body: Send + Sync + 'static>(items: &[Item<AnyBody>]) -> Vec<Item<Body>> {
    let typed = |item: &Item<AnyBody>| Item {
        key: item.key.clone(),
        body: item.body.clone().downcast().expect(OWN_TYPES_ONLY),
        dwell: item.dwell,
        exact_dwell: item.exact_dwell,
        fresh: item.fresh,
    };
    items.iter().map(typed).collect()
}

fn typed_program<Body: Send + Sync + 'static>(program: &Program<AnyBody>) -> Program<Body> {
    Program { items: typed_items(&program.items), slots: program.slots.clone() }
}

impl<P: Planner> Driver for Erased<P> {
    fn render(&self, content: &Content, urgent: bool) -> Result<Rendered<AnyBody>, Invalid> {
        let Rendered { body, warnings, pass, wears } = self.0.render(content, urgent)?;
        Ok(Rendered { body, warnings, pass, wears })
    }

    fn plan(&self, wanted: &Wanted<AnyBody>) -> Plan<AnyChange> {
        let wanted = Wanted {
            items: typed_items(&wanted.items),
            current: wanted.current,
            urgent: wanted.urgent,
            waiting: wanted.waiting.clone(),
            program: wanted.program.as_ref().map(typed_program),
            now: wanted.now,
            local: wanted.local,
        };
        match self.0.plan(&wanted) {
            Plan::Send(step) => Plan::Send(erase(step)),
            Plan::Settled { shows, wake } => Plan::Settled { shows, wake },
        }
    }

    fn doubt(&mut self, change: &AnyChange) {
        self.0.doubt(change.downcast_ref().expect(OWN_TYPES_ONLY));
    }

    fn apply(&mut self, change: AnyChange, reply: &[u8], now: Instant) {
        self.0.apply(*change.downcast().expect(OWN_TYPES_ONLY), reply, now);
    }

    fn refused(&mut self, change: AnyChange, reply: &[u8]) -> AfterRefusal {
        self.0.refused(*change.downcast().expect(OWN_TYPES_ONLY), reply)
    }

    fn forget(&mut self, scope: Scope) {
        self.0.forget(scope);
    }

    fn command(&self, command: &ParsedCommand, now: Instant) -> Result<Step<AnyChange>, Invalid> {
        self.0.command(command, now).map(erase)
    }

    fn probe(&self, now: Instant) -> Option<Step<AnyChange>> {
        self.0.probe(now).map(erase)
    }

    fn clock(&self, local: NaiveDateTime, now: Instant) -> Option<Step<AnyChange>> {
        self.0.clock(local, now).map(erase)
    }

    fn brightness(&self, percent: u8, now: Instant) -> Option<Step<AnyChange>> {
        self.0.brightness(percent, now).map(erase)
    }

    fn check(&self, program: &Program<AnyBody>) -> Result<(), Invalid> {
        self.0.check(&typed_program(program))
    }

    fn needs_eight_bits(&self) -> Option<&'static str> {
        self.0.needs_eight_bits()
    }

    fn remember(&self) -> String {
        json::text(&self.0.remember())
    }

    fn recall(&mut self, memory: serde_json::Value) {
        self.0.recall(memory);
    }
}
