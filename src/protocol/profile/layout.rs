//! A frame or a reply as a flat list of fields, and the encoder that fills them in.
//!
//! The parts of a profile nest. The loader flattens them, so that a named part is a range of
//! fields, and each field carries the escapes of all the parts around it.

use std::ops::Range;
use std::sync::Arc;

use super::bytes::ByteSet;
use super::checksum::Checksum;
use super::escape::Escape;
use super::inputs::{Amount, Inputs, Quantity, SignValues};
use super::number::NumberFormat;
use super::style::StyleKind;
use crate::input::{Invalid, Reason};

/// The most bytes in one frame on the wire.
pub const MAX_FRAME: usize = 4096;

#[derive(Debug)]
pub struct Layout {
    pub fields: Vec<Field>,
    /// The derived fields, each after those that it depends on.
    pub derivation_order: Vec<usize>,
}

#[derive(Debug)]
pub struct Field {
    pub kind: FieldKind,
    /// What `profile try` and error messages call it. Empty for plain bytes with no name.
    pub label: String,
    /// The label is a `name` that the profile gave this very field.
    pub is_named: bool,
    pub escape: Arc<Escape>,
    pub line: Option<u32>,
}

#[derive(Debug)]
pub enum FieldKind {
    Literal(Vec<u8>),
    Number {
        quantity: Quantity,
        format: NumberFormat,
        /// What stands in for the broadcast address.
        broadcast: Option<Vec<u8>>,
    },
    /// A setting that is a choice or a text, by its index.
    Setting(usize),
    Style(StyleKind),
    /// The whole text, or the current row's in a frame that is sent for each row.
    Text,
    /// One row of the text, from 0.
    Row(usize),
    Derived(Derived),
    /// In a reply: these fields of the request.
    Echo(Range<usize>),
    /// In a reply: bytes that are not known beforehand.
    Wildcard(Expectation),
}

/// A field that is computed from other fields.
#[derive(Debug)]
pub struct Derived {
    pub rule: Rule,
    pub covers: Vec<Range<usize>>,
    /// It looks at the bytes after escaping.
    pub on_wire: bool,
}

#[derive(Debug)]
pub enum Rule {
    Length { unit: usize, format: NumberFormat },
    Checksum { checksum: Checksum, format: NumberFormat },
    Padding { byte: u8, least: Amount, multiple: usize, exact: bool },
}

/// What a field may hold, before escaping.
#[derive(Clone, Debug)]
pub enum Expectation {
    /// Never empty.
    OneOf(Vec<Vec<u8>>),
    Run {
        bytes: ByteSet,
        least: usize,
        most: usize,
    },
}

/// The bytes of each field of a layout, before escaping.
pub type FieldValues = Vec<Vec<u8>>;

/// A stretch of a frame or a reply as it is on the wire, for people to read.
#[derive(Clone, Debug, PartialEq)]
pub struct LabelledBytes {
    pub label: String,
    pub bytes: Vec<u8>,
    pub line: Option<u32>,
}

impl Rule {
    pub fn format(&self) -> Option<&NumberFormat> {
        match self {
            Self::Length { format, .. } | Self::Checksum { format, .. } => Some(format),
            Self::Padding { .. } => None,
        }
    }
}

impl Derived {
    pub fn covered(&self) -> impl Iterator<Item = usize> {
        self.covers.iter().cloned().flatten()
    }
}

impl Expectation {
    /// The shortest bytes that meet it.
    fn sample(&self) -> Vec<u8> {
        match self {
            Self::OneOf(choices) => choices[0].clone(),
            Self::Run { bytes, least, .. } => vec![bytes.iter().next().unwrap_or(0); *least],
        }
    }
}

impl FieldKind {
    /// Roughly, in bytes, for the limit on a profile's size.
    pub fn size_in_memory(&self) -> usize {
        let of_codes = |codes: &[Vec<u8>]| codes.iter().map(|code| 32 + code.len()).sum();
        match self {
            Self::Literal(bytes) => bytes.len(),
            Self::Wildcard(Expectation::OneOf(choices)) => of_codes(choices),
            Self::Number { format, .. } => format.size_in_memory(),
            Self::Derived(derived) => derived.rule.format().map_or(0, NumberFormat::size_in_memory),
            _ => 0,
        }
    }
}

impl Field {
    pub fn is_text(&self) -> bool {
        matches!(self.kind, FieldKind::Text | FieldKind::Row(_))
    }

    pub fn holds(&self, wanted: Quantity) -> bool {
        matches!(self.kind, FieldKind::Number { quantity, .. } if quantity == wanted)
    }

