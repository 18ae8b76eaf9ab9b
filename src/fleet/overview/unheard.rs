//! Which retained topics have not been heard on the present connection. Some brokers send nothing retained through a
//! wildcard, so those have to be asked for by name.

use super::{MAX_BOXES, Overview};
use crate::content::Name;
use crate::contract::{AgentLeaf, SignLeaf, Topic};
use crate::inventory::Roster;

impl Overview {
    /// Something has named a box, which may be one that is not known yet.
    pub fn mention_box(&mut self, name: &Name) {
        if !self.boxes.contains_key(name) && self.mentioned.agents.len() < MAX_BOXES {
            self.has_new_names |= self.mentioned.agents.insert(name.clone());
        }
    }

    pub fn mention(&mut self, roster: &Roster) {
        self.mentioned.agents.extend(roster.agents.iter().cloned());
        self.mentioned.signs.extend(roster.signs.iter().cloned());
        self.has_new_names = true;
    }

    /// Whether `unheard_topics` may have grown since this was last called.
    pub fn take_has_new_names(&mut self) -> bool {
        std::mem::take(&mut self.has_new_names)
    }

    /// Those of the boxes come first. This takes time in proportion to the fleet.
    pub fn unheard_topics(&self) -> Vec<Topic<'_>> {
        let mut topics = Vec::new();
        for (name, record) in self.boxes.iter().filter(|(_, record)| !record.is_forgotten) {
            let for_hub = AgentLeaf::RETAINED_FOR_HUB.into_iter().filter(|_| record.has_opted_in());
            let leaves = AgentLeaf::RETAINED.into_iter().chain(for_hub).filter(|leaf| !record.heard.contains(leaf));
            topics.extend(leaves.map(|leaf| Topic::Agent(name, leaf)));
        }
        for name in self.mentioned.agents.iter().filter(|name| !self.boxes.contains_key(*name)) {
            topics.extend(AgentLeaf::RETAINED.map(|leaf| Topic::Agent(name, leaf)));
        }
        for (id, record) in &self.signs {
            topics.extend((!record.is_state_current).then_some(Topic::Sign(id, SignLeaf::State)));
            topics.extend((!record.is_presence_current).then_some(Topic::Sign(id, SignLeaf::Availability)));
        }
        for id in self.mentioned.signs.iter().filter(|id| !self.signs.contains_key(*id)) {
            topics.extend(SignLeaf::RETAINED.map(|leaf| Topic::Sign(id, leaf)));
        }
        topics
    }
}
