//! The part of a schedule that follows the world: the time, the variables and the calendars.

use chrono::{DateTime, Utc};

use super::{Entry, Schedule};
use crate::content::{Environment, Level, Values, sooner};
use crate::protocol::ItemKey;
use crate::time::Now;

impl Schedule {
    pub fn values(&self) -> &Values {
        &self.values
    }

    /// A shared snapshot, as this sign sees it.
    pub fn own_view_of(&self, values: &Values) -> Values {
        values.for_sign(&self.inventory_content.vars)
    }

    /// Returns whether the new values may change which entries are due, or the brightness.
    pub fn set_values(&mut self, values: Values) -> bool {
        let values = self.own_view_of(&values);
        let old = std::mem::replace(&mut self.values, values);
        let conditions = self.entries().filter_map(|entry| entry.message.condition.as_ref());
        let mut variables = conditions.flat_map(|condition| condition.variables());
        old.calendars_differ(&self.values) || variables.any(|name| old.variable_differs(&self.values, name))
    }

    pub fn environment(&self, now: Now) -> Environment<'_> {
        Environment {
            values: &self.values,
            zone: &self.inventory_content.zone,
            location: self.inventory_content.location,
            locale: self.inventory_content.locale,
            now: now.clock_is_set().then_some(now.wall),
        }
    }

    /// Raises and ends the inventory's alerts by these values. Returns the new ones, of which the first takes its turn
    /// at once.
    pub fn review_alerts(&mut self, values: &Values, now: Now) -> Vec<ItemKey> {
        let values = &self.own_view_of(values);
        let (zone, location) = (&self.inventory_content.zone, self.inventory_content.location);
        let locale = self.inventory_content.locale;
        let environment = Environment { values, zone, location, locale, now: now.clock_is_set().then_some(now.wall) };
        let new = self.alerts.review(&environment, now.mono);
        if let Some(first) = new.first() {
            self.jump = Some(first.clone());
        }
        new
    }

    pub fn is_due(&self, entry: &Entry, now: Now) -> bool {
        let meets_conditions = || entry.message.unmet_condition(&self.environment(now)).value.is_none();
        self.hidden_by_namesake(entry, now).is_none()
            && (!entry.message.is_conditional() || self.alerts.is_raised(entry).unwrap_or_else(meets_conditions))
    }

    /// Says which of its conditions keeps an entry off the sign. `None` if it is due.
    pub fn hidden_by(&self, entry: &Entry, now: Now) -> Option<String> {
        if let Some(namesake) = self.hidden_by_namesake(entry, now) {
            return Some(namesake.to_owned());
        }
        entry.message.hidden_by(&self.environment(now)).filter(|_| self.alerts.is_raised(entry) != Some(true))
    }

    /// Returns the level that `brightness` asks for, or `None` if the sign has no such key.
    pub fn level(&self, now: Now) -> Option<Level> {
        self.inventory_content.brightness.level(&self.environment(now)).value
    }

    /// Whether `brightness` keeps all but alerts off the sign.
    pub fn is_blanked(&self, now: Now) -> bool {
        self.inventory_content.brightness.blanks() && self.level(now) == Some(Level::OFF)
    }

    /// The next time at which an entry may become due or cease to be, or the level may change.
    pub(super) fn next_condition_change(&self, now: Now) -> Option<DateTime<Utc>> {
        let environment = self.environment(now);
        let conditional = self.entries().map(|entry| &entry.message).filter(|message| message.is_conditional());
        let next = conditional.filter_map(|message| message.unmet_condition(&environment).until).min();
        sooner(next, self.inventory_content.brightness.level(&environment).until)
    }
}
