//! Lays the memory out once. After that it keeps messages in TEXT files, the text that changes in STRING files, the
//! rotation in the run sequence, and alerts in the priority file.

use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::{Datelike, NaiveDateTime};
use serde::{Deserialize, Serialize};

use super::commands::{self, ERASING};
use super::geometry::geometry;
use super::layout::{Label, Layout, PICTURES};
use super::memory::{AlphaMemory, Certainty, Priority, Stage};
use super::render::{Body, render};
use super::steps::{Change, Placement, StepBuilder};
use super::wire::{self, Action, Finding};
use crate::content::Content;
use crate::input::Invalid;
use crate::protocol::layout::{Arranged, Geometry};
use crate::protocol::slots::{SlotAllocator, is_same_cycle, turn_order};
use crate::protocol::{
    Address, AfterRefusal, ParsedCommand, Plan, Planner, Rendered, Rotation, Scope, Setup, Step, Wanted, Warnings,
};

const CONFIGURING: Duration = Duration::from_secs(10);
/// The longest that any frame keeps the sign busy.
const LONGEST_BUSY: Duration = CONFIGURING;
/// The most writes in one step. Each frame holds the line for its gap, and other signs wait for the step.
const MOST_WRITES: usize = 4;
/// How many mismatches in a row are repaired at once. After that the line backs off.
const MOST_REPAIRS: u32 = 2;

pub struct AlphaPlanner {
    address: Address,
    may_rotate: bool,
    layout: Layout,
    steps: StepBuilder,
    memory: AlphaMemory,
    texts: SlotAllocator<Label>,
    pictures: SlotAllocator<Label>,
    busy: Busy,
    /// The steps that were refused since a file was last written and checked.
    refusals: u32,
}

/// Whether the sign is still occupied with an erasure, a layout, a tone or a restart.
#[derive(Clone, Copy, PartialEq)]
enum Busy {
    No,
    Until(Instant),
    /// It was busy when the agent stopped, and may still be.
    SinceBeforeRestart,
}

/// What survives a restart of the agent.
#[derive(Serialize, Deserialize)]
struct Remembered {
    /// A layout sent to another address says nothing about this sign.
    address: u8,
    /// The layout that has been sent, if any.
    table: Option<String>,
    in_use: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    busy: bool,
}

impl AlphaPlanner {
    pub fn new(setup: &Setup) -> Result<Self, Invalid> {
        Ok(Self {
            address: setup.address,
            may_rotate: setup.rotation == Rotation::Auto,
            layout: Layout::new(&setup.settings)?,
            steps: StepBuilder::new(setup)?,
            memory: AlphaMemory::default(),
            texts: SlotAllocator::default(),
            pictures: SlotAllocator::default(),
            busy: Busy::No,
            refusals: 0,
        })
    }

    fn busy_until(&self, now: Instant) -> Option<Instant> {
        match self.busy {
            Busy::No => None,
            Busy::Until(until) => Some(until).filter(|until| *until > now),
            Busy::SinceBeforeRestart => Some(now + LONGEST_BUSY),
        }
    }

    /// Makes the line wait after `step` for as long as the sign may be busy with a frame from before the restart.
    fn then_wait_after_restart(&self, mut step: Step<Change>) -> Step<Change> {
        if self.busy == Busy::SinceBeforeRestart {
            (step.busy, step.change.busy) = (LONGEST_BUSY, LONGEST_BUSY);
        }
        step
    }

    /// Shows the current item from the priority file, which needs no layout.
    fn plan_priority_file(&self, wanted: &Wanted<Body>) -> Plan<Change> {
        let item = wanted.current_item();
        let is_routine = wanted.items.len() > 1 && !item.fresh;
        let busy_until = self.busy_until(wanted.now);
        let written = match &self.memory.priority {
            Priority::Shows(data, certainty) if *data == item.body.start => Some(*certainty),
            _ => None,
        };
        let settled = |wake| Plan::Settled { shows: vec![wanted.current], wake };
        let action = Action::Priority(item.body.start.clone());
        let step = match written {
            Some(Certainty::Checked) => return settled(None),
            Some(Certainty::Unchecked) if is_routine => return settled(None),
            Some(Certainty::SentWhileBusy) if busy_until.is_some() && !self.steps.sign_replies() => {
                return settled(busy_until);
            }
            // An alert does not wait for a busy sign. It goes at once, and again when the sign can be read.
            None if wanted.urgent && busy_until.is_some() => {
                let step = self.then_wait_after_restart(self.steps.single_write(action, Certainty::SentWhileBusy));
                if self.steps.sign_replies() {
                    return Plan::Send(step);
                }
                step
            }
            None if is_routine && matches!(self.memory.priority, Priority::Shows(..)) => {
                self.steps.routine_turn(action)
            }
            _ => self.steps.with_read_back(vec![action], None),
        };
        Plan::Send(step.showing([wanted.current]))
    }

