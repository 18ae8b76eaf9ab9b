//! The answer to a request: its signs' acks, and those that the console gives in a sign's place.

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use chrono::Utc;
use serde::Serialize;
use serde_json::value::RawValue;

use crate::content::{Name, RequestId};
use crate::contract::{Ack, AckReason, ReplyTo, RequestKind, RequestTopic, Status};
use crate::fleet::{Conflict, Recipient};
use crate::input::{Invalid, Reason};
use crate::json;

#[derive(Default)]
pub struct Answers {
    pub acks: Vec<AnsweredAck>,
    /// How many signs have not answered in time.
    pub unanswered: usize,
}

pub struct AnsweredAck {
    pub sign: Name,
    pub status: Status,
    /// It is kept as text, so that an `id` comes back exactly as it was spelled.
    pub json: Box<RawValue>,
}

impl From<&Ack> for AnsweredAck {
    fn from(ack: &Ack) -> Self {
        Self { sign: ack.sign.clone(), status: ack.status, json: json::raw(ack) }
    }
}

/// Makes acks for the signs that a request has not reached.
pub struct StandIn<'a> {
    pub topic: RequestTopic<'a>,
    pub id: RequestId,
}

impl StandIn<'_> {
    pub fn waiting(&self, recipient: &Recipient) -> Ack {
        let RequestTopic { target, kind, name } = &self.topic;
        Ack {
            id: self.id.clone(),
            sign: recipient.sign.clone(),
            agent: recipient.agent.clone(),
            kind: *kind,
            name: (*kind != RequestKind::Command).then(|| format!("{:.80}", name.unwrap_or(kind.default_name()))),
            group: target.group().and_then(|group| group.parse().ok()),
            status: Status::Waiting,
            reason: Some(AckReason::BoxOffline),
            error: None,
            reply: None,
            attempts: 0,
            elapsed_ms: 0,
            warnings: Vec::new(),
            persisted: false,
            at: Utc::now().into(),
            reply_to: ReplyTo::Nobody,
        }
    }

    pub fn rejected(&self, recipient: &Recipient, invalid: &Invalid) -> Ack {
        let (reason, error) = (Some(AckReason::Invalid(invalid.reason)), Some(invalid.message.clone()));
        Ack { status: Status::Rejected, reason, error, ..self.waiting(recipient) }
    }

    pub fn refused(&self, recipient: &Recipient, conflict: &Conflict) -> Ack {
        self.rejected(recipient, &Reason::NotAllowed.because(conflict.to_string()))
    }
}

/// This takes time in proportion to the fleet.
impl IntoResponse for Answers {
    fn into_response(self) -> Response {
        #[derive(Serialize)]
        struct AnswersJson {
            acks: Vec<Box<RawValue>>,
            #[serde(skip_serializing_if = "Option::is_none")]
            error: Option<String>,
        }
        let Self { mut acks, unanswered } = self;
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
}
