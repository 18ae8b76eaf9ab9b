//! Writes the message page as seldom as it can, and remembers what it holds so that a restart costs no write.

use std::cell::OnceCell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::NaiveDateTime;
use serde::{Deserialize, Serialize};

use super::dialect::{Dialect, Page};
use super::render::{Body, Renderer};
use super::{join, wire};
use crate::content::Content;
use crate::input::{Invalid, Reason};
use crate::protocol::layout::{Arranged, ExtraLines, Geometry, Margin, WideLines};
use crate::protocol::{
    Address, Expect, Frame, ParsedCommand, Plan, Planner, Rendered, Rotation, Scope, Setup, Step, Wanted, Warnings,
};
use crate::time::DAY;

const LONGEST_SEPARATOR: usize = 20;

pub struct Pe9441Planner {
    address: Address,
    expect: Expect,
    joins: bool,
    separator: Vec<u8>,
    frame_gap: Option<Duration>,
    /// The shortest turn of a joined page that spends at most half of the day's writes.
    shortest_turn: Duration,
    renderer: Renderer,
    /// The payload of the message page, unless it is in doubt.
    held: Option<Vec<u8>>,
    /// When the page was written. After a restart, the time of the first plan.
    since: OnceCell<Instant>,
}

/// The message page's new payload, if the step writes that page.
pub type Change = Option<Vec<u8>>;

#[derive(Serialize, Deserialize)]
struct Remembered {
    /// A page sent to another address says nothing about this sign.
    address: u8,
    /// In hexadecimal.
    message_page: String,
}

impl Pe9441Planner {
    pub fn new(dialect: &'static Dialect, setup: &Setup) -> Result<Self, Invalid> {
        let charset = setup.settings.text("charset")?;
        let first_extended = dialect.charsets.iter().find(|(name, _)| *name == charset).map(|(_, first)| *first);
        let renderer =
            Renderer { dialect, first_extended, always_scrolls: setup.settings.text("header")? == "scrolling" };
        let mut substitutions = Warnings::default();
        let separator = renderer.transcribe(setup.settings.text("separator")?, &mut substitutions);
        if let Some(substitution) = substitutions.into_vec().first() {
            let cause = format!("separator: {substitution}; use only characters that the sign has");
            return Err(Reason::InvalidValue.because(cause));
        }
        if separator.len() > LONGEST_SEPARATOR {
            let cause = format!("separator: it has {} characters; use 0 to {LONGEST_SEPARATOR}", separator.len());
            return Err(Reason::OutOfRange.because(cause));
        }
        Ok(Self {
            address: setup.address,
            expect: setup.expect(),
            joins: setup.rotation == Rotation::Joined,
            separator,
            frame_gap: setup.settings.duration("frame_gap").ok(),
            shortest_turn: setup.max_writes_per_day.map_or(Duration::ZERO, |writes| 2 * DAY / writes.max(1)),
            renderer,
            held: None,
            since: OnceCell::new(),
        })
    }

    /// What a sign makes of a page with no text is not documented, so a blank is a space.
    fn payload(&self, page: Page, body: &Body) -> Vec<u8> {
        let speed = body.speed.unwrap_or(self.renderer.dialect.usual_speed);
        let text: &[u8] = if body.text.is_empty() { b" " } else { &body.text };
        let (effect, wait) = if self.renderer.always_scrolls { ('E', 'C') } else { ('A', 'A') };
        let header = format!("<L1><P{}><F{effect}><M{}><W{wait}><F{effect}>", page.letter, speed.code);
        [header.as_bytes(), text].concat()
    }

    fn write(&self, page: Page, body: &Body) -> Step<Change> {
        let dialect = self.renderer.dialect;
        let payload = self.payload(page, body);
        let storing = dialect.page_time + dialect.character_time * body.text.len() as u32;
        let frame = Frame::new(wire::frame(self.address, &payload), self.expect);
        let change = (page == dialect.message).then_some(payload);
        Step::new([frame.then_rest(self.frame_gap.unwrap_or(storing))], change).wearing()
    }

    fn write_page(&self, command: &ParsedCommand) -> Result<Step<Change>, Invalid> {
        let Dialect { logo, message, .. } = *self.renderer.dialect;
        let given = command.fields.text("page")?;
        let page = if given == logo.name || given.parse() == Ok(logo.letter) { logo } else { message };
        let mut warnings = Warnings::default();
        let body = self.renderer.render(&command.content, page, &mut warnings)?;
        Ok(Step { manual: page == message, ..self.write(page, &body) }.warning(warnings.into_vec()))
    }

    fn set_address(&self, command: &ParsedCommand) -> Result<Step<Change>, Invalid> {
        let address = Address(command.fields.integer("address")?);
        let rest = self.frame_gap.unwrap_or(self.renderer.dialect.page_time);
        let frame = Frame::new(wire::set_address(address), Expect::MaybeReply).then_rest(rest);
        Ok(Step::new([frame], None).warning([address.reminder()]))
    }
}

