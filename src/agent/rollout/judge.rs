//! Judges a trial: probes the signs before and after the change, and keeps the inventory or goes back.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::Utc;
use tokio::sync::oneshot;

use super::history::History;
use super::trial::{Baseline, Trial};
use crate::agent::Agent;
use crate::agent::line_input::Input;
use crate::content::Name;
use crate::contract::{FleetReason, FleetStatus, TrialStage, Verdict};
use crate::line::Condition;

/// How long a document waits for the signs to show whether they work.
const PATIENCE_BEFORE: Duration = Duration::from_secs(10);
/// Longer than the longest write, which a probe may have to wait for.
const PATIENCE_AFTER: Duration = Duration::from_secs(75);
const POLL: Duration = Duration::from_millis(50);
const MOST_CAUSES_NAMED: usize = 5;

impl Agent {
    /// Probes every sign, and waits until `is_enough` accepts their conditions or `patience` has passed.
    async fn survey(
        &self,
        patience: Duration,
        is_enough: impl Fn(&HashMap<Name, Condition>) -> bool,
    ) -> HashMap<Name, Condition> {
        self.applied().await;
        for line in self.routes.borrow().senders.values() {
            line.send(Input::Probe);
        }
        let end = Instant::now() + patience;
        loop {
            let mut answers = Vec::new();
            for line in self.routes.borrow().senders.values() {
                let (answer, conditions) = oneshot::channel();
                line.send(Input::Conditions(answer));
                answers.push(conditions);
            }
            let mut conditions = HashMap::new();
            for answer in answers {
                conditions.extend(answer.await.unwrap_or_default());
            }
            if is_enough(&conditions) || Instant::now() >= end {
                return conditions;
            }
            tokio::time::sleep(POLL).await;
        }
    }

    /// The signs are asked afresh, since one may have died since its last probe, or not have answered yet after a start.
    pub(super) async fn take_baseline(&self) -> Baseline {
        let is_enough = |conditions: &HashMap<Name, Condition>| !conditions.values().any(Condition::is_pending);
        let conditions = self.survey(PATIENCE_BEFORE, is_enough).await;
        let mut baseline = Baseline::default();
        for sign in self.fleet().signs_of(&self.name) {
            if matches!(
                conditions.get(&sign.config.id),
                Some(Condition::Working | Condition::Pending { was_online: true })
            ) {
                baseline.signs.insert(sign.config.id.clone());
                baseline.hardware.insert(sign.config.hardware.clone());
            }
        }
        let status = self.status.borrow();
        baseline.ports = status.lines.values().filter(|line| line.open).map(|line| line.port.clone()).collect();
        baseline
    }

    /// What worked before and does not now. A sign or line that the new inventory leaves out does not count.
    async fn regressions(&self, baseline: &Baseline) -> Vec<String> {
        let watched: Vec<Name> = (self.fleet().signs_of(&self.name))
            .filter(|sign| {
                baseline.signs.contains(&sign.config.id) || baseline.hardware.contains(&sign.config.hardware)
            })
            .map(|sign| sign.config.id.clone())
            .collect();
        let has_fault = |conditions: &HashMap<Name, Condition>| {
            watched.iter().any(|id| matches!(conditions.get(id), Some(Condition::Faulty(_))))
        };
        let is_pending =
            |conditions: &HashMap<Name, Condition>, id| conditions.get(id).is_none_or(Condition::is_pending);
        let is_enough = |conditions: &HashMap<Name, Condition>| {
            has_fault(conditions) || !watched.iter().any(|id| is_pending(conditions, id))
        };
        let conditions = self.survey(PATIENCE_AFTER, is_enough).await;
        let has_timed_out = !is_enough(&conditions);
        let mut causes = Vec::new();
        for id in &watched {
            match conditions.get(id) {
                Some(Condition::Faulty(cause)) => causes.push(format!("sign {id}: {cause}")),
                _ if has_timed_out && is_pending(&conditions, id) => {
                    causes.push(format!("sign {id}: it has not answered"))
                }
                _ => {}
            }
        }
        for line in self.status.borrow().lines.values().filter(|line| !line.open && baseline.ports.contains(&line.port))
        {
            if !line.signs.iter().any(|id| watched.contains(id)) {
                causes.push(format!("line {}: {}", line.port, line.error.as_deref().unwrap_or("it is not open")));
            }
        }
        causes
    }

    /// Takes up the trial that an earlier run left unfinished.
    pub(in crate::agent) fn resume_trial(self: &Arc<Self>) {
        if let Some(trial) = History::load(&self.store).trial() {
            tracing::info!("the inventory is still on trial");
            tokio::spawn(self.clone().judge_after(trial.left_after_restart(Utc::now()), trial.clone()));
        }
    }

    pub(super) async fn judge_after(self: Arc<Self>, wait: Duration, trial: Trial) {
        let is_running = |history: &History| history.trial().is_some_and(|running| running.is_same(&trial));
        tokio::time::sleep(wait).await;
        if !is_running(&History::load(&self.store)) {
            return;
        }
        let mut causes = self.regressions(&trial.baseline).await;
        let source = self.source.lock().await;
        let mut history = History::load(&self.store);
        // An agent that is stopping has closed its lines, which says nothing of the inventory.
        if !is_running(&history) || self.is_stopping() {
            return;
        }
        let id = serde_json::to_value(&trial.id).unwrap_or_default();
        let mut ack = if causes.is_empty() {
            tracing::info!("the inventory has passed its trial");
            history.keep(&self.store);
            history.record(id, Verdict::Accepted, None);
            self.save_and_report(&mut history, &source);
            self.fleet_ack(trial.id, FleetStatus::Accepted).at_stage(TrialStage::Passed)
        } else {
            if causes.len() > MOST_CAUSES_NAMED {
                let more = causes.split_off(MOST_CAUSES_NAMED).len();
                causes.push(format!("and {more} more"));
            }
            let error = causes.join("; ");
            tracing::error!("the inventory has failed its trial, and the former one returns: {error}");
            history.roll_back(&self.store);
            history.record(id, Verdict::RolledBack, Some(error.clone()));
            history.save(&self.store);
            self.apply_stored_inventory(&source).await;
            let mut ack = self.fleet_ack(trial.id, FleetStatus::RolledBack).at_stage(TrialStage::Failed);
            (ack.reason, ack.error) = (Some(FleetReason::TrialFailed), Some(error));
            ack
        };
        drop(source);
        ack.persisted = self.store.flushed().await;
        self.announce(&ack);
    }
}
