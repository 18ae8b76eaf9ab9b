//! `signfleet rollout undo`: returns boxes to the inventory that they had before.
//!
//! It succeeds only if every box has answered. A box that looks as if it had never got its part may have stored it, and
//! have ended before it could say so.

use std::time::Duration;

use clap::Args;
use tokio::time::Instant;

use super::report::{BoxResult, Report};
use super::{Common, Desk};
use crate::cli::Outcome;
use crate::content::Name;
use crate::contract::{FleetStatus, InventorySource};
use crate::input::suggest;

const ANSWER_PATIENCE: Duration = Duration::from_secs(45);
const KEEPS_NO_FORMER: &str = "its agent keeps no former inventory; push the former file with --no-trial";

#[derive(Args)]
#[group(skip)]
pub struct Options {
    /// Only these boxes, whichever push changed them last
    #[arg(long = "agent", value_name = "AGENT,...", value_delimiter = ',')]
    agents: Vec<Name>,
    #[command(flatten)]
    common: Common,
}

/// What to ask of one box.
enum Action {
    /// Undo the inventory with this hash, which it runs.
    Undo(String),
    /// Take back the waiting inventory with this hash.
    Withdraw(String),
    /// An earlier request to go back is still retained for it, unanswered.
    KeepWaiting,
    Skip(&'static str),
}

/// A document is named by its hash of 0.1.0, which every release takes, since a box may be upgraded before it reads
/// the request.
///
/// `latest` is the label of the latest rollout. A box that `is_named` goes back whichever rollout changed it last.
fn action(desk: &Desk, agent: &str, latest: &str, is_named: bool) -> Option<Action> {
    let state = desk.state(agent);
    if state.knows_no_trial() {
        let is_concerned = is_named || state.inventory_source == Some(InventorySource::Remote);
        return is_concerned.then_some(Action::Skip(KEEPS_NO_FORMER));
    }
    let is_meant = |label: Option<&str>| is_named || label == Some(latest);
    if let Some(waiting) = desk.waiting(agent) {
        return is_meant(waiting.envelope.rollout.as_deref()).then(|| Action::Withdraw(waiting.hash_of_0_1()));
    }
    let is_unanswered = |label: &str| is_meant(Some(label)) && !state.has_seen(label);
    let unanswered = desk.retained(agent).filter(|it| it.envelope.rollout.as_deref().is_some_and(is_unanswered));
    if let Some(document) = unanswered.filter(|it| it.id() != state.latest_id() && !state.runs_document(it)) {
        match &document.envelope.undo {
            // The box counts as online, and is still taking its part in, or has just died of it.
            None => return Some(Action::Undo(document.hash_of_0_1())),
            Some(_) if !state.online && !is_named => return Some(Action::KeepWaiting),
            Some(_) => {}
        }
    }
    let runs_latest = state.rollout.as_ref().is_some_and(|history| history.label.as_deref() == Some(latest));
    if desk.documents_are_hidden && !state.online && !runs_latest {
        // A part may be waiting. No inventory has this hash, so the request only takes its place.
        return Some(Action::Withdraw("none".to_owned()));
    }
    let history = state.rollout.filter(|history| is_meant(history.label.as_deref()))?;
    if history.previous_hash.is_none() {
        return Some(Action::Skip("it has no former inventory to return to"));
    }
    state.inventory_hash.map(Action::Undo)
}

async fn undo(desk: &mut Desk, report: &mut Report, named: &[Name]) -> Outcome {
    desk.require_agents()?;
    let known = desk.names();
    if let Some(unknown) = named.iter().find(|name| !known.contains(*name)) {
        return Err(format!("the broker knows no agent {}", suggest(unknown, known.iter().map(|name| &**name))));
    }
    let latest = desk.latest_rollout().unwrap_or_default();
    let mut pending = Vec::new();
    let mut failures = Vec::new();
    let mut offline = Vec::new();
    let is_chosen = |agent: &Name| named.is_empty() || named.contains(agent);
    for agent in known.into_iter().filter(is_chosen) {
        match action(desk, &agent, &latest, !named.is_empty()) {
            None => {}
            Some(Action::Skip(cause)) => {
                let line = report.set(&agent, BoxResult::Skipped, cause);
                if !named.is_empty() {
                    failures.push(line);
                }
            }
            Some(Action::Withdraw(hash)) => {
                desk.send_undo(&agent, &latest, &hash).await?;
                report.set(
                    &agent,
                    BoxResult::Withdrawn,
                    "no part waits for it any more, but it may have taken one already",
                );
                offline.push(agent);
            }
            Some(Action::KeepWaiting) => {
                report.set(&agent, BoxResult::Waiting, "it is offline, and has not answered the earlier request");
                offline.push(agent);
            }
            Some(Action::Undo(hash)) => {
                let id = desk.send_undo(&agent, &latest, &hash).await?;
                if desk.view.is_online(&agent) {
                    pending.push((agent, id));
                } else {
                    report.set(&agent, BoxResult::Waiting, "it is offline, and goes back when it returns");
                    offline.push(agent);
                }
            }
        }
    }
    if pending.is_empty() && offline.is_empty() && failures.is_empty() {
        report.progress("nothing to undo: no box runs or awaits a part of the latest push");
    }
    failures.extend(await_answers(desk, report, pending).await?);
    if !offline.is_empty() {
        let names: Vec<&str> = offline.iter().map(|agent| &**agent).collect();
        // With --agent, a second run would take a box that has answered one step further back.
        let advice = if named.is_empty() { "run this again" } else { "see `rollout status`" };
        failures.push(format!(
            "waiting for {}: an offline box cannot confirm that it has gone back; {advice} when it has returned",
            names.join(", ")
        ));
    }
    if failures.is_empty() { Ok(()) } else { Err(failures.join("; ")) }
}

/// Returns a line for each box that did not go back.
async fn await_answers(
    desk: &mut Desk,
    report: &mut Report,
    pending: Vec<(Name, String)>,
) -> Result<Vec<String>, String> {
    let deadline = Instant::now() + ANSWER_PATIENCE;
    let mut failures = Vec::new();
    for (agent, id) in pending {
        while desk.ack(&agent, &id).is_none() && Instant::now() < deadline {
            desk.listen_until(deadline).await?;
        }
        let Some(ack) = desk.ack(&agent, &id) else {
            failures.push(if desk.view.is_online(&agent) {
                report.set(&agent, BoxResult::NoAnswer, "check that this account may read its ack")
            } else {
                report.set(&agent, BoxResult::Waiting, "it went offline, and goes back when it returns")
            });
            continue;
        };
        let result = match ack.status {
            FleetStatus::Rejected => {
                failures.push(report.set(&agent, BoxResult::Rejected, ack.error.clone().unwrap_or_default()));
                continue;
            }
            FleetStatus::Unchanged => BoxResult::Unchanged,
            _ => BoxResult::Undone,
        };
        report.set(&agent, result, format!("it runs {}", ack.inventory_hash));
    }
    Ok(failures)
}

pub async fn run(options: Options) -> Outcome {
    let mut desk = options.common.open_desk(&options.agents).await?;
    let mut report = Report::new(options.common.json);
    let outcome = undo(&mut desk, &mut report, &options.agents).await;
    desk.close().await;
    report.finish(outcome)
}
