//! What the rest of the program holds: it gives the settings, changes the silences, and reads the failures.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_trait::async_trait;
use chrono::{DateTime, Utc};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;
use tokio::sync::{Notify, watch};
use tokio::task::JoinHandle;

use super::silences::{Silence, Silenced, Silences};
use super::survey::Survey;
use super::{heartbeat, service};
use crate::content::Name;
use crate::fleet::{Problem, ProblemKind};
use crate::inventory::NotifySettings;
use crate::lock::lock;
use crate::{json, thread};

const SILENCES: &str = "silences";
/// A disk that hangs must not keep a notification back for longer.
const LONGEST_SAVE: Duration = Duration::from_secs(3);

/// The hub or the box whose problems are told.
#[async_trait]
pub trait Host: Send + Sync + 'static {
    fn name(&self) -> Name;

    /// Quick, and different whenever a survey would be.
    fn fingerprint(&self) -> u64;

    /// This takes time in proportion to the fleet.
    fn survey(&self) -> Survey;

    /// Whether it is doing its job and has its broker.
    async fn is_well(&self) -> bool;

    fn load(&self, key: &str) -> Option<Box<RawValue>>;

    /// Returns once the record is on disk, or has failed to get there. The store reports its own failures.
    async fn save(&self, key: &'static str, record: Box<RawValue>);
}

/// A receiver or the heartbeat that cannot be reached.
#[derive(Clone)]
pub struct Failure {
    pub label: String,
    pub problem: Problem,
}

pub struct Notifier {
    pub(super) host: Arc<dyn Host>,
    pub(super) settings: watch::Sender<Arc<NotifySettings>>,
    pub(super) stopping: Notify,
    silences: Mutex<Silences>,
    /// Held from a change of the silences until it is saved, so that saves keep their order.
    changing_silences: tokio::sync::Mutex<()>,
    /// By label.
    failures: Mutex<BTreeMap<String, Problem>>,
    /// None until there is someone to tell, so that the small case has no thread for this.
    service: Mutex<Option<JoinHandle<()>>>,
}

impl Notifier {
    pub fn new(host: Arc<dyn Host>) -> Arc<Self> {
        Arc::new(Self {
            silences: Mutex::new(load(&*host, SILENCES)),
            host,
            settings: Default::default(),
            stopping: Notify::new(),
            changing_silences: Default::default(),
            failures: Mutex::default(),
            service: Mutex::default(),
        })
    }

    /// Puts the file's settings in force, at the start and after each edit.
    pub fn follow(self: &Arc<Self>, settings: &Arc<NotifySettings>) {
        self.settings.send_if_modified(|old| std::mem::replace(old, settings.clone()) != *settings);
        let mut running = lock(&self.service);
        if running.is_none() && !settings.is_empty() {
            match thread::start("notifier") {
                Ok(thread) => {
                    thread.spawn(heartbeat::follow_settings(self.clone()));
                    *running = Some(thread.spawn(service::run(self.clone())));
                }
                Err(error) => tracing::error!("{error}"),
            }
        }
    }

    /// Lets the attempts that are under way end, so that the next run does not repeat them.
    pub async fn stop(&self) {
        let running = lock(&self.service).take();
        if let Some(service) = running {
            self.stopping.notify_one();
            _ = service.await;
        }
    }

    pub fn has_receivers(&self) -> bool {
        !self.settings.borrow().receivers.is_empty()
    }

    pub fn silences(&self, now: DateTime<Utc>) -> Vec<Silence> {
        lock(&self.silences).in_force(now).cloned().collect()
    }

    pub fn silenced(&self, now: DateTime<Utc>) -> Silenced {
        lock(&self.silences).silenced(now)
    }

    /// Returns the silence with its id.
    pub async fn add_silence(&self, silence: Silence) -> Result<Silence, String> {
        self.change_silences(|silences| silences.add(silence)).await
    }

    pub async fn end_silence(&self, id: u64) {
        self.change_silences(|silences| silences.end(id)).await;
    }

    async fn change_silences<T>(&self, change: impl FnOnce(&mut Silences) -> T) -> T {
        let _turn = self.changing_silences.lock().await;
        let result = change(&mut lock(&self.silences));
        let record = lock(&self.silences).clone();
        self.save(SILENCES, &record).await;
        result
    }

    pub(super) async fn save(&self, key: &'static str, record: &(impl Serialize + Sync)) {
        _ = tokio::time::timeout(LONGEST_SAVE, self.host.save(key, json::raw(record))).await;
    }

    pub fn failures(&self) -> Vec<Failure> {
        let failure =
            |(label, problem): (&String, &Problem)| Failure { label: label.clone(), problem: problem.clone() };
        lock(&self.failures).iter().map(failure).collect()
    }

    /// Keeps the list of failures, and logs each change to it.
    pub(super) fn note_outcome(&self, label: &str, outcome: Result<(), String>) {
        let mut failures = lock(&self.failures);
        let earlier = failures.remove(label);
        let Err(error) = outcome else { return };
        let cause: Arc<str> = format!("{label} has failed: {error}").into();
        if earlier.as_ref().is_none_or(|earlier| earlier.cause != cause) {
            tracing::warn!("{cause}");
        }
        let since = earlier.map_or_else(|| Utc::now().into(), |earlier| earlier.since);
        failures.insert(label.to_owned(), Problem { kind: ProblemKind::NotifyFailed, cause, since });
    }
}

/// A record that cannot be read is logged and begun again, since notifications matter more than their history.
pub(super) fn load<T: DeserializeOwned + Default>(host: &dyn Host, key: &str) -> T {
    let Some(record) = host.load(key) else { return T::default() };
    serde_json::from_str(record.get()).unwrap_or_else(|error| {
        tracing::error!("the stored {key} cannot be read, and are dropped: {error}");
        T::default()
    })
}
