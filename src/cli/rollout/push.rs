//! `signfleet rollout push`: sends each box its part in stages, and stops at the first failure.

use std::collections::{BTreeMap, VecDeque};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use clap::Args;
use sha2::{Digest, Sha256};
use tokio::time::Instant;

use super::new_rules::NewRules;
use super::report::{BoxResult, Report};
use super::{Common, Desk, load_parts, some_of};
use crate::cli::Outcome;
use crate::content::Name;
use crate::contract::{FleetStatus, TrialStage, Verdict};
use crate::input::{Span, suggest};
use crate::inventory::{LONGEST_TRIAL, Part, RemoteDocument};
use crate::time::stamp;

/// How long an online box may take to answer a document.
const ANSWER_PATIENCE: Duration = Duration::from_secs(45);
/// How long after the end of its trial a box may take to say how it went. It may be restarting.
const VERDICT_PATIENCE: Duration = Duration::from_secs(120);

#[derive(Args)]
#[group(skip)]
pub struct Options {
    /// One inventory for the fleet, whose signs name their `agent`
    file: PathBuf,
    /// The boxes that go first [default: one online box that would change]
    #[arg(long, value_name = "AGENT,...", value_delimiter = ',')]
    first: Vec<Name>,
    /// How many boxes change at once after the first
    #[arg(long, value_name = "N", default_value = "10")]
    batch: NonZeroUsize,
    /// How long each box tries its part before it keeps it
    #[arg(long, value_name = "DURATION", default_value = "2m")]
    watch: Span,
    /// Send without a trial, also to agents that know none. No box then goes back by itself
    #[arg(long)]
    no_trial: bool,
    #[command(flatten)]
    common: Common,
}

/// A document that a box has yet to give its verdict on.
struct Pending {
    agent: Name,
    id: String,
    deadline: Instant,
    /// The retained document that this one replaced, if the box was running it.
    replaced: Option<RemoteDocument>,
}

struct Push<'a> {
    options: &'a Options,
    parts: &'a BTreeMap<Name, Part>,
    /// Marks the documents of this rollout, so that `undo` finds its boxes.
    label: String,
    /// An earlier run has begun this rollout.
    is_resumed: bool,
    desk: Desk,
    report: Report,
}

/// A label is a time and a digest of the parts. Pushing the same parts again continues the latest rollout.
fn label(parts: &BTreeMap<Name, Part>, latest: Option<String>) -> String {
    let mut digest = Sha256::new();
    for (agent, part) in parts {
        digest.update(format!("{agent} {}\n", part.hash));
    }
    let digest = hex::encode(&digest.finalize()[..4]);
    let latest = latest.unwrap_or_default();
    let (started, latest_digest) = latest.split_once('/').unwrap_or_default();
    if latest_digest == digest {
        return latest;
    }
    // A new label must sort last, also if the previous one came from a clock that was ahead.
    let after_latest = started.parse::<DateTime<Utc>>().map(|started| started + TimeDelta::milliseconds(1));
    format!("{}/{digest}", stamp(Utc::now().max(after_latest.unwrap_or_default())))
}

