//! Which boxes need new access rules for their part. The desk cannot read a broker's rules, so it compares the topics
//! that the part needs with those that the box has now.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::{Desk, some_of};
use crate::content::Name;
use crate::inventory::{FleetInventory, Part, followed_topics};

const ADVICE: &str = "if the broker has access rules, make them again with `signfleet acl` from this file, and \
                          reload the broker; until then nothing reaches those boxes on these topics, not even an alert";
const MOST_NAMED: usize = 8;

/// What a part adds to one box's topics.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct NewRules {
    signs: BTreeSet<Name>,
    groups: BTreeSet<Name>,
    /// Those of variables and calendars. If the box's own are not known, these are all that the part has.
    topics: BTreeSet<String>,
}

/// A line for each box, or one for many boxes that need the same, and then what to do.
pub fn lines(needs: &BTreeMap<Name, NewRules>) -> Vec<String> {
    const MOST_REPEATED: usize = 3;
    let mut alike: BTreeMap<&NewRules, Vec<&str>> = BTreeMap::new();
    for (agent, rules) in needs {
        alike.entry(rules).or_default().push(agent);
    }
    let line = |(agent, rules): (&Name, &NewRules)| match &alike[rules][..] {
        agents if agents.len() <= MOST_REPEATED => Some(rules.line(agent)),
        agents => (agents[0] == &**agent).then(|| rules.line(&format!("each of {}", some_of(agents)))),
    };
    needs.iter().filter_map(line).chain((!needs.is_empty()).then(|| ADVICE.to_owned())).collect()
}

impl NewRules {
    /// Leaves out the boxes that need none.
    pub fn by_agent(desk: &Desk, inventory: &FleetInventory, parts: &BTreeMap<Name, Part>) -> BTreeMap<Name, Self> {
        let mut needs: BTreeMap<Name, Self> = BTreeMap::new();
        for sign in &inventory.fleet.signs {
            let Some(agent) = &sign.agent else { continue };
            let rules = needs.entry(agent.clone()).or_default();
            rules.signs.insert(sign.config.id.clone());
            rules.groups.extend(sign.groups.iter().filter(|group| &***group != "all").cloned());
        }
        needs.retain(|agent, rules| {
            let (part, state) = (&parts[agent], desk.state(agent));
            if state.runs(&part.hash) || state.runs_fleet(&inventory.fleet) {
                return false;
            }
            rules.topics = followed_topics(&part.content, Some(agent));
            rules.remove_what_the_box_has(desk, agent);
            rules.names().next().is_some()
        });
        needs
    }

    fn remove_what_the_box_has(&mut self, desk: &Desk, agent: &Name) {
        let Some(state) = desk.view.state_of(agent) else { return };
        for id in state.sign_ids() {
            self.signs.remove(id);
        }
        self.groups.retain(|group| state.groups.as_ref().is_none_or(|groups| !groups.contains_key(group)));
        if !self.topics.is_empty()
            && let Some(document) = desk.running(agent)
        {
            let followed = followed_topics(&document.root, Some(agent));
            self.topics.retain(|topic| !followed.contains(topic.as_str()));
        }
    }

    /// The groups come first, since a missing rule for one is the hardest to notice.
    fn names(&self) -> impl Iterator<Item = String> {
        let groups = self.groups.iter().map(|name| format!("group {name}"));
        let signs = self.signs.iter().map(|id| format!("sign {id}"));
        groups.chain(signs).chain(self.topics.iter().map(|topic| format!("topic {topic}")))
    }

    fn line(&self, agent: &str) -> String {
        let mut names: Vec<String> = self.names().collect();
        if names.len() > MOST_NAMED {
            let more = names.split_off(MOST_NAMED).len();
            names.push(format!("and {more} more"));
        }
        format!("{agent}: needs access rules for {}", names.join(", "))
    }
}
