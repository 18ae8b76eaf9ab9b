//! Who may read and who may write each topic. `signfleet acl` turns this into a broker's rules.
//!
//! Boxes run under the rules of earlier releases, so the agent must work without any right that is added here.

use serde::Serialize;

use super::topic::{AgentLeaf, FromHub, SignLeaf, ToHub, Topic};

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
