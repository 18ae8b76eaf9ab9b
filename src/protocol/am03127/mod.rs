//! Amplus AM03127 boards, sold as Velleman MML, McCrypt and Maplin N00GA: the PE-9441's frames, with
//! 26 pages, colours and graphics.

mod commands;
mod geometry;
mod planner;
mod render;
mod tables;
#[cfg(test)]
mod tests;
mod wire;

use super::layout::ROWS_SETTING;
use super::{Driver, Protocol, Replies, Rotation, pe9441};
use crate::input::{Field, Shape};

const SETTINGS: &[Field] = &[
    Field::defaulted("width", Shape::Integer(32, 128), "80", "The display's width in dots; text that fits is static"),
    ROWS_SETTING,
    Field::defaulted("colors", Shape::choice(&["multi", "mono"]), "multi", "Whether the sign has colours or only red")
        .needing_protocol_in_defaults(),
    Field::defaulted(
        "page_size",
        Shape::Integer(20, 975),
        "420",
        "The most characters in a row of a page, codes included",
    ),
    Field::defaulted("frame_gap", Shape::Duration, "100ms", "The silence after a frame whose reply cannot be heard"),
];

pub fn protocol() -> Protocol {
    Protocol {
        name: "am03127".into(),
        aliases: &[],
        replies: Replies::Usually,
        rotations: &[Rotation::Auto, Rotation::Agent],
        settings: SETTINGS.to_vec(),
        commands: commands::COMMANDS,
        names: tables::names,
        build: |setup| planner::Am03127Planner::new(setup).map(<dyn Driver>::new),
        ..pe9441::protocol()
    }
}
