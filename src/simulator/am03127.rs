//! An AM03127 board, from the Amplus protocol: the pages of line 1, schedules and graphic blocks.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use chrono::NaiveDateTime;

use super::amplus::{Pages, board};
use super::tagged::{SetClock, hex};
use super::{Cell, Device, Geometry, Glyph, Slide, View};
use crate::content::{Align, Rgb};
use crate::protocol::Setup;

const LONGEST_FRAME: usize = 1024;
const RED: Rgb = Rgb(200, 0, 0);
const GREEN: Rgb = Rgb(0, 200, 0);
const ORANGE: Rgb = Rgb(200, 100, 0);
const YELLOW: Rgb = Rgb(200, 180, 0);

/// `<CA>` to `<CS>`, of which there is no `<CO>`. Of a colour with a background, only the letters' own.
#[rustfmt::skip]
const COLORS: [Rgb; 19] = [
    Rgb(130, 0, 0), RED, Glyph::RED, Rgb(0, 130, 0), GREEN, Rgb(0, 255, 0), Rgb(130, 65, 0), ORANGE, Rgb(255, 130, 0),
    YELLOW, Rgb(140, 200, 0), RED, GREEN, ORANGE, RED, RED, GREEN, YELLOW, ORANGE,
];

#[rustfmt::skip]
const SYMBOLS: [(u8, char); 17] = [
    (0x00, '€'), (0x01, '↑'), (0x02, '↓'), (0x1A, 'µ'), (0x22, '¢'), (0x23, '£'), (0x25, '¥'), (0x26, '→'), (0x27, '←'),
    (0x28, '¿'), (0x29, '©'), (0x31, '±'), (0x32, '²'), (0x33, '³'), (0x3A, 'º'), (0x3C, '¼'), (0x3D, '½'),
];

struct Am03127Simulator {
    width: u16,
    page_size: usize,
    /// Each from its entry effect on.
    pages: BTreeMap<u8, Vec<u8>>,
    /// Each is its start, its end and its pages.
    schedules: BTreeMap<u8, Vec<u8>>,
    blocks: BTreeMap<[u8; 2], Vec<u8>>,
}

pub fn simulate(setup: &Setup) -> Box<dyn Device> {
    let sign = Am03127Simulator {
        width: setup.settings.integer("width").unwrap_or(80),
        page_size: setup.settings.integer("page_size").unwrap_or(420),
        pages: BTreeMap::new(),
        schedules: BTreeMap::new(),
        blocks: BTreeMap::new(),
    };
    board(setup, LONGEST_FRAME, sign)
}

fn is_schedule(fields: &[u8]) -> bool {
    let is_moment = |digits: &[u8]| SetClock::new(&[digits, b"00"].concat(), Instant::now()).is_some();
    fields.split_at_checked(20).is_some_and(|(span, pages)| {
        span.chunks(10).all(is_moment) && (1..=31).contains(&pages.len()) && pages.iter().all(u8::is_ascii_uppercase)
    })
}

/// The inside of the tag that starts `text`, and what follows it.
fn tag(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let rest = text.strip_prefix(b"<")?;
    let end = rest.iter().position(|byte| *byte == b'>')?;
    Some((&rest[..end], &rest[end + 1..]))
}

impl Am03127Simulator {
    fn slide(&self, page: &[u8], clock: Option<NaiveDateTime>) -> Option<Slide> {
        let ([b'F', entry @ (b'A'..=b'N' | b'P')], rest) = tag(page)? else { return None };
        let ([b'M', motion @ (b'A'..=b'E' | b'Q'..=b'U' | b'a'..=b'e' | b'q'..=b'u')], rest) = tag(rest)? else {
            return None;
        };
        let ([b'W', b'A'..=b'Z'], rest) = tag(rest)? else { return None };
        let ([b'F', b'A'..=b'K'], mut text) = tag(rest).filter(|(_, text)| text.len() <= self.page_size)? else {
            return None;
        };
        let mut pen = Glyph { color: RED, blink: b"BRbr".contains(motion), ..Glyph::plain(' ') };
        let mut row = Vec::new();
        while let [byte, rest @ ..] = text {
            text = if *byte == b'<' {
                let (code, rest) = tag(text)?;
                row.extend(self.inline(code, &mut pen, clock)?);
                rest
            } else {
                let character = Some(char::from(*byte)).filter(|c| (' '..='~').contains(c))?;
                row.push(Cell::Glyph(Glyph { character, ..pen }));
                rest
            };
        }
        Some(Slide { rows: vec![row], scrolls: b"EF".contains(entry), align: Align::Left })
    }

