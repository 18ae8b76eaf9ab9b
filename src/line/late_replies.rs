//! Replies that may still come. They carry no sequence number, so a late one would be taken for the
//! answer to whatever was sent next. While one may come, only the same frames go out again.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::{Duration, Instant};

use crate::content::Name;
use crate::protocol::{Expect, Frame};

/// A reply is given up for good after this many timeouts.
const HORIZON: u32 = 3;
/// How much a sign's lateness may vary from one reply to the next.
const JITTER: Duration = Duration::from_millis(100);

/// A hash of the frames that a reply would confirm. None if several of them draw replies, which could be confused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Subject(Option<u64>);

impl Subject {
    /// None for frames that draw no reply.
    pub fn of(frames: &[Frame]) -> Option<Self> {
        let mut hasher = DefaultHasher::new();
        for frame in frames {
            frame.bytes.hash(&mut hasher);
        }
        match frames.iter().filter(|frame| matches!(frame.expect, Expect::Reply | Expect::MaybeReply)).count() {
            0 => None,
            replies => Some(Self((replies == 1).then(|| hasher.finish()))),
        }
    }
}

struct LateReply {
    sign: Name,
    subject: Subject,
    sent: Instant,
    until: Instant,
}

pub struct LateReplies {
    /// If replies do not name their sign, any sign's reply can be taken for any other's.
    replies_bear_address: bool,
    expected: Vec<LateReply>,
}

impl LateReplies {
    pub fn new(replies_bear_address: bool) -> Self {
        Self { replies_bear_address, expected: Vec::new() }
    }

    fn concerning(&self, sign: &Name, now: Instant) -> impl Iterator<Item = &LateReply> {
        self.expected.iter().filter(move |late| late.until > now && (!self.replies_bear_address || late.sign == *sign))
    }

    pub fn may_come(&self, sign: &Name, now: Instant) -> bool {
        self.concerning(sign, now).next().is_some()
    }

    /// Until when a reply to these frames could be a reply to others.
    pub fn ambiguous_until(&self, sign: &Name, subject: Subject, now: Instant) -> Option<Instant> {
        self.concerning(sign, now)
            .filter(|late| late.subject != subject || subject.0.is_none())
            .map(|late| late.until)
            .max()
    }

    pub fn unanswered(&mut self, sign: &Name, subject: Subject, sent: Instant, timeout: Duration) {
        self.expected.retain(|late| late.until > sent);
        self.expected.push(LateReply { sign: sign.clone(), subject, sent, until: sent + timeout * HORIZON });
    }

    /// This reply may have been to the oldest unanswered frame. If so, the frames sent since are answered just as late.
    pub fn answered(&mut self, sign: &Name, subject: Subject, sent: Instant, now: Instant) {
        let Some(oldest) = self.concerning(sign, now).map(|late| late.sent).min() else { return };
        let until = sent + (now - oldest) + JITTER;
        self.expected.push(LateReply { sign: sign.clone(), subject, sent, until });
    }
}
