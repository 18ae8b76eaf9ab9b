//! Text too long for a display that cannot scroll it is shown a screen at a time.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::{Duration, Instant};

use super::Wanted;
use crate::content::{Content, Values};

/// Screens that change faster cannot be read, and only fill the line.
const SHORTEST: Duration = Duration::from_millis(250);

/// The screens of one message; at least one.
pub struct Screens<Screen> {
    pub all: Vec<Screen>,
    each: Duration,
    /// A hash of the message without its variables' values, so that a value which changes often does not send the
    /// message back to its first screen each time.
    message: u64,
}

impl<Screen> Screens<Screen> {
    pub fn new(all: Vec<Screen>, each: Duration, content: &Content) -> Self {
        let mut hasher = DefaultHasher::new();
        content.with_values(&Values::new()).hash(&mut hasher);
        Self { all, each, message: hasher.finish() }
    }

    pub fn pass(&self) -> Duration {
        if self.all.len() > 1 { self.each * self.all.len() as u32 } else { Duration::ZERO }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub struct Position {
    message: u64,
    index: usize,
}

/// Which screen is up, and since when.
#[derive(Default)]
pub struct Pager(Option<(Position, Instant)>);

pub struct Due<'a, Screen> {
    pub screen: &'a Screen,
    /// To hand to [`Pager::arrived`] once the screen is up.
    pub position: Position,
    pub wake: Option<Instant>,
}

impl Pager {
    /// The screen of the current item that should show now. In a rotation, an item's screens share its dwell. A
    /// screen that equals the one on display is skipped, since no frame would be sent to start its time.
    pub fn due<'a, Screen: PartialEq, Body>(
        &self,
        screens: &'a Screens<Screen>,
        wanted: &Wanted<Body>,
    ) -> Due<'a, Screen> {
        let Screens { all, message, .. } = screens;
        let shared = (wanted.current_item().dwell / all.len() as u32).max(SHORTEST);
        let each = if wanted.items.len() > 1 { shared } else { screens.each };
        let (up, since) = match self.0 {
            Some((position, since)) if position.message == *message => (position.index % all.len(), since),
            _ => (0, wanted.now),
        };
        let next = (1..all.len()).find(|ahead| all[(up + ahead) % all.len()] != all[up]);
        let (index, wake) = match next.map(|ahead| (ahead, since + each * ahead as u32)) {
            Some((ahead, at)) if at <= wanted.now => ((up + ahead) % all.len(), Some(wanted.now + each)),
            next => (up, next.map(|(_, at)| at)),
        };
        Due { screen: &all[index], position: Position { message: *message, index }, wake }
    }

    /// Whether the pager already knows when the due screen went up, or has no need to know.
    pub fn is_at<Screen>(&self, due: &Due<Screen>) -> bool {
        due.wake.is_none() || self.0.is_some_and(|(position, _)| position == due.position)
    }

    /// Records which screen is on display, with `None` for anything else. Writing the same screen again does not
    /// restart its time.
    pub fn arrived(&mut self, position: Option<Position>, now: Instant) {
        if self.0.map(|(position, _)| position) != position {
            self.0 = position.map(|position| (position, now));
        }
    }
}
