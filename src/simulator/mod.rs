//! Signs simulated from their manuals. They decode wire bytes into memory, replies and a picture,
//! and share no code or table with the encoders that they check.

pub mod alpha;
pub mod am03127;
mod amplus;
mod bus;
pub mod gptronics;
pub mod medialed;
pub mod ncomm;
pub mod pe9441;
mod png;
pub mod profile;
mod raster;
mod tagged;
mod view;

use std::time::{Duration, Instant};

use chrono::NaiveDateTime;

#[cfg(test)]
pub use bus::Violation;
pub use bus::{Bus, Fault};
pub use raster::Picture;
pub use view::{Cell, Geometry, Glyph, Slide, View};

pub trait Device: Send {
    /// One byte of the line's traffic, whoever it is for, which has just finished arriving.
    fn receive(&mut self, byte: u8, at: Instant, reactions: &mut Vec<Reaction>);

    /// `at` never goes back.
    fn view(&mut self, at: Instant) -> View;

    /// Loses what the real sign would: its RAM, and any frame half received.
    fn power_cycle(&mut self);

    /// Its clock, once set.
    fn clock(&self, _at: Instant) -> Option<NaiveDateTime> {
        None
    }

    /// Writes so far to memory that wears.
    fn writes(&self) -> u64 {
        0
    }

    /// What it sends when a key is pressed.
    fn press(&mut self, _key: char) -> Option<Vec<u8>> {
        None
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reaction {
    Reply {
        bytes: Vec<u8>,
        after: Duration,
    },
    /// Bytes that the manual does not allow.
    Malformed(String),
    /// Bytes that came sooner than the manual allows. They still take effect, since a loaded host
    /// can make a pseudo-terminal's bytes look early.
    Mistimed(String),
}

/// Feeds bytes to a device all at once, and discards its reactions.
pub fn replay(device: &mut dyn Device, bytes: &[u8], at: Instant) {
    let mut reactions = Vec::new();
    for byte in bytes {
        device.receive(*byte, at, &mut reactions);
    }
}
