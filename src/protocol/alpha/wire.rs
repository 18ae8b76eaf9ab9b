//! The actions that a frame can carry, their encoding, and the parser of the sign's replies to reads.

use super::layout::{CANARY, Label};
use crate::protocol::{Address, ParsedReply};

pub const CLEAR_ERRORS: &str = "E4";
pub const READ_ERRORS: &str = "F*";
pub const READ_TABLE: &str = "F$";
const CLEAN: u8 = 0x40;
const ILLEGAL: u8 = 0x20;
const FAULTS: [(u8, &str); 5] = [
    (0x10, "a wrong checksum"),
    (0x08, "an overflow"),
    (0x04, "a timeout"),
    (0x02, "a framing error"),
    (0x01, "a parity error"),
];
/// A reply has the type `0` and the address `00`, whichever sign sends it.
const REPLY_START: &[u8] = b"\x01000";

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

    /// The command that reads back what this action writes. The sign answers with the action's own command.
    pub fn read_command(&self) -> Option<String> {
        match self {
            Self::Text(label, _) => Some(format!("B{}", label.0)),
            Self::String(label, _) => Some(format!("H{}", label.0)),
            Self::Picture(label, _) => Some(format!("J{}", label.0)),
            Self::Sequence(_) => Some("F.".to_owned()),
            Self::Priority(_) | Self::Release => Some("B0".to_owned()),
            Self::Erase | Self::Configure(_) | Self::Canary | Self::Special(_) => None,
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

/// A command between STX and ETX, which is the part of a frame or a reply that the checksum covers.
pub fn block(command: &str) -> String {
    format!("\x02{command}\x03")
}

/// The NULs let the sign find the baud rate, and `Z` stands for any model.
pub fn frame(address: Address, command: &str) -> Vec<u8> {
    let block = block(command);
    format!("\0\0\0\0\0\x01Z{:02X}{block}{}\x04", address.0, checksum(block.as_bytes())).into()
}

/// The reply with which `heard` ends, if its checksum is right: its length, and its data between STX and ETX.
fn last_reply(heard: &[u8]) -> Option<(usize, &[u8])> {
    let reply = &heard[heard.iter().rposition(|byte| *byte == REPLY_START[0])?..];
    let (block, sum) = reply.strip_prefix(REPLY_START)?.strip_suffix(b"\x04")?.split_last_chunk::<4>()?;
    let data = block.strip_prefix(b"\x02")?.strip_suffix(b"\x03")?;
    (sum == checksum(block).as_bytes()).then_some((reply.len(), data))
}

/// Whether a reply's data answers this frame. It starts with the write command's letter, which is the letter before
/// the read command's, and then repeats the label.
fn answers(data: &[u8], sent: &[u8]) -> bool {
    let command = sent.split(|byte| *byte == 0x02).nth(1);
    match (command, data) {
        (Some([read @ (b'B' | b'F' | b'H' | b'J'), asked, ..]), [write, label, ..]) => {
            *write == read - 1 && label == asked
        }
        _ => false,
    }
}

/// What a reply that was taken as a refusal says about the sign.
#[derive(PartialEq)]
pub enum Finding {
    /// The error register says that a file does not exist.
    MissingFile,
    /// The error register shows any other fault.
    OtherError,
    /// The table of files is not the agent's.
    WrongTable,
    /// A file or the run sequence does not hold what was written.
    WrongContents,
}

pub fn finding(reply: &[u8]) -> Finding {
    match last_reply(reply).map(|(_, data)| data) {
        // A damaged frame can look illegal too, but it sets another bit as well.
        Some([b'E', b'*', register]) if *register == CLEAN | ILLEGAL => Finding::MissingFile,
        Some([b'E', b'*', ..]) | None => Finding::OtherError,
        Some([b'E', b'$', ..]) => Finding::WrongTable,
        Some(_) => Finding::WrongContents,
    }
}

/// Accepts any answer to a read of a file. The frame's `read_back` then compares it with what was written.
pub fn parse_reply(heard: &[u8], sent: Option<&[u8]>) -> Option<ParsedReply> {
    if !heard.ends_with(b"\x04") {
        return None;
    }
    let reply = last_reply(heard).filter(|(_, data)| sent.is_some_and(|sent| answers(data, sent)));
    Some(match reply {
        Some((length, [b'E', b'*', CLEAN])) => ParsedReply::Accepted { length, warning: None },
        Some((length, [b'E', b'*', register @ 0x41..=0x7F])) => {
            ParsedReply::Refused { length, cause: describe_errors(*register) }
        }
        Some((_, [b'E', b'*', ..])) | None => ParsedReply::Noise,
        Some((length, _)) => ParsedReply::Accepted { length, warning: None },
    })
}

fn describe_errors(register: u8) -> String {
    let faults: Vec<&str> = FAULTS.iter().filter(|(bit, _)| register & bit != 0).map(|(_, fault)| *fault).collect();
    if faults.is_empty() {
        "it does not know a command or a file, as when it has lost its memory layout (if this repeats, check `memory`)"
            .to_owned()
    } else {
        format!("its error register shows {}; check the cable, `baud` and `framing`", faults.join(" and "))
    }
}
