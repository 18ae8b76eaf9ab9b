//! What the sign is believed to hold and to be running, and how each frame changes that.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use chrono::NaiveDateTime;
use serde::{Deserialize, Serialize};

use super::render::Dots;
use super::wire::{Action, Author, Cue, Filling, Owner};
use crate::protocol::ItemKey;
use crate::protocol::letter::{Graphic, Page, Timer};

#[derive(Default)]
pub struct MedialedMemory {
    /// The planner's own pages. One that is neither here nor pinned is taken to be empty.
    pub pages: BTreeMap<Page, Held>,
    /// The planner's own images, where they are known to have arrived.
    pub images: BTreeMap<Graphic, Dots>,
    /// The schedule in the sign's timers, running or suspended, if it is the planner's and no other.
    pub timers: Option<Vec<Cue>>,
    pub display: Display,
    /// The last frame that chose what runs, arrived or not. Sending it again changes nothing that is wanted.
    pub choice: Option<Action>,
    pub lasting: Lasting,
}

pub struct Held {
    /// At most this many characters.
    pub size: usize,
    pub key: Option<ItemKey>,
    /// None while in doubt.
    pub filling: Option<Filling>,
}

#[derive(Default)]
pub enum Display {
    #[default]
    Unknown,
    Page(Page),
    Timers(Running),
}

#[derive(Clone, Debug)]
pub struct Running {
    pub cues: Vec<Cue>,
    /// When they were started, by both clocks, if they depend on the time.
    pub since: Option<(Instant, NaiveDateTime)>,
    /// A timer that is away catching up, and when it is due back.
    pub borrowed: Option<(Timer, Instant)>,
}

/// What survives a restart.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Lasting {
    pub pins: BTreeMap<Page, Pin>,
    /// The slots that `write_graphic` filled.
    pub operator_graphics: BTreeSet<Graphic>,
    /// The slots in which an image may have replaced the factory graphic.
    pub image_slots: BTreeSet<Graphic>,
    /// A bound on each page that the planner has used. It is coarse and only grows, so that updates
    /// and rotations soon stop changing it.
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

/// Whether a delete of `target`, where none means all, reaches `letter`.
fn hits<T: PartialEq>(target: &Option<T>, letter: &T) -> bool {
    target.as_ref().is_none_or(|target| target == letter)
}

impl MedialedMemory {
    pub fn recalled(mut lasting: Lasting, capacity: usize) -> Self {
        lasting.pins.values_mut().for_each(|pin| pin.size = pin.size.min(capacity));
        let unpinned = lasting.page_bounds.iter().filter(|(page, _)| !lasting.pins.contains_key(page));
        let pages = unpinned.map(|(page, size)| (*page, Held { size: capacity.min(*size), key: None, filling: None }));
        Self { pages: pages.collect(), lasting, ..Self::default() }
    }

    pub fn running_page(&self) -> Option<Page> {
        if let Display::Page(page) = self.display { Some(page) } else { None }
    }

    pub fn page_of(&self, key: &ItemKey) -> Option<(Page, &Held)> {
        self.pages.iter().find(|(_, held)| held.key.as_ref() == Some(key)).map(|(page, held)| (*page, held))
    }

    pub fn unpinned_pages(&self) -> impl Iterator<Item = Page> {
        Page::all().filter(|page| !self.lasting.pins.contains_key(page))
    }

    /// The characters in pinned pages, but for one that is about to be replaced.
    pub fn pinned_size(&self, except: Option<Page>) -> usize {
        self.lasting.pins.iter().filter(|(page, _)| Some(**page) != except).map(|(_, pin)| pin.size).sum()
    }

    /// Whether the slot has a picture of the operator's, which the planner must leave alone.
    pub fn is_operators(&self, slot: Graphic) -> bool {
        self.lasting.operator_graphics.contains(&slot) || self.lasting.pins.values().any(|pin| pin.image == Some(slot))
    }

