//! How a line moves on: all at once, or in small pieces with the alerts served between them.
//!
//! A dry run calls [`Line::advance`]. A running agent calls [`Line::advance_alerts`] whenever something has happened,
//! and does the rest when the line has its turn on the thread: `plan_piece`, `start_planned` and `conclude_sign`.

use std::time::Instant;

use super::sign::Sign;
use super::turn::MayStart;
use super::{Line, Output};
use crate::time::{Now, earliest};

/// How far the planning of a line's signs has come.
#[derive(Clone, Copy, Debug, Default)]
pub struct PlanProgress {
    sign: usize,
    /// How many of that sign's entries have been evaluated ahead of its plan.
    entries: usize,
}

impl Line {
    /// Does what is due. The bytes among the outputs can go to the wire at once; the rest must wait for `conclude`.
    pub fn advance(&mut self, now: Now) -> Vec<Output> {
        self.advance_signs(MayStart::Anything, now)
    }

    /// As `advance`, but only for the exchange in flight and for the signs that have an alert to be sent.
    pub fn advance_alerts(&mut self, now: Now) -> Vec<Output> {
        self.set_time(now);
        for sign in &mut self.signs {
            if sign.alerts_deadline(&self.context).is_some_and(|deadline| deadline <= now.mono) {
                sign.review_alerts(&self.context);
            }
        }
        self.advance_signs(MayStart::OnlyAlerts, now)
    }

    fn advance_signs(&mut self, may_start: MayStart, now: Now) -> Vec<Output> {
        self.set_time(now);
        loop {
            self.poll_exchange();
            for sign in self.signs.iter_mut().filter(|sign| may_start == MayStart::Anything || sign.is_urgent()) {
                sign.plan(&mut self.context);
            }
            let has_changed = if self.is_idle() { self.start_next(may_start) } else { self.make_way_for_alert() };
            if !has_changed {
                return self.context.take_outputs();
            }
        }
    }

    /// Evaluates one entry of a sign, or makes the sign's plan. Returns None once every sign has been planned for.
    pub fn plan_piece(&mut self, progress: PlanProgress, now: Now) -> Option<PlanProgress> {
        self.set_time(now);
        let sign = self.signs.get_mut(progress.sign)?;
        if let Some(entries) = sign.evaluate_ahead(progress.entries, &self.context) {
            return Some(PlanProgress { entries, ..progress });
        }
        sign.plan(&mut self.context);
        Some(PlanProgress { sign: progress.sign + 1, entries: 0 })
    }

    /// Starts the next exchange from the plans that have been made, if the line is free.
    pub fn start_planned(&mut self, now: Now) -> Vec<Output> {
        self.set_time(now);
        // An alert that came during the planning goes first.
        for sign in self.signs.iter_mut().filter(|sign| sign.is_urgent()) {
            sign.plan(&mut self.context);
        }
        while self.is_idle() && self.start_next(MayStart::Anything) {
            self.poll_exchange();
        }
        self.context.take_outputs()
    }

    /// Does one sign's share of `conclude`, which still returns the outputs. False if there is no such sign.
    pub fn conclude_sign(&mut self, index: usize) -> bool {
        self.signs.get_mut(index).map(|sign| sign.save_and_report(&mut self.context)).is_some()
    }

    /// The records and states that have changed. The records must be stored before any report is passed on.
    pub fn conclude(&mut self) -> Vec<Output> {
        for sign in &mut self.signs {
            sign.save_and_report(&mut self.context);
        }
        self.context.take_outputs()
    }

    pub fn has_alert_to_send(&self) -> bool {
        self.signs.iter().any(Sign::is_urgent)
    }

    /// When there is next anything to do.
    pub fn deadline(&self) -> Option<Instant> {
        earliest(self.signs.iter().map(|sign| sign.deadline(self.context.now.mono)).chain([self.wire_deadline()]))
    }

    /// When `advance_alerts` next has something to do.
    pub fn alerts_deadline(&self) -> Option<Instant> {
        let of_sign = |sign: &Sign| {
            [sign.deadline(self.context.now.mono).filter(|_| sign.is_urgent()), sign.alerts_deadline(&self.context)]
        };
        earliest(self.signs.iter().flat_map(of_sign).chain([self.wire_deadline()]))
    }

    fn wire_deadline(&self) -> Option<Instant> {
        self.in_flight.as_ref().map_or(self.turns.deadline(), |in_flight| in_flight.exchange.deadline())
    }
}
