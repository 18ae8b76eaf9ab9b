//! Turns the bytes from a line into parsed replies, without the echo of what was sent.

use std::sync::Arc;

use crate::protocol::profile::{ExpectedReplies, SpareEffort};
use crate::protocol::{Frame, ParsedReply, Protocol, ReplyParser};

const MAX_RECEIVED: usize = 256;

pub struct Listener {
    parse_reply: ReplyParser,
    /// None unless the replies are packets. No network echoes, so those are not searched for an echo.
    longest_packet: Option<usize>,
    /// The replies that a profile's frame can draw, while one is due. They are used in place of `parse_reply`.
    expected: Option<Arc<ExpectedReplies>>,
    spare_effort: SpareEffort,
    /// The bytes since the last parsed reply.
    received: Vec<u8>,
    /// How many of them are kept.
    room: usize,
    /// The frame last sent, until its echo has come.
    echo: Vec<u8>,
    /// How much of it the latest bytes match. They are held back until it is clear what they are.
    matched: usize,
}

impl Listener {
    pub fn new(protocol: &Protocol) -> Self {
        let longest_packet = protocol.packets.map(|packets| packets.longest);
        Self {
            parse_reply: protocol.parse_reply,
            longest_packet,
            expected: None,
            spare_effort: SpareEffort::default(),
            received: Vec::new(),
            room: longest_packet.unwrap_or(MAX_RECEIVED),
            echo: Vec::new(),
            matched: 0,
        }
    }

    /// What came before a frame cannot be part of its reply.
    pub fn start_frame(&mut self, frame: &[u8]) {
        self.received.clear();
        self.echo = if self.longest_packet.is_some() { Vec::new() } else { frame.to_vec() };
        self.matched = 0;
    }

    /// Each frame's reply gets the same effort, whatever noise came before it.
    pub fn renew_effort(&mut self) {
        self.spare_effort = SpareEffort::default();
    }

    /// Prepares for the reply to this frame, if one is due. A frame that reads something back needs more room.
    pub fn await_reply_to(&mut self, frame: Option<&Frame>) {
        self.room = self.longest_packet.unwrap_or(MAX_RECEIVED) + frame.map_or(0, Frame::extra_reply_length);
        self.expected = frame.and_then(|frame| frame.replies.clone());
        if self.expected.as_ref().is_some_and(|replies| replies.repeats_request()) {
            self.echo.clear();
            self.matched = 0;
        }
    }

    /// `awaited` is the frame whose reply is due. Each parsed reply comes with its own bytes.
    pub fn feed(&mut self, bytes: &[u8], awaited: Option<&[u8]>) -> Vec<(ParsedReply, Vec<u8>)> {
        let mut found = Vec::new();
        for byte in bytes {
            if self.echo.get(self.matched) != Some(byte) {
                for index in 0..std::mem::take(&mut self.matched) {
                    found.extend(self.parse(self.echo[index], awaited));
                }
            }
            if self.echo.get(self.matched) != Some(byte) {
                found.extend(self.parse(*byte, awaited));
            } else if self.matched + 1 == self.echo.len() {
                self.start_frame(&[]);
            } else {
                self.matched += 1;
                if self.held_bytes_end_a_reply() {
                    for index in 0..std::mem::take(&mut self.matched) {
                        found.extend(self.parse(self.echo[index], awaited));
                    }
                }
            }
        }
        found
    }

    /// A profile's reply may end as its request begins, with the same delimiter or by chance. No further byte
    /// would come to show that this is no echo.
    fn held_bytes_end_a_reply(&mut self) -> bool {
        let Some(replies) = self.expected.as_ref().filter(|_| !self.received.is_empty() && self.matched < self.room)
        else {
            return false;
        };
        match replies.parse_sparingly(&[&self.received, &self.echo[..self.matched]].concat(), &mut self.spare_effort) {
            Some(ParsedReply::Accepted { length, .. } | ParsedReply::Refused { length, .. }) => length > self.matched,
            _ => false,
        }
    }

    fn parse(&mut self, byte: u8, awaited: Option<&[u8]>) -> Option<(ParsedReply, Vec<u8>)> {
        self.received.drain(..(self.received.len() + 1).saturating_sub(self.room));
        self.received.push(byte);
        let parsed = match &self.expected {
            Some(replies) => replies.parse_sparingly(&self.received, &mut self.spare_effort)?,
            None => (self.parse_reply)(&self.received, awaited)?,
        };
        let mut bytes = std::mem::take(&mut self.received);
        if let ParsedReply::Accepted { length, .. } | ParsedReply::Refused { length, .. } = parsed {
            bytes.drain(..bytes.len().saturating_sub(length));
        }
        Some((parsed, bytes))
    }
}
