//! A user sends, edits or withdraws a campaign.
//!
//! The request is published once, as any publisher would do it, which reaches every box that is online at the same time.
//! Whatever that leaves undone is a difference like any other, and is for reconcile/ to put right.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use chrono::{DateTime, Utc};

use super::FleetModel;
use super::campaign::{Audience, Campaign, CampaignKey, CampaignRecord, Outcome, Row};
use super::outgoing::Outgoing;
use super::ownership::{Conflict, Conflicts, Reach};
use super::payload::{Wording, without_terms};
use super::plan::Plan;
use super::precondition::Precondition;
use super::scenes::SceneRun;
use super::summary::Recipient;
use crate::content::Name;
use crate::contract::{HubId, RequestKind, Terms};
use crate::time::Now;
use crate::zone::Zone;

pub struct Order {
    pub key: CampaignKey,
    /// None withdraws the campaign.
    pub wording: Option<Wording>,
    pub author: Option<Name>,
    pub is_by_editor: bool,
    /// The known signs that the key stands for.
    pub recipients: BTreeSet<Recipient>,
    pub terms: Terms,
    pub precondition: Option<Precondition>,
    pub scene: Option<Arc<SceneRun>>,
}

pub enum LaunchError {
    NoBroker,
    TooManyCampaigns,
    NotOwn(Conflict),
    /// Its precondition does not hold, for this cause.
    Changed(String),
}

/// A request that is among the campaigns, and is to be published.
pub struct Launch {
    pub record: CampaignRecord,
    /// The signs whose acks are to be expected.
    pub recipients: BTreeSet<Recipient>,
    /// The signs that it is kept from.
    pub refused: Conflicts,
    pub publications: Vec<Outgoing>,
    /// Signs that the hub does not expect may answer too.
    pub may_reach_strangers: bool,
    previous: Option<Campaign>,
}

impl Order {
    /// An admin's, on a hub that has no users.
    pub fn new(key: CampaignKey, wording: Option<Wording>, recipients: BTreeSet<Recipient>) -> Self {
        let terms = Terms::default();
        Self { key, wording, author: None, is_by_editor: false, recipients, terms, precondition: None, scene: None }
    }
}

impl Launch {
    /// Whether it edits or withdraws a campaign that was running.
    pub fn changes_a_campaign(&self) -> bool {
        self.previous.as_ref().is_some_and(|previous| !previous.record.is_withdrawn())
    }
}

impl FleetModel {
    pub fn launch(&mut self, order: Order, now: Now) -> Result<Launch, LaunchError> {
        let plan = self.plan(&order, now)?;
        Ok(self.carry_out(order, plan, now))
    }

    pub(super) fn carry_out(&mut self, order: Order, plan: Plan, now: Now) -> Launch {
        let Plan { reach, refused, strangers, mut former_members } = plan;
        let mut members = order.recipients.clone();
        for signs in [&mut members, &mut former_members] {
            signs.retain(|sign| !refused.contains_key(sign));
        }
        let has_terms = !order.terms.is_empty();
        let record = self.new_record(order, now);
        let has_opted_in = |sign: &&Recipient| self.overview.has_opted_in(&sign.agent);

        // A former member no longer hears the group's topic, but its box may take a request for it alone.
        let mut one_by_one: BTreeSet<Recipient> =
            former_members.iter().filter(has_opted_in).filter(|_| record.is_withdrawn()).cloned().collect();
        let (mut recipients, mut publications) = (BTreeSet::new(), Vec::new());
        let on_topic = match reach {
            Reach::Everyone if has_terms => self.payload_with_terms_for(&record, &members),
            Reach::Everyone => Some(record.payload.to_string()),
            Reach::KnownMembers => None,
        };
        match &on_topic {
            Some(payload) => {
                publications.push(Outgoing::on_topic(&record.key, payload));
                recipients.extend(members.iter().cloned().chain(strangers));
            }
            None => one_by_one.extend(members.iter().filter(has_opted_in).cloned()),
        }
        publications.extend(self.to_each_online_box(&record, &one_by_one));
        recipients.extend(one_by_one);

        let texts_held = self.campaigns.find(&record.key).map(Campaign::texts_held).unwrap_or_default();
        let row = |recipient: &Recipient| {
            let older_text = texts_held.get(recipient).cloned();
            let sent_at = recipients.contains(recipient).then_some(now.mono);
            (recipient.clone(), Row { older_text, sent_at, ..Row::waiting(now.wall) })
        };
        let mut rows: BTreeMap<_, _> = recipients.union(&members).chain(&former_members).map(row).collect();
        if !record.is_withdrawn() {
            rows.extend(refused.iter().map(|(sign, why)| (sign.clone(), Row::refused(why.to_string(), now.wall))));
        }
        self.overview.note_changed(rows.keys().cloned());
        let may_reach_strangers = on_topic.is_some() && self.may_have_strangers(&record.key);
        let previous = self.campaigns.insert(Campaign { record: record.clone(), rows });
        Launch { record, recipients, refused, publications, may_reach_strangers, previous }
    }

