//! Adaptive's Alpha and BetaBrite signs: a pool of files that is laid out once, and no reply but to a read.

mod commands;
mod layout;
mod memory;
mod planner;
mod render;
mod tables;
#[cfg(test)]
mod tests;
mod wire;

use std::time::Duration;

use super::{Clock, Driver, Protocol, Replies, Rotation, SerialSettings};
use crate::input::{Field, Shape};

const SETTINGS: &[Field] = &[
    Field::defaulted("width", Shape::Integer(16, 255), "80", "The display's width in dots; text that fits is static"),
    Field::defaulted("memory", Shape::Integer(1024, 65535), "5482", "The sign's pool in bytes; a 4120C has 28872"),
    Field::defaulted("files", Shape::Integer(1, 16), "8", "How many messages the sign holds at once, in equal shares"),
    Field::defaulted("frame_gap", Shape::Duration, "250ms", "The silence after a frame that draws no reply"),
];

pub static PROTOCOL: Protocol = Protocol {
    name: "alpha",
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
    clock: Some(Clock { whole_line: false, needs_waking: false, resolution: 60 }),
    keypad: false,
    settings: SETTINGS,
    commands: commands::COMMANDS,
    names: tables::names,
    parse_reply: wire::parse_reply,
    build: |setup| planner::AlphaPlanner::new(setup).map(<dyn Driver>::new),
};
