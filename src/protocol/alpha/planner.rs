//! Lays the memory out once, and then keeps messages in TEXT files, what changes in STRING files, the
//! rotation in the run sequence and alerts in the priority file.

use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::{Datelike, NaiveDateTime};
use serde::{Deserialize, Serialize};

use super::layout::{Label, Layout, PICTURES};
use super::memory::{AlphaMemory, Priority, Stage};
use super::render::{Body, render};
use super::wire::{self, Action, CLEAR_ERRORS, READ_ERRORS};
use crate::content::Content;
use crate::input::Invalid;
use crate::protocol::slots::{SlotAllocator, is_same_cycle, turn_order};
use crate::protocol::{
    Address, AfterRefusal, Expect, Frame, ItemKey, ParsedCommand, Plan, Planner, Rendered, Rotation, Scope, Setup,
    Step, Wanted, Warnings,
};

pub const ERASING: Duration = Duration::from_secs(2);
const CONFIGURING: Duration = Duration::from_secs(10);
/// Each frame of a step holds the line for its gap, and an alert waits for the step.
const MOST_WRITES: usize = 4;

pub struct AlphaPlanner {
    address: Address,
    replies: bool,
    may_rotate: bool,
    frame_gap: Duration,
    layout: Layout,
    table: String,
    memory: AlphaMemory,
    texts: SlotAllocator<Label>,
    pictures: SlotAllocator<Label>,
    busy_until: Option<Instant>,
    /// What is on display went out when the sign may not have been listening.
    hasty: bool,
    /// What is on display was chosen without reading the error register.
    unread: bool,
}

#[derive(Default)]
pub struct Change {
    actions: Vec<Action>,
    /// Each message's TEXT file and picture.
    places: Vec<(ItemKey, Label, Option<Label>)>,
    busy: Duration,
    hasty: bool,
    unread: bool,
}

#[derive(Serialize, Deserialize)]
struct Remembered {
    /// A layout sent to another address says nothing about this sign.
    address: u8,
    table: String,
    in_use: bool,
}

impl AlphaPlanner {
    pub fn new(setup: &Setup) -> Result<Self, Invalid> {
        let layout = Layout::new(&setup.settings)?;
        Ok(Self {
            address: setup.address,
            replies: setup.replies,
            may_rotate: setup.rotation == Rotation::Auto,
            frame_gap: setup.settings.duration("frame_gap")?,
            layout,
            table: layout.table(),
            memory: AlphaMemory::default(),
            texts: SlotAllocator::default(),
            pictures: SlotAllocator::default(),
            busy_until: None,
            hasty: false,
            unread: false,
        })
    }

    fn write(&self, action: &Action) -> Frame {
        Frame::new(wire::frame(self.address, &action.command()), Expect::Nothing).then_rest(self.frame_gap)
    }

    /// The writes, between clearing the error register and reading it.
    pub fn checked(&self, actions: Vec<Action>) -> Step<Change> {
        let mut frames: Vec<Frame> = actions.iter().map(|action| self.write(action)).collect();
        if self.replies {
            frames.insert(0, Frame::new(wire::frame(self.address, CLEAR_ERRORS), Expect::Ignore(self.frame_gap)));
            frames.push(Frame::new(wire::frame(self.address, READ_ERRORS), Expect::Reply));
        }
        Step::new(frames, Change { actions, ..Change::default() })
    }

    /// A frame after which the sign cannot be read, so it must show beforehand that it is there.
    pub fn last_word(&self, action: Action, busy: Duration) -> Step<Change> {
        let mut frames = self.checked(Vec::new()).frames;
        frames.push(self.write(&action));
        Step::new(frames, Change { actions: vec![action], busy, ..Change::default() }).then_busy(busy)
    }

    /// A routine turn is one frame and no read, which would stall the display and stretch the dwell.
    fn turn(&self, action: Action) -> Step<Change> {
        Step::new([self.write(&action)], Change { actions: vec![action], unread: self.replies, ..Change::default() })
    }