    fn inline(&self, code: &[u8], pen: &mut Glyph, clock: Option<NaiveDateTime>) -> Option<Vec<Cell>> {
        let style = *pen;
        let print = |text: String| text.chars().map(|character| Cell::Glyph(Glyph { character, ..style })).collect();
        let reading = |name: &str, format| match clock {
            Some(clock) => print(clock.format(format).to_string()),
            None => vec![Cell::Unknown(name.to_owned())],
        };
        match code {
            [b'C', color @ (b'A'..=b'N' | b'P'..=b'S')] => pen.color = COLORS[usize::from(color - b'A')],
            [b'A', font @ b'A'..=b'C'] => pen.bold = *font == b'B',
            [b'B', b'A'..=b'Z'] => {}
            b"KT" => return Some(reading("time", "%H:%M")),
            b"KD" => return Some(reading("date", "%d/%m/%y")),
            [b'G', page @ b'A'..=b'P', block @ b'1'..=b'8'] => return Some(vec![self.block([*page, *block])]),
            [b'U', digits @ ..] => {
                let character = match hex(digits)? {
                    0x57 | 0x77 => return None,
                    code @ 0x40..=0x7F => char::from(code + 0x80),
                    code => SYMBOLS.iter().find(|(known, _)| *known == code)?.1,
                };
                return Some(print(character.into()));
            }
            _ => return None,
        }
        Some(Vec::new())
    }

    /// Four strips of eight columns, each two bytes a row.
    fn block(&self, name: [u8; 2]) -> Cell {
        let Some(data) = self.blocks.get(&name) else { return Cell::Unknown("graphic".to_owned()) };
        let row = |y: usize| data.chunks(16).flat_map(move |strip| &strip[2 * y..2 * y + 2]);
        let pairs = (0..7).flat_map(row).flat_map(|byte| [6, 4, 2, 0].map(|shift| byte >> shift));
        Cell::Dots { width: 32, dots: pairs.map(|pair| Rgb(255 * (pair >> 1 & 1), 255 * (pair & 1), 0)).collect() }
    }
}

impl Pages for Am03127Simulator {
    fn execute(&mut self, data: &[u8]) -> Result<Duration, String> {
        let wrong = || format!("{} is no command", data[..data.len().min(40)].escape_ascii());
        match tag(data).ok_or_else(wrong)? {
            (b"L1", [b'<', b'P', page @ b'A'..=b'Z', b'>', text @ ..]) if self.slide(text, None).is_some() => {
                self.pages.insert(*page, text.to_vec());
            }
            ([b'T', name @ b'A'..=b'E'], fields) if is_schedule(fields) => {
                _ = self.schedules.insert(*name, fields.to_vec())
            }
            ([b'G', page @ b'A'..=b'P', block @ b'1'..=b'8'], dots) if dots.len() == 64 => {
                self.blocks.insert([*page, *block], dots.to_vec());
            }
            ([b'D', b'L', b'1', b'P', page @ b'A'..=b'Z'], []) => _ = self.pages.remove(page),
            ([b'D', b'T', name @ b'A'..=b'E'], []) => _ = self.schedules.remove(name),
            // It is one of the boards that acknowledge `<RPx>` and ignore it.
            ([b'B', b'A'..=b'D'] | [b'R', b'P', b'A'..=b'Z'], []) => {}
            (b"D*", []) => {
                (self.pages, self.schedules, self.blocks) = Default::default();
                return Ok(Duration::from_secs(1));
            }
            _ => return Err(wrong()),
        }
        Ok(Duration::ZERO)
    }

    /// Every schedule that is on takes part, and with none page A runs.
    fn view(&self, clock: Option<NaiveDateTime>) -> View {
        let now = clock.map_or("0001010000".to_owned(), |clock| clock.format("%y%m%d%H%M").to_string());
        let on = self.schedules.values().filter(|fields| (&fields[..10]..=&fields[10..20]).contains(&now.as_bytes()));
        let running: Vec<u8> = on.flat_map(|fields| &fields[20..]).copied().collect();
        let running: &[u8] = if running.is_empty() { b"A" } else { &running };
        let slides = running.iter().filter_map(|page| self.slide(self.pages.get(page)?, clock)).collect();
        View { geometry: Geometry::Led { width: self.width, height: 7 }, slides }
    }
}
