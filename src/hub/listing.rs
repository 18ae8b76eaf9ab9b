//! The campaigns as `/api/campaigns` lists them, for one caller.

use std::collections::BTreeMap;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use serde::Serialize;
use serde_json::value::RawValue;

use crate::content::Name;
use crate::contract::{RequestKind, Revision, Stamp};
use crate::fleet::{Addressee, Audience, Campaign, CampaignRecord, FleetModel, Outcome, Visibility, replace_id};
use crate::web::{Caller, natural_order};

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
    cause: Option<Arc<str>>,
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

/// None if the caller sees nothing of it.
pub fn describe(
    campaign: &Campaign,
    fleet: &FleetModel,
    caller: &Caller,
    most_signs: usize,
    now: DateTime<Utc>,
) -> Option<CampaignJson> {
    let record = &campaign.record;
    let (mut counts, mut now_counts, mut signs) = (BTreeMap::new(), BTreeMap::new(), Vec::new());
    for (recipient, row) in &campaign.rows {
        if caller.sees_everything() || fleet.overview.find_recipient(recipient).is_some_and(|sign| caller.sees(sign)) {
            let status = fleet.present_outcome(record, recipient, row, now);
            let visibility = fleet.visibility(record, recipient, status);
            *counts.entry(status).or_default() += 1;
            *now_counts.entry(visibility.0).or_default() += 1;
            signs.push((status, recipient, row, visibility));
        }
    }
    if signs.is_empty() && !(campaign.rows.is_empty() && concerns(caller, record)) {
        return None;
    }
    signs.sort_by_key(|(status, ..)| *status);
    signs.truncate(most_signs);
    signs.sort_by(|left, right| left.0.cmp(&right.0).then_with(|| natural_order(&left.1.sign, &right.1.sign)));
    let signs = signs.into_iter().map(|(status, recipient, row, (now, hidden_by))| {
        let holds = row.older_text.clone().filter(|_| status == Outcome::Failed);
        let cause = match (row.cause.clone().filter(|_| status == row.outcome), &holds) {
            (Some(cause), Some(text)) => Some(format!("{cause}; it still holds \"{text}\"").into()),
            (cause, _) => cause,
        };
        let (sign, agent) = (recipient.sign.clone(), recipient.agent.clone());
        RowJson { sign, agent, status, cause, at: row.at.into(), now, hidden_by, holds }
    });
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
        signs: signs.collect(),
    })
}
