//! Takes a variable's value, and the time of its data, out of a payload or a feed's document.

use serde_json::value::RawValue;

use super::path::{Found, JsonPath, Lack, members, own_text};
use super::{MAX_STRUCTURE, Reading, Variable, decode, repair};
use crate::content::dates::{Moment, parse_moment};
use crate::content::{Format, MAX_PAYLOAD};
use crate::input::{Invalid, Reason};

/// What a source says of a variable.
#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    /// `None` if the source says that there is no value.
    pub reading: Option<Reading>,
    /// What `timestamp` gave.
    pub dated: Option<Moment>,
}

/// A feed's answer, ready to be searched.
pub enum Document {
    /// Is read as a payload on a topic is.
    Text(String),
    /// JSON, which was made from this format.
    Tree(Box<RawValue>, Format),
}

/// A feed gives everything each time. A payload on a topic may update only some values.
#[derive(Clone, Copy, PartialEq)]
enum Extent {
    Whole,
    Partial,
}

impl Variable {
    /// Reads a payload on its topic. After an error, the variable keeps the value that it has.
    pub fn extract(&self, payload: &[u8]) -> Result<Sample, Invalid> {
        if payload.len() > MAX_PAYLOAD {
            return Err(Reason::TooLarge.because(format!("the payload is over {MAX_PAYLOAD} bytes")));
        }
        let text = decode(payload);
        if text.contains('\0') && !text.starts_with('{') || matches!(payload, [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..]) {
            return Err(Reason::InvalidEncoding.because("the payload is binary or UTF-16; send UTF-8"));
        }
        self.extract_from_text(&text, Extent::Partial)
    }

    pub fn extract_from(&self, document: &Document) -> Result<Sample, Invalid> {
        match document {
            Document::Text(text) => self.extract_from_text(text, Extent::Whole),
            Document::Tree(root, format) => self.search(root, *format, Extent::Whole),
        }
    }

    fn extract_from_text(&self, text: &str, extent: Extent) -> Result<Sample, Invalid> {
        if text.is_empty() || (self.path.is_none() && self.timestamp.is_none()) {
            return Ok(Sample { reading: self.read(text), dated: None });
        }
        // A word such as `offline` is not repaired into a null.
        let repaired = if text.starts_with(['{', '[']) { repair(text) } else { text.to_owned() };
        let root: &RawValue = serde_json::from_str(&repaired)
            .map_err(|error| Reason::InvalidJson.because(format!("not valid JSON: {error}")))?;
        self.search(root, Format::Json, extent)
    }

    fn search(&self, root: &RawValue, format: Format, extent: Extent) -> Result<Sample, Invalid> {
        let what = if extent == Extent::Whole { "answer" } else { "payload" };
        let missing =
            |path: &JsonPath| Reason::MissingField.because(format!("the {what} has no value at `{path:.80}`"));
        let reading = match self.path.as_ref().map(|path| (path, find(path, root, format))) {
            None if format == Format::Xml => self.read_found(root_element(root).map_or(root, |(_, it)| it), format)?,
            None => self.read_found(root, format)?,
            Some((_, Found::Value(value))) => self.read_found(value, format)?,
            Some((_, Found::Nothing)) => None,
            Some((_, Found::Missing(Lack::ChosenItem))) if extent == Extent::Whole => None,
            // XML says that a list is empty by having no such element.
            Some((_, Found::Missing(Lack::LastKey))) if format == Format::Xml => None,
            Some((path, Found::Missing(_))) => return Err(missing(path)),
        };
        let dated = match self.timestamp.as_ref().map(|path| (path, find(path, root, format))) {
            Some((_, Found::Value(value))) => {
                let text = own_text(value).get();
                let moment = parse_moment(&serde_json::from_str(text).unwrap_or_else(|_| text.to_owned()));
                Some(moment.map_err(|error| error.within("timestamp"))?)
            }
            Some((path, _)) if reading.is_some() => return Err(missing(path).within("timestamp")),
            _ => None,
        };
        Ok(Sample { reading, dated })
    }

    fn read_found(&self, found: &RawValue, format: Format) -> Result<Option<Reading>, Invalid> {
        let text = match found.get() {
            "[]" | "{}" => return Ok(None),
            lone if self.path.as_ref().is_some_and(JsonPath::wants_list) && !lone.starts_with('[') => {
                &format!("[{lone}]")
            }
            _ => own_text(found).get(),
        };
        if !text.starts_with(['{', '[']) {
            // XML and CSV have no types, so `2.50` is a number there.
            let untyped = serde_json::from_str::<String>(text).ok().filter(|_| format != Format::Json);
            let is_number = |text: &&str| text.is_empty() || text.parse::<f64>().is_ok();
            return Ok(self.read(untyped.as_deref().filter(is_number).unwrap_or(text)));
        }
        if text.len() > MAX_STRUCTURE {
            return Err(Reason::TooLarge.because("the list or object is over 1 MiB; choose a part of it with `path`"));
        }
        let json = serde_json::from_str(text).map_err(|error| Reason::InvalidJson.because(error.to_string()))?;
        // A list or an object is there for expressions. It has no text of its own.
        Ok(Some(Reading::new(self.fallback(), json)))
    }
}

fn root_element(document: &RawValue) -> Option<(String, &RawValue)> {
    members(document).pop_first()
}

/// In XML, a path may leave out the root element.
fn find<'a>(path: &JsonPath, root: &'a RawValue, format: Format) -> Found<'a> {
    match (format == Format::Xml).then(|| root_element(root)).flatten() {
        Some((name, element)) if path.first_key() != Some(&name) => path.find(element, format),
        _ => path.find(root, format),
    }
}
