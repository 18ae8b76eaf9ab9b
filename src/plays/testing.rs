//! Plays and records for tests.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use super::HourRecord;
use super::record::{PlayTotal, SignTotals};
use crate::content::Name;
use crate::contract::{Delivery, Source};
use crate::line::{Play, Playing, Probing};

/// A message whose text is its name.
pub fn play(name: &str) -> Play {
    Play {
        name: Name::known(name),
        source: Source::Message,
        author: None,
        text: name.into(),
        version: 0,
        message: Arc::default(),
        delivery: Delivery::Confirmed,
        estimated_turn: None,
    }
}

/// An online sign.
pub fn playing(sign: &str, since: Instant, plays: Vec<Play>) -> Playing {
    Playing {
        sign: Name::known(sign),
        since,
        online: Some(true),
        plays,
        probing: Probing::Every { ms: 60_000 },
        last_reply: None,
    }
}

/// Each total is a sign, a message, a count and seconds. A sign is online for as long as it plays.
pub fn record(id: &str, hour: &str, totals: &[(&str, &str, u32, u32)]) -> HourRecord {
    let mut signs: BTreeMap<Name, SignTotals> = BTreeMap::new();
    for &(sign, name, count, seconds) in totals {
        let (sign, ms) = (signs.entry(Name::known(sign)).or_default(), seconds * 1000);
        sign.online_ms += ms;
        sign.plays.push(PlayTotal {
            name: Name::known(name),
            source: None,
            author: None,
            delivery: Delivery::Confirmed,
            estimated: false,
            count,
            ms,
        });
    }
    HourRecord { id: Name::known(id), revision: 1, hour: hour.parse().ok(), signs }
}
