//! Counts the packets of the last second, as a broker with a limit on their rate does.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// A broker's second, with a margin for packets that the network brings closer together.
pub const SECOND: Duration = Duration::from_millis(1100);
/// If a connection ends this soon after a packet, the broker may have hung up because of that packet.
pub const HANG_UP_TIME: Duration = Duration::from_secs(2);
/// How long a client keeps to a limit that it has only inferred, since the cause may have been another.
pub const LIMIT_MEMORY: Duration = Duration::from_secs(3600);

/// When the latest `COUNT` packets were sent.
#[derive(Default)]
pub struct Recent<const COUNT: usize> {
    sent: VecDeque<Instant>,
}

impl<const COUNT: usize> Recent<COUNT> {
    pub fn on_sent(&mut self, now: Instant) {
        if self.sent.len() == COUNT {
            self.sent.pop_front();
        }
        self.sent.push_back(now);
    }

    /// If `COUNT` packets have gone in the last second, the time from which that is no longer so.
    pub fn full_until(&self, now: Instant) -> Option<Instant> {
        let oldest = self.sent.front().filter(|_| self.sent.len() == COUNT)?;
        Some(*oldest + SECOND).filter(|end| *end > now)
    }
}
