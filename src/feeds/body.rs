//! Reads an answer as JSON, XML, CSV or text. XML and CSV become JSON, so that one kind of path serves them all.

use std::collections::BTreeSet;

use encoding_rs::{Encoding, UTF_8};
use serde_json::Value as Json;
use serde_json::value::{RawValue, to_raw_value};

use super::{MAX_BYTES, MAX_DEPTH, xml};
use crate::content::{Calendar, Document, Format, decode, repair};
use crate::input::{Invalid, Reason};
use crate::inventory::Sheet;

/// The most that the cells of a CSV file may take with their names, which each row repeats.
const MAX_TABLE_BYTES: usize = 4 * MAX_BYTES;

pub struct Body {
    pub bytes: Vec<u8>,
    /// Empty if the server gave none.
    pub content_type: String,
    /// The URL ends in `.csv`.
    pub has_csv_name: bool,
}

impl Body {
    /// Without a `format`, the content type decides. This can take long, so it is not for the lines' thread.
    pub fn read(&self, format: Option<Format>) -> Result<Document, Invalid> {
        if self.bytes.len() > MAX_BYTES {
            return Err(Reason::TooLarge.because(format!("the answer is over {} MiB", MAX_BYTES >> 20)));
        }
        let text = self.text();
        if text.contains('\0') {
            return Err(Reason::InvalidEncoding.because("the answer is binary, not JSON, XML, CSV or text"));
        }
        if format != Some(Format::Text) {
            refuse_web_page(&self.bytes)?;
        }
        let format = format.unwrap_or_else(|| self.format(&text));
        let tree = match format {
            Format::Text => return Ok(Document::Text(text)),
            _ if self.bytes.is_empty() && self.content_type.is_empty() => return Ok(Document::Text(text)),
            Format::Json => read_json(text)?,
            Format::Xml => to_raw_value(&xml::to_json(&text)?).expect("any JSON can be written"),
            Format::Csv => to_raw_value(&read_csv(&text)?).expect("any JSON can be written"),
        };
        Ok(Document::Tree(tree, format))
    }

    /// An empty answer must not pass for a year without holidays.
    pub fn read_calendar(&self) -> Result<Calendar, Invalid> {
        refuse_web_page(&self.bytes)?;
        if self.bytes.trim_ascii().is_empty() {
            return Err(Reason::InvalidValue.because("the answer is empty"));
        }
        Calendar::parse(&self.bytes)
    }

    /// Many servers call everything `text/plain`, `text/html` or `application/octet-stream`, so then the start decides.
    fn format(&self, text: &str) -> Format {
        let content_type = self.content_type.split(';').next().unwrap_or_default().trim().to_lowercase();
        match content_type.rsplit(['/', '+', '-']).next().unwrap_or_default() {
            "json" => Format::Json,
            "xml" => Format::Xml,
            // The last is the end of `tab-separated-values` and `comma-separated-values`.
            "csv" | "values" => Format::Csv,
            _ if self.has_csv_name => Format::Csv,
            _ if text.starts_with('<') && text.ends_with('>') => Format::Xml,
            _ if text.starts_with('{') || (text.starts_with('[') && read_json(text.to_owned()).is_ok()) => Format::Json,
            _ => Format::Text,
        }
    }

    /// A byte-order mark comes first, then the content type, then XML's declaration.
    fn text(&self) -> String {
        let label_after = |text: &str, key: &str| {
            let label = text.to_lowercase().split_once(key)?.1.trim_start_matches(['"', '\'', ' ']).to_owned();
            Encoding::for_label(label.split(['"', '\'', ';', ' ']).next()?.as_bytes())
        };
        let start = String::from_utf8_lossy(&self.bytes[..self.bytes.len().min(100)]);
        // A declaration that can be read as ASCII is not in UTF-16, whatever it says.
        let declared =
            label_after(&start, "encoding=").filter(|it| start.starts_with("<?xml") && it.is_ascii_compatible());
        let marked = Encoding::for_bom(&self.bytes).map(|(encoding, _)| encoding);
        let encoding = marked.or_else(|| label_after(&self.content_type, "charset=")).or(declared).unwrap_or(UTF_8);
        // A server's default of Latin-1 is often wrong, and Latin-1 text is hardly ever valid UTF-8.
        if encoding == UTF_8 || encoding == encoding_rs::WINDOWS_1252 {
            return decode(&self.bytes);
        }
        encoding.decode(&self.bytes).0.trim().to_owned()
    }
}

/// A captive portal answers any request with its own page.
fn refuse_web_page(bytes: &[u8]) -> Result<(), Invalid> {
    let start = decode(&bytes[..bytes.len().min(200)]).to_lowercase();
    if start.starts_with("<!doctype html") || start.starts_with("<html") {
        return Err(Reason::InvalidValue.because("the answer is a web page, such as one for signing in"));
    }
    Ok(())
}

fn read_json(text: String) -> Result<Box<RawValue>, Invalid> {
    let repaired = if text.starts_with(['{', '[']) { repair(&text) } else { text };
    let (mut depth, mut in_string, mut escaped) = (0_usize, false, false);
    for byte in repaired.bytes() {
        match byte {
            _ if escaped => escaped = false,
            b'\\' => escaped = true,
            b'"' => in_string = !in_string,
            b'{' | b'[' if !in_string => depth += 1,
            b'}' | b']' if !in_string => depth = depth.saturating_sub(1),
            _ => {}
        }
        if depth > MAX_DEPTH {
            return Err(Reason::TooLarge.because(format!("the JSON nests deeper than {MAX_DEPTH} levels")));
        }
    }
    RawValue::from_string(repaired).map_err(|error| Reason::InvalidJson.because(format!("not valid JSON: {error}")))
}

/// Gives an object for each row. A cell is under its heading, and also under that as a name, such as `free_spaces`.
fn read_csv(text: &str) -> Result<Json, Invalid> {
    let sheet = Sheet::read(text.as_bytes(), &BTreeSet::new()).map_err(|error| error.within("not valid CSV"))?;
    let names: usize = sheet.columns.iter().map(|column| column.heading.len() + column.name.len() + 16).sum();
    if names.saturating_mul(sheet.rows.len()) > MAX_TABLE_BYTES {
        return Err(Reason::TooLarge.because("the CSV has too many cells"));
    }
    let object = |cells: &[String]| {
        let keyed =
            sheet.columns.iter().zip(cells).flat_map(|(column, cell)| {
                [column.heading.clone(), column.name.to_string()].map(|key| (key, typed(cell)))
            });
        Json::Object(keyed.collect())
    };
    Ok(sheet.rows.iter().map(|row| object(&row.cells)).collect())
}

/// XML and CSV have only text. It becomes a number or a boolean only if that loses nothing, so `007` stays text.
pub(super) fn typed(text: &str) -> Json {
    match text {
        "true" => true.into(),
        "false" => false.into(),
        _ => {
            let is_exact = |number: &serde_json::Number| text.len() < 16 && number.to_string() == text;
            text.parse().ok().filter(is_exact).map_or_else(|| text.into(), Json::Number)
        }
    }
}
