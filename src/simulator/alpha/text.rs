//! A TEXT file, with the STRING files and pictures that it calls, decoded to what the display shows.

use chrono::NaiveDateTime;

use crate::content::{Align, Rgb};
use crate::simulator::tagged::hex;
use crate::simulator::{Cell, Glyph, Slide};

const GREEN: Rgb = Rgb(0, 255, 0);
const AMBER: Rgb = Rgb(255, 190, 0);
/// From `1` to `8`.
const COLORS: [Rgb; 8] =
    [Glyph::RED, GREEN, AMBER, Rgb(130, 0, 0), Rgb(0, 130, 0), Rgb(130, 80, 0), Rgb(255, 130, 0), Rgb(255, 255, 0)];
/// Code page 437, from 0x80 to 0xA8.
const CP437: [&str; 3] = ["ÇüéâäàåçêëèïîìÄÅ", "ÉæÆôöòûùÿÖÜ¢£¥₧ƒ", "áíóúñÑªº¿"];
#[rustfmt::skip]
const BEYOND: [(u8, char); 10] = [
    (0xA9, '°'), (0xAA, '¡'), (0xAC, 'θ'), (0xAD, 'Θ'), (0xB7, 'ß'), (0xBA, 'Á'), (0xBE, 'Ê'), (0xBF, 'Í'), (0xC0, 'Õ'),
    (0xC1, 'õ'),
];

const WEEKDAYS: [&str; 7] = ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];
/// The position code that uses all rows. The others name a single row.
const FILL: u8 = 0x30;

#[derive(Clone, Copy, Default)]
pub struct ClockState {
    pub clock: Option<NaiveDateTime>,
    /// As the sign was told it, with 0 for Sunday.
    pub weekday: Option<u8>,
    pub twelve_hours: bool,
}

/// Gives the decoder the STRING files and pictures that a TEXT file calls.
pub trait FileReader {
    /// `kind` is the command that writes the file. Returns nothing if there is no such file.
    fn read(&self, kind: u8, label: u8) -> &[u8];
}

struct Reader<'a> {
    /// None inside a STRING, which can call nothing.
    files: Option<&'a dyn FileReader>,
    clock_state: ClockState,
    pen: Glyph,
    many_colored: bool,
    five_high: bool,
    /// It has used a font that is taller than one row.
    is_tall: bool,
    lines: Vec<Vec<Cell>>,
    line: Vec<Cell>,
}

/// None if the file has a code that the sign lacks.
pub fn slides(data: &[u8], files: &dyn FileReader, clock_state: ClockState, rows: usize) -> Option<Vec<Slide>> {
    let [0x1B, position @ (0x20 | 0x22 | 0x26 | FILL), rest @ ..] = data else { return None };
    let (mode, text) = match rest {
        [b'n', b'0'..=b'9' | b'S' | b'U'..=b'Z', text @ ..] => (b'n', text),
        [mode @ (b'a'..=b'c' | b'e'..=b'm' | b'o'..=b't'), text @ ..] => (*mode, text),
        _ => return None,
    };
    let mut reader = Reader::new(Some(files), clock_state);
    reader.read(text)?;
    if reader.is_tall && rows == 1 {
        return None;
    }
    let rows = if reader.is_tall { 1 } else { rows };
    reader.lines.push(reader.line);
    let slide = |lines: &[Vec<Cell>]| {
        let mut lines = lines.to_vec();
        lines.resize(rows, Vec::new());
        Slide { rows: lines, scrolls: b"at".contains(&mode), align: Align::Center }
    };
    Some(reader.lines.chunks(if *position == FILL { rows } else { 1 }).map(slide).collect())
}

pub fn is_string(data: &[u8]) -> bool {
    Reader::new(None, ClockState::default()).read(data).is_some()
}

