//! Frames, the replies that they expect, and the steps that group them.

use std::sync::Arc;
use std::time::Duration;

use super::ParsedReply;
use super::profile::ExpectedReplies;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Frame {
    pub bytes: Vec<u8>,
    pub expect: Expect,
    /// How long the line stays silent afterwards, for a sign that is busy.
    pub rest: Duration,
    pub pacing: Option<Pacing>,
    /// For a profile, the replies that this frame can draw. They are used in place of the protocol's parser.
    pub replies: Option<Arc<ExpectedReplies>>,
    pub read_back: Option<Box<ReadBack>>,
}

/// What the reply must hold, for a frame that reads back an earlier write. Any other reply counts as a refusal.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ReadBack {
    /// Each of these must occur somewhere in the reply. None of them is empty.
    pub parts: Vec<Vec<u8>>,
    /// About how many bytes the reply has. The line allows the time and the room for them.
    pub length: usize,
    /// The cause to report if a part is missing.
    pub mismatch: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Expect {
    Nothing,
    /// Silence is a failure.
    Reply,
    /// A reply confirms it; silence leaves it `sent`.
    MaybeReply,
    /// The sign answers only to refuse, and does so within this time.
    Objection(Duration),
    /// The line waits this long, and ignores any reply, since it would prove nothing.
    Ignore(Duration),
}

/// A frame that goes a byte at a time, and so slowly that an alert must be able to end it early.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pacing {
    /// The time from one byte to the next.
    pub delay: Duration,
    /// The numbers of bytes after which the frame may be ended early, in ascending order.
    pub stops: Vec<usize>,
    /// The byte that ends it early. It is stored before the frame starts, and sent first after a crash.
    pub close: u8,
}

impl Frame {
    pub fn new(bytes: impl Into<Vec<u8>>, expect: Expect) -> Self {
        Self { bytes: bytes.into(), expect, rest: Duration::ZERO, pacing: None, replies: None, read_back: None }
    }

    pub fn then_rest(self, rest: Duration) -> Self {
        Self { rest, ..self }
    }

    /// How many bytes the reply has beyond those of an ordinary short reply.
    pub fn extra_reply_length(&self) -> usize {
        self.read_back.as_ref().map_or(0, |read_back| read_back.length)
    }

    /// Turns an accepted reply into a refusal if it does not hold what this frame reads back.
    pub fn verify(&self, parsed: ParsedReply, reply: &[u8]) -> ParsedReply {
        let is_present = |part: &Vec<u8>| reply.windows(part.len()).any(|window| window == part);
        match (&self.read_back, parsed) {
            (Some(read_back), ParsedReply::Accepted { length, .. }) if !read_back.parts.iter().all(is_present) => {
                ParsedReply::Refused { length, cause: read_back.mismatch.clone() }
            }
            (_, parsed) => parsed,
        }
    }
}

/// Frames that go out together, with no other sign's between them. The first failure ends the step,
/// and the last frame's reply is the evidence for all of it. An alert may end a step of other content between two frames.
#[derive(Debug)]
pub struct Step<Change> {
    pub frames: Vec<Frame>,
    /// Handed back to the planner, which updates its model of the sign from it.
    pub change: Change,
    /// The wanted items that are on display afterwards. None if that takes further steps.
    pub shows: Option<Vec<usize>>,
    /// How many times the step writes to memory that wears.
    pub writes: u32,
    /// For a command: it hands the display to the operator.
    pub manual: bool,
    pub warnings: Vec<String>,
    /// For this long after the step, the line sends this sign nothing but a new alert. Other signs may use the line
    /// meanwhile, which a frame's `rest` does not allow.
    pub busy: Duration,
    /// Whether a good reply proves that the step took effect. If not, the reply shows only that the sign is there,
    /// and the ack is `sent`.
    pub reply_confirms: bool,
}

impl<Change> Step<Change> {
    pub fn new(frames: impl Into<Vec<Frame>>, change: Change) -> Self {
        Self {
            frames: frames.into(),
            change,
            shows: None,
            writes: 0,
            manual: false,
            warnings: Vec::new(),
            busy: Duration::ZERO,
            reply_confirms: true,
        }
    }

    pub fn showing(self, items: impl IntoIterator<Item = usize>) -> Self {
        Self { shows: Some(items.into_iter().collect()), ..self }
    }

    pub fn wearing(self) -> Self {
        Self { writes: self.writes + 1, ..self }
    }

    pub fn manual(self) -> Self {
        Self { manual: true, ..self }
    }

    pub fn then_busy(self, busy: Duration) -> Self {
        Self { busy, ..self }
    }

    pub fn warning(mut self, warnings: impl IntoIterator<Item = String>) -> Self {
        self.warnings.extend(warnings);
        self
    }

    pub fn map<Other>(self, convert: impl FnOnce(Change) -> Other) -> Step<Other> {
        let Self { frames, change, shows, writes, manual, warnings, busy, reply_confirms } = self;
        Step { frames, change: convert(change), shows, writes, manual, warnings, busy, reply_confirms }
    }
}
