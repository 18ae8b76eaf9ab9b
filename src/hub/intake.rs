//! Takes what the broker sends, and hands each report to the part of the hub that it is for.

use std::collections::VecDeque;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use tokio::sync::mpsc;

use super::campaigns::Recipient;
use super::plays::PLAYS;
use super::reports::{Report, ReportedAck, ReportedEvent};
use super::topics::ReportTopic;
use super::{Hub, HubState};
use crate::content::Name;
use crate::line::RequestKind;
use crate::lock::lock;
use crate::mqtt::{Incoming, ServiceEvent};
use crate::schedule::Source;

/// For the whole fleet.
const RECENT_ACK_BYTES: usize = 4 * 1024 * 1024;

/// The latest acks of all signs. They stand in for a box's own list, where the box cannot be asked for that.
#[derive(Default)]
pub struct RecentAcks {
    acks: VecDeque<Arc<ReportedAck>>,
    bytes: usize,
}

impl RecentAcks {
    fn push(&mut self, ack: Arc<ReportedAck>) {
        self.bytes += ack.json.get().len();
        self.acks.push_back(ack);
        while self.bytes > RECENT_ACK_BYTES
            && let Some(oldest) = self.acks.pop_front()
        {
            self.bytes -= oldest.json.get().len();
        }
    }

    /// Newest first.
    pub fn of<'a>(&'a self, sign: &'a Name, agent: &'a Name) -> impl Iterator<Item = &'a Arc<ReportedAck>> {
        self.acks.iter().rev().filter(move |ack| ack.fields.sign == *sign && ack.fields.agent == *agent)
    }
}

impl Hub {
    pub(super) async fn take_events(self: Arc<Self>, mut events: mpsc::Receiver<ServiceEvent>) {
        let mut last_failure = None;
        while let Some(event) = events.recv().await {
            match event {
                ServiceEvent::Message { message, receipt: _receipt } => self.take_message(&message),
                ServiceEvent::Connected { session_present } => {
                    tracing::info!(session_present, "the hub is connected to the broker");
                    last_failure = None;
                    lock(&self.state).overview.set_connected(true, Utc::now());
                }
                ServiceEvent::Subscribed { refused } => {
                    let mut state = lock(&self.state);
                    if !refused.is_empty() && state.refused_filters != refused {
                        tracing::error!(
                            "the broker refused the subscription to {}; check its access rules",
                            refused.join(", ")
                        );
                    }
                    state.refused_filters = refused;
                }
                ServiceEvent::Disconnected { cause } => {
                    if last_failure.as_ref() != Some(&cause) {
                        tracing::warn!("{cause}; the signs go on, and the hub keeps trying");
                    }
                    last_failure = Some(cause);
                    let overview = &mut lock(&self.state).overview;
                    if overview.is_connected() {
                        overview.set_connected(false, Utc::now());
                    }
                }
                ServiceEvent::Refused { topic, reason } => {
                    tracing::error!("the broker refused a message for {topic} ({reason}); check its access rules");
                    self.take_refusal(&topic, &reason);
                }
            }
        }
    }

    fn take_refusal(&self, topic: &str, reason: &str) {
        let Some(topic) = topic.strip_prefix(&self.base_topic).and_then(|rest| rest.strip_prefix('/')) else { return };
        let cause = format!("the broker refused the request ({reason}); check the hub's access rules");
        let state = &mut *lock(&self.state);
        for serial in state.campaigns.fail_unanswered(topic, &cause, Utc::now()) {
            // Its sender finds the channel closed, and stops waiting.
            state.ack_listeners.remove(&serial);
        }
    }

    fn take_message(self: &Arc<Self>, message: &Incoming) {
        let Some(topic) = ReportTopic::parse(&self.base_topic, &message.topic) else { return };
        if let ReportTopic::ToHub { agent, leaf: PLAYS } = topic {
            return self.take_plays(agent, message);
        }
        let now = Utc::now();
        match Report::read(topic, &message.payload, now) {
            Ok(None) => {}
            Ok(Some(Report::Answer(agent, answer))) => self.questions.take_answer(&agent, answer),
            // No agent retains these, and an old one must not count again at each connection.
            Ok(Some(Report::Ack(_) | Report::Event(..))) if message.retain => {}
            Ok(Some(report)) => lock(&self.state).take_report(report, now),
            Err(cause) => self.note_ignored(&message.topic, &cause),
        }
    }

    /// Logs ever more rarely, so that a box which floods the hub does not flood its log.
    pub(super) fn note_ignored(&self, topic: &str, cause: &str) {
        let counters = &mut lock(&self.state).counters;
        counters.ignored_reports += 1;
        let count = counters.ignored_reports;
        if count <= 16 || count.is_power_of_two() {
            tracing::warn!("ignoring a report on {topic:?}: {}; {count} ignored so far", cause.escape_debug());
        }
    }
}

impl HubState {
    pub(super) fn take_report(&mut self, report: Report, now: DateTime<Utc>) {
        let overview = &mut self.overview;
        match report {
            Report::AgentAvailability(name, online) => overview.set_agent_availability(&name, online, now),
            Report::AgentState(name, state) => overview.set_agent_state(&name, state, now),
            Report::Catalog(name, catalog) => overview.set_catalog(&name, catalog, now),
            Report::Counters(name, counters) => overview.set_counters(&name, counters, now),
            Report::SignAvailability(id, online) => overview.set_sign_availability(&id, online, now),
            Report::SignState(id, state) => overview.set_sign_state(&id, state, now),
            Report::Ack(ack) => self.take_ack(Arc::new(ack), now),
            Report::Event(
                id,
                ReportedEvent::Shown { name, source: source @ (Source::Message | Source::Alert), delivery },
            ) => {
                // An event does not name its box, so it proves nothing of an id that two boxes have.
                if let [sign] = overview.find(&id) {
                    let kind = if source == Source::Alert { RequestKind::Alert } else { RequestKind::Message };
                    let recipient = Recipient { sign: id, agent: sign.agent.clone() };
                    self.campaigns.take_shown(&recipient, kind, &name, delivery, now);
                }
            }
            Report::Event(_, ReportedEvent::DeviceError) => self.counters.device_errors += 1,
            Report::Event(..) | Report::Answer(..) => {}
        }
    }

    fn take_ack(&mut self, ack: Arc<ReportedAck>, now: DateTime<Utc>) {
        self.counters.count_ack(ack.fields.status, ack.fields.elapsed_ms);
        if let Some(serial) = self.campaigns.take_ack(&ack.fields, &self.overview, now)
            && let Some(listener) = self.ack_listeners.get(&serial)
        {
            _ = listener.send(ack.clone());
        }
        self.recent_acks.push(ack);
    }
}
