//! The requests that the hub has sent, followed until each sign has answered and for as long as a sign keeps them.
//! This does no I/O: acks and the time go in, and what to store or to send again comes out.

pub mod payload;
mod request;
mod resend;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

use chrono::{DateTime, TimeDelta, Utc};

pub use request::{Addressee, CampaignKey, Outcome, Progress, Recipient, RequestRecord, SentRequest};
pub use resend::Resend;

use super::overview::Overview;
use crate::content::Name;
use crate::contract::{Ack, Delivery, HubId, RequestKind, Status, shortened};

/// How long a request is kept after it was sent, if no sign keeps it by then. One that waits longer is given up.
pub const RETENTION: TimeDelta = TimeDelta::days(30);
const MAX_REQUESTS: usize = 200_000;
const MAX_PAYLOAD_BYTES: usize = 256 * 1024 * 1024;

#[derive(Default)]
pub struct Campaigns {
    requests: BTreeMap<i64, SentRequest>,
    /// The serials under each key, oldest first. An edited request stays while a sign has not taken the edit.
    serials: BTreeMap<CampaignKey, Vec<i64>>,
    /// The requests that some sign may not have answered.
    unanswered: BTreeSet<i64>,
    payload_bytes: usize,
    last_serial: i64,
    unsaved: CampaignChanges,
}

/// The rows that are to be written again. A request that is no longer here is to be deleted.
#[derive(Default)]
pub struct CampaignChanges {
    pub requests: BTreeSet<i64>,
    pub progress: HashSet<(i64, Recipient)>,
}

impl Campaigns {
    /// Serials follow the clock, so that none is used again after a restart.
    pub fn next_serial(&mut self, now: DateTime<Utc>) -> i64 {
        self.last_serial = now.timestamp_micros().max(self.last_serial + 1);
        self.last_serial
    }

    pub fn is_full(&self) -> bool {
        self.requests.len() >= MAX_REQUESTS || self.payload_bytes >= MAX_PAYLOAD_BYTES
    }

    /// Adds a request as it was stored. Requests must be added in the order of their serials.
    pub fn restore(&mut self, request: SentRequest) {
        let serial = request.record.serial;
        self.last_serial = self.last_serial.max(serial);
        self.payload_bytes += request.record.payload.len();
        self.serials.entry(request.record.key.clone()).or_default().push(serial);
        self.unanswered.insert(serial);
        self.requests.insert(serial, request);
    }

    pub fn add(&mut self, record: RequestRecord, recipients: impl IntoIterator<Item = Recipient>) {
        let (serial, at) = (record.serial, record.at);
        self.restore(SentRequest { record, progress: BTreeMap::new() });
        self.unsaved.requests.insert(serial);
        for recipient in recipients {
            self.set_progress(serial, &recipient, Outcome::Waiting, None, at);
        }
    }

    pub fn remove(&mut self, serial: i64) {
        let Some(SentRequest { record, .. }) = self.requests.remove(&serial) else { return };
        self.payload_bytes -= record.payload.len();
        self.unanswered.remove(&serial);
        self.unsaved.requests.insert(serial);
        let serials = self.serials.entry(record.key.clone()).or_default();
        serials.retain(|own| *own != serial);
        if serials.is_empty() {
            self.serials.remove(&record.key);
        }
    }

    pub fn get(&self, serial: i64) -> Option<&SentRequest> {
        self.requests.get(&serial)
    }

    /// The latest request under each key.
    pub fn latest(&self) -> impl Iterator<Item = &SentRequest> {
        self.serials.values().filter_map(|serials| self.requests.get(serials.last()?))
    }

