//! Turns a table's pages. A planner is given each page as an item of the rotation, so it stores and selects pages as
//! cheaply as it does messages, and a sign that can go through them by itself does so.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::protocol::{AnyBody, Item, ItemKey, Program, Slot, Wanted};

/// A list of messages, as the list of their pages.
pub struct Paged<Body> {
    pub pages: Vec<Item<Body>>,
    /// For each message, the indexes of its pages.
    ranges: Vec<Range<usize>>,
}

impl<Body: Send + Sync + 'static> Paged<Body> {
    /// The pages of one message. There is at least one.
    pub fn bodies_of(message: &AnyBody) -> &[Arc<Body>] {
        message.downcast_ref::<Vec<Arc<Body>>>().expect("a planner is handed only the bodies that it made")
    }

    /// A message's pages share its dwell.
    pub fn new(messages: &[Item<AnyBody>]) -> Self {
        let (mut pages, mut ranges) = (Vec::new(), Vec::new());
        for Item { key, body, dwell, exact_dwell, fresh } in messages {
            let bodies = Self::bodies_of(&**body);
            ranges.push(pages.len()..pages.len() + bodies.len());
            pages.extend(bodies.iter().enumerate().map(|(index, body)| Item {
                // No name has a space.
                key: if index == 0 { key.clone() } else { format!("{key} page {}", index + 1).into() },
                body: body.clone(),
                dwell: *dwell / bodies.len() as u32,
                exact_dwell: *exact_dwell,
                fresh: *fresh,
            }));
        }
        Self { pages, ranges }
    }

    pub fn program(program: &Program<AnyBody>) -> Program<Body> {
        let Self { pages, ranges } = Self::new(&program.items);
        let slot = |slot: &Slot| {
            let items = slot.items.iter().flat_map(|message| ranges[*message].clone()).collect();
            Slot { day: slot.day, time: slot.time, items }
        };
        Program { items: pages, slots: program.slots.iter().map(slot).collect() }
    }

    pub fn pages_of(&self, message: usize) -> Range<usize> {
        self.ranges[message].clone()
    }

    /// The messages that have one of these pages.
    pub fn messages_of(&self, pages: &[usize]) -> Vec<usize> {
        let mut messages = Vec::new();
        for page in pages {
            let message = self.ranges.partition_point(|range| range.end <= *page);
            if !messages.contains(&message) {
                messages.push(message);
            }
        }
        messages
    }
}

/// A page of a table whose pages the agent turns.
#[derive(Clone)]
pub struct PageOnDisplay {
    /// A table is known by its name alone, so a change of its values keeps the page.
    message: ItemKey,
    number: usize,
    time: Duration,
}

/// Which page is on display, and since when.
#[derive(Default)]
pub struct PageTurner(Option<(PageOnDisplay, Instant)>);

impl PageTurner {
    /// The page of the current message that should show now, counted from 0. None if it has only one.
    pub fn due(&self, wanted: &Wanted<AnyBody>, page_count: usize) -> Option<PageOnDisplay> {
        let item = Some(wanted.current_item()).filter(|_| page_count > 1)?;
        let time = item.dwell / page_count as u32;
        let number = match &self.0 {
            Some((page, since)) if page.message == item.key && page.number < page_count => {
                (page.number + usize::from(*since + time <= wanted.now)) % page_count
            }
            _ => 0,
        };
        Some(PageOnDisplay { message: item.key.clone(), number, time })
    }

    /// Records what is on display, with `None` for anything but such a page. Returns when the next page is due.
    pub fn arrived(&mut self, page: Option<PageOnDisplay>, now: Instant) -> Option<Instant> {
        let earlier = self.0.take();
        let page = page?;
        let since = match earlier.filter(|(earlier, _)| earlier.message == page.message) {
            Some((earlier, since)) if earlier.number == page.number => since,
            // The time that a page takes on the wire must not add up, or the last one would miss the table's turn.
            Some((_, since)) if (since + page.time..since + page.time * 3 / 2).contains(&now) => since + page.time,
            _ => now,
        };
        let next = since + page.time;
        self.0 = Some((page, since));
        Some(next)
    }
}

impl PageOnDisplay {
    pub fn number(&self) -> usize {
        self.number
    }
}
