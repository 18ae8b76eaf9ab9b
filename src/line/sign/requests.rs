//! The requests that a sign has yet to answer, and the queue in which its commands keep their order.

use std::collections::VecDeque;
use std::sync::Arc;

use super::acks::{Goal, Pending, Verdict};
use super::target::Target;
use crate::content::Name;
use crate::contract::{RequestKind, Status};
use crate::line::context::LineContext;
use crate::line::replays::Changed;
use crate::line::{Replays, Request, Retention};
use crate::protocol::{ItemKey, ParsedCommand};

pub struct Requests {
    sign: Name,
    /// The serial number that was last given out.
    serial: u64,
    /// The serial number of the latest message or alert.
    last_post: u64,
    /// The serial number of the latest message, alert or removal.
    last_content_change: u64,
    /// What the sign displays takes the requests up to this serial number into account.
    displayed_through: u64,
    /// Requests that have taken effect, and are waiting for the sign to show it.
    pending: Vec<Pending>,
    /// Commands that have not had their turn, and the one that is on the wire.
    commands: VecDeque<QueuedCommand>,
    replays: Replays,
}

pub struct QueuedCommand {
    pub pending: Pending,
    pub command: ParsedCommand,
    /// Its bytes are sent only once the store has passed this barrier, so that it cannot run twice after a crash.
    pub barrier: u64,
    /// The serial number of the latest message, alert or removal that came before it.
    follows: u64,
}

impl Requests {
    pub fn new(sign: Name, replays: Replays) -> Self {
        let (pending, commands) = Default::default();
        Self { sign, serial: 0, last_post: 0, last_content_change: 0, displayed_through: 0, pending, commands, replays }
    }

    /// Returns whether a request that the broker may be retaining is new to the sign, and what to store of that.
    pub fn note_retained(&mut self, retention: &Retention) -> (bool, Vec<Changed>) {
        self.replays.note(retention)
    }

    pub fn latest_serial(&self) -> u64 {
        self.serial
    }

    /// Numbers a request. The caller must answer it, or add it to the pending requests or the queue.
    pub fn register(&mut self, request: &Arc<Request>, goal: Goal) -> Pending {
        self.serial += 1;
        let request = request.clone();
        Pending { request, serial: self.serial, goal, overtaken: None, attempts: 0, warnings: Vec::new() }
    }

    pub fn add_pending(&mut self, pending: Pending) {
        if !pending.is_command() {
            self.last_content_change = pending.serial;
        }
        if pending.key().is_some() {
            self.last_post = pending.serial;
        }
        self.pending.push(pending);
    }

    pub fn pending(&self) -> &[Pending] {
        &self.pending
    }

    pub fn answer(&self, pending: Pending, verdict: impl Into<Verdict>, context: &mut LineContext) {
        pending.answer(&self.sign, verdict.into(), context);
    }

    /// Answers each pending request for which `judge` has a verdict.
    pub fn answer_where(&mut self, context: &mut LineContext, judge: impl Fn(&Pending) -> Option<Verdict>) {
        for pending in std::mem::take(&mut self.pending) {
            match judge(&pending) {
                Some(verdict) => self.answer(pending, verdict, context),
                None => self.pending.push(pending),
            }
        }
    }

    /// For a request that has come a second time, and is answered as that copy.
    pub fn drop_pending(&mut self, is_first_copy: impl Fn(&Pending) -> bool) {
        self.pending.retain(|pending| !is_first_copy(pending));
    }

    /// The message `key` has been replaced, removed or has expired.
    pub fn mark_overtaken(&mut self, key: &ItemKey, status: Status) {
        for pending in self.pending.iter_mut().filter(|pending| pending.key() == Some(key)) {
            pending.overtaken.get_or_insert(status);
        }
    }

    pub fn count_content_attempt(&mut self, target: &Target, attempt: u32) {
        for pending in self.pending.iter_mut().filter(|pending| target.serves(pending)) {
            pending.attempts = pending.attempts.max(attempt);
        }
    }

    pub fn count_clock_attempt(&mut self) {
        for pending in self.pending.iter_mut().filter(|pending| pending.goal == Goal::Clock) {
            pending.attempts += 1;
        }
    }

    pub fn count_command_attempt(&mut self) {
        if let Some(queued) = self.commands.front_mut() {
            queued.pending.attempts += 1;
        }
    }

    pub fn add_warnings(&mut self, target: &Target, warnings: &[String]) {
        for pending in self.pending.iter_mut().filter(|pending| target.serves(pending)) {
            for warning in warnings {
                if !pending.warnings.contains(warning) {
                    pending.warnings.push(warning.clone());
                }
            }
        }
    }