impl Planner for Pe9441Planner {
    type Body = Body;
    type Change = Change;

    fn geometry(&self, _content: &Content, _urgent: bool) -> Geometry<'_> {
        let cells = Geometry::of_cells(&self.renderer, 1, self.renderer.dialect.columns);
        Geometry {
            wide_lines: WideLines::Scroll,
            extra_lines: ExtraLines::JoinLastRow,
            margin: Margin::Centered,
            is_approximate: true,
            // Pages that are joined into one text need no turning.
            page_time: cells.page_time.filter(|_| self.joins),
            ..cells
        }
    }

    fn render(&self, arranged: &Arranged, _urgent: bool) -> Result<Rendered<Body>, Invalid> {
        let mut warnings = Warnings::default();
        let body = self.renderer.render(&arranged.content, self.renderer.dialect.message, &mut warnings)?;
        let pass = self.renderer.pass(&body);
        Ok(Rendered { body: Arc::new(body), warnings: warnings.into_vec(), pass, wears: true })
    }

    fn plan(&self, wanted: &Wanted<Body>) -> Plan<Change> {
        let (items, page) = (&wanted.items, self.renderer.dialect.message);
        let groups = match self.joins {
            true => join::group_into_pages(items, self.separator.len(), page.characters),
            false => vec![vec![wanted.current]],
        };
        let joined = |group: &[usize]| join::join(group.iter().map(|index| &*items[*index].body), &self.separator);
        let is_held = |group: &[usize]| self.held.as_ref() == Some(&self.payload(page, &joined(group).0));
        let is_fresh = |group: &[usize]| group.iter().any(|index| items[*index].fresh);
        let write = |group: &[usize]| {
            let (body, warning) = joined(group);
            let (count, most) = (groups.len(), page.characters);
            let overflow = (count > 1).then(|| {
                format!("the rotation exceeds the {most} characters of a page, so {count} pages take slow turns")
            });
            Plan::Send(
                self.write(page, &body).showing(group.iter().copied()).warning(warning.into_iter().chain(overflow)),
            )
        };

        // Groups with the same text are on display together, and need no turns of their own.
        let (held, others): (Vec<&Vec<usize>>, Vec<_>) = groups.iter().partition(|group| is_held(group));
        let fresh = others.iter().find(|group| is_fresh(group));
        let Some(&showing) = held.first() else {
            let current = || others.iter().find(|group| group.contains(&wanted.current));
            return write(fresh.or_else(current).expect("every item is in a share"));
        };
        let shows: Vec<usize> = held.iter().copied().flatten().copied().collect();
        let Some(next) = fresh.or(others.iter().find(|group| **group > showing)).or(others.first()) else {
            return Plan::Settled { shows, wake: None };
        };
        let dwell: Duration = showing.iter().map(|index| items[*index].dwell).sum();
        let turn_ends = match fresh {
            // A message that was just written stays for its dwell, so that it is reported as shown before it is
            // replaced.
            Some(_) if is_fresh(&shows) => wanted.now + dwell,
            Some(_) => wanted.now,
            None => *self.since.get_or_init(|| wanted.now) + dwell.max(self.shortest_turn),
        };
        if wanted.now < turn_ends { Plan::Settled { shows, wake: Some(turn_ends) } } else { write(next) }
    }

    fn doubt(&mut self, change: &Change) {
        self.held.take_if(|_| change.is_some());
    }

    fn apply(&mut self, change: Change, _reply: &[u8], now: Instant) {
        if change.is_some() {
            (self.held, self.since) = (change, now.into());
        }
    }

    /// The page outlasts a power cut.
    fn forget(&mut self, scope: Scope) {
        self.held.take_if(|_| scope == Scope::Contents);
    }

    fn command(&self, command: &ParsedCommand, _now: Instant) -> Result<Step<Change>, Invalid> {
        match command.name {
            "write_page" => self.write_page(command),
            "set_address" => self.set_address(command),
            _ => Err(command.unknown()),
        }
    }

    /// The clock is not in the memory that pages wait for, so this frame needs no rest.
    fn clock(&self, local: NaiveDateTime, _now: Instant) -> Option<Step<Change>> {
        Some(Step::new([Frame::new(wire::frame(self.address, &wire::clock(local)), self.expect)], None))
    }

    fn needs_eight_bits(&self) -> Option<&'static str> {
        self.renderer.first_extended.map(|_| "accented letters")
    }

    fn remember(&self) -> impl serde::Serialize {
        self.held.as_ref().map(|held| Remembered { address: self.address.byte(), message_page: hex::encode(held) })
    }

    fn recall(&mut self, memory: serde_json::Value) {
        let remembered = serde_json::from_value::<Remembered>(memory)
            .ok()
            .filter(|remembered| remembered.address == self.address.byte());
        self.held = remembered.and_then(|remembered| hex::decode(remembered.message_page).ok());
    }
}
