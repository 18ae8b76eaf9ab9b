//! The picture of the fleet: reports go in, and summaries of signs and boxes come out. It does no I/O.
//!
//! A box's state says which signs it has. A sign's own topics say how the sign is, but they are believed only
//! while its box is online, and only while no other box has the same id.

mod box_record;
mod changes;
#[cfg(test)]
mod tests;
mod unheard;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::sync::Arc;

use chrono::{DateTime, Utc};

pub use box_record::{BoxRecord, Presence};
pub use changes::Changed;

use super::summary::Recipient;
use crate::content::Name;
use crate::contract::{AgentLeaf, AgentState, BoxCounters, BoxReport, Catalog, MAX_SIGNS_PER_BOX, Received, ToHub};
use crate::fleet::{AgentSummary, Availability, Problem, ProblemKind, SignList, SignState, SignSummary};
use crate::inventory::Roster;

const MAX_BOXES: usize = 20_000;
const MAX_SIGN_IDS: usize = 1_000_000;

#[derive(Default)]
pub struct Overview {
    boxes: HashMap<Name, BoxRecord>,
    signs: HashMap<Name, SignRecord>,
    is_connected: bool,
    /// When `is_connected` last changed.
    connection_since: DateTime<Utc>,
    connections: u64,
    revision: u64,
    /// Counts the changes that may bear on what is wrong. A new state of a sign that is well is not one.
    problem_revision: u64,
    last_departure: u64,
    unsaved: Unsaved,
    /// The signs that have to be compared with the campaigns again.
    changed: BTreeMap<Recipient, Changed>,
    out_of_step: HashMap<Recipient, Problem>,
    /// Boxes and signs that something has named, whether or not they are known.
    mentioned: Roster,
    has_new_names: bool,
}

/// All that is known under one id.
#[derive(Default)]
pub struct SignRecord {
    pub presence: Presence,
    /// The broker has told the presence on the hub's present connection. A stored `online` alone proves nothing.
    is_presence_current: bool,
    is_state_current: bool,
    /// One for each box that lists the id.
    summaries: Vec<Arc<SignSummary>>,
    /// The latest state from a box that does not list the id. That box's own state may be about to say that it does.
    unclaimed_state: Option<Arc<SignState>>,
    is_state_unsaved: bool,
}

/// What has changed since it was last handed to the store.
#[derive(Default)]
struct Unsaved {
    boxes: HashSet<Name>,
    presences: HashSet<Name>,
    /// The longest unsaved first.
    states: VecDeque<Name>,
}

/// The names whose rows are to be written again. One that the overview no longer has is to be deleted.
pub struct OverviewChanges {
    pub boxes: HashSet<Name>,
    pub presences: HashSet<Name>,
    pub states: Vec<Name>,
}

impl SignRecord {
    pub fn states(&self) -> impl Iterator<Item = &Arc<SignState>> {
        self.summaries.iter().filter_map(|summary| summary.state.as_ref())
    }

    /// Nothing has come on the id's own topics.
    pub fn is_silent(&self) -> bool {
        self.presence.online.is_none() && self.unclaimed_state.is_none() && self.states().next().is_none()
    }

    /// One for each box that lists the id.
    pub fn summaries(&self) -> &[Arc<SignSummary>] {
        &self.summaries
    }

    /// The latest state from a box that does not list the id.
    pub fn unclaimed_state(&self) -> Option<&SignState> {
        self.unclaimed_state.as_deref()
    }
}

impl Overview {
    pub fn set_connected(&mut self, is_connected: bool, now: DateTime<Utc>) {
        (self.is_connected, self.connection_since) = (is_connected, now);
        self.connections += u64::from(is_connected);
        self.problem_revision += 1;
        for record in self.boxes.values_mut() {
            record.is_online = false;
            record.heard.clear();
        }
        for record in self.signs.values_mut() {
            (record.is_presence_current, record.is_state_current) = (false, false);
        }
        self.has_new_names = true;
        let ids: Vec<Name> = self.signs.keys().cloned().collect();
        for id in &ids {
            self.judge(id, now);
        }
    }

