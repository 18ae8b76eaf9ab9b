//! A sign's face as the layout sees it, and the limits on a message.

use super::objects;
use super::snmp::Answers;
use super::survey::{CHARACTERS, Findings, SignFont};
use crate::content::{Pen, Piece};
use crate::protocol::layout::{Font, Geometry, Margin, Unit};

const USUAL_ROWS: usize = 3;
const USUAL_COLUMNS: u32 = 18;
/// For a sign that names no limit. It refuses a message that it cannot take.
const MOST_PAGES: usize = 32;
/// With this, a request still fits one Ethernet frame.
const LONGEST_MULTI: usize = 1024;
/// For a sign that does not describe its font: the usual letters of 5 by 7 dots, and this much between rows.
const USUAL_FONT_HEIGHT: u32 = 7;
const USUAL_LINE_SPACING: u32 = 2;

/// The tags that a sign may lack, each with its bit in the sign's list.
#[derive(Clone, Copy)]
pub enum Tag {
    Color = 1,
    Flash = 2,
    LineJustification = 6,
    PageJustification = 7,
    PageTime = 12,
    Time = 15,
    Temperature = 16,
}

/// The inventory's `rows` and `columns`.
#[derive(Clone, Copy)]
pub struct AssumedSize {
    pub rows: Option<usize>,
    pub columns: Option<u32>,
}

#[derive(Clone, PartialEq)]
pub struct Display {
    pub rows: usize,
    pub most_pages: usize,
    pub longest_multi: usize,
    unit: Unit,
    /// It includes the spacing after the last character, as each of `widths` includes its own.
    width: u32,
    /// One for each of [`CHARACTERS`], and 0 for those that the sign lacks.
    widths: Vec<u16>,
    is_approximate: bool,
    tags: u32,
}

impl Display {
    pub fn assumed(size: AssumedSize) -> Self {
        Self {
            rows: size.rows.unwrap_or(USUAL_ROWS),
            most_pages: MOST_PAGES,
            longest_multi: LONGEST_MULTI,
            unit: Unit::Cells,
            width: size.columns.unwrap_or(USUAL_COLUMNS),
            widths: CHARACTERS.map(|_| 1).collect(),
            is_approximate: false,
            tags: u32::MAX,
        }
    }

    /// Whatever the sign does not say stays as it was assumed.
    pub fn found(Findings { answers, font, .. }: &Findings, size: AssumedSize) -> Self {
        let positive = |object| answers.number::<u16>(&object).filter(|number| *number > 0);
        let limit = |object, ours: usize| positive(object).map_or(ours, |theirs| ours.min(theirs.into()));
        let mut display = Self {
            most_pages: limit(objects::MOST_PAGES, MOST_PAGES),
            longest_multi: limit(objects::LONGEST_MULTI, LONGEST_MULTI),
            tags: usable_tags(answers),
            ..Self::assumed(size)
        };
        let dots = |object| positive(object).map(u32::from);
        let row_height = dots(objects::CHARACTER_HEIGHT);
        if let Some(height) = dots(objects::SIGN_HEIGHT) {
            let rows_of =
                |font_height: u32, spacing: u32| ((height + spacing) / (font_height + spacing)).max(1) as usize;
            display.rows = match (row_height, font) {
                (Some(row_height), _) => rows_of(row_height, 0),
                (None, Some(font)) => rows_of(font.height.into(), font.line_spacing.into()),
                (None, None) => size.rows.unwrap_or(rows_of(USUAL_FONT_HEIGHT, USUAL_LINE_SPACING)),
            };
        }
        match (dots(objects::SIGN_WIDTH), dots(objects::CHARACTER_WIDTH), font) {
            (None, ..) => {}
            (Some(width), Some(cell), _) => display.width = (width / cell).max(1),
            (Some(width), None, Some(font)) => display.measure_in_dots(width, font),
            (Some(width), None, None) => {
                let cell = (row_height.unwrap_or(USUAL_FONT_HEIGHT) * 5).div_ceil(7) + 1;
                display.width = size.columns.unwrap_or(((width + 1) / cell).max(1));
                display.is_approximate = true;
            }
        }
        // A font need not define the space.
        for (width, in_font) in display.widths.iter_mut().zip(font.iter().flat_map(|font| &font.widths)).skip(1) {
            if *in_font == 0 {
                *width = 0;
            }
        }
        display
    }

