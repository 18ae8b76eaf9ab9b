//! Finds a page, memory and a graphic slot for a message, and evicts whatever is cheapest to lose.

use std::cmp::Reverse;
use std::sync::Arc;

use super::memory::{MedialedMemory, StoredPage};
use super::render::{Body, Dots};
use super::wire::{Action, GraphicOwner, PageContent, PageOwner};
use crate::protocol::letter::{Graphic, Page};
use crate::protocol::{Item, ItemKey};

/// What it costs to reuse a page, cheapest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum EvictionCost {
    /// The page is empty, or its message no longer exists.
    Nothing,
    /// Its message has to be written again anyway.
    Outdated,
    Waiting,
    /// The message is in the rotation, and its turn comes after this many others.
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
        let held = own.and_then(|(_, held)| held.content.as_ref());
        let own = own.map(|(page, _)| page);
        let (content, mut actions) = self.graphics(&item.body, own.zip(held.and_then(|content| content.slot)))?;
        if held.is_some_and(|held| held.slot == content.slot && held.body.has_same_text(&item.body)) {
            return Some((own?, actions));
        }
        // Writing the running page saves the frame that would select another.
        let running = self.memory.running_page().filter(|page| !self.memory.remembered.pins.contains_key(page));
        let preferred = match purpose {
            Purpose::Alert => {
                running.filter(|page| item.fresh || self.eviction_cost(*page) <= EvictionCost::Waiting).or(own)
            }
            Purpose::Turn => own.or(running.filter(|page| self.is_abandoned(*page))),
            Purpose::Store => own,
        };
        let mut evictions = self.evictions(preferred, item.body.size(), purpose)?;
        let cost = |page: &Page| (self.eviction_cost(*page), self.would_show_out_of_turn(*page, purpose));
        let page = preferred
            .or_else(|| evictions.iter().copied().find(|page| running == Some(*page)).or(evictions.first().copied()))
            .or_else(|| self.memory.unpinned_pages().min_by_key(cost))?;
        evictions.retain(|evicted| *evicted != page);
        actions.extend(evictions.into_iter().map(|evicted| Action::DeletePage(Some(evicted))));
        actions.push(Action::WritePage(page, content, PageOwner::Message(item.key.clone())));
        Some((page, actions))
    }

    /// The frames that fill a page for the operator.
    pub fn pin(&self, page: Page, body: &Arc<Body>) -> Option<Vec<Action>> {
        let own_slot = self.memory.remembered.pins.get(&page).and_then(|pin| pin.image);
        let own_slot = own_slot.filter(|slot| !self.memory.remembered.operator_graphics.contains(slot));
        let (content, mut actions) = match own_slot.zip(body.image.clone()) {
            Some((slot, dots)) => (
                PageContent { body: body.clone(), slot: Some(slot) },
                vec![Action::WriteGraphic(slot, dots, GraphicOwner::Planner)],
            ),
            None => self.graphics(body, None)?,
        };
        // The old page's image still counts as the operator's, so `graphics` has not restored an icon in its slot.
        actions.extend(own_slot.filter(|slot| body.icons.contains(slot)).map(|slot| Action::DeleteGraphic(Some(slot))));
        let evictions = self.evictions(Some(page), body.size(), Purpose::Store)?;
        actions.extend(evictions.into_iter().map(|evicted| Action::DeletePage(Some(evicted))));
        actions.push(Action::WritePage(page, content, PageOwner::Operator));
        Some(actions)
    }

    /// Storing a message in the running page would show it out of turn.
    fn would_show_out_of_turn(&self, page: Page, purpose: Purpose) -> bool {
        purpose == Purpose::Store && self.memory.running_page() == Some(page)
    }

    /// Whether the planner wrote the page, for a message that is gone.
    fn is_abandoned(&self, page: Page) -> bool {
        self.memory.pages.contains_key(&page) && self.eviction_cost(page) == EvictionCost::Nothing
    }

    fn eviction_cost(&self, page: Page) -> EvictionCost {
        let Some(StoredPage { key: Some(key), content, .. }) = self.memory.pages.get(&page) else {
            return EvictionCost::Nothing;
        };
        match (self.items.iter().position(|item| item.key == *key), content) {
            (Some(index), Some(content)) if content.body.has_same_text(&self.items[index].body) => {
                EvictionCost::Due(Reverse((index + self.items.len() - self.current) % self.items.len()))
            }
            (Some(_), _) => EvictionCost::Outdated,
            (None, _) if !self.waiting.contains(key) => EvictionCost::Nothing,
            (None, Some(_)) => EvictionCost::Waiting,
            (None, None) => EvictionCost::Outdated,
        }
    }

    /// The pages to delete so that `size` characters fit, not counting the page that is `replaced`.
    fn evictions(&self, replaced: Option<Page>, size: usize, purpose: Purpose) -> Option<Vec<Page>> {
        let room = self.capacity.checked_sub(self.memory.pinned_size(replaced) + size)?;
        let others = self.memory.pages.iter().filter(|(page, _)| Some(**page) != replaced);
        let mut others: Vec<(Page, usize)> = others.map(|(page, held)| (*page, held.size)).collect();
        let excess = others.iter().map(|(_, size)| size).sum::<usize>().saturating_sub(room);
        // Among pages of equal cost, take the smallest that frees enough by itself, or else the largest.
        others.sort_by_cached_key(|(page, size)| {
            let frees = Reverse(excess.min(*size));
            ((purpose == Purpose::Alert).then_some(frees), self.eviction_cost(*page), frees, *size)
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
    fn graphics(&self, body: &Arc<Body>, own: Option<(Page, Graphic)>) -> Option<(PageContent, Vec<Action>)> {
        let memory = self.memory;
        let replaced =
            |slot: &&Graphic| memory.remembered.image_slots.contains(slot) && !memory.belongs_to_operator(**slot);
        let mut actions: Vec<_> =
            body.icons.iter().filter(replaced).map(|slot| Action::DeleteGraphic(Some(*slot))).collect();
        let mut content = PageContent { body: body.clone(), slot: None };
        if let Some(dots) = &body.image {
            let slot = self.slot(dots, own)?;
            if memory.images.get(&slot) != Some(dots) {
                actions.push(Action::WriteGraphic(slot, dots.clone(), GraphicOwner::Planner));
            }
            content.slot = Some(slot);
        }
        Some((content, actions))
    }

    fn slot(&self, dots: &Dots, own: Option<(Page, Graphic)>) -> Option<Graphic> {
        let (own_page, own) = own.unzip();
        let has_it = |slot: &Graphic| self.memory.images.get(slot) == Some(dots);
        if let Some(slot) = own.filter(has_it) {
            return Some(slot);
        }
        self.memory.open_slots().min_by_key(|slot| {
            let shown_as_icon = self.items.iter().any(|item| item.body.icons.contains(slot));
            let needs_slot = |PageContent { body, slot: used }: &PageContent| {
                body.icons.contains(slot) || (*used == Some(*slot) && !has_it(slot))
            };
            let others = self.memory.pages.iter().filter(|(page, _)| Some(**page) != own_page);
            let users = others.filter(|(_, held)| held.content.as_ref().is_some_and(needs_slot));
            let loss = users
                .map(|(page, _)| self.eviction_cost(*page))
                .max()
                .filter(|eviction_cost| *eviction_cost > EvictionCost::Outdated);
            (shown_as_icon, loss, own != Some(*slot), !has_it(slot))
        })
    }
}
