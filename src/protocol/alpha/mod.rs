//! Adaptive's Alpha and BetaBrite signs. Their memory is divided into files once, and they reply only to reads.

mod commands;
mod geometry;
mod layout;
mod memory;
mod planner;
mod render;
mod steps;
mod tables;
#[cfg(test)]
mod tests;
mod wire;

use std::time::Duration;

use super::layout::ROWS_SETTING;
use super::{Clock, Driver, Protocol, Replies, Rotation, SerialSettings};
use crate::input::{Field, Shape};

const SETTINGS: &[Field] = &[
    Field::defaulted("width", Shape::Integer(16, 255), "80", "The display's width in dots; text that fits is static"),
    ROWS_SETTING,
    Field::defaulted("memory", Shape::Integer(1024, 65535), "5482", "The sign's pool in bytes; a 4120C has 28872"),
    Field::defaulted("files", Shape::Integer(1, 16), "8", "How many messages the sign holds at once, in equal shares"),
    Field::defaulted("frame_gap", Shape::Duration, "250ms", "The silence after each frame, or after its reply"),
    Field::defaulted(
        "read_back",
        Shape::Flag,
        "true",
        "Whether to read each write back. Without that, the best ack is `sent`",
    ),
];

pub fn protocol() -> Protocol {
    Protocol {
        name: "alpha".into(),
        aliases: &["betabrite"],
        addressed: true,
        serial: Some(SerialSettings::USUAL),
        replies: Replies::Usually,
        replies_bear_address: false,
        reply_timeout: Duration::from_secs(3),
        refresh_interval: Some(Duration::from_secs(15 * 60)),
        // A read can stall a scroll.
        probe_interval: Duration::from_secs(5 * 60),
        rotations: &[Rotation::Auto, Rotation::Agent],
        clock: Some(Clock { whole_line: false, needs_waking: false, resolution: 60, needs_date_at_midnight: true }),
        keypad: false,
        is_inspected: false,
        packets: None,
        settings: SETTINGS.to_vec(),
        commands: commands::COMMANDS,
        names: tables::names,
        parse_reply: wire::parse_reply,
        build: |setup| planner::AlphaPlanner::new(setup).map(<dyn Driver>::new),
    }
}
