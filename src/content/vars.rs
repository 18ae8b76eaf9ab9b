//! A sign's own values: its `vars`, its id and agent, and its copies of the variables that differ from sign to sign.
//!
//! Signs share their messages, so a message holds only the names. [`Values::for_sign`] says what they stand for.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Message, Name, Reading, Values};
use crate::input::{Invalid, Reason};

/// The names under which `sign.id` and `sign.agent` are kept.
pub const SIGN_ID: &str = "__sign_id";
pub const SIGN_AGENT: &str = "__sign_agent";

#[derive(Clone, Debug, Default, PartialEq)]
pub struct SignVars {
    vars: BTreeMap<Name, Var>,
    /// For each variable whose topic uses vars, the name of the copy that follows this sign's topic.
    copies: BTreeMap<Name, Name>,
}

#[derive(Clone, Debug, PartialEq)]
struct Var {
    reading: Arc<Reading>,
    /// Only if the text is too long for a reading. A topic or opening hours need all of it.
    whole_text: Option<Box<str>>,
}

impl SignVars {
    pub fn new<'a>(id: &'a str, agent: &'a str, vars: impl IntoIterator<Item = (Name, &'a str)>) -> Self {
        let mut all = Self::default();
        for (name, text) in vars.into_iter().chain([(Name::known(SIGN_ID), id), (Name::known(SIGN_AGENT), agent)]) {
            all.set(name, Some(text));
        }
        all
    }

    /// Gives a var its text, or takes it away.
    pub fn set(&mut self, name: Name, text: Option<&str>) {
        match text.map(|text| (text, Reading::plain_text(text))) {
            Some((text, reading)) => {
                let whole_text = reading.is_cut().then(|| text.into());
                self.vars.insert(name, Var { whole_text, reading: Arc::new(reading) })
            }
            None => self.vars.remove(&name),
        };
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.vars.get(name).map(|var| var.whole_text.as_deref().unwrap_or(var.reading.text()))
    }

    /// The vars that the inventory gives, without `sign.id` and `sign.agent`.
    pub fn given(&self) -> impl Iterator<Item = (&Name, &str)> {
        let names = self.vars.keys().filter(|name| !is_built_in(name));
        names.filter_map(|name| Some((name, self.text(name)?)))
    }

    pub(super) fn reading(&self, name: &str) -> Option<&Arc<Reading>> {
        self.vars.get(name).map(|var| &var.reading)
    }

    pub fn add_copy(&mut self, variable: Name, copy: Name) {
        self.copies.insert(variable, copy);
    }

    /// The name under which the agent follows this variable for this sign.
    pub fn followed_as<'a>(&'a self, variable: &'a Name) -> &'a Name {
        self.copy_of(variable).unwrap_or(variable)
    }

    pub(super) fn copy_of(&self, variable: &str) -> Option<&Name> {
        self.copies.get(variable)
    }
}

pub(super) fn is_built_in(name: &str) -> bool {
    name == SIGN_ID || name == SIGN_AGENT
}

impl Message {
    /// Every variable and var that it uses. A name may come more than once.
    pub fn names_used(&self) -> impl Iterator<Item = &Name> {
        self.content.variables().chain(self.condition.iter().flat_map(|condition| condition.variables()))
    }

    /// Refuses a message that needs a var which only other signs have. `values` are this sign's.
    pub fn check_vars(&self, values: &Values) -> Result<(), Invalid> {
        let is_handled = |name: &Name| self.expressions().any(|expression| expression.can_do_without(name));
        match self.names_used().find(|name| values.lacks_var(name) && !is_handled(name)) {
            Some(name) => Err(Reason::UnknownName.because(format!(
                "this sign has no `{name}` in its `vars`; add it there or in `defaults`, or write `{name} | default('')`"
            ))),
            None => Ok(()),
        }
    }
}
