//! An admin's word that nobody need be told of a sign, a box or a group for a while.

use std::collections::HashSet;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::content::Name;
use crate::contract::Stamp;

const MOST_SILENCES: usize = 1000;

/// This is both what the API gives and what is stored.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Silence {
    pub id: u64,
    #[serde(flatten)]
    pub target: SilenceTarget,
    pub reason: String,
    /// None on a console that has no users.
    pub author: Option<Name>,
    pub since: Stamp,
    pub until: Stamp,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SilenceTarget {
    Sign(Name),
    Agent(Name),
    Group(Name),
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Silences {
    last_id: u64,
    all: Vec<Silence>,
}

/// The targets of the silences that are in force at one moment.
#[derive(Clone, Default, PartialEq)]
pub struct Silenced(HashSet<SilenceTarget>);

impl Silences {
    pub fn in_force(&self, now: DateTime<Utc>) -> impl Iterator<Item = &Silence> {
        self.all.iter().filter(move |silence| now < silence.until.instant())
    }

    pub fn silenced(&self, now: DateTime<Utc>) -> Silenced {
        Silenced(self.in_force(now).map(|silence| silence.target.clone()).collect())
    }

    /// Gives the silence its id, and drops those that had run out when it began.
    pub fn add(&mut self, silence: Silence) -> Result<Silence, String> {
        self.all.retain(|other| silence.since < other.until);
        if self.all.len() >= MOST_SILENCES {
            return Err(format!("there are {MOST_SILENCES} silences already; end some, or silence a group"));
        }
        self.last_id += 1;
        let silence = Silence { id: self.last_id, ..silence };
        self.all.push(silence.clone());
        Ok(silence)
    }

    pub fn end(&mut self, id: u64) {
        self.all.retain(|silence| silence.id != id);
    }
}

impl Silenced {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A problem is silenced if its box is, or if it concerns signs and every one of them is. Each sign comes with its groups.
    pub fn covers<'a>(&self, agent: Option<&Name>, signs: impl Iterator<Item = (&'a Name, &'a [Name])>) -> bool {
        if self.is_empty() {
            return false;
        }
        let has_group = |group: &Name| self.0.contains(&SilenceTarget::Group(group.clone()));
        let has_all = has_group(&Name::known("all"));
        let has_sign = |(id, groups): (&Name, &[Name])| {
            has_all || self.0.contains(&SilenceTarget::Sign(id.clone())) || groups.iter().any(has_group)
        };
        let mut signs = signs.peekable();
        agent.is_some_and(|agent| self.0.contains(&SilenceTarget::Agent(agent.clone())))
            || (signs.peek().is_some() && signs.all(has_sign))
    }
}
