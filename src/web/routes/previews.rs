//! Below `/api/preview/`, a request is only rehearsed.

use std::collections::HashMap;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::Serialize;

use super::drafts::{Address, RequestPath, ToTarget};
use crate::content::{MAX_PAYLOAD, MessageSpec, Name, Payload, Priority};
use crate::contract::{RequestKind, Source, StoredMessage};
use crate::fleet::{Availability, SignSummary};
use crate::web::body::read_body;
use crate::web::places::Urgency;
use crate::web::source::{Draft, Preview};
use crate::web::{Caller, Console, Refusal, natural_order, on_worker};

/// The most models of sign that one preview rehearses.
const MAX_MODELS: usize = 24;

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

fn priority_of(draft: &Draft) -> Priority {
    match Payload::read(&draft.payload).1 {
        Ok(Payload::Object(fields)) => fields.read::<MessageSpec>().map(|spec| spec.priority()).unwrap_or_default(),
        _ => Priority::default(),
    }
}

/// What would keep the draft off this sign, going by its state. A rehearsal is on a blank sign, and cannot tell.
fn outranker(sign: &SignSummary, draft: &Draft, priority: Priority) -> Option<String> {
    let (state, name) = (sign.fields()?, draft.message_name());
    let outranks = |other: &&StoredMessage| match other.source == draft.kind.source() {
        true => other.priority > priority && (&*other.name != name || other.raised.is_some()),
        false => other.source == Source::Alert,
    };
    let stored = state.messages.iter().filter(|other| other.due).find(outranks);
    stored
        .map(|other| format!("the {} `{}` (priority {})", other.source.label(), other.name, other.priority.0))
        .or_else(|| {
            let higher = state.playlist_priority.filter(|own| *own > priority && draft.kind == RequestKind::Message)?;
            Some(format!("the playlist (priority {})", higher.0))
        })
}

fn outranked_warning(signs: &[Arc<SignSummary>], draft: &Draft, priority: Priority) -> Option<String> {
    let mut outranked = signs.iter().filter_map(|sign| Some((&sign.id, outranker(sign, draft, priority)?)));
    let (first, what) = outranked.next()?;
    let others = match outranked.count() {
        0 => String::new(),
        count => format!(", and is outranked on {count} more of these signs"),
    };
    Some(format!("it will not show on {first} while it is outranked by {what}{others}"))
}

pub async fn preview(
    to_target: ToTarget,
    State(console): State<Arc<Console>>,
    Extension(caller): Extension<Caller>,
    path: Result<Path<RequestPath>, PathRejection>,
    body: Body,
) -> Result<Response, Refusal> {
    let address = Address::read(to_target, path?.0)?;
    if address.kind == RequestKind::Command {
        return Err(Refusal::not_found("only a message or an alert has a preview"));
    }
    let audit = |refusal: &Refusal| console.source.audit(caller.audit_entry("preview", "preview", b"", Some(refusal)));
    let _place = console.take_place(&caller, Urgency::Ordinary).await.inspect_err(audit)?;
    let (source, body) = (console.source.clone(), read_body(body, MAX_PAYLOAD).await?);
    let (draft, models, outranked, mut answer) = on_worker(move || {
        let mut recipients = caller.recipients(&*source, &address.target)?;
        // An agent lists its signs in the inventory's order, but a hub in none.
        if source.about().hub {
            recipients.sort_by(|left, right| natural_order(&left.id, &right.id));
        }
        let (draft, _) = address.draft(&*source, &caller, &body)?;
        let mut answer = Previews::default();
        let (models, priority) = (sort_by_model(recipients, &mut answer), priority_of(&draft));
        let outranked: Vec<_> = models.iter().map(|signs| outranked_warning(signs, &draft, priority)).collect();
        Ok::<_, Refusal>((draft, models, outranked, answer))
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
    for ((signs, rehearsal), outranked) in models.iter().zip(rehearsals).zip(outranked) {
        let ids: Vec<Name> = signs.iter().map(|sign| sign.id.clone()).collect();
        match rehearsal.await {
            Ok(Ok(mut preview)) => {
                // What outranks it now may be long gone when a message for later is due.
                preview.warnings.extend(outranked.filter(|_| preview.reason.is_none()));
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
