//! `Planner`, which each protocol implements with its own types.

use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::{DateTime, FixedOffset, NaiveDateTime};
use serde::Serialize;

use super::layout::{Arranged, Geometry};
use super::{Circumstances, Errand, Hindrance, Inspection, Judgement, News, ParsedCommand, Program, Step, Wanted};
use crate::content::Content;
use crate::input::Invalid;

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
    /// There is nothing to send, and the sign does not show what is wanted.
    Hindered(Hindrance),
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

    /// The display as this content finds it. `urgent` marks an alert.
    fn geometry(&self, content: &Content, urgent: bool) -> Geometry<'_>;

    /// Refuses only what the sign cannot hold at all.
    fn render(&self, arranged: &Arranged, urgent: bool) -> Result<Rendered<Self::Body>, Invalid>;

    fn plan(&self, wanted: &Wanted<Self::Body>) -> Plan<Self::Change>;

    /// Marks whatever the step changes on the sign as unknown, since the step may arrive only in part.
    fn doubt(&mut self, change: &Self::Change);

    /// Records that the step succeeded. `reply` is the reply to its last frame, or empty if there was none.
    fn apply(&mut self, change: Self::Change, reply: &[u8], now: Instant);

    /// Takes the place of `apply` for a planner that must read a reply to know whether its step has succeeded.
    fn judge_reply(&mut self, change: Self::Change, reply: &[u8], now: Instant) -> Judgement {
        self.apply(change, reply, now);
        Judgement::Success
    }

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

    /// Takes the place of `clock` for a sign that keeps UTC.
    fn clock_with_offset(&self, time: DateTime<FixedOffset>, now: Instant) -> Option<Step<Self::Change>> {
        self.clock(time.naive_local(), now)
    }

    /// Dims the display to the sign's level that is nearest to `percent`, from 1 to 100, but never to off.
    /// Returns `None` if the sign cannot dim.
    fn brightness(&self, _percent: u8, _now: Instant) -> Option<Step<Self::Change>> {
        None
    }

    /// Whether the sign follows the daylight when the inventory has no `brightness`. Otherwise it is left at 100.
    fn dims_by_itself(&self) -> bool {
        false
    }

    /// Only the planner of a protocol that `is_inspected` is asked for this.
    fn errand(&self, _circumstances: &Circumstances<Self::Body>) -> Errand<Self::Change> {
        Errand::NoneUntil(None)
    }

    fn inspection(&self) -> Inspection {
        Inspection::default()
    }

    fn take_news(&mut self) -> News {
        News::default()
    }

    /// Lets the next plan take the display back from whoever has taken it over.
    fn reclaim(&mut self) {}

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
