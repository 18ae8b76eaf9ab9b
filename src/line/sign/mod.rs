//! One sign on a line. Each part of its state is a type in a file of its own, and no part knows of [`Sign`].
//! `Sign` passes events to the parts, and makes the decisions that need several of them.
//!
//! | Decision | Made by |
//! |---|---|
//! | Whether a request is taken, and what it changes | `handle_request`, in intake.rs |
//! | Whether a request of the hub's still stands | corrections.rs, with what [`Revisions`] remembers |
//! | What follows when the inventory's alerts are raised or dismissed | alerts.rs |
//! | What should show now | [`SignContent::select`] |
//! | Which frames would show it | The protocol's planner, in [`MemoryModel`] |
//! | Whether to send them, or hold them back for wear or a refusal | `offer_content`, in planning.rs |
//! | Whether wear rejects a command | `command_step`, in planning.rs |
//! | Whether content or a command goes first | `plan_command`, in planning.rs |
//! | What a step's outcome means, and which acks follow | `finish_job`, in steps.rs |
//! | Whether the sign is offline, and when to probe it | [`Liveness`] |
//! | What is sent again after a lost line or an absence | [`Sign::forget_after_absence`], below |
//! | When to send a level of brightness | [`Dimmer`], asked in brightness.rs |
//! | What follows from a sign's own report of its face and its hardware | inspection.rs, which keeps that in [`Health`] |
//! | When the clock is set | [`ClockSync`] |
//! | When a play begins and ends | [`plays::CurrentPlays`], which the [`Reporter`] holds |
//! | What is saved, and what is reported | [`Sign::save_and_report`], below, by comparison with a snapshot |
//!
//! Which of a line's signs has the wire is the line's decision, in ../turn.rs.

mod acks;
mod agenda;
mod alerts;
mod brightness;
mod check;
mod clock;
mod commands;
mod content;
mod corrections;
mod dimmer;
mod display;
mod health;
mod inspection;
mod intake;
mod lifetime;
mod liveness;
mod memory;
mod passes;
mod persisted;
mod planning;
mod plays;
mod renders;
mod reporter;
mod requests;
mod revisions;
mod steps;
mod target;
mod transfer;
mod volatile;
mod wear;

use std::sync::Arc;
use std::time::Instant;

use chrono::TimeDelta;
use serde_json::value::RawValue;

pub use check::{ContentCheck, check_inventory_content};
pub(super) use clock::next_clock_frame;
pub use commands::COMMON_COMMANDS;
pub(super) use transfer::{Job, Purpose};
pub use wear::LIFETIME_WRITES;

use super::context::{LineContext, Link};
use super::records::{SavedSign, SignRecord};
use super::{Condition, SignConfig};
use crate::contract::{EventKind, Stamp, State};
use crate::protocol::Scope;
use crate::schedule::Schedule;
use crate::time::Now;
use agenda::Agenda;
use alerts::Urgency;
use clock::ClockSync;
use content::SignContent;
use dimmer::Dimmer;
use display::Display;
use health::Health;
use liveness::Liveness;
use memory::MemoryModel;
use persisted::Persisted;
use reporter::Reporter;
use requests::Requests;
use revisions::Revisions;
use transfer::Transfer;
use wear::Wear;

pub(super) struct Sign {
    config: Arc<SignConfig>,
    /// What it should show.
    content: SignContent,
    /// What it is believed to hold.
    memory: MemoryModel,
    /// What it is known to be showing, and whether the operator has taken over.
    display: Display,
    /// The requests that have no ack yet, and the retained ones that it has seen before.
    requests: Requests,
    /// What has become of the hub's requests.
    revisions: Revisions,
    /// The step that is ready or on the wire.
    transfer: Transfer,
    liveness: Liveness,
    health: Health,
    clock: ClockSync,
    dimmer: Dimmer,
    wear: Wear,
    /// Set while an alert is on its way to it.
    urgency: Option<Urgency>,
    /// When to plan again.
    agenda: Agenda,
    /// What the store was last given.
    persisted: Persisted,
    /// What the world was last told.
    reporter: Reporter,
}

