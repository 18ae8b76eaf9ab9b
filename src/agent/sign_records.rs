//! What becomes of a sign's stored records when it joins the inventory, leaves it, is renamed, or is restored.
//!
//! A sign may be absent only through a typing mistake, so its messages are kept for a while. Its wear count belongs
//! to its hardware, and is kept for good.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

use crate::contract::{RequestKind, Topic};
use crate::json;
use crate::line::records::{PAYLOAD, RAISED_ALERTS, RETAINED, SIGN, SignRecord, read_record};
use crate::line::{Records, SignConfig};
use crate::store::{AllRecords, Batch, Changes, Store};
use crate::time::Now;

const OWNER_PREFIX: &str = "sign/";
/// The key of an absent sign's [`Absence`].
const ABSENT: &str = "absent";
/// The key of a mark that the sign's records are from a backup, until the sign next starts.
const RESTORED: &str = "restored";
const MESSAGES_KEPT: TimeDelta = TimeDelta::days(30);
/// An absent sign would miss the dismissal of an alert.
const ALERTS_KEPT: TimeDelta = TimeDelta::hours(1);

/// The owner of a sign's records in the store.
pub fn sign_owner(id: &str) -> String {
    format!("{OWNER_PREFIX}{id}")
}

#[derive(Serialize, Deserialize)]
struct Absence {
    since: DateTime<Utc>,
    /// What the messages were for.
    hardware: String,
}

impl Absence {
    /// None if the clock was wrong then or is wrong now, as far as that can be told.
    fn length(&self, now: Now) -> Option<TimeDelta> {
        let was_set = Now { wall: self.since, ..now }.clock_is_set();
        Some(now.wall - self.since).filter(|length| was_set == now.clock_is_set() && *length >= TimeDelta::zero())
    }

    /// Deletes what has been kept long enough.
    fn expire(&self, id: &str, records: &mut Records, now: Now) {
        match self.length(now) {
            Some(length) if length < ALERTS_KEPT => {}
            Some(length) if length >= MESSAGES_KEPT => keep_only_wear(id, records),
            _ => records.retain(|key, _| !is_about_an_alert(key)),
        }
    }
}

/// That includes what is known of a retained alert, so that the broker's replay of one that still holds is shown.
fn is_about_an_alert(key: &str) -> bool {
    match key.strip_prefix(RETAINED) {
        Some(topic) => {
            matches!(Topic::parse(topic), Some(Topic::Request(request)) if request.kind == RequestKind::Alert)
        }
        None => key == RAISED_ALERTS || key.trim_start_matches(PAYLOAD).starts_with("alert/"),
    }
}

fn keep_only_wear(id: &str, records: &mut Records) {
    let SignRecord { hardware, wear, .. } = read_record(id, SIGN, records).unwrap_or_default();
    records.clear();
    if wear.total > 0 {
        records.insert(SIGN.to_owned(), json::shared(&SignRecord { hardware, wear, ..SignRecord::default() }));
    }
}

/// Changes a sign's records, and stores those that differ afterwards.
fn edit(store: &Store, id: &str, change: impl FnOnce(&mut Records)) {
    let owner = sign_owner(id);
    let before = store.load(&owner);
    let mut after = before.clone();
    change(&mut after);
    let keys: HashSet<&String> = before.keys().chain(after.keys()).collect();
    let changed = keys.into_iter().filter(|key| before.get(*key) != after.get(*key));
    let changes: Vec<_> = changed.map(|key| (owner.clone(), key.clone(), after.get(key).cloned())).collect();
    if !changes.is_empty() {
        store.submit(Batch { changes, ..Batch::default() }, |_| {});
    }
}

pub struct Absences {
    /// The signs whose absence began in this run, and so was dated by this run's clock.
    dated_in_this_run: HashSet<String>,
    last_review: Now,
}

impl Absences {
    pub fn new(now: Now) -> Self {
        Self { dated_in_this_run: HashSet::new(), last_review: now }
    }

