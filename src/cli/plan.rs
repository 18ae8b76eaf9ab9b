//! `signfleet plan`.

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, Utc};
use clap::Args;

use super::{FleetFile, Outcome, output};
use crate::agent::forecast::{Forecast, Period};
use crate::content::Name;
use crate::input::Span;
use crate::time::{DAY, Now};
use crate::zone::Zone;

#[derive(Args)]
#[group(skip)]
pub struct Options {
    #[command(flatten)]
    fleet: FleetFile,
    /// The sign's id
    sign: Name,
    /// An RFC 3339 instant, or a date with or without a time in the sign's zone [default: now]
    #[arg(long, value_name = "WHEN")]
    from: Option<String>,
    /// How far ahead, up to a year
    #[arg(long = "for", value_name = "DURATION", default_value = "1d")]
    length: Span,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

fn start(text: &str, zone: &Zone) -> Result<DateTime<Utc>, String> {
    if let Ok(instant) = DateTime::parse_from_rfc3339(text) {
        return Ok(instant.to_utc());
    }
    let with_time = ["%Y-%m-%dT%H:%M:%S", "%Y-%m-%dT%H:%M"]
        .iter()
        .find_map(|format| NaiveDateTime::parse_from_str(&text.replace(' ', "T"), format).ok());
    let local = with_time.or_else(|| text.parse::<NaiveDate>().ok().map(|date| date.and_time(NaiveTime::MIN)));
    let local = local.ok_or_else(|| {
        format!("--from: `{text}` is not a time; write 2030-01-31, 2030-01-31T08:00 or 2030-01-31T08:00:00Z")
    })?;
    zone.instant(local).ok_or_else(|| format!("--from: daylight saving skips {local} in {zone}; choose another time"))
}

pub fn run(options: &Options) -> Outcome {
    let fleet = options.fleet.load()?;
    let sign = fleet.sign(&options.sign).map_err(|error| error.to_string())?;
    let zone = &sign.config.inventory_content.zone;
    let mut now = Now::system();
    now.wall = options.from.as_deref().map_or(Ok(now.wall), |text| start(text, zone))?;
    if !now.clock_is_set() || chrono::Datelike::year(&now.wall) > 2098 || options.length.0 > DAY * 366 {
        return Err("out of range: --from is between 2025 and 2098, and --for is 366d at most".to_owned());
    }
    let forecast = Forecast::run(sign, fleet.fallback_values(), now, options.length.0);
    if options.json {
        return output::print_json(&forecast);
    }
    let row = |period: &Period| {
        let shows: Vec<String> =
            period.shows.iter().map(|shown| format!("{}: \"{}\"", shown.name, shown.text)).collect();
        let shows = if shows.is_empty() { "(left as it is)".to_owned() } else { shows.join(", ") };
        [
            period.from.format("%a %Y-%m-%d %H:%M:%S %:z").to_string(),
            period.bytes.to_string(),
            period.memory_writes.to_string(),
            shows,
        ]
    };
    output::print(output::table(["FROM", "BYTES", "WRITES", "IN ROTATION"], forecast.periods.iter().map(row)))?;
    output::print(format!(
        "\n{} in {zone}, over {}: {} bytes, {} memory writes",
        options.sign,
        humantime::format_duration(options.length.0),
        forecast.bytes,
        forecast.memory_writes
    ))
}
