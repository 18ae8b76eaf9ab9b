//! Chooses the widths of a table's columns, and sets each row's cells in them. Widths here are in spaces of the
//! table's font, since spaces are what a row is padded with.

use super::shorten::{abbreviate_all, shorten};
use super::{Geometry, Margin, WideLines};
use crate::content::{Abbreviations, Align, Cell, ColumnShape, Pen, Piece, Run};

/// On a sign that can scroll a row instead, a column is not cut to less than this.
const LEAST_WORTH_READING: usize = 3;

pub(super) struct Typesetter<'a> {
    pub geometry: &'a Geometry<'a>,
    pub columns: Vec<ColumnShape>,
    pub pen: &'a Pen,
    pub abbreviations: &'a Abbreviations,
    /// Where the table goes on a display that is wider.
    pub align: Option<Align>,
}

/// How much room the columns get.
#[derive(Clone, Copy, PartialEq)]
enum Spacing {
    AsAsked,
    /// No column is wider than its widest cell, whatever its `width`.
    Tight,
}

impl Typesetter<'_> {
    fn space(&self) -> u32 {
        self.geometry.text_width(" ", self.pen).max(1)
    }

    fn display_width(&self) -> Option<usize> {
        self.geometry.width.map(|width| (width / self.space()) as usize)
    }

    fn width_of(&self, runs: &[Run]) -> usize {
        runs.iter().map(|run| self.geometry.run_width(run)).sum::<u32>().div_ceil(self.space()) as usize
    }

    fn runs_of(&self, cell: &Cell) -> Vec<Run> {
        let pen = Pen { color: cell.color.clone().or_else(|| self.pen.color.clone()), ..self.pen.clone() };
        Vec::from_iter((!cell.text.is_empty()).then(|| Run { pen, piece: Piece::Text(cell.text.clone()) }))
    }

    fn shortened(&self, runs: &[Run], width: usize) -> Vec<Run> {
        shorten(runs, self.abbreviations, self.geometry, |runs| self.width_of(runs) <= width)
    }

    /// A line of text across all the columns.
    pub fn title(&self, text: &str) -> Vec<Run> {
        let runs = self.runs_of(&Cell { text: text.to_owned(), color: None });
        let runs = self.shortened(&runs, self.display_width().unwrap_or(usize::MAX));
        let width = self.width_of(&runs);
        self.line(vec![(runs, width, Align::Left)])
    }

    /// Returns a line for each row, and whether their columns are in line. They are not if the display is too narrow
    /// for that, and then a line may be wider than the display.
    pub fn set(&self, rows: &[&[Cell]]) -> (Vec<Vec<Run>>, bool) {
        let rows: Vec<Vec<Vec<Run>>> =
            rows.iter().map(|row| row.iter().map(|cell| self.runs_of(cell)).collect()).collect();
        let cell_widths: Vec<Vec<usize>> =
            rows.iter().map(|row| row.iter().map(|cell| self.width_of(cell)).collect()).collect();
        let widest: Vec<usize> = (0..self.columns.len())
            .map(|column| cell_widths.iter().map(|row| row[column]).max().unwrap_or(0))
            .collect();
        let shared = self.widths(&widest, Spacing::AsAsked).or_else(|| self.widths(&widest, Spacing::Tight));
        let mut lines = Vec::new();
        for (row, cell_widths) in rows.into_iter().zip(&cell_widths) {
            let widths = shared.clone().or_else(|| self.widths(cell_widths, Spacing::Tight));
            let mut cells = Vec::new();
            for (index, (runs, column)) in row.into_iter().zip(&self.columns).enumerate() {
                let width = widths.as_ref().map(|widths| widths[index]);
                let runs = match width {
                    Some(width) if width < cell_widths[index] => self.shortened(&runs, width),
                    None if column.shortens => abbreviate_all(&runs, self.abbreviations, self.geometry),
                    _ => runs,
                };
                let width = width.unwrap_or_else(|| self.width_of(&runs));
                cells.push((runs, width, column.align));
            }
            lines.push(self.line(cells));
        }
        (lines, shared.is_some())
    }

    /// The width of each column, given that of its widest cell. None if they do not fit the display.
    fn widths(&self, widest: &[usize], spacing: Spacing) -> Option<Vec<usize>> {
        let wanted = |(column, widest): (&ColumnShape, &usize)| match (column.width, spacing) {
            (Some(width), Spacing::AsAsked) if column.shortens => width,
            (Some(width), Spacing::Tight) if column.shortens => width.min(*widest),
            (Some(width), Spacing::AsAsked) => width.max(*widest),
            _ => *widest,
        };
        let mut widths: Vec<usize> = self.columns.iter().zip(widest).map(wanted).collect();
        let Some(display_width) = self.display_width() else { return Some(widths) };
        let (mut shortening, fixed): (Vec<usize>, Vec<usize>) =
            (0..widths.len()).partition(|column| self.columns[*column].shortens);
        let gaps = widths.len() - 1;
        let mut left = display_width.checked_sub(gaps + fixed.iter().map(|column| widths[*column]).sum::<usize>())?;

        // They share what is left equally, and one that needs less than its share passes the rest on.
        let least = if self.geometry.wide_lines == WideLines::Scroll { LEAST_WORTH_READING } else { 1 };
        shortening.sort_by_key(|column| widths[*column]);
        for (served, column) in shortening.iter().enumerate() {
            let share = left / (shortening.len() - served);
            if share < widths[*column].min(least) {
                return None;
            }
            widths[*column] = widths[*column].min(share);
            left -= widths[*column];
        }
        if let Some(column) = self.columns.iter().position(|column| column.shortens && column.width.is_none()) {
            widths[column] += left;
        }
        Some(widths)
    }

    /// Pads each cell to its width. Padding takes the pen of the text beside it, so it needs no codes of its own.
    fn line(&self, cells: Vec<(Vec<Run>, usize, Align)>) -> Vec<Run> {
        let spaces = |count: usize, pen: &Pen| Run { pen: pen.clone(), piece: Piece::Text(" ".repeat(count)) };
        let split = |spare: usize, align: Align| match align {
            Align::Left => (0, spare),
            Align::Center => (spare / 2, spare - spare / 2),
            Align::Right => (spare, 0),
        };
        let width = cells.iter().map(|(_, width, _)| width + 1).sum::<usize>() - 1;
        let spare = self.display_width().map_or(0, |display_width| display_width.saturating_sub(width));
        let (mut pending, right_margin) = split(spare, self.align.unwrap_or(Align::Left));
        let mut line: Vec<Run> = Vec::new();
        for (index, (runs, width, align)) in cells.into_iter().enumerate() {
            let (before, after) = split(width.saturating_sub(self.width_of(&runs)), align);
            pending += usize::from(index > 0) + before;
            if let Some(first) = runs.first().filter(|_| pending > 0) {
                line.push(spaces(std::mem::take(&mut pending), &line.last().unwrap_or(first).pen));
            }
            line.extend(runs);
            pending += after;
        }
        // A sign that centres each row keeps the columns in line only if the rows are equally wide.
        if let Some(last) =
            line.last().filter(|_| self.geometry.margin == Margin::Centered && pending + right_margin > 0)
        {
            line.push(spaces(pending + right_margin, &last.pen));
        }
        line
    }
}
