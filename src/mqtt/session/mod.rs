//! The life of one connection of the agent.
//!
//! [`Session::serve`] is the script: read the backlog, subscribe, go online, and subscribe again for each new inventory.
//! Whenever it waits, it calls [`Session::turn`], which takes one request or does whatever else is ready.

mod access;
mod held;
mod intake;
mod marker;
mod optional;
mod output;
mod refusals;
mod subscribe;

use std::collections::HashSet;
use std::convert::Infallible;
use std::pin::Pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{Semaphore, watch};
use tokio::time::Sleep;

use super::client::{Client, Event, Failure, Role};
use super::presence::Presence;
use super::receipts::Receipts;
use super::redeliveries::Redeliveries;
use super::responses::Responses;
use super::retained::RetainedTopics;
use super::{Extension, Outbox, current_settings};
use crate::agent::{Agent, Status};
use crate::contract::{AgentLeaf, availability};
use crate::inventory::{Fleet, Mqtt};
use crate::time::earliest;
use access::{MissingRules, Round};
use intake::Intake;
use marker::Markers;
use subscribe::{LearnedLimits, Subscriptions};

/// The most requests between the broker and the disk, counted in units of this many payload bytes.
const IN_PROGRESS: usize = 1024;
const UNIT: usize = 16 * 1024;
const HEARTBEAT: Duration = Duration::from_secs(60);
/// How long a stopping agent tries to publish its last reports.
const LAST_REPORTS: Duration = Duration::from_secs(3);

pub enum Ending {
    Stopped,
    Reconfigured,
    Lost(Failure),
}

/// What the broker is sending at the moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    /// What it queued while the agent was away.
    Backlog,
    /// The retained messages of the filters that the agent is subscribing to.
    Replay,
    Live,
}

/// What outlives a connection.
pub struct SessionState {
    agent: Arc<Agent>,
    outbox: Arc<Outbox>,
    extensions: Vec<Arc<dyn Extension>>,
    settings_at_start: Mqtt,
    settings: Mqtt,
    presence: Presence,
    redeliveries: Redeliveries,
    retained: RetainedTopics,
    responses: Responses,
    learned: LearnedLimits,
    missing_rules: MissingRules,
    /// Has a permit for each unit of `IN_PROGRESS`.
    room: Arc<Semaphore>,
}

impl SessionState {
    pub fn new(agent: Arc<Agent>, outbox: Arc<Outbox>, extensions: Vec<Arc<dyn Extension>>) -> Self {
        let settings = agent.fleet().mqtt.clone();
        Self {
            presence: Presence::new(agent.clone(), outbox.clone(), extensions.clone()),
            redeliveries: Redeliveries::restore(&agent.store),
            retained: RetainedTopics::restore(&agent.store),
            responses: Responses::default(),
            learned: LearnedLimits::default(),
            missing_rules: MissingRules::default(),
            room: Arc::new(Semaphore::new(IN_PROGRESS)),
            settings_at_start: settings.clone(),
            settings,
            agent,
            outbox,
            extensions,
        }
    }

    /// Puts the inventory's MQTT settings in force for the next connection, and returns them.
    pub fn use_current_settings(&mut self) -> Mqtt {
        let settings = current_settings(&self.settings_at_start, &self.agent);
        if settings != self.settings {
            (self.learned, self.missing_rules) = Default::default();
        }
        self.retained.bridged = settings.bridged;
        self.outbox.set_state_interval(settings.state_interval);
        self.settings = settings.clone();
        settings
    }
}

/// What wakes the session, apart from the broker and the outbox.
struct Wakers<'a> {
    stop: &'a mut watch::Receiver<bool>,
    fleet: watch::Receiver<Arc<Fleet>>,
    status: watch::Receiver<Status>,
    /// How many documents from `fleet/set` are being put in force.
    documents: watch::Receiver<usize>,
    /// Fires no later than the earliest deadline.
    timer: Pin<Box<Sleep>>,
    next_heartbeat: Instant,
    /// Until then the agent does not count as connected, since the broker has been hanging up at once.
    probation_ends: Option<Instant>,
}

