//! One message to a receiver: the problems that have begun, and those that have ended.

use std::collections::BTreeSet;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::survey::ProblemKey;
use crate::content::Name;
use crate::contract::Stamp;
use crate::fleet::ProblemKind;

/// A problem as it is told. This is also stored, so a new field needs a default.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ToldProblem {
    pub key: ProblemKey,
    pub cause: Arc<str>,
    pub since: Stamp,
    pub ended: Option<Stamp>,
    /// The first few of the signs that it concerns.
    pub signs: Vec<Name>,
    pub sign_count: usize,
    /// How often in a row it has come back soon after its end was told.
    pub relapses: u32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Notification {
    /// The same at every attempt, so that a receiver can tell a retry from news.
    pub id: String,
    pub purpose: Purpose,
    pub at: Stamp,
    pub firing: Vec<ToldProblem>,
    /// A problem that is in both lists has begun and ended while the receiver could not be reached.
    pub resolved: Vec<ToldProblem>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Purpose {
    News,
    /// Everything in it has been told before.
    Reminder,
    Test,
}

impl ToldProblem {
    /// The sign that it is about, which for a line is its only one.
    pub fn sign(&self) -> Option<&Name> {
        let is_alone_on_line = self.key.kind == ProblemKind::LineDown && self.sign_count == 1;
        self.key.sign.as_ref().or(self.signs.first().filter(|_| is_alone_on_line))
    }
}

impl Notification {
    pub fn new(purpose: Purpose, firing: Vec<ToldProblem>, resolved: Vec<ToldProblem>, now: DateTime<Utc>) -> Self {
        Self { id: format!("msg_{:032x}", fastrand::u128(..)), purpose, at: now.into(), firing, resolved }
    }

    /// What `signfleet notify test` sends.
    pub fn sample(now: DateTime<Utc>) -> Self {
        let (sign, agent) = (Name::known("sample-sign"), Name::known("sample-box"));
        let problem = ToldProblem {
            key: ProblemKey {
                kind: ProblemKind::SignOffline,
                agent: Some(agent),
                sign: Some(sign.clone()),
                subject: None,
            },
            cause: "this is a test, and nothing is wrong".into(),
            since: now.into(),
            ended: None,
            signs: vec![sign],
            sign_count: 1,
            relapses: 0,
        };
        Self::new(Purpose::Test, vec![problem], Vec::new(), now)
    }

    /// Takes in a later notification. Each list has a problem once at most, so the result cannot outgrow the fleet.
    pub fn merge(&mut self, later: Self) {
        let firing: BTreeSet<&ProblemKey> = later.firing.iter().map(|problem| &problem.key).collect();
        let resolved: BTreeSet<&ProblemKey> = later.resolved.iter().map(|problem| &problem.key).collect();
        self.firing.retain(|problem| !firing.contains(&problem.key));
        self.resolved.retain(|problem| !firing.contains(&problem.key) && !resolved.contains(&problem.key));
        self.firing.extend(later.firing);
        self.resolved.extend(later.resolved);
        self.at = later.at;
        if later.purpose == Purpose::News {
            self.purpose = Purpose::News;
        }
    }
}
