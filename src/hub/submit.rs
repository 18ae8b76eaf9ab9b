//! Sends a request from the console to the fleet: it makes it a campaign, stores it, publishes it, and collects the
//! acks of the boxes that are online.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::Utc;
use tokio::sync::mpsc;

use super::audit::{conclude_entry, intended_effect};
use super::listeners::News;
use super::{Hub, precedence_of};
use crate::content::{Name, RequestId, request_id};
use crate::contract::{Ack, AckReason, Received, ReplyTo, RequestKind, Status};
use crate::fleet::{CampaignKey, Launch, LaunchError, Order, Recipient, Wording, replace_id};
use crate::input::Invalid;
use crate::json;
use crate::mqtt::Reservation;
use crate::time::Now;
use crate::web::source::{ACK_TIMEOUT, AnsweredAck, Answers, Submission};
use crate::web::{AuditEntry, Refusal, on_worker, on_worker_for};

/// How often a sender's wait looks whether a box has gone offline meanwhile.
const LOOK_EVERY: Duration = Duration::from_millis(250);
/// How long to listen for the signs of boxes that do not tell their groups.
const STRANGERS_GRACE: Duration = Duration::from_secs(2);

type Acks = BTreeMap<Recipient, Arc<Received<Ack>>>;

/// A request that is among the campaigns, and not yet published.
struct Admitted {
    launch: Launch,
    /// For its first publication. It is taken before anything changes, so that "nothing was sent" is true if said.
    place: Reservation,
    news: mpsc::UnboundedReceiver<News>,
}

fn read(submission: &Submission) -> Result<Order, Invalid> {
    let draft = &submission.draft;
    Ok(Order {
        key: CampaignKey::of_topic(&draft.topic(&submission.target))?,
        wording: Wording::read(draft.kind, &draft.payload)?,
        author: submission.author.clone(),
        is_by_editor: submission.own_messages_only,
        recipients: known_recipients(submission),
    })
}

/// An ack that the hub gives in a sign's place. It is `rejected` if the request is invalid, and otherwise `waiting`.
fn stand_in(submission: &Submission, id: &RequestId, recipient: &Recipient, invalid: Option<&Invalid>) -> AnsweredAck {
    let draft = &submission.draft;
    let ack = Ack {
        id: id.clone(),
        sign: recipient.sign.clone(),
        agent: recipient.agent.clone(),
        kind: draft.kind,
        name: Some(format!("{:.80}", draft.message_name())).filter(|_| draft.kind != RequestKind::Command),
        group: submission.target.group().and_then(|group| group.parse().ok()),
        status: if invalid.is_some() { Status::Rejected } else { Status::Waiting },
        reason: Some(invalid.map_or(AckReason::BoxOffline, |invalid| AckReason::Invalid(invalid.reason))),
        error: invalid.map(|invalid| invalid.message.clone()),
        reply: None,
        attempts: 0,
        elapsed_ms: 0,
        warnings: Vec::new(),
        persisted: false,
        at: Utc::now().into(),
        reply_to: ReplyTo::Nobody,
    };
    AnsweredAck { json: json::raw(&ack), sign: ack.sign, status: ack.status }
}

fn known_recipients(submission: &Submission) -> BTreeSet<Recipient> {
    submission.recipients.iter().map(|sign| sign.recipient()).collect()
}

fn nothing_was_sent(cause: &str) -> Refusal {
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
            let fields: Vec<&Ack> = acks.values().map(|ack| &ack.fields).collect();
            let entry = AuditEntry { effect, ..submission.audit.clone() };
            let entry = conclude_entry(entry, launch.record.is_withdrawn(), &fields, waiting, concluded.as_ref().err());
            hub.store.amend_audit(entry_number, entry);
            concluded.map(|()| hub.answers(&submission, &launch.recipients, &acks))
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
        let launch = state.fleet.launch(order, Now::system()).map_err(|error| match error {
            LaunchError::NoBroker => nothing_was_sent("the hub has no connection to the broker"),
            LaunchError::TooManyCampaigns => {
                Refusal::too_many("the hub keeps as many campaigns as it can; withdraw some", 60)
            }
            LaunchError::NotOwn(conflict) => Refusal::forbidden(conflict),
        })?;
        Ok(Admitted { news: state.listeners.listen(&launch.record), launch, place })
    }

    async fn reject(&self, submission: Arc<Submission>, invalid: Invalid) -> Result<Answers, Refusal> {
        let refusal = Refusal::bad_request(&invalid);
        self.audit(submission.audit.clone().refused(&refusal));
        if submission.recipients.is_empty() {
            return Err(refusal);
        }
        on_worker(move || {
            let id = request_id(&submission.draft.payload);
            let reject = |recipient| stand_in(&submission, &id, recipient, Some(&invalid));
            Answers { acks: known_recipients(&submission).iter().map(reject).collect(), unanswered: 0 }
        })
        .await
    }

    /// A publication that finds no room is no failure of the request, which stands, and is put right like a lost one.
    fn publish_launch(&self, launch: &mut Launch, place: Reservation) {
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
    async fn collect_acks(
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

    fn answers(&self, submission: &Submission, recipients: &BTreeSet<Recipient>, acks: &Acks) -> Answers {
        let id = request_id(&submission.draft.payload);
        let mut answers = Answers::default();
        for (recipient, ack) in acks {
            let json = replace_id(ack.json.get(), Some(&id));
            answers.acks.push(AnsweredAck { sign: recipient.sign.clone(), status: ack.fields.status, json });
        }
        for recipient in recipients.iter().filter(|recipient| !acks.contains_key(recipient)) {
            if self.state.lock().fleet.overview.is_online(&recipient.agent) {
                answers.unanswered += 1;
            } else {
                answers.acks.push(stand_in(submission, &id, recipient, None));
            }
        }
        answers
    }
}