pub struct Session<'a> {
    client: &'a mut Client,
    state: &'a mut SessionState,
    wakers: Wakers<'a>,
    phase: Phase,
    /// The subscriptions are not yet those of the inventory in force.
    inventory_changed: bool,
    online: bool,
    subscriptions: Subscriptions,
    markers: Markers,
    access_round: Round,
    intake: Intake,
    held: Vec<held::HeldRequest>,
    receipts: Receipts,
    /// A copy for a suspect response topic is in flight, and must stay alone.
    testing_response_topic: bool,
    /// The topics whose refusal has been logged.
    refused_topics: HashSet<String>,
}

impl<'a> Session<'a> {
    pub fn new(
        client: &'a mut Client,
        state: &'a mut SessionState,
        stop: &'a mut watch::Receiver<bool>,
        probation: Duration,
    ) -> Self {
        let (agent, now) = (state.agent.clone(), Instant::now());
        state.redeliveries.on_connected(client.session_present, &agent.store);
        let expects_own_state = client.session_present && !client.limits.no_retain;
        Self {
            wakers: Wakers {
                stop,
                fleet: agent.watch_fleet(),
                status: agent.watch_status(),
                documents: agent.watch_documents_in_progress(),
                timer: Box::pin(tokio::time::sleep(HEARTBEAT)),
                next_heartbeat: now + HEARTBEAT,
                probation_ends: (!probation.is_zero()).then_some(now + probation),
            },
            phase: Phase::Backlog,
            inventory_changed: true,
            online: false,
            subscriptions: Subscriptions::new(state, client.session_present),
            markers: Markers::new(expects_own_state),
            access_round: Round::default(),
            intake: Intake::new(&agent, state.presence.connected(client.version())),
            held: Vec::new(),
            receipts: Receipts::new(state.outbox.ready.clone()),
            testing_response_topic: false,
            refused_topics: HashSet::new(),
            client,
            state,
        }
    }

    /// Returns why it ended, and whether the broker has acknowledged the agent's `offline`.
    pub async fn run(mut self) -> (Ending, bool) {
        let (agent, outbox) = (self.state.agent.clone(), self.state.outbox.clone());
        outbox.publish_retained_again();
        let Err(ending) = self.serve().await;
        self.release_held_requests();
        if matches!(ending, Ending::Stopped) {
            // Only now, or a request could be taken from the broker with no line left to give it to.
            self.client.during(agent.stop()).await;
        }
        let said_offline = !matches!(ending, Ending::Lost(_))
            && tokio::time::timeout(LAST_REPORTS, self.publish_last_reports()).await.unwrap_or(false);
        if said_offline && self.receipts.is_empty() {
            self.state.redeliveries.on_clean_disconnect(&agent.store);
        }
        if self.online {
            self.state.presence.still_connected();
        }
        agent.set_broker_connected(false);
        agent.set_subscriptions_refused(false);
        outbox.forget(&outbox.topics.agent(AgentLeaf::Availability));
        let (mut unacknowledged, marker) = (self.client.take_unacknowledged(), outbox.topics.agent(AgentLeaf::Marker));
        unacknowledged.retain(|publication| publication.topic != marker && !self.is_access_check(&publication.topic));
        let (copies, others) = unacknowledged.into_iter().partition(|sent| sent.role == Role::CopyOfAck);
        self.state.responses.on_connection_lost(copies, Instant::now());
        outbox.take_back(others);
        (ending, said_offline)
    }

    async fn serve(&mut self) -> Result<Infallible, Ending> {
        // The settings may have changed while the connection was being made.
        self.check_settings()?;
        self.read_backlog().await?;
        loop {
            while std::mem::take(&mut self.inventory_changed) {
                self.state.presence.follow_inventory();
                self.subscribe_for_inventory().await?;
                self.await_documents().await?;
            }
            self.announce();
            self.clear_departed_signs().await?;
            self.check_access_rules().await?;
            self.wait_for_new_inventory().await?;
        }
    }

