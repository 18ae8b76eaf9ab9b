//! What a line asks of its task, and what it tells the world.

use std::sync::Arc;

use super::Playing;
use crate::content::Name;
use crate::contract::{Ack, Event, State};

#[derive(Debug)]
pub enum Output {
    /// Bytes for the wire. Call `Line::handle_written` once the port has taken them.
    Write {
        sign: Option<Name>,
        bytes: Vec<u8>,
    },
    /// Drop the connection and open it again.
    Reconnect,
    /// A sign's record, or the line's own. None deletes it.
    Save {
        sign: Option<Name>,
        key: String,
        value: Option<Arc<str>>,
    },
    /// Deletes a record, but on disk only after the reports that come with it have been passed on.
    DeleteAfterReports {
        sign: Name,
        key: String,
    },
    /// Call `Line::handle_stored` with this number once the saves up to the next `conclude` are on disk.
    Barrier(u64),
    /// What a sign is playing has changed.
    Playing(Playing),
    Report(Report),
}

#[derive(Clone, Debug)]
pub enum Report {
    Ack(Box<Ack>),
    Event(Event),
    State(Name, Arc<State>),
    Availability(Name, bool),
}
