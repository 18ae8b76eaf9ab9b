//! Finds a message its page, memory and graphic slot, giving up what will be missed least.

use std::cmp::Reverse;
use std::sync::Arc;

use super::memory::{Held, MedialedMemory};
use super::render::{Body, Dots};
use super::wire::{Action, Author, Filling, Owner};
use crate::protocol::letter::{Graphic, Page};
use crate::protocol::{Item, ItemKey};

/// How much a page would be missed, least first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Worth {
    /// Empty, or its message is gone.
    Nothing,
    /// Its message has to be written again anyway.
    Outdated,
    Waiting,
    /// In so many turns.
    Due(Reverse<usize>),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// To show it next.
    Turn,
    /// To show it in the fewest frames, whatever must be written again afterwards.
    Alert,
    /// To store it for a timer, without showing it.
    Store,
}

pub struct Allocator<'a> {
    pub memory: &'a MedialedMemory,
    pub capacity: usize,
    pub items: &'a [Item<Body>],
    pub current: usize,
    pub waiting: &'a [ItemKey],
}

impl Allocator<'_> {
    /// The page for an item and the frames that put it there, which are none if it is there already.
    /// None if the operator's pages or graphics leave no room.
    pub fn place(&self, item: &Item<Body>, purpose: Purpose) -> Option<(Page, Vec<Action>)> {
        let own = self.memory.page_of(&item.key);
        let held = own.and_then(|(_, held)| held.filling.as_ref());
        let own = own.map(|(page, _)| page);
        let (filling, mut actions) = self.graphics(&item.body, own.zip(held.and_then(|filling| filling.slot)))?;
        if held.is_some_and(|held| held.slot == filling.slot && held.body.reads_like(&item.body)) {
            return Some((own?, actions));
        }
        // Writing the running page saves the frame that would select another.
        let running = self.memory.running_page().filter(|page| !self.memory.lasting.pins.contains_key(page));
        let preferred = match purpose {
            Purpose::Alert => running.filter(|page| item.fresh || self.worth(*page) <= Worth::Waiting).or(own),
            Purpose::Turn => own.or(running.filter(|page| self.is_abandoned(*page))),
            Purpose::Store => own,
        };
        let mut victims = self.victims(preferred, item.body.size(), purpose)?;
        let cost = |page: &Page| (self.worth(*page), self.avoids(*page, purpose));
        let page = preferred
            .or_else(|| victims.iter().copied().find(|page| running == Some(*page)).or(victims.first().copied()))
            .or_else(|| self.memory.unpinned_pages().min_by_key(cost))?;
        victims.retain(|victim| *victim != page);
        actions.extend(victims.into_iter().map(|victim| Action::DeletePage(Some(victim))));
        actions.push(Action::WritePage(page, filling, Owner::Message(item.key.clone())));
        Some((page, actions))
    }

    /// The frames that fill a page for the operator.
    pub fn pin(&self, page: Page, body: &Arc<Body>) -> Option<Vec<Action>> {
        let own_slot = self.memory.lasting.pins.get(&page).and_then(|pin| pin.image);
        let own_slot = own_slot.filter(|slot| !self.memory.lasting.operator_graphics.contains(slot));
        let (filling, mut actions) = match own_slot.zip(body.image.clone()) {
            Some((slot, dots)) => (
                Filling { body: body.clone(), slot: Some(slot) },
                vec![Action::WriteGraphic(slot, dots, Author::Planner)],
            ),
            None => self.graphics(body, None)?,
        };
        // The old page's image is not yet free to be restored, so an icon in that slot is seen to here.
        actions.extend(own_slot.filter(|slot| body.icons.contains(slot)).map(|slot| Action::DeleteGraphic(Some(slot))));
        let victims = self.victims(Some(page), body.size(), Purpose::Store)?;
        actions.extend(victims.into_iter().map(|victim| Action::DeletePage(Some(victim))));
        actions.push(Action::WritePage(page, filling, Owner::Operator));
        Some(actions)
    }

    /// Storing a message in the running page would show it out of turn.
    fn avoids(&self, page: Page, purpose: Purpose) -> bool {
        purpose == Purpose::Store && self.memory.running_page() == Some(page)
    }

    /// Whether the planner wrote the page, for a message that is gone.
    fn is_abandoned(&self, page: Page) -> bool {
        self.memory.pages.contains_key(&page) && self.worth(page) == Worth::Nothing
    }

    fn worth(&self, page: Page) -> Worth {
        let Some(Held { key: Some(key), filling, .. }) = self.memory.pages.get(&page) else { return Worth::Nothing };
        match (self.items.iter().position(|item| item.key == *key), filling) {
            (Some(index), Some(filling)) if filling.body.reads_like(&self.items[index].body) => {
                Worth::Due(Reverse((index + self.items.len() - self.current) % self.items.len()))
            }
            (Some(_), _) => Worth::Outdated,
            (None, _) if !self.waiting.contains(key) => Worth::Nothing,
            (None, Some(_)) => Worth::Waiting,
            (None, None) => Worth::Outdated,
        }
    }

    /// The pages that must go for `size` characters to fit, besides `replaced`.
    fn victims(&self, replaced: Option<Page>, size: usize, purpose: Purpose) -> Option<Vec<Page>> {
        let room = self.capacity.checked_sub(self.memory.pinned_size(replaced) + size)?;
        let others = self.memory.pages.iter().filter(|(page, _)| Some(**page) != replaced);
        let mut others: Vec<(Page, usize)> = others.map(|(page, held)| (*page, held.size)).collect();
        let excess = others.iter().map(|(_, size)| size).sum::<usize>().saturating_sub(room);
        // Within one worth, the smallest page that is enough by itself, else the largest.
        others.sort_by_cached_key(|(page, size)| {
            let frees = Reverse(excess.min(*size));
            ((purpose == Purpose::Alert).then_some(frees), self.worth(*page), frees, *size)
        });
        let mut freed = 0;
        others.retain(|(_, size)| {
            let needed = freed < excess;
            freed += if needed { *size } else { 0 };
            needed
        });
        // A large page late in the list can make earlier ones needless.
        others.reverse();
        others.retain(|(_, size)| {
            let needed = freed - size < excess;
            freed -= if needed { 0 } else { *size };
            needed
        });
        Some(others.into_iter().map(|(page, _)| page).collect())
    }

    /// Uploads the body's image, or restores the factory graphics that it shows.
    /// `own` is the page and slot of the message's last image.
    fn graphics(&self, body: &Arc<Body>, own: Option<(Page, Graphic)>) -> Option<(Filling, Vec<Action>)> {
        let memory = self.memory;
        let replaced = |slot: &&Graphic| memory.lasting.image_slots.contains(slot) && !memory.is_operators(**slot);
        let mut actions: Vec<_> =
            body.icons.iter().filter(replaced).map(|slot| Action::DeleteGraphic(Some(*slot))).collect();
        let mut filling = Filling { body: body.clone(), slot: None };
        if let Some(dots) = &body.image {
            let slot = self.slot(dots, own)?;
            if memory.images.get(&slot) != Some(dots) {
                actions.push(Action::WriteGraphic(slot, dots.clone(), Author::Planner));
            }
            filling.slot = Some(slot);
        }
        Some((filling, actions))
    }

    fn slot(&self, dots: &Dots, own: Option<(Page, Graphic)>) -> Option<Graphic> {
        let (own_page, own) = own.unzip();
        let has_it = |slot: &Graphic| self.memory.images.get(slot) == Some(dots);
        if let Some(slot) = own.filter(has_it) {
            return Some(slot);
        }
        self.memory.open_slots().min_by_key(|slot| {
            let shown_as_icon = self.items.iter().any(|item| item.body.icons.contains(slot));
            let needs_slot = |Filling { body, slot: used }: &Filling| {
                body.icons.contains(slot) || (*used == Some(*slot) && !has_it(slot))
            };
            let others = self.memory.pages.iter().filter(|(page, _)| Some(**page) != own_page);
            let users = others.filter(|(_, held)| held.filling.as_ref().is_some_and(needs_slot));
            let loss = users.map(|(page, _)| self.worth(*page)).max().filter(|worth| *worth > Worth::Outdated);
            (shown_as_icon, loss, own != Some(*slot), !has_it(slot))
        })
    }
}
