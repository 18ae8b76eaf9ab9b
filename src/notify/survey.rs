//! What is wrong with the fleet at one moment, with one problem for each cause.
//!
//! A lost broker hides the boxes, a box its lines, and a line its signs. A problem that is hidden has not ended, so a
//! survey also says what it cannot see.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::content::Name;
use crate::fleet::{AgentSummary, Availability, Problem, ProblemKind, SignSummary};

/// What makes two sightings the same problem. Its cause may change meanwhile.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ProblemKey {
    pub kind: ProblemKind,
    /// None for a problem of the hub itself.
    pub agent: Option<Name>,
    /// None for a problem of a box or a line.
    pub sign: Option<Name>,
    /// The port of a line, or the name of a fault, a variable or a calendar.
    pub subject: Option<String>,
}

pub struct Finding {
    pub problem: Problem,
    pub signs: Vec<AffectedSign>,
}

pub struct AffectedSign {
    pub id: Name,
    pub groups: Vec<Name>,
}

#[derive(Default)]
pub struct Survey {
    pub findings: BTreeMap<ProblemKey, Finding>,
    broker: BrokerLink,
    /// The boxes whose reports cannot be believed now.
    absent_boxes: HashSet<Name>,
    /// Each as its box and its port.
    closed_lines: HashSet<(Name, String)>,
    /// The signs that are offline or unknown, or of which nothing has been heard yet.
    unseen_signs: HashSet<Name>,
    /// The signs whose state is known, though not yet whether they answer.
    untested_signs: HashSet<Name>,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum BrokerLink {
    #[default]
    Connected,
    /// A hub then knows nothing of any box.
    LostByHub,
    /// A box still knows its signs, but its variables cannot be fresh.
    LostByBox,
}

impl AffectedSign {
    fn of(sign: &SignSummary) -> Self {
        Self { id: sign.id.clone(), groups: sign.groups().to_vec() }
    }

    pub fn is_in_any(&self, groups: &[Name]) -> bool {
        groups.iter().any(|group| &**group == "all" || self.groups.contains(group))
    }
}

fn broker_lost(cause: &str, now: DateTime<Utc>) -> Problem {
    Problem { kind: ProblemKind::BrokerLost, cause: cause.into(), since: now.into() }
}

impl Survey {
    /// A box for which `may_be_reconnecting` holds is hidden, and is not yet found to be offline.
    pub fn of_fleet(
        agents: &[AgentSummary],
        signs: &[Arc<SignSummary>],
        may_be_reconnecting: impl Fn(&AgentSummary) -> bool,
    ) -> Self {
        let mut survey = Self::default();
        let mut signs_of: HashMap<&Name, Vec<&SignSummary>> =
            agents.iter().filter(|agent| !agent.problems.is_empty()).map(|agent| (&agent.name, Vec::new())).collect();
        for sign in signs {
            survey.add_sign(sign);
            if let Some(of_box) = signs_of.get_mut(&sign.agent) {
                of_box.push(sign);
            }
        }
        for agent in agents {
            let is_absent = agent.availability != Availability::Online;
            survey.absent_boxes.extend(is_absent.then(|| agent.name.clone()));
            let closed = agent.lines.iter().filter(|line| !line.open);
            survey.closed_lines.extend(closed.map(|line| (agent.name.clone(), line.port.clone())));
            let is_visible = |problem: &&Problem| {
                !is_absent || (problem.kind == ProblemKind::BoxOffline && !may_be_reconnecting(agent))
            };
            for problem in agent.problems.iter().filter(is_visible) {
                let signs = signs_of[&agent.name].iter().map(|sign| AffectedSign::of(sign)).collect();
                survey.add(Some(&agent.name), problem.clone(), signs);
            }
        }
        survey
    }

    pub fn of_hub_without_broker(now: DateTime<Utc>) -> Self {
        let mut survey = Self { broker: BrokerLink::LostByHub, ..Self::default() };
        let cause = "the hub has no connection to the broker, so it knows nothing of the signs";
        survey.add_problem_of_hub(broker_lost(cause, now));
        survey
    }

    pub fn add_problem_of_hub(&mut self, problem: Problem) {
        self.add(None, problem, Vec::new());
    }

    /// The box that is taking this survey of itself has lost its broker.
    pub fn add_lost_broker_of_box(&mut self, agent: &Name, signs: &[Arc<SignSummary>], now: DateTime<Utc>) {
        self.broker = BrokerLink::LostByBox;
        self.findings.retain(|key, _| key.kind != ProblemKind::VariableStale);
        let cause = "the box has no connection to the broker, so no message, alert or value reaches its signs";
        self.add(Some(agent), broker_lost(cause, now), signs.iter().map(|sign| AffectedSign::of(sign)).collect());
    }

    fn add(&mut self, agent: Option<&Name>, problem: Problem, signs: Vec<AffectedSign>) {
        let key = ProblemKey { kind: problem.kind, agent: agent.cloned(), sign: None, subject: None };
        self.findings.insert(key, Finding { problem, signs });
    }

    fn add_sign(&mut self, sign: &SignSummary) {
        match sign.availability {
            Availability::Online => {}
            Availability::Pending if sign.state.is_some() => _ = self.untested_signs.insert(sign.id.clone()),
            _ => _ = self.unseen_signs.insert(sign.id.clone()),
        }
        let own = sign.own_problem().map(|problem| (None, problem.clone()));
        for (name, problem) in own.into_iter().chain(sign.problems_in_state()) {
            let (id, subject) = match problem.kind {
                ProblemKind::LineDown => (None, Some(sign.facts.port.clone())),
                _ => (Some(sign.id.clone()), name.map(str::to_owned)),
            };
            let key = ProblemKey { kind: problem.kind, agent: Some(sign.agent.clone()), sign: id, subject };
            let finding = self.findings.entry(key).or_insert(Finding { problem, signs: Vec::new() });
            finding.signs.push(AffectedSign::of(sign));
        }
    }

    /// Whether a problem that is not among the findings may be there all the same.
    pub fn hides(&self, key: &ProblemKey) -> bool {
        let Some(agent) = &key.agent else { return false };
        if self.broker == BrokerLink::LostByHub || self.absent_boxes.contains(agent) {
            return true;
        }
        match (key.kind, &key.sign, &key.subject) {
            (ProblemKind::VariableStale, ..) if self.broker == BrokerLink::LostByBox => true,
            (ProblemKind::LineDown, _, Some(port)) => self.closed_lines.contains(&(agent.clone(), port.clone())),
            (ProblemKind::DuplicateId, ..) | (_, None, _) => false,
            (kind, Some(sign), _) => {
                self.unseen_signs.contains(sign) || (self.untested_signs.contains(sign) && !kind.is_about_data())
            }
        }
    }
}
