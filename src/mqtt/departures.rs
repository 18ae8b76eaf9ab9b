//! Finds out whether signs that have left this agent's inventory are now driven by another agent, whose retained
//! topics must then be left alone.

use std::collections::{BTreeSet, HashMap, HashSet};

use serde::Deserialize;

use super::Topics;
use super::client::Incoming;
use crate::content::Name;

/// What matters here of a sign's state or an agent's.
#[derive(Deserialize)]
struct StateSummary {
    agent: Name,
    #[serde(default)]
    signs: Vec<Name>,
}

pub struct OwnerSearch {
    own_name: Name,
    departed: BTreeSet<Name>,
    /// Those whose state another agent has published.
    reported_by_others: BTreeSet<Name>,
    /// The departed signs that each other agent lists. While two agents drive a sign, either may write its state last.
    listed_by: HashMap<Name, Vec<Name>>,
    online_agents: HashSet<String>,
}

impl OwnerSearch {
    pub fn new(own_name: Name, departed: BTreeSet<Name>) -> Self {
        let (reported_by_others, listed_by, online_agents) = Default::default();
        Self { own_name, departed, reported_by_others, listed_by, online_agents }
    }

    pub fn filters(&self, topics: &Topics) -> Vec<String> {
        let agents = ["agents/+/state", "agents/+/availability"].map(|filter| topics.absolute(filter));
        agents.into_iter().chain(self.departed.iter().map(|id| topics.sign(id, "state"))).collect()
    }

    pub fn on_message(&mut self, message: &Incoming, topics: &Topics) {
        let levels: Vec<&str> = topics.relative(&message.topic).unwrap_or_default().split('/').collect();
        let of_another_agent = || {
            serde_json::from_slice::<StateSummary>(&message.payload).ok().filter(|state| state.agent != self.own_name)
        };
        match levels[..] {
            ["signs", id, "state"] if of_another_agent().is_some() => {
                self.reported_by_others.extend(self.departed.get(id).cloned());
            }
            ["agents", _, "state"] => {
                if let Some(StateSummary { agent, mut signs }) = of_another_agent() {
                    signs.retain(|id| self.departed.contains(id));
                    self.listed_by.insert(agent, signs);
                }
            }
            ["agents", name, "availability"] if message.payload == "online" => {
                self.online_agents.insert(name.to_owned());
            }
            _ => {}
        }
    }

    /// The departed signs that another agent has.
    pub fn taken_over(self) -> BTreeSet<Name> {
        let listed = self.listed_by.into_iter().filter(|(agent, _)| self.online_agents.contains(&**agent));
        listed.flat_map(|(_, signs)| signs).chain(self.reported_by_others).collect()
    }
}
