//! The topic filters that bring the agent its requests and variables.
//!
//! `set` and `set/+` are subscribed to separately, though MQTT says that `set/#` matches both. On AWS IoT it does not
//! match `set`, and some brokers send retained messages only for a filter without wildcards. The two do not overlap,
//! so no broker sends a request twice.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::Topics;
use super::client::Subscription;
use crate::content::Name;
use crate::contract::{ANY, RequestKind, RequestTopic, Target};
use crate::inventory::Fleet;

const NAMED_KINDS: [RequestKind; 2] = [RequestKind::Message, RequestKind::Alert];

/// Each layout needs fewer filters than the one before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Layout {
    /// Five filters for each sign and each group.
    PerSign,
    /// Five filters for the whole fleet. The agent ignores what is for the signs of others.
    Wildcard,
    /// As `Wildcard`, and variables with similar topics share a filter.
    MergedVariables,
    /// As `MergedVariables`, but with three filters for requests, which rely on `set/#` matching `set`.
    Fewest,
}

impl Layout {
    pub fn smaller(self) -> Option<Self> {
        match self {
            Self::PerSign => Some(Self::Wildcard),
            Self::Wildcard => Some(Self::MergedVariables),
            Self::MergedVariables => Some(Self::Fewest),
            Self::Fewest => None,
        }
    }
}

/// The groups and signs that an agent takes requests for.
pub struct Targets {
    groups: BTreeSet<Name>,
    signs: BTreeSet<Name>,
}

impl Targets {
    pub fn of(fleet: &Fleet, agent: &Name) -> Self {
        let groups = fleet.signs_of(agent).flat_map(|sign| sign.groups.iter().cloned());
        Self {
            groups: groups.chain([Name::known("all")]).collect(),
            signs: fleet.signs_of(agent).map(|sign| sign.config.id.clone()).collect(),
        }
    }

    pub fn contains(&self, target: &Target) -> bool {
        match target {
            Target::Group(name) => self.groups.contains(name.as_str()),
            Target::Sign(id) => self.signs.contains(id.as_str()),
        }
    }

    /// The groups come first.
    fn each(&self) -> impl Iterator<Item = Target> {
        let groups = self.groups.iter().map(|name| Target::Group(name.to_string()));
        groups.chain(self.signs.iter().map(|id| Target::Sign(id.to_string())))
    }
}

/// Makes the filters of one layout.
pub struct Filters<'a> {
    pub layout: Layout,
    pub topics: &'a Topics,
    pub bridged: bool,
}

impl Filters<'_> {
    /// A live message keeps its retain flag, so that the agent learns what the broker retains. A live command does
    /// not, so that one with the flag is a replay beyond doubt; but from a bridge, replays come as live messages.
    fn request(&self, target: Option<&Target>, kind: RequestKind, name: Option<&str>) -> Subscription {
        let filter = self.topics.base.join(RequestTopic::filter(target, kind, name));
        Subscription { retain_as_published: kind != RequestKind::Command || self.bridged, ..filter.into() }
    }

    pub fn requests(&self, targets: &Targets) -> Vec<Subscription> {
        let targets = if self.layout == Layout::PerSign { targets.each().map(Some).collect() } else { vec![None] };
        let names: &[Option<&str>] = if self.layout == Layout::Fewest { &[Some("#")] } else { &[None, Some(ANY)] };
        let mut filters = Vec::new();
        for target in targets.iter().map(Option::as_ref) {
            for kind in NAMED_KINDS {
                filters.extend(names.iter().map(|name| self.request(target, kind, *name)));
            }
            filters.push(self.request(target, RequestKind::Command, None));
        }
        filters
    }

    /// What the first release subscribed to for messages and alerts. These overlap the filters of every layout.
    pub fn requests_of_first_release(&self, targets: &Targets) -> Vec<Subscription> {
        let requests =
            targets.each().flat_map(|target| NAMED_KINDS.map(|kind| self.request(Some(&target), kind, Some("#"))));
        requests.collect()
    }

    /// The one of `requests` that brings this topic.
    pub fn request_for(&self, topic: &RequestTopic) -> Subscription {
        let name = match topic.name {
            _ if self.layout == Layout::Fewest && topic.kind != RequestKind::Command => Some("#"),
            Some(_) => Some(ANY),
            None => None,
        };
        self.request(Some(&topic.target).filter(|_| self.layout == Layout::PerSign), topic.kind, name)
    }

    /// Requests with a `/` in their name, which are wanted only so that they can be rejected with an ack.
    pub fn invalid_names(&self) -> Vec<Subscription> {
        NAMED_KINDS.map(|kind| self.request(None, kind, Some("+/+/#"))).into()
    }

    /// Each plain `set` and `alert` topic, for a broker that sends no retained message through a wildcard.
    /// They are at QoS 0, for which a broker sets up no queue.
    pub fn exact_requests(&self, targets: &Targets) -> Vec<Subscription> {
        let requests =
            targets.each().flat_map(|target| NAMED_KINDS.map(|kind| self.request(Some(&target), kind, None)));
        requests.map(|request| Subscription { at_least_once: false, ..request }).collect()
    }

    pub fn variables(&self, fleet: &Fleet) -> Vec<Subscription> {
        let topics: BTreeSet<&str> = fleet.followed_topics().collect();
        let may_merge = matches!(self.layout, Layout::MergedVariables | Layout::Fewest);
        // A wildcard under the base topic could overlap the filters for requests.
        let (to_merge, apart): (Vec<&str>, Vec<&str>) =
            topics.into_iter().partition(|topic| may_merge && self.topics.base.relative(topic).is_none());
        apart.into_iter().map(str::to_owned).chain(merge(to_merge)).map(Subscription::from).collect()
    }
}

