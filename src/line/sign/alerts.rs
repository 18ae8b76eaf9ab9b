//! What follows for a sign when an alert is raised or dismissed, and whether the sign must be served before others.

use std::time::Instant;

use super::Sign;
use crate::content::Name;
use crate::input::Invalid;
use crate::line::context::LineContext;
use crate::protocol::ItemKey;

/// Lasts from the arrival of an alert until the sign has no more to send for it.
#[derive(Default)]
pub struct Urgency {
    /// The inventory's alerts for which nothing has been sent yet. A request's alert has a pending ack instead.
    pub unsent: Vec<ItemKey>,
}

impl Sign {
    /// Whether an alert has yet to reach the sign, so that its plans may not wait for their turn.
    pub fn is_urgent(&self) -> bool {
        self.urgency.is_some()
    }

    /// When the passing of time may next raise or end one of the inventory's alerts.
    pub fn alerts_deadline(&self, context: &LineContext) -> Option<Instant> {
        self.schedule().alerts().next_change().map(|wall| context.now.mono_at(wall))
    }

    /// Judges the conditions of the inventory's alerts, by the line's newest values.
    pub fn review_alerts(&mut self, context: &LineContext) {
        if self.config.inventory_content.alerts.is_empty() {
            return;
        }
        let states = |sign: &Self| -> Vec<_> {
            sign.schedule().alerts().raised().map(|(entry, state)| (entry.key.clone(), state)).collect()
        };
        let before = states(self);
        let new = self.content.review_alerts(&context.values, context.now);
        if !new.is_empty() || states(self) != before {
            self.agenda.plan_now();
        }
        if !new.is_empty() {
            self.urgency.get_or_insert_default().unsent.extend(new);
            self.transfer.forget_refusal();
            self.end_manual();
        }
    }

    /// Returns whether the inventory had a latched alert of this name.
    pub(super) fn dismiss_alert(&mut self, name: &Name, context: &LineContext) -> Result<bool, Invalid> {
        self.review_alerts(context);
        self.content.dismiss_alert(name)
    }
}
