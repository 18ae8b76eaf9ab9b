//! The `source` in a state, an event and the history.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::content::Name;
use crate::protocol::ItemKey;

/// Why something is on a sign.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    Alert,
    BrokerLost,
    Message,
    Playlist,
    Fallback,
    /// Nothing is due.
    Blank,
    /// A command has handed the display to the operator.
    Manual,
}

impl Source {
    pub fn label(self) -> &'static str {
        match self {
            Self::Alert => "alert",
            Self::BrokerLost => "broker_lost",
            Self::Message => "message",
            Self::Playlist => "playlist",
            Self::Fallback => "fallback",
            Self::Blank => "blank",
            Self::Manual => "manual",
        }
    }

    /// Messages and playlist entries share a name space; each other source has its own.
    pub fn key(self, name: &Name) -> ItemKey {
        let space = if self == Self::Playlist { Self::Message } else { self };
        [space.label(), "/", name].concat().into()
    }
}
