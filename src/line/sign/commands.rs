//! The commands that every sign takes, and which commands a sign is allowed.

use super::acks::Goal;
use crate::input::{Field, Invalid, Reason, Shape, suggest};
use crate::line::SignConfig;
use crate::line::context::LineContext;
use crate::protocol::{AnyChange, Command, Expect, Frame, ParsedCommand, Step};

const MAX_QUEUED: usize = 64;
const MAX_RAW: usize = 16 * 1024;

pub static COMMON_COMMANDS: &[Command] = &[
    Command::new("clear", "Drops the sign's messages and alerts. Its playlist and its `alerts` stay.", &[]),
    Command::new("refresh", "Writes everything again.", &[]),
    Command::new("resume", "Takes the display back from the operator.", &[]),
    Command::new("sync_clock", "Sets the clock, where the sign has a command for that.", &[]),
    Command::new(
        "raw",
        "Sends bytes as they are, and hands the display to the operator.",
        const {
            &[
                Field::optional("hex", Shape::Text, "The bytes in hexadecimal; spaces are ignored."),
                Field::optional("text", Shape::Text, "In place of `hex`: a character a byte, up to U+00FF."),
            ]
        },
    )
    .guarded(),
];

/// Finds a command by its name, and checks that this sign may take it now. `queued` commands are waiting already.
pub fn find_permitted<'a>(
    name: &str,
    config: &'a SignConfig,
    queued: usize,
    context: &LineContext,
) -> Result<&'a Command, Invalid> {
    let protocol = &config.protocol;
    let known = || COMMON_COMMANDS.iter().chain(protocol.commands);
    let Some(command) = known().find(|command| command.name == name) else {
        let hint = suggest(name, known().map(|command| command.name));
        return Err(Reason::UnknownCommand.because(format!("a {} sign has no command {hint}", protocol.name)));
    };
    let (reason, cause) = if command.guarded && !config.allow.contains(&command.name) {
        (Reason::NotAllowed, format!("`{name}` is off for this sign; add it to the sign's `allow` in fleet.yaml"))
    } else if command.alone && context.sign_count > 1 {
        (Reason::NotAllowed, format!("every sign on this shared line would obey `{name}`; connect the sign alone"))
    } else if name == "sync_clock" && protocol.clock.is_none() {
        (Reason::Unsupported, format!("a {} sign has no command that sets a clock", protocol.name))
    } else if name == "sync_clock" && !context.now.clock_is_set() {
        (Reason::ClockUnset, "this host's own clock is not set; set it first".to_owned())
    } else if queued >= MAX_QUEUED {
        (Reason::TooMany, format!("{MAX_QUEUED} commands are waiting for this sign; wait for their acks"))
    } else {
        return Ok(command);
    };
    Err(reason.because(cause))
}

/// What the command's ack waits for.
pub fn goal_of(command: &ParsedCommand) -> Goal {
    match command.name {
        "clear" | "resume" => Goal::Settle,
        "refresh" => Goal::Refresh,
        "sync_clock" => Goal::Clock,
        _ => Goal::Command,
    }
}

/// The step of a `raw` command. It has no change, since the planner does not know what the bytes do.
pub fn raw_step(command: &ParsedCommand, sign_replies: bool) -> Result<Step<Option<AnyChange>>, Invalid> {
    let expect = if sign_replies { Expect::MaybeReply } else { Expect::Nothing };
    Ok(Step::new([Frame::new(raw_bytes(command)?, expect)], None).manual())
}

fn raw_bytes(command: &ParsedCommand) -> Result<Vec<u8>, Invalid> {
    let bytes = match (command.fields.text("hex"), command.fields.text("text")) {
        (Ok(digits), Err(_)) => {
            hex::decode(digits.replace(char::is_whitespace, "")).map_err(|error| format!("hex: {error}"))
        }
        (Err(_), Ok(text)) => {
            text.chars().map(|c| u8::try_from(c).map_err(|_| format!("text: `{c}` is not one byte"))).collect()
        }
        _ => Err("`raw` takes exactly one of `hex` and `text`".to_owned()),
    };
    let bytes = bytes.map_err(|cause| Reason::InvalidValue.because(cause))?;
    if !(1..=MAX_RAW).contains(&bytes.len()) {
        return Err(Reason::OutOfRange.because(format!("`raw` got {} bytes; send 1 to {MAX_RAW}", bytes.len())));
    }
    Ok(bytes)
}
