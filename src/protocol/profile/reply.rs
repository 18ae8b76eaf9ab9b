//! Recognises the replies to one frame among whatever a line delivers.

use std::sync::Arc;

use super::bytes::spell;
use super::inputs::{Inputs, SignValues};
use super::layout::{Expectation, FieldKind, FieldValues, LabelledBytes, Layout};
use super::matcher::{Effort, Ending, Match, Pattern};
use crate::protocol::ParsedReply;

/// The work that any byte from the line may take.
const USUAL_EFFORT: usize = 500;
/// The most work for a byte that could end a reply.
const MOST_EFFORT: usize = 50_000;

/// The work beyond the usual that the bytes after one frame may take between them. It keeps noise from costing much
/// where a reply has many wildcards.
#[derive(Debug, PartialEq)]
pub struct SpareEffort(pub(super) usize);

impl Default for SpareEffort {
    fn default() -> Self {
        Self(4 * MOST_EFFORT)
    }
}

/// One reply that a profile describes.
#[derive(Debug)]
pub struct ReplyRule {
    pub layout: Arc<Layout>,
    pub meaning: Meaning,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Meaning {
    Success,
    /// With its cause.
    Refusal(String),
}

/// The replies that one frame can draw, with its address and its echoes filled in. Successes come first.
#[derive(Debug)]
pub struct ExpectedReplies {
    patterns: Vec<(Pattern, Meaning)>,
    repeats_request: bool,
}

/// The replies follow from the frame's bytes, so they add nothing to a comparison of frames.
impl PartialEq for ExpectedReplies {
    fn eq(&self, _other: &Self) -> bool {
        true
    }
}

impl Eq for ExpectedReplies {}

impl std::hash::Hash for ExpectedReplies {
    fn hash<Hasher: std::hash::Hasher>(&self, _hasher: &mut Hasher) {}
}

enum Finding<'a> {
    Reply { pattern: &'a Pattern, meaning: &'a Meaning, length: usize, values: FieldValues },
    Undecided,
    Noise,
}

impl ExpectedReplies {
    /// `inputs` hold the request's fields, and `frame` is the request on the wire.
    pub fn new(rules: &[ReplyRule], sign: &Arc<SignValues>, inputs: &Inputs, frame: &[u8]) -> Self {
        let pattern = |rule: &ReplyRule| {
            Pattern::new(&rule.layout, sign, |field| Expectation::OneOf(vec![field.value(inputs).unwrap_or_default()]))
        };
        let repeats_request = rules.iter().filter(|rule| rule.meaning == Meaning::Success).any(|rule| {
            let is_fixed = rule.layout.fields.iter().all(|field| !matches!(field.kind, FieldKind::Wildcard(_)));
            is_fixed && rule.layout.encode(inputs).is_ok_and(|values| frame.starts_with(&rule.layout.wire(&values)))
        });
        Self { patterns: rules.iter().map(|rule| (pattern(rule), rule.meaning.clone())).collect(), repeats_request }
    }

    pub fn repeating_request_if(self, may_repeat: bool) -> Self {
        Self { repeats_request: self.repeats_request || may_repeat, ..self }
    }

    /// The sign's reply can be the frame or its start, so such bytes must not be dropped as an adapter's echo.
    pub fn repeats_request(&self) -> bool {
        self.repeats_request
    }

    /// As a [`crate::protocol::ReplyParser`]: it is called after each byte, with all that has come
    /// since it last returned something.
    pub fn parse(&self, heard: &[u8]) -> Option<ParsedReply> {
        self.parse_sparingly(heard, &mut SpareEffort::default())
    }

    /// As `parse`, for a line that must not take long over any run of bytes.
    pub fn parse_sparingly(&self, heard: &[u8], spare: &mut SpareEffort) -> Option<ParsedReply> {
        let may_end = self.patterns.iter().any(|(pattern, _)| pattern.may_end(heard));
        let extra = if may_end { spare.0.min(MOST_EFFORT - USUAL_EFFORT) } else { 0 };
        let mut effort = Effort(USUAL_EFFORT + extra);
        let finding = self.find(heard, &mut effort);
        spare.0 -= extra.saturating_sub(effort.0);
        match finding {
            Finding::Reply { meaning: Meaning::Success, length, .. } => {
                Some(ParsedReply::Accepted { length, warning: None })
            }
            Finding::Reply { meaning: Meaning::Refusal(cause), pattern, length, values } => {
                Some(ParsedReply::Refused { length, cause: with_details(cause, &pattern.layout, &values) })
            }
            Finding::Undecided => None,
            Finding::Noise => Some(ParsedReply::Noise),
        }
    }

    /// The reply at the end of `heard`, part by part. Empty if there is none.
    pub fn describe(&self, heard: &[u8]) -> Vec<LabelledBytes> {
        match self.find(heard, &mut Effort(MOST_EFFORT)) {
            Finding::Reply { pattern, values, .. } => pattern.layout.describe(&values),
            Finding::Undecided | Finding::Noise => Vec::new(),
        }
    }

    /// The longest reply that ends with the last byte. Whatever comes before it is noise.
    fn find(&self, heard: &[u8], effort: &mut Effort) -> Finding<'_> {
        let mut finding = Finding::Noise;
        let mut inside_refusal = false;
        for start in 0..heard.len() {
            for (pattern, meaning) in &self.patterns {
                match pattern.read(&heard[start..], Ending::AtLastByte, effort) {
                    // A refusal's error code may look like a success that has no checksum, such as ACK.
                    Match::Whole { .. }
                        if inside_refusal && *meaning == Meaning::Success && !pattern.has_checksum() => {}
                    Match::Whole { length, values } => return Finding::Reply { pattern, meaning, length, values },
                    Match::Partial => {
                        finding = Finding::Undecided;
                        inside_refusal |= *meaning != Meaning::Success;
                    }
                    Match::Mismatch => {}
                }
                if effort.0 == 0 {
                    return Finding::Undecided;
                }
            }
        }
        finding
    }
}

/// Adds the wildcards that have a name, as in `bad data (code 03)`.
fn with_details(cause: &str, layout: &Layout, values: &[Vec<u8>]) -> String {
    let mut details = Vec::new();
    for (field, value) in layout.fields.iter().zip(values) {
        if matches!(field.kind, FieldKind::Wildcard(_)) && field.is_named && !value.is_empty() {
            details.push(format!("{} {}", field.label, spell(value)));
        }
    }
    if details.is_empty() { cause.to_owned() } else { format!("{cause} ({})", details.join(", ")) }
}
