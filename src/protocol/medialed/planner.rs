//! Keeps each message in a page of its own, and moves between them with `<RPx>` or the sign's timers.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::NaiveDateTime;

use super::allocate::{Allocator, Purpose};
use super::dialect::Dialect;
use super::memory::{Display, MedialedMemory};
use super::render::{Body, Renderer};
use super::timers::{self, Week, refusal};
use super::wire::{Action, Change};
use crate::content::{Content, Piece};
use crate::input::{Invalid, Reason};
use crate::protocol::layout::{Arranged, Geometry};
use crate::protocol::letter::Page;
use crate::protocol::{
    Address, Expect, Frame, Item, ItemKey, ParsedCommand, Plan, Planner, Program, Rendered, Scope, Setup, Step, Wanted,
    Warnings,
};

pub struct MedialedPlanner {
    address: Address,
    expect: Expect,
    frame_gap: Duration,
    /// How long a port that sleeps takes to wake, and until when it is surely awake.
    wake_time: Duration,
    awake_until: Option<Instant>,
    /// The `time_format` setting.
    twelve_hours: bool,
    pub renderer: Renderer,
    pub memory: MedialedMemory,
}

impl MedialedPlanner {
    pub fn new(dialect: &'static Dialect, setup: &Setup) -> Result<Self, Invalid> {
        let settings = &setup.settings;
        Ok(Self {
            address: setup.address,
            expect: setup.expect(),
            frame_gap: settings.duration("frame_gap")?,
            wake_time: settings.duration("wake_time").unwrap_or_default(),
            awake_until: None,
            twelve_hours: settings.text("time_format") == Ok("12h"),
            renderer: Renderer {
                dialect,
                palette: if settings.text("colors") == Ok("mono") { &dialect.mono } else { &dialect.multi },
                width: settings.integer("width")?,
                scroll_gap: settings.integer("scroll_gap")?,
            },
            memory: MedialedMemory::default(),
        })
    }

    /// A sign takes as long over a frame when we cannot hear its reply, and can hang if the next frame comes early.
    fn frame(&self, bytes: String, expect: Expect) -> Frame {
        Frame::new(bytes, expect).then_rest(if expect == Expect::Nothing { self.frame_gap } else { Duration::ZERO })
    }

    fn send(&self, change: Change) -> Step<Change> {
        let frames = change.actions.iter().map(|action| self.frame(action.encode(self.address), self.expect));
        Step::new(frames.collect::<Vec<_>>(), change)
    }

    pub fn step(&self, actions: Vec<Action>) -> Step<Change> {
        self.send(Change { actions, ..Change::default() })
    }

    /// The wake-up frame is the same bytes as a reply, so nothing that comes back for it is evidence.
    fn with_wake_up(&self, mut step: Step<Change>, now: Instant) -> Step<Change> {
        if self.renderer.dialect.stays_awake.is_some() && self.awake_until.is_none_or(|until| until <= now) {
            step.frames
                .insert(0, Frame::new(format!("<ID{:02X}>\r\n", self.address.0), Expect::Ignore(self.wake_time)));
            step.change.unaddressed = false;
        }
        step
    }

