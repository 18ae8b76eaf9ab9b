//! The publishes that were taken for lost, whose PUBACK may still come. There is no I/O here.
//!
//! MQTT 5 frees a place under the broker's Receive Maximum only with a PUBACK, so each of these keeps its place.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// Without a Receive Maximum, older ones than this many are forgotten.
const MAX_REMEMBERED: usize = 1024;
/// If lost publishes hold every place for this long, only a new connection will free them.
const LONGEST_STANDSTILL: Duration = Duration::from_secs(30);

pub struct Unanswered {
    /// Each packet id and when it was sent, the oldest first.
    packets: VecDeque<(u16, Instant)>,
    receive_maximum: Option<usize>,
}

impl Unanswered {
    pub fn new(receive_maximum: Option<u16>) -> Self {
        // A maximum above what is remembered is kept as if it were that much.
        let receive_maximum = receive_maximum.map(|most| usize::from(most).clamp(1, MAX_REMEMBERED));
        Self { packets: VecDeque::new(), receive_maximum }
    }

    pub fn add(&mut self, packet_id: u16, sent: Instant) {
        if self.packets.len() == MAX_REMEMBERED {
            self.packets.pop_front();
        }
        self.packets.push_back((packet_id, sent));
    }

    /// Returns when it was sent, if it is one of these.
    pub fn on_puback(&mut self, packet_id: u16) -> Option<Instant> {
        let index = self.packets.iter().position(|(own, _)| *own == packet_id)?;
        self.packets.remove(index).map(|(_, sent)| sent)
    }

    pub fn contains(&self, packet_id: u16) -> bool {
        self.packets.iter().any(|(own, _)| *own == packet_id)
    }

    /// Whether the broker has a place for one more publish, besides these and those `in_flight`.
    pub fn leaves_room(&self, in_flight: usize) -> bool {
        self.receive_maximum.is_none_or(|most| self.packets.len() + in_flight < most)
    }

    /// When to give the connection up, if these hold every place.
    pub fn standstill_ends(&self) -> Option<Instant> {
        self.packets.back().filter(|_| !self.leaves_room(0)).map(|(_, sent)| *sent + LONGEST_STANDSTILL)
    }
}
