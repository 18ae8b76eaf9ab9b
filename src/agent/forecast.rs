//! What a sign will show when, and what that will cost, found by rehearsing it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, FixedOffset, SubsecRound};
use serde::Serialize;

use super::dry_run::DryRun;
use crate::content::{Evaluated, Level, Name, Reading, Values};
use crate::contract::Source;
use crate::inventory::InventorySign;
use crate::line::{LIFETIME_WRITES, Output, Report, SignConfig};
use crate::protocol::Setup;
use crate::schedule::{Entry, InventoryContent, Schedule};
use crate::time::{DAY, Now};

#[derive(Debug, Serialize)]
pub struct Forecast {
    pub periods: Vec<Period>,
    /// Clock frames, probes and refreshes included.
    pub bytes: u64,
    pub memory_writes: u64,
}

/// A stretch of time in which the same texts are in rotation, at the same brightness.
#[derive(Debug, Serialize)]
pub struct Period {
    pub from: DateTime<FixedOffset>,
    pub shows: Vec<Shown>,
    /// The level that the sign's `brightness` asks for, if it has that key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub brightness: Option<Level>,
    pub bytes: u64,
    pub memory_writes: u64,
    #[serde(skip)]
    length: Duration,
}

#[derive(Debug, PartialEq, Serialize)]
pub struct Shown {
    pub name: Name,
    pub source: Source,
    pub text: String,
}

/// The first rotations that a schedule goes through, without their costs.
pub fn periods(config: &SignConfig, schedule: Schedule, start: Now, length: Duration) -> Vec<Period> {
    const MAX_LISTED: usize = 500;
    first_periods(config, schedule, start, length, MAX_LISTED)
}

fn first_periods(
    config: &SignConfig,
    mut schedule: Schedule,
    start: Now,
    length: Duration,
    limit: usize,
) -> Vec<Period> {
    let planner =
        (config.protocol.build)(&config.setup).expect("the inventory has built a planner from these settings");
    let mut periods: Vec<Period> = Vec::new();
    let (mut now, end) = (start, start.mono + length);
    while now.mono < end && periods.len() < limit {
        schedule.take_expired(now);
        schedule.review_alerts(&schedule.values().clone(), now);
        let entries = schedule.select(now, |_| true).map(|selection| selection.entries).unwrap_or_default();
        let environment = schedule.environment(now);
        let mut next = schedule.next_change(now).map_or(end, |next| next.min(end));
        let mut shows = Vec::new();
        for entry in &entries {
            let Evaluated { content, until, .. } = entry.message.content.evaluate(&environment);
            next = until.map_or(next, |until| next.min(now.mono_at(until)));
            let text = if content.is_fitted() {
                planner.lay_out(&content, entry.source == Source::Alert).text
            } else {
                content.summary()
            };
            shows.push(Shown { name: entry.name.clone(), source: entry.source, text });
        }
        let is_alert = entries.iter().any(|entry| entry.source == Source::Alert);
        let brightness = schedule.level(now).map(|level| if is_alert { Level::FULL } else { level });
        match periods.last_mut().filter(|last| last.shows == shows && last.brightness == brightness) {
            Some(last) => last.length += next - now.mono,
            None => {
                let from = environment.zone.local(now.wall.round_subsecs(0));
                periods.push(Period { from, shows, brightness, bytes: 0, memory_writes: 0, length: next - now.mono });
            }
        }
        now = now.at(next);
    }
    periods
}

/// Runs a rehearsal on, and returns the bytes sent and the count of writes so far.
fn measure(dry_run: &mut DryRun, length: Duration, mut writes: u64) -> (u64, u64) {
    let mut sent = 0;
    tracing::subscriber::with_default(tracing::subscriber::NoSubscriber::new(), || {
        dry_run.run_for(length, |output, _| match output {
            Output::Write { bytes, .. } => sent += bytes.len() as u64,
            Output::Report(Report::State(_, state)) => writes = state.memory_writes,
            _ => {}
        });
    });
    (sent, writes)
}

impl Forecast {
    /// The most periods that a forecast has. A text that shows the seconds has 86,400 a day.
    pub const MAX_PERIODS: usize = 100_000;

    /// For the inventory's own content, on a sign that holds nothing yet. `None` if it would have too many periods.
    pub fn run(sign: &Arc<InventorySign>, values: Values, start: Now, length: Duration) -> Option<Self> {
        let schedule = Schedule::new(sign.config.inventory_content.clone(), values.clone());
        let mut periods = first_periods(&sign.config, schedule, start, length, Self::MAX_PERIODS + 1);
        if periods.len() > Self::MAX_PERIODS {
            return None;
        }
        let mut dry_run = DryRun::new(std::slice::from_ref(sign), [sign.config.clone()], values, start);
        let (mut bytes, mut memory_writes) = (0, 0);
        for period in &mut periods {
            let (sent, writes) = measure(&mut dry_run, period.length, memory_writes);
            (period.bytes, period.memory_writes) = (sent, writes - memory_writes);
            (bytes, memory_writes) = (bytes + sent, writes);
        }
        Some(Self { periods, bytes, memory_writes })
    }
}

