//! Validates a table as it was written.

use std::borrow::Cow;
use std::sync::Arc;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer};
use serde_json::Value as Json;

use super::listed::Listed;
use super::{Column, ColumnShape, Definition, HeaderDefinition, MAX_ITEMS, MAX_ROWS, Rows, Table};
use crate::content::color_choice::Color;
use crate::content::expression::{ROW, without_braces};
use crate::content::markup::MAX_EXPRESSIONS;
use crate::content::phrase::Phrase;
use crate::content::{Align, Context, Expression, Fit, Pen, Placeholder, Scalar, Values};
use crate::input::{Invalid, OneOrMany, Reason, TextOr};

const MAX_COLUMNS: usize = 16;
/// In bytes, of a column's `text` and of a heading.
const LONGEST_TEXT: usize = 2048;

/// Rows in columns, which are fitted to each sign.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table with `rows` and `columns`")]
#[schemars(rename = "Table")]
pub struct TableSpec {
    /// An expression that gives a list, or the list itself.
    rows: RowsSpec,
    /// An expression, such as `row.free > 0`. A row shows only while it is true.
    #[serde(rename = "where")]
    filter: Option<Scalar>,
    /// What to order the rows by, such as `row.due`, or `-row.free` for the largest first.
    sort: Option<OneOrMany<Scalar>>,
    /// The most rows to show, after `where` and `sort`.
    limit: Option<u16>,
    /// A title, or a list with a heading for each column. Every page repeats it.
    header: Option<TextOr<Vec<Option<Scalar>>>>,
    columns: Vec<TextOr<ColumnSpec>>,
    /// Shown while there are no rows.
    pub empty: Option<Scalar>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a column with `text`")]
#[schemars(rename = "Column")]
struct ColumnSpec {
    /// The text of each cell, such as `{{row.line}}`.
    text: Scalar,
    /// In characters. Without `fit`, the column grows for a cell that is wider.
    width: Option<u8>,
    align: Option<Align>,
    /// `shorten` gives the column the room that is left, and abbreviates and cuts its cells to that.
    fit: Option<Fit>,
    /// A colour, or an expression in braces that gives one.
    color: Option<String>,
}

/// Every scalar in it is a string, since a scalar has no type until something asks for one.
#[derive(Clone, Debug, PartialEq)]
struct RowsSpec(Json);

impl<'de> Deserialize<'de> for RowsSpec {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Json::deserialize(deserializer)? {
            rows @ (Json::String(_) | Json::Array(_)) => Ok(Self(rows)),
            _ => Err(serde::de::Error::custom("expected a list, or an expression that gives one, as in `rows: buses`")),
        }
    }
}

impl JsonSchema for RowsSpec {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "Rows".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": ["string", "array"]})
    }
}

impl TableSpec {
    /// `warnings` gets the faults that do not keep it from showing.
    pub(in crate::content) fn resolve(
        &self,
        pen: Pen,
        context: &Context,
        warnings: &mut Vec<String>,
    ) -> Result<Table, Invalid> {
        if !(1..=MAX_COLUMNS).contains(&self.columns.len()) {
            return Err(Reason::OutOfRange.because(format!("`columns` is a list of 1 to {MAX_COLUMNS} columns")));
        }
        let limit = self.limit.map(usize::from);
        if limit.is_some_and(|limit| !(1..=MAX_ROWS).contains(&limit)) {
            return Err(Reason::OutOfRange.because(format!("`limit` is out of range; use 1 to {MAX_ROWS}")));
        }
        let with_row = context.variables.with_row(Default::default());
        let mut columns = Vec::new();
        for (number, spec) in (1..).zip(&self.columns) {
            let column = column(spec, &Context { variables: &with_row, ..*context }, warnings);
            columns.push(column.map_err(|error| error.within(format!("column {number}")))?);
        }
        let filter =
            self.filter.as_ref().map(|Scalar(source)| Expression::parse_condition(without_braces(source), &with_row));
        let sort_keys = self.sort.as_ref().map_or(&[][..], |OneOrMany(keys)| keys);
        if sort_keys.len() > MAX_EXPRESSIONS {
            return Err(too_many_expressions());
        }
        let sort = sort_keys.iter().map(|Scalar(source)| sort_key(source, &with_row));
        let mut definition = Definition {
            rows: self.rows(context).map_err(|error| error.within("rows"))?,
            filter: filter.transpose().map_err(|error| Invalid::from(error).within("where"))?.map(placeholder),
            sort: sort.collect::<Result<_, _>>().map_err(|error| error.within("sort"))?,
            limit,
            header: self.header(context).map_err(|error| error.within("header"))?,
            columns,
            placeholders: Vec::new(),
            latest: Default::default(),
        };
        if definition.row_placeholders().filter_map(Placeholder::expression).count() > MAX_EXPRESSIONS {
            return Err(too_many_expressions());
        }
        definition.placeholders = definition.find_placeholders();
        Ok(Table { definition: Arc::new(definition), pen, cells: Arc::default() })
    }