    pub fn is_connected(&self) -> bool {
        self.is_connected
    }

    pub fn problem_revision(&self) -> u64 {
        self.problem_revision
    }

    /// When the connection was last made or lost, and how many have been made.
    pub fn connection_history(&self) -> (DateTime<Utc>, u64) {
        (self.connection_since, self.connections)
    }

    /// Changes a box, which is added if it is new, and brings its signs into line with it.
    pub fn update_box(&mut self, name: &Name, now: DateTime<Utc>, change: impl FnOnce(&mut BoxRecord)) {
        if self.boxes.len() >= MAX_BOXES && !self.boxes.contains_key(name) {
            return;
        }
        self.has_new_names |= !self.boxes.contains_key(name);
        self.problem_revision += 1;
        let record = self.boxes.entry(name.clone()).or_default();
        let (before, had_opted_in) = (record.listed_ids(), record.has_opted_in());
        change(record);
        let after = record.listed_ids();
        self.has_new_names |= record.has_opted_in() != had_opted_in;
        self.unsaved.boxes.insert(name.clone());
        for id in before.difference(&after) {
            self.unlist(id, name, now);
        }
        for id in &after {
            self.list(id, name, now);
        }
    }

    /// Takes any of the retained reports. The others say nothing of how the fleet is.
    pub fn take_report(&mut self, report: BoxReport, now: DateTime<Utc>) {
        let (name, leaf) = match report {
            BoxReport::AgentAvailability(name, online) => {
                self.set_agent_availability(&name, online, now);
                (name, AgentLeaf::Availability)
            }
            BoxReport::AgentState(name, state) => {
                self.set_agent_state(&name, state, now);
                (name, AgentLeaf::State)
            }
            BoxReport::Catalog(name, catalog) => {
                self.set_catalog(&name, catalog, now);
                (name, AgentLeaf::ToHub(ToHub::Signs))
            }
            BoxReport::Counters(name, counters) => {
                self.set_counters(&name, counters, now);
                (name, AgentLeaf::ToHub(ToHub::Counters))
            }
            BoxReport::SignAvailability(id, online) => return self.set_sign_availability(&id, online, now),
            BoxReport::SignState(id, state) => {
                return self.set_sign_state(&id, state.map(|state| SignState::new(*state, now)), now);
            }
            BoxReport::Answer(..) | BoxReport::Ack(_) | BoxReport::Event(..) => return,
        };
        if let Some(record) = self.boxes.get_mut(&name) {
            record.heard.insert(leaf);
        }
    }

    fn set_agent_availability(&mut self, name: &Name, online: Option<bool>, now: DateTime<Utc>) {
        if online.is_none() && self.boxes.get(name).is_none_or(|record| record.state.is_none()) {
            return self.remove_box(name, now);
        }
        // A box that says `online` again may have been away, too briefly for its last will.
        self.update_box(name, now, |record| {
            record.presence.set(online, now);
            record.is_online = online == Some(true);
            record.is_forgotten &= online != Some(true);
        });
        if online == Some(true) {
            self.note_return(name);
        }
    }

    /// Clearing a box's retained state retires the box.
    fn set_agent_state(&mut self, name: &Name, state: Option<Arc<Received<AgentState>>>, now: DateTime<Utc>) {
        match state {
            Some(state) => self.update_box(name, now, |record| record.set_state(state, now)),
            None => self.remove_box(name, now),
        }
    }

    fn set_catalog(&mut self, name: &Name, catalog: Catalog, now: DateTime<Utc>) {
        if self.boxes.contains_key(name) || !catalog.signs.is_empty() {
            self.update_box(name, now, |record| record.set_catalog(catalog));
        }
    }

