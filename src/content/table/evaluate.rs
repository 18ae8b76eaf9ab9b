//! Works out a table's cells: finds its rows, sorts and filters them, and evaluates each column for each.

use std::cmp::Ordering;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use minijinja::Value;
use minijinja::value::ValueKind;

use super::{Cell, Cells, Column, Definition, Header, HeaderDefinition, MAX_ITEMS, MAX_ROWS, Rows, Table};
use crate::content::color_choice::Color;
use crate::content::dates::{Moment, parse_moment};
use crate::content::expression::{Events, Failure};
use crate::content::phrase::Phrase;
use crate::content::{Environment, Expression, Name, Placeholder, Reading, Timed, sooner};

const MOST_WARNINGS: usize = 8;

/// What the cells depend on, apart from the time and the place.
#[derive(PartialEq)]
pub(super) struct Inputs {
    /// For each variable that the table uses, its reading or else its fallback.
    variables: Vec<Result<Arc<Reading>, String>>,
    events: Vec<Events>,
}

impl Inputs {
    fn of(placeholders: &[Placeholder], environment: &Environment) -> Self {
        let values = environment.values;
        let reading =
            |name: &Name| values.shared_reading(name).cloned().ok_or_else(|| values.fallback(name).to_owned());
        let expressions = placeholders.iter().filter_map(Placeholder::expression);
        let with_events = expressions.filter(|expression| expression.calendars().next().is_some());
        Self {
            variables: placeholders.iter().flat_map(Placeholder::variables).map(reading).collect(),
            events: with_events.map(|expression| expression.find_events(environment).value).collect(),
        }
    }
}

pub(super) struct Evaluation<'a> {
    pub environment: Environment<'a>,
    pub warnings: Vec<String>,
    until: Option<DateTime<Utc>>,
}

struct Row {
    value: Value,
    /// For a listed row with a variable that has no fresh value, the fallback that it holds instead.
    stale: Option<String>,
}

/// Rows are ordered by kind first, in this order.
#[derive(PartialEq, PartialOrd)]
enum SortKey {
    Number(f64),
    Instant(DateTime<Utc>),
    /// In lower case.
    Text(String),
    Missing,
}

impl Table {
    pub(in crate::content) fn evaluate(&self, environment: &Environment, warnings: &mut Vec<String>) -> Timed<Self> {
        let afresh = || {
            let mut evaluation = Evaluation { environment: *environment, warnings: Vec::new(), until: None };
            let cells = Arc::new(evaluation.cells(&self.definition));
            Timed { value: (cells, first_distinct(evaluation.warnings).into()), until: evaluation.until }
        };
        let inputs = Inputs::of(self.placeholders(), environment);
        let Timed { value: (cells, own_warnings), until } = self.definition.latest.0.get(inputs, environment, afresh);
        warnings.extend(own_warnings.iter().cloned());
        Timed { value: Self { cells, ..self.clone() }, until }
    }
}

/// A fault in a column comes again in each row.
fn first_distinct(warnings: Vec<String>) -> Vec<String> {
    let mut distinct = Vec::new();
    for warning in warnings {
        if distinct.len() < MOST_WARNINGS && !distinct.contains(&warning) {
            distinct.push(warning);
        }
    }
    distinct
}

