//! The list of protocols, each with its simulator.

#[cfg(test)]
mod hostile;
mod profiles;
#[cfg(test)]
pub mod rig;

use std::sync::{Arc, LazyLock};

pub use profiles::bundled;

use crate::content::Vocabulary;
use crate::input::{Invalid, Reason, suggest};
use crate::protocol::profile::Profile;
use crate::protocol::profile::bundled::BUNDLED;
use crate::protocol::{self, Addresses, Protocol, Setup};
use crate::simulator::{self, Device, Eavesdropper};

type Eavesdrop = fn(&Setup) -> Box<dyn Eavesdropper>;

#[derive(Clone, Debug)]
pub struct Family {
    pub protocol: Arc<Protocol>,
    pub simulate: fn(&Setup) -> Box<dyn Device>,
    /// For a protocol that `is_inspected`. The picture of any other sign is its simulator's, fed the same bytes.
    pub eavesdrop: Option<Eavesdrop>,
    /// None for a built-in protocol.
    pub profile: Option<Arc<Profile>>,
}

/// The protocols that are written in Rust.
pub static FAMILIES: LazyLock<Vec<Family>> = LazyLock::new(|| {
    vec![
        Family::built_in(protocol::medialed::protocol(), simulator::medialed::simulate),
        Family::built_in(protocol::pe9441::protocol(), simulator::pe9441::simulate),
        Family::built_in(protocol::gptronics::protocol(), simulator::gptronics::simulate),
        Family::built_in(protocol::ncomm::protocol(), simulator::ncomm::simulate),
        Family::built_in(protocol::ncomm_legacy::protocol(), simulator::ncomm::simulate_legacy),
        Family::built_in(protocol::medialed::prolite::protocol(), simulator::medialed::simulate_prolite),
        Family::built_in(protocol::medialed::prolite::protocol_6(), simulator::medialed::simulate_prolite6),
        Family::built_in(protocol::am03127::protocol(), simulator::am03127::simulate),
        Family::built_in(protocol::alpha::protocol(), simulator::alpha::simulate),
        Family {
            eavesdrop: Some(simulator::ntcip::eavesdrop),
            ..Family::built_in(protocol::ntcip::protocol(), simulator::ntcip::simulate)
        },
    ]
});

pub static VOCABULARY: LazyLock<Vocabulary> = LazyLock::new(|| {
    Vocabulary::new(|kind| {
        let built_in = FAMILIES.iter().flat_map(|family| (family.protocol.names)(kind)).map(|(name, _)| name);
        built_in.chain(profiles::further_style_names(kind).iter().map(|name| (*name).to_owned())).collect()
    })
});

impl Family {
    fn built_in(protocol: Protocol, simulate: fn(&Setup) -> Box<dyn Device>) -> Self {
        Self { protocol: Arc::new(protocol), simulate, eavesdrop: None, profile: None }
    }

    /// None if its signs have no address.
    pub fn addresses(&self) -> Option<Addresses> {
        match &self.profile {
            Some(profile) => profile.addresses,
            None => self.protocol.addressed.then_some(Addresses::BUILT_IN),
        }
    }
}

/// Whether one line can serve both. An edit that leaves a profile's table alone changes only its signs' `Setup`.
impl PartialEq for Family {
    fn eq(&self, other: &Self) -> bool {
        self.protocol == other.protocol
    }
}

/// The built-in protocols, and then the bundled profiles.
pub fn all() -> impl Iterator<Item = &'static Family> + Clone {
    FAMILIES.iter().chain(bundled())
}

/// The names of [`all`], without loading any profile.
pub fn names() -> impl Iterator<Item = &'static str> {
    FAMILIES.iter().map(|family| &*family.protocol.name).chain(BUNDLED.map(|(name, _)| name))
}

/// Case, hyphens and spaces do not matter in a protocol's name.
fn bare(name: &str) -> String {
    name.to_lowercase().replace(['-', '_', ' '], "")
}

pub fn find_built_in(name: &str) -> Option<&'static Family> {
    let name = bare(name);
    let matches = |protocol: &Protocol| {
        protocol.aliases.iter().copied().chain([&*protocol.name]).any(|known| bare(known) == name)
    };
    FAMILIES.iter().find(|family| matches(&family.protocol))
}

/// A built-in protocol or a bundled profile.
pub fn find(name: &str) -> Result<&'static Family, Invalid> {
    let bundled = || BUNDLED.iter().position(|(known, _)| *known == bare(name)).map(profiles::bundled_at);
    let found = find_built_in(name).or_else(bundled);
    found.ok_or_else(|| Reason::InvalidValue.because(format!("unknown protocol {}", suggest(name, names()))))
}
