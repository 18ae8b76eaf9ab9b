//! A user sends, edits or withdraws a campaign.
//!
//! The request is published once, as any publisher would do it, which reaches every box that is online at the same time.
//! Whatever that leaves undone is a difference like any other, and is for reconcile/ to put right.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::FleetModel;
use super::campaign::{Audience, Campaign, CampaignKey, CampaignRecord, Outcome, Row};
use super::outgoing::Outgoing;
use super::ownership::{Claim, Conflict, Reach};
use super::payload::Wording;
use super::summary::Recipient;
use crate::content::Name;
use crate::contract::{HubId, RequestKind};
use crate::time::Now;

pub struct Order {
    pub key: CampaignKey,
    /// None withdraws the campaign.
    pub wording: Option<Wording>,
    pub author: Option<Name>,
    pub is_by_editor: bool,
    /// The known signs that the key stands for.
    pub recipients: BTreeSet<Recipient>,
}

pub enum LaunchError {
    NoBroker,
    TooManyCampaigns,
    NotOwn(Conflict),
}

/// A request that is among the campaigns, and is to be published.
pub struct Launch {
    pub record: CampaignRecord,
    /// The signs whose acks are to be expected.
    pub recipients: BTreeSet<Recipient>,
    pub publications: Vec<Outgoing>,
    /// Signs that the hub does not expect may answer too.
    pub may_reach_strangers: bool,
    previous: Option<Campaign>,
}

impl Launch {
    /// Whether it edits or withdraws a campaign that was running.
    pub fn changes_a_campaign(&self) -> bool {
        self.previous.as_ref().is_some_and(|previous| !previous.record.is_withdrawn())
    }
}

impl FleetModel {
    pub fn launch(&mut self, order: Order, now: Now) -> Result<Launch, LaunchError> {
        let Order { key, wording, author, is_by_editor, mut recipients } = order;
        if !self.overview.is_connected() {
            return Err(LaunchError::NoBroker);
        }
        if self.campaigns.is_full() && wording.is_some() && key.kind == RequestKind::Message {
            return Err(LaunchError::TooManyCampaigns);
        }
        let (strangers, former_members) = self.other_holders(&key, &recipients);
        let claim =
            Claim { author: author.as_ref(), group: key.group().map(|group| &**group), is_removal: wording.is_none() };
        let affected = if claim.is_removal { &recipients | &former_members } else { recipients.clone() };
        let reach =
            if is_by_editor { self.check_ownership(claim, &key, &affected, now.wall) } else { Ok(Reach::Everyone) };
        let reach = reach.map_err(LaunchError::NotOwn)?;
        let record = self.new_record(key, wording, author, is_by_editor, now);

        // A former member no longer hears the group's topic, but its box may take a request for it alone.
        let mut one_by_one = former_members.clone();
        one_by_one.retain(|holder| record.is_withdrawn() && self.overview.has_opted_in(&holder.agent));
        let mut publications = Vec::new();
        match reach {
            Reach::Everyone => {
                publications.push(Outgoing::on_topic(&record.key, &record.payload));
                recipients.extend(strangers);
            }
            Reach::KnownMembers => one_by_one.extend(recipients.iter().cloned()),
        }
        publications.extend(self.to_each_online_box(&record, &one_by_one));
        recipients.extend(one_by_one);

        let texts_held = self.campaigns.find(&record.key).map(Campaign::texts_held).unwrap_or_default();
        let row = |recipient: &Recipient| {
            let older_text = texts_held.get(recipient).cloned();
            let sent_at = recipients.contains(recipient).then_some(now.mono);
            (recipient.clone(), Row { older_text, sent_at, ..Row::waiting(now.wall) })
        };
        let rows: BTreeMap<_, _> = recipients.union(&former_members).map(row).collect();
        self.overview.note_changed(rows.keys().cloned());
        let may_reach_strangers = reach == Reach::Everyone && self.may_have_strangers(&record.key);
        let previous = self.campaigns.insert(Campaign { record: record.clone(), rows });
        Ok(Launch { record, recipients, publications, may_reach_strangers, previous })
    }

