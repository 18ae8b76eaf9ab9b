//! `GET /api/scenes`, and what the campaigns add to the banner of standing alerts and scenes.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use chrono::{DateTime, Utc};
use serde::Serialize;
use serde_json::{Value, json};

use super::{may_address, may_withdraw};
use crate::content::{Name, Payload};
use crate::contract::{RequestKind, Stamp};
use crate::fleet::{
    Addressee, Campaign, CampaignKey, FleetModel, Outcome, Recipient, Row, SignSummary, Visibility, payload_summary,
};
use crate::hub::{Hub, HubSource};
use crate::inventory::{Scene, SceneMessage};
use crate::lock::lock;
use crate::web::{Caller, Refusal, StandingKind, StandingPart, natural_order, on_worker};

const MOST_NOT_FOLLOWING: usize = 200;
const NOT_IN_FORCE: &str = "this message has been replaced or withdrawn, has run out, or was added to the scene later";

#[derive(Serialize)]
struct SceneJson {
    name: Name,
    title: String,
    may_run: bool,
    messages: Vec<Value>,
    standing: Option<StandingJson>,
}

#[derive(Serialize)]
struct StandingJson {
    author: Option<Name>,
    at: Stamp,
    start: Option<Stamp>,
    end: Option<Stamp>,
    may_end: bool,
    signs: usize,
    following: usize,
    not_following: Vec<Straggler>,
}

#[derive(Serialize)]
struct Straggler {
    sign: Name,
    agent: Name,
    path: String,
    status: Outcome,
    cause: Option<Arc<str>>,
}

/// A message of hub.yaml's, with those of its signs that the caller sees.
struct VisibleMessage<'a> {
    message: &'a SceneMessage,
    key: CampaignKey,
    signs: Vec<Recipient>,
}

pub async fn list(
    Extension(hub): Extension<Arc<Hub>>,
    Extension(caller): Extension<Caller>,
) -> Result<Response, Refusal> {
    on_worker(move || {
        let (scenes, now) = (lock(&hub.settings).scenes.clone(), Utc::now());
        // A scene that has left the file stays listed for as long as it stands.
        let mut removed = BTreeMap::new();
        for run in hub.state.lock().fleet.campaigns.alerts_and_scenes(now).filter_map(|own| own.record.scene.as_ref()) {
            if scenes.iter().all(|scene| scene.name != run.name) {
                let scene = Scene { name: run.name.clone(), title: run.title.clone(), messages: Vec::new() };
                removed.insert(run.name.clone(), scene);
            }
        }
        let members = by_addressee(&caller.visible_signs(&HubSource(hub.clone())));
        let all = scenes.iter().chain(removed.values()).filter(|_| !caller.has_only_forms());
        let scenes: Vec<SceneJson> = all.filter_map(|scene| describe(&hub, scene, &caller, &members, now)).collect();
        Json(json!({"scenes": scenes})).into_response()
    })
    .await
}

fn by_addressee(signs: &[Arc<SignSummary>]) -> BTreeMap<Addressee, Vec<Recipient>> {
    let mut members: BTreeMap<Addressee, Vec<Recipient>> = BTreeMap::new();
    for sign in signs {
        for addressee in Addressee::all_of(sign) {
            members.entry(addressee).or_default().push(sign.recipient());
        }
    }
    members
}

/// None if nothing of it concerns the caller's signs.
fn describe(
    hub: &Hub,
    scene: &Scene,
    caller: &Caller,
    members: &BTreeMap<Addressee, Vec<Recipient>>,
    now: DateTime<Utc>,
) -> Option<SceneJson> {
    let mut visible = Vec::new();
    for message in &scene.messages {
        let key = CampaignKey::of_topic(&message.topic()).ok()?;
        let signs = members.get(&key.addressee).cloned().unwrap_or_default();
        if caller.sees_everything() || !signs.is_empty() {
            visible.push(VisibleMessage { message, key, signs });
        }
    }
    let may_send = |VisibleMessage { message, .. }: &VisibleMessage| {
        let payload = Payload::read(&crate::json::bytes(&message.payload)).1.ok();
        caller.check_request(message.kind, payload.as_ref()).is_ok()
    };
    let may_send_all = !visible.is_empty() && visible.len() == scene.messages.len() && visible.iter().all(may_send);
    let messages: Vec<Value> = (visible.iter().map(|visible| visible.message))
        .map(|message| json!({"path": message.topic().to_string(), "kind": message.kind, "payload": message.payload}))
        .collect();
    let fleet = &hub.state.lock().fleet;
    let standing = follow(fleet, &scene.name, &visible, caller, now);
    let may_run = may_send_all
        && visible.iter().all(|message| may_address(caller, &message.key.addressee, &fleet.overview))
        && standing.as_ref().is_none_or(|standing| standing.may_end);
    let is_of_concern = !messages.is_empty() || standing.as_ref().is_some_and(|own| own.signs > 0 || own.may_end);
    is_of_concern.then(|| SceneJson {
        name: scene.name.clone(),
        title: scene.title.clone(),
        may_run,
        messages,
        standing,
    })
}

/// The rows of the signs that the caller sees, each with its present status.
fn visible_rows<'a>(
    fleet: &'a FleetModel,
    campaign: &'a Campaign,
    caller: &'a Caller,
    now: DateTime<Utc>,
) -> impl Iterator<Item = (&'a Recipient, &'a Row, Outcome)> {
    let is_seen = move |sign: &Recipient| fleet.overview.find_recipient(sign).is_some_and(|sign| caller.sees(sign));
    let rows = campaign.rows.iter().filter(move |(sign, _)| is_seen(sign));
    rows.map(move |(sign, row)| (sign, row, fleet.present_outcome(&campaign.record, sign, row, now)))
}

