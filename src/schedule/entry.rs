//! The things that a schedule chooses between.

use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use super::InventoryAlert;
use crate::content::{Brightness, Locale, Location, Message, Name, SignVars};
use crate::contract::{Revision, Source, Terms};
use crate::protocol::ItemKey;
use crate::time::Now;
use crate::zone::Zone;

#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub name: Name,
    pub source: Source,
    pub key: ItemKey,
    /// Its order in a rotation, from 1.
    pub place: u64,
    pub message: Arc<Message>,
    /// The user of a console who sent it. None for any other entry.
    pub author: Option<Name>,
    /// Which of the hub's requests brought it, if one did.
    pub revision: Option<Revision>,
    pub terms: Option<Arc<Terms>>,
}

impl Entry {
    /// Places above this are for messages, so a playlist can grow without passing them.
    pub const LAST_PLAYLIST_PLACE: u64 = 1000;

    pub fn new(source: Source, name: Name, message: Arc<Message>) -> Self {
        Self { key: source.key(&name), name, source, place: 0, message, author: None, revision: None, terms: None }
    }

    pub fn blank() -> Self {
        static BLANK: LazyLock<Entry> =
            LazyLock::new(|| Entry::new(Source::Blank, Name::known("blank"), Arc::default()));
        BLANK.clone()
    }

    /// An unset clock expires nothing.
    fn is_past(&self, now: Now) -> bool {
        now.clock_is_set() && self.message.expires_at.is_some_and(|at| at <= now.wall)
    }
}

/// A message or alert from a request.
#[derive(Clone, Debug)]
pub struct Posted {
    pub entry: Entry,
    /// When its request arrived. None if that was before the agent started.
    pub received: Option<Instant>,
    /// The end of its `ttl`, which no step of the wall clock moves.
    pub deadline: Option<Instant>,
    /// The group whose topic it came by.
    pub group: Option<Name>,
    /// The request as it came, which is what is stored.
    pub payload: Arc<str>,
}

impl Posted {
    pub(super) fn is_alert_after(&self, instant: Instant) -> bool {
        self.entry.source == Source::Alert && self.received > Some(instant)
    }

    pub fn has_expired(&self, now: Now) -> bool {
        self.deadline.is_some_and(|deadline| deadline <= now.mono) || self.entry.is_past(now)
    }
}

/// What the inventory gives a sign.
#[derive(Clone, Debug, PartialEq)]
pub struct InventoryContent {
    pub zone: Zone,
    pub location: Option<Location>,
    pub locale: Locale,
    pub vars: Arc<SignVars>,
    pub brightness: Brightness,
    pub alerts: Arc<[InventoryAlert]>,
    pub playlist: Arc<[Entry]>,
    pub fallback: Option<Entry>,
    /// With how long the broker must be gone first.
    pub broker_lost: Option<(Duration, Entry)>,
}

impl InventoryContent {
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        let alerts = self.alerts.iter().map(|alert| &alert.entry);
        alerts.chain(self.playlist.iter()).chain(&self.fallback).chain(self.broker_lost.iter().map(|(_, entry)| entry))
    }

    pub fn has_content(&self) -> bool {
        !self.playlist.is_empty() || self.fallback.is_some()
    }
}