    fn new_record(
        &mut self,
        key: CampaignKey,
        wording: Option<Wording>,
        author: Option<Name>,
        is_by_editor: bool,
        now: Now,
    ) -> CampaignRecord {
        let revision = self.campaigns.next_revision(now.wall);
        let running = self.campaigns.find(&key).map(|previous| &previous.record);
        let running = running.filter(|previous| !previous.is_withdrawn() && !previous.is_over(now.wall));
        let follows_signs = wording.is_some() && key.kind != RequestKind::Command;
        CampaignRecord {
            revision,
            first_revision: running.map_or(revision, |previous| previous.first_revision),
            ends_at: wording.as_ref().and_then(|wording| wording.end(key.kind, now.wall)),
            payload: wording
                .map(|wording| wording.with_id(&HubId { revision, author: author.clone() }))
                .unwrap_or_default(),
            audience: if follows_signs { Audience::Current } else { Audience::Fixed },
            at: now.wall,
            key,
            author,
            is_by_editor,
            is_from_backup: false,
        }
    }

    /// The signs that may have a group's campaign though they are not known to be in the group: those whose groups are
    /// unknown, and those that have left it.
    fn other_holders(
        &self,
        key: &CampaignKey,
        members: &BTreeSet<Recipient>,
    ) -> (BTreeSet<Recipient>, BTreeSet<Recipient>) {
        let (mut strangers, mut former_members) = (BTreeSet::new(), BTreeSet::new());
        let rows = self.campaigns.find(key).into_iter().flat_map(|campaign| &campaign.rows);
        for (recipient, _) in
            rows.filter(|(recipient, row)| row.outcome != Outcome::Ended && !members.contains(recipient))
        {
            match self.overview.find_recipient(recipient) {
                Some(sign) if sign.facts.groups.is_none() => strangers.insert(recipient.clone()),
                Some(_) if key.kind != RequestKind::Command => former_members.insert(recipient.clone()),
                _ => continue,
            };
        }
        (strangers, former_members)
    }

    fn to_each_online_box(&self, record: &CampaignRecord, signs: &BTreeSet<Recipient>) -> Vec<Outgoing> {
        let mut by_box: BTreeMap<&Name, Vec<Name>> = BTreeMap::new();
        for Recipient { sign, agent } in signs.iter().filter(|sign| self.overview.is_online(&sign.agent)) {
            by_box.entry(agent).or_default().push(sign.clone());
        }
        by_box
            .into_iter()
            .map(|(agent, signs)| Outgoing::to_signs(agent, signs, &record.key, &record.payload))
            .collect()
    }

    /// A box of the first release does not tell its groups, and a hub that knows no sign may not have heard of any box.
    fn may_have_strangers(&self, key: &CampaignKey) -> bool {
        key.group().is_some_and(|group| {
            !self.overview.has_signs() || (&**group != "all" && self.overview.has_online_box_with_unknown_groups())
        })
    }

    /// The broker has refused a request under this key.
    pub fn take_refusal(&mut self, key: &CampaignKey, cause: &str, now: Now) {
        let Some(campaign) = self.campaigns.find(key) else { return };
        let waiting = campaign.rows.iter().filter(|(_, row)| row.outcome == Outcome::Waiting);
        let (revision, waiting): (_, Vec<_>) =
            (campaign.record.revision, waiting.map(|(sign, _)| sign.clone()).collect());
        let cause = Arc::<str>::from(cause);
        for recipient in &waiting {
            self.campaigns.set_outcome(revision, recipient, Outcome::Failed, Some(cause.clone()), now.wall);
        }
    }

    /// The sender has stopped waiting. A request that has failed on every sign is taken back, so that the campaign
    /// before it stands. Returns whether it was.
    pub fn conclude(&mut self, launch: &mut Launch, was_refused_by_broker: bool) -> bool {
        let Some(campaign) = self.campaigns.get(launch.record.revision) else { return false };
        let mut outcomes = campaign.rows.values().map(|row| row.outcome);
        if (campaign.rows.is_empty() && !was_refused_by_broker) || !outcomes.all(|outcome| outcome == Outcome::Failed) {
            return false;
        }
        let recipients: Vec<_> = campaign.rows.keys().cloned().collect();
        self.overview.note_changed(recipients);
        match launch.previous.take() {
            Some(previous) => self.campaigns.insert(previous),
            None => self.campaigns.remove(&launch.record.key),
        };
        true
    }

    /// For a request to a group that no sign is known to be in, which may be a typing mistake. It stays for the signs
    /// that turn out to have it, but a group that gets this name later does not inherit it.
    pub fn stop_following(&mut self, launch: &Launch) {
        if self.campaigns.get(launch.record.revision).is_some()
            && let Some(mut campaign) = self.campaigns.remove(&launch.record.key)
        {
            campaign.record.audience = Audience::Fixed;
            self.campaigns.insert(campaign);
        }
    }
}
