//! Arranges a message for a sign with several rows.

use super::layout::Layout;
use super::tables::{self, Font, NORMAL};
use crate::content::{Content, Pen, Piece, Run};
use crate::protocol::rows::{look_up, opening_effect, wrap_runs};
use crate::protocol::{Warnings, charset};

fn font(pen: &Pen) -> Font {
    pen.font.as_deref().and_then(|name| look_up(tables::FONTS, name)).unwrap_or(NORMAL)
}

/// ESC and the position with which a TEXT file starts. Even a sign with one row requires them.
pub fn position(layout: Layout, scrolls: bool, content: &Content) -> &'static str {
    const MIDDLE_ROW: &str = "\x1b ";
    const ALL_ROWS: &str = "\x1b0";
    if layout.rows > 1 && (!scrolls || is_tall(content)) { ALL_ROWS } else { MIDDLE_ROW }
}

fn is_tall(content: &Content) -> bool {
    content.runs.iter().any(|run| font(&run.pen).is_tall)
}

/// The message's runs, with the sign's new-line function between its rows. None where it takes a single row: on a
/// sign that has only one, in a tall font, and when it asks to scroll.
pub fn arrange(layout: Layout, content: &Content) -> Option<Vec<Run>> {
    let mode = opening_effect(content).and_then(|name| look_up(tables::MODES, name));
    if layout.rows == 1 || is_tall(content) || mode.is_some_and(tables::scrolls) {
        return None;
    }
    let dots = |run: &Run, character: &str| {
        let font = font(&run.pen);
        let characters = match &run.piece {
            Piece::Function(name) => look_up(tables::FUNCTIONS, name).map_or(0, |(_, characters)| characters),
            _ => charset::transcribe(character, |c| tables::character(c, font), &mut Warnings::default()).len() as u32,
        };
        characters * (font.dots + u32::from(run.pen.bold))
    };
    let new_line = Run { pen: Pen::default(), piece: Piece::Function("new_line".to_owned()) };
    let paragraphs = content.runs.split(|run| run.piece == Piece::Break || run.piece == new_line.piece);
    let rows: Vec<Vec<Run>> = paragraphs.flat_map(|paragraph| wrap_runs(paragraph, layout.width, dots)).collect();
    Some(rows.join(&new_line))
}
