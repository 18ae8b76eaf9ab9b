//! A page's text and control codes, decoded to what the display shows.

use std::collections::BTreeMap;

use chrono::{Datelike, NaiveDate, NaiveDateTime, NaiveTime};

use super::Model;
use crate::content::{Align, Rgb};
use crate::simulator::{Cell, Glyph, Slide};

const RED: Rgb = Rgb(200, 0, 0);
const ORANGE: Rgb = Rgb(200, 100, 0);
const YELLOW: Rgb = Rgb(200, 180, 0);
const GREEN: Rgb = Rgb(0, 200, 0);
const DIM_RED: Rgb = Rgb(130, 0, 0);

/// `<CA>` to `<CZ>`. Of a colour with a shadow or a background, only the letters' own.
#[rustfmt::skip]
const COLORS: [Rgb; 26] = [
    DIM_RED, RED, Glyph::RED, ORANGE, Rgb(255, 130, 0), Rgb(130, 120, 0), YELLOW, Rgb(255, 230, 0),
    Rgb(90, 130, 0), Rgb(140, 200, 0), Rgb(180, 255, 0), Rgb(0, 255, 0), GREEN, Rgb(0, 130, 0),
    YELLOW, RED, RED, RED, GREEN, GREEN, GREEN, RED, ORANGE, YELLOW, GREEN, RED,
];
const RAINBOW: [Rgb; 4] = [RED, ORANGE, YELLOW, GREEN];

/// `<UA>` to `<UZ>`, and `<Ua>` to `<Uz>`. A space is a cell that the manual has lost.
const EUROPEAN_UPPER: &str = "ÅÄÁÀÆ ÇÉÈêìíÑÖÓÒØÕÜÚÙµþ Ðÿ";
const EUROPEAN_LOWER: &str = "åäáàæâçéèëïîñöóòøõüúùûß°¥ý";

/// Everything besides a page's own bytes that decides how it looks.
#[derive(Default)]
pub(super) struct SignState {
    pub model: Model,
    pub mono: bool,
    /// Those that have replaced a factory graphic.
    pub graphics: BTreeMap<u8, Vec<u8>>,
    /// The year is a placeholder.
    pub event: Option<(NaiveDate, String)>,
    pub fahrenheit: bool,
    pub twelve_hours: bool,
}

impl SignState {
    pub fn slides(&self, mut text: &[u8], clock: Option<NaiveDateTime>) -> Result<Vec<Slide>, String> {
        let pen = Glyph { color: if self.mono { Glyph::RED } else { RED }, ..Glyph::plain(' ') };
        let mut reader =
            Reader { sign: self, clock, pen, rainbow: false, scrolls: true, row: Vec::new(), slides: Vec::new() };
        while let [byte, rest @ ..] = text {
            text = match (byte, rest) {
                (b'<', [kind, code, b'>', rest @ ..]) if reader.tag(*kind, *code).is_some() => rest,
                (b'<', _) => return Err(format!("{} is no control code", text[..text.len().min(5)].escape_ascii())),
                (0x20..=0x7F, _) => {
                    reader.print([char::from(*byte)]);
                    rest
                }
                _ => return Err(format!("a page cannot hold the byte 0x{byte:02X}")),
            };
        }
        reader.end_slide();
        Ok(reader.slides)
    }
}

struct Reader<'a> {
    sign: &'a SignState,
    clock: Option<NaiveDateTime>,
    pen: Glyph,
    rainbow: bool,
    scrolls: bool,
    row: Vec<Cell>,
    slides: Vec<Slide>,
}

