//! A client with a persistent session that stays connected, for a long-running program other than the agent.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{Notify, Semaphore, mpsc};

use super::client::{Client, Dialer, Event, Failure, Identity, Incoming, Publication, Subscription};
use super::fetches::Fetches;
use super::outbox::MAX_TRIES;
use super::receipts::{Receipt, Receipts};
use super::waiting::{Precedence, Waiting, WaitingQueue};
use crate::agent::sleep_until;
use crate::inventory::Mqtt;
use tokio::sync::OwnedSemaphorePermit;

/// The most urgent publications that wait for the broker, and the most others.
const MAX_QUEUED: usize = 4096;
/// The most events that wait for the caller.
const MAX_EVENTS: usize = 1024;
/// The most receipts that the caller may hold. Beyond that, nothing more is read.
const MAX_RECEIPTS: usize = 16 * 1024;
const RETRY_REFUSED_FILTERS: Duration = Duration::from_secs(30);

pub enum ServiceEvent {
    /// Messages that the session has kept follow, and then the retained ones.
    Connected { session_present: bool },
    /// Every filter has been answered. Those refused are tried again every 30 s, and this comes again each time.
    Subscribed { refused: Vec<String> },
    /// A connection has ended, or could not be made.
    Disconnected { cause: String },
    /// The broker gets its PUBACK once this receipt and all earlier ones are dropped.
    Message { message: Incoming, receipt: Receipt },
    /// A publication has been given up.
    Refused { topic: String, reason: String },
}

#[derive(Clone)]
pub struct ServiceClient {
    publications: mpsc::UnboundedSender<Waiting>,
    room: Arc<Semaphore>,
    urgent_room: Arc<Semaphore>,
    topics_to_fetch: mpsc::UnboundedSender<Vec<String>>,
}

/// A place in the queue for one publication.
pub struct Reservation {
    publications: mpsc::UnboundedSender<Waiting>,
    precedence: Precedence,
    room: OwnedSemaphorePermit,
}

impl Reservation {
    pub fn publish(self, publication: Publication) {
        _ = self.publications.send(Waiting { publication, precedence: self.precedence, _room: Some(self.room) });
    }
}

impl ServiceClient {
    /// Spawns the task that connects. It ends when the receiver of the events is dropped.
    pub fn start(
        config: Mqtt,
        client_id: String,
        filters: Vec<impl Into<Subscription>>,
    ) -> (Self, mpsc::Receiver<ServiceEvent>) {
        let (publications, queued) = mpsc::unbounded_channel();
        let (events, receiver) = mpsc::channel(MAX_EVENTS);
        let (topics_to_fetch, to_fetch) = mpsc::unbounded_channel();
        let task = Task {
            to_fetch,
            fetches: Fetches::default(),
            filters: filters.into_iter().map(Into::into).collect(),
            events: events.clone(),
            queued,
            unsent: WaitingQueue::default(),
            room: Arc::new(Semaphore::new(MAX_RECEIPTS)),
        };
        let identity = Identity { client_id, persistent: true, receive_maximum: 1024, will: None };
        tokio::spawn(async move {
            tokio::select! {
                () = task.stay_connected(config, identity) => {}
                () = events.closed() => {}
            }
        });
        let [room, urgent_room] = [(); 2].map(|()| Arc::new(Semaphore::new(MAX_QUEUED)));
        (Self { publications, room, urgent_room, topics_to_fetch }, receiver)
    }

    /// The publication is kept, in memory, until the broker has acknowledged it on this connection or a later one.
    pub fn publish(&self, publication: Publication) -> Result<(), String> {
        self.reserve(Precedence::Ordinary).map(|place| place.publish(publication))
    }

    /// For a caller that must know beforehand that it can publish.
    pub fn reserve(&self, precedence: Precedence) -> Result<Reservation, String> {
        let room = if precedence == Precedence::Urgent { &self.urgent_room } else { &self.room };
        let room = room.clone().try_acquire_owned().map_err(|_| "too many messages are waiting for the broker")?;
        Ok(Reservation { publications: self.publications.clone(), precedence, room })
    }

    /// What the broker retains on these topics comes as messages, unless the connection ends first.
    pub fn fetch_retained(&self, topics: Vec<String>) {
        _ = self.topics_to_fetch.send(topics);
    }
}