impl Push<'_> {
    async fn run(&mut self) -> Outcome {
        self.check_first_boxes()?;
        let Err(failure) = self.run_stages().await else { return Ok(()) };
        match self.withdraw_waiting().await {
            Ok(()) => Err(failure),
            Err(error) => Err(format!("{failure}; the parts of offline boxes are not withdrawn: {error}")),
        }
    }

    async fn run_stages(&mut self) -> Outcome {
        let mut queue: VecDeque<Name> = self.parts.keys().filter(|agent| self.needs_its_part(agent)).cloned().collect();
        for (agent, part) in self.parts {
            if !self.needs_its_part(agent) {
                self.report.set(agent, BoxResult::Unchanged, format!("it runs {}", part.hash));
            }
        }
        queue.retain(|agent| {
            let is_skipped = self.desk.state(agent).knows_no_trial() && !self.options.no_trial;
            if is_skipped {
                self.report.set(agent, BoxResult::Skipped, "its agent knows no trial; upgrade it, or give --no-trial");
            }
            !is_skipped
        });
        let mut stage = if self.options.first.is_empty() {
            self.take_online(&mut queue, 1)
        } else {
            let (first, others): (Vec<_>, Vec<_>) =
                queue.into_iter().partition(|agent| self.options.first.contains(agent));
            queue = others.into();
            first
        };
        let mut is_first = true;
        while is_first || !stage.is_empty() {
            if !stage.is_empty() {
                let names: Vec<&str> = stage.iter().map(|agent| &**agent).collect();
                self.report.progress(&format!("sending to {}; {} to follow", names.join(", "), queue.len()));
                self.run_stage(&stage, is_first).await?;
            }
            stage = self.take_online(&mut queue, self.options.batch.get());
            is_first = false;
        }
        // Offline boxes come last, so that nothing waits for them unless every online box has passed.
        self.leave_for_offline_boxes(queue).await
    }

    async fn leave_for_offline_boxes(&mut self, offline: VecDeque<Name>) -> Outcome {
        // `undo` must learn of this rollout, or it would undo the one before. If it cannot read the waiting
        // documents, it learns from an online box, for which its own part again changes nothing else.
        let is_known = self.desk.latest_rollout().as_ref() == Some(&self.label);
        let has_news = offline.iter().any(|agent| !self.desk.state(agent).runs_remote(&self.parts[agent].hash));
        if self.desk.documents_are_hidden && has_news && !is_known {
            let parts = self.parts;
            let can_tell = |agent: &&Name| self.desk.view.is_online(agent) && !self.desk.state(agent).knows_no_trial();
            if let Some(agent) = parts.keys().find(can_tell) {
                self.send(agent).await?;
            }
        }
        for agent in offline {
            self.send(&agent).await?;
            if self.desk.state(&agent).runs_remote(&self.parts[&agent].hash) {
                self.report.set(&agent, BoxResult::Unchanged, "it is offline, and had this part when it left");
            } else {
                self.report.set(&agent, BoxResult::Waiting, "it is offline, and gets its part when it returns");
            }
        }
        Ok(())
    }

    fn check_first_boxes(&self) -> Outcome {
        self.desk.require_agents()?;
        for agent in &self.options.first {
            let state = self.desk.state(agent);
            if !state.online {
                return Err(format!(
                    "the first box {agent} is offline, so nothing was sent; name another with --first"
                ));
            }
            if state.knows_no_trial() && !self.options.no_trial {
                return Err(format!(
                    "the agent of the first box {agent} knows no trial, so nothing was sent; \
                     name another with --first, or give --no-trial"
                ));
            }
        }
        if !self.parts.keys().any(|agent| self.desk.view.is_online(agent)) {
            let names: Vec<&str> = self.parts.keys().map(|agent| &**agent).take(10).collect();
            return Err(format!("every box is offline ({}), so none can go first; nothing was sent", names.join(", ")));
        }
        Ok(())
    }

    /// An offline box always does, since another document may be waiting for it.
    fn needs_its_part(&self, agent: &Name) -> bool {
        let state = self.desk.state(agent);
        !state.online || state.is_on_trial() || !state.runs_remote(&self.parts[agent].hash)
    }

    fn take_online(&self, queue: &mut VecDeque<Name>, most: usize) -> Vec<Name> {
        let stage: Vec<Name> =
            queue.iter().filter(|agent| self.desk.view.is_online(agent)).take(most).cloned().collect();
        queue.retain(|agent| !stage.contains(agent));
        stage
    }

    /// Returns the document's id.
    async fn send(&mut self, agent: &Name) -> Result<String, String> {
        let content = &self.parts[agent].content;
        if self.options.no_trial && self.desk.state(agent).knows_no_trial() {
            return self.desk.send(agent, &[], content).await;
        }
        let mut envelope = vec![("rollout", self.label.clone())];
        if !self.options.no_trial {
            envelope.push(("trial", humantime::format_duration(self.options.watch.0).to_string()));
        }
        self.desk.send(agent, &envelope, content).await
    }

    async fn run_stage(&mut self, stage: &[Name], is_first: bool) -> Outcome {
        let mut pending = Vec::new();
        for agent in stage {
            let state = self.desk.state(agent);
            // An earlier run may have left this very part on trial.
            let is_resumed = state.is_on_trial() && state.runs(&self.parts[agent].hash) && !self.options.no_trial;
            let (id, replaced) = match state.latest_id().filter(|_| is_resumed) {
                Some(id) => (id.to_owned(), None),
                None => {
                    let replaced = self.desk.running(agent).filter(|_| !state.is_on_trial());
                    (self.send(agent).await?, replaced)
                }
            };
            pending.push(Pending { agent: agent.clone(), id, deadline: Instant::now() + ANSWER_PATIENCE, replaced });
        }
        loop {
            let mut undecided = Vec::new();
            for mut document in pending {
                match self.judge(&mut document, is_first) {
                    None => undecided.push(document),
                    Some(Ok(())) => {}
                    Some(Err(failure)) => {
                        self.withdraw_failed(document).await?;
                        return Err(failure);
                    }
                }
            }
            pending = undecided;
            let Some(deadline) = pending.iter().map(|document| document.deadline).min() else { return Ok(()) };
            self.desk.listen_until(deadline).await?;
        }
    }

    /// What the box has said of a document. Its state is asked first, since that outlives a kill and an ack may not.
    fn verdict(&self, document: &Pending) -> Option<(Verdict, String)> {
        let latest = self.desk.state(&document.agent).rollout.and_then(|rollout| rollout.latest);
        let from_state = latest.filter(|latest| latest.id == document.id.as_str());
        let from_state = from_state.map(|latest| (latest.status, latest.error.unwrap_or_default()));
        let from_ack = self.desk.ack(&document.agent, &document.id).map(|ack| {
            let verdict = match ack.status {
                FleetStatus::Accepted if ack.trial == Some(TrialStage::Running) => Verdict::OnTrial,
                FleetStatus::Accepted | FleetStatus::Unchanged => Verdict::Accepted,
                FleetStatus::RolledBack => Verdict::RolledBack,
                FleetStatus::Superseded => Verdict::Undone,
                _ => Verdict::Rejected,
            };
            (verdict, ack.error.clone().unwrap_or_default())
        });
        from_state.into_iter().chain(from_ack).min_by_key(|(verdict, _)| *verdict == Verdict::OnTrial)
    }

    /// Returns none while the box may still answer.
    fn judge(&mut self, document: &mut Pending, is_first: bool) -> Option<Outcome> {
        let agent = &document.agent;
        let hash = &self.parts[agent].hash;
        let was_on_trial = self.report.result(agent) == Some(BoxResult::OnTrial);
        let is_late = Instant::now() >= document.deadline;
        let (result, detail) = match self.verdict(document) {
            Some((Verdict::Accepted, _)) => (BoxResult::Updated, "it keeps its part".to_owned()),
            Some((Verdict::RolledBack, cause)) => (BoxResult::RolledBack, cause),
            Some((Verdict::Rejected, cause)) => (BoxResult::Rejected, cause),
            Some((Verdict::OnTrial, _)) if !was_on_trial => {
                document.deadline = Instant::now() + self.options.watch.0 + VERDICT_PATIENCE;
                self.report.set(agent, BoxResult::OnTrial, format!("it runs {hash}"));
                return None;
            }
            Some((Verdict::Undone, _)) => (BoxResult::Withdrawn, "another document ended its trial".to_owned()),
            _ if !is_late => return None,
            _ if was_on_trial => {
                (BoxResult::NoAnswer, "it has not said how its trial ended, which it decides by itself".to_owned())
            }
            _ if !is_first && !self.desk.view.is_online(agent) => {
                (BoxResult::Waiting, "it went offline, and gets its part when it returns".to_owned())
            }
            _ if !self.desk.view.is_online(agent) => {
                (BoxResult::NoAnswer, "it went offline; if its part has stopped it, it goes back by itself".to_owned())
            }
            _ => (BoxResult::NoAnswer, "check that this account may write its fleet/set, and read its ack".to_owned()),
        };
        let line = self.report.set(agent, result, detail);
        Some(if matches!(result, BoxResult::Updated | BoxResult::Waiting) { Ok(()) } else { Err(line) })
    }

    /// Takes a document that failed off the broker, so that a box with an empty state folder never gets it.
    async fn withdraw_failed(&mut self, document: Pending) -> Outcome {
        let (agent, state) = (&document.agent, self.desk.state(&document.agent));
        // A box on trial decides by itself, and one whose trial was ended has a newer document.
        if state.knows_no_trial() || matches!(self.verdict(&document), Some((Verdict::OnTrial | Verdict::Undone, _))) {
            return Ok(());
        }
        match document.replaced {
            Some(mut running) => {
                running.root.split_off(|key| ["id", "rollout", "trial"].contains(&key));
                let label = running.envelope.rollout.unwrap_or_else(|| self.label.clone());
                self.desk.send(agent, &[("rollout", label)], &running.root).await?
            }
            None => self.desk.send_undo(agent, &self.label, &self.parts[agent].hash).await?,
        };
        Ok(())
    }

    /// After a failure, no offline box may get a part of this rollout, whichever run left it there.
    async fn withdraw_waiting(&mut self) -> Outcome {
        for (agent, part) in self.parts {
            let waiting = self.desk.waiting(agent).and_then(|document| document.envelope.rollout);
            let is_waiting =
                waiting.as_ref() == Some(&self.label) || self.report.result(agent) == Some(BoxResult::Waiting);
            let may_be_waiting = self.desk.documents_are_hidden && self.is_resumed && !self.desk.view.is_online(agent);
            let state = self.desk.state(agent);
            if (is_waiting || may_be_waiting) && !state.knows_no_trial() && !state.runs(&part.hash) {
                self.desk.send_undo(agent, &self.label, &part.hash).await?;
                self.report.set(
                    agent,
                    BoxResult::Withdrawn,
                    "it will not get its part, or goes back if it has taken it",
                );
            } else if self.report.result(agent).is_none() {
                self.report.set(agent, BoxResult::NotStarted, "the push stopped before its turn");
            }
        }
        Ok(())
    }
}