impl Reader<'_> {
    fn print(&mut self, text: impl IntoIterator<Item = char>) {
        for character in text {
            let color = if self.rainbow { RAINBOW[self.row.len() % RAINBOW.len()] } else { self.pen.color };
            self.row.push(Cell::Glyph(Glyph { character, color, ..self.pen }));
        }
    }

    fn unknown(&mut self, name: impl Into<String>) {
        self.row.push(Cell::Unknown(name.into()));
    }

    fn end_slide(&mut self) {
        if !self.row.is_empty() {
            let rows = vec![std::mem::take(&mut self.row)];
            self.slides.push(Slide { rows, scrolls: self.scrolls, align: Align::Left });
        }
    }

    /// None for a tag that this sign does not have.
    fn tag(&mut self, kind: u8, code: u8) -> Option<()> {
        let model = self.sign.model;
        match (kind, code) {
            (b'U', _) | (b'F', b'['..) if model != Model::Medialed => return None,
            (b'F', b'X'..=b'Z') if model == Model::Rom6 => return None,
            (b'F', b'D') if model == Model::Rom6 => self.formatted("date", "%d/%m/%y"),
            (b'F', b'T') if model == Model::Rom6 => self.formatted("time", "%H:%M"),
            (b'F', b'Q') if model == Model::Rom6 => {
                self.end_slide();
                self.scrolls = false;
            }
            (b'C', b'A'..=b'Z') => {
                let palette: &[Rgb] = if self.sign.mono { &[Glyph::RED, DIM_RED] } else { &COLORS };
                // A Pro-Lite has lime and dim lime the other way round.
                let code = match code {
                    b'I' if model != Model::Medialed => b'J',
                    b'J' if model != Model::Medialed => b'I',
                    other => other,
                };
                (self.pen.color, self.rainbow) = (*palette.get(usize::from(code - b'A'))?, code == b'P');
            }
            (b'S', b'A'..=b'H') => {
                (self.pen.bold, self.pen.italic) = (b"BDFH".contains(&code), b"CDGH".contains(&code));
                self.pen.blink = code >= b'E';
            }
            (b'B', b'A'..=b'Z') => self.graphic(code),
            (b'U', b'#') => self.print(['£']),
            (b'U', b'$') => self.print(['€']),
            (b'U', b'F' | b'X') => self.unknown(format!("character_{}", char::from(code))),
            (b'U', b'A'..=b'Z') => self.print(EUROPEAN_UPPER.chars().nth(usize::from(code - b'A'))),
            (b'U', b'a'..=b'z') => self.print(EUROPEAN_LOWER.chars().nth(usize::from(code - b'a'))),
            (b'F', b'E' | b'U') if self.sign.mono => return None,
            (b'F', b'A'..=b'L' | b'R' | b'S' | b'U') => {
                self.end_slide();
                self.scrolls = code == b'S';
            }
            (b'F', _) => self.function(code)?,
            _ => return None,
        }
        Some(())
    }

    fn graphic(&mut self, slot: u8) {
        let Some(dots) = self.sign.graphics.get(&slot) else {
            return self.unknown(format!("graphic_{}", char::from(slot.to_ascii_lowercase())));
        };
        let color = |dot: &u8| Rgb(255 * u8::from(b"RY".contains(dot)), 255 * u8::from(b"GY".contains(dot)), 0);
        self.row.push(Cell::Dots { width: 18, dots: dots.iter().map(color).collect() });
    }

    fn function(&mut self, code: u8) -> Option<()> {
        let time = if self.sign.twelve_hours { "%-I:%M %p" } else { "%H:%M" };
        match code {
            b'M' => self.unknown("comic_1"),
            b'N' => self.unknown("comic_2"),
            // A beep, a pause and a speed leave no mark on a still picture.
            b'O' | b'P' | b'X'..=b'Z' => {}
            b'Q' => self.end_slide(),
            b'T' => self.formatted("time_and_date", &format!("%d/%m/%y {time}")),
            b'V' => self.print("Thank You".chars()),
            b'W' => self.print("Welcome".chars()),
            b'[' => self.unknown(if self.sign.fahrenheit { "temperature_fahrenheit" } else { "temperature" }),
            b'\\' => self.reading("new_year_countdown", self.clock.and_then(until_new_year)),
            b']' => self.reading("days_until", self.clock.zip(self.sign.event.as_ref()).and_then(until_event)),
            b'^' => self.formatted("weekday_and_time", &format!("%a {time}")),
            b'_' => self.formatted("date", "%d/%m/%y"),
            b'`' => self.formatted("time", time),
            _ => return None,
        }
        Some(())
    }

    fn formatted(&mut self, name: &str, format: &str) {
        self.reading(name, self.clock.map(|clock| clock.format(format).to_string()));
    }

    fn reading(&mut self, name: &str, value: Option<String>) {
        match value {
            Some(value) => self.print(value.chars()),
            None => self.unknown(name),
        }
    }
}

fn until_new_year(clock: NaiveDateTime) -> Option<String> {
    let left = NaiveDate::from_ymd_opt(clock.year() + 1, 1, 1)?.and_time(NaiveTime::MIN) - clock;
    Some(format!("{}d {:02}:{:02}", left.num_days(), left.num_hours() % 24, left.num_minutes() % 60))
}

fn until_event((clock, (date, name)): (NaiveDateTime, &(NaiveDate, String))) -> Option<String> {
    let next =
        (clock.year()..clock.year() + 9).filter_map(|year| date.with_year(year)).find(|day| *day >= clock.date());
    Some(format!("{name} {}d", (next? - clock.date()).num_days()))
}
