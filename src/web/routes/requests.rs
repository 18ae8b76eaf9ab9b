//! The routes that take a request. Below `/api/`, the path is the MQTT topic and the body is its payload.
//! Below `/api/preview/`, the same request is only rehearsed.

use std::collections::HashMap;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::content::{MAX_PAYLOAD, Name, Payload};
use crate::contract::{RequestKind, RequestTopic, Status, Target};
use crate::fleet::{Availability, SignSummary};
use crate::inventory::Role;
use crate::web::body::read_body;
use crate::web::connections::Connection;
use crate::web::places::{CallerPresence, Place, Urgency};
use crate::web::source::{Answers, Draft, Preview, Submission};
use crate::web::{Caller, Console, ConsoleSource, Refusal, natural_order, on_worker, on_worker_for};

/// The most models of sign that one preview rehearses.
const MAX_MODELS: usize = 24;

#[derive(Deserialize)]
pub struct RequestPath {
    target: String,
    leaf: String,
    name: Option<String>,
}

/// Makes a sign or a group of the name in a path.
pub type ToTarget = fn(String) -> Target;

/// A request that has been read, and has a place among those in progress.
struct Received {
    target: Target,
    draft: Draft,
    place: Arc<Place>,
}

/// The target and the kind of request that a path names.
fn read_path(to_target: ToTarget, path: &RequestPath) -> Result<(Target, RequestKind), Refusal> {
    let topic = RequestTopic::of(to_target(path.target.clone()), &path.leaf, path.name.as_deref());
    let unknown = || Refusal::not_found("end the path in set, set/NAME, alert, alert/NAME or command");
    topic.map(|topic| (topic.target, topic.kind)).ok_or_else(unknown)
}

/// Applies the caller's role, and records a refusal in the audit log.
fn authorize(source: &dyn ConsoleSource, caller: &Caller, received: Received) -> Result<Submission, Refusal> {
    let Received { target, draft, place } = received;
    let payload = Payload::read(&draft.payload).1.ok();
    let is_removal = payload == Some(Payload::Empty);
    let recipients = caller.recipients(source, &target).or_else(|refusal| {
        let is_withdrawal =
            is_removal && is_gone(source, &target) && source.has_campaign(&draft.topic(&target), caller);
        if is_withdrawal { Ok(Vec::new()) } else { Err(refusal) }
    });
    let allowed = recipients.and_then(|recipients| {
        caller.check_request(draft.kind, payload.as_ref())?;
        Ok(recipients)
    });
    let (action, topic) = describe(&target, &draft, is_removal);
    let audit = caller.audit_entry(action, &topic, &draft.payload, allowed.as_ref().err());
    match allowed {
        Ok(recipients) => {
            let (author, own_messages_only) = (caller.name().cloned(), caller.role() != Role::Admin);
            Ok(Submission { target, draft, is_removal, recipients, author, own_messages_only, audit, place })
        }
        Err(refusal) => {
            source.audit(audit);
            Err(refusal)
        }
    }
}

/// Whether no sign has this id or is in this group, be it one that the caller sees or not.
fn is_gone(source: &dyn ConsoleSource, target: &Target) -> bool {
    match target {
        Target::Sign(id) => source.find(id).is_empty(),
        Target::Group(name) => !source.signs().signs.iter().any(|sign| sign.is_in_group(name)),
    }
}

/// The action and the target, as the audit log names them.
fn describe(target: &Target, draft: &Draft, is_removal: bool) -> (&'static str, String) {
    let action = match (draft.kind, is_removal) {
        (RequestKind::Message, false) => "set",
        (RequestKind::Message, true) => "remove",
        (RequestKind::Alert, false) => "alert",
        (RequestKind::Alert, true) => "dismiss",
        (RequestKind::Command, _) => "command",
    };
    (action, draft.topic(target).to_string())
}

fn respond(answers: Answers) -> Response {
    #[derive(Serialize)]
    struct AnswersJson {
        acks: Vec<Box<RawValue>>,
        #[serde(skip_serializing_if = "Option::is_none")]
        error: Option<String>,
    }
    let Answers { mut acks, unanswered } = answers;
    acks.sort_by(|left, right| left.sign.cmp(&right.sign));
    let mut error = None;
    let status = if unanswered > 0 {
        let expected = acks.len() + unanswered;
        error = Some(format!(
            "{unanswered} of {expected} signs have not answered; the request stands, and they ack on MQTT"
        ));
        StatusCode::GATEWAY_TIMEOUT
    } else if acks.iter().any(|ack| ack.status == Status::Waiting) {
        StatusCode::ACCEPTED
    } else if !acks.is_empty() && acks.iter().all(|ack| ack.status == Status::Rejected) {
        StatusCode::UNPROCESSABLE_ENTITY
    } else {
        StatusCode::OK
    };
    let acks = acks.into_iter().map(|ack| ack.json).collect();
    (status, Json(AnswersJson { acks, error })).into_response()
}

