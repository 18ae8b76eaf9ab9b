//! The exchange in flight: its launch, its progress, and what its outcome means for the line.

use std::time::{Duration, Instant};

use super::exchange::{Exchange, Outcome, Progress};
use super::sign::{Purpose, Sign};
use super::stragglers::Subject;
use super::{Delivery, Line, Link, Output, QUIET, UNFINISHED};
use crate::content::Name;
use crate::protocol::{Expect, Frame};

const RECONNECT_SPACING: Duration = Duration::from_secs(30);

pub(super) struct Flight {
    pub exchange: Exchange,
    /// None once its sign has left, and for the byte that closes a page left open.
    pub owner: Option<(Name, Purpose)>,
    pub started: Instant,
    /// Sent while a late reply to something else could still come.
    ambiguous: bool,
}

impl Line {
    /// Returns whether the exchange has ended for it.
    pub(super) fn make_way_for_alert(&mut self) -> bool {
        let Some(flight) = &mut self.flight else { return false };
        if flight.exchange.frames().iter().all(|frame| frame.pacing.is_none())
            || !self.signs.iter().any(Sign::has_new_alert)
        {
            return false;
        }
        flight.exchange.cut();
        !flight.exchange.has_started()
    }

    /// Moves the exchange in flight along.
    pub(super) fn fly(&mut self) {
        while let Some(flight) = &mut self.flight {
            let is_content = matches!(&flight.owner, Some((_, Purpose::Content(_, target))) if !target.wanted.urgent);
            if is_content && self.signs.iter().any(Sign::has_new_alert) {
                flight.exchange.abandon_between_frames();
            }
            match flight.exchange.poll(self.shared.now.mono) {
                Progress::Waiting => break,
                Progress::Write { bytes, starts } => {
                    // A device on the network has no echo, and its keys must not be mistaken for one.
                    if let Some(frame) = starts.filter(|_| !self.shared.config.byte_time.is_zero()) {
                        self.listener.start_frame(&frame);
                    }
                    let sign = flight.owner.as_ref().filter(|(_, purpose)| !self.shared.is_for_whole_line(purpose));
                    self.shared.outputs.push(Output::Write { sign: sign.map(|(id, _)| id.clone()), bytes });
                }
                Progress::Done(outcome, free_at) => {
                    self.free_at = free_at;
                    let flight = self.flight.take().expect("it has just been polled");
                    self.land(flight, outcome);
                }
            }
        }
    }

    pub(super) fn launch(&mut self, mut frames: Vec<Frame>, owner: Option<(usize, Purpose)>) {
        let now = self.shared.now.mono;
        let close = frames.iter().find_map(|frame| frame.pacing.as_ref()).map(|pacing| pacing.close);
        close.iter().for_each(|close| self.set_unfinished(vec![*close]));
        // A command waits until its receipt is on disk, so that a redelivery cannot run it twice.
        let journaled = close.is_some() || matches!(owner, Some((_, Purpose::Command(..))));
        let barrier = journaled.then(|| {
            self.barriers += 1;
            self.shared.outputs.push(Output::Barrier(self.barriers));
            self.barriers
        });
        let config = owner.as_ref().map(|(index, _)| &self.signs[*index].config);
        let ambiguous = config.zip(Subject::of(&frames));
        let ambiguous =
            ambiguous.and_then(|(config, subject)| self.stragglers.ambiguous_until(&config.id, subject, now));
        if config.is_some_and(|config| self.stragglers.may_come(&config.id, now)) {
            // A straggler may be taken for the reply, while the true one is still due.
            frames.iter_mut().for_each(|frame| frame.rest = frame.rest.max(QUIET));
        }
        let timeout = config.map_or(Duration::ZERO, |config| config.reply_timeout);
        self.flight = Some(Flight {
            exchange: Exchange::new(frames, self.shared.config.byte_time, timeout, barrier, now),
            owner: config.map(|config| config.id.clone()).zip(owner.map(|(_, purpose)| purpose)),
            started: now,
            ambiguous: ambiguous.is_some(),
        });
    }

    pub(super) fn close_unfinished(&mut self) {
        self.launch(
            self.unfinished.iter().map(|byte| Frame::new([*byte], Expect::Nothing).then_rest(QUIET * 2)).collect(),
            None,
        );
    }

    fn set_unfinished(&mut self, bytes: Vec<u8>) {
        if self.unfinished != bytes {
            let value = (!bytes.is_empty()).then(|| hex::encode(&bytes));
            self.unfinished = bytes;
            self.shared.outputs.push(Output::Save { sign: None, key: UNFINISHED.to_owned(), value });
        }
    }

    pub(super) fn land(&mut self, flight: Flight, mut outcome: Outcome) {
        let Flight { exchange, owner, started, ambiguous } = flight;
        let now = self.shared.now.mono;
        match (&outcome, &owner) {
            (Outcome::LineDown, Some(_)) => self.set_unfinished(exchange.closing_bytes().unwrap_or_default()),
            (Outcome::LineDown, None) => self.set_unfinished(self.unfinished.last().copied().into_iter().collect()),
            _ => self.set_unfinished(Vec::new()),
        }
        let Some((index, purpose)) = owner.and_then(|(id, purpose)| Some((self.position(&id)?, purpose))) else {
            return;
        };
        let config = self.signs[index].config.clone();
        if let Some(subject) = Subject::of(exchange.frames()) {
            match outcome {
                Outcome::Delivered { delivery: Delivery::Confirmed, .. } | Outcome::Refused { .. } => {
                    self.silenced = 0;
                    self.stragglers.answered(&config.id, subject, exchange.wire_free, now);
                    if ambiguous {
                        outcome = Outcome::Abandoned;
                    }
                }
                Outcome::NoReply | Outcome::LineDown => {
                    self.stragglers.unanswered(&config.id, subject, exchange.wire_free, config.reply_timeout);
                    self.free_at = self.free_at.max(now + QUIET);
                }
                Outcome::Delivered { .. } | Outcome::Abandoned => {}
            }
        }
        if let (Purpose::Clock(_, named), Outcome::Delivered { delivery, .. }) = (&purpose, &outcome)
            && self.shared.is_for_whole_line(&purpose)
        {
            self.signs.iter_mut().for_each(|sign| sign.clock_set(*named, *delivery, &[], &mut self.shared));
        }
        let was_offline = self.signs[index].is_offline();
        let silent = outcome == Outcome::NoReply;
        self.signs[index].finish(purpose, outcome, started, exchange.warnings, &mut self.shared);
        if silent && self.signs[index].is_offline() {
            self.silenced += usize::from(!was_offline);
            self.suspect_connection(!was_offline);
        }
    }

    /// Silence from one sign may be silence from a converter that has hung with its connection up.
    fn suspect_connection(&mut self, newly: bool) {
        let now = self.shared.now.mono;
        if !self.shared.config.networked || self.reconnected.is_some_and(|at| now < at + RECONNECT_SPACING) {
            return;
        }
        if self.silenced >= 2 || self.signs.iter().all(Sign::is_offline) {
            (self.reconnected, self.silenced, self.shared.link) = (Some(now), 0, Link::Opening);
            self.shared.outputs.push(Output::Reconnect);
        } else if newly {
            self.signs.iter_mut().filter(|sign| !sign.is_offline()).for_each(|sign| sign.probe_soon(now));
        }
    }
}
