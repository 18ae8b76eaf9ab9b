//! `/api/wall`: everything on the console's first screen. The server filters and counts, and sends only the signs
//! in view, so the page costs the same for a hundred thousand signs as for a hundred.

use std::collections::HashMap;
use std::sync::Arc;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use chrono::Utc;
use serde::{Deserialize, Serialize};

use super::agents::visible_agents;
use super::problems::{PlacedProblem, problems};
use super::signs::{SignJson, visible_about};
use crate::content::Name;
use crate::fleet::{Availability, SignSummary};
use crate::time::stamp;
use crate::web::source::About;
use crate::web::standing::{self, Standing};
use crate::web::{Caller, Console, Refusal, natural_order, on_worker};

const MAX_SIGNS: usize = 500;
const MAX_PROBLEMS: usize = 100;
/// The most groups, protocols, or boxes with something missing, that are named.
const MAX_NAMES: usize = 2000;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct WallQuery {
    /// Words that must all be in a sign's id, box, protocol, port, groups or text.
    search: String,
    group: String,
    protocol: String,
    agent: String,
    filter: Filter,
    by: Grouping,
    /// The signs wanted, counted through all sections in order.
    offset: usize,
    limit: usize,
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Filter {
    #[default]
    All,
    Alerts,
    Offline,
    Unknown,
    /// Signs that cannot reply.
    Mute,
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Grouping {
    #[default]
    None,
    Agent,
    Group,
}

#[derive(Serialize)]
struct Wall<'a> {
    agent: About,
    user: serde_json::Value,
    /// The server's time, from which the page works out ages.
    now: String,
    /// All the signs and boxes that the caller sees, whatever the query.
    total: usize,
    boxes: usize,
    counts: Counts,
    groups: Vec<(&'a str, usize)>,
    protocols: Vec<(&'a str, usize)>,
    standing: Vec<Standing>,
    problem_count: usize,
    problems: Vec<PlacedProblem>,
    /// Whether anyone is told of them.
    notifies: bool,
    /// The boxes that have not opted in to the hub, or cannot.
    limited_boxes: Vec<&'a Name>,
    sections: Vec<SectionJson<'a>>,
    offset: usize,
    signs: Vec<SignJson<'a>>,
}

/// How many of the signs that match the search pass each filter.
#[derive(Serialize)]
struct Counts {
    all: usize,
    alerts: usize,
    offline: usize,
    unknown: usize,
    mute: usize,
}

#[derive(Serialize)]
struct SectionJson<'a> {
    /// Empty for the signs in no group, and on a wall without sections.
    name: &'a str,
    signs: usize,
    faults: usize,
}

impl Filter {
    fn passes(self, sign: &SignSummary) -> bool {
        match self {
            Self::All => true,
            Self::Alerts => sign.is_showing_alert(),
            Self::Offline => sign.availability == Availability::Offline,
            Self::Unknown => sign.availability == Availability::Unknown,
            Self::Mute => !sign.replies(),
        }
    }
}

impl WallQuery {
    /// `words` are those of the search, in lower case.
    fn matches(&self, sign: &SignSummary, words: &[String]) -> bool {
        let is_chosen = (self.group.is_empty() || sign.is_in_group(&self.group))
            && (self.protocol.is_empty() || sign.protocol() == self.protocol)
            && (self.agent.is_empty() || *sign.agent == self.agent);
        if !is_chosen || words.is_empty() {
            return is_chosen;
        }
        let text = sign.showing().map_or("", |showing| &showing.text);
        let about = [&sign.id, &sign.agent, sign.protocol(), &sign.facts.port, &sign.groups().join(" "), text];
        let about = about.join("\n").to_lowercase();
        words.iter().all(|word| about.contains(word))
    }
}

/// Each name with how often it occurs, in order.
fn tally<'a>(names: impl Iterator<Item = &'a str>) -> Vec<(&'a str, usize)> {
    let mut counts: HashMap<&str, usize> = HashMap::new();
    for name in names {
        *counts.entry(name).or_default() += 1;
    }
    let mut counts: Vec<_> = counts.into_iter().collect();
    counts.sort_by(|left, right| natural_order(left.0, right.0));
    counts.truncate(MAX_NAMES);
    counts
}

/// A sign in several groups is in the section of each. The signs in no group come last.
fn sections<'a>(signs: &[&'a SignSummary], grouping: Grouping) -> Vec<(&'a str, Vec<&'a SignSummary>)> {
    let mut sections: HashMap<&str, Vec<&SignSummary>> = HashMap::new();
    for &sign in signs {
        match grouping {
            Grouping::Agent => sections.entry(&sign.agent).or_default().push(sign),
            Grouping::Group if !sign.groups().is_empty() => {
                for group in sign.groups() {
                    sections.entry(group).or_default().push(sign);
                }
            }
            Grouping::Group | Grouping::None => sections.entry("").or_default().push(sign),
        }
    }
    let mut sections: Vec<_> = sections.into_iter().collect();
    sections.sort_by(|left, right| left.0.is_empty().cmp(&right.0.is_empty()).then(natural_order(left.0, right.0)));
    sections
}

