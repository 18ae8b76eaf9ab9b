//! Writes the cells that differ, with the device's list paused; or keeps that list loaded and running.

use std::time::{Duration, Instant};

use super::commands;
use super::frames::{self, OUT_OF_MEMORY, Pause, TIMES};
use super::layout::{Body, Screen, Size, all_screens};
use crate::content::Content;
use crate::input::Invalid;
use crate::protocol::screens::{Pager, Position};
use crate::protocol::{
    AfterRefusal, ParsedCommand, Plan, Planner, Program, Rendered, Rotation, Scope, Setup, Step, Wanted,
};

pub struct Ncomm {
    pub size: Size,
    pub rotation_time_id: u8,
    pub rotates_itself: bool,
    held: Held,
    pager: Pager,
    /// The start of a list for which the device had no room.
    overflow: Option<Vec<Screen>>,
}

/// All of it is in RAM. None is unknown.
#[derive(Default)]
struct Held {
    running: Option<bool>,
    cells: Option<Vec<u8>>,
    list: Option<Vec<Screen>>,
    time: Option<Duration>,
}

pub enum Change {
    Drawn {
        cells: Vec<u8>,
        position: Position,
    },
    /// `time` is set by the step that completes the list and starts it.
    Loaded {
        list: Vec<Screen>,
        time: Option<Duration>,
    },
    /// An operator's command touched the cells, the list, the pause, a time, or none of them.
    Typed,
    Edited,
    Paused,
    Timed,
    Nothing,
}

fn begins_with(screens: &[&Screen], start: &[Screen]) -> bool {
    screens.iter().copied().take(start.len()).eq(start)
}

impl Ncomm {
    pub fn new(setup: &Setup) -> Result<Self, Invalid> {
        Ok(Self {
            size: Size { rows: setup.settings.integer("rows")?, columns: setup.settings.integer("columns")? },
            rotation_time_id: setup.settings.integer("rotation_time_id")?,
            rotates_itself: setup.rotation == Rotation::Sign,
            held: Held::default(),
            pager: Pager::default(),
            overflow: None,
        })
    }

    /// An entry of the list has two lines, however many the display has.
    pub fn list_size(&self) -> Size {
        Size { rows: self.size.rows.min(2), ..self.size }
    }

    fn draw(&self, wanted: &Wanted<Body>, warning: Option<&str>) -> Plan<Change> {
        let due = self.pager.due(&wanted.current_item().body, wanted);
        let cells = self.size.cells(due.screen);
        let paused = self.held.running == Some(false);
        let held = self.held.cells.as_deref().filter(|_| paused);
        if held == Some(&cells) && self.pager.is_at(&due) {
            return Plan::Settled { shows: vec![wanted.current], wake: due.wake };
        }
        let mut frames = Vec::from_iter((!paused).then(|| frames::pause(Pause::UntilResumed)));
        frames.push(frames::redraw(self.size, held, &cells));
        let step = Step::new(frames, Change::Drawn { cells, position: due.position });
        Plan::Send(step.showing([wanted.current]).warning(warning.map(str::to_owned)))
    }

    /// One entry a step, since each frame waits for an objection and an alert waits for a step.
    fn load(&self, wanted: &Wanted<Body>, screens: &[&Screen]) -> Plan<Change> {
        let kept = self.held.list.as_ref().filter(|list| begins_with(screens, list));
        let mut frames = Vec::from_iter(kept.is_none().then(frames::remove_all));
        let mut list = kept.cloned().unwrap_or_default();
        if let Some(&next) = screens.get(list.len()) {
            frames.push(frames::add(next));
            list.push(next.clone());
        }
        if list.len() < screens.len() {
            return Plan::Send(Step::new(frames, Change::Loaded { list, time: None }));
        }
        if self.held.running != Some(true) {
            frames.push(frames::pause(Pause::Off));
        }
        // The time goes last: its id is a guess, and if it is refused the list still runs.
        let (time, verdict) = TIMES.of_list(&wanted.items);
        if self.held.time != Some(time) {
            frames.push(frames::time(self.rotation_time_id, time));
        }
        let all = 0..wanted.items.len();
        if frames.is_empty() {
            return Plan::Settled { shows: all.collect(), wake: None };
        }
        let step = Step::new(frames, Change::Loaded { list, time: Some(time) });
        Plan::Send(step.showing(all).warning(verdict.err().map(|error| error.message)))
    }
}

impl Planner for Ncomm {
    type Body = Body;
    type Change = Change;

    fn render(&self, content: &Content, urgent: bool) -> Result<Rendered<Body>, Invalid> {
        (if self.rotates_itself && !urgent { self.list_size() } else { self.size }).render(content)
    }

    fn plan(&self, wanted: &Wanted<Body>) -> Plan<Change> {
        if wanted.urgent || !self.rotates_itself {
            return self.draw(wanted, None);
        }
        let screens = all_screens(&wanted.items);
        if self.overflow.as_ref().is_some_and(|start| begins_with(&screens, start)) {
            return self.draw(wanted, Some("the sign has no room for this list, so the agent rotates it"));
        }
        self.load(wanted, &screens)
    }

    fn doubt(&mut self, change: &Change) {
        let held = &mut self.held;
        match change {
            Change::Drawn { .. } | Change::Paused => (held.cells, held.running) = (None, None),
            Change::Loaded { time: None, .. } | Change::Edited => (held.cells, held.list) = (None, None),
            Change::Loaded { time: Some(_), .. } => *held = Held::default(),
            Change::Typed => held.cells = None,
            Change::Timed => held.time = None,
            Change::Nothing => {}
        }
    }

    fn apply(&mut self, change: Change, _reply: &[u8], now: Instant) {
        match change {
            Change::Drawn { cells, position } => {
                (self.held.cells, self.held.running) = (Some(cells), Some(false));
                self.pager.arrived(Some(position), now);
            }
            Change::Loaded { list, time } => {
                self.held.list = Some(list);
                self.pager.arrived(None, now);
                if time.is_some() {
                    (self.held.time, self.held.running) = (time, Some(true));
                }
            }
            Change::Typed | Change::Edited | Change::Paused | Change::Timed | Change::Nothing => {}
        }
    }

    fn refused(&mut self, change: Change, reply: &[u8]) -> AfterRefusal {
        if let Change::Loaded { list, .. } = change
            && reply == OUT_OF_MEMORY
        {
            self.overflow = Some(list);
        }
        AfterRefusal::BackOff
    }

    fn forget(&mut self, scope: Scope) {
        self.held = Held::default();
        if scope == Scope::Contents {
            self.overflow = None;
        }
    }

    fn command(&self, order: &ParsedCommand, _now: Instant) -> Result<Step<Change>, Invalid> {
        commands::step(self, order)
    }

    fn check(&self, program: &Program<Body>) -> Result<(), Invalid> {
        TIMES.check(program)
    }
}
