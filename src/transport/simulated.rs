//! A `virtual://` line: simulated signs on the real clock.

use std::time::{Duration, Instant};

use crate::content::Name;
use crate::inventory::InventorySign;
use crate::simulator::{self, Bus};

pub struct SimulatedLine {
    bus: Bus,
    /// In the bus's order.
    signs: Vec<Name>,
}

impl SimulatedLine {
    pub fn new(byte_time: Duration) -> Self {
        Self { bus: Bus::new([], byte_time), signs: Vec::new() }
    }

    /// A real sign keeps its stored page while the agent is stopped, so this one is given it back.
    pub fn add(&mut self, sign: &InventorySign, last_stored_frames: &[u8]) {
        if !self.signs.contains(&sign.config.id) {
            let mut device = (sign.family.simulate)(&sign.config.setup);
            simulator::replay(&mut *device, last_stored_frames, Instant::now());
            self.bus.add(device);
            self.signs.push(sign.config.id.clone());
        }
    }

    pub fn remove(&mut self, id: &Name) {
        if let Some(index) = self.signs.iter().position(|sign| sign == id) {
            self.signs.remove(index);
            self.bus.remove(index);
        }
    }

    pub fn text(&mut self, id: &Name) -> Option<String> {
        let index = self.signs.iter().position(|sign| sign == id)?;
        self.bus.deliver(Instant::now());
        Some(self.bus.device(index).view(Instant::now()).text())
    }

    pub(super) fn send(&mut self, bytes: &[u8]) {
        self.bus.write(bytes, Instant::now());
    }

    pub(super) async fn receive(&mut self) -> Vec<u8> {
        loop {
            match self.bus.next_deadline() {
                Some(deadline) if deadline <= Instant::now() => {}
                Some(deadline) => tokio::time::sleep_until(deadline.into()).await,
                None => std::future::pending().await,
            }
            let heard = self.bus.advance(Instant::now());
            for violation in self.bus.take_violations() {
                tracing::warn!("a virtual sign objects: {violation}");
            }
            if !heard.is_empty() {
                return heard;
            }
        }
    }
}
