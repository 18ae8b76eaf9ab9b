//! Where the inventory comes from, and how a new one is put in force while the agent runs.
//! A broken one is reported, and the old one keeps running.

use std::path::Path;
use std::sync::Arc;

use super::rollout::{History, IN_FORCE, cause_to_set_aside};
use super::{Agent, OWNER, Status, in_background};
use crate::content::Name;
use crate::input::Invalid;
use crate::inventory::{self, Broker, Document, FileStamps, Fleet};
use crate::store::Store;

#[derive(Clone)]
pub struct Source {
    document: Arc<Document>,
    local: Arc<Fleet>,
    /// The inventory's file, its profiles and its calendars, as they were when they were last read.
    applied: FileStamps,
    /// At the previous look. A file is read only once it has stopped changing.
    seen: FileStamps,
}

impl Source {
    pub fn load(path: &Path, agent: &Name) -> Result<Self, inventory::Error> {
        Self::load_watching(path, agent, &mut FileStamps::default())
    }

    /// Adds the files that were read to `watched`, also if one of them is broken.
    fn load_watching(path: &Path, agent: &Name, watched: &mut FileStamps) -> Result<Self, inventory::Error> {
        watched.add(path);
        let document = Document::read(path)?;
        let local = Arc::new(document.resolve_watching(Some(agent), watched)?);
        Ok(Self { local, document: Arc::new(document), applied: watched.clone(), seen: watched.clone() })
    }

    pub fn local(&self) -> &Arc<Fleet> {
        &self.local
    }

    /// The inventory to start with: the stored remote one, if the local file still allows it.
    pub(super) fn restore(&self, store: &Store, agent: &Name) -> (Arc<Fleet>, Status) {
        let status = Status { rollout: History::load(store).state(&self.local), ..Status::default() };
        let remote = store.get::<String>(OWNER, IN_FORCE).filter(|_| self.local.remote_inventory.is_some());
        let resolve = |payload: String| match cause_to_set_aside(store) {
            Some(cause) => Err(cause),
            None => self.document.resolve_with_remote(&self.local, payload.as_bytes(), agent),
        };
        match remote.map(resolve) {
            None => (self.local.clone(), status),
            Some(Ok(fleet)) => (Arc::new(fleet), Status { remote_inventory: true, ..status }),
            Some(Err(error)) => {
                let error =
                    format!("the stored remote inventory is set aside for the local file: {}", error.with_line());
                tracing::error!("{error}");
                (self.local.clone(), Status { inventory_error: Some(error), ..status })
            }
        }
    }

    /// Lays a remote inventory over the local file. Without one, returns the local file's.
    pub(super) async fn resolve(&self, remote: Option<Arc<str>>, agent: &Name) -> Result<Arc<Fleet>, Invalid> {
        let Some(remote) = remote else { return Ok(self.local.clone()) };
        let (document, local, agent) = (self.document.clone(), self.local.clone(), agent.clone());
        in_background(move || document.resolve_with_remote(&local, remote.as_bytes(), &agent).map(Arc::new)).await
    }
}

impl Agent {
    /// Applies the file if it, a profile or a calendar has changed and then been still since the previous call, or if `forced`.
    pub async fn reload(self: &Arc<Self>, forced: bool) {
        let watched = self.source.lock().await.applied.clone();
        let current = in_background(move || watched.look_again()).await;
        let mut source = self.source.lock().await;
        let settled = std::mem::replace(&mut source.seen, current.clone()) == current;
        if !forced && (!settled || current == source.applied) {
            return;
        }
        let (agent, path) = (self.clone(), source.document.path.clone());
        let (loaded, watched) = in_background(move || {
            let mut watched = FileStamps::default();
            let loaded = Source::load_watching(&path, &agent.name, &mut watched);
            (loaded.map(|new| (new.restore(&agent.store, &agent.name), new)), watched)
        })
        .await;
        source.applied = watched;
        let ((fleet, status), new) = match loaded {
            Ok(loaded) => loaded,
            Err(error) => {
                tracing::error!("{error}; the previous inventory keeps running");
                return self.update_status(|status| status.inventory_error = Some(error.to_string()));
            }
        };
        if status.remote_inventory && new.local.hash != source.local.hash {
            tracing::warn!(
                "a remote inventory is in force, so the file's signs are not; an empty payload on fleet/set withdraws it"
            );
        }
        let old = self.fleet();
        let embedded = [&old, &fleet].iter().any(|fleet| matches!(fleet.mqtt.broker, Broker::Embedded(_)));
        if old.http.needs_restart_for(&fleet.http)
            || old.mqtt.base_topic != fleet.mqtt.base_topic
            || (embedded && old.mqtt != fleet.mqtt)
        {
            tracing::warn!("changes to `http`, `base_topic` and the embedded broker take effect at the next start");
        }
        *source = new;
        tracing::info!(hash = fleet.hash, "applying {}", source.document.path.display());
        self.apply_restored(fleet, status).await;
    }

    /// Puts in force what the store now names, as a start would.
    pub(super) async fn apply_stored_inventory(self: &Arc<Self>, source: &Source) {
        let (agent, source) = (self.clone(), source.clone());
        let (fleet, status) = in_background(move || source.restore(&agent.store, &agent.name)).await;
        self.apply_restored(fleet, status).await;
    }

    async fn apply_restored(self: &Arc<Self>, fleet: Arc<Fleet>, restored: Status) {
        self.apply(fleet).await;
        self.update_status(|status| {
            status.remote_inventory = restored.remote_inventory;
            status.inventory_error = restored.inventory_error;
            status.rollout = restored.rollout;
        });
    }
}
