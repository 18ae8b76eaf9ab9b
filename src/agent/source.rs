//! Where the inventory comes from, and how a new one is put in force while the agent runs.
//! A broken one is reported, and the old one keeps running.

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;

use serde::Serialize;

use super::{Agent, OWNER, Status, in_background};
use crate::content::{Name, RequestId};
use crate::input::{Invalid, Node, Reason};
use crate::inventory::{self, Broker, Document, Fleet};
use crate::line::{Arrival, Replays, Retention, Status as AckStatus};
use crate::store::Store;
use crate::time::stamp;

const REMOTE: &str = "remote_inventory";
const REMOTE_SEEN: &str = "remote_inventory_retained";

/// Device, inode, size and change time: a rename or a symlink swap changes it as an edit does.
type Identity = Option<(u64, u64, u64, i64, i64)>;

pub struct Source {
    document: Arc<Document>,
    local: Arc<Fleet>,
    applied: Identity,
    /// At the previous look. A file is read only once it has stopped changing.
    seen: Identity,
}

/// The answer on `agents/NAME/ack`.
#[derive(Debug, Serialize)]
pub struct FleetAck {
    id: RequestId,
    agent: Name,
    kind: &'static str,
    status: AckStatus,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<Reason>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
    /// The hash of the inventory now in force.
    inventory_hash: String,
    /// The caller clears this if the store then fails to commit the change.
    pub persisted: bool,
    at: String,
}

fn identity(path: &Path) -> Identity {
    std::fs::metadata(path).ok().map(|file| (file.dev(), file.ino(), file.len(), file.ctime(), file.ctime_nsec()))
}

fn describe(error: &Invalid) -> String {
    error.line.map_or_else(|| error.to_string(), |line| format!("line {line}: {error}"))
}

impl Source {
    pub fn load(path: &Path) -> Result<Self, inventory::Error> {
        let applied = identity(path);
        let document = Document::read(path)?;
        Ok(Self { local: Arc::new(document.resolve()?), document: Arc::new(document), applied, seen: applied })
    }

    pub fn local(&self) -> &Arc<Fleet> {
        &self.local
    }

    /// The inventory to start with: the stored remote one, if the local file still allows it.
    pub(super) fn restore(&self, store: &Store, agent: &Name) -> (Arc<Fleet>, Status) {
        let remote = store.get::<String>(OWNER, REMOTE).filter(|_| self.local.remote_inventory.is_some());
        match remote.map(|payload| self.document.resolve_with_remote(&self.local, payload.as_bytes(), agent)) {
            None => (self.local.clone(), Status::default()),
            Some(Ok(fleet)) => (Arc::new(fleet), Status { remote_inventory: true, ..Status::default() }),
            Some(Err(error)) => {
                let error =
                    format!("the stored remote inventory is set aside for the local file: {}", describe(&error));
                tracing::error!("{error}");
                (self.local.clone(), Status { inventory_error: Some(error), ..Status::default() })
            }
        }
    }
}

impl Agent {
    /// Applies the file if it has changed and then been still since the previous call, or if `forced`.
    pub async fn reload(self: &Arc<Self>, forced: bool) {
        let path = self.source.lock().await.document.path.clone();
        let watched = path.clone();
        let current = in_background(move || identity(&watched)).await;
        let mut source = self.source.lock().await;
        let settled = std::mem::replace(&mut source.seen, current) == current;
        if !forced && (!settled || current == source.applied) {
            return;
        }
        source.applied = current;
        let agent = self.clone();
        let loaded =
            in_background(move || Source::load(&path).map(|new| (new.restore(&agent.store, &agent.name), new)));
        let ((fleet, status), new) = match loaded.await {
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
        if old.http != fleet.http
            || old.mqtt.base_topic != fleet.mqtt.base_topic
            || (embedded && old.mqtt != fleet.mqtt)
        {
            tracing::warn!("changes to `http`, `base_topic` and the embedded broker take effect at the next start");
        }
        *source = new;
        tracing::info!(hash = fleet.hash, "applying {}", source.document.path.display());
        self.apply(fleet).await;
        self.update_status(|own| {
            (own.remote_inventory, own.inventory_error) = (status.remote_inventory, status.inventory_error)
        });
    }

    /// Whether a payload that the broker may be retaining is new, judged as a sign judges its own.
    fn is_new(&self, arrival: Arrival, hash: u64) -> bool {
        let mut replays = Replays::default();
        replays.restore(REMOTE, self.store.get(OWNER, REMOTE_SEEN).unwrap_or_default());
        let (is_new, changed) = replays.note(&Retention { topic: REMOTE.to_owned(), hash: Some(hash), arrival });
        for (_, hashes) in &changed {
            self.store.put(OWNER, REMOTE_SEEN, Some(hashes));
        }
        is_new
    }

    /// An empty payload goes back to the local file. `retained` is how it came, and its hash, if the
    /// broker may be retaining it. An old replay gets no answer.
    pub async fn replace_inventory(
        self: &Arc<Self>,
        payload: bytes::Bytes,
        retained: Option<(Arrival, u64)>,
    ) -> Option<FleetAck> {
        let source = self.source.lock().await;
        let ignored = match retained {
            Some((arrival, _)) if source.local.remote_inventory.is_none() => {
                matches!(arrival, Arrival::Replay | Arrival::Lookup)
            }
            Some((arrival, hash)) => !self.is_new(arrival, hash),
            None => false,
        };
        if ignored {
            return None;
        }
        let (document, local, name) = (source.document.clone(), source.local.clone(), self.name.clone());
        let whole = payload.clone();
        let id = in_background(move || payload_id(&whole)).await;
        let resolved = in_background(move || -> Result<_, Invalid> {
            let text = str::from_utf8(&payload)
                .map_err(|_| Reason::InvalidEncoding.because("the payload is not UTF-8; send UTF-8"))?;
            if text.trim().is_empty() && local.remote_inventory.is_some() {
                return Ok((None, local));
            }
            Ok((Some(Arc::<str>::from(text)), Arc::new(document.resolve_with_remote(&local, &payload, &name)?)))
        });
        let (status, error) = match resolved.await {
            Ok((remote, fleet)) => {
                let status = if remote.is_some() { AckStatus::Accepted } else { AckStatus::Removed };
                tracing::info!(hash = fleet.hash, "applying an inventory from fleet/set");
                self.store.put(OWNER, REMOTE, remote.as_ref());
                self.apply(fleet).await;
                self.update_status(|status| {
                    (status.remote_inventory, status.inventory_error) = (remote.is_some(), None)
                });
                (status, None)
            }
            Err(error) => (AckStatus::Rejected, Some(error)),
        };
        Some(FleetAck {
            id,
            agent: self.name.clone(),
            kind: "fleet",
            status,
            reason: error.as_ref().map(|error| error.reason),
            persisted: error.is_none(),
            error: error.as_ref().map(describe),
            inventory_hash: self.fleet().hash.clone(),
            at: stamp(chrono::Utc::now()),
        })
    }
}

/// From JSON as it is spelled; from YAML, as a string.
fn payload_id(payload: &[u8]) -> RequestId {
    let from_yaml = || {
        let line = payload.split(|byte| *byte == b'\n').find(|line| line.starts_with(b"id:") && line.len() < 1024)?;
        serde_json::value::to_raw_value(Node::from_yaml(line).ok()?.get("id")?.text()?).ok()
    };
    crate::content::request_id(payload).or_else(from_yaml)
}
