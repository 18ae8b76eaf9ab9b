//! Keeps a sign's own dimming at the level that its `brightness` asks for.

use std::time::{Duration, Instant};

use crate::backoff::Backoff;
use crate::content::Level;

const REFUSAL_BACKOFF: Backoff = Backoff::new(Duration::from_secs(10), Duration::from_secs(3600));

pub struct Dimmer {
    /// The level that was last delivered. `None` if the agent has never dimmed the sign.
    delivered: Option<Level>,
    /// The sign may have lost that level since, or been given another.
    in_doubt: bool,
    /// After a refusal, no level is sent before then.
    retry_at: Option<Instant>,
    backoff: Backoff,
}

impl Dimmer {
    pub fn new() -> Self {
        Self { delivered: None, in_doubt: false, retry_at: None, backoff: REFUSAL_BACKOFF }
    }

    pub fn delivered(&self) -> Option<Level> {
        self.delivered
    }

    /// Returns the level to send now, if any. `scheduled` is `None` for a sign without `brightness`.
    pub fn level_to_send(&self, scheduled: Option<Level>, now: Instant) -> Option<Level> {
        let wanted = match scheduled {
            // A blank sign shows nothing at any level.
            Some(Level::OFF) => return None,
            Some(level) => level,
            // A reload has removed `brightness`, and must not leave the sign dim.
            None => {
                return self
                    .delivered
                    .filter(|level| *level != Level::FULL && self.deadline(now).is_none())
                    .and(Some(Level::FULL));
            }
        };
        let is_needed = self.in_doubt || self.delivered != Some(wanted);
        (is_needed && self.deadline(now).is_none()).then_some(wanted)
    }

    /// When a refused level may be tried again, if that is still to come.
    pub fn deadline(&self, now: Instant) -> Option<Instant> {
        self.retry_at.filter(|at| *at > now)
    }

    /// Has the level sent again.
    pub fn doubt(&mut self) {
        self.in_doubt = true;
    }

    pub fn level_delivered(&mut self, level: Level) {
        *self = Self { delivered: Some(level), ..Self::new() };
    }

    pub fn level_refused(&mut self, now: Instant) {
        self.retry_at = Some(now + self.backoff.next_delay());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_level_is_sent_once_unless_it_is_in_doubt() {
        let (mut dimmer, now, night) = (Dimmer::new(), Instant::now(), Some(Level(25)));
        assert_eq!([None, Some(Level::OFF), night].map(|level| dimmer.level_to_send(level, now)), [None, None, night]);
        dimmer.level_delivered(Level(25));
        assert_eq!(dimmer.level_to_send(night, now), None);
        dimmer.doubt();
        assert_eq!(dimmer.level_to_send(night, now), night);
    }

    #[test]
    fn a_sign_that_loses_its_schedule_is_brightened_once() {
        let (mut dimmer, now) = (Dimmer::new(), Instant::now());
        dimmer.level_delivered(Level(25));
        assert_eq!(dimmer.level_to_send(None, now), Some(Level::FULL));
        dimmer.level_delivered(Level::FULL);
        dimmer.doubt();
        assert_eq!(dimmer.level_to_send(None, now), None);
    }

    #[test]
    fn a_refused_level_waits() {
        let (mut dimmer, now, night) = (Dimmer::new(), Instant::now(), Some(Level(25)));
        dimmer.level_refused(now);
        let retry_at = dimmer.deadline(now).unwrap();
        assert_eq!([now, retry_at].map(|at| dimmer.level_to_send(night, at)), [None, night]);
    }
}
