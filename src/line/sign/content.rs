//! What a sign should show: its schedule, and the schedule's entries in the sign's own codes.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use super::passes::PassCounter;
use super::renders::{Render, Renders};
use super::target::{Target, Version};
use crate::content::{Name, Priority, Values};
use crate::contract::{Outranker, Source, Stamp, StoredMessage};
use crate::input::Invalid;
use crate::line::SignConfig;
use crate::line::context::LineContext;
use crate::line::records::{SavedDeadline, SavedMessages, UnreadableMessage};
use crate::protocol::{AnyBody, Driver, ItemKey, Rotation, Wanted};
use crate::schedule::{Entry, InventoryContent, Posted, Schedule, Selection};
use crate::time::{Now, earliest};

/// A planner is given a rotation whole if it has no more entries than this. No sign can hold more.
const LONGEST_WHOLE_ROTATION: usize = 128;
/// A longer one is given in parts of this length, so that a thousand signs need not each render a thousand entries.
const PART_LENGTH: usize = 32;

pub struct SignContent {
    schedule: Schedule,
    renders: Renders,
    passes: PassCounter,
    /// Stored messages that cannot be read under this inventory, as when a variable of theirs is gone. They
    /// stay in the store until a request removes or replaces them.
    unreadable: Vec<UnreadableMessage>,
    /// The ends of restored messages by the wall clock, kept until the host's clock has been corrected.
    saved_deadlines: Vec<SavedDeadline>,
    /// The first entry of the latest selection.
    first_in_rotation: Option<Entry>,
}

/// The words of a message, cut to what a Home Assistant text entity holds.
pub fn summary_of(posted: &Posted) -> String {
    const LONGEST: usize = 255;
    posted.entry.message.content.source_summary().chars().take(LONGEST).collect()
}

/// The entries of the rotation that the planner is given: all of them, or the part with the current one.
pub fn planned_part(selection: &Selection) -> Range<usize> {
    let length = selection.entries.len();
    if length <= LONGEST_WHOLE_ROTATION {
        return 0..length;
    }
    let start = selection.current - selection.current % PART_LENGTH;
    start..length.min(start + PART_LENGTH)
}

impl SignContent {
    /// `resume_at` is the entry that the sign kept on display, from which the rotation goes on.
    pub fn restore(config: &SignConfig, saved: SavedMessages, resume_at: Option<ItemKey>, values: Values) -> Self {
        let mut schedule = Schedule::new(config.inventory_content.clone(), values);
        let mut passes = PassCounter::default();
        schedule.given_content |= saved.given_content;
        schedule.restore_alerts(&saved.raised_alerts);
        for posted in saved.posted {
            passes.start(&posted.entry.key, posted.entry.message.plays);
            schedule.restore(posted);
        }
        if let Some(key) = resume_at {
            schedule.resume_at(key);
        }
        Self {
            schedule,
            renders: Renders::default(),
            passes,
            unreadable: saved.unreadable,
            saved_deadlines: saved.deadlines,
            first_in_rotation: None,
        }
    }

    pub fn schedule(&self) -> &Schedule {
        &self.schedule
    }

    pub fn unreadable(&self) -> &[UnreadableMessage] {
        &self.unreadable
    }

    /// The next instant at which the entries in rotation, their text or the brightness could change.
    pub fn deadline(&self, now: Now) -> Option<Instant> {
        let text_change = self.renders.deadline().map(|wall| now.mono_at(wall));
        earliest([self.schedule.next_change(now), text_change, self.passes.deadline()])
    }

    pub fn set_inventory_content(&mut self, content: InventoryContent) {
        let old = self.schedule.values().clone();
        self.schedule.set_inventory_content(content);
        let new = self.schedule.values();
        self.renders.outdate(|content| content.inputs_differ(&old, new));
        self.renders.keep_only(&self.schedule);
        // The zone may have changed.
        self.outdate_expressions();
    }

    /// From now on the sign is blanked while nothing is due, and not left as it is.
    pub fn take_charge(&mut self) {
        self.schedule.given_content = true;
    }

    pub fn set_broker_down(&mut self, since: Option<Instant>) {
        self.schedule.set_broker_down(since);
    }

