//! What a simulated sign shows, in a form that can be compared as text or drawn as dots.

use std::hash::{DefaultHasher, Hash, Hasher};

use crate::content::{Align, Rgb};

#[derive(Clone, Debug, PartialEq, Hash)]
pub struct View {
    pub geometry: Geometry,
    /// What the sign goes through by itself, in order. None while it is dark.
    pub slides: Vec<Slide>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Geometry {
    /// In dots.
    Led { width: u16, height: u16 },
    /// In characters.
    Lcd { columns: u16, rows: u16 },
}

impl Geometry {
    /// An LED sign with rows of text that are 7 dots high. If it has several, each has a dot of spacing.
    pub fn led_rows(width: u16, rows: u16) -> Self {
        Self::Led { width, height: if rows > 1 { 8 * rows } else { 7 } }
    }
}

#[derive(Clone, Debug, PartialEq, Hash)]
pub struct Slide {
    /// On an LED sign the rows share the display's height equally, so a single row is drawn as tall as it allows.
    pub rows: Vec<Vec<Cell>>,
    /// It moves across the display; otherwise it stands, and what does not fit is cut off.
    pub scrolls: bool,
    pub align: Align,
}

#[derive(Clone, Debug, PartialEq, Hash)]
pub enum Cell {
    Glyph(Glyph),
    /// A graphic as tall as the display, row by row. Black is off.
    Dots {
        width: u16,
        dots: Vec<Rgb>,
    },
    /// Something whose look the manual does not give, such as a factory drawing, or whose value
    /// only a real sign has, such as the temperature.
    Unknown(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub struct Glyph {
    pub character: char,
    pub color: Rgb,
    pub bold: bool,
    pub italic: bool,
    pub blink: bool,
}

impl Glyph {
    pub const RED: Rgb = Rgb(255, 0, 0);

    /// Red, the colour of a sign that has one.
    pub fn plain(character: char) -> Self {
        Self { character, color: Self::RED, bold: false, italic: false, blink: false }
    }
}

impl Slide {
    /// Without the padding around its rows.
    pub fn text(&self) -> String {
        let cell = |cell: &Cell| match cell {
            Cell::Glyph(glyph) => glyph.character.to_string(),
            Cell::Dots { .. } => "[image]".to_owned(),
            Cell::Unknown(name) => format!("[{name}]"),
        };
        let rows = self.rows.iter().map(|row| row.iter().map(cell).collect::<String>().trim().to_owned());
        rows.collect::<Vec<_>>().join("\n").trim().to_owned()
    }
}

impl View {
    /// Differs between views that differ. It is not stable across builds.
    pub fn fingerprint(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.hash(&mut hasher);
        hasher.finish()
    }

    /// The slides' texts, with ` | ` between those that differ.
    pub fn text(&self) -> String {
        let mut texts: Vec<String> = self.slides.iter().map(Slide::text).collect();
        texts.dedup();
        texts.join(" | ")
    }
}