pub fn picture(data: &[u8]) -> Option<Cell> {
    let (size, rows) = data.split_at_checked(4)?;
    let (height, width) = (usize::from(hex(&size[..2])?), hex(&size[2..])?);
    let rows: Vec<&[u8]> =
        rows.chunks(usize::from(width) + 1).map(|row| row.strip_suffix(b"\r")).collect::<Option<_>>()?;
    let color = |digit: &u8| match digit {
        b'0' => Some(Rgb::default()),
        b'1'..=b'8' => Some(COLORS[usize::from(digit - b'1')]),
        _ => None,
    };
    let dots: Vec<Rgb> = rows.concat().iter().map(color).collect::<Option<_>>()?;
    (dots.len() == height * usize::from(width)).then_some(Cell::Dots { width: width.into(), dots })
}

impl<'a> Reader<'a> {
    fn new(files: Option<&'a dyn FileReader>, clock_state: ClockState) -> Self {
        Self {
            files,
            clock_state,
            pen: Glyph::plain(' '),
            many_colored: false,
            five_high: false,
            is_tall: false,
            lines: Vec::new(),
            line: Vec::new(),
        }
    }

    fn read(&mut self, mut text: &[u8]) -> Option<()> {
        while !text.is_empty() {
            let length = match text[0] {
                0x1D => 3,
                0x07 | 0x08 | 0x0B | 0x10 | 0x14 | 0x1A | 0x1C | 0x1E => 2,
                _ => 1,
            };
            let code;
            (code, text) = text.split_at_checked(length)?;
            self.code(code)?;
        }
        Some(())
    }

    fn code(&mut self, code: &[u8]) -> Option<()> {
        let ClockState { clock, weekday, twelve_hours } = self.clock_state;
        match *code {
            [0x7E] => self.print(" "),
            [0x7F] => self.print("█"),
            [byte @ 0x20..=0x7D] => self.print(&char::from(byte).to_string()),
            [0x08, low @ 0x20..=0x61] if !self.five_high => {
                let beyond = || BEYOND.iter().find(|(code, _)| *code == low + 0x60).map(|(_, character)| *character);
                self.print(&CP437.concat().chars().nth(usize::from(low - 0x20)).or_else(beyond)?.to_string());
            }
            [0x1C, color @ b'1'..=b'8'] => {
                (self.pen.color, self.many_colored) = (COLORS[usize::from(color - b'1')], false)
            }
            [0x1C, b'9' | b'A'..=b'C'] => self.many_colored = true,
            [0x07, on @ (b'0' | b'1')] => self.pen.blink = on == b'1',
            [0x1D, b'0', on @ (b'0' | b'1')] => self.pen.bold = on == b'1',
            [0x1A, font @ (b'1' | b'3' | b'5')] => self.five_high = font == b'1',
            [0x1A, b'6' | b'8' | b'9'] => (self.five_high, self.is_tall) = (false, true),
            // Speeds and widths are not drawn.
            [0x09 | 0x15..=0x19] | [0x1E, b'0' | b'1'] | [0x1D, b'1', b'0' | b'1'] => {}
            [0x0D] => self.lines.push(std::mem::take(&mut self.line)),
            [0x13] => self.reading("time", clock, if twelve_hours { "%-I:%M %p" } else { "%H:%M" }),
            [0x0B, b'0'..=b'8'] => self.reading("date", clock, "%m/%d/%y"),
            [0x0B, b'9'] if self.files.is_some() => match weekday {
                Some(day) => self.print(WEEKDAYS[usize::from(day)]),
                None => self.line.push(Cell::Unknown("weekday".to_owned())),
            },
            [0x10, label] => {
                let files = self.files.take()?;
                // What a STRING holds now says nothing about whether its caller is well formed.
                _ = self.read(files.read(b'G', label));
                self.files = Some(files);
            }
            [0x14, label] => self.line.extend(picture(self.files?.read(b'I', label))),
            _ => return None,
        }
        Some(())
    }

    fn print(&mut self, text: &str) {
        for character in text.chars() {
            let color = if self.many_colored { COLORS[self.line.len() % 3] } else { self.pen.color };
            self.line.push(Cell::Glyph(Glyph { character, color, ..self.pen }));
        }
    }

    fn reading(&mut self, name: &str, clock: Option<NaiveDateTime>, format: &str) {
        match clock {
            Some(clock) => self.print(&clock.format(format).to_string()),
            None => self.line.push(Cell::Unknown(name.to_owned())),
        }
    }
}
