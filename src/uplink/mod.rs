//! The agent's end of the hub's topics. It publishes nothing and subscribes to nothing unless the inventory says
//! `hub`, since access rules deny topics that they do not name.
//!
//! Requests are passed on at once, so that they keep their order among those on the usual topics. Everything else is
//! done on a thread of its own.

mod hubs;
mod plays;
pub mod requests;

use std::collections::BTreeMap;
use std::sync::Arc;

use base64::Engine;
use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;
use tokio::sync::{Semaphore, mpsc};

use crate::content::{MAX_PAYLOAD, Name};
use crate::contract::{
    AgentLeaf, AgentState, Answer, BoxCounters, Catalog, Corrections, FromHub, GroupRequest, Question, ReplyTo,
    RequestKind, SignLeaf, Subject, ToHub,
};
use crate::fleet::SignSummary;
use crate::inventory::Fleet;
use crate::line::Origin;
use crate::mqtt::{Extension, Incoming, Outbox, Receipt};
use crate::time::Now;
use crate::web::source::{Draft, SignPicture, WantedPicture};
use crate::web::{ConsoleSource, LocalSource, Refusal, on_worker};
use crate::{json, thread};
use plays::PlaySender;

/// Messages beyond these are dropped. The hub asks again, or reports that the box has not answered.
const MAX_QUEUED: usize = 256;
const MAX_OPEN_QUESTIONS: usize = 32;
/// A payload can grow sixfold as a JSON string.
const MAX_MESSAGE: usize = 8 * MAX_PAYLOAD;
const MAX_PICTURES: usize = 200;
/// An answer has no more pictures than fit in this, since some hosted brokers take no more than 128 KiB.
const PICTURES_BUDGET: usize = 100 * 1024;

pub struct Uplink {
    source: Arc<LocalSource>,
    outbox: Arc<Outbox>,
    inbox: mpsc::Sender<(FromHub, Bytes)>,
    plays: PlaySender,
}

fn read<T: DeserializeOwned>(leaf: FromHub, payload: &[u8]) -> Option<T> {
    let parsed = serde_json::from_slice(payload);
    parsed.inspect_err(|error| tracing::debug!("ignoring a message from the hub ({leaf:?}): {error}")).ok()
}

impl Uplink {
    /// `source` is None on an agent that started with neither a console nor `hub`, and so keeps no pictures.
    pub fn start(source: Option<&Arc<LocalSource>>, outbox: &Arc<Outbox>) -> Result<Arc<dyn Extension>, String> {
        let Some(source) = source else { return Ok(Arc::new(NoUplink)) };
        let thread = thread::start("uplink")?;
        let (inbox, messages) = mpsc::channel(MAX_QUEUED);
        let plays = PlaySender::start(&thread, source.agent.clone(), outbox.clone());
        let uplink = Arc::new(Self { source: source.clone(), outbox: outbox.clone(), inbox, plays });
        thread.spawn(uplink.clone().take_messages(messages));
        thread.spawn(uplink.clone().publish_reports());
        Ok(uplink)
    }

    fn topic(&self, leaf: ToHub) -> String {
        self.outbox.topics.agent(AgentLeaf::ToHub(leaf))
    }

    /// Publishes the catalog for each new inventory, and the counters at each `report_every`.
    async fn publish_reports(self: Arc<Self>) {
        let (mut fleets, mut has_published) = (self.source.agent.watch_fleet(), false);
        loop {
            let settings = fleets.borrow_and_update().hub;
            let Some(settings) = settings else {
                if std::mem::take(&mut has_published) {
                    self.outbox.retain(self.topic(ToHub::Signs), Bytes::new());
                    self.outbox.retain(self.topic(ToHub::Counters), Bytes::new());
                }
                if fleets.changed().await.is_err() {
                    return;
                }
                continue;
            };
            has_published = true;
            let uplink = self.clone();
            _ = on_worker(move || uplink.publish_catalog_and_counters()).await;
            _ = tokio::time::timeout(settings.report_every, fleets.changed()).await;
        }
    }

    /// The outbox sends a retained payload only if it has changed.
    fn publish_catalog_and_counters(&self) {
        let catalog = Catalog { signs: self.source.facts() };
        let mut signs: BTreeMap<_, _> = catalog.signs.keys().map(|id| (id.clone(), Default::default())).collect();
        signs.extend(self.source.signs().signs.iter().filter_map(|sign| Some((sign.id.clone(), sign.traffic?))));
        self.outbox.retain(self.topic(ToHub::Signs), json::bytes(&catalog));
        self.outbox.retain(
            self.topic(ToHub::Counters),
            json::bytes(&BoxCounters { outbox_dropped: self.outbox.dropped(), signs }),
        );
    }

    /// Questions are answered side by side.
    async fn take_messages(self: Arc<Self>, mut messages: mpsc::Receiver<(FromHub, Bytes)>) {
        let free_places = Arc::new(Semaphore::new(MAX_OPEN_QUESTIONS));
        while let Some((leaf, payload)) = messages.recv().await {
            match leaf {
                FromHub::Question => {
                    if let Some(question) = read(leaf, &payload)
                        && let Ok(place) = free_places.clone().try_acquire_owned()
                    {
                        let uplink = self.clone();
                        tokio::spawn(async move {
                            uplink.answer(question).await;
                            drop(place);
                        });
                    }
                }
                FromHub::PlaysStored => {
                    if let Some(notice) = read(leaf, &payload) {
                        self.plays.take_notice(notice);
                    }
                }
                FromHub::Any | FromHub::Request | FromHub::Corrections => {}
            }
        }
    }

