//! Keeps what it can in RAM, and writes a page only when the panel is not already playing it.
//!
//! No byte selects a page. Once a screen has covered one, the only way back is to write it again,
//! so what matters is not what the pages hold but which one is playing.

use std::cell::OnceCell;
use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::header;
use super::page::{self, Page};
use super::render::{Body, Panel, Screen, UNALIGNED};
use crate::content::Content;
use crate::input::{Invalid, Reason};
use crate::protocol::layout::{Arranged, Geometry};
use crate::protocol::pack::pack;
use crate::protocol::screens::{Pager, Position};
use crate::protocol::{
    Address, Expect, Frame, ItemKey, ParsedCommand, Plan, Planner, Rendered, Scope, Setup, Step, Wanted,
};
use crate::time::DAY;

pub struct GptronicsPlanner {
    address: Address,
    panel: Panel,
    byte_delay: Duration,
    /// The least time that a page stays when pages alternate, which spends half the budget at most.
    page_time: Duration,
    memory: GptronicsMemory,
    screen: Option<Screen>,
    pager: Pager,
    turn: Option<Turn>,
    /// When the present turn began. A restart does not know, and counts from its first plan.
    since: OnceCell<Instant>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct GptronicsMemory {
    pinned: BTreeSet<Page>,
    playing: Option<Written>,
}

#[derive(Serialize, Deserialize)]
pub struct Written {
    page: Page,
    sha256: String,
}

/// The position of a rotation that uses stored pages.
pub struct Turn {
    /// The first message of the part on display, which finds that part again after an update.
    first: ItemKey,
    /// Every message of the rotation, to tell a new name from an update.
    keys: Vec<ItemKey>,
    begins: bool,
}

pub enum Change {
    Screen { screen: Screen, position: Option<Position>, turn: Option<Turn> },
    Play { written: Written, turn: Turn },
    Pin { written: Written, play: bool },
    Unpin(Page),
}

/// What the panel can show of a rotation at one time.
struct Part<'a> {
    form: Form<'a>,
    items: Vec<usize>,
}

#[derive(PartialEq)]
enum Form<'a> {
    Page(Vec<u8>),
    Picture(&'a Screen),
}

fn sha256(data: &[u8]) -> String {
    hex::encode(Sha256::digest(data))
}

/// Splits a rotation into parts: the pages first, then the pictures, without duplicates.
fn parts(wanted: &Wanted<Body>) -> Vec<Part<'_>> {
    let lines = |item: usize| wanted.items[item].body.lines.as_deref();
    let all = 0..wanted.items.len();
    let sizes = all.clone().filter_map(|item| Some((item, lines(item)?.len())));
    let pages = pack(sizes, page::CAPACITY).into_iter().map(|items| {
        let data = items.iter().filter_map(|item| lines(*item)).collect::<Vec<_>>().concat();
        Part { form: Form::Page(page::shorten_to_fit(&data).to_vec()), items }
    });
    let pictures = all
        .filter(|item| lines(*item).is_none())
        .map(|item| Part { form: Form::Picture(&wanted.items[item].body.screens.all[0]), items: vec![item] });
    let mut parts: Vec<Part> = Vec::new();
    for part in pages.chain(pictures) {
        match parts.iter_mut().find(|earlier| earlier.form == part.form) {
            Some(earlier) => earlier.items.extend(part.items),
            None => parts.push(part),
        }
    }
    parts
}

impl GptronicsPlanner {
    pub fn new(setup: &Setup) -> Result<Self, Invalid> {
        let byte_delay = setup.settings.duration("byte_delay")?;
        if byte_delay > Duration::from_secs(1) {
            return Err(Reason::OutOfRange.because("`byte_delay` is out of range; use 0 to 1s, such as 50ms"));
        }
        Ok(Self {
            address: setup.address,
            panel: Panel::new(&setup.settings)?,
            byte_delay,
            page_time: setup.max_writes_per_day.map_or(Duration::ZERO, |most| DAY * 2 / most.max(1)),
            memory: GptronicsMemory::default(),
            screen: None,
            pager: Pager::default(),
            turn: None,
            since: OnceCell::new(),
        })
    }