    /// Chooses files for the next `count` items, starting with the current one.
    fn place(&self, wanted: &Wanted<Body>, count: usize) -> Vec<Placement> {
        let mut placed: Vec<Placement> = Vec::new();
        for item in turn_order(wanted).take(count).map(|index| &wanted.items[index]) {
            let texts = self.layout.texts().filter(|label| placed.iter().all(|other| other.text != *label));
            let text =
                self.texts.find(&item.key, wanted, texts).expect("no more items are placed than there are files");
            let pictures =
                PICTURES.into_iter().filter(|label| placed.iter().all(|other| other.picture != Some(*label)));
            let picture = item.body.picture.as_ref().and_then(|_| self.pictures.find(&item.key, wanted, pictures));
            placed.push(Placement { key: item.key.clone(), text, picture });
        }
        placed
    }

    /// Shows the items from TEXT files, which the run sequence selects.
    fn plan_files(&self, wanted: &Wanted<Body>) -> Plan<Change> {
        let items = &wanted.items;
        let pictures = items.iter().filter(|item| item.body.picture.is_some()).count();
        let all_fit = items.len() <= self.layout.files && pictures <= PICTURES.len();
        let sign_rotates = self.may_rotate && all_fit && items.iter().all(|item| !item.exact_dwell);
        let shows: Vec<usize> = if sign_rotates { (0..items.len()).collect() } else { vec![wanted.current] };
        let placements = self.place(wanted, if all_fit { items.len() } else { 1 });
        let mut writes = turn_order(wanted)
            .zip(&placements)
            .map(|(index, placed)| self.memory.fill(&items[index].body, placed.text, placed.picture));

        let mut actions: Vec<Action> = writes.by_ref().take(shows.len()).flatten().collect();
        let sequence: Vec<Label> = placements.iter().take(shows.len()).map(|placed| placed.text).collect();
        let is_routine = shows.len() < items.len() && !wanted.current_item().fresh && !self.memory.sequence.is_empty();
        // A routine turn may have been lost unnoticed, so no other step relies on it.
        let is_reliable = self.memory.sequence_certainty == Certainty::Checked || (is_routine && actions.is_empty());
        if !is_reliable || !is_same_cycle(&self.memory.sequence, &sequence) {
            actions.push(Action::Sequence(sequence));
        }
        if self.memory.priority != Priority::Released {
            // A picture is lost if it is written while the priority file runs. Otherwise the release comes last, so
            // that the priority file hides the other writes.
            let goes_first = actions.iter().any(|action| matches!(action, Action::Picture(..)));
            actions.insert(if goes_first { 0 } else { actions.len() }, Action::Release);
        }
        let completes = actions.len() <= MOST_WRITES;
        if actions.is_empty() {
            // The other items are written ahead of time, so that their turns start punctually.
            actions = writes.flatten().collect();
        }
        actions.truncate(MOST_WRITES);
        let mut step = match actions.as_slice() {
            [] => return Plan::Settled { shows, wake: None },
            [action @ Action::Sequence(_)] if is_routine => self.steps.routine_turn(action.clone()),
            _ => {
                let layout_is_in_doubt = self.memory.stage == Stage::Sent || self.refusals > 0;
                self.steps.with_read_back(self.with_canary(actions), layout_is_in_doubt.then_some(self.layout))
            }
        };
        step.change.placements = placements;
        step.shows = completes.then_some(shows);
        Plan::Send(step)
    }

    /// Makes sure that the actions fail on a sign that has lost its layout. A run sequence alone would not: it skips
    /// files that are gone, and raises no error.
    fn with_canary(&self, mut actions: Vec<Action>) -> Vec<Action> {
        if self.steps.sign_replies() && self.memory.stage == Stage::InUse && !actions.iter().any(Action::tests_layout) {
            actions.push(Action::Canary);
        }
        actions
    }
}

impl Planner for AlphaPlanner {
    type Body = Body;
    type Change = Change;

