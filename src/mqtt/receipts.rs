//! Decides when to send the PUBACK for a message from the broker: once it is on disk, and in order of arrival.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::sync::{Notify, OwnedSemaphorePermit};

/// Goes with a message from the broker. Dropping it says that the message is stored, or need not be.
pub struct Receipt {
    dropped: Arc<AtomicBool>,
    wake: Arc<Notify>,
    /// Bounds the messages that are between the broker and the disk.
    _permit: OwnedSemaphorePermit,
}

impl Drop for Receipt {
    fn drop(&mut self) {
        self.dropped.store(true, Ordering::Release);
        self.wake.notify_one();
    }
}

/// The messages of one connection whose PUBACK has not been sent.
pub struct Receipts {
    wake: Arc<Notify>,
    /// Each packet id, and whether its receipt has been dropped.
    unacknowledged: VecDeque<(u16, Arc<AtomicBool>)>,
}

impl Receipts {
    /// `wake` is notified whenever `next_due` may have a new packet id.
    pub fn new(wake: Arc<Notify>) -> Self {
        Self { wake, unacknowledged: VecDeque::new() }
    }

    /// `packet_id` is none at QoS 0, which has no PUBACK.
    pub fn issue(&mut self, packet_id: Option<u16>, permit: OwnedSemaphorePermit) -> Receipt {
        let dropped = Arc::new(AtomicBool::new(false));
        if let Some(packet_id) = packet_id {
            self.unacknowledged.push_back((packet_id, dropped.clone()));
        }
        Receipt { dropped, wake: self.wake.clone(), _permit: permit }
    }

    pub fn is_empty(&self) -> bool {
        self.unacknowledged.is_empty()
    }

    pub fn unacknowledged(&self) -> usize {
        self.unacknowledged.len()
    }

    /// The packet id to acknowledge next.
    pub fn next_due(&mut self) -> Option<u16> {
        let (packet_id, _) = self.unacknowledged.pop_front_if(|(_, dropped)| dropped.load(Ordering::Acquire))?;
        Some(packet_id)
    }
}

#[cfg(test)]
mod tests {
    use tokio::sync::Semaphore;

    use super::*;

    #[test]
    fn nothing_is_acknowledged_before_it_and_everything_earlier_is_stored() {
        let permit = || Arc::new(Semaphore::new(1)).try_acquire_owned().unwrap();
        let mut receipts = Receipts::new(Arc::default());
        let first = receipts.issue(Some(7), permit());
        drop(receipts.issue(None, permit()));
        drop(receipts.issue(Some(3), permit()));
        assert_eq!(receipts.next_due(), None);
        drop(first);
        assert_eq!([(); 3].map(|()| receipts.next_due()), [Some(7), Some(3), None]);
    }
}
