//! `signfleet history`.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use clap::{Args, ValueEnum};
use tokio::io::AsyncReadExt;

use super::{Outcome, StateFolder, block_on, output};
use crate::agent::{Agent, socket};
use crate::content::Name;
use crate::input::parse_duration;
use crate::plays::{PlayQuery, SignFilter, TotalRow, hour_number, hour_start, to_csv, totals_to_csv};
use crate::store::{HistoryFilter, HistoryRow, read_history, read_summary};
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
    /// Only the message with this name
    #[arg(long)]
    name: Option<Name>,
    /// Add up the plays of each sign and message, from the hourly totals
    #[arg(long, conflicts_with = "limit")]
    totals: bool,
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
pub async fn ask_for_flush(folder: &Path) -> Outcome {
    if let Ok(mut stream) = socket::connect(folder, SOCKET).await
        && tokio::time::timeout(LONGEST_FLUSH, stream.read_to_end(&mut Vec::new())).await.is_err()
    {
        tracing::warn!("the agent has not answered, so its last minute may be missing");
    }
    Ok(())
}

pub fn run(options: &Options) -> Outcome {
    let folder = options.state.path()?;
    block_on(ask_for_flush(&folder))?;
    let format = if options.json { Format::Json } else { options.format };
    if options.totals { print_totals(options, &folder, format) } else { print_rows(options, &folder, format) }
}

fn print_rows(options: &Options, folder: &Path, format: Format) -> Outcome {
    let (sign, name) = (options.sign.clone(), options.name.as_deref().map(str::to_owned));
    let rows = read_history(folder, &HistoryFilter { sign, name, since: options.since, limit: options.limit })?;
    match format {
        Format::Table => {
            let heading = ["AT", "SIGN", "NAME", "SOURCE", "DELIVERY", "SECONDS", "AUTHOR", "TEXT"];
            output::print(output::table(heading, rows.into_iter().map(table_cells)))
        }
        Format::Json => output::print_json(&rows),
        Format::Csv => {
            let heading = "at,sign,name,source,delivery,text,ended_at,seconds,estimated,author";
            output::print(to_csv(heading, rows.into_iter().map(csv_cells)).trim_end())
        }
    }
}

fn table_cells(row: HistoryRow) -> [String; 8] {
    let seconds = match row.seconds {
        Some(seconds) => format!("{seconds:.1}{}", if row.ended_at.is_none() { "+" } else { "" }),
        None if row.estimated => "estimated".to_owned(),
        None => "-".to_owned(),
    };
    [row.at, row.sign, row.name, row.source, row.delivery, seconds, row.author.unwrap_or("-".to_owned()), row.text]
}

fn csv_cells(row: HistoryRow) -> [String; 10] {
    let HistoryRow { at, sign, name, source, delivery, text, ended_at, seconds, estimated, author } = row;
    let (ended_at, seconds) =
        (ended_at.unwrap_or_default(), seconds.map(|seconds| seconds.to_string()).unwrap_or_default());
    [at, sign, name, source, delivery, text, ended_at, seconds, estimated.to_string(), author.unwrap_or_default()]
}

fn print_totals(options: &Options, folder: &Path, format: Format) -> Outcome {
    let sign = options.sign.as_deref().map(str::parse::<Name>).transpose().map_err(|error| error.to_string())?;
    let signs = sign.map(|sign| Arc::new(SignFilter::one(sign)));
    // The hour in which `since` lies is included, so that a few minutes do not give nothing.
    let from = options.since.map(hour_number).and_then(hour_start);
    let query = PlayQuery { name: options.name.clone(), signs, from, ..PlayQuery::default() };
    let summary = read_summary(folder, query)?;
    if summary.damaged_records > 0 {
        tracing::warn!("{} stored records are damaged, and are left out of these totals", summary.damaged_records);
    }
    let rows = summary.rows();
    match format {
        Format::Table => {
            let heading = ["SIGN", "NAME", "COUNT", "SECONDS", "DELIVERY", "ESTIMATED", "SOURCE", "AUTHOR"];
            output::print(output::table(heading, rows.iter().map(TotalRow::cells)))
        }
        Format::Json => output::print_json(&rows),
        Format::Csv => output::print(totals_to_csv(&rows, false).trim_end()),
    }
}
