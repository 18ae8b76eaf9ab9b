//! One sign on a line: what it should show, what it is believed to hold, and the acks that it owes.

mod acks;
mod commands;
mod display;
mod jobs;
mod reach;
mod reconcile;
mod records;
mod renders;
mod requests;

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Instant;

use chrono::{DateTime, Utc};

pub use commands::COMMON_COMMANDS;
pub(super) use jobs::{Job, Purpose};
pub use records::{last_stored_frames, retire};
pub use renders::{ContentCheck, check_inventory_content};

use super::replays::Replays;
use super::wear::Wear;
use super::{Event, EventKind, Output, Report, Shared, Showing, SignConfig, State, StoredMessage};
use crate::content::Name;
use crate::protocol::{Driver, ItemKey, Scope};
use crate::schedule::Schedule;
use crate::time::stamp;
use acks::Pending;
use commands::Queued;
use reach::Reach;
use reconcile::{Refusal, Target};
use records::Memory;
use renders::Renders;

pub(super) struct Sign {
    pub config: Arc<SignConfig>,
    driver: Box<dyn Driver>,
    pub schedule: Schedule,
    renders: Renders,
    replays: Replays,
    wear: Wear,
    reach: Reach,
    /// Counts requests, so that a step can tell which of them it was planned for.
    serial: u64,
    /// The serial of the latest message or alert.
    last_post: u64,
    pending: Vec<Pending>,
    commands: VecDeque<Queued>,
    /// The next step, ready for its turn.
    next: Option<Job>,
    /// What the steps under way lead to. It is finished before a newer value is taken up, or a fast
    /// publisher would keep a page from ever being run.
    ongoing: Option<Arc<Target>>,
    in_flight: bool,
    /// Something has happened that may change the plan.
    dirty: bool,
    wake: Option<Instant>,
    refusal: Option<Refusal>,
    /// After a timeout, nothing goes to it until then.
    pub quiet_until: Option<Instant>,
    /// An alert has arrived since its last step began.
    new_alert: bool,
    /// An alert has cut its page short, so writing it again is never held back.
    interrupted: bool,
    /// The change that was last counted towards the pace of wear.
    last_demand: u64,
    last_unconfirmed_write: Option<Instant>,
    refresh_due: Option<Instant>,
    clock_due: Option<Instant>,
    manual: bool,
    showing: Option<Showing>,
    /// The keys and versions behind `showing`.
    on_display: Vec<(ItemKey, u64)>,
    memory: Memory,
    /// Its own record may have changed since it was last stored.
    touched: bool,
    /// The messages whose records have.
    unsaved: BTreeSet<ItemKey>,
    last_reply_at: Option<DateTime<Utc>>,
    clock_synced_at: Option<DateTime<Utc>>,
    last_error: Option<String>,
    /// The state may have changed since it was last reported.
    unreported: bool,
    reported: Option<Arc<State>>,
}

impl Sign {
    pub fn reconfigure(&mut self, config: Arc<SignConfig>, shared: &mut Shared) {
        let old = std::mem::replace(&mut self.config, config);
        if old == self.config {
            return;
        }
        self.schedule.set_inventory_content(self.config.inventory_content.clone());
        if (old.clock_sync, &old.inventory_content.zone)
            != (self.config.clock_sync, &self.config.inventory_content.zone)
        {
            self.want_clock(shared.now.mono);
        }
        if old.refresh_interval != self.config.refresh_interval {
            self.refresh_due = None;
        }
        if old.probe_interval != self.config.probe_interval {
            self.probe_soon(shared.now.mono);
        }
        self.dirty = true;
    }

    pub fn set_broker_down(&mut self, since: Option<Instant>) {
        self.schedule.set_broker_down(since);
        self.dirty |= self.config.inventory_content.broker_lost.is_some();
    }

    pub fn values_changed(&mut self, names: &[&Name]) {
        self.dirty |= self.renders.outdate(|content| content.variables().any(|name| names.contains(&name)));
    }

    pub fn clock_stepped(&mut self, shared: &mut Shared) {
        self.want_clock(shared.now.mono);
        // Deadlines are stored by the wall clock.
        let with_deadline = self.schedule.posted().iter().filter(|posted| posted.deadline.is_some());
        self.unsaved.extend(with_deadline.map(|posted| posted.entry.key.clone()));
        self.dirty = true;
    }

    pub fn device_error(&mut self, error: String, shared: &mut Shared) {
        self.complain(format!("the sign reported an error: {error}"));
        self.emit(EventKind::DeviceError { error }, shared);
    }

    pub fn wake(&self, now: Instant) -> Option<Instant> {
        if self.dirty { Some(now) } else { self.wake }
    }

    fn want_clock(&mut self, now: Instant) {
        let wanted = self.config.protocol.clock.is_some() && (self.config.clock_sync.is_some() || self.awaits_clock());
        self.clock_due = wanted.then_some(now);
    }

    /// What was planned from the old beliefs goes with them.
    fn forget(&mut self, scope: Scope) {
        self.driver.forget(scope);
        self.dirty = true;
    }

    pub fn resend(&mut self) {
        self.forget(if self.wear.total == 0 { Scope::Contents } else { Scope::Volatile });
    }

    fn complain(&mut self, error: String) {
        if self.last_error.as_ref() != Some(&error) {
            tracing::warn!(sign = %self.config.id, "{error}");
            self.last_error = Some(error);
            self.unreported = true;
        }
    }

    pub fn emit(&self, what: EventKind, shared: &mut Shared) {
        let event = Event { what, sign: self.config.id.clone(), at: stamp(shared.now.wall) };
        shared.outputs.push(Output::Report(Report::Event(event)));
    }

    /// Reports the state if it has changed. While a step is on its way the report waits for the result.
    pub fn report(&mut self, shared: &mut Shared) {
        if !self.unreported || (self.reported.is_some() && !self.pending.is_empty() && self.is_about_to_change()) {
            return;
        }
        self.unreported = false;
        let state = Arc::new(self.state(shared));
        if self.reported.as_ref() != Some(&state) {
            self.reported = Some(state.clone());
            shared.outputs.push(Output::Report(Report::State(self.config.id.clone(), state)));
        }
    }

    fn is_about_to_change(&self) -> bool {
        self.in_flight
            && self
                .reported
                .as_ref()
                .is_some_and(|state| state.showing == self.showing && state.memory_writes == self.wear.total)
    }

    fn state(&self, shared: &Shared) -> State {
        let now = shared.now;
        let kept = self.schedule.posted().iter().map(|posted| StoredMessage {
            name: posted.entry.name.clone(),
            source: posted.entry.source,
            priority: posted.entry.message.priority,
            group: posted.group.clone(),
            due: self.schedule.is_due(&posted.entry, now),
            expires_at: posted
                .deadline
                .map(|at| now.at(at).wall)
                .into_iter()
                .chain(posted.entry.message.expires_at)
                .min()
                .map(stamp),
        });
        let mut messages: Vec<StoredMessage> = kept.collect();
        messages.sort_by(|left, right| left.name.cmp(&right.name));
        State {
            agent: shared.agent.clone(),
            protocol: self.config.protocol.name,
            replies: self.config.setup.replies,
            showing: self.showing.clone(),
            messages,
            last_reply_at: self.last_reply_at.map(stamp),
            clock_synced_at: self.clock_synced_at.map(stamp),
            memory_writes: self.wear.total,
            writes_available: self.wear.available(now.mono),
            last_error: self.last_error.clone(),
        }
    }
}
