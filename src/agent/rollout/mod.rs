//! Inventories that arrive on `fleet/set`: putting one in force, trying it, and going back.
//!
//! The box decides a trial by itself, from its store and its own signs. So neither a lost broker nor a
//! kill changes the outcome. `history` holds the rules of what replaces what, and does no I/O of its own.
//! `crashes` deals with a document that the agent does not survive.

mod ack;
mod crashes;
mod history;
mod judge;
mod receive;
mod trial;

pub(super) use crashes::cause_to_set_aside;
pub use crashes::count_start;
pub(super) use history::{History, IN_FORCE};
pub use receive::Delivery;
