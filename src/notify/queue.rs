//! The notifications on their way to one receiver, in order, and when to try again.
//!
//! It holds two at most. The first may have arrived already, so it never changes. All later ones are merged into the
//! second, so a receiver that comes back after hours gets no flood.

use std::time::{Duration, Instant};

use super::notification::Notification;
use crate::backoff::Backoff;
use crate::time::{DAY, Now};

const RETRIES: Backoff = Backoff::new(Duration::from_secs(5), Duration::from_secs(10 * 60));
const GIVE_UP_AFTER: Duration = DAY;

pub struct Queue {
    first: Option<Waiting>,
    second: Option<Waiting>,
    attempt: Attempt,
    backoff: Backoff,
}

struct Waiting {
    notification: Notification,
    since: Instant,
}

#[derive(Clone, Copy, PartialEq)]
enum Attempt {
    NotBefore(Instant),
    UnderWay,
}

/// What has become of the first notification.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    Delivered,
    Retried,
    GivenUp,
}

impl Queue {
    pub fn restore(saved: Vec<Notification>, now: Now) -> Self {
        let mut queue = Self { first: None, second: None, attempt: Attempt::NotBefore(now.mono), backoff: RETRIES };
        for notification in saved {
            let since = now.mono_of_past(notification.at.instant());
            queue.push(notification, since);
        }
        queue
    }

    pub fn saved(&self) -> Vec<Notification> {
        self.first.iter().chain(&self.second).map(|waiting| waiting.notification.clone()).collect()
    }

    pub fn push(&mut self, notification: Notification, now: Instant) {
        match (&self.first, &mut self.second) {
            (None, _) => self.first = Some(Waiting { notification, since: now }),
            (Some(_), None) => self.second = Some(Waiting { notification, since: now }),
            (Some(_), Some(second)) => {
                second.notification.merge(notification);
                second.since = now;
            }
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        match self.attempt {
            Attempt::NotBefore(at) if self.first.is_some() => Some(at),
            _ => None,
        }
    }

    /// The notification to send now, if there is one. The caller then owes a call of `end_attempt`.
    pub fn begin_attempt(&mut self, now: Instant) -> Option<Notification> {
        self.deadline().filter(|deadline| *deadline <= now)?;
        self.attempt = Attempt::UnderWay;
        self.first.as_ref().map(|waiting| waiting.notification.clone())
    }

    pub fn is_first(&self, id: &str) -> bool {
        self.first.as_ref().is_some_and(|waiting| waiting.notification.id == id)
    }

    pub fn end_attempt(&mut self, has_succeeded: bool, now: Instant) -> Fate {
        if has_succeeded {
            self.backoff.reset();
            (self.first, self.attempt) = (self.second.take(), Attempt::NotBefore(now));
            return Fate::Delivered;
        }
        self.attempt = Attempt::NotBefore(now + self.backoff.next_delay());
        if self.first.as_ref().is_some_and(|waiting| now < waiting.since + GIVE_UP_AFTER) {
            return Fate::Retried;
        }
        self.first = self.second.take();
        Fate::GivenUp
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    fn start() -> (Queue, Notification, Now) {
        let now = Now::from_rfc3339("2027-01-01T00:00:00Z");
        let notification = Notification::sample(now.wall);
        (Queue::restore(vec![notification.clone()], now), notification, now)
    }

    #[test]
    fn a_failure_is_retried_from_five_seconds_with_back_off_for_a_day() {
        let (mut queue, notification, now) = start();
        let mut attempts = Vec::new();
        while let Some(at) = queue.deadline() {
            assert_eq!(queue.begin_attempt(at - SECOND), None);
            assert_eq!(queue.begin_attempt(at).as_ref(), Some(&notification));
            assert_eq!(queue.deadline(), None);
            attempts.push((at - now.mono).as_secs());
            assert_eq!(queue.end_attempt(false, at), if at < now.mono + DAY { Fate::Retried } else { Fate::GivenUp });
        }
        assert_eq!(attempts[..5], [0, 5, 15, 35, 75]);
        assert!((86_400..87_000).contains(attempts.last().unwrap()));
    }

    #[test]
    fn what_comes_during_an_outage_follows_as_one_notification_also_after_a_restart() {
        let (mut queue, first, now) = start();
        queue.begin_attempt(now.mono);
        queue.end_attempt(false, now.mono);
        let ended =
            || Notification { firing: Vec::new(), resolved: first.firing.clone(), ..Notification::sample(now.wall) };
        for later in [ended(), Notification::sample(now.wall), ended(), Notification::sample(now.wall)] {
            queue.push(later, now.mono);
        }
        let mut queue = Queue::restore(queue.saved(), now);
        assert_eq!(queue.begin_attempt(now.mono).as_ref(), Some(&first));
        assert_eq!(queue.end_attempt(true, now.mono), Fate::Delivered);
        let second = queue.begin_attempt(now.mono).unwrap();
        assert_eq!((second.firing.len(), second.resolved.len(), second.id == first.id), (1, 0, false));
        queue.end_attempt(true, now.mono);
        assert_eq!((queue.deadline(), queue.saved()), (None, Vec::new()));
    }
}