    /// Dates the absence of each sign that has newly left, and deletes what has been kept long enough.
    pub fn review(&mut self, store: &Store, is_present: impl Fn(&str) -> bool, now: Now) {
        let step = now.step_since(&std::mem::replace(&mut self.last_review, now));
        for id in store.owners(OWNER_PREFIX) {
            edit(store, &id, |records| {
                let mut absence = match read_record::<Absence>(&id, ABSENT, records) {
                    Some(absence) => absence,
                    None if is_present(&id) => return,
                    None => {
                        let record: SignRecord = read_record(&id, SIGN, records).unwrap_or_default();
                        if records.len() == 1 && record.planner.is_none() && !record.given_content {
                            return keep_only_wear(&id, records);
                        }
                        self.dated_in_this_run.insert(id.clone());
                        let absence = Absence { since: now.wall, hardware: record.hardware };
                        return drop(records.insert(ABSENT.to_owned(), json::shared(&absence)));
                    }
                };
                absence.since += step.filter(|_| self.dated_in_this_run.contains(&id)).unwrap_or_default();
                if absence.length(now).is_none() && now.clock_is_set() && absence.since < now.wall {
                    // It was dated by an unset clock, so its 30 days count from now.
                    absence.expire(&id, records, now);
                    absence.since = now.wall;
                }
                records.insert(ABSENT.to_owned(), json::shared(&absence));
                absence.expire(&id, records, now);
            });
        }
    }

    /// Ends the absence of a sign that is about to start. Returns whether it was absent, or is from a backup.
    pub fn end(&mut self, store: &Store, config: &SignConfig) -> bool {
        self.dated_in_this_run.remove(&*config.id);
        let owner = sign_owner(&config.id);
        let is_restored = store.get::<bool>(&owner, RESTORED).is_some();
        if is_restored {
            store.put(&owner, RESTORED, None::<&bool>);
        }
        let Some(absence) = store.get::<Absence>(&owner, ABSENT) else { return is_restored };
        edit(store, &config.id, |records| {
            records.remove(ABSENT);
            if absence.hardware != config.hardware {
                keep_only_wear(&config.id, records);
            }
        });
        true
    }
}

/// What to change in a `backup` that takes the place of the `replaced` records. A sign may have been sent anything since,
/// so it is written again as after an absence, and its hardware keeps the wear that it has had.
pub fn changes_for_restore(backup: &AllRecords, replaced: &AllRecords) -> Changes {
    let signs = |all: &AllRecords| -> Vec<(String, SignRecord)> {
        let signs = all.iter().filter(|(owner, _)| owner.starts_with(OWNER_PREFIX));
        signs.filter_map(|(owner, records)| Some((owner.clone(), read_record(owner, SIGN, records)?))).collect()
    };
    let (mut in_backup, mut changes): (HashMap<_, _>, _) = (signs(backup).into_iter().collect(), Changes::new());
    for owner in in_backup.keys() {
        changes.insert((owner.clone(), RESTORED.to_owned()), Some(json::shared(&true)));
    }
    for (owner, SignRecord { hardware, wear, .. }) in signs(replaced) {
        let record = in_backup.remove(&owner).unwrap_or(SignRecord { hardware, ..SignRecord::default() });
        if wear.total > record.wear.total {
            changes.insert((owner, SIGN.to_owned()), Some(json::shared(&SignRecord { wear, ..record })));
        }
    }
    changes
}

