//! A serial line's speed and framing, from which every wire time is computed.

use std::str::FromStr;
use std::time::Duration;

use crate::input::text_type;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SerialSettings {
    pub baud: u32,
    pub framing: Framing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Framing {
    pub data_bits: u8,
    pub parity: Parity,
    pub stop_bits: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parity {
    None,
    Even,
    Odd,
}

impl SerialSettings {
    /// 9600 8N1.
    pub const USUAL: Self = Self { baud: 9600, framing: Framing { data_bits: 8, parity: Parity::None, stop_bits: 1 } };

    pub fn byte_time(self) -> Duration {
        let Framing { data_bits, parity, stop_bits } = self.framing;
        Duration::from_secs((1 + data_bits + u8::from(parity != Parity::None) + stop_bits).into()) / self.baud
    }
}

impl FromStr for Framing {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wrong = || {
            format!(
                "`{text:.64}` is not a framing; write data bits (7, 8), parity (N, E, O) and stop bits (1, 2), as in 8N1"
            )
        };
        let compact = text.to_ascii_uppercase().replace([',', '-', ' '], "");
        let &[data @ (b'7' | b'8'), parity, stop @ (b'1' | b'2')] = compact.as_bytes() else { return Err(wrong()) };
        let parity = match parity {
            b'N' => Parity::None,
            b'E' => Parity::Even,
            b'O' => Parity::Odd,
            _ => return Err(wrong()),
        };
        Ok(Self { data_bits: data - b'0', parity, stop_bits: stop - b'0' })
    }
}

text_type!(Framing, {"type": ["string", "number"], "description": "Data bits, parity and stop bits, as in 8N1"});

impl std::fmt::Display for Framing {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let parity = match self.parity {
            Parity::None => 'N',
            Parity::Even => 'E',
            Parity::Odd => 'O',
        };
        write!(formatter, "{}{parity}{}", self.data_bits, self.stop_bits)
    }
}

impl std::fmt::Display for SerialSettings {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "{} {}", self.baud, self.framing)
    }
}
