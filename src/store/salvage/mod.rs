//! Copies what can be read of a damaged store into a new one.
//!
//! SQLite stops at the first damaged page, and cannot reach the pages below it. Its own recovery extension is not
//! part of the library that rusqlite bundles, so the file is read here without SQLite.

mod pages;
mod rows;

use std::fs::File;
use std::path::Path;

use rusqlite::types::Value;
use rusqlite::{Connection, params_from_iter};

use super::records;
use super::schema::Failure;
use pages::Pages;
use rows::{Row, Scanner};

/// How much was kept, as a sentence for the operator.
pub struct Salvaged {
    lost_pages: u32,
    pages: u32,
    messages: u32,
    records: u32,
    history_rows: u32,
    totals: u32,
}

impl std::fmt::Display for Salvaged {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self { lost_pages, pages, messages, records, history_rows, totals } = self;
        write!(
            formatter,
            "{lost_pages} of its {pages} pages could not be read. Kept: {messages} messages and alerts, \
             {} other records, {history_rows} rows of history and {totals} records of hourly totals",
            records - messages
        )
    }
}

/// A table of the new store. The page that said which table a row is from may be lost, so a row is known by its shape.
struct Table {
    name: String,
    has_row_ids: bool,
    /// In the order in which a row stores them.
    columns: Vec<Column>,
}

struct Column {
    name: String,
    declared_type: String,
    /// A row stores null for such a column.
    is_row_id: bool,
}

impl Table {
    fn list(connection: &Connection) -> rusqlite::Result<Vec<Self>> {
        let mut tables = connection
            .prepare("SELECT name, NOT wr FROM pragma_table_list WHERE name NOT LIKE 'sqlite_%' ORDER BY name")?;
        // A table without row ids stores its key first.
        let mut columns = connection.prepare(
            "SELECT name, type, ?2 AND pk = 1 AND type = 'INTEGER' FROM pragma_table_info(?1)
             ORDER BY CASE WHEN ?2 OR pk = 0 THEN 1000 + cid ELSE pk END",
        )?;
        let tables = tables.query_map([], |table| {
            let (name, has_row_ids): (String, bool) = (table.get(0)?, table.get(1)?);
            let column = |row: &rusqlite::Row| {
                Ok(Column { name: row.get(0)?, declared_type: row.get(1)?, is_row_id: row.get(2)? })
            };
            let columns = columns.query_map((&name, has_row_ids), column)?.collect::<Result<_, _>>()?;
            Ok(Self { name, has_row_ids, columns })
        })?;
        tables.collect()
    }

    /// A row from before a migration may lack the last columns.
    fn fits(&self, row: &Row) -> bool {
        let fits = |(column, value): (&Column, &Value)| match (column.declared_type.as_str(), value) {
            (_, Value::Null) => true,
            ("INTEGER" | "REAL", Value::Integer(_)) => !column.is_row_id,
            ("REAL", Value::Real(_)) | ("TEXT", Value::Text(_)) | ("BLOB", Value::Blob(_)) => true,
            _ => false,
        };
        self.has_row_ids == row.id.is_some()
            && (1..=self.columns.len()).contains(&row.values.len())
            && self.columns.iter().zip(&row.values).all(fits)
    }

    fn insert(&self, connection: &Connection, row: Row) -> rusqlite::Result<()> {
        let columns = &self.columns[..row.values.len()];
        let names: Vec<String> = columns.iter().map(|column| format!("\"{}\"", column.name)).collect();
        let places = vec!["?"; columns.len()].join(", ");
        let sql = format!("INSERT OR IGNORE INTO \"{}\" ({}) VALUES ({places})", self.name, names.join(", "));
        let value = |(column, value): (&Column, Value)| if column.is_row_id { row.id.into() } else { value };
        connection.prepare_cached(&sql)?.execute(params_from_iter(columns.iter().zip(row.values).map(value))).map(drop)
    }
}

/// Copies the rows of the tables that are `wanted`. `into` must have the current format.
pub fn copy_rows(damaged: &Path, into: &mut Connection, wanted: fn(&str) -> bool) -> Result<Salvaged, Failure> {
    let log = std::fs::read(format!("{}-wal", damaged.display())).unwrap_or_default();
    let scanner = Scanner::new(Pages::new(File::open(damaged)?, &log)?);
    let transaction = into.transaction()?;
    let tables = Table::list(&transaction)?;
    let (lost_pages, pages) = scanner.scan(|row| {
        let best_fit = tables.iter().filter(|table| table.fits(&row)).min_by_key(|table| table.columns.len());
        best_fit.filter(|table| wanted(&table.name)).map_or(Ok(()), |table| table.insert(&transaction, row))
    })?;
    records::delete_damaged(&transaction)?;
    let count = |rows: &str| transaction.query_row(&format!("SELECT count(*) FROM {rows}"), [], |row| row.get(0));
    let messages = count("records WHERE owner LIKE 'sign/%' AND (key LIKE 'message/%' OR key LIKE 'alert/%')")?;
    let (records, history_rows, totals) = (count("records")?, count("history")?, count("totals")?);
    let salvaged = Salvaged { lost_pages, pages, messages, records, history_rows, totals };
    transaction.commit()?;
    Ok(salvaged)
}

/// For the fuzzer: how many rows can be read from a store and its log.
#[cfg(any(test, feature = "fuzzing"))]
pub fn count_readable_rows(file: &[u8], log: &[u8]) -> usize {
    let mut count = 0;
    let pages = Pages::new(std::io::Cursor::new(file), log).expect("memory can be read");
    let Ok((lost_pages, pages)) = Scanner::new(pages).scan(|_| {
        count += 1;
        Ok::<_, std::convert::Infallible>(())
    });
    assert!(lost_pages <= pages);
    count
}
