//! A message in MULTI, the row that holds it, and the codes by which a sign knows it.

use std::sync::Arc;

use crc::{CRC_16_IBM_SDLC, Crc};

/// Marks the rows that an agent has written.
pub const OWNER: &[u8] = b"signfleet";
/// As a message's duration in minutes.
pub const FOR_EVER: u16 = u16::MAX;

const BLANK_MEMORY: u8 = 7;
const X_25: Crc<u16> = Crc::<u16>::new(&CRC_16_IBM_SDLC);

#[derive(Clone, Debug, PartialEq)]
pub struct Multi {
    /// With its bytes swapped, as a sign reports it.
    pub crc: u16,
    pub bytes: Arc<[u8]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Memory {
    /// It survives a power cut, and wears.
    Changeable = 3,
    Volatile = 4,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Row {
    pub memory: Memory,
    /// From 1.
    pub number: u16,
}

/// A kind of memory, the number of a row, and the CRC of its message.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MessageId(pub [u8; 5]);

impl Multi {
    /// The CRC also covers the flags for the beacon and for pixel service, which are always off.
    pub fn new(bytes: &[u8]) -> Self {
        Self { crc: X_25.checksum(&[bytes, &[0, 0]].concat()).swap_bytes(), bytes: bytes.into() }
    }
}

impl MessageId {
    pub const BLANK: Self = Self([BLANK_MEMORY, 0, 1, 0, 0]);

    pub fn new(row: Row, multi: &Multi) -> Self {
        let (number, crc) = (row.number.to_be_bytes(), multi.crc.to_be_bytes());
        Self([row.memory as u8, number[0], number[1], crc[0], crc[1]])
    }

    pub fn row(self) -> Option<Row> {
        let memory = [Memory::Changeable, Memory::Volatile].into_iter().find(|memory| *memory as u8 == self.0[0])?;
        Some(Row { memory, number: u16::from_be_bytes([self.0[1], self.0[2]]) })
    }

    pub fn is_blank(self) -> bool {
        self.0[0] == BLANK_MEMORY
    }

    /// The row does not count, since a sign that has resumed a message after a power cut may name another.
    pub fn is_same_message(self, other: Self) -> bool {
        self.is_blank() == other.is_blank() && (self.is_blank() || self.0[3..] == other.0[3..])
    }

    /// It has the highest priority, and the requester's address is 0.
    pub fn activation_code(self, minutes: u16) -> Vec<u8> {
        [&minutes.to_be_bytes()[..], &[u8::MAX], &self.0, &[0; 4]].concat()
    }
}
