//! Reads what a request or a preview asks for, be it a payload or a form's fields, and applies the caller's role.

use axum::extract::State;
use axum::http::{HeaderMap, header};
use axum::{Extension, Json};
use bytes::Bytes;
use chrono::Utc;
use serde::Deserialize;
use serde_json::{Value, json};
use std::sync::Arc;

use crate::content::Payload;
use crate::contract::{RequestKind, RequestTopic, Revision, Target, Terms};
use crate::fleet::Precondition;
use crate::input::suggest;
use crate::web::source::Draft;
use crate::web::{Caller, Console, ConsoleSource, Refusal};

/// What a path has in place of `set`, for a form.
const FORMS: &str = "forms";

#[derive(Deserialize)]
pub struct RequestPath {
    target: String,
    leaf: String,
    name: Option<String>,
}

/// Makes a sign or a group of the name in a path.
pub type ToTarget = fn(String) -> Target;

/// What a path names.
pub struct Address {
    pub target: Target,
    pub kind: RequestKind,
    name: Option<String>,
    is_form: bool,
}

impl Address {
    pub fn read(to_target: ToTarget, RequestPath { target, leaf, name }: RequestPath) -> Result<Self, Refusal> {
        let is_form = leaf == FORMS && name.is_some();
        let level = if is_form { RequestKind::Message.level() } else { &leaf };
        let unknown = || Refusal::not_found("end the path in set, set/NAME, alert, alert/NAME, forms/NAME or command");
        let RequestTopic { target, kind, .. } =
            RequestTopic::of(to_target(target), level, name.as_deref()).ok_or_else(unknown)?;
        Ok(Self { target, kind, name, is_form })
    }

    pub fn topic(&self) -> RequestTopic<'_> {
        RequestTopic { target: self.target.clone(), kind: self.kind, name: self.name.as_deref() }
    }

    /// The action and the target, as the audit log names them.
    pub fn describe(&self, is_removal: bool) -> (&'static str, String) {
        let action = match (self.kind, is_removal) {
            (RequestKind::Message, false) => "set",
            (RequestKind::Message, true) => "remove",
            (RequestKind::Alert, false) => "alert",
            (RequestKind::Alert, true) => "dismiss",
            (RequestKind::Command, _) => "command",
        };
        let (tree, target) = self.target.levels();
        let form = self.name.as_ref().filter(|_| self.is_form);
        (action, form.map_or_else(|| self.topic().to_string(), |form| format!("{tree}/{target}/{FORMS}/{form}")))
    }

    /// The request that is to be sent, if the caller may send it.
    pub fn draft(&self, source: &dyn ConsoleSource, caller: &Caller, body: &Bytes) -> Result<(Draft, Terms), Refusal> {
        let given = Payload::read(body).1;
        let draft = |payload: Bytes| Draft { kind: self.kind, name: self.name.clone(), payload };
        let Some(name) = self.name.as_ref().filter(|_| self.is_form) else {
            caller.check_request(self.kind, given.as_ref().ok())?;
            let terms = if self.kind == RequestKind::Command { Terms::default() } else { caller.terms() };
            return Ok((draft(body.clone()), terms));
        };
        let forms = source.forms();
        let Some(form) = forms.iter().find(|form| *form.name == **name) else {
            let allowed = forms.iter().filter(|form| caller.check_form(form).is_ok()).map(|form| &*form.name);
            return Err(Refusal::not_found(format!("there is no form {}", suggest(name, allowed))));
        };
        caller.check_form(form)?;
        let payload = given.and_then(|fields| form.fill(&fields, Utc::now())).map_err(Refusal::bad_request)?;
        Ok((draft(payload.into()), Terms { ends: form.ends, ..caller.terms() }))
    }
}

/// From `If-Match` or `If-None-Match`.
pub fn read_precondition(headers: &HeaderMap) -> Result<Option<Precondition>, Refusal> {
    let text = |name| headers.get(name).map(|value| value.to_str().unwrap_or_default().trim());
    let revision = |tag: &str| tag.trim().trim_start_matches("W/").trim_matches('"').parse().ok().map(Revision);
    let precondition = match (text(header::IF_MATCH), text(header::IF_NONE_MATCH)) {
        (None, None) => return Ok(None),
        (None, Some("*")) => Some(Precondition::IsNew),
        (Some("*"), None) => Some(Precondition::IsRunning),
        (Some(tags), None) => tags.split(',').map(revision).collect::<Option<_>>().map(Precondition::HasRevision),
        _ => None,
    };
    let advice = "send either `If-Match` with a campaign's `revision` in quotes, or `If-None-Match: *`";
    precondition.map(Some).ok_or_else(|| Refusal::bad_request(advice))
}

/// `GET /api/forms`.
pub async fn list_forms(State(console): State<Arc<Console>>, Extension(caller): Extension<Caller>) -> Json<Value> {
    let forms = console.source.forms();
    Json(json!({"forms": forms.iter().filter(|form| caller.check_form(form).is_ok()).collect::<Vec<_>>()}))
}
