//! `/api/silences`: an admin keeps the problems of a sign, a box or a group from being told for a while.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::{Extension, Json};
use chrono::Utc;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::content::{Name, Scalar};
use crate::contract::Target;
use crate::input::{Node, Span, suggest};
use crate::inventory::Role;
use crate::notify::{Silence, SilenceTarget};
use crate::time::{DAY, delta};
use crate::web::body::read_body;
use crate::web::{Caller, Console, ConsoleSource, Refusal, on_worker};

const MAX_BODY: usize = 4096;
/// In characters.
const LONGEST_REASON: usize = 200;
const LONGEST_SILENCE: Duration = DAY.saturating_mul(366);

type Answer = Result<Json<Value>, Refusal>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SilenceRequest {
    sign: Option<Name>,
    #[serde(alias = "box")]
    agent: Option<Name>,
    group: Option<Name>,
    #[serde(rename = "for", alias = "duration")]
    length: Span,
    reason: Scalar,
}

fn require_admin(caller: &Caller) -> Result<(), Refusal> {
    if caller.role() == Role::Admin { Ok(()) } else { Err(Refusal::forbidden("only an admin can change the silences")) }
}

/// The silence has no id yet.
fn read_request(body: &[u8], caller: &Caller) -> Result<Silence, Refusal> {
    let request = Node::from_json(&String::from_utf8_lossy(body)).and_then(|node| node.read());
    let SilenceRequest { sign, agent, group, length: Span(length), reason: Scalar(reason) } =
        request.map_err(Refusal::bad_request)?;
    let target = match (sign, agent, group) {
        (Some(sign), None, None) => SilenceTarget::Sign(sign),
        (None, Some(agent), None) => SilenceTarget::Agent(agent),
        (None, None, Some(group)) => SilenceTarget::Group(group),
        _ => return Err(Refusal::bad_request("give exactly one of `sign`, `agent` and `group`")),
    };
    let reason = reason.trim().to_owned();
    if !(1..=LONGEST_REASON).contains(&reason.chars().count()) {
        return Err(Refusal::bad_request(format!("give a `reason` of 1 to {LONGEST_REASON} characters")));
    }
    if length > LONGEST_SILENCE {
        return Err(Refusal::bad_request("`for` is out of range; use 366 days at most"));
    }
    let (now, author) = (Utc::now(), caller.name().cloned());
    Ok(Silence { id: 0, target, reason, author, since: now.into(), until: (now + delta(length)).into() })
}

/// The target must exist, and must reach no sign that is hidden from the caller.
fn check_target(source: &dyn ConsoleSource, caller: &Caller, target: &SilenceTarget) -> Result<(), Refusal> {
    match target {
        SilenceTarget::Sign(id) => caller.recipients(source, &Target::Sign(id.to_string())).map(drop),
        SilenceTarget::Group(name) => caller.recipients(source, &Target::Group(name.to_string())).map(drop),
        SilenceTarget::Agent(_) if !caller.sees_everything() => {
            Err(Refusal::forbidden("only an admin without `groups` can silence a box; silence a sign or a group"))
        }
        SilenceTarget::Agent(name) => {
            let known: BTreeSet<Name> = source.agents().into_iter().map(|agent| agent.name).collect();
            if known.contains(name) {
                return Ok(());
            }
            Err(Refusal::not_found(format!("there is no box {}", suggest(name, known.iter().map(|name| &**name)))))
        }
    }
}

/// A user with `groups` sees the silences of those groups and of their signs.
fn visible_silences(console: &Console, caller: &Caller) -> Vec<Silence> {
    let mut silences = console.notifier.silences(Utc::now());
    if let Some(groups) = caller.groups() {
        silences.retain(|silence| match &silence.target {
            SilenceTarget::Sign(id) => caller.find(&*console.source, id, None).is_some(),
            SilenceTarget::Group(name) => groups.contains(name),
            SilenceTarget::Agent(_) => false,
        });
    }
    silences
}

pub async fn list(State(console): State<Arc<Console>>, Extension(caller): Extension<Caller>) -> Answer {
    on_worker(move || Json(json!({"silences": visible_silences(&console, &caller)}))).await
}

/// As the audit log names it.
fn path_of(target: &SilenceTarget) -> String {
    match target {
        SilenceTarget::Sign(id) => format!("signs/{id}"),
        SilenceTarget::Agent(name) => format!("agents/{name}"),
        SilenceTarget::Group(name) => format!("groups/{name}"),
    }
}

/// A task of its own finishes the work even if the caller hangs up, so that no change misses the audit log.
async fn to_the_end(work: impl Future<Output = Answer> + Send + 'static) -> Answer {
    tokio::spawn(work).await.unwrap_or_else(|error| Err(Refusal::unavailable(error)))
}

pub async fn add(State(console): State<Arc<Console>>, Extension(caller): Extension<Caller>, body: Body) -> Answer {
    let body = read_body(body, MAX_BODY).await?;
    to_the_end(async move {
        let wanted = read_request(&body, &caller);
        let path = wanted.as_ref().map_or("silences".to_owned(), |silence| path_of(&silence.target));
        let adding = async {
            let silence = require_admin(&caller).and(wanted)?;
            let (source, caller, target) = (console.source.clone(), caller.clone(), silence.target.clone());
            on_worker(move || check_target(&*source, &caller, &target)).await??;
            console.notifier.add_silence(silence).await.map_err(Refusal::bad_request)
        };
        let added = adding.await;
        console.source.audit(caller.audit_entry("silence", &path, &body, added.as_ref().err()));
        Ok(Json(json!(added?)))
    })
    .await
}

pub async fn end(
    State(console): State<Arc<Console>>,
    Extension(caller): Extension<Caller>,
    id: Result<Path<u64>, PathRejection>,
) -> Answer {
    let Path(id) = id?;
    let found = require_admin(&caller).and_then(|()| {
        let silence = visible_silences(&console, &caller).into_iter().find(|silence| silence.id == id);
        silence.ok_or_else(|| Refusal::not_found(format!("there is no silence {id}; it may have run out")))
    });
    let path = found.as_ref().map_or(format!("silences/{id}"), |silence| path_of(&silence.target));
    console.source.audit(caller.audit_entry("end_silence", &path, b"", found.as_ref().err()));
    found?;
    to_the_end(async move {
        console.notifier.end_silence(id).await;
        Ok(Json(json!({"ended": id})))
    })
    .await
}
