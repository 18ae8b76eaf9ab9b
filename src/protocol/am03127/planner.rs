//! Keeps each message in a page of its own, and lists the pages to show in a schedule that is always on.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::NaiveDateTime;
use serde::{Deserialize, Serialize};

use super::render::{Block, Body, Renderer, Row};
use super::tables::{HOLD, IMMEDIATE, LEVELS};
use super::wire::{self, Action, LONGEST_WAIT};
use crate::content::Content;
use crate::input::{Invalid, Reason};
use crate::protocol::layout::{Arranged, Geometry};
use crate::protocol::letter::{Page, Schedule};
use crate::protocol::pe9441::wire::{clock, frame};
use crate::protocol::slots::{SlotAllocator, is_same_cycle, turn_order};
use crate::protocol::{
    Address, Expect, Frame, Item, ItemKey, ParsedCommand, Plan, Planner, Rendered, Rotation, Scope, Setup, Step,
    Wanted, Warnings,
};

pub type Change = Vec<Action>;

pub struct Am03127Planner {
    address: Address,
    expect: Expect,
    may_rotate: bool,
    pub frame_gap: Duration,
    pub renderer: Renderer,
    page_slots: SlotAllocator<Page>,
    /// The contents that are known to have arrived.
    pages: BTreeMap<Page, String>,
    /// By page and row number. None for a row that is known to be empty.
    lower_rows: BTreeMap<(Page, usize), Option<String>>,
    blocks: BTreeMap<(Page, u8), Block>,
    /// The pages of the agent's schedule; empty while in doubt.
    running: Vec<Page>,
    remembered: Remembered,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Remembered {
    pins: BTreeSet<Page>,
    /// The schedules known to be empty. Any other could compete with the agent's.
    deleted: BTreeSet<Schedule>,
    /// The first schedule may be the agent's.
    runs: bool,
}

/// Whether the sign can time the item. Only a page that comes and goes at once lasts exactly as long as it waits.
fn can_time(item: &Item<Body>) -> bool {
    let whole_seconds = item.dwell.subsec_nanos() == 0 && item.dwell.as_secs() <= LONGEST_WAIT;
    let has_letter = whole_seconds || item.dwell == Duration::from_millis(500);
    let is_instant = |row: &Row| row.entry == IMMEDIATE && [IMMEDIATE, HOLD].contains(&row.exit);
    !item.exact_dwell || (has_letter && is_instant(&item.body.first_row) && item.body.lower_rows.iter().all(is_instant))
}

impl Am03127Planner {
    pub fn new(setup: &Setup) -> Result<Self, Invalid> {
        let settings = &setup.settings;
        Ok(Self {
            address: setup.address,
            expect: setup.expect(),
            may_rotate: setup.rotation == Rotation::Auto,
            frame_gap: settings.duration("frame_gap")?,
            renderer: Renderer {
                width: settings.integer("width")?,
                rows: settings.integer("rows")?,
                page_size: settings.integer("page_size")?,
                is_red_only: settings.text("colors")? == "mono",
            },
            page_slots: SlotAllocator::default(),
            pages: BTreeMap::new(),
            lower_rows: BTreeMap::new(),
            blocks: BTreeMap::new(),
            running: Vec::new(),
            remembered: Remembered::default(),
        })
    }

    fn frame(&self, payload: &[u8]) -> Frame {
        let rest = if self.expect == Expect::Nothing { self.frame_gap } else { Duration::ZERO };
        Frame::new(frame(self.address, payload), self.expect).then_rest(rest)
    }

    pub fn step(&self, actions: Change) -> Step<Change> {
        Step::new(actions.iter().map(|action| self.frame(&action.payload())).collect::<Vec<_>>(), actions)
    }

    pub fn may_be_running(&self) -> bool {
        self.remembered.runs
    }

    pub fn open_pages(&self) -> impl Iterator<Item = Page> {
        Page::all().filter(|page| !self.remembered.pins.contains(page))
    }

    /// The actions that a page still needs. An operator's page, which has no `key`, is always written.
    pub fn fill(&self, page: Page, body: &Body, dwell: Duration, key: Option<&ItemKey>) -> Change {
        let mut actions = Vec::new();
        for (block, dots) in (0..).zip(&body.first_row.blocks) {
            if self.blocks.get(&(page, block)) != Some(dots) {
                actions.push(Action::WriteBlock(page, block, *dots));
            }
        }
        let text = wire::row_text(page, &body.first_row, dwell);
        if !self.page_slots.is_owned(page, key) || self.pages.get(&page) != Some(&text) {
            actions.push(Action::WritePage(page, text, key.cloned()));
        }
        for number in 2..=self.renderer.rows {
            let text = body.lower_rows.get(number - 2).map(|row| wire::row_text(page, row, dwell));
            if key.is_none() || self.lower_rows.get(&(page, number)) != Some(&text) {
                actions.push(Action::SetLowerRow(page, number, text));
            }
        }
        actions
    }

    pub fn run(&self, pages: Vec<Page>) -> Change {
        let competing =
            Schedule::all().filter(|other| *other != wire::own_schedule() && !self.remembered.deleted.contains(other));
        competing.map(Action::DeleteSchedule).chain([Action::Run(pages)]).collect()
    }
}

impl Planner for Am03127Planner {
    type Body = Body;
    type Change = Change;