    pub fn allocator<'a>(&'a self, items: &'a [Item<Body>], current: usize, waiting: &'a [ItemKey]) -> Allocator<'a> {
        Allocator { memory: &self.memory, capacity: self.renderer.dialect.memory, items, current, waiting }
    }

    /// Renders for the memory that pinned pages leave, not counting one that it will replace.
    pub fn page(&self, content: &Content, replaces: Option<Page>) -> Result<Rendered<Body>, Invalid> {
        let mut warnings = Warnings::default();
        let (body, pass) = self.renderer.render(content, &mut warnings);
        for run in &content.runs {
            if let Piece::Icon(name) = &run.piece
                && let Some(slot) =
                    self.renderer.factory_slot(name).filter(|slot| self.memory.belongs_to_operator(*slot))
            {
                warnings.add(format!("graphic {slot} was replaced, so that picture shows in place of `{name}`"));
            }
        }
        let (size, capacity, pinned) = (body.size(), self.renderer.dialect.memory, self.memory.pinned_size(replaces));
        // A blank is what shows when nothing else can, so it is never refused.
        let blank = *content == Content::default() && replaces.is_none();
        let longest = self.renderer.dialect.page;
        let cause = if size > longest {
            let holder = if longest < capacity { "a page" } else { "the sign" };
            format!("the message takes {size} characters with its codes and {holder} holds {longest}; shorten it")
        } else if size + pinned > capacity && !blank {
            format!(
                "the message takes {size} characters with its codes, and pinned pages hold {pinned} of the sign's \
                 {capacity}; shorten it or use `delete_page`"
            )
        } else if replaces.is_none() && self.memory.unpinned_pages().next().is_none() && !blank {
            "every page from A to Z is pinned; free one with `delete_page`".to_owned()
        } else if replaces.is_none() && body.image.is_some() && self.memory.open_slots().next().is_none() {
            NO_SLOT.to_owned()
        } else {
            return Ok(Rendered { body: Arc::new(body), warnings: warnings.into_vec(), pass, wears: false });
        };
        Err(Reason::TooLong.because(cause))
    }

    /// Shows the current item. If pages pinned since it arrived leave no room for it, shows the next item that fits.
    fn plan_current_item(&self, wanted: &Wanted<Body>, wake: Option<Instant>) -> Plan<Change> {
        let allocator = self.allocator(&wanted.items, wanted.current, &wanted.waiting);
        let purpose = if wanted.urgent { Purpose::Alert } else { Purpose::Turn };
        let mut turns = (wanted.current..wanted.items.len()).chain(0..wanted.current);
        let placed = turns.find_map(|index| Some((index, allocator.place(&wanted.items[index], purpose)?)));
        let Some((index, (page, mut actions))) = placed else { return Plan::Settled { shows: Vec::new(), wake } };
        if self.memory.running_page() != Some(page) {
            actions.push(Action::RunPage(page));
        }
        if actions.is_empty() {
            return Plan::Settled { shows: vec![index], wake };
        }
        Plan::Send(self.step(actions).showing([index]))
    }

    /// The timers for a program that fits the sign.
    fn week<'a>(&self, program: &'a Program<Body>) -> Result<Week<'a>, Invalid> {
        let week = Week::new(program)?;
        let bodies = || program.items.iter().map(|item| &item.body);
        let icons: BTreeSet<_> = bodies().flat_map(|body| &body.icons).collect();
        let memory = self.renderer.dialect.memory.saturating_sub(self.memory.pinned_size(None));
        let slots = self.memory.open_slots().filter(|slot| !icons.contains(slot)).count();
        for (reason, what, needed, free) in [
            (Reason::TooMany, "pages", program.items.len(), self.memory.unpinned_pages().count()),
            (Reason::TooLong, "characters", bodies().map(|body| body.size()).sum(), memory),
            (Reason::TooMany, "graphics", bodies().filter(|body| body.image.is_some()).count(), slots),
        ] {
            if needed > free {
                return Err(refusal(reason, format!("it needs {needed} {what} and {free} are free; shorten it")));
            }
        }
        Ok(week)
    }

    /// Stores the program a page at a time, and then starts its timers. None if the agent must rotate.
    fn plan_timers(&self, program: &Program<Body>, wanted: &Wanted<Body>) -> Option<Plan<Change>> {
        let week = self.week(program).ok()?;
        let slot = week.slot(wanted.local)?;
        let in_slot = |item: &Item<Body>| slot.items.iter().any(|index| program.items[*index].key == item.key);
        let shows: Vec<usize> = (0..wanted.items.len()).filter(|index| in_slot(&wanted.items[*index])).collect();

        let allocator = self.allocator(&program.items, 0, &wanted.waiting);
        let placed = program.items.iter().map(|item| allocator.place(item, Purpose::Store));
        let (pages, writes): (Vec<Page>, Vec<Vec<Action>>) = placed.collect::<Option<_>>()?;
        let entries = week.entries(&pages);
        let clock = wanted.local.filter(|_| !week.is_constant()).map(|local| (wanted.now, local));
        let running = match &self.memory.display {
            Display::Timers(running) if running.entries == entries && !running.is_out_of_step(clock) => Some(running),
            _ => None,
        };

        // Each placement was computed from the present memory, so only the first one is valid.
        let mut writes = writes.into_iter().filter(|actions| !actions.is_empty());
        if let Some(step) = writes.next().map(|actions| self.step(actions)) {
            let completes = running.is_some() && writes.next().is_none();
            return Some(Plan::Send(if completes { step.showing(shows) } else { step }));
        }
        if let Some(running) = running {
            return Some(match running.restore_borrowed_timer(wanted.now) {
                Some(change) => Plan::Send(self.send(change).showing(shows)),
                None => Plan::Settled { shows, wake: running.borrowed.map(|(_, due)| due) },
            });
        }
        if clock.is_some_and(|(_, local)| week.is_near_slot_change(local)) {
            return Some(self.plan_current_item(wanted, Some(timers::retry_after_slot_change(wanted.now))));
        }
        let loaded = self.memory.timers.as_ref() == Some(&entries);
        let mut change = timers::start(entries, slot, slot.items.iter().map(|index| pages[*index]).collect(), clock);
        if !loaded {
            change.actions.insert(0, Action::DeleteTimer(None));
        }
        if self.renderer.dialect.resumes_timers {
            change.actions.retain(|_| !(loaded && week.is_constant()));
            change.actions.push(Action::ResumeTimers);
        }
        Some(Plan::Send(self.send(change).showing(shows)))
    }
}

