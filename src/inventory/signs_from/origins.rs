//! Remembers which row each sign came from, so that an error in the sign can name that row and its column.

use std::collections::HashMap;
use std::sync::Arc;

use crate::input::{Invalid, Node, Value};
use crate::inventory::references::names_in_value;
use crate::inventory::sheet::Column;

/// By the sign's id.
#[derive(Default)]
pub struct Origins(HashMap<String, Origin>);

struct Origin {
    source: Arc<Source>,
    row: usize,
    /// By the names of their columns.
    cells: Node,
}

/// A sheet, and where its entry of `signs_from` uses each column.
pub(super) struct Source {
    file: String,
    columns: Vec<Column>,
    uses: Vec<ColumnUse>,
}

struct ColumnUse {
    column: usize,
    line: Option<u32>,
    /// The nearest key above the braces.
    key: String,
}

impl Origins {
    pub(super) fn add(&mut self, id: &str, source: &Arc<Source>, row: usize, cells: Node) {
        self.0.insert(id.to_owned(), Origin { source: source.clone(), row, cells });
    }

    /// None for a sign that is written under `signs`.
    pub fn place_of(&self, id: &str) -> Option<String> {
        self.0.get(id).map(|origin| format!("row {} of {}", origin.row, origin.source.file))
    }

    /// Puts the sign in front of an error's message, and in front of that its row, if it has one.
    pub fn explain(&self, id: &str, error: Invalid) -> Invalid {
        let place = self.0.get(id).map(|origin| origin.source.place(origin.row, &origin.cells, &error));
        let error = error.within(format!("sign {id:.80}"));
        match place {
            Some(place) => error.within(place),
            None => error,
        }
    }
}

impl Source {
    pub fn new(file: &str, columns: &[Column], entry: &Node) -> Self {
        let mut source = Self { file: file.to_owned(), columns: columns.to_vec(), uses: Vec::new() };
        source.note_uses("", entry);
        source
    }

    fn note_uses(&mut self, key: &str, node: &Node) {
        match &node.value {
            Value::Null => {}
            Value::Text(text) => {
                let names = names_in_value(key, text);
                let used = self.columns.iter().enumerate().filter(|(_, column)| names.contains(&*column.name));
                self.uses.extend(used.map(|(column, _)| ColumnUse { column, line: node.line, key: key.to_owned() }));
            }
            Value::List(items) => {
                for item in items.iter() {
                    self.note_uses(key, item);
                }
            }
            Value::Map(entries) => {
                for (key, value) in entries.iter() {
                    self.note_uses(key, value);
                }
            }
        }
    }

    pub fn explain(&self, row: usize, cells: &Node, error: Invalid) -> Invalid {
        let place = self.place(row, cells, &error);
        error.within(place)
    }

    fn place(&self, row: usize, cells: &Node, error: &Invalid) -> String {
        let blame: Vec<u8> = (0..self.columns.len()).map(|column| self.blame(column, cells, error)).collect();
        let most = blame.iter().max().filter(|most| **most > 0);
        let blamed = self.columns.iter().zip(&blame).filter(|(_, blame)| Some(*blame) == most);
        let headings: Vec<String> = blamed.map(|(column, _)| format!("`{:.64}`", column.heading)).collect();
        match headings.len() {
            0 => format!("{}: row {row}", self.file),
            _ => format!("{}: row {row}, column {}", self.file, headings.join(" or ")),
        }
    }

    /// How strongly an error points at a column. By the time that a sign is checked its cells are ordinary values, so
    /// this goes by the line that the error has, and by the key, the cell and the var that it quotes.
    fn blame(&self, column: usize, cells: &Node, error: &Invalid) -> u8 {
        let (name, message) = (&self.columns[column].name, &error.message);
        let uses = || self.uses.iter().filter(|place| place.column == column);
        let cell = cells.get(name).and_then(Node::text).filter(|cell| !cell.is_empty());
        let quotes_cell = cell.is_some_and(|cell| message.contains(&format!("`{cell:.40}")));
        let quotes_var = message.contains(&format!("{{{{{name}}}}}"));
        let names_key = |place: &ColumnUse| {
            [format!("{}:", place.key), format!("`{}`", place.key)].iter().any(|key| message.contains(key))
        };
        // Every error has a line. Without a better one that is the entry's first, which says nothing of a column.
        let is_on_line = |place: &ColumnUse| place.line == error.line && (place.key != "id" || names_key(place));
        let signs = [quotes_cell || quotes_var, uses().any(is_on_line), uses().any(names_key)];
        signs.into_iter().map(u8::from).sum()
    }
}
