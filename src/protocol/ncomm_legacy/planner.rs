//! The device cannot stop rotating, so standing text fills all four slots, and a playlist shares them.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::content::Content;
use crate::input::{Invalid, Reason};
use crate::protocol::layout::{Arranged, Geometry};
use crate::protocol::ncomm::render::{Body, Screen, Size, TimeRange, all_screens};
use crate::protocol::screens::{Pager, Position};
use crate::protocol::{
    Expect, Frame, ParsedCommand, Plan, Planner, Program, Rendered, Rotation, Scope, Setup, Step, Wanted,
};
use crate::time::DAY;

const LOAD_SLOT: u8 = 0x01;
const INSTANT: u8 = 0x02;
const ROTATION_TIME: u8 = 0x03;
const INSTANT_TIME: u8 = 0x04;
const SAVE: u8 = 0x06;

const SIZE: Size = Size { rows: 2, columns: 20 };
const SLOTS: usize = 4;
/// Eleven days is about what 32 bits hold at 4,500 ticks a second.
const TIMES: TimeRange = TimeRange(Duration::from_millis(1)..=DAY.saturating_mul(11));
const DEFAULT_INSTANT_TIME: Duration = Duration::from_secs(2);
/// The device may redraw only when it moves to the next slot, so standing text keeps it moving.
const SHORT_TIME: Duration = Duration::from_secs(1);
/// The manual calls the EEPROM slow and gives no figure.
const SAVE_TIME: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct LegacyPlanner {
    rotates_itself: bool,
    slots: [Option<Screen>; SLOTS],
    rotation_time: Option<Duration>,
    pager: Pager,
    remembered: Remembered,
}

/// What the device keeps while the agent restarts, and that writing the slots again does not put right.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Remembered {
    /// As an operator last set it.
    instant_time: Option<Duration>,
    /// An operator's instant message may be covering the slots. It counts until an alert has replaced it, since after
    /// a restart there is no telling when it lapses.
    may_be_covered: bool,
    /// The slots that hold an alert.
    alert_slots: BTreeSet<usize>,
}

/// What a step does to the instant message.
#[derive(Default, PartialEq)]
enum InstantMessage {
    #[default]
    Unchanged,
    Shown,
    ReplacedByAlert,
}

#[derive(Default)]
pub struct Change {
    slots: Vec<(usize, Screen)>,
    rotation_time: Option<Duration>,
    instant_time: Option<Duration>,
    instant_message: InstantMessage,
    /// The slots are written for an alert.
    is_alert: bool,
    /// Set by the planner's own steps; the inner None is a list that the device rotates.
    position: Option<Option<Position>>,
}

fn frame(id: u8, body: &[u8]) -> Frame {
    Frame::new([&[0xFF, 0xFA, 0x2D, id], body].concat(), Expect::Nothing)
}

/// `time` is within [`TIMES`].
fn time_frame(id: u8, time: Duration) -> Frame {
    frame(id, &((time * 4500).as_secs() as u32).to_be_bytes())
}

fn slot_frame((slot, screen): &(usize, Screen)) -> Frame {
    frame(LOAD_SLOT, &[vec![*slot as u8], SIZE.cells(screen)].concat())
}

fn one_screen(Rendered { body, warnings, .. }: Rendered<Body>) -> Result<(Screen, Vec<String>), Invalid> {
    match &body.all[..] {
        [screen] => Ok((screen.clone(), warnings)),
        _ => Err(Reason::TooLong.because("the text does not fit one screen of 2 rows of 20; shorten it")),
    }
}

fn too_many(screens: usize) -> String {
    format!("the messages take {screens} screens and this sign has {SLOTS} slots")
}

impl LegacyPlanner {
    pub fn new(setup: &Setup) -> Self {
        Self { rotates_itself: setup.rotation == Rotation::Sign, ..Self::default() }
    }

    fn fill(&self, screens: [&Screen; SLOTS], time: Duration, position: Option<Position>) -> Step<Change> {
        let differs = |(slot, screen): &(usize, &Screen)| self.slots[*slot].as_ref() != Some(screen);
        let slots: Vec<_> =
            screens.into_iter().enumerate().filter(differs).map(|(slot, it)| (slot, it.clone())).collect();
        let rotation_time = Some(time).filter(|time| self.rotation_time != Some(*time));
        let frames = slots.iter().map(slot_frame).chain(rotation_time.map(|time| time_frame(ROTATION_TIME, time)));
        Step::new(
            Vec::from_iter(frames),
            Change { slots, rotation_time, position: Some(position), ..Change::default() },
        )
    }

    fn plan_standing_text(&self, wanted: &Wanted<Body>, warning: Option<String>) -> Plan<Change> {
        let due = self.pager.due(&wanted.current_item().body, wanted);
        let time = self.rotation_time.filter(|_| !self.rotates_itself && !wanted.urgent).unwrap_or(SHORT_TIME);
        let mut step = self.fill([due.screen; SLOTS], time, Some(due.position));
        step.change.is_alert = wanted.urgent;
        // Nothing cancels an instant message but another, so an alert replaces it with a brief one.
        if wanted.urgent && self.remembered.may_be_covered {
            step.frames.extend([
                time_frame(INSTANT_TIME, SHORT_TIME),
                frame(INSTANT, &SIZE.cells(due.screen)),
                time_frame(INSTANT_TIME, self.instant_time()),
            ]);
            step.change.instant_message = InstantMessage::ReplacedByAlert;
        }
        if step.frames.is_empty() {
            if self.pager.is_at(&due) {
                return Plan::Settled { shows: vec![wanted.current], wake: due.wake };
            }
            // The slots are right already, and this only starts the screen's time.
            step.frames.push(time_frame(ROTATION_TIME, time));
        }
        Plan::Send(step.showing([wanted.current]).warning(warning))
    }

