//! What an ack or an event says of the campaigns.
//!
//! Of a sign that reports its revisions, an ack only brings news a little sooner than the state does. Of any other, the
//! acks are most of what the hub knows.

use super::FleetModel;
use super::campaign::{CampaignKey, Outcome, Row};
use super::summary::{Recipient, SignSummary};
use crate::content::Name;
use crate::contract::{Ack, Delivery, HubId, RequestKind, Revision, Source, Status, shortened};
use crate::time::Now;

pub const REPLACED: &str = "another message of its name has replaced it";
pub const REMOVED: &str = "an empty payload has removed it";

fn outcome_of(ack: &Ack, sign: &SignSummary, key: &CampaignKey) -> Outcome {
    match ack.status {
        Status::Confirmed => Outcome::Confirmed,
        Status::Sent => Outcome::Sent,
        Status::Unchanged => {
            let showing = sign.showing().filter(|showing| showing.includes(key.kind, &key.name));
            showing.map_or(Outcome::Accepted, |showing| showing.delivery.into())
        }
        Status::Accepted => Outcome::Accepted,
        Status::Deferred => Outcome::Deferred,
        Status::Removed | Status::Superseded | Status::Expired => Outcome::Ended,
        Status::Failed | Status::Rejected => Outcome::Failed,
        Status::Waiting => Outcome::Waiting,
    }
}

impl FleetModel {
    pub(super) fn take_ack(&mut self, ack: &Ack, now: Now) {
        self.overview.mention_box(&ack.agent);
        let recipient = Recipient { sign: ack.sign.clone(), agent: ack.agent.clone() };
        let (Some(sign), Some(key)) = (self.overview.find_recipient(&recipient).cloned(), CampaignKey::of_ack(ack))
        else {
            return;
        };
        let revision = HubId::read(&ack.id).map(|id| id.revision);
        let goes_by_acks = self.overview.revisions_of(&sign).is_none() || ack.kind == RequestKind::Command;
        let campaign = self.campaigns.find(&key);
        let row = campaign.and_then(|campaign| campaign.rows.get(&recipient));
        let outcome = outcome_of(ack, &sign, &key);
        match campaign.map(|campaign| &campaign.record) {
            Some(record) if revision == Some(record.revision) => {
                // Only the state can end a row, since only it tells an end on purpose from a request that was overtaken.
                let is_news = outcome != Outcome::Ended
                    && row.is_some_and(|row| row.outcome < outcome || row.outcome == Outcome::Waiting);
                if goes_by_acks || is_news {
                    let cause = ack.error.as_deref().or(serde_json::json!(ack.reason).as_str()).map(shortened);
                    self.campaigns.set_outcome(record.revision, &recipient, outcome, cause, now.wall);
                }
            }
            Some(record) if record.is_withdrawn() && ack.answers_an_empty_payload() && row.is_some() => {
                self.complete_withdrawal(record.revision, &recipient, now);
            }
            // The sign has taken an earlier edit, whose text the hub no longer has.
            Some(record) if goes_by_acks && revision.is_some() && outcome.is_held() => {
                let row = row.cloned().map(|row| Row { older_text: None, ..row });
                self.campaigns.set_row(record.revision, &recipient, row);
            }
            _ => {}
        }
        if goes_by_acks {
            if ack.kind != RequestKind::Command && (outcome.is_held() || ack.status == Status::Removed) {
                self.end_displaced(&key, ack.status == Status::Removed, revision, &recipient, now);
            }
            self.overview.note_changed([recipient]);
        }
    }

    /// A sign has taken a request under `key`, the hub's own or another publisher's, in place of what it had.
    fn end_displaced(
        &mut self,
        key: &CampaignKey,
        is_removal: bool,
        taken: Option<Revision>,
        recipient: &Recipient,
        now: Now,
    ) {
        let mut displaced = Vec::new();
        for (record, row) in self.campaigns.open_on(recipient) {
            let came_earlier = match taken {
                Some(taken) => record.revision < taken && row.outcome.is_live(),
                // Another publisher's request says nothing of one that the sign has not answered yet.
                None => row.outcome.is_held(),
            };
            let has_same_name = (record.key.kind, &record.key.name) == (key.kind, &key.name);
            if came_earlier && has_same_name && key.displaces(is_removal, record.key.group()) {
                displaced.push(record.revision);
            }
        }
        let cause = if is_removal { REMOVED } else { REPLACED };
        for revision in displaced {
            self.campaigns.set_outcome(revision, recipient, Outcome::Ended, Some(cause.into()), now.wall);
        }
    }

    /// The sign has nothing left that the withdrawal is for. One on its own topic also ends its groups' campaigns there.
    pub(super) fn complete_withdrawal(&mut self, revision: Revision, recipient: &Recipient, now: Now) {
        if let Some(key) = self.campaigns.get(revision).map(|campaign| campaign.record.key.clone()) {
            self.end_displaced(&key, true, Some(revision), recipient, now);
            self.campaigns.set_outcome(revision, recipient, Outcome::Ended, None, now.wall);
        }
    }

    /// A message that was kept for later has reached its sign.
    pub(super) fn take_shown(&mut self, id: &Name, source: Source, name: &Name, delivery: Delivery, now: Now) {
        // An event does not name its box, so it proves nothing of an id that two boxes have.
        let [sign] = self.overview.find(id) else { return };
        if self.overview.revisions_of(sign).is_some() {
            return;
        }
        let recipient = sign.recipient();
        let kept = self.campaigns.open_on(&recipient).into_iter().find(|(record, row)| {
            !record.is_command()
                && record.key.kind.source() == source
                && record.key.name == *name
                && row.outcome.is_held()
        });
        if let Some((record, _)) = kept.filter(|(_, row)| !row.outcome.has_been_on_display()) {
            self.campaigns.set_outcome(record.revision, &recipient, delivery.into(), None, now.wall);
        }
    }
}
