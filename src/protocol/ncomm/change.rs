//! What a step changes on the device, for the planner to update its model from.

use std::time::Duration;

use super::render::Screen;
use crate::protocol::screens::Position;

pub enum Change {
    /// The list is paused, and the display shows these cells.
    Drawn { cells: Vec<u8>, position: Position },
    /// The device holds this list.
    Loaded(Vec<Screen>),
    /// The list is running.
    Started,
    /// The device shows each entry of the list for this long.
    RotationTime(Duration),
    /// An operator's command changed the cells.
    Typed,
    /// An operator's command changed the list.
    Edited,
    /// An operator's command paused or resumed the list.
    Paused,
    /// An operator's command set a time.
    Timed,
    /// An operator's command changed nothing that the planner keeps track of.
    Nothing,
}
