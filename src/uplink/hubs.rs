//! Which hubs have which of the box's totals. This file does no I/O.
//!
//! A record is marked as reported once any hub has confirmed it, so that a hub which is gone for good holds nothing up.
//! For each hub that has missed one, the box notes the earliest hour, and sends everything from there when it returns.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::content::Name;
use crate::contract::{PlaysComplete, Stamp, StoredNotice};
use crate::plays::{HourRecord, hour_number};

const MAX_HUBS: usize = 8;

/// The hubs that have ever answered, the latest newcomer first. This is stored as JSON.
#[derive(Default, Serialize, Deserialize)]
pub struct Hubs(Vec<KnownHub>);

#[derive(Serialize, Deserialize)]
struct KnownHub {
    store: Name,
    standing: Standing,
    /// What its next notice should say. None for a hub that does not say.
    complete_until: Option<Stamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Standing {
    /// It has every record that is marked as reported.
    Current,
    /// It lacks some from this hour on, and the box does not wait for its answers.
    Away { lacks_from: i64 },
    /// It has answered again, and is still to be sent them.
    Returned { lacks_from: i64 },
}

/// Records that have been sent, and are not yet marked as reported.
#[derive(Default)]
pub struct Unconfirmed(BTreeMap<Name, SentRecord>);

struct SentRecord {
    revision: u32,
    /// Records without an hour are always among those that are sent again.
    hour: i64,
    confirmed_by: Vec<Name>,
}

impl Standing {
    fn lacks_from(self) -> Option<i64> {
        match self {
            Self::Current => None,
            Self::Away { lacks_from } | Self::Returned { lacks_from } => Some(lacks_from),
        }
    }
}

impl Unconfirmed {
    pub fn of(records: &[HourRecord]) -> Self {
        let sent = |record: &HourRecord| {
            let hour = record.hour.map_or(i64::MAX, hour_number);
            (record.id.clone(), SentRecord { revision: record.revision, hour, confirmed_by: Vec::new() })
        };
        Self(records.iter().map(sent).collect())
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }
}

impl Hubs {
    /// An earlier release knew only the stores' names. If there were several, any of them may have missed any record.
    pub fn of_stores(stores: Vec<Name>) -> Self {
        let standing = if stores.len() > 1 { Standing::Away { lacks_from: 0 } } else { Standing::Current };
        Self(stores.into_iter().map(|store| KnownHub { store, standing, complete_until: None }).collect())
    }

    /// Returns the ids and revisions of the records that every hub which is not away has now confirmed.
    pub fn take_notice(&mut self, notice: &StoredNotice, sent: &mut Unconfirmed) -> Vec<(Name, u32)> {
        self.note_answer(notice);
        if let Some(record) = sent.0.get_mut(&notice.id).filter(|record| record.revision <= notice.revision) {
            record.confirmed_by.push(notice.store.clone());
        }
        let awaited = self.0.iter().filter(|hub| !matches!(hub.standing, Standing::Away { .. }));
        let awaited: Vec<Name> = awaited.map(|hub| hub.store.clone()).collect();
        self.settle(sent, |record| awaited.iter().all(|store| record.confirmed_by.contains(store)))
    }

    /// The wait is over. Returns the records that at least one hub has confirmed.
    pub fn stop_waiting(&mut self, sent: &mut Unconfirmed) -> Vec<(Name, u32)> {
        self.settle(sent, |record| !record.confirmed_by.is_empty())
    }

    fn settle(&mut self, sent: &mut Unconfirmed, is_done: impl Fn(&SentRecord) -> bool) -> Vec<(Name, u32)> {
        let mut done = Vec::new();
        for (id, record) in sent.0.extract_if(.., |_, record| is_done(record)) {
            for hub in self.0.iter_mut().filter(|hub| !record.confirmed_by.contains(&hub.store)) {
                hub.standing =
                    Standing::Away { lacks_from: hub.standing.lacks_from().unwrap_or(i64::MAX).min(record.hour) };
            }
            done.push((id, record.revision));
        }
        done
    }

    fn note_answer(&mut self, StoredNotice { store, complete_until, .. }: &StoredNotice) {
        let hour = |until: Stamp| hour_number(until.instant());
        let is_first = self.0.is_empty();
        let Some(hub) = self.0.iter_mut().find(|hub| hub.store == *store) else {
            let lacks_from = complete_until.map_or(0, hour);
            let standing = if is_first { Standing::Current } else { Standing::Returned { lacks_from } };
            self.0.insert(0, KnownHub { store: store.clone(), standing, complete_until: *complete_until });
            return self.0.truncate(MAX_HUBS);
        };
        // Either the hub has missed the box's last word, or its store has been put back to an earlier state.
        let disagreement = hub.complete_until.zip(*complete_until).filter(|(expected, stated)| expected != stated);
        let doubted_from = disagreement.map(|(expected, stated)| hour(expected.min(stated)));
        if let Some(lacks_from) = hub.standing.lacks_from().into_iter().chain(doubted_from).min() {
            hub.standing = Standing::Returned { lacks_from };
        }
        hub.complete_until = *complete_until;
    }

    /// From which hour on the records are to be sent again, for the hubs that have returned.
    pub fn owed_from(&self) -> Option<i64> {
        let returned = self.0.iter().filter(|hub| matches!(hub.standing, Standing::Returned { .. }));
        returned.filter_map(|hub| hub.standing.lacks_from()).min()
    }