impl Sign {
    pub fn restore(config: Arc<SignConfig>, saved: SavedSign, context: &mut LineContext) -> Self {
        let persisted = Persisted::new(config.id.clone(), &saved);
        let SavedSign { was_absent, mut record, messages, replays, revisions, commands } = saved;
        let mut planner = (config.protocol.build)(&config.setup).expect("the inventory has built one already");
        if let Some(remembered) = record.planner.and_then(|json| json.get().parse().ok()) {
            planner.recall(remembered);
        }
        if was_absent {
            planner.forget(Scope::Contents);
            (record.manual, record.showing) = (false, None);
        }
        // Only what memory holds, or the operator put there, can be assumed to be showing still.
        let showing = record.showing.filter(|_| record.manual || !record.last_stored_frames.is_empty());
        let resume_at = showing.as_ref().map(|showing| showing.source.key(&showing.name));
        let content = SignContent::restore(&config, messages, resume_at, context.values.clone());
        let mut revisions = Revisions::restore(revisions, content.schedule());
        if was_absent && context.has_hub {
            // The sign has missed whatever the hub withdrew meanwhile.
            for posted in content.schedule().posted().iter().filter(|posted| posted.entry.revision.is_some()) {
                revisions.mark_unchecked(posted.entry.key.clone());
            }
        }
        let mut sign = Self {
            content,
            revisions,
            memory: MemoryModel::new(planner, record.last_stored_frames),
            display: Display::restore(record.manual, showing),
            requests: Requests::new(config.id.clone(), replays),
            transfer: Transfer::default(),
            liveness: Liveness::default(),
            health: Health::default(),
            clock: ClockSync::default(),
            dimmer: Dimmer::new(),
            wear: Wear::restore(&record.wear, config.write_limit, context.now),
            urgency: None,
            agenda: Agenda::new(),
            persisted,
            reporter: Reporter::new(config.id.clone()),
            config,
        };
        for (key, request) in commands {
            sign.answer_interrupted_command(&Arc::new(request), context);
            context.delete_after_reports(&sign.config.id, key);
        }
        sign.review_alerts(context);
        sign.broker_changed(context);
        sign.link_changed(context);
        sign
    }

    pub fn config(&self) -> &Arc<SignConfig> {
        &self.config
    }

    pub fn schedule(&self) -> &Schedule {
        self.content.schedule()
    }

    pub fn is_offline(&self) -> bool {
        self.liveness.is_offline()
    }

    /// When `plan` next has work to do. Clock frames and probes have deadlines of their own, in steps.rs.
    pub fn deadline(&self, now: Instant) -> Option<Instant> {
        self.agenda.deadline(now)
    }

    /// Takes a new configuration for the same hardware.
    pub fn reconfigure(&mut self, config: Arc<SignConfig>, context: &LineContext) {
        let old = std::mem::replace(&mut self.config, config);
        self.revisions.forget_rejections();
        self.agenda.note_change();
        if old == self.config {
            return;
        }
        self.content.set_inventory_content(self.config.inventory_content.clone());
        self.review_alerts(context);
        if old.clock_sync != self.config.clock_sync || old.inventory_content.zone != self.config.inventory_content.zone
        {
            self.sync_clock_soon(context.now.mono);
        }
        if old.refresh_interval != self.config.refresh_interval {
            self.memory.restart_refresh_interval();
        }
        if old.probe_interval != self.config.probe_interval {
            self.probe_soon(context.now.mono);
        }
        self.agenda.plan_now();
    }

    pub fn link_changed(&mut self, context: &mut LineContext) {
        let now = context.now.mono;
        match &context.link {
            Link::Opening => {}
            Link::Down(error) => {
                self.reporter.set_line_error(error.clone());
                self.liveness.line_went_down(self.reporter.is_online(), now);
                self.reporter.report_availability(false, context);
            }
            Link::Open => {
                if let Some(lost_at) = self.liveness.line_opened() {
                    self.forget_after_absence(lost_at);
                }
                self.sync_clock_soon(now);
                self.probe_soon(now);
                if !self.config.setup.replies {
                    self.reporter.report_availability(true, context);
                }
            }
        }
        self.agenda.plan_now();
    }

