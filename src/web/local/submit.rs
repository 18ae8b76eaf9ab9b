//! Hands a request from the console to the agent, and collects its acks.

use std::time::Duration;

use axum::http::StatusCode;

use super::LocalSource;
use crate::agent::{Receipt, UnparsedRequest};
use crate::content::Name;
use crate::contract::RequestKind;
use crate::fleet::{Conflict, Conflicts, Precondition};
use crate::line::Request;
use crate::time::Now;
use crate::web::source::{ACK_TIMEOUT, Draft, Submission};
use crate::web::{AnsweredAck, Answers, ConsoleSource, Refusal, on_worker_for};

/// How long to wait for the lines to tell whose messages they hold.
const OWNER_CHECK_TIMEOUT: Duration = Duration::from_secs(10);

impl LocalSource {
    /// Returns work for a worker, since an image takes time to decode.
    pub(super) fn parsing(&self, draft: &Draft, now: Now) -> impl FnOnce() -> Request + use<> {
        let (values, Draft { kind, name, payload }) = (self.agent.values(), draft.clone());
        move || UnparsedRequest::new(kind, name, payload, now).parse(&values)
    }

    /// Returns the signs that an editor's request must spare. It asks the lines themselves, since a sign's reported state
    /// lags behind the requests that it has taken.
    async fn check_held_messages(&self, submission: &Submission) -> Result<Conflicts, Refusal> {
        let (claim, must_be_new) = (submission.claim(), submission.precondition == Some(Precondition::IsNew));
        let (kind, mut conflicts) = (submission.draft.kind, Conflicts::new());
        let name = submission.draft.message_name().parse::<Name>().ok();
        let Some(name) = name.filter(|_| kind != RequestKind::Command && (claim.is_some() || must_be_new)) else {
            return Ok(conflicts);
        };
        let key = kind.source().key(&name);
        for sign in &submission.recipients {
            let Ok(schedule) = tokio::time::timeout(OWNER_CHECK_TIMEOUT, self.agent.schedule(&sign.id)).await else {
                return Err(Refusal::unavailable(format!("the line of {} does not answer; try again", sign.id)));
            };
            let Some(posted) = schedule.as_ref().and_then(|schedule| schedule.find(&key)) else { continue };
            let owner = posted.entry.author.clone();
            if claim.is_some_and(|claim| claim.infringes(owner.as_ref(), posted.group.as_ref())) {
                conflicts.insert(sign.recipient(), Conflict::new(name.clone(), sign.id.clone(), owner));
            } else if must_be_new {
                let author = owner.map_or("someone".to_owned(), |owner| format!("`{owner}`"));
                let (sign, text) = (&sign.id, posted.entry.message.content.source_summary());
                let cause =
                    format!("{author} has sent `{name}` to {sign}, and it says \"{text:.255}\"; nothing was sent");
                return Err(Refusal::new(StatusCode::PRECONDITION_FAILED, cause));
            }
        }
        match conflicts.values().next().filter(|_| conflicts.len() == submission.recipients.len()) {
            Some(conflict) => Err(Refusal::forbidden(conflict)),
            None => Ok(conflicts),
        }
    }

    pub(super) async fn submit_and_wait(&self, submission: Submission) -> Result<Answers, Refusal> {
        let mut request = on_worker_for(submission.draft.kind, self.parsing(&submission.draft, Now::system())).await?;
        let mut listener = self.board.listen_for_acks();
        request.reply_to = listener.reply_to();
        // Whatever author the payload's id names, the author is the user who signed in.
        (request.author, request.revision) = (submission.author.clone(), None);
        request.terms = submission.terms.clone().shared();
        // An admin's alert waits for no check of an editor's request, and an editor's only for those of alerts.
        let submitting = match (submission.draft.kind, submission.own_messages_only) {
            (RequestKind::Alert, false) => None,
            (RequestKind::Alert, true) => Some(self.submitting_alert.lock().await),
            _ => Some(self.submitting.lock().await),
        };
        let checked = self.check_held_messages(&submission).await;
        let conflicts = checked.inspect_err(|refusal| self.audit(submission.audit.clone().refused(refusal)))?;
        self.audit(submission.audit.clone());
        let spared = conflicts.keys().map(|recipient| recipient.sign.clone()).collect();
        // A caller that hangs up keeps its place until its request is on disk.
        let receipt: Receipt = submission.place.clone();
        let expected =
            self.agent.submit(&submission.target, &spared, request, Some(receipt)).map_err(Refusal::not_found)?;
        drop(submitting);
        let mut acks = Vec::with_capacity(expected);
        let collect = async {
            while acks.len() < expected
                && let Ok(Some(ack)) = tokio::time::timeout(ACK_TIMEOUT, listener.acks.recv()).await
            {
                acks.push(AnsweredAck::from(&*ack));
            }
        };
        tokio::select! {
            () = collect => {}
            () = submission.place.is_given_up() => {}
        }
        let (unanswered, stand_in) = (expected - acks.len(), submission.stand_in());
        acks.extend(conflicts.iter().map(|(sign, conflict)| AnsweredAck::from(&stand_in.refused(sign, conflict))));
        Ok(Answers { unanswered, acks })
    }
}
