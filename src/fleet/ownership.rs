//! Keeps an editor from replacing or removing another author's message, on a hub and on an agent's own console.

use std::collections::BTreeSet;
use std::fmt;

use super::FleetModel;
use super::campaigns::{CampaignKey, Outcome, Recipient, present_outcome};
use super::summary::SignSummary;
use crate::content::Name;

/// What a request of an editor's would do to the messages of its name.
#[derive(Clone, Copy)]
pub struct Claim<'a> {
    pub author: Option<&'a Name>,
    /// The group whose topic it is for.
    pub group: Option<&'a str>,
    pub is_removal: bool,
}

/// A message of another author's that a request would change.
pub struct Conflict {
    pub name: Name,
    pub sign: Name,
    pub owner: Option<Name>,
}

/// Which signs a request may go to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    /// Whoever is subscribed to its topic.
    Everyone,
    /// Only the signs that are known to be in its group. Some sign whose groups are unknown keeps another author's
    /// message of that name, and the group's topic might reach that sign.
    KnownMembers,
}

impl Claim<'_> {
    /// Whether it would change a message of its name that `owner` sent, by `group` if any, though that is not its own.
    /// An empty payload for a group removes only what that group put there.
    pub fn infringes(self, owner: Option<&Name>, group: Option<&Name>) -> bool {
        let is_affected = !self.is_removal || self.group.is_none() || self.group == group.map(|group| &**group);
        is_affected && owner != self.author
    }
}

impl fmt::Display for Conflict {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let Self { name, sign, owner } = self;
        let owner = owner.as_ref().map_or("another publisher".to_owned(), |owner| format!("`{owner}`"));
        write!(
            formatter,
            "`{name}` on {sign} belongs to {owner}, and an editor changes only its own; choose another name"
        )
    }
}

impl FleetModel {
    pub fn check_ownership(
        &self,
        claim: Claim,
        key: &CampaignKey,
        recipients: &BTreeSet<Recipient>,
    ) -> Result<Reach, Conflict> {
        if let Some(conflict) = self.find_conflict(claim, key, recipients) {
            return Err(conflict);
        }
        if key.group().is_none() {
            return Ok(Reach::Everyone);
        }
        let signs = self.overview.signs().signs;
        let strangers = signs.iter().filter(|sign| sign.facts.groups.is_none());
        let strangers = strangers.map(|sign| Recipient { sign: sign.id.clone(), agent: sign.agent.clone() }).collect();
        match self.find_conflict(claim, key, &strangers) {
            None => Ok(Reach::Everyone),
            Some(conflict) if recipients.is_empty() => Err(conflict),
            Some(_) => Ok(Reach::KnownMembers),
        }
    }

    /// The hub's own requests count as well as the signs' states, since a state lags behind, by days if its box
    /// is offline.
    fn find_conflict(&self, claim: Claim, key: &CampaignKey, signs: &BTreeSet<Recipient>) -> Option<Conflict> {
        let conflict = |sign: &Name, owner| Conflict { name: key.name.clone(), sign: sign.clone(), owner };
        for request in self.campaigns.named(key.kind, &key.name) {
            let record = &request.record;
            if record.is_removal() || !claim.infringes(record.author.as_ref(), record.key.group()) {
                continue;
            }
            let is_held = |recipient: &&Recipient| {
                signs.contains(recipient) && present_outcome(request, recipient, &self.overview).is_live()
            };
            if let Some(recipient) = request.progress.keys().find(is_held) {
                return Some(conflict(&recipient.sign, record.author.clone()));
            }
        }
        signs.iter().find_map(|recipient| {
            let sign = self.overview.find_on(&recipient.sign, &recipient.agent)?;
            let message = sign.message(key.kind, &key.name)?;
            let owner = message.author.clone().or_else(|| self.author_on_released_box(sign, recipient, key));
            claim.infringes(owner.as_ref(), message.group.as_ref()).then(|| conflict(&sign.id, owner))
        })
    }

    /// The first release reports no authors, so there the hub goes by the acks that it has seen.
    fn author_on_released_box(&self, sign: &SignSummary, recipient: &Recipient, key: &CampaignKey) -> Option<Name> {
        if self.overview.box_record(&sign.agent)?.reports_authors() {
            return None;
        }
        let request = self.campaigns.kept_by(recipient, key.kind, &key.name)?;
        request.record.author.clone().filter(|_| present_outcome(request, recipient, &self.overview) != Outcome::Ended)
    }
}
