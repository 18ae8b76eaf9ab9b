//! The hub: one console for a whole fleet. It is an ordinary MQTT client, and no sign depends on it.
//!
//! This is the I/O around the [model of the fleet](crate::fleet). Reports come in through `intake`, requests through
//! `submit`, and `console` serves the model through the same routes as an agent's.

mod audit;
mod console;
mod discovery;
mod intake;
mod listeners;
mod listing;
mod notifications;
mod pictures;
mod plays;
mod questions;
mod retention;
mod routes;
mod running_days;
mod scenes;
#[cfg(test)]
mod simulation;
mod store;
mod submit;
mod upkeep;

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use bytes::Bytes;
use tokio::sync::Notify;

pub use console::HubSource;
pub use routes::routes;
pub use store::{FORMAT, Restored, restore};

use crate::content::Name;
use crate::contract::{ANY, AgentLeaf, BaseTopic, FromHub, RequestKind, SignLeaf, ToHub, Topic};
use crate::fleet::{FleetModel, Outgoing};
use crate::inventory::{Form, HubFile, ProxyAuth, Scene, User};
use crate::lock::lock;
use crate::mqtt::{Precedence, Publication, ServiceClient, Subscription};
use crate::web::source::Counters;
use discovery::Discovery;
use intake::RecentAcks;
use listeners::Listeners;
use pictures::PictureCache;
use plays::PlayReceiver;
use questions::Questions;
use store::HubStore;

/// It cannot be an agent's default client id, which starts with `signfleet-`.
const DEFAULT_CLIENT_ID: &str = "signfleet_hub";

pub struct Hub {
    base: BaseTopic,
    client: ServiceClient,
    store: HubStore,
    /// This kind of mutex is fair, so that a thread which takes it again and again cannot keep an alert waiting.
    state: parking_lot::Mutex<HubState>,
    /// The model may have something to publish sooner than it last said.
    has_work: Notify,
    questions: Questions,
    pictures: PictureCache,
    plays: PlayReceiver,
    settings: Mutex<Settings>,
    /// The file has been applied again.
    has_new_settings: Notify,
    started: Instant,
}

/// What the reports change. It is behind one lock, which nobody holds while waiting. Comparing signs with the campaigns,
/// and listing a campaign's signs, are done in portions with the lock released in between.
#[derive(Default)]
struct HubState {
    fleet: FleetModel,
    counters: Counters,
    recent_acks: RecentAcks,
    listeners: Listeners,
    discovery: Discovery,
    /// The filters that the broker has refused.
    refused_filters: Vec<String>,
}

/// What follows the hub's file while the hub runs.
struct Settings {
    users: Arc<[Arc<User>]>,
    proxy_auth: Option<Arc<ProxyAuth>>,
    forms: Arc<[Form]>,
    scenes: Arc<[Scene]>,
    /// Why the latest edit of the file is not in force.
    file_error: Option<String>,
}

impl Settings {
    fn of(HubFile { http, forms, scenes, .. }: &HubFile) -> Self {
        let (users, proxy_auth) = (http.users.clone(), http.proxy_auth.clone());
        Self { users, proxy_auth, forms: forms.clone(), scenes: scenes.clone(), file_error: None }
    }
}

/// A store that is open and loaded, before anything has connected.
pub struct StoredHub {
    store: HubStore,
    fleet: FleetModel,
}

/// The boxes come first, so that each sign finds its box known. The signs' retained topics are taken at QoS 0:
/// the broker sends them again at each connection, and would otherwise fill the hub's session with them.
fn subscriptions(base: &BaseTopic) -> Vec<Subscription> {
    let filters = [
        (Topic::Agent(ANY, AgentLeaf::Availability), true),
        (Topic::Agent(ANY, AgentLeaf::State), true),
        (Topic::Agent(ANY, AgentLeaf::ToHub(ToHub::Any)), true),
        (Topic::Sign(ANY, SignLeaf::Ack), true),
        (Topic::Sign(ANY, SignLeaf::Event), false),
        (Topic::Sign(ANY, SignLeaf::Availability), false),
        (Topic::Sign(ANY, SignLeaf::State), false),
    ];
    filters.map(|(filter, at_least_once)| Subscription { at_least_once, ..base.join(filter).into() }).into()
}

fn precedence_of(kind: RequestKind) -> Precedence {
    match kind {
        RequestKind::Message => Precedence::Ordinary,
        RequestKind::Command => Precedence::KeepsItsPlace,
        RequestKind::Alert => Precedence::Urgent,
    }
}

impl StoredHub {
    pub fn open(folder: &Path) -> Result<Self, String> {
        HubStore::open(folder).map(|(store, fleet)| Self { store, fleet })
    }

    /// Connects to the broker, and keeps the hub current from then on.
    pub fn start(mut self, file: &HubFile) -> Arc<Hub> {
        let base = BaseTopic::new(&file.mqtt.base_topic);
        let client_id = file.mqtt.client_id.clone().unwrap_or_else(|| DEFAULT_CLIENT_ID.to_owned());
        let (client, events) = ServiceClient::start(file.mqtt.clone(), client_id, subscriptions(&base));
        self.fleet.overview.mention(&file.roster);
        let state = HubState { fleet: self.fleet, ..HubState::default() };
        let hub = Arc::new(Hub {
            base,
            client,
            store: self.store,
            state: parking_lot::Mutex::new(state),
            has_work: Notify::new(),
            questions: Questions::default(),
            pictures: PictureCache::default(),
            plays: PlayReceiver::default(),
            started: Instant::now(),
            settings: Mutex::new(Settings::of(file)),
            has_new_settings: Notify::new(),
        });
        tokio::spawn(hub.clone().take_events(events));
        tokio::spawn(hub.clone().keep_up());
        tokio::spawn(hub.clone().reconcile());
        tokio::spawn(hub.clone().keep_plays_summed());
        tokio::spawn(hub.clone().keep_store_tidy());
        hub
    }
}

impl Hub {
    /// Puts the users, forms and scenes of an edited file in force, or notes why the file cannot be used.
    pub fn reload(&self, file: Result<&HubFile, String>) {
        let mut settings = lock(&self.settings);
        match file {
            Ok(file) => *settings = Settings::of(file),
            Err(error) => settings.file_error = Some(error),
        }
        self.has_new_settings.notify_one();
    }

    /// Queues a publication of the model's.
    fn publish(&self, outgoing: Outgoing, send_by: Option<Instant>) -> Result<(), String> {
        self.client
            .reserve(precedence_of(outgoing.kind))
            .map(|place| place.publish(self.publication(outgoing, send_by)))
    }

    /// It is dropped if it cannot be sent by `send_by`.
    fn publication(
        &self,
        Outgoing { topic, payload, is_correction, .. }: Outgoing,
        send_by: Option<Instant>,
    ) -> Publication {
        Publication { at_most_once: is_correction, send_by, ..Publication::new(self.base.join(topic), payload) }
    }

    /// A publication for one leaf of a box's `from_hub` tree.
    fn publication_for_box(&self, agent: &Name, leaf: FromHub, payload: Bytes) -> Publication {
        Publication::new(self.base.agent(agent, AgentLeaf::FromHub(leaf)), payload)
    }
}