/// None unless the scene stands.
fn follow(
    fleet: &FleetModel,
    name: &Name,
    defined: &[VisibleMessage],
    caller: &Caller,
    now: DateTime<Utc>,
) -> Option<StandingJson> {
    let campaigns = fleet.campaigns_of_scene(name, now);
    let latest = &campaigns.last()?.record;
    let run = latest.scene.as_ref()?;
    let (mut signs, mut stragglers) = (HashSet::new(), Vec::new());
    let mut straggle = |Recipient { sign, agent }: &Recipient, key: &CampaignKey, status, cause| {
        stragglers.push(Straggler {
            sign: sign.clone(),
            agent: agent.clone(),
            path: key.topic().to_string(),
            status,
            cause,
        });
    };
    // A sign is judged by the scene's last message under each name, which has taken the place of any other there.
    let mut judged = HashSet::new();
    for campaign in campaigns.iter().rev() {
        let (record, key) = (&campaign.record, &campaign.record.key);
        for (sign, row, status) in visible_rows(fleet, campaign, caller, now) {
            signs.insert(sign);
            if !judged.insert((sign, key.kind, &key.name)) {
                continue;
            }
            match (status, fleet.visibility(record, sign, status)) {
                (Outcome::Waiting, _) => straggle(sign, key, status, Some("its box does not have it yet".into())),
                (Outcome::Failed | Outcome::Deferred | Outcome::Ended, _) => {
                    straggle(sign, key, status, row.cause.clone())
                }
                (_, (Visibility::Outranked, Some(other))) if !is_outranked_within(&campaigns, fleet, sign, key) => {
                    straggle(sign, key, status, Some(format!("it is hidden by {other}").into()));
                }
                _ => {}
            }
        }
    }
    for VisibleMessage { key, signs: members, .. } in defined {
        for sign in members.iter().filter(|sign| !judged.contains(&(*sign, key.kind, &key.name))) {
            signs.insert(sign);
            straggle(sign, key, Outcome::Ended, Some(NOT_IN_FORCE.into()));
        }
    }
    let astray: BTreeSet<(&Name, &Name)> = stragglers.iter().map(|row| (&row.sign, &row.agent)).collect();
    let following = signs.len() - astray.len();
    stragglers
        .sort_by(|left, right| left.status.cmp(&right.status).then_with(|| natural_order(&left.sign, &right.sign)));
    stragglers.truncate(MOST_NOT_FOLLOWING);
    Some(StandingJson {
        author: latest.author.clone(),
        at: latest.at.into(),
        start: run.start.map(Stamp::from),
        end: run.end.map(Stamp::from),
        may_end: campaigns.iter().all(|campaign| may_withdraw(caller, campaign, &fleet.overview)),
        signs: signs.len(),
        following,
        not_following: stragglers,
    })
}

/// Whether what hides this message on the sign is another of the same scene, as its alert does.
fn is_outranked_within(scene: &[&Campaign], fleet: &FleetModel, sign: &Recipient, key: &CampaignKey) -> bool {
    let Some(summary) = fleet.overview.find_recipient(sign) else { return false };
    let reported = summary.message(key.kind, &key.name).and_then(|message| message.outranked_by.as_ref());
    // An earlier release says only what it shows.
    let shown = summary.showing().map(|showing| (showing.source, &showing.name));
    let outranker = reported.map(|outranker| (outranker.source, &outranker.name)).or(shown);
    let mut keys = scene.iter().filter(|campaign| campaign.rows.contains_key(sign)).map(|own| &own.record.key);
    keys.any(|key| outranker == Some((key.kind.source(), &key.name)))
}

/// These count the signs that are still to get an alert or a scene, as those of an offline box are.
pub fn standing_parts(fleet: &FleetModel, caller: &Caller, now: DateTime<Utc>) -> Vec<StandingPart> {
    let mut parts = Vec::new();
    for campaign in fleet.campaigns.alerts_and_scenes(now) {
        let (record, key) = (&campaign.record, &campaign.record.key);
        let is_due = |sign: &Recipient, status: Outcome| match &record.scene {
            Some(run) => run.start.is_none_or(|start| start <= now),
            None => fleet.visibility(record, sign, status).0 != Visibility::NotDue,
        };
        let rows = visible_rows(fleet, campaign, caller, now);
        let signs: Vec<Recipient> = rows
            .filter(|(sign, _, status)| status.is_live() && is_due(sign, *status))
            .map(|(sign, ..)| sign.clone())
            .collect();
        let (kind, name, title, path) = match &record.scene {
            Some(run) => (StandingKind::Scene, &run.name, Some(run.title.clone()), format!("scenes/{}", run.name)),
            None => {
                let text = payload_summary(&record.payload).map(|text| text.to_string());
                (StandingKind::Alert, &key.name, text, key.topic().to_string())
            }
        };
        parts.push(StandingPart {
            kind,
            name: name.clone(),
            title,
            signs,
            end: record.ends_at.map(Stamp::from),
            path,
            may_end: may_withdraw(caller, campaign, &fleet.overview),
            alert: (key.kind == RequestKind::Alert).then(|| key.name.clone()),
        });
    }
    // A scene's messages for other signs stay, since ending it needs the right to those too.
    let scenes = parts.iter().filter(|part| part.kind == StandingKind::Scene && !part.signs.is_empty());
    let seen: HashSet<Name> = scenes.map(|part| part.name.clone()).collect();
    parts.retain(|part| !part.signs.is_empty() || (part.kind == StandingKind::Scene && seen.contains(&part.name)));
    parts
}