    /// The slots that an image may take, from Z down.
    pub fn open_slots(&self) -> impl Iterator<Item = Graphic> {
        let on_pinned_page = |slot: &Graphic| self.lasting.pins.values().any(|pin| pin.icons.contains(slot));
        Graphic::all().rev().filter(move |slot| !self.is_operators(*slot) && !on_pinned_page(slot))
    }

    pub fn forget_contents(&mut self) {
        self.pages.values_mut().for_each(|held| held.filling = None);
        self.images.clear();
        self.timers = None;
    }

    pub fn doubt(&mut self, action: &Action) {
        match action {
            Action::WritePage(page, filling, owner) => self.doubt_page(*page, filling.body.size(), owner),
            Action::RunPage(_) | Action::ResumeTimers => {
                (self.display, self.choice) = (Display::Unknown, Some(action.clone()));
            }
            Action::DeletePage(target) => {
                self.pages.iter_mut().filter(|(page, _)| hits(target, page)).for_each(|(_, held)| held.filling = None);
                let shown = match &self.display {
                    Display::Unknown => false,
                    Display::Page(page) => hits(target, page),
                    Display::Timers(running) => {
                        running.cues.iter().flat_map(|cue| &cue.pages).any(|page| hits(target, page))
                    }
                };
                if shown {
                    self.display = Display::Unknown;
                }
            }
            Action::WriteGraphic(slot, ..) => {
                self.images.remove(slot);
                self.lasting.image_slots.insert(*slot);
            }
            Action::DeleteGraphic(target) => self.images.retain(|slot, _| !hits(target, slot)),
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

    fn doubt_page(&mut self, page: Page, size: usize, owner: &Owner) {
        if let Some(pin) = self.lasting.pins.get_mut(&page) {
            pin.size = pin.size.max(size);
            return;
        }
        let key = if let Owner::Message(key) = owner { Some(key.clone()) } else { None };
        self.pages.values_mut().filter(|held| held.key == key).for_each(|held| held.key = None);
        let size = self.pages.get(&page).map_or(size, |held| held.size.max(size));
        self.pages.insert(page, Held { size, key, filling: None });
        let bound = self.lasting.page_bounds.entry(page).or_default();
        *bound = size.next_power_of_two().max(64).max(*bound);
    }

    /// Follows [`Self::doubt`] of the same action.
    pub fn apply(&mut self, action: Action) {
        let lasting = &mut self.lasting;
        match action {
            Action::WritePage(page, filling, Owner::Message(key)) => {
                self.pages.insert(page, Held { size: filling.body.size(), key: Some(key), filling: Some(filling) });
            }
            Action::WritePage(page, Filling { body, slot }, Owner::Operator) => {
                self.pages.remove(&page);
                lasting.page_bounds.remove(&page);
                lasting.pins.insert(page, Pin { size: body.size(), image: slot, icons: body.icons.clone() });
            }
            Action::RunPage(page) => self.display = Display::Page(page),
            Action::DeletePage(target) => {
                self.pages.retain(|page, _| !hits(&target, page));
                lasting.pins.retain(|page, _| !hits(&target, page));
                if target.is_none() {
                    lasting.page_bounds.clear();
                }
            }
            Action::WriteGraphic(slot, dots, Author::Planner) => {
                self.images.insert(slot, dots);
            }
            Action::WriteGraphic(slot, _, Author::Operator) => {
                lasting.operator_graphics.insert(slot);
            }
            Action::DeleteGraphic(target) => {
                lasting.operator_graphics.retain(|slot| !hits(&target, slot));
                lasting.image_slots.retain(|slot| !hits(&target, slot));
            }
            Action::Reset => {
                let lasting = Lasting { twelve_hours: lasting.twelve_hours, ..Lasting::default() };
                *self = Self { lasting, ..Self::default() };
            }
            Action::TwelveHours(on) => lasting.twelve_hours = Some(on),
            Action::ResumeTimers
            | Action::SetTimer(..)
            | Action::DeleteTimer(_)
            | Action::SetEvent { .. }
            | Action::Fahrenheit(_) => {}
        }
    }
}