    fn geometry(&self, content: &Content, _urgent: bool) -> Geometry<'_> {
        self.renderer.geometry(content)
    }

    fn render(&self, arranged: &Arranged, _urgent: bool) -> Result<Rendered<Body>, Invalid> {
        if self.open_pages().next().is_none() && *arranged.content != Content::default() {
            return Err(Reason::TooLong.because("every page from A to Z is pinned; free one with `delete_page`"));
        }
        let mut warnings = Warnings::default();
        let (body, pass) = self.renderer.render(arranged, &mut warnings)?;
        Ok(Rendered { body: Arc::new(body), warnings: warnings.into_vec(), pass, wears: false })
    }

    fn plan(&self, wanted: &Wanted<Body>) -> Plan<Change> {
        let items = &wanted.items;
        let by_itself =
            self.may_rotate && !wanted.urgent && items.len() <= self.open_pages().count() && items.iter().all(can_time);
        let mut shows: Vec<usize> = turn_order(wanted).take(if by_itself { items.len() } else { 1 }).collect();
        let (mut pages, mut writes) = (Vec::new(), Vec::new());
        for item in shows.iter().map(|index| &items[*index]) {
            let free = self.open_pages().filter(|page| !pages.contains(page));
            let Some(page) = self.page_slots.find(&item.key, wanted, free) else {
                return Plan::Settled { shows: Vec::new(), wake: None };
            };
            pages.push(page);
            writes.push(self.fill(page, &item.body, item.dwell, Some(&item.key)));
        }
        shows.sort_unstable();
        // A page a step, so that an alert does not wait for a whole playlist.
        let mut writes = writes.into_iter().filter(|actions| !actions.is_empty());
        let mut actions = writes.next().unwrap_or_default();
        if writes.next().is_some() {
            return Plan::Send(self.step(actions));
        }
        if !is_same_cycle(&self.running, &pages) {
            actions.extend(self.run(pages));
        }
        if actions.is_empty() {
            Plan::Settled { shows, wake: None }
        } else {
            Plan::Send(self.step(actions).showing(shows))
        }
    }

    fn doubt(&mut self, change: &Change) {
        for action in change {
            match action {
                Action::WritePage(page, _, key) => {
                    self.pages.remove(page);
                    self.page_slots.assign(*page, key.as_ref());
                }
                Action::DeletePage(page) => _ = self.pages.remove(page),
                Action::SetLowerRow(page, row, _) => _ = self.lower_rows.remove(&(*page, *row)),
                Action::WriteBlock(page, block, _) => _ = self.blocks.remove(&(*page, *block)),
                Action::SetSchedule(schedule, ..) => {
                    self.remembered.deleted.remove(schedule);
                    self.running.clear();
                }
                Action::DeleteSchedule(schedule) if *schedule != wire::own_schedule() => {}
                Action::DeleteSchedule(_) => self.running.clear(),
                Action::Run(_) => (self.running, self.remembered.runs) = (Vec::new(), true),
                Action::Reset => self.forget(Scope::Contents),
                Action::Brightness(_) => {}
            }
        }
    }

    fn apply(&mut self, change: Change, _reply: &[u8], _now: Instant) {
        for action in change {
            match action {
                Action::WritePage(page, text, Some(_)) => _ = self.pages.insert(page, text),
                Action::WritePage(page, _, None) => _ = self.remembered.pins.insert(page),
                Action::DeletePage(page) => _ = self.remembered.pins.remove(&page),
                Action::WriteBlock(page, block, dots) => _ = self.blocks.insert((page, block), dots),
                Action::SetLowerRow(page, row, text) => _ = self.lower_rows.insert((page, row), text),
                Action::Run(pages) => self.running = pages,
                Action::DeleteSchedule(schedule) | Action::SetSchedule(schedule, ..)
                    if schedule == wire::own_schedule() =>
                {
                    self.remembered.runs = false;
                }
                Action::DeleteSchedule(schedule) => _ = self.remembered.deleted.insert(schedule),
                Action::Reset => {
                    self.remembered = Remembered { deleted: Schedule::all().collect(), ..Remembered::default() }
                }
                Action::SetSchedule(..) | Action::Brightness(_) => {}
            }
        }
    }

    fn forget(&mut self, scope: Scope) {
        self.running.clear();
        if scope == Scope::Contents {
            self.pages.clear();
            self.lower_rows.clear();
            self.blocks.clear();
        }
    }

    fn command(&self, command: &ParsedCommand, _now: Instant) -> Result<Step<Change>, Invalid> {
        self.command_step(command)
    }

    fn clock(&self, local: NaiveDateTime, _now: Instant) -> Option<Step<Change>> {
        Some(Step::new([self.frame(&clock(local))], Vec::new()))
    }

    fn brightness(&self, percent: u8, _now: Instant) -> Option<Step<Change>> {
        let (letter, _) = LEVELS.into_iter().min_by_key(|(_, level)| level.abs_diff(percent))?;
        Some(self.step(vec![Action::Brightness(letter)]))
    }

    fn needs_eight_bits(&self) -> Option<&'static str> {
        Some("images")
    }

    fn remember(&self) -> impl serde::Serialize {
        &self.remembered
    }

    fn recall(&mut self, memory: serde_json::Value) {
        self.remembered = serde_json::from_value(memory).unwrap_or_default();
    }
}
