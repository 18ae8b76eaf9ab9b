//! Takes what the broker sends, and hands each report to the part of the hub that it is for.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use chrono::Utc;
use tokio::sync::mpsc;

use super::discovery::Discovery;
use super::{Hub, HubState};
use crate::content::Name;
use crate::contract::{Ack, AgentLeaf, BoxReport, EventKind, Received, ToHub, Topic};
use crate::fleet::CampaignKey;
use crate::mqtt::{Incoming, ServiceEvent};
use crate::time::Now;

/// A longer report is read on another thread, since this one also publishes the alerts.
const LONG_REPORT: usize = 256 * 1024;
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
                ServiceEvent::Message { message, receipt: _receipt } if message.payload.len() > LONG_REPORT => {
                    let hub = self.clone();
                    _ = tokio::task::spawn_blocking(move || hub.take_message(&message)).await;
                }
                ServiceEvent::Message { message, receipt: _receipt } => self.take_message(&message),
                ServiceEvent::Connected { session_present } => {
                    tracing::info!(session_present, "the hub is connected to the broker");
                    last_failure = None;
                    let mut state = self.state.lock();
                    state.discovery = Discovery::default();
                    state.fleet.overview.set_connected(true, Utc::now());
                }
                ServiceEvent::Subscribed { refused } => {
                    let mut state = self.state.lock();
                    if !refused.is_empty() && state.refused_filters != refused {
                        tracing::error!(
                            "the broker refused the subscription to {}; check its access rules",
                            refused.join(", ")
                        );
                    }
                    state.refused_filters = refused;
                    state.discovery.on_subscribed(Instant::now());
                }
                ServiceEvent::Disconnected { cause } => {
                    if last_failure.as_ref() != Some(&cause) {
                        tracing::warn!("{cause}; the signs go on, and the hub keeps trying");
                    }
                    last_failure = Some(cause);
                    let overview = &mut self.state.lock().fleet.overview;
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
        let Some(Topic::Request(topic)) = self.base.parse(topic) else { return };
        let Ok(key) = CampaignKey::of_topic(&topic) else { return };
        let cause = format!("the broker refused the request ({reason}); check the hub's access rules");
        let mut state = self.state.lock();
        state.fleet.take_refusal(&key, &cause, Now::system());
        state.listeners.tell_of_refusal(&key, &cause);
    }

    fn take_message(self: &Arc<Self>, message: &Incoming) {
        let Some(topic) = self.base.parse(&message.topic) else { return };
        if let Topic::Agent(agent, AgentLeaf::ToHub(leaf @ (ToHub::Plays | ToHub::PlaysComplete))) = topic
            && let Ok(agent) = agent.parse()
        {
            self.state.lock().fleet.overview.mention_box(&agent);
            return if leaf == ToHub::Plays {
                self.take_plays(agent, message)
            } else {
                self.take_completion(agent, message)
            };
        }
        match BoxReport::read(&topic, &message.payload) {
            Ok(None) => {}
            Ok(Some(BoxReport::Answer(agent, answer))) => self.questions.take_answer(&agent, answer),
            // No agent retains these, and an old one must not count again at each connection.
            Ok(Some(BoxReport::Ack(_) | BoxReport::Event(..))) if message.retain => {}
            Ok(Some(report)) => {
                let (mut state, now) = (self.state.lock(), Now::system());
                if message.retain {
                    state.discovery.on_retained(&message.topic, now.mono);
                }
                let deadline = state.fleet.deadline(now);
                state.take_report(report, now);
                if state.fleet.deadline(now) != deadline {
                    self.has_work.notify_one();
                }
            }
            Err(cause) => self.note_ignored(&message.topic, &cause),
        }
    }

    /// Logs ever more rarely, so that a box which floods the hub does not flood its log.
    pub(super) fn note_ignored(&self, topic: &str, cause: &str) {
        let counters = &mut self.state.lock().counters;
        counters.ignored_reports += 1;
        let count = counters.ignored_reports;
        if count <= 16 || count.is_power_of_two() {
            tracing::warn!("ignoring a report on {topic:?}: {}; {count} ignored so far", cause.escape_debug());
        }
    }
}

impl HubState {
    fn take_report(&mut self, report: BoxReport, now: Now) {
        match &report {
            BoxReport::Ack(ack) => {
                self.counters.count_ack(ack.fields.status, ack.fields.elapsed_ms);
                self.listeners.pass_on(ack);
                self.recent_acks.push(ack.clone());
            }
            BoxReport::Event(_, EventKind::DeviceError { .. }) => self.counters.device_errors += 1,
            _ => {}
        }
        self.fleet.take_report(report, now);
    }
}
