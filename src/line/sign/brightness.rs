//! Carries out a sign's `brightness`. The schedule does the blanking, and this file the dimming.

use super::Sign;
use super::transfer::{Job, Purpose};
use crate::content::Level;
use crate::contract::Source;
use crate::line::context::LineContext;

impl Sign {
    /// Puts a change of level before any other step, so that nothing shows at the wrong one.
    pub(super) fn plan_brightness(&mut self, for_alert: bool, context: &LineContext) {
        let now = context.now.mono;
        let scheduled = self.schedule().level(context.now).map(|level| if for_alert { Level::FULL } else { level });
        if self.health.is_taken_over() || (scheduled.is_none() && self.memory.planner().dims_by_itself()) {
            // The level is not the agent's for now, so it is sent again once it is.
            return self.dimmer.doubt();
        }
        self.agenda.plan_by(self.dimmer.deadline(now));
        let Some(level) = self.dimmer.level_to_send(scheduled, now) else { return };
        let Some(step) = self.memory.planner().brightness(level.0, now) else { return };
        match self.wear.held_until(now).filter(|_| step.writes > 0 && !for_alert) {
            Some(until) => self.agenda.plan_by(Some(until)),
            None => self.transfer.set_ready(Job::new(step, Purpose::Brightness { level, for_alert })),
        }
    }

    /// The level for the sign's state. `None` without `brightness`, and until a sign that dims has been sent a level.
    pub(super) fn delivered_level(&self, context: &LineContext) -> Option<Level> {
        let scheduled = self.schedule().level(context.now)?;
        let is_blank = self.display.showing().is_some_and(|showing| showing.source == Source::Blank);
        if scheduled == Level::OFF && is_blank {
            return Some(Level::OFF);
        }
        let can_dim = self.memory.planner().brightness(Level::FULL.0, context.now.mono).is_some();
        if can_dim { self.dimmer.delivered() } else { Some(Level::FULL) }
    }
}
