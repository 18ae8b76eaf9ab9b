//! The notifier's loop: it looks at the host, has each receiver's tracker decide, saves, and sends.
//!
//! A notification is on disk before it is sent, and leaves the disk once it has arrived. Each attempt is a task of its
//! own, so a slow receiver delays nothing else.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;

use super::notification::Notification;
use super::notifier::{Notifier, load};
use super::queue::{Fate, Queue};
use super::send::{Answer, Origin, send};
use super::silences::Silenced;
use super::tracker::{SavedProblem, Tracker};
use crate::agent::sleep_until;
use crate::inventory::{NotifySettings, Receiver};
use crate::time::{Now, earliest};

const RECORD: &str = "notifications";
/// The host's fingerprint is read four times within the shortest `after`, but at intervals between these two.
const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// A survey is followed by a pause of so many times its own length, so a huge fleet cannot keep a core busy.
const REST_AFTER_SURVEY: u32 = 10;
/// How long a stop waits for the attempts that are under way.
const LONGEST_FAREWELL: Duration = Duration::from_secs(3);

/// What is stored for one receiver, under its key.
#[derive(Default, Serialize, Deserialize)]
struct SavedChannel {
    told: Vec<SavedProblem>,
    waiting: Vec<Notification>,
}

/// All that is kept for one receiver.
struct Channel {
    receiver: Receiver,
    tracker: Tracker,
    /// The tracker's, which takes a pass over its problems to work out.
    deadline: Option<Instant>,
    queue: Queue,
}

/// An attempt that has ended.
struct Attempt {
    receiver_key: String,
    notification_id: String,
    answer: Answer,
}

struct Service {
    notifier: Arc<Notifier>,
    origin: Origin,
    /// By the receivers' keys.
    channels: BTreeMap<String, Channel>,
    /// The host's fingerprint and the silences, as of the latest survey.
    surveyed: Option<(u64, Silenced)>,
    next_look: Instant,
    is_unsaved: bool,
    answers: mpsc::UnboundedSender<Attempt>,
    attempts_under_way: usize,
}

pub async fn run(notifier: Arc<Notifier>) {
    let mut settings = notifier.settings.subscribe();
    let (answers, mut answered) = mpsc::unbounded_channel();
    let mut service = Service {
        origin: Origin { name: notifier.host.name(), public_url: None },
        notifier: notifier.clone(),
        channels: BTreeMap::new(),
        surveyed: None,
        next_look: Instant::now(),
        is_unsaved: false,
        answers,
        attempts_under_way: 0,
    };
    service.configure(&settings.borrow_and_update(), load(&*notifier.host, RECORD));
    loop {
        service.look();
        service.decide();
        service.save().await;
        service.begin_attempts();
        tokio::select! {
            () = notifier.stopping.notified() => break,
            Some(attempt) = answered.recv() => service.end_attempt(attempt),
            _ = settings.changed() => service.configure(&settings.borrow_and_update(), BTreeMap::new()),
            () = sleep_until(service.deadline()) => {}
        }
    }
    let limit = tokio::time::Instant::now() + LONGEST_FAREWELL;
    while service.attempts_under_way > 0
        && let Ok(Some(attempt)) = tokio::time::timeout_at(limit, answered.recv()).await
    {
        service.end_attempt(attempt);
    }
    service.save().await;
}

impl Service {
    /// A receiver that stays in the file keeps what it has been told, and what waits for it.
    fn configure(&mut self, settings: &NotifySettings, mut saved: BTreeMap<String, SavedChannel>) {
        let (mut earlier, now) = (std::mem::take(&mut self.channels), Now::system());
        for (key, channel) in &earlier {
            let is_same = |receiver: &Receiver| receiver.key == *key && receiver.label == channel.receiver.label;
            if !settings.receivers.iter().any(is_same) {
                self.notifier.note_outcome(&channel.receiver.label, Ok(()));
            }
        }
        for receiver in &settings.receivers {
            let (mut tracker, queue) = match earlier.remove(&receiver.key) {
                Some(Channel { tracker, queue, .. }) => (tracker, queue),
                None => {
                    let SavedChannel { told, waiting } = saved.remove(&receiver.key).unwrap_or_default();
                    (Tracker::restore(receiver.rules.clone(), told, now), Queue::restore(waiting, now))
                }
            };
            tracker.set_rules(receiver.rules.clone());
            let channel = Channel { receiver: receiver.clone(), tracker, deadline: None, queue };
            self.channels.insert(receiver.key.clone(), channel);
        }
        self.is_unsaved |= !earlier.is_empty() || !saved.is_empty();
        self.origin.public_url = settings.public_url.clone();
        (self.surveyed, self.next_look) = (None, now.mono);
    }

