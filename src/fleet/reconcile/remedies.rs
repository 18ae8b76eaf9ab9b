//! Turns the remedies for the signs of one box into as few publications as will do.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use chrono::{DateTime, Utc};

use super::findings::Remedy;
use crate::content::Name;
use crate::contract::{Change, Corrections, RequestKind};
use crate::fleet::campaign::{Addressee, CampaignKey};
use crate::fleet::campaigns::Campaigns;
use crate::fleet::outgoing::Outgoing;
use crate::fleet::overview::Overview;
use crate::fleet::payload::with_remaining_ttl;

#[derive(Default)]
pub struct BoxRemedies {
    signs: BTreeMap<Remedy, Vec<Name>>,
    pub rewrite: Vec<Name>,
    /// The signs that have been sent a remedy before, to no effect that the hub has seen.
    report: BTreeSet<Name>,
}

impl BoxRemedies {
    pub fn add(&mut self, sign: &Name, remedy: &Remedy, is_retry: bool) {
        self.signs.entry(remedy.clone()).or_default().push(sign.clone());
        self.report.extend(is_retry.then(|| sign.clone()));
    }

    /// Alerts go first.
    pub fn into_publications(
        self,
        agent: &Name,
        overview: &Overview,
        campaigns: &Campaigns,
        now: DateTime<Utc>,
    ) -> Vec<Outgoing> {
        let (mut changes, mut requests) = (Vec::new(), Vec::new());
        for (remedy, signs) in self.signs {
            let revision = match remedy {
                Remedy::Drop { name: (kind, name), group, held } => {
                    changes.push(Change {
                        signs,
                        kind,
                        name,
                        group,
                        held: Some(held),
                        payload: Arc::default(),
                        age_ms: 0,
                    });
                    continue;
                }
                Remedy::Put { revision, .. } | Remedy::Repeat(revision) | Remedy::Remove(revision) => revision,
            };
            let Some(record) = campaigns.get(revision).map(|campaign| &campaign.record) else { continue };
            let key = &record.key;
            match remedy {
                Remedy::Put { held, .. } => {
                    let (name, group, payload) = (key.name.clone(), key.group().cloned(), record.payload.clone());
                    let age_ms = (now - record.at).num_milliseconds().try_into().unwrap_or(0);
                    changes.push(Change { signs, kind: key.kind, name, group, held, payload, age_ms });
                }
                Remedy::Repeat(_) => {
                    let payload = overview.payload_for(agent, record);
                    let payload = with_remaining_ttl(&payload, record.ends_at.map(|end| end - now));
                    requests.push((key.kind, Outgoing::to_signs(agent, signs, key, &payload)));
                }
                _ if overview.has_opted_in(agent) => {
                    requests.push((key.kind, Outgoing::to_signs(agent, signs, key, "")))
                }
                // The box hears only the signs' own topics, and their states have just shown whose message they have.
                _ => requests.extend(signs.into_iter().map(|sign| {
                    (key.kind, Outgoing::on_topic(&CampaignKey { addressee: Addressee::Sign(sign), ..key.clone() }, ""))
                })),
            }
        }
        changes.sort_by_key(|change| change.kind != RequestKind::Alert);
        requests.sort_by_key(|(kind, _)| *kind != RequestKind::Alert);
        let corrections = Corrections { changes, rewrite: self.rewrite, report: self.report.into_iter().collect() };
        Outgoing::corrections(agent, corrections)
            .into_iter()
            .chain(requests.into_iter().map(|(_, request)| request))
            .collect()
    }
}