    /// Returns whether that may change what shows.
    pub fn set_values(&mut self, values: &Values) -> bool {
        let (old, values) = (self.schedule.values(), &self.schedule.own_view_of(values));
        let text_changed = self.renders.outdate(|content| content.inputs_differ(old, values));
        self.schedule.set_values(values.clone()) || text_changed
    }

    fn outdate_expressions(&mut self) {
        self.renders.outdate(|content| content.expressions().next().is_some());
    }

    /// For when the room that is left in the sign's memory has changed.
    pub fn render_again(&mut self) {
        self.renders.outdate(|_| true);
    }

    /// Judges the stored ends of restored messages by the corrected clock. A clock that is earlier than the moment
    /// at which a message was stored is still wrong, so that message waits for the next step.
    pub fn host_clock_stepped(&mut self, now: Now) {
        self.outdate_expressions();
        for saved in self.saved_deadlines.extract_if(.., |saved| saved.saved_at <= now.wall) {
            self.schedule.end_by(&saved.key, now.mono_at(saved.ends_at));
        }
    }

    /// Whether the message's stored end is more to be believed than the host's clock.
    pub fn awaits_right_clock(&self, key: &ItemKey) -> bool {
        self.saved_deadlines.iter().any(|saved| saved.key == *key)
    }

    pub fn post(&mut self, posted: Posted, render: Render) {
        self.unreadable.retain(|message| message.key != posted.entry.key);
        self.saved_deadlines.retain(|saved| saved.key != posted.entry.key);
        self.passes.start(&posted.entry.key, posted.entry.message.plays);
        self.renders.insert_fresh(render);
        self.schedule.post(posted);
    }

    /// A group removes only what it put there.
    pub fn remove(&mut self, key: &ItemKey, group: Option<&Name>) -> Option<Posted> {
        self.unreadable.retain(|message| message.key != *key || (group.is_some() && message.group.as_ref() != group));
        self.schedule.remove(key, group).inspect(|posted| self.forget(posted))
    }

    /// Returns the inventory's alerts that are newly raised.
    pub fn review_alerts(&mut self, values: &Values, now: Now) -> Vec<ItemKey> {
        let new = self.schedule.review_alerts(values, now);
        for key in &new {
            self.renders.renew(key);
        }
        new
    }

    pub fn dismiss_alert(&mut self, name: &Name) -> Result<bool, Invalid> {
        self.schedule.dismiss_alert(name)
    }

    pub fn clear(&mut self, received: Instant) -> Vec<Posted> {
        self.unreadable.clear();
        self.schedule.clear(received).into_iter().inspect(|posted| self.forget(posted)).collect()
    }

    /// Removes the messages whose time is over, or that have had all their `plays`.
    pub fn take_expired(&mut self, now: Now) -> Vec<Posted> {
        let mut expired = self.schedule.take_expired(now);
        for key in self.passes.take_finished(now.mono) {
            expired.extend(self.schedule.remove(&key, None));
        }
        expired.into_iter().inspect(|posted| self.forget(posted)).collect()
    }

    fn forget(&mut self, posted: &Posted) {
        self.renders.remove(&posted.entry.key);
        self.passes.remove(&posted.entry.key);
        self.saved_deadlines.retain(|saved| saved.key != posted.entry.key);
    }

    /// Evaluates the first entry from this position on that has conditions or expressions, which remember their
    /// results. Returns the position after it, or None if there is no such entry.
    pub fn evaluate_ahead(&self, from: usize, now: Now) -> Option<usize> {
        // Of the inventory's texts, a plan renders only those that are in rotation.
        let has_request_text = |entry: &Entry| {
            matches!(entry.source, Source::Message | Source::Alert)
                && self.renders.get(entry).is_none()
                && entry.message.content.expressions().next().is_some()
        };
        let mut entries = self.schedule.entries_from(from).zip(from..);
        let (entry, position) = entries.find(|(entry, _)| entry.message.is_conditional() || has_request_text(entry))?;
        let environment = self.schedule.environment(now);
        entry.message.unmet_condition(&environment);
        if has_request_text(entry) {
            entry.message.content.evaluate(&environment);
        }
        Some(position + 1)
    }

