//! The names of the topics. Nothing else in the program spells one, or takes one apart.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::source::Source;

/// In place of a name, this makes a topic a filter for every sign, group or agent.
pub const ANY: &str = "+";

/// A topic below the base topic. The names in one that has been parsed need not be valid.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Topic<'a> {
    Request(RequestTopic<'a>),
    Sign(&'a str, SignLeaf),
    Agent(&'a str, AgentLeaf),
}

/// It is also the request's path below `/api/`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RequestTopic<'a> {
    pub target: Target,
    pub kind: RequestKind,
    /// Whatever follows `set` or `alert`, which may have several levels.
    pub name: Option<&'a str>,
}

/// Who a request is for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Target {
    Sign(String),
    Group(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum RequestKind {
    Message,
    Alert,
    Command,
}

/// What follows `signs/ID/` in a report.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SignLeaf {
    Ack,
    State,
    Availability,
    Event,
    /// A picture for Home Assistant.
    Preview,
}

/// What follows `agents/NAME/`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum AgentLeaf {
    Availability,
    State,
    /// The answer to an inventory.
    Ack,
    /// The agent sends this to itself, to find where the broker's queued messages end.
    Marker,
    Inventory,
    ToHub(ToHub),
    FromHub(FromHub),
}

/// A box may write the whole of this tree, so a new leaf needs no new access rule or subscription.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ToHub {
    Any,
    Signs,
    Counters,
    Plays,
    PlaysComplete,
    Answer,
}

/// A box may read the whole of this tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FromHub {
    Any,
    Question,
    Request,
    Corrections,
    PlaysStored,
}

impl RequestKind {
    pub const ALL: [Self; 3] = [Self::Message, Self::Alert, Self::Command];

    /// The level of the topic that says which kind a request is.
    pub fn level(self) -> &'static str {
        match self {
            Self::Message => "set",
            Self::Alert => "alert",
            Self::Command => "command",
        }
    }

    /// The name of a request whose topic gives none.
    pub fn default_name(self) -> &'static str {
        match self {
            Self::Message => "default",
            Self::Alert => "alert",
            Self::Command => "command",
        }
    }

    pub fn source(self) -> Source {
        if self == Self::Alert { Source::Alert } else { Source::Message }
    }
}

impl Target {
    /// The first level of its topics, and the second.
    pub fn levels(&self) -> (&'static str, &str) {
        match self {
            Self::Sign(id) => ("signs", id),
            Self::Group(name) => ("groups", name),
        }
    }

    pub fn group(&self) -> Option<&str> {
        match self {
            Self::Group(name) => Some(name),
            Self::Sign(_) => None,
        }
    }
}

impl<'a> RequestTopic<'a> {
    /// `level` is the one after the target's. None if that is no request's, or if a command has a name.
    pub fn of(target: Target, level: &str, name: Option<&'a str>) -> Option<Self> {
        let kind = RequestKind::ALL.into_iter().find(|kind| kind.level() == level)?;
        (kind != RequestKind::Command || name.is_none()).then_some(Self { target, kind, name })
    }

    /// A filter for the requests of this kind, to this target or else to any sign and any group. `name` is the
    /// wildcard that follows `set` or `alert`.
    pub fn filter(target: Option<&Target>, kind: RequestKind, name: Option<&str>) -> String {
        let (tree, target) = target.map_or((ANY, ANY), Target::levels);
        let levels: Vec<&str> = [tree, target, kind.level()].into_iter().chain(name).collect();
        levels.join("/")
    }
}

impl SignLeaf {
    pub const ALL: [Self; 5] = [Self::Ack, Self::State, Self::Availability, Self::Event, Self::Preview];
    /// Those that every sign has, and that the broker retains.
    pub const RETAINED: [Self; 2] = [Self::State, Self::Availability];

    fn path(self) -> &'static str {
        match self {
            Self::Ack => "ack",
            Self::State => "state",
            Self::Availability => "availability",
            Self::Event => "event",
            Self::Preview => "preview",
        }
    }
}

impl AgentLeaf {
    pub const ALL: [Self; 16] = [
        Self::Availability,
        Self::State,
        Self::Ack,
        Self::Marker,
        Self::Inventory,
        Self::ToHub(ToHub::Any),
        Self::ToHub(ToHub::Signs),
        Self::ToHub(ToHub::Counters),
        Self::ToHub(ToHub::Plays),
        Self::ToHub(ToHub::PlaysComplete),
        Self::ToHub(ToHub::Answer),
        Self::FromHub(FromHub::Any),
        Self::FromHub(FromHub::Question),
        Self::FromHub(FromHub::Request),
        Self::FromHub(FromHub::Corrections),
        Self::FromHub(FromHub::PlaysStored),
    ];
    /// Those that every box has, and that the broker retains.
    pub const RETAINED: [Self; 2] = [Self::Availability, Self::State];
    /// Those that the broker retains of a box with `hub` besides.
    pub const RETAINED_FOR_HUB: [Self; 2] = [Self::ToHub(ToHub::Signs), Self::ToHub(ToHub::Counters)];

