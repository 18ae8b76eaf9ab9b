//! `/api/agents`: the boxes.

use std::collections::HashMap;
use std::sync::Arc;

use axum::extract::State;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::Serialize;
use serde_json::value::RawValue;

use crate::content::Name;
use crate::fleet::{AgentSummary, Problem, ProblemKind, SignSummary};
use crate::time::stamp;
use crate::web::{Caller, Console, ConsoleSource, Refusal, natural_order, on_worker};

/// A box, as one caller may see it.
pub struct VisibleAgent {
    pub summary: AgentSummary,
    /// How many of its signs the caller sees.
    pub signs: usize,
}

/// The boxes that drive any of `signs`, which are the signs that the caller sees. A user with `groups` is not
/// given a box's state or the text of its errors, which can name other signs.
pub fn visible_agents(source: &dyn ConsoleSource, caller: &Caller, signs: &[Arc<SignSummary>]) -> Vec<VisibleAgent> {
    let mut counts: HashMap<&Name, usize> = HashMap::new();
    for sign in signs {
        *counts.entry(&sign.agent).or_default() += 1;
    }
    let mut agents = Vec::new();
    for mut summary in source.agents() {
        let signs = counts.get(&summary.name).copied().unwrap_or(0);
        if !caller.sees_everything() {
            if signs == 0 {
                continue;
            }
            summary.state = None;
            for problem in summary.problems.iter_mut().filter(|problem| problem.kind != ProblemKind::BoxOffline) {
                problem.cause = "an admin of the whole fleet can see the cause".into();
            }
        }
        agents.push(VisibleAgent { summary, signs });
    }
    agents.sort_by(|left, right| natural_order(&left.summary.name, &right.summary.name));
    agents
}

#[derive(Serialize)]
struct AgentJson<'a> {
    name: &'a Name,
    availability: Option<&'static str>,
    since: String,
    version: Option<&'a str>,
    signs: usize,
    problems: &'a [Problem],
    missing: Option<&'static str>,
    state: Option<&'a RawValue>,
}

pub async fn list(
    State(console): State<Arc<Console>>,
    Extension(caller): Extension<Caller>,
) -> Result<Response, Refusal> {
    #[derive(Serialize)]
    struct Listing<'a> {
        agents: Vec<AgentJson<'a>>,
    }
    on_worker(move || {
        let source = &*console.source;
        let agents = visible_agents(source, &caller, &caller.visible_signs(source));
        let agents = agents.iter().map(|VisibleAgent { summary, signs }| AgentJson {
            name: &summary.name,
            availability: summary.availability.label(),
            since: stamp(summary.since),
            version: summary.version.as_deref(),
            signs: *signs,
            problems: &summary.problems,
            missing: summary.missing,
            state: summary.state.as_ref().map(|state| &*state.json),
        });
        Json(Listing { agents: agents.collect() }).into_response()
    })
    .await
}
