//! The `id` that the hub gives a request: `hub:SERIAL:AUTHOR`.
//!
//! Every version of the agent takes an `id` and echoes it in its ack, over every version of MQTT, whereas the
//! first release rejects any field that it does not know. So the id carries the author, and one publication on
//! a group's topic serves old and new agents alike.

use std::fmt;

use crate::content::{Name, RequestId};

const PREFIX: &str = "hub:";

#[derive(Debug, PartialEq)]
pub struct HubId {
    pub serial: i64,
    /// None on a hub that has no users.
    pub author: Option<Name>,
}

impl HubId {
    /// None for any other id.
    pub fn read(id: &RequestId) -> Option<Self> {
        let text: &str = serde_json::from_str(id.as_ref()?.get()).ok()?;
        let (serial, author) = text.strip_prefix(PREFIX)?.split_once(':')?;
        Some(Self { serial: serial.parse().ok()?, author: author.parse().ok() })
    }
}

impl fmt::Display for HubId {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{PREFIX}{}:{}", self.serial, self.author.as_deref().unwrap_or_default())
    }
}
