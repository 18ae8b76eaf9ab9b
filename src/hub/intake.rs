//! Takes what the broker sends, and hands each report to the part of the hub that it is for.

use std::collections::VecDeque;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use tokio::sync::mpsc;

use super::{Hub, HubState};
use crate::content::Name;
use crate::contract::{Ack, AgentLeaf, BoxReport, EventKind, Received, ToHub, Topic};
use crate::lock::lock;
use crate::mqtt::{Incoming, ServiceEvent};

/// For the whole fleet.
const RECENT_ACK_BYTES: usize = 4 * 1024 * 1024;

/// The latest acks of all signs. They stand in for a box's own list, where the box cannot be asked for that.
#[derive(Default)]
pub struct RecentAcks {
    acks: VecDeque<Arc<Received<Ack>>>,
    bytes: usize,
}

impl RecentAcks {
    fn push(&mut self, ack: Arc<Received<Ack>>) {
        self.bytes += ack.json.get().len();
        self.acks.push_back(ack);
        while self.bytes > RECENT_ACK_BYTES
            && let Some(oldest) = self.acks.pop_front()
        {
            self.bytes -= oldest.json.get().len();
        }
    }

    /// Newest first.
    pub fn of<'a>(&'a self, sign: &'a Name, agent: &'a Name) -> impl Iterator<Item = &'a Arc<Received<Ack>>> {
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
                    lock(&self.state).fleet.overview.set_connected(true, Utc::now());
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
                    let overview = &mut lock(&self.state).fleet.overview;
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
        let Some(topic) = self.base.relative(topic) else { return };
        let cause = format!("the broker refused the request ({reason}); check the hub's access rules");
        let state = &mut *lock(&self.state);
        for serial in state.fleet.campaigns.fail_unanswered(topic, &cause, Utc::now()) {
            // Its sender finds the channel closed, and stops waiting.
            state.ack_listeners.remove(&serial);
        }
    }

    fn take_message(self: &Arc<Self>, message: &Incoming) {
        let Some(topic) = self.base.parse(&message.topic) else { return };
        if let Topic::Agent(agent, AgentLeaf::ToHub(ToHub::Plays)) = topic
            && let Ok(agent) = agent.parse()
        {
            return self.take_plays(agent, message);
        }
        let now = Utc::now();
        match BoxReport::read(&topic, &message.payload) {
            Ok(None) => {}
            Ok(Some(BoxReport::Answer(agent, answer))) => self.questions.take_answer(&agent, answer),
            // No agent retains these, and an old one must not count again at each connection.
            Ok(Some(BoxReport::Ack(_) | BoxReport::Event(..))) if message.retain => {}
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
    fn take_report(&mut self, report: BoxReport, now: DateTime<Utc>) {
        let ack = match &report {
            BoxReport::Ack(ack) => Some(ack.clone()),
            BoxReport::Event(_, EventKind::DeviceError { .. }) => return self.counters.device_errors += 1,
            _ => None,
        };
        let serial = self.fleet.take_report(report, now);
        let Some(ack) = ack else { return };
        self.counters.count_ack(ack.fields.status, ack.fields.elapsed_ms);
        if let Some(listener) = serial.and_then(|serial| self.ack_listeners.get(&serial)) {
            _ = listener.send(ack.clone());
        }
        self.recent_acks.push(ack);
    }
}