    /// Every request for a message of this name, whichever sign or group it went to.
    pub fn named(&self, kind: RequestKind, name: &Name) -> impl Iterator<Item = &SentRequest> + use<'_> {
        let name = name.clone();
        // `-` is the name that sorts first.
        let first = CampaignKey { kind, name: name.clone(), addressee: Addressee::Group(Name::known("-")) };
        let keys = self.serials.range(first..).take_while(move |(key, _)| key.kind == kind && key.name == name);
        keys.flat_map(|(_, serials)| serials).map(|serial| &self.requests[serial])
    }

    /// The requests for a message of this name that went to this sign, directly or through a group, oldest first.
    fn sent_to(&self, recipient: &Recipient, kind: RequestKind, name: &Name) -> Vec<&SentRequest> {
        let own_key = CampaignKey { kind, name: name.clone(), addressee: Addressee::Sign(recipient.sign.clone()) };
        let direct = self.serials.get(&own_key).into_iter().flatten().map(|serial| &self.requests[serial]);
        let through_groups = self.named(kind, name).take_while(|request| request.record.key.group().is_some());
        let mut requests: Vec<_> =
            through_groups.chain(direct).filter(|request| request.progress.contains_key(recipient)).collect();
        requests.sort_by_key(|request| request.record.serial);
        requests
    }

    /// The request whose message a sign keeps under this name, if it is one of the hub's.
    pub fn kept_by(&self, recipient: &Recipient, kind: RequestKind, name: &Name) -> Option<&SentRequest> {
        let is_kept = |request: &&SentRequest| {
            request.is_live_on(recipient) && request.progress[recipient].outcome != Outcome::Waiting
        };
        self.sent_to(recipient, kind, name).into_iter().rfind(is_kept)
    }

    fn set_progress(
        &mut self,
        serial: i64,
        recipient: &Recipient,
        outcome: Outcome,
        cause: Option<Arc<str>>,
        at: DateTime<Utc>,
    ) {
        if let Some(request) = self.requests.get_mut(&serial) {
            request.progress.insert(recipient.clone(), Progress { outcome, cause, at });
            self.unsaved.progress.insert((serial, recipient.clone()));
        }
    }

    /// Which of the hub's requests an ack answers. An empty payload has no `id`, so its ack is known by the rest.
    fn answered_by(&self, ack: &Ack, recipient: &Recipient) -> Option<i64> {
        let addressee = ack.group.clone().map_or_else(|| Addressee::Sign(ack.sign.clone()), Addressee::Group);
        if let Some(HubId { serial, .. }) = HubId::read(&ack.id) {
            return self.get(serial).filter(|request| request.record.key.addressee == addressee).map(|_| serial);
        }
        if ack.id.is_some() || ack.status != Status::Removed {
            return None;
        }
        let key = CampaignKey { kind: ack.kind, name: ack.name.as_ref()?.parse().ok()?, addressee };
        let requests = self.serials.get(&key)?.iter().map(|serial| &self.requests[serial]);
        let mut removals = requests.filter(|request| request.record.is_removal());
        let awaited = removals
            .clone()
            .find(|request| request.progress.get(recipient).is_some_and(|progress| progress.outcome != Outcome::Ended));
        // A sign whose groups are unknown answers without being awaited.
        let answered = awaited.or_else(|| removals.rfind(|request| !request.progress.contains_key(recipient)));
        answered.map(|request| request.record.serial)
    }

    /// Returns the serial of the request that the ack answers, if that is one of the hub's.
    pub fn take_ack(&mut self, ack: &Ack, overview: &Overview, now: DateTime<Utc>) -> Option<i64> {
        let sign = overview.find_on(&ack.sign, &ack.agent)?;
        let recipient = Recipient { sign: sign.id.clone(), agent: sign.agent.clone() };
        let name: Option<Name> = ack.name.as_ref().and_then(|name| name.parse().ok());
        let serial = self.answered_by(ack, &recipient);
        if let Some(serial) = serial {
            let showing =
                sign.showing().filter(|showing| name.as_ref().is_some_and(|name| showing.names.contains(name)));
            let outcome = Outcome::of_ack(ack.status, showing.map(|showing| showing.delivery));
            self.set_progress(
                serial,
                &recipient,
                outcome,
                ack.error.as_deref().or(serde_json::json!(ack.reason).as_str()).map(shortened),
                now,
            );
        }
        let changed_nothing =
            matches!(ack.status, Status::Rejected | Status::Failed | Status::Expired | Status::Superseded);
        if let Some(name) = name.filter(|_| ack.kind != RequestKind::Command && !changed_nothing) {
            self.end_displaced(ack, &name, &recipient, serial, now);
        }
        serial
    }

    /// A sign has taken a request, the hub's own or another publisher's, in place of what it kept under that name.
    fn end_displaced(&mut self, ack: &Ack, name: &Name, recipient: &Recipient, taken: Option<i64>, now: DateTime<Utc>) {
        let is_displaced = |request: &&SentRequest| {
            let came_earlier = match taken {
                Some(taken) => request.record.serial < taken,
                // Another publisher's request says nothing of one that the sign has not answered yet.
                None => request.progress[recipient].outcome != Outcome::Waiting,
            };
            let is_affected = ack.status != Status::Removed
                || ack.group.is_none()
                || ack.group.as_ref() == request.record.key.group();
            came_earlier && is_affected && request.is_live_on(recipient)
        };
        let displaced = self.sent_to(recipient, ack.kind, name).into_iter().filter(is_displaced);
        for serial in displaced.map(|request| request.record.serial).collect::<Vec<_>>() {
            self.set_progress(serial, recipient, Outcome::Ended, None, now);
        }
    }

    /// A message that was kept for later has reached its sign.
    pub fn take_shown(
        &mut self,
        recipient: &Recipient,
        kind: RequestKind,
        name: &Name,
        delivery: Delivery,
        now: DateTime<Utc>,
    ) {
        if let Some(request) = self.kept_by(recipient, kind, name)
            && matches!(request.progress[recipient].outcome, Outcome::Accepted | Outcome::Deferred)
        {
            self.set_progress(request.record.serial, recipient, delivery.into(), None, now);
        }
    }

    /// Drops the requests that have been edited or withdrawn on every sign. `is_awaited` spares those whose sender
    /// is still listening for acks.
    pub fn drop_finished(&mut self, is_awaited: impl Fn(i64) -> bool) {
        let mut finished = Vec::new();
        for serials in self.serials.values() {
            let mut are_earlier_ones_finished = true;
            for serial in serials {
                let request = &self.requests[serial];
                let is_campaign =
                    Some(serial) == serials.last() && !(request.record.is_removal() && are_earlier_ones_finished);
                let is_done = !is_campaign && !is_awaited(*serial) && !request.is_pending_or_kept();
                are_earlier_ones_finished &= is_done;
                finished.extend(is_done.then_some(*serial));
            }
        }
        for serial in finished {
            self.remove(serial);
        }
    }

    /// Drops the requests that are past the retention, unless a sign still keeps them.
    pub fn drop_old(&mut self, overview: &Overview, now: DateTime<Utc>) {
        let is_kept = |request: &SentRequest| {
            let mut outcomes = request.progress.keys().map(|recipient| present_outcome(request, recipient, overview));
            request.record.key.kind != RequestKind::Command
                && outcomes.any(|outcome| outcome.is_live() && outcome != Outcome::Waiting)
        };
        let old = self.requests.values().filter(|request| now - request.record.at > RETENTION && !is_kept(request));
        for serial in old.map(|request| request.record.serial).collect::<Vec<_>>() {
            self.remove(serial);
        }
    }

    pub fn take_changes(&mut self) -> CampaignChanges {
        std::mem::take(&mut self.unsaved)
    }

    /// Gives back changes that could not be written.
    pub fn restore_changes(&mut self, changes: CampaignChanges) {
        self.unsaved.requests.extend(changes.requests);
        self.unsaved.progress.extend(changes.progress);
    }
}

/// The outcome as it stands now. A message has ended if a state from after its ack no longer lists it, as happens
/// when it expires or a command clears the sign.
pub fn present_outcome(request: &SentRequest, recipient: &Recipient, overview: &Overview) -> Outcome {
    let (key, progress) = (&request.record.key, &request.progress[recipient]);
    if key.kind == RequestKind::Command || !progress.outcome.is_live() {
        return progress.outcome;
    }
    let Some(sign) = overview.find_on(&recipient.sign, &recipient.agent) else { return Outcome::Ended };
    let is_state_newer = sign.state.as_ref().is_some_and(|state| state.received_at > progress.at);
    if progress.outcome != Outcome::Waiting && is_state_newer && sign.message(key.kind, &key.name).is_none() {
        return Outcome::Ended;
    }
    progress.outcome
}
