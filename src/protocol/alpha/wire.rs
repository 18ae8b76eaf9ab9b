//! Each thing that a frame can do, its bytes, and the error register's reply.

use super::layout::{CANARY, Label};
use crate::protocol::{Address, ParsedReply};

pub const CLEAR_ERRORS: &str = "E4";
pub const READ_ERRORS: &str = "F*";
const CLEAN: u8 = 0x40;
const ILLEGAL: u8 = 0x20;
const FAULTS: [(u8, &str); 5] = [
    (0x10, "a wrong checksum"),
    (0x08, "an overflow"),
    (0x04, "a timeout"),
    (0x02, "a framing error"),
    (0x01, "a parity error"),
];
/// From SOH to EOT.
const REPLY_LENGTH: usize = 14;

/// One frame.
#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Erase,
    Configure(String),
    Text(Label, String),
    String(Label, String),
    Picture(Label, String),
    Sequence(Vec<Label>),
    Priority(String),
    Release,
    Canary,
    /// What follows the `E` of a special function that leaves the files alone.
    Special(String),
}

impl Action {
    pub fn command(&self) -> String {
        match self {
            Self::Erase => "E$".to_owned(),
            Self::Configure(table) => format!("E${table}"),
            Self::Text(label, data) => format!("A{}{data}", label.0),
            Self::String(label, data) => format!("G{}{data}", label.0),
            Self::Picture(label, data) => format!("I{}{data}", label.0),
            Self::Sequence(labels) => "E.SL".chars().chain(labels.iter().map(|label| label.0)).collect(),
            Self::Priority(data) => format!("A0{data}"),
            // With so much as a mode after it, the sign would stay blank.
            Self::Release => "A0".to_owned(),
            Self::Canary => format!("G{} ", CANARY.0),
            Self::Special(data) => format!("E{data}"),
        }
    }

    /// Whether a sign that has lost the layout reports it as an error.
    pub fn tests_layout(&self) -> bool {
        matches!(self, Self::Text(..) | Self::String(..) | Self::Picture(..) | Self::Canary)
    }
}

fn checksum(block: &[u8]) -> String {
    format!("{:04X}", block.iter().fold(0_u16, |sum, byte| sum.wrapping_add((*byte).into())))
}

/// The NULs let the sign find the baud rate, and `Z` stands for any model.
pub fn frame(address: Address, command: &str) -> Vec<u8> {
    let block = format!("\x02{command}\x03");
    format!("\0\0\0\0\0\x01Z{:02X}{block}{}\x04", address.0, checksum(block.as_bytes())).into()
}

fn register(heard: &[u8]) -> Option<u8> {
    let (block, sum) = heard.last_chunk::<REPLY_LENGTH>()?.strip_prefix(b"\x01000")?.strip_suffix(b"\x04")?.split_at(5);
    let &[0x02, b'E', b'*', register @ 0x40..=0x7F, 0x03] = block else { return None };
    (sum == checksum(block).as_bytes()).then_some(register)
}

/// A damaged frame can look illegal too, but sets another bit with it.
pub fn lacks_file(reply: &[u8]) -> bool {
    register(reply) == Some(CLEAN | ILLEGAL)
}

pub fn parse_reply(heard: &[u8], sent: Option<&[u8]>) -> Option<ParsedReply> {
    if !heard.ends_with(b"\x04") {
        return None;
    }
    let Some(register) = sent.and(register(heard)) else { return Some(ParsedReply::Noise) };
    let faults: Vec<&str> = FAULTS.iter().filter(|(bit, _)| register & bit != 0).map(|(_, fault)| *fault).collect();
    let cause = if register == CLEAN {
        return Some(ParsedReply::Accepted { length: REPLY_LENGTH, warning: None });
    } else if faults.is_empty() {
        "it does not know a command or a file, as when it has lost its memory layout (if this repeats, check `memory`)"
            .to_owned()
    } else {
        format!("its error register shows {}; check the cable, `baud` and `framing`", faults.join(" and "))
    };
    Some(ParsedReply::Refused { length: REPLY_LENGTH, cause })
}