    fn set_counters(&mut self, name: &Name, counters: BoxCounters, now: DateTime<Utc>) {
        if self.boxes.contains_key(name) || !counters.signs.is_empty() {
            self.update_box(name, now, |record| record.counters = Some(counters));
        }
    }

    /// The record stays, since the broker may go on retaining the box's reports.
    pub(super) fn forget_box(&mut self, name: &Name, now: DateTime<Utc>) {
        self.update_box(name, now, |record| record.is_forgotten = true);
    }

    fn remove_box(&mut self, name: &Name, now: DateTime<Utc>) {
        if let Some(record) = self.boxes.remove(name) {
            self.problem_revision += 1;
            self.unsaved.boxes.insert(name.clone());
            for id in &record.listed_ids() {
                self.unlist(id, name, now);
            }
        }
    }

    fn sign_record(&mut self, id: &Name) -> Option<&mut SignRecord> {
        let is_new = !self.signs.contains_key(id);
        self.has_new_names |= is_new;
        let has_room = self.signs.len() < MAX_SIGN_IDS || !is_new;
        has_room.then(|| self.signs.entry(id.clone()).or_default())
    }

    pub fn set_sign_availability(&mut self, id: &Name, online: Option<bool>, now: DateTime<Utc>) {
        let Some(record) = self.sign_record(id) else { return };
        record.is_presence_current = true;
        if record.presence.set(online, now) {
            let recipients: Vec<_> = record.summaries.iter().map(|summary| summary.recipient()).collect();
            self.note_changed(recipients);
            self.unsaved.presences.insert(id.clone());
        }
        self.judge(id, now);
    }

    pub fn set_sign_state(&mut self, id: &Name, state: Option<SignState>, now: DateTime<Utc>) {
        let Some(record) = self.sign_record(id) else { return };
        let was_current = std::mem::replace(&mut record.is_state_current, true);
        let Some(state) = state.map(Arc::new) else {
            record.unclaimed_state = None;
            return self.judge(id, now);
        };
        let agent = state.fields.agent.clone();
        match record.summaries.iter_mut().find(|summary| summary.agent == agent) {
            // The broker repeats every state at each connection. The first copy tells better how old it is.
            Some(summary) if summary.state.as_ref().is_some_and(|old| old.json.get() == state.json.get()) => {
                let recipient = summary.recipient();
                self.note_changed((!was_current).then_some(recipient));
            }
            Some(summary) => {
                let (recipient, old) = (summary.recipient(), Arc::make_mut(summary).state.replace(state.clone()));
                self.note_new_state(recipient, old.as_ref().map(|old| &old.fields), &state.fields, was_current);
                self.note_unsaved_state(id);
                self.judge(id, now);
            }
            None => {
                record.unclaimed_state = Some(state);
                self.mention_box(&agent);
                // A box whose own state has no list of signs is taken at its signs' word.
                if let Some(record) = self.boxes.get_mut(&agent)
                    && !record.lists_its_signs()
                    && !record.is_forgotten
                    && record.sign_ids.len() < MAX_SIGNS_PER_BOX
                {
                    record.sign_ids.insert(id.clone());
                    self.list(id, &agent, now);
                }
            }
        }
    }

    fn note_unsaved_state(&mut self, id: &Name) {
        let is_queued =
            self.signs.get_mut(id).is_some_and(|record| std::mem::replace(&mut record.is_state_unsaved, true));
        if !is_queued {
            self.unsaved.states.push_back(id.clone());
        }
    }

