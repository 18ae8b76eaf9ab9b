//! The INTER-NCOMM-19F's legacy display service, on TCP port 4002: four slots that it always rotates,
//! and an instant message that lapses. It never answers.

mod planner;
#[cfg(test)]
mod tests;

use std::time::Duration;

use super::{Command, Driver, ParsedReply, Protocol, Replies, Rotation};
use crate::input::{Field, Shape};

const TIME: &[Field] = &[Field::required("time", Shape::Duration, "1ms to 11 days.")];

const COMMANDS: &[Command] = &[
    Command::new(
        "write_slot",
        "Loads one screen into a slot, and hands the display to the operator.",
        const { &[Field::required("slot", Shape::Integer(0, 3), "The slot.")] },
    )
    .with_content(),
    Command::new("show_instant_message", "Covers the slots with one screen for the instant time.", &[]).with_content(),
    Command::new("set_rotation_time", "Sets how long each slot shows.", TIME),
    Command::new("set_instant_time", "Sets how long later instant messages show.", TIME),
    Command::new("save_to_eeprom", "Keeps the four slots through a power cut. It wears the EEPROM.", &[]),
];

pub fn protocol() -> Protocol {
    Protocol {
        name: "ncomm-legacy".into(),
        aliases: &[],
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
        keypad: false,
        is_inspected: false,
        packets: None,
        settings: Vec::new(),
        commands: COMMANDS,
        names: |_| Vec::new(),
        parse_reply: |_, _| Some(ParsedReply::Noise),
        build: |setup| Ok(<dyn Driver>::new(planner::LegacyPlanner::new(setup))),
    }
}