    fn plan_device_rotation(&self, wanted: &Wanted<Body>, screens: &[&Screen]) -> Plan<Change> {
        let (time, verdict) = TIMES.of_list(&wanted.items);
        let order = match screens.len() {
            3 => [0, 1, 2, 2],
            count => std::array::from_fn(|slot| slot % count),
        };
        let step = self.fill(order.map(|index| screens[index]), time, None);
        let all = 0..wanted.items.len();
        if step.frames.is_empty() {
            return Plan::Settled { shows: all.collect(), wake: None };
        }
        let uneven = (screens.len() == 3).then_some("three screens share four slots, so the last shows twice as long");
        Plan::Send(
            step.showing(all).warning(verdict.err().map(|error| error.message)).warning(uneven.map(String::from)),
        )
    }

    fn instant_time(&self) -> Duration {
        self.remembered.instant_time.unwrap_or(DEFAULT_INSTANT_TIME)
    }
}

impl Planner for LegacyPlanner {
    type Body = Body;
    type Change = Change;

    fn geometry(&self, _content: &Content, _urgent: bool) -> Geometry<'_> {
        SIZE.geometry()
    }

    fn render(&self, arranged: &Arranged, urgent: bool) -> Result<Rendered<Body>, Invalid> {
        if self.rotates_itself && !urgent { SIZE.render_for_list(arranged) } else { SIZE.render(arranged) }
    }

    fn plan(&self, wanted: &Wanted<Body>) -> Plan<Change> {
        if wanted.urgent || !self.rotates_itself {
            return self.plan_standing_text(wanted, None);
        }
        match all_screens(&wanted.items) {
            screens if screens.len() <= SLOTS => self.plan_device_rotation(wanted, &screens),
            screens => self.plan_standing_text(wanted, Some(too_many(screens.len()) + ", so the agent rotates them")),
        }
    }

    fn doubt(&mut self, change: &Change) {
        for (slot, _) in &change.slots {
            self.slots[*slot] = None;
            if change.is_alert {
                self.remembered.alert_slots.insert(*slot);
            }
        }
        self.remembered.may_be_covered |= change.instant_message == InstantMessage::Shown;
        self.rotation_time.take_if(|_| change.rotation_time.is_some());
    }

    fn apply(&mut self, change: Change, _reply: &[u8], now: Instant) {
        for (slot, screen) in change.slots {
            self.slots[slot] = Some(screen);
            if !change.is_alert {
                self.remembered.alert_slots.remove(&slot);
            }
        }
        self.rotation_time = change.rotation_time.or(self.rotation_time);
        self.remembered.instant_time = change.instant_time.or(self.remembered.instant_time);
        if change.instant_message == InstantMessage::ReplacedByAlert {
            self.remembered.may_be_covered = false;
        }
        if let Some(position) = change.position {
            self.pager.arrived(position, now);
        }
    }

    fn forget(&mut self, _scope: Scope) {
        self.slots = Default::default();
        self.rotation_time = None;
    }

    fn command(&self, command: &ParsedCommand, _now: Instant) -> Result<Step<Change>, Invalid> {
        let time = || TIMES.validate("time", command.fields.duration("time")?);
        let mut change = Change::default();
        Ok(match command.name {
            "write_slot" => {
                let (screen, warnings) = one_screen(SIZE.render_for_list(&SIZE.arrange(&command.content))?)?;
                change.slots.push((command.fields.integer("slot")?, screen));
                Step::new([slot_frame(&change.slots[0])], change).warning(warnings).manual()
            }
            "show_instant_message" => {
                let (screen, warnings) = one_screen(SIZE.render(&SIZE.arrange(&command.content))?)?;
                change.instant_message = InstantMessage::Shown;
                Step::new([frame(INSTANT, &SIZE.cells(&screen))], change).warning(warnings)
            }
            "set_rotation_time" => {
                change.rotation_time = Some(time()?);
                let step = Step::new([time_frame(ROTATION_TIME, time()?)], change);
                if self.rotates_itself { step.manual() } else { step }
            }
            "set_instant_time" => {
                change.instant_time = Some(time()?);
                Step::new([time_frame(INSTANT_TIME, time()?)], change)
            }
            "save_to_eeprom" => {
                let warning = (!self.remembered.alert_slots.is_empty()).then(|| {
                    "the slots hold an alert, which will now come back after a power cut; save again once it has ended"
                        .to_owned()
                });
                Step::new([frame(SAVE, &[]).then_rest(SAVE_TIME)], change).wearing().warning(warning)
            }
            _ => return Err(command.unknown()),
        })
    }

    fn remember(&self) -> impl Serialize {
        &self.remembered
    }

    /// An older store has no record for this planner, so an instant message may be showing for all it says.
    fn recall(&mut self, memory: serde_json::Value) {
        let unknown = Remembered { may_be_covered: true, ..Remembered::default() };
        self.remembered = serde_json::from_value(memory).unwrap_or(unknown);
    }

    fn check(&self, program: &Program<Body>) -> Result<(), Invalid> {
        TIMES.check(program)?;
        match all_screens(&program.items).len() {
            ..=SLOTS => Ok(()),
            count => Err(Reason::TooMany.because(too_many(count) + "; remove some, or use `rotation: agent`")),
        }
    }
}
