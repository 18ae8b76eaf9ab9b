//! The acks that a sign owes. Answering consumes the debt, so a request cannot be answered twice.

use std::sync::Arc;

use super::Sign;
use crate::input::Invalid;
use crate::line::{Ack, AckReason, Output, Report, Request, RequestKind, Shared, Status};
use crate::protocol::ItemKey;
use crate::time::stamp;

pub struct Pending {
    pub request: Arc<Request>,
    pub serial: u64,
    pub goal: Goal,
    /// What it is answered with unless the steps already under way deliver it.
    pub fate: Option<Status>,
    pub attempts: u32,
    pub warnings: Vec<String>,
}

/// What must happen before the answer.
#[derive(Clone, Debug, PartialEq)]
pub enum Goal {
    Show(ItemKey),
    /// The sign shows what is left after a removal.
    Removal,
    /// The sign shows what is wanted after `clear` or `resume`, which hold even if it is away.
    Settle,
    /// The same after `refresh`, which fails if it is away.
    Refresh,
    Clock,
    Command,
}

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

    pub fn explained(self, error: &str) -> Self {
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
    /// The verdict when the sign cannot be reached, or refuses.
    pub fn undelivered(&self, reason: AckReason, error: &str) -> Verdict {
        match (self.fate, &self.goal) {
            (Some(fate), _) => fate.into(),
            (None, Goal::Removal) => Status::Removed.into(),
            (None, Goal::Show(_) | Goal::Settle) => Verdict::because(Status::Deferred, reason).explained(error),
            (None, Goal::Refresh | Goal::Clock | Goal::Command) => {
                Verdict::because(Status::Failed, reason).explained(error)
            }
        }
    }

    pub fn is_command(&self) -> bool {
        self.request.kind == RequestKind::Command
    }
}

impl Sign {
    pub(super) fn owe(&mut self, request: &Arc<Request>, goal: Goal) -> Pending {
        self.serial += 1;
        Pending { request: request.clone(), serial: self.serial, goal, fate: None, attempts: 0, warnings: Vec::new() }
    }

    pub(super) fn answer(&self, pending: Pending, verdict: impl Into<Verdict>, shared: &mut Shared) {
        let (Verdict { status, reason, error, reply }, request) = (verdict.into(), &pending.request);
        let ack = Ack {
            id: request.id.clone(),
            sign: self.config.id.clone(),
            agent: shared.agent.clone(),
            kind: request.kind,
            name: request.name.clone(),
            group: request.group.clone(),
            status,
            reason,
            error,
            reply,
            attempts: pending.attempts,
            elapsed_ms: shared.now.mono.saturating_duration_since(request.received).as_millis() as u64,
            warnings: pending.warnings,
            persisted: status != Status::Rejected,
            at: stamp(shared.now.wall),
            reply_to: request.reply_to.clone(),
        };
        shared.outputs.push(Output::Report(Report::Ack(Box::new(ack))));
    }

    /// Answers each pending request for which `judge` has a verdict.
    pub(super) fn answer_where(&mut self, shared: &mut Shared, judge: impl Fn(&Self, &Pending) -> Option<Verdict>) {
        for pending in std::mem::take(&mut self.pending) {
            match judge(self, &pending) {
                Some(verdict) => {
                    // A command behind this one may now go.
                    self.dirty |= pending.is_command();
                    self.answer(pending, verdict, shared);
                }
                None => self.pending.push(pending),
            }
        }
    }

    /// The requests for `key` have been overtaken. Those already on their way may still arrive.
    pub(super) fn overtake(&mut self, key: &ItemKey, fate: Status, shared: &mut Shared) {
        let goal = Goal::Show(key.clone());
        for pending in self.pending.iter_mut().filter(|pending| pending.goal == goal) {
            pending.fate.get_or_insert(fate);
        }
        self.answer_overtaken(shared);
    }

    pub(super) fn answer_overtaken(&mut self, shared: &mut Shared) {
        self.answer_where(shared, |sign, pending| {
            let on_its_way = sign.ongoing.as_ref().is_some_and(|target| target.serves(pending));
            pending.fate.filter(|_| !on_its_way).map(Verdict::from)
        });
    }

    /// Answers everything, since nothing can be sent.
    pub fn give_up(&mut self, reason: AckReason, error: &str, shared: &mut Shared) {
        (self.next, self.ongoing) = (None, None);
        self.drop_commands(shared);
        self.answer_where(shared, |_, pending| Some(pending.undelivered(reason, error)));
    }
}