    fn path(self) -> &'static str {
        match self {
            Self::Availability => "availability",
            Self::State => "state",
            Self::Ack => "ack",
            Self::Marker => "marker",
            Self::Inventory => "fleet/set",
            Self::ToHub(ToHub::Any) => "to_hub/+",
            Self::ToHub(ToHub::Signs) => "to_hub/signs",
            Self::ToHub(ToHub::Counters) => "to_hub/counters",
            Self::ToHub(ToHub::Plays) => "to_hub/plays",
            Self::ToHub(ToHub::PlaysComplete) => "to_hub/plays_complete",
            Self::ToHub(ToHub::Answer) => "to_hub/answer",
            Self::FromHub(FromHub::Any) => "from_hub/+",
            Self::FromHub(FromHub::Question) => "from_hub/question",
            Self::FromHub(FromHub::Request) => "from_hub/request",
            Self::FromHub(FromHub::Corrections) => "from_hub/corrections",
            Self::FromHub(FromHub::PlaysStored) => "from_hub/plays_stored",
        }
    }
}

impl<'a> Topic<'a> {
    /// Takes apart what follows the base topic. None for a topic that this release does not know.
    pub fn parse(relative: &'a str) -> Option<Self> {
        let mut levels = relative.splitn(3, '/');
        let (tree, name, path) = (levels.next()?, levels.next()?, levels.next()?);
        let request = |target| {
            let (level, name) = path.split_once('/').map_or((path, None), |(level, name)| (level, Some(name)));
            RequestTopic::of(target, level, name).map(Self::Request)
        };
        match tree {
            "agents" => AgentLeaf::ALL.into_iter().find(|leaf| leaf.path() == path).map(|leaf| Self::Agent(name, leaf)),
            "groups" => request(Target::Group(name.to_owned())),
            "signs" => match SignLeaf::ALL.into_iter().find(|leaf| leaf.path() == path) {
                Some(leaf) => Some(Self::Sign(name, leaf)),
                None => request(Target::Sign(name.to_owned())),
            },
            _ => None,
        }
    }
}

impl fmt::Display for RequestTopic<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&Self::filter(Some(&self.target), self.kind, self.name))
    }
}

impl fmt::Display for Topic<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Request(request) => request.fmt(formatter),
            Self::Sign(id, leaf) => write!(formatter, "signs/{id}/{}", leaf.path()),
            Self::Agent(name, leaf) => write!(formatter, "agents/{name}/{}", leaf.path()),
        }
    }
}

/// The setting `base_topic`, which is in front of every [`Topic`].
#[derive(Clone, Debug)]
pub struct BaseTopic(String);

impl BaseTopic {
    pub fn new(base: &str) -> Self {
        Self(base.to_owned())
    }

    /// The whole name of a topic, or of a filter.
    pub fn join(&self, relative: impl fmt::Display) -> String {
        format!("{}/{relative}", self.0)
    }

    pub fn sign(&self, id: &str, leaf: SignLeaf) -> String {
        self.join(Topic::Sign(id, leaf))
    }

    pub fn agent(&self, name: &str, leaf: AgentLeaf) -> String {
        self.join(Topic::Agent(name, leaf))
    }

    /// A filter for a sign's reports. It also matches the sign's requests that have no name.
    pub fn any_of_sign(&self, id: &str) -> String {
        self.join(format_args!("signs/{id}/{ANY}"))
    }

    /// What follows the base topic.
    pub fn relative<'a>(&self, topic: &'a str) -> Option<&'a str> {
        topic.strip_prefix(&self.0)?.strip_prefix('/')
    }

    pub fn parse<'a>(&self, topic: &'a str) -> Option<Topic<'a>> {
        Topic::parse(self.relative(topic)?)
    }

    /// Whether it is in one of signfleet's trees, whether or not this release knows the topic.
    pub fn reserves(&self, topic: &str) -> bool {
        let tree = self.relative(topic).and_then(|relative| relative.split_once('/'));
        matches!(tree, Some(("signs" | "groups" | "agents", _)))
    }
}

/// The payload of an `availability` topic.
pub fn availability(online: bool) -> &'static str {
    if online { "online" } else { "offline" }
}

/// Home Assistant's own topics, which are not below the base topic.
pub mod home_assistant {
    pub const ALL: &str = "homeassistant/#";
    pub const STATUS: &str = "homeassistant/status";

    pub fn device(sign: &str) -> String {
        format!("homeassistant/device/{sign}/config")
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn every_report_topic_is_parsed_as_it_was_built() {
        let base = BaseTopic::new("été/signs");
        let of_signs = SignLeaf::ALL.map(|leaf| Topic::Sign("door", leaf));
        for topic in of_signs.into_iter().chain(AgentLeaf::ALL.map(|leaf| Topic::Agent("shop", leaf))) {
            assert_eq!(base.parse(&base.join(&topic)), Some(topic));
        }
    }

    #[test]
    fn a_request_keeps_whatever_follows_its_kind_and_a_command_has_no_name() {
        let request = |target, kind, name| Some(Topic::Request(RequestTopic { target, kind, name }));
        let (door, all) = (Target::Sign("door".into()), Target::Group("all".into()));
        assert_eq!(Topic::parse("signs/door/set"), request(door.clone(), RequestKind::Message, None));
        assert_eq!(Topic::parse("signs/door/set/a/b"), request(door, RequestKind::Message, Some("a/b")));
        assert_eq!(Topic::parse("groups/all/alert/"), request(all, RequestKind::Alert, Some("")));
        for unknown in ["signs/door/command/x", "groups/all/state", "agents/shop/set", "signs/door", "other/a/set"] {
            assert_eq!(Topic::parse(unknown), None, "{unknown}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 2000, rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn whatever_is_parsed_is_spelled_the_same_again(
            text in "(signs|groups|agents|x)(/(set|alert|command|state|ack|fleet|to_hub|signs|é|\\+|)){0,4}",
        ) {
            if let Some(topic) = Topic::parse(&text) {
                prop_assert_eq!(topic.to_string(), text);
            }
        }
    }
}
