//! A request arrives: it is checked, and then changes the schedule or joins the queue of commands.

use std::sync::Arc;
use std::time::Duration;

use super::acks::{Goal, Verdict};
use super::lifetime::Lifetime;
use super::renders::Render;
use super::{Sign, commands};
use crate::content::{Context, Message, Name, sooner};
use crate::contract::{AckReason, HoldingStatus, RequestKind, Source, Status};
use crate::input::{Interval, Invalid, Node, Reason};
use crate::line::context::LineContext;
use crate::line::{Arrival, Body, Origin, Request};
use crate::protocol::Scope;
use crate::schedule::{Entry, MAX_POSTED, Posted};

/// A removal is answered once the display has changed, unless this many requests are waiting already.
const MAX_PENDING: usize = 256;
/// The replays that follow one subscription all come within this time.
const LONGEST_REPLAY: Duration = Duration::from_secs(30);

impl Sign {
    pub fn handle_request(&mut self, request: &Arc<Request>, context: &mut LineContext) {
        if !self.is_new(request, context) || self.is_outdated_correction(request) {
            return;
        }
        self.take_newest_values(context);
        let taken = match &request.body {
            Ok(Body::Show { name, message, payload }) => self.post(request, name, message, payload, context),
            Ok(Body::Remove(name)) => self.remove(request, name, context),
            Ok(Body::Command { name, arguments }) => self.queue_command(request, name, arguments, context),
            Err(invalid) => Err(invalid.clone()),
        };
        match taken {
            Ok(()) => {
                // The line may start a step, or save, before this sign's next plan.
                self.transfer.take_ready();
                self.agenda.note_change();
                self.agenda.plan_now();
            }
            Err(invalid) => {
                // One that was only too long in the queue may still be wanted, so the hub may send it again.
                if context.has_hub && request.kind != RequestKind::Command && invalid.reason != Reason::Stale {
                    self.revisions.note_rejected(request, &invalid.message);
                    self.agenda.note_change();
                }
                let pending = self.requests.register(request, Goal::Command);
                self.requests.answer(pending, invalid, context);
            }
        }
    }

    /// Answers a command that had no ack when the agent last stopped. Only `clear` is known to have run, since
    /// its effect is stored together with its record.
    pub(super) fn answer_interrupted_command(&mut self, request: &Arc<Request>, context: &mut LineContext) {
        if request.name.as_deref() == Some("clear") {
            let pending = self.requests.register(request, Goal::Settle);
            return self.requests.add_pending(pending);
        }
        let pending = self.requests.register(request, Goal::Command);
        let error = "the agent stopped before it could answer, so the command may not have run; it is not tried again";
        self.requests.answer(
            pending,
            Verdict::because(Status::Failed, AckReason::AgentRestarted).with_error(error),
            context,
        );
    }

    /// A replay of a retained request counts only if it is new to this sign. A replayed alert must also say
    /// that it still holds.
    fn is_new(&mut self, request: &Request, context: &mut LineContext) -> bool {
        let Some(retention) = &request.retention else { return true };
        let message = if let Ok(Body::Show { message, .. }) = &request.body { Some(message) } else { None };
        let (is_new, changed) = self.requests.note_retained(retention);
        let volatile = match &request.body {
            Ok(Body::Show { name, message, payload }) if !message.persist => {
                Some((request.kind.source().key(name), payload))
            }
            _ => None,
        };
        self.persisted.save_retained(retention, changed, volatile, context);
        self.agenda.note_change();
        let still_holds = message.is_some_and(|message| {
            message.ttl == Some(Interval(None)) || message.expires_at.is_some_and(|at| at > context.now.wall)
        });
        let is_replayed_alert = retention.arrival == Arrival::Replay && request.kind == RequestKind::Alert;
        is_new && (!is_replayed_alert || (still_holds && !self.has_narrower_alert(request)))
    }

    /// Replayed alerts are passed on as they come, in the broker's order. So it is here that the sign's own topic beats
    /// its groups', and any group beats `all`.
    fn has_narrower_alert(&self, replay: &Request) -> bool {
        let Ok(Body::Show { name, .. }) = &replay.body else { return false };
        let narrowness = |group: &Option<Name>| group.as_ref().map_or(2, |group| u8::from(&**group != "all"));
        self.schedule().find(&Source::Alert.key(name)).is_some_and(|posted| {
            let came_with_it = posted.received.is_some_and(|received| replay.received <= received + LONGEST_REPLAY);
            came_with_it && narrowness(&posted.group) > narrowness(&replay.group)
        })
    }