    /// Takes a survey if anything has changed. It does so too before anything is told, so that no news is out of date.
    fn look(&mut self) {
        let Some(shortest_after) = self.channels.values().map(|channel| channel.receiver.rules.after).min() else {
            return;
        };
        let now = Now::system();
        let is_due = |channel: &Channel| channel.deadline.is_some_and(|deadline| deadline <= now.mono);
        if now.mono < self.next_look && !self.channels.values().any(is_due) {
            return;
        }
        let present = (self.notifier.host.fingerprint(), self.notifier.silenced(now.wall));
        if self.surveyed.as_ref() != Some(&present) {
            let survey = self.notifier.host.survey();
            for channel in self.channels.values_mut() {
                channel.tracker.observe(&survey, &present.1, now);
                channel.deadline = channel.tracker.deadline();
            }
            self.surveyed = Some(present);
        }
        let pause = (shortest_after / 4).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        self.next_look = now.mono + pause.max(now.mono.elapsed() * REST_AFTER_SURVEY);
    }

    fn decide(&mut self) {
        let now = Now::system();
        for channel in self.channels.values_mut().filter(|channel| channel.deadline.is_some_and(|at| at <= now.mono)) {
            if let Some(notification) = channel.tracker.poll(now) {
                channel.queue.push(notification, now.mono);
                self.is_unsaved = true;
            }
            channel.deadline = channel.tracker.deadline();
        }
    }

    async fn save(&mut self) {
        if std::mem::take(&mut self.is_unsaved) {
            let now = Now::system();
            let saved =
                |channel: &Channel| SavedChannel { told: channel.tracker.saved(now), waiting: channel.queue.saved() };
            let record: BTreeMap<_, _> = self.channels.iter().map(|(key, channel)| (key, saved(channel))).collect();
            self.notifier.save(RECORD, &record).await;
        }
    }

    fn begin_attempts(&mut self) {
        for channel in self.channels.values_mut() {
            let Some(notification) = channel.queue.begin_attempt(Instant::now()) else { continue };
            let (receiver, origin, answers) = (channel.receiver.clone(), self.origin.clone(), self.answers.clone());
            self.attempts_under_way += 1;
            tokio::spawn(async move {
                let answer = send(&receiver, &notification, &origin).await;
                _ = answers.send(Attempt { receiver_key: receiver.key, notification_id: notification.id, answer });
            });
        }
    }

    fn end_attempt(&mut self, Attempt { receiver_key, notification_id, answer }: Attempt) {
        self.attempts_under_way -= 1;
        // The receiver may have left the file meanwhile, and even have come back with a new queue.
        let channel = self.channels.get_mut(&receiver_key).filter(|channel| channel.queue.is_first(&notification_id));
        let Some(Channel { receiver: Receiver { label, .. }, queue, .. }) = channel else { return };
        let fate = queue.end_attempt(answer.has_succeeded, Instant::now());
        self.is_unsaved |= fate != Fate::Retried;
        let outcome = match fate {
            Fate::Delivered => {
                tracing::info!("{label} has been notified");
                Ok(())
            }
            Fate::Retried => Err(format!("{}; the notification is tried again for a day", answer.summary)),
            Fate::GivenUp => Err(format!("{}; a notification was given up after a day", answer.summary)),
        };
        self.notifier.note_outcome(label, outcome);
    }

    fn deadline(&self) -> Option<Instant> {
        let of_channel = |channel: &Channel| [channel.deadline, channel.queue.deadline(), Some(self.next_look)];
        earliest(self.channels.values().flat_map(of_channel))
    }
}
