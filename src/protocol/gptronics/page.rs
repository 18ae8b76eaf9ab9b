//! Stored pages: how messages share them, and the slow frame that writes one.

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

/// A page's first line scrolls by default. A page that is otherwise too long leaves out the three bytes that say so.
pub fn shorten_to_fit(data: &[u8]) -> &[u8] {
    data.strip_prefix(&[NEW_LINE, SCROLL, SCROLL]).filter(|_| data.len() > CAPACITY).unwrap_or(data)
}