    /// The entries in rotation, rendered, or none for a sign that has never been given content. Also returns
    /// why entries were newly found to be more than the sign can hold; those are left out, as are those that
    /// are `withheld`.
    pub fn select(
        &mut self,
        planner: &dyn Driver,
        withheld: impl Fn(&Entry) -> bool,
        now: Now,
    ) -> (Option<Selection>, Vec<Invalid>) {
        self.renders.outdate_by(now.wall);
        let mut failures = Vec::new();
        loop {
            let selection =
                self.schedule.select(now, |entry| !self.renders.is_known_to_fail(entry) && !withheld(entry));
            let entries = selection.as_ref().map_or(&[][..], |selection| &selection.entries[planned_part(selection)]);
            let new_failures = self.renders.prepare(entries, planner, &self.schedule.environment(now));
            if new_failures.is_empty() {
                self.renders.trim(entries);
                self.first_in_rotation = selection.as_ref().map(|selection| selection.entries[0].clone());
                return (selection, failures);
            }
            failures.extend(new_failures);
        }
    }

    /// The `broker_lost` message, for a sign that can show it by itself once the agent is gone. None if it depends on
    /// the time or on a variable, since it would then go out of date with nobody there to change it.
    pub fn standby(&mut self, planner: &dyn Driver, now: Now) -> Option<Arc<AnyBody>> {
        let (entry, environment) = (self.schedule.broker_lost()?, self.schedule.environment(now));
        let message = &entry.message;
        let is_fixed = !message.is_conditional()
            && message.names_used().all(|name| !environment.values.is_variable(name))
            && message.content.evaluate(&environment).until.is_none();
        self.renders.prepare(is_fixed.then_some(std::slice::from_ref(entry))?, planner, &environment);
        Some(self.renders.get(entry)?.result.as_ref().ok()?.body.clone())
    }

    /// Why the sign cannot hold the message, if that has turned out since its request was taken.
    pub fn render_failure(&self, key: &ItemKey) -> Option<&Invalid> {
        self.renders.get(&self.schedule.find(key)?.entry)?.result.as_ref().err()
    }

    /// None if the sign cannot hold even a blank message. `serial` is that of the latest request.
    pub fn target(
        &mut self,
        selection: &Selection,
        rotation: Rotation,
        planner: &dyn Driver,
        serial: u64,
        context: &LineContext,
    ) -> Option<Target> {
        let part = planned_part(selection);
        let entries = &selection.entries[part.clone()];
        let by_itself = rotation == Rotation::Sign
            && !matches!(entries[0].source, Source::Alert | Source::BrokerLost)
            && !self.schedule.is_blanked(context.now);
        let environment = self.schedule.environment(context.now);
        let program = by_itself.then(|| self.renders.program(&self.schedule, planner, &environment).ok()).flatten();
        let planned: HashSet<&ItemKey> = entries.iter().map(|entry| &entry.key).collect();
        let waiting = self.schedule.entries().map(|entry| &entry.key).filter(|key| !planned.contains(key));
        let wanted = Wanted {
            items: self.renders.items(entries).ok()?,
            current: selection.current - part.start,
            urgent: selection.is_urgent(),
            waiting: waiting.cloned().collect(),
            program: program.filter(|program| program.slots.len() == 1 || context.now.clock_is_set()),
            now: context.now.mono,
            local: None,
        };
        let version = |entry: &Entry| Some(self.renders.get(entry)?.version.clone());
        let versions = entries.iter().map(version).collect::<Option<_>>()?;
        Some(Target { wanted, versions, rotation_length: selection.entries.len(), serial })
    }

    /// Starts the current entry's turn at `since`, if it is among those that the sign `shows`. Returns when it ends.
    pub fn start_turn(&mut self, target: &Target, shows: &[usize], since: Instant) -> Option<Instant> {
        let (length, item) = (target.rotation_length, target.wanted.current_item());
        if length > 1 && shows.len() == length {
            self.schedule.hold_turn();
            return None;
        }
        let ends = shows.contains(&target.wanted.current).then(|| self.schedule.run_turn(&item.key, since, item.dwell));
        ends.flatten().filter(|_| length > 1)
    }

    /// Counts the passes of the target's items `shows` from now on, and no others.
    pub fn count_passes(&mut self, target: &Target, shows: &[usize], now: Instant) {
        let pass_of = |key: &ItemKey| {
            let position = target.position(key).filter(|position| shows.contains(position))?;
            let alone = self.renders.get(&target.versions[position].entry).filter(|_| shows.len() == 1);
            // A sign that goes through several items by itself shows each once in a round.
            let round =
                || shows.iter().filter_map(|index| target.wanted.items.get(*index)).map(|item| item.dwell).sum();
            Some(alone.map_or_else(round, Render::play_length))
        };
        self.passes.set_on_display(pass_of, now);
    }

