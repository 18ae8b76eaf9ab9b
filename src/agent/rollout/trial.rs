//! A trial: what worked before a change must work at the end of it, or the agent goes back.

use std::collections::BTreeSet;
use std::time::Duration;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::content::{Name, RequestId};
use crate::time::delta;

/// After a restart the ports need a moment, so a trial has at least this much left.
const LEAST_AFTER_RESTART: Duration = Duration::from_secs(5);

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Trial {
    pub id: RequestId,
    /// Of the document's bytes.
    pub digest: u64,
    pub length: Duration,
    pub ends_at: DateTime<Utc>,
    pub baseline: Baseline,
}

/// What worked before the change.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Baseline {
    pub signs: BTreeSet<Name>,
    /// The hardware of those signs, by which a renamed one is known.
    pub hardware: BTreeSet<String>,
    pub ports: BTreeSet<String>,
}

impl Trial {
    pub fn starting_now(id: RequestId, digest: u64, length: Duration, baseline: Baseline) -> Self {
        Self { id, digest, length, ends_at: Utc::now() + delta(length), baseline }
    }

    /// A clock that is wrong after a power cut can shorten the trial, but cannot lengthen it.
    pub fn left_after_restart(&self, now: DateTime<Utc>) -> Duration {
        (self.ends_at - now).to_std().unwrap_or_default().max(LEAST_AFTER_RESTART).min(self.length)
    }

    pub fn is_same(&self, other: &Self) -> bool {
        (self.digest, self.ends_at) == (other.digest, other.ends_at)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_restart_leaves_a_trial_its_deadline_whatever_the_clock_says() {
        let trial = Trial::starting_now(None, 0, Duration::from_secs(120), Baseline::default());
        let left = |seconds_before_end| {
            trial.left_after_restart(trial.ends_at - chrono::TimeDelta::seconds(seconds_before_end)).as_secs()
        };
        assert_eq!([left(90), left(-3600), left(50 * 365 * 86400)], [90, 5, 120]);
    }
}