    /// Gives a sign of a box its summary, with what the box now says of it.
    fn list(&mut self, id: &Name, agent: &Name, now: DateTime<Utc>) {
        let (facts, traffic) = (self.boxes[agent].facts_of(id), self.boxes[agent].traffic_of(id));
        self.changed.entry(Recipient { sign: id.clone(), agent: agent.clone() }).or_default().is_listed_anew = true;
        let Some(record) = self.sign_record(id) else { return };
        match record.summaries.iter_mut().find(|summary| summary.agent == *agent).map(Arc::make_mut) {
            Some(summary) => {
                let has_left_groups = summary.facts.groups != facts.groups;
                (summary.facts, summary.traffic) = (facts, traffic);
                if has_left_groups {
                    self.last_departure = self.revision + 1;
                }
            }
            None => {
                let state = record.unclaimed_state.take_if(|state| state.fields.agent == *agent);
                let (id, agent, availability) = (id.clone(), agent.clone(), Availability::Unknown);
                let summary = SignSummary {
                    id: id.clone(),
                    agent,
                    facts,
                    availability,
                    problem: None,
                    state,
                    traffic,
                    revision: 0,
                };
                record.summaries.reserve_exact(1);
                record.summaries.push(Arc::new(summary));
                self.note_unsaved_state(&id);
            }
        }
        self.judge(id, now);
    }

    fn unlist(&mut self, id: &Name, agent: &Name, now: DateTime<Utc>) {
        let Some(record) = self.signs.get_mut(id) else { return };
        record.summaries.retain(|summary| summary.agent != *agent);
        self.note_changed([Recipient { sign: id.clone(), agent: agent.clone() }]);
        self.last_departure = self.revision + 1;
        self.note_unsaved_state(id);
        self.unsaved.presences.insert(id.clone());
        self.judge(id, now);
    }

    /// Works out the availability and the problem of each sign with this id, and marks it as changed.
    fn judge(&mut self, id: &Name, now: DateTime<Utc>) {
        self.revision += 1;
        let Some(record) = self.signs.get_mut(id) else { return };
        if record.summaries.is_empty() && record.unclaimed_state.is_none() && record.presence.online.is_none() {
            self.signs.remove(id);
            return;
        }
        let duplicate_cause = (record.summaries.len() > 1).then(|| describe_duplicate(&record.summaries));
        for summary in record.summaries.iter_mut().map(Arc::make_mut) {
            let owner = &self.boxes[&summary.agent];
            let was_well = summary.is_well();
            let absence = owner.absence(self.is_connected, self.connection_since);
            (summary.availability, summary.problem) = match (&duplicate_cause, absence) {
                (Some(cause), _) => {
                    let earlier = summary.problem.as_ref().filter(|problem| problem.kind == ProblemKind::DuplicateId);
                    let since = earlier.map_or(now.into(), |problem| problem.since);
                    (
                        Availability::Unknown,
                        Some(Problem { kind: ProblemKind::DuplicateId, cause: cause.clone(), since }),
                    )
                }
                (None, Some(absence)) => (Availability::Unknown, Some(absence)),
                (None, None) if record.presence.online == Some(false) => {
                    let problem = Problem::of_offline_sign(owner.line_of(id), summary.fields(), record.presence.since);
                    (Availability::Offline, Some(problem))
                }
                (None, None) if !record.is_presence_current => (Availability::Pending, None),
                (None, None) => {
                    (Availability::of(record.presence.online), self.out_of_step.get(&summary.recipient()).cloned())
                }
            };
            if summary.problem.is_none() {
                let first = summary.problems_in_state().next().map(|(_, problem)| problem);
                summary.problem = first;
            }
            summary.revision = self.revision;
            self.problem_revision += u64::from(!was_well || !summary.is_well());
        }
    }

    pub fn signs(&self) -> SignList {
        let signs = self.signs.values().flat_map(|record| &record.summaries).cloned().collect();
        SignList { signs, revision: self.revision, last_departure: self.last_departure }
    }

    pub fn find(&self, id: &str) -> &[Arc<SignSummary>] {
        self.signs.get(id).map_or(&[], |record| &record.summaries)
    }

    pub fn find_recipient(&self, recipient: &Recipient) -> Option<&Arc<SignSummary>> {
        self.find(&recipient.sign).iter().find(|sign| sign.agent == recipient.agent)
    }