    /// For while nothing is known to be on display.
    pub fn pause_passes(&mut self, now: Instant) {
        self.passes.set_on_display(|_| None, now);
    }

    /// Returns the first fault in the text of the entry whose turn it is.
    pub fn text_warning(&self, selection: &Selection) -> Option<String> {
        let entry = &selection.entries[selection.current];
        let render = self.renders.get(entry)?;
        // Braces that are shown as typed have had their warning in the ack.
        let warning = render.text_warnings.get(entry.message.content.warnings.len()).or(render.left_out.as_ref())?;
        Some(format!("{}: {warning}", entry.name))
    }

    /// Returns whether this version is on display for the first time.
    pub fn mark_shown(&mut self, version: &Version) -> bool {
        self.renders.mark_shown(version)
    }

    /// Whether the target has an entry that a request brought and that has yet to be on display.
    pub fn has_awaited_entry(&self, target: &Target) -> bool {
        target.versions.iter().any(|version| self.renders.is_awaited(&version.entry.key))
    }

    pub fn default_text(&self) -> Option<String> {
        let is_default = |posted: &&Posted| posted.entry.source == Source::Message && &*posted.entry.name == "default";
        self.schedule.posted().iter().find(is_default).map(summary_of)
    }

    pub fn playlist_priority(&self) -> Option<Priority> {
        let first = self.first_in_rotation.as_ref().filter(|first| first.source == Source::Playlist)?;
        Some(first.message.priority).filter(|priority| priority.0 > 0)
    }

    /// What keeps an entry that is due out of the rotation.
    fn outranker_of(&self, entry: &Entry) -> Option<Outranker> {
        let first = self.first_in_rotation.as_ref()?;
        let takes_turns_with_first = (first.source == entry.source
            || (first.source, entry.source) == (Source::Playlist, Source::Message))
            && first.message.priority == entry.message.priority;
        let is_in_rotation = takes_turns_with_first && !self.renders.is_known_to_fail(entry);
        (!is_in_rotation).then(|| Outranker { name: first.name.clone(), source: first.source })
    }

    /// The messages and alerts that requests have left with the sign, and the inventory's alerts that are raised, as
    /// its state lists them. `manual` names what has the display in place of the schedule, if anything has.
    pub fn stored_messages(&self, manual: Option<&Name>, now: Now) -> Box<[StoredMessage]> {
        let describe = |entry: &Entry, deadline: Option<Instant>| {
            let ends = deadline.map(|deadline| now.at(deadline).wall);
            let hidden_by = self.schedule.hidden_by(entry, now);
            let operator = manual.map(|name| Outranker { name: name.clone(), source: Source::Manual });
            let outranked_by = operator.or_else(|| self.outranker_of(entry)).filter(|_| hidden_by.is_none());
            StoredMessage {
                outranked_by,
                name: entry.name.clone(),
                source: entry.source,
                priority: entry.message.priority,
                group: None,
                author: entry.author.clone(),
                due: hidden_by.is_none(),
                hidden_by: hidden_by.map(Box::from),
                expires_at: ends.into_iter().chain(entry.message.expires_at).min().map(Stamp::from),
                raised: None,
                scene: entry.terms.as_ref().and_then(|terms| terms.scene.clone()).map(Box::new),
            }
        };
        let posted = (self.schedule.posted().iter())
            .map(|posted| StoredMessage { group: posted.group.clone(), ..describe(&posted.entry, posted.deadline) });
        let raised = (self.schedule.alerts().raised())
            .map(|(entry, state)| StoredMessage { raised: Some(state), ..describe(entry, None) });
        let mut messages: Box<[StoredMessage]> = posted.chain(raised).collect();
        messages.sort_by(|left, right| left.name.cmp(&right.name));
        messages
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_rotation_that_no_sign_could_hold_is_planned_in_parts() {
        let part = |length, current| planned_part(&Selection { entries: vec![Entry::blank(); length], current });
        assert_eq!([part(128, 127), part(129, 0), part(129, 70), part(129, 128)], [0..128, 0..32, 64..96, 128..129]);
    }
}
