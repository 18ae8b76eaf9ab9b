//! A request that is waiting for its ack. Answering consumes it, so no request can be answered twice.

use std::sync::Arc;

use crate::content::Name;
use crate::contract::{Ack, AckReason, RequestKind, Status};
use crate::input::Invalid;
use crate::line::context::LineContext;
use crate::line::{Body, Report, Request};
use crate::protocol::ItemKey;

pub struct Pending {
    pub request: Arc<Request>,
    /// Counts the sign's requests, so that a step can tell which of them it was planned for.
    pub serial: u64,
    pub goal: Goal,
    /// Set once the message has been replaced or has expired. It is the ack's status, unless the steps
    /// already under way deliver the message.
    pub overtaken: Option<Status>,
    pub attempts: u32,
    pub warnings: Vec<String>,
}

/// What must happen before the ack.
#[derive(Clone, Debug, PartialEq)]
pub enum Goal {
    /// The sign shows this version of the message.
    Show { key: ItemKey, version: u64 },
    /// The sign shows what is left after a removal.
    Removal,
    /// The sign shows what is wanted after `clear` or `resume`. Both take effect even if the sign is away.
    Settle,
    /// The sign shows what is wanted after `refresh`, which fails if the sign is away.
    Refresh,
    /// The sign's clock is set.
    Clock,
    /// The command's own step is sent.
    Command,
}

/// The part of an ack that says how the request ended.
#[derive(Clone, Debug)]
pub struct Verdict {
    status: Status,
    reason: Option<AckReason>,
    error: Option<String>,
    reply: Option<String>,
}

impl Verdict {
    pub fn because(status: Status, reason: AckReason) -> Self {
        Self { reason: Some(reason), ..status.into() }
    }

    pub fn with_error(self, error: &str) -> Self {
        Self { error: Some(error.to_owned()), ..self }
    }

    pub fn with_reply(self, reply: &[u8]) -> Self {
        Self { reply: (!reply.is_empty()).then(|| reply.iter().copied().map(char::from).collect()), ..self }
    }
}

impl From<Status> for Verdict {
    fn from(status: Status) -> Self {
        Self { status, reason: None, error: None, reply: None }
    }
}

impl From<Invalid> for Verdict {
    fn from(invalid: Invalid) -> Self {
        Self { error: Some(invalid.message), ..Self::because(Status::Rejected, AckReason::Invalid(invalid.reason)) }
    }
}

impl Pending {
    pub fn is_command(&self) -> bool {
        self.request.kind == RequestKind::Command
    }

    /// The key of the message or alert that it asks to show.
    pub fn key(&self) -> Option<&ItemKey> {
        if let Goal::Show { key, .. } = &self.goal { Some(key) } else { None }
    }

    /// The verdict when the sign cannot be reached, or refuses.
    pub fn verdict_if_undelivered(&self, reason: AckReason, error: &str) -> Verdict {
        match (self.overtaken, &self.goal) {
            (Some(status), _) => status.into(),
            (None, Goal::Removal) => Verdict::because(Status::Removed, reason).with_error(error),
            (None, Goal::Show { .. } | Goal::Settle) => Verdict::because(Status::Deferred, reason).with_error(error),
            (None, Goal::Refresh | Goal::Clock | Goal::Command) => {
                Verdict::because(Status::Failed, reason).with_error(error)
            }
        }
    }

    /// The verdict when no more content will be sent for it. None for a request that is not about content.
    pub fn verdict_if_settled(&self, otherwise: Verdict) -> Option<Verdict> {
        match (self.overtaken, &self.goal) {
            (_, Goal::Clock | Goal::Command) => None,
            (Some(status), _) => Some(status.into()),
            (None, Goal::Removal) => Some(Status::Removed.into()),
            (None, _) => Some(otherwise),
        }
    }

    pub fn answer(self, sign: &Name, verdict: Verdict, context: &mut LineContext) {
        let (Verdict { status, reason, error, reply }, request) = (verdict, &self.request);
        let in_memory_only = matches!(&request.body, Ok(Body::Show { message, .. }) if !message.persist);
        let ack = Ack {
            id: request.id.clone(),
            sign: sign.clone(),
            agent: context.agent.clone(),
            kind: request.kind,
            name: request.name.clone(),
            group: request.group.clone(),
            status,
            reason,
            error,
            reply,
            attempts: self.attempts,
            elapsed_ms: context.now.mono.saturating_duration_since(request.received).as_millis() as u64,
            warnings: self.warnings,
            persisted: status != Status::Rejected && !in_memory_only,
            at: context.now.wall.into(),
            reply_to: request.reply_to.clone(),
        };
        context.report(Report::Ack(Box::new(ack)));
    }
}