pub const NO_SLOT: &str = "every graphic from A to Z is the operator's; free one with `delete_graphic`";

impl Planner for MedialedPlanner {
    type Body = Body;
    type Change = Change;

    fn geometry(&self, _content: &Content, _urgent: bool) -> Geometry<'_> {
        Geometry::one_row(&self.renderer, self.renderer.width)
    }

    fn render(&self, arranged: &Arranged, _urgent: bool) -> Result<Rendered<Body>, Invalid> {
        self.page(&arranged.content, None)
    }

    fn plan(&self, wanted: &Wanted<Body>) -> Plan<Change> {
        let by_timers = wanted.program.as_ref().and_then(|program| self.plan_timers(program, wanted));
        match by_timers.unwrap_or_else(|| self.plan_current_item(wanted, None)) {
            Plan::Send(step) => Plan::Send(self.with_wake_up(step, wanted.now)),
            settled => settled,
        }
    }

    fn doubt(&mut self, change: &Change) {
        self.awake_until.take_if(|_| !change.unaddressed);
        for action in &change.actions {
            self.memory.doubt(action);
        }
    }

    fn apply(&mut self, change: Change, _reply: &[u8], now: Instant) {
        if !change.unaddressed {
            self.awake_until = self.renderer.dialect.stays_awake.map(|span| now + span);
        }
        for action in change.actions {
            self.memory.apply(action);
        }
        self.memory.remembered.twelve_hours.take_if(|chosen| *chosen == self.twelve_hours);
        if let Some(running) = change.starts {
            self.memory.timers = Some(running.entries.clone());
            self.memory.display = Display::Timers(running);
        }
    }

    fn forget(&mut self, scope: Scope) {
        (self.memory.display, self.memory.last_selection, self.awake_until) = (Display::Unknown, None, None);
        if scope == Scope::Contents {
            self.memory.forget_contents();
        }
    }

    fn command(&self, command: &ParsedCommand, now: Instant) -> Result<Step<Change>, Invalid> {
        self.command_step(command).map(|step| self.with_wake_up(step, now))
    }

    /// Sets the time format where there is one; otherwise chooses again what is running, if that is known.
    fn probe(&self, now: Instant) -> Option<Step<Change>> {
        let step = if self.renderer.dialect.has_time_format {
            self.step(vec![Action::TwelveHours(self.memory.remembered.twelve_hours.unwrap_or(self.twelve_hours))])
        } else {
            Step { change: Change::default(), ..self.step(vec![self.memory.last_selection.clone()?]) }
        };
        (self.expect == Expect::Reply).then(|| self.with_wake_up(step, now))
    }

    fn clock(&self, local: NaiveDateTime, now: Instant) -> Option<Step<Change>> {
        let frame = self.frame(format!("{}\r\n", local.format(self.renderer.dialect.clock)), Expect::Nothing);
        Some(self.with_wake_up(Step::new([frame], Change { unaddressed: true, ..Change::default() }), now))
    }

    fn check(&self, program: &Program<Body>) -> Result<(), Invalid> {
        self.week(program).map(drop)
    }

    fn remember(&self) -> impl serde::Serialize {
        &self.memory.remembered
    }

    fn recall(&mut self, memory: serde_json::Value) {
        if let Ok(remembered) = serde_json::from_value(memory) {
            self.memory = MedialedMemory::recalled(remembered, self.renderer.dialect.memory);
        }
    }
}