impl Evaluation<'_> {
    /// Takes a result, and notes how long it holds.
    pub fn note_time<T>(&mut self, result: Timed<T>) -> T {
        self.until = sooner(self.until, result.until);
        result.value
    }

    /// Evaluates something with `row` in scope. A failure is no fault while the row is stale, so it then gives no
    /// warning, and the second result is true.
    fn for_row<T>(
        &mut self,
        row: &Row,
        evaluate: impl FnOnce(&Environment, &mut Vec<String>) -> Timed<T>,
    ) -> (T, bool) {
        let (values, mut warnings) = (self.environment.values.with_row(row.value.clone()), Vec::new());
        let result = evaluate(&Environment { values: &values, ..self.environment }, &mut warnings);
        let failed_as_stale = row.stale.is_some() && !warnings.is_empty();
        if !failed_as_stale {
            self.warnings.extend(warnings);
        }
        (self.note_time(result), failed_as_stale)
    }

    fn cells(&mut self, table: &Definition) -> Cells {
        let mut rows = self.rows(&table.rows);
        // Sorting first lets `where` stop at the limit, so the countdowns of the rows beyond it wake no sign.
        if !table.sort.is_empty() {
            rows = self.sorted(rows, &table.sort);
        }
        let filter = table.filter.as_ref().and_then(Placeholder::expression);
        let mut shown = Vec::new();
        for row in &rows {
            if Some(shown.len()) == table.limit {
                break;
            }
            if filter.is_some_and(|filter| !self.passes(row, filter)) {
                continue;
            }
            if shown.len() == MAX_ROWS {
                self.warnings.push(format!("only the table's first {MAX_ROWS} rows are shown; give it a `limit`"));
                break;
            }
            shown.push(table.columns.iter().map(|column| self.cell(row, column)).collect());
        }
        let header = table.header.as_ref().map(|header| match header {
            HeaderDefinition::Title(title) => Header::Title(self.heading(title)),
            HeaderDefinition::Columns(headings) => Header::Columns(
                headings.iter().map(|heading| Cell { text: self.heading(heading), color: None }).collect(),
            ),
        });
        Cells { header, rows: shown }
    }

    fn heading(&mut self, phrase: &Phrase) -> String {
        let text = phrase.text(&self.environment, &mut self.warnings);
        self.note_time(text)
    }

    fn rows(&mut self, rows: &Rows) -> Vec<Row> {
        match rows {
            Rows::Expression(rows) => {
                let items = rows.expression().map(|rows| self.items(rows)).unwrap_or_default();
                items.into_iter().map(|value| Row { value, stale: None }).collect()
            }
            Rows::Listed(listed) => {
                let mut rows = Vec::new();
                for row in listed {
                    let mut stale = None;
                    rows.push(Row { value: row.value(self, &mut stale), stale });
                }
                rows
            }
        }
    }

    fn items(&mut self, rows: &Expression) -> Vec<Value> {
        let result = rows.value(&self.environment);
        let cause = match self.note_time(result) {
            Ok(value) => match value.kind() {
                ValueKind::Seq | ValueKind::Iterable => {
                    let mut items: Vec<Value> = value.try_iter().into_iter().flatten().take(MAX_ITEMS + 1).collect();
                    if items.len() > MAX_ITEMS {
                        items.truncate(MAX_ITEMS);
                        self.warnings
                            .push(format!("a table reads only the first {MAX_ITEMS} items of `{:.80}`", rows.source()));
                    }
                    return items;
                }
                // XML cannot tell a list of one from a single element.
                ValueKind::Map => return vec![value],
                ValueKind::Undefined | ValueKind::None => return Vec::new(),
                kind => format!("it is a {kind}, not a list"),
            },
            Err(Failure::Error(cause)) => cause,
            Err(_) => return Vec::new(),
        };
        self.warnings.push(format!("`{:.80}` gives no rows: {cause}", rows.source()));
        Vec::new()
    }

    fn sorted(&mut self, rows: Vec<Row>, keys: &[Placeholder]) -> Vec<Row> {
        let mut keyed: Vec<(Vec<SortKey>, Row)> = Vec::new();
        for row in rows {
            keyed.push((
                keys.iter().filter_map(Placeholder::expression).map(|key| self.sort_key(&row, key)).collect(),
                row,
            ));
        }
        keyed.sort_by(|(left, _), (right, _)| left.partial_cmp(right).unwrap_or(Ordering::Equal));
        keyed.into_iter().map(|(_, row)| row).collect()
    }

    fn sort_key(&mut self, row: &Row, key: &Expression) -> SortKey {
        let (result, _) = self.for_row(row, |environment, warnings| {
            let result = key.value(environment);
            if let Err(Failure::Error(cause)) = &result.value {
                warnings.push(format!("`{:.80}` sorts a row last: {cause}", key.source()));
            }
            result
        });
        let Some(text) =
            result.ok().filter(|value| !value.is_undefined() && !value.is_none()).map(|value| value.to_string())
        else {
            return SortKey::Missing;
        };
        if let Some(number) = text.trim().parse().ok().filter(|number: &f64| number.is_finite()) {
            return SortKey::Number(number);
        }
        match parse_moment(&text) {
            _ if row.stale.as_ref() == Some(&text) => SortKey::Missing,
            Ok(Moment::Instant(instant)) => SortKey::Instant(instant),
            Ok(Moment::Local(local)) => SortKey::Instant(self.environment.zone.instant_or_later(local)),
            Err(_) => SortKey::Text(text.to_lowercase()),
        }
    }

    fn passes(&mut self, row: &Row, filter: &Expression) -> bool {
        let (holds, _) = self.for_row(row, |environment, warnings| {
            let holds = filter.holds(environment);
            if let Err(Failure::Error(cause)) = &holds.value {
                warnings.push(format!("`{:.80}` leaves out a row: {cause}", filter.source()));
            }
            holds
        });
        holds == Ok(true)
    }

    fn cell(&mut self, row: &Row, column: &Column) -> Cell {
        let (text, failed_as_stale) =
            self.for_row(row, |environment, warnings| column.text.text(environment, warnings));
        let color = match &column.color {
            Some(Color::Chosen(choice)) => {
                self.for_row(row, |environment, warnings| choice.choose(environment, warnings)).0
            }
            Some(Color::Named(name)) => Some(name.clone()),
            None => None,
        };
        Cell { text: row.stale.clone().filter(|_| failed_as_stale).unwrap_or(text), color }
    }
}
