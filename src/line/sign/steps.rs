//! The steps that a sign offers its line, and what follows when one starts and when it ends.

use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};

use super::Sign;
use super::acks::{Goal, Pending, Verdict};
use super::clock::until_midnight;
use super::liveness::Silence;
use super::plays::plays_of;
use super::target::{Target, Version};
use super::transfer::{Job, Purpose, StartedJob};
use crate::content::Name;
use crate::contract::{AckReason, Delivery, EventKind, Source, Status};
use crate::line::context::LineContext;
use crate::line::exchange::Outcome;
use crate::protocol::{AfterRefusal, Judgement, Scope};
use crate::time::Now;

/// A turn counts from the start of the step that showed it, so that a rotation keeps its period exactly.
/// It counts from no earlier than this before the step's end, so that a slow page still gets its time on display.
const LONGEST_HEAD_START: Duration = Duration::from_millis(100);

impl Sign {
    /// The step for content or a command that is waiting for the line.
    pub fn ready_job(&self) -> Option<&Job> {
        self.transfer.ready_job()
    }

    pub fn take_ready_job(&mut self) -> Option<Job> {
        self.transfer.take_ready()
    }

    pub fn job_in_flight(&self) -> Option<&Job> {
        self.transfer.job_in_flight()
    }

    /// Whether a request has brought an alert, or the inventory has raised one, that is not yet on its way to the sign.
    pub fn has_new_alert(&self) -> bool {
        if self.urgency.as_ref().is_some_and(|urgency| !urgency.unsent.is_empty()) {
            return true;
        }
        let on_the_wire = self.transfer.unfinished_target().filter(|_| self.transfer.is_in_flight());
        let versions = on_the_wire.map_or(&[][..], |target| &target.versions);
        let mut alerts = self.requests.unsent_alerts();
        alerts.any(|(key, hash)| !versions.iter().any(|version| version.entry.key == *key && version.hash == hash))
    }

    /// Until then, the sign is sent nothing but a new alert.
    pub fn quiet_until(&self) -> Option<Instant> {
        self.liveness.quiet_until()
    }

    pub fn clock_deadline(&self) -> Option<Instant> {
        self.clock.deadline().filter(|_| !self.is_offline() || self.liveness.next_frame_is_probe())
    }

    /// The step that sets the sign's clock to `named`.
    pub fn clock_job(&self, named: DateTime<Utc>, now: Now) -> Option<Job> {
        let local = self.config.inventory_content.zone.local(named);
        Some(Job::new(self.memory.planner().clock(local, now.mono)?, Purpose::Clock(named)))
    }

    /// A step that is ready would draw a reply as well as a probe does.
    pub fn probe_deadline(&self) -> Option<Instant> {
        self.liveness.probe_deadline().filter(|_| self.ready_job().is_none())
    }

    /// None if the protocol has no harmless frame. An offline sign is then tried with its clock or its content.
    pub fn probe_job(&mut self, now: Instant) -> Option<Job> {
        let step = self.memory.planner().probe(now);
        if step.is_none() {
            self.liveness.skip_probe();
            self.reporter.plays.note_lack_of_a_probe();
            if self.liveness.next_frame_is_probe() {
                self.sync_clock_soon(now);
                self.agenda.plan_now();
            }
        }
        step.map(|step| Job::new(step, Purpose::Probe))
    }

    pub fn start_job(&mut self, job: Job, now: Instant) {
        self.memory.step_started(&job.step);
        if job.step.writes > 0 {
            self.wear.spend(job.step.writes, now);
            for warning in &job.step.warnings {
                tracing::warn!(sign = %self.config.id, "{warning}");
            }
        }
        match &job.purpose {
            Purpose::Content(target) => {
                self.requests.count_content_attempt(target, self.liveness.attempt());
                if let Some(urgency) = &mut self.urgency {
                    urgency.unsent.retain(|key| target.position(key).is_none());
                }
            }
            Purpose::Command if !job.frames().is_empty() => self.requests.count_command_attempt(),
            Purpose::Clock(_) => self.requests.count_clock_attempt(),
            Purpose::Brightness { .. } => self.dimmer.doubt(),
            Purpose::Command | Purpose::Probe | Purpose::Errand => {}
        }
        self.transfer.start(StartedJob { job, started: now, serial: self.requests.latest_serial() });
        self.agenda.note_change();
    }

    /// `warnings` are those that came with the sign's replies.
    pub fn finish_job(&mut self, outcome: Outcome, warnings: Vec<String>, context: &mut LineContext) {
        let Some(mut started) = self.transfer.finish() else { return };
        let step = &mut started.job.step;
        for warning in warnings {
            self.reporter.set_last_error(warning.clone());
            step.warnings.push(warning);
        }
        if !step.busy.is_zero() {
            self.liveness.keep_quiet_until(context.now.mono + step.busy);
        }
        match outcome {
            Outcome::Delivered { delivery, reply } => self.job_delivered(started, delivery, &reply, context),
            Outcome::Refused { cause, reply } => self.job_refused(started.job, &cause, &reply, context),
            Outcome::NoReply => {
                self.reporter.plays.note_silence(started.started);
                self.job_unanswered(context);
            }
            Outcome::Abandoned | Outcome::LineDown => {
                if outcome == Outcome::Abandoned && step.writes > 0 {
                    self.display.interrupt();
                    self.reporter.plays.end();
                }
                self.transfer.drop_target();
            }
        }
        self.follow_inspection(context);
        self.answer_overtaken(context);
        self.agenda.plan_now();
    }

