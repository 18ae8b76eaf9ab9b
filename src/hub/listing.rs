//! The campaigns as `/api/campaigns` lists them, for one caller.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use serde::Serialize;
use serde_json::value::RawValue;

use crate::content::Name;
use crate::contract::{RequestKind, Revision, Stamp};
use crate::fleet::{
    Addressee, Audience, Campaign, CampaignRecord, FleetModel, Outcome, Recipient, Row, SignSummary, Visibility,
    cause_with_older_text, replace_id,
};
use crate::web::{Caller, natural_order};

/// The hub's lock is held for no more rows than this.
const ROWS_AT_A_TIME: usize = 2000;

#[derive(Serialize)]
pub struct CampaignJson {
    /// The path below `/api/` that edits it or, with an empty body, withdraws it.
    path: String,
    kind: RequestKind,
    name: Name,
    author: Option<Name>,
    at: Stamp,
    revision: Revision,
    ends_at: Option<Stamp>,
    /// None while it is being withdrawn.
    payload: Option<Box<RawValue>>,
    counts: BTreeMap<Outcome, usize>,
    now_counts: BTreeMap<Visibility, usize>,
    /// Those that need attention come first.
    signs: Vec<RowJson>,
}

#[derive(Serialize)]
struct RowJson {
    sign: Name,
    agent: Name,
    status: Outcome,
    cause: Option<String>,
    at: Stamp,
    now: Visibility,
    hidden_by: Option<String>,
    /// The older text that a sign has in place of an edit which it has rejected.
    holds: Option<Arc<str>>,
}

/// Whether a campaign is the caller's concern even though its sign or its group is gone.
pub fn concerns(caller: &Caller, record: &CampaignRecord) -> bool {
    match (&record.key.addressee, caller.groups()) {
        (_, None) => true,
        (Addressee::Group(name), Some(groups)) => groups.contains(name),
        (Addressee::Sign(_), Some(_)) => record.author.as_ref() == caller.name(),
    }
}

/// Whether anyone may have it listed.
pub fn is_listed(campaign: &Campaign) -> bool {
    !campaign.rows.is_empty() || campaign.record.audience == Audience::Current
}

/// Adds up the rows of one campaign that a caller sees, a portion at a time.
pub struct Tally<'a> {
    caller: &'a Caller,
    most_signs: usize,
    counts: BTreeMap<Outcome, usize>,
    now_counts: BTreeMap<Visibility, usize>,
    /// No more than `most_signs` of each status.
    signs: Vec<RowJson>,
    /// The last row that has been looked at.
    last: Option<Recipient>,
}

impl<'a> Tally<'a> {
    pub fn new(caller: &'a Caller, most_signs: usize) -> Self {
        Self { caller, most_signs, counts: BTreeMap::new(), now_counts: BTreeMap::new(), signs: Vec::new(), last: None }
    }

    /// Returns whether there may be more.
    pub fn add_portion(&mut self, campaign: &Campaign, fleet: &FleetModel, now: DateTime<Utc>) -> bool {
        let start = self.last.as_ref().map_or(Bound::Unbounded, Bound::Excluded);
        let rows: Vec<_> = campaign.rows.range((start, Bound::Unbounded)).take(ROWS_AT_A_TIME).collect();
        for (recipient, row) in &rows {
            let is_seen = |sign: &Arc<SignSummary>| self.caller.sees(sign);
            if self.caller.sees_everything() || fleet.overview.find_recipient(recipient).is_some_and(is_seen) {
                let status = fleet.present_outcome(&campaign.record, recipient, row, now);
                let (visibility, hidden_by) = fleet.visibility(&campaign.record, recipient, status);
                *self.now_counts.entry(visibility).or_default() += 1;
                let count = self.counts.entry(status).or_default();
                *count += 1;
                if *count <= self.most_signs {
                    self.signs.push(RowJson::new(recipient, row, status, visibility, hidden_by));
                }
            }
        }
        self.last = rows.last().map(|(recipient, _)| (*recipient).clone()).or(self.last.take());
        rows.len() == ROWS_AT_A_TIME
    }

    /// None if the caller sees nothing of the campaign.
    pub fn describe(self, record: &CampaignRecord) -> Option<CampaignJson> {
        let Self { caller, most_signs, counts, now_counts, mut signs, last } = self;
        if counts.is_empty() && !(last.is_none() && concerns(caller, record)) {
            return None;
        }
        signs.sort_by_key(|row| row.status);
        signs.truncate(most_signs);
        signs
            .sort_by(|left, right| left.status.cmp(&right.status).then_with(|| natural_order(&left.sign, &right.sign)));
        Some(CampaignJson {
            path: record.key.topic().to_string(),
            kind: record.key.kind,
            name: record.key.name.clone(),
            author: record.author.clone(),
            at: record.at.into(),
            revision: record.revision,
            ends_at: record.ends_at.map(Stamp::from),
            payload: (!record.is_withdrawn()).then(|| replace_id(&record.payload, None)),
            counts,
            now_counts,
            signs,
        })
    }
}

impl RowJson {
    fn new(recipient: &Recipient, row: &Row, status: Outcome, now: Visibility, hidden_by: Option<String>) -> Self {
        let holds = row.older_text.clone().filter(|_| status == Outcome::Failed);
        let cause = row.cause.as_deref().filter(|_| status == row.outcome || row.is_refused);
        let cause = cause.map(|cause| cause_with_older_text(cause, holds.as_deref()));
        let (sign, agent) = (recipient.sign.clone(), recipient.agent.clone());
        Self { sign, agent, status, cause, at: row.at.into(), now, hidden_by, holds }
    }
}