    pub fn has_signs(&self) -> bool {
        self.boxes().any(|(_, record)| !record.sign_ids.is_empty())
    }

    pub fn agents(&self) -> Vec<AgentSummary> {
        self.boxes().map(|(name, record)| record.summary(name, self.is_connected, self.connection_since)).collect()
    }

    /// For the boxes and then for the signs: how many are offline, and how many there are.
    pub fn count_faults(&self) -> ((usize, usize), (usize, usize)) {
        let boxes = self.boxes.values().filter(|record| record.exists());
        let offline_boxes = boxes.clone().filter(|record| !record.is_online).count();
        let signs = self.signs.values().flat_map(|record| &record.summaries);
        let offline_signs = signs.clone().filter(|sign| sign.availability == Availability::Offline).count();
        ((offline_boxes, boxes.count()), (offline_signs, signs.count()))
    }

    pub(super) fn has_box_with_unknown_groups(&self) -> bool {
        self.boxes().any(|(_, record)| !record.tells_groups())
    }

    pub(super) fn has_online_box_with_unknown_groups(&self) -> bool {
        self.boxes().any(|(_, record)| record.is_online() && !record.tells_groups())
    }

    pub fn boxes(&self) -> impl Iterator<Item = (&Name, &BoxRecord)> {
        self.boxes.iter().filter(|(_, record)| record.exists())
    }

    /// Every id that a box lists, or that has a report of its own.
    pub fn sign_records(&self) -> impl Iterator<Item = (&Name, &SignRecord)> {
        self.signs.iter()
    }

    /// The ids whose topics only this box writes. A sign that another box has taken over is not among them.
    pub fn signs_only_of(&self, agent: &Name) -> BTreeSet<&Name> {
        let is_own = |record: &SignRecord| match &record.summaries[..] {
            [] => record.unclaimed_state().is_some_and(|state| state.fields.agent == *agent),
            summaries => summaries.iter().all(|summary| summary.agent == *agent),
        };
        self.signs.iter().filter(|(_, record)| is_own(record)).map(|(id, _)| id).collect()
    }

    pub fn box_record(&self, name: &str) -> Option<&BoxRecord> {
        self.boxes.get(name)
    }

    pub fn sign(&self, id: &str) -> Option<&SignRecord> {
        self.signs.get(id)
    }

    pub fn is_online(&self, agent: &str) -> bool {
        self.boxes.get(agent).is_some_and(BoxRecord::is_online)
    }

    pub(super) fn has_opted_in(&self, agent: &str) -> bool {
        self.boxes.get(agent).is_some_and(BoxRecord::has_opted_in)
    }

    /// Takes what has changed, with no more than `most_states` of the signs' states.
    pub fn take_changes(&mut self, most_states: usize) -> OverviewChanges {
        let states: Vec<Name> = self.unsaved.states.drain(..most_states.min(self.unsaved.states.len())).collect();
        for id in &states {
            if let Some(record) = self.signs.get_mut(id) {
                record.is_state_unsaved = false;
            }
        }
        let (boxes, presences) = (std::mem::take(&mut self.unsaved.boxes), std::mem::take(&mut self.unsaved.presences));
        OverviewChanges { boxes, presences, states }
    }

    /// Gives back changes that could not be written.
    pub fn restore_changes(&mut self, changes: OverviewChanges) {
        self.unsaved.boxes.extend(changes.boxes);
        self.unsaved.presences.extend(changes.presences);
        for id in &changes.states {
            self.note_unsaved_state(id);
        }
    }
}

fn describe_duplicate(summaries: &[Arc<SignSummary>]) -> Arc<str> {
    let mut boxes: Vec<&str> = summaries.iter().take(10).map(|summary| &*summary.agent).collect();
    boxes.sort_unstable();
    format!("the same id is on the boxes {}; give each sign its own, or retire the old box", boxes.join(" and ")).into()
}
