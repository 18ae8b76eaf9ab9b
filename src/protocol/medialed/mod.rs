//! Bios Elettronica's Medialed signs: 26 pages that do not wear, so a rotation is only a choice of page.

mod allocate;
mod commands;
mod dialect;
mod memory;
mod planner;
pub mod prolite;
mod render;
#[cfg(test)]
mod tests;
mod timers;
mod wire;

use std::time::Duration;

use super::{Clock, Driver, Protocol, Replies, Rotation, SerialSettings};
use crate::input::{Field, Shape};
use dialect::MEDIALED;
use planner::MedialedPlanner;

const WIDTH: Field =
    Field::defaulted("width", Shape::Integer(18, 4096), "80", "The display's width in dots; text that fits is static");
const SCROLL_GAP: Field =
    Field::defaulted("scroll_gap", Shape::Integer(0, 100), "3", "Spaces after scrolling text, before it comes again");
const FRAME_GAP: Field =
    Field::defaulted("frame_gap", Shape::Duration, "11ms", "The silence after a frame whose reply cannot be heard");
const SETTINGS: &[Field] = &[
    Field::defaulted("colors", Shape::choice(&["multi", "mono"]), "multi", "Whether the sign has colours or only red"),
    WIDTH,
    SCROLL_GAP,
    Field::defaulted("time_format", commands::TIME_FORMATS, "24h", "The format of the time, which each probe sets"),
    FRAME_GAP,
];

pub fn protocol() -> Protocol {
    Protocol {
        name: "medialed".into(),
        aliases: &["media-link"],
        addressed: true,
        serial: Some(SerialSettings::USUAL),
        replies: Replies::Usually,
        replies_bear_address: true,
        reply_timeout: Duration::from_millis(500),
        refresh_interval: None,
        probe_interval: super::USUAL_PROBE_INTERVAL,
        rotations: &[Rotation::Agent, Rotation::Sign],
        clock: Some(Clock { whole_line: true, needs_waking: false, resolution: 1, needs_date_at_midnight: false }),
        keypad: false,
        is_inspected: false,
        packets: None,
        settings: SETTINGS.to_vec(),
        commands: commands::MEDIALED,
        names: |kind| MEDIALED.names(kind),
        parse_reply: wire::parse_reply,
        build: |setup| MedialedPlanner::new(&MEDIALED, setup).map(<dyn Driver>::new),
    }
}
