//! Reads only the `mqtt` section of a file, for the commands that need a broker and no signs.

use std::path::Path;

use super::hub_file::OWN_SECTIONS;
use super::notify::NOTIFY_KEYS;
use super::{Document, Error, FleetSpec, Mqtt, parse, secrets};
use crate::input::Invalid;

impl Mqtt {
    /// The file may be a whole inventory, or the hub's. Its signs and its console are not looked at.
    pub fn load(path: &Path) -> Result<Self, Error> {
        resolve(&Document::read(path)?).map_err(|cause| Error { path: path.to_owned(), cause })
    }
}

fn resolve(document: &Document) -> Result<Mqtt, Invalid> {
    let (mut root, size) = parse(&document.bytes)?;
    root.split_off(|key| {
        ["signs", "signs_from", "defaults", "playlists", "http"].contains(&key)
            || NOTIFY_KEYS.contains(&key)
            || OWN_SECTIONS.contains(&key)
    });
    super::MemoryBudget::new(size).check_room(root.cost_of_copy())?;
    secrets::expand_environment(&mut root, &|name| std::env::var(name).ok())?;
    // The other keys are read too, or a mistyped `mqtt` would silently mean the default broker.
    let spec: FleetSpec = root.read()?;
    Mqtt::resolve(spec.mqtt.unwrap_or_default(), root.get("mqtt"), document.folder())
}
