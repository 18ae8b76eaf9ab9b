//! Splits a sheet's text into rows of cells, as RFC 4180 does. Spaces may also stand around a quoted cell.

use super::Row;
use crate::input::{Invalid, Reason};

/// As many columns as a spreadsheet has. An export may pad each row to that width.
const MAX_CELLS: usize = 16_384;

/// Yields the rows that are not empty, with their cells trimmed. It ends after an error.
pub(super) struct Records<'a> {
    rest: &'a str,
    pub separator: char,
    next_number: usize,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a str, separator: char, first_number: usize) -> Self {
        Self { rest: text, separator, next_number: first_number }
    }

    fn row(&mut self) -> Result<Row, Invalid> {
        let mut row = Row { number: self.next_number, cells: Vec::new() };
        self.next_number += 1;
        loop {
            let fail = |cause| format!("row {}, column {}: {cause}", row.number, row.cells.len() + 1);
            let cell = if row.cells.len() < MAX_CELLS { self.cell() } else { Err("the row has too many cells") };
            let cell = cell.map_err(|cause| Reason::InvalidValue.because(fail(cause)))?;
            row.cells.push(cell);
            let mut after = self.rest.chars();
            let is_last = after.next() != Some(self.separator);
            self.rest = after.as_str();
            if is_last {
                return Ok(row);
            }
        }
    }

    /// Leaves `rest` at the separator or the line's end that follows the cell.
    fn cell(&mut self) -> Result<String, &'static str> {
        let separator = self.separator;
        let ends_cell = |c: char| c == separator || c == '\n';
        let is_padding = |c: char| is_blank(c) && !ends_cell(c);
        if let Some(inside) = self.rest.trim_start_matches(is_padding).strip_prefix('"') {
            let unclosed = "a double quote opens this cell, and none closes it; add one, or remove it";
            let (quoted, after) = split_at_closing_quote(inside).ok_or(unclosed)?;
            let after = after.trim_start_matches(is_padding);
            if after.is_empty() || after.starts_with(ends_cell) {
                self.rest = after;
                return Ok(quoted.replace("\"\"", "\"").trim_matches(is_blank).to_owned());
            }
            // Otherwise the quotes are part of the text, as in `"The Mall" east`, unless they span cells.
            if quoted.contains(ends_cell) {
                return Err(unclosed);
            }
        }
        let (cell, after) = self.rest.split_at(self.rest.find(ends_cell).unwrap_or(self.rest.len()));
        self.rest = after;
        Ok(cell.trim_matches(is_blank).to_owned())
    }
}

/// Copying from a web page brings along spaces of no width.
fn is_blank(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}')
}

fn split_at_closing_quote(inside: &str) -> Option<(&str, &str)> {
    let mut from = 0;
    loop {
        let at = from + inside[from..].find('"')?;
        if !inside[at + 1..].starts_with('"') {
            return Some((&inside[..at], &inside[at + 1..]));
        }
        from = at + 2;
    }
}

impl Iterator for Records<'_> {
    type Item = Result<Row, Invalid>;

    fn next(&mut self) -> Option<Self::Item> {
        while !self.rest.is_empty() {
            match self.row() {
                Ok(row) if row.cells.iter().all(String::is_empty) => {}
                Ok(row) => return Some(Ok(row)),
                Err(error) => {
                    self.rest = "";
                    return Some(Err(error));
                }
            }
        }
        None
    }
}
