//! `signfleet history`.

use chrono::{DateTime, Utc};
use clap::{Args, ValueEnum};

use super::{Outcome, StateFolder, output};
use crate::input::parse_duration;
use crate::store::{HistoryFilter, HistoryRow, read_history};
use crate::time::delta;

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Table,
    Json,
    Csv,
}

#[derive(Args)]
#[group(skip)]
pub struct Options {
    /// Only this sign
    sign: Option<String>,
    #[command(flatten)]
    state: StateFolder,
    /// From this RFC 3339 instant, or this long ago, as in 24h
    #[arg(long, value_name = "WHEN", value_parser = since)]
    since: Option<DateTime<Utc>>,
    /// Only the newest N rows
    #[arg(long, value_name = "N")]
    limit: Option<u32>,
    #[arg(long, default_value = "table")]
    format: Format,
    /// Short for --format json
    #[arg(long, conflicts_with = "format")]
    json: bool,
}

fn since(text: &str) -> Result<DateTime<Utc>, String> {
    let ago = || parse_duration(text).ok().map(|duration| Utc::now() - delta(duration));
    text.parse()
        .ok()
        .or_else(ago)
        .ok_or_else(|| "write an instant such as 2030-01-31T08:00:00Z, or a duration such as 24h".to_owned())
}

fn cells(row: HistoryRow) -> [String; 6] {
    [row.at, row.sign, row.name, row.source, row.delivery, row.text]
}

/// A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
fn defused(cell: String) -> String {
    let formula = cell.starts_with(['\t', '\r', '\n'])
        || cell.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    if formula { format!("'{cell}") } else { cell }
}

/// Every cell is quoted, so that a spreadsheet which splits at semicolons finds no cell inside one.
fn csv(rows: Vec<HistoryRow>) -> Result<String, Box<dyn std::error::Error>> {
    let heading = "at,sign,name,source,delivery,text\n".as_bytes().to_vec();
    let mut writer = csv::WriterBuilder::new().quote_style(csv::QuoteStyle::Always).from_writer(heading);
    rows.into_iter().try_for_each(|row| writer.write_record(cells(row).map(defused)))?;
    Ok(String::from_utf8(writer.into_inner()?)?.trim_end().to_owned())
}

pub fn run(options: &Options) -> Outcome {
    let filter = HistoryFilter { sign: options.sign.clone(), since: options.since, limit: options.limit };
    let rows = read_history(&options.state.path()?, &filter)?;
    match if options.json { Format::Json } else { options.format } {
        Format::Table => output::print(output::table(
            ["AT", "SIGN", "NAME", "SOURCE", "DELIVERY", "TEXT"],
            rows.into_iter().map(cells),
        )),
        Format::Json => output::print_json(&rows),
        Format::Csv => output::print(csv(rows).map_err(|error| error.to_string())?),
    }
}
