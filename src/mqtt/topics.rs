//! The names of the topics, in both directions.

use crate::agent::Target;
use crate::content::Name;
use crate::line::RequestKind;

#[derive(Clone)]
pub struct Topics {
    base: String,
    agent: Name,
}

/// A request's topic, taken apart.
#[derive(Debug, PartialEq)]
pub struct Route<'a> {
    pub target: Target,
    pub kind: RequestKind,
    /// Whatever follows `set` or `alert`, which need not be a valid name.
    pub name: Option<&'a str>,
}

impl Topics {
    pub fn new(base: &str, agent: &Name) -> Self {
        Self { base: base.to_owned(), agent: agent.clone() }
    }

    pub fn sign(&self, id: &str, leaf: &str) -> String {
        [&self.base, "/signs/", id, "/", leaf].concat()
    }

    pub fn agent(&self, leaf: &str) -> String {
        format!("{}/agents/{}/{leaf}", self.base, self.agent)
    }

    /// The inverse of `relative`.
    pub fn absolute(&self, relative: &str) -> String {
        [&self.base, "/", relative].concat()
    }

    /// What follows the base topic.
    pub fn relative<'a>(&self, topic: &'a str) -> Option<&'a str> {
        topic.strip_prefix(&self.base)?.strip_prefix('/')
    }

    pub fn route<'a>(&self, topic: &'a str) -> Option<Route<'a>> {
        let mut levels = self.relative(topic)?.splitn(4, '/');
        let target = match (levels.next()?, levels.next()?.to_owned()) {
            ("signs", id) => Target::Sign(id),
            ("groups", name) => Target::Group(name),
            _ => return None,
        };
        let (kind, name) = match (levels.next()?, levels.next()) {
            ("set", name) => (RequestKind::Message, name),
            ("alert", name) => (RequestKind::Alert, name),
            ("command", None) => (RequestKind::Command, None),
            _ => return None,
        };
        Some(Route { target, kind, name })
    }

    /// A publisher must not use a response topic to have the agent overwrite a state or make a request for it.
    pub fn may_respond_on(&self, topic: &str) -> bool {
        let is_ours = self
            .relative(topic)
            .is_some_and(|rest| ["signs/", "groups/", "agents/"].iter().any(|tree| rest.starts_with(tree)));
        crate::inventory::is_valid_topic(topic) && !topic.starts_with('$') && !is_ours
    }
}
