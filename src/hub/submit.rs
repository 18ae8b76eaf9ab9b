//! Sends a request from the console to the fleet: it checks whose message the request would change, stores it,
//! publishes it, and collects the acks of the boxes that are online.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use chrono::Utc;
use tokio::sync::mpsc;

use super::{Hub, HubState};
use crate::content::{Name, RequestId, request_id};
use crate::contract::{Ack, AckReason, FromHub, GroupRequest, Received, ReplyTo, RequestKind, Status, Target};
use crate::fleet::Reach;
use crate::fleet::campaigns::payload::{Members, read_members, replace_id, with_hub_id};
use crate::fleet::campaigns::{Addressee, CampaignKey, Outcome, Recipient, RequestRecord};
use crate::input::Invalid;
use crate::json;
use crate::lock::lock;
use crate::mqtt::Publication;
use crate::web::source::{ACK_TIMEOUT, AnsweredAck, Answers, Submission};
use crate::web::{Refusal, on_worker};

/// How often a sender's wait looks whether a box has gone offline meanwhile.
const LOOK_EVERY: Duration = Duration::from_millis(250);
/// How long to listen for the signs of boxes that do not tell their groups.
const STRANGERS_GRACE: Duration = Duration::from_secs(2);
const ALERT_SAVE_TIMEOUT: Duration = Duration::from_millis(500);

type Acks = BTreeMap<Recipient, Arc<Received<Ack>>>;

/// A request that is among the campaigns, and not yet published.
struct Admitted {
    record: RequestRecord,
    recipients: BTreeSet<Recipient>,
    reach: Reach,
    /// The recipients of a withdrawal that have left its group since, and so no longer hear the group's topic.
    former_members: BTreeSet<Recipient>,
    /// A box that does not tell its groups is online, so signs that the hub does not expect may answer.
    may_reach_strangers: bool,
    acks: mpsc::UnboundedReceiver<Arc<Received<Ack>>>,
}

fn read(submission: &Submission) -> Result<(CampaignKey, Option<Members>), Invalid> {
    let draft = &submission.draft;
    let name = if draft.kind == RequestKind::Command { "command" } else { draft.message_name() }.parse()?;
    let addressee = match &submission.target {
        Target::Sign(id) => Addressee::Sign(id.parse()?),
        Target::Group(group) => Addressee::Group(group.parse()?),
    };
    Ok((CampaignKey { kind: draft.kind, name, addressee }, read_members(draft.kind, &draft.payload)?))
}

/// An answer in the shape of an ack, which the hub gives in a sign's place. It is `rejected` if the
/// request is invalid, and otherwise `waiting`.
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
    submission.recipients.iter().map(|sign| Recipient { sign: sign.id.clone(), agent: sign.agent.clone() }).collect()
}

impl HubState {
    /// The check of ownership and the addition happen under one lock, so two editors cannot both take a name.
    fn admit(
        &mut self,
        submission: &Submission,
        key: CampaignKey,
        members: Option<Members>,
    ) -> Result<Admitted, Refusal> {
        if !self.fleet.overview.is_connected() {
            return Err(Refusal::unavailable(
                "the hub has no connection to the broker, so nothing was sent; try again",
            ));
        }
        if self.fleet.campaigns.is_full() && members.is_some() && key.kind == RequestKind::Message {
            return Err(Refusal::too_many("the hub keeps as many campaigns as it can; withdraw some", 60));
        }
        let mut recipients = known_recipients(submission);
        let mut former_members = if members.is_none() { self.holders(&key, true) } else { BTreeSet::new() };
        former_members.retain(|holder| key.group().is_some() && !recipients.contains(holder));
        recipients.extend(former_members.iter().cloned());
        let check = |claim| self.fleet.check_ownership(claim, &key, &recipients).map_err(Refusal::forbidden);
        let reach = submission.claim().map_or(Ok(Reach::Everyone), check)?;
        let is_named_group = key.group().is_some_and(|group| &**group != "all");
        let may_reach_strangers =
            is_named_group && reach == Reach::Everyone && self.fleet.overview.has_limited_box_online();
        if is_named_group && reach == Reach::Everyone {
            recipients.extend(self.holders(&key, false));
        }
        let at = Utc::now();
        let (serial, author) = (self.fleet.campaigns.next_serial(at), submission.author.clone());
        let payload = members.map(|members| with_hub_id(members, serial, author.as_ref())).unwrap_or_default().into();
        let record = RequestRecord { serial, key, author, at, payload };
        self.fleet.campaigns.add(record.clone(), recipients.iter().cloned());
        let (listener, acks) = mpsc::unbounded_channel();
        self.ack_listeners.insert(serial, listener);
        Ok(Admitted { record, recipients, reach, former_members, may_reach_strangers, acks })
    }

