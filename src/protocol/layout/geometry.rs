//! What a protocol says about its display, which is all that the layout knows of it.

use std::time::Duration;

use crate::content::{Pen, Piece, Run};
use crate::input::{Field, Shape};
use crate::protocol::{Warnings, charset};

pub const ROWS_SETTING: Field = Field::defaulted(
    "rows",
    Shape::Integer(1, 8),
    "1",
    "The rows of text that the display has; line breaks and wrapping use them",
)
.needing_protocol_in_defaults();

const USUAL_PAGE_TIME: Duration = Duration::from_secs(3);

/// The characters that a sign has, and their widths in the geometry's unit.
pub trait Font {
    /// None if the sign lacks the character.
    fn character_width(&self, character: char, pen: &Pen) -> Option<u32>;

    /// The width of a function or an icon.
    fn piece_width(&self, _piece: &Piece, _pen: &Pen) -> u32 {
        0
    }
}

/// The display as one message finds it. A tall font or a scroll, for example, can leave it a single row.
pub struct Geometry<'a> {
    pub font: &'a dyn Font,
    pub unit: Unit,
    /// None if it is not known.
    pub width: Option<u32>,
    /// None if the sign takes any number of lines.
    pub rows: Option<usize>,
    pub wide_lines: WideLines,
    pub extra_lines: ExtraLines,
    /// The name of the sign's own function that breaks a line, if it has one.
    pub break_function: Option<&'static str>,
    pub margin: Margin,
    /// The font's widths are estimates.
    pub is_approximate: bool,
    /// How long each page of a table shows. None if turning pages would wear the sign's memory.
    pub page_time: Option<Duration>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Unit {
    /// Text is wrapped after its characters are replaced, so a row can end within a replacement.
    Cells,
    /// A character's replacement stays in one row.
    Dots,
}

/// What becomes of a line that is wider than the display.
#[derive(Clone, Copy, PartialEq)]
pub enum WideLines {
    /// With [`ExtraLines::JoinLastRow`], only if all the text then fits the display. Otherwise they scroll.
    Wrap,
    Scroll,
    /// Only text in memory that wears can scroll, so a table's rows are wrapped to keep them out of it.
    ScrollWithWear,
}

/// What becomes of the lines beyond the display's last row.
#[derive(Clone, Copy, PartialEq)]
pub enum ExtraLines {
    TakeScreens,
    /// Their breaks become spaces.
    JoinLastRow,
}

/// Where the sign puts a row that is narrower than the display.
#[derive(Clone, Copy, PartialEq)]
pub enum Margin {
    Left,
    /// At the left if the message has `align: left`.
    LeftOnRequest,
    Centered,
}

impl<'a> Geometry<'a> {
    /// An LED sign with one row, which scrolls text that is wider than `dots`.
    pub fn one_row(font: &'a dyn Font, dots: u32) -> Self {
        Self {
            unit: Unit::Dots,
            // The gap after the last character need not fit.
            width: Some(dots + 1),
            wide_lines: WideLines::Scroll,
            extra_lines: ExtraLines::JoinLastRow,
            ..Self::of_cells(font, 1, 0)
        }
    }

    /// A display with a cell for each character, which shows longer text a screen at a time.
    pub fn of_cells(font: &'a dyn Font, rows: usize, columns: usize) -> Self {
        Self {
            font,
            unit: Unit::Cells,
            width: Some(columns as u32),
            rows: Some(rows),
            wide_lines: WideLines::Wrap,
            extra_lines: ExtraLines::TakeScreens,
            break_function: None,
            margin: Margin::Left,
            is_approximate: false,
            page_time: Some(USUAL_PAGE_TIME),
        }
    }

    /// The width of the text once the characters that the sign lacks have been replaced.
    pub(super) fn text_width(&self, text: &str, pen: &Pen) -> u32 {
        charset::transcribe(text, |c| self.font.character_width(c, pen), &mut Warnings::default()).iter().sum()
    }

    pub(super) fn run_width(&self, Run { pen, piece }: &Run) -> u32 {
        match piece {
            Piece::Text(text) | Piece::Variable(_, text) => self.text_width(text, pen),
            Piece::Break => self.text_width(" ", pen),
            Piece::Function(_) | Piece::Icon(_) => self.font.piece_width(piece, pen),
            Piece::Effect(_) | Piece::Speed(_) => 0,
        }
    }

    pub(super) fn fits(&self, row: &[Run]) -> bool {
        self.width.is_none_or(|width| row.iter().map(|run| self.run_width(run)).sum::<u32>() <= width)
    }

    pub(super) fn is_break(&self, run: &Run) -> bool {
        match &run.piece {
            Piece::Function(name) => self.break_function == Some(name),
            piece => *piece == Piece::Break,
        }
    }

    /// The runs between the line breaks that the display can honour.
    pub(super) fn lines<'runs>(&self, runs: &'runs [Run]) -> Vec<&'runs [Run]> {
        let most = self.rows.filter(|_| self.extra_lines == ExtraLines::JoinLastRow);
        runs.splitn(most.unwrap_or(usize::MAX), |run| self.is_break(run)).collect()
    }
}
