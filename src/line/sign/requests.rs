//! A request arrives: it is checked, and changes the schedule or joins the queue of commands.

use std::sync::Arc;
use std::time::Duration;

use super::acks::Goal;
use super::{Sign, records};
use crate::content::{Message, Name};
use crate::input::{Interval, Invalid, Reason};
use crate::line::{Arrival, Body, EventKind, Request, RequestKind, Shared, Status};
use crate::protocol::Scope;
use crate::schedule::{Entry, MAX_POSTED, Posted};

const ALERT_TTL: Duration = Duration::from_secs(30);
/// Removals wait for the display to settle; past this many, they are answered without waiting.
const MAX_WAITING: usize = 256;

impl Sign {
    pub fn handle_request(&mut self, request: &Arc<Request>, shared: &mut Shared) {
        if !self.is_news(request, shared) {
            return;
        }
        let taken = match &request.body {
            Ok(Body::Show { name, message, payload }) => self.post(request, name, message, payload, shared),
            Ok(Body::Remove(name)) => {
                self.withdraw(request, name, shared);
                Ok(())
            }
            Ok(Body::Command { name, arguments }) => self.queue_command(request, name, arguments, shared),
            Err(invalid) => Err(invalid.clone()),
        };
        match taken {
            Ok(()) => self.dirty = true,
            Err(invalid) => {
                let pending = self.owe(request, Goal::Command);
                self.answer(pending, invalid, shared);
            }
        }
    }

    /// A replay counts only if it is new to this sign; and a replayed alert, only if it says that it still holds.
    fn is_news(&mut self, request: &Request, shared: &mut Shared) -> bool {
        let Some(retention) = &request.retention else { return true };
        let (news, changed) = self.replays.note(retention);
        changed.iter().for_each(|(topic, hashes)| records::save_retained(&self.config.id, topic, hashes, shared));
        let still_holds = |message: &Message| {
            message.ttl == Some(Interval(None)) || message.expires_at.is_some_and(|at| at > shared.now.wall)
        };
        let replayed_alert = retention.arrival == Arrival::Replay && request.kind == RequestKind::Alert;
        news && (!replayed_alert || matches!(&request.body, Ok(Body::Show { message, .. }) if still_holds(message)))
    }

    fn post(
        &mut self,
        request: &Arc<Request>,
        name: &Name,
        message: &Arc<Message>,
        payload: &Arc<str>,
        shared: &mut Shared,
    ) -> Result<(), Invalid> {
        let entry = Entry::new(request.kind.source(), name.clone(), message.clone());
        let key = entry.key.clone();
        if !self.schedule.has_room_for(&entry) {
            let cause = format!(
                "the sign already keeps {MAX_POSTED} {}s; remove one with an empty payload",
                entry.source.label()
            );
            return Err(Reason::TooMany.because(cause));
        }
        let render = super::renders::render(&*self.driver, &entry, &shared.values);
        let warnings = render.warnings()?;
        let deadline = lifetime(request, message).map(|ttl| request.received + ttl);
        let posted = Posted { entry, deadline, group: request.group.clone(), payload: payload.clone() };
        let mut pending = self.owe(request, Goal::Show(key.clone()));
        pending.warnings = warnings;
        if posted.has_expired(shared.now) {
            self.answer(pending, Status::Expired, shared);
            return Ok(());
        }
        self.overtake(&key, Status::Superseded, shared);
        self.last_post = pending.serial;
        self.pending.push(pending);
        self.renders.insert_fresh(render);
        self.refusal = None;
        self.new_alert |= request.kind == RequestKind::Alert;
        self.schedule.post(posted);
        self.unsaved.insert(key);
        if message.force {
            self.ongoing.take_if(|_| !self.in_flight);
            self.forget(Scope::Contents);
        }
        self.end_manual();
        Ok(())
    }

    fn withdraw(&mut self, request: &Arc<Request>, name: &Name, shared: &mut Shared) {
        let removed = self.schedule.remove(&request.kind.source().key(name), request.group.as_ref());
        let pending = self.owe(request, Goal::Removal);
        removed.iter().for_each(|posted| self.discard(posted, Status::Superseded, shared));
        if removed.is_some() && self.pending.len() < MAX_WAITING {
            self.pending.push(pending);
        } else {
            self.answer(pending, Status::Removed, shared);
        }
    }

    /// Tidies up after a message that has left the schedule.
    pub(super) fn discard(&mut self, posted: &Posted, fate: Status, shared: &mut Shared) {
        self.unsaved.insert(posted.entry.key.clone());
        self.overtake(&posted.entry.key, fate, shared);
        if fate == Status::Expired {
            self.emit(EventKind::Expired { name: posted.entry.name.clone(), source: posted.entry.source }, shared);
        }
    }

    /// The operator may have changed anything in the meantime.
    pub(super) fn end_manual(&mut self) {
        if std::mem::take(&mut self.manual) {
            self.forget(Scope::Contents);
        }
    }
}

/// The sender's `ttl`, cut short by an MQTT 5 expiry. An alert that says nothing of its end gets the default.
fn lifetime(request: &Request, message: &Message) -> Option<Duration> {
    let unsaid = message.ttl.is_none() && message.expires_at.is_none() && request.expiry.is_none();
    if unsaid && request.kind == RequestKind::Alert {
        return Some(ALERT_TTL);
    }
    message.ttl.and_then(|Interval(ttl)| ttl).into_iter().chain(request.expiry).min()
}
