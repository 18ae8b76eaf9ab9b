//! What the model asks to have published.

use bytes::Bytes;

use super::campaign::{CampaignKey, CampaignRecord};
use super::overview::{BoxRecord, Overview};
use super::payload::without_terms;
use crate::content::Name;
use crate::contract::{AgentLeaf, Change, Corrections, FromHub, GroupRequest, RequestKind, Topic};
use crate::json;

/// A box's corrections are split into messages of about this size, since some hosted brokers take only 128 KiB.
const CORRECTIONS_BUDGET: usize = 100 * 1024;
/// With the longest ids, so many fill two thirds of a message.
const SIGNS_PER_LIST: usize = 1000;

#[derive(Debug)]
pub struct Outgoing {
    /// Below the base topic.
    pub topic: String,
    pub payload: Bytes,
    /// Of the request. Corrections count as an alert if they have one among them, and otherwise as a message.
    pub kind: RequestKind,
    /// It is true only for a moment, so neither the hub nor the broker must keep it for later.
    pub is_correction: bool,
}

impl Overview {
    pub(super) fn reads_terms(&self, agent: &Name) -> bool {
        self.box_record(agent).is_none_or(BoxRecord::reads_terms)
    }

    /// The campaign's payload, for a publication that only this box gets.
    pub(super) fn payload_for(&self, agent: &Name, record: &CampaignRecord) -> String {
        if self.reads_terms(agent) { record.payload.to_string() } else { without_terms(&record.payload) }
    }
}

impl Outgoing {
    pub(super) fn on_topic(key: &CampaignKey, payload: &str) -> Self {
        Self {
            topic: key.topic().to_string(),
            payload: Bytes::copy_from_slice(payload.as_bytes()),
            kind: key.kind,
            is_correction: false,
        }
    }

    /// A request for some signs of one box, and for no others.
    pub(super) fn to_signs(agent: &Name, signs: Vec<Name>, key: &CampaignKey, payload: &str) -> Self {
        let Some(group) = key.group().cloned() else { return Self::on_topic(key, payload) };
        let request =
            GroupRequest { group, signs, kind: key.kind, name: key.name.to_string(), payload: payload.to_owned() };
        let topic = Topic::Agent(agent, AgentLeaf::FromHub(FromHub::Request)).to_string();
        Self { topic, payload: json::bytes(&request), kind: key.kind, is_correction: false }
    }

    pub(super) fn corrections(agent: &Name, Corrections { changes, rewrite, report }: Corrections) -> Vec<Self> {
        let mut parts = Vec::new();
        for change in changes {
            let part = |signs: &[Name]| Change { signs: signs.to_vec(), ..change.clone() };
            let changes = change.signs.chunks(SIGNS_PER_LIST).map(part);
            parts.extend(changes.map(|change| Corrections { changes: vec![change], ..Corrections::default() }));
        }
        parts.extend(
            rewrite.chunks(SIGNS_PER_LIST).map(|signs| Corrections { rewrite: signs.into(), ..Default::default() }),
        );
        parts.extend(
            report.chunks(SIGNS_PER_LIST).map(|signs| Corrections { report: signs.into(), ..Default::default() }),
        );

        let (mut messages, mut bytes) = (Vec::<Corrections>::new(), 0);
        for part in parts {
            let size = json::bytes(&part).len();
            match messages.last_mut().filter(|_| bytes + size <= CORRECTIONS_BUDGET) {
                Some(message) => {
                    message.changes.extend(part.changes);
                    message.rewrite.extend(part.rewrite);
                    message.report.extend(part.report);
                    bytes += size;
                }
                None => {
                    messages.push(part);
                    bytes = size;
                }
            }
        }
        let topic = Topic::Agent(agent, AgentLeaf::FromHub(FromHub::Corrections)).to_string();
        let outgoing = |message: &Corrections| {
            let has_alert = message.changes.iter().any(|change| change.kind == RequestKind::Alert);
            let kind = if has_alert { RequestKind::Alert } else { RequestKind::Message };
            Self { topic: topic.clone(), payload: json::bytes(message), kind, is_correction: true }
        };
        messages.iter().map(outgoing).collect()
    }
}
