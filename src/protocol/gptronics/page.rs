//! Stored pages: how messages share them, and the slow frame that writes one.

use std::cmp::Reverse;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::header;
use super::tables::SCROLL;
use crate::protocol::{Address, Expect, Frame, Pacing};

pub const CAPACITY: usize = 1020;
pub const NEW_LINE: u8 = 0xFF;
pub const DRAWING: u8 = 0x1F;
const STORE: u8 = 0x10;
const STORE_AND_PLAY: u8 = 0x11;
/// The panel stores the terminator like any other byte, and then starts a page.
const REST: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "u64")]
pub struct Page(u8);

impl Page {
    pub fn all() -> impl Iterator<Item = Self> {
        (1..=8).map(Self)
    }

    pub fn frame(self, address: Address, data: &[u8], play: bool, delay: Duration) -> Frame {
        let mut bytes = header(address, self.0 + 2).to_vec();
        bytes.extend(data);
        let after = |at: &usize| {
            bytes.get(*at).map(|byte| match *byte {
                NEW_LINE => at + 3,
                DRAWING => at + 2,
                _ => at + 1,
            })
        };
        let stops = std::iter::successors(Some(3), after).collect();
        bytes.push(if play { STORE_AND_PLAY } else { STORE });
        let pacing = Some(Pacing { delay, stops, close: STORE });
        Frame { pacing, ..Frame::new(bytes, Expect::Nothing).then_rest(REST.max(delay)) }
    }
}

impl TryFrom<u64> for Page {
    type Error = &'static str;

    fn try_from(number: u64) -> Result<Self, Self::Error> {
        Self::all().find(|page| u64::from(page.0) == number).ok_or("pages run from 1 to 8")
    }
}

/// A first line scrolls unless told otherwise, so a page that needs the room goes without its three bytes.
pub fn squeeze(data: &[u8]) -> &[u8] {
    data.strip_prefix(&[NEW_LINE, SCROLL, SCROLL]).filter(|_| data.len() > CAPACITY).unwrap_or(data)
}

/// Shares `(item, bytes)` among as few pages as a bounded search finds, and never more than
/// first-fit decreasing needs. Pages, and the items on each, are in the items' order.
pub fn pack(mut sizes: Vec<(usize, usize)>) -> Vec<Vec<usize>> {
    const MOST_RETREATS: u32 = 2000;
    sizes.iter_mut().for_each(|(_, size)| *size = CAPACITY.min(*size));
    sizes.sort_by_key(|(_, size)| Reverse(*size));
    let mut room = vec![CAPACITY; sizes.iter().map(|(_, size)| size).sum::<usize>().div_ceil(CAPACITY)];
    let mut placed: Vec<usize> = Vec::new();
    let (mut from, mut retreats) = (0, 0);
    while let Some((_, size)) = sizes.get(placed.len()) {
        // Once a page has been tried, another with the same room can do no better.
        let untried = |page: &usize| from == 0 || room[*page] != room[from - 1];
        if let Some(page) = (from..room.len()).filter(untried).find(|page| room[*page] >= *size) {
            room[page] -= size;
            placed.push(page);
            from = 0;
        } else if let Some(page) = placed.pop_if(|_| retreats < MOST_RETREATS) {
            room[page] += sizes[placed.len()].1;
            from = page + 1;
            retreats += 1;
        } else {
            // With the retreats spent, what remains is plain first-fit decreasing from the start.
            if retreats == MOST_RETREATS {
                retreats += 1;
                placed.clear();
                room.fill(CAPACITY);
            }
            room.push(CAPACITY);
            from = 0;
        }
    }
    let mut pages = vec![Vec::new(); room.len()];
    for ((item, _), page) in sizes.iter().zip(placed) {
        pages[page].push(*item);
    }
    pages.retain(|page| !page.is_empty());
    pages.iter_mut().for_each(|page| page.sort_unstable());
    pages.sort_unstable();
    pages
}
