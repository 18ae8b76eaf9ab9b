//! What a sign will show when, and what that will cost, found by rehearsing it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, FixedOffset, SubsecRound};
use serde::Serialize;

use super::dry_run::DryRun;
use crate::content::{Name, Values};
use crate::inventory::InventorySign;
use crate::line::{LIFETIME_WRITES, Output, Report, SignConfig};
use crate::protocol::Setup;
use crate::schedule::{InventoryContent, Schedule, Source};
use crate::time::{DAY, Now};

#[derive(Debug, Serialize)]
pub struct Forecast {
    pub periods: Vec<Period>,
    /// Clock frames, probes and refreshes included.
    pub bytes: u64,
    pub memory_writes: u64,
}

/// A stretch of time in which the same messages are in rotation.
#[derive(Debug, Serialize)]
pub struct Period {
    pub from: DateTime<FixedOffset>,
    pub shows: Vec<Shown>,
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

/// The rotations that a schedule goes through, without their costs.
pub fn periods(
    mut schedule: Schedule,
    config: &SignConfig,
    values: &Values,
    start: Now,
    length: Duration,
) -> Vec<Period> {
    let mut periods: Vec<Period> = Vec::new();
    let (mut now, end) = (start, start.mono + length);
    while now.mono < end {
        schedule.take_expired(now);
        let entries = schedule.select(now, |_| true).map(|selection| selection.entries).unwrap_or_default();
        let text = |entry: &crate::schedule::Entry| entry.message.content.with_values(values).summary();
        let shows: Vec<Shown> = entries
            .iter()
            .map(|entry| Shown { name: entry.name.clone(), source: entry.source, text: text(entry) })
            .collect();
        let next = schedule.next_change(now).map_or(end, |next| next.min(end));
        match periods.last_mut().filter(|last| last.shows == shows) {
            Some(last) => last.length += next - now.mono,
            None => {
                let from = config.inventory_content.zone.local(now.wall.round_subsecs(0));
                periods.push(Period { from, shows, bytes: 0, memory_writes: 0, length: next - now.mono });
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
    /// For the inventory's own content, on a sign that holds nothing yet.
    pub fn run(sign: &Arc<InventorySign>, values: Values, start: Now, length: Duration) -> Self {
        let mut periods =
            periods(Schedule::new(sign.config.inventory_content.clone()), &sign.config, &values, start, length);
        let mut dry_run = DryRun::new(std::slice::from_ref(sign), [sign.config.clone()], values, start);
        let (mut bytes, mut memory_writes) = (0, 0);
        for period in &mut periods {
            let (sent, writes) = measure(&mut dry_run, period.length, memory_writes);
            (period.bytes, period.memory_writes) = (sent, writes - memory_writes);
            (bytes, memory_writes) = (bytes + sent, writes);
        }
        Self { periods, bytes, memory_writes }
    }
}

/// A warning if the inventory's own content would wear the sign out within a year, were it not for the limit.
fn wear_warning(sign: &Arc<InventorySign>, values: &Values, now: Now) -> Option<String> {
    const WEEKLY: u64 = LIFETIME_WRITES * 7 / 365;
    const STRIDE: Duration = Duration::from_secs(900);
    // The planner still paces itself by the limit; only the bucket, which would hide the demand, is lifted.
    let config = SignConfig { write_limit: None, clock_sync: None, probe_interval: None, ..(*sign.config).clone() };
    let mut dry_run = DryRun::new(std::slice::from_ref(sign), [Arc::new(config)], values.clone(), now);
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
    (writes > WEEKLY).then(|| format!("{cause}; {limit}. Lengthen `dwell`, or use the default `rotation`"))
}

/// Content that never changes is written once, however long the sign runs.
fn is_constant(config: &SignConfig) -> bool {
    let content = &config.inventory_content;
    content.playlist.len() + usize::from(content.fallback.is_some()) < 2
        && content.playlist.iter().chain(&content.fallback).all(|entry| entry.message.when.is_always())
        && config.refresh_interval == config.protocol.refresh_interval
}

fn wears_alike(one: &SignConfig, other: &SignConfig) -> bool {
    let (content, other_content) = (&one.inventory_content, &other.inventory_content);
    // Comparing a long playlist entry by entry is slow, and signs mostly share theirs.
    let same_playlist =
        Arc::ptr_eq(&content.playlist, &other_content.playlist) || content.playlist == other_content.playlist;
    let without_playlist =
        |content: &InventoryContent| InventoryContent { playlist: Arc::default(), ..content.clone() };
    same_playlist
        && (one.protocol, one.refresh_interval) == (other.protocol, other.refresh_interval)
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
