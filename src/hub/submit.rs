//! Sends a request from the console to the fleet: it makes it a campaign, stores it, publishes it, and collects the
//! acks of the boxes that are online.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use chrono::Utc;
use tokio::sync::mpsc;

use super::audit::{conclude_entry, intended_effect};
use super::listeners::News;
use super::{Hub, precedence_of};
use crate::content::{Environment, MessageSpec, Name, Payload, RequestId, Values, request_id};
use crate::contract::{Ack, Received, RequestKind};
use crate::fleet::{CampaignKey, CampaignRecord, Launch, LaunchError, Order, Recipient, Wording, replace_id};
use crate::input::Invalid;
use crate::mqtt::Reservation;
use crate::time::Now;
use crate::web::source::{ACK_TIMEOUT, Submission};
use crate::web::{AnsweredAck, Answers, AuditEntry, Refusal, StandIn, on_worker, on_worker_for};
use crate::zone::Zone;

/// How often a sender's wait looks whether a box has gone offline meanwhile.
const LOOK_EVERY: Duration = Duration::from_millis(250);
/// How long to listen for the signs of boxes that do not tell their groups.
const STRANGERS_GRACE: Duration = Duration::from_secs(2);

pub(super) type Acks = BTreeMap<Recipient, Arc<Received<Ack>>>;

/// A request that is among the campaigns, and not yet published.
pub(super) struct Admitted {
    pub launch: Launch,
    /// For its first publication. It is taken before anything changes, so that "nothing was sent" is true if said.
    pub place: Reservation,
    pub news: mpsc::UnboundedReceiver<News>,
}

fn read(submission: &Submission) -> Result<Order, Invalid> {
    let draft = &submission.draft;
    Ok(Order {
        key: CampaignKey::of_topic(&draft.topic(&submission.target))?,
        wording: Wording::read(draft.kind, &draft.payload)?,
        author: submission.author.clone(),
        is_by_editor: submission.own_messages_only,
        recipients: known_recipients(submission),
        terms: submission.terms.clone(),
        precondition: submission.precondition.clone(),
        scene: None,
    })
}

fn known_recipients(submission: &Submission) -> BTreeSet<Recipient> {
    submission.recipients.iter().map(|sign| sign.recipient()).collect()
}

pub(super) fn refusal_of(error: LaunchError) -> Refusal {
    match error {
        LaunchError::NoBroker => nothing_was_sent("the hub has no connection to the broker"),
        LaunchError::TooManyCampaigns => {
            Refusal::too_many("the hub keeps as many campaigns as it can; withdraw some", 60)
        }
        LaunchError::NotOwn(conflict) => Refusal::forbidden(conflict),
        LaunchError::Changed(cause) => Refusal::new(StatusCode::PRECONDITION_FAILED, cause),
    }
}

pub(super) fn nothing_was_sent(cause: &str) -> Refusal {
    Refusal::unavailable(format!("{cause}, so nothing was sent; try again"))
}

