//! Divides styled text among the rows of an LED sign, where characters differ in width.

use std::ops::Range;

use super::screens::wrap;
use crate::content::{Content, Piece, Run};
use crate::input::{Field, Shape};

pub const ROWS_SETTING: Field = Field::defaulted(
    "rows",
    Shape::Integer(1, 8),
    "1",
    "The rows of text that the display has; line breaks and wrapping use them",
)
.needing_protocol_in_defaults();

/// One character of a run, or a whole run that has no characters.
struct Cell {
    run: usize,
    /// The character's bytes within the run's text.
    bytes: Range<usize>,
    is_space: bool,
    /// In dots from the start of the paragraph.
    dots: Range<u32>,
}

/// The entry for a style name in one of a sign's tables. Measuring text gives no warnings; rendering it does.
pub fn look_up<T: Copy>(table: &[(&str, T)], name: &str) -> Option<T> {
    table.iter().find(|(known, _)| *known == name).map(|(_, entry)| *entry)
}

fn text_of(piece: &Piece) -> Option<&str> {
    match piece {
        Piece::Text(text) | Piece::Variable(_, text) => Some(text),
        _ => None,
    }
}

/// The effect with which the message starts: the last one in its markup before any text, or else its `effect`.
pub fn opening_effect(content: &Content) -> Option<&String> {
    let mut effect = content.effect.as_ref();
    for run in &content.runs {
        match &run.piece {
            Piece::Effect(name) => effect = Some(name),
            Piece::Speed(_) => {}
            _ => break,
        }
    }
    effect
}

/// Wraps a paragraph at its spaces into rows of at most `width` dots, and returns at least one row.
/// `dots` gives the width of one character of a run, or with an empty text the width of a run that has none.
pub fn wrap_runs(paragraph: &[Run], width: u32, dots: impl Fn(&Run, &str) -> u32) -> Vec<Vec<Run>> {
    let mut cells: Vec<Cell> = Vec::new();
    for (index, run) in paragraph.iter().enumerate() {
        let text = text_of(&run.piece).unwrap_or_default();
        let characters = text.char_indices().map(|(start, character)| start..start + character.len_utf8());
        for bytes in characters.chain(text.is_empty().then_some(0..0)) {
            let character = &text[bytes.clone()];
            let start = cells.last().map_or(0, |cell| cell.dots.end);
            let end = start + dots(run, character);
            cells.push(Cell { run: index, bytes, is_space: character == " ", dots: start..end });
        }
    }
    // The gap after the last character need not fit.
    let fits = |row: &[Cell]| row[row.len() - 1].dots.end - row[0].dots.start <= width + 1;
    let to_run = |cells: &[Cell]| {
        let Run { pen, piece } = &paragraph[cells[0].run];
        let bytes = cells[0].bytes.start..cells[cells.len() - 1].bytes.end;
        let piece = match piece {
            Piece::Text(text) => Piece::Text(text[bytes].to_owned()),
            Piece::Variable(name, text) => Piece::Variable(name.clone(), text[bytes].to_owned()),
            other => other.clone(),
        };
        Run { pen: pen.clone(), piece }
    };
    let rows = wrap(&cells, |cell| cell.is_space, fits);
    rows.iter().map(|row| row.chunk_by(|left, right| left.run == right.run).map(to_run).collect()).collect()
}
