//! For signs with a fixed set of slots, such as pages or files. Each slot holds one message, and a list on the sign
//! says which slots run.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::{ItemKey, Wanted};

/// Remembers which message each slot was last assigned to, and chooses a slot for the next.
pub struct SlotAllocator<Slot>(BTreeMap<Slot, ItemKey>);

/// What it costs to reuse a slot, cheapest first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum EvictionCost {
    /// The slot's message no longer exists. Such a slot is often still running, so reusing it saves the frame that
    /// would select another.
    Abandoned,
    Unused,
    Waiting,
    /// The message is in the rotation, and its turn comes after this many others.
    Due(Reverse<usize>),
}

impl<Slot> Default for SlotAllocator<Slot> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<Slot: Copy + Ord> SlotAllocator<Slot> {
    /// The slot among `slots` that already holds this message, or else the one that is cheapest to reuse.
    pub fn find<Body>(&self, key: &ItemKey, wanted: &Wanted<Body>, slots: impl Iterator<Item = Slot>) -> Option<Slot> {
        let count = wanted.items.len();
        let eviction_cost = |owner: &ItemKey| match wanted.items.iter().position(|item| item.key == *owner) {
            Some(index) => EvictionCost::Due(Reverse((index + count - wanted.current) % count)),
            None if wanted.waiting.contains(owner) => EvictionCost::Waiting,
            None => EvictionCost::Abandoned,
        };
        slots.min_by_key(|slot| {
            (self.0.get(slot) != Some(key), self.0.get(slot).map_or(EvictionCost::Unused, eviction_cost))
        })
    }

    pub fn is_owned(&self, slot: Slot, key: Option<&ItemKey>) -> bool {
        key.is_some() && self.0.get(&slot) == key
    }

    pub fn assign(&mut self, slot: Slot, key: Option<&ItemKey>) {
        self.0.retain(|own, owner| *own != slot && Some(&*owner) != key);
        self.0.extend(key.map(|key| (slot, key.clone())));
    }
}

/// The indexes of all items, starting with the one whose turn it is.
pub fn turn_order<Body>(wanted: &Wanted<Body>) -> impl Iterator<Item = usize> + use<Body> {
    (wanted.current..wanted.items.len()).chain(0..wanted.current)
}

/// Whether two lists make the same loop, wherever each starts.
pub fn is_same_cycle<Slot: PartialEq>(one: &[Slot], other: &[Slot]) -> bool {
    one.len() == other.len() && (0..one.len()).any(|start| one[start..].iter().chain(&one[..start]).eq(other))
}