    fn geometry(&self, content: &Content, _urgent: bool) -> Geometry<'_> {
        geometry(self.layout, content)
    }

    fn render(&self, arranged: &Arranged, urgent: bool) -> Result<Rendered<Body>, Invalid> {
        let mut warnings = Warnings::default();
        let (body, pass) = render(self.layout, arranged, urgent, &mut warnings)?;
        Ok(Rendered { body: Arc::new(body), warnings: warnings.into_vec(), pass, wears: false })
    }

    fn plan(&self, wanted: &Wanted<Body>) -> Plan<Change> {
        if self.busy == Busy::SinceBeforeRestart && !wanted.urgent {
            return Plan::Send(self.then_wait_after_restart(Step::new([], Change::default())));
        }
        // A blank goes to the priority file too, since it is no reason to erase a sign.
        if wanted.urgent || wanted.items.iter().all(|item| item.body.is_blank) {
            return self.plan_priority_file(wanted);
        }
        match self.memory.stage {
            // A BetaBrite Classic stays blank after a layout unless it was erased first.
            Stage::Foreign => Plan::Send(self.steps.making_busy(Action::Erase, ERASING)),
            Stage::Erased => Plan::Send(self.steps.making_busy(Action::Configure(self.layout.table()), CONFIGURING)),
            Stage::Sent | Stage::InUse => self.plan_files(wanted),
        }
    }

    fn doubt(&mut self, change: &Change) {
        for action in &change.actions {
            self.memory.doubt(action);
        }
        for Placement { key, text, picture } in &change.placements {
            self.texts.assign(*text, Some(key));
            if let Some(picture) = picture {
                self.pictures.assign(*picture, Some(key));
            }
        }
    }

    fn apply(&mut self, change: Change, _reply: &[u8], now: Instant) {
        if !change.busy.is_zero() {
            self.busy = Busy::Until(now + change.busy);
        } else if self.busy_until(now).is_none() {
            self.busy = Busy::No;
        }
        if change.certainty == Certainty::Checked && change.actions.iter().any(|action| action.read_command().is_some())
        {
            self.refusals = 0;
        }
        for action in change.actions {
            self.memory.apply(action, change.certainty);
        }
    }

    fn refused(&mut self, change: Change, reply: &[u8]) -> AfterRefusal {
        self.refusals = self.refusals.saturating_add(1);
        let repair_at_once = match wire::finding(reply) {
            // A layout that never worked is sent again only with back-off, since the sign may have no room for it.
            Finding::MissingFile if change.actions.iter().any(Action::tests_layout) => {
                std::mem::take(&mut self.memory).stage == Stage::InUse
            }
            Finding::MissingFile | Finding::OtherError => false,
            Finding::WrongTable => {
                self.memory = AlphaMemory::default();
                self.refusals <= MOST_REPAIRS
            }
            Finding::WrongContents => self.refusals <= MOST_REPAIRS,
        };
        if repair_at_once { AfterRefusal::Replan } else { AfterRefusal::BackOff }
    }

    /// On a sign that replies, a probe finds out whether a power cut has erased the files. It says nothing about the
    /// priority file.
    fn forget(&mut self, scope: Scope) {
        if scope == Scope::Contents || !self.steps.sign_replies() {
            self.memory.forget_contents();
        } else if self.memory.priority != Priority::Released {
            self.memory.priority = Priority::Unknown;
        }
    }

    fn command(&self, command: &ParsedCommand, _now: Instant) -> Result<Step<Change>, Invalid> {
        commands::step(&self.steps, command)
    }

    fn probe(&self, _now: Instant) -> Option<Step<Change>> {
        self.steps.sign_replies().then(|| self.steps.with_error_check(self.with_canary(Vec::new())))
    }

    /// The time goes first, since it has no seconds and so must arrive on the minute.
    fn clock(&self, local: NaiveDateTime, _now: Instant) -> Option<Step<Change>> {
        let weekday = format!("&{}", local.weekday().number_from_sunday());
        let parts = [local.format(" %H%M").to_string(), local.format(";%m%d%y").to_string(), weekday];
        Some(self.steps.with_error_check(parts.map(Action::Special).into()))
    }

    fn remember(&self) -> impl serde::Serialize {
        let table = matches!(self.memory.stage, Stage::Sent | Stage::InUse).then(|| self.layout.table());
        let (in_use, busy) = (self.memory.stage == Stage::InUse, self.busy != Busy::No);
        (table.is_some() || busy).then_some(Remembered { address: self.address.byte(), table, in_use, busy })
    }

    fn recall(&mut self, memory: serde_json::Value) {
        let Ok(remembered) = serde_json::from_value::<Remembered>(memory) else { return };
        if remembered.address != self.address.byte() {
            return;
        }
        if remembered.table == Some(self.layout.table()) {
            self.memory.stage = if remembered.in_use { Stage::InUse } else { Stage::Sent };
        }
        if remembered.busy || self.memory.stage == Stage::Sent {
            self.busy = Busy::SinceBeforeRestart;
        }
    }
}
