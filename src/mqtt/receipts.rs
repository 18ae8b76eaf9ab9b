//! The messages taken from the broker, each acknowledged to it once it is on disk, in order of arrival.
//!
//! A PUBACK that leaves by itself costs a wake-up and a write. So that of a lone request which is
//! harmless to repeat waits for whatever next wakes the session, usually the request's own ack.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use tokio::sync::{Notify, OwnedSemaphorePermit};

/// How long a connection's first message is left unacknowledged, to see whether another comes meanwhile.
const TRIAL: Duration = Duration::from_millis(200);

/// Dropped once the message is on disk.
pub struct Stored {
    session: Arc<Notify>,
    wakes: AtomicBool,
    /// Its wait would hold up nothing else.
    alone: bool,
    /// Bounds the requests that are between the broker and the disk.
    _permit: OwnedSemaphorePermit,
}

impl Stored {
    /// For a request that will be answered, and that does no harm if it comes again after a crash.
    pub fn may_wait(&self) {
        self.wakes.fetch_and(!self.alone, SeqCst);
    }
}

impl Drop for Stored {
    fn drop(&mut self) {
        if *self.wakes.get_mut() {
            self.session.notify_one();
        }
    }
}

/// Whether the broker goes on sending while a message is unacknowledged. MQTT gives it no way to say.
#[derive(Clone, Copy, PartialEq)]
enum Window {
    Untried,
    OnTrialUntil(Instant),
    MayBeOne,
    Wider,
}

pub struct Receipts {
    session: Arc<Notify>,
    /// With their packet ids.
    unacknowledged: VecDeque<(u16, Weak<Stored>)>,
    window: Window,
}

impl Receipts {
    /// `session` is notified when `next_due` may have more.
    pub fn new(session: Arc<Notify>) -> Self {
        Self { session, unacknowledged: VecDeque::new(), window: Window::Untried }
    }

    /// `packet_id` is none at QoS 0.
    pub fn issue(&mut self, packet_id: Option<u16>, permit: OwnedSemaphorePermit, now: Instant) -> Arc<Stored> {
        let alone = self.unacknowledged.is_empty() && self.window == Window::Wider;
        let wakes = packet_id.is_some().into();
        let stored = Arc::new(Stored { session: self.session.clone(), wakes, alone, _permit: permit });
        let Some(packet_id) = packet_id else { return stored };
        if let Some((_, first)) = self.unacknowledged.front() {
            first.upgrade().inspect(|first| first.wakes.store(true, SeqCst));
            self.window = Window::Wider;
        } else if self.window == Window::Untried {
            self.window = Window::OnTrialUntil(now + TRIAL);
        }
        self.unacknowledged.push_back((packet_id, Arc::downgrade(&stored)));
        stored
    }

    /// When to call `end_trial`.
    pub fn deadline(&self) -> Option<Instant> {
        if let Window::OnTrialUntil(end) = self.window { Some(end) } else { None }
    }

    pub fn end_trial(&mut self) {
        if self.deadline().is_some() {
            self.window = Window::MayBeOne;
        }
    }

    /// The packet id to acknowledge next.
    pub fn next_due(&mut self) -> Option<u16> {
        let on_trial = self.deadline().is_some();
        let due = self.unacknowledged.pop_front_if(|(_, stored)| stored.strong_count() == 0 && !on_trial);
        due.map(|(packet_id, _)| packet_id)
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use tokio::sync::Semaphore;

    use super::*;

    impl Receipts {
        fn take(&mut self, packet_id: Option<u16>) -> Arc<Stored> {
            let stored =
                self.issue(packet_id, Arc::new(Semaphore::new(1)).try_acquire_owned().unwrap(), Instant::now());
            stored.may_wait();
            stored
        }

        /// Whether the session was woken, and what it acknowledges.
        fn drain(&mut self) -> (bool, Vec<u16>) {
            let woken = pin!(self.session.notified()).enable();
            (woken, std::iter::from_fn(|| self.next_due()).collect())
        }
    }

    #[test]
    fn nothing_is_acknowledged_before_it_and_everything_earlier_is_stored() {
        let mut receipts = Receipts::new(Arc::default());
        let first = receipts.take(Some(7));
        receipts.take(Some(3));
        assert_eq!(receipts.drain(), (true, vec![]));
        drop(first);
        assert_eq!(receipts.drain(), (true, vec![7, 3]));
    }

    #[test]
    fn a_lone_request_waits_only_once_the_broker_has_sent_two_at_a_time() {
        let mut receipts = Receipts::new(Arc::default());
        receipts.take(Some(1));
        assert_eq!(receipts.drain(), (true, vec![]));
        receipts.end_trial();
        receipts.drain();
        receipts.take(Some(2));
        assert_eq!(receipts.drain(), (true, vec![2]));

        [3, 4].into_iter().for_each(|packet_id| _ = receipts.take(Some(packet_id)));
        assert_eq!(receipts.drain(), (true, vec![3, 4]));
        receipts.take(Some(5));
        receipts.take(None);
        assert_eq!(receipts.drain(), (false, vec![5]));

        let waiting = receipts.take(Some(6));
        receipts.take(Some(7));
        receipts.drain();
        drop(waiting);
        assert_eq!(receipts.drain(), (true, vec![6, 7]));
    }
}