fn own_entries(content: &InventoryContent) -> impl Iterator<Item = &Entry> {
    content.playlist.iter().chain(&content.fallback).chain(content.alerts.iter().map(|alert| &alert.entry))
}

/// Gives each variable that is counted down to a time far enough ahead, so that the countdown runs throughout.
fn with_sample_times(content: &InventoryContent, values: &Values, now: Now) -> Values {
    let sample = Reading::from_text(&(now.wall + DAY * 8).timestamp().to_string());
    let mut values = values.for_sign(&content.vars);
    for expression in own_entries(content).flat_map(|entry| entry.message.expressions()) {
        for name in expression.time_variables() {
            values.set(name, Some(sample.clone()));
        }
    }
    for table in own_entries(content).filter_map(|entry| entry.message.content.table.as_ref()) {
        if let Some((name, rows)) = table.sample_rows(sample.text()) {
            values.set(name, Some(rows));
        }
    }
    values
}

/// A warning if the inventory's own content would wear the sign out within a year, were it not for the limit.
fn wear_warning(sign: &Arc<InventorySign>, values: &Values, now: Now) -> Option<String> {
    const WEEKLY: u64 = LIFETIME_WRITES * 7 / 365;
    const STRIDE: Duration = Duration::from_secs(900);
    // The planner still paces itself by the limit; only the bucket, which would hide the demand, is lifted.
    let config = SignConfig { write_limit: None, clock_sync: None, probe_interval: None, ..(*sign.config).clone() };
    let mut dry_run = DryRun::new(
        std::slice::from_ref(sign),
        [Arc::new(config)],
        with_sample_times(&sign.config.inventory_content, values, now),
        now,
    );
    let (mut writes, mut elapsed) = (0, Duration::ZERO);
    while writes <= WEEKLY && elapsed < DAY * 7 {
        writes = measure(&mut dry_run, STRIDE, writes).1;
        elapsed += STRIDE;
    }
    let daily = (writes as f64 * DAY.div_duration_f64(elapsed)).round();
    let limit = match sign.config.write_limit {
        Some(limit) if f64::from(limit) < daily => {
            format!("max_writes_per_day holds it to {limit}, so changes will show late")
        }
        _ => "max_writes_per_day does not prevent that".to_owned(),
    };
    let cause = format!(
        "its content needs about {daily} writes a day to memory that wears, which passes 100,000 within a year"
    );
    let has_expressions =
        own_entries(&sign.config.inventory_content).any(|entry| entry.message.expressions().next().is_some());
    let advice = if has_expressions { "Show times less exactly, lengthen `dwell`," } else { "Lengthen `dwell`," };
    (writes > WEEKLY).then(|| format!("{cause}; {limit}. {advice} or use the default `rotation`"))
}

/// Content that never changes is written once, however long the sign runs.
fn is_constant(config: &SignConfig) -> bool {
    let content = &config.inventory_content;
    let is_fixed = |entry: &Entry| entry.message.when.is_always() && entry.message.expressions().next().is_none();
    own_entries(content).count() < 2
        && own_entries(content).all(is_fixed)
        && content.brightness.entries().is_empty()
        && config.refresh_interval == config.protocol.refresh_interval
}

fn wears_alike(one: &SignConfig, other: &SignConfig) -> bool {
    let (content, other_content) = (&one.inventory_content, &other.inventory_content);
    // Comparing a long playlist entry by entry is slow, and signs mostly share theirs.
    let same_playlist =
        Arc::ptr_eq(&content.playlist, &other_content.playlist) || content.playlist == other_content.playlist;
    // Vars change the words of an entry, but hardly how often it is written.
    let without_playlist = |content: &InventoryContent| InventoryContent {
        playlist: Arc::default(),
        vars: Arc::default(),
        ..content.clone()
    };
    same_playlist
        && (&one.protocol, one.refresh_interval) == (&other.protocol, other.refresh_interval)
        && Setup { address: one.setup.address, ..other.setup.clone() } == one.setup
        && without_playlist(content) == without_playlist(other_content)
}

/// The warning for each sign that has one, worked out once for signs that are alike.
pub fn wear_warnings<'a>(
    signs: impl Iterator<Item = &'a Arc<InventorySign>>,
    values: &Values,
) -> HashMap<Name, String> {
    /// Each forecast runs a sign for a week of virtual time, so their number is bounded.
    const MOST_FORECASTS: usize = 100;
    let mut known: Vec<(&SignConfig, Option<String>)> = Vec::new();
    let mut warnings = HashMap::new();
    for sign in signs.filter(|sign| sign.content_check.wears && !is_constant(&sign.config)) {
        let warning = match known.iter().find(|(other, _)| wears_alike(&sign.config, other)) {
            Some((_, warning)) => warning.clone(),
            None if known.len() == MOST_FORECASTS => {
                let warning = format!(
                    "wear is forecast for {MOST_FORECASTS} different signs at most, so not for this one or those \
                     after it; `signfleet plan` shows a sign's writes"
                );
                warnings.insert(sign.config.id.clone(), warning);
                break;
            }
            None => {
                let warning = wear_warning(sign, values, Now::system());
                known.push((&sign.config, warning.clone()));
                warning
            }
        };
        if let Some(warning) = warning {
            warnings.insert(sign.config.id.clone(), warning);
        }
    }
    warnings
}