    /// The priority file needs no layout.
    fn interrupt(&self, wanted: &Wanted<Body>) -> Plan<Change> {
        let (item, alone) = (wanted.current_item(), wanted.items.len() == 1);
        let busy_until = self.busy_until.filter(|until| *until > wanted.now);
        let doubtful = (self.hasty && busy_until.is_none()) || (self.unread && alone);
        if !doubtful && matches!(&self.memory.priority, Priority::Shows(data) if *data == item.body.start) {
            return Plan::Settled { shows: vec![wanted.current], wake: busy_until.filter(|_| self.hasty) };
        }
        let action = Action::Priority(item.body.start.clone());
        let routine = !alone && !item.fresh && matches!(self.memory.priority, Priority::Shows(_));
        let mut step = if routine { self.turn(action) } else { self.checked(vec![action]) };
        step.change.hasty = busy_until.is_some();
        Plan::Send(step.showing([wanted.current]))
    }

    /// The first `count` items in turn, each with its files.
    fn places(&self, wanted: &Wanted<Body>, count: usize) -> Vec<(ItemKey, Label, Option<Label>)> {
        let mut places: Vec<(ItemKey, Label, Option<Label>)> = Vec::new();
        for item in turn_order(wanted).take(count).map(|index| &wanted.items[index]) {
            let texts = self.layout.texts().filter(|label| places.iter().all(|(_, text, _)| text != label));
            let text =
                self.texts.find(&item.key, wanted, texts).expect("no more items are placed than there are files");
            let pictures = PICTURES.into_iter().filter(|label| places.iter().all(|(.., taken)| *taken != Some(*label)));
            let picture = item.body.picture.as_ref().and_then(|_| self.pictures.find(&item.key, wanted, pictures));
            places.push((item.key.clone(), text, picture));
        }
        places
    }

    fn show(&self, wanted: &Wanted<Body>) -> Plan<Change> {
        let items = &wanted.items;
        let pictures = items.iter().filter(|item| item.body.picture.is_some()).count();
        let all_fit = items.len() <= self.layout.files && pictures <= PICTURES.len();
        let by_itself = self.may_rotate && all_fit && items.iter().all(|item| !item.exact_dwell);
        let shows: Vec<usize> = if by_itself { (0..items.len()).collect() } else { vec![wanted.current] };
        let places = self.places(wanted, if all_fit { items.len() } else { 1 });
        let mut writes = turn_order(wanted)
            .zip(&places)
            .map(|(index, (_, text, picture))| self.memory.fill(&items[index].body, *text, *picture));

        let mut actions: Vec<Action> = writes.by_ref().take(shows.len()).flatten().collect();
        let sequence: Vec<Label> = places.iter().take(shows.len()).map(|(_, text, _)| *text).collect();
        let takes_turns = shows.len() < items.len();
        if !is_same_cycle(&self.memory.sequence, &sequence) || (self.unread && !takes_turns) {
            actions.push(Action::Sequence(sequence));
        }
        if self.memory.priority != Priority::Released {
            // A picture is lost while the priority file runs. Otherwise that hides the work until it is done.
            let first = actions.iter().any(|action| matches!(action, Action::Picture(..)));
            actions.insert(if first { 0 } else { actions.len() }, Action::Release);
        }
        let completes = actions.len() <= MOST_WRITES;
        if actions.is_empty() {
            // The others are written ahead, so that their turns start on time.
            actions = writes.flatten().collect();
        }
        actions.truncate(MOST_WRITES);
        let routine = takes_turns && !wanted.current_item().fresh && !self.memory.sequence.is_empty();
        let mut step = match actions.as_slice() {
            [] => return Plan::Settled { shows, wake: None },
            [action @ Action::Sequence(_)] if routine => self.turn(action.clone()),
            _ => self.checked(self.with_canary(actions)),
        };
        step.change.places = places;
        step.shows = completes.then_some(shows);
        Plan::Send(step)
    }

    /// A run sequence passes over files that are gone, and raises no error.
    fn with_canary(&self, mut actions: Vec<Action>) -> Vec<Action> {
        if self.replies && matches!(self.memory.stage, Stage::InUse) && !actions.iter().any(Action::tests_layout) {
            actions.push(Action::Canary);
        }
        actions
    }
}

impl Planner for AlphaPlanner {
    type Body = Body;
    type Change = Change;

