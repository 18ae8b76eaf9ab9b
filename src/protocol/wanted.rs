//! What a planner is asked to bring about.

use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::{NaiveDateTime, NaiveTime, Weekday};

/// Names a message on its sign, the same across its updates and across restarts.
pub type ItemKey = Arc<str>;

/// A message, as this planner rendered it.
pub struct Item<Body: ?Sized> {
    pub key: ItemKey,
    pub body: Arc<Body>,
    /// Its time per turn.
    pub dwell: Duration,
    /// The user gave `dwell`; otherwise it is a default.
    pub exact_dwell: bool,
    /// It has just arrived or changed, and this version has not been on display yet.
    pub fresh: bool,
}

pub struct Wanted<Body: ?Sized> {
    /// The messages in rotation, in order. Never empty: a blank sign is a message with no text.
    pub items: Vec<Item<Body>>,
    /// Whose turn it is. The turn passes on only once this item is on display, and not at all
    /// while every item is.
    pub current: usize,
    /// The items are alerts.
    pub urgent: bool,
    /// Messages that exist but are not in rotation now. A key in neither list will not come back.
    pub waiting: Vec<ItemKey>,
    /// With `rotation: sign`, the week, if the planner's `check` has passed it and no alert is due.
    pub program: Option<Program<Body>>,
    pub now: Instant,
    /// With a program, the sign's local time, unless the host's clock is unset.
    pub local: Option<NaiveDateTime>,
}

/// What shows through a week, for a sign that keeps the schedule itself.
pub struct Program<Body: ?Sized> {
    pub items: Vec<Item<Body>>,
    /// Each moment at which the rotation changes, from Monday 00:00 on; the last lasts until the
    /// first. A rotation that never changes is one slot.
    pub slots: Vec<Slot>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Slot {
    pub day: Weekday,
    /// On a whole minute.
    pub time: NaiveTime,
    /// Indexes into the program's items. Never empty.
    pub items: Vec<usize>,
}

impl<Body: ?Sized> Wanted<Body> {
    pub fn current_item(&self) -> &Item<Body> {
        &self.items[self.current]
    }
}
