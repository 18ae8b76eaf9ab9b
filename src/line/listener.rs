//! Turns the bytes from a line into parsed replies, without the echo of what was sent.

use crate::protocol::{ParsedReply, ReplyParser};

const MAX_RECEIVED: usize = 256;

pub struct Listener {
    parse_reply: ReplyParser,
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
    pub fn new(parse_reply: ReplyParser) -> Self {
        Self { parse_reply, received: Vec::new(), room: MAX_RECEIVED, echo: Vec::new(), matched: 0 }
    }

    /// What came before a frame cannot be part of its reply.
    pub fn start_frame(&mut self, frame: &[u8]) {
        self.received.clear();
        self.echo = frame.to_vec();
        self.matched = 0;
    }

    /// Keeps this many bytes more than an ordinary reply needs, for a frame that reads something back.
    pub fn make_room_for(&mut self, extra_length: usize) {
        self.room = MAX_RECEIVED + extra_length;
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
            }
        }
        found
    }

    fn parse(&mut self, byte: u8, awaited: Option<&[u8]>) -> Option<(ParsedReply, Vec<u8>)> {
        self.received.drain(..(self.received.len() + 1).saturating_sub(self.room));
        self.received.push(byte);
        let parsed = (self.parse_reply)(&self.received, awaited)?;
        let mut bytes = std::mem::take(&mut self.received);
        if let ParsedReply::Accepted { length, .. } | ParsedReply::Refused { length, .. } = parsed {
            bytes.drain(..bytes.len().saturating_sub(length));
        }
        Some((parsed, bytes))
    }
}
