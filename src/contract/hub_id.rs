//! The `id` that the hub gives a request: `hub:SERIAL:AUTHOR`, followed by `:TERMS` if it has any.
//!
//! Every version of the agent takes an `id` and echoes it in its ack, over every version of MQTT, whereas the
//! first release rejects any field that it does not know. So the id carries the revision and the author, and one
//! publication on a group's topic serves old and new agents alike.

use std::fmt;
use std::time::Duration;

use chrono::{DateTime, Utc};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::terms::Terms;
use crate::content::{Name, RequestId};
use crate::time::is_set;

const PREFIX: &str = "hub:";

/// The serial in the id of one of the hub's requests. It is the hub's time in microseconds, or more if an earlier one was.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
pub struct Revision(pub i64);

#[derive(Debug, PartialEq)]
pub struct HubId {
    pub revision: Revision,
    /// None on a hub that has no users.
    pub author: Option<Name>,
    pub terms: Terms,
}

impl Revision {
    /// Revisions follow the clock, so that none is used again even by a hub with a new store.
    pub fn next(self, now: DateTime<Utc>) -> Self {
        Self(now.timestamp_micros().max(self.0 + 1))
    }

    /// When the hub made it. None if the hub's clock was not set.
    pub fn time(self) -> Option<DateTime<Utc>> {
        DateTime::from_timestamp_micros(self.0).filter(|at| is_set(*at))
    }

    /// How long ago the hub made it, if the two clocks agree. Zero if either was not set.
    pub fn age(self, now: DateTime<Utc>) -> Duration {
        self.time().and_then(|at| (now - at).to_std().ok()).unwrap_or_default()
    }
}

impl HubId {
    /// None for any other id.
    pub fn read(id: &RequestId) -> Option<Self> {
        let text: &str = serde_json::from_str(id.as_ref()?.get()).ok()?;
        let (serial, rest) = text.strip_prefix(PREFIX)?.split_once(':')?;
        let (author, terms) = rest.split_once(':').unwrap_or((rest, ""));
        Some(Self { revision: Revision(serial.parse().ok()?), author: author.parse().ok(), terms: Terms::read(terms) })
    }
}

impl fmt::Display for HubId {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{PREFIX}{}:{}", self.revision.0, self.author.as_deref().unwrap_or_default())?;
        if self.terms.is_empty() { Ok(()) } else { write!(formatter, ":{}", self.terms) }
    }
}