/// One filter for the topics of each first level and depth, with `+` where they differ.
fn merge(topics: Vec<&str>) -> Vec<String> {
    let mut merged: BTreeMap<(&str, usize), Vec<&str>> = BTreeMap::new();
    for topic in topics {
        let levels: Vec<&str> = topic.split('/').collect();
        let filter = merged.entry((levels[0], levels.len())).or_insert_with(|| levels.clone());
        for (kept, level) in filter.iter_mut().zip(levels) {
            if *kept != level {
                *kept = "+";
            }
        }
    }
    merged.into_values().map(|levels| levels.join("/")).collect()
}

/// Whether a filter matches a topic. rumqttc's own function panics if the topic begins with a letter outside ASCII.
pub fn matches(filter: &str, topic: &str) -> bool {
    let mut levels = topic.split('/');
    for wanted in filter.split('/') {
        if wanted == "#" {
            return true;
        }
        if levels.next().is_none_or(|level| wanted != "+" && wanted != level) {
            return false;
        }
    }
    levels.next().is_none()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::contract::AgentLeaf;

    #[test]
    fn in_every_layout_exactly_one_filter_brings_each_request() {
        let fleet = Fleet::from_yaml("signs: {lobby: {protocol: medialed, port: 'virtual://a', address: 1}}").unwrap();
        let agent = Name::known("edge");
        let (topics, targets) = (Topics::new("été/signs", &agent), Targets::of(&fleet, &agent));
        for layout in std::iter::successors(Some(Layout::PerSign), |layout| layout.smaller()) {
            let filters = Filters { layout, topics: &topics, bridged: false };
            for path in ["signs/lobby", "groups/all"] {
                for leaf in ["set", "set/price", "alert", "alert/fire", "command"] {
                    let topic = topics.base.join(format!("{path}/{leaf}"));
                    let mut matching = [filters.requests(&targets), filters.invalid_names()].concat();
                    matching.retain(|wanted| matches(&wanted.filter, &topic));
                    assert_eq!(matching, [filters.request_for(&topics.request(&topic).unwrap())], "{layout:?}");
                }
            }
            let inventory = topics.agent(AgentLeaf::Inventory);
            assert!(!filters.requests(&targets).iter().any(|wanted| matches(&wanted.filter, &inventory)));
        }
    }

    #[test]
    fn similar_topics_are_merged_into_one_filter() {
        let topics = vec!["sensors/hall/temp", "sensors/yard/temp", "sensors/door", "till/1"];
        assert_eq!(merge(topics), ["sensors/door", "sensors/+/temp", "till/1"]);
    }
}
