//! A box: the agent's own core and simulated signs, with a model of the session between them and the broker.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::broker::{Broker, Message};
use super::{tokens, trace};
use crate::agent::dry_run::DryRun;
use crate::agent::{UnparsedRequest, stored_revision};
use crate::content::{Context, Name, Values};
use crate::contract::{
    AgentLeaf, AgentState, Corrections, FromHub, HoldingStatus, SignLeaf, State, Target, Topic, availability,
};
use crate::inventory::{Fleet, InventorySign};
use crate::json;
use crate::line::{Line, Link, Origin, Output, RecordReader, Records, Report, Request};
use crate::registry::VOCABULARY;
use crate::time::Now;
use crate::uplink::requests;

/// One sign replies and keeps its text in RAM. The other is mute, and keeps it through a power cut.
const PROTOCOLS: [&str; 2] = ["medialed", "pe9441"];
/// By then a sign has finished with the last frame of the line before.
const PORT_DELAY: Duration = Duration::from_millis(1500);

#[derive(Clone, Copy, PartialEq)]
pub enum Connection {
    Lost,
    Backlog,
    Online,
}

pub struct Sign {
    pub id: Name,
    pub groups: BTreeSet<Name>,
    protocol: &'static str,
    pub run: DryRun,
    state: Option<Arc<State>>,
    online: Option<bool>,
    port_opens_at: Option<Instant>,
    /// The messages that its state folder has had while they were running, and which it may therefore go on showing.
    pub has_held: BTreeSet<u32>,
    /// The messages that have gone onto its wire since the world last looked.
    pub written: Vec<u32>,
    /// The messages that were on its face when its box lost its state folder, and of which the hub had no record there.
    pub left_on_face: BTreeSet<u32>,
}

/// For each sign, its records and `has_held`.
type Backup = Vec<(HashMap<Option<Name>, Records>, BTreeSet<u32>)>;

pub struct Shop {
    pub name: Name,
    pub signs: Vec<Sign>,
    pub is_on: bool,
    pub connection: Connection,
    pub backup: Option<Backup>,
    unsent_acks: Vec<(String, bytes::Bytes)>,
}

fn inventory_sign(id: &Name, protocol: &str) -> Arc<InventorySign> {
    let keys = "port: 'tcp://localhost:1', address: 1, max_writes_per_day: unlimited";
    let yaml = format!("timezone: UTC\nclock_sync: off\nsigns: {{{id}: {{protocol: {protocol}, {keys}}}}}");
    Fleet::from_yaml(&yaml).unwrap().signs[0].clone()
}

impl Sign {
    /// Starts its line from what is stored under its present id.
    fn start(&mut self, agent: &Name, was_absent: bool, is_online: bool, now: Now) {
        let (sign, values) = (inventory_sign(&self.id, self.protocol), Values::default());
        let stored = |owner: Option<Name>| self.run.stored.get(&owner).cloned().unwrap_or_default();
        let mut line = Line::new(agent.clone(), sign.line_config(), values.clone(), &stored(None), now);
        line.set_has_hub(true);
        line.handle_broker((!is_online).then_some(now.mono));
        let mut reader = RecordReader::new(Context::of_request(&VOCABULARY, &values), stored_revision, now);
        let mut saved = reader.read(&sign.config, &stored(Some(self.id.clone())));
        saved.was_absent = was_absent;
        line.add_sign(sign.config.clone(), saved, now);
        self.port_opens_at = Some(now.mono + PORT_DELAY);
        self.run.bus.advance(now.mono);
        self.run.barriers.clear();
        (self.run.line, self.state, self.online) = (line, None, None);
    }

    fn submit(&mut self, request: &Arc<Request>, now: Now) {
        self.run.line.handle_request(&self.id, request, now);
    }

    pub fn is_in_group(&self, group: &str) -> bool {
        group == "all" || self.groups.contains(group)
    }

    /// The hub's messages that it has now.
    pub fn holds(&self) -> BTreeSet<u32> {
        self.run.line.schedule(&self.id).unwrap().posted().iter().flat_map(|posted| tokens(&posted.payload)).collect()
    }

    /// The hub's messages that are on its face now.
    pub fn shows(&mut self, now: Now) -> BTreeSet<u32> {
        tokens(&self.run.bus.device(0).view(now.mono).text()).collect()
    }

    fn publish_state(&self, broker: &mut Broker, now: Instant) {
        if let Some(state) = &self.state {
            broker.retain(&Topic::Sign(&self.id, SignLeaf::State).to_string(), json::bytes(state), now);
        }
    }

