//! Spaces out publishes after a broker has dropped or refused some for coming too fast.

use std::time::{Duration, Instant};

/// 80 a second, which is under the 100 that hosted brokers commonly allow a connection.
const FIRST_GAP: Duration = Duration::from_micros(12_500);
const LONGEST_GAP: Duration = Duration::from_millis(500);
/// A shorter gap is not kept at all.
const SHORTEST_GAP: Duration = Duration::from_millis(1);
/// The gap halves in this time, for as long as the broker takes everything.
const HALF_LIFE: Duration = Duration::from_secs(60);
/// Brokers count by the second, so this much quiet lets their count start again.
const REST: Duration = Duration::from_secs(1);
/// After a quiet time, this many may follow a publish at once, such as the reports of one request.
const BURST: u32 = 4;

/// The default is full speed.
#[derive(Clone, Copy, Default)]
pub struct Pace {
    /// When the pace was last slowed, and the gap between publishes from then.
    slowed: Option<(Instant, Duration)>,
    next_slot: Option<Instant>,
}

impl Pace {
    fn gap(&self, now: Instant) -> Option<Duration> {
        let (at, gap) = self.slowed?;
        let half_lives = now.saturating_duration_since(at).div_duration_f64(HALF_LIFE);
        Some(gap.mul_f64(0.5_f64.powf(half_lives))).filter(|gap| *gap >= SHORTEST_GAP)
    }

    /// Halves the rate, unless the publish that failed was `sent` before the previous slowing.
    pub fn slow_down(&mut self, sent: Instant, now: Instant) {
        if self.slowed.is_some_and(|(at, _)| sent <= at) {
            return;
        }
        let gap = (self.gap(now).unwrap_or_default() * 2).clamp(FIRST_GAP, LONGEST_GAP);
        if self.gap(now).is_none() {
            tracing::warn!("the broker drops or refuses messages that come fast; slowing down, and sending them again");
        }
        (self.slowed, self.next_slot) = (Some((now, gap)), Some(now + REST));
    }

    pub fn on_publish(&mut self, now: Instant) {
        self.next_slot = self.gap(now).map(|gap| {
            let earliest = now.checked_sub(gap * BURST).unwrap_or(now);
            self.next_slot.map_or(earliest, |slot| slot.max(earliest)) + gap
        });
    }

    /// When the next publish may go, unless it may go now.
    pub fn paused_until(&self, now: Instant) -> Option<Instant> {
        self.next_slot.filter(|slot| *slot > now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Publishes as fast as it may for a second, and returns how many went.
    fn rate(pace: &mut Pace, start: Instant) -> usize {
        let (mut now, mut count) = (start, 0);
        while now < start + Duration::from_secs(1) && count < 10_000 {
            pace.on_publish(now);
            now = pace.paused_until(now).unwrap_or(now);
            count += 1;
        }
        count
    }

    #[test]
    fn the_rate_halves_once_for_each_round_of_losses_and_recovers_with_time() {
        let (start, mut pace) = (Instant::now(), Pace::default());
        let at = |seconds| start + Duration::from_secs(seconds);
        assert_eq!(rate(&mut pace, at(0)), 10_000);
        pace.slow_down(at(0), at(3));
        pace.slow_down(at(1), at(3));
        assert!((80..=86).contains(&rate(&mut pace, at(4))));
        pace.slow_down(at(4), at(7));
        assert!((40..=46).contains(&rate(&mut pace, at(8))));
        assert_eq!(rate(&mut pace, at(600)), 10_000);
    }
}
