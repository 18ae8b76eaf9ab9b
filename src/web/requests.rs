//! The routes that take a request. Below `/api/`, a path is the MQTT topic and the body its payload;
//! below `/api/preview/`, the same request is only rehearsed.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::body::{Body, Bytes};
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use tokio::sync::OwnedSemaphorePermit;

use super::{Console, Refusal};
use crate::agent::preview::{are_alike, rehearse};
use crate::agent::{Receipt, Target};
use crate::content::{MAX_PAYLOAD, Name};
use crate::input::suggest;
use crate::inventory::InventorySign;
use crate::line::{Ack, AckReason, Request, RequestKind, Status};
use crate::simulator::Picture;
use crate::time::Now;

pub const MAX_IN_PROGRESS: usize = 64;
const BODY_PATIENCE: Duration = Duration::from_secs(10);
/// From one ack to the next. The slowest sign takes about a minute over a full page.
const ACK_PATIENCE: Duration = Duration::from_secs(120);
/// The most kinds of sign that one preview rehearses.
const MAX_KINDS: usize = 24;

#[derive(Deserialize)]
pub struct Topic {
    target: String,
    leaf: String,
    name: Option<String>,
}

/// Whether a path's target is a sign or a group.
pub type Tree = fn(String) -> Target;

struct Taken {
    target: Target,
    request: Request,
    received: Now,
    permit: OwnedSemaphorePermit,
}

async fn read_body(body: Body) -> Result<Bytes, Refusal> {
    match tokio::time::timeout(BODY_PATIENCE, axum::body::to_bytes(body, MAX_PAYLOAD)).await {
        Ok(Ok(payload)) => Ok(payload),
        Ok(Err(error)) => {
            let cause = format!("cannot read the body: {error}; send {MAX_PAYLOAD} bytes at most");
            Err(Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, cause))
        }
        Err(_) => {
            let cause = format!("the body has not come within {} s", BODY_PATIENCE.as_secs());
            Err(Refusal::new(StatusCode::REQUEST_TIMEOUT, cause))
        }
    }
}

impl Console {
    async fn take(self: &Arc<Self>, tree: Tree, topic: Topic, body: Body) -> Result<Taken, Refusal> {
        let kind = match (topic.leaf.as_str(), &topic.name) {
            ("set", _) => RequestKind::Message,
            ("alert", _) => RequestKind::Alert,
            ("command", None) => RequestKind::Command,
            _ => return Err(Refusal::not_found("end the path in set, set/NAME, alert, alert/NAME or command")),
        };
        let permit = self.in_progress.clone().try_acquire_owned().map_err(|_| {
            let cause = format!("{MAX_IN_PROGRESS} requests are in progress; wait for their acks, or use MQTT");
            Refusal::new(StatusCode::TOO_MANY_REQUESTS, cause)
        })?;
        let (payload, received) = (read_body(body).await?, Now::system());
        let parse = move |console: &Self| console.agent.parse(kind, topic.name.as_deref(), &payload, received.mono);
        Ok(Taken { target: tree(topic.target), request: self.in_background(parse).await?, received, permit })
    }

    pub(super) fn recipients(&self, target: &Target) -> Result<Vec<Arc<InventorySign>>, Refusal> {
        let fleet = self.agent.fleet();
        let own = || fleet.signs_of(&self.agent.name);
        let is_meant = |sign: &&Arc<InventorySign>| match target {
            Target::Sign(id) => *sign.config.id == **id,
            Target::Group(name) => name == "all" || sign.groups.iter().any(|group| **group == **name),
        };
        let signs: Vec<_> = own().filter(is_meant).cloned().collect();
        let hint = match target {
            _ if !signs.is_empty() => return Ok(signs),
            Target::Sign(id) => format!("sign {}", suggest(id, own().map(|sign| &*sign.config.id))),
            Target::Group(name) => {
                let groups: std::collections::BTreeSet<&str> =
                    own().flat_map(|sign| &sign.groups).map(|group| &**group).collect();
                format!("group {}", suggest(name, groups))
            }
        };
        Err(Refusal::not_found(format!("this agent has no {hint}")))
    }
}

