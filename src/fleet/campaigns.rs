//! The campaigns, with their indexes and with what the store has yet to be given.
//!
//! Only the latest revision under each key is kept. One that has been withdrawn stays without its payload, since a box
//! may turn up with the message at any time, as from a backup.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::Instant;

use chrono::{DateTime, TimeDelta, Utc};

use super::campaign::{Addressee, Audience, Campaign, CampaignKey, CampaignRecord, Outcome, Row};
use super::summary::Recipient;
use crate::content::Name;
use crate::contract::{RequestKind, Revision};

/// How long after its sending a campaign is listed, once no sign has it or is to get it.
pub const RETENTION: TimeDelta = TimeDelta::days(30);
const MAX_RUNNING: usize = 200_000;
const MAX_WITHDRAWN: usize = 200_000;
const MAX_PAYLOAD_BYTES: usize = 256 * 1024 * 1024;

#[derive(Default)]
pub struct Campaigns {
    by_revision: BTreeMap<Revision, Campaign>,
    by_key: BTreeMap<CampaignKey, Revision>,
    /// The campaigns that a sign gets by joining a group, or by turning up.
    by_addressee: HashMap<Addressee, BTreeSet<Revision>>,
    /// For each sign, the campaigns in which its row has not ended, oldest first.
    by_recipient: HashMap<Recipient, Vec<Revision>>,
    /// For each campaign that has any, how many of its rows have not ended.
    open_rows: HashMap<Revision, usize>,
    /// Those that have not been withdrawn. Every page of the console asks for them.
    alerts_and_scenes: BTreeSet<Revision>,
    withdrawn: usize,
    payload_bytes: usize,
    last_revision: Revision,
    unsaved: CampaignChanges,
}

/// What is to be written again. A campaign or a row that is no longer here is to be deleted.
#[derive(Default)]
pub struct CampaignChanges {
    pub campaigns: BTreeSet<Revision>,
    pub rows: HashSet<(Revision, Recipient)>,
}

impl Campaigns {
    pub fn next_revision(&mut self, now: DateTime<Utc>) -> Revision {
        self.last_revision = self.last_revision.next(now);
        self.last_revision
    }

    pub fn is_full(&self) -> bool {
        self.by_revision.len() - self.withdrawn >= MAX_RUNNING || self.payload_bytes >= MAX_PAYLOAD_BYTES
    }

    /// Returns the campaign whose place it takes.
    pub fn insert(&mut self, campaign: Campaign) -> Option<Campaign> {
        let Campaign { record, rows } = campaign;
        let (revision, previous) = (record.revision, self.remove(&record.key));
        self.last_revision = self.last_revision.max(revision);
        self.payload_bytes += record.payload.len();
        self.withdrawn += usize::from(record.is_withdrawn());
        if record.audience == Audience::Current {
            self.by_addressee.entry(record.key.addressee.clone()).or_default().insert(revision);
        }
        if !record.is_withdrawn() && (record.key.kind == RequestKind::Alert || record.scene.is_some()) {
            self.alerts_and_scenes.insert(revision);
        }
        for (recipient, row) in &rows {
            self.note_row(revision, recipient, None, Some(row.outcome));
        }
        self.by_key.insert(record.key.clone(), revision);
        self.by_revision.insert(revision, Campaign { record, rows });
        self.unsaved.campaigns.insert(revision);
        previous
    }

    pub fn remove(&mut self, key: &CampaignKey) -> Option<Campaign> {
        let revision = self.by_key.remove(key)?;
        let campaign = self.by_revision.remove(&revision)?;
        self.alerts_and_scenes.remove(&revision);
        self.payload_bytes -= campaign.record.payload.len();
        self.withdrawn -= usize::from(campaign.record.is_withdrawn());
        if let Some(revisions) = self.by_addressee.get_mut(&key.addressee) {
            revisions.remove(&revision);
            if revisions.is_empty() {
                self.by_addressee.remove(&key.addressee);
            }
        }
        for (recipient, row) in &campaign.rows {
            self.note_row(revision, recipient, Some(row.outcome), None);
        }
        self.unsaved.campaigns.insert(revision);
        Some(campaign)
    }

