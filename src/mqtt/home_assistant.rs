//! Home Assistant's MQTT discovery: a device for each sign. Its entities use the sign's ordinary
//! topics, so what Home Assistant sends is a request like any other; only the preview is made for it.

mod device;

use std::collections::{BTreeMap, BTreeSet, HashSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use tokio::sync::Notify;
use tokio::task::JoinHandle;

use self::device::OptionalEntity;
use super::Outbox;
use super::client::Incoming;
use crate::agent::{Agent, OWNER};
use crate::content::Name;
use crate::contract::{SignLeaf, home_assistant};
use crate::inventory::InventorySign;
use crate::json;
use crate::simulator::Picture;

/// The signs whose devices this agent has published and not yet cleared.
const ANNOUNCED: &str = "home_assistant_signs";
/// The optional entities that each of those devices has ever had.
const EVER_LISTED: &str = "home_assistant_entities";
/// In milliseconds. A whole fleet must not answer Home Assistant's start at once.
const JITTER: std::ops::Range<u64> = 250..3000;
/// The least time between two previews of one sign.
const PREVIEW_SPACING: Duration = Duration::from_secs(10);
const PREVIEW_TICK: Duration = Duration::from_millis(500);
/// The most signs that are looked at in a tick.
const PREVIEW_BATCH: usize = 50;

type EntitiesBySign = BTreeMap<Name, BTreeSet<OptionalEntity>>;

pub struct HomeAssistant {
    agent: Arc<Agent>,
    outbox: Arc<Outbox>,
    announced: BTreeSet<Name>,
    /// Signs whose topics are being cleared.
    clearing: BTreeSet<Name>,
    /// Home Assistant has started.
    started: Arc<Notify>,
    publisher: Option<JoinHandle<()>>,
}

impl HomeAssistant {
    pub fn new(agent: Arc<Agent>, outbox: Arc<Outbox>) -> Self {
        let announced = agent.store.get(OWNER, ANNOUNCED).unwrap_or_default();
        Self { agent, outbox, announced, clearing: BTreeSet::new(), started: Arc::default(), publisher: None }
    }

    /// A sign that has moved to another agent keeps its device, which that agent now publishes. The devices of the
    /// `departed` signs stay until `clear_departed_signs` is called.
    pub fn follow_inventory(&mut self, departed: &BTreeSet<Name>) {
        if let Some(publisher) = self.publisher.take() {
            publisher.abort();
        }
        let fleet = self.agent.fleet();
        let wanted = |_: &&Arc<InventorySign>| fleet.home_assistant;
        let anywhere: HashSet<&Name> = fleet.signs.iter().filter(wanted).map(|sign| &sign.config.id).collect();
        let signs: Vec<Arc<InventorySign>> = fleet.signs_of(&self.agent.name).filter(wanted).cloned().collect();
        let own: BTreeSet<Name> = signs.iter().map(|sign| sign.config.id.clone()).collect();
        self.clearing.clear();
        for id in &(&self.announced - &own) {
            if anywhere.contains(id) || departed.contains(id) {
                for topic in self.topics_of(id) {
                    self.outbox.forget(&topic);
                }
            } else {
                self.clear(id);
            }
        }
        let undecided = &self.announced & departed;
        self.remember(&(&own | &self.clearing) | &undecided);
        let ever_listed = self.remember_entities(&signs);
        if !signs.is_empty() {
            let publisher = Publisher { agent: self.agent.clone(), outbox: self.outbox.clone(), signs, ever_listed };
            self.publisher = Some(tokio::spawn(publisher.run(self.started.clone())));
        }
    }

    /// Removes the devices of the signs that are `gone`, and leaves those that another agent has `taken_over`.
    pub fn clear_departed_signs(&mut self, gone: &[Name], taken_over: &BTreeSet<Name>) {
        for id in gone {
            if self.announced.contains(id) {
                self.clear(id);
            }
        }
        self.remember(&self.announced - taken_over);
    }

    fn topics_of(&self, id: &Name) -> [String; 2] {
        [home_assistant::device(id), self.outbox.topics.sign(id, SignLeaf::Preview)]
    }

    fn clear(&mut self, id: &Name) {
        for topic in self.topics_of(id) {
            self.outbox.retain(topic, Bytes::new());
        }
        self.clearing.insert(id.clone());
    }

    /// The broker has acknowledged everything.
    pub fn drained(&mut self) {
        if !self.clearing.is_empty() {
            let cleared = std::mem::take(&mut self.clearing);
            self.remember(&self.announced - &cleared);
        }
    }

    /// A retained `online` is ignored, since it comes on connecting, when everything is published anyway.
    pub fn saw_status(&self, message: &Incoming) {
        if !message.retain && message.payload.trim_ascii() == b"online" {
            self.started.notify_one();
        }
    }

    /// Adds the optional entities that `signs` have now to those that they have had, and returns them all.
    fn remember_entities(&self, signs: &[Arc<InventorySign>]) -> EntitiesBySign {
        let stored: EntitiesBySign = self.agent.store.get(OWNER, EVER_LISTED).unwrap_or_default();
        let mut ever_listed = stored.clone();
        ever_listed.retain(|id, _| self.announced.contains(id));
        for sign in signs {
            ever_listed.entry(sign.config.id.clone()).or_default().extend(OptionalEntity::of(sign));
        }
        if ever_listed != stored {
            self.agent.store.put(OWNER, EVER_LISTED, Some(&ever_listed));
        }
        ever_listed
    }

    fn remember(&mut self, announced: BTreeSet<Name>) {
        if self.announced != announced {
            self.agent.store.put(OWNER, ANNOUNCED, Some(&announced));
            self.announced = announced;
        }
    }
}

/// It lasts for one inventory.
struct Publisher {
    agent: Arc<Agent>,
    outbox: Arc<Outbox>,
    signs: Vec<Arc<InventorySign>>,
    /// It has an entry for each of `signs`.
    ever_listed: EntitiesBySign,
}

struct Watched<'a> {
    id: &'a Name,
    /// The fingerprint of its latest preview.
    published: Option<u64>,
    /// When that went out, or else when the watch began.
    at: Instant,
}

