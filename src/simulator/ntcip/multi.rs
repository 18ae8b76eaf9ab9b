//! Reads MULTI as a sign does: into pages of characters, which must fit its face.

use chrono::NaiveDateTime;

use super::table::{FAULTS, Table};
use crate::content::{Align, Rgb};
use crate::simulator::{Cell, Geometry, Glyph, Slide, View};

const UNSUPPORTED_TAG: i64 = 3;
const UNSUPPORTED_VALUE: i64 = 4;
const TEXT_TOO_BIG: i64 = 5;
const FONT_NOT_DEFINED: i64 = 6;
const CHARACTER_NOT_DEFINED: i64 = 7;
const TOO_MANY_PAGES: i64 = 12;

const CRITICAL_TEMPERATURE: i64 = 1 << 11;
const AMBER: Rgb = Rgb(255, 191, 0);
#[rustfmt::skip]
const COLORS: [Rgb; 10] = [
    Rgb(0, 0, 0), Rgb(255, 0, 0), Rgb(255, 255, 0), Rgb(0, 255, 0), Rgb(0, 255, 255), Rgb(0, 0, 255), Rgb(255, 0, 255),
    Rgb(255, 255, 255), Rgb(255, 165, 0), AMBER,
];
/// The numbers may come from a real sign, so a picture is held to these.
const MOST_DOTS: i64 = 1024;
const MOST_ROWS: i64 = 64;
const MOST_SLIDES: usize = 32;
const LONGEST_READ: usize = 4096;

/// The sign's code for what is wrong with a message, and where that is.
pub type SyntaxError = (i64, usize);

/// The sizes of a face, in dots.
struct Face<'a> {
    table: &'a Table,
    /// The default font's place in the table of fonts. None if the sign has no such table.
    font: Option<u32>,
    /// The width of a character's module, on a sign that has modules.
    module: Option<i64>,
    spacing: i64,
    width: i64,
    rows: i64,
}

impl<'a> Face<'a> {
    fn of(table: &'a Table) -> Self {
        let size = |name: &[u32]| table.number(name).filter(|size| *size > 0).map(|size| size.min(MOST_DOTS));
        let default_font = table.number(&[4, 5, 0]).unwrap_or(1);
        let mut places = 1..=size(&[3, 1, 0]).unwrap_or(0) as u32;
        let font = places.find(|place| table.number(&[3, 2, 1, 2, *place]) == Some(default_font));
        let of_font = |column| Some(table.number(&[3, 2, 1, column, font?])?.clamp(0, 255));
        let (height, module) = (size(&[2, 3, 0]).unwrap_or(21), size(&[2, 2, 0]));
        let line_spacing = of_font(6).unwrap_or(1);
        let rows = match size(&[2, 1, 0]) {
            Some(line) => height / line,
            None => (height + line_spacing) / (of_font(4).unwrap_or(7) + line_spacing).max(1),
        };
        let spacing = if module.is_some() { 0 } else { of_font(5).unwrap_or(1) };
        Self {
            table,
            font,
            module,
            spacing,
            width: size(&[2, 4, 0]).unwrap_or(MOST_DOTS),
            rows: rows.clamp(1, MOST_ROWS),
        }
    }

    /// None if the font lacks the character.
    fn width_of(&self, code: u8) -> Option<i64> {
        let in_font = self.font.map_or(Some(5), |font| self.table.number(&[3, 4, 1, 2, font, code.into()]));
        let in_font = in_font.filter(|width| *width > 0).or((code == b' ').then_some(1))?;
        Some(self.module.unwrap_or(in_font).min(MOST_DOTS))
    }

    /// Modules have gaps between them, which the sign does not count as dots.
    fn geometry(&self) -> Geometry {
        let width = self.module.map_or(self.width, |module| (self.width / module).max(1) * 6).min(MOST_DOTS);
        Geometry::led_rows(width as u16, self.rows as u16)
    }
}

struct Reader<'a> {
    face: Face<'a>,
    time: Option<NaiveDateTime>,
    slides: Vec<Slide>,
    rows: Vec<Vec<Cell>>,
    row_width: i64,
    pen: Glyph,
    align: Align,
    is_at_top: bool,
}

/// Returns what can be shown of the message, and its first error.
fn read(multi: &[u8], table: &Table, time: Option<NaiveDateTime>) -> (View, Option<SyntaxError>) {
    let pen = Glyph { color: AMBER, ..Glyph::plain(' ') };
    let (face, slides, rows) = (Face::of(table), Vec::new(), vec![Vec::new()]);
    let mut reader = Reader { face, time, slides, rows, row_width: 0, pen, align: Align::Center, is_at_top: false };
    let (mut position, mut first_error) = (0, None);
    while position < multi.len().min(LONGEST_READ) {
        let (length, result) = match &multi[position..] {
            [bracket @ (b'[' | b']'), next, ..] if bracket == next => (2, reader.character(*bracket)),
            [b'[', rest @ ..] => match rest.iter().position(|byte| *byte == b']') {
                Some(end) => (end + 2, reader.tag(&String::from_utf8_lossy(&rest[..end]).to_ascii_lowercase())),
                None => (1, Err(UNSUPPORTED_TAG)),
            },
            [b']', ..] => (1, Err(UNSUPPORTED_TAG)),
            _ => (1, reader.character(multi[position])),
        };
        first_error = first_error.or(result.err().map(|code| (code, position)));
        position += length;
    }
    if !multi.is_empty() {
        reader.end_page();
    }
    reader.slides.truncate(MOST_SLIDES);
    (View { geometry: reader.face.geometry(), slides: reader.slides }, first_error)
}

