//! A line of simulated signs. It models the time that bytes take, collisions, and the faults that a test asks for.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::{Device, Reaction};

const KEPT_VIOLATIONS: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// Unplugged: it hears nothing and says nothing.
    Dead,
    /// It obeys, but its replies are lost.
    Mute,
    Late(Duration),
    /// One write from the host never reaches it, after this many more that do.
    LosesWrite {
        after: u8,
    },
    /// Each write reaches it a second time, this much later, as a datagram can.
    Doubles(Duration),
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Violation {
    #[error("malformed: {0}")]
    Malformed(String),
    #[error("too soon: {0}")]
    Mistimed(String),
    #[error("collision: the host sent while a reply was due")]
    Collision,
}

struct AttachedSign {
    device: Box<dyn Device>,
    fault: Option<Fault>,
}

pub struct Bus {
    signs: Vec<AttachedSign>,
    /// Zero for a device on the network, where nothing collides.
    byte_time: Duration,
    /// The adapter hears its own transmissions.
    pub echo: bool,
    /// Each write from the host, with when its first byte starts.
    outbound: VecDeque<(Instant, Vec<u8>)>,
    host_done: Option<Instant>,
    /// The second copies of writes, each with when it arrives.
    copies: Vec<(Instant, Vec<u8>)>,
    /// Each reply, with when its last byte arrives.
    inbound: Vec<(Instant, Vec<u8>)>,
    reply_done: Option<Instant>,
    violations: Vec<Violation>,
}

impl Bus {
    pub fn new(devices: impl IntoIterator<Item = Box<dyn Device>>, byte_time: Duration) -> Self {
        Self {
            signs: devices.into_iter().map(|device| AttachedSign { device, fault: None }).collect(),
            byte_time,
            echo: false,
            outbound: VecDeque::new(),
            host_done: None,
            copies: Vec::new(),
            inbound: Vec::new(),
            reply_done: None,
            violations: Vec::new(),
        }
    }

    pub fn device(&mut self, index: usize) -> &mut dyn Device {
        self.signs[index].device.as_mut()
    }

    pub fn add(&mut self, device: Box<dyn Device>) {
        self.signs.push(AttachedSign { device, fault: None });
    }

    pub fn remove(&mut self, index: usize) {
        self.signs.remove(index);
    }

    /// For a network, on which the latest write was a datagram.
    pub fn end_datagram(&mut self, now: Instant) {
        self.deliver(now);
        for sign in &mut self.signs {
            sign.device.end_datagram();
        }
    }

    pub fn set_fault(&mut self, index: usize, fault: Option<Fault>) {
        let sign = &mut self.signs[index];
        if sign.fault == Some(Fault::Dead) {
            sign.device.power_cycle();
        }
        sign.fault = fault;
    }

    pub fn press(&mut self, index: usize, key: char, now: Instant) {
        self.inbound.extend(self.signs[index].device.press(key).map(|bytes| (now, bytes)));
    }

    /// The host starts to send.
    pub fn write(&mut self, bytes: &[u8], now: Instant) {
        let start = self.host_done.map_or(now, |done| done.max(now));
        self.host_done = Some(start + self.wire_time(bytes.len()));
        self.outbound.push_back((start, bytes.to_vec()));
        for sign in &self.signs {
            if let Some(Fault::Doubles(delay)) = sign.fault {
                self.copies.push((start + delay, bytes.to_vec()));
            }
        }
    }

    /// Lets time pass, and returns what the host has received.
    pub fn advance(&mut self, now: Instant) -> Vec<u8> {
        self.advance_by_reply(now).concat()
    }

    /// As `advance`, with each reply by itself.
    pub fn advance_by_reply(&mut self, now: Instant) -> Vec<Vec<u8>> {
        self.deliver(now);
        self.inbound.sort_by_key(|(at, _)| *at);
        self.inbound.extract_if(.., |(at, _)| *at <= now).map(|(_, bytes)| bytes).collect()
    }

    /// Hands the signs every write that has finished by `now`.
    pub fn deliver(&mut self, now: Instant) {
        self.outbound.extend(self.copies.extract_if(.., |(at, _)| *at <= now).map(|(_, bytes)| (now, bytes)));
        while self.write_done().is_some_and(|done| done <= now) {
            let Some((start, bytes)) = self.outbound.pop_front() else { break };
            if self.echo {
                self.inbound.push((start + self.wire_time(bytes.len()), bytes.clone()));
            }
            for (index, byte) in bytes.iter().enumerate() {
                self.deliver_byte(*byte, start + self.wire_time(index));
            }
            for sign in &mut self.signs {
                if let Some(Fault::LosesWrite { after }) = sign.fault {
                    sign.fault = after.checked_sub(1).map(|after| Fault::LosesWrite { after });
                }
            }
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.inbound.iter().chain(&self.copies).map(|(at, _)| *at).chain(self.write_done()).min()
    }

    pub fn take_violations(&mut self) -> Vec<Violation> {
        std::mem::take(&mut self.violations)
    }

    fn wire_time(&self, bytes: usize) -> Duration {
        self.byte_time * bytes as u32
    }

    fn write_done(&self) -> Option<Instant> {
        self.outbound.front().map(|(start, bytes)| *start + self.wire_time(bytes.len()))
    }

    fn deliver_byte(&mut self, byte: u8, start: Instant) {
        if !self.byte_time.is_zero() && self.reply_done.take().is_some_and(|done| start < done) {
            self.record_violation(Violation::Collision);
        }
        let arrived = start + self.byte_time;
        let mut reactions = Vec::new();
        for index in 0..self.signs.len() {
            let AttachedSign { device, fault } = &mut self.signs[index];
            let fault = *fault;
            if !matches!(fault, Some(Fault::Dead | Fault::LosesWrite { after: 0 })) {
                device.receive(byte, arrived, &mut reactions);
            }
            for reaction in reactions.drain(..) {
                match reaction {
                    Reaction::Reply { bytes, after } => self.reply(bytes, arrived + after, fault),
                    Reaction::Malformed(cause) => self.record_violation(Violation::Malformed(cause)),
                    Reaction::Mistimed(cause) => self.record_violation(Violation::Mistimed(cause)),
                }
            }
        }
    }

    fn reply(&mut self, bytes: Vec<u8>, start: Instant, fault: Option<Fault>) {
        let done = start + self.wire_time(bytes.len());
        match fault {
            // No host can avoid a reply that comes at no agreed time, so it is no collision of its making.
            Some(Fault::Late(delay)) => self.inbound.push((done + delay, bytes)),
            Some(Fault::Dead | Fault::Mute) => {}
            None | Some(Fault::LosesWrite { .. } | Fault::Doubles(_)) => {
                self.reply_done = Some(done);
                self.inbound.push((done, bytes));
            }
        }
    }

    fn record_violation(&mut self, violation: Violation) {
        if self.violations.len() < KEPT_VIOLATIONS && self.violations.last() != Some(&violation) {
            self.violations.push(violation);
        }
    }
}
