//! Turns a sheet's bytes into text whose lines end in `\n`.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::input::{Invalid, Reason};

/// How .xlsx and .ods files start, and how .xls files do.
const WORKBOOKS: [&[u8]; 2] = [b"PK\x03\x04", b"\xD0\xCF\x11\xE0"];

pub(super) fn decode(bytes: &[u8]) -> Result<String, Invalid> {
    if WORKBOOKS.iter().any(|start| bytes.starts_with(start)) {
        return Err(Reason::InvalidEncoding.because("it is a workbook; save the sheet as CSV"));
    }
    let (encoding, mark_length) = Encoding::for_bom(bytes).unwrap_or_else(|| (unmarked_encoding(bytes), 0));
    let (text, has_errors) = encoding.decode_without_bom_handling(&bytes[mark_length..]);
    // DOS ends a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\u{1a}', '\0']);
    let text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    let is_bad = |c: char| c == '\0' || (has_errors && c == char::REPLACEMENT_CHARACTER);
    match text.find(is_bad) {
        None => Ok(text),
        Some(at) => {
            let cause = match text[at..].starts_with('\0') {
                true => "it holds a NUL byte, so the file is damaged or is no text; save it again as UTF-8".to_owned(),
                false => format!("the file seems to be {}, but this row is not; save it all as UTF-8", encoding.name()),
            };
            Err(Reason::InvalidEncoding.because(format!("row {}: {cause}", 1 + text[..at].matches('\n').count())))
        }
    }
}

fn unmarked_encoding(bytes: &[u8]) -> &'static Encoding {
    // In UTF-16 a separator, a digit and a line's end each have a zero byte.
    let zeros = |offset| bytes.iter().skip(offset).step_by(2).take(1024).filter(|byte| **byte == 0).count();
    let (even, odd) = (zeros(0), zeros(1));
    if even.abs_diff(odd) * 32 > bytes.len().min(2048) {
        return if odd > even { UTF_16LE } else { UTF_16BE };
    }
    // Text in Windows-1252 is hardly ever valid UTF-8 by chance, so a file with much of both has been pieced together.
    let (mut wide_characters, mut stray_bytes) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        wide_characters += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        stray_bytes += chunk.invalid().len();
    }
    if stray_bytes > 100 * wide_characters { WINDOWS_1252 } else { UTF_8 }
}