    pub fn broker_changed(&mut self, context: &LineContext) {
        self.content.set_broker_down(context.broker_down_since);
        if self.config.inventory_content.broker_lost.is_some() || !self.revisions.record().unchecked.is_empty() {
            self.agenda.plan_now();
        }
    }

    /// Only the inventory's alerts see every value. The rest of the content takes the newest, when it needs them.
    fn take_newest_values(&mut self, context: &LineContext) {
        if !self.schedule().values().is_same_snapshot(&context.values) && self.content.set_values(&context.values) {
            self.agenda.plan_now();
        }
    }

    /// A variable or a calendar has run out of data, or has data again.
    pub fn outdated_data_changed(&mut self) {
        self.agenda.note_change();
    }

    /// The store has passed a barrier, which a command may have been waiting for.
    pub fn barrier_passed(&mut self) {
        if self.requests.queued_commands() > 0 {
            self.agenda.plan_now();
        }
    }

    /// A box without a clock battery starts at the wrong time, so what was judged by that time is judged again.
    pub fn host_clock_stepped(&mut self, step: TimeDelta, now: Now) {
        self.content.host_clock_stepped(now);
        self.persisted.outdate_deadlines(|key| self.content.awaits_right_clock(key));
        if self.wear.host_clock_stepped(now) {
            self.persisted.outdate_wear();
        }
        self.display.host_clock_stepped(step);
        self.liveness.host_clock_stepped(step);
        self.health.host_clock_stepped(step);
        self.clock.host_clock_stepped(step);
        self.reporter.host_clock_stepped(step);
        self.sync_clock_soon(now.mono);
        self.agenda.plan_now();
    }

    pub fn key_pressed(&self, key: char, context: &mut LineContext) {
        self.reporter.report_event(EventKind::Key { key }, context);
    }

    /// The sign has reported an error while no frame was waiting for a reply.
    pub fn device_error(&mut self, error: String, context: &mut LineContext) {
        self.reporter.set_last_error(format!("the sign reported an error: {error}"));
        self.reporter.report_event(EventKind::DeviceError { error }, context);
        self.agenda.note_change();
    }

    /// Sends everything again, except what is in memory that wears.
    pub fn resend(&mut self) {
        self.forget(if self.wear.total() == 0 { Scope::Contents } else { Scope::Volatile });
    }

    pub fn probe_soon(&mut self, now: Instant) {
        let wanted = self.config.setup.replies && (self.config.probe_interval.is_some() || self.is_offline());
        self.liveness.set_probe_deadline(wanted.then_some(now));
    }

    pub fn probe_now(&mut self, now: Instant) {
        if self.config.setup.replies {
            self.liveness.demand_reply(now);
        }
    }

    fn sync_clock_soon(&mut self, now: Instant) {
        let wanted = self.config.clock_sync.is_some() || self.requests.awaits_clock();
        self.clock.set_deadline((wanted && self.config.protocol.clock.is_some()).then_some(now));
    }

    /// Discards that much of the model of the sign's memory, and forces a new plan.
    fn forget(&mut self, scope: Scope) {
        self.memory.forget(scope);
        self.transfer.take_ready();
        self.agenda.plan_now();
    }

    /// Everything is sent again, except a page in memory that wears which can be trusted to have arrived.
    fn forget_after_absence(&mut self, absent_since: Instant) {
        self.dimmer.doubt();
        self.transfer.drop_target();
        if self.memory.may_have_lost_a_write(absent_since) { self.forget(Scope::Contents) } else { self.resend() }
    }

    /// Takes the display back from the operator, who may have changed anything in the meantime.
    fn end_manual(&mut self) {
        if self.display.end_manual() {
            self.forget(Scope::Contents);
        }
    }

