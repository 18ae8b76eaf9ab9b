//! Signs simulated from their manuals. They decode wire bytes into memory, replies and a picture,
//! and share no code or table with the encoders that they check.

pub mod alpha;
pub mod am03127;
mod amplus;
mod bus;
pub mod gptronics;
pub mod medialed;
pub mod ncomm;
pub mod ntcip;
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

    /// The bytes so far were a datagram, so no frame goes on in the next.
    fn end_datagram(&mut self) {}

    /// `at` never goes back.
    fn view(&mut self, at: Instant) -> View;

    /// Loses what the real sign would: its RAM, and any frame half received.
    fn power_cycle(&mut self);

    /// Its clock, once set.
    fn clock(&self, _at: Instant) -> Option<NaiveDateTime> {
        None
    }

    /// In percent, if it dims.
    #[cfg(test)]
    fn brightness(&self) -> Option<u8> {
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

    /// Takes a line of `simulate`'s input that only this kind of sign knows. None if it does not.
    fn stage(&mut self, _cue: &str) -> Option<Result<(), String>> {
        None
    }
}

/// Learns what a real sign is and what it shows from its traffic, where the sign says that itself.
pub trait Eavesdropper: Send {
    /// Whole packets, in either direction.
    fn overhear(&mut self, bytes: &[u8]);

    fn view(&self) -> View;

    /// A blank simulated sign of the same model, as far as that is known.
    fn twin(&self) -> Box<dyn Device>;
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
