//! The topics of one agent, by their whole names.

use crate::content::Name;
use crate::contract::{AgentLeaf, BaseTopic, RequestTopic, SignLeaf, Topic};

#[derive(Clone)]
pub struct Topics {
    pub base: BaseTopic,
    agent: Name,
}

impl Topics {
    pub fn new(base: &str, agent: &Name) -> Self {
        Self { base: BaseTopic::new(base), agent: agent.clone() }
    }

    pub fn sign(&self, id: &str, leaf: SignLeaf) -> String {
        self.base.sign(id, leaf)
    }

    pub fn agent(&self, leaf: AgentLeaf) -> String {
        self.base.agent(&self.agent, leaf)
    }

    /// Which of this agent's own topics it is, if any.
    pub fn own_leaf(&self, topic: &str) -> Option<AgentLeaf> {
        match self.base.parse(topic)? {
            Topic::Agent(name, leaf) if *name == *self.agent => Some(leaf),
            _ => None,
        }
    }

    pub fn request<'a>(&self, topic: &'a str) -> Option<RequestTopic<'a>> {
        match self.base.parse(topic)? {
            Topic::Request(request) => Some(request),
            _ => None,
        }
    }

    /// A publisher must not use a response topic to have the agent overwrite a state or make a request for it.
    pub fn may_respond_on(&self, topic: &str) -> bool {
        crate::inventory::is_valid_topic(topic) && !topic.starts_with('$') && !self.base.reserves(topic)
    }
}
