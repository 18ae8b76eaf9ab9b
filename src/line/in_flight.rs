//! The exchange in flight: how it starts and goes on, and what its outcome means for the line.

use std::time::Duration;

use super::context::Link;
use super::exchange::{Exchange, Outcome, Progress};
use super::hang::Remedy;
use super::late_replies::Subject;
use super::open_frame::closing_byte;
use super::sign::{Job, Purpose, Sign};
use super::{Line, Output, QUIET};
use crate::content::Name;
use crate::contract::Delivery;
use crate::protocol::{Expect, Frame};

pub(super) struct InFlight {
    pub exchange: Exchange,
    pub owner: Owner,
    /// It was sent while a late reply to other frames could still come, so a reply to it proves nothing.
    is_ambiguous: bool,
}

#[derive(PartialEq)]
pub(super) enum Owner {
    Sign(Name),
    /// The sign has left the line since the exchange started.
    RemovedSign,
    /// The line is closing a frame that was left open.
    Line,
}

impl Line {
    pub(super) fn start_exchange(&mut self, index: usize, job: Job) {
        let (config, now) = (self.signs[index].config().clone(), self.context.now.mono);
        let is_ambiguous = self.ambiguous_until(index, job.frames()).is_some();
        let mut frames = job.frames().to_vec();
        if self.late_replies.may_come(&config.id, now) {
            // A late reply may be taken for this one's, and the line must not talk over the true one.
            for frame in &mut frames {
                frame.rest = frame.rest.max(QUIET);
            }
        }
        self.signs[index].start_job(job, now);
        let exchange = Exchange::new(frames, self.context.config.byte_time, config.reply_timeout, now);
        self.in_flight = Some(InFlight { exchange, owner: Owner::Sign(config.id.clone()), is_ambiguous });
    }

    pub(super) fn close_open_frame(&mut self) {
        let frame = |byte: &u8| Frame::new([*byte], Expect::Nothing).then_rest(QUIET * 2);
        let frames = self.open_frame.closing_bytes().iter().map(frame).collect();
        let exchange = Exchange::new(frames, self.context.config.byte_time, Duration::ZERO, self.context.now.mono);
        self.in_flight = Some(InFlight { exchange, owner: Owner::Line, is_ambiguous: false });
    }

    /// The sign that the exchange in flight is for, by its index, and the exchange's job.
    fn job_in_flight(&self) -> Option<(usize, &Job)> {
        self.signs.iter().enumerate().find_map(|(index, sign)| Some((index, sign.job_in_flight()?)))
    }

    fn is_for_whole_line(&self, job: &Job) -> bool {
        matches!(job.purpose, Purpose::Clock(_))
            && self.context.config.protocol.clock.is_some_and(|clock| clock.whole_line && !clock.needs_waking)
    }

    /// Ends a slow, paced frame at its next stop if an alert is waiting. Returns whether the line is free at once.
    pub(super) fn make_way_for_alert(&mut self) -> bool {
        let Some(InFlight { exchange, .. }) = &mut self.in_flight else { return false };
        if closing_byte(exchange.frames()).is_none() || !self.signs.iter().any(Sign::has_new_alert) {
            return false;
        }
        exchange.cut();
        !exchange.has_started()
    }

