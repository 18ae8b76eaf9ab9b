//! The display as the layout sees it. The sign takes each row of a page in a frame of its own, and scrolls it alone.

use super::render::Renderer;
use super::tables::{self, Font, Function};
use crate::content::{Content, Pen, Piece};
use crate::protocol::layout::{self, Geometry, Margin, WideLines};
use crate::protocol::warnings::look_up;

fn font(pen: &Pen) -> Font {
    let named = pen.font.as_deref().and_then(|name| look_up(tables::FONTS, name));
    named.unwrap_or(if pen.bold { tables::BOLD } else { tables::PLAIN_FONT })
}

impl layout::Font for Renderer {
    fn character_width(&self, character: char, pen: &Pen) -> Option<u32> {
        tables::character(character).map(|_| font(pen).1)
    }

    fn piece_width(&self, piece: &Piece, pen: &Pen) -> u32 {
        let Piece::Function(name) = piece else { return 0 };
        match look_up(tables::FUNCTIONS, name) {
            Some(Function::Inline(_, characters)) => characters * font(pen).1,
            Some(Function::Tune(_)) | None => 0,
        }
    }
}

impl Renderer {
    pub fn geometry(&self, content: &Content) -> Geometry<'_> {
        let rows = if content.pens().any(|pen| font(pen) == tables::TALL) { 1 } else { self.rows };
        let effect = content.opening_effect().and_then(|name| look_up(tables::EFFECTS, name));
        let asks_to_scroll = effect.is_some_and(tables::scrolls);
        Geometry {
            rows: Some(rows),
            wide_lines: if rows == 1 || asks_to_scroll { WideLines::Scroll } else { WideLines::Wrap },
            margin: if asks_to_scroll { Margin::Left } else { Margin::LeftOnRequest },
            ..Geometry::one_row(self, self.width)
        }
    }
}
