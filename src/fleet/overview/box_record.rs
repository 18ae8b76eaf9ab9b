//! What the hub knows of one box.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::{Arc, LazyLock};

use chrono::{DateTime, Utc};

use crate::content::Name;
use crate::contract::{AgentLeaf, AgentState, BoxCounters, Catalog, LineStatus, Received, SignFacts, Traffic};
use crate::fleet::{AgentSummary, Availability, Problem, ProblemKind};

const NOT_OPTED_IN: &str = "this box has not opted in to the hub, so its pictures, schedules and plays are missing, \
    and the hub cannot put right a campaign that its signs have lost; add `hub: true` to its fleet.yaml";
const TOO_OLD: &str = "this box runs a signfleet that knows no hub, so its groups, pictures, schedules, authors and \
    plays are missing, and the hub cannot tell which edit of a campaign its signs hold; upgrade it, and add \
    `hub: true` to its fleet.yaml";
const NO_REVISIONS: &str = "this box runs a signfleet that reports no revisions, so the hub goes by its acks, and \
    cannot tell which edit of a campaign its signs hold after the box has been restored or replaced; upgrade it";

/// Every sign of an absent box shares one of these.
static OFFLINE: LazyLock<Arc<str>> =
    LazyLock::new(|| "the box is offline: it has stopped, or has lost its power or its network".into());
static UNHEARD: LazyLock<Arc<str>> = LazyLock::new(|| "the broker has no word of the box, so it may be offline".into());
static NO_BROKER: LazyLock<Arc<str>> = LazyLock::new(|| "the hub has no connection to the broker".into());

/// The latest payload of an `availability` topic.
#[derive(Clone, Copy, Default)]
pub struct Presence {
    pub online: Option<bool>,
    /// When the hub saw it change.
    pub since: DateTime<Utc>,
}

impl Presence {
    /// Returns whether this is a change.
    pub fn set(&mut self, online: Option<bool>, now: DateTime<Utc>) -> bool {
        let is_change = self.online != online;
        if is_change {
            *self = Self { online, since: now };
        }
        is_change
    }
}

#[derive(Default)]
pub struct BoxRecord {
    pub presence: Presence,
    /// It has said `online` on the hub's present connection. A stored `online` alone proves nothing.
    pub(super) is_online: bool,
    pub state: Option<Arc<Received<AgentState>>>,
    pub catalog: BTreeMap<Name, Arc<SignFacts>>,
    pub(super) counters: Option<BoxCounters>,
    /// An admin has had the hub forget it. Its retained reports count for nothing until it says `online` again.
    pub is_forgotten: bool,
    /// Its retained topics that have come on the hub's present connection.
    pub(super) heard: HashSet<AgentLeaf>,
    /// The signs that its state lists, whether or not it is forgotten.
    pub(super) sign_ids: HashSet<Name>,
    /// The groups of each sign that is in any, as its state lists them.
    groups: HashMap<Name, Vec<Name>>,
    /// The place of each sign's line in the state's `lines`.
    line_index: HashMap<Name, usize>,
    errors: Vec<Problem>,
}

impl BoxRecord {
    pub fn set_state(&mut self, state: Arc<Received<AgentState>>, now: DateTime<Utc>) {
        let fields = &state.fields;
        if let Some(signs) = &fields.signs {
            self.sign_ids = signs.iter().cloned().collect();
        }
        self.groups.clear();
        for (group, ids) in fields.groups.iter().flatten() {
            for id in ids {
                self.groups.entry(id.clone()).or_default().push(group.clone());
            }
        }
        self.line_index.clear();
        for (index, line) in fields.lines.iter().enumerate() {
            self.line_index.extend(line.signs.iter().map(|id| (id.clone(), index)));
        }
        let earlier = std::mem::take(&mut self.errors);
        for (kind, cause) in [
            (ProblemKind::SubscriptionError, &fields.subscription_error),
            (ProblemKind::NameError, &fields.name_error),
            (ProblemKind::InventoryError, &fields.inventory_error),
            (ProblemKind::StoreError, &fields.store_error),
        ] {
            if let Some(cause) = cause {
                let since =
                    earlier.iter().find(|problem| problem.kind == kind).map_or(now.into(), |problem| problem.since);
                self.errors.push(Problem::of_error(kind, cause, since));
            }
        }
        self.state = Some(state);
    }

    pub fn set_catalog(&mut self, catalog: Catalog) {
        self.catalog = catalog.signs.into_iter().map(|(id, facts)| (id, Arc::new(facts))).collect();
    }

    /// A retired box may leave its retained catalog behind, and that alone does not make a box.
    pub fn exists(&self) -> bool {
        (self.state.is_some() || self.presence.online.is_some()) && !self.is_forgotten
    }

    /// The signs that it has in the overview.
    pub(super) fn listed_ids(&self) -> HashSet<Name> {
        if self.is_forgotten { HashSet::new() } else { self.sign_ids.clone() }
    }

    pub fn fields(&self) -> Option<&AgentState> {
        self.state.as_ref().map(|state| &state.fields)
    }

    /// The errors in its state.
    pub fn errors(&self) -> &[Problem] {
        &self.errors
    }