    fn job_delivered(&mut self, started: StartedJob, delivery: Delivery, reply: &[u8], context: &mut LineContext) {
        let (StartedJob { job: Job { mut step, purpose }, started, serial }, now) = (started, context.now.mono);
        let has_replied = delivery == Delivery::Confirmed;
        let delivery = if step.reply_confirms { delivery } else { Delivery::Sent };
        match self.memory.step_delivered(&mut step, delivery, reply, now) {
            Judgement::Success => {}
            Judgement::Inconclusive => return self.sign_replied(false, context),
            Judgement::Refusal(cause) => return self.answer_refusal(purpose, &cause, reply, context),
        }
        // A `force` that came while this step was on the wire must not be undone by it.
        let was_forced = self.requests.pending().iter().any(|pending| pending.serial > serial && self.forces(pending));
        match &purpose {
            Purpose::Content(target) => {
                self.requests.add_warnings(target, &step.warnings);
                if let Some(shows) = &step.shows {
                    self.transfer.target_reached(target, shows);
                    self.target_displayed(target, shows, Some((delivery, reply)), context);
                    self.content.start_turn(target, shows, now - (now - started).min(LONGEST_HEAD_START));
                }
            }
            Purpose::Command => self.command_delivered(step.manual, step.warnings, delivery, reply, context),
            Purpose::Brightness { level, .. } => self.dimmer.level_delivered(*level),
            Purpose::Clock(named) => self.clock_delivered(*named, delivery, reply, context),
            Purpose::Probe | Purpose::Errand => {}
        }
        if was_forced {
            self.transfer.drop_target();
            self.forget(Scope::Contents);
        }
        if has_replied {
            self.sign_replied(matches!(purpose, Purpose::Content(_)), context);
        }
    }

    fn forces(&self, pending: &Pending) -> bool {
        pending.key().and_then(|key| self.schedule().find(key)).is_some_and(|posted| posted.entry.message.force)
    }

    /// The acks, events and plays that follow when the target's items `shows` are on display. `evidence` is
    /// that of the step which put them there, and none if the sign had them already.
    pub(super) fn target_displayed(
        &mut self,
        target: &Target,
        shows: &[usize],
        evidence: Option<(Delivery, &[u8])>,
        context: &mut LineContext,
    ) {
        self.requests.target_reached(target);
        self.reporter.set_refusal(None);
        self.content.count_passes(target, shows, context.now.mono);
        self.requests.answer_where(context, |pending| {
            let delivered = match evidence {
                Some((delivery, reply)) => Verdict::from(Status::from(delivery)).with_reply(reply),
                // A planner may learn only after its last step that no more are needed.
                None if pending.attempts > 0 => Status::Sent.into(),
                None => Status::Unchanged.into(),
            };
            match pending.key().and_then(|key| target.position(key)) {
                _ if !target.serves(pending) => None,
                Some(position) if shows.contains(&position) => Some(delivered),
                Some(_) => pending.verdict_if_settled(Verdict::because(Status::Accepted, AckReason::WaitingTurn)),
                None => pending.verdict_if_settled(delivered),
            }
        });
        let shown: Vec<&Version> = shows.iter().filter_map(|index| target.versions.get(*index)).collect();
        let current = target.versions.get(target.wanted.current).filter(|_| shows.contains(&target.wanted.current));
        let Some(lead) = current.or(shown.first().copied()) else { return };
        let new = self.display.show(&shown, lead, evidence.map(|(delivery, _)| delivery), context.now.wall);
        let delivery = self.display.delivery();
        self.reporter.plays.show(plays_of(target, shows, delivery), evidence.is_some());
        for version in shown {
            self.revisions.note_displayed(&version.entry, delivery);
            let is_first_time = self.content.mark_shown(version);
            let is_new = new.iter().any(|new| new.entry.key == version.entry.key);
            let (name, source) = (version.entry.name.clone(), version.entry.source);
            if is_new && is_first_time && source != Source::Blank {
                let shown = EventKind::Shown { name, source, text: version.text.to_string(), delivery };
                self.reporter.report_event(shown, context);
            }
        }
    }