    /// Says whether the agent is online, now that the broker has answered every subscription.
    fn announce(&mut self) {
        self.phase = Phase::Live;
        self.online = self.subscriptions.takes_requests;
        self.state.redeliveries.on_caught_up(&self.state.agent.store, Instant::now());
        self.state.missing_rules.follow_inventory(&self.state.agent.fleet(), &self.state.agent.name);
        self.report_subscription_problem();
        self.state.presence.still_connected();
        self.set_availability(self.online);
        self.tell_agent_of_connection();
        if self.online {
            for extension in &self.state.extensions {
                extension.on_online();
            }
        }
    }

    fn tell_agent_of_connection(&self) {
        self.state.agent.set_broker_connected(self.online && self.wakers.probation_ends.is_none());
    }

    fn set_availability(&self, online: bool) {
        let outbox = &self.state.outbox;
        outbox.retain(outbox.topics.agent(AgentLeaf::Availability), availability(online).into());
    }

    fn check_settings(&self) -> Result<(), Ending> {
        let unchanged = current_settings(&self.state.settings_at_start, &self.state.agent) == self.state.settings;
        if unchanged { Ok(()) } else { Err(Ending::Reconfigured) }
    }

    async fn turn_until(&mut self, end: Instant) -> Result<(), Ending> {
        while Instant::now() < end {
            self.turn(Some(end)).await?;
        }
        Ok(())
    }

    /// Sends what can be sent, and then handles one thing that happens. It returns by `deadline` at the latest.
    async fn turn(&mut self, deadline: Option<Instant>) -> Result<(), Ending> {
        self.review_held_requests();
        self.send_waiting();
        let Wakers { stop, fleet, status, documents, timer, next_heartbeat, probation_ends } = &mut self.wakers;
        let deadlines = [
            deadline,
            Some(*next_heartbeat),
            *probation_ends,
            self.intake.lookups_due(),
            self.state.outbox.next_held_state(),
        ];
        // The timer may fire early, which costs less than setting it at every packet.
        if let Some(next) = earliest(deadlines).filter(|at| timer.is_elapsed() || *at < timer.deadline().into_std()) {
            timer.as_mut().reset(next.into());
        }
        tokio::select! {
            biased;
            _ = stop.changed() => return Err(Ending::Stopped),
            _ = fleet.changed() => {
                self.check_settings()?;
                self.intake.follow_inventory(&self.state.agent);
                self.inventory_changed = true;
            }
            _ = status.changed() => self.state.presence.publish_state(),
            _ = documents.changed() => {}
            () = timer => self.on_time(Instant::now()),
            () = self.state.outbox.ready.notified() => {}
            event = self.client.next() => self.on_event(event.map_err(Ending::Lost)?).await,
        }
        Ok(())
    }

    fn on_time(&mut self, now: Instant) {
        if self.wakers.next_heartbeat <= now {
            self.wakers.next_heartbeat = now + HEARTBEAT;
            if self.phase != Phase::Backlog {
                self.state.presence.still_connected();
            }
            self.state.presence.publish_state();
        }
        if self.wakers.probation_ends.take_if(|end| *end <= now).is_some() {
            self.tell_agent_of_connection();
        }
        self.client.subscribe(self.intake.take_due_lookups(now));
        self.state.outbox.release_held_states(Some(now));
    }

    async fn on_event(&mut self, event: Event) {
        self.state.redeliveries.on_packet(&self.state.agent.store, Instant::now());
        match event {
            Event::Message(message) => self.on_message(message).await,
            Event::Published(publication, refusal) => self.on_published(publication, refusal),
            Event::NotRetained(publication) => self.on_not_retained(publication),
            Event::Subscribed(answers) => self.subscriptions.on_answers(answers),
            Event::Progress => {}
        }
    }
}
