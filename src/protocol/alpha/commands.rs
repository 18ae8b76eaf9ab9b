//! The special functions, as commands for an operator.

use std::time::Duration;

use super::planner::{AlphaPlanner, Change, ERASING};
use super::wire::Action;
use crate::input::{Field, Invalid, Shape};
use crate::protocol::{Address, Command, ParsedCommand, Step};

/// Bytes that come sooner after these are lost.
const SOUNDING: Duration = Duration::from_secs(3);
const RESTARTING: Duration = Duration::from_secs(10);

pub const COMMANDS: &[Command] = &[
    Command::new(
        "beep",
        "Sounds the speaker",
        &[Field::defaulted("tone", Shape::Choice(&["triple", "long"]), "triple", "Three beeps, or one long tone")],
    ),
    Command::new(
        "set_speaker",
        "Turns the speaker on or off",
        &[Field::required("enabled", Shape::Flag, "Whether it sounds")],
    ),
    Command::new(
        "set_time_format",
        "Sets the format of `[time]`",
        &[Field::required("format", Shape::Choice(&["24h", "12h"]), "The hours on the clock")],
    ),
    Command::new("restart", "Restarts the sign, which keeps its memory", &[]),
    Command::new("reset", "Erases every file; the memory is laid out again when there is a message to show", &[])
        .guarded(),
    Command::new(
        "set_address",
        "Gives the sign a new address",
        &[Field::required("address", Shape::Integer(1, 255), "The new address")],
    )
    .guarded(),
];

impl AlphaPlanner {
    pub fn command_step(&self, command: &ParsedCommand) -> Result<Step<Change>, Invalid> {
        let fields = &command.fields;
        let either =
            |condition: bool, yes: &str, no: &str| Action::Special(if condition { yes } else { no }.to_owned());
        Ok(match command.name {
            "beep" => self.last_word(either(fields.text("tone")? == "long", "(0", "(1"), SOUNDING),
            "set_speaker" => self.checked(vec![either(fields.flag("enabled")?, "!00", "!FF")]),
            "set_time_format" => self.checked(vec![either(fields.text("format")? == "12h", "'S", "'M")]),
            "restart" => self.last_word(Action::Special(",".to_owned()), RESTARTING),
            "reset" => self.last_word(Action::Erase, ERASING),
            "set_address" => {
                let address = Address(fields.integer("address")?);
                self.last_word(Action::Special(format!("7{:02X}", address.0)), Duration::ZERO)
                    .warning([address.reminder()])
            }
            _ => return Err(command.unknown()),
        })
    }
}
