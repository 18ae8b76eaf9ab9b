//! The list of protocols, each with its simulator.

#[cfg(test)]
mod hostile;
#[cfg(test)]
pub mod rig;

use std::sync::LazyLock;

use crate::content::Vocabulary;
use crate::input::{Invalid, Reason, suggest};
use crate::protocol::{self, Protocol, Setup};
use crate::simulator::{self, Device};

#[derive(Debug)]
pub struct Family {
    pub protocol: &'static Protocol,
    pub simulate: fn(&Setup) -> Box<dyn Device>,
}

pub static FAMILIES: &[Family] = &[
    Family { protocol: &protocol::medialed::PROTOCOL, simulate: simulator::medialed::simulate },
    Family { protocol: &protocol::pe9441::PROTOCOL, simulate: simulator::pe9441::simulate },
    Family { protocol: &protocol::gptronics::PROTOCOL, simulate: simulator::gptronics::simulate },
    Family { protocol: &protocol::ncomm::PROTOCOL, simulate: simulator::ncomm::simulate },
    Family { protocol: &protocol::ncomm_legacy::PROTOCOL, simulate: simulator::ncomm::simulate_legacy },
    Family { protocol: &protocol::medialed::prolite::PROTOCOL, simulate: simulator::medialed::simulate_prolite },
    Family { protocol: &protocol::medialed::prolite::PROTOCOL_6, simulate: simulator::medialed::simulate_prolite6 },
    Family { protocol: &protocol::am03127::PROTOCOL, simulate: simulator::am03127::simulate },
    Family { protocol: &protocol::alpha::PROTOCOL, simulate: simulator::alpha::simulate },
];

pub static VOCABULARY: LazyLock<Vocabulary> = LazyLock::new(|| {
    Vocabulary::new(|kind| {
        FAMILIES.iter().flat_map(|family| (family.protocol.names)(kind)).map(|(name, _)| name).collect()
    })
});

impl PartialEq for Family {
    fn eq(&self, other: &Self) -> bool {
        self.protocol == other.protocol
    }
}

pub fn find(name: &str) -> Result<&'static Family, Invalid> {
    let bare = |name: &str| name.to_lowercase().replace(['-', '_', ' '], "");
    let matches =
        |protocol: &Protocol| protocol.aliases.iter().chain([&protocol.name]).any(|known| bare(known) == bare(name));
    FAMILIES.iter().find(|family| matches(family.protocol)).ok_or_else(|| {
        let known = FAMILIES.iter().map(|family| family.protocol.name);
        Reason::InvalidValue.because(format!("unknown protocol {}", suggest(name, known)))
    })
}