impl Hub {
    pub(super) async fn submit(self: Arc<Self>, submission: Submission) -> Result<Answers, Refusal> {
        let (hub, submission) = (self.clone(), Arc::new(submission));
        let own = submission.clone();
        let Admitted { mut launch, place, mut news } =
            match on_worker_for(submission.draft.kind, move || read(&own).map(|order| hub.admit(order))).await? {
                Ok(Ok(admitted)) => admitted,
                Ok(Err(refusal)) => {
                    self.audit(submission.audit.clone().refused(&refusal));
                    return Err(refusal);
                }
                Err(invalid) => return self.reject(submission, invalid).await,
            };
        let entry_number = self.store.audit(submission.audit.clone());
        // The request goes out even if the disk fails, and an alert does not wait for it.
        if launch.record.key.kind == RequestKind::Alert {
            self.publish_launch(&mut launch, place);
            _ = self.save(0).await;
        } else {
            _ = self.save(0).await;
            self.publish_launch(&mut launch, place);
        }
        let mut acks = Acks::new();
        let refusal = tokio::select! {
            refusal = self.collect_acks(&launch, &mut news, &mut acks) => refusal,
            () = submission.place.is_given_up() => None,
        };
        let concluded = self.conclude(&mut launch, &acks, refusal);
        let hub = self.clone();
        let answers = on_worker(move || {
            let effect = intended_effect(&submission, &launch).map(str::to_owned);
            let waiting = launch.recipients.iter().filter(|recipient| !acks.contains_key(recipient)).count();
            let stand_in = submission.stand_in();
            let refused: Vec<Ack> = launch.refused.iter().map(|(sign, why)| stand_in.refused(sign, why)).collect();
            let fields: Vec<&Ack> = acks.values().map(|ack| &ack.fields).chain(&refused).collect();
            let entry = AuditEntry { effect, ..submission.audit.clone() };
            let entry = conclude_entry(entry, launch.record.is_withdrawn(), &fields, waiting, concluded.as_ref().err());
            hub.store.amend_audit(entry_number, entry);
            let mut answers = Answers::default();
            hub.add_answers(&mut answers, &launch, &request_id(&submission.draft.payload), &acks);
            concluded.map(|()| answers)
        })
        .await;
        _ = self.save(0).await;
        self.store.wait_for_writer().await;
        answers?
    }

    /// The check of ownership and the change happen under one lock, so two editors cannot both take a name.
    fn admit(&self, order: Order) -> Result<Admitted, Refusal> {
        let place = self.client.reserve(precedence_of(order.key.kind)).map_err(|cause| nothing_was_sent(&cause))?;
        let mut state = self.state.lock();
        let launch = state.fleet.launch(order, Now::system()).map_err(refusal_of)?;
        Ok(Admitted { news: state.listeners.listen(&launch.record), launch, place })
    }

    async fn reject(&self, submission: Arc<Submission>, invalid: Invalid) -> Result<Answers, Refusal> {
        let refusal = Refusal::bad_request(&invalid);
        self.audit(submission.audit.clone().refused(&refusal));
        if submission.recipients.is_empty() {
            return Err(refusal);
        }
        on_worker(move || {
            let stand_in = submission.stand_in();
            let reject = |recipient| AnsweredAck::from(&stand_in.rejected(recipient, &invalid));
            Answers { acks: known_recipients(&submission).iter().map(reject).collect(), unanswered: 0 }
        })
        .await
    }

    /// A publication that finds no room is no failure of the request, which stands, and is put right like a lost one.
    pub(super) fn publish_launch(&self, launch: &mut Launch, place: Reservation) {
        let now = Now::system();
        // A box would take one that is late for a new one, and count its lifetime from then.
        let send_by = launch.record.ends_at.filter(|end| *end > now.wall).map(|end| now.mono_at(end));
        let mut publications = std::mem::take(&mut launch.publications).into_iter();
        if let Some(first) = publications.next() {
            place.publish(self.publication(first, send_by));
        }
        for outgoing in publications {
            _ = self.publish(outgoing, send_by);
        }
        self.has_work.notify_one();
    }

    /// Waits until every sign of an online box has answered, or none has for too long. Returns why the broker has
    /// refused the request, if it has.
    pub(super) async fn collect_acks(
        &self,
        launch: &Launch,
        news: &mut mpsc::UnboundedReceiver<News>,
        acks: &mut Acks,
    ) -> Option<String> {
        let mut unanswered = BTreeMap::<Name, usize>::new();
        for recipient in &launch.recipients {
            *unanswered.entry(recipient.agent.clone()).or_default() += 1;
        }
        let listen_until = Instant::now() + if launch.may_reach_strangers { STRANGERS_GRACE } else { Duration::ZERO };
        let mut last_news = Instant::now();
        loop {
            let is_box_awaited = {
                let overview = &self.state.lock().fleet.overview;
                unanswered.iter().any(|(agent, signs)| *signs > 0 && overview.is_online(agent))
            };
            if (!is_box_awaited && Instant::now() >= listen_until) || last_news.elapsed() > ACK_TIMEOUT {
                return None;
            }
            let mut batch = Vec::new();
            _ = tokio::time::timeout(LOOK_EVERY, news.recv_many(&mut batch, 4096)).await;
            for news in batch {
                let ack = match news {
                    News::Ack(ack) => ack,
                    News::Refused(cause) => return Some(cause),
                };
                let recipient = Recipient { sign: ack.fields.sign.clone(), agent: ack.fields.agent.clone() };
                if acks.insert(recipient.clone(), ack).is_none() && launch.recipients.contains(&recipient) {
                    unanswered.entry(recipient.agent).and_modify(|signs| *signs -= 1);
                    last_news = Instant::now();
                }
            }
        }
    }