    /// Its bytes. A derived field gets a placeholder of the right size, and a wildcard a sample.
    pub fn value(&self, inputs: &Inputs) -> Result<Vec<u8>, Invalid> {
        Ok(match &self.kind {
            FieldKind::Literal(bytes) => bytes.clone(),
            FieldKind::Number { broadcast: Some(bytes), .. } if inputs.sign.is_broadcast => bytes.clone(),
            FieldKind::Number { quantity, format, .. } => {
                let value = inputs.number(*quantity);
                format.encode(value).ok_or_else(|| {
                    Reason::OutOfRange.because(format!("{value} does not fit the frame's `{}`", self.label))
                })?
            }
            FieldKind::Setting(index) => inputs.sign.setting_bytes(*index).to_vec(),
            FieldKind::Style(kind) => inputs.screen.styles.get(kind).cloned().unwrap_or_default(),
            FieldKind::Text => inputs.row.map_or(inputs.screen.whole.as_slice(), |row| inputs.screen.row(row)).to_vec(),
            FieldKind::Row(row) => inputs.screen.row(*row).to_vec(),
            FieldKind::Derived(derived) => vec![0; derived.rule.format().and_then(|format| format.size).unwrap_or(0)],
            FieldKind::Echo(fields) => inputs.request.get(fields.clone()).unwrap_or_default().concat(),
            FieldKind::Wildcard(expectation) => expectation.sample(),
        })
    }
}

fn check_frame_size(size: usize) -> Result<(), Invalid> {
    if size > MAX_FRAME {
        return Err(Reason::TooLong.because(format!("the frame would have over {MAX_FRAME} bytes; shorten the text")));
    }
    Ok(())
}

impl Layout {
    pub fn encode(&self, inputs: &Inputs) -> Result<FieldValues, Invalid> {
        let mut values = FieldValues::with_capacity(self.fields.len());
        let mut size = 0;
        for field in &self.fields {
            let value = field.value(inputs)?;
            size += value.len();
            check_frame_size(size)?;
            values.push(value);
        }
        for index in &self.derivation_order {
            values[*index] = self.derive(*index, &values, inputs.sign)?;
        }
        check_frame_size(self.wire(&values).len())?;
        Ok(values)
    }

    /// What the derived field at `index` must hold, given the others.
    pub fn derive(&self, index: usize, values: &[Vec<u8>], sign: &SignValues) -> Result<Vec<u8>, Invalid> {
        let FieldKind::Derived(derived) = &self.fields[index].kind else { return Ok(values[index].clone()) };
        let mut covered = Vec::new();
        for field in derived.covered() {
            match derived.on_wire {
                true => covered.extend(self.fields[field].escape.apply(&values[field])),
                false => covered.extend(&values[field]),
            }
            check_frame_size(covered.len())?;
        }
        let size = covered.len();
        let too_long = |limit: String| Reason::TooLong.because(format!("{limit}; shorten the text"));
        match &derived.rule {
            Rule::Length { unit, format } => format.encode(size.div_ceil(*unit) as i64).ok_or_else(|| {
                too_long(format!("the frame's `{}` cannot express {size} bytes", self.fields[index].label))
            }),
            Rule::Checksum { checksum, format } => Ok(format.encode_wrapping(checksum.of(&covered).into())),
            Rule::Padding { byte, least, multiple, exact } => {
                let least = sign.amount(*least);
                if *exact && size > least {
                    return Err(too_long(format!("{size} bytes do not fit a field of {least}")));
                }
                Ok(vec![*byte; size.max(least).next_multiple_of(*multiple) - size])
            }
        }
    }

    pub fn wire(&self, values: &[Vec<u8>]) -> Vec<u8> {
        self.fields.iter().zip(values).flat_map(|(field, value)| field.escape.apply(value)).collect()
    }

    /// The wire's bytes part by part. Empty fields are left out, and a repeated one is joined.
    pub fn describe(&self, values: &[Vec<u8>]) -> Vec<LabelledBytes> {
        let mut parts: Vec<LabelledBytes> = Vec::new();
        for (field, value) in self.fields.iter().zip(values).filter(|(_, value)| !value.is_empty()) {
            let bytes = field.escape.apply(value);
            match parts.last_mut() {
                Some(last) if last.label == field.label && last.line == field.line => last.bytes.extend(bytes),
                _ => parts.push(LabelledBytes { label: field.label.clone(), bytes, line: field.line }),
            }
        }
        parts
    }
}
