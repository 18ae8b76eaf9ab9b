//! Decides when a feed is next fetched.
//!
//! Boxes start together after a rollout or a power cut, and fail together when a server does. So every wait has a random
//! part, and their fetches drift apart.

use std::time::{Duration, Instant};

use crate::backoff::Backoff;
use crate::time::DAY;

/// Each wait is up to this much longer or shorter.
const JITTER: f64 = 0.1;
const LONGEST_FIRST_RETRY: Duration = Duration::from_secs(30);
/// A back-off grows to eight times `every`, but not beyond this unless `every` itself is longer.
const LONGEST_RETRY: Duration = Duration::from_secs(300);
const LONGEST_RETRY_AFTER: Duration = DAY;

/// How long a first fetch can wait.
#[derive(Clone, Copy)]
pub enum Urgency {
    /// Something that follows the feed has no value to show.
    Lacking,
    /// Everything has a value from before.
    Supplied,
}

impl Urgency {
    /// A first fetch comes at a random time within this.
    pub fn spread(self) -> Duration {
        Duration::from_secs(match self {
            Self::Lacking => 2,
            Self::Supplied => 30,
        })
    }
}

pub struct Pace {
    every: Duration,
    backoff: Backoff,
    due: Instant,
    /// What the server has asked for with Retry-After, which a reload does not undo.
    not_before: Instant,
    random: fastrand::Rng,
}

fn backoff_for(every: Duration) -> Backoff {
    Backoff::new((every * 2).min(LONGEST_FIRST_RETRY), (every * 8).min(LONGEST_RETRY).max(every))
}

impl Pace {
    pub fn new(every: Duration, urgency: Urgency, seed: u64, now: Instant) -> Self {
        let random = fastrand::Rng::with_seed(seed);
        let mut pace = Self { every, backoff: backoff_for(every), due: now, not_before: now, random };
        pace.start_again(every, urgency, now);
        pace
    }

    /// For a reload that has changed the feed, or what is read from it.
    pub fn start_again(&mut self, every: Duration, urgency: Urgency, now: Instant) {
        (self.every, self.backoff) = (every, backoff_for(every));
        self.due = now.max(self.not_before) + urgency.spread().min(every).mul_f64(self.random.f64());
    }

    pub fn due(&self) -> Instant {
        self.due
    }

    /// How long a fetch may take, with its redirects and its body.
    pub fn time_limit(every: Duration) -> Duration {
        every.clamp(Duration::from_secs(10), Duration::from_secs(60))
    }

    pub fn succeeded(&mut self, now: Instant) {
        self.backoff.reset();
        self.due = now + self.varied(self.every);
    }

    pub fn failed(&mut self, retry_after: Option<Duration>, now: Instant) {
        let asked = retry_after.unwrap_or_default().min(LONGEST_RETRY_AFTER);
        let delay = self.backoff.next_delay();
        self.not_before = now + asked;
        self.due = now + self.varied(delay).max(asked.mul_f64(1.0 + JITTER * self.random.f64()));
    }

    fn varied(&mut self, wait: Duration) -> Duration {
        wait.mul_f64(1.0 - JITTER + 2.0 * JITTER * self.random.f64())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    /// Asserts that each failure is followed by about this many seconds.
    fn assert_retries(every: u32, expected: &[u32]) {
        let mut pace = Pace::new(SECOND * every, Urgency::Lacking, 1, Instant::now());
        for seconds in expected {
            let now = pace.due();
            pace.failed(None, now);
            let ratio = (pace.due() - now).div_duration_f64(SECOND * *seconds);
            assert!((0.9..=1.1).contains(&ratio), "every {every}: {:?} is not about {seconds}", pace.due() - now);
        }
        let now = pace.due();
        pace.succeeded(now);
        assert!((0.9..=1.1).contains(&(pace.due() - now).div_duration_f64(SECOND * every)));
    }

    #[test]
    fn a_quick_feed_backs_off_and_a_slow_one_tries_again_early() {
        assert_retries(1, &[2, 4, 8, 8]);
        assert_retries(60, &[30, 60, 120, 240, 300, 300]);
        assert_retries(3600, &[30, 60, 120, 240, 480, 960, 1920, 3600, 3600]);
    }

    #[test]
    fn retry_after_outlasts_a_reload_but_not_a_day() {
        let now = Instant::now();
        for seed in 0..100 {
            let mut pace = Pace::new(SECOND, Urgency::Lacking, seed, now);
            pace.failed(Some(SECOND * 100), now);
            assert!((SECOND * 100..=SECOND * 110).contains(&(pace.due() - now)));
            pace.start_again(SECOND, Urgency::Lacking, now);
            assert!(pace.due() >= now + SECOND * 100);
            pace.failed(Some(Duration::MAX), now);
            assert!(pace.due() < now + DAY * 2);
        }
    }

    #[test]
    fn a_thousand_boxes_that_start_together_drift_apart() {
        let now = Instant::now();
        let busiest_second = |urgency, fetches| {
            let mut counts = std::collections::BTreeMap::<u64, u32>::new();
            for seed in 0..1000 {
                let mut pace = Pace::new(SECOND * 60, urgency, seed, now);
                for _ in 0..fetches {
                    pace.succeeded(pace.due());
                }
                *counts.entry((pace.due() - now).as_secs()).or_default() += 1;
            }
            counts.into_values().max().unwrap()
        };
        assert!(busiest_second(Urgency::Supplied, 0) < 60);
        assert!(busiest_second(Urgency::Lacking, 1) < 120);
        assert!(busiest_second(Urgency::Lacking, 30) < 40);
    }
}
