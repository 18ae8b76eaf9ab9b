//! Finds a profile's frames among the bytes on a line, and takes the text back out of them.
//!
//! A virtual sign uses this to answer and to draw its picture. It reads the same file as the
//! encoder, so the two agreeing says nothing about a real sign.

use std::sync::Arc;

use super::bytes::ByteSet;
use super::encoder::Encoder;
use super::inputs::{Inputs, Quantity};
use super::layout::{Derived, Expectation, Field, FieldKind, MAX_FRAME, Rule};
use super::matcher::{Effort, Ending, Match, Pattern, any_number};
use super::setting::SettingKind;
use super::style::StyleKind;
use super::{FrameRule, OperationKind, Profile};
use crate::protocol::Expect;

/// The most work for one byte from the line.
const EFFORT: usize = 100_000;

pub struct Decoder {
    encoder: Encoder,
    candidates: Vec<Candidate>,
    /// The bytes that frames can end with. Until one comes, there is nothing to look for.
    last_bytes: ByteSet,
    pending: Vec<u8>,
    /// `pending` holds a frame that has been reported, and whose text may still go on.
    is_continuing: bool,
}

/// One of the profile's frames, to any sign.
struct Candidate {
    operation: OperationKind,
    index: usize,
    pattern: Pattern,
    /// It ends with its text, and only the next frame shows where.
    is_open_ended: bool,
}

/// A frame to this sign.
pub struct Decoded {
    pub operation: OperationKind,
    pub updates: Vec<TextUpdate>,
    pub reply: Option<Vec<u8>>,
    /// It completes a write to memory that wears.
    pub is_write: bool,
    /// What it shows outlasts a power cut.
    pub is_lasting: bool,
}

pub struct TextUpdate {
    /// From 0. None for the whole display.
    pub row: Option<usize>,
    /// Each character with the name of its colour. A line break is `\n`.
    pub characters: Vec<(char, Option<String>)>,
}

impl Decoder {
    pub fn new(encoder: Encoder) -> Self {
        let mut candidates = Vec::new();
        let mut last_bytes = ByteSet::default();
        for (operation, rules) in &encoder.profile.operations {
            for (index, frame) in rules.frames.iter().enumerate() {
                let fields = &frame.layout.fields;
                match fields.last().map(|last| (&last.kind, &last.escape)) {
                    Some((FieldKind::Literal(bytes), escape)) => last_bytes.extend(escape.apply(bytes).pop()),
                    _ => last_bytes = ByteSet::ALL,
                }
                let is_length =
                    |it: &Field| matches!(it.kind, FieldKind::Derived(Derived { rule: Rule::Length { .. }, .. }));
                candidates.push(Candidate {
                    operation: *operation,
                    index,
                    pattern: Pattern::new(&frame.layout, &encoder.sign, |field| expectation(&encoder.profile, field)),
                    is_open_ended: fields.last().is_some_and(Field::is_text) && !fields.iter().any(is_length),
                });
            }
        }
        Self { encoder, candidates, last_bytes, pending: Vec::new(), is_continuing: false }
    }

    /// The rows and columns of the display, where the profile gives them.
    pub fn size(&self) -> (Option<usize>, Option<usize>) {
        let (text, sign) = (&self.encoder.profile.text, &self.encoder.sign);
        (text.rows.map(|rows| sign.amount(rows)), text.columns.map(|columns| sign.amount(columns)))
    }

    pub fn reset(&mut self) {
        self.pending.clear();
        self.is_continuing = false;
    }

    /// The frames to this sign that the byte completes.
    pub fn feed(&mut self, byte: u8) -> Vec<Decoded> {
        if self.pending.len() > MAX_FRAME {
            self.reset();
        }
        self.pending.push(byte);
        let mut decoded = Vec::new();
        let mut effort = Effort(EFFORT);
        while self.last_bytes.contains(byte) && !self.pending.is_empty() {
            let mut longest: Option<(usize, &Candidate, Vec<Vec<u8>>)> = None;
            let mut is_partial = false;
            for candidate in &self.candidates {
                match candidate.pattern.read(&self.pending, Ending::Anywhere, &mut effort) {
                    Match::Whole { length, values } if longest.as_ref().is_none_or(|(most, ..)| length > *most) => {
                        longest = Some((length, candidate, values));
                    }
                    Match::Partial => is_partial = true,
                    Match::Whole { .. } | Match::Mismatch => {}
                }
            }
            let used = match longest {
                Some((length, candidate, values)) => {
                    decoded.extend(self.decode(candidate, &values));
                    self.is_continuing = candidate.is_open_ended && length == self.pending.len();
                    if self.is_continuing {
                        break;
                    }
                    length
                }
                None if is_partial => break,
                None => 1,
            };
            self.pending.drain(..used);
        }
        decoded
    }