pub fn first_error(multi: &[u8], table: &Table) -> Option<SyntaxError> {
    read(multi, table, None).1
}

/// A sign that is too hot shows nothing.
pub fn view(multi: &[u8], table: &Table, time: Option<NaiveDateTime>) -> View {
    let is_dark = table.number(&FAULTS).is_some_and(|faults| faults & CRITICAL_TEMPERATURE != 0);
    read(if is_dark { b"" } else { multi }, table, time).0
}

impl Reader<'_> {
    fn add(&mut self, cell: Cell, width: i64) -> Result<(), i64> {
        self.rows.last_mut().expect("there is always a row").push(cell);
        self.row_width += width + self.face.spacing;
        // Without its font, nothing can be said of a sign whose characters differ in width.
        let is_measured = self.face.font.is_some() || self.face.module.is_some();
        let fits = self.row_width - self.face.spacing <= self.face.width && self.rows.len() as i64 <= self.face.rows;
        if fits || !is_measured { Ok(()) } else { Err(TEXT_TOO_BIG) }
    }

    fn character(&mut self, code: u8) -> Result<(), i64> {
        let width = self.face.width_of(code);
        let character = if char::from(code).is_control() { '?' } else { code.into() };
        let added = self.add(Cell::Glyph(Glyph { character, ..self.pen }), width.unwrap_or(0));
        width.ok_or(CHARACTER_NOT_DEFINED).and(added)
    }

    fn field(&mut self, name: &str, text: Option<String>) -> Result<(), i64> {
        match text {
            Some(text) => text.bytes().try_for_each(|code| self.character(code)),
            None => self.add(Cell::Unknown(name.to_owned()), 0),
        }
    }

    fn end_page(&mut self) {
        let mut rows = std::mem::replace(&mut self.rows, vec![Vec::new()]);
        let height = self.face.rows as usize;
        let above = if self.is_at_top { 0 } else { height.saturating_sub(rows.len()) / 2 };
        rows.splice(..0, vec![Vec::new(); above]);
        rows.resize(height, Vec::new());
        self.slides.push(Slide { rows, scrolls: false, align: self.align });
        self.row_width = 0;
    }

    fn tag(&mut self, tag: &str) -> Result<(), i64> {
        let table = self.face.table;
        let time = |format| self.time.map(|time| time.format(format).to_string());
        match tag.split_at_checked(2).unwrap_or((tag, "")) {
            ("nl", _) => {
                self.rows.push(Vec::new());
                self.row_width = 0;
            }
            ("np", "") => {
                self.end_page();
                if table.number(&[4, 15, 0]).is_some_and(|most| self.slides.len() as i64 >= most) {
                    return Err(TOO_MANY_PAGES);
                }
            }
            ("jl", "2") => self.align = Align::Left,
            ("jl", "3" | "") => self.align = Align::Center,
            ("jl", "4") => self.align = Align::Right,
            ("jp", "2" | "3" | "4" | "") => self.is_at_top = tag == "jp2",
            ("jl" | "jp", _) => return Err(UNSUPPORTED_VALUE),
            ("cf", "") => self.pen.color = AMBER,
            ("cf", code) => {
                let color = code.parse().ok().and_then(|code: usize| COLORS.get(code));
                let has_colors = matches!(table.number(&[4, 11, 0]), Some(3 | 4));
                self.pen.color = *color.filter(|_| has_colors).ok_or(UNSUPPORTED_VALUE)?;
            }
            ("fl", _) => self.pen.blink = true,
            ("/f", "l") => self.pen.blink = false,
            ("fo", "") | ("pt", _) => {}
            ("fo", number) if number.parse().ok() == table.number(&[4, 5, 0]) => {}
            ("fo", _) => return Err(FONT_NOT_DEFINED),
            ("f1", "") => return self.field("time", time("%I:%M")),
            ("f2", "") => return self.field("time", time("%H:%M")),
            ("f3" | "f4", "") => {
                let in_unit = |celsius: i64| if tag == "f3" { celsius } else { celsius * 9 / 5 + 32 };
                let degrees = table.number(&[9, 9, 4, 0]).map(|celsius| in_unit(celsius.clamp(-128, 127)));
                return self.field("temperature", degrees.map(|degrees| degrees.to_string()));
            }
            _ => return Err(UNSUPPORTED_TAG),
        }
        Ok(())
    }
}
