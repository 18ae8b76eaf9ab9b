//! An AM03127 board, from the Amplus protocol: pages of one or more rows, schedules and graphic blocks.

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

/// `<U00>` to `<U3F>`, as the manual's picture has them. A space is a cell that is unclear there.
const SYMBOLS: [&str; 4] = ["€↑↓┐┤  └┴├┬─┼┘┌█", "▄▌▐▀αβΓπΣσµτΦ≈Ωδ", "∞λ¢£ ¥→←¿©ª≥ε∩®Œ", "š±²³žŸ¶œŠ¹º≤¼½¤¿"];
/// The colours that were dark on a board with only red LEDs.
const WITHOUT_RED: &[u8] = b"DEFM";
const TALL_FONT: u8 = b'D';

/// One row of a page, as far as it has been decoded.
struct Row {
    cells: Vec<Cell>,
    pen: Glyph,
    font: u8,
    /// The colour in use lights no LED on this board.
    is_dark: bool,
    is_tall: bool,
    scrolls: bool,
    /// In dots: where `<Nxx>` started the text, and how wide the text is.
    indent: u16,
    width: u16,
}

impl Row {
    fn print(&mut self, text: &str) {
        for character in text.chars() {
            self.cells.push(Cell::Glyph(Glyph { character: if self.is_dark { ' ' } else { character }, ..self.pen }));
            self.width += [6, 7, 5, 8][usize::from(self.font - b'A')];
        }
    }

    fn print_clock(&mut self, name: &str, clock: Option<NaiveDateTime>, format: &str) {
        match clock {
            Some(clock) => self.print(&clock.format(format).to_string()),
            None => self.cells.push(Cell::Unknown(name.to_owned())),
        }
    }
}

struct Am03127Simulator {
    width: u16,
    rows: u8,
    is_red_only: bool,
    page_size: usize,
    /// By page letter and row number, each from its entry effect on.
    pages: BTreeMap<(u8, u8), Vec<u8>>,
    /// Each is its start, its end and its pages.
    schedules: BTreeMap<u8, Vec<u8>>,
    blocks: BTreeMap<[u8; 2], Vec<u8>>,
    /// In percent.
    brightness: u8,
}

