//! The actions that a frame can carry, their encoding, and the parser of Medialed's reply.

use std::sync::Arc;
use std::time::Instant;

use chrono::{NaiveDateTime, Weekday};

use super::render::{Body, Dots};
use crate::protocol::letter::{Graphic, Page, Timer};
use crate::protocol::{Address, ItemKey, ParsedReply};

/// The most pages in a timer's sequence.
pub const LONGEST_SEQUENCE: usize = 32;

/// One frame. Where a letter is optional, None stands for all letters.
#[derive(Clone, Debug)]
pub enum Action {
    WritePage(Page, PageContent, PageOwner),
    RunPage(Page),
    ResumeTimers,
    DeletePage(Option<Page>),
    WriteGraphic(Graphic, Dots, GraphicOwner),
    DeleteGraphic(Option<Graphic>),
    SetTimer(Timer, TimerEntry),
    DeleteTimer(Option<Timer>),
    SetEvent { month: u8, day: u8, text: String },
    Fahrenheit(bool),
    TwelveHours(bool),
    Reset,
}

/// A step's frames, and the timers that run once all of them have arrived.
#[derive(Debug, Default)]
pub struct Change {
    pub actions: Vec<Action>,
    pub starts: Option<RunningTimers>,
    /// The step is only the clock frame. That frame has no address, so it may not keep a sleeping port awake.
    pub unaddressed: bool,
}

/// What a page holds: a message, and for an image the slot that has its dots.
#[derive(Clone, Debug)]
pub struct PageContent {
    pub body: Arc<Body>,
    pub slot: Option<Graphic>,
}

#[derive(Clone, Debug)]
pub enum PageOwner {
    Message(ItemKey),
    Operator,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum GraphicOwner {
    Planner,
    Operator,
}

/// When a timer fires, and the pages that it starts. None is a wildcard.
#[derive(Clone, Debug, PartialEq)]
pub struct TimerEntry<Pages = Vec<Page>> {
    pub day: Option<Weekday>,
    pub hour: Option<u32>,
    pub minute: Option<u32>,
    pub pages: Pages,
}

/// The timers that the planner has started on the sign.
#[derive(Clone, Debug)]
pub struct RunningTimers {
    pub entries: Vec<TimerEntry>,
    /// When the timers were started, as an instant and in local time. None if they do not depend on the time.
    pub since: Option<(Instant, NaiveDateTime)>,
    /// A timer that was borrowed to start the current sequence, and when to give it its own entry again.
    pub borrowed: Option<(Timer, Instant)>,
}

fn or_wildcard(value: Option<impl std::fmt::Display>, width: usize) -> String {
    value.map_or_else(|| "*".repeat(width), |value| format!("{value:0>width$}"))
}

impl Action {
    pub fn encode(&self, address: Address) -> String {
        let payload = match self {
            Self::WritePage(page, PageContent { body, slot: None }, _) => format!("<P{page}>{}", body.codes),
            Self::WritePage(page, PageContent { body, slot: Some(slot) }, _) => {
                format!("<P{page}>{}<B{slot}>", body.codes)
            }
            Self::RunPage(page) => format!("<RP{page}>"),
            Self::ResumeTimers => "<RP*>".to_owned(),
            Self::DeletePage(page) => format!("<DP{}>", or_wildcard(*page, 1)),
            Self::WriteGraphic(slot, dots, _) => format!("<G{slot}>{dots}"),
            Self::DeleteGraphic(slot) => format!("<DG{}>", or_wildcard(*slot, 1)),
            Self::SetTimer(timer, entry) => {
                let day = or_wildcard(entry.day.map(|day| day.num_days_from_sunday()), 1);
                let pages: String = entry.pages.iter().map(Page::to_string).collect();
                format!("<T{timer}>{day}{}{}{pages}", or_wildcard(entry.hour, 2), or_wildcard(entry.minute, 2))
            }
            Self::DeleteTimer(timer) => format!("<DT{}>", or_wildcard(*timer, 1)),
            Self::SetEvent { month, day, text } => format!("<E{month:02}{day:02}{text}>"),
            Self::Fahrenheit(on) => if *on { "<KF>" } else { "<KC>" }.to_owned(),
            Self::TwelveHours(on) => if *on { "<H1>" } else { "<H2>" }.to_owned(),
            Self::Reset => "<D*>".to_owned(),
        };
        format!("<ID{:02X}>{payload}\r\n", address.0)
    }
}

/// The `<IDxx>` of a frame that can be answered.
pub fn address_tag(sent: Option<&[u8]>) -> Option<&[u8]> {
    sent?.get(..6).filter(|start| start.starts_with(b"<ID") && *start != b"<ID00>")
}

/// The reply is the frame's own `<IDxx>` and a line end.
pub fn parse_reply(heard: &[u8], sent: Option<&[u8]>) -> Option<ParsedReply> {
    if !heard.ends_with(b"\n") {
        return None;
    }
    let ours =
        address_tag(sent).zip(heard.strip_suffix(b"\r\n")).is_some_and(|(address, line)| line.ends_with(address));
    Some(if ours { ParsedReply::Accepted { length: 8, warning: None } } else { ParsedReply::Noise })
}
