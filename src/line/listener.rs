//! Turns the bytes from a line into what was heard, without the echo of what was sent.

use crate::protocol::{ParsedReply, ReplyParser};

const MAX_HEARD: usize = 256;

pub struct Listener {
    parse_reply: ReplyParser,
    heard: Vec<u8>,
    /// The frame last sent, until its echo has come.
    echo: Vec<u8>,
    /// How much of it the latest bytes match. They are held back until it is clear what they are.
    matched: usize,
}

impl Listener {
    pub fn new(parse_reply: ReplyParser) -> Self {
        Self { parse_reply, heard: Vec::new(), echo: Vec::new(), matched: 0 }
    }

    /// What came before a frame cannot be part of its reply.
    pub fn start_frame(&mut self, frame: &[u8]) {
        self.heard.clear();
        self.echo = frame.to_vec();
        self.matched = 0;
    }

    /// `awaited` is the frame whose reply is due. Each thing heard comes with its own bytes.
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
        if self.heard.len() == MAX_HEARD {
            self.heard.remove(0);
        }
        self.heard.push(byte);
        let heard = (self.parse_reply)(&self.heard, awaited)?;
        let mut bytes = std::mem::take(&mut self.heard);
        if let ParsedReply::Accepted { length, .. } | ParsedReply::Refused { length, .. } = heard {
            bytes.drain(..bytes.len().saturating_sub(length));
        }
        Some((heard, bytes))
    }
}