pub async fn run(options: Options) -> Outcome {
    let (inventory, mut parts) = load_parts(&options.file)?;
    if let Some(unknown) = options.first.iter().find(|agent| !parts.contains_key(*agent)) {
        return Err(format!("--first: no sign has the agent {}", suggest(unknown, parts.keys().map(|agent| &**agent))));
    }
    if options.watch.0 > LONGEST_TRIAL {
        return Err("--watch is out of range; use 24h at most".to_owned());
    }
    let desk = options.common.open_desk(parts.keys()).await?;
    let label = label(&parts, desk.latest_rollout());
    let is_resumed = desk.latest_rollout().as_ref() == Some(&label);
    let unfit = desk.adapt(&mut parts, &inventory.fleet);
    let mut report = Report::new(options.common.json);
    report.note_new_rules(NewRules::by_agent(&desk, &inventory, &parts));
    for (agent, cause) in &unfit {
        report.set(agent, BoxResult::Skipped, cause);
        parts.remove(agent);
    }
    let unfit_first = options.first.iter().find(|agent| unfit.contains_key(*agent));
    if let Some(agent) = unfit_first.or(unfit.keys().next().filter(|_| parts.is_empty())) {
        desk.close().await;
        return report.finish(Err(format!("nothing was sent, since {agent} cannot go first: {}", unfit[agent])));
    }
    for (agent, part) in parts.iter().filter(|(agent, part)| !desk.state(agent).runs(&part.hash)) {
        inventory.validate(agent, part).map_err(|error| error.to_string())?;
    }
    let mut push = Push { options: &options, parts: &parts, label, is_resumed, desk, report };
    let mut outcome = push.run().await;
    if let (Ok(()), Some((first, cause))) = (&outcome, unfit.first_key_value()) {
        let names: Vec<&str> = unfit.keys().map(|agent| &**agent).collect();
        outcome = Err(format!("nothing was sent to {}; {first}: {cause}", some_of(&names)));
    }
    for agent in parts.keys() {
        if let Some(error) = push.desk.view.state_of(agent).and_then(|state| state.subscription_error.as_ref()) {
            push.report.progress(&format!("{agent}: {error}"));
        }
    }
    push.desk.close().await;
    push.report.finish(outcome)
}
