//! What a line needs to know about itself and its signs.

use std::sync::Arc;
use std::time::Duration;

use crate::content::{Name, Vocabulary};
use crate::protocol::{Protocol, Setup};
use crate::schedule::InventoryContent;

#[derive(Clone, Debug)]
pub struct LineConfig {
    pub protocol: Arc<Protocol>,
    pub vocabulary: &'static Vocabulary,
    /// Zero for a device that is itself on the network.
    pub byte_time: Duration,
    /// A connection can hang half open, which a local port cannot.
    pub networked: bool,
    /// Each read is then a whole frame, or noise.
    pub carries_datagrams: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct SignConfig {
    pub id: Name,
    pub protocol: Arc<Protocol>,
    pub setup: Setup,
    /// Its protocol, port and address, which together identify the physical sign.
    pub hardware: String,
    pub inventory_content: InventoryContent,
    /// The size of the bucket of writes to memory that wears.
    pub write_limit: Option<u32>,
    pub clock_sync: Option<Duration>,
    pub reply_timeout: Duration,
    pub retries: u8,
    pub refresh_interval: Option<Duration>,
    /// How long a sign that answers may stay silent before it is asked whether it is there.
    pub probe_interval: Option<Duration>,
    pub allow: Vec<&'static str>,
}
