//! Either pauses the device's list of messages and writes the cells that changed, or loads that list and lets the
//! device rotate it.

use std::time::{Duration, Instant};

use super::change::Change;
use super::commands;
use super::frames::{self, OUT_OF_MEMORY, Pause, TIMES};
use super::layout::{Body, Screen, all_screens};
use super::settings::Settings;
use crate::content::Content;
use crate::input::Invalid;
use crate::protocol::screens::Pager;
use crate::protocol::{AfterRefusal, ParsedCommand, Plan, Planner, Program, Rendered, Scope, Setup, Step, Wanted};

pub struct NcommPlanner {
    settings: Settings,
    held: DeviceState,
    pager: Pager,
    /// The start of a list for which the device had no room.
    overflow: Option<Vec<Screen>>,
}

/// What the device holds, all of it in RAM. None means unknown.
#[derive(Default)]
struct DeviceState {
    running: Option<bool>,
    cells: Option<Vec<u8>>,
    list: Option<Vec<Screen>>,
    time: Option<Duration>,
}

fn begins_with(screens: &[&Screen], start: &[Screen]) -> bool {
    screens.iter().copied().take(start.len()).eq(start)
}

impl NcommPlanner {
    pub fn new(setup: &Setup) -> Result<Self, Invalid> {
        Ok(Self {
            settings: Settings::new(setup)?,
            held: DeviceState::default(),
            pager: Pager::default(),
            overflow: None,
        })
    }

    fn draw(&self, wanted: &Wanted<Body>, warning: Option<&str>) -> Plan<Change> {
        let due = self.pager.due(&wanted.current_item().body, wanted);
        let cells = self.settings.size.cells(due.screen);
        let paused = self.held.running == Some(false);
        let held = self.held.cells.as_deref().filter(|_| paused);
        if held == Some(&cells) && self.pager.is_at(&due) {
            return Plan::Settled { shows: vec![wanted.current], wake: due.wake };
        }
        let mut frames = Vec::from_iter((!paused).then(|| frames::pause(Pause::UntilResumed)));
        frames.push(frames::redraw(self.settings.size, held, &cells));
        let step = Step::new(frames, Change::Drawn { cells, position: due.position });
        Plan::Send(step.showing([wanted.current]).warning(warning.map(str::to_owned)))
    }

    /// Loads one entry in each step. Every frame waits for a possible error, and an alert has to wait for the step.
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
            frames.push(frames::time(self.settings.rotation_time_id, time));
        }
        let all = 0..wanted.items.len();
        if frames.is_empty() {
            return Plan::Settled { shows: all.collect(), wake: None };
        }
        let step = Step::new(frames, Change::Loaded { list, time: Some(time) });
        Plan::Send(step.showing(all).warning(verdict.err().map(|error| error.message)))
    }
}

impl Planner for NcommPlanner {
    type Body = Body;
    type Change = Change;

    fn render(&self, content: &Content, urgent: bool) -> Result<Rendered<Body>, Invalid> {
        (if self.settings.rotates_itself && !urgent { self.settings.list_size() } else { self.settings.size })
            .render(content)
    }

    fn plan(&self, wanted: &Wanted<Body>) -> Plan<Change> {
        if wanted.urgent || !self.settings.rotates_itself {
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
            Change::Loaded { time: Some(_), .. } => *held = DeviceState::default(),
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
        self.held = DeviceState::default();
        if scope == Scope::Contents {
            self.overflow = None;
        }
    }

    fn command(&self, command: &ParsedCommand, _now: Instant) -> Result<Step<Change>, Invalid> {
        commands::step(&self.settings, command)
    }

    fn check(&self, program: &Program<Body>) -> Result<(), Invalid> {
        TIMES.check(program)
    }
}
