//! CSV that a spreadsheet opens as text and numbers, and never as a formula.

use super::TotalRow;

/// A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
fn defused(cell: String) -> String {
    let formula = cell.starts_with(['\t', '\r', '\n'])
        || cell.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    if formula { format!("'{cell}") } else { cell }
}

/// Every cell is quoted, so that a spreadsheet which splits at semicolons finds no cell inside one.
pub fn to_csv<Row: IntoIterator<Item = String>>(heading: &str, rows: impl IntoIterator<Item = Row>) -> String {
    let heading = format!("{heading}\n").into_bytes();
    let mut writer = ::csv::WriterBuilder::new().quote_style(::csv::QuoteStyle::Always).from_writer(heading);
    for row in rows {
        writer.write_record(row.into_iter().map(defused)).expect("all rows have the same length");
    }
    String::from_utf8(writer.into_inner().expect("memory can be written")).expect("every cell is text")
}

/// `with_agents` adds the column that a hub's rows have.
pub fn totals_to_csv(rows: &[TotalRow], with_agents: bool) -> String {
    let heading = format!("sign,name,count,seconds,delivery,estimated{}", if with_agents { ",agent" } else { "" });
    to_csv(&heading, rows.iter().map(|row| row.cells().into_iter().chain(row.agent.as_deref().map(str::to_owned))))
}
