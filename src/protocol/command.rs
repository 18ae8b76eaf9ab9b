//! A protocol's own commands: how one is declared, and how it reaches the planner.

use crate::content::{Content, Context, Message, MessageSpec};
use crate::input::{Field, Fields, Invalid, Node, Reason};

#[derive(Clone, Copy, Debug)]
pub struct Command {
    pub name: &'static str,
    pub help: &'static str,
    pub fields: &'static [Field],
    /// It also takes a message's `text`, `markup` or `image`, and its style.
    pub takes_content: bool,
    /// It is rejected unless the sign's `allow` lists it.
    pub guarded: bool,
    /// Every sign on the line would obey it, so it is rejected on a shared line.
    pub alone: bool,
}

impl Command {
    pub const fn new(name: &'static str, help: &'static str, fields: &'static [Field]) -> Self {
        Self { name, help, fields, takes_content: false, guarded: false, alone: false }
    }

    pub const fn with_content(self) -> Self {
        Self { takes_content: true, ..self }
    }

    pub const fn guarded(self) -> Self {
        Self { guarded: true, ..self }
    }

    pub const fn alone(self) -> Self {
        Self { alone: true, ..self }
    }

    /// `arguments` is the payload without its `command` and `id`.
    pub fn read(&self, mut arguments: Node, context: &Context) -> Result<ParsedCommand, Invalid> {
        let mut content = Content::default();
        if self.takes_content {
            let rest = arguments.split_off(|key| self.fields.iter().all(|field| field.name != key));
            let message = rest.read::<MessageSpec>()?.resolve(context)?;
            content = message.content.clone();
            if content.is_fitted() {
                let cause = format!("`{}` takes no `table` or `fit`; publish a message for that", self.name);
                return Err(Reason::UnknownField.because(cause));
            }
            if message != (Message { content: content.clone(), ..Message::default() }) {
                let cause = format!(
                    "`{}` takes text and style but no timing or priority; publish a message for that",
                    self.name
                );
                return Err(Reason::UnknownField.because(cause));
            }
        }
        Ok(ParsedCommand { name: self.name, fields: Fields::read(&arguments, self.fields)?, content })
    }
}

/// A command whose arguments have passed their declarations.
#[derive(Clone, Debug, PartialEq)]
pub struct ParsedCommand {
    pub name: &'static str,
    pub fields: Fields,
    /// Empty unless the command takes content.
    pub content: Content,
}

impl ParsedCommand {
    /// For the last arm of a planner's `match`.
    pub fn unknown(&self) -> Invalid {
        Reason::UnknownCommand.because(format!("this sign has no command `{}`", self.name))
    }
}
