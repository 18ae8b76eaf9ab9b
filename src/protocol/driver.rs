//! `Driver`, which is a [`Planner`] as the line sees it: without the protocol's own types, and with whole messages
//! where the planner has pages.

use std::any::Any;
use std::cell::RefCell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::{DateTime, FixedOffset};

use super::layout::{self, PageOnDisplay, PageTurner, Paged, Pages};
use super::{
    AfterRefusal, Circumstances, Errand, Inspection, Judgement, News, ParsedCommand, Plan, Planner, Program, Rendered,
    Scope, Step, Wanted,
};
use crate::content::Content;
use crate::input::Invalid;
use crate::json;

pub type AnyBody = dyn Any + Send + Sync;
pub type AnyChange = Box<dyn Any + Send>;

/// A [`Planner`] of any protocol.
pub trait Driver: Send {
    /// `content` has been evaluated. `urgent` marks an alert.
    fn lay_out<'a>(&self, content: &'a Content, urgent: bool) -> Pages<'a>;
    fn render_pages(&self, pages: &Pages, urgent: bool) -> Result<Rendered<AnyBody>, Invalid>;
    fn plan(&self, wanted: &Wanted<AnyBody>) -> Plan<AnyChange>;
    fn doubt(&mut self, change: &AnyChange);
    fn apply(&mut self, change: AnyChange, reply: &[u8], now: Instant) -> Judgement;
    fn refused(&mut self, change: AnyChange, reply: &[u8]) -> AfterRefusal;
    fn forget(&mut self, scope: Scope);
    fn command(&self, command: &ParsedCommand, now: Instant) -> Result<Step<AnyChange>, Invalid>;
    fn probe(&self, now: Instant) -> Option<Step<AnyChange>>;
    fn clock(&self, time: DateTime<FixedOffset>, now: Instant) -> Option<Step<AnyChange>>;
    fn brightness(&self, percent: u8, now: Instant) -> Option<Step<AnyChange>>;
    fn dims_by_itself(&self) -> bool;
    fn errand(&self, circumstances: &Circumstances<AnyBody>) -> Errand<AnyChange>;
    fn inspection(&self) -> Inspection;
    fn take_news(&mut self) -> News;
    fn reclaim(&mut self);
    fn check(&self, program: &Program<AnyBody>) -> Result<(), Invalid>;
    fn needs_eight_bits(&self) -> Option<&'static str>;
    /// As JSON.
    fn remember(&self) -> String;
    fn recall(&mut self, memory: serde_json::Value);
}

impl dyn Driver {
    pub fn new(planner: impl Planner) -> Box<Self> {
        Box::new(Erased { planner, turner: RefCell::default() })
    }

    #[cfg(any(test, feature = "fuzzing"))]
    pub fn render(&self, content: &Content, urgent: bool) -> Result<Rendered<AnyBody>, Invalid> {
        self.render_pages(&self.lay_out(content, urgent), urgent)
    }
}

struct Erased<P> {
    planner: P,
    /// A plan can find that the due page is on display already, and its time then starts without a step.
    turner: RefCell<PageTurner>,
}

/// The planner's own change, and what the step does to the display.
struct Change<Own> {
    own: Own,
    display: Display,
}

enum Display {
    Unchanged,
    ShowsPage(PageOnDisplay),
    /// It shows something that has no pages for the agent to turn.
    ShowsOther,
}

const OWN_TYPES_ONLY: &str = "a planner is handed only the changes that it made";

fn erase<Own: Send + 'static>(step: Step<Own>) -> Step<AnyChange> {
    erase_showing(step, Display::Unchanged)
}

fn erase_showing<Own: Send + 'static>(step: Step<Own>, display: Display) -> Step<AnyChange> {
    step.map(|own| Box::new(Change { own, display }) as AnyChange)
}

