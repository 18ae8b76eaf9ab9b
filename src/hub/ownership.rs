//! Keeps an editor from replacing or removing another author's message.

use std::collections::BTreeSet;

use super::HubState;
use super::campaigns::{CampaignKey, Outcome, Recipient, present_outcome};
use crate::content::Name;
use crate::web::Refusal;
use crate::web::source::Submission;
use crate::web::summary::SignSummary;

/// Which signs a request may go to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    /// Whoever is subscribed to its topic.
    Everyone,
    /// Only the signs that are known to be in its group. Some sign whose groups are unknown keeps another author's
    /// message of that name, and the group's topic might reach that sign.
    KnownMembers,
}

/// A message of another author's that a request would change.
struct Conflict {
    sign: Name,
    owner: Option<Name>,
}

impl HubState {
    pub(super) fn check_ownership(
        &self,
        submission: &Submission,
        key: &CampaignKey,
        recipients: &BTreeSet<Recipient>,
    ) -> Result<Reach, Refusal> {
        if !submission.own_messages_only {
            return Ok(Reach::Everyone);
        }
        if let Some(Conflict { sign, owner }) = self.find_conflict(submission, key, recipients) {
            return Err(submission.refuse_for_owner(&sign, owner.as_ref()));
        }
        if key.group().is_none() {
            return Ok(Reach::Everyone);
        }
        let signs = self.overview.signs().signs;
        let strangers = signs.iter().filter(|sign| sign.facts.groups.is_none());
        let strangers = strangers.map(|sign| Recipient { sign: sign.id.clone(), agent: sign.agent.clone() }).collect();
        match self.find_conflict(submission, key, &strangers) {
            None => Ok(Reach::Everyone),
            Some(Conflict { sign, owner }) if recipients.is_empty() => {
                Err(submission.refuse_for_owner(&sign, owner.as_ref()))
            }
            Some(_) => Ok(Reach::KnownMembers),
        }
    }

    /// The hub's own requests count as well as the signs' states, since a state lags behind, by days if its box
    /// is offline.
    fn find_conflict(
        &self,
        submission: &Submission,
        key: &CampaignKey,
        signs: &BTreeSet<Recipient>,
    ) -> Option<Conflict> {
        for request in self.campaigns.named(key.kind, &key.name) {
            let record = &request.record;
            if record.author == submission.author
                || record.is_removal()
                || !submission.affects_message_from(record.key.group().map(|group| &**group))
            {
                continue;
            }
            let is_held = |recipient: &&Recipient| {
                signs.contains(recipient) && present_outcome(request, recipient, &self.overview).is_live()
            };
            if let Some(recipient) = request.progress.keys().find(is_held) {
                return Some(Conflict { sign: recipient.sign.clone(), owner: record.author.clone() });
            }
        }
        signs.iter().find_map(|recipient| {
            let sign = self.overview.find_on(&recipient.sign, &recipient.agent)?;
            let message = sign.message(key.kind, &key.name)?;
            let owner = message.author.clone().or_else(|| self.author_on_released_box(sign, recipient, key));
            let is_affected = submission.affects_message_from(message.group.as_deref());
            (is_affected && owner != submission.author).then(|| Conflict { sign: sign.id.clone(), owner })
        })
    }

    /// The released agent reports no authors, so there the hub goes by the acks that it has seen.
    fn author_on_released_box(&self, sign: &SignSummary, recipient: &Recipient, key: &CampaignKey) -> Option<Name> {
        if self.overview.box_record(&sign.agent)?.reports_authors() {
            return None;
        }
        let request = self.campaigns.kept_by(recipient, key.kind, &key.name)?;
        request.record.author.clone().filter(|_| present_outcome(request, recipient, &self.overview) != Outcome::Ended)
    }
}
