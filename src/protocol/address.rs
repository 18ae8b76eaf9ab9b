//! A sign's address on its line, and the addresses that a protocol has.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize)]
pub struct Address(pub u16);

impl Address {
    /// For the built-in protocols. A profile names its own in [`Addresses`].
    pub const BROADCAST: Self = Self(0);

    /// For the built-in protocols, whose addresses the inventory keeps within a byte.
    pub fn byte(self) -> u8 {
        self.0 as u8
    }

    /// The warning that goes with giving a sign this address.
    pub(super) fn reminder(self) -> String {
        format!("set `address: {}` for this sign in fleet.yaml; the agent uses what that says", self.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Addresses {
    /// The lowest and the highest that one sign can have.
    pub first: u16,
    pub last: u16,
    /// It reaches every sign on the line, and none replies.
    pub broadcast: Option<u16>,
    /// For a sign that gives none.
    pub default: Option<u16>,
}

impl Addresses {
    pub const BUILT_IN: Self = Self { first: 1, last: 255, broadcast: Some(Address::BROADCAST.0), default: None };

    pub fn contains(self, address: u16) -> bool {
        (self.first..=self.last).contains(&address) || self.broadcast == Some(address)
    }
}

impl std::fmt::Display for Addresses {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "{} to {}", self.first, self.last)?;
        match self.broadcast {
            Some(broadcast) => write!(formatter, ", or {broadcast} for a sign alone on its line"),
            None => Ok(()),
        }
    }
}