    fn publish_availability(&self, broker: &mut Broker, now: Instant) {
        if let Some(online) = self.online {
            broker.retain(&Topic::Sign(&self.id, SignLeaf::Availability).to_string(), availability(online).into(), now);
        }
    }

    /// The messages that its state lists as `held`.
    pub fn checked(&self) -> BTreeSet<u32> {
        let holdings = self.state.iter().flat_map(|state| state.revisions.iter().flatten());
        let held: Vec<_> =
            holdings.filter(|holding| holding.status == HoldingStatus::Held).map(|held| held.revision).collect();
        let posted = self.run.line.schedule(&self.id).unwrap().posted().iter();
        let posted = posted.filter(|posted| posted.entry.revision.is_some_and(|revision| held.contains(&revision)));
        posted.flat_map(|posted| tokens(&posted.payload)).collect()
    }
}

impl Shop {
    pub fn new(name: Name, groups: impl Fn(usize) -> BTreeSet<Name>, now: Now) -> Self {
        let sign = |(index, protocol)| {
            let id = Name::known(&format!("{name}-{protocol}"));
            let run = DryRun::new(&[inventory_sign(&id, protocol)], [], Values::default(), now);
            let (has_held, written, left_on_face) = Default::default();
            Sign {
                id,
                groups: groups(index),
                protocol,
                run,
                state: None,
                online: None,
                port_opens_at: None,
                has_held,
                written,
                left_on_face,
            }
        };
        let signs = PROTOCOLS.into_iter().enumerate().map(sign).collect();
        Self { name, signs, is_on: false, connection: Connection::Lost, backup: None, unsent_acks: Vec::new() }
    }

    pub fn switch_on(&mut self, now: Now) {
        self.is_on = true;
        for sign in &mut self.signs {
            sign.start(&self.name, false, false, now);
        }
    }

    pub fn kill(&mut self, broker: &mut Broker, now: Now) {
        self.disconnect(broker, now);
        self.unsent_acks.clear();
        self.is_on = false;
    }

    pub fn take_backup(&mut self) {
        self.backup = Some(self.signs.iter().map(|sign| (sign.run.stored.clone(), sign.has_held.clone())).collect());
    }

    /// Without a backup, the state folder is empty.
    pub fn restore(&mut self, backup: Option<Backup>) {
        for (index, sign) in self.signs.iter_mut().enumerate() {
            (sign.run.stored, sign.has_held) = backup.as_ref().map(|backup| backup[index].clone()).unwrap_or_default();
        }
    }

    /// Gives a sign its other id, as a rollout or its undoing would.
    pub fn rename(&mut self, index: usize, broker: &mut Broker, now: Now) {
        let sign = &mut self.signs[index];
        sign.id = Name::known(&sign.id.strip_suffix("-new").map_or_else(|| format!("{}-new", sign.id), str::to_owned));
        sign.has_held.clear();
        sign.start(&self.name, true, self.connection == Connection::Online, now);
        // The agent takes charge of hardware that it has driven under another id.
        sign.run.line.rewrite(&sign.id);
        self.follow_inventory(broker, now);
    }

    pub fn connect(&mut self, broker: &mut Broker, now: Now) {
        broker.connect(&self.name, now.mono);
        self.connection = Connection::Backlog;
    }

    pub fn disconnect(&mut self, broker: &mut Broker, now: Now) {
        if broker.disconnect(&self.name) {
            broker.retain(&Topic::Agent(&self.name, AgentLeaf::Availability).to_string(), "offline".into(), now.mono);
        }
        self.connection = Connection::Lost;
        for sign in &mut self.signs {
            sign.run.line.handle_broker(Some(now.mono));
        }
    }

    /// Subscribes, and says which signs and groups it has.
    pub fn follow_inventory(&mut self, broker: &mut Broker, now: Now) {
        if self.connection != Connection::Online {
            return;
        }
        let mut groups: BTreeMap<Name, Vec<Name>> = BTreeMap::new();
        let mut prefixes = vec!["groups/all/".to_owned(), format!("agents/{}/from_hub/", self.name)];
        for sign in &self.signs {
            prefixes.push(format!("signs/{}/", sign.id));
            for group in &sign.groups {
                groups.entry(group.clone()).or_default().push(sign.id.clone());
                prefixes.push(format!("groups/{group}/"));
            }
        }
        broker.sessions.get_mut(&*self.name).unwrap().prefixes = prefixes;
        let signs = Some(self.signs.iter().map(|sign| sign.id.clone()).collect());
        let state =
            AgentState { signs, groups: Some(groups), hub: Some(true), reports_revisions: true, ..Default::default() };
        broker.retain(&Topic::Agent(&self.name, AgentLeaf::State).to_string(), json::bytes(&state), now.mono);
    }