/// Gives each of these signs, which are about to start, the wear count that is stored for its hardware under another
/// id. That id gets the sign's former count in exchange, so no count is lost when two signs swap places.
///
/// With `has_hub`, such a sign is not left as it is, since it may be showing a campaign for its former id.
pub fn let_wear_follow_hardware(store: &Store, configs: &[&Arc<SignConfig>], has_hub: bool) {
    let read = |id: &str| store.get::<SignRecord>(&sign_owner(id), SIGN).unwrap_or_default();
    let moved: Vec<_> = configs.iter().filter(|config| read(&config.id).hardware != config.hardware).collect();
    if moved.is_empty() {
        return;
    }
    let mut id_by_hardware: HashMap<String, String> =
        store.owners(OWNER_PREFIX).into_iter().map(|id| (read(&id).hardware, id)).collect();
    for config in moved {
        let Some(other_id) = id_by_hardware.remove(&config.hardware).filter(|id| *id != *config.id) else { continue };
        let (own, other) = (read(&config.id), read(&other_id));
        id_by_hardware.insert(own.hardware.clone(), other_id.clone());
        // Neither planner knows what the hardware that it gets is holding.
        let record = |id: &str, from: &SignRecord, given_content| {
            let (hardware, wear) = (from.hardware.clone(), from.wear.clone());
            let record = SignRecord { hardware, wear, given_content, ..SignRecord::default() };
            (sign_owner(id), SIGN.to_owned(), Some(json::shared(&record)))
        };
        let given_content = own.given_content || (has_hub && other.given_content);
        let changes = vec![record(&config.id, &other, given_content), record(&other_id, &own, other.given_content)];
        store.submit(Batch { changes, ..Batch::default() }, |_| {});
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::inventory::Fleet;
    use crate::line::records::WearRecord;
    use crate::time::DAY;

    const KEYS: [&str; 4] = ["alert/a", "message/m", "retained/signs/lobby/alert", "retained/signs/lobby/set/alert"];

    fn config(id: &str, address: u8) -> Arc<SignConfig> {
        let yaml = format!("signs: {{{id}: {{protocol: pe9441, port: 'virtual://l', address: {address}}}}}");
        Fleet::from_yaml(&yaml).unwrap().signs[0].config.clone()
    }

    fn store_with(signs: &[(&str, u8, u64)]) -> (tempfile::TempDir, Store) {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path(), 10).unwrap();
        for (id, address, total) in signs {
            let (hardware, wear) =
                (config(id, *address).hardware.clone(), WearRecord { total: *total, ..Default::default() });
            store.put(&sign_owner(id), SIGN, Some(&SignRecord { hardware, wear, ..SignRecord::default() }));
            for key in KEYS {
                store.put(&sign_owner(id), key, Some(&1));
            }
        }
        (folder, store)
    }

    fn kept(store: &Store) -> Vec<&'static str> {
        KEYS.into_iter().filter(|key| store.load("sign/lobby").contains_key(*key)).collect()
    }

    fn wear(store: &Store, id: &str) -> u64 {
        store.get::<SignRecord>(&sign_owner(id), SIGN).unwrap().wear.total
    }

    #[test]
    fn an_absent_sign_keeps_its_alerts_for_an_hour_its_messages_for_thirty_days_and_its_wear_for_good() {
        let ((_folder, store), start) = (store_with(&[("lobby", 1, 7)]), Now::from_rfc3339("2027-01-01T00:00:00Z"));
        let mut absences = Absences::new(start);
        let (messages, minute) = (vec![KEYS[1], KEYS[3]], Duration::from_secs(60));
        let cases = [(minute, KEYS.to_vec()), (minute * 60, KEYS.to_vec()), (minute * 61, messages.clone())];
        for (after, expected) in cases.into_iter().chain([(DAY * 30, messages), (DAY * 31, vec![]), (DAY * 99, vec![])])
        {
            absences.review(&store, |_| false, start.after(after));
            assert_eq!((kept(&store), wear(&store, "lobby")), (expected, 7), "{after:?}");
        }
    }

    #[test]
    fn a_clock_that_is_corrected_during_an_absence_does_not_end_it() {
        for wrong in ["1970-01-01T00:00:00Z", "2026-11-01T00:00:00Z"] {
            let ((_folder, store), boot) = (store_with(&[("lobby", 1, 0)]), Now::from_rfc3339(wrong));
            let mut absences = Absences::new(boot);
            for now in [boot, Now { wall: "2027-01-01T00:00:00Z".parse().unwrap(), ..boot }] {
                absences.review(&store, |_| false, now);
            }
            assert_eq!(kept(&store), KEYS, "{wrong}");
        }
    }

    #[test]
    fn messages_come_back_only_for_the_same_hardware() {
        for (address, expected) in [(1, KEYS.to_vec()), (2, vec![])] {
            let ((_folder, store), now) = (store_with(&[("lobby", 1, 0)]), Now::system());
            let mut absences = Absences::new(now);
            absences.review(&store, |_| false, now);
            assert!(absences.end(&store, &config("lobby", address)));
            assert_eq!((kept(&store), absences.end(&store, &config("lobby", address))), (expected, false));
        }
    }

    #[test]
    fn wear_follows_the_hardware_through_a_rename_and_a_swap() {
        let (_folder, store) = store_with(&[("a", 1, 10), ("b", 2, 20)]);
        let_wear_follow_hardware(&store, &[&config("a", 2), &config("b", 1)], false);
        assert_eq!([wear(&store, "a"), wear(&store, "b")], [20, 10]);
        let_wear_follow_hardware(&store, &[&config("renamed", 2)], false);
        assert_eq!([wear(&store, "a"), wear(&store, "renamed")], [0, 20]);
        let_wear_follow_hardware(&store, &[&config("a", 2)], false);
        assert_eq!([wear(&store, "a"), wear(&store, "renamed")], [20, 0]);
    }
}
