//! The panel as the layout sees it. Where a message has no table, the renderer chooses between screens and a stored
//! page itself, since that depends on how many bytes its font codes take.

use super::render::{DRAWING_WIDTH, FIXED_LENGTH, Panel, font};
use super::tables::{self, FUNCTIONS};
use crate::content::{Content, Pen, Piece};
use crate::protocol::Warnings;
use crate::protocol::layout::{Font, Geometry, Margin, WideLines};
use crate::protocol::warnings::look_up;

fn dots(pen: &Pen) -> usize {
    font(pen, &mut Warnings::default()).width()
}

impl Font for Panel {
    fn character_width(&self, character: char, pen: &Pen) -> Option<u32> {
        tables::character(character).map(|_| dots(pen) as u32)
    }

    fn piece_width(&self, piece: &Piece, pen: &Pen) -> u32 {
        let Piece::Function(name) = piece else { return DRAWING_WIDTH as u32 };
        look_up(FUNCTIONS, name).map_or(0, |function| (function.characters * dots(pen)) as u32)
    }
}

impl Panel {
    pub fn geometry(&self, content: &Content) -> Geometry<'_> {
        let narrowest = content.pens().map(dots).min().unwrap_or(self.columns);
        let moves = content.effect.iter().chain(&content.exit_effect).any(|name| tables::effect(name).is_some());
        Geometry {
            width: Some(self.columns.min(FIXED_LENGTH * narrowest) as u32),
            wide_lines: if moves { WideLines::Scroll } else { WideLines::ScrollWithWear },
            // Text that moves is in a stored page, which cannot align it.
            margin: if moves { Margin::Centered } else { Margin::LeftOnRequest },
            ..Geometry::one_row(self, 0)
        }
    }
}
