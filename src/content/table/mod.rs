//! A `table`: where its rows come from, and the text and colour of each cell. How that fits a sign is decided in
//! `protocol/layout`.

mod evaluate;
mod listed;
mod spec;

use std::sync::Arc;

pub use spec::TableSpec;

use super::color_choice::Color;
use super::memo::Memo;
use super::phrase::Phrase;
use super::{Align, Expression, Pen, Placeholder, Reading, Values};
use listed::Listed;

/// The most rows that a table shows.
const MAX_ROWS: usize = 100;
/// The most items of a list that `where` and `sort` look at.
const MAX_ITEMS: usize = 1000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Table {
    definition: Arc<Definition>,
    /// The message's style, which a column's `color` overrides.
    pub pen: Pen,
    /// Empty until the content is evaluated.
    pub cells: Arc<Cells>,
}

#[derive(Debug, Default, PartialEq, Eq, Hash)]
pub struct Cells {
    pub header: Option<Header>,
    /// Each has a cell for each column.
    pub rows: Vec<Vec<Cell>>,
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub enum Header {
    /// One text across all the columns.
    Title(String),
    /// A cell for each column.
    Columns(Vec<Cell>),
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Cell {
    /// Without line breaks.
    pub text: String,
    pub color: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ColumnShape {
    /// In characters.
    pub width: Option<usize>,
    pub align: Align,
    /// It has `fit: shorten`.
    pub shortens: bool,
}

#[derive(Debug, PartialEq, Eq)]
struct Definition {
    rows: Rows,
    /// Its `where`.
    filter: Option<Placeholder>,
    sort: Vec<Placeholder>,
    limit: Option<usize>,
    header: Option<HeaderDefinition>,
    columns: Vec<Column>,
    /// All that are in the fields above, since each new value of any variable has them looked through.
    placeholders: Vec<Placeholder>,
    latest: Latest,
}

#[derive(Debug, PartialEq, Eq)]
enum Rows {
    Expression(Placeholder),
    Listed(Vec<Listed>),
}

#[derive(Debug, PartialEq, Eq)]
enum HeaderDefinition {
    Title(Phrase),
    Columns(Vec<Phrase>),
}

#[derive(Debug, PartialEq, Eq)]
struct Column {
    text: Phrase,
    color: Option<Color>,
    shape: ColumnShape,
}

/// The cells and their warnings as last evaluated, which the signs that show a table share. It is no part of what the
/// table says, so any two are equal.
#[derive(Default)]
struct Latest(Memo<evaluate::Inputs, (Arc<Cells>, Arc<[String]>)>);

impl PartialEq for Latest {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Latest {}

impl std::fmt::Debug for Latest {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("..")
    }
}

impl std::hash::Hash for Table {
    fn hash<H: std::hash::Hasher>(&self, hasher: &mut H) {
        (&self.pen, &self.cells).hash(hasher);
    }
}

impl Definition {
    /// Those that are evaluated for each row.
    fn row_placeholders(&self) -> impl Iterator<Item = &Placeholder> {
        let of_columns = self.columns.iter().flat_map(|column| {
            let choice = if let Some(Color::Chosen(choice)) = &column.color { Some(choice) } else { None };
            column.text.placeholders().chain(choice.into_iter().flat_map(|choice| choice.placeholders()))
        });
        self.filter.iter().chain(&self.sort).chain(of_columns)
    }

    fn find_placeholders(&self) -> Vec<Placeholder> {
        let mut all = Vec::new();
        match &self.rows {
            Rows::Expression(rows) => all.push(rows),
            Rows::Listed(rows) => all.extend(rows.iter().flat_map(Listed::phrases).flat_map(Phrase::placeholders)),
        }
        match &self.header {
            Some(HeaderDefinition::Title(title)) => all.extend(title.placeholders()),
            Some(HeaderDefinition::Columns(headings)) => all.extend(headings.iter().flat_map(Phrase::placeholders)),
            None => {}
        }
        all.extend(self.row_placeholders());
        all.into_iter().cloned().collect()
    }
}

impl Table {
    pub fn columns(&self) -> impl Iterator<Item = ColumnShape> {
        self.definition.columns.iter().map(|column| column.shape)
    }

    pub(super) fn placeholders(&self) -> &[Placeholder] {
        &self.definition.placeholders
    }

    /// What shows in place of `empty` while the list is stale, since nobody knows then that there are no rows.
    pub(super) fn stale_fallback<'a>(&self, values: &'a Values) -> Option<&'a str> {
        let Rows::Expression(rows) = &self.definition.rows else { return None };
        let stale = rows.variables().find(|name| self.cells.rows.is_empty() && values.is_stale(name))?;
        Some(values.fallback(stale))
    }

    /// The variable that `rows` names, with a list of one row that has `value` in each field that the table
    /// reads. A forecast uses it where there is no real list yet.
    pub fn sample_rows(&self, value: &str) -> Option<(&str, Reading)> {
        let Rows::Expression(Placeholder::Expression(rows)) = &self.definition.rows else { return None };
        let variable = rows.variables().next().filter(|name| &***name == rows.source())?;
        let sources = self.definition.row_placeholders().filter_map(Placeholder::expression).map(Expression::source);
        let after_dots = sources.flat_map(|source| source.split("row.").skip(1));
        let fields = after_dots.filter_map(|rest| rest.split(|c: char| !c.is_alphanumeric() && c != '_').next());
        let row: serde_json::Map<_, _> = fields.map(|field| (field.to_owned(), value.into())).collect();
        Some((variable, Reading::new("", serde_json::json!([row]))))
    }

    /// The rows and the columns in the words that they were written in.
    pub(super) fn source(&self) -> String {
        let columns: Vec<String> = self.definition.columns.iter().map(|column| column.text.source()).collect();
        match &self.definition.rows {
            Rows::Expression(rows) => format!("[table of {rows}] {}", columns.join(" ")),
            Rows::Listed(_) => format!("[table] {}", columns.join(" ")),
        }
    }
}

impl Cells {
    /// A line for each row, with one space between its cells.
    pub(super) fn summary(&self) -> String {
        let line = |cells: &Vec<Cell>| cells.iter().map(|cell| cell.text.as_str()).collect::<Vec<_>>().join(" ");
        let header = self.header.iter().map(|header| match header {
            Header::Title(title) => title.clone(),
            Header::Columns(cells) => line(cells),
        });
        header.chain(self.rows.iter().map(line)).collect::<Vec<_>>().join("\n")
    }
}
