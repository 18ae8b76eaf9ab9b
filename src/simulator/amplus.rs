//! What the PE-9441 and the AM03127 have in common: the address, the checksum, the clock and the replies.

use std::time::{Duration, Instant};

use chrono::{Datelike, NaiveDateTime};

use super::tagged::{Framed, Framer, SetClock, addressed, decimal, hex};
use super::{Device, Reaction, View};
use crate::protocol::Setup;

const REPLY_DELAY: Duration = Duration::from_millis(2);

/// What differs between the two: the commands that write and select pages.
pub trait Pages: Send + 'static {
    /// Returns how long the sign is busy with it.
    fn execute(&mut self, data: &[u8]) -> Result<Duration, String>;
    fn view(&self, clock: Option<NaiveDateTime>) -> View;
    fn writes(&self) -> u64 {
        0
    }
    #[cfg(test)]
    fn brightness(&self) -> Option<u8> {
        None
    }
}

struct Board<P> {
    address: u8,
    /// It is one of the units that answer `ACK` or `NACK`.
    acknowledges: bool,
    busy_until: Option<Instant>,
    framer: Framer,
    clock: Option<SetClock>,
    pages: P,
}

pub fn board(setup: &Setup, longest_frame: usize, pages: impl Pages) -> Box<dyn Device> {
    let framer = Framer::new(b"<E>", longest_frame);
    Box::new(Board {
        address: setup.address.byte(),
        acknowledges: setup.replies,
        busy_until: None,
        framer,
        clock: None,
        pages,
    })
}

impl<P: Pages> Board<P> {
    fn frame(&mut self, frame: &Framed, at: Instant, reactions: &mut Vec<Reaction>) -> Result<(), String> {
        let reply = |bytes: &[u8]| Reaction::Reply { bytes: bytes.to_vec(), after: REPLY_DELAY };
        if let Some(digits) = frame.bytes.strip_prefix(b"<ID><").and_then(|rest| rest.strip_suffix(b">")) {
            self.address = hex(digits).filter(|address| *address != 0).ok_or("a new address is 01 to FF")?;
            reactions.push(reply(digits));
            return Ok(());
        }
        let (address, packet) = addressed(&frame.bytes)?;
        if address != 0 && address != self.address {
            return Ok(());
        }
        if self.busy_until.is_some_and(|until| frame.started < until) {
            reactions.push(Reaction::Mistimed("a frame came while the sign was writing its memory".to_owned()));
        }
        let outcome = self.execute(packet, at);
        if self.acknowledges && address != 0 {
            reactions.push(reply(if outcome.is_ok() { b"ACK" } else { b"NACK" }));
        }
        outcome
    }

    fn execute(&mut self, packet: &[u8], at: Instant) -> Result<(), String> {
        let (data, checksum) = packet.split_last_chunk::<2>().ok_or("a frame has no checksum")?;
        if hex(checksum) != Some(data.iter().copied().reduce(|a, b| a ^ b).unwrap_or(0)) {
            return Err(format!("the checksum {} is wrong", checksum.escape_ascii()));
        }
        match data.strip_prefix(b"<SC>") {
            Some(digits) => self.set_clock(digits, at).ok_or_else(|| "<SC> takes YYWWMMDDHHmmSS".to_owned()),
            None => self.pages.execute(data).map(|busy| self.busy_until = Some(at + busy)),
        }
    }

    fn set_clock(&mut self, digits: &[u8], at: Instant) -> Option<()> {
        let digits: &[u8; 14] = digits.try_into().ok()?;
        let clock = SetClock::new(&[&digits[..2], &digits[4..]].concat(), at)?;
        (decimal(&digits[2..4])? == clock.read(at).weekday().number_from_monday()).then(|| self.clock = Some(clock))
    }
}

impl<P: Pages> Device for Board<P> {
    fn receive(&mut self, byte: u8, at: Instant, reactions: &mut Vec<Reaction>) {
        let outcome = match self.framer.push(byte, at) {
            Ok(Some(frame)) => self.frame(&frame, at, reactions),
            other => other.map(drop),
        };
        reactions.extend(outcome.err().map(Reaction::Malformed));
    }

    fn view(&mut self, at: Instant) -> View {
        self.pages.view(self.clock(at))
    }

    fn power_cycle(&mut self) {
        self.framer.clear();
        (self.clock, self.busy_until) = (None, None);
    }

    fn clock(&self, at: Instant) -> Option<NaiveDateTime> {
        self.clock.map(|clock| clock.read(at))
    }

    fn writes(&self) -> u64 {
        self.pages.writes()
    }

    #[cfg(test)]
    fn brightness(&self) -> Option<u8> {
        self.pages.brightness()
    }
}
