//! Sets up the subscriptions, and tells apart the three things that a broker then sends: the backlog
//! of the session, the replays of retained messages, and live traffic. Between them the agent
//! publishes a marker to itself, which comes back in order with the rest.

use std::collections::{BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use super::Topics;
use super::client::{Client, Subscription};
use crate::agent::{Agent, OWNER, Target};
use crate::line::RequestKind;

/// A broker queues only so many replays, so filters go a batch at a time.
const BATCH: usize = 150;
/// If a marker has not come back after this much quiet, the broker's rules forbid it.
const MARKER_PATIENCE: Duration = Duration::from_secs(2);
/// The filters that the session may hold, so that those no longer wanted can be dropped.
const STORED: &str = "subscriptions";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Backlog,
    Replay,
    Live,
}

pub struct Subscriptions {
    pub phase: Phase,
    unsent: VecDeque<Subscription>,
    /// Each batch awaiting the broker's answer.
    unanswered: VecDeque<Vec<Subscription>>,
    /// The marker awaited, and when to give it up.
    marker: Option<(String, Instant)>,
    /// The inventory changed while subscriptions were being set up.
    again: bool,
}

/// What the session must do next.
#[derive(Debug, PartialEq, Eq)]
pub enum Step {
    Wait,
    PublishMarker(String),
    /// The replays are all here.
    Established,
}

fn plain(filter: String) -> Subscription {
    Subscription { filter, retain_as_published: false }
}

/// A command keeps no retain flag, so that one which has it is a replay beyond doubt.
pub fn request_filter(topics: &Topics, target: &Target, kind: RequestKind) -> Subscription {
    Subscription { filter: topics.filter(target, kind), retain_as_published: kind != RequestKind::Command }
}

fn wanted(agent: &Agent, topics: &Topics) -> Vec<Subscription> {
    let fleet = agent.fleet();
    let groups: BTreeSet<&str> =
        fleet.signs_of(&agent.name).flat_map(|sign| &sign.groups).map(|group| &**group).collect();
    let groups = ["all"].into_iter().chain(groups).map(|name| Target::Group(name.to_owned()));
    let targets = groups.chain(fleet.signs_of(&agent.name).map(|sign| Target::Sign(sign.config.id.to_string())));
    let kinds = [RequestKind::Message, RequestKind::Alert, RequestKind::Command];
    let variables: BTreeSet<&String> = fleet.variables.values().map(|variable| &variable.topic).collect();
    let mut wanted = vec![Subscription { filter: topics.agent("fleet/set"), retain_as_published: true }];
    wanted.extend(fleet.home_assistant.then(|| plain(super::home_assistant::STATUS.to_owned())));
    wanted.extend(variables.into_iter().cloned().map(plain));
    wanted.extend(targets.flat_map(|target| kinds.map(|kind| request_filter(topics, &target, kind))));
    wanted
}

impl Subscriptions {
    pub fn start(client: &mut Client, topics: &Topics) -> Self {
        let mut subscriptions = Self {
            phase: Phase::Backlog,
            unsent: VecDeque::new(),
            unanswered: VecDeque::new(),
            marker: None,
            again: false,
        };
        subscriptions.send(client, vec![plain(topics.agent("marker")), plain(topics.agent("state"))]);
        subscriptions
    }

    pub fn send(&mut self, client: &mut Client, batch: Vec<Subscription>) {
        client.subscribe(&batch);
        self.unanswered.push_back(batch);
    }

    /// Subscribes to everything again, so that a sign new to a group gets what the group retains.
    pub fn renew(&mut self, client: &mut Client, agent: &Agent, topics: &Topics) -> Step {
        match self.phase {
            Phase::Backlog => Step::Wait,
            Phase::Replay => {
                self.again = true;
                Step::Wait
            }
            Phase::Live => self.subscribe(client, agent, topics),
        }
    }

    fn subscribe(&mut self, client: &mut Client, agent: &Agent, topics: &Topics) -> Step {
        self.phase = Phase::Replay;
        self.unsent = wanted(agent, topics).into();
        let filters: BTreeSet<&str> = self.unsent.iter().map(|wanted| wanted.filter.as_str()).collect();
        let stored: BTreeSet<String> = agent.store.get(OWNER, STORED).unwrap_or_default();
        for old in stored.iter().filter(|old| !filters.contains(old.as_str())) {
            client.unsubscribe(old);
        }
        if !stored.iter().map(String::as_str).eq(filters.iter().copied()) {
            agent.store.put(OWNER, STORED, Some(&filters));
        }
        self.advance(client)
    }

    fn advance(&mut self, client: &mut Client) -> Step {
        if !self.unanswered.is_empty() || self.marker.is_some() || self.phase == Phase::Live {
            return Step::Wait;
        }
        if self.unsent.is_empty() {
            let marker = format!("{:016x}", fastrand::u64(..));
            self.marker = Some((marker.clone(), Instant::now() + MARKER_PATIENCE));
            return Step::PublishMarker(marker);
        }
        let batch = self.unsent.drain(..BATCH.min(self.unsent.len())).collect();
        self.send(client, batch);
        Step::Wait
    }

    pub fn answered(&mut self, granted: &[bool], client: &mut Client) -> Step {
        let batch = self.unanswered.pop_front().unwrap_or_default();
        let mut refused = batch.iter().zip(granted).filter(|(_, granted)| !**granted).map(|(wanted, _)| &wanted.filter);
        if let Some(first) = refused.next() {
            tracing::error!(
                "the broker refused the subscription to {first} and {} more; check its access rules",
                refused.count()
            );
        }
        self.advance(client)
    }

    /// Old messages are still arriving, so the marker may be behind them.
    pub fn extend_patience(&mut self) {
        self.marker.iter_mut().for_each(|(_, deadline)| *deadline = Instant::now() + MARKER_PATIENCE);
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.marker.as_ref().map(|(_, deadline)| *deadline)
    }

    /// `payload` is that of a marker, or none once the deadline has passed.
    pub fn marker_came(&mut self, payload: Option<&[u8]>, client: &mut Client, agent: &Agent, topics: &Topics) -> Step {
        if self.marker.take_if(|(awaited, _)| payload.is_none_or(|payload| payload == awaited.as_bytes())).is_none() {
            return Step::Wait;
        }
        if payload.is_none() && self.phase == Phase::Backlog {
            tracing::warn!(
                "no echo on {}; let the agent read and write it, or connecting is slower",
                topics.agent("marker")
            );
        }
        if self.phase == Phase::Backlog || std::mem::take(&mut self.again) {
            return self.subscribe(client, agent, topics);
        }
        self.phase = Phase::Live;
        Step::Established
    }
}
