//! Divides a message among the rows of the display. The sign takes each row of a page in a frame of its own.

use super::tables::{self, Font, Function};
use crate::content::{Content, Pen, Piece, Run};
use crate::protocol::rows::{look_up, opening_effect, wrap_runs};
use crate::protocol::{Warnings, charset};

fn font(pen: &Pen) -> Font {
    let named = pen.font.as_deref().and_then(|name| look_up(tables::FONTS, name));
    named.unwrap_or(if pen.bold { tables::BOLD } else { tables::PLAIN_FONT })
}

fn dots(run: &Run, character: &str) -> u32 {
    let characters = match &run.piece {
        Piece::Function(name) => match look_up(tables::FUNCTIONS, name) {
            Some(Function::Inline(_, characters)) => characters,
            Some(Function::Tune(_)) | None => 0,
        },
        _ => charset::transcribe(character, tables::character, &mut Warnings::default()).len() as u32,
    };
    characters * font(&run.pen).1
}

/// The content of each row that the message uses: at least one, and at most `rows`.
///
/// Text is wrapped if it then fits the display. Otherwise each of its lines takes a row, and scrolls there if it is too
/// wide. Lines beyond the last row stay in that row, where their breaks become spaces.
pub fn divide(content: &Content, width: u32, rows: usize) -> Vec<Content> {
    let is_tall = content.runs.iter().any(|run| font(&run.pen) == tables::TALL);
    if rows == 1 || is_tall || content.image.is_some() {
        return vec![content.clone()];
    }
    let is_break = |run: &Run| run.piece == Piece::Break;
    let effect = opening_effect(content);
    let asks_to_scroll = effect.and_then(|name| look_up(tables::EFFECTS, name)).is_some_and(tables::scrolls);
    let mut lines: Vec<Vec<Run>> = content.runs.split(is_break).flat_map(|line| wrap_runs(line, width, dots)).collect();
    if asks_to_scroll || lines.len() > rows {
        lines = content.runs.splitn(rows, is_break).map(<[Run]>::to_vec).collect();
    }
    let row = |runs| Content {
        warnings: Vec::new(),
        runs,
        image: None,
        effect: effect.cloned(),
        exit_effect: content.exit_effect.clone(),
        speed: content.speed.clone(),
        align: content.align,
    };
    lines.into_iter().map(row).collect()
}