    fn measure_in_dots(&mut self, width: u32, font: &SignFont) {
        let widest = font.widths.iter().copied().max().unwrap_or(0);
        let with_spacing =
            |own: &u8| u16::from(if *own == 0 { widest } else { *own }) + u16::from(font.character_spacing);
        self.unit = Unit::Dots;
        self.width = width + u32::from(font.character_spacing);
        self.widths = font.widths.iter().map(with_spacing).collect();
    }

    pub fn has(&self, tag: Tag) -> bool {
        self.tags >> tag as u32 & 1 == 1
    }

    /// Many fonts have only capitals, which then stand for the small letters.
    pub fn code_of(&self, character: char) -> Option<u8> {
        let code = u8::try_from(character).ok()?;
        [code, code.to_ascii_uppercase()].into_iter().find(|code| self.width_of(*code) > 0)
    }

    fn width_of(&self, code: u8) -> u32 {
        let width = code.checked_sub(*CHARACTERS.start()).and_then(|index| self.widths.get(usize::from(index)));
        width.copied().unwrap_or(0).into()
    }

    /// The tag of one of the sign's own functions, and how many characters it takes.
    pub fn field(&self, function: &str) -> Option<(&'static str, u32)> {
        match function {
            "time" if self.has(Tag::Time) => Some(("[f2]", 5)),
            "temperature" if self.has(Tag::Temperature) => Some(("[f3]", 3)),
            _ => None,
        }
    }

    pub fn geometry(&self) -> Geometry<'_> {
        Geometry {
            unit: self.unit,
            width: Some(self.width),
            margin: Margin::LeftOnRequest,
            is_approximate: self.is_approximate,
            ..Geometry::of_cells(self, self.rows, 0)
        }
    }
}

impl Font for Display {
    fn character_width(&self, character: char, _pen: &Pen) -> Option<u32> {
        self.code_of(character).map(|code| self.width_of(code))
    }

    fn piece_width(&self, piece: &Piece, _pen: &Pen) -> u32 {
        let Piece::Function(name) = piece else { return 0 };
        let widest = b"0123456789:- ".iter().map(|code| self.width_of(*code)).max().unwrap_or(0);
        self.field(name).map_or(0, |(_, characters)| characters * widest)
    }
}

/// The tags that the sign lists, and has the hardware for. A sign of the standard's first version lists none.
fn usable_tags(answers: &Answers) -> u32 {
    const NEW_LINE: u32 = 1 << 10;
    const COLOR_SCHEMES: [i64; 2] = [3, 4];
    let bytes = answers.bytes(&objects::SUPPORTED_TAGS).and_then(|bytes| <[u8; 4]>::try_from(bytes).ok());
    // The standard does not say which byte comes first. IRIS reads the lowest first.
    let mut tags = match bytes.map(|bytes| (u32::from_le_bytes(bytes), u32::from_be_bytes(bytes))) {
        None => u32::MAX,
        Some((usual, reversed)) if usual & NEW_LINE == 0 && reversed & NEW_LINE != 0 => reversed,
        Some((usual, _)) => usual,
    };
    for (tag, has_hardware) in [
        (Tag::Color, answers.number(&objects::COLOR_SCHEME).is_some_and(|scheme| COLOR_SCHEMES.contains(&scheme))),
        (Tag::Time, answers.has(&objects::TIME)),
        (Tag::Temperature, objects::AMBIENT_TEMPERATURE.iter().any(|object| answers.has(object))),
    ] {
        if !has_hardware {
            tags &= !(1 << tag as u32);
        }
    }
    tags
}
