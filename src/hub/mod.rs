//! The hub: one console for a whole fleet. It is an ordinary MQTT client, and no sign depends on it.
//!
//! Reports come in through `intake`, are checked in `reports`, and change the `overview` and the `campaigns`,
//! which do no I/O. `console` serves those through the same routes as an agent's. `uplink` is the other end: it
//! runs in an agent that has opted in, and answers the hub's `questions`. `plays` has both ends of the proof of play.

mod campaigns;
mod console;
#[cfg(any(test, feature = "fuzzing"))]
pub mod fuzzing;
mod intake;
mod overview;
mod ownership;
mod pictures;
mod plays;
mod questions;
mod reports;
mod routes;
mod store;
mod submit;
#[cfg(test)]
mod testing;
mod topics;
mod upkeep;
mod uplink;

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use chrono::Utc;
use tokio::sync::mpsc;

pub use console::HubSource;
pub use routes::routes;
pub use uplink::Uplink;

use crate::content::Name;
use crate::inventory::{HubFile, User};
use crate::lock::lock;
use crate::mqtt::{Publication, ServiceClient};
use crate::web::source::Counters;
use campaigns::Campaigns;
use intake::RecentAcks;
use overview::Overview;
use pictures::PictureCache;
use plays::PlayReceiver;
use questions::Questions;
use reports::ReportedAck;
use store::HubStore;

/// It cannot be an agent's default client id, which starts with `signfleet-`.
const DEFAULT_CLIENT_ID: &str = "signfleet_hub";

pub struct Hub {
    base_topic: String,
    client: ServiceClient,
    store: HubStore,
    state: Mutex<HubState>,
    questions: Questions,
    pictures: PictureCache,
    plays: PlayReceiver,
    settings: Mutex<Settings>,
}

/// What the reports change. It is behind one lock, which nobody holds while waiting.
#[derive(Default)]
struct HubState {
    overview: Overview,
    campaigns: Campaigns,
    counters: Counters,
    recent_acks: RecentAcks,
    /// The senders who are waiting for the acks of their requests, by serial.
    ack_listeners: HashMap<i64, mpsc::UnboundedSender<Arc<ReportedAck>>>,
    /// The filters that the broker has refused.
    refused_filters: Vec<String>,
}

/// What follows the hub's file while the hub runs.
struct Settings {
    users: Arc<[Arc<User>]>,
    /// Why the latest edit of the file is not in force.
    file_error: Option<String>,
}

/// A store that is open and loaded, before anything has connected.
pub struct StoredHub {
    store: HubStore,
    overview: Overview,
    campaigns: Campaigns,
    plays: PlayReceiver,
}

impl StoredHub {
    pub fn open(folder: &Path) -> Result<Self, String> {
        let store = HubStore::open(folder)?;
        let (overview, campaigns) = store.read(|connection| store::load(connection, Utc::now()))?;
        Ok(Self { plays: PlayReceiver::new(&store)?, store, overview, campaigns })
    }

    /// Connects to the broker, and keeps the hub current from then on.
    pub fn start(self, file: &HubFile) -> Arc<Hub> {
        let base_topic = file.mqtt.base_topic.clone();
        let client_id = file.mqtt.client_id.clone().unwrap_or_else(|| DEFAULT_CLIENT_ID.to_owned());
        let (client, events) = ServiceClient::start(file.mqtt.clone(), client_id, topics::subscriptions(&base_topic));
        let state = HubState { overview: self.overview, campaigns: self.campaigns, ..HubState::default() };
        let hub = Arc::new(Hub {
            base_topic,
            client,
            store: self.store,
            state: Mutex::new(state),
            questions: Questions::default(),
            pictures: PictureCache::default(),
            plays: self.plays,
            settings: Mutex::new(Settings { users: file.http.users.clone(), file_error: None }),
        });
        tokio::spawn(hub.clone().take_events(events));
        tokio::spawn(hub.clone().keep_up());
        hub
    }
}

impl Hub {
    /// Puts the users of an edited file in force, or notes why the file cannot be used.
    pub fn reload(&self, file: Result<&HubFile, String>) {
        let mut settings = lock(&self.settings);
        match file {
            Ok(file) => *settings = Settings { users: file.http.users.clone(), file_error: None },
            Err(error) => settings.file_error = Some(error),
        }
    }

    /// A publication for one leaf of a box's `from_hub` tree.
    fn publication_for_box(&self, agent: &Name, leaf: &str, payload: Bytes) -> Publication {
        Publication::new(format!("{}/agents/{agent}/{}/{leaf}", self.base_topic, topics::FROM_HUB), payload)
    }
}
