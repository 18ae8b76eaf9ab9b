//! The display's cells and cursor, under direct text and the manual's escape sequences.

use super::slide;
use crate::simulator::{Cell, Geometry, Slide};

pub struct Terminal {
    columns: usize,
    cells: Vec<u8>,
    /// An index into `cells`.
    cursor: usize,
    /// Inferred, as on a VT100: a character in the last column leaves the cursor there, and the next one wraps.
    wraps_next: bool,
    cursor_shows: bool,
}

impl Terminal {
    pub fn new(rows: usize, columns: usize) -> Self {
        Self { columns, cells: vec![b' '; rows * columns], cursor: 0, wraps_next: false, cursor_shows: false }
    }

    pub fn reset(&mut self) {
        *self = Self::new(self.rows(), self.columns);
    }

    pub fn geometry(&self) -> Geometry {
        Geometry::Lcd { columns: self.columns as u16, rows: self.rows() as u16 }
    }

    fn rows(&self) -> usize {
        self.cells.len() / self.columns
    }

    pub fn print(&mut self, byte: u8) {
        if self.wraps_next {
            self.carriage_return();
        }
        self.cells[self.cursor] = byte;
        self.wraps_next = self.cursor % self.columns == self.columns - 1;
        self.cursor += usize::from(!self.wraps_next);
    }

    pub fn carriage_return(&mut self) {
        self.wraps_next = false;
        self.cursor -= self.cursor % self.columns;
        if self.cursor + self.columns < self.cells.len() {
            self.cursor += self.columns;
        } else {
            delete(&mut self.cells, self.columns);
        }
    }

    /// False for a place that the display does not have.
    pub fn move_to(&mut self, row: usize, column: usize) -> bool {
        let exists = row < self.rows() && column < self.columns;
        if exists {
            (self.cursor, self.wraps_next) = (row * self.columns + column, false);
        }
        exists
    }

    /// False for a letter that the manual does not list.
    pub fn escape(&mut self, letter: u8) -> bool {
        let Self { columns, cursor, .. } = *self;
        let (row, column) = (cursor / columns, cursor % columns);
        let (start, end) = (cursor - column, cursor - column + columns);
        match letter {
            b'A' => _ = self.move_to(row.saturating_sub(1), column),
            b'B' => _ = self.move_to(row + 1, column),
            b'C' => _ = self.move_to(row, column + 1),
            b'D' => _ = self.move_to(row, column.saturating_sub(1)),
            b'H' => _ = self.move_to(0, 0),
            b'E' => {
                self.cells.fill(b' ');
                self.move_to(0, 0);
            }
            b'J' => self.cells[cursor..].fill(b' '),
            b'K' => self.cells[cursor..end].fill(b' '),
            b'd' => self.cells[..=cursor].fill(b' '),
            b'o' => self.cells[start..=cursor].fill(b' '),
            b'@' => insert(&mut self.cells[cursor..end], 1),
            b'P' => delete(&mut self.cells[cursor..end], 1),
            b'L' => insert(&mut self.cells[start..], columns),
            b'M' => delete(&mut self.cells[start..], columns),
            b'e' | b'f' => self.cursor_shows = letter == b'e',
            _ => return false,
        }
        true
    }

    /// An entry of the rotating list takes the whole display.
    pub fn paint(&mut self, lines: &[Vec<u8>]) {
        self.cells.fill(b' ');
        for (row, line) in self.cells.chunks_mut(self.columns).zip(lines) {
            for (cell, byte) in row.iter_mut().zip(line) {
                *cell = *byte;
            }
        }
    }

    /// A visible cursor is a blinking cell.
    pub fn slide(&self) -> Slide {
        let mut slide = slide(self.cells.chunks(self.columns));
        if let Cell::Glyph(glyph) = &mut slide.rows[self.cursor / self.columns][self.cursor % self.columns] {
            glyph.blink = self.cursor_shows;
        }
        slide
    }
}

fn insert(cells: &mut [u8], count: usize) {
    cells.rotate_right(count);
    cells[..count].fill(b' ');
}

fn delete(cells: &mut [u8], count: usize) {
    cells[..count].fill(b' ');
    cells.rotate_left(count);
}
