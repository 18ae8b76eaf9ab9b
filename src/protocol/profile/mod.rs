//! One protocol that runs any profile: a YAML file that describes a simple sign's frames.
//! docs/profile-format.md is the reference for the file.
//!
//! `load` turns the file into a [`Profile`], and catches every mistake that does not depend on a
//! message. An [`Encoder`] is a profile with one sign's address and settings: it writes messages as screens
//! (`render`), fills frames in (`layout`) and says which replies each can draw (`reply`). The
//! planner decides which frames are needed.

mod alphabet;
pub mod bundled;
mod bytes;
mod checksum;
mod decoder;
mod encoder;
mod escape;
mod example;
#[cfg(any(test, feature = "fuzzing"))]
pub mod fuzzing;
mod inputs;
mod layout;
mod load;
mod matcher;
mod number;
mod planner;
mod render;
mod reply;
mod schema;
mod setting;
mod style;
mod table;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

pub use bytes::spell;
pub use decoder::{Decoded, Decoder, TextUpdate};
pub use encoder::{EncodedFrame, Encoder};
pub use layout::LabelledBytes;
pub use reply::{ExpectedReplies, SpareEffort};
pub use schema::schema;

use super::{Addresses, SerialSettings};
use crate::content::Vocabulary;
use crate::input::Invalid;
use alphabet::Alphabet;
use example::Example;
use inputs::{Amount, Quantity};
use layout::{Field, FieldKind, Layout};
use reply::{Meaning, ReplyRule};
use setting::Setting;
use style::StyleMaps;

pub struct Profile {
    pub description: String,
    /// What the profile rests on, in its author's words.
    pub evidence: String,
    /// Of the file's bytes.
    pub digest: String,
    pub serial: SerialSettings,
    /// None if its signs have no address.
    pub addresses: Option<Addresses>,
    pub examples: Vec<Example>,
    settings: Vec<Setting>,
    text: TextRules,
    alphabet: Alphabet,
    /// The codes that go in `style` parts.
    styles: StyleMaps,
    /// The codes that go between the characters.
    inline: StyleMaps,
    operations: BTreeMap<OperationKind, Operation>,
    reply_timeout: Duration,
    /// Replies are awaited only where the inventory says `replies: true`.
    replies_are_optional: bool,
    replies_may_equal_request: bool,
    refresh_interval: Option<Duration>,
}

struct TextRules {
    rows: Option<Amount>,
    columns: Option<Amount>,
    line_break: Option<Vec<u8>>,
    /// Every row is filled with spaces.
    pad: bool,
    /// In bytes, of the whole text or of a row that is sent by itself.
    max_length: usize,
    screen_time: Duration,
    scrolling: Option<Scrolling>,
}

#[derive(Clone, Copy)]
struct Scrolling {
    visible: usize,
    character_time: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum OperationKind {
    Init,
    Show,
    Clear,
    Probe,
    Brightness,
    Clock,
}

impl OperationKind {
    pub const NAMED: [(&str, Self); 6] = [
        ("init", Self::Init),
        ("show", Self::Show),
        ("clear", Self::Clear),
        ("probe", Self::Probe),
        ("brightness", Self::Brightness),
        ("clock", Self::Clock),
    ];

    pub fn label(self) -> &'static str {
        Self::NAMED[self as usize].0
    }
}

struct Operation {
    /// At least one.
    frames: Vec<FrameRule>,
    wears: bool,
    /// How long the sign gets nothing more, while its neighbours may.
    busy: Duration,
}

/// One frame that a profile describes.
struct FrameRule {
    layout: Arc<Layout>,
    each_row: bool,
    /// How long the line stays silent afterwards.
    pause: Duration,
    /// Successes first.
    replies: Vec<ReplyRule>,
}

impl FrameRule {
    fn successes(&self) -> impl Iterator<Item = &ReplyRule> {
        self.replies.iter().filter(|reply| reply.meaning == Meaning::Success)
    }
}

impl Operation {
    fn fields(&self) -> impl Iterator<Item = &Field> {
        self.frames.iter().flat_map(|frame| &frame.layout.fields)
    }
}

impl Profile {
    pub fn operations(&self) -> impl Iterator<Item = OperationKind> {
        self.operations.keys().copied()
    }

    /// Each setting's name, with the line that declares it.
    pub fn setting_names(&self) -> impl Iterator<Item = (&str, Option<u32>)> {
        self.settings.iter().map(|setting| (setting.name.as_str(), setting.line))
    }

    /// A message can name only the styles of the vocabulary, so any other name in a profile is a mistake.
    pub fn check_style_names(&self, vocabulary: &Vocabulary) -> Result<(), Invalid> {
        for (kind, code) in self.styles.all().chain(self.inline.all()) {
            if let Some(kind) = kind.vocabulary() {
                let advise = |error: Invalid| {
                    error.reason.because(format!("{error} (`signfleet schema message` lists the names)")).at(code.line)
                };
                vocabulary.find(kind, &code.name).map_err(advise)?;
            }
        }
        Ok(())
    }

    /// Whether any frame draws a reply that confirms it.
    pub fn has_replies(&self) -> bool {
        self.frames().any(|frame| frame.successes().next().is_some())
    }

    fn frames(&self) -> impl Iterator<Item = &FrameRule> {
        self.operations.values().flat_map(|operation| &operation.frames)
    }

    fn wears(&self, kind: OperationKind) -> bool {
        self.operations.get(&kind).is_some_and(|operation| operation.wears)
    }

    fn uses(&self, kind: OperationKind, quantity: Quantity) -> bool {
        self.operations.get(&kind).is_some_and(|operation| operation.fields().any(|field| field.holds(quantity)))
    }

    /// No frame holds the whole text.
    fn sends_rows_apart(&self) -> bool {
        let has_text = |frame: &FrameRule| frame.layout.fields.iter().any(|it| matches!(it.kind, FieldKind::Text));
        self.frames().all(|frame| frame.each_row || !has_text(frame))
    }
}

impl PartialEq for Profile {
    fn eq(&self, other: &Self) -> bool {
        self.digest == other.digest
    }
}

impl std::fmt::Debug for Profile {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "profile {}", self.digest)
    }
}
