//! The routes that read signs: the list, the pictures, and one sign in depth.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use axum::extract::rejection::QueryRejection;
use axum::extract::{FromRequestParts, Path, Query, State};
use axum::http::header;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use chrono::Utc;
use serde::{Deserialize, Serialize};
use serde_json::json;
use serde_json::value::RawValue;

use crate::content::Name;
use crate::fleet::{Problem, ProblemKind, SignSummary};
use crate::line::LIFETIME_WRITES;
use crate::web::source::{About, Activity, WantedPicture};
use crate::web::{Caller, Console, Refusal, on_worker};

const MAX_PICTURES: usize = 200;

type Answer = Result<Response, Refusal>;

#[derive(Serialize)]
pub struct SignJson<'a> {
    id: &'a Name,
    agent: &'a Name,
    protocol: &'a str,
    port: &'a str,
    address: Option<u32>,
    groups: &'a [Name],
    replies: bool,
    picture_from_text: bool,
    availability: Option<&'static str>,
    problem: Option<Problem>,
    state: Option<&'a RawValue>,
}

impl<'a> SignJson<'a> {
    pub fn of(sign: &'a SignSummary, caller: &Caller) -> Self {
        Self {
            id: &sign.id,
            agent: &sign.agent,
            protocol: sign.protocol(),
            port: &sign.facts.port,
            address: sign.facts.address,
            groups: sign.groups(),
            replies: sign.replies(),
            picture_from_text: sign.facts.picture_from_text,
            availability: sign.availability.label(),
            problem: visible_problem(sign, caller),
            state: sign.state.as_ref().map(|state| &*state.json),
        }
    }
}

/// The cause of a duplicate id names the other box, which may be hidden from the caller.
pub fn visible_problem(sign: &SignSummary, caller: &Caller) -> Option<Problem> {
    let mut problem = sign.problem.clone()?;
    if problem.kind == ProblemKind::DuplicateId && !caller.sees_everything() {
        problem.cause = "another box has a sign with the same id; give each sign its own".into();
    }
    Some(problem)
}

/// The text of an inventory's or a store's error can name signs that are hidden from the caller.
pub fn visible_about(console: &Console, caller: &Caller) -> About {
    let about = console.source.about();
    if caller.sees_everything() { about } else { About { inventory_error: None, store_error: None, ..about } }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ListQuery {
    since: Option<String>,
}

/// A cursor means nothing in another run, or to a caller who sees other signs, so it starts with a mark of both.
fn cursor_prefix(console: &Console, caller: &Caller) -> String {
    let mut hasher = DefaultHasher::new();
    (console.started, caller.groups()).hash(&mut hasher);
    format!("{:x}-", hasher.finish())
}

pub async fn list(
    State(console): State<Arc<Console>>,
    Extension(caller): Extension<Caller>,
    query: Result<Query<ListQuery>, QueryRejection>,
) -> Answer {
    #[derive(Serialize)]
    struct Listing<'a> {
        agent: About,
        cursor: String,
        complete: bool,
        signs: Vec<SignJson<'a>>,
    }
    let Query(query) = query?;
    on_worker(move || {
        let (prefix, mut list) = (cursor_prefix(&console, &caller), console.source.signs());
        let since: Option<u64> = query.since.and_then(|since| since.strip_prefix(&prefix)?.parse().ok());
        let since = since.filter(|since| (list.last_departure..=list.revision).contains(since));
        list.signs.retain(|sign| caller.sees(sign) && since.is_none_or(|since| sign.revision > since));
        list.signs.sort_by(|left, right| (&left.id, &left.agent).cmp(&(&right.id, &right.agent)));
        let listing = Listing {
            agent: visible_about(&console, &caller),
            cursor: format!("{prefix}{}", list.revision),
            complete: since.is_none(),
            signs: list.signs.iter().map(|sign| SignJson::of(sign, &caller)).collect(),
        };
        Json(listing).into_response()
    })
    .await
}

/// The sign that a path names, if the caller may see it. `?agent=NAME` chooses between boxes that both claim the id.
pub struct VisibleSign(Arc<SignSummary>);

impl FromRequestParts<Arc<Console>> for VisibleSign {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, console: &Arc<Console>) -> Result<Self, Refusal> {
        #[derive(Deserialize)]
        struct SignQuery {
            agent: Option<String>,
        }
        let Path(id) = Path::<String>::from_request_parts(parts, console).await?;
        let Query(query) = Query::<SignQuery>::try_from_uri(&parts.uri)?;
        let caller = parts.extensions.get::<Caller>().expect("these routes require a caller").clone();
        if let Some(sign) = caller.find(&*console.source, &id, query.agent.as_deref()) {
            return Ok(Self(sign));
        }
        let source = console.source.clone();
        Err(on_worker(move || caller.no_such_sign(&*source, &id)).await?)
    }
}

pub async fn detail(
    State(console): State<Arc<Console>>,
    Extension(caller): Extension<Caller>,
    VisibleSign(sign): VisibleSign,
) -> Answer {
    #[derive(Serialize)]
    struct Detail<'a> {
        #[serde(flatten)]
        sign: SignJson<'a>,
        wear: serde_json::Value,
        #[serde(flatten)]
        activity: Activity,
    }
    let activity = console.source.activity(&sign).await;
    let wear = json!({
        "memory_writes": sign.fields().map_or(0, |fields| fields.memory_writes),
        "lifetime_writes": LIFETIME_WRITES,
        "writes_available": sign.writes_available(Utc::now()),
        "max_writes_per_day": sign.facts.max_writes_per_day,
    });
    Ok(Json(Detail { sign: SignJson::of(&sign, &caller), wear, activity }).into_response())
}

pub async fn schedule(State(console): State<Arc<Console>>, VisibleSign(sign): VisibleSign) -> Answer {
    Ok(Json(console.source.schedule(&sign).await?).into_response())
}

pub async fn png(State(console): State<Arc<Console>>, VisibleSign(sign): VisibleSign) -> Answer {
    Ok(([(header::CONTENT_TYPE, "image/png")], console.source.png(&sign).await?).into_response())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PicturesQuery {
    /// With commas between them: `id` or `id@agent`, followed by `:version` if the caller has a picture already.
    signs: String,
}

pub async fn pictures(
    State(console): State<Arc<Console>>,
    Extension(caller): Extension<Caller>,
    query: Result<Query<PicturesQuery>, QueryRejection>,
) -> Answer {
    let Query(query) = query?;
    if query.signs.split(',').count() > MAX_PICTURES {
        return Err(Refusal::bad_request(format!("ask for {MAX_PICTURES} signs at most at a time")));
    }
    let mut wanted = Vec::new();
    for item in query.signs.split(',') {
        let (key, known_version) = item.split_once(':').unwrap_or((item, ""));
        let (id, agent) = key.split_once('@').map_or((key, None), |(id, agent)| (id, Some(agent)));
        if let Some(sign) = caller.find(&*console.source, id, agent) {
            wanted.push(WantedPicture { key: key.to_owned(), sign, known_version: known_version.to_owned() });
        }
    }
    Ok(Json(console.source.pictures(wanted).await).into_response())
}
