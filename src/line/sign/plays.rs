//! What a sign is playing now, as far as the wire has shown. The time that this lasts is counted in `crate::plays`.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::target::Target;
use crate::content::Name;
use crate::contract::{Delivery, Source};
use crate::line::{EstimatedTurn, Play, Playing, Probing, SignConfig};

#[derive(Default)]
pub struct CurrentPlays {
    plays: Vec<Play>,
    /// Whether a step of this run has put something on display. If not, `plays` is what the sign is remembered to
    /// have kept while the agent was stopped, and that counts only once the sign is online.
    is_delivered: bool,
    /// When the first of the latest run of unanswered frames was sent.
    silent_since: Option<Instant>,
    last_reply: Option<Instant>,
    /// The plays have been found missing from the face, where they were last seen then.
    missing_since: Option<Instant>,
    /// The protocol has turned out to have no frame to probe with.
    has_no_probe: bool,
    reported_plays: Vec<Play>,
    reported_online: Option<bool>,
    reported_probing: Option<Probing>,
}

/// The plays of the target's items `shows`.
pub fn plays_of(target: &Target, shows: &[usize], delivery: Delivery) -> Vec<Play> {
    let shown = || shows.iter().filter_map(|index| target.versions.get(*index).zip(target.wanted.items.get(*index)));
    let at_least_a_moment = |dwell: Duration| dwell.max(Duration::from_millis(1));
    let cycle = shown().map(|(_, item)| at_least_a_moment(item.dwell)).sum();
    let follows_own_timers = target.wanted.program.as_ref().is_some_and(|program| program.slots.len() > 1);
    let is_estimated = shows.len() > 1 || follows_own_timers;
    let mut plays = Vec::new();
    for (version, item) in shown() {
        // A message that is alone on display has one turn, however long that lasts.
        let (dwell, cycle) =
            if shows.len() > 1 { (at_least_a_moment(item.dwell), cycle) } else { (Duration::MAX, Duration::MAX) };
        plays.push(Play {
            name: version.entry.name.clone(),
            source: version.entry.source,
            author: version.entry.author.clone(),
            text: version.text.clone(),
            version: version.hash,
            message: version.entry.message.clone(),
            delivery,
            estimated_turn: is_estimated.then_some(EstimatedTurn { dwell, cycle }),
        });
    }
    plays
}

impl CurrentPlays {
    /// `is_delivered` says that a step has just put them there, and is false if the sign had them already.
    pub fn show(&mut self, plays: Vec<Play>, is_delivered: bool) {
        self.plays = plays;
        self.is_delivered |= is_delivered;
    }

    /// The command `name` has handed the display to the operator.
    pub fn show_manual(&mut self, name: Name, delivery: Delivery) {
        let (source, text, message) = (Source::Manual, "".into(), Arc::default());
        self.show(
            vec![Play { name, source, author: None, text, version: 0, message, delivery, estimated_turn: None }],
            true,
        );
    }

    /// Nothing is known to be on display any more.
    pub fn end(&mut self) {
        self.plays.clear();
    }

    /// The sign has reported that they are no longer on its face.
    pub fn end_as_missing(&mut self, last_seen: Option<Instant>) {
        if !self.plays.is_empty() {
            self.missing_since = last_seen;
        }
        self.end();
    }

    pub fn note_silence(&mut self, frame_sent_at: Instant) {
        self.silent_since.get_or_insert(frame_sent_at);
    }

    pub fn note_reply(&mut self, now: Instant) {
        (self.silent_since, self.last_reply) = (None, Some(now));
    }

    pub fn note_lack_of_a_probe(&mut self) {
        self.has_no_probe = true;
    }

    pub fn probing(&self, config: &SignConfig) -> Probing {
        match config.probe_interval.filter(|_| !self.has_no_probe) {
            _ if !config.setup.replies => Probing::NoReplies,
            Some(interval) => Probing::Every { ms: interval.as_millis() as u64 },
            None => Probing::Off,
        }
    }

    /// What the sign is doing, if that differs from what this last returned.
    pub fn take_change(
        &mut self,
        sign: &Name,
        online: Option<bool>,
        probing: Probing,
        now: Instant,
    ) -> Option<Playing> {
        let (mut since, mut last_reply) = (now, self.missing_since.take());
        if online == Some(false) {
            // The sign may come back blank, so only its next delivery starts a play again.
            self.end();
            since = self.silent_since.take().unwrap_or(now);
            last_reply = self.last_reply.take().filter(|_| probing != Probing::NoReplies);
        }
        let plays = if self.is_delivered || online == Some(true) { &self.plays[..] } else { &[] };
        let is_probed_as_before = self.reported_probing.replace(probing).is_none_or(|before| before == probing);
        if online == self.reported_online && plays == self.reported_plays && is_probed_as_before {
            return None;
        }
        (self.reported_online, self.reported_plays) = (online, plays.to_vec());
        Some(Playing { sign: sign.clone(), since, online, plays: plays.to_vec(), probing, last_reply })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plays::testing::play;

    /// The number of plays, and from when.
    fn change(plays: &mut CurrentPlays, online: Option<bool>, now: Instant) -> Option<(usize, Instant)> {
        plays
            .take_change(&Name::known("s"), online, Probing::Off, now)
            .map(|playing| (playing.plays.len(), playing.since))
    }

    #[test]
    fn a_page_that_is_only_remembered_plays_once_the_sign_is_online() {
        let (mut plays, now) = (CurrentPlays::default(), Instant::now());
        plays.show(vec![play("kept")], false);
        assert_eq!(
            [None, Some(true), Some(true)].map(|online| change(&mut plays, online, now)),
            [None, Some((1, now)), None]
        );
    }

    #[test]
    fn a_play_ends_at_the_first_frame_of_the_silence_and_does_not_return_with_the_sign() {
        let (mut plays, start) = (CurrentPlays::default(), Instant::now());
        let [lost_once, first, second, now] = [1, 2, 3, 4].map(|seconds| start + Duration::from_secs(seconds));
        plays.show(vec![play("offer")], true);
        assert_eq!(change(&mut plays, Some(true), start), Some((1, start)));
        plays.note_silence(lost_once);
        plays.note_reply(lost_once);
        plays.note_silence(first);
        plays.note_silence(second);
        assert_eq!(change(&mut plays, Some(true), second), None);
        assert_eq!(change(&mut plays, Some(false), now), Some((0, first)));
        assert_eq!(change(&mut plays, Some(true), now), Some((0, now)));
    }
}
