//! Compares what the schedule wants with what the sign is believed to hold. It readies the next step, or answers
//! the requests that need none.

use std::sync::Arc;

use super::acks::{Goal, Pending, Verdict};
use super::content::planned_part;
use super::inspection::ErrandTurn;
use super::target::Target;
use super::transfer::{Job, Purpose};
use super::{Sign, commands};
use crate::contract::{AckReason, EventKind, HoldingStatus, Source, Status};
use crate::input::{Invalid, Reason, Shape};
use crate::line::context::{LineContext, Link};
use crate::protocol::{AnyChange, Expect, ItemKey, ParsedCommand, Plan, Scope, Step};
use crate::schedule::{Entry, Selection};

impl Sign {
    /// Does nothing unless something has happened, or a deadline has come, since the last plan.
    pub fn plan(&mut self, context: &mut LineContext) {
        self.take_newest_values(context);
        while self.agenda.take_due_plan(context.now.mono) {
            self.transfer.take_ready();
            self.plan_once(context);
            self.agenda.plan_by(self.content.deadline(context.now));
        }
        let has_more_to_send = self.transfer.is_in_flight() || self.ready_job().is_some_and(Job::is_alert);
        if !has_more_to_send && context.link != Link::Opening {
            self.urgency = None;
        }
    }

    /// Does a part of the work of a plan that is due, as [`super::content::SignContent::evaluate_ahead`].
    pub fn evaluate_ahead(&mut self, from: usize, context: &LineContext) -> Option<usize> {
        self.take_newest_values(context);
        self.deadline(context.now.mono).filter(|deadline| *deadline <= context.now.mono)?;
        self.content.evaluate_ahead(from, context.now)
    }

    fn plan_once(&mut self, context: &mut LineContext) {
        self.review_alerts(context);
        for posted in self.content.take_expired(context.now) {
            self.note_ended(&posted, HoldingStatus::Expired, context);
            let Entry { key, name, source, .. } = posted.entry;
            self.overtake(&key, Status::Expired, context);
            self.reporter.report_event(EventKind::Expired { name, source }, context);
        }
        let obstacle = self.obstacle(context);
        if obstacle.is_none() && !self.transfer.is_in_flight() {
            self.start_command_without_a_step(context);
        }
        if self.is_waiting_for_hub(context) {
            self.transfer.drop_target();
            if let Some((reason, error)) = obstacle {
                self.give_up(reason, &error, context);
            }
            return;
        }
        let is_unchecked = |entry: &Entry| self.revisions.is_unchecked(&entry.key);
        let (selection, failures) = self.content.select(self.memory.planner(), is_unchecked, context.now);
        for failure in failures {
            self.reporter.set_last_error(format!("left out of the rotation: {failure}"));
        }
        let selection = selection.filter(|_| !self.display.is_manual());
        if let Some(urgency) = &mut self.urgency {
            let in_rotation = selection.as_ref().map_or(&[][..], |selection| &selection.entries);
            urgency.unsent.retain(|key| in_rotation.iter().any(|entry| entry.key == *key));
        }
        if let Some(warning) = selection.as_ref().and_then(|selection| self.content.text_warning(selection)) {
            self.reporter.set_last_error(warning);
        }
        if obstacle.is_some() || selection.is_none() {
            self.content.pause_passes(context.now.mono);
        }
        self.answer_messages_that_must_wait(selection.as_ref(), context);
        if let Some((reason, error)) = obstacle {
            return self.give_up(reason, &error, context);
        }
        if context.link != Link::Open || self.transfer.is_in_flight() {
            return;
        }
        let last_errand = match self.plan_errand(selection.as_ref(), context) {
            ErrandTurn::First(job) => return self.transfer.set_ready(job),
            ErrandTurn::Last(job) => Some(job),
            ErrandTurn::None => None,
        };
        match &selection {
            Some(selection) => self.plan_content(selection, context),
            None => self.send_no_content(context, |_| Status::Unchanged.into()),
        }
        self.plan_command(context);
        self.plan_brightness(selection.is_some_and(|selection| selection.is_urgent()), context);
        self.answer_if_without_clock(context);
        if let Some(job) = last_errand.filter(|_| self.ready_job().is_none()) {
            self.transfer.set_ready(job);
        }
    }

    /// A protocol may have a clock that this sign has turned out to lack.
    fn answer_if_without_clock(&mut self, context: &mut LineContext) {
        if self.requests.awaits_clock() && self.clock_job(context.now.wall, context.now).is_none() {
            let verdict = || Verdict::from(Reason::Unsupported.because("this sign has no clock that can be set"));
            self.requests.answer_where(context, |pending| (pending.goal == Goal::Clock).then(verdict));
        }
    }

