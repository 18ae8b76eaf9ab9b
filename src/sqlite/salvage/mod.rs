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

use super::failure::Failure;
use super::format::{Format, version_in_header};
use pages::Pages;
use rows::{Row, Scanner};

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
    may_be_null: bool,
    has_default: bool,
}

impl Table {
    fn list(connection: &Connection) -> rusqlite::Result<Vec<Self>> {
        let mut tables = connection
            .prepare("SELECT name, NOT wr FROM pragma_table_list WHERE name NOT LIKE 'sqlite_%' ORDER BY name")?;
        // A table without row ids stores its key first.
        let mut columns = connection.prepare(
            "SELECT name, type, ?2 AND pk = 1 AND type = 'INTEGER', NOT \"notnull\", dflt_value IS NOT NULL
             FROM pragma_table_info(?1) ORDER BY CASE WHEN ?2 OR pk = 0 THEN 1000 + cid ELSE pk END",
        )?;
        let tables = tables.query_map([], |table| {
            let (name, has_row_ids): (String, bool) = (table.get(0)?, table.get(1)?);
            let column = |row: &rusqlite::Row| {
                let (is_row_id, may_be_null, has_default) = (row.get(2)?, row.get(3)?, row.get(4)?);
                Ok(Column { name: row.get(0)?, declared_type: row.get(1)?, is_row_id, may_be_null, has_default })
            };
            let columns = columns.query_map((&name, has_row_ids), column)?.collect::<Result<_, _>>()?;
            Ok(Self { name, has_row_ids, columns })
        })?;
        tables.collect()
    }

    /// A row from before a migration may lack the last columns.
    fn fits(&self, row: &Row) -> bool {
        let fits = |(column, value): (&Column, &Value)| match (column.declared_type.as_str(), value) {
            (_, Value::Null) => column.may_be_null,
            ("INTEGER" | "REAL", Value::Integer(_)) => !column.is_row_id,
            ("REAL", Value::Real(_)) | ("TEXT", Value::Text(_)) | ("BLOB", Value::Blob(_)) => true,
            _ => false,
        };
        self.has_row_ids == row.id.is_some()
            && (1..=self.columns.len()).contains(&row.values.len())
            && self.columns.iter().zip(&row.values).all(fits)
            && self.columns[row.values.len()..].iter().all(|column| column.may_be_null || column.has_default)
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

fn best_fit<'a>(tables: &'a [Table], row: &Row) -> Option<&'a Table> {
    tables.iter().filter(|table| table.fits(row)).min_by_key(|table| table.columns.len())
}

fn open_pages(damaged: &Path) -> std::io::Result<Pages<File>> {
    Pages::new(File::open(damaged)?, &std::fs::read(super::file::with_suffix(damaged, "-wal")).unwrap_or_default())
}

/// For a store whose first page is lost: the oldest version whose tables have a place for the most rows.
fn likeliest_version(format: &Format, damaged: &Path) -> Result<u32, Failure> {
    let (mut empty, mut versions) = (Connection::open_in_memory()?, Vec::new());
    for version in 1..=format.newest_version() {
        format.migrate(&mut empty, version)?;
        versions.push((version, Table::list(&empty)?, 0_u64));
    }
    Scanner::new(open_pages(damaged)?).scan(|row| {
        for (_, tables, rows_that_fit) in &mut versions {
            *rows_that_fit += u64::from(best_fit(tables, &row).is_some());
        }
        Ok::<_, Failure>(())
    })?;
    Ok(versions.iter().rev().max_by_key(|(.., rows_that_fit)| rows_that_fit).map_or(0, |(version, ..)| *version))
}

/// Copies the rows of the tables that are `wanted` into an empty database, and brings that to the newest version.
/// Returns how much was kept, as a sentence for the operator.
pub fn salvage(
    format: &Format,
    damaged: &Path,
    into: &mut Connection,
    wanted: impl Fn(&str) -> bool,
) -> Result<String, Failure> {
    let mut pages = open_pages(damaged)?;
    let version = match pages.read(1).and_then(|page| version_in_header(&page)) {
        Some(version @ 1..) => format.check_version(version)?,
        _ => likeliest_version(format, damaged)?,
    };
    format.migrate(into, version)?;
    let transaction = into.transaction()?;
    let tables = Table::list(&transaction)?;
    let (lost_pages, pages) = Scanner::new(pages).scan(|row| {
        best_fit(&tables, &row)
            .filter(|table| wanted(&table.name))
            .map_or(Ok(()), |table| table.insert(&transaction, row))
    })?;
    transaction.commit()?;
    format.migrate(into, format.newest_version())?;
    let transaction = into.transaction()?;
    let kept = (format.after_salvage)(&transaction)?;
    transaction.commit()?;
    Ok(format!("{lost_pages} of its {pages} pages could not be read. Kept: {kept}"))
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
