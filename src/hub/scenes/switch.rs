//! `POST /api/scenes/NAME`: puts a scene in force or ends it, as one request with one entry in the audit log.

use std::sync::Arc;

use axum::Extension;
use axum::body::Body;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::response::{IntoResponse, Response};
use chrono::Utc;
use futures_util::future::join_all;

use super::period::Period;
use super::{may_address, may_withdraw};
use crate::content::{Name, Payload};
use crate::contract::{Ack, RequestKind, SceneLabel, Status, Terms};
use crate::fleet::{CampaignKey, Order, SceneRun, Wording};
use crate::hub::audit::conclude_entry;
use crate::hub::submit::{Acks, Admitted, nothing_was_sent, refusal_of};
use crate::hub::{Hub, HubSource, precedence_of};
use crate::input::suggest;
use crate::inventory::Scene;
use crate::json;
use crate::lock::lock;
use crate::time::Now;
use crate::web::{Answers, AuditEntry, Caller, Console, Place, Refusal, Urgency, on_worker, on_worker_for, read_body};

const MAX_BODY: usize = 4096;

pub async fn switch(
    State(console): State<Arc<Console>>,
    Extension(hub): Extension<Arc<Hub>>,
    Extension(caller): Extension<Caller>,
    name: Result<Path<String>, PathRejection>,
    body: Body,
) -> Result<Response, Refusal> {
    let (Path(name), body) = (name?, read_body(body, MAX_BODY).await?);
    let period = Period::read(&body, Utc::now());
    let is_end = matches!(period, Ok(None));
    let entry = caller.audit_entry(if is_end { "end_scene" } else { "scene" }, &format!("scenes/{name}"), &body, None);
    // A scene may hold alerts, so no message may keep it waiting.
    let place = console.take_place(&caller, Urgency::Alert).await;
    // A task of its own finishes the work even if the caller hangs up between the store and the broker.
    let work = tokio::spawn(async move {
        let admitting = async {
            let (place, own) = (place?, hub.clone());
            let admit = move || own.admit_scene(&caller, &name, period.map_err(Refusal::bad_request)?);
            Ok::<_, Refusal>((on_worker_for(RequestKind::Alert, admit).await??, place))
        };
        let admitted = admitting.await;
        let (admitted, place) = admitted.inspect_err(|refusal| hub.audit(entry.clone().refused(refusal)))?;
        hub.send_scene(admitted, is_end, entry, &place).await
    });
    let answers = work.await.map_err(Refusal::unavailable)??;
    on_worker(move || answers.into_response()).await
}

impl Hub {
    /// With no period, it ends the scene.
    fn admit_scene(
        self: &Arc<Self>,
        caller: &Caller,
        name: &str,
        period: Option<Period>,
    ) -> Result<Vec<Admitted>, Refusal> {
        caller.check_request(RequestKind::Message, None)?;
        let scenes = lock(&self.settings).scenes.clone();
        let unknown = || {
            let known = scenes.iter().filter(|_| caller.sees_everything()).map(|scene| &*scene.name);
            Refusal::not_found(format!("there is no scene {}", suggest(name, known)))
        };
        let scene = scenes.iter().find(|scene| &*scene.name == name);
        let name: Name = name.parse().map_err(|_| unknown())?;
        let orders = match period {
            Some(period) => self.orders_of(scene.ok_or_else(unknown)?, caller, period)?,
            None => Vec::new(),
        };

        let (state, now) = (&mut *self.state.lock(), Now::system());
        let standing = state.fleet.campaigns_of_scene(&name, now.wall);
        if scene.is_none() && standing.is_empty() {
            return Err(unknown());
        }
        if let Some(other) = standing.iter().find(|campaign| !may_withdraw(caller, campaign, &state.fleet.overview)) {
            let author = other.record.author.as_ref().map_or("another user".to_owned(), |author| format!("`{author}`"));
            return Err(Refusal::forbidden(format!(
                "{author} has put `{name}` in force, and changing that needs the right to remove each of its messages"
            )));
        }
        // Every publication waits in one queue, so that they keep the order of their revisions.
        let mut kinds = orders.iter().map(|order| &order.key).chain(standing.iter().map(|own| &own.record.key));
        let kind =
            if kinds.any(|key| key.kind == RequestKind::Alert) { RequestKind::Alert } else { RequestKind::Message };
        let places = (0..orders.len() + standing.len()).map(|_| self.client.reserve(precedence_of(kind)));
        let places: Vec<_> = places.collect::<Result<_, _>>().map_err(|cause| nothing_was_sent(&cause))?;
        let launches = state.fleet.launch_scene(&name, orders, caller.name(), now).map_err(refusal_of)?;
        let admitted = launches.into_iter().zip(places);
        Ok(admitted
            .map(|(launch, place)| Admitted { news: state.listeners.listen(&launch.record), launch, place })
            .collect())
    }