    /// Why nothing can be sent now, if so.
    fn obstacle(&self, context: &LineContext) -> Option<(AckReason, String)> {
        // A clock frame costs no wear, so it is the better probe of an offline sign if it draws a reply.
        let clock_is_the_probe = || {
            let job = self.clock.deadline().and_then(|_| self.clock_job(context.now.wall, context.now));
            let draws_reply = job.is_some_and(|job| job.frames().iter().any(|frame| frame.expect == Expect::Reply));
            draws_reply && context.now.clock_is_set()
        };
        let content_is_the_probe = self.liveness.next_frame_is_probe() && !clock_is_the_probe();
        match &context.link {
            Link::Down(error) => Some((AckReason::LineDown, error.clone())),
            _ if self.is_offline() && !content_is_the_probe => Some((AckReason::SignOffline, self.no_reply_error())),
            _ => None,
        }
    }

    pub(super) fn no_reply_error(&self) -> String {
        if let Some(secret) = self.config.protocol.settings.iter().find(|setting| setting.shape == Shape::Secret) {
            return format!("no reply; check the sign's power and network, its `port` and its `{}`", secret.name);
        }
        format!("no reply from address {}; check the sign's power, wiring and address", self.config.setup.address.0)
    }

    /// Answers every request, since nothing can be sent.
    pub fn give_up(&mut self, reason: AckReason, error: &str, context: &mut LineContext) {
        self.transfer.take_ready();
        self.transfer.drop_target();
        // `resume` takes effect even so.
        while self.activate_command(context) {}
        self.requests.answer_where(context, |pending| Some(pending.verdict_if_undelivered(reason, error)));
    }

    /// The message `key` has been replaced or removed, or has expired.
    pub(super) fn overtake(&mut self, key: &ItemKey, status: Status, context: &mut LineContext) {
        self.requests.mark_overtaken(key, status);
        self.answer_overtaken(context);
    }

    /// An overtaken message whose frames are already on their way may still arrive, so its ack waits for them.
    pub(super) fn answer_overtaken(&mut self, context: &mut LineContext) {
        self.requests.answer_where(context, |pending| {
            pending.overtaken.filter(|_| !self.transfer.is_delivering(pending)).map(Verdict::from)
        });
    }

    /// Answers for the messages that are not among those about to be planned.
    fn answer_messages_that_must_wait(&mut self, selection: Option<&Selection>, context: &mut LineContext) {
        let (schedule, now) = (self.content.schedule(), context.now);
        let (in_rotation, planned) =
            selection.map_or((&[][..], 0..0), |selection| (&selection.entries[..], planned_part(selection)));
        self.requests.answer_where(context, |pending| {
            let key = pending.key()?;
            let is_on_the_wire = self.transfer.is_in_flight() && self.transfer.is_delivering(pending);
            let is_requested = |entry: &Entry| entry.key == *key && entry.source != Source::Playlist;
            let reason = match in_rotation.iter().position(is_requested) {
                _ if is_on_the_wire || self.revisions.is_unchecked(key) => return None,
                Some(position) if planned.contains(&position) => return None,
                Some(_) => AckReason::WaitingTurn,
                None if let Some(failure) = self.content.render_failure(key) => {
                    return Some(pending.verdict_if_undelivered(AckReason::Refused, &failure.message));
                }
                None if schedule.find(key).is_some_and(|posted| schedule.is_due(&posted.entry, now)) => {
                    let is_blanked =
                        in_rotation.iter().any(|entry| entry.source == Source::Blank) && schedule.is_blanked(now);
                    if is_blanked { AckReason::Blanked } else { AckReason::Outranked }
                }
                None => AckReason::NotDue,
            };
            pending.verdict_if_settled(Verdict::because(Status::Accepted, reason))
        });
    }

    fn plan_content(&mut self, selection: &Selection, context: &mut LineContext) {
        let now = context.now.mono;
        if self.memory.is_refresh_due(now) {
            self.dimmer.doubt();
        }
        self.agenda.plan_by(self.memory.refresh_if_due(&self.config, now));
        let unfinished = self.transfer.take_target_for(&selection.entries[selection.current].key);
        let is_resumed = unfinished.is_some();
        let (rotation, serial) = (self.config.setup.rotation, self.requests.latest_serial());
        let target =
            unfinished.or_else(|| self.content.target(selection, rotation, self.memory.planner(), serial, context));
        let Some(mut target) = target else {
            return self.give_up(AckReason::Refused, "the sign's memory has no room even for a blank message", context);
        };
        target.wanted.now = now;
        target.wanted.local = target.wanted.program.as_ref().and_then(|_| self.schedule().local(context.now));
        let target = Arc::new(target);
        if is_resumed {
            self.transfer.resume_target(target.clone());
        }
        self.answer_overtaken(context);
        match self.memory.planner().plan(&target.wanted) {
            Plan::Send(step) => self.offer_content(step, target, context),
            Plan::Hindered(hindrance) => {
                self.answer_hindered(&hindrance, context);
                if is_resumed {
                    self.agenda.plan_now();
                }
            }
            Plan::Settled { shows, wake } => {
                self.transfer.drop_target();
                self.target_displayed(&target, &shows, None, context);
                self.agenda.plan_by(self.content.start_turn(&target, &shows, now));
                self.agenda.plan_by(wake);
                if is_resumed {
                    // Newer values may have been waiting for this target to be finished.
                    self.agenda.plan_now();
                }
            }
        }
    }

