//! Keeps an editor from replacing or removing another author's message, on a hub and on an agent's own console.

use std::collections::BTreeSet;
use std::fmt;

use chrono::{DateTime, Utc};

use super::FleetModel;
use super::campaign::{Addressee, CampaignKey};
use super::summary::{Recipient, SignSummary};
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
    pub(super) fn check_ownership(
        &self,
        claim: Claim,
        key: &CampaignKey,
        recipients: &BTreeSet<Recipient>,
        now: DateTime<Utc>,
    ) -> Result<Reach, Conflict> {
        if let Some(conflict) =
            self.find_conflict(claim, key, recipients, now).or_else(|| self.orphan_conflict(claim, key, now))
        {
            return Err(conflict);
        }
        if key.group().is_none() || !self.overview.has_box_with_unknown_groups() {
            return Ok(Reach::Everyone);
        }
        let signs = self.overview.signs().signs;
        let strangers = signs.iter().filter(|sign| sign.facts.groups.is_none()).map(|sign| sign.recipient()).collect();
        let can_reach_each =
            !recipients.is_empty() && recipients.iter().all(|sign| self.overview.has_opted_in(&sign.agent));
        match self.find_conflict(claim, key, &strangers, now) {
            None => Ok(Reach::Everyone),
            Some(_) if can_reach_each => Ok(Reach::KnownMembers),
            Some(conflict) => Err(conflict),
        }
    }

    /// A campaign whose sign or group is gone for now still belongs to its author.
    fn orphan_conflict(&self, claim: Claim, key: &CampaignKey, now: DateTime<Utc>) -> Option<Conflict> {
        let record = &self.campaigns.find(key).filter(|campaign| campaign.rows.is_empty())?.record;
        let (Addressee::Sign(addressee) | Addressee::Group(addressee)) = &key.addressee;
        let is_infringed =
            !record.is_withdrawn() && !record.is_over(now) && claim.infringes(record.author.as_ref(), key.group());
        is_infringed.then(|| Conflict { name: key.name.clone(), sign: addressee.clone(), owner: record.author.clone() })
    }

    /// The campaigns count as well as the signs' states, since a state lags behind, by days if its box is offline.
    fn find_conflict(
        &self,
        claim: Claim,
        key: &CampaignKey,
        signs: &BTreeSet<Recipient>,
        now: DateTime<Utc>,
    ) -> Option<Conflict> {
        let conflict = |sign: &Name, owner| Conflict { name: key.name.clone(), sign: sign.clone(), owner };
        for campaign in self.campaigns.named(key.kind, &key.name) {
            let record = &campaign.record;
            if record.is_withdrawn() || !claim.infringes(record.author.as_ref(), record.key.group()) {
                continue;
            }
            let mut rows = campaign.rows.iter().filter(|(recipient, _)| signs.contains(recipient));
            if let Some((recipient, _)) =
                rows.find(|(recipient, row)| self.present_outcome(record, recipient, row, now).is_live())
            {
                return Some(conflict(&recipient.sign, record.author.clone()));
            }
        }
        signs.iter().find_map(|recipient| {
            let sign = self.overview.find_recipient(recipient)?;
            let message = sign.message(key.kind, &key.name)?;
            let owner = message.author.clone().or_else(|| self.author_on_first_release(sign, recipient, key));
            claim.infringes(owner.as_ref(), message.group.as_ref()).then(|| conflict(&sign.id, owner))
        })
    }

    /// The first release reports no authors, so there the hub goes by the acks that it has seen.
    fn author_on_first_release(&self, sign: &SignSummary, recipient: &Recipient, key: &CampaignKey) -> Option<Name> {
        if self.overview.box_record(&sign.agent)?.reports_authors() {
            return None;
        }
        let mut open = self.campaigns.open_on(recipient).into_iter();
        let kept = open.find(|(record, row)| {
            let has_it = row.outcome.is_held() || row.older_text.is_some();
            has_it && (record.key.kind, &record.key.name) == (key.kind, &key.name)
        });
        kept?.0.author.clone()
    }
}