    /// None if the frame is for another sign.
    fn decode(&self, candidate: &Candidate, values: &[Vec<u8>]) -> Option<Decoded> {
        let (profile, sign) = (&self.encoder.profile, &self.encoder.sign);
        let operation = &profile.operations[&candidate.operation];
        let frame = &operation.frames[candidate.index];
        let screen = self.encoder.default_styles();
        let inputs = Inputs { request: values, ..Inputs::new(sign, &screen) };
        let agrees = |quantity: Quantity, inputs: &Inputs| {
            let mut numbers = frame.layout.fields.iter().zip(values).filter(|(field, _)| field.holds(quantity));
            numbers.all(|(field, value)| field.value(inputs).is_ok_and(|own| own == *value))
        };
        if !agrees(Quantity::Address, &inputs) {
            return None;
        }
        let rows = self.size().0.unwrap_or(1);
        let row = (0..rows).find(|row| frame.each_row && agrees(Quantity::Row, &Inputs { row: Some(*row), ..inputs }));
        let success = frame.successes().next().filter(|_| self.encoder.expect(frame) == Expect::Reply);
        let reply =
            success.and_then(|reply| Some(reply.layout.wire(&reply.layout.encode(&Inputs { row, ..inputs }).ok()?)));
        let is_last = candidate.index + 1 == operation.frames.len() && row.is_none_or(|row| row + 1 == rows);
        Some(Decoded {
            operation: candidate.operation,
            updates: text_updates(profile, frame, values, row),
            reply: reply.filter(|_| !self.is_continuing),
            is_write: operation.wears && is_last && !self.is_continuing,
            is_lasting: operation.wears,
        })
    }
}

/// What a field can hold in a frame to any sign of the profile.
fn expectation(profile: &Arc<Profile>, field: &Field) -> Expectation {
    let text = |most: usize| {
        let mut bytes = ByteSet::matching(|byte| !profile.alphabet.reserved.contains(byte));
        let inline = profile.inline.all().map(|(_, code)| &code.bytes);
        bytes.extend(
            inline.chain(&profile.text.line_break).chain(profile.alphabet.overrides.values()).flatten().copied(),
        );
        Expectation::Run { bytes, least: 0, most }
    };
    match &field.kind {
        FieldKind::Literal(bytes) => Expectation::OneOf(vec![bytes.clone()]),
        FieldKind::Number { format, broadcast, .. } => match (any_number(format), broadcast) {
            (Expectation::Run { mut bytes, least, most }, Some(instead)) => {
                bytes.extend(instead.iter().copied());
                Expectation::Run { bytes, least: least.min(instead.len()), most: most.max(instead.len()) }
            }
            (Expectation::OneOf(choices), Some(instead)) => {
                Expectation::OneOf([choices, vec![instead.clone()]].concat())
            }
            (number, None) => number,
        },
        FieldKind::Setting(index) => match &profile.settings[*index].kind {
            SettingKind::Choice(choices) => {
                Expectation::OneOf(choices.iter().map(|(_, bytes)| bytes.clone()).collect())
            }
            SettingKind::Text { max_length } => text(*max_length),
            SettingKind::Number { .. } => text(0),
        },
        FieldKind::Style(kind) => {
            Expectation::OneOf(profile.styles.codes(*kind).iter().map(|code| code.bytes.clone()).collect())
        }
        _ => text(profile.text.max_length),
    }
}

fn text_updates(profile: &Profile, frame: &FrameRule, values: &[Vec<u8>], row: Option<usize>) -> Vec<TextUpdate> {
    let fields = || frame.layout.fields.iter().zip(values);
    let color = fields()
        .find(|(field, _)| matches!(field.kind, FieldKind::Style(StyleKind::Color)))
        .and_then(|(_, value)| profile.styles.codes(StyleKind::Color).iter().find(|code| code.bytes == *value));
    let mut updates = Vec::new();
    for (field, value) in fields() {
        let row = match field.kind {
            FieldKind::Text => row,
            FieldKind::Row(row) => Some(row),
            _ => continue,
        };
        updates.push(TextUpdate { row, characters: characters(profile, value, color.map(|code| &code.name)) });
    }
    updates
}

fn characters<'a>(
    profile: &'a Profile,
    mut bytes: &[u8],
    mut color: Option<&'a String>,
) -> Vec<(char, Option<String>)> {
    let mut characters = Vec::new();
    while !bytes.is_empty() {
        let codes = profile.inline.all().filter(|(_, code)| !code.bytes.is_empty() && bytes.starts_with(&code.bytes));
        let line_break = profile.text.line_break.as_ref().filter(|line_break| bytes.starts_with(line_break));
        let length = if let Some((kind, code)) = codes.max_by_key(|(_, code)| code.bytes.len()) {
            match kind {
                StyleKind::Color => color = Some(&code.name),
                StyleKind::Function | StyleKind::Icon => {
                    characters.extend(format!("[{}]", code.name).chars().map(|c| (c, color.cloned())));
                }
                _ => {}
            }
            code.bytes.len()
        } else {
            let found = line_break.map(|bytes| ('\n', bytes.len())).or_else(|| profile.alphabet.character(bytes));
            let (character, length) = found.unwrap_or(('?', 1));
            characters.push((character, color.cloned()));
            length
        };
        bytes = &bytes[length..];
    }
    characters
}
