//! For signs with a fixed set of places, each holding one message, and a list that says which of them run.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::{ItemKey, Wanted};

/// Which message each place was last given to.
pub struct Shelf<Place>(BTreeMap<Place, ItemKey>);

/// How much a place would be missed, least first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Worth {
    /// Its message is gone. It is often still running, so using it saves choosing another.
    Abandoned,
    Unused,
    Waiting,
    /// In so many turns.
    Due(Reverse<usize>),
}

impl<Place> Default for Shelf<Place> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<Place: Copy + Ord> Shelf<Place> {
    /// The message's own among `places`, or else the one that will be missed least.
    pub fn find<Body>(
        &self,
        key: &ItemKey,
        wanted: &Wanted<Body>,
        places: impl Iterator<Item = Place>,
    ) -> Option<Place> {
        let count = wanted.items.len();
        let worth = |owner: &ItemKey| match wanted.items.iter().position(|item| item.key == *owner) {
            Some(index) => Worth::Due(Reverse((index + count - wanted.current) % count)),
            None if wanted.waiting.contains(owner) => Worth::Waiting,
            None => Worth::Abandoned,
        };
        places.min_by_key(|place| (self.0.get(place) != Some(key), self.0.get(place).map_or(Worth::Unused, worth)))
    }

    pub fn is_owned(&self, place: Place, key: Option<&ItemKey>) -> bool {
        key.is_some() && self.0.get(&place) == key
    }

    pub fn give(&mut self, place: Place, key: Option<&ItemKey>) {
        self.0.retain(|own, owner| *own != place && Some(&*owner) != key);
        self.0.extend(key.map(|key| (place, key.clone())));
    }
}

/// Every item's index, from the one whose turn it is.
pub fn in_turn<Body>(wanted: &Wanted<Body>) -> impl Iterator<Item = usize> + use<Body> {
    (wanted.current..wanted.items.len()).chain(0..wanted.current)
}

/// Whether two lists make the same loop, wherever each starts.
pub fn same_loop<Place: PartialEq>(one: &[Place], other: &[Place]) -> bool {
    one.len() == other.len() && (0..one.len()).any(|start| one[start..].iter().chain(&one[..start]).eq(other))
}
