//! `signfleet plan`.

use chrono::{DateTime, Utc};
use clap::Args;

use super::{FleetFile, Outcome, output};
use crate::agent::forecast::{Forecast, Period, Shown};
use crate::content::dates::{Moment, parse_moment};
use crate::content::{Calendar, Name, Values};
use crate::contract::Source;
use crate::feeds::{self, FetchedOnce};
use crate::input::{Span, suggest};
use crate::inventory::{Fleet, InventorySign, WebAccess};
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
    /// Give a variable this value throughout, or a calendar with a topic or a URL these dates; may be repeated
    #[arg(long = "set", value_name = "NAME=VALUE")]
    assignments: Vec<String>,
    /// Fetch the variables and calendars that have a `url`, once, and use what they give throughout
    #[arg(long)]
    fetch: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

fn start(text: &str, zone: &Zone) -> Result<DateTime<Utc>, String> {
    match parse_moment(text).map_err(|error| format!("--from: {error}"))? {
        Moment::Instant(instant) => Ok(instant),
        Moment::Local(local) => zone
            .instant(local)
            .ok_or_else(|| format!("--from: daylight saving skips {local} in {zone}; choose another time")),
    }
}

/// Gives each variable and calendar that has a `url` what that has now.
async fn fetch(values: &mut Values, fleet: &Fleet, sign: &InventorySign) -> Result<(), String> {
    let mut fetched = FetchedOnce::new(&WebAccess::of(&fleet.mqtt))?;
    for name in fleet.declared_variables.keys() {
        let Some(variable) = fleet.variables.get(sign.config.inventory_content.vars.followed_as(name)) else {
            continue;
        };
        let Some(feed) = variable.feed() else { continue };
        let failed = |cause: String| format!("--fetch: variable {name}: {cause}");
        let body = fetched.body(&feed, feeds::MAX_BYTES).await.map_err(failed)?;
        let sample = body.read(variable.format).and_then(|document| variable.extract_from(&document));
        let reading = sample.map_err(|error| failed(error.to_string()))?.reading;
        if reading.is_none() {
            tracing::warn!("variable {name}: the answer has no value for it, so it keeps its fallback");
        }
        values.set(name, reading);
    }
    for (name, feed) in &fleet.calendar_feeds {
        let failed = |cause: String| format!("--fetch: calendar {name}: {cause}");
        let body = fetched.body(feed, Calendar::MAX_BYTES).await.map_err(failed)?;
        let calendar = body.read_calendar().map_err(|error| failed(error.to_string()))?;
        for warning in calendar.warnings() {
            tracing::warn!("calendar {name}: {warning}");
        }
        values.set_calendar(name.clone(), calendar.into());
    }
    Ok(())
}

/// Applies each `NAME=VALUE`.
fn assign(values: &mut Values, assignments: &[String], fleet: &Fleet) -> Result<(), String> {
    let calendars = fleet.calendar_sources();
    for assignment in assignments {
        let (name, value) =
            assignment.split_once('=').ok_or_else(|| format!("--set: `{assignment}` has no value; write temp=31"))?;
        if let Some(variable) = fleet.declared_variables.get(name) {
            values.set(name, variable.read(value.trim()));
        } else if let Some((name, _)) = calendars.get_key_value(name) {
            let calendar = Calendar::parse(value.as_bytes()).map_err(|error| format!("--set {name}: {error}"))?;
            values.set_calendar(name.clone(), calendar.into());
        } else {
            let known = fleet.declared_variables.keys().chain(calendars.keys()).map(|name| &**name);
            return Err(format!("--set: the inventory has no variable {}", suggest(name, known)));
        }
    }
    Ok(())
}

pub async fn run(options: &Options) -> Outcome {
    let fleet = options.fleet.load()?;
    let sign = fleet.sign(&options.sign).map_err(|error| error.to_string())?;
    let zone = &sign.config.inventory_content.zone;
    let mut now = Now::system();
    now.wall = options.from.as_deref().map_or(Ok(now.wall), |text| start(text, zone))?;
    if !now.clock_is_set() || chrono::Datelike::year(&now.wall) > 2098 || options.length.0 > DAY * 366 {
        return Err("out of range: --from is between 2025 and 2098, and --for is 366d at most".to_owned());
    }
    let mut values = fleet.fallback_values().for_sign(&sign.config.inventory_content.vars);
    if options.fetch {
        fetch(&mut values, &fleet, sign).await?;
    }
    assign(&mut values, &options.assignments, &fleet)?;
    let forecast = Forecast::run(sign, values, now, options.length.0).ok_or_else(|| {
        format!("the sign changes over {} times in that period; shorten --for", Forecast::MAX_PERIODS)
    })?;
    if options.json {
        return output::print_json(&forecast);
    }
    let row = |period: &Period| {
        let describe = |shown: &Shown| {
            let kind = if shown.source == Source::Alert { "alert " } else { "" };
            format!("{kind}{}: \"{}\"", shown.name, shown.text)
        };
        let shows: Vec<String> = period.shows.iter().map(describe).collect();
        let shows = if shows.is_empty() { "(left as it is)".to_owned() } else { shows.join(", ") };
        let brightness = period.brightness.map(|level| format!(" (brightness {}%)", level.0)).unwrap_or_default();
        [
            period.from.format("%a %Y-%m-%d %H:%M:%S %:z").to_string(),
            period.bytes.to_string(),
            period.memory_writes.to_string(),
            shows + &brightness,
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
