//! Cuts a line's traffic into frames, for the signs whose frames are ASCII tags from `<IDxx>` on.

use std::time::Instant;

const START: &[u8] = b"<ID";

pub struct Framer {
    end: &'static [u8],
    longest: usize,
    buffer: Vec<u8>,
    started: Option<Instant>,
    overflowed: bool,
}

/// A frame without its end, and when its first byte came.
pub struct Framed {
    pub bytes: Vec<u8>,
    pub started: Instant,
}

impl Framer {
    pub fn new(end: &'static [u8], longest: usize) -> Self {
        Self { end, longest, buffer: Vec::new(), started: None, overflowed: false }
    }

    pub fn clear(&mut self) {
        *self = Self::new(self.end, self.longest);
    }

    pub fn push(&mut self, byte: u8, at: Instant) -> Result<Option<Framed>, String> {
        if self.buffer.is_empty() && byte != b'<' {
            return Err("bytes outside any frame".to_owned());
        }
        let started = *self.started.get_or_insert(at);
        self.buffer.push(byte);
        if self.buffer.len() > START.len() && self.buffer.ends_with(START) {
            self.clear();
            (self.buffer, self.started) = (START.to_vec(), Some(at));
            return Err("a frame starts inside another".to_owned());
        }
        if let Some(bytes) = self.buffer.strip_suffix(self.end) {
            let framed = (!self.overflowed).then(|| Framed { bytes: bytes.to_vec(), started });
            self.clear();
            return Ok(framed);
        }
        if self.buffer.len() > self.longest {
            // The tail is kept, since it may be the first bytes of an end or a start.
            self.buffer.drain(..self.longest - START.len());
            self.overflowed = true;
            return Err(format!("a frame of over {} bytes", self.longest));
        }
        Ok(None)
    }
}

/// Two upper-case hexadecimal digits.
pub fn hex(digits: &[u8]) -> Option<u8> {
    let digit = |byte: &u8| b"0123456789ABCDEF".iter().position(|known| known == byte);
    let [high, low] = digits else { return None };
    u8::try_from(digit(high)? * 16 + digit(low)?).ok()
}

/// The address in a frame's `<IDxx>`, and what follows it.
pub fn addressed(frame: &[u8]) -> Result<(u8, &[u8]), String> {
    let parts = match frame {
        [b'<', b'I', b'D', high, low, b'>', rest @ ..] => hex(&[*high, *low]).map(|address| (address, rest)),
        _ => None,
    };
    parts.ok_or_else(|| "a frame does not start with <IDxx>".to_owned())
}

pub fn decimal(digits: &[u8]) -> Option<u32> {
    digits.iter().try_fold(0, |number, digit| Some(number * 10 + char::from(*digit).to_digit(10)?))
}

/// A sign's clock, which runs on from where it was set.
#[derive(Clone, Copy)]
pub struct SetClock {
    set_to: chrono::NaiveDateTime,
    at: Instant,
}

impl SetClock {
    /// From two digits each of year, month, day, hour, minute and second.
    pub fn new(digits: &[u8], at: Instant) -> Option<Self> {
        let numbers: Vec<u32> = digits.chunks(2).map(decimal).collect::<Option<_>>()?;
        let &[year, month, day, hour, minute, second] = numbers.as_slice() else { return None };
        let date = chrono::NaiveDate::from_ymd_opt(2000 + i32::try_from(year).ok()?, month, day)?;
        Some(Self { set_to: date.and_hms_opt(hour, minute, second)?, at })
    }

    pub fn read(self, at: Instant) -> chrono::NaiveDateTime {
        self.set_to + at.saturating_duration_since(self.at)
    }
}