pub fn simulate(setup: &Setup) -> Box<dyn Device> {
    let sign = Am03127Simulator {
        width: setup.settings.integer("width").unwrap_or(80),
        rows: setup.settings.integer("rows").unwrap_or(1),
        is_red_only: setup.settings.text("colors") == Ok("mono"),
        page_size: setup.settings.integer("page_size").unwrap_or(420),
        pages: BTreeMap::new(),
        schedules: BTreeMap::new(),
        blocks: BTreeMap::new(),
        brightness: 100,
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
    /// None for a page that has no row.
    fn slide(&self, page: u8, clock: Option<NaiveDateTime>) -> Option<Slide> {
        let decode = |number| self.row(self.pages.get(&(page, number))?, clock);
        let mut rows: Vec<Option<Row>> = (1..=self.rows).map(decode).collect();
        let first = rows.iter().flatten().next()?;
        let align = match first.indent {
            0 => Align::Left,
            indent if indent + first.width >= self.width => Align::Right,
            _ => Align::Center,
        };
        let scrolls = rows.iter().flatten().any(|row| row.scrolls);
        if first.is_tall {
            rows.retain(Option::is_some);
        }
        let rows = rows.into_iter().map(|row| row.map(|row| row.cells).unwrap_or_default()).collect();
        Some(Slide { rows, scrolls, align })
    }

    /// None if the row has a code that the sign lacks.
    fn row(&self, page: &[u8], clock: Option<NaiveDateTime>) -> Option<Row> {
        let ([b'F', entry @ (b'A'..=b'N' | b'P')], rest) = tag(page)? else { return None };
        let ([b'M', motion @ (b'A'..=b'E' | b'Q'..=b'U' | b'a'..=b'e' | b'q'..=b'u')], rest) = tag(rest)? else {
            return None;
        };
        let ([b'W', b'A'..=b'Z'], rest) = tag(rest)? else { return None };
        let ([b'F', b'A'..=b'K'], mut text) = tag(rest).filter(|(_, text)| text.len() <= self.page_size)? else {
            return None;
        };
        let mut row = Row {
            cells: Vec::new(),
            pen: Glyph { color: RED, blink: b"BRbr".contains(motion), ..Glyph::plain(' ') },
            font: b'A',
            is_dark: false,
            is_tall: false,
            scrolls: b"EF".contains(entry),
            indent: 0,
            width: 0,
        };
        while let [byte, rest @ ..] = text {
            text = if *byte == b'<' {
                let (code, rest) = tag(text)?;
                self.inline(code, &mut row, clock)?;
                rest
            } else {
                row.print(&Some(char::from(*byte)).filter(|c| (' '..='~').contains(c))?.to_string());
                rest
            };
        }
        Some(row)
    }

    fn inline(&self, code: &[u8], row: &mut Row, clock: Option<NaiveDateTime>) -> Option<()> {
        match code {
            [b'C', color @ (b'A'..=b'N' | b'P'..=b'S')] => {
                let Rgb(red, green, _) = COLORS[usize::from(color - b'A')];
                row.pen.color = Rgb(red, if self.is_red_only { 0 } else { green }, 0);
                row.is_dark = self.is_red_only && WITHOUT_RED.contains(color);
            }
            [b'A', TALL_FONT] if self.rows == 1 => return None,
            [b'A', font @ b'A'..=TALL_FONT] => {
                (row.font, row.pen.bold) = (*font, *font == b'B');
                row.is_tall |= *font == TALL_FONT;
            }
            [b'B', b'A'..=b'Z'] => {}
            b"KT" => row.print_clock("time", clock, "%H:%M"),
            b"KD" => row.print_clock("date", clock, "%d/%m/%y"),
            [b'N', digits @ ..] => row.indent = Some(hex(digits)?.into()).filter(|column| *column < self.width)?,
            [b'G', page @ b'A'..=b'P', block @ b'1'..=b'8'] => row.cells.push(self.block([*page, *block])),
            [b'U', digits @ ..] => {
                let character = match hex(digits)? {
                    0x57 => 'Ž',
                    0x77 => '…',
                    code @ 0x40..=0x7F => char::from(code + 0x80),
                    code => SYMBOLS.concat().chars().nth(code.into()).filter(|symbol| *symbol != ' ')?,
                };
                row.print(&character.to_string());
            }
            _ => return None,
        }
        Some(())
    }

    /// Four strips of eight columns, each two bytes a row.
    fn block(&self, name: [u8; 2]) -> Cell {
        let Some(data) = self.blocks.get(&name) else { return Cell::Unknown("graphic".to_owned()) };
        let row = |y: usize| data.chunks(16).flat_map(move |strip| &strip[2 * y..2 * y + 2]);
        let pairs = (0..7).flat_map(row).flat_map(|byte| [6, 4, 2, 0].map(|shift| byte >> shift));
        let green = if self.is_red_only { 0 } else { 255 };
        Cell::Dots { width: 32, dots: pairs.map(|pair| Rgb(255 * (pair >> 1 & 1), green * (pair & 1), 0)).collect() }
    }
}

/// The eye sees a quarter of the light as about half as bright.
fn dim(cell: &mut Cell, percent: u8) {
    let scale = |level: u8| (f32::from(level) * (f32::from(percent) / 100.0).sqrt()).round() as u8;
    let colors = match cell {
        Cell::Glyph(glyph) => std::slice::from_mut(&mut glyph.color),
        Cell::Dots { dots, .. } => dots,
        Cell::Unknown(_) => return,
    };
    for color in colors {
        *color = Rgb(scale(color.0), scale(color.1), scale(color.2));
    }
}

impl Pages for Am03127Simulator {
    fn execute(&mut self, data: &[u8]) -> Result<Duration, String> {
        let wrong = || format!("{} is no command", data[..data.len().min(40)].escape_ascii());
        let has_row = |digit: &u8| (b'1'..=b'0' + self.rows).contains(digit);
        match tag(data).ok_or_else(wrong)? {
            ([b'L', row], [b'<', b'P', page @ b'A'..=b'Z', b'>', text @ ..])
                if has_row(row) && self.row(text, None).is_some() =>
            {
                self.pages.insert((*page, row - b'0'), text.to_vec());
            }
            ([b'T', name @ b'A'..=b'E'], fields) if is_schedule(fields) => {
                _ = self.schedules.insert(*name, fields.to_vec())
            }
            ([b'G', page @ b'A'..=b'P', block @ b'1'..=b'8'], dots) if dots.len() == 64 => {
                self.blocks.insert([*page, *block], dots.to_vec());
            }
            ([b'D', b'L', row, b'P', page @ b'A'..=b'Z'], []) if has_row(row) => {
                self.pages.remove(&(*page, row - b'0'));
            }
            ([b'D', b'T', name @ b'A'..=b'E'], []) => _ = self.schedules.remove(name),
            ([b'B', level @ b'A'..=b'D'], []) => self.brightness = 100 - 25 * (level - b'A'),
            // It is one of the boards that acknowledge `<RPx>` and ignore it.
            ([b'R', b'P', b'A'..=b'Z'], []) => {}
            (b"D*", []) => {
                (self.pages, self.schedules, self.blocks) = Default::default();
                return Ok(Duration::from_secs(1));
            }
            _ => return Err(wrong()),
        }
        Ok(Duration::ZERO)
    }

    #[cfg(test)]
    fn brightness(&self) -> Option<u8> {
        Some(self.brightness)
    }

    /// Every schedule that is on takes part, and with none page A runs.
    fn view(&self, clock: Option<NaiveDateTime>) -> View {
        let now = clock.map_or("0001010000".to_owned(), |clock| clock.format("%y%m%d%H%M").to_string());
        let on = self.schedules.values().filter(|fields| (&fields[..10]..=&fields[10..20]).contains(&now.as_bytes()));
        let running: Vec<u8> = on.flat_map(|fields| &fields[20..]).copied().collect();
        let running: &[u8] = if running.is_empty() { b"A" } else { &running };
        let mut slides: Vec<Slide> = running.iter().filter_map(|page| self.slide(*page, clock)).collect();
        for cell in slides.iter_mut().flat_map(|slide| &mut slide.rows).flatten() {
            dim(cell, self.brightness);
        }
        View { geometry: Geometry::led_rows(self.width, self.rows.into()), slides }
    }
}