    /// What to publish on the campaign's topic, or None if each box is better sent its own. A box of 0.1.0 ignores the
    /// terms, and loses the author with them, so it gets them only where a later box would otherwise go without.
    fn payload_with_terms_for(&self, record: &CampaignRecord, signs: &BTreeSet<Recipient>) -> Option<String> {
        let boxes: BTreeSet<&Name> = signs.iter().map(|sign| &sign.agent).collect();
        let earlier_boxes = boxes.iter().filter(|agent| !self.overview.reads_terms(agent)).count();
        let can_reach_each = record.key.group().is_some()
            && !self.overview.has_box_with_unknown_groups()
            && boxes.iter().all(|agent| self.overview.has_opted_in(agent));
        match earlier_boxes {
            0 => Some(record.payload.to_string()),
            _ if earlier_boxes == boxes.len() => Some(without_terms(&record.payload)),
            _ => (!can_reach_each).then(|| record.payload.to_string()),
        }
    }

    fn new_record(&mut self, order: Order, now: Now) -> CampaignRecord {
        let ends_at = self.end_of(&order, now.wall);
        let Order { key, wording, author, is_by_editor, terms, scene, .. } = order;
        let revision = self.campaigns.next_revision(now.wall);
        let running = self.campaigns.find(&key).map(|previous| &previous.record);
        let running = running.filter(|previous| !previous.is_withdrawn() && !previous.is_over(now.wall));
        let follows_signs = wording.is_some() && key.kind != RequestKind::Command;
        let id = HubId { revision, author: author.clone(), terms };
        CampaignRecord {
            revision,
            first_revision: running.map_or(revision, |previous| previous.first_revision),
            ends_at,
            payload: wording.map(|wording| wording.with_id(&id)).unwrap_or_default(),
            audience: if follows_signs { Audience::Current } else { Audience::Fixed },
            at: now.wall,
            key,
            author,
            is_by_editor,
            is_from_backup: false,
            scene,
        }
    }

    /// A form's message ends by each sign's own clock, so its campaign lasts as long as on the last of its signs.
    fn end_of(&self, order: &Order, now: DateTime<Utc>) -> Option<DateTime<Utc>> {
        let by_payload = order.wording.as_ref()?.end(order.key.kind, now);
        let Some(ends) = order.terms.ends else { return by_payload };
        let signs = order.recipients.iter().filter_map(|sign| self.overview.find_recipient(sign));
        let zones: BTreeSet<Option<&str>> = signs.map(|sign| sign.facts.timezone.as_deref()).collect();
        let end_in = |zone: Option<&str>| Some(Zone::named(zone?)?.next_time_of_day(ends, now));
        zones.into_iter().filter_map(|zone| end_in(zone).or(by_payload)).max().or(by_payload)
    }

    fn to_each_online_box(&self, record: &CampaignRecord, signs: &BTreeSet<Recipient>) -> Vec<Outgoing> {
        let mut by_box: BTreeMap<&Name, Vec<Name>> = BTreeMap::new();
        for Recipient { sign, agent } in signs.iter().filter(|sign| self.overview.is_online(&sign.agent)) {
            by_box.entry(agent).or_default().push(sign.clone());
        }
        by_box
            .into_iter()
            .map(|(agent, signs)| {
                Outgoing::to_signs(agent, signs, &record.key, &self.overview.payload_for(agent, record))
            })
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
        let mut outcomes = campaign.rows.values().filter(|row| !row.is_refused).map(|row| row.outcome);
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
