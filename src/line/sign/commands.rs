//! Commands: those that every sign takes, and the queue in which all of them keep their order.

use std::sync::Arc;

use super::Sign;
use super::acks::{Goal, Pending};
use crate::content::Context;
use crate::input::{Field, Invalid, Node, Reason, Shape, suggest};
use crate::line::{Request, Shared, Status};
use crate::protocol::{AnyChange, Command, Expect, Frame, ParsedCommand, Scope, Step};

const MAX_QUEUED: usize = 64;
const MAX_RAW: usize = 16 * 1024;

pub static COMMON_COMMANDS: &[Command] = &[
    Command::new("clear", "Drops the sign's messages and alerts. Its playlist stays.", &[]),
    Command::new("refresh", "Writes everything again.", &[]),
    Command::new("resume", "Takes the display back from the operator.", &[]),
    Command::new("sync_clock", "Sets the clock, where the sign has a command for that.", &[]),
    Command::new(
        "raw",
        "Sends bytes as they are, and hands the display to the operator.",
        &[
            Field::optional("hex", Shape::Text, "The bytes in hexadecimal; spaces are ignored."),
            Field::optional("text", Shape::Text, "In place of `hex`: a character a byte, up to U+00FF."),
        ],
    )
    .guarded(),
];

pub struct Queued {
    pub pending: Pending,
    order: ParsedCommand,
}

impl Sign {
    pub(super) fn queue_command(
        &mut self,
        request: &Arc<Request>,
        name: &str,
        arguments: &Node,
        shared: &mut Shared,
    ) -> Result<(), Invalid> {
        let context = Context::of_request(shared.config.vocabulary, &shared.values);
        let mut order = self.permitted(name, shared)?.read(arguments.clone(), &context)?;
        order.content = order.content.with_values(&shared.values);
        let goal = match order.name {
            "clear" | "resume" => Goal::Settle,
            "refresh" => Goal::Refresh,
            "sync_clock" => Goal::Clock,
            _ => Goal::Command,
        };
        // Behind other commands it may be judged differently, so it is rejected early only if it is first.
        let early = self.command_step(&order, shared).err().filter(|_| goal == Goal::Command);
        if let Some(invalid) = early.filter(|_| self.commands.is_empty()) {
            return Err(invalid);
        }
        if order.name == "clear" {
            // At once, so that it cannot drop a message that is sent after it.
            self.schedule.clear().iter().for_each(|posted| self.discard(posted, Status::Superseded, shared));
        }
        let pending = self.owe(request, goal);
        self.commands.push_back(Queued { pending, order });
        Ok(())
    }

    fn permitted(&self, name: &str, shared: &Shared) -> Result<&'static Command, Invalid> {
        let protocol = self.config.protocol;
        let known = || COMMON_COMMANDS.iter().chain(protocol.commands);
        let Some(command) = known().find(|command| command.name == name) else {
            let hint = suggest(name, known().map(|command| command.name));
            return Err(Reason::UnknownCommand.because(format!("a {} sign has no command {hint}", protocol.name)));
        };
        let (reason, cause) = if command.guarded && !self.config.allow.contains(&command.name) {
            (Reason::NotAllowed, format!("`{name}` is off for this sign; add it to the sign's `allow` in fleet.yaml"))
        } else if command.alone && shared.signs > 1 {
            (Reason::NotAllowed, format!("every sign on this shared line would obey `{name}`; connect the sign alone"))
        } else if name == "sync_clock" && protocol.clock.is_none() {
            (Reason::Unsupported, format!("a {} sign has no command that sets a clock", protocol.name))
        } else if name == "sync_clock" && !shared.now.clock_is_set() {
            (Reason::ClockUnset, "this host's own clock is not set; set it first".to_owned())
        } else if self.commands.len() >= MAX_QUEUED {
            (Reason::TooMany, format!("{MAX_QUEUED} commands are waiting for this sign; wait for their acks"))
        } else {
            return Ok(command);
        };
        Err(reason.because(cause))
    }

    /// The step has no change where the planner does not know what the bytes do.
    fn command_step(&self, order: &ParsedCommand, shared: &Shared) -> Result<Step<Option<AnyChange>>, Invalid> {
        let step = if order.name == "raw" {
            let expect = if self.config.setup.replies { Expect::MaybeReply } else { Expect::Nothing };
            Step::new([Frame::new(raw_bytes(order)?, expect)], None).manual()
        } else {
            self.driver.command(order, shared.now.mono)?.map(Some)
        };
        match self.wear.held_until(shared.now.mono).filter(|_| step.writes > 0) {
            Some(until) => {
                let wait = (until - shared.now.mono).as_secs() + 1;
                Err(Reason::WearLimit
                    .because(format!("max_writes_per_day is spent; the next write is allowed in {wait}s")))
            }
            None => Ok(step),
        }
    }

    /// Carries out the commands that need no step of their own, and returns the step of the first that does.
    pub(super) fn next_command(&mut self, shared: &mut Shared) -> Option<Step<Option<AnyChange>>> {
        while !self.pending.iter().any(Pending::is_command) {
            let first = self.commands.front()?;
            let invalid = match (first.pending.goal == Goal::Command).then(|| self.command_step(&first.order, shared)) {
                Some(Ok(step)) => return Some(step),
                Some(Err(invalid)) => Some(invalid),
                None => None,
            };
            let first = self.commands.pop_front()?;
            match invalid {
                Some(invalid) => self.answer(first.pending, invalid, shared),
                None => self.activate(first, shared),
            }
        }
        None
    }

    fn activate(&mut self, Queued { mut pending, order }: Queued, shared: &Shared) {
        if pending.goal != Goal::Command {
            // Steps planned before this moment are not its steps.
            self.serial += 1;
            pending.serial = self.serial;
        }
        self.pending.push(pending);
        match order.name {
            "resume" => self.end_manual(),
            "refresh" => {
                (self.refusal, self.ongoing) = (None, None);
                self.forget(Scope::Contents);
            }
            "sync_clock" => self.want_clock(shared.now.mono),
            _ => {}
        }
    }

    /// Moves the whole queue among the pending requests, for `give_up` to answer.
    pub(super) fn drop_commands(&mut self, shared: &Shared) {
        std::mem::take(&mut self.commands).into_iter().for_each(|queued| self.activate(queued, shared));
    }

    pub(super) fn awaits_clock(&self) -> bool {
        self.pending.iter().any(|pending| pending.goal == Goal::Clock)
    }
}

fn raw_bytes(order: &ParsedCommand) -> Result<Vec<u8>, Invalid> {
    let bytes = match (order.fields.text("hex"), order.fields.text("text")) {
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
