//! What a line tells the proof of play.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::content::{Message, Name};
use crate::contract::{Delivery, Source};

/// What a sign is doing from `since` until the next of these.
#[derive(Clone, Debug)]
pub struct Playing {
    pub sign: Name,
    pub since: Instant,
    /// None while there is no evidence either way, and once the sign has left the line.
    pub online: Option<bool>,
    /// There are several if the sign goes through them by itself.
    pub plays: Vec<Play>,
    pub probing: Probing,
    /// Set if the sign has just gone offline, or was found to show something else: the last reply that showed all to be
    /// well. Nothing shows that its plays went on after that.
    pub last_reply: Option<Instant>,
}

/// How soon an outage of an idle sign is seen. The weakest evidence sorts last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Probing {
    Every {
        ms: u64,
    },
    /// It is seen only when the sign is next sent something.
    Off,
    /// The sign cannot reply, so only the loss of its line is seen.
    NoReplies,
}

/// Something that is on display.
#[derive(Clone, Debug, PartialEq)]
pub struct Play {
    pub name: Name,
    pub source: Source,
    pub author: Option<Name>,
    pub text: Arc<str>,
    /// Changes whenever what the sign shows for it does, as with a new value of a variable.
    pub version: u64,
    pub message: Arc<Message>,
    pub delivery: Delivery,
    /// Set if the sign times it by itself, which the agent cannot watch.
    pub estimated_turn: Option<EstimatedTurn>,
}

/// The sign is expected to show a message for `dwell` in each `cycle`. Neither is zero.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct EstimatedTurn {
    pub dwell: Duration,
    pub cycle: Duration,
}

impl Play {
    /// Whether this is still the `earlier` play: the same message with the same evidence, whatever its variables say.
    pub fn continues(&self, earlier: &Self) -> bool {
        (&self.name, self.source, self.delivery) == (&earlier.name, earlier.source, earlier.delivery)
            && self.author == earlier.author
            && self.estimated_turn.is_some() == earlier.estimated_turn.is_some()
            && (self.version == earlier.version || self.message == earlier.message)
    }
}
