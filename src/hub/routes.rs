//! The routes that only a hub has: campaigns, the audit log, and forgetting a box.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Extension, Json, Router};
use chrono::Utc;
use serde::{Deserialize, Serialize};
use serde_json::json;
use serde_json::value::RawValue;

use super::Hub;
use super::store::{AuditQuery, read_audit};
use crate::content::Name;
use crate::contract::RequestKind;
use crate::fleet::Overview;
use crate::fleet::campaigns::payload::replace_id;
use crate::fleet::campaigns::{Outcome, SentRequest, present_outcome};
use crate::inventory::Role;
use crate::lock::lock;
use crate::time::stamp;
use crate::web::{Caller, Console, Refusal, natural_order, on_worker};

/// How many campaigns are listed, and how many signs of each, unless the query says otherwise.
const DEFAULT_CAMPAIGNS: usize = 200;
const DEFAULT_SIGNS: usize = 200;

type Answer = Result<Response, Refusal>;

pub fn routes(hub: Arc<Hub>) -> Router<Arc<Console>> {
    Router::new()
        .route("/api/campaigns", get(campaigns))
        .route("/api/audit", get(audit))
        .route("/api/agents/{name}/forget", post(forget_box))
        .layer(Extension(hub))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct CampaignQuery {
    name: Option<String>,
    limit: Option<usize>,
    signs: Option<usize>,
}

#[derive(Serialize)]
struct CampaignJson {
    /// The path below `/api/` that edits it or, with an empty body, withdraws it.
    path: String,
    kind: RequestKind,
    name: Name,
    author: Option<Name>,
    at: String,
    /// None while it is being withdrawn.
    payload: Option<Box<RawValue>>,
    counts: BTreeMap<Outcome, usize>,
    /// Those that need attention come first.
    signs: Vec<SignProgress>,
}

#[derive(Serialize)]
struct SignProgress {
    sign: Name,
    agent: Name,
    status: Outcome,
    cause: Option<Arc<str>>,
    at: String,
}

/// None if it has no sign that the caller sees.
fn describe(request: &SentRequest, overview: &Overview, caller: &Caller, most_signs: usize) -> Option<CampaignJson> {
    let record = &request.record;
    let (mut counts, mut signs) = (BTreeMap::new(), Vec::new());
    for (recipient, progress) in &request.progress {
        let is_visible = || overview.find_on(&recipient.sign, &recipient.agent).is_some_and(|sign| caller.sees(sign));
        if caller.sees_everything() || is_visible() {
            let outcome = present_outcome(request, recipient, overview);
            *counts.entry(outcome).or_default() += 1;
            signs.push((outcome, recipient, progress));
        }
    }
    if signs.is_empty() {
        return None;
    }
    signs.sort_by_key(|(outcome, ..)| *outcome);
    signs.truncate(most_signs);
    signs.sort_by(|left, right| left.0.cmp(&right.0).then_with(|| natural_order(&left.1.sign, &right.1.sign)));
    let signs = signs.into_iter().map(|(status, recipient, progress)| SignProgress {
        sign: recipient.sign.clone(),
        agent: recipient.agent.clone(),
        status,
        cause: progress.cause.clone().filter(|_| status == progress.outcome),
        at: stamp(progress.at),
    });
    Some(CampaignJson {
        path: record.key.topic(),
        kind: record.key.kind,
        name: record.key.name.clone(),
        author: record.author.clone(),
        at: stamp(record.at),
        payload: (!record.is_removal()).then(|| replace_id(&record.payload, None)),
        counts,
        signs: signs.collect(),
    })
}

/// Newest first.
async fn campaigns(
    Extension(hub): Extension<Arc<Hub>>,
    Extension(caller): Extension<Caller>,
    query: Result<Query<CampaignQuery>, QueryRejection>,
) -> Answer {
    #[derive(Serialize)]
    struct Listing {
        campaigns: Vec<CampaignJson>,
    }
    let Query(query) = query?;
    on_worker(move || {
        let is_wanted =
            |request: &&SentRequest| query.name.as_ref().is_none_or(|name| *request.record.key.name == **name);
        let mut serials: Vec<i64> =
            lock(&hub.state).fleet.campaigns.latest().filter(is_wanted).map(|request| request.record.serial).collect();
        serials.sort_unstable();
        // The lock is taken for one campaign at a time, so that reports are taken in between.
        let campaigns = serials.into_iter().rev().filter_map(|serial| {
            let state = lock(&hub.state);
            describe(
                state.fleet.campaigns.get(serial)?,
                &state.fleet.overview,
                &caller,
                query.signs.unwrap_or(DEFAULT_SIGNS),
            )
        });
        Json(Listing { campaigns: campaigns.take(query.limit.unwrap_or(DEFAULT_CAMPAIGNS)).collect() }).into_response()
    })
    .await
}

fn require_admin_of_fleet(caller: &Caller, deed: &str) -> Result<(), Refusal> {
    if caller.role() == Role::Admin && caller.sees_everything() {
        return Ok(());
    }
    Err(Refusal::forbidden(format!("only an admin without `groups` can {deed}")))
}

async fn audit(
    Extension(hub): Extension<Arc<Hub>>,
    Extension(caller): Extension<Caller>,
    query: Result<Query<AuditQuery>, QueryRejection>,
) -> Answer {
    require_admin_of_fleet(&caller, "read the audit log")?;
    let Query(query) = query?;
    hub.store.wait_for_writer().await;
    let entries = on_worker(move || hub.store.read(|connection| read_audit(connection, &query))).await?;
    Ok(Json(json!({"entries": entries.map_err(Refusal::unavailable)?})).into_response())
}

/// For a box whose retained topics were cleared while the hub was not listening, or were lost with the broker.
async fn forget_box(
    Extension(hub): Extension<Arc<Hub>>,
    Extension(caller): Extension<Caller>,
    name: Result<Path<String>, PathRejection>,
) -> Answer {
    let Path(name) = name?;
    let forgotten = require_admin_of_fleet(&caller, "forget a box").and_then(|()| {
        let overview = &mut lock(&hub.state).fleet.overview;
        let known = name.parse::<Name>().ok().filter(|name| overview.box_record(name).is_some());
        let name = known.ok_or_else(|| Refusal::not_found(format!("this hub has no box `{name:.64}`")))?;
        if overview.reachable_since(&name).is_some() {
            return Err(Refusal::new(StatusCode::CONFLICT, format!("{name} is online; stop its agent first")));
        }
        overview.forget_box(&name, Utc::now());
        Ok(())
    });
    hub.audit(caller.audit_entry("forget", &format!("agents/{name}"), b"", forgotten.as_ref().err()));
    forgotten?;
    hub.save(0).await.map_err(Refusal::unavailable)?;
    Ok(Json(json!({"forgotten": name})).into_response())
}
