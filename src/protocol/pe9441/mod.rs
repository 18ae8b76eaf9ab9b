//! The PE-9441: one message page in memory that wears, so messages are joined rather than rotated.

mod dialect;
mod join;
mod planner;
mod render;
#[cfg(test)]
mod tests;
pub(super) mod wire;

use std::time::Duration;

use super::{Clock, Command, Driver, Protocol, Replies, Rotation, SerialSettings};
use crate::input::{Field, Shape};
use dialect::PE9441;
use planner::Pe9441Planner;

const SETTINGS: &[Field] = &[
    Field::defaulted(
        "charset",
        Shape::choice(&["manual", "shifted", "ascii"]),
        "manual",
        "Whether the extended characters start at 0x87, start at 0x7F, or are not used",
    ),
    Field::defaulted(
        "header",
        Shape::choice(&["manual", "scrolling"]),
        "manual",
        "The tags before a page's text: the manual's `<FA><Mx><WA><FA>`, or `<FE><Mx><WC><FE>`, which some units need",
    ),
    Field::optional("frame_gap", Shape::Duration, "The silence after a page; by default 100ms and 8.5ms a character"),
    Field::defaulted("separator", Shape::Text, " * ", "What stands between joined messages; up to 20 characters"),
];

pub(super) const SET_ADDRESS: Command = Command::new(
    "set_address",
    "Gives the sign a new address",
    const { &[Field::required("address", Shape::Integer(1, 255), "The new address")] },
)
.guarded()
.alone();

const COMMANDS: &[Command] = &[
    Command::new(
        "write_page",
        "Writes the logo, or writes the message page and hands the display to the operator",
        const {
            &[Field::required(
                "page",
                Shape::choice(&["A", "B", "logo", "message"]),
                "A is the logo, and B the message",
            )]
        },
    )
    .with_content(),
    SET_ADDRESS,
];

pub fn protocol() -> Protocol {
    Protocol {
        name: "pe9441".into(),
        aliases: &[],
        addressed: true,
        serial: Some(SerialSettings::USUAL),
        replies: Replies::OptIn,
        replies_bear_address: false,
        reply_timeout: Duration::from_millis(500),
        refresh_interval: None,
        probe_interval: super::USUAL_PROBE_INTERVAL,
        rotations: &[Rotation::Joined, Rotation::Agent],
        clock: Some(Clock { whole_line: false, needs_waking: false, resolution: 1, needs_date_at_midnight: false }),
        keypad: false,
        is_inspected: false,
        packets: None,
        settings: SETTINGS.to_vec(),
        commands: COMMANDS,
        names: |kind| PE9441.names(kind),
        parse_reply: wire::parse_reply,
        build: |setup| Pe9441Planner::new(&PE9441, setup).map(<dyn Driver>::new),
    }
}
