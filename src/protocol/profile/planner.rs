//! A profile's sign holds one text, so the planner sends `init` once and then each screen that differs from the last.

use std::time::{Duration, Instant};

use chrono::NaiveDateTime;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::OperationKind;
use super::encoder::{Argument, EncodedFrame, Encoder};
use super::inputs::Screen;
use crate::content::Content;
use crate::input::Invalid;
use crate::protocol::layout::{Arranged, Geometry};
use crate::protocol::screens::{Pager, Position, Screens};
use crate::protocol::{Frame, ParsedCommand, Plan, Planner, Rendered, Scope, Step, Wanted, Warnings};

pub struct ProfilePlanner {
    encoder: Encoder,
    /// Of the frames of `init`, or None if the profile has none.
    init: Option<Fingerprint>,
    is_initialised: bool,
    /// The last `show` or `clear` that arrived.
    showing: Option<(OperationKind, Fingerprint)>,
    /// The level that was last set, which `init` may reset.
    brightness: Option<u8>,
    pager: Pager,
}

/// Identifies the bytes of an operation, the same in every version of signfleet.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Fingerprint(String);

/// One screen, and the operation that shows it.
#[derive(PartialEq)]
pub struct Page {
    operation: OperationKind,
    screen: Screen,
    fingerprint: Fingerprint,
}

pub enum Change {
    Nothing,
    Initialised,
    Brightness(u8),
    Shown(Shown),
}

pub struct Shown {
    operation: OperationKind,
    fingerprint: Fingerprint,
    position: Position,
}

/// What was written to memory that wears. An edited profile gives other fingerprints only where its bytes differ.
#[derive(Default, Serialize, Deserialize)]
struct Remembered {
    init: Option<Fingerprint>,
    show: Option<Fingerprint>,
    clear: Option<Fingerprint>,
}

impl Fingerprint {
    fn of(frames: &[EncodedFrame]) -> Self {
        let mut digest = Sha256::new();
        for encoded in frames {
            digest.update(&encoded.frame.bytes);
        }
        Self(hex::encode(&digest.finalize()[..12]))
    }
}

impl ProfilePlanner {
    pub fn new(encoder: Encoder) -> Result<Self, Invalid> {
        let frames = encoder.frames(OperationKind::Init, Argument::Nothing)?;
        let init = (!frames.is_empty()).then(|| Fingerprint::of(&frames));
        Ok(Self { encoder, init, is_initialised: false, showing: None, brightness: None, pager: Pager::default() })
    }

    fn wears(&self, operation: OperationKind) -> bool {
        self.encoder.profile.wears(operation)
    }

    /// None if the profile lacks the operation, or cannot express the argument.
    fn step(&self, operation: OperationKind, argument: Argument, change: Change) -> Option<Step<Change>> {
        let encoded = self.encoder.frames(operation, argument).ok().filter(|frames| !frames.is_empty())?;
        let frames: Vec<Frame> = encoded.into_iter().map(|encoded| encoded.frame).collect();
        let step = Step::new(frames, change).then_busy(self.encoder.busy(operation));
        Some(if self.wears(operation) { step.wearing() } else { step })
    }

    fn init_step(&self) -> Option<Step<Change>> {
        let mut step = self.step(OperationKind::Init, Argument::Nothing, Change::Initialised)?;
        if let Some(level) = self.brightness.filter(|_| !self.wears(OperationKind::Brightness))
            && let Some(dimming) = self.step(OperationKind::Brightness, Argument::Brightness(level), Change::Nothing)
        {
            step.frames.extend(dimming.frames);
        }
        Some(step)
    }

    /// Forgets what is on display, unless it is in memory that outlasts a reset or a power cut.
    fn forget_volatile_text(&mut self) {
        if self.showing.as_ref().is_some_and(|(operation, _)| !self.wears(*operation)) {
            self.showing = None;
        }
    }
}

impl Planner for ProfilePlanner {
    type Body = Screens<Page>;
    type Change = Change;

