//! A question to the proof of play: which hours, signs and messages, and how to add them up.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, Weak};

use chrono::{DateTime, TimeDelta, Utc};

use super::record::hour_number;
use super::sums::PlayKind;
use crate::content::Name;
use crate::zone::Zone;

/// The values of a total's `source`.
pub const SOURCES: [&str; 6] = ["message", "playlist", "fallback", "alert", "broker_lost", "unknown"];

#[derive(Clone, Default)]
pub struct PlayQuery {
    pub name: Option<Name>,
    /// One of [`SOURCES`].
    pub source: Option<&'static str>,
    pub author: Option<Name>,
    /// On a hub, only this box's records.
    pub agent: Option<Name>,
    pub signs: Option<Arc<SignFilter>>,
    pub from: Option<DateTime<Utc>>,
    pub to: Option<DateTime<Utc>>,
    pub grouping: Grouping,
    /// Whoever asked holds the other end, and the work stops once that is gone.
    pub caller: Option<Weak<()>>,
}

#[derive(Clone, Default, PartialEq)]
pub enum Grouping {
    #[default]
    SignAndMessage,
    Day(Zone),
    /// For uptime.
    Sign,
}

/// For each id, the boxes that have it now, and whether the sign on that box is asked for.
pub struct SignFilter(pub HashMap<Name, Vec<(Name, bool)>>);

impl SignFilter {
    /// The sign with this id, on whatever box.
    pub fn one(id: Name) -> Self {
        Self([(id, Vec::new())].into())
    }

    /// The ids for which `includes` can be true.
    pub fn ids(&self) -> impl Iterator<Item = &Name> {
        let may_be_included =
            |boxes: &[(Name, bool)]| boxes.is_empty() || boxes.iter().any(|(_, is_asked_for)| *is_asked_for);
        self.0.iter().filter(move |(_, boxes)| may_be_included(boxes)).map(|(id, _)| id)
    }

    fn includes(&self, agent: Option<&Name>, id: &str) -> bool {
        let Some(boxes) = self.0.get(id) else { return false };
        match boxes.iter().find(|(owner, _)| Some(owner) == agent) {
            Some((_, is_asked_for)) => *is_asked_for,
            // The sign has moved since, and takes its plays with it.
            None => boxes.iter().all(|(_, is_asked_for)| *is_asked_for),
        }
    }
}

/// The number of the first hour that starts at this instant or later.
pub fn first_hour_from(instant: DateTime<Utc>) -> i64 {
    hour_number(instant - TimeDelta::nanoseconds(1)) + 1
}

impl PlayQuery {
    /// The numbers of the hours that start in the period, so that no hour is in two periods that adjoin. None if the
    /// query has neither `from` nor `to`, and so includes the records that have no hour.
    pub fn hours(&self) -> Option<Range<i64>> {
        (self.from.is_some() || self.to.is_some())
            .then(|| self.from.map_or(0, first_hour_from)..self.to.map_or(i64::MAX, first_hour_from))
    }

    pub fn includes_box(&self, agent: &Name) -> bool {
        self.agent.as_ref().is_none_or(|asked| asked == agent)
    }

    /// `agent` is None on an agent.
    pub fn includes_sign(&self, agent: Option<&Name>, id: &str) -> bool {
        agent.is_none_or(|agent| self.includes_box(agent))
            && self.signs.as_ref().is_none_or(|signs| signs.includes(agent, id))
    }

    pub fn chooses_messages(&self) -> bool {
        self.name.is_some() || self.source.is_some() || self.author.is_some()
    }

    pub(super) fn includes_name_of(&self, kind: &PlayKind) -> bool {
        self.name.as_ref().is_none_or(|name| *name == kind.name)
    }

    pub(super) fn includes_origin_of(&self, kind: &PlayKind) -> bool {
        self.source.is_none_or(|source| source == kind.source_label())
            && (self.author.is_none() || self.author == kind.author)
    }
}
