//! An entry of the audit log. A hub stores it, and an agent only logs it.

use std::collections::BTreeMap;

use chrono::{DateTime, Utc};
use serde::Serialize;

use super::Refusal;
use crate::time::stamp;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct AuditEntry {
    pub at: String,
    /// None on a console that has no users, or if a sign-in named nobody that is known.
    pub user: Option<String>,
    pub address: String,
    /// docs/audit.md lists them.
    pub action: String,
    /// The path below `/api/`.
    pub target: String,
    /// The start of the payload.
    pub payload: String,
    pub outcome: AuditOutcome,
    pub cause: Option<String>,
    /// `created`, `edited`, `replaced` or `removed`.
    pub effect: Option<String>,
    /// How many signs had answered with each status when the sender stopped waiting.
    pub acks: BTreeMap<String, usize>,
    /// The HTTP status of a refusal.
    pub status: Option<u16>,
    /// How often it has happened, from `at` to `last_at`.
    pub count: u32,
    pub last_at: Option<String>,
    /// Its repetitions are counted, and get no entries of their own.
    #[serde(skip)]
    pub may_be_a_flood: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum AuditOutcome {
    Allowed,
    /// Nothing was sent.
    Refused,
    /// Every sign has rejected it.
    Rejected,
    /// The broker has refused it, it has reached no sign, or no sign could carry it out.
    Failed,
    /// It was a removal, and there was nothing to remove.
    Unchanged,
}

impl AuditOutcome {
    pub const ALL: [Self; 5] = [Self::Allowed, Self::Refused, Self::Rejected, Self::Failed, Self::Unchanged];

    pub fn label(self) -> &'static str {
        match self {
            Self::Allowed => "allowed",
            Self::Refused => "refused",
            Self::Rejected => "rejected",
            Self::Failed => "failed",
            Self::Unchanged => "unchanged",
        }
    }

    pub fn of_label(label: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|outcome| outcome.label() == label)
    }
}

impl AuditEntry {
    /// It is allowed, and by nobody.
    pub fn new(action: &str, at: DateTime<Utc>) -> Self {
        Self {
            at: stamp(at),
            user: None,
            address: String::new(),
            action: action.to_owned(),
            target: String::new(),
            payload: String::new(),
            outcome: AuditOutcome::Allowed,
            cause: None,
            effect: None,
            acks: BTreeMap::new(),
            status: None,
            count: 1,
            last_at: None,
            may_be_a_flood: false,
        }
    }

    /// For something that has happened to the hub's store.
    pub fn of_the_hub(action: &str, cause: &str, at: DateTime<Utc>) -> Self {
        Self { target: "store".to_owned(), cause: Some(cause.to_owned()), ..Self::new(action, at) }
    }

    pub fn refused(self, refusal: &Refusal) -> Self {
        let (cause, status) = (Some(refusal.cause.clone()), Some(refusal.status.as_u16()));
        Self { outcome: AuditOutcome::Refused, cause, status, may_be_a_flood: refusal.is_too_many(), ..self }
    }

    /// For what anyone can cause as often as they like.
    pub fn counted(self) -> Self {
        Self { may_be_a_flood: true, ..self }
    }
}
