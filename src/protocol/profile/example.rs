//! Runs a profile's examples, and finds the first byte that differs.

use std::sync::Arc;

use chrono::NaiveDateTime;

use super::bytes::spell;
use super::encoder::{Argument, EncodedFrame, Encoder};
use super::{FrameRule, OperationKind, Profile};
use crate::content::{Content, Context, MessageSpec};
use crate::input::{Invalid, Node, Reason};
use crate::protocol::{ParsedReply, Warnings};

/// An input, and the bytes that it must give.
pub struct Example {
    pub name: String,
    pub line: Option<u32>,
    pub(super) operation: OperationKind,
    /// A frame of the example's own, in place of the operation's.
    pub(super) own_frame: Option<FrameRule>,
    pub(super) address: u16,
    pub(super) replies: bool,
    pub(super) settings: Node,
    /// The keys of a message, if it has any.
    pub(super) message: Option<Node>,
    pub(super) brightness: u8,
    pub(super) time: NaiveDateTime,
    /// All frames, one after the other.
    pub(super) bytes: Vec<u8>,
    /// Replies to the last frame, with what each must be taken for.
    pub(super) answers: Vec<(Vec<u8>, Reading)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Reading {
    Success,
    Refusal,
    Noise,
}

impl Reading {
    fn label(self) -> &'static str {
        match self {
            Self::Success => "a success",
            Self::Refusal => "a refusal",
            Self::Noise => "no reply at all",
        }
    }
}

impl Example {
    /// The error's message may have several lines.
    pub fn run(&self, profile: &Arc<Profile>, context: &Context) -> Result<(), Invalid> {
        let frames = self.encode(profile, context)?;
        let actual: Vec<u8> = frames.iter().flat_map(|encoded| encoded.frame.bytes.iter().copied()).collect();
        if actual != self.bytes {
            return Err(Reason::InvalidValue.because(difference(&self.bytes, &actual, &frames)));
        }
        for (reply, expected) in &self.answers {
            let reading = frames.last().map_or(Reading::Noise, |last| read_reply(last, reply));
            if reading != *expected {
                let (reply, reading, expected) = (spell(reply), reading.label(), expected.label());
                return Err(Reason::InvalidValue.because(format!("{reply} is taken for {reading}, not for {expected}")));
            }
        }
        Ok(())
    }

    fn encode(&self, profile: &Arc<Profile>, context: &Context) -> Result<Vec<EncodedFrame>, Invalid> {
        let setting = |name: &str| self.settings.get(name).and_then(Node::text).map(str::to_owned);
        let encoder = Encoder::new(profile, self.address, self.replies, setting)?;
        let content = match &self.message {
            Some(message) => message.read::<MessageSpec>()?.resolve(context)?.content,
            None => Content::default(),
        };
        let message = encoder.lay_out(&content, &mut Warnings::default())?;
        let argument = match self.operation {
            OperationKind::Show | OperationKind::Clear => Argument::Screen(&message.screens[0]),
            OperationKind::Brightness => Argument::Brightness(self.brightness),
            OperationKind::Clock => Argument::Time(self.time),
            OperationKind::Init | OperationKind::Probe => Argument::Nothing,
        };
        match &self.own_frame {
            Some(frame) => encoder.encode(self.operation, std::slice::from_ref(frame), argument),
            None => encoder.frames(self.operation, argument),
        }
    }
}

/// Hands the reply over a byte at a time, as a line does. The first verdict counts.
fn read_reply(request: &EncodedFrame, reply: &[u8]) -> Reading {
    let Some(replies) = &request.frame.replies else { return Reading::Noise };
    let mut start = 0;
    for end in 1..=reply.len() {
        match replies.parse(&reply[start..end]) {
            Some(ParsedReply::Accepted { .. }) => return Reading::Success,
            Some(ParsedReply::Refused { .. }) => return Reading::Refusal,
            Some(_) => start = end,
            None => {}
        }
    }
    Reading::Noise
}

fn difference(expected: &[u8], actual: &[u8], frames: &[EncodedFrame]) -> String {
    const BYTES_SHOWN: usize = 24;
    let index = expected.iter().zip(actual).take_while(|(left, right)| left == right).count();
    let byte = |bytes: &[u8]| bytes.get(index).map_or("nothing more".to_owned(), |byte| format!("{byte:02X}"));
    let mut parts = frames.iter().flat_map(|frame| &frame.parts).flat_map(|part| part.bytes.iter().map(move |_| part));
    let source = parts.nth(index).map_or(String::new(), |part| {
        let label = if part.label.is_empty() { "the bytes".to_owned() } else { format!("`{}`", part.label) };
        format!(", from {label}{}", part.line.map(|line| format!(" on line {line}")).unwrap_or_default())
    });
    let start = index.saturating_sub(BYTES_SHOWN * 2 / 3);
    let excerpt = |bytes: &[u8]| {
        let end = bytes.len().min(start + BYTES_SHOWN);
        let (before, after) = (if start > 0 { "... " } else { "" }, if end < bytes.len() { " ..." } else { "" });
        format!("{before}{}{after}", spell(&bytes[start..end]))
    };
    let indent = 3 * (index - start) + if start > 0 { 4 } else { 0 };
    format!(
        "byte {} (offset {index}) differs: the example has {}, and the profile gives {}{source}\n\
         example  {}\nprofile  {}\n         {:indent$}^^",
        index + 1,
        byte(expected),
        byte(actual),
        excerpt(expected),
        excerpt(actual),
        "",
    )
}
