//! Counts the whole passes of the messages that have `plays`, and says when each has had its last.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use crate::protocol::ItemKey;

/// A turn is timed from up to this long before its text is on display, and a turn of one pass must count as one.
const TOLERANCE: Duration = Duration::from_millis(100);

#[derive(Default)]
pub struct PassCounter(HashMap<ItemKey, Progress>);

struct Progress {
    /// The passes that were still to come when it last went on display.
    remaining: u32,
    /// While it is on display: since when, and how long a pass takes.
    running: Option<(Instant, Duration)>,
}

impl Progress {
    fn ends_at(&self) -> Option<Instant> {
        self.running.map(|(since, pass)| since + pass * self.remaining)
    }

    /// Counts the passes that are complete. The one in progress does not count.
    fn pause(&mut self, now: Instant) {
        if let Some((since, pass)) = self.running.take() {
            let complete = (now.saturating_duration_since(since) + TOLERANCE).as_nanos() / pass.as_nanos().max(1);
            self.remaining = self.remaining.saturating_sub(complete.try_into().unwrap_or(u32::MAX));
            // With no passes left, this makes it end now.
            self.running = (self.remaining == 0).then_some((now, pass));
        }
    }
}

impl PassCounter {
    /// Starts the count of a new or replaced message.
    pub fn start(&mut self, key: &ItemKey, plays: Option<u16>) {
        match plays {
            Some(plays) => self.0.insert(key.clone(), Progress { remaining: plays.into(), running: None }),
            None => self.0.remove(key),
        };
    }

    pub fn remove(&mut self, key: &ItemKey) {
        self.0.remove(key);
    }

    /// Notes what is on display from now on. `pass_of` gives the length of a pass of each such entry, and
    /// `None` for any other.
    pub fn set_on_display(&mut self, pass_of: impl Fn(&ItemKey) -> Option<Duration>, now: Instant) {
        for (key, progress) in &mut self.0 {
            match (pass_of(key), &mut progress.running) {
                // New text from a variable does not restart the count, or a busy one would never let it end.
                (Some(pass), Some((_, length))) => *length = pass.max(*length),
                (Some(pass), running) => *running = Some((now, pass)),
                (None, _) => progress.pause(now),
            }
        }
    }

    /// When the next message will have had its last pass, if it stays on display.
    pub fn deadline(&self) -> Option<Instant> {
        self.0.values().filter_map(Progress::ends_at).min()
    }

    /// Returns the messages that have had all their passes, and forgets them.
    pub fn take_finished(&mut self, now: Instant) -> Vec<ItemKey> {
        let is_finished = |progress: &Progress| progress.ends_at().is_some_and(|end| end <= now);
        self.0.extract_if(|_, progress| is_finished(progress)).map(|(key, _)| key).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_whole_passes_on_display_count() {
        let (mut counter, key, start) = (PassCounter::default(), ItemKey::from("a"), Instant::now());
        let (at, pass) = (|seconds| start + Duration::from_secs(seconds), Duration::from_secs(10));
        counter.start(&key, Some(3));
        assert_eq!(counter.deadline(), None);
        counter.set_on_display(|_| Some(pass), at(5));
        counter.set_on_display(|_| Some(pass), at(6));
        assert_eq!(counter.deadline(), Some(at(35)));
        counter.set_on_display(|_| None, at(24));
        counter.set_on_display(|_| Some(pass), at(100));
        assert_eq!([counter.take_finished(at(119)), counter.take_finished(at(120))], [vec![], vec![key]]);
        assert_eq!(counter.deadline(), None);
    }
}