#[derive(Serialize)]
struct Answers {
    acks: Vec<Arc<Ack>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
}

pub async fn submit(
    tree: Tree,
    State(console): State<Arc<Console>>,
    topic: Result<Path<Topic>, PathRejection>,
    body: Body,
) -> Result<Response, Refusal> {
    let Taken { target, mut request, permit, .. } = console.take(tree, topic?.0, body).await?;
    let mut caller = console.board.caller();
    request.reply_to = caller.reply_to();
    // A caller that hangs up keeps its place until its request is on disk.
    let place: Receipt = Arc::new(permit);
    let expected = console.agent.submit(&target, request, Some(place.clone())).await.map_err(Refusal::not_found)?;
    let mut acks = Vec::with_capacity(expected);
    while acks.len() < expected
        && let Ok(Some(ack)) = tokio::time::timeout(ACK_PATIENCE, caller.acks.recv()).await
    {
        acks.push(ack);
    }
    let missing = expected - acks.len();
    let status = match missing {
        0 if expected > 0 && acks.iter().all(|ack| ack.status == Status::Rejected) => StatusCode::UNPROCESSABLE_ENTITY,
        0 => StatusCode::OK,
        _ => StatusCode::GATEWAY_TIMEOUT,
    };
    let error = (missing > 0)
        .then(|| format!("{missing} of {expected} signs have not answered; the request stands, and they ack on MQTT"));
    let answer = move |_: &Console| {
        acks.sort_by(|left, right| left.sign.cmp(&right.sign));
        (status, Json(Answers { acks, error })).into_response()
    };
    console.in_background(answer).await
}

/// For signs that are alike.
#[derive(Serialize)]
struct Previewed {
    signs: Vec<Name>,
    protocol: &'static str,
    /// Why it would not show: `not_due`, or the code of a rejection.
    reason: Option<AckReason>,
    error: Option<String>,
    warnings: Vec<String>,
    memory_writes: u64,
    picture: Picture,
}

#[derive(Default, Serialize)]
struct Previews {
    previews: Vec<Previewed>,
    not_previewed: Vec<Name>,
}

pub async fn preview(
    tree: Tree,
    State(console): State<Arc<Console>>,
    topic: Result<Path<Topic>, PathRejection>,
    body: Body,
) -> Result<Response, Refusal> {
    let Taken { target, request, received, permit: _permit } = console.take(tree, topic?.0, body).await?;
    if request.kind == RequestKind::Command {
        return Err(Refusal::not_found("only a message or an alert has a preview"));
    }
    let rehearse_all = move |console: &Console| {
        let (request, mut answer) = (Arc::new(request), Previews::default());
        let mut models: Vec<Arc<InventorySign>> = Vec::new();
        for sign in console.recipients(&target)? {
            let id = sign.config.id.clone();
            if let Some(index) = models.iter().position(|model| are_alike(model, &sign)) {
                answer.previews[index].signs.push(id);
            } else if models.len() < MAX_KINDS
                && let Some(preview) = rehearse(&sign, &request, console.agent.values(), received)
            {
                let Ack { reason, error, warnings, .. } = preview.ack;
                let (protocol, memory_writes) = (sign.config.protocol.name, preview.memory_writes);
                let picture = Picture::of(&preview.view);
                answer.previews.push(Previewed {
                    signs: vec![id],
                    protocol,
                    reason,
                    error,
                    warnings,
                    memory_writes,
                    picture,
                });
                models.push(sign);
            } else {
                answer.not_previewed.push(id);
            }
        }
        Ok(Json(answer).into_response())
    };
    console.in_background(rehearse_all).await?
}