    /// The records from `owed_from` on are no longer marked as reported.
    pub fn note_debt_queued(&mut self) {
        for hub in self.0.iter_mut().filter(|hub| matches!(hub.standing, Standing::Returned { .. })) {
            hub.standing = Standing::Current;
        }
    }

    /// Every record up to `until` is marked as reported. Returns what to tell the hubs that have them all.
    pub fn complete(&mut self, until: Stamp) -> Option<PlaysComplete> {
        let mut stores = BTreeMap::new();
        for hub in self.0.iter_mut().filter(|hub| hub.standing == Standing::Current) {
            if let Some(complete_until) = &mut hub.complete_until {
                stores.insert(hub.store.clone(), std::mem::replace(complete_until, until));
            }
        }
        (!stores.is_empty()).then_some(PlaysComplete { until, stores })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::plays::hour_start;
    use crate::plays::testing::record;

    const FIRST_HOUR: i64 = 500_000;

    #[derive(Clone, Default)]
    struct ModelHub {
        store: u32,
        has: BTreeSet<i64>,
        complete_until: Stamp,
    }

    /// One report of a box that has a record for each hour before `now`. `is_lost` decides whether a hub misses a message.
    fn report(
        known: &mut Hubs,
        reported: &mut BTreeSet<i64>,
        hubs: &mut [ModelHub],
        now: i64,
        mut is_lost: impl FnMut(usize) -> bool,
    ) {
        if let Some(first) = known.owed_from() {
            reported.retain(|hour| *hour < first);
            known.note_debt_queued();
        }
        for hour in (FIRST_HOUR..now).rev().filter(|hour| !reported.contains(hour)).collect::<Vec<_>>() {
            let record = record(&hour.to_string(), &hour_start(hour).unwrap().to_rfc3339(), &[]);
            let (mut sent, mut done) = (Unconfirmed::of(std::slice::from_ref(&record)), Vec::new());
            for (_, hub) in hubs.iter_mut().enumerate().filter(|(index, _)| !is_lost(*index)) {
                hub.has.insert(hour);
                let (store, complete_until) = (Name::known(&hub.store.to_string()), Some(hub.complete_until));
                done.extend(known.take_notice(
                    &StoredNotice { id: record.id.clone(), revision: 1, store, complete_until },
                    &mut sent,
                ));
            }
            done.extend(known.stop_waiting(&mut sent));
            if done.is_empty() {
                return;
            }
            reported.insert(hour);
        }
        let Some(PlaysComplete { until, stores }) = known.complete(hour_start(now).unwrap().into()) else { return };
        for (_, hub) in hubs.iter_mut().enumerate().filter(|(index, _)| !is_lost(*index)) {
            if stores.get(hub.store.to_string().as_str()) == Some(&hub.complete_until) {
                hub.complete_until = until;
            }
        }
    }

    #[test]
    fn through_losses_wipes_and_restores_no_hub_claims_more_than_it_has_and_each_gets_everything() {
        for seed in 0..300 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut known, mut reported) = (Hubs::default(), BTreeSet::new());
            let mut hubs = [0, 1].map(|store| ModelHub { store, ..ModelHub::default() });
            let mut backups = hubs.clone();
            for now in FIRST_HOUR + 1..FIRST_HOUR + 40 {
                let (is_calm, which) = (now > FIRST_HOUR + 35, random.usize(..2));
                match random.u8(..12) {
                    _ if is_calm => {}
                    0 => backups[which] = hubs[which].clone(),
                    1 => hubs[which] = ModelHub { store: random.u32(..), ..backups[which].clone() },
                    2 => hubs[which] = ModelHub { store: random.u32(..), ..ModelHub::default() },
                    _ => {}
                }
                let losses = [0, 1].map(|_| if is_calm { 0.0 } else { random.choice([0.0, 0.0, 0.3, 1.0]).unwrap() });
                report(&mut known, &mut reported, &mut hubs, now, |hub| random.f64() < losses[hub]);
                for hub in &hubs {
                    let claimed = FIRST_HOUR..hour_number(hub.complete_until.instant());
                    assert!(claimed.into_iter().all(|hour| hub.has.contains(&hour)), "seed {seed}");
                }
            }
            assert!(
                hubs.iter().all(|hub| hub.complete_until.instant() == hour_start(FIRST_HOUR + 39).unwrap()),
                "seed {seed}"
            );
        }
    }

    #[test]
    fn a_store_that_is_put_back_under_its_own_name_is_sent_only_what_it_has_lost() {
        let (mut known, mut reported, mut hubs) = (Hubs::default(), BTreeSet::new(), [ModelHub::default()]);
        report(&mut known, &mut reported, &mut hubs, FIRST_HOUR + 10, |_| false);
        let copy = hubs.clone();
        report(&mut known, &mut reported, &mut hubs, FIRST_HOUR + 20, |_| false);
        hubs = copy;
        report(&mut known, &mut reported, &mut hubs, FIRST_HOUR + 21, |_| false);
        assert_eq!((known.owed_from(), hubs[0].has.len()), (Some(FIRST_HOUR + 10), 11));
        report(&mut known, &mut reported, &mut hubs, FIRST_HOUR + 21, |_| false);
        assert_eq!((known.owed_from(), hubs[0].has.len()), (None, 21));
    }
}
