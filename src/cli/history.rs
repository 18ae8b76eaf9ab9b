//! `signfleet history`.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use clap::{Args, ValueEnum};
use tokio::io::AsyncReadExt;

use super::{Outcome, StateFolder, block_on, output};
use crate::agent::{Agent, socket};
use crate::input::parse_duration;
use crate::store::{HistoryFilter, HistoryRow, read_history};
use crate::time::delta;

/// A running agent writes its history only once a minute, unless something connects to this socket.
const SOCKET: &str = "history.sock";
const LONGEST_FLUSH: Duration = Duration::from_secs(10);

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

pub fn flush_on_request(folder: &Path, agent: Arc<Agent>) {
    socket::serve(folder, SOCKET, move || {
        let agent = agent.clone();
        async move {
            agent.store.flush_everything().await;
            Vec::new()
        }
    });
}

/// If no agent is running, the store is complete already.
async fn ask_for_flush(folder: &Path) -> Outcome {
    if let Ok(mut stream) = socket::connect(folder, SOCKET).await
        && tokio::time::timeout(LONGEST_FLUSH, stream.read_to_end(&mut Vec::new())).await.is_err()
    {
        tracing::warn!("the agent has not answered, so its last minute may be missing");
    }
    Ok(())
}

pub fn run(options: &Options) -> Outcome {
    block_on(ask_for_flush(&options.state.path()?))?;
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
