//! Whether the agent is doing its job. A broker or a sign that is away is reported but is no failure,
//! since restarting the agent would bring neither back.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Agent;

/// How long a line, or one write of the store, may take before the agent counts as stuck.
pub const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Condition {
    Ok,
    /// The agent works, but something that it depends on does not.
    Degraded,
    /// A line or the store has not answered.
    Stuck,
}

/// Its problems name no sign, port or path, since anyone may read it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Health {
    pub status: Condition,
    pub problems: Vec<String>,
}

impl Health {
    pub fn note(&mut self, problem: impl Into<String>) {
        self.problems.push(problem.into());
        if self.status == Condition::Ok {
            self.status = Condition::Degraded;
        }
    }
}

impl Agent {
    pub async fn health(&self) -> Health {
        let mut health = Health { status: Condition::Ok, problems: Vec::new() };
        let answered = tokio::time::timeout(PATIENCE, async { tokio::join!(self.ping(), self.store.responds()) });
        if answered.await.is_err() {
            health.status = Condition::Stuck;
            health.note(format!("a line or the store has not answered within {} s", PATIENCE.as_secs()));
        }
        let status = self.status.borrow();
        if status.subscriptions_refused {
            health.note("the broker refuses subscriptions; see the log");
        } else if !self.is_broker_connected() {
            health.note("the broker is not connected");
        }
        let closed = status.lines.values().filter(|line| !line.open).count();
        if closed > 0 {
            health.note(format!("lines not open: {closed} of {}", status.lines.len()));
        }
        if status.store_error.is_some() {
            health.note("the store has had an error; see the log");
        }
        if status.inventory_error.is_some() {
            health.note("the latest inventory is not valid, so the previous one is running; see the log");
        }
        health
    }
}
