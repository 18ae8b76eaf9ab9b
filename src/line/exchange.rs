//! One step on the wire: its frames in turn, each with its pacing, its reply window and its rest.

use std::time::{Duration, Instant};

use crate::contract::Delivery;
use crate::protocol::{Expect, Frame, ParsedReply};

pub struct Exchange {
    frames: Vec<Frame>,
    byte_time: Duration,
    reply_timeout: Duration,
    index: usize,
    /// Bytes of the current frame handed over so far.
    sent: usize,
    phase: Phase,
    /// The paced frame is to end at its next stop.
    cutting: bool,
    /// When the last bytes were handed over, until the port has taken them. Meanwhile no timer runs.
    unwritten_since: Option<Instant>,
    /// When the latest byte will have left the wire, by the baud rate.
    pub wire_free: Instant,
    pub warnings: Vec<String>,
}

#[derive(Debug)]
enum Phase {
    Send(Instant),
    Listen(Instant),
    Done(Outcome),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Outcome {
    Delivered {
        delivery: Delivery,
        reply: Vec<u8>,
    },
    Refused {
        cause: String,
        reply: Vec<u8>,
    },
    NoReply,
    /// Ended early, or answered in a way that proves nothing. It is planned again.
    Abandoned,
    LineDown,
}

pub enum Progress {
    /// `starts` is the frame that these bytes begin, if they begin one.
    Write {
        bytes: Vec<u8>,
        starts: Option<Vec<u8>>,
    },
    /// With the time from which the line is free.
    Done(Outcome, Instant),
    Waiting,
}

impl Exchange {
    pub fn new(frames: Vec<Frame>, byte_time: Duration, reply_timeout: Duration, now: Instant) -> Self {
        let phase = if frames.is_empty() {
            Phase::Done(Outcome::Delivered { delivery: Delivery::Sent, reply: Vec::new() })
        } else {
            Phase::Send(now)
        };
        let warnings = Vec::new();
        Self {
            frames,
            byte_time,
            reply_timeout,
            index: 0,
            sent: 0,
            phase,
            cutting: false,
            unwritten_since: None,
            wire_free: now,
            warnings,
        }
    }

    pub fn frames(&self) -> &[Frame] {
        &self.frames
    }

    pub fn has_started(&self) -> bool {
        self.index > 0 || self.sent > 0
    }

    /// Ends a paced frame at its next stop. Any other frame is short, and is left to finish.
    pub fn cut(&mut self) {
        self.cutting = self.frames.get(self.index).is_some_and(|frame| frame.pacing.is_some());
        if self.cutting && !self.has_started() {
            self.phase = Phase::Done(Outcome::Abandoned);
        }
    }

    /// Ends the exchange if it is between two frames.
    pub fn abandon_between_frames(&mut self) {
        if let (1.., 0, Phase::Send(at)) = (self.index, self.sent, &self.phase) {
            self.wire_free = *at;
            self.index = self.frames.len();
            self.phase = Phase::Done(Outcome::Abandoned);
        }
    }

    /// The bytes that would close the paced frame, if it stopped here.
    pub fn closing_bytes(&self) -> Option<Vec<u8>> {
        let frame = self.frames.get(self.index).filter(|_| self.sent > 0)?;
        let pacing = frame.pacing.as_ref()?;
        let stop = pacing.stops.iter().copied().find(|stop| *stop >= self.sent).unwrap_or(self.sent);
        Some(frame.bytes[self.sent..stop].iter().copied().chain([pacing.close]).collect())
    }

    /// The port has taken the last bytes. If it held them up, as a converter's flow control can, the reply window
    /// and the rest after the frame move by as much.
    pub fn handle_written(&mut self, now: Instant) {
        let Some(since) = self.unwritten_since.take() else { return };
        let delay = now.saturating_duration_since(since);
        self.wire_free += delay;
        if let Phase::Send(at) | Phase::Listen(at) = &mut self.phase {
            *at += delay;
        }
    }

    /// The frame whose reply is due.
    pub fn awaited(&self) -> Option<&Frame> {
        self.frames
            .get(self.index)
            .filter(|frame| matches!(self.phase, Phase::Listen(_)) && frame.expect != Expect::Nothing)
    }

