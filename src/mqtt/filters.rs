//! The topic filters that bring the agent its requests and variables.
//!
//! `set` and `set/+` are subscribed to separately, though MQTT says that `set/#` matches both. On AWS IoT it does not
//! match `set`, and some brokers send retained messages only for a filter without wildcards. The two do not overlap,
//! so no broker sends a request twice.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::Topics;
use super::client::Subscription;
use super::topics::Route;
use crate::agent::Target;
use crate::content::Name;
use crate::inventory::Fleet;
use crate::line::RequestKind;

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

    /// The two topic levels of each, the groups first.
    fn paths(&self) -> impl Iterator<Item = String> {
        let groups = self.groups.iter().map(|name| format!("groups/{name}"));
        groups.chain(self.signs.iter().map(|id| format!("signs/{id}")))
    }
}

/// Makes the filters of one layout.
pub struct Filters<'a> {
    pub layout: Layout,
    pub topics: &'a Topics,
    pub bridged: bool,
}

/// Stands for any sign and any group.
const ANY_TARGET: &str = "+/+";

impl Filters<'_> {
    /// A live message keeps its retain flag, so that the agent learns what the broker retains. A live command does
    /// not, so that one with the flag is a replay beyond doubt; but from a bridge, replays come as live messages.
    fn request(&self, path: &str, leaf: &str) -> Subscription {
        let filter = self.topics.absolute(&format!("{path}/{leaf}"));
        Subscription { retain_as_published: leaf != "command" || self.bridged, ..filter.into() }
    }

    pub fn requests(&self, targets: &Targets) -> Vec<Subscription> {
        let paths =
            if self.layout == Layout::PerSign { targets.paths().collect() } else { vec![ANY_TARGET.to_owned()] };
        let leaves: &[&str] = match self.layout {
            Layout::Fewest => &["set/#", "alert/#", "command"],
            _ => &["set", "set/+", "alert", "alert/+", "command"],
        };
        paths.iter().flat_map(|path| leaves.iter().map(|leaf| self.request(path, leaf))).collect()
    }

    /// The one of `requests` that brings this route.
    pub fn request_for(&self, route: &Route) -> Subscription {
        let path = match &route.target {
            _ if self.layout != Layout::PerSign => ANY_TARGET.to_owned(),
            Target::Sign(id) => format!("signs/{id}"),
            Target::Group(name) => format!("groups/{name}"),
        };
        let verb = match route.kind {
            RequestKind::Message => "set",
            RequestKind::Alert => "alert",
            RequestKind::Command => return self.request(&path, "command"),
        };
        let rest = match route.name {
            _ if self.layout == Layout::Fewest => "/#",
            Some(_) => "/+",
            None => "",
        };
        self.request(&path, &[verb, rest].concat())
    }

    /// Requests with a `/` in their name, which are wanted only so that they can be rejected with an ack.
    pub fn invalid_names(&self) -> Vec<Subscription> {
        ["set/+/+/#", "alert/+/+/#"].map(|leaf| self.request(ANY_TARGET, leaf)).into()
    }

    /// Each plain `set` and `alert` topic, for a broker that sends no retained message through a wildcard.
    /// They are at QoS 0, for which a broker sets up no queue.
    pub fn exact_requests(&self, targets: &Targets) -> Vec<Subscription> {
        let requests = targets.paths().flat_map(|path| ["set", "alert"].map(|leaf| self.request(&path, leaf)));
        requests.map(|request| Subscription { at_least_once: false, ..request }).collect()
    }

    pub fn variables(&self, fleet: &Fleet) -> Vec<Subscription> {
        let topics: BTreeSet<&str> = fleet.followed_topics().collect();
        let may_merge = matches!(self.layout, Layout::MergedVariables | Layout::Fewest);
        // A wildcard under the base topic could overlap the filters for requests.
        let (to_merge, apart): (Vec<&str>, Vec<&str>) =
            topics.into_iter().partition(|topic| may_merge && self.topics.relative(topic).is_none());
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

    #[test]
    fn in_every_layout_exactly_one_filter_brings_each_request() {
        let fleet = Fleet::from_yaml("signs: {lobby: {protocol: medialed, port: 'virtual://a', address: 1}}").unwrap();
        let agent = Name::known("edge");
        let (topics, targets) = (Topics::new("été/signs", &agent), Targets::of(&fleet, &agent));
        for layout in std::iter::successors(Some(Layout::PerSign), |layout| layout.smaller()) {
            let filters = Filters { layout, topics: &topics, bridged: false };
            for path in ["signs/lobby", "groups/all"] {
                for leaf in ["set", "set/price", "alert", "alert/fire", "command"] {
                    let topic = topics.absolute(&format!("{path}/{leaf}"));
                    let mut matching = [filters.requests(&targets), filters.invalid_names()].concat();
                    matching.retain(|wanted| matches(&wanted.filter, &topic));
                    assert_eq!(matching, [filters.request_for(&topics.route(&topic).unwrap())], "{layout:?}");
                }
            }
            let inventory = topics.agent("fleet/set");
            assert!(!filters.requests(&targets).iter().any(|wanted| matches(&wanted.filter, &inventory)));
        }
    }

    #[test]
    fn similar_topics_are_merged_into_one_filter() {
        let topics = vec!["sensors/hall/temp", "sensors/yard/temp", "sensors/door", "till/1"];
        assert_eq!(merge(topics), ["sensors/door", "sensors/+/temp", "till/1"]);
    }
}
