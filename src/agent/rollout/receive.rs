//! A document has arrived on `fleet/set`: whether it counts, and what it changes.

use std::sync::Arc;

use bytes::Bytes;
use chrono::Utc;
use serde_json::Value;

use super::ack::payload_id;
use super::crashes::Intake;
use super::history::{History, PREVIOUS};
use super::trial::Trial;
use crate::agent::{Agent, OWNER, Source, in_background};
use crate::content::RequestId;
use crate::contract::{FleetAck, FleetStatus, TrialStage, Verdict};
use crate::input::{Invalid, Reason};
use crate::inventory::{Envelope, Fleet, RemoteDocument};
use crate::line::{Arrival, Replays, Retention};
use crate::time::stamp;

/// The digests of what the broker is known to retain on `fleet/set`.
const RETAINED: &str = "remote_inventory_retained";

/// How the broker handed a document over.
#[derive(Clone, Copy)]
pub struct Delivery {
    /// None if the broker is known not to be retaining it.
    pub arrival: Option<Arrival>,
    /// It was waiting in the session when the agent connected.
    pub queued: bool,
    /// Of its bytes.
    pub digest: u64,
}

impl Delivery {
    fn is_replay(self) -> bool {
        matches!(self.arrival, Some(Arrival::Replay | Arrival::Lookup))
    }
}

/// A document that has been parsed, on its way to being applied.
struct Received {
    id: RequestId,
    /// None for an empty payload, which asks for the local file.
    text: Option<Arc<str>>,
    envelope: Envelope,
    digest: u64,
}

fn as_value(id: &RequestId) -> Value {
    serde_json::to_value(id).unwrap_or_default()
}

fn parse(payload: &[u8]) -> Result<(Option<Arc<str>>, Envelope), Invalid> {
    let text =
        str::from_utf8(payload).map_err(|_| Reason::InvalidEncoding.because("the payload is not UTF-8; send UTF-8"))?;
    if text.trim().is_empty() {
        return Ok((None, Envelope::default()));
    }
    let envelope = RemoteDocument::parse(payload)?.envelope;
    Ok((Some(text.into()), envelope))
}

impl Agent {
    /// Returns the ack. An old document that comes again gets none.
    pub async fn replace_inventory(self: &Arc<Self>, payload: Bytes, delivery: Delivery) -> Option<FleetAck> {
        let source = self.source.lock().await;
        if source.local().remote_inventory.is_none() {
            let error = Reason::NotAllowed.because("`remote_inventory` is off in this agent's fleet.yaml");
            let id = in_background(move || payload_id(&payload)).await;
            return (!delivery.is_replay()).then(|| self.fleet_rejection(id, &error));
        }
        let mut replays = Replays::default();
        replays.restore(RETAINED, self.store.get(OWNER, RETAINED).unwrap_or_default());
        let retention = |arrival| Retention { topic: RETAINED.to_owned(), hash: Some(delivery.digest), arrival };
        let (is_new, retained) =
            delivery.arrival.map_or((true, Vec::new()), |arrival| replays.note(&retention(arrival)));
        let is_old = delivery.queued || delivery.is_replay();
        let mut ack = None;
        if is_new && !(is_old && History::load(&self.store).was_rolled_back(delivery.digest)) {
            let intake = Intake::begin(&self.store, delivery.digest).await;
            let refusal = intake.as_ref().err().cloned();
            let (id, parsed) =
                in_background(move || (payload_id(&payload), refusal.map_or_else(|| parse(&payload), Err))).await;
            let label = parsed.as_ref().ok().and_then(|(_, envelope)| envelope.rollout.clone());
            // A rollout retains its documents, and may have withdrawn this one since. If not, its replay follows.
            if label.is_some() && delivery.queued && !delivery.is_replay() {
                intake.ok()?.skip(&self.store);
                return None;
            }
            let outcome = match parsed {
                Ok((text, envelope)) => {
                    self.act_on(Received { id: id.clone(), text, envelope, digest: delivery.digest }, &source).await
                }
                Err(error) => Err(error),
            };
            ack = Some(outcome.unwrap_or_else(|error| self.reject(id, label, &error, &source)));
            if let Ok(intake) = intake {
                intake.finish(&self.store);
            }
        }
        // This comes last, so that after a kill the replay of a document that was not yet stored is still new.
        for (_, digests) in &retained {
            self.store.put(OWNER, RETAINED, Some(digests));
        }
        ack
    }

    fn reject(&self, id: RequestId, label: Option<String>, error: &Invalid, source: &Source) -> FleetAck {
        let mut history = History::load(&self.store);
        // While a trial runs, the state goes on describing that.
        if history.trial().is_none() {
            history.note_label(label);
            history.record(as_value(&id), Verdict::Rejected, Some(error.with_line()));
            self.save_and_report(&mut history, source);
        }
        self.fleet_rejection(id, error)
    }