    fn rows(&self, context: &Context) -> Result<Rows, Invalid> {
        match &self.rows.0 {
            Json::Array(rows) if rows.len() > MAX_ITEMS => {
                Err(Reason::TooMany.because(format!("a table lists {MAX_ITEMS} rows at most")))
            }
            Json::Array(rows) => {
                let listed =
                    |(number, row)| Listed::parse(row, context).map_err(|error| error.within(format!("row {number}")));
                (1..).zip(rows).map(listed).collect::<Result<_, _>>().map(Rows::Listed)
            }
            source => {
                let source = without_braces(source.as_str().unwrap_or_default());
                Ok(Rows::Expression(placeholder(Expression::parse(source, context.variables)?)))
            }
        }
    }

    fn header(&self, context: &Context) -> Result<Option<HeaderDefinition>, Invalid> {
        let phrase = |text: &str| Phrase::like_text(within_limit(text)?, context);
        Ok(match &self.header {
            None => None,
            Some(TextOr::Text(title)) => Some(HeaderDefinition::Title(phrase(title)?)),
            Some(TextOr::Full(headings)) if headings.len() > self.columns.len() => {
                let (headings, columns) = (headings.len(), self.columns.len());
                return Err(
                    Reason::TooMany.because(format!("it has {headings} headings, and `columns` only {columns}"))
                );
            }
            Some(TextOr::Full(headings)) => {
                let heading = |column| headings.get(column).and_then(Option::as_ref).map_or("", |Scalar(text)| text);
                let headings = (0..self.columns.len()).map(|column| phrase(heading(column)));
                Some(HeaderDefinition::Columns(headings.collect::<Result<_, _>>()?))
            }
        })
    }
}

fn too_many_expressions() -> Invalid {
    Reason::TooMany.because(format!("`where`, `sort` and `columns` hold {MAX_EXPRESSIONS} expressions at most"))
}

fn placeholder(expression: Expression) -> Placeholder {
    Placeholder::Expression(Arc::new(expression))
}

/// The line end that a YAML block leaves behind is not part of the text.
fn within_limit(text: &str) -> Result<&str, Invalid> {
    if text.len() > LONGEST_TEXT {
        return Err(Reason::TooLarge.because(format!("the text is over {LONGEST_TEXT} bytes; shorten it")));
    }
    Ok(text.trim_end_matches(['\r', '\n']))
}

/// A name alone, or after a minus, is a field of the row.
fn sort_key(source: &str, values: &Values) -> Result<Placeholder, Invalid> {
    let source = without_braces(source).trim();
    let name = source.strip_prefix('-').unwrap_or(source);
    let is_field = name != ROW && !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    let source = if is_field { source.replacen(name, &format!("{ROW}.{name}"), 1) } else { source.to_owned() };
    Ok(placeholder(Expression::parse(&source, values)?))
}

fn column(spec: &TextOr<ColumnSpec>, context: &Context, warnings: &mut Vec<String>) -> Result<Column, Invalid> {
    let ColumnSpec { text: Scalar(text), width, align, fit, color } = match spec {
        TextOr::Text(text) => {
            &ColumnSpec { text: Scalar(text.clone()), width: None, align: None, fit: None, color: None }
        }
        TextOr::Full(spec) => spec,
    };
    if *width == Some(0) {
        return Err(Reason::OutOfRange.because("`width` is out of range; use 1 to 255"));
    }
    Ok(Column {
        text: Phrase::parse(within_limit(text)?, context)?,
        color: color.as_ref().map(|color| Color::parse(within_limit(color)?, context, warnings)).transpose()?,
        shape: ColumnShape {
            width: width.map(usize::from),
            align: align.unwrap_or(Align::Left),
            shortens: fit.is_some(),
        },
    })
}
