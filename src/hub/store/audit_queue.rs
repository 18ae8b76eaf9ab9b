//! The entries of the audit log that are not on disk yet, and the floods that are being counted. This file does no I/O.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use crate::time::earliest;
use crate::web::{AuditEntry, AuditOutcome};

/// While the disk cannot be written, this many entries are kept. Then the oldest refusals go, and after them the others.
const MAX_UNWRITTEN: usize = 50_000;
/// A flood has ended once it has paused for this long. One that goes on gets a new entry each hour.
const FLOOD_PAUSE: Duration = Duration::from_secs(60);
const LONGEST_FLOOD: Duration = Duration::from_secs(3600);
/// A flood's count is written no more often than this.
const COUNT_DELAY: Duration = Duration::from_secs(5);
/// Beyond this many floods, further addresses are counted together.
const MAX_FLOODS: usize = 100;
const OTHER_ADDRESSES: &str = "many";

/// Counts this run's entries, from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct EntryNumber(pub(super) i64);

/// The user, the address, the action and the status.
type FloodKey = (Option<String>, String, String, Option<u16>);

struct Flood {
    number: EntryNumber,
    entry: AuditEntry,
    began: Instant,
    latest: Instant,
}

#[derive(Default)]
pub struct AuditQueue {
    entries_begun: i64,
    unwritten: BTreeMap<EntryNumber, AuditEntry>,
    floods: HashMap<FloodKey, Flood>,
    due: Option<Instant>,
}

fn flood_key(entry: &AuditEntry) -> FloodKey {
    (entry.user.clone(), entry.address.clone(), entry.action.clone(), entry.status)
}

impl AuditQueue {
    pub fn deadline(&self) -> Option<Instant> {
        self.due
    }

    pub fn hurry(&mut self, now: Instant) {
        self.due = self.due.map(|due| due.min(now));
    }

    pub fn add(&mut self, mut entry: AuditEntry, now: Instant) -> EntryNumber {
        if entry.may_be_a_flood {
            self.floods.retain(|_, flood| now < flood.latest + FLOOD_PAUSE && now < flood.began + LONGEST_FLOOD);
            if self.floods.len() >= MAX_FLOODS && !self.floods.contains_key(&flood_key(&entry)) {
                entry.address = OTHER_ADDRESSES.to_owned();
            }
            if let Some(flood) = self.floods.get_mut(&flood_key(&entry)) {
                (flood.entry.count, flood.entry.last_at, flood.latest) = (flood.entry.count + 1, Some(entry.at), now);
                let (number, counted) = (flood.number, flood.entry.clone());
                self.put(number, counted, now + COUNT_DELAY);
                return number;
            }
        }
        self.entries_begun += 1;
        let number = EntryNumber(self.entries_begun);
        if entry.may_be_a_flood {
            self.floods.insert(flood_key(&entry), Flood { number, entry: entry.clone(), began: now, latest: now });
        }
        self.put(number, entry, now);
        number
    }

    /// Has the entry with this number written by `due`, in place of any earlier one.
    pub fn put(&mut self, number: EntryNumber, entry: AuditEntry, due: Instant) {
        self.unwritten.insert(number, entry);
        self.due = earliest([self.due, Some(due)]);
        if self.unwritten.len() > MAX_UNWRITTEN {
            self.make_room();
        }
    }

    /// It drops a tenth at a time, since finding the refusals takes a look at every entry.
    fn make_room(&mut self) {
        let mut by_worth: Vec<_> =
            self.unwritten.iter().map(|(number, entry)| (entry.outcome != AuditOutcome::Refused, *number)).collect();
        by_worth.sort_unstable();
        by_worth.truncate(MAX_UNWRITTEN / 10);
        tracing::error!("{} entries of the audit log are lost, since the store cannot be written", by_worth.len());
        for (_, number) in by_worth {
            self.unwritten.remove(&number);
        }
    }

    pub fn take_unwritten(&mut self) -> BTreeMap<EntryNumber, AuditEntry> {
        self.due = None;
        std::mem::take(&mut self.unwritten)
    }

    /// Takes back the entries of a commit that has failed. What has been put since is newer.
    pub fn retry_at(&mut self, failed: BTreeMap<EntryNumber, AuditEntry>, due: Instant) {
        let mut newer = std::mem::replace(&mut self.unwritten, failed);
        self.unwritten.append(&mut newer);
        self.due = (!self.unwritten.is_empty()).then_some(due);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(address: usize, outcome: AuditOutcome, may_be_a_flood: bool) -> AuditEntry {
        let entry = AuditEntry::of_the_hub("sign_in", "", chrono::Utc::now());
        AuditEntry { address: address.to_string(), outcome, may_be_a_flood, ..entry }
    }

    #[test]
    fn a_flood_is_one_entry_until_it_pauses_and_a_flood_from_everywhere_is_not_many() {
        let (mut queue, start) = (AuditQueue::default(), Instant::now());
        for second in (0..300).chain([400]) {
            queue.add(entry(0, AuditOutcome::Refused, true), start + Duration::from_secs(second));
        }
        assert_eq!(queue.take_unwritten().values().map(|entry| entry.count).collect::<Vec<_>>(), [300, 1]);
        for address in 1..=5000 {
            queue.add(entry(address, AuditOutcome::Refused, true), start + Duration::from_secs(1000));
        }
        let entries = queue.take_unwritten();
        assert_eq!((entries.len(), entries.values().map(|entry| entry.count).sum()), (MAX_FLOODS + 1, 5000));
    }

    #[test]
    fn on_a_full_disk_refusals_do_not_push_out_what_was_done() {
        let (mut queue, now) = (AuditQueue::default(), Instant::now());
        let done = queue.add(entry(0, AuditOutcome::Allowed, false), now);
        let failed = queue.take_unwritten();
        queue.retry_at(failed, now);
        for _ in 0..MAX_UNWRITTEN {
            queue.add(entry(1, AuditOutcome::Refused, false), now);
        }
        let entries = queue.take_unwritten();
        assert!(entries.contains_key(&done) && entries.len() < MAX_UNWRITTEN);
    }
}
