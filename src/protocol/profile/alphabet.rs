//! The characters that a sign has, and their bytes. This is where users' text stays text: no
//! character is given a byte that the sign could take for a command.

use std::collections::BTreeMap;

use encoding_rs::Encoding;
use oem_cp::OEMCPHashMap;

use super::bytes::ByteSet;
use crate::input::{Invalid, Reason};

#[derive(Clone, Copy, Debug)]
pub enum CodePage {
    Ascii,
    /// ISO 8859-1 itself. To `encoding_rs` that name means Windows-1252.
    Latin1,
    Dos(&'static OEMCPHashMap<char, u8>),
    Other(&'static Encoding),
}

impl CodePage {
    pub fn named(name: &str) -> Result<Self, Invalid> {
        let bare = name.to_lowercase().replace(['-', '_', ' '], "");
        let number = bare.strip_prefix("cp").or(bare.strip_prefix("ibm")).and_then(|digits| digits.parse::<u16>().ok());
        if let Some(table) = number.and_then(|number| oem_cp::code_table::ENCODING_TABLE_CP_MAP.get(&number)) {
            return Ok(Self::Dos(table));
        }
        match (bare.as_str(), Encoding::for_label_no_replacement(name.as_bytes())) {
            ("ascii" | "usascii", _) => Ok(Self::Ascii),
            ("latin1" | "iso88591", _) => Ok(Self::Latin1),
            (_, Some(encoding)) if encoding.is_ascii_compatible() => Ok(Self::Other(encoding)),
            (_, Some(_)) => Err(Reason::Unsupported.because(format!(
                "{name:.32} writes characters with control bytes, which text must never hold; \
                 for two bytes a character, put `encode: words` on the text"
            ))),
            (_, None) => Err(Reason::UnknownName.because(format!(
                "unknown charset `{name:.32}`; use one such as ascii, latin1, cp437, windows-1251, gbk or utf-8"
            ))),
        }
    }

    fn encode(self, c: char) -> Option<Vec<u8>> {
        match self {
            _ if c.is_ascii() => Some(vec![c as u8]),
            Self::Ascii => None,
            Self::Latin1 => u8::try_from(c).ok().map(|byte| vec![byte]),
            Self::Dos(table) => table.get(&c).map(|byte| vec![*byte]),
            Self::Other(encoding) => {
                let mut buffer = [0; 4];
                let (bytes, _, is_missing) = encoding.encode(c.encode_utf8(&mut buffer));
                (!is_missing).then(|| bytes.into_owned())
            }
        }
    }

    /// The character that `bytes` start with, and its length.
    fn decode(self, bytes: &[u8]) -> Option<(char, usize)> {
        let first = *bytes.first()?;
        match self {
            _ if first.is_ascii() => Some((first.into(), 1)),
            Self::Ascii => None,
            Self::Latin1 => Some((first.into(), 1)),
            Self::Dos(table) => table.entries().find(|(_, byte)| **byte == first).map(|(c, _)| (*c, 1)),
            Self::Other(encoding) => (1..=bytes.len().min(4)).find_map(|length| {
                let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[..length])?;
                Some((text.chars().next()?, length))
            }),
        }
    }
}

/// One character in the sign's codes.
#[derive(Clone, Debug)]
pub struct Glyph {
    pub bytes: Vec<u8>,
    pub columns: usize,
}

#[derive(Debug)]
pub struct Alphabet {
    pub code_page: CodePage,
    /// The profile's own characters, which the loader has checked against the reserved bytes.
    pub overrides: BTreeMap<char, Vec<u8>>,
    /// Control bytes, delimiters, the bytes that start the sign's own markup, and those that the profile forbids.
    pub reserved: ByteSet,
    /// The sign has capitals only.
    pub uppercase: bool,
}

impl Alphabet {
    /// None if the sign lacks the character, or must not be sent it.
    pub fn glyph(&self, c: char) -> Option<Glyph> {
        let mut capitals = c.to_uppercase();
        let c = match (capitals.next(), capitals.next()) {
            (Some(capital), None) if self.uppercase && !self.overrides.contains_key(&c) => capital,
            _ => c,
        };
        if let Some(bytes) = self.overrides.get(&c) {
            return Some(Glyph { bytes: bytes.clone(), columns: 1 });
        }
        let bytes = self.code_page.encode(c).filter(|_| !c.is_control())?;
        // Where `Ä` has taken the code of `[`, the sign has no `[`.
        let is_taken = self.overrides.values().any(|taken| *taken == bytes);
        if is_taken || bytes.iter().any(|byte| self.reserved.contains(*byte)) {
            return None;
        }
        // In the East Asian code pages, a character of several bytes is twice as wide.
        let is_utf8 = matches!(self.code_page, CodePage::Other(encoding) if encoding == encoding_rs::UTF_8);
        Some(Glyph { columns: if is_utf8 { 1 } else { bytes.len().min(2) }, bytes })
    }

    /// The character that `bytes` start with, and its length.
    pub fn character(&self, bytes: &[u8]) -> Option<(char, usize)> {
        let own = self.overrides.iter().filter(|(_, code)| bytes.starts_with(code)).max_by_key(|(_, code)| code.len());
        own.map(|(c, code)| (*c, code.len())).or_else(|| self.code_page.decode(bytes))
    }
}