    fn render(&self, content: &Content, urgent: bool) -> Result<Rendered<Body>, Invalid> {
        let mut warnings = Warnings::default();
        let (body, pass) = render(self.layout, content, urgent, &mut warnings)?;
        Ok(Rendered { body: Arc::new(body), warnings: warnings.into_vec(), pass, wears: false })
    }

    fn plan(&self, wanted: &Wanted<Body>) -> Plan<Change> {
        // A blank is no reason to erase a sign.
        if wanted.urgent || wanted.items.iter().all(|item| item.body.is_blank) {
            return self.interrupt(wanted);
        }
        Plan::Send(match self.memory.stage {
            // A BetaBrite Classic stays blank after a layout that no erasure has preceded.
            Stage::Foreign => self.last_word(Action::Erase, ERASING),
            Stage::Erased => self.last_word(Action::Configure(self.table.clone()), CONFIGURING),
            Stage::Settling => Step::new([], Change { busy: CONFIGURING, ..Change::default() }).then_busy(CONFIGURING),
            Stage::Sent | Stage::InUse => return self.show(wanted),
        })
    }

    fn doubt(&mut self, change: &Change) {
        for action in &change.actions {
            self.memory.doubt(action);
        }
        for (key, text, picture) in &change.places {
            self.texts.assign(*text, Some(key));
            if let Some(picture) = &picture {
                self.pictures.assign(*picture, Some(key));
            }
        }
    }

    fn apply(&mut self, change: Change, _reply: &[u8], now: Instant) {
        if !change.busy.is_zero() {
            self.busy_until = Some(now + change.busy);
        }
        if self.memory.stage == Stage::Settling && change.busy == CONFIGURING {
            self.memory.stage = Stage::Sent;
        }
        if change.actions.iter().any(|action| matches!(action, Action::Sequence(_) | Action::Priority(_))) {
            (self.hasty, self.unread) = (change.hasty, change.unread);
        }
        for action in change.actions {
            self.memory.apply(action);
        }
    }

    /// A layout that never took is sent again only with back-off, since the sign may have no room for it.
    fn refused(&mut self, change: Change, reply: &[u8]) -> AfterRefusal {
        let lost = wire::lacks_file(reply) && change.actions.iter().any(Action::tests_layout);
        if lost && std::mem::take(&mut self.memory).stage == Stage::InUse {
            AfterRefusal::Replan
        } else {
            AfterRefusal::BackOff
        }
    }

    /// A probe finds files that a power cut has taken, but nothing tells of the priority file.
    fn forget(&mut self, scope: Scope) {
        if scope == Scope::Contents || !self.replies {
            self.memory.forget_contents();
        } else if self.memory.priority != Priority::Released {
            self.memory.priority = Priority::Unknown;
        }
    }

    fn command(&self, command: &ParsedCommand, _now: Instant) -> Result<Step<Change>, Invalid> {
        self.command_step(command)
    }

    fn probe(&self, _now: Instant) -> Option<Step<Change>> {
        self.replies.then(|| self.checked(self.with_canary(Vec::new())))
    }

    /// The time goes first, since it has no seconds and so must arrive on the minute.
    fn clock(&self, local: NaiveDateTime, _now: Instant) -> Option<Step<Change>> {
        let weekday = format!("&{}", local.weekday().number_from_sunday());
        let parts = [local.format(" %H%M").to_string(), local.format(";%m%d%y").to_string(), weekday];
        Some(self.checked(parts.map(Action::Special).into()))
    }

    fn remember(&self) -> impl serde::Serialize {
        let in_use = self.memory.stage == Stage::InUse;
        let sent = !matches!(self.memory.stage, Stage::Foreign | Stage::Erased);
        sent.then(|| Remembered { address: self.address.0, table: self.table.clone(), in_use })
    }

    fn recall(&mut self, memory: serde_json::Value) {
        let remembered = serde_json::from_value::<Remembered>(memory).ok();
        if let Some(remembered) =
            remembered.filter(|remembered| remembered.address == self.address.0 && remembered.table == self.table)
        {
            self.memory.stage = if remembered.in_use { Stage::InUse } else { Stage::Settling };
        }
    }
}
