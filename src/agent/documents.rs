//! Takes the documents from `fleet/set` one at a time, while requests go on arriving.
//!
//! A trial first probes the signs, which can take seconds. The broker sends only so many messages beyond one that has
//! not been acknowledged, so a document that takes long is stored as it came, and acknowledged before it is in force.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use super::rollout::Delivery;
use super::{Agent, OWNER, Receipt, in_background};
use crate::contract::FleetAck;
use crate::line::Arrival;
use crate::store::Batch;

/// The key of the [`Unfinished`] document.
const UNFINISHED: &str = "unfinished_document";
/// How long a document may keep its receipt.
const PATIENCE: Duration = Duration::from_millis(100);

#[derive(Serialize, Deserialize)]
struct Unfinished {
    text: String,
    digest: u64,
}

#[derive(Default)]
pub struct Documents {
    /// Held by the document that is being put in force.
    turn: tokio::sync::Mutex<()>,
    /// How many have arrived and are not finished.
    in_progress: watch::Sender<usize>,
}

impl Agent {
    pub fn watch_documents_in_progress(&self) -> watch::Receiver<usize> {
        self.documents.in_progress.subscribe()
    }

    /// Returns at once. `answer` gets the ack, if the document earns one, once what it changed is on disk.
    pub fn take_document(
        self: &Arc<Self>,
        payload: Bytes,
        delivery: Delivery,
        receipt: Receipt,
        answer: impl FnOnce(FleetAck) + Send + 'static,
    ) {
        self.documents.in_progress.send_modify(|count| *count += 1);
        let agent = self.clone();
        tokio::spawn(async move {
            let _turn = agent.documents.turn.lock().await;
            let mut replacing = pin!(agent.replace_inventory(payload.clone(), delivery));
            let (ack, receipt) = match tokio::time::timeout(PATIENCE, &mut replacing).await {
                Ok(ack) => (ack, Some(receipt)),
                Err(_) => {
                    agent.keep_unfinished(payload, delivery, receipt).await;
                    let ack = replacing.await;
                    agent.forget_unfinished();
                    (ack, None)
                }
            };
            agent.finish_document(ack, receipt, answer);
        });
    }

    async fn keep_unfinished(self: &Arc<Self>, payload: Bytes, delivery: Delivery, receipt: Receipt) {
        // After a kill, the broker replays a retained document by itself.
        if matches!(delivery.arrival, Some(Arrival::Retained | Arrival::Replay | Arrival::Lookup)) {
            return;
        }
        let agent = self.clone();
        in_background(move || {
            let unfinished = String::from_utf8(payload.into()).map(|text| Unfinished { text, digest: delivery.digest });
            agent.store.put(OWNER, UNFINISHED, unfinished.ok().as_ref());
            agent.store.submit(Batch::default(), move |_| {
                tracing::info!("stored the document from fleet/set, which is not in force yet");
                drop(receipt);
            });
        })
        .await;
    }

    fn forget_unfinished(&self) {
        if self.store.load(OWNER).contains_key(UNFINISHED) {
            self.store.put(OWNER, UNFINISHED, None::<&Unfinished>);
        }
    }

    fn finish_document(
        &self,
        ack: Option<FleetAck>,
        receipt: Option<Receipt>,
        answer: impl FnOnce(FleetAck) + Send + 'static,
    ) {
        if let Some(mut ack) = ack {
            self.store.submit(Batch::default(), move |stored| {
                drop(receipt);
                ack.persisted &= stored;
                answer(ack);
            });
        }
        self.documents.in_progress.send_modify(|count| *count -= 1);
    }

    /// Takes up the document that a kill interrupted. It is tried only once more, in case it is what killed the agent.
    pub(super) fn resume_document(self: &Arc<Self>) {
        let Some(Unfinished { text, digest }) = self.store.get(OWNER, UNFINISHED) else { return };
        self.forget_unfinished();
        self.documents.in_progress.send_modify(|count| *count += 1);
        let agent = self.clone();
        tokio::spawn(async move {
            let _turn = agent.documents.turn.lock().await;
            agent.store.flushed().await;
            let ack = agent.replace_inventory(text.into(), Delivery { arrival: None, queued: true, digest }).await;
            let announcer = agent.clone();
            agent.finish_document(ack, None, move |ack| announcer.announce(&ack));
        });
    }

    pub(super) async fn wait_for_documents(&self) {
        _ = self.watch_documents_in_progress().wait_for(|count| *count == 0).await;
    }
}
