//! Hands a request from the console to the agent, and collects its acks.

use std::time::Duration;

use super::LocalSource;
use crate::agent::{Receipt, UnparsedRequest};
use crate::contract::RequestKind;
use crate::fleet::{Claim, Conflict};
use crate::json;
use crate::line::Request;
use crate::time::Now;
use crate::web::source::{ACK_TIMEOUT, AnsweredAck, Answers, Draft, Submission};
use crate::web::{ConsoleSource, Refusal, on_worker_for};

/// How long to wait for the lines to tell whose messages they hold.
const OWNER_CHECK_TIMEOUT: Duration = Duration::from_secs(10);

impl LocalSource {
    /// Returns work for a worker, since an image takes time to decode.
    pub(super) fn parsing(&self, draft: &Draft, now: Now) -> impl FnOnce() -> Request + use<> {
        let (values, Draft { kind, name, payload }) = (self.agent.values(), draft.clone());
        move || UnparsedRequest::new(kind, name, payload, now).parse(&values)
    }

    /// Asks the lines themselves, since a sign's reported state lags behind the requests that it has taken.
    async fn check_owners(&self, submission: &Submission, claim: Claim<'_>) -> Result<(), Refusal> {
        let (kind, name) = (submission.draft.kind, submission.draft.message_name().parse());
        let (RequestKind::Message | RequestKind::Alert, Ok(name)) = (kind, name) else { return Ok(()) };
        let key = kind.source().key(&name);
        for sign in &submission.recipients {
            let Ok(schedule) = tokio::time::timeout(OWNER_CHECK_TIMEOUT, self.agent.schedule(&sign.id)).await else {
                return Err(Refusal::unavailable(format!("the line of {} does not answer; try again", sign.id)));
            };
            if let Some(posted) = schedule.as_ref().and_then(|schedule| schedule.find(&key))
                && claim.infringes(posted.entry.author.as_ref(), posted.group.as_ref())
            {
                let owner = posted.entry.author.clone();
                return Err(Refusal::forbidden(Conflict { name, sign: sign.id.clone(), owner }));
            }
        }
        Ok(())
    }

    pub(super) async fn submit_and_wait(&self, submission: Submission) -> Result<Answers, Refusal> {
        let mut request = on_worker_for(submission.draft.kind, self.parsing(&submission.draft, Now::system())).await?;
        let mut listener = self.board.listen_for_acks();
        request.reply_to = listener.reply_to();
        // Whatever author the payload's id names, the author is the user who signed in.
        (request.author, request.revision) = (submission.author.clone(), None);
        // An admin's alert waits for no check of an editor's request, and an editor's only for those of alerts.
        let submitting = match (submission.draft.kind, submission.own_messages_only) {
            (RequestKind::Alert, false) => None,
            (RequestKind::Alert, true) => Some(self.submitting_alert.lock().await),
            _ => Some(self.submitting.lock().await),
        };
        if let Some(claim) = submission.claim()
            && let Err(refusal) = self.check_owners(&submission, claim).await
        {
            self.audit(submission.audit.refused(&refusal));
            return Err(refusal);
        }
        self.audit(submission.audit);
        // A caller that hangs up keeps its place until its request is on disk.
        let receipt: Receipt = submission.place.clone();
        let expected = self.agent.submit(&submission.target, request, Some(receipt)).map_err(Refusal::not_found)?;
        drop(submitting);
        let mut acks = Vec::with_capacity(expected);
        let collect = async {
            while acks.len() < expected
                && let Ok(Some(ack)) = tokio::time::timeout(ACK_TIMEOUT, listener.acks.recv()).await
            {
                acks.push(AnsweredAck { sign: ack.sign.clone(), status: ack.status, json: json::raw(&ack) });
            }
        };
        tokio::select! {
            () = collect => {}
            () = submission.place.is_given_up() => {}
        }
        Ok(Answers { unanswered: expected - acks.len(), acks })
    }
}