struct Task {
    filters: Vec<Subscription>,
    events: mpsc::Sender<ServiceEvent>,
    queued: mpsc::UnboundedReceiver<Waiting>,
    unsent: WaitingQueue,
    room: Arc<Semaphore>,
    to_fetch: mpsc::UnboundedReceiver<Vec<String>>,
    fetches: Fetches,
}

impl Task {
    async fn stay_connected(mut self, config: Mqtt, identity: Identity) {
        let mut dialer = Dialer::default();
        loop {
            let cause = match dialer.connect(&config, &identity).await {
                Err(error) => error,
                Ok((mut client, url)) => {
                    dialer.warn_of_limits(&client, &config);
                    let failure = self.serve(&mut client).await;
                    let unacknowledged = client.take_unacknowledged();
                    dialer.connection_lost(&mut client, &failure);
                    self.take_back(unacknowledged).await;
                    format!("lost {url}: {}", failure.message)
                }
            };
            _ = self.events.send(ServiceEvent::Disconnected { cause }).await;
            dialer.wait_before_retry().await;
        }
    }

    async fn take_back(&mut self, unacknowledged: Vec<Publication>) {
        for mut publication in unacknowledged.into_iter().rev() {
            publication.tries += 1;
            if publication.tries < MAX_TRIES {
                self.unsent.put_back(publication);
            } else {
                let reason = "the connection ended each time it was sent".to_owned();
                _ = self.events.send(ServiceEvent::Refused { topic: publication.topic, reason }).await;
            }
        }
    }

    async fn serve(&mut self, client: &mut Client) -> Failure {
        let receipt_dropped = Arc::new(Notify::new());
        let mut receipts = Receipts::new(receipt_dropped.clone());
        let mut refused: Vec<Subscription> = Vec::new();
        let mut retry = tokio::time::interval(RETRY_REFUSED_FILTERS);
        retry.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        self.fetches.on_connected(client);
        client.subscribe(self.filters.clone());
        let mut has_subscribed = false;
        let connected = ServiceEvent::Connected { session_present: client.session_present };
        _ = client.during(self.events.send(connected)).await;
        loop {
            while let Some(packet_id) = receipts.next_due() {
                client.acknowledge(packet_id);
            }
            // An answer to what is published could be missed until the subscriptions stand.
            while has_subscribed
                && client.may_publish()
                && let Some(publication) = self.unsent.take_next()
            {
                if publication.send_by.is_none_or(|deadline| Instant::now() < deadline) {
                    client.publish(publication);
                }
            }
            let fetch_deadline = self.fetches.advance(client, Instant::now());
            let next = tokio::select! {
                biased;
                Some(waiting) = self.queued.recv() => {
                    self.unsent.add(waiting);
                    continue;
                }
                _ = retry.tick(), if !refused.is_empty() && !client.is_subscribing() => {
                    client.subscribe(std::mem::take(&mut refused));
                    continue;
                }
                Some(topics) = self.to_fetch.recv() => {
                    self.fetches.add(topics);
                    continue;
                }
                () = sleep_until(fetch_deadline) => continue,
                next = client.next() => next,
                () = receipt_dropped.notified() => continue,
            };
            let event = match next {
                Err(failure) => return failure,
                Ok(Event::Message(message)) => {
                    self.fetches.on_message(&message.topic);
                    let permit = client.during(self.room.clone().acquire_owned()).await;
                    let receipt = receipts.issue(message.packet_id, permit.expect("the semaphore is never closed"));
                    ServiceEvent::Message { message, receipt }
                }
                Ok(Event::Published(publication, Some(refusal))) => {
                    ServiceEvent::Refused { topic: publication.topic, reason: refusal.reason }
                }
                Ok(Event::Subscribed(answers)) => {
                    let answers = self.fetches.on_answers(answers);
                    let is_about_own_filters = !answers.is_empty() || !has_subscribed;
                    refused.extend(answers.into_iter().filter_map(|(wanted, refusal)| refusal.map(|_| wanted)));
                    if client.is_subscribing() || !is_about_own_filters {
                        continue;
                    }
                    has_subscribed = true;
                    retry.reset();
                    ServiceEvent::Subscribed { refused: refused.iter().map(|wanted| wanted.filter.clone()).collect() }
                }
                Ok(Event::Published(_, None) | Event::NotRetained(_) | Event::Progress) => continue,
            };
            _ = client.during(self.events.send(event)).await;
        }
    }
}