    /// Fails unless the caller may send each of the scene's messages.
    fn orders_of(self: &Arc<Self>, scene: &Scene, caller: &Caller, period: Period) -> Result<Vec<Order>, Refusal> {
        let (source, now) = (HubSource(self.clone()), Utc::now());
        let (name, title) = (scene.name.clone(), scene.title.clone());
        let starts = period.start.filter(|start| *start > now);
        let terms =
            Terms { starts, scene: Some(SceneLabel { name: name.clone(), title: title.clone() }), ..caller.terms() };
        let run = Arc::new(SceneRun { name, title, start: period.start, end: period.end });
        let mut orders = Vec::new();
        for message in &scene.messages {
            let key = CampaignKey::of_topic(&message.topic()).map_err(Refusal::bad_request)?;
            if !may_address(caller, &key.addressee, &self.state.lock().fleet.overview) {
                return Err(Refusal::forbidden(format!("`{}` has a message for signs that are not yours", scene.name)));
            }
            let within =
                |refusal: Refusal| Refusal::new(refusal.status, format!("{}: {}", message.topic(), refusal.cause));
            let written = Payload::read(json::text(&message.payload).as_bytes()).1.ok();
            caller.check_request(key.kind, written.as_ref()).map_err(within)?;
            let signs = caller.recipients(&source, &message.target).map_err(within)?;
            let wording = Wording::read(key.kind, message.timed_payload(starts, period.end, now).as_bytes());
            let wording = wording.map_err(Refusal::bad_request).map_err(within)?;
            orders.push(Order {
                author: caller.name().cloned(),
                is_by_editor: !caller.is_admin(),
                terms: terms.clone(),
                scene: Some(run.clone()),
                ..Order::new(key, wording, signs.iter().map(|sign| sign.recipient()).collect())
            });
        }
        Ok(orders)
    }

    async fn send_scene(
        self: Arc<Self>,
        admitted: Vec<Admitted>,
        is_end: bool,
        entry: AuditEntry,
        place: &Place,
    ) -> Result<Answers, Refusal> {
        let entry_number = self.store.audit(entry.clone());
        // The scene goes out even if the disk fails, and one with an alert does not wait for it.
        if admitted.iter().all(|one| one.launch.record.key.kind != RequestKind::Alert) {
            _ = self.save(0).await;
        }
        let mut sent = Vec::new();
        for Admitted { mut launch, place, news } in admitted {
            self.publish_launch(&mut launch, place);
            sent.push((launch, news, Acks::new()));
        }
        _ = self.save(0).await;
        let collecting = join_all(sent.iter_mut().map(|(launch, news, acks)| self.collect_acks(launch, news, acks)));
        let failure = tokio::select! {
            refusals = collecting => refusals.into_iter().flatten().next(),
            () = place.is_given_up() => None,
        };
        let hub = self.clone();
        let answers = on_worker(move || {
            let mut answers = Answers::default();
            for (launch, _, acks) in &sent {
                hub.add_answers(&mut answers, launch, &None, acks);
            }
            // A message that its signs reject stays in the scene, where it says which signs do not follow and why.
            let is_refused = |status| status == Status::Rejected || (failure.is_some() && status == Status::Waiting);
            let has_reached_none = answers.acks.iter().all(|ack| is_refused(ack.status));
            for (launch, ..) in &mut sent {
                let mut state = hub.state.lock();
                state.listeners.stop_listening(launch.record.revision);
                if has_reached_none {
                    state.fleet.conclude(launch, failure.is_some());
                }
            }
            hub.has_work.notify_one();
            let failure = failure.map(Refusal::unavailable);
            let acks: Vec<&Ack> = sent.iter().flat_map(|(_, _, acks)| acks.values()).map(|ack| &ack.fields).collect();
            let waiting = answers.acks.len() + answers.unanswered - acks.len();
            let effect = (!sent.is_empty()).then(|| if is_end { "removed" } else { "created" }.to_owned());
            let entry = conclude_entry(AuditEntry { effect, ..entry }, is_end, &acks, waiting, failure.as_ref());
            hub.store.amend_audit(entry_number, entry);
            failure.map_or(Ok(answers), Err)
        })
        .await;
        _ = self.save(0).await;
        self.store.wait_for_writer().await;
        answers?
    }
}
