//! One connection's life: subscribing, taking requests, acknowledging them once stored, and publishing.

mod intake;

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use tokio::sync::{Semaphore, watch};

use super::Outbox;
use super::client::{Client, Event, Failure, Incoming, Publication, Refusal, Subscription};
use super::inbound::Redeliveries;
use super::presence::Presence;
use super::receipts::Receipts;
use super::subscriptions::{Phase, Step, Subscriptions};
use crate::agent::Agent;
use crate::time::earliest;

/// The most requests between the broker and the disk, counted in units of this many payload bytes.
const IN_PROGRESS: u32 = 1024;
const UNIT: usize = 16 * 1024;
const HEARTBEAT: Duration = Duration::from_secs(60);
const GOODBYE: Duration = Duration::from_secs(3);

pub enum Ending {
    Stopped,
    Reconfigured,
    Lost(String),
}

/// What outlives a connection.
pub struct SessionState {
    agent: Arc<Agent>,
    outbox: Arc<Outbox>,
    presence: Presence,
    redeliveries: Redeliveries,
    room: Arc<Semaphore>,
}

impl SessionState {
    pub fn new(agent: Arc<Agent>, outbox: Arc<Outbox>) -> Self {
        let (presence, redeliveries) =
            (Presence::new(agent.clone(), outbox.clone()), Redeliveries::restore(&agent.store));
        Self { agent, outbox, presence, redeliveries, room: Arc::new(Semaphore::new(IN_PROGRESS as usize)) }
    }
}

pub struct Session<'a> {
    client: Client,
    state: &'a mut SessionState,
    subscriptions: Subscriptions,
    long_outage: bool,
    online: bool,
    /// It goes before the outbox's messages, as soon as the broker has room.
    marker: Option<Publication>,
    receipts: Receipts,
    /// Held until all have come, so that a sign's own topic can beat its groups'.
    replays: (Vec<Incoming>, usize),
    lookups: (Vec<Subscription>, Option<Instant>),
    looked_up: HashSet<String>,
    refused: HashSet<String>,
}

fn take_change<T>(watched: &mut watch::Receiver<T>) -> bool {
    let changed = watched.has_changed().unwrap_or(false);
    if changed {
        watched.mark_unchanged();
    }
    changed
}

impl<'a> Session<'a> {
    pub fn new(mut client: Client, state: &'a mut SessionState) -> Self {
        if !client.session_present {
            state.redeliveries.clear(&state.agent.store);
        }
        Self {
            subscriptions: Subscriptions::start(&mut client, &state.outbox.topics),
            receipts: Receipts::new(state.outbox.ready.clone()),
            long_outage: state.presence.connected(client.version()),
            client,
            state,
            online: false,
            marker: None,
            replays: Default::default(),
            lookups: Default::default(),
            looked_up: HashSet::new(),
            refused: HashSet::new(),
        }
    }

    pub async fn run(mut self, stop: &mut watch::Receiver<bool>, reconfigured: impl Fn() -> bool) -> Ending {
        self.state.agent.set_broker_connected(true);
        self.state.presence.publish_state();
        self.state.presence.follow_inventory();
        self.state.outbox.publish_retained_again();
        let ending = self.serve(stop, reconfigured).await;
        if matches!(ending, Ending::Stopped) {
            // Only now, or a request could be taken from the broker with no line left to give it to.
            self.client.during(self.state.agent.stop()).await;
        }
        let said_goodbye =
            !matches!(ending, Ending::Lost(_)) && tokio::time::timeout(GOODBYE, self.say_goodbye()).await.is_ok();
        if self.online {
            self.state.presence.still_connected();
        }
        let availability = self.state.outbox.topics.agent("availability");
        self.state.outbox.forget(&availability);
        let marker = self.state.outbox.topics.agent("marker");
        self.state
            .outbox
            .take_back(self.client.take_unacknowledged().filter(|publication| publication.topic != marker));
        // Otherwise the last will has to say it.
        if said_goodbye {
            self.client.disconnect().await;
        }
        ending
    }

