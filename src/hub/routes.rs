//! The routes that only a hub has: campaigns, the audit log, and forgetting a box.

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

use super::Hub;
use super::listing::{CampaignJson, describe, is_listed};
use super::store::{AuditQuery, read_audit};
use crate::content::Name;
use crate::contract::Revision;
use crate::fleet::{BoxRecord, Campaign};
use crate::inventory::Role;
use crate::lock::lock;
use crate::time::Now;
use crate::web::{Caller, Console, Refusal, on_worker};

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
        let is_wanted = |campaign: &&Campaign| {
            is_listed(campaign) && query.name.as_ref().is_none_or(|name| *campaign.record.key.name == **name)
        };
        let revisions: Vec<Revision> = lock(&hub.state)
            .fleet
            .campaigns
            .all()
            .rev()
            .filter(is_wanted)
            .map(|campaign| campaign.record.revision)
            .collect();
        // The lock is taken for one campaign at a time, so that reports are taken in between.
        let campaigns = revisions.into_iter().filter_map(|revision| {
            let fleet = &lock(&hub.state).fleet;
            describe(fleet.campaigns.get(revision)?, fleet, &caller, query.signs.unwrap_or(DEFAULT_SIGNS), Utc::now())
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

/// The box stays forgotten until it comes online again.
async fn forget_box(
    Extension(hub): Extension<Arc<Hub>>,
    Extension(caller): Extension<Caller>,
    name: Result<Path<String>, PathRejection>,
) -> Answer {
    let Path(name) = name?;
    let forgotten = require_admin_of_fleet(&caller, "forget a box").and_then(|()| {
        let fleet = &mut lock(&hub.state).fleet;
        let known =
            name.parse::<Name>().ok().filter(|name| fleet.overview.box_record(name).is_some_and(BoxRecord::exists));
        let name = known.ok_or_else(|| Refusal::not_found(format!("this hub has no box `{name:.64}`")))?;
        if fleet.overview.is_online(&name) {
            return Err(Refusal::new(StatusCode::CONFLICT, format!("{name} is online; stop its agent first")));
        }
        fleet.forget_box(&name, Now::system());
        Ok(())
    });
    hub.audit(caller.audit_entry("forget", &format!("agents/{name}"), b"", forgotten.as_ref().err()));
    forgotten?;
    hub.save(0).await.map_err(Refusal::unavailable)?;
    Ok(Json(json!({"forgotten": name})).into_response())
}