impl Publisher {
    async fn run(self, started: Arc<Notify>) {
        tokio::join!(self.publish_devices(&started), self.publish_previews());
    }

    async fn publish_devices(&self, started: &Notify) {
        let mut again = false;
        loop {
            for sign in &self.signs {
                let topic = home_assistant::device(&sign.config.id);
                // The outbox does not send what it has sent already.
                if again {
                    self.outbox.forget(&topic);
                }
                let payload = device::describe(sign, &self.ever_listed[&sign.config.id], &self.outbox.topics);
                self.outbox.retain(topic, json::bytes(&payload));
                tokio::task::yield_now().await;
            }
            started.notified().await;
            tokio::time::sleep(Duration::from_millis(fastrand::u64(JITTER))).await;
            again = true;
        }
    }

    async fn publish_previews(&self) {
        let watch = |sign| Watched { id: sign, published: None, at: Instant::now() };
        let mut round: VecDeque<Watched> = self.signs.iter().map(|sign| watch(&sign.config.id)).collect();
        loop {
            tokio::time::sleep(PREVIEW_TICK).await;
            let batch = PREVIEW_BATCH.min(round.len());
            for watched in round.iter_mut().take(batch) {
                self.publish_preview(watched).await;
            }
            round.rotate_left(batch);
        }
    }

    async fn publish_preview(&self, watched: &mut Watched<'_>) -> Option<()> {
        let rested = watched.at.elapsed() >= PREVIEW_SPACING;
        if !self.agent.is_broker_connected() || (watched.published.is_some() && !rested) {
            return None;
        }
        let view = self.agent.mirror()?.look(watched.id)?.view;
        let fingerprint = Some(view.fingerprint());
        // A sign is blank for a moment after a start, which is not worth its first preview.
        if fingerprint == watched.published || (!rested && view.text().is_empty()) {
            return None;
        }
        let png = tokio::task::spawn_blocking(move || Picture::of(&view).to_png()).await.ok()?;
        self.outbox.retain(self.outbox.topics.sign(watched.id, SignLeaf::Preview), png.into());
        (watched.published, watched.at) = (fingerprint, Instant::now());
        Some(())
    }
}