    fn geometry(&self, _content: &Content, _urgent: bool) -> Geometry<'_> {
        self.encoder.geometry()
    }

    fn render(&self, arranged: &Arranged, _urgent: bool) -> Result<Rendered<Self::Body>, Invalid> {
        let mut warnings = Warnings::default();
        let mut message = self.encoder.screens(arranged, &mut warnings)?;
        let operation = self.encoder.operation_for(&message);
        let wears = self.wears(operation);
        if wears && message.screens.len() > 1 {
            warnings.add("only the text's first screen is shown, since turning screens would wear this sign's memory");
            message.screens.truncate(1);
        }
        let mut pages = Vec::new();
        for screen in message.screens {
            let fingerprint = Fingerprint::of(&self.encoder.frames(operation, Argument::Screen(&screen))?);
            pages.push(Page { operation, screen, fingerprint });
        }
        let screen_time: Duration = self.encoder.profile.text.screen_time.max(message.scroll_time);
        let body = Screens::new(pages, screen_time, &arranged.content);
        Ok(Rendered {
            pass: body.pass().max(message.scroll_time),
            body: body.into(),
            warnings: warnings.into_vec(),
            wears,
        })
    }

    fn plan(&self, wanted: &Wanted<Self::Body>) -> Plan<Change> {
        if !self.is_initialised
            && let Some(step) = self.init_step()
        {
            return Plan::Send(step);
        }
        let due = self.pager.due(&wanted.current_item().body, wanted);
        let Page { operation, screen, fingerprint } = due.screen;
        let is_held = self.showing.as_ref().is_some_and(|(_, held)| held == fingerprint);
        if is_held && self.pager.is_at(&due) {
            return Plan::Settled { shows: vec![wanted.current], wake: due.wake };
        }
        let shown = Shown { operation: *operation, fingerprint: fingerprint.clone(), position: due.position };
        let step = self.step(*operation, Argument::Screen(screen), Change::Shown(shown));
        Plan::Send(step.expect("`render` has encoded this screen before").showing([wanted.current]))
    }

    fn doubt(&mut self, change: &Change) {
        match change {
            Change::Nothing | Change::Brightness(_) => {}
            Change::Initialised => self.forget_volatile_text(),
            Change::Shown(_) => self.showing = None,
        }
    }

    fn apply(&mut self, change: Change, _reply: &[u8], now: Instant) {
        match change {
            Change::Nothing => {}
            Change::Initialised => self.is_initialised = true,
            Change::Brightness(level) => self.brightness = Some(level),
            Change::Shown(Shown { operation, fingerprint, position }) => {
                self.showing = Some((operation, fingerprint));
                self.pager.arrived(Some(position), now);
            }
        }
    }

    fn forget(&mut self, scope: Scope) {
        self.is_initialised &= self.wears(OperationKind::Init);
        match scope {
            Scope::Volatile => self.forget_volatile_text(),
            Scope::Contents => self.showing = None,
        }
    }

    fn command(&self, order: &ParsedCommand, _now: Instant) -> Result<Step<Change>, Invalid> {
        Err(order.unknown())
    }

    fn probe(&self, _now: Instant) -> Option<Step<Change>> {
        self.step(OperationKind::Probe, Argument::Nothing, Change::Nothing)
    }

    fn clock(&self, local: NaiveDateTime, _now: Instant) -> Option<Step<Change>> {
        self.step(OperationKind::Clock, Argument::Time(local), Change::Nothing)
    }

    fn brightness(&self, percent: u8, _now: Instant) -> Option<Step<Change>> {
        self.step(OperationKind::Brightness, Argument::Brightness(percent), Change::Brightness(percent))
    }

    fn needs_eight_bits(&self) -> Option<&'static str> {
        self.encoder.profile.needs_eight_bits()
    }

    fn remember(&self) -> impl Serialize {
        let written = |wanted: OperationKind| {
            let showing = self.showing.as_ref().filter(|(operation, _)| *operation == wanted && self.wears(wanted));
            showing.map(|(_, fingerprint)| fingerprint.clone())
        };
        Remembered {
            init: self.init.clone().filter(|_| self.is_initialised && self.wears(OperationKind::Init)),
            show: written(OperationKind::Show),
            clear: written(OperationKind::Clear),
        }
    }

    fn recall(&mut self, memory: serde_json::Value) {
        let Remembered { init, show, clear } = serde_json::from_value(memory).unwrap_or_default();
        self.is_initialised = init.is_some() && init == self.init && self.wears(OperationKind::Init);
        self.showing = show.map(|it| (OperationKind::Show, it)).or(clear.map(|it| (OperationKind::Clear, it)));
        self.forget_volatile_text();
    }
}
