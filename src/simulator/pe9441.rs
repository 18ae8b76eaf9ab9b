//! A PE-9441, from its interface description: a logo page, a message page, a clock and an address.

use std::time::Duration;

use chrono::NaiveDateTime;

use super::amplus::{Pages, board};
use super::{Cell, Device, Geometry, Glyph, Slide, View};
use crate::content::Align;
use crate::protocol::Setup;

const WIDTH: u16 = 50;
const CHARACTER_WIDTH: usize = 6;
/// Of the logo and of the message.
const CAPACITIES: [usize; 2] = [80, 420];
const LONGEST_FRAME: usize = 512;
const EEPROM_BYTE: Duration = Duration::from_micros(8500);
/// The manual's table, in its rows of ten.
const EXTENDED: [&str; 7] =
    ["ÃÂÁÀÄÅÆßÇÐ", "ÉÊÈËÍÌÎÏÑÓ", "ÔÒÖÕØÞÚÙÛÜ", "ŸÝãâáàäåæç", "éêèëíìîïñó", "ôòöõøþúùûü", "ÿý¥£€"];

struct Pe9441Simulator {
    first_extended: u8,
    /// It is one of the units that take only the header `<FE><Mx><WC><FE>`.
    always_scrolls: bool,
    /// An owner who sets `frame_gap` knows that the sign needs no longer.
    longest_write: Duration,
    /// The logo and the message.
    pages: [Option<String>; 2],
    writes: u64,
}

pub fn simulate(setup: &Setup) -> Box<dyn Device> {
    board(
        setup,
        LONGEST_FRAME,
        Pe9441Simulator {
            first_extended: if setup.settings.text("charset") == Ok("shifted") { 0x7F } else { 0x87 },
            always_scrolls: setup.settings.text("header") == Ok("scrolling"),
            longest_write: setup.settings.duration("frame_gap").unwrap_or(Duration::MAX),
            pages: [None, None],
            writes: 0,
        },
    )
}

impl Pe9441Simulator {
    fn character(&self, byte: u8) -> Result<char, String> {
        let found = match byte.checked_sub(self.first_extended) {
            Some(index) => EXTENDED.iter().flat_map(|row| row.chars()).nth(index.into()),
            None => Some(char::from(byte)).filter(|c| (' '..='\x7F').contains(c) && *c != '<'),
        };
        found.ok_or_else(|| format!("a page cannot hold the byte 0x{byte:02X}"))
    }
}

impl Pages for Pe9441Simulator {
    fn execute(&mut self, data: &[u8]) -> Result<Duration, String> {
        let (entry, rest_of_header) = if self.always_scrolls { ("<FE>", "<WC><FE>") } else { ("<FA>", "<WA><FA>") };
        let parts = data.strip_prefix(b"<L1><P").and_then(|rest| {
            let (page @ (b'A' | b'B'), rest) = rest.split_first()? else { return None };
            let (b'A'..=b'E', rest) = rest.strip_prefix(format!(">{entry}<M").as_bytes())?.split_first()? else {
                return None;
            };
            Some((usize::from(page - b'A'), rest.strip_prefix(format!(">{rest_of_header}").as_bytes())?))
        });
        let (page, text) =
            parts.ok_or_else(|| format!("a page starts <L1><PA or PB>{entry}<MA to ME>{rest_of_header}"))?;
        if text.len() > CAPACITIES[page] {
            return Err(format!("{} characters in a page of {}", text.len(), CAPACITIES[page]));
        }
        self.pages[page] = Some(text.iter().map(|byte| self.character(*byte)).collect::<Result<_, _>>()?);
        self.writes += 1;
        Ok(self.longest_write.min(EEPROM_BYTE * text.len() as u32))
    }

    /// The logo shows only until there is a message.
    fn view(&self, _clock: Option<NaiveDateTime>) -> View {
        let slide = |text: &String| {
            let row: Vec<Cell> = text.chars().map(|c| Cell::Glyph(Glyph::plain(c))).collect();
            let scrolls = self.always_scrolls || row.len() * CHARACTER_WIDTH > WIDTH.into();
            Slide { scrolls, rows: vec![row], align: Align::Center }
        };
        let slides = self.pages.iter().flatten().next_back().map(slide).into_iter().collect();
        View { geometry: Geometry::Led { width: WIDTH, height: 7 }, slides }
    }

    fn writes(&self) -> u64 {
        self.writes
    }
}
