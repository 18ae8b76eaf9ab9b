//! What a sign should show at a given instant, and when that next changes.

mod alerts;
mod conditions;
mod data_problems;
mod entry;
mod terms;
mod turns;
mod week;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use chrono::NaiveDateTime;

pub use alerts::{InventoryAlert, InventoryAlerts};
pub use entry::{Entry, InventoryContent, Posted};

use crate::content::{Name, Values};
use crate::contract::{Raised, Source};
use crate::input::Invalid;
use crate::protocol::ItemKey;
use crate::time::{Now, earliest};
use turns::Turns;

/// The most messages, and the most alerts, that a sign keeps.
pub const MAX_POSTED: usize = 64;

#[derive(Clone)]
pub struct Schedule {
    inventory_content: InventoryContent,
    values: Values,
    alerts: InventoryAlerts,
    /// Messages and alerts from requests.
    posted: Vec<Posted>,
    /// Until it has been given content, a sign is left as it is.
    pub given_content: bool,
    broker_down_since: Option<Instant>,
    turns: Turns,
    /// A new message, which takes its turn at once if it is in rotation.
    jump: Option<ItemKey>,
}

/// The entries in rotation, and whose turn it is.
#[derive(Debug)]
pub struct Selection {
    pub entries: Vec<Entry>,
    pub current: usize,
}

impl Selection {
    pub fn is_urgent(&self) -> bool {
        self.entries[self.current].source == Source::Alert
    }
}

impl Schedule {
    pub fn new(inventory_content: InventoryContent, values: Values) -> Self {
        let given_content = inventory_content.has_content();
        let mut alerts = InventoryAlerts::default();
        alerts.define(inventory_content.alerts.clone());
        Self {
            alerts,
            values: values.for_sign(&inventory_content.vars),
            inventory_content,
            posted: Vec::new(),
            given_content,
            broker_down_since: None,
            turns: Default::default(),
            jump: None,
        }
    }

    pub fn set_inventory_content(&mut self, inventory_content: InventoryContent) {
        self.given_content |= inventory_content.has_content();
        self.alerts.define(inventory_content.alerts.clone());
        self.values = self.values.for_sign(&inventory_content.vars);
        self.inventory_content = inventory_content;
    }

    pub fn alerts(&self) -> &InventoryAlerts {
        &self.alerts
    }

    pub fn restore_alerts(&mut self, raised: &BTreeMap<Name, Raised>) {
        self.alerts.restore(raised);
    }

    pub fn dismiss_alert(&mut self, name: &Name) -> Result<bool, Invalid> {
        self.alerts.dismiss(name)
    }

    /// Whether the sign has an alert that came after this instant, from a request or from the inventory.
    pub fn has_alert_after(&self, instant: Instant) -> bool {
        self.alerts.was_raised_after(instant) || self.posted.iter().any(|posted| posted.is_alert_after(instant))
    }

    pub fn set_broker_down(&mut self, since: Option<Instant>) {
        self.broker_down_since = since;
    }

    pub fn posted(&self) -> &[Posted] {
        &self.posted
    }

    pub fn find(&self, key: &str) -> Option<&Posted> {
        self.posted.iter().find(|posted| &*posted.entry.key == key)
    }

    pub fn has_room_for(&self, entry: &Entry) -> bool {
        let others =
            self.posted.iter().filter(|posted| posted.entry.source == entry.source && posted.entry.key != entry.key);
        others.count() < MAX_POSTED
    }

    /// An update keeps its place; a new name goes last, and takes its turn at once.
    pub fn post(&mut self, mut posted: Posted) {
        let key = posted.entry.key.clone();
        let old = self.remove(&key, None).map(|old| old.entry.place);
        if old.is_none() {
            self.jump = Some(key.clone());
        }
        let shadowed = self.inventory_content.playlist.iter().find(|entry| entry.key == key).map(|entry| entry.place);
        let last = self.posted.iter().map(|posted| posted.entry.place).max().unwrap_or(0);
        posted.entry.place = old.or(shadowed).unwrap_or(last.max(Entry::LAST_PLAYLIST_PLACE) + 1);
        self.restore(posted);
    }

    /// Puts back a stored message, in its stored place.
    pub fn restore(&mut self, posted: Posted) {
        self.given_content = true;
        self.posted.push(posted);
    }

    /// Brings the end of a message's `ttl` forward, if it is later than `deadline`.
    pub fn end_by(&mut self, key: &ItemKey, deadline: Instant) {
        if let Some(posted) = self.posted.iter_mut().find(|posted| posted.entry.key == *key) {
            posted.deadline = posted.deadline.map(|earlier| earlier.min(deadline));
        }
    }

    pub fn resume_at(&mut self, key: ItemKey) {
        self.jump = Some(key);
    }