    fn find(&self, id: &str) -> Result<Arc<SignSummary>, Refusal> {
        self.source.find(id).pop().ok_or_else(|| Refusal::not_found(format!("it has no sign {id}")))
    }

    async fn answer(&self, question: Question) {
        let (answer, error) = match self.look_up(question.about).await {
            Ok(answer) => (Some(answer), None),
            Err(refusal) => (None, Some(refusal.cause)),
        };
        let payload = json::bytes(&Answer { id: question.id, answer, error });
        self.outbox.post(&self.source.agent.name, self.topic(ToHub::Answer), payload, &ReplyTo::Nobody);
    }

    async fn look_up(&self, subject: Subject) -> Result<Box<RawValue>, Refusal> {
        let source = &self.source;
        Ok(match subject {
            Subject::Pictures { signs } => json::raw(&self.pictures(signs).await),
            Subject::Png { sign } => {
                json::raw(&base64::engine::general_purpose::STANDARD.encode(source.png(&self.find(&sign)?).await?))
            }
            Subject::Activity { sign } => json::raw(&source.activity(&self.find(&sign)?).await),
            Subject::Schedule { sign } => json::raw(&source.schedule(&self.find(&sign)?).await?),
            Subject::Preview { kind: RequestKind::Command, .. } => {
                return Err(Refusal::bad_request("a command has no preview"));
            }
            Subject::Preview { sign, kind, name, payload } => {
                json::raw(&source.preview(&self.find(&sign)?, &Draft { kind, name, payload: payload.into() }).await?)
            }
        })
    }

    async fn pictures(&self, versions: BTreeMap<Name, String>) -> BTreeMap<String, SignPicture> {
        let wanted = versions.into_iter().take(MAX_PICTURES).filter_map(|(id, known_version)| {
            Some(WantedPicture { key: id.to_string(), sign: self.find(&id).ok()?, known_version })
        });
        let mut pictures = self.source.pictures(wanted.collect()).await;
        let mut bytes = 0;
        pictures.retain(|_, drawn| {
            let size = drawn.picture.as_ref().map_or(0, |picture| picture.get().len());
            let fits = size == 0 || bytes == 0 || bytes + size <= PICTURES_BUDGET;
            bytes += if fits { size } else { 0 };
            fits
        });
        pictures
    }

    fn take_group_request(&self, request: GroupRequest, origin: Origin) {
        let agent = &self.source.agent;
        let is_member = |sign: &Name, group: &Name| agent.is_in_group(sign, group);
        let (signs, request) = requests::of_group_request(request, is_member, origin, Now::system());
        agent.submit_to_signs(signs, request);
    }

    fn take_corrections(&self, Corrections { changes, rewrite, report }: Corrections) {
        let agent = &self.source.agent;
        for change in changes {
            let (signs, request) = requests::of_change(change, Now::system());
            agent.submit_to_signs(signs, request);
        }
        agent.rewrite(rewrite);
        for id in report {
            self.outbox.repeat(self.outbox.topics.sign(&id, SignLeaf::State));
        }
    }
}

impl Extension for Uplink {
    fn filters(&self, fleet: &Fleet) -> Vec<String> {
        fleet.hub.iter().map(|_| self.outbox.topics.agent(AgentLeaf::FromHub(FromHub::Any))).collect()
    }

    fn on_message(&self, message: &Incoming, origin: Origin, _receipt: Receipt) {
        let Some(AgentLeaf::FromHub(leaf)) = self.outbox.topics.own_leaf(&message.topic) else { return };
        if message.retain || message.payload.len() > MAX_MESSAGE {
            return;
        }
        match leaf {
            FromHub::Request => {
                if let Some(request) = read(leaf, &message.payload) {
                    self.take_group_request(request, origin);
                }
            }
            // Corrections that have waited are out of date. The hub makes new ones when it sees the box return.
            FromHub::Corrections if origin == Origin::Queued => {}
            FromHub::Corrections => self.take_corrections(read(leaf, &message.payload).unwrap_or_default()),
            _ => _ = self.inbox.try_send((leaf, message.payload.clone())),
        }
    }

    fn on_online(&self) {
        self.plays.on_online();
    }

    fn describe(&self, fleet: &Fleet, state: &mut AgentState) {
        state.hub = Some(fleet.hub.is_some());
    }
}

/// Only tells the hub that this agent has not opted in.
struct NoUplink;

impl Extension for NoUplink {
    fn filters(&self, fleet: &Fleet) -> Vec<String> {
        if fleet.hub.is_some() {
            tracing::warn!("this agent started without a console, so `hub` takes effect at its next start");
        }
        Vec::new()
    }

    fn on_message(&self, _message: &Incoming, _origin: Origin, _receipt: Receipt) {}

    fn describe(&self, _fleet: &Fleet, state: &mut AgentState) {
        state.hub = Some(false);
    }
}
