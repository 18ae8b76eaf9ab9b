//! Reads a spreadsheet that was saved as text, whatever its separator, its encoding and the rows above its header.

mod cells;
mod decode;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use super::vars::MAX_VAR_BYTES;
use crate::content::Name;
use crate::input::{Invalid, Reason};
use cells::Records;

const SEPARATORS: [char; 3] = [',', ';', '\t'];
/// The header must be among this many rows, not counting empty ones.
const MOST_ROWS_SEARCHED: usize = 100;
const MAX_ROWS: usize = 50_000;
const MAX_COLUMNS: usize = 200;
/// Short rows are filled up with empty cells, so the size of the file does not bound their number.
const MAX_CELLS: usize = 1_000_000;

#[derive(Debug, PartialEq)]
pub struct Sheet {
    pub columns: Vec<Column>,
    /// Each has a cell for each column.
    pub rows: Vec<Row>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    /// As the sheet has it: `Opening hours`.
    pub heading: String,
    /// As an expression has it: `opening_hours`.
    pub name: Name,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    /// From 1, counting every row of the file.
    pub number: usize,
    pub cells: Vec<String>,
}

/// A row that may be the header, if the file has this separator.
struct Candidate {
    separator: char,
    header: Row,
    /// How many of the expected names it has, and then how many names in all.
    score: (usize, usize),
}

fn invalid(cause: impl Into<String>) -> Invalid {
    Reason::InvalidValue.because(cause)
}

/// None for a heading without a letter or a digit.
fn column_name(heading: &str) -> Option<Name> {
    let plain = deunicode::deunicode(&format!("{heading:.200}")).to_lowercase();
    let words: Vec<&str> = plain.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
    format!("{:.64}", words.join("_")).parse().ok()
}

impl Sheet {
    /// `expected` are names that the columns may have. They tell the header from a title, and the separator from a
    /// comma in a heading. An error that is about one row starts with `row N`.
    pub fn read(bytes: &[u8], expected: &BTreeSet<&str>) -> Result<Self, Invalid> {
        let text = decode::decode(bytes)?;
        let (stated, text) = take_stated_separator(&text);
        let first_row = if stated.is_some() { 2 } else { 1 };
        let records = |separator| Records::new(text, separator, first_row);
        let separators = stated.as_ref().map_or(&SEPARATORS[..], std::slice::from_ref);
        let candidates = separators.iter().filter_map(|separator| best_header(records(*separator), expected));
        let Some(Candidate { separator, header, .. }) = choose(candidates.collect())? else {
            let fault = records(separators[0]).find_map(Result::err);
            return Err(fault.unwrap_or_else(|| invalid("it is empty; its first row must name the columns")));
        };
        let positions = named_columns(&header)?;
        let mut rows = Vec::new();
        for row in records(separator) {
            let row = row?;
            // A printed report repeats its header on each page.
            if row.number <= header.number || row.cells == header.cells {
                continue;
            }
            if rows.len() == MAX_ROWS || (rows.len() + 1) * positions.len() > MAX_CELLS {
                return Err(
                    Reason::TooMany.because(format!("it has over {MAX_ROWS} rows or {MAX_CELLS} cells; split it"))
                );
            }
            let row = fit(row, &header, &positions, separator)?;
            if row.cells.iter().any(|cell| !cell.is_empty()) {
                rows.push(row);
            }
        }
        Ok(Self { columns: positions.into_iter().map(|(_, column)| column).collect(), rows })
    }
}

/// Excel reads a first line such as `sep=;`, so exports that are meant for it often have one.
fn take_stated_separator(text: &str) -> (Option<char>, &str) {
    let (first, rest) = text.split_once('\n').unwrap_or((text, ""));
    let first = first.trim_matches([' ', '"']);
    let stated =
        first.get(..4).filter(|start| start.eq_ignore_ascii_case("sep=")).and_then(|_| first[4..].chars().next());
    (stated, if stated.is_some() { rest } else { text })
}

fn best_header(records: Records, expected: &BTreeSet<&str>) -> Option<Candidate> {
    let separator = records.separator;
    let mut best: Option<Candidate> = None;
    for row in records.take(MOST_ROWS_SEARCHED).map_while(Result::ok) {
        let names: BTreeSet<Name> = row.cells.iter().filter_map(|cell| column_name(cell)).collect();
        let score = (names.iter().filter(|name| expected.contains(&***name)).count(), names.len());
        if best.as_ref().map_or(score.1 > 0, |best| score > best.score) {
            best = Some(Candidate { separator, header: row, score });
        }
    }
    best
}

fn choose(mut candidates: Vec<Candidate>) -> Result<Option<Candidate>, Invalid> {
    candidates.sort_by_key(|candidate| std::cmp::Reverse((candidate.score, candidate.header.cells.len())));
    if let [best, next, ..] = &candidates[..]
        && best.score == next.score
        && best.score.1 > 1
    {
        return Err(invalid(format!(
            "row {}: the columns may be separated by {:?} or by {:?}; say which in a first line such as `sep={}`",
            best.header.number, best.separator, next.separator, best.separator
        )));
    }
    Ok(candidates.into_iter().next())
}

/// Each with its position. A column without a heading cannot be used, so it is left out.
fn named_columns(header: &Row) -> Result<Vec<(usize, Column)>, Invalid> {
    let mut columns: Vec<(usize, Column)> = Vec::new();
    for (position, heading) in header.cells.iter().enumerate() {
        let Some(name) = column_name(heading) else { continue };
        if columns.len() == MAX_COLUMNS {
            return Err(Reason::TooMany.because(format!("it has over {MAX_COLUMNS} columns; remove some")));
        }
        if let Some((_, other)) = columns.iter().find(|(_, other)| other.name == name) {
            return Err(invalid(format!(
                "row {}: the columns `{:.64}` and `{heading:.64}` would both be named `{name}`; rename one",
                header.number, other.heading
            )));
        }
        columns.push((position, Column { heading: heading.clone(), name }));
    }
    Ok(columns)
}

/// Keeps the cells of the named columns. Many programs leave out a row's last cells if they are empty.
fn fit(mut row: Row, header: &Row, columns: &[(usize, Column)], separator: char) -> Result<Row, Invalid> {
    let named_width = columns.last().map_or(0, |(position, _)| position + 1);
    let extra = row.cells.iter().enumerate().skip(named_width).find(|(_, cell)| !cell.is_empty());
    if let Some((position, cell)) = extra.filter(|_| row.cells.len() > header.cells.len()) {
        return Err(invalid(format!(
            "row {}, column {}: `{cell:.40}` is beyond the {named_width} columns of the header in row {}; \
             put a cell that holds a {separator:?} in double quotes",
            row.number,
            position + 1,
            header.number
        )));
    }
    let mut cells = Vec::with_capacity(columns.len());
    for (position, column) in columns {
        let cell = row.cells.get_mut(*position).map(std::mem::take).unwrap_or_default();
        if cell.len() > MAX_VAR_BYTES {
            let cause = format!("row {}, column `{:.64}`: the cell is over 32 KiB", row.number, column.heading);
            return Err(Reason::TooLarge.because(cause));
        }
        cells.push(cell);
    }
    Ok(Row { number: row.number, cells })
}
