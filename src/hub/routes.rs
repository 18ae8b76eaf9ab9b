//! The routes that only a hub has: campaigns, scenes, the audit log, and forgetting a box.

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
use super::listing::{CampaignJson, Tally, is_listed};
use crate::content::Name;
use crate::fleet::{BoxRecord, Campaign, CampaignKey};
use crate::inventory::Role;
use crate::time::Now;
use crate::web::{Caller, Console, Refusal, on_worker};

/// How many campaigns are listed, and how many signs of each, unless the query says otherwise.
const DEFAULT_CAMPAIGNS: usize = 200;
const DEFAULT_SIGNS: usize = 200;

type Answer = Result<Response, Refusal>;

pub fn routes(hub: Arc<Hub>) -> Router<Arc<Console>> {
    Router::new()
        .route("/api/campaigns", get(campaigns))
        .route("/api/scenes", get(super::scenes::list))
        .route("/api/scenes/{name}", post(super::scenes::switch))
        .route("/api/audit", get(super::audit::list))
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
        let keys: Vec<CampaignKey> = hub
            .state
            .lock()
            .fleet
            .campaigns
            .all()
            .rev()
            .filter(is_wanted)
            .map(|campaign| campaign.record.key.clone())
            .collect();
        let most_signs = query.signs.unwrap_or(DEFAULT_SIGNS);
        let campaigns = keys.iter().filter_map(|key| describe(&hub, key, &caller, most_signs));
        Json(Listing { campaigns: campaigns.take(query.limit.unwrap_or(DEFAULT_CAMPAIGNS)).collect() }).into_response()
    })
    .await
}

/// If the campaign is edited meanwhile, the edit is added up in one go, so that constant edits cannot keep it unlisted.
fn describe(hub: &Hub, key: &CampaignKey, caller: &Caller, most_signs: usize) -> Option<CampaignJson> {
    let mut record = hub.state.lock().fleet.campaigns.find(key)?.record.clone();
    let (mut tally, mut has_more) = (Tally::new(caller, most_signs), true);
    while has_more {
        let fleet = &hub.state.lock().fleet;
        let campaign = fleet.campaigns.find(key)?;
        if campaign.record.revision == record.revision {
            has_more = tally.add_portion(campaign, fleet, Utc::now());
        } else {
            (record, tally) = (campaign.record.clone(), Tally::new(caller, most_signs));
            while tally.add_portion(campaign, fleet, Utc::now()) {}
            break;
        }
    }
    tally.describe(&record)
}

pub(super) fn require_admin_of_fleet(caller: &Caller, deed: &str) -> Result<(), Refusal> {
    if caller.role() == Role::Admin && caller.sees_everything() {
        return Ok(());
    }
    Err(Refusal::forbidden(format!("only an admin without `groups` can {deed}")))
}

/// The box stays forgotten until it comes online again.
async fn forget_box(
    Extension(hub): Extension<Arc<Hub>>,
    Extension(caller): Extension<Caller>,
    name: Result<Path<String>, PathRejection>,
) -> Answer {
    let Path(name) = name?;
    let forgotten = require_admin_of_fleet(&caller, "forget a box").and_then(|()| {
        let fleet = &mut hub.state.lock().fleet;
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
