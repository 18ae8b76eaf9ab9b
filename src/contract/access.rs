//! Who may read and who may write each topic. `signfleet acl` turns this into a broker's rules.
//!
//! Boxes run under the rules of earlier releases, so the agent must work without any right that is added here.

use std::fmt;

use serde::Serialize;
use sha2::{Digest, Sha256};

use super::topic::{ANY, AgentLeaf, BaseTopic, FromHub, SignLeaf, ToHub, Topic};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Access {
    Read,
    Write,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Party {
    /// The agent that the topic is about, or that drives the topic's sign.
    Agent,
    Hub,
    Publisher,
    /// A publisher that also runs `rollout` and `retire`.
    Operator,
    HomeAssistant,
}

impl Topic<'_> {
    /// The parties that need a rule for this topic. A leaf that the rule for its whole tree covers has none.
    pub fn parties(&self, access: Access) -> &'static [Party] {
        use Party::{Agent, HomeAssistant, Hub, Operator, Publisher};
        const CLIENTS: &[Party] = &[Hub, Publisher, Operator, HomeAssistant];
        const EVERYONE: &[Party] = &[Agent, Hub, Publisher, Operator, HomeAssistant];
        // An operator writes a retained report only to clear it, with `retire`.
        let (readers, writers): (&[Party], &[Party]) = match self {
            Self::Request(_) => (&[Agent], CLIENTS),
            Self::Sign(_, SignLeaf::Ack | SignLeaf::Event) => (CLIENTS, &[Agent]),
            // An agent reads states to learn that another one has its name, or has taken over one of its signs.
            Self::Sign(_, SignLeaf::State) | Self::Agent(_, AgentLeaf::State) => (EVERYONE, &[Agent, Operator]),
            Self::Sign(_, SignLeaf::Availability) | Self::Agent(_, AgentLeaf::Availability) => {
                (CLIENTS, &[Agent, Operator])
            }
            Self::Sign(_, SignLeaf::Preview) => (&[HomeAssistant], &[Agent, Operator]),
            Self::Agent(_, AgentLeaf::Ack) => (&[Operator], &[Agent]),
            Self::Agent(_, AgentLeaf::Marker) => (&[Agent], &[Agent]),
            Self::Agent(_, AgentLeaf::Inventory) => (&[Agent, Operator], &[Operator]),
            Self::Agent(_, AgentLeaf::ToHub(ToHub::Any)) => (&[Hub], &[Agent]),
            Self::Agent(_, AgentLeaf::ToHub(ToHub::Signs | ToHub::Counters)) => (&[], &[Operator]),
            Self::Agent(_, AgentLeaf::FromHub(FromHub::Any)) => (&[Agent], &[Hub]),
            Self::Agent(_, AgentLeaf::ToHub(_) | AgentLeaf::FromHub(_)) => (&[], &[]),
        };
        if access == Access::Read { readers } else { writers }
    }
}

/// Something that an agent must be able to read and cannot write. Beside the rule for it, `signfleet acl` lets the agent
/// write a topic below `agents/NAME/access/`. By publishing there, the agent learns whether the broker has that rule.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum AccessCheck {
    Group(String),
    /// A variable's or a calendar's.
    Topic(String),
}

impl AccessCheck {
    /// All rules that have checks have this one.
    pub fn group_all() -> Self {
        Self::Group("all".to_owned())
    }

    pub fn topic(&self, base: &BaseTopic, agent: &str) -> String {
        match self {
            Self::Group(name) => Self::below(base, agent, &format!("group-{name}")),
            Self::Topic(topic) => {
                Self::below(base, agent, &format!("topic-{}", hex::encode(&Sha256::digest(topic)[..8])))
            }
        }
    }

    /// Matches all of an agent's checks.
    pub fn filter(base: &BaseTopic, agent: &str) -> String {
        Self::below(base, agent, ANY)
    }

    pub fn is_topic(topic: &str, base: &BaseTopic, agent: &str) -> bool {
        topic.starts_with(&Self::below(base, agent, ""))
    }

    fn below(base: &BaseTopic, agent: &str, last_level: &str) -> String {
        base.join(format_args!("agents/{agent}/access/{last_level}"))
    }
}

impl fmt::Display for AccessCheck {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Group(name) => write!(formatter, "group {name}"),
            Self::Topic(topic) => write!(formatter, "topic {topic}"),
        }
    }
}
