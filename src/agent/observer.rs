//! How the agent's reports reach MQTT, the console and the terminal, none of which it knows.

use std::sync::Arc;

use crate::content::Name;
use crate::contract::FleetAck;
use crate::inventory::InventorySign;
use crate::line::Report;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    ToSign,
    FromSign,
}

/// Called from the lines' thread and from the store's, so a method must be quick and never wait.
pub trait Observer: Send + Sync {
    /// Comes only once what it reports is on disk.
    fn report(&self, _report: &Report) {}

    /// A sign has started, or has a new configuration. `last_stored_frames` is what brings a new simulator
    /// to the page that the sign has kept in its memory.
    fn sign_added(&self, _sign: &Arc<InventorySign>, _last_stored_frames: &[u8]) {}

    /// This agent no longer drives the sign, or drives it on other hardware.
    fn sign_removed(&self, _id: &Name) {}

    /// The trial of a remote inventory has ended.
    fn fleet_ack(&self, _ack: &FleetAck) {}

    /// Bytes on the wire, for the signs that they concern.
    fn traffic(&self, _signs: &[Name], _direction: Direction, _bytes: &[u8]) {}

    /// What a virtual sign's simulator shows, when that has changed.
    fn displayed(&self, _sign: &Name, _text: &str) {}
}

/// Those that the agent started with, and the mirror while there is one.
pub(super) struct Observers<'a> {
    pub fixed: &'a [Arc<dyn Observer>],
    pub mirror: Option<Arc<dyn Observer>>,
}

impl Observers<'_> {
    /// The mirror is first, so that whoever acts on an ack finds the picture that it speaks of.
    pub fn iter(&self) -> impl Iterator<Item = &dyn Observer> {
        self.mirror.iter().chain(self.fixed).map(|observer| &**observer)
    }
}