    /// Gives the reply back if it is no answer to the frame in flight.
    pub fn handle_reply(&mut self, parsed: ParsedReply, reply: Vec<u8>, now: Instant) -> Option<ParsedReply> {
        let Some(frame) = self.awaited() else { return Some(parsed) };
        match (frame.expect, frame.verify(parsed, &reply)) {
            (Expect::Ignore(_), ParsedReply::Accepted { .. } | ParsedReply::Refused { .. }) => {}
            (Expect::Reply | Expect::MaybeReply, ParsedReply::Accepted { warning, .. }) => {
                self.warnings.extend(warning);
                self.next_frame(Delivery::Confirmed, reply, now);
            }
            (_, ParsedReply::Refused { cause, .. }) => self.phase = Phase::Done(Outcome::Refused { cause, reply }),
            (_, parsed) => return Some(parsed),
        }
        None
    }

    pub fn deadline(&self) -> Option<Instant> {
        match self.phase {
            Phase::Send(at) | Phase::Listen(at) if self.unwritten_since.is_none() => Some(at),
            _ => None,
        }
    }

    pub fn poll(&mut self, now: Instant) -> Progress {
        loop {
            match &self.phase {
                Phase::Done(outcome) => return Progress::Done(outcome.clone(), self.free_at(now)),
                _ if self.deadline().is_none_or(|at| at > now) => return Progress::Waiting,
                Phase::Listen(_) => self.window_closed(now),
                Phase::Send(_) => return self.send(now),
            }
        }
    }

    pub fn free_at(&self, now: Instant) -> Instant {
        let rest = self.frames.get(self.index).filter(|_| self.has_started()).map(|frame| frame.rest);
        now.max(self.wire_free) + rest.unwrap_or_default()
    }

    fn send(&mut self, now: Instant) -> Progress {
        let frame = &self.frames[self.index];
        let starts = (self.sent == 0).then(|| frame.bytes.clone());
        let mut next = None;
        let bytes = match &frame.pacing {
            Some(pacing) if self.cutting && self.sent + 1 < frame.bytes.len() && pacing.stops.contains(&self.sent) => {
                vec![pacing.close]
            }
            Some(pacing) => {
                self.sent += 1;
                next = Some(now + pacing.delay.max(self.byte_time)).filter(|_| self.sent < frame.bytes.len());
                frame.bytes[self.sent - 1..self.sent].to_vec()
            }
            None => {
                self.sent = frame.bytes.len();
                frame.bytes.clone()
            }
        };
        self.unwritten_since = Some(now);
        self.wire_free = now.max(self.wire_free) + self.byte_time * bytes.len() as u32;
        let window = match frame.expect {
            Expect::Nothing => Duration::ZERO,
            Expect::Reply | Expect::MaybeReply => {
                self.reply_timeout + self.byte_time * frame.extra_reply_length() as u32
            }
            Expect::Objection(window) | Expect::Ignore(window) => window,
        };
        self.phase = next.map_or(Phase::Listen(self.wire_free + window), Phase::Send);
        Progress::Write { bytes, starts }
    }

    fn window_closed(&mut self, now: Instant) {
        let frame = &self.frames[self.index];
        if self.sent < frame.bytes.len() {
            self.phase = Phase::Done(Outcome::Abandoned);
        } else if frame.expect == Expect::Reply {
            self.phase = Phase::Done(Outcome::NoReply);
        } else {
            self.next_frame(Delivery::Sent, Vec::new(), now);
        }
    }

    fn next_frame(&mut self, delivery: Delivery, reply: Vec<u8>, now: Instant) {
        if self.index + 1 == self.frames.len() {
            self.phase = Phase::Done(Outcome::Delivered { delivery, reply });
        } else {
            self.phase = Phase::Send(self.free_at(now));
            self.index += 1;
            self.sent = 0;
        }
    }
}

/// From a step's first byte to the last byte of its first frame that matters.
pub fn lead_time(frames: &[Frame], byte_time: Duration) -> Duration {
    let mut lead = Duration::ZERO;
    for frame in frames {
        lead += byte_time * frame.bytes.len() as u32;
        let Expect::Ignore(window) = frame.expect else { break };
        lead += window + frame.rest;
    }
    lead
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_reply_window_opens_only_once_the_port_has_taken_the_frame() {
        let (start, timeout, held) = (Instant::now(), Duration::from_millis(500), Duration::from_secs(5));
        let mut exchange = Exchange::new(vec![Frame::new("x", Expect::Reply)], Duration::ZERO, timeout, start);
        assert!(matches!(exchange.poll(start), Progress::Write { .. }));
        assert_eq!(exchange.deadline(), None);
        exchange.handle_written(start + held);
        assert_eq!(exchange.deadline(), Some(start + held + timeout));
    }
}
