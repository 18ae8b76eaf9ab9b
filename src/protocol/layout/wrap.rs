//! Divides styled text among the rows of a display.

use std::ops::Range;

use super::{ExtraLines, Geometry, Unit, WideLines};
use crate::content::{Piece, Run};
use crate::protocol::{Warnings, charset};

/// One character of a run, or a whole run that has no characters.
struct Cell {
    run: usize,
    /// The character's bytes within the run's text.
    bytes: Range<usize>,
    is_space: bool,
    /// From the start of the line, in the geometry's unit.
    extent: Range<u32>,
}

/// Returns at least one row.
pub(super) fn rows(runs: &[Run], geometry: &Geometry, warnings: &mut Warnings) -> Vec<Vec<Run>> {
    if geometry.wide_lines == WideLines::Wrap {
        let lines = runs.split(|run| geometry.is_break(run));
        let wrapped: Vec<_> = lines.flat_map(|line| wrap_line(line, geometry, warnings)).collect();
        if geometry.extra_lines == ExtraLines::TakeScreens || geometry.rows.is_none_or(|rows| wrapped.len() <= rows) {
            return wrapped;
        }
    }
    geometry.lines(runs).into_iter().map(<[Run]>::to_vec).collect()
}

/// Wraps a line at its spaces, and returns at least one row.
pub(super) fn wrap_line(line: &[Run], geometry: &Geometry, warnings: &mut Warnings) -> Vec<Vec<Run>> {
    let Some(width) = geometry.width else { return vec![line.to_vec()] };
    let line = match geometry.unit {
        Unit::Cells => &with_characters_replaced(line, geometry, warnings),
        Unit::Dots => line,
    };
    let mut cells = cells_of(line, geometry);
    // What takes no cell must not come between a word and its space, but a renderer may still need it.
    let takes_no_cell = |cell: &mut Cell| geometry.unit == Unit::Cells && cell.extent.is_empty();
    let unseen: Vec<usize> = cells.extract_if(.., takes_no_cell).map(|cell| cell.run).collect();
    let mut unseen = unseen.into_iter().peekable();

    let fits = |row: &[Cell]| row[row.len() - 1].extent.end - row[0].extent.start <= width;
    let mut rows = Vec::new();
    for cells in wrap_words(&cells, |cell| cell.is_space, fits) {
        let mut row = Vec::new();
        for cells in cells.chunk_by(|left, right| left.run == right.run) {
            while let Some(index) = unseen.next_if(|index| *index < cells[0].run) {
                row.push(line[index].clone());
            }
            let run = &line[cells[0].run];
            let bytes = cells[0].bytes.start..cells[cells.len() - 1].bytes.end;
            row.push(with_text(run, |text| text[bytes].to_owned()));
        }
        rows.push(row);
    }
    rows.last_mut().expect("there is at least one row").extend(unseen.map(|index| line[index].clone()));
    rows
}

/// Copies a run, changing its text if it has any.
pub(super) fn with_text(run: &Run, change: impl FnOnce(&str) -> String) -> Run {
    let piece = match &run.piece {
        Piece::Text(text) => Piece::Text(change(text)),
        Piece::Variable(placeholder, text) => Piece::Variable(placeholder.clone(), change(text)),
        other => other.clone(),
    };
    Run { pen: run.pen.clone(), piece }
}

fn with_characters_replaced(line: &[Run], geometry: &Geometry, warnings: &mut Warnings) -> Vec<Run> {
    let replace = |run: &Run| {
        let table = |c| geometry.font.character_width(c, &run.pen).map(|_| c);
        with_text(run, |text| String::from_iter(charset::transcribe(text, table, warnings)))
    };
    line.iter().map(replace).collect()
}

fn cells_of(line: &[Run], geometry: &Geometry) -> Vec<Cell> {
    let mut cells: Vec<Cell> = Vec::new();
    let mut add = |run, bytes, is_space, width| {
        let start = cells.last().map_or(0, |cell| cell.extent.end);
        cells.push(Cell { run, bytes, is_space, extent: start..start + width });
    };
    for (index, run) in line.iter().enumerate() {
        let text = run.piece.text().unwrap_or_default();
        if text.is_empty() {
            add(index, 0..0, false, geometry.run_width(run));
        }
        for (start, character) in text.char_indices() {
            let bytes = start..start + character.len_utf8();
            let of_replacement = || geometry.text_width(&text[bytes.clone()], &run.pen);
            let width = geometry.font.character_width(character, &run.pen).unwrap_or_else(of_replacement);
            add(index, bytes, character == ' ', width);
        }
    }
    cells
}

/// At least one line. A word is split only if it does not fit on a line of its own.
pub fn wrap_words<T>(text: &[T], is_space: impl Fn(&T) -> bool, fits: impl Fn(&[T]) -> bool) -> Vec<&[T]> {
    let mut lines = Vec::new();
    let mut rest = text;
    loop {
        let room = (1..=rest.len()).take_while(|length| fits(&rest[..*length])).count().max(1);
        if room >= rest.len() {
            lines.push(rest);
            return lines;
        }
        let ends_word = |at: &usize| is_space(&rest[*at]) && !is_space(&rest[*at - 1]);
        let (line, after) = rest.split_at((1..=room).rev().find(ends_word).unwrap_or(room));
        lines.push(line);
        rest = &after[after.iter().take_while(|cell| is_space(cell)).count()..];
        if rest.is_empty() {
            return lines;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_end_at_words_and_lose_only_the_spaces_between_them() {
        for (text, expected) in [
            ("", &[""][..]),
            (" a  b", &[" a  b"]),
            ("one two three", &["one", "two", "three"]),
            ("ab cd   efghijkl  ", &["ab cd", "efghi", "jkl  "]),
            ("abcde      ", &["abcde"]),
        ] {
            let lines = wrap_words(text.as_bytes(), |byte| *byte == b' ', |line| line.len() <= 5);
            assert_eq!(lines, expected.iter().map(|line| line.as_bytes()).collect::<Vec<_>>(), "{text}");
        }
    }
}