impl<P: Planner> Driver for Erased<P> {
    fn lay_out<'a>(&self, content: &'a Content, urgent: bool) -> Pages<'a> {
        layout::lay_out(content, &self.planner.geometry(content, urgent))
    }

    fn render_pages(&self, pages: &Pages, urgent: bool) -> Result<Rendered<AnyBody>, Invalid> {
        let (mut bodies, mut warnings) = (Vec::new(), pages.warnings.clone());
        let (mut longest_pass, mut wears) = (Duration::ZERO, false);
        for page in &pages.all {
            let rendered = self.planner.render(page, urgent)?;
            bodies.push(rendered.body);
            warnings.extend(rendered.warnings);
            longest_pass = longest_pass.max(rendered.pass);
            wears |= rendered.wears;
        }
        let pass = match bodies.len() {
            1 => longest_pass,
            count => {
                let page_time = self.planner.geometry(&pages.all[0].content, urgent).page_time;
                longest_pass.max(page_time.unwrap_or_default()) * count as u32
            }
        };
        Ok(Rendered { body: Arc::new(bodies), warnings: warnings.into_vec(), pass, wears })
    }

    fn plan(&self, wanted: &Wanted<AnyBody>) -> Plan<AnyChange> {
        let mut paged = Paged::<P::Body>::new(&wanted.items);
        let own_pages = paged.pages_of(wanted.current);
        let due = self.turner.borrow().due(wanted, own_pages.len());
        let current = own_pages.start + due.as_ref().map_or(0, PageOnDisplay::number);
        let plan = self.planner.plan(&Wanted {
            items: std::mem::take(&mut paged.pages),
            current,
            urgent: wanted.urgent,
            waiting: wanted.waiting.clone(),
            program: wanted.program.as_ref().map(Paged::program),
            now: wanted.now,
            local: wanted.local,
        });
        // A sign that has all the pages on display goes through them by itself.
        let page_to_turn = |shows: &[usize]| {
            due.filter(|_| shows.contains(&current) && !own_pages.clone().all(|page| shows.contains(&page)))
        };
        match plan {
            Plan::Send(mut step) => {
                let Some(shows) = step.shows.take() else { return Plan::Send(erase(step)) };
                let display = page_to_turn(&shows).map_or(Display::ShowsOther, Display::ShowsPage);
                Plan::Send(erase_showing(step.showing(paged.messages_of(&shows)), display))
            }
            Plan::Settled { shows, wake } => {
                let next_page = self.turner.borrow_mut().arrived(page_to_turn(&shows), wanted.now);
                Plan::Settled { shows: paged.messages_of(&shows), wake: wake.into_iter().chain(next_page).min() }
            }
            Plan::Hindered(hindrance) => Plan::Hindered(hindrance),
        }
    }

    fn doubt(&mut self, change: &AnyChange) {
        self.planner.doubt(&change.downcast_ref::<Change<P::Change>>().expect(OWN_TYPES_ONLY).own);
    }

    fn apply(&mut self, change: AnyChange, reply: &[u8], now: Instant) -> Judgement {
        let Change { own, display } = *change.downcast().expect(OWN_TYPES_ONLY);
        let judgement = self.planner.judge_reply(own, reply, now);
        match (&judgement, display) {
            (Judgement::Success, Display::ShowsPage(page)) => _ = self.turner.get_mut().arrived(Some(page), now),
            (Judgement::Success, Display::ShowsOther) => _ = self.turner.get_mut().arrived(None, now),
            _ => {}
        }
        judgement
    }

    fn refused(&mut self, change: AnyChange, reply: &[u8]) -> AfterRefusal {
        self.planner.refused(change.downcast::<Change<P::Change>>().expect(OWN_TYPES_ONLY).own, reply)
    }

    fn forget(&mut self, scope: Scope) {
        self.planner.forget(scope);
    }

    fn command(&self, command: &ParsedCommand, now: Instant) -> Result<Step<AnyChange>, Invalid> {
        self.planner.command(command, now).map(erase)
    }

    fn probe(&self, now: Instant) -> Option<Step<AnyChange>> {
        self.planner.probe(now).map(erase)
    }

    fn clock(&self, time: DateTime<FixedOffset>, now: Instant) -> Option<Step<AnyChange>> {
        self.planner.clock_with_offset(time, now).map(erase)
    }

    fn brightness(&self, percent: u8, now: Instant) -> Option<Step<AnyChange>> {
        self.planner.brightness(percent, now).map(erase)
    }

    fn dims_by_itself(&self) -> bool {
        self.planner.dims_by_itself()
    }

    fn errand(&self, circumstances: &Circumstances<AnyBody>) -> Errand<AnyChange> {
        let Circumstances { has_content, is_dimmed, may_wear, standby, now } = *circumstances;
        let standby = standby.map(|body| &*Paged::<P::Body>::bodies_of(body)[0]);
        match self.planner.errand(&Circumstances { has_content, is_dimmed, may_wear, standby, now }) {
            Errand::BeforeAlerts(step) => Errand::BeforeAlerts(erase(step)),
            Errand::AfterAlerts(step) => Errand::AfterAlerts(erase(step)),
            Errand::NoneUntil(wake) => Errand::NoneUntil(wake),
        }
    }

    fn inspection(&self) -> Inspection {
        self.planner.inspection()
    }

    fn take_news(&mut self) -> News {
        self.planner.take_news()
    }

    fn reclaim(&mut self) {
        self.planner.reclaim();
    }

    fn check(&self, program: &Program<AnyBody>) -> Result<(), Invalid> {
        self.planner.check(&Paged::program(program))
    }

    fn needs_eight_bits(&self) -> Option<&'static str> {
        self.planner.needs_eight_bits()
    }

    fn remember(&self) -> String {
        json::text(&self.planner.remember())
    }

    fn recall(&mut self, memory: serde_json::Value) {
        self.planner.recall(memory);
    }
}
