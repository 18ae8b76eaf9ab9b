//! The planner's model of what the sign holds and runs, and how each frame changes that model.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::render::Dots;
use super::wire::{Action, GraphicOwner, PageContent, PageOwner, RunningTimers, TimerEntry};
use crate::protocol::ItemKey;
use crate::protocol::letter::{Graphic, Page};

#[derive(Default)]
pub struct MedialedMemory {
    /// The planner's own pages. One that is neither here nor pinned is taken to be empty.
    pub pages: BTreeMap<Page, StoredPage>,
    /// The planner's own images, where they are known to have arrived.
    pub images: BTreeMap<Graphic, Dots>,
    /// The entries in the sign's timers, whether they are running or suspended. None unless the planner is known to
    /// have written all of them.
    pub timers: Option<Vec<TimerEntry>>,
    pub display: Display,
    /// The last action that selected a page or the timers, whether or not it arrived. It is harmless to repeat, so it
    /// serves as a probe.
    pub last_selection: Option<Action>,
    pub remembered: Remembered,
}

pub struct StoredPage {
    /// An upper bound on the characters in the page.
    pub size: usize,
    pub key: Option<ItemKey>,
    /// None while it is unknown whether the write arrived.
    pub content: Option<PageContent>,
}

#[derive(Default)]
pub enum Display {
    #[default]
    Unknown,
    Page(Page),
    Timers(RunningTimers),
}

/// What survives a restart.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Remembered {
    pub pins: BTreeMap<Page, Pin>,
    /// The slots that `write_graphic` filled.
    pub operator_graphics: BTreeSet<Graphic>,
    /// The slots in which an image may have replaced the factory graphic.
    pub image_slots: BTreeSet<Graphic>,
    /// An upper bound on the size of each page that the planner has used. It is rounded up and never shrinks, so that
    /// updates and rotations soon stop causing writes to the store.
    pub page_bounds: BTreeMap<Page, usize>,
    /// What `set_time_format` chose, where that differs from the setting.
    pub twelve_hours: Option<bool>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Pin {
    pub size: usize,
    pub image: Option<Graphic>,
    pub icons: BTreeSet<Graphic>,
}

/// Whether deleting `target` deletes `letter`. A `target` of None stands for all letters.
fn deletes<T: PartialEq>(target: &Option<T>, letter: &T) -> bool {
    target.as_ref().is_none_or(|target| target == letter)
}

impl MedialedMemory {
    pub fn recalled(mut remembered: Remembered, capacity: usize) -> Self {
        for pin in remembered.pins.values_mut() {
            pin.size = pin.size.min(capacity);
        }
        let unpinned = remembered.page_bounds.iter().filter(|(page, _)| !remembered.pins.contains_key(page));
        let pages =
            unpinned.map(|(page, size)| (*page, StoredPage { size: capacity.min(*size), key: None, content: None }));
        Self { pages: pages.collect(), remembered, ..Self::default() }
    }

    pub fn running_page(&self) -> Option<Page> {
        if let Display::Page(page) = self.display { Some(page) } else { None }
    }

    pub fn page_of(&self, key: &ItemKey) -> Option<(Page, &StoredPage)> {
        self.pages.iter().find(|(_, held)| held.key.as_ref() == Some(key)).map(|(page, held)| (*page, held))
    }

    pub fn unpinned_pages(&self) -> impl Iterator<Item = Page> {
        Page::all().filter(|page| !self.remembered.pins.contains_key(page))
    }

    /// The number of characters in pinned pages, not counting the page `except`.
    pub fn pinned_size(&self, except: Option<Page>) -> usize {
        self.remembered.pins.iter().filter(|(page, _)| Some(**page) != except).map(|(_, pin)| pin.size).sum()
    }

    /// Whether the slot holds a picture that the operator wrote, which the planner must leave alone.
    pub fn belongs_to_operator(&self, slot: Graphic) -> bool {
        self.remembered.operator_graphics.contains(&slot)
            || self.remembered.pins.values().any(|pin| pin.image == Some(slot))
    }

    /// The slots that an image may take, from Z down.
    pub fn open_slots(&self) -> impl Iterator<Item = Graphic> {
        let on_pinned_page = |slot: &Graphic| self.remembered.pins.values().any(|pin| pin.icons.contains(slot));
        Graphic::all().rev().filter(move |slot| !self.belongs_to_operator(*slot) && !on_pinned_page(slot))
    }