/// The `limit` signs from `offset` on. Only those are sorted, which keeps the cost linear.
fn signs_in_view<'a>(
    sections: &mut [(&str, Vec<&'a SignSummary>)],
    mut offset: usize,
    limit: usize,
) -> Vec<&'a SignSummary> {
    let order = |left: &&SignSummary, right: &&SignSummary| {
        natural_order(&left.id, &right.id).then_with(|| natural_order(&left.agent, &right.agent))
    };
    let mut in_view = Vec::new();
    for (_, signs) in sections {
        if offset >= signs.len() {
            offset -= signs.len();
            continue;
        }
        let wanted = (limit - in_view.len()).min(signs.len() - offset);
        if wanted == 0 {
            break;
        }
        signs.select_nth_unstable_by(offset, order);
        let rest = &mut signs[offset..];
        rest.select_nth_unstable_by(wanted - 1, order);
        rest[..wanted].sort_by(order);
        in_view.extend(&rest[..wanted]);
        offset = 0;
    }
    in_view
}

fn build(console: &Console, caller: &Caller, query: &WallQuery) -> Response {
    let all = caller.visible_signs(&*console.source);
    let agents = visible_agents(&*console.source, caller, &all);
    let words: Vec<String> = query.search.split_whitespace().map(str::to_lowercase).collect();
    let mut found: Vec<&SignSummary> =
        all.iter().map(|sign| &**sign).filter(|sign| query.matches(sign, &words)).collect();
    let count = |filter: Filter| found.iter().filter(|sign| filter.passes(sign)).count();
    let counts = Counts {
        all: found.len(),
        alerts: count(Filter::Alerts),
        offline: count(Filter::Offline),
        unknown: count(Filter::Unknown),
        mute: count(Filter::Mute),
    };
    found.retain(|sign| query.filter.passes(sign));
    let mut sections = sections(&found, query.by);
    let in_view = signs_in_view(&mut sections, query.offset, query.limit.min(MAX_SIGNS));
    let sections = sections.iter().map(|(name, signs)| SectionJson {
        name,
        signs: signs.len(),
        faults: signs.iter().filter(|sign| sign.problem.is_some()).count(),
    });
    let mut problems = problems(console, &agents, &all, caller);
    let problem_count = problems.len();
    problems.truncate(MAX_PROBLEMS);
    let limited_boxes = agents.iter().filter(|agent| agent.summary.missing.is_some());
    let about = visible_about(console, caller);
    let wall = Wall {
        standing: standing::list(console.source.standing(caller), &all, caller, about.hub, Utc::now()),
        agent: about,
        user: caller.describe(),
        now: stamp(Utc::now()),
        total: all.len(),
        boxes: agents.len(),
        counts,
        groups: tally(all.iter().flat_map(|sign| sign.groups()).map(|group| &**group)),
        protocols: tally(all.iter().map(|sign| sign.protocol()).filter(|protocol| !protocol.is_empty())),
        problem_count,
        problems,
        notifies: console.notifier.has_receivers(),
        limited_boxes: limited_boxes.map(|agent| &agent.summary.name).take(MAX_NAMES).collect(),
        sections: sections.collect(),
        offset: query.offset,
        signs: in_view.iter().map(|sign| SignJson::of(sign, caller)).collect(),
    };
    Json(wall).into_response()
}

pub async fn show(
    State(console): State<Arc<Console>>,
    Extension(caller): Extension<Caller>,
    query: Result<Query<WallQuery>, QueryRejection>,
) -> Result<Response, Refusal> {
    let Query(query) = query?;
    on_worker(move || build(&console, &caller, &query)).await
}
