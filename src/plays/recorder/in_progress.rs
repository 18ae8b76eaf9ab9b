//! One sign's plays in progress, and how much of their time has been counted.

use std::time::{Duration, Instant};

use super::Books;
use crate::content::Name;
use crate::contract::{Delivery, Source};
use crate::line::{Play, Playing, Probing};
use crate::plays::sums::PlayKind;

/// Anything shorter is no play.
pub const SHORTEST_PLAY: Duration = Duration::from_millis(500);
/// What a probe that is due may take beyond its interval, on a busy line and with all its retries.
const TIME_TO_GO_OFFLINE: Duration = Duration::from_secs(120);
/// No record stays in memory for longer after its end, so an outage takes back at least this much and at most an hour more.
const LONGEST_DOUBT: Duration = Duration::from_secs(3600);

pub struct SignInProgress {
    id: Name,
    online: Option<bool>,
    /// Its availability is in the totals up to here.
    counted_until: Instant,
    probing: Probing,
    plays: Vec<PlayInProgress>,
    /// The plays that ended last. A write that is cut short ends them before the sign is known to be offline.
    ended: Vec<PlayInProgress>,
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
    pub fn new(id: Name, probing: Probing, now: Instant) -> Self {
        Self { id, online: None, counted_until: now, probing, plays: Vec::new(), ended: Vec::new() }
    }

    /// For how long after it has been counted its time may yet be taken back.
    pub fn longest_doubt(&self) -> Duration {
        match self.probing {
            Probing::Every { ms } => LONGEST_DOUBT.min(Duration::from_millis(ms).saturating_add(TIME_TO_GO_OFFLINE)),
            Probing::Off => LONGEST_DOUBT,
            Probing::NoReplies => Duration::ZERO,
        }
    }

    pub fn has_nothing_to_count(&self) -> bool {
        self.online.is_none() && self.plays.is_empty()
    }

    /// Returns when the change took effect, if it has put a new text on display.
    pub fn change(&mut self, playing: Playing, books: &mut Books) -> Option<Instant> {
        let at = playing.since.max(self.counted_until);
        self.count_until(at, books);
        if let Some(last_reply) = playing.last_reply {
            self.take_back_since(last_reply, playing.online, books);
        }
        (self.online, self.probing) = (playing.online, playing.probing);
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
        for ended in &mut earlier {
            let last_reply = playing.last_reply.filter(|_| ended.play.delivery == Delivery::Confirmed);
            ended.end_row(&self.id, last_reply.unwrap_or(at), books);
        }
        if !earlier.is_empty() && playing.last_reply.is_none() {
            self.ended = earlier;
        }
        self.plays.iter().any(|play| play.text_since == at).then_some(at)
    }

    /// The time since that reply was counted on trust. It is no longer `confirmed`, nor online unless the sign still is.
    fn take_back_since(&mut self, last_reply: Instant, online: Option<bool>, books: &mut Books) {
        if self.online == Some(true) && online != Some(true) {
            books.totals.take_back(&self.id, last_reply..self.counted_until, |totals, ms| {
                totals.online_ms = totals.online_ms.saturating_sub(ms);
            });
        }
        let ended = std::mem::take(&mut self.ended);
        for play in ended.iter().chain(&self.plays).filter(|play| play.play.delivery == Delivery::Confirmed) {
            play.take_back_since(&self.id, last_reply, books);
        }
    }

    pub fn count_until(&mut self, until: Instant, books: &mut Books) {
        let ms = take_milliseconds(&mut self.counted_until, until);
        if let Some(online) = self.online.filter(|_| ms > 0) {
            books.totals.add_availability(&self.id, online, self.probing, ms);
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
        let elapsed_ms = take_milliseconds(&mut self.counted_until, until);
        let (turns, ms) = self.share_of(elapsed_ms);
        self.estimated_turns += turns;
        let plays = (self.estimated_turns.round() as u32).max(1);
        let count = plays - std::mem::replace(&mut self.counted_plays, plays);
        if count > 0 || ms > 0 {
            books.totals.add_play(sign, self.kind(), count, ms);
        }
    }

    fn kind(&self) -> PlayKind {
        let Play { name, source, author, delivery, estimated_turn, .. } = &self.play;
        let (name, author, estimated) = (name.clone(), author.clone(), estimated_turn.is_some());
        PlayKind { name, delivery: *delivery, estimated, source: Some(*source), author }
    }

    /// A play that the sign has confirmed stays one, of the shortest length.
    fn take_back_since(&self, sign: &Name, last_reply: Instant, books: &mut Books) {
        let (kind, span) = (self.kind(), last_reply.max(self.began + SHORTEST_PLAY)..self.counted_until);
        let mut later_turns = self.counted_plays.saturating_sub(1);
        books.totals.take_back(sign, span, |totals, ms| {
            let Some(total) = totals.plays.iter_mut().find(|total| kind.is_of(total)) else { return };
            let (turns, ms) = self.share_of(ms);
            let turns = (turns.round() as u32).min(later_turns).min(total.count);
            later_turns -= turns;
            (total.count, total.ms) = (total.count - turns, total.ms.saturating_sub(ms));
        });
    }

    /// How many turns the sign is estimated to give it in this time, and how much of the time is its own.
    fn share_of(&self, ms: u32) -> (f64, u32) {
        let Some(turn) = self.play.estimated_turn else { return (0.0, ms) };
        let own_ms = f64::from(ms) * turn.dwell.div_duration_f64(turn.cycle);
        (f64::from(ms) / 1000.0 / turn.cycle.as_secs_f64(), own_ms.round() as u32)
    }

    fn end_row(&mut self, sign: &Name, at: Instant, books: &mut Books) {
        if let Some(number) = self.row_number.take() {
            let length = at.saturating_duration_since(self.text_since).max(SHORTEST_PLAY);
            books.write_row(number, sign, &self.play, self.text_since, Some(length));
        }
        self.text_since = at;
    }
}
