//! Keeps an editor from replacing or removing another author's message, on a hub and on an agent's own console.

use std::collections::{BTreeMap, BTreeSet};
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
#[derive(Clone)]
pub struct Conflict {
    name: Name,
    sign: Name,
    owner: Option<Name>,
    /// The sign that this is said of has no such message, but the request cannot reach it without reaching `sign`.
    is_on_other_sign: bool,
}

/// The signs that a request is kept from, each with the reason.
pub type Conflicts = BTreeMap<Recipient, Conflict>;

impl Conflict {
    pub fn new(name: Name, sign: Name, owner: Option<Name>) -> Self {
        Self { name, sign, owner, is_on_other_sign: false }
    }
}

/// Which signs a request may go to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    /// Whoever is subscribed to its topic.
    Everyone,
    /// Only the signs that it is known to be for, box by box. Its topic might reach a sign whose message of that name
    /// must stay.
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
        let Self { name, sign, owner, is_on_other_sign } = self;
        let owner = owner.as_ref().map_or("another publisher".to_owned(), |owner| format!("`{owner}`"));
        if *is_on_other_sign {
            return write!(
                formatter,
                "`{name}` on {sign} belongs to {owner}, and without `hub: true` this sign's box hears only the whole \
                group's requests; send to the sign itself, or choose another name"
            );
        }
        write!(
            formatter,
            "`{name}` on {sign} belongs to {owner}, and an editor changes only its own; choose another name"
        )
    }
}

impl FleetModel {
    /// Fails if the request can go to none of its signs.
    pub(super) fn check_ownership(
        &self,
        claim: Claim,
        key: &CampaignKey,
        recipients: &BTreeSet<Recipient>,
        now: DateTime<Utc>,
    ) -> Result<(Reach, Conflicts), Conflict> {
        if let Some(conflict) = self.conflict_of_campaign(claim, key, now) {
            return Err(conflict);
        }
        let has_opted_in = |sign: &Recipient| self.overview.has_opted_in(&sign.agent);
        let mut refused = self.find_conflicts(claim, key, recipients, now);
        if let Some(first) = refused.values().next().cloned() {
            // A removal reaches the other boxes as a correction, on each sign's own topic.
            for sign in recipients.iter().filter(|sign| !claim.is_removal && !has_opted_in(sign)) {
                refused.entry(sign.clone()).or_insert_with(|| Conflict { is_on_other_sign: true, ..first.clone() });
            }
            let reaches_none = key.group().is_none() || refused.len() == recipients.len();
            return if reaches_none { Err(first) } else { Ok((Reach::KnownMembers, refused)) };
        }
        if key.group().is_none() || !self.overview.has_box_with_unknown_groups() {
            return Ok((Reach::Everyone, refused));
        }
        let signs = self.overview.signs().signs;
        let strangers = signs.iter().filter(|sign| sign.facts.groups.is_none()).map(|sign| sign.recipient()).collect();
        let can_reach_each = !recipients.is_empty() && recipients.iter().all(has_opted_in);
        match self.find_conflicts(claim, key, &strangers, now).pop_first() {
            None => Ok((Reach::Everyone, refused)),
            Some(_) if can_reach_each => Ok((Reach::KnownMembers, refused)),
            Some((_, conflict)) => Err(conflict),
        }
    }

    /// There is one campaign under a key, so another author's cannot be spared on some signs only. It is still that
    /// author's while its sign or its group is gone.
    fn conflict_of_campaign(&self, claim: Claim, key: &CampaignKey, now: DateTime<Utc>) -> Option<Conflict> {
        let campaign = self.campaigns.find(key)?;
        let record = &campaign.record;
        if record.is_withdrawn() || !claim.infringes(record.author.as_ref(), key.group()) {
            return None;
        }
        let (Addressee::Sign(addressee) | Addressee::Group(addressee)) = &key.addressee;
        let live = campaign.rows.iter().find(|(sign, row)| self.present_outcome(record, sign, row, now).is_live());
        let is_orphan = campaign.rows.is_empty() && !record.is_over(now);
        let sign = live.map(|(recipient, _)| &recipient.sign).or(is_orphan.then_some(addressee))?;
        Some(Conflict::new(key.name.clone(), sign.clone(), record.author.clone()))
    }

    /// The campaigns count as well as the signs' states, since a state lags behind, by days if its box is offline.
    fn find_conflicts(
        &self,
        claim: Claim,
        key: &CampaignKey,
        signs: &BTreeSet<Recipient>,
        now: DateTime<Utc>,
    ) -> Conflicts {
        let conflict = |recipient: &Recipient, owner: Option<Name>| {
            (recipient.clone(), Conflict::new(key.name.clone(), recipient.sign.clone(), owner))
        };
        let reported = signs.iter().filter_map(|recipient| {
            let sign = self.overview.find_recipient(recipient)?;
            let message = sign.message(key.kind, &key.name)?;
            let owner = message.author.clone().or_else(|| self.author_on_earlier_release(sign, recipient, key));
            claim.infringes(owner.as_ref(), message.group.as_ref()).then(|| conflict(recipient, owner))
        });
        let mut conflicts: Conflicts = reported.collect();
        for campaign in self.campaigns.named(key.kind, &key.name) {
            let record = &campaign.record;
            if record.is_withdrawn() || !claim.infringes(record.author.as_ref(), record.key.group()) {
                continue;
            }
            let live = campaign.rows.iter().filter(|(recipient, row)| {
                signs.contains(recipient) && self.present_outcome(record, recipient, row, now).is_live()
            });
            conflicts.extend(live.map(|(recipient, _)| conflict(recipient, record.author.clone())));
        }
        conflicts
    }

    /// The first release reports no authors, and the second none that came with terms. So there the hub goes by the acks that it has seen.
    fn author_on_earlier_release(&self, sign: &SignSummary, recipient: &Recipient, key: &CampaignKey) -> Option<Name> {
        if self.overview.box_record(&sign.agent).is_none_or(|own| own.reports_authors() && own.reads_terms()) {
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
