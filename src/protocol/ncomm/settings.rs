//! The inventory's settings for one display.

use super::render::Size;
use crate::input::Invalid;
use crate::protocol::{Rotation, Setup};

pub struct Settings {
    pub size: Size,
    pub rotation_time_id: u8,
    /// The inventory says `rotation: sign`.
    pub rotates_itself: bool,
}

impl Settings {
    pub fn new(setup: &Setup) -> Result<Self, Invalid> {
        Ok(Self {
            size: Size { rows: setup.settings.integer("rows")?, columns: setup.settings.integer("columns")? },
            rotation_time_id: setup.settings.integer("rotation_time_id")?,
            rotates_itself: setup.rotation == Rotation::Sign,
        })
    }

    /// An entry of the device's list has two lines, however many the display has.
    pub fn list_size(&self) -> Size {
        Size { rows: self.size.rows.min(2), ..self.size }
    }
}
