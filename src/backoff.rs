//! The wait between attempts at something that keeps failing.

use std::time::Duration;

/// A delay that doubles with each failure, up to a limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Backoff {
    first: Duration,
    longest: Duration,
    /// None until the first failure.
    latest: Option<Duration>,
}

impl Backoff {
    pub const fn new(first: Duration, longest: Duration) -> Self {
        Self { first, longest, latest: None }
    }

    /// Counts a failure, and returns how long to wait before the next attempt.
    pub fn next_delay(&mut self) -> Duration {
        *self.latest.insert(self.latest.map_or(self.first, |latest| (latest * 2).min(self.longest)))
    }

    /// Starts again from the first delay, after a success.
    pub fn reset(&mut self) {
        self.latest = None;
    }

    /// Whether there has been a failure since the last reset.
    pub fn has_failed(&self) -> bool {
        self.latest.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_delay_doubles_up_to_the_limit_and_starts_again_after_a_reset() {
        let mut backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(5));
        assert_eq!([(); 5].map(|()| backoff.next_delay().as_secs()), [1, 2, 4, 5, 5]);
        assert!(backoff.has_failed());
        backoff.reset();
        assert_eq!((backoff.has_failed(), backoff.next_delay().as_secs()), (false, 1));
    }
}
