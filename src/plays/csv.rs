//! CSV that a spreadsheet opens as text and numbers, and never as a formula.

use super::{TotalRow, UptimeRow};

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
    let agent = if with_agents { ",agent" } else { "" };
    let cells = |row: &TotalRow| {
        let [sign, name, count, seconds, delivery, estimated, source, author] = row.cells();
        let agent = row.agent.as_deref().map(str::to_owned);
        [sign, name, count, seconds, delivery, estimated].into_iter().chain(agent).chain([source, author])
    };
    to_csv(&format!("sign,name,count,seconds,delivery,estimated{agent},source,author"), rows.iter().map(cells))
}

pub fn uptime_to_csv(rows: &[UptimeRow], with_agents: bool) -> String {
    let heading = "sign,online_seconds,offline_seconds,unknown_seconds,outages,longest_outage_seconds,\
        outages_estimated,replies,probe_interval_seconds";
    let cells = |row: &UptimeRow| {
        let cells = [
            row.sign.to_string(),
            row.online_seconds.to_string(),
            row.offline_seconds.to_string(),
            row.unknown_seconds.to_string(),
            row.outages.to_string(),
            row.longest_outage_seconds.to_string(),
            row.outages_estimated.to_string(),
            row.replies.map(|replies| replies.to_string()).unwrap_or_default(),
            row.probe_interval_seconds.map(|seconds| seconds.to_string()).unwrap_or_default(),
        ];
        cells.into_iter().chain(row.agent.as_deref().map(str::to_owned))
    };
    to_csv(&format!("{heading}{}", if with_agents { ",agent" } else { "" }), rows.iter().map(cells))
}
