//! Finds out whether signs that have left this agent's inventory are now driven by another agent, whose retained
//! topics must then be left alone.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::Topics;
use super::client::Incoming;
use crate::content::Name;
use crate::contract::{ANY, AgentLeaf, BoxReport, SignLeaf};

pub struct OwnerSearch {
    own_name: Name,
    departed: BTreeSet<Name>,
    /// Those whose state another agent has published.
    reported_by_others: BTreeSet<Name>,
    /// The departed signs that each other agent lists. While two agents drive a sign, either may write its state last.
    listed_by: HashMap<Name, Vec<Name>>,
    online_agents: HashSet<Name>,
}

impl OwnerSearch {
    pub fn new(own_name: Name, departed: BTreeSet<Name>) -> Self {
        let (reported_by_others, listed_by, online_agents) = Default::default();
        Self { own_name, departed, reported_by_others, listed_by, online_agents }
    }

    pub fn filters(&self, topics: &Topics) -> Vec<String> {
        let agents = [AgentLeaf::State, AgentLeaf::Availability].map(|leaf| topics.base.agent(ANY, leaf));
        agents.into_iter().chain(self.departed.iter().map(|id| topics.sign(id, SignLeaf::State))).collect()
    }

    pub fn on_message(&mut self, message: &Incoming, topics: &Topics) {
        let report =
            topics.base.parse(&message.topic).and_then(|topic| BoxReport::read(&topic, &message.payload).ok()?);
        match report {
            Some(BoxReport::SignState(id, Some(state))) if state.fields.agent != self.own_name => {
                self.reported_by_others.extend(self.departed.get(&id).cloned());
            }
            Some(BoxReport::AgentState(agent, Some(state))) if agent != self.own_name => {
                let signs = state.fields.sign_ids().iter().filter(|id| self.departed.contains(*id));
                self.listed_by.insert(agent, signs.cloned().collect());
            }
            Some(BoxReport::AgentAvailability(agent, Some(true))) => _ = self.online_agents.insert(agent),
            _ => {}
        }
    }

    /// The departed signs that another agent has.
    pub fn taken_over(self) -> BTreeSet<Name> {
        let listed = self.listed_by.into_iter().filter(|(agent, _)| self.online_agents.contains(agent));
        listed.flat_map(|(_, signs)| signs).chain(self.reported_by_others).collect()
    }
}
