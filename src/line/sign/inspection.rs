//! Follows a sign that can be asked what it is, what it shows and what is broken. Its own word then counts for more
//! than what was delivered to it.

use super::Sign;
use super::transfer::{Job, Purpose};
use crate::contract::{AckReason, ReportedProblem};
use crate::line::context::LineContext;
use crate::protocol::{Circumstances, Errand, Face, Hindrance, Inspection, News};
use crate::schedule::Selection;

/// When the planner's errand goes, if it has one.
pub(super) enum ErrandTurn {
    None,
    First(Job),
    /// Only if the alerts need nothing.
    Last(Job),
}

impl Sign {
    pub(super) fn plan_errand(&mut self, selection: Option<&Selection>, context: &LineContext) -> ErrandTurn {
        if !self.config.protocol.is_inspected {
            return ErrandTurn::None;
        }
        let (now, planner) = (context.now.mono, self.memory.planner());
        let (standby, held_until) = (self.content.standby(planner, context.now), self.wear.held_until(now));
        self.agenda.plan_by(held_until.filter(|_| standby.is_some()));
        let errand = planner.errand(&Circumstances {
            has_content: selection.is_some(),
            is_dimmed: !self.config.inventory_content.brightness.entries().is_empty(),
            may_wear: held_until.is_none(),
            standby: standby.as_deref(),
            now,
        });
        match errand {
            Errand::AfterAlerts(step) if selection.is_some_and(Selection::is_urgent) => {
                ErrandTurn::Last(Job::new(step, Purpose::Errand))
            }
            Errand::BeforeAlerts(step) | Errand::AfterAlerts(step) => {
                ErrandTurn::First(Job::new(step, Purpose::Errand))
            }
            Errand::NoneUntil(wake) => {
                self.agenda.plan_by(wake);
                ErrandTurn::None
            }
        }
    }

    /// Acts on what the reply to a step has revealed.
    pub(super) fn follow_inspection(&mut self, context: &LineContext) {
        if !self.config.protocol.is_inspected {
            return;
        }
        let News { has_new_geometry, has_restarted, has_lost_brightness, warning } = self.memory.take_news();
        if has_new_geometry {
            self.content.render_again();
            self.transfer.drop_target();
            self.transfer.forget_refusal();
        }
        if has_restarted {
            tracing::info!(sign = %self.config.id, "has restarted");
            self.sync_clock_soon(context.now.mono);
        }
        if has_lost_brightness {
            self.dimmer.doubt();
        }
        if let Some(warning) = warning {
            self.reporter.set_last_error(warning);
        }
        let Inspection { face, last_seen_right, hardware } = self.memory.planner().inspection();
        if face != Face::AsDelivered && !self.display.is_manual() {
            self.reporter.plays.end_as_missing(last_seen_right);
            self.content.pause_passes(last_seen_right.unwrap_or(context.now.mono));
            self.display.show_report(&face, context.now.wall);
        }
        let hindrance = if let Face::Hindered(hindrance) = face { Some(hindrance) } else { None };
        self.health.update(hindrance, hardware, &self.config.id, context.now.wall);
    }

    /// The sign answers, and cannot be made to show its content for now.
    pub(super) fn answer_hindered(&mut self, hindrance: &Hindrance, context: &mut LineContext) {
        let reason = match hindrance {
            Hindrance::TakenOver { .. } => AckReason::TakenOver,
            Hindrance::Dark => AckReason::HardwareFault,
            Hindrance::Unusable(_) => {
                self.reporter.set_refusal(Some(hindrance.cause()));
                AckReason::Refused
            }
        };
        let error = hindrance.cause();
        self.send_no_content(context, |pending| pending.verdict_if_undelivered(reason, &error));
    }

    /// What is wrong with the sign, and its kind if the sign has reported it itself.
    pub(super) fn problem(&self, context: &LineContext) -> Option<(String, Option<ReportedProblem>)> {
        let reported = || self.health.problem().map(|(cause, kind)| (cause, Some(kind)));
        self.fault(&context.link).map(|cause| (cause, None)).or_else(reported)
    }
}
