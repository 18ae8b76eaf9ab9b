//! Takes the boxes' hourly totals: the hub checks a record, stores it, and only then tells the box. It sums them
//! afterwards.

use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::Utc;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::Hub;
use super::store::{has_damaged_days, has_days_to_sum, sum_days, write_completion, write_record};
use crate::content::Name;
use crate::contract::{FromHub, PlaysComplete, parse_report};
use crate::json;
use crate::mqtt::Incoming;
use crate::plays::HourRecord;

/// How much JSON may wait for the disk. A record beyond that is dropped, and its box sends it again.
const MAX_WAITING_BYTES: usize = 64 * 1024 * 1024;
/// About what a waiting record takes beside its JSON.
const OVERHEAD_BYTES: usize = 2048;
const MAX_COMPLETION_BYTES: usize = 4096;
/// How often the hub looks for days to sum, and for how long at a time summing may keep other writes waiting.
const LOOK_FOR_DAYS_EVERY: Duration = Duration::from_secs(2);
const SUMMING_TURN: Duration = Duration::from_millis(100);
/// Summing would otherwise keep a nearly full disk from taking the campaigns.
const PAUSE_AFTER_A_FAILURE: Duration = Duration::from_secs(60);

pub struct PlayReceiver {
    free_bytes: Arc<Semaphore>,
}

impl Default for PlayReceiver {
    fn default() -> Self {
        Self { free_bytes: Arc::new(Semaphore::new(MAX_WAITING_BYTES)) }
    }
}

fn read_record(payload: &[u8]) -> Result<HourRecord, String> {
    let record: HourRecord = parse_report(payload, HourRecord::MAX_BYTES)?;
    record.check().map(|()| record)
}

impl Hub {
    /// None if too much is waiting for the disk.
    fn room_for(&self, message: &Incoming) -> Option<OwnedSemaphorePermit> {
        let room =
            self.plays.free_bytes.clone().try_acquire_many_owned((message.payload.len() + OVERHEAD_BYTES) as u32);
        if room.is_err() {
            self.note_ignored(&message.topic, "too many totals are waiting for the disk; it will come again");
        }
        room.ok()
    }

    pub(super) fn take_plays(self: &Arc<Self>, agent: Name, message: &Incoming) {
        let record = match read_record(&message.payload) {
            Ok(record) => record,
            Err(cause) => return self.note_ignored(&message.topic, &cause),
        };
        let Some(room) = self.room_for(message) else { return };
        let (hub, sender) = (self.clone(), agent.clone());
        let written = self.store.write(move |transaction| write_record(transaction, &sender, &record));
        tokio::spawn(async move {
            // The box sends the record again if either of these fails.
            if let Ok(notice) = written.await {
                _ = hub.client.publish(hub.publication_for_box(&agent, FromHub::PlaysStored, json::bytes(&notice)));
            }
            drop(room);
        });
    }

    /// If this is lost, the box learns so from the next answer, and says it again.
    pub(super) fn take_completion(&self, agent: Name, message: &Incoming) {
        let complete: PlaysComplete = match parse_report(&message.payload, MAX_COMPLETION_BYTES) {
            Ok(complete) => complete,
            Err(cause) => return self.note_ignored(&message.topic, &cause),
        };
        let Some(room) = self.room_for(message) else { return };
        drop(
            self.store.write(move |transaction| write_completion(transaction, &agent, &complete).map(|()| drop(room))),
        );
    }

    pub(super) async fn keep_plays_summed(self: Arc<Self>) {
        loop {
            let hub = self.clone();
            let look = move || hub.store.read(|connection| has_days_to_sum(connection, Utc::now()));
            if let Ok(Ok(true)) = tokio::task::spawn_blocking(look).await
                && self.sum_all_days().await.is_err()
            {
                tokio::time::sleep(PAUSE_AFTER_A_FAILURE).await;
            }
            tokio::time::sleep(LOOK_FOR_DAYS_EVERY).await;
        }
    }

    async fn sum_all_days(&self) -> Result<(), String> {
        while self.store.write(|transaction| sum_days(transaction, Utc::now(), Instant::now() + SUMMING_TURN)).await? {}
        if self.store.write(|transaction| has_damaged_days(transaction)).await? {
            self.store.note_damaged_plays();
        }
        Ok(())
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