pub async fn submit(
    to_target: ToTarget,
    State(console): State<Arc<Console>>,
    Extension(caller): Extension<Caller>,
    Extension(connection): Extension<Arc<Connection>>,
    path: Result<Path<RequestPath>, PathRejection>,
    body: Body,
) -> Result<Response, Refusal> {
    let Path(path) = path?;
    let (target, kind) = read_path(to_target, &path)?;
    let urgency = if kind == RequestKind::Alert { Urgency::Alert } else { Urgency::Ordinary };
    let mut draft = Draft { kind, name: path.name, payload: Default::default() };
    let (action, topic) = describe(&target, &draft, false);
    let audit = |refusal: &Refusal| console.source.audit(caller.audit_entry(action, &topic, b"", Some(refusal)));
    let place = console.places.take(caller.name(), urgency).await.inspect_err(audit)?;
    draft.payload = read_body(body, MAX_PAYLOAD).await.inspect_err(audit)?;
    let (_presence, _awaiting) = (CallerPresence(place.clone()), connection.await_acks(urgency));
    let (source, received) = (console.source.clone(), Received { target, draft, place });
    let submission = on_worker_for(kind, move || authorize(&*source, &caller, received)).await??;
    let answers = console.source.clone().submit(submission).await?;
    on_worker(move || respond(answers)).await
}

#[derive(Serialize)]
struct ModelPreview {
    signs: Vec<Name>,
    protocol: String,
    picture_from_text: bool,
    #[serde(flatten)]
    preview: Preview,
}

#[derive(Default, Serialize)]
struct Previews {
    previews: Vec<ModelPreview>,
    not_previewed: Vec<Name>,
    /// The signs on which the message would have to wait: for the sign or its box, or for an alert to end.
    unreachable: Vec<Name>,
    showing_alert: Vec<Name>,
}

/// Sorts signs by model, in the order of their first appearance. Signs that get no preview go into `answer`.
fn sort_by_model(signs: Vec<Arc<SignSummary>>, answer: &mut Previews) -> Vec<Vec<Arc<SignSummary>>> {
    let mut models: Vec<Vec<Arc<SignSummary>>> = Vec::new();
    let mut index_of: HashMap<String, usize> = HashMap::new();
    for sign in signs {
        if matches!(sign.availability, Availability::Offline | Availability::Unknown) {
            answer.unreachable.push(sign.id.clone());
        } else if sign.is_showing_alert() {
            answer.showing_alert.push(sign.id.clone());
        }
        match sign.facts.model.as_ref().map(|model| (model, index_of.get(model))) {
            Some((_, Some(index))) => models[*index].push(sign),
            Some((model, None)) if models.len() < MAX_MODELS => {
                index_of.insert(model.clone(), models.len());
                models.push(vec![sign]);
            }
            _ => answer.not_previewed.push(sign.id.clone()),
        }
    }
    models
}

pub async fn preview(
    to_target: ToTarget,
    State(console): State<Arc<Console>>,
    Extension(caller): Extension<Caller>,
    path: Result<Path<RequestPath>, PathRejection>,
    body: Body,
) -> Result<Response, Refusal> {
    let Path(path) = path?;
    let (target, kind) = read_path(to_target, &path)?;
    if kind == RequestKind::Command {
        return Err(Refusal::not_found("only a message or an alert has a preview"));
    }
    let audit = |refusal: &Refusal| console.source.audit(caller.audit_entry("preview", "preview", b"", Some(refusal)));
    let _place = console.places.take(caller.name(), Urgency::Ordinary).await.inspect_err(audit)?;
    let draft = Draft { kind, name: path.name, payload: read_body(body, MAX_PAYLOAD).await? };
    let (source, checked) = (console.source.clone(), draft.clone());
    let (models, mut answer) = on_worker(move || {
        let mut recipients = caller.recipients(&*source, &target)?;
        // An agent lists its signs in the inventory's order, but a hub in none.
        if source.about().hub {
            recipients.sort_by(|left, right| natural_order(&left.id, &right.id));
        }
        caller.check_request(checked.kind, Payload::read(&checked.payload).1.ok().as_ref())?;
        let mut answer = Previews::default();
        Ok::<_, Refusal>((sort_by_model(recipients, &mut answer), answer))
    })
    .await??;
    // The rehearsals run side by side, since on a hub each waits for a box.
    let mut rehearsals = Vec::new();
    for signs in &models {
        let on_reachable_box = signs.iter().find(|sign| sign.availability != Availability::Unknown);
        let sign = on_reachable_box.unwrap_or(&signs[0]).clone();
        let (source, draft) = (console.source.clone(), draft.clone());
        rehearsals.push(tokio::spawn(async move { source.preview(&sign, &draft).await }));
    }
    for (signs, rehearsal) in models.iter().zip(rehearsals) {
        let ids: Vec<Name> = signs.iter().map(|sign| sign.id.clone()).collect();
        match rehearsal.await {
            Ok(Ok(preview)) => {
                answer.previews.push(ModelPreview {
                    signs: ids,
                    protocol: signs[0].protocol().to_owned(),
                    picture_from_text: signs[0].facts.picture_from_text,
                    preview,
                });
            }
            _ => answer.not_previewed.extend(ids),
        }
    }
    on_worker(move || Json(answer).into_response()).await
}