    pub fn forget_contents(&mut self) {
        for held in self.pages.values_mut() {
            held.content = None;
        }
        self.images.clear();
        self.timers = None;
    }

    pub fn doubt(&mut self, action: &Action) {
        match action {
            Action::WritePage(page, content, owner) => self.doubt_page(*page, content.body.size(), owner),
            Action::RunPage(_) | Action::ResumeTimers => {
                (self.display, self.last_selection) = (Display::Unknown, Some(action.clone()));
            }
            Action::DeletePage(target) => {
                for (_, held) in self.pages.iter_mut().filter(|(page, _)| deletes(target, page)) {
                    held.content = None;
                }
                let shown = match &self.display {
                    Display::Unknown => false,
                    Display::Page(page) => deletes(target, page),
                    Display::Timers(running) => {
                        running.entries.iter().flat_map(|entry| &entry.pages).any(|page| deletes(target, page))
                    }
                };
                if shown {
                    self.display = Display::Unknown;
                }
            }
            Action::WriteGraphic(slot, ..) => {
                self.images.remove(slot);
                self.remembered.image_slots.insert(*slot);
            }
            Action::DeleteGraphic(target) => self.images.retain(|slot, _| !deletes(target, slot)),
            Action::SetTimer(..) => (self.timers, self.display) = (None, Display::Unknown),
            Action::DeleteTimer(_) => {
                self.timers = None;
                if self.running_page().is_none() {
                    self.display = Display::Unknown;
                }
            }
            Action::Reset => {
                self.forget_contents();
                self.display = Display::Unknown;
            }
            Action::SetEvent { .. } | Action::Fahrenheit(_) | Action::TwelveHours(_) => {}
        }
    }

    fn doubt_page(&mut self, page: Page, size: usize, owner: &PageOwner) {
        if let Some(pin) = self.remembered.pins.get_mut(&page) {
            pin.size = pin.size.max(size);
            return;
        }
        let key = if let PageOwner::Message(key) = owner { Some(key.clone()) } else { None };
        for held in self.pages.values_mut().filter(|held| held.key == key) {
            held.key = None;
        }
        let size = self.pages.get(&page).map_or(size, |held| held.size.max(size));
        self.pages.insert(page, StoredPage { size, key, content: None });
        let bound = self.remembered.page_bounds.entry(page).or_default();
        *bound = size.next_power_of_two().max(64).max(*bound);
    }

    /// Follows [`Self::doubt`] of the same action.
    pub fn apply(&mut self, action: Action) {
        let remembered = &mut self.remembered;
        match action {
            Action::WritePage(page, content, PageOwner::Message(key)) => {
                self.pages
                    .insert(page, StoredPage { size: content.body.size(), key: Some(key), content: Some(content) });
            }
            Action::WritePage(page, PageContent { body, slot }, PageOwner::Operator) => {
                self.pages.remove(&page);
                remembered.page_bounds.remove(&page);
                remembered.pins.insert(page, Pin { size: body.size(), image: slot, icons: body.icons.clone() });
            }
            Action::RunPage(page) => self.display = Display::Page(page),
            Action::DeletePage(target) => {
                self.pages.retain(|page, _| !deletes(&target, page));
                remembered.pins.retain(|page, _| !deletes(&target, page));
                if target.is_none() {
                    remembered.page_bounds.clear();
                }
            }
            Action::WriteGraphic(slot, dots, GraphicOwner::Planner) => {
                self.images.insert(slot, dots);
            }
            Action::WriteGraphic(slot, _, GraphicOwner::Operator) => {
                remembered.operator_graphics.insert(slot);
            }
            Action::DeleteGraphic(target) => {
                remembered.operator_graphics.retain(|slot| !deletes(&target, slot));
                remembered.image_slots.retain(|slot| !deletes(&target, slot));
            }
            Action::Reset => {
                let remembered = Remembered { twelve_hours: remembered.twelve_hours, ..Remembered::default() };
                *self = Self { remembered, ..Self::default() };
            }
            Action::TwelveHours(on) => remembered.twelve_hours = Some(on),
            Action::ResumeTimers
            | Action::SetTimer(..)
            | Action::DeleteTimer(_)
            | Action::SetEvent { .. }
            | Action::Fahrenheit(_) => {}
        }
    }
}