    /// The signs that keep an earlier version of this campaign, among those whose groups are known, or among the others.
    fn holders(&self, key: &CampaignKey, groups_are_known: bool) -> BTreeSet<Recipient> {
        let is_wanted = |recipient: &&Recipient| {
            let sign = self.fleet.overview.find_on(&recipient.sign, &recipient.agent);
            sign.is_some_and(|sign| sign.facts.groups.is_some() == groups_are_known)
        };
        let earlier = self.fleet.campaigns.named(key.kind, &key.name).filter(|request| request.record.key == *key);
        earlier
            .flat_map(|request| request.progress.keys().filter(|recipient| request.is_live_on(recipient)))
            .filter(is_wanted)
            .cloned()
            .collect()
    }
}

impl Hub {
    pub(super) async fn submit(self: Arc<Self>, submission: Submission) -> Result<Answers, Refusal> {
        let (hub, submission) = (self.clone(), Arc::new(submission));
        let own = submission.clone();
        let admitted =
            on_worker(move || read(&own).map(|(key, members)| lock(&hub.state).admit(&own, key, members))).await?;
        let mut admitted = match admitted {
            Ok(Ok(admitted)) => admitted,
            Ok(Err(refusal)) => {
                self.audit(submission.audit.clone().refused(&refusal));
                return Err(refusal);
            }
            Err(invalid) => return self.reject(submission, invalid).await,
        };
        self.audit(submission.audit.clone());
        self.save_before_publishing(admitted.record.key.kind).await;
        let serial = admitted.record.serial;
        let acks = match self.publish(&admitted) {
            Ok(()) => Ok(self.collect_acks(&mut admitted).await),
            Err(error) => Err(Refusal::unavailable(format!("{error}, so nothing was sent; try again"))),
        };
        let acks = self.finish(serial, acks);
        _ = self.save(0).await;
        let acks = acks?;
        if let Some(group) = submission.target.group().filter(|_| acks.is_empty() && admitted.recipients.is_empty()) {
            return Err(Refusal::not_found(format!(
                "this hub knows no sign of the group `{group}`, and none has answered; a box without `hub: true` \
                does not tell its groups, so the request was sent, and a sign that answers later joins the campaign"
            )));
        }
        on_worker(move || self.answers(&submission, &admitted.recipients, &acks)).await
    }

