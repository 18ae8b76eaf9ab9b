//! The routes that take a request. Below `/api/`, the path is the MQTT topic and the body is its payload.

use std::sync::Arc;

use axum::Extension;
use axum::body::Body;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;

use super::drafts::{Address, RequestPath, ToTarget, read_precondition};
use crate::content::{MAX_PAYLOAD, Payload};
use crate::contract::{RequestKind, Target};
use crate::fleet::Precondition;
use crate::web::body::read_body;
use crate::web::connections::Connection;
use crate::web::places::{CallerPresence, Place, Urgency};
use crate::web::source::Submission;
use crate::web::{Caller, Console, ConsoleSource, Refusal, on_worker, on_worker_for};

/// A request that has been read, and has a place among those in progress.
struct Received {
    address: Address,
    body: Bytes,
    precondition: Option<Precondition>,
    place: Arc<Place>,
}

/// Applies the caller's role, and records a refusal in the audit log.
fn authorize(source: &dyn ConsoleSource, caller: &Caller, received: Received) -> Result<Submission, Refusal> {
    let Received { address, body, precondition, place } = received;
    let is_removal = Payload::read(&body).1 == Ok(Payload::Empty);
    let recipients = caller.recipients(source, &address.target).or_else(|refusal| {
        let is_withdrawal =
            is_removal && is_gone(source, &address.target) && source.has_campaign(&address.topic(), caller);
        if is_withdrawal { Ok(Vec::new()) } else { Err(refusal) }
    });
    let allowed = recipients.and_then(|recipients| Ok((recipients, address.draft(source, caller, &body)?)));
    let (action, path) = address.describe(is_removal);
    let audit = caller.audit_entry(action, &path, &body, allowed.as_ref().err());
    let (recipients, (draft, terms)) = allowed.inspect_err(|_| source.audit(audit.clone()))?;
    Ok(Submission {
        target: address.target,
        draft,
        is_removal,
        recipients,
        author: caller.name().cloned(),
        own_messages_only: !caller.is_admin(),
        terms,
        precondition,
        audit,
        place,
    })
}

/// Whether no sign has this id or is in this group, be it one that the caller sees or not.
fn is_gone(source: &dyn ConsoleSource, target: &Target) -> bool {
    match target {
        Target::Sign(id) => source.find(id).is_empty(),
        Target::Group(name) => !source.signs().signs.iter().any(|sign| sign.is_in_group(name)),
    }
}

pub async fn submit(
    to_target: ToTarget,
    State(console): State<Arc<Console>>,
    Extension(caller): Extension<Caller>,
    Extension(connection): Extension<Arc<Connection>>,
    path: Result<Path<RequestPath>, PathRejection>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Refusal> {
    let address = Address::read(to_target, path?.0)?;
    let kind = address.kind;
    let urgency = if kind == RequestKind::Alert { Urgency::Alert } else { Urgency::Ordinary };
    let (action, path) = address.describe(false);
    let audit = |refusal: &Refusal| console.source.audit(caller.audit_entry(action, &path, b"", Some(refusal)));
    let place = console.take_place(&caller, urgency).await.inspect_err(audit)?;
    let body = read_body(body, MAX_PAYLOAD).await.inspect_err(audit)?;
    let precondition = read_precondition(&headers).inspect_err(audit)?.filter(|_| kind != RequestKind::Command);
    let (_presence, _awaiting) = (CallerPresence(place.clone()), connection.await_acks(urgency));
    let (source, received) = (console.source.clone(), Received { address, body, precondition, place });
    let submission = on_worker_for(kind, move || authorize(&*source, &caller, received)).await??;
    let answers = console.source.clone().submit(submission).await?;
    on_worker(move || answers.into_response()).await
}