    /// Brings the indexes into line with a row whose outcome has changed. None means that there is no such row.
    fn note_row(&mut self, revision: Revision, recipient: &Recipient, before: Option<Outcome>, after: Option<Outcome>) {
        self.unsaved.rows.insert((revision, recipient.clone()));
        let [was_open, is_open] =
            [before, after].map(|outcome| outcome.is_some_and(|outcome| outcome != Outcome::Ended));
        if was_open == is_open {
            return;
        }
        let revisions = self.by_recipient.entry(recipient.clone()).or_default();
        let open_rows = self.open_rows.entry(revision).or_default();
        match revisions.binary_search(&revision) {
            Ok(place) => _ = revisions.remove(place),
            Err(place) => revisions.insert(place, revision),
        }
        *open_rows = if is_open { *open_rows + 1 } else { *open_rows - 1 };
        if *open_rows == 0 {
            self.open_rows.remove(&revision);
        }
        if revisions.is_empty() {
            self.by_recipient.remove(recipient);
        }
    }

    pub fn get(&self, revision: Revision) -> Option<&Campaign> {
        self.by_revision.get(&revision)
    }

    pub fn find(&self, key: &CampaignKey) -> Option<&Campaign> {
        self.get(*self.by_key.get(key)?)
    }

    /// Oldest first.
    pub fn all(&self) -> impl DoubleEndedIterator<Item = &Campaign> {
        self.by_revision.values()
    }

    /// The alerts, and the scenes' messages, that have neither been withdrawn nor run out. Oldest first.
    pub fn alerts_and_scenes(&self, now: DateTime<Utc>) -> impl Iterator<Item = &Campaign> {
        let campaigns = self.alerts_and_scenes.iter().map(|revision| &self.by_revision[revision]);
        campaigns.filter(move |campaign| !campaign.record.is_over(now))
    }

