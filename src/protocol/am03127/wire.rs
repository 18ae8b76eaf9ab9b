//! Each thing that a frame can do, and its payload.

use std::time::Duration;

use super::render::{Block, Row};
use super::tables::scrolls;
use crate::protocol::ItemKey;
use crate::protocol::letter::{Page, Schedule};

pub const LONGEST_SEQUENCE: usize = 31;
pub const LONGEST_WAIT: u64 = 25;
/// The start and end times of a schedule that is always on.
pub const ALWAYS: &str = "00010100009912312359";
/// Each page has blocks of its own for an image: four span the widest display, and 26 pages take 104 of the 128.
const BLOCKS_A_PAGE: u8 = 4;

#[derive(Clone, Debug)]
pub enum Action {
    /// The page, everything that follows its name in the frame, and its message's key. An operator's page has no key.
    WritePage(Page, String, Option<ItemKey>),
    /// Writes a row below the first, by its number, or with None deletes it.
    SetLowerRow(Page, usize, Option<String>),
    WriteBlock(Page, u8, Block),
    /// Writes the agent's own schedule.
    Run(Vec<Page>),
    /// With its start and end.
    SetSchedule(Schedule, String, Vec<Page>),
    DeleteSchedule(Schedule),
    DeletePage(Page),
    Brightness(char),
    Reset,
}

/// The schedule by which the agent chooses pages. Some boards acknowledge `<RPx>` and ignore it.
pub fn own_schedule() -> Schedule {
    Schedule::all().next().expect("there is a schedule A")
}

fn block_tag(page: Page, block: u8) -> String {
    let number = page.index() * BLOCKS_A_PAGE + block;
    format!("<G{}{}>", char::from(b'A' + number / 8), number % 8 + 1)
}

/// Text that scrolls through waits the least there is, half a second.
pub fn row_text(page: Page, row: &Row, dwell: Duration) -> String {
    let Row { entry, exit, motion, codes, blocks } = row;
    let seconds = if scrolls(*entry) && scrolls(*exit) { 0 } else { dwell.as_secs().min(LONGEST_WAIT) };
    let image: String = (0..blocks.len() as u8).map(|block| block_tag(page, block)).collect();
    format!("<F{entry}><M{motion}><W{}><F{exit}>{image}{codes}", char::from(b'A' + seconds as u8))
}

impl Action {
    pub fn payload(&self) -> Vec<u8> {
        let letters = |pages: &[Page]| pages.iter().map(Page::to_string).collect::<String>();
        match self {
            Self::WritePage(page, text, _) => format!("<L1><P{page}>{text}").into(),
            Self::SetLowerRow(page, row, Some(text)) => format!("<L{row}><P{page}>{text}").into(),
            Self::SetLowerRow(page, row, None) => format!("<DL{row}P{page}>").into(),
            Self::WriteBlock(page, block, dots) => [block_tag(*page, *block).as_bytes(), dots].concat(),
            Self::Run(pages) => format!("<T{}>{ALWAYS}{}", own_schedule(), letters(pages)).into(),
            Self::SetSchedule(schedule, span, pages) => format!("<T{schedule}>{span}{}", letters(pages)).into(),
            Self::DeleteSchedule(schedule) => format!("<DT{schedule}>").into(),
            Self::DeletePage(page) => format!("<DL1P{page}>").into(),
            Self::Brightness(level) => format!("<B{level}>").into(),
            Self::Reset => b"<D*>".into(),
        }
    }
}
