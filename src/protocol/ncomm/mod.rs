//! The Novacomm INTER-NCOMM-19F's display and keypad, on TCP port 3000. The device does not acknowledge frames. It
//! sends only key presses and errors.

mod change;
mod commands;
pub mod discovery;
mod frames;
mod planner;
pub mod render;
mod settings;
#[cfg(test)]
mod tests;

use std::time::Duration;

use super::{Driver, Protocol, Replies, Rotation};
use crate::input::{Field, Shape};

pub fn protocol() -> Protocol {
    Protocol {
        name: "ncomm".into(),
        aliases: &["inter-ncomm-19f"],
        addressed: false,
        serial: None,
        replies: Replies::Never,
        replies_bear_address: false,
        reply_timeout: Duration::from_millis(500),
        // A power cut ends the connection, and everything is written again on the next.
        refresh_interval: None,
        probe_interval: super::USUAL_PROBE_INTERVAL,
        rotations: &[Rotation::Agent, Rotation::Sign],
        clock: None,
        keypad: true,
        is_inspected: false,
        packets: None,
        settings: vec![
            Field::defaulted("rows", Shape::Integer(1, 8), "2", "The display's rows."),
            Field::defaulted("columns", Shape::Integer(8, 80), "20", "The characters in a row."),
            Field::defaulted(
                "rotation_time_id",
                Shape::Integer(4, 254),
                "0x05",
                "The id of the frame that sets the rotation time. The manual prints 0x04, which is also the pause time's.",
            ),
        ],
        commands: commands::COMMANDS,
        names: |_| Vec::new(),
        parse_reply: frames::parse_reply,
        build: |setup| planner::NcommPlanner::new(setup).map(<dyn Driver>::new),
    }
}
