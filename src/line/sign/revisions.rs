//! What a sign remembers of the hub's requests, so that the hub can tell a message that was lost from one that was
//! ended on purpose.
//!
//! Which revisions the sign has now is not kept here, since each entry of the schedule knows its own.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use super::content::summary_of;
use crate::content::Name;
use crate::contract::{Delivery, Holding, HoldingStatus, Rejection, RequestKind, Revision, Source};
use crate::line::records::RevisionsRecord;
use crate::line::{Origin, Request};
use crate::protocol::ItemKey;
use crate::schedule::{Entry, MAX_POSTED, Posted, Schedule};

/// How long the hub has to check the unchecked messages once the box is online, and how long they wait in all.
/// After that they are shown, since no sign depends on the hub.
const WAIT_ONLINE: Duration = Duration::from_secs(5);
const LONGEST_WAIT: Duration = Duration::from_secs(30);
/// As many as one `clear` can end. The hub has each of them forgotten once it has stored the end.
const MAX_ENDED: usize = 2 * MAX_POSTED;
const MAX_REJECTED: usize = MAX_POSTED;
const LONGEST_ERROR: usize = 500;

#[derive(Default)]
pub struct Revisions {
    record: RevisionsRecord,
    /// A restart or a new inventory forgets these, since the sign may then take what it has rejected. Oldest first.
    rejected: Vec<Holding>,
    /// The revision of each entry that has been on display, and the evidence.
    displayed: HashMap<ItemKey, (Revision, Delivery)>,
    wait_ends: Option<Instant>,
}

fn holding(posted: &Posted, status: HoldingStatus) -> Option<Holding> {
    let Entry { name, source, revision, .. } = &posted.entry;
    let kind = if *source == Source::Alert { RequestKind::Alert } else { RequestKind::Message };
    let (name, group) = (name.clone(), posted.group.clone());
    Some(Holding { kind, name, group, revision: (*revision)?, status, delivery: None, rejection: None })
}

fn key_of(holding: &Holding) -> ItemKey {
    holding.kind.source().key(&holding.name)
}

impl Revisions {
    /// An earlier release may have changed the messages since the record was stored, so the schedule counts first.
    pub fn restore(mut record: RevisionsRecord, schedule: &Schedule) -> Self {
        let has_revision = |key: &str| schedule.find(key).is_some_and(|posted| posted.entry.revision.is_some());
        record.ended.retain(|holding| !has_revision(&key_of(holding)));
        record.unchecked.retain(|key| has_revision(key));
        Self { record, ..Self::default() }
    }

    pub fn record(&self) -> &RevisionsRecord {
        &self.record
    }

    /// The revision that the sign last took under this name, and whether it has ended since.
    pub fn last_taken(&self, key: &ItemKey, schedule: &Schedule) -> Option<(Revision, bool)> {
        let held = schedule.find(key).and_then(|posted| posted.entry.revision).map(|revision| (revision, false));
        held.or_else(|| Some((self.record.ended.iter().find(|holding| key_of(holding) == *key)?.revision, true)))
    }

    /// The sign has taken one of the hub's requests.
    pub fn note_taken(&mut self, posted: &Posted) {
        let key = &posted.entry.key;
        self.record.ended.retain(|holding| key_of(holding) != *key);
        self.rejected.retain(|holding| key_of(holding) != *key || holding.group != posted.group);
        self.record.unchecked.remove(key);
    }

    /// A message has left the schedule. `status` is None if no hub needs to know why.
    pub fn note_ended(&mut self, posted: &Posted, status: Option<HoldingStatus>) {
        self.record.unchecked.remove(&posted.entry.key);
        self.displayed.remove(&posted.entry.key);
        if let Some(holding) = status.and_then(|status| holding(posted, status)) {
            if self.record.ended.len() == MAX_ENDED {
                self.record.ended.remove(0);
            }
            self.record.ended.push(holding);
        }
    }

    pub fn note_rejected(&mut self, request: &Request, error: &str) {
        let name = request.name.as_ref().and_then(|name| name.parse::<Name>().ok());
        let (Some(name), Some(revision)) = (name, request.revision) else { return };
        let error = error[..error.floor_char_boundary(LONGEST_ERROR)].to_owned();
        let holding = Holding {
            kind: request.kind,
            name,
            group: request.group.clone(),
            revision,
            status: HoldingStatus::Rejected,
            delivery: None,
            rejection: Some(Box::new(Rejection { error, kept: None })),
        };
        self.rejected.retain(|other| !other.is_for(holding.kind, &holding.name) || other.group != holding.group);
        // The hub sends again what it sees no rejection of, so its corrections must not push each other out.
        if self.rejected.len() == MAX_REJECTED && !matches!(request.origin, Origin::Correction { .. }) {
            self.rejected.remove(0);
        }
        if self.rejected.len() < MAX_REJECTED {
            self.rejected.push(holding);
        }
    }

    pub fn note_displayed(&mut self, entry: &Entry, delivery: Delivery) {
        if let Some(revision) = entry.revision {
            self.displayed.insert(entry.key.clone(), (revision, delivery));
        }
    }

    /// The hub has no more use for the end or the rejection of this revision.
    pub fn forget(&mut self, key: &ItemKey, revision: Revision) {
        for list in [&mut self.record.ended, &mut self.rejected] {
            list.retain(|holding| holding.revision != revision || key_of(holding) != *key);
        }
    }

    pub fn forget_rejections(&mut self) {
        self.rejected.clear();
    }

    /// Keeps a message off the display until the hub has sent it again, or the wait has ended.
    pub fn mark_unchecked(&mut self, key: ItemKey) {
        self.record.unchecked.insert(key);
    }

    pub fn is_unchecked(&self, key: &ItemKey) -> bool {
        self.record.unchecked.contains(key)
    }

    /// Starts, shortens or ends the wait for the hub. Returns when it ends, if it goes on.
    pub fn wait_for_hub(&mut self, is_box_online: bool, now: Instant) -> Option<Instant> {
        let at_the_latest = now + if is_box_online { WAIT_ONLINE } else { LONGEST_WAIT };
        let end = self.wait_ends.map_or(at_the_latest, |end| end.min(at_the_latest));
        if end <= now {
            self.record.unchecked.clear();
        }
        self.wait_ends = (!self.record.unchecked.is_empty()).then_some(end);
        self.wait_ends
    }

    /// As the sign's state lists them.
    pub fn holdings(&self, schedule: &Schedule) -> Box<[Holding]> {
        let held = schedule.posted().iter().filter_map(|posted| {
            let key = &posted.entry.key;
            let held =
                holding(posted, if self.is_unchecked(key) { HoldingStatus::Unchecked } else { HoldingStatus::Held })?;
            let displayed = self.displayed.get(key).filter(|(revision, _)| *revision == held.revision);
            Some(Holding { delivery: displayed.map(|(_, delivery)| *delivery), ..held })
        });
        let rejected = self.rejected.iter().cloned().map(|mut holding| {
            let kept = schedule.find(&key_of(&holding)).map(summary_of);
            if let Some(rejection) = &mut holding.rejection {
                rejection.kept = kept;
            }
            holding
        });
        let mut holdings: Box<[Holding]> = held.chain(self.record.ended.iter().cloned()).chain(rejected).collect();
        holdings.sort_by_key(|holding| holding.revision);
        holdings
    }
}
