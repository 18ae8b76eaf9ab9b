//! Replaces bytes on their way to the wire, after every length and checksum has been computed.

use std::collections::BTreeMap;

use super::bytes::ByteSet;

/// The longest replacement of one byte.
pub const MAX_REPLACEMENT: usize = 8;

#[derive(Debug, Default)]
pub struct Escape {
    /// No replacement is empty.
    table: BTreeMap<u8, Vec<u8>>,
    /// The bytes that the sign cannot take for delimiters once they have been replaced.
    protected: ByteSet,
}

/// Ways to write every byte of a part as two.
#[derive(Clone, Copy)]
pub enum Recoding {
    Hex,
    LowerHex,
    WordsBig,
    WordsLittle,
}

pub enum Unescaped {
    /// The byte, and how many bytes on the wire stood for it.
    Byte(u8, usize),
    NeedsMore,
    Impossible,
}

impl Escape {
    pub fn from_table(table: BTreeMap<u8, Vec<u8>>) -> Self {
        let protected = table.iter().filter(|(byte, bytes)| **bytes != [**byte]).map(|(byte, _)| *byte).collect();
        Self { table, protected }
    }

    pub fn from_recoding(recoding: Recoding) -> Self {
        let recode = |byte: u8| match recoding {
            Recoding::Hex => format!("{byte:02X}").into_bytes(),
            Recoding::LowerHex => format!("{byte:02x}").into_bytes(),
            Recoding::WordsBig => vec![0, byte],
            Recoding::WordsLittle => vec![byte, 0],
        };
        let protected = match recoding {
            Recoding::Hex | Recoding::LowerHex => ByteSet::ALL,
            Recoding::WordsBig | Recoding::WordsLittle => ByteSet::default(),
        };
        Self { table: (0..=u8::MAX).map(|byte| (byte, recode(byte))).collect(), protected }
    }

    /// This escape, with `outer` applied to its result.
    pub fn followed_by(&self, outer: &Self) -> Self {
        let changed = self.table.keys().chain(outer.table.keys());
        Self {
            table: changed.map(|byte| (*byte, outer.apply(&self.apply(&[*byte])))).collect(),
            protected: self.protected.iter().chain(outer.protected.iter()).collect(),
        }
    }

    pub fn replacements(&self) -> impl Iterator<Item = (u8, &[u8])> {
        self.table.iter().map(|(byte, replacement)| (*byte, replacement.as_slice()))
    }

    /// Every byte takes the same room on the wire.
    pub fn is_uniform(&self) -> bool {
        let size = |byte: u8| self.table.get(&byte).map_or(1, Vec::len);
        (0..=u8::MAX).all(|byte| size(byte) == size(0))
    }

    pub fn protects(&self, byte: u8) -> bool {
        self.protected.contains(byte)
    }

    pub fn apply(&self, plain: &[u8]) -> Vec<u8> {
        let mut wire = Vec::with_capacity(plain.len());
        for byte in plain {
            wire.extend(self.table.get(byte).map_or(std::slice::from_ref(byte), Vec::as_slice));
        }
        wire
    }

    /// The byte that the start of `wire` stands for.
    pub fn first_byte(&self, wire: &[u8]) -> Unescaped {
        let Some(first) = wire.first() else { return Unescaped::NeedsMore };
        let whole = self.replacements().filter(|(_, replacement)| wire.starts_with(replacement));
        match whole.max_by_key(|(_, replacement)| replacement.len()) {
            Some((byte, replacement)) => Unescaped::Byte(byte, replacement.len()),
            None if !self.table.contains_key(first) => Unescaped::Byte(*first, 1),
            None if self.replacements().any(|(_, replacement)| replacement.starts_with(wire)) => Unescaped::NeedsMore,
            None => Unescaped::Impossible,
        }
    }

    pub fn undo(&self, mut wire: &[u8]) -> Vec<u8> {
        let mut plain = Vec::with_capacity(wire.len());
        while let Unescaped::Byte(byte, length) = self.first_byte(wire) {
            plain.push(byte);
            wire = &wire[length..];
        }
        plain
    }
}
