//! GPTronics LED FULL M2, M3 and M4: fixed text and pictures in RAM, and eight slow pages that wear.
//! The panel never answers, and has no way to select a page but to write it.

mod geometry;
mod page;
mod planner;
mod render;
mod tables;
#[cfg(test)]
mod tests;

use std::time::Duration;

use super::{Command, Driver, ParsedReply, Protocol, Replies, Rotation, SerialSettings};
use crate::input::{Field, Shape};

const PAGE: Field = Field::required("page", Shape::Integer(1, 8), "The stored page.");

const COMMANDS: &[Command] = &[
    Command::new(
        "write_page",
        "Stores a page, which wears the memory, and pins it.",
        const {
            &[
                PAGE,
                Field::defaulted("play", Shape::Flag, "false", "Also play it, and hand the display to the operator."),
            ]
        },
    )
    .with_content(),
    Command::new("delete_page", "Unpins a page. Nothing is sent: the panel cannot delete one.", const { &[PAGE] }),
];

pub fn protocol() -> Protocol {
    Protocol {
        name: "gptronics".into(),
        aliases: &[],
        addressed: true,
        serial: Some(SerialSettings::USUAL),
        replies: Replies::Never,
        replies_bear_address: false,
        reply_timeout: Duration::from_millis(500),
        refresh_interval: Some(Duration::from_secs(60)),
        probe_interval: super::USUAL_PROBE_INTERVAL,
        rotations: &[Rotation::Agent],
        clock: None,
        keypad: false,
        is_inspected: false,
        packets: None,
        settings: vec![
            Field::required("model", Shape::choice(&["m2", "m3", "m4"]), "The panel: 64, 96 or 128 columns wide."),
            Field::defaulted(
                "inline_fonts",
                Shape::choice(&["off", "counted", "extra"]),
                "off",
                "Whether a font code inside fixed text is one of its 16 bytes. With `off`, mixed fonts take a stored page.",
            ),
            Field::defaulted(
                "byte_delay",
                Shape::Duration,
                "50ms",
                "From one byte of a stored page to the next; 1s at most.",
            ),
        ],
        commands: COMMANDS,
        names: tables::names,
        parse_reply: |_, _| Some(ParsedReply::Noise),
        build: |setup| planner::GptronicsPlanner::new(setup).map(<dyn Driver>::new),
    }
}

/// The second byte of every header names the kind of panel.
fn header(address: super::Address, mode: u8) -> [u8; 3] {
    [address.byte(), 0x96, mode]
}