    fn come_online(&mut self, broker: &mut Broker, now: Now) {
        self.connection = Connection::Online;
        self.follow_inventory(broker, now);
        for sign in &mut self.signs {
            sign.run.line.handle_broker(None);
            sign.publish_availability(broker, now.mono);
            sign.publish_state(broker, now.mono);
        }
        broker.retain(&Topic::Agent(&self.name, AgentLeaf::Availability).to_string(), "online".into(), now.mono);
    }

    fn submit(&mut self, (ids, request): (Vec<Name>, UnparsedRequest), now: Now) {
        let request = Arc::new(request.parse(&Values::default()));
        for sign in self.signs.iter_mut().filter(|sign| ids.contains(&sign.id)) {
            sign.submit(&request, now);
        }
    }

    fn take_message(&mut self, message: Message, broker: &mut Broker, now: Now) {
        let origin = if self.connection == Connection::Backlog { Origin::Queued } else { Origin::Live };
        match Topic::parse(&message.topic).unwrap() {
            Topic::Request(topic) => {
                let is_for = |sign: &&Sign| match &topic.target {
                    Target::Sign(id) => *sign.id == **id,
                    Target::Group(name) => sign.is_in_group(name),
                };
                let ids = self.signs.iter().filter(is_for).map(|sign| sign.id.clone()).collect();
                let request =
                    UnparsedRequest::new(topic.kind, topic.name.map(str::to_owned), message.payload.clone(), now);
                self.submit(
                    (ids, UnparsedRequest { group: topic.target.group().map(Name::known), origin, ..request }),
                    now,
                );
            }
            Topic::Agent(_, AgentLeaf::FromHub(FromHub::Request)) => {
                let is_member =
                    |id: &Name, group: &Name| self.signs.iter().any(|sign| sign.id == *id && sign.is_in_group(group));
                let request = serde_json::from_slice(&message.payload).unwrap();
                self.submit(requests::of_group_request(request, is_member, origin, now), now);
            }
            Topic::Agent(_, AgentLeaf::FromHub(FromHub::Corrections)) if origin == Origin::Live => {
                let Corrections { changes, rewrite, report } = serde_json::from_slice(&message.payload).unwrap();
                for change in changes {
                    self.submit(requests::of_change(change, now), now);
                }
                for sign in &mut self.signs {
                    if rewrite.contains(&sign.id) {
                        sign.run.line.rewrite(&sign.id);
                    }
                    if report.contains(&sign.id) {
                        sign.publish_state(broker, now.mono);
                    }
                }
            }
            _ => {}
        }
    }

    /// Does all that is due now, and returns when something next is.
    pub fn step(&mut self, broker: &mut Broker, now: Now) -> Option<Instant> {
        if !self.is_on {
            return None;
        }
        while let Some(message) = broker.receive(&self.name, now.mono) {
            self.take_message(message, broker, now);
        }
        let is_online = self.connection == Connection::Online;
        let mut deadlines = Vec::new();
        for sign in &mut self.signs {
            let mut outputs = Vec::new();
            sign.run.now = now;
            if sign.port_opens_at.take_if(|at| *at <= now.mono).is_some() {
                sign.run.line.handle_link(Link::Open, now);
            }
            deadlines.extend(sign.port_opens_at);
            deadlines.extend(sign.run.step(&mut |output, _| outputs.push(output)));
            for output in outputs {
                match output {
                    Output::Write { bytes, .. } => {
                        trace(now, format_args!("{} gets {}", sign.id, bytes.escape_ascii()));
                        sign.written.extend(tokens(&String::from_utf8_lossy(&bytes)));
                    }
                    Output::Report(Report::Ack(ack)) => {
                        self.unsent_acks.push((Topic::Sign(&sign.id, SignLeaf::Ack).to_string(), json::bytes(&ack)));
                    }
                    Output::Report(Report::State(_, state)) => {
                        sign.state = Some(state);
                        if is_online {
                            sign.publish_state(broker, now.mono);
                        }
                    }
                    Output::Report(Report::Availability(_, online)) => {
                        sign.online = Some(online);
                        if is_online {
                            sign.publish_availability(broker, now.mono);
                        }
                    }
                    _ => {}
                }
            }
        }
        if self.connection == Connection::Backlog && !broker.sessions[&*self.name].has_backlog() {
            self.come_online(broker, now);
            deadlines.push(now.mono);
        }
        if self.connection == Connection::Online {
            for (topic, ack) in self.unsent_acks.drain(..) {
                broker.publish(&topic, ack, true, now.mono);
            }
        }
        deadlines.into_iter().min()
    }
}