    /// `manual` says that the command hands the display to the operator.
    fn command_delivered(
        &mut self,
        manual: bool,
        warnings: Vec<String>,
        delivery: Delivery,
        reply: &[u8],
        context: &mut LineContext,
    ) {
        let Some(mut queued) = self.requests.pop_command() else { return };
        // A pinned page changes how much memory is left for the rest.
        self.content.render_again();
        // The command may have changed the sign's own brightness, or reset it.
        self.dimmer.doubt();
        if manual {
            let name = Name::known(queued.command.name);
            self.display.start_manual(name.clone(), delivery, context.now.wall);
            self.reporter.plays.show_manual(name, delivery);
            let Pending { serial, request, .. } = &queued.pending;
            if self.requests.has_post_after(*serial) || self.schedule().has_alert_after(request.received) {
                self.end_manual();
            }
        }
        queued.pending.warnings = warnings;
        if queued.command.name == "set_brightness" && self.schedule().level(context.now).is_some() {
            queued
                .pending
                .warnings
                .push("the sign's `brightness` in the inventory takes over again at once".to_owned());
        }
        let status = if queued.pending.attempts == 0 { Status::Accepted } else { delivery.into() };
        self.requests.answer(queued.pending, Verdict::from(status).with_reply(reply), context);
    }

    /// A frame has set the clock to `named`: this sign's own frame, or one for the whole line.
    pub fn clock_delivered(
        &mut self,
        named: DateTime<Utc>,
        delivery: Delivery,
        reply: &[u8],
        context: &mut LineContext,
    ) {
        if !self.is_offline() {
            self.clock.record_sync(named);
        }
        if self.requests.pending().iter().any(|pending| pending.goal == Goal::Clock && pending.attempts == 0) {
            self.requests.count_clock_attempt();
        }
        self.finish_clock(named, context, |_| Verdict::from(Status::from(delivery)).with_reply(reply));
    }

    fn finish_clock(&mut self, named: DateTime<Utc>, context: &mut LineContext, verdict: impl Fn(&Pending) -> Verdict) {
        let zone = &self.config.inventory_content.zone;
        let mut interval = self.config.clock_sync;
        if self.config.protocol.clock.is_some_and(|clock| clock.needs_date_at_midnight) {
            interval = interval.map(|interval| interval.min(until_midnight(named, zone)));
        }
        self.clock.schedule_next(named, interval, zone, context.now);
        self.requests.answer_where(context, |pending| (pending.goal == Goal::Clock).then(|| verdict(pending)));
        self.agenda.plan_now();
    }

    fn job_refused(&mut self, Job { mut step, purpose }: Job, cause: &str, reply: &[u8], context: &mut LineContext) {
        let next = self.memory.step_refused(&mut step, reply);
        if next == AfterRefusal::Replan && matches!(purpose, Purpose::Content(_)) {
            tracing::warn!(sign = %self.config.id, "{cause}; setting it right");
            self.transfer.drop_target();
            return self.sign_replied(false, context);
        }
        self.answer_refusal(purpose, cause, reply, context);
    }

    fn answer_refusal(&mut self, purpose: Purpose, cause: &str, reply: &[u8], context: &mut LineContext) {
        let error = format!("the sign refused: {cause}");
        let verdict = |pending: &Pending| pending.verdict_if_undelivered(AckReason::Refused, &error).with_reply(reply);
        match purpose {
            Purpose::Content(target) => {
                self.reporter.set_refusal(Some(error.clone()));
                self.transfer.target_refused(&target, context.now.mono);
                self.requests.answer_where(context, |pending| target.serves(pending).then(|| verdict(pending)));
            }
            Purpose::Command => {
                if let Some(queued) = self.requests.pop_command() {
                    let verdict = verdict(&queued.pending);
                    self.requests.answer(queued.pending, verdict, context);
                }
            }
            Purpose::Brightness { .. } => self.dimmer.level_refused(context.now.mono),
            Purpose::Clock(named) => self.finish_clock(named, context, verdict),
            Purpose::Probe | Purpose::Errand => {}
        }
        self.reporter.set_last_error(error);
        self.sign_replied(false, context);
    }

    /// `took_content` says that the reply confirmed content, which a returning sign then need not be sent again.
    fn sign_replied(&mut self, took_content: bool, context: &mut LineContext) {
        let now = context.now.mono;
        self.liveness.record_reply(context.now.wall);
        self.reporter.plays.note_reply(now);
        if !self.config.setup.replies {
            return;
        }
        let was_offline = self.liveness.set_online(self.config.probe_interval.map(|interval| now + interval));
        if was_offline {
            tracing::info!(sign = %self.config.id, "answers again");
            if !took_content {
                self.forget_after_absence(now);
            }
            self.sync_clock_soon(now);
        }
        self.reporter.report_availability(true, context);
    }

    fn job_unanswered(&mut self, context: &mut LineContext) {
        let now = context.now.mono;
        self.transfer.drop_target();
        self.liveness.keep_quiet_until(now + self.config.reply_timeout / 2);
        let reason = match self.liveness.record_silence(self.config.retries, context.sign_count, now) {
            Silence::WillRetry => return,
            Silence::WentOffline => AckReason::NoReply,
            Silence::StillOffline => AckReason::SignOffline,
        };
        let error = self.no_reply_error();
        self.reporter.set_last_error(error.clone());
        self.reporter.report_availability(false, context);
        self.give_up(reason, &error, context);
    }
}