    pub fn is_online(&self) -> bool {
        self.is_online
    }

    pub(super) fn lists_its_signs(&self) -> bool {
        self.state.as_ref().is_some_and(|state| state.fields.signs.is_some())
    }

    /// The state decides this, since a retained catalog outlives the setting that published it.
    pub fn has_opted_in(&self) -> bool {
        self.state.as_ref().is_some_and(|state| state.fields.hub == Some(true))
    }

    pub(super) fn tells_groups(&self) -> bool {
        self.has_opted_in() || self.fields().is_some_and(|state| state.groups.is_some() && !state.truncated)
    }

    /// The `hub` field came with the same version as the authors of messages.
    pub fn reports_authors(&self) -> bool {
        self.state.as_ref().is_some_and(|state| state.fields.hub.is_some())
    }

    /// Whether it acts on the terms in a request's id, which came after the releases that call themselves 0.1.0.
    pub fn reads_terms(&self) -> bool {
        self.fields().is_none_or(|state| state.version.as_deref() != Some("0.1.0"))
    }

    /// What the hub cannot know of the box, and why.
    fn missing(&self) -> Option<&'static str> {
        let lacks_revisions = self.fields().is_some_and(|state| state.hub == Some(true) && !state.reports_revisions);
        self.why_it_cannot_be_asked().or(lacks_revisions.then_some(NO_REVISIONS))
    }

    /// None if it answers questions while it is online.
    pub fn why_it_cannot_be_asked(&self) -> Option<&'static str> {
        match self.state.as_ref()?.fields.hub {
            Some(true) => None,
            Some(false) => Some(NOT_OPTED_IN),
            None => Some(TOO_OLD),
        }
    }

    pub fn line_of(&self, id: &Name) -> Option<&LineStatus> {
        self.state.as_ref()?.fields.lines.get(*self.line_index.get(id)?)
    }

    /// None if the state does not tell, or may have been cut short.
    fn groups_of(&self, id: &Name) -> Option<&[Name]> {
        let tells_groups = self.fields().is_some_and(|state| state.groups.is_some() && !state.truncated);
        tells_groups.then(|| self.groups.get(id).map_or(&[][..], Vec::as_slice))
    }

    /// The groups are those of the state, which lists them together with the signs, while the catalog may lag behind.
    pub(super) fn facts_of(&self, id: &Name) -> Arc<SignFacts> {
        let groups = self.groups_of(id);
        let Some(facts) = self.catalog.get(id).filter(|_| self.has_opted_in()) else {
            let (protocol, port) =
                self.line_of(id).map(|line| (line.protocol.to_string(), line.port.clone())).unwrap_or_default();
            return Arc::new(SignFacts {
                protocol,
                port,
                groups: groups.map(<[Name]>::to_vec),
                ..SignFacts::default()
            });
        };
        let is_same = |own: &Vec<Name>, groups: &[Name]| {
            own.len() == groups.len() && own.iter().all(|group| groups.contains(group))
        };
        match groups.filter(|groups| !facts.groups.as_ref().is_some_and(|own| is_same(own, groups))) {
            Some(groups) => Arc::new(SignFacts { groups: Some(groups.to_vec()), ..SignFacts::clone(facts) }),
            None => facts.clone(),
        }
    }

    pub(super) fn traffic_of(&self, id: &Name) -> Option<Traffic> {
        self.counters.as_ref().filter(|_| self.has_opted_in())?.signs.get(id).copied()
    }

    /// Why the box's reports cannot be believed now, if they cannot. The arguments are about the hub's connection.
    pub(super) fn absence(&self, is_connected: bool, connection_since: DateTime<Utc>) -> Option<Problem> {
        let (cause, since) = match self.presence.online {
            _ if self.is_online => return None,
            Some(false) => (&OFFLINE, self.presence.since),
            _ if is_connected => (&UNHEARD, connection_since.max(self.presence.since)),
            _ => (&NO_BROKER, connection_since),
        };
        Some(Problem { kind: ProblemKind::BoxOffline, cause: Arc::clone(cause), since: since.into() })
    }

    pub(super) fn summary(&self, name: &Name, is_connected: bool, connection_since: DateTime<Utc>) -> AgentSummary {
        let availability = match self.presence.online {
            _ if self.is_online => Availability::Online,
            Some(false) if is_connected => Availability::Offline,
            _ => Availability::Unknown,
        };
        // Without a broker there is one problem, the hub's own, and not one for each box.
        let absence = self.absence(is_connected, connection_since).filter(|_| is_connected);
        let fields = self.state.as_ref().map(|state| &state.fields);
        AgentSummary {
            name: name.clone(),
            availability,
            since: if availability == Availability::Unknown { connection_since } else { self.presence.since },
            version: fields.and_then(|fields| fields.version.clone()),
            problems: absence.into_iter().chain(self.errors.iter().cloned()).collect(),
            missing: self.missing(),
            lines: fields.map(|fields| fields.lines.clone()).unwrap_or_default(),
            state: self.state.clone(),
            outbox_dropped: self
                .counters
                .as_ref()
                .filter(|_| self.has_opted_in())
                .map(|counters| counters.outbox_dropped),
        }
    }
}