    /// Readies the step, unless a refusal or the wear limit holds it back.
    fn offer_content(&mut self, step: Step<AnyChange>, target: Arc<Target>, context: &mut LineContext) {
        let now = context.now.mono;
        let change = target.content_hash().wrapping_add(target.wanted.current as u64);
        if step.writes > 0
            && let Some(yearly) = self.wear.note_demand(change, now)
        {
            tracing::warn!(
                sign = %self.config.id,
                "content changes at a pace of {yearly} writes a year, and this sign's memory wears out at about 100,000; change it less often"
            );
        }
        if let Some(until) = self.transfer.refused_until(&target, &step.frames, now) {
            // The turn passes on, so that the other entries need not wait for this one.
            self.agenda.plan_by(self.content.start_turn(&target, &[target.wanted.current], now));
            self.agenda.plan_by(Some(until));
            let error = "the sign refused this content a moment ago";
            return self.send_no_content(context, |pending| pending.verdict_if_undelivered(AckReason::Refused, error));
        }
        let held_until = self.wear.held_until(now).filter(|_| step.writes > 0);
        if held_until.is_some() && !self.is_exempt_from_wear_limit(&target) {
            self.agenda.plan_by(held_until);
            return self.send_no_content(context, |_| Verdict::because(Status::Accepted, AckReason::WearLimit));
        }
        let warning =
            held_until.map(|_| "max_writes_per_day is spent; this write went ahead because of an alert".into());
        self.transfer.set_ready(Job::new(step.warning(warning), Purpose::Content(target)));
    }

    /// Answers the requests about content, since none will be sent for now.
    pub(super) fn send_no_content(&mut self, context: &mut LineContext, verdict: impl Fn(&Pending) -> Verdict) {
        self.transfer.drop_target();
        self.requests.answer_where(context, |pending| pending.verdict_if_settled(verdict(pending)));
    }

    /// A new alert is never held back, and nor is what replaces an alert or half a page. Alerts that only take
    /// turns, or that follow a variable, are.
    fn is_exempt_from_wear_limit(&self, target: &Target) -> bool {
        if self.display.is_interrupted() || target.wanted.urgent != self.display.shows_an_alert() {
            return true;
        }
        target.wanted.urgent
            && (self.content.has_awaited_entry(target)
                || self.display.shows_something_outside(target)
                || self.requests.pending().iter().any(|pending| target.serves(pending)))
    }

    /// Gives the first command the place of the content's step, unless that is for an alert or for a message
    /// that came before the command.
    fn plan_command(&mut self, context: &mut LineContext) {
        let Some(queued) = self.requests.next_command() else { return };
        if queued.pending.goal != Goal::Command {
            // The command before it has only just been answered.
            return self.agenda.plan_now();
        }
        if self.transfer.ready_job().is_some_and(|job| job.is_alert() || self.requests.has_content_before(queued)) {
            return;
        }
        match self.command_step(&queued.command, context) {
            Ok(step) if context.has_passed(queued.barrier) => {
                self.transfer.set_ready(Job { step, purpose: Purpose::Command });
            }
            // This sign's later messages wait for the disk with it, and the line serves the other signs.
            Ok(_) => _ = self.transfer.take_ready(),
            Err(invalid) => {
                if let Some(queued) = self.requests.pop_command() {
                    self.requests.answer(queued.pending, invalid, context);
                }
                self.agenda.plan_now();
            }
        }
    }

    pub(super) fn command_step(
        &self,
        command: &ParsedCommand,
        context: &LineContext,
    ) -> Result<Step<Option<AnyChange>>, Invalid> {
        let now = context.now.mono;
        let step = match command.name {
            "raw" => commands::raw_step(command, self.config.setup.replies)?,
            _ => self.memory.planner().command(command, now)?.map(Some),
        };
        let Some(until) = self.wear.held_until(now).filter(|_| step.writes > 0) else { return Ok(step) };
        let wait = (until - now).as_secs() + 1;
        Err(Reason::WearLimit.because(format!("max_writes_per_day is spent; the next write is allowed in {wait}s")))
    }

    /// `clear`, `resume`, `refresh` and `sync_clock` change what is wanted, and the usual planning does the rest.
    fn start_command_without_a_step(&mut self, context: &LineContext) {
        if self.requests.next_command().is_some_and(|queued| queued.pending.goal != Goal::Command) {
            self.activate_command(context);
        }
    }

    /// Takes the first command out of the queue, and applies what it changes in the agent. Returns whether there was one.
    fn activate_command(&mut self, context: &LineContext) -> bool {
        match self.requests.activate_command() {
            None => return false,
            Some("resume") => {
                self.memory.reclaim();
                self.end_manual();
            }
            Some("refresh") => {
                self.dimmer.doubt();
                self.transfer.forget_refusal();
                self.transfer.drop_target();
                self.forget(Scope::Contents);
            }
            Some("sync_clock") => self.sync_clock_soon(context.now.mono),
            Some(_) => {}
        }
        true
    }
}
