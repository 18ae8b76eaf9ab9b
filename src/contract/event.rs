//! `signs/ID/event`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::ack::Delivery;
use super::source::Source;
use super::stamp::Stamp;
use crate::content::Name;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Event {
    #[serde(flatten)]
    pub what: EventKind,
    pub sign: Name,
    #[serde(default)]
    pub at: Stamp,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "event_type", rename_all = "snake_case")]
pub enum EventKind {
    /// A message, or a new version of it, has first reached the sign.
    Shown {
        name: Name,
        source: Source,
        #[serde(default)]
        text: String,
        delivery: Delivery,
    },
    Expired {
        name: Name,
        source: Source,
    },
    Key {
        key: char,
    },
    DeviceError {
        #[serde(default)]
        error: String,
    },
    // An event of a later release.
    #[serde(other)]
    #[schemars(skip)]
    Other,
}