    /// For a change of the history that leaves the inventory in force as it is.
    pub(super) fn save_and_report(&self, history: &mut History, source: &Source) {
        history.save(&self.store);
        self.update_status(|status| status.rollout = history.state(source.local()));
    }

    async fn act_on(self: &Arc<Self>, received: Received, source: &Source) -> Result<FleetAck, Invalid> {
        match &received.envelope.undo {
            Some(hash) if self.fleet().has_hash(hash) => self.undo(received.id, source).await,
            Some(_) => {
                // A desk that has missed the ack learns from the label that nothing waits for this box any more.
                let mut history = History::load(&self.store);
                history.note_label(received.envelope.rollout);
                self.save_and_report(&mut history, source);
                Ok(self.fleet_ack(received.id, FleetStatus::Unchanged))
            }
            None => {
                let fleet = source.resolve(received.text.clone(), &self.name).await?;
                Ok(self.put_in_force(received, fleet, source).await)
            }
        }
    }

    async fn put_in_force(self: &Arc<Self>, received: Received, fleet: Arc<Fleet>, source: &Source) -> FleetAck {
        let Received { id, text, envelope, digest } = received;
        let status = if text.is_some() { FleetStatus::Accepted } else { FleetStatus::Removed };
        let mut history = History::load(&self.store);
        let current = self.status.borrow().remote_inventory.then(|| self.fleet().hash.clone());
        let interrupted = history.trial().cloned();
        match &interrupted {
            // The broker has delivered the document on trial again.
            Some(trial) if trial.digest == digest => {
                return self.fleet_ack(id, status).at_stage(TrialStage::Running);
            }
            // Sending what is in force again must not lose the inventory before it.
            None if text.is_some() && current.as_ref() == Some(&fleet.hash) => {
                history.note_label(envelope.rollout);
                self.save_and_report(&mut history, source);
                return self.fleet_ack(id, status);
            }
            None if text.is_none() && current.is_none() && self.status.borrow().inventory_error.is_none() => {
                return self.fleet_ack(id, status);
            }
            _ => {}
        }
        let trial = match (envelope.trial, &interrupted) {
            (None, _) => None,
            // The inventory to go back to stays the same, and so does what worked under it.
            (Some(length), Some(earlier)) => {
                Some(Trial::starting_now(id.clone(), digest, length, earlier.baseline.clone()))
            }
            (Some(length), None) => {
                let baseline = self.take_baseline().await;
                Some(Trial::starting_now(id.clone(), digest, length, baseline))
            }
        };
        // A document that came by hand is a rollout of its own.
        let label = envelope.rollout.unwrap_or_else(|| format!("{}/{}", stamp(Utc::now()), fleet.hash));
        let verdict = if trial.is_some() { Verdict::OnTrial } else { Verdict::Accepted };
        let is_remote = text.is_some();
        history.record(as_value(&id), verdict, None);
        history.replace(&self.store, current, text, label, trial.clone());
        history.save(&self.store);
        tracing::info!(hash = fleet.hash, "applying an inventory from fleet/set");
        self.apply(fleet).await;
        self.update_status(|status| {
            (status.remote_inventory, status.inventory_error) = (is_remote, None);
            status.rollout = history.state(source.local());
        });
        self.announce_superseded(interrupted);
        let ack = self.fleet_ack(id, status);
        let Some(trial) = trial else { return ack };
        tokio::spawn(self.clone().judge_after(trial.length, trial));
        ack.at_stage(TrialStage::Running)
    }

    async fn undo(self: &Arc<Self>, id: RequestId, source: &Source) -> Result<FleetAck, Invalid> {
        let mut history = History::load(&self.store);
        let interrupted = history.trial().cloned();
        if interrupted.is_none() {
            if !history.has_previous() {
                return Err(Reason::UnknownName.because("this agent has no former inventory to return to"));
            }
            let former = source.resolve(self.store.get(OWNER, PREVIOUS), &self.name).await;
            former.map_err(|error| error.within("the former inventory is no longer valid here"))?;
        }
        tracing::info!("returning to the former inventory");
        history.record(as_value(&id), Verdict::Undone, None);
        history.go_back(&self.store);
        history.save(&self.store);
        self.apply_stored_inventory(source).await;
        self.announce_superseded(interrupted);
        Ok(self.fleet_ack(id, FleetStatus::Undone))
    }

    fn announce_superseded(&self, interrupted: Option<Trial>) {
        if let Some(trial) = interrupted {
            self.announce(&self.fleet_ack(trial.id, FleetStatus::Superseded));
        }
    }

    /// Publishes an ack that is not the immediate answer to a document.
    pub(in crate::agent) fn announce(&self, ack: &FleetAck) {
        for observer in self.observers().iter() {
            observer.fleet_ack(ack);
        }
    }
}
