//! How a feature of the agent gets topics of its own.

use super::{Incoming, Receipt};
use crate::contract::AgentState;
use crate::inventory::Fleet;
use crate::line::Origin;

/// The receiving half of a feature that has its own topics. It publishes through the [`Outbox`](super::Outbox).
/// The methods are called on the lines' thread, so they must not wait.
pub trait Extension: Send + Sync {
    /// Asked at each connection and for each new inventory. Access rules deny topics that they do not name, so this
    /// is empty unless the inventory asks for the feature. A refusal is reported, and does not keep the agent offline.
    fn filters(&self, fleet: &Fleet) -> Vec<String>;

    /// A message has matched one of the filters. Its retain flag is set only if it came because the agent subscribed.
    /// No later message is acknowledged to the broker until `receipt` is dropped.
    fn on_message(&self, message: &Incoming, origin: Origin, receipt: Receipt);

    /// The subscriptions stand, after a new connection or a new inventory.
    fn on_online(&self) {}

    /// Fills in the feature's own members of the agent's state.
    fn describe(&self, fleet: &Fleet, state: &mut AgentState);
}
