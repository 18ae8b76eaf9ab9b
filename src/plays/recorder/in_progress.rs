//! One sign's plays in progress, and how much of their time has been counted.

use std::time::{Duration, Instant};

use super::Books;
use crate::content::Name;
use crate::contract::Source;
use crate::line::{Play, Playing};
use crate::plays::totals::PlayKind;

/// Anything shorter is no play.
pub const SHORTEST_PLAY: Duration = Duration::from_millis(500);

pub struct SignInProgress {
    id: Name,
    online: Option<bool>,
    /// Its availability is in the totals up to here.
    counted_until: Instant,
    plays: Vec<PlayInProgress>,
}

struct PlayInProgress {
    play: Play,
    began: Instant,
    /// Its time is in the totals up to here.
    counted_until: Instant,
    /// How many turns the sign is estimated to have given it. It stays 0 for a play that the agent times.
    estimated_turns: f64,
    counted_plays: u32,
    /// When it got its present text. A play has a row of history for each text.
    text_since: Instant,
    row_number: Option<i64>,
}

/// Moves `counted_until` towards `until` by whole milliseconds, so that the remainders are not lost.
fn take_milliseconds(counted_until: &mut Instant, until: Instant) -> u32 {
    let ms = u32::try_from(until.saturating_duration_since(*counted_until).as_millis()).unwrap_or(u32::MAX);
    *counted_until += Duration::from_millis(ms.into());
    ms
}

impl SignInProgress {
    pub fn new(id: Name, now: Instant) -> Self {
        Self { id, online: None, counted_until: now, plays: Vec::new() }
    }

    pub fn has_nothing_to_count(&self) -> bool {
        self.online.is_none() && self.plays.is_empty()
    }

    /// Returns when the change took effect, if it has put a new text on display.
    pub fn change(&mut self, playing: Playing, books: &mut Books) -> Option<Instant> {
        // What has been counted may have been sent to the hub, and is never taken back.
        let at = playing.since.max(self.counted_until);
        self.count_until(at, books);
        self.online = playing.online;
        let mut earlier = std::mem::take(&mut self.plays);
        for play in playing.plays {
            let continued = earlier.extract_if(.., |earlier| play.continues(&earlier.play)).next();
            let mut current = continued.unwrap_or_else(|| PlayInProgress::new(play.clone(), at));
            if current.play.version != play.version {
                current.end_row(&self.id, at, books);
            }
            current.play = play;
            self.plays.push(current);
        }
        for mut ended in earlier {
            ended.end_row(&self.id, at, books);
        }
        self.plays.iter().any(|play| play.text_since == at).then_some(at)
    }

    pub fn count_until(&mut self, until: Instant, books: &mut Books) {
        let ms = take_milliseconds(&mut self.counted_until, until);
        if let Some(online) = self.online.filter(|_| ms > 0) {
            books.totals.add_availability(&self.id, online, ms);
        }
        for play in &mut self.plays {
            if play.row_number.is_none() && until >= play.text_since + SHORTEST_PLAY {
                play.row_number = Some(books.begin_row(&self.id, &play.play, play.text_since));
            }
            // A blank and an operator's command are in the history, but they are not messages.
            if until >= play.began + SHORTEST_PLAY && !matches!(play.play.source, Source::Blank | Source::Manual) {
                play.count_until(&self.id, until, books);
            }
        }
    }
}

impl PlayInProgress {
    fn new(play: Play, at: Instant) -> Self {
        let (estimated_turns, counted_plays) = (0.0, 0);
        Self { play, began: at, counted_until: at, estimated_turns, counted_plays, text_since: at, row_number: None }
    }

    fn count_until(&mut self, sign: &Name, until: Instant, books: &mut Books) {
        let mut ms = take_milliseconds(&mut self.counted_until, until);
        if let Some(turn) = self.play.estimated_turn {
            self.estimated_turns += f64::from(ms) / 1000.0 / turn.cycle.as_secs_f64();
            ms = (f64::from(ms) * turn.dwell.div_duration_f64(turn.cycle)).round() as u32;
        }
        let plays = (self.estimated_turns.round() as u32).max(1);
        let count = plays - std::mem::replace(&mut self.counted_plays, plays);
        if count > 0 || ms > 0 {
            let Play { name, delivery, estimated_turn, .. } = &self.play;
            let kind = PlayKind { name: name.clone(), delivery: *delivery, estimated: estimated_turn.is_some() };
            books.totals.add_play(sign, kind, count, ms);
        }
    }

    fn end_row(&mut self, sign: &Name, at: Instant, books: &mut Books) {
        if let Some(number) = self.row_number.take() {
            let length = (at - self.text_since).max(SHORTEST_PLAY);
            books.write_row(number, sign, &self.play, self.text_since, Some(length));
        }
        self.text_since = at;
    }
}