    /// The request goes out even if the disk fails, and an alert even if the disk is only slow.
    async fn save_before_publishing(self: &Arc<Self>, kind: RequestKind) {
        let hub = self.clone();
        let saved = tokio::spawn(async move { hub.save(0).await });
        if kind == RequestKind::Alert {
            _ = tokio::time::timeout(ALERT_SAVE_TIMEOUT, saved).await;
        } else {
            _ = saved.await;
        }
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

    fn publish(&self, admitted: &Admitted) -> Result<(), String> {
        let one_by_one = match admitted.reach {
            Reach::Everyone => {
                self.publish_on_topic(&admitted.record)?;
                &admitted.former_members
            }
            Reach::KnownMembers => &admitted.recipients,
        };
        let mut signs_by_box: BTreeMap<&Name, Vec<Name>> = BTreeMap::new();
        for Recipient { sign, agent } in one_by_one {
            signs_by_box.entry(agent).or_default().push(sign.clone());
        }
        // An offline box gets it when it returns, as a request that is sent again.
        signs_by_box.retain(|agent, _| lock(&self.state).fleet.overview.reachable_since(agent).is_some());
        for (agent, signs) in signs_by_box {
            self.publish_to_box(&admitted.record, agent, signs)?;
        }
        Ok(())
    }

    fn publish_on_topic(&self, record: &RequestRecord) -> Result<(), String> {
        let topic = self.base.join(record.key.topic());
        self.client.publish(Publication::new(topic, Bytes::copy_from_slice(record.payload.as_bytes())))
    }

    /// Sends a request to some signs of one box, and to no others.
    pub(super) fn publish_to_box(&self, record: &RequestRecord, agent: &Name, signs: Vec<Name>) -> Result<(), String> {
        let Some(group) = record.key.group().cloned() else { return self.publish_on_topic(record) };
        let (kind, name, payload) = (record.key.kind, record.key.name.to_string(), record.payload.to_string());
        let request = json::bytes(&GroupRequest { group, signs, kind, name, payload });
        self.client.publish(self.publication_for_box(agent, FromHub::Request, request))
    }

    /// Waits until every sign of an online box has answered, or none has for too long.
    async fn collect_acks(&self, admitted: &mut Admitted) -> Acks {
        let (mut acks, mut unanswered) = (Acks::new(), BTreeMap::<Name, usize>::new());
        for recipient in &admitted.recipients {
            *unanswered.entry(recipient.agent.clone()).or_default() += 1;
        }
        let listen_until = Instant::now() + if admitted.may_reach_strangers { STRANGERS_GRACE } else { Duration::ZERO };
        let mut last_news = Instant::now();
        loop {
            let is_box_awaited = {
                let overview = &lock(&self.state).fleet.overview;
                unanswered.iter().any(|(agent, signs)| *signs > 0 && overview.reachable_since(agent).is_some())
            };
            if (!is_box_awaited && Instant::now() >= listen_until) || last_news.elapsed() > ACK_TIMEOUT {
                return acks;
            }
            let mut batch = Vec::new();
            if tokio::time::timeout(LOOK_EVERY, admitted.acks.recv_many(&mut batch, 4096)).await == Ok(0) {
                return acks;
            }
            for ack in batch {
                let recipient = Recipient { sign: ack.fields.sign.clone(), agent: ack.fields.agent.clone() };
                if acks.insert(recipient.clone(), ack).is_none() && admitted.recipients.contains(&recipient) {
                    unanswered.entry(recipient.agent).and_modify(|signs| *signs -= 1);
                    last_news = Instant::now();
                }
            }
        }
    }

    /// Stops listening. A request that changed nothing anywhere is forgotten, so that the campaign before it stands.
    fn finish(&self, serial: i64, acks: Result<Acks, Refusal>) -> Result<Acks, Refusal> {
        let mut state = lock(&self.state);
        let was_refused_by_broker = state.ack_listeners.remove(&serial).is_none();
        let progress = || state.fleet.campaigns.get(serial).into_iter().flat_map(|request| request.progress.values());
        let has_failed_everywhere =
            progress().count() > 0 && progress().all(|progress| progress.outcome == Outcome::Failed);
        let cause = progress().find_map(|progress| progress.cause.clone());
        if acks.is_err() || has_failed_everywhere {
            state.fleet.campaigns.remove(serial);
        }
        if was_refused_by_broker {
            return Err(Refusal::unavailable(cause.as_deref().unwrap_or("the broker refused the request")));
        }
        acks
    }

    fn answers(&self, submission: &Submission, recipients: &BTreeSet<Recipient>, acks: &Acks) -> Answers {
        let id = request_id(&submission.draft.payload);
        let mut answers = Answers::default();
        for (recipient, ack) in acks {
            let json = replace_id(ack.json.get(), Some(&id));
            answers.acks.push(AnsweredAck { sign: recipient.sign.clone(), status: ack.fields.status, json });
        }
        for recipient in recipients.iter().filter(|recipient| !acks.contains_key(recipient)) {
            if lock(&self.state).fleet.overview.reachable_since(&recipient.agent).is_some() {
                answers.unanswered += 1;
            } else {
                answers.acks.push(stand_in(submission, &id, recipient, None));
            }
        }
        answers
    }
}
