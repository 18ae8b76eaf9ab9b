//! What a sign does differently for the hub: it checks a correction against what it has, and keeps a request that may
//! be out of date off the display.

use super::Sign;
use crate::content::Name;
use crate::contract::{HoldingStatus, Revision, Source};
use crate::line::context::LineContext;
use crate::line::{Body, Origin, Request};
use crate::protocol::Scope;
use crate::schedule::Posted;

impl Sign {
    /// The hub makes a correction from the sign's state, which may have changed since. Such a correction is dropped
    /// without an ack, and the hub makes another from the newer state if it needs to.
    pub(super) fn is_outdated_correction(&mut self, request: &Request) -> bool {
        let Origin::Correction { held } = request.origin else { return false };
        let Some(name) = request.name.as_ref().and_then(|name| name.parse::<Name>().ok()) else { return true };
        let key = request.kind.source().key(&name);
        let taken = self.revisions.last_taken(&key, self.content.schedule());
        if !matches!(request.body, Ok(Body::Remove(_))) {
            let has_ended = request.revision.is_some_and(|revision| taken == Some((revision, true)));
            return has_ended || taken.map(|(revision, _)| revision) != held;
        }
        let Some(revision) = held else { return true };
        self.revisions.forget(&key, revision);
        self.agenda.note_change();
        taken != Some((revision, false))
    }

    /// A message has left the schedule for this reason.
    pub(super) fn note_ended(&mut self, posted: &Posted, status: HoldingStatus, context: &LineContext) {
        self.revisions.note_ended(posted, context.has_hub.then_some(status));
    }

    /// Notes a message that is about to take the place of any other of its name.
    pub(super) fn note_revision(&mut self, posted: &Posted, origin: Origin, context: &LineContext) {
        let key = &posted.entry.key;
        let earlier = self.schedule().find(key).cloned();
        let Some(revision) = posted.entry.revision else {
            if let Some(earlier) = earlier {
                self.note_ended(&earlier, HoldingStatus::Replaced, context);
            }
            return;
        };
        if matches!(origin, Origin::Correction { .. }) {
            self.drop_first_copy(revision);
        }
        self.revisions.note_taken(posted);
        if origin == Origin::Queued && context.has_hub {
            self.revisions.mark_unchecked(key.clone());
        }
    }

    /// The hub sends a queued request again to say that it still stands. The two copies are one request, with one ack.
    fn drop_first_copy(&mut self, revision: Revision) {
        self.requests.drop_pending(|pending| pending.request.revision == Some(revision) && !pending.is_command());
    }

    /// While a message is unchecked, the display stays as it is, so that nothing is written twice. Only an alert that
    /// needs no check goes ahead.
    pub(super) fn is_waiting_for_hub(&mut self, context: &LineContext) -> bool {
        let wait_ends = self.revisions.wait_for_hub(context.broker_down_since.is_none(), context.now.mono);
        self.agenda.plan_by(wait_ends);
        let schedule = self.content.schedule();
        let is_urgent = |posted: &Posted| {
            let entry = &posted.entry;
            entry.source == Source::Alert
                && !self.revisions.is_unchecked(&entry.key)
                && schedule.is_due(entry, context.now)
        };
        wait_ends.is_some() && schedule.alerts().raised().next().is_none() && !schedule.posted().iter().any(is_urgent)
    }

    /// The hub has seen that this box has forgotten what it once put on the sign. So the sign is written again, even if
    /// that only blanks it.
    pub fn rewrite(&mut self) {
        self.content.take_charge();
        self.transfer.drop_target();
        self.forget(Scope::Contents);
    }
}