    async fn serve(&mut self, stop: &mut watch::Receiver<bool>, reconfigured: impl Fn() -> bool) -> Ending {
        let (agent, outbox) = (self.state.agent.clone(), self.state.outbox.clone());
        let (mut fleet, mut status) = (agent.watch_fleet(), agent.watch_status());
        let mut heartbeat = Instant::now() + HEARTBEAT;
        let timer = tokio::time::sleep(HEARTBEAT);
        tokio::pin!(timer);
        loop {
            if take_change(&mut fleet) {
                if reconfigured() {
                    return Ending::Reconfigured;
                }
                self.state.presence.publish_state();
                self.state.presence.follow_inventory();
                let step = self.subscriptions.renew(&mut self.client, &agent, &outbox.topics);
                self.take(step).await;
            }
            if take_change(&mut status) {
                self.state.presence.publish_state();
            }
            self.acknowledge_stored();
            if let Some(marker) = self.marker.take_if(|_| self.client.may_publish()) {
                self.publish(marker);
            }
            // Whoever hears of a sign may answer at once, so nothing is said until its topics are subscribed to.
            let subscribed = self.subscriptions.phase == Phase::Live && !fleet.has_changed().unwrap_or(false);
            if subscribed || outbox.is_congested() {
                self.publish_waiting();
            }
            // The timer may fire early, which costs less than setting it at every packet.
            let deadline = earliest([Some(heartbeat), self.subscriptions.deadline(), self.lookups.1]);
            if let Some(deadline) = deadline.filter(|at| timer.is_elapsed() || *at < timer.deadline().into_std()) {
                timer.as_mut().reset(deadline.into());
            }
            tokio::select! {
                biased;
                _ = stop.changed() => return Ending::Stopped,
                _ = fleet.changed() => fleet.mark_changed(),
                _ = status.changed() => status.mark_changed(),
                () = outbox.ready.notified() => {}
                event = self.client.next() => {
                    if let Err(failure) = self.on_events(event).await {
                        return Ending::Lost(failure.message);
                    }
                }
                () = &mut timer => {
                    let now = Instant::now();
                    if heartbeat <= now {
                        heartbeat = now + HEARTBEAT;
                        self.state.presence.still_connected();
                        self.state.presence.publish_state();
                    }
                    self.on_time(now).await;
                }
            }
        }
    }

    /// Sends what is left and `offline`. Requests that come meanwhile stay with the broker, unacknowledged.
    async fn say_goodbye(&mut self) {
        self.set_availability("offline");
        self.acknowledge_stored();
        self.publish_waiting();
        while !self.client.is_all_acknowledged() {
            match self.client.next().await {
                Ok(event @ Event::Acknowledged { .. }) => self.on_event(event).await,
                Ok(_) => {}
                Err(_) => return,
            }
            self.publish_waiting();
        }
    }

    fn set_availability(&self, word: &'static str) {
        self.state.outbox.retain(self.state.outbox.topics.agent("availability"), Bytes::from_static(word.as_bytes()));
    }

    fn publish_waiting(&mut self) {
        while self.client.may_publish()
            && let Some(publication) = self.state.outbox.next()
        {
            self.publish(publication);
        }
        if self.client.is_all_acknowledged() {
            self.state.presence.drained();
        }
    }

    /// While the outbox is congested, the requests left unacknowledged make the broker hold back the rest.
    fn acknowledge_stored(&mut self) {
        while !self.state.outbox.is_congested()
            && let Some(packet_id) = self.receipts.next_due()
        {
            self.client.acknowledge(packet_id);
        }
    }

    fn publish(&mut self, publication: Publication) {
        const HEADERS: usize = 32;
        let topic = &publication.topic;
        let size = topic.len() + publication.size() + HEADERS;
        if let Some(limit) = self.client.max_packet.filter(|limit| size > *limit as usize) {
            return tracing::error!(
                "a message of {size} bytes for {topic} is dropped, since the broker takes {limit} at most"
            );
        }
        self.client.publish(publication);
    }

    async fn on_time(&mut self, now: Instant) {
        if self.subscriptions.deadline().is_some_and(|at| at <= now) {
            let step =
                self.subscriptions.marker_came(None, &mut self.client, &self.state.agent, &self.state.outbox.topics);
            self.take(step).await;
        }
        if self.lookups.1.take_if(|at| *at <= now).is_some() {
            let batch = std::mem::take(&mut self.lookups.0);
            self.looked_up.extend(batch.iter().map(|lookup| lookup.filter.clone()));
            self.subscriptions.send(&mut self.client, batch);
        }
    }

    async fn take(&mut self, step: Step) {
        match step {
            Step::Wait => {}
            Step::PublishMarker(marker) => {
                let topic = self.state.outbox.topics.agent("marker");
                self.marker = Some(Publication::new(topic, marker.into()));
            }
            Step::Established => {
                self.release_replays().await;
                self.online = true;
                self.set_availability("online");
                self.state.presence.still_connected();
            }
        }
    }

    /// Acknowledgements come in runs, which are taken whole.
    async fn on_events(&mut self, first: Result<Event, Failure>) -> Result<(), Failure> {
        let mut next = Some(first?);
        while let Some(event) = next {
            let in_run = matches!(event, Event::Acknowledged { .. });
            self.on_event(event).await;
            next = if in_run { self.client.next_buffered()? } else { None };
        }
        Ok(())
    }

    async fn on_event(&mut self, event: Event) {
        match event {
            Event::Message(message) => self.on_message(message).await,
            Event::Acknowledged { refusal: Some(Refusal { reason, topic }), .. } => {
                if self.refused.len() < 100 && self.refused.insert(topic.clone()) {
                    tracing::warn!("the broker refused a message for {topic} ({reason}); check its access rules");
                }
            }
            Event::Subscribed(granted) => {
                let step = self.subscriptions.answered(&granted, &mut self.client);
                self.take(step).await;
            }
            Event::Acknowledged { .. } | Event::Connected(_) | Event::Other => {}
        }
    }
}
