//! Reads bytes against a layout: the encoder run backwards. It recognises replies, and lets a
//! virtual sign recognise frames.

use std::sync::Arc;

use super::escape::Unescaped;
use super::inputs::SignValues;
use super::layout::{Derived, Expectation, Field, FieldKind, FieldValues, Layout, MAX_FRAME, Rule};
use super::number::{Notation, NumberFormat};

/// A layout, with what each of its fields may hold.
#[derive(Debug)]
pub struct Pattern {
    pub layout: Arc<Layout>,
    /// One for each field. The choices of `OneOf` are escaped already.
    expectations: Vec<Expectation>,
    sign: Arc<SignValues>,
}

#[derive(Debug, PartialEq)]
pub enum Match {
    Whole {
        length: usize,
        values: FieldValues,
    },
    /// More bytes could complete it.
    Partial,
    Mismatch,
}

/// Where a match must end.
#[derive(Clone, Copy, PartialEq)]
pub enum Ending {
    AtLastByte,
    Anywhere,
}

/// The work that matching may still do, about one unit for each byte looked at. Several wildcards
/// of open length can be divided in very many ways, so the search gives up when this is spent.
pub struct Effort(pub usize);

impl Effort {
    fn spend(&mut self, units: usize) -> bool {
        self.0 = self.0.saturating_sub(units);
        self.0 > 0
    }
}

/// What a number may look like when its value is not known.
pub fn any_number(format: &NumberFormat) -> Expectation {
    if let Notation::Table(entries) = &format.notation {
        return Expectation::OneOf(entries.iter().map(|(_, bytes)| bytes.clone()).collect());
    }
    let (bytes, size) = format.shape();
    Expectation::Run { bytes, least: *size.start(), most: *size.end() }
}

/// A derived field may hold anything of its shape. Its value is checked once the other fields are known.
fn any_derived(derived: &Derived) -> Expectation {
    match &derived.rule {
        Rule::Length { format, .. } | Rule::Checksum { format, .. } => any_number(format),
        Rule::Padding { byte, .. } => {
            Expectation::Run { bytes: [*byte].into_iter().collect(), least: 0, most: MAX_FRAME }
        }
    }
}

impl Pattern {
    /// `expect` is asked about each field that is neither derived nor a wildcard.
    pub fn new(layout: &Arc<Layout>, sign: &Arc<SignValues>, expect: impl Fn(&Field) -> Expectation) -> Self {
        let expectation = |field: &Field| {
            let plain = match &field.kind {
                FieldKind::Derived(derived) => any_derived(derived),
                FieldKind::Wildcard(expectation) => expectation.clone(),
                _ => expect(field),
            };
            match plain {
                Expectation::OneOf(choices) => {
                    Expectation::OneOf(choices.iter().map(|choice| field.escape.apply(choice)).collect())
                }
                run => run,
            }
        };
        Self {
            layout: layout.clone(),
            expectations: layout.fields.iter().map(expectation).collect(),
            sign: sign.clone(),
        }
    }

    pub fn has_checksum(&self) -> bool {
        let is_checksum =
            |field: &Field| matches!(field.kind, FieldKind::Derived(Derived { rule: Rule::Checksum { .. }, .. }));
        self.layout.fields.iter().any(is_checksum)
    }

    /// False if it is plain from its last field that no match can end with the last of `bytes`.
    pub fn may_end(&self, bytes: &[u8]) -> bool {
        match self.expectations.last() {
            Some(Expectation::OneOf(choices)) => choices.iter().any(|choice| bytes.ends_with(choice)),
            _ => true,
        }
    }

    /// Matches from the first of `bytes`.
    pub fn read(&self, bytes: &[u8], ending: Ending, effort: &mut Effort) -> Match {
        let mut search = Search { pattern: self, bytes, ending, effort, ends: Vec::new(), ran_out: false };
        match search.continue_from(0) {
            Some(values) => Match::Whole { length: search.ends.last().copied().unwrap_or(0), values },
            None if search.ran_out => Match::Partial,
            None => Match::Mismatch,
        }
    }
}

/// A depth-first search for where each field ends.
struct Search<'a> {
    pattern: &'a Pattern,
    bytes: &'a [u8],
    ending: Ending,
    effort: &'a mut Effort,
    /// Where each field that has been matched so far ends.
    ends: Vec<usize>,
    /// Some attempt failed only because the bytes ended.
    ran_out: bool,
}

impl Search<'_> {
    fn continue_from(&mut self, start: usize) -> Option<FieldValues> {
        if self.ends.len() == self.pattern.expectations.len() {
            let ends_well = start > 0 && (self.ending == Ending::Anywhere || start == self.bytes.len());
            return if ends_well { self.verify() } else { None };
        }
        for end in self.possible_ends(start).into_iter().rev() {
            if !self.effort.spend(1) {
                return None;
            }
            self.ends.push(end);
            if let Some(values) = self.continue_from(end) {
                return Some(values);
            }
            self.ends.pop();
        }
        None
    }

    /// Where the next field can end, if it begins at `start`.
    fn possible_ends(&mut self, start: usize) -> Vec<usize> {
        let index = self.ends.len();
        let mut ends = Vec::new();
        match &self.pattern.expectations[index] {
            Expectation::OneOf(choices) => {
                let rest = &self.bytes[start..];
                for choice in choices {
                    if rest.starts_with(choice) {
                        ends.push(start + choice.len());
                    } else if choice.starts_with(rest) {
                        self.ran_out = true;
                    }
                }
                self.effort.spend(choices.len());
            }
            Expectation::Run { bytes, least, most } => {
                let escape = &self.pattern.layout.fields[index].escape;
                let mut end = start;
                for count in 0..=*most {
                    if count >= *least {
                        ends.push(end);
                    }
                    match escape.first_byte(&self.bytes[end..]) {
                        _ if count == *most => {}
                        Unescaped::Byte(byte, length) if bytes.contains(byte) => end += length,
                        Unescaped::NeedsMore => {
                            self.ran_out = true;
                            break;
                        }
                        Unescaped::Byte(..) | Unescaped::Impossible => break,
                    }
                }
                self.effort.spend(end - start);
            }
        }
        ends
    }

    /// The fields' values, if every length, checksum and padding is right.
    fn verify(&mut self) -> Option<FieldValues> {
        let layout = &self.pattern.layout;
        let mut values = FieldValues::new();
        let mut start = 0;
        for (field, end) in layout.fields.iter().zip(&self.ends) {
            values.push(field.escape.undo(&self.bytes[start..*end]));
            start = *end;
        }
        for index in &layout.derivation_order {
            self.effort.spend(start);
            let (right, found) = (layout.derive(*index, &values, &self.pattern.sign).ok()?, &values[*index]);
            let FieldKind::Derived(derived) = &layout.fields[*index].kind else { continue };
            let is_hex = derived.rule.format().is_some_and(NumberFormat::is_hex);
            if right != *found && !(is_hex && right.eq_ignore_ascii_case(found)) {
                return None;
            }
        }
        Some(values)
    }
}
