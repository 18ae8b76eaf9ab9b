//! The list of problems on the console's first screen.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::sync::Arc;

use chrono::Utc;
use serde::Serialize;

use super::agents::VisibleAgent;
use super::signs::visible_problem;
use crate::content::Name;
use crate::fleet::{Problem, SignSummary};
use crate::notify::{Failure, Silenced};
use crate::web::{Caller, Console};

#[derive(Serialize)]
pub struct PlacedProblem {
    agent: Name,
    /// None for a problem of a whole box, or of the notifications.
    sign: Option<Name>,
    /// How many signs it concerns.
    signs: usize,
    silenced: bool,
    #[serde(flatten)]
    problem: Problem,
}

fn is_silenced(sign: &SignSummary, silenced: &Silenced) -> bool {
    silenced.covers(Some(&sign.agent), [(&sign.id, sign.groups())].into_iter())
}

/// The gravest and then the newest first. An offline box is one problem, however many signs it has.
pub fn problems(
    console: &Console,
    agents: &[VisibleAgent],
    signs: &[Arc<SignSummary>],
    caller: &Caller,
) -> Vec<PlacedProblem> {
    let silences = console.notifier.silenced(Utc::now());
    let mut problems = Vec::new();
    let mut boxes_with_unsilenced_sign = HashSet::new();
    for sign in signs {
        let silenced = is_silenced(sign, &silences);
        boxes_with_unsilenced_sign.extend((!silenced && !silences.is_empty()).then_some(&sign.agent));
        let own = sign.own_problem().and_then(|_| visible_problem(sign, caller));
        for problem in own.into_iter().chain(sign.problems_in_state().map(|(_, problem)| problem)) {
            problems.push(PlacedProblem {
                agent: sign.agent.clone(),
                sign: Some(sign.id.clone()),
                signs: 1,
                silenced,
                problem,
            });
        }
    }
    for VisibleAgent { summary, signs } in agents {
        let are_all_signs_silenced =
            !silences.is_empty() && *signs > 0 && !boxes_with_unsilenced_sign.contains(&summary.name);
        let silenced = are_all_signs_silenced || silences.covers(Some(&summary.name), std::iter::empty());
        for problem in summary.problems.iter().cloned() {
            problems.push(PlacedProblem { agent: summary.name.clone(), sign: None, signs: *signs, silenced, problem });
        }
    }
    for Failure { problem, .. } in console.notifier.failures().into_iter().filter(|_| caller.sees_everything()) {
        problems.push(PlacedProblem {
            agent: console.source.about().name,
            sign: None,
            signs: 0,
            silenced: false,
            problem,
        });
    }
    problems.sort_by(|left, right| left.rank().cmp(&right.rank()));
    problems
}

impl PlacedProblem {
    fn rank(&self) -> impl Ord {
        (self.problem.kind, Reverse(self.problem.since), &self.agent, &self.sign)
    }
}