    /// A group removes only what it put there.
    pub fn remove(&mut self, key: &str, group: Option<&Name>) -> Option<Posted> {
        let matches = |posted: &Posted| {
            &*posted.entry.key == key && group.is_none_or(|group| posted.group.as_ref() == Some(group))
        };
        self.posted.iter().position(matches).map(|index| self.posted.remove(index))
    }

    /// For a `clear` that arrived at `received`. An alert that came later may have overtaken it, and stays.
    pub fn clear(&mut self, received: Instant) -> Vec<Posted> {
        self.posted.extract_if(.., |posted| !posted.is_alert_after(received)).collect()
    }

    pub fn take_expired(&mut self, now: Now) -> Vec<Posted> {
        self.posted.extract_if(.., |posted| posted.has_expired(now)).collect()
    }

    /// Messages and playlist entries. A message hides the playlist entry of its name, unless its terms say otherwise.
    fn content(&self) -> impl Iterator<Item = &Entry> {
        let playlist = self.inventory_content.playlist.iter().filter(|entry| !self.is_replaced(entry));
        playlist.chain(self.posted_from(Source::Message))
    }

    fn posted_from(&self, source: Source) -> impl Iterator<Item = &Entry> {
        self.posted.iter().map(|posted| &posted.entry).filter(move |entry| entry.source == source)
    }

    /// The inventory's alerts, raised or not, and those from requests.
    fn all_alerts(&self) -> impl Iterator<Item = &Entry> {
        self.alerts.entries().chain(self.posted_from(Source::Alert))
    }

    /// Everything that could come to be shown.
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.all_alerts().chain(self.broker_lost()).chain(self.content()).chain(&self.inventory_content.fallback)
    }

    /// The playlist's entries and then the requests', from this position on. It does not walk the earlier ones.
    pub fn entries_from(&self, position: usize) -> impl Iterator<Item = &Entry> {
        self.inventory_content.playlist.iter().chain(self.posted.iter().map(|posted| &posted.entry)).skip(position)
    }

    pub fn local(&self, now: Now) -> Option<NaiveDateTime> {
        now.clock_is_set().then(|| self.inventory_content.zone.local(now.wall).naive_local())
    }

    pub fn broker_lost(&self) -> Option<&Entry> {
        self.inventory_content.broker_lost.as_ref().map(|(_, entry)| entry)
    }

    fn broker_lost_at(&self) -> Option<Instant> {
        Some(self.broker_down_since? + self.inventory_content.broker_lost.as_ref()?.0)
    }

    /// None for a sign that has never been given content. `usable` leaves out what the sign cannot hold.
    /// The inventory's alerts count as `review_alerts` last found them.
    pub fn select(&mut self, now: Now, usable: impl Fn(&Entry) -> bool) -> Option<Selection> {
        let due = |entry: &&Entry| self.is_due(entry, now) && usable(entry);
        let lost = self
            .inventory_content
            .broker_lost
            .iter()
            .filter(|_| self.broker_lost_at().is_some_and(|at| at <= now.mono));
        let entries = top_tier(self.all_alerts().filter(due))
            .or_else(|| self.is_blanked(now).then(|| vec![Entry::blank()]))
            .or_else(|| top_tier(lost.map(|(_, entry)| entry).filter(due)))
            .or_else(|| top_tier(self.content().filter(due)))
            .or_else(|| top_tier(self.inventory_content.fallback.iter().filter(due)))
            .or_else(|| self.given_content.then(|| vec![Entry::blank()]))?;
        self.given_content = true;
        let current = self.turns.take(&entries, self.jump.take(), now.mono);
        Some(Selection { entries, current })
    }

    /// Starts the turn of `key`, if it is its turn and not yet started. Returns when the turn ends.
    pub fn run_turn(&mut self, key: &ItemKey, since: Instant, dwell: Duration) -> Option<Instant> {
        self.turns.run(key, since, dwell)
    }

    /// For while the sign goes through the whole rotation by itself.
    pub fn hold_turn(&mut self) {
        self.turns.hold();
    }

    /// The next instant at which the entries in rotation could change.
    pub fn next_change(&self, now: Now) -> Option<Instant> {
        let deadline = self.posted.iter().filter_map(|posted| posted.deadline).min();
        let broker_lost = self.broker_lost_at().filter(|at| *at > now.mono);
        earliest([deadline, broker_lost, self.next_condition_change(now).map(|wall| now.mono_at(wall))])
    }
}

/// The entries of the highest priority, in rotation order.
fn top_tier<'a>(entries: impl Iterator<Item = &'a Entry>) -> Option<Vec<Entry>> {
    let mut tier: Vec<&Entry> = entries.collect();
    let top = tier.iter().map(|entry| entry.message.priority).max()?;
    tier.retain(|entry| entry.message.priority == top);
    tier.sort_by_key(|entry| entry.place);
    Some(tier.into_iter().cloned().collect())
}