    /// Sends what is due of the exchange in flight, and finishes it if it has ended.
    pub(super) fn poll_exchange(&mut self) {
        let job = self.job_in_flight().map(|(_, job)| job);
        let is_for_whole_line = job.is_some_and(|job| self.is_for_whole_line(job));
        let yields_to_alerts = job.is_some_and(|job| matches!(job.purpose, Purpose::Content(_)) && !job.is_alert());
        while let Some(InFlight { exchange, owner, .. }) = &mut self.in_flight {
            if yields_to_alerts && self.signs.iter().any(Sign::has_new_alert) {
                exchange.abandon_between_frames();
            }
            match exchange.poll(self.context.now.mono) {
                Progress::Waiting => break,
                Progress::Write { bytes, starts } => {
                    self.listener.renew_effort();
                    // A device on the network has no echo, and its keys must not be mistaken for one.
                    if let Some(frame) = starts.filter(|_| !self.context.config.byte_time.is_zero()) {
                        self.listener.start_frame(&frame);
                    }
                    let sign = match owner {
                        Owner::Sign(id) if !is_for_whole_line => Some(id.clone()),
                        _ => None,
                    };
                    self.context.output(Output::Write { sign, bytes });
                }
                Progress::Done(outcome, free_at) => {
                    self.turns.set_free_at(free_at);
                    self.finish_exchange(outcome);
                }
            }
        }
    }

    pub(super) fn finish_exchange(&mut self, mut outcome: Outcome) {
        let Some(InFlight { exchange, owner, is_ambiguous }) = self.in_flight.take() else { return };
        if owner == Owner::Line || closing_byte(exchange.frames()).is_some() {
            let still_open = match (&outcome, owner) {
                (Outcome::LineDown, Owner::Line) => self.open_frame.closing_bytes().last().map(|last| vec![*last]),
                (Outcome::LineDown, _) => exchange.closing_bytes(),
                _ => None,
            };
            self.open_frame.set_closing_bytes(still_open.unwrap_or_default(), &mut self.context);
        }
        let Some((index, job)) = self.job_in_flight() else { return };
        let line_clock = match job.purpose {
            Purpose::Clock(named) if self.is_for_whole_line(job) => Some(named),
            _ => None,
        };
        if self.note_replies(index, &exchange, &outcome) && is_ambiguous {
            outcome = Outcome::Abandoned;
        }
        if let (Some(named), Outcome::Delivered { delivery, .. }) = (line_clock, &outcome) {
            for sign in &mut self.signs {
                sign.clock_delivered(named, *delivery, &[], &mut self.context);
            }
        }
        let (was_offline, was_silent) = (self.signs[index].is_offline(), outcome == Outcome::NoReply);
        self.signs[index].finish_job(outcome, exchange.warnings, &mut self.context);
        if was_silent && self.signs[index].is_offline() && self.context.config.networked {
            self.check_for_hang(!was_offline);
        }
    }

    /// Keeps track of the replies that may yet come. Returns whether the exchange had its own.
    fn note_replies(&mut self, index: usize, exchange: &Exchange, outcome: &Outcome) -> bool {
        let Some(subject) = Subject::of(exchange.frames()) else { return false };
        let (config, now) = (self.signs[index].config(), self.context.now.mono);
        match outcome {
            Outcome::Delivered { delivery: Delivery::Confirmed, .. } | Outcome::Refused { .. } => {
                self.hang_detector.sign_replied();
                self.late_replies.answered(&config.id, subject, exchange.wire_free, now);
                return true;
            }
            // A late packet names its request, so it is never taken for the reply to another.
            Outcome::NoReply | Outcome::LineDown if config.protocol.packets.is_some() => {}
            Outcome::NoReply | Outcome::LineDown => {
                self.late_replies.unanswered(&config.id, subject, exchange.wire_free, config.reply_timeout);
                self.turns.stay_quiet_until(now + QUIET);
            }
            Outcome::Delivered { .. } | Outcome::Abandoned => {}
        }
        false
    }

    fn check_for_hang(&mut self, newly_offline: bool) {
        let now = self.context.now.mono;
        match self.hang_detector.sign_is_silent(newly_offline, self.signs.iter().all(Sign::is_offline), now) {
            Remedy::Nothing => {}
            Remedy::ProbeNeighbours => {
                for sign in self.signs.iter_mut().filter(|sign| !sign.is_offline()) {
                    sign.probe_soon(now);
                }
            }
            Remedy::Reconnect => {
                self.context.link = Link::Opening;
                self.context.output(Output::Reconnect);
            }
        }
    }
}
