//! Frames with their checksum, and the replies that some units give. The AM03127 shares them.

use chrono::NaiveDateTime;

use crate::protocol::{Address, ParsedReply};

pub fn frame(address: Address, payload: &[u8]) -> Vec<u8> {
    let checksum = payload.iter().fold(0, |sum, byte| sum ^ byte);
    [format!("<ID{:02X}>", address.0).as_bytes(), payload, format!("{checksum:02X}<E>").as_bytes()].concat()
}

/// The weekday runs from Monday 01 to Sunday 07.
pub fn clock(local: NaiveDateTime) -> Vec<u8> {
    local.format("<SC>%y0%u%m%d%H%M%S").to_string().into()
}

/// A whole frame: it has neither an address to go to nor a checksum.
pub fn set_address(address: Address) -> Vec<u8> {
    format!("<ID><{:02X}><E>", address.0).into()
}

pub fn parse_reply(heard: &[u8], sent: Option<&[u8]>) -> Option<ParsedReply> {
    let accepted =
        |reply: &[u8]| heard.ends_with(reply).then_some(ParsedReply::Accepted { length: reply.len(), warning: None });
    match sent.map(|sent| sent.strip_prefix(b"<ID><").and_then(|rest| rest.get(..2))) {
        // `NACK` ends in `ACK`, so it is looked for first.
        _ if heard.ends_with(b"NACK") => {
            Some(ParsedReply::Refused { length: 4, cause: "the sign answered NACK".to_owned() })
        }
        Some(Some(new_address)) => accepted(new_address),
        Some(None) => accepted(b"ACK"),
        None => None,
    }
}
