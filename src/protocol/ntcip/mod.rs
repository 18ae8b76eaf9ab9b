//! NTCIP 1203, the protocol of road signs: SNMP version 1, with messages in the markup language MULTI.
//!
//! Each step is one request, and the planner's state says which comes next. So a lost datagram costs only that request.
//!
//! | Decision | Is made in |
//! |---|---|
//! | Which request comes next | `planner` |
//! | What a reply means | `replies` |
//! | What the sign is, and which objects it lacks | `survey` |
//! | How content becomes MULTI | `display` and `render` |
//! | Which row a message gets, and how it is written | `rows` and `row_write` |
//! | Whether a message is on the face | `face` |
//! | Whether somebody else has the sign | `control` |
//! | What the sign does when the agent falls silent | `comm_loss` |

mod clock;
mod comm_loss;
mod control;
mod dimming;
mod display;
mod face;
mod message;
mod objects;
mod plain_text;
mod planner;
mod questions;
mod refusals;
mod render;
mod replies;
mod row_write;
mod rows;
mod snmp;
mod status;
mod survey;
#[cfg(test)]
mod tests;

use std::time::Duration;

#[cfg(any(test, feature = "fuzzing"))]
pub use plain_text::plain_text;

use super::{Clock, Driver, Packets, Protocol, Replies, Rotation};
use crate::input::{Field, Shape};

const SETTINGS: &[Field] = &[
    Field::defaulted(
        "community",
        Shape::Secret,
        "public",
        "The SNMP community; `${NAME}` takes it from the environment",
    ),
    Field::optional("community_file", Shape::Text, "In place of `community`: a file on the box that holds it"),
    Field::optional("rows", Shape::Integer(1, 32), "The rows of text, until the sign has said; by default 3")
        .needing_protocol_in_defaults(),
    Field::optional(
        "columns",
        Shape::Integer(1, 160),
        "The characters in a row, until the sign has said; by default 18",
    )
    .needing_protocol_in_defaults(),
    Field::defaulted(
        "comm_loss_minutes",
        Shape::Integer(0, 1440),
        "5",
        "How long the sign keeps its message once the agent has fallen silent; 0 is for ever",
    ),
];

pub fn protocol() -> Protocol {
    Protocol {
        name: "ntcip".into(),
        aliases: &["ntcip1203"],
        addressed: false,
        serial: None,
        packets: Some(Packets { longest: snmp::LONGEST_PACKET, conceal: snmp::conceal_community }),
        replies: Replies::Always,
        replies_bear_address: true,
        reply_timeout: Duration::from_secs(2),
        // Each probe reads back what the sign shows.
        refresh_interval: None,
        probe_interval: Duration::from_secs(30),
        rotations: &[Rotation::Agent],
        clock: Some(Clock { whole_line: false, needs_waking: false, resolution: 1, needs_date_at_midnight: false }),
        keypad: false,
        is_inspected: true,
        settings: SETTINGS.to_vec(),
        commands: &[],
        names: render::names,
        parse_reply: snmp::parse_reply,
        build: |setup| planner::NtcipPlanner::new(setup).map(<dyn Driver>::new),
    }
}
