//! Takes the boxes' hourly totals: the hub checks a record, stores it, and only then tells the box.

use std::sync::Arc;

use tokio::sync::Semaphore;

use super::Hub;
use super::store::{HubStore, read_store_id, write_record};
use crate::content::Name;
use crate::contract::{FromHub, StoredNotice, parse_report};
use crate::json;
use crate::mqtt::Incoming;
use crate::plays::HourRecord;

/// How much JSON may wait for the disk. A record beyond that is dropped, and its box sends it again.
const MAX_WAITING_BYTES: usize = 64 * 1024 * 1024;
/// About what a waiting record takes beside its JSON.
const OVERHEAD_BYTES: usize = 2048;

pub struct PlayReceiver {
    store_id: Name,
    free_bytes: Arc<Semaphore>,
}

impl PlayReceiver {
    pub fn new(store: &HubStore) -> Result<Self, String> {
        let store_id =
            store.read(read_store_id)?.parse().map_err(|error| format!("the hub's store has no id: {error}"))?;
        Ok(Self { store_id, free_bytes: Arc::new(Semaphore::new(MAX_WAITING_BYTES)) })
    }
}

fn read_record(payload: &[u8]) -> Result<HourRecord, String> {
    let record: HourRecord = parse_report(payload, HourRecord::MAX_BYTES)?;
    record.check().map(|()| record)
}

impl Hub {
    pub(super) fn take_plays(self: &Arc<Self>, agent: Name, message: &Incoming) {
        let record = match read_record(&message.payload) {
            Ok(record) => record,
            Err(cause) => return self.note_ignored(&message.topic, &cause),
        };
        let bytes = (message.payload.len() + OVERHEAD_BYTES) as u32;
        let Ok(room) = self.plays.free_bytes.clone().try_acquire_many_owned(bytes) else {
            return self.note_ignored(&message.topic, "too many totals are waiting for the disk; it will come again");
        };
        let notice =
            StoredNotice { id: record.id.clone(), revision: record.revision, store: self.plays.store_id.clone() };
        let publication = self.publication_for_box(&agent, FromHub::PlaysStored, json::bytes(&notice));
        let written = self.store.write(move |transaction| write_record(transaction, &agent, &record));
        let client = self.client.clone();
        tokio::spawn(async move {
            // The box sends the record again if either of these fails.
            if written.await.is_ok() {
                _ = client.publish(publication);
            }
            drop(room);
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plays::testing::record;
    use crate::plays::unpack_signs;

    #[test]
    fn a_garbled_record_is_refused_or_is_one_that_can_be_stored_and_read_back() {
        let whole =
            json::bytes(&record("a-1", "2027-01-01T10:00:00Z", &[("lobby", "offer", 3, 15), ("till", "menu", 1, 5)]));
        let (mut random, mut taken) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..5000 {
            let mut payload = whole.to_vec();
            for _ in 0..random.usize(1..4) {
                let at = random.usize(..payload.len());
                let piece =
                    random.choice(["", "9", "99999999999", "-", "\"", "{", "null", "\\ud800", "1e9", "<"]).unwrap();
                payload.splice(at..at + random.usize(..2), piece.bytes());
            }
            if let Ok(record) = read_record(&payload) {
                assert_eq!(unpack_signs(&record.pack_signs()), Some(record.signs));
                taken += 1;
            }
        }
        assert!((100..4000).contains(&taken), "{taken}");
    }
}
