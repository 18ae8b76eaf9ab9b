//! Carries the hourly totals from a box to the hub. docs/proof-of-play.md is the contract for the two topics.
//!
//! A box sends each record whole, again and again, until the hub says that it has stored that revision. Nothing
//! relies on the broker to keep a message, or to deliver it only once.

mod receiver;
mod sender;

use serde::{Deserialize, Serialize};

pub use receiver::PlayReceiver;
pub use sender::PlaySender;

use crate::content::Name;

/// The leaf of `to_hub` for a record.
pub const PLAYS: &str = "plays";
/// The leaf of `from_hub` for a [`StoredNotice`].
pub const PLAYS_STORED: &str = "plays_stored";

/// The hub has this revision of a record on disk, or a later one.
#[derive(Serialize, Deserialize)]
pub struct StoredNotice {
    id: Name,
    revision: u32,
    /// A random name that the hub's store was given when it was created.
    store: Name,
}