    pub fn target_reached(&mut self, target: &Target) {
        self.displayed_through = self.displayed_through.max(target.serial);
    }

    /// The key and version of each alert for which nothing has been sent yet.
    pub fn unsent_alerts(&self) -> impl Iterator<Item = (&ItemKey, u64)> {
        self.pending.iter().filter_map(|pending| match &pending.goal {
            Goal::Show { key, version } if pending.request.kind == RequestKind::Alert => {
                (pending.attempts == 0 && pending.overtaken.is_none()).then_some((key, *version))
            }
            _ => None,
        })
    }

    pub fn awaits_clock(&self) -> bool {
        self.pending.iter().any(|pending| pending.goal == Goal::Clock)
    }

    pub fn has_post_after(&self, serial: u64) -> bool {
        self.last_post > serial
    }

    pub fn queued_commands(&self) -> usize {
        self.commands.len()
    }

    pub fn queue_command(&mut self, pending: Pending, command: ParsedCommand, barrier: u64) {
        self.commands.push_back(QueuedCommand { pending, command, barrier, follows: self.last_content_change });
    }

    /// The first command in the queue, unless an earlier one is still waiting for its ack.
    pub fn next_command(&self) -> Option<&QueuedCommand> {
        self.commands.front().filter(|_| !self.pending.iter().any(Pending::is_command))
    }

    /// Whether a message that came before the command has yet to be displayed.
    pub fn has_content_before(&self, queued: &QueuedCommand) -> bool {
        queued.follows > self.displayed_through
    }

    pub fn pop_command(&mut self) -> Option<QueuedCommand> {
        self.commands.pop_front()
    }

    /// Moves the first command from the queue to the pending requests, and returns its name.
    pub fn activate_command(&mut self) -> Option<&'static str> {
        let QueuedCommand { mut pending, command, .. } = self.commands.pop_front()?;
        // Steps that were planned before this moment must not answer it.
        self.serial += 1;
        pending.serial = self.serial;
        self.pending.push(pending);
        Some(command.name)
    }

    /// Each command that has no ack yet, in the order of arrival.
    pub fn unanswered_commands(&self) -> impl Iterator<Item = &Arc<Request>> {
        let activated = self.pending.iter().filter(|pending| pending.is_command());
        activated.chain(self.commands.iter().map(|queued| &queued.pending)).map(|pending| &pending.request)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::content::Context;
    use crate::input::Value;
    use crate::line::COMMON_COMMANDS;
    use crate::registry::VOCABULARY;

    fn add(requests: &mut Requests, kind: RequestKind, goal: Goal) {
        let values = Default::default();
        let context = Context::of_request(&VOCABULARY, &values);
        let request = Arc::new(Request::parse(kind, None, b"clear", &context, std::time::Instant::now()));
        let pending = requests.register(&request, goal);
        if kind == RequestKind::Command {
            let command = COMMON_COMMANDS[0].read(Value::Map(Default::default()).into(), &context).unwrap();
            requests.queue_command(pending, command, 0);
        } else {
            requests.add_pending(pending);
        }
    }

    #[test]
    fn a_command_waits_for_the_ack_of_the_one_before_it() {
        let mut requests = Requests::new(Name::known("s"), Replays::default());
        add(&mut requests, RequestKind::Command, Goal::Settle);
        add(&mut requests, RequestKind::Command, Goal::Command);
        assert_eq!(requests.activate_command(), Some("clear"));
        assert_eq!((requests.next_command().is_some(), requests.unanswered_commands().count()), (false, 2));
    }

    #[test]
    fn a_command_follows_only_the_messages_that_came_before_it() {
        let mut requests = Requests::new(Name::known("s"), Replays::default());
        add(&mut requests, RequestKind::Command, Goal::Command);
        add(&mut requests, RequestKind::Message, Goal::Show { key: "message/a".into(), version: 1 });
        add(&mut requests, RequestKind::Command, Goal::Command);
        let [first, second] = [(); 2].map(|()| requests.pop_command().unwrap());
        assert_eq!([requests.has_content_before(&first), requests.has_content_before(&second)], [false, true]);
    }

    #[test]
    fn an_alert_is_unsent_until_it_is_overtaken() {
        let (mut requests, key) = (Requests::new(Name::known("s"), Replays::default()), ItemKey::from("alert/a"));
        add(&mut requests, RequestKind::Alert, Goal::Show { key: key.clone(), version: 7 });
        assert_eq!(requests.unsent_alerts().collect::<Vec<_>>(), [(&key, 7)]);
        requests.mark_overtaken(&key, Status::Superseded);
        assert_eq!(requests.unsent_alerts().count(), 0);
    }
}
