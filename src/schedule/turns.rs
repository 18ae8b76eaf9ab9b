//! Whose turn it is in a rotation, and how a rotation goes on after something more important has interrupted it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::Entry;
use crate::content::Priority;
use crate::contract::Source;
use crate::protocol::ItemKey;

/// The entries that rotate together. A greater tier interrupts a lesser one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Tier {
    Idle,
    Content(Priority),
    BrokerLost,
    Alerts(Priority),
}

impl Tier {
    fn of(entry: &Entry) -> Self {
        match entry.source {
            Source::Alert => Self::Alerts(entry.message.priority),
            Source::BrokerLost => Self::BrokerLost,
            Source::Message | Source::Playlist => Self::Content(entry.message.priority),
            Source::Fallback | Source::Blank | Source::Manual => Self::Idle,
        }
    }
}

#[derive(Clone, Default)]
struct Turn {
    key: Option<ItemKey>,
    place: u64,
    /// When it reached the sign, and for how long it stays.
    running: Option<(Instant, Duration)>,
    /// What it lacked of its dwell when it was last interrupted. A turn starts again after an interruption, but not
    /// once its pieces add up to its dwell, or frequent interruptions would keep every later entry off the sign.
    owed: Option<Duration>,
}

impl Turn {
    fn interrupt(&mut self, now: Instant) {
        if let Some((since, dwell)) = self.running.take() {
            self.owed = Some(self.owed.unwrap_or(dwell).saturating_sub(now.saturating_duration_since(since)));
        }
    }

    fn is_over(&self, now: Instant) -> bool {
        self.owed == Some(Duration::ZERO) || self.running.is_some_and(|(since, dwell)| since + dwell <= now)
    }
}

/// The turn of the tier that is showing, and of each one that it has interrupted.
#[derive(Clone, Default)]
pub struct Turns(BTreeMap<Tier, Turn>);

impl Turns {
    /// Returns the position of the entry whose turn it is. `entries` are one tier, and `jump` goes first if it is there.
    pub fn take(&mut self, entries: &[Entry], jump: Option<ItemKey>, now: Instant) -> usize {
        let tier = Tier::of(&entries[0]);
        self.0.retain(|other, _| *other <= tier);
        for (_, lesser) in self.0.range_mut(..tier) {
            lesser.interrupt(now);
        }
        let turn = self.0.entry(tier).or_default();
        let position = |key: Option<&ItemKey>| entries.iter().position(|entry| Some(&entry.key) == key);
        let is_over = entries.len() > 1 && turn.is_over(now);
        let current = position(jump.as_ref())
            .or_else(|| position(turn.key.as_ref()).filter(|_| !is_over))
            .or_else(|| entries.iter().position(|entry| entry.place > turn.place))
            .unwrap_or(0);
        let Entry { key, place, .. } = &entries[current];
        if is_over || turn.key.as_ref() != Some(key) {
            *turn = Turn { key: Some(key.clone()), ..Turn::default() };
        }
        // A name that was removed and has come back is the same key in another place.
        turn.place = *place;
        current
    }

    /// Starts the turn of `key`, if it is its turn and not yet started. Returns when the turn ends.
    pub fn run(&mut self, key: &ItemKey, since: Instant, dwell: Duration) -> Option<Instant> {
        let turn = self.0.values_mut().rev().find(|turn| turn.key.as_ref() == Some(key))?;
        let since = turn.running.map_or(since, |(earlier, _)| earlier);
        turn.running = Some((since, dwell));
        Some(since + dwell)
    }

    pub fn hold(&mut self) {
        for turn in self.0.values_mut() {
            turn.running = None;
        }
    }
}
