//! The display as the layout sees it.

use std::time::Duration;

use super::layout::Layout;
use super::tables::{self, Font, NORMAL};
use crate::content::{Content, Pen, Piece};
use crate::protocol::layout::{self, ExtraLines, Geometry, Margin, WideLines};
use crate::protocol::warnings::look_up;

/// An estimate of how long the sign shows each screen of a message that has more rows than the display.
pub const SCREEN_TIME: Duration = Duration::from_secs(4);
pub const NEW_LINE: &str = "new_line";

struct Fonts;

fn font(pen: &Pen) -> Font {
    pen.font.as_deref().and_then(|name| look_up(tables::FONTS, name)).unwrap_or(NORMAL)
}

fn dots(pen: &Pen) -> u32 {
    font(pen).dots + u32::from(pen.bold)
}

impl layout::Font for Fonts {
    fn character_width(&self, character: char, pen: &Pen) -> Option<u32> {
        tables::character(character, font(pen)).map(|_| dots(pen))
    }

    fn piece_width(&self, piece: &Piece, pen: &Pen) -> u32 {
        let Piece::Function(name) = piece else { return 0 };
        look_up(tables::FUNCTIONS, name).map_or(0, |(_, characters)| characters * dots(pen))
    }
}

fn is_tall(content: &Content) -> bool {
    content.pens().any(|pen| font(pen).is_tall)
}

/// ESC and the position with which a TEXT file starts. Even a sign with one row requires them.
pub fn position(layout: Layout, scrolls: bool, content: &Content) -> &'static str {
    const MIDDLE_ROW: &str = "\x1b ";
    const ALL_ROWS: &str = "\x1b0";
    if layout.rows > 1 && (!scrolls || is_tall(content)) { ALL_ROWS } else { MIDDLE_ROW }
}

/// A message takes a single row on a sign that has only one, in a tall font, and when it asks to scroll.
pub fn takes_one_row(layout: Layout, content: &Content) -> bool {
    let mode = content.opening_effect().and_then(|name| look_up(tables::MODES, name));
    layout.rows == 1 || is_tall(content) || mode.is_some_and(tables::scrolls)
}

pub fn geometry(layout: Layout, content: &Content) -> Geometry<'static> {
    let one_row = Geometry {
        break_function: Some(NEW_LINE),
        margin: Margin::Centered,
        is_approximate: content.pens().any(|pen| pen.font.as_deref() != Some("fixed_width")),
        page_time: Some(SCREEN_TIME),
        ..Geometry::one_row(&Fonts, layout.width)
    };
    if takes_one_row(layout, content) {
        return one_row;
    }
    Geometry { rows: Some(layout.rows), wide_lines: WideLines::Wrap, extra_lines: ExtraLines::TakeScreens, ..one_row }
}