    fn post(
        &mut self,
        request: &Arc<Request>,
        name: &Name,
        message: &Arc<Message>,
        payload: &Arc<str>,
        context: &mut LineContext,
    ) -> Result<(), Invalid> {
        let mut entry = Entry::new(request.kind.source(), name.clone(), message.clone());
        (entry.author, entry.revision, entry.terms) = (request.author.clone(), request.revision, request.terms.clone());
        entry.end_in_zone(&self.config.inventory_content.zone);
        let (key, message) = (entry.key.clone(), &entry.message.clone());
        if let Some(kept) = self.schedule().entry_that_keeps_the_name_of(&entry) {
            return Err(Reason::NotAllowed.because(format!(
                "`{name}` is a playlist entry of priority {}, which is above the sender's `max_priority`; choose another name",
                kept.message.priority.0
            )));
        }
        if !self.schedule().has_room_for(&entry) {
            let kind = entry.source.label();
            let cause = format!("the sign already keeps {MAX_POSTED} {kind}s; remove one with an empty payload");
            return Err(Reason::TooMany.because(cause));
        }
        let environment = self.schedule().environment(context.now);
        message.check_for_sign(&environment)?;
        message.check_vars(environment.values)?;
        let render = Render::new(&entry, self.memory.planner(), &environment);
        let mut warnings = render.result.as_ref().map_err(Invalid::clone)?.warnings.clone();
        let lifetime = Lifetime::new(request, message, &render, context.config.byte_time, context.now);
        warnings.extend(render.text_warnings.iter().cloned().chain(lifetime.warning));
        let deadline = lifetime.ttl.map(|ttl| request.received + ttl.saturating_sub(request.age));
        let end = sooner(deadline.map(|deadline| context.now.at(deadline).wall), message.expires_at);
        warnings.extend(message.when.never_due_warning(end, &environment));
        let received = Some(request.received);
        let posted = Posted { entry, received, deadline, group: request.group.clone(), payload: payload.clone() };
        let mut pending =
            self.requests.register(request, Goal::Show { key: key.clone(), version: render.version.hash });
        pending.warnings = warnings;
        if posted.has_expired(context.now) {
            if matches!(request.origin, Origin::Correction { .. }) {
                self.revisions.note_rejected(request, "it has expired already, by the clock of the sign's box");
            }
            pending.warnings.push("it will never show, since its lifetime is already over".to_owned());
            self.requests.answer(pending, Status::Expired, context);
            return Ok(());
        }
        self.note_revision(&posted, request.origin, context);
        self.overtake(&key, Status::Superseded, context);
        self.requests.add_pending(pending);
        self.content.post(posted, render);
        self.transfer.forget_refusal();
        if message.force {
            // With a step in flight, `finish_job` does this once the step has ended.
            if !self.transfer.is_in_flight() {
                self.transfer.drop_target();
            }
            self.forget(Scope::Contents);
            self.memory.reclaim();
        }
        self.end_manual();
        if request.kind == RequestKind::Alert {
            self.urgency.get_or_insert_default();
        }
        Ok(())
    }

    fn remove(&mut self, request: &Arc<Request>, name: &Name, context: &mut LineContext) -> Result<(), Invalid> {
        let key = request.kind.source().key(name);
        let removed = self.content.remove(&key, request.group.as_ref());
        // The hub's corrections are about its own requests only.
        let may_dismiss = request.kind == RequestKind::Alert && !matches!(request.origin, Origin::Correction { .. });
        let dismissed = if may_dismiss { self.dismiss_alert(name, context) } else { Ok(false) };
        let (changes_display, warning) = match dismissed {
            Ok(was_latched) => (was_latched || removed.is_some(), None),
            Err(still_holds) if removed.is_some() => (true, Some(still_holds.message)),
            Err(still_holds) => return Err(still_holds),
        };
        let was_there = removed.is_some();
        match (removed, request.origin) {
            (Some(posted), Origin::Correction { .. }) => self.revisions.note_ended(&posted, None),
            (Some(posted), _) => self.note_ended(&posted, HoldingStatus::Removed, context),
            (None, _) => {}
        }
        let mut pending = self.requests.register(request, Goal::Removal);
        pending.warnings.extend(warning);
        if was_there {
            self.overtake(&key, Status::Superseded, context);
        }
        if changes_display && self.requests.pending().len() < MAX_PENDING {
            self.requests.add_pending(pending);
        } else {
            self.requests.answer(pending, Status::Removed, context);
        }
        Ok(())
    }

    fn queue_command(
        &mut self,
        request: &Arc<Request>,
        name: &str,
        arguments: &Node,
        context: &mut LineContext,
    ) -> Result<(), Invalid> {
        let queued = self.requests.queued_commands();
        let definition = commands::find_permitted(name, &self.config, queued, context)?;
        let mut command =
            definition.read(arguments.clone(), &Context::of_request(context.config.vocabulary, &context.values))?;
        command.content = command.content.evaluate(&self.schedule().environment(context.now)).content;
        let goal = commands::goal_of(&command);
        // Earlier commands may change how it is judged, so it is rejected this early only if it is the first.
        if goal == Goal::Command && queued == 0 {
            self.command_step(&command, context)?;
        }
        if command.name == "clear" {
            // This happens at once, so that it cannot drop a message that is sent after it.
            for posted in self.content.clear(request.received) {
                self.note_ended(&posted, HoldingStatus::Cleared, context);
                self.overtake(&posted.entry.key, Status::Superseded, context);
            }
        }
        let pending = self.requests.register(request, goal);
        self.requests.queue_command(pending, command, context.request_barrier());
        Ok(())
    }
}