    fn show(&self, screen: &Screen, position: Option<Position>, turn: Option<Turn>) -> Step<Change> {
        let frame = Frame::new([&header(self.address, screen.mode)[..], &screen.data].concat(), Expect::Nothing);
        Step::new([frame], Change::Screen { screen: screen.clone(), position, turn })
    }

    fn plan_screens(&self, wanted: &Wanted<Body>) -> Plan<Change> {
        let body = &wanted.current_item().body;
        let due = self.pager.due(&body.screens, wanted);
        if self.screen.as_ref() == Some(due.screen) && self.pager.is_at(&due) {
            return Plan::Settled { shows: vec![wanted.current], wake: due.wake };
        }
        let warning = "every page is pinned, so only the text is shown, as fixed screens; free one with `delete_page`";
        let step = self.show(due.screen, Some(due.position), None).showing([wanted.current]);
        Plan::Send(step.warning(body.needs_page.then(|| warning.to_owned())))
    }

    fn holds(&self, form: &Form) -> bool {
        match form {
            Form::Page(data) => self.memory.playing.as_ref().is_some_and(|playing| playing.sha256 == sha256(data)),
            Form::Picture(screen) => self.screen.as_ref() == Some(screen),
        }
    }

    fn turn_end(&self, part: &Part, wanted: &Wanted<Body>) -> Instant {
        let dwell: Duration = part.items.iter().map(|item| wanted.items[*item].dwell).sum();
        let least = if matches!(part.form, Form::Page(_)) { self.page_time } else { Duration::ZERO };
        *self.since.get_or_init(|| wanted.now) + dwell.max(least)
    }

    fn plan_pages(&self, wanted: &Wanted<Body>, page: Page) -> Plan<Change> {
        let parts = parts(wanted);
        let part_of =
            |key: &ItemKey| parts.iter().position(|part| part.items.iter().any(|item| wanted.items[*item].key == *key));
        let held = parts.iter().position(|part| self.holds(&part.form));
        let present = held.or_else(|| part_of(&self.turn.as_ref()?.first));
        let current = wanted.current_item();
        let is_new =
            current.fresh && self.turn.as_ref().map_or(held.is_none(), |turn| !turn.keys.contains(&current.key));
        let due = match (part_of(&current.key).filter(|_| is_new), present) {
            (Some(newcomer), _) => newcomer,
            (None, Some(present)) if self.turn_end(&parts[present], wanted) <= wanted.now => {
                (present + 1) % parts.len()
            }
            (None, present) => present.unwrap_or(0),
        };
        let part = &parts[due];
        if held == Some(due) {
            let wake = (parts.len() > 1).then(|| self.turn_end(part, wanted)).filter(|end| *end > wanted.now);
            return Plan::Settled { shows: part.items.clone(), wake };
        }
        let turn = Turn {
            first: wanted.items[part.items[0]].key.clone(),
            keys: wanted.items.iter().map(|item| item.key.clone()).collect(),
            begins: present != Some(due) || parts.len() == 1,
        };
        let step = match &part.form {
            Form::Picture(screen) => self.show(screen, None, Some(turn)),
            Form::Page(data) => {
                let items = || part.items.iter().map(|item| &wanted.items[*item]);
                let timed = part.items.len() > 1 && items().any(|item| item.exact_dwell);
                let warnings = [
                    (items().any(|item| item.body.aligned), UNALIGNED),
                    (timed, "this sign paces the messages of a stored page itself, whatever their `dwell`"),
                    (parts.len() > 1, "the rotation does not fit one stored page, so its parts take slow turns"),
                ];
                let frame = page.frame(self.address, data, true, self.byte_delay);
                Step::new([frame], Change::Play { written: Written { page, sha256: sha256(data) }, turn })
                    .wearing()
                    .warning(warnings.into_iter().filter(|(applies, _)| *applies).map(|(_, text)| text.to_owned()))
            }
        };
        Plan::Send(step.showing(part.items.clone()))
    }

