//! The special functions, as commands for an operator.

use std::time::Duration;

use super::steps::{Change, StepBuilder};
use super::wire::Action;
use crate::input::{Field, Invalid, Shape};
use crate::protocol::{Address, Command, ParsedCommand, Step};

/// After an erasure, a BetaBrite Classic answers no read for about 5 s.
pub const ERASING: Duration = Duration::from_secs(6);
/// After a tone or a restart, the sign loses every byte for this long.
const SOUNDING: Duration = Duration::from_secs(3);
const RESTARTING: Duration = Duration::from_secs(10);

pub const COMMANDS: &[Command] = &[
    Command::new(
        "beep",
        "Sounds the speaker",
        const { &[Field::defaulted("tone", Shape::choice(&["triple", "long"]), "triple", "Three beeps, or one long tone")] },
    ),
    Command::new(
        "set_speaker",
        "Turns the speaker on or off",
        const { &[Field::required("enabled", Shape::Flag, "Whether it sounds")] },
    ),
    Command::new(
        "set_time_format",
        "Sets the format of `[time]`",
        const { &[Field::required("format", Shape::choice(&["24h", "12h"]), "The hours on the clock")] },
    ),
    Command::new("restart", "Restarts the sign, which keeps its memory", &[]),
    Command::new("reset", "Erases every file; the memory is laid out again when there is a message to show", &[])
        .guarded(),
    Command::new(
        "set_address",
        "Gives the sign a new address",
        const { &[Field::required("address", Shape::Integer(1, 255), "The new address")] },
    )
    .guarded(),
];

pub fn step(steps: &StepBuilder, command: &ParsedCommand) -> Result<Step<Change>, Invalid> {
    let fields = &command.fields;
    let either = |condition: bool, yes: &str, no: &str| Action::Special(if condition { yes } else { no }.to_owned());
    Ok(match command.name {
        "beep" => steps.making_busy(either(fields.text("tone")? == "long", "(0", "(1"), SOUNDING),
        "set_speaker" => steps.with_error_check(vec![either(fields.flag("enabled")?, "!00", "!FF")]),
        "set_time_format" => steps.with_error_check(vec![either(fields.text("format")? == "12h", "'S", "'M")]),
        "restart" => steps.making_busy(Action::Special(",".to_owned()), RESTARTING),
        "reset" => steps.making_busy(Action::Erase, ERASING),
        "set_address" => {
            let address = Address(fields.integer("address")?);
            steps
                .making_busy(Action::Special(format!("7{:02X}", address.0)), Duration::ZERO)
                .warning([address.reminder()])
        }
        _ => return Err(command.unknown()),
    })
}