    /// Stops listening. Fails if the request has reached nobody, or if the broker has refused it.
    fn conclude(&self, launch: &mut Launch, acks: &Acks, refusal: Option<String>) -> Result<(), Refusal> {
        let state = &mut *self.state.lock();
        state.listeners.stop_listening(launch.record.revision);
        let is_for_nobody = acks.is_empty() && launch.recipients.is_empty() && !launch.changes_a_campaign();
        let is_taken_back = state.fleet.conclude(launch, refusal.is_some());
        self.has_work.notify_one();
        match (refusal, launch.record.key.group()) {
            (Some(cause), _) if is_taken_back => Err(Refusal::unavailable(cause)),
            (Some(cause), _) => {
                Err(Refusal::unavailable(format!("{cause}; some signs have it, so the request stands")))
            }
            (None, Some(group)) if is_for_nobody => {
                state.fleet.stop_following(launch);
                Err(Refusal::not_found(format!(
                    "this hub knows no sign of the group `{group}`, and none has answered; it may not know every box and \
                    its groups, so the request was sent, and a sign that answers later joins the campaign"
                )))
            }
            (None, _) => Ok(()),
        }
    }

    /// `id` is the sender's own.
    pub(super) fn add_answers(&self, answers: &mut Answers, launch: &Launch, id: &RequestId, acks: &Acks) {
        let stand_in = StandIn { topic: launch.record.key.topic(), id: id.clone() };
        for (recipient, ack) in acks {
            let json = replace_id(ack.json.get(), Some(id));
            answers.acks.push(AnsweredAck { sign: recipient.sign.clone(), status: ack.fields.status, json });
        }
        answers.acks.extend(launch.refused.iter().map(|(sign, why)| AnsweredAck::from(&stand_in.refused(sign, why))));
        let mut warnings_by_zone = BTreeMap::new();
        for recipient in launch.recipients.iter().filter(|recipient| !acks.contains_key(recipient)) {
            let (is_online, zone) = {
                let overview = &self.state.lock().fleet.overview;
                let zone = overview.find_recipient(recipient).and_then(|sign| sign.facts.timezone.clone());
                (overview.is_online(&recipient.agent), zone)
            };
            if is_online {
                answers.unanswered += 1;
                continue;
            }
            let warning =
                warnings_by_zone.entry(zone).or_insert_with_key(|zone| never_shows(&launch.record, zone.as_deref()));
            let warnings = warning.iter().cloned().collect();
            answers.acks.push(AnsweredAck::from(&Ack { warnings, ..stand_in.waiting(recipient) }));
        }
    }
}

/// The warning that a box would give if it were online. The hub knows the zone only of a sign whose box has opted in.
fn never_shows(record: &CampaignRecord, zone: Option<&str>) -> Option<String> {
    if record.is_over(record.at) {
        return Some("it will never show, since its lifetime is already over".to_owned());
    }
    let Ok(Payload::Object(fields)) = Payload::read(record.payload.as_bytes()).1 else { return None };
    let (zone, values) = (Zone::named(zone?)?, Values::new());
    let environment = Environment { zone: &zone, now: Some(Utc::now()), ..Environment::timeless(&values) };
    fields.read::<MessageSpec>().ok()?.never_due_warning(record.key.kind == RequestKind::Alert, &environment)
}
