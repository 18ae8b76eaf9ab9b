//! Either pauses the device's list of messages and writes the cells that changed, or loads that list and lets the
//! device rotate it.

use std::time::{Duration, Instant};

use super::change::Change;
use super::commands;
use super::frames::{self, OUT_OF_MEMORY, Pause, TIMES};
use super::render::{Body, Screen, all_screens};
use super::settings::Settings;
use crate::content::Content;
use crate::input::Invalid;
use crate::protocol::layout::{Arranged, Geometry};
use crate::protocol::screens::Pager;
use crate::protocol::{AfterRefusal, ParsedCommand, Plan, Planner, Program, Rendered, Scope, Setup, Step, Wanted};

pub struct NcommPlanner {
    settings: Settings,
    held: DeviceState,
    pager: Pager,
    /// The start of a list for which the device had no room.
    overflow: Option<Vec<Screen>>,
    /// A rotation time that the device has refused. Its list runs at its own pace instead.
    refused_time: Option<Duration>,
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
            refused_time: None,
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

    /// Loads the list, starts it and sets its time, each in steps of their own. Every frame waits for a possible error,
    /// and an alert has to wait for the step. A refusal then also says nothing against the steps before it.
    fn load(&self, wanted: &Wanted<Body>, screens: &[&Screen]) -> Plan<Change> {
        let (time, verdict) = TIMES.of_list(&wanted.items);
        let is_time_refused = self.refused_time == Some(time);
        let needs_start = self.held.running != Some(true);
        let needs_time = self.held.time != Some(time) && !is_time_refused;
        let all = 0..wanted.items.len();

        let kept = self.held.list.as_ref().filter(|list| begins_with(screens, list));
        let mut list = kept.cloned().unwrap_or_default();
        let (step, completes) = if let Some(&next) = screens.get(list.len()) {
            let frames = Vec::from_iter(kept.is_none().then(frames::remove_all).into_iter().chain([frames::add(next)]));
            list.push(next.clone());
            let completes = list.len() == screens.len() && !needs_start && !needs_time;
            (Step::new(frames, Change::Loaded(list)), completes)
        } else if needs_start {
            (Step::new([frames::pause(Pause::Off)], Change::Started), !needs_time)
        } else if needs_time {
            (Step::new([frames::time(self.settings.rotation_time_id, time)], Change::RotationTime(time)), true)
        } else {
            return Plan::Settled { shows: all.collect(), wake: None };
        };
        if !completes {
            return Plan::Send(step);
        }
        let own_pace = is_time_refused.then(|| {
            "the display refused the rotation time, so it rotates at its own pace; try another `rotation_time_id`"
                .to_owned()
        });
        Plan::Send(step.showing(all).warning(verdict.err().map(|error| error.message)).warning(own_pace))
    }
}

impl Planner for NcommPlanner {
    type Body = Body;
    type Change = Change;

    fn geometry(&self, _content: &Content, urgent: bool) -> Geometry<'_> {
        let size = if self.settings.rotates_itself && !urgent { self.settings.list_size() } else { self.settings.size };
        size.geometry()
    }

    fn render(&self, arranged: &Arranged, urgent: bool) -> Result<Rendered<Body>, Invalid> {
        if self.settings.rotates_itself && !urgent {
            self.settings.list_size().render_for_list(arranged)
        } else {
            self.settings.size.render(arranged)
        }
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
            Change::Drawn { .. } | Change::Started | Change::Paused => (held.cells, held.running) = (None, None),
            Change::Loaded(_) | Change::Edited => (held.cells, held.list) = (None, None),

            Change::Typed => held.cells = None,
            Change::RotationTime(_) | Change::Timed => held.time = None,
            Change::Nothing => {}
        }
    }

    fn apply(&mut self, change: Change, _reply: &[u8], now: Instant) {
        match change {
            Change::Drawn { cells, position } => {
                (self.held.cells, self.held.running) = (Some(cells), Some(false));
                self.pager.arrived(Some(position), now);
            }
            Change::Loaded(list) => self.held.list = Some(list),
            Change::Started => {
                self.held.running = Some(true);
                self.pager.arrived(None, now);
            }
            Change::RotationTime(time) => self.held.time = Some(time),
            Change::Typed | Change::Edited | Change::Paused | Change::Timed | Change::Nothing => {}
        }
    }

    fn refused(&mut self, change: Change, reply: &[u8]) -> AfterRefusal {
        match change {
            Change::Loaded(list) if reply == OUT_OF_MEMORY => self.overflow = Some(list),
            // The frame's id is a guess, and the list runs without it. Starting the list again is harmless, and
            // gives the requests a step that succeeds and carries the warning.
            Change::RotationTime(time) => {
                (self.refused_time, self.held.running) = (Some(time), None);
                return AfterRefusal::Replan;
            }
            _ => {}
        }
        AfterRefusal::BackOff
    }

    fn forget(&mut self, scope: Scope) {
        self.held = DeviceState::default();
        if scope == Scope::Contents {
            (self.overflow, self.refused_time) = (None, None);
        }
    }

    fn command(&self, command: &ParsedCommand, _now: Instant) -> Result<Step<Change>, Invalid> {
        commands::step(&self.settings, command)
    }

    fn check(&self, program: &Program<Body>) -> Result<(), Invalid> {
        TIMES.check(program)
    }
}