    /// Saves and reports whatever differs from what was last saved and reported.
    pub fn save_and_report(&mut self, context: &mut LineContext) {
        if self.agenda.take_change() {
            self.save(context);
            self.reporter.report_plays(&self.config, context);
            self.reporter.update_fault(self.problem(context), context.now.wall);
            if !self.is_about_to_change() {
                self.reporter.report_state(self.state(context), context);
            }
        }
    }

    /// The sign is leaving its line, or the agent is stopping.
    pub fn end_plays(&mut self, context: &mut LineContext) {
        self.reporter.report_end_of_plays(&self.config, context);
    }

    pub fn save(&mut self, context: &mut LineContext) {
        let record = SignRecord {
            hardware: self.config.hardware.clone(),
            wear: self.wear.record(context.now),
            given_content: self.schedule().given_content,
            manual: self.display.is_manual(),
            writes: self.wear.total(),
            last_stored_frames: self.memory.last_stored_frames().clone(),
            planner: RawValue::from_string(self.memory.planner().remember()).ok(),
            showing: self.display.showing().cloned(),
        };
        self.persisted.save_sign(&record, context);
        self.persisted.save_messages(self.content.schedule().posted(), self.content.unreadable(), context);
        self.persisted.save_raised_alerts(self.content.schedule(), context);
        self.persisted.save_revisions(self.revisions.record(), context);
        self.persisted.save_ended_volatile(self.content.schedule(), context);
        self.persisted.save_commands(&self.requests.unanswered_commands().collect::<Vec<_>>(), context);
    }

    /// While a request's step is on the wire, the state waits for its result, so that one request makes one report.
    fn is_about_to_change(&self) -> bool {
        let is_current = |state: &State| {
            state.showing.as_ref() == self.display.showing() && state.memory_writes == self.wear.total()
        };
        self.transfer.is_in_flight()
            && !self.requests.pending().is_empty()
            && self.reporter.last_state().is_some_and(is_current)
    }

    /// Why the sign is not working now. A takeover or a broken part is no such fault, so it fails no rollout.
    fn fault(&self, link: &Link) -> Option<String> {
        match link {
            Link::Down(error) => Some(error.clone()),
            _ if self.is_offline() => Some(self.no_reply_error()),
            _ if self.health.is_taken_over() => None,
            _ => self.health.unusable_cause().or_else(|| self.reporter.refusal().cloned()),
        }
    }

    pub fn condition(&self, link: &Link) -> Condition {
        let was_online = self.reporter.is_online();
        match self.fault(link) {
            Some(cause) => Condition::Faulty(cause),
            None if *link != Link::Open || self.liveness.awaits_reply() => Condition::Pending { was_online },
            None if was_online => Condition::Working,
            None if self.transfer.is_in_flight() || self.ready_job().is_some() => Condition::Pending { was_online },
            None => Condition::Untestable,
        }
    }

    fn state(&self, context: &LineContext) -> State {
        State {
            agent: context.agent.clone(),
            protocol: self.config.protocol.name.clone(),
            replies: self.config.setup.replies,
            showing: self.display.showing().cloned(),
            messages: self.content.stored_messages(self.display.manual_cause(self.health.is_taken_over()), context.now),
            playlist_priority: self.content.playlist_priority(),
            revisions: Some(self.revisions.holdings(self.schedule())),
            brightness: self.delivered_level(context).map(|level| level.0),
            hardware: self.health.hardware(),
            last_reply_at: self.liveness.last_reply_at().map(Stamp::from),
            clock_synced_at: self.clock.synced_at().map(Stamp::from),
            memory_writes: self.wear.total(),
            writes_available: self.wear.available(context.now.mono),
            last_error: self.reporter.last_error().map(str::to_owned),
            problem: self.reporter.problem(),
            data_problems: self.schedule().data_problems(context.values.outdated()),
            default_text: self.content.default_text(),
            truncated: false,
        }
    }
}