    fn write_page(&self, page: Page, play: bool, content: &Content) -> Result<Step<Change>, Invalid> {
        let Rendered { body, warnings, .. } = self.panel.render(content, false)?;
        let Some(data) = body.lines.as_deref().map(page::shorten_to_fit) else {
            return Err(Reason::Unsupported.because("a stored page cannot hold an image; publish it as a message"));
        };
        let frame = page.frame(self.address, data, play, self.byte_delay);
        let step = Step::new([frame], Change::Pin { written: Written { page, sha256: sha256(data) }, play });
        let step = step.wearing().warning(warnings).warning(body.aligned.then(|| UNALIGNED.to_owned()));
        Ok(if play { step.manual() } else { step })
    }

    fn record_turn(&mut self, turn: Turn, now: Instant) {
        if turn.begins {
            self.since = now.into();
        }
        self.turn = Some(turn);
    }
}

impl Planner for GptronicsPlanner {
    type Body = Body;
    type Change = Change;

    fn geometry(&self, content: &Content, _urgent: bool) -> Geometry<'_> {
        self.panel.geometry(content)
    }

    fn render(&self, arranged: &Arranged, urgent: bool) -> Result<Rendered<Body>, Invalid> {
        self.panel.render(&arranged.content, urgent)
    }

    fn plan(&self, wanted: &Wanted<Body>) -> Plan<Change> {
        let needs_page = wanted.items.iter().any(|item| item.body.needs_page);
        match Page::all().find(|page| !self.memory.pinned.contains(page)) {
            Some(page) if needs_page => self.plan_pages(wanted, page),
            _ => self.plan_screens(wanted),
        }
    }

    fn doubt(&mut self, change: &Change) {
        match change {
            Change::Unpin(_) => return,
            // After 0x10 the panel goes on with the page that it was playing.
            Change::Pin { written, play: false } => drop(self.memory.playing.take_if(|it| it.page == written.page)),
            Change::Screen { .. } | Change::Play { .. } | Change::Pin { .. } => self.memory.playing = None,
        }
        self.screen = None;
    }

    fn apply(&mut self, change: Change, _reply: &[u8], now: Instant) {
        match change {
            Change::Screen { screen, position, turn } => {
                self.screen = Some(screen);
                self.pager.arrived(position, now);
                if let Some(turn) = turn {
                    self.record_turn(turn, now);
                }
            }
            Change::Play { written, turn } => {
                self.memory.playing = Some(written);
                self.pager.arrived(None, now);
                self.record_turn(turn, now);
            }
            Change::Pin { written, play } => {
                self.memory.pinned.insert(written.page);
                if play {
                    self.memory.playing = Some(written);
                }
            }
            Change::Unpin(page) => drop(self.memory.pinned.remove(&page)),
        }
    }

    fn forget(&mut self, scope: Scope) {
        self.screen = None;
        if scope == Scope::Contents {
            self.memory.playing = None;
        }
    }

    fn command(&self, command: &ParsedCommand, _now: Instant) -> Result<Step<Change>, Invalid> {
        let page =
            || Page::try_from(command.fields.integer::<u64>("page")?).map_err(|it| Reason::OutOfRange.because(it));
        match command.name {
            "write_page" => self.write_page(page()?, command.fields.flag("play")?, &command.content),
            "delete_page" => Ok(Step::new([], Change::Unpin(page()?))),
            _ => Err(command.unknown()),
        }
    }

    fn needs_eight_bits(&self) -> Option<&'static str> {
        Some("all frames")
    }

    fn remember(&self) -> impl serde::Serialize {
        &self.memory
    }

    fn recall(&mut self, memory: serde_json::Value) {
        self.memory = serde_json::from_value(memory).unwrap_or_default();
    }
}
