//! Finds the end of the broker's backlog, and of its replays. MQTT marks neither, so the agent publishes a marker to
//! itself, which comes back in order with the rest. On a broker that does not keep order, the marker may overtake
//! some of them, so the agent also waits for stragglers.

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::{Ending, Phase, Session};
use crate::contract::AgentLeaf;
use crate::mqtt::Topics;
use crate::mqtt::client::Publication;

/// If the broker has taken a marker and then sends nothing old for this long, its rules forbid the echo.
const ECHO_PATIENCE: Duration = Duration::from_secs(2);
/// Allows for a marker that is dropped and sent again.
const PUBACK_PATIENCE: Duration = Duration::from_secs(15);
/// How long after connecting the agent waits for its own retained state, which shows how late replays are.
const OWN_STATE_PATIENCE: Duration = Duration::from_secs(3);
/// A retained state that comes later than this is the answer to some later subscription.
const LONGEST_LATENESS: Duration = Duration::from_secs(10);
/// Added to the lateness that was measured.
const LATENESS_MARGIN: Duration = Duration::from_millis(500);
/// On a broker that does not keep order, the stragglers are over after this much quiet, or at the latest after the second.
const STRAGGLERS_QUIET: Duration = Duration::from_secs(1);
const LONGEST_STRAGGLING: Duration = Duration::from_secs(5);

pub struct Markers {
    /// The marker is back, and messages that it has overtaken may come until then.
    stragglers_until: Option<Instant>,
    /// The payload of the marker that is awaited, and when to give it up.
    awaited: Option<(Bytes, Instant)>,
    unsent: bool,
    connected_at: Instant,
    /// The broker probably retains a state of this agent, and has not sent it yet.
    expects_own_state: bool,
    own_state_came: bool,
}

impl Markers {
    pub fn new(expects_own_state: bool) -> Self {
        Self {
            stragglers_until: None,
            awaited: None,
            unsent: false,
            connected_at: Instant::now(),
            expects_own_state,
            own_state_came: false,
        }
    }

    pub fn has_unsent(&self) -> bool {
        self.unsent
    }

    pub fn take_unsent(&mut self, topics: &Topics) -> Publication {
        self.unsent = false;
        let payload = self.awaited.as_ref().map(|(payload, _)| payload.clone());
        Publication::new(topics.agent(AgentLeaf::Marker), payload.unwrap_or_default())
    }

    pub fn on_published(&mut self, payload: &[u8]) {
        if let Some((_, deadline)) = self.awaited.as_mut().filter(|(awaited, _)| awaited == payload) {
            *deadline = Instant::now() + ECHO_PATIENCE;
        }
    }

    /// Old messages are still arriving, so the marker may be behind them.
    pub fn extend_patience(&mut self) {
        if let Some((_, deadline)) = &mut self.awaited {
            *deadline = (*deadline).max(Instant::now() + ECHO_PATIENCE);
        }
    }

    /// A request that comes now may be an old one or a new one.
    pub fn awaits_stragglers(&self) -> bool {
        self.stragglers_until.is_some()
    }

    pub fn on_request(&mut self, now: Instant) {
        if let Some(end) = &mut self.stragglers_until {
            *end = now + STRAGGLERS_QUIET;
        }
    }

    pub fn on_echo(&mut self, payload: &[u8]) {
        self.awaited.take_if(|(awaited, _)| awaited == payload);
    }

    /// The agent's retained state has come. Returns how late the broker's replays are, the first time.
    pub fn on_own_state(&mut self, phase: Phase) -> Option<Duration> {
        self.expects_own_state = false;
        let is_first = !std::mem::replace(&mut self.own_state_came, true);
        // In order, it comes before the first marker, which ends the backlog.
        let lateness = if phase == Phase::Backlog { Duration::ZERO } else { self.connected_at.elapsed() };
        (is_first && lateness < LONGEST_LATENESS).then_some(lateness)
    }
}

impl Session<'_> {
    /// Returns false if the marker did not come back.
    pub(super) async fn await_marker(&mut self) -> Result<bool, Ending> {
        let payload = format!("{:016x}", fastrand::u64(..)).into();
        (self.markers.awaited, self.markers.unsent) = (Some((payload, Instant::now() + PUBACK_PATIENCE)), true);
        while let Some((_, deadline)) = self.markers.awaited {
            if deadline <= Instant::now() {
                (self.markers.awaited, self.markers.unsent) = (None, false);
                return Ok(false);
            }
            self.turn(Some(deadline)).await?;
        }
        let has_no_backlog = self.phase == Phase::Backlog && !self.client.session_present;
        if !self.state.settings.ordered && !has_no_backlog {
            self.await_stragglers().await?;
        }
        Ok(true)
    }

    async fn await_stragglers(&mut self) -> Result<(), Ending> {
        let latest_end = Instant::now() + LONGEST_STRAGGLING;
        self.markers.stragglers_until = Some(Instant::now() + STRAGGLERS_QUIET);
        while let Some(end) = self.markers.stragglers_until.map(|end| end.min(latest_end))
            && Instant::now() < end
        {
            self.turn(Some(end)).await?;
        }
        self.markers.stragglers_until = None;
        Ok(())
    }

    /// Waits for the retained messages of the subscriptions that have just been granted.
    pub(super) async fn await_replays(&mut self) -> Result<(), Ending> {
        let subscribed_at = Instant::now();
        self.await_marker().await?;
        let give_up = self.markers.connected_at + OWN_STATE_PATIENCE;
        while self.markers.expects_own_state && Instant::now() < give_up {
            self.turn(Some(give_up)).await?;
        }
        let lateness = self.state.retained.lateness;
        if !lateness.is_zero() {
            self.turn_until(subscribed_at + lateness + LATENESS_MARGIN).await?;
        }
        Ok(())
    }
}
