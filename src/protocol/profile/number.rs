//! Turns a number into bytes: first the arithmetic, then the notation.

use std::ops::RangeInclusive;

use super::bytes::ByteSet;

/// The most digits of a number whose size is not fixed.
const MAX_DIGITS: usize = 10;

#[derive(Clone, Debug)]
pub struct NumberFormat {
    pub arithmetic: Arithmetic,
    pub notation: Notation,
    /// Bytes on the wire. Without it, the number has as many digits as it needs.
    pub size: Option<usize>,
    pub order: Order,
}

/// The value is scaled, rounded, taken modulo and then offset.
#[derive(Clone, Copy, Debug)]
pub struct Arithmetic {
    pub numerator: i64,
    /// Above zero.
    pub denominator: i64,
    pub rounding: Rounding,
    pub modulo: Option<i64>,
    pub offset: i64,
}

#[derive(Clone, Copy, Debug)]
pub enum Rounding {
    Nearest,
    Up,
    Down,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Notation {
    Binary,
    Decimal,
    Hex,
    LowerHex,
    Bcd,
    /// Four bits to a byte, added to this base.
    Nibbles(u8),
    /// The bytes of the first entry whose limit is not below the value. Ascending, and never empty.
    Table(Vec<(i64, Vec<u8>)>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Order {
    Big,
    Little,
}

impl Arithmetic {
    fn scale(&self, value: i64) -> i64 {
        let product = value * self.numerator;
        let carry = match self.rounding {
            Rounding::Nearest => self.denominator / 2,
            Rounding::Up => self.denominator - 1,
            Rounding::Down => 0,
        };
        (product + carry).div_euclid(self.denominator)
    }

    fn apply(&self, value: i64) -> i64 {
        let scaled = self.scale(value);
        self.modulo.map_or(scaled, |modulo| scaled.rem_euclid(modulo)) + self.offset
    }

    /// The least and the greatest result that these values can give.
    fn extremes(&self, values: &RangeInclusive<i64>) -> [i64; 2] {
        let (first, last) = (*values.start(), *values.end());
        match self.modulo {
            Some(modulo) if self.scale(first).div_euclid(modulo) != self.scale(last).div_euclid(modulo) => {
                [self.offset, self.offset + modulo - 1]
            }
            _ => [self.apply(first), self.apply(last)],
        }
    }
}

impl NumberFormat {
    /// How many values one byte on the wire can hold.
    fn radix(&self) -> i64 {
        match self.notation {
            Notation::Binary | Notation::Table(_) => 256,
            Notation::Decimal => 10,
            Notation::Bcd => 100,
            Notation::Hex | Notation::LowerHex | Notation::Nibbles(_) => 16,
        }
    }

    /// The greatest number that can be written.
    pub fn largest(&self) -> i64 {
        match &self.notation {
            Notation::Table(entries) => entries.last().map_or(0, |(limit, _)| *limit),
            _ => self.radix().saturating_pow(self.size.unwrap_or(MAX_DIGITS) as u32) - 1,
        }
    }

    /// A result that one of these values gives and that cannot be written, if there is one.
    pub fn overflow(&self, values: &RangeInclusive<i64>) -> Option<i64> {
        self.arithmetic.extremes(values).into_iter().find(|result| !(0..=self.largest()).contains(result))
    }

    /// None if the result does not fit.
    pub fn encode(&self, value: i64) -> Option<Vec<u8>> {
        let result = self.arithmetic.apply(value);
        (0..=self.largest()).contains(&result).then(|| self.write(result))
    }

    /// For a checksum, of which the digits that do not fit are dropped.
    pub fn encode_wrapping(&self, value: i64) -> Vec<u8> {
        self.write(self.arithmetic.apply(value).rem_euclid(self.largest() + 1))
    }

    fn write(&self, mut number: i64) -> Vec<u8> {
        if let Notation::Table(entries) = &self.notation {
            let entry = entries.iter().find(|(limit, _)| number <= *limit);
            return entry.map(|(_, bytes)| bytes.clone()).unwrap_or_default();
        }
        let mut bytes = Vec::new();
        while number > 0 || bytes.len() < self.size.unwrap_or(1) {
            bytes.insert(0, self.digit((number % self.radix()) as u8));
            number /= self.radix();
        }
        match (self.order, &self.notation) {
            (Order::Big, _) => bytes,
            // The low byte comes first, but each byte's two digits keep their order.
            (Order::Little, Notation::Hex | Notation::LowerHex) => bytes.rchunks(2).flatten().copied().collect(),
            (Order::Little, _) => bytes.into_iter().rev().collect(),
        }
    }

    fn digit(&self, value: u8) -> u8 {
        match self.notation {
            Notation::Binary | Notation::Table(_) => value,
            Notation::Decimal | Notation::Hex => b"0123456789ABCDEF"[usize::from(value)],
            Notation::LowerHex => b"0123456789abcdef"[usize::from(value)],
            Notation::Bcd => value / 10 * 16 + value % 10,
            Notation::Nibbles(base) => base.wrapping_add(value),
        }
    }

    /// Roughly, in bytes.
    pub fn size_in_memory(&self) -> usize {
        match &self.notation {
            Notation::Table(entries) => entries.iter().map(|(_, code)| 32 + code.len()).sum(),
            _ => 0,
        }
    }

    pub fn is_hex(&self) -> bool {
        matches!(self.notation, Notation::Hex | Notation::LowerHex)
    }

    /// The bytes that a number in this notation is made of, and how many it can have.
    pub fn shape(&self) -> (ByteSet, RangeInclusive<usize>) {
        let digits = match self.is_hex() {
            true => ByteSet::matching(|byte| byte.is_ascii_hexdigit()),
            false => (0..self.radix()).map(|value| self.digit(value as u8)).collect(),
        };
        (digits, self.size.map_or(1..=MAX_DIGITS, |size| size..=size))
    }
}