    /// Every campaign for a message of this name, whichever sign or group it is for.
    pub fn named(&self, kind: RequestKind, name: &Name) -> impl Iterator<Item = &Campaign> + use<'_> {
        let name = name.clone();
        // `-` is the name that sorts first.
        let first = CampaignKey { kind, name: name.clone(), addressee: Addressee::Group(Name::known("-")) };
        let keys = self.by_key.range(first..).take_while(move |(key, _)| key.kind == kind && key.name == name);
        keys.map(|(_, revision)| &self.by_revision[revision])
    }

    /// The campaigns that follow this sign or group.
    pub fn following(&self, addressee: &Addressee) -> impl Iterator<Item = &Campaign> + use<'_> {
        self.by_addressee.get(addressee).into_iter().flatten().map(|revision| &self.by_revision[revision])
    }

    /// The campaigns in which this sign's row has not ended, with that row, newest first.
    pub fn open_on(&self, recipient: &Recipient) -> Vec<(&CampaignRecord, &Row)> {
        let campaigns = self.by_recipient.get(recipient).into_iter().flatten().rev().map(|own| &self.by_revision[own]);
        campaigns.map(|campaign| (&campaign.record, &campaign.rows[recipient])).collect()
    }

    /// Adds a row, changes it, or with None removes it.
    pub fn set_row(&mut self, revision: Revision, recipient: &Recipient, row: Option<Row>) {
        let Some(campaign) = self.by_revision.get_mut(&revision) else { return };
        if campaign.rows.get(recipient) == row.as_ref() {
            return;
        }
        let (after, is_withdrawn) = (row.as_ref().map(|row| row.outcome), campaign.record.is_withdrawn());
        let before = match row {
            Some(row) => campaign.rows.insert(recipient.clone(), row),
            None => campaign.rows.remove(recipient),
        };
        self.note_row(revision, recipient, before.map(|row| row.outcome), after);
        if is_withdrawn && !self.open_rows.contains_key(&revision) {
            self.drop_rows(revision);
        }
    }

    /// The row keeps its time if nothing changes.
    pub fn set_outcome(
        &mut self,
        revision: Revision,
        recipient: &Recipient,
        outcome: Outcome,
        cause: Option<Arc<str>>,
        now: DateTime<Utc>,
    ) {
        let row = self.get(revision).and_then(|campaign| campaign.rows.get(recipient).cloned());
        if row.as_ref().is_none_or(|row| (row.outcome, &row.cause) != (outcome, &cause)) {
            let mut row = Row { outcome, cause, at: now, ..row.unwrap_or(Row::waiting(now)) };
            row.older_text.take_if(|_| outcome.has_been_on_display() || outcome == Outcome::Ended);
            self.set_row(revision, recipient, Some(row));
        }
    }

    /// This is not stored, since after a restart the hub takes every box to have just returned.
    pub fn set_sent_at(&mut self, revision: Revision, recipient: &Recipient, sent_at: Option<Instant>) {
        if let Some(row) = self.by_revision.get_mut(&revision).and_then(|campaign| campaign.rows.get_mut(recipient)) {
            row.sent_at = sent_at;
        }
    }

    fn drop_rows(&mut self, revision: Revision) {
        let rows = self.by_revision.get_mut(&revision).map(|campaign| std::mem::take(&mut campaign.rows));
        for (recipient, row) in rows.into_iter().flatten() {
            self.note_row(revision, &recipient, Some(row.outcome), None);
        }
    }

    /// Stops listing the campaigns that are past the retention, and forgets the oldest withdrawals if there are too many.
    pub fn drop_old(&mut self, now: DateTime<Utc>) {
        let old = self.all().filter(|campaign| now - campaign.record.at > RETENTION && campaign.is_spent(now));
        for record in old.map(|campaign| campaign.record.clone()).collect::<Vec<_>>() {
            if record.is_command() {
                self.remove(&record.key);
            } else {
                let record =
                    CampaignRecord { payload: Arc::default(), ends_at: None, audience: Audience::Fixed, ..record };
                self.insert(Campaign { record, rows: BTreeMap::new() });
            }
        }
        let excess = self.withdrawn.saturating_sub(MAX_WITHDRAWN);
        let withdrawn = self.all().filter(|campaign| campaign.record.is_withdrawn()).take(excess);
        for key in withdrawn.map(|campaign| campaign.record.key.clone()).collect::<Vec<_>>() {
            self.remove(&key);
        }
    }

    pub fn mark_all_unsaved(&mut self) {
        for (revision, campaign) in &self.by_revision {
            self.unsaved.campaigns.insert(*revision);
            self.unsaved.rows.extend(campaign.rows.keys().map(|recipient| (*revision, recipient.clone())));
        }
    }

    pub fn take_changes(&mut self) -> CampaignChanges {
        std::mem::take(&mut self.unsaved)
    }

    /// Gives back changes that could not be written.
    pub fn restore_changes(&mut self, changes: CampaignChanges) {
        self.unsaved.campaigns.extend(changes.campaigns);
        self.unsaved.rows.extend(changes.rows);
    }
}

impl Campaign {
    /// It is listed, but no sign has it or is to get it.
    fn is_spent(&self, now: DateTime<Utc>) -> bool {
        let (record, mut outcomes) = (&self.record, self.rows.values().map(|row| row.outcome));
        if record.is_withdrawn() {
            return !self.rows.is_empty() && !outcomes.any(Outcome::is_live);
        }
        match record.audience {
            _ if record.is_command() => true,
            _ if record.is_over(now) => !outcomes.any(Outcome::is_held),
            Audience::Fixed => !outcomes.any(Outcome::is_live),
            Audience::Current => !self.rows.is_empty() && outcomes.all(|outcome| outcome == Outcome::Ended),
        }
    }
}
