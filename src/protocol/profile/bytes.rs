//! How a profile spells bytes, and sets of bytes.

use crate::input::{Invalid, Node, Reason, Value};

/// The most bytes that one value in a profile may spell.
const MAX_BYTES: usize = 4096;

/// The ASCII control codes from 00 on. Form feed is missing, since `FF` is a hexadecimal number.
#[rustfmt::skip]
const CONTROL_NAMES: [&str; 32] = [
    "NUL", "SOH", "STX", "ETX", "EOT", "ENQ", "ACK", "BEL", "BS", "HT", "LF", "VT", "", "CR", "SO", "SI",
    "DLE", "DC1", "DC2", "DC3", "DC4", "NAK", "SYN", "ETB", "CAN", "EM", "SUB", "ESC", "FS", "GS", "RS", "US",
];

/// Reads `1B 40`, `{ascii: text}`, or a list of those.
pub fn read_bytes(node: &Node) -> Result<Vec<u8>, Invalid> {
    let mut bytes = Vec::new();
    let items = match &node.value {
        Value::List(items) => &items[..],
        _ => std::slice::from_ref(node),
    };
    for item in items {
        let ascii = item.get("ascii").and_then(Node::text).filter(|_| item.entries().len() == 1);
        let more = match (item.text(), ascii) {
            (Some(text), _) => parse_bytes(text),
            (_, Some(text)) => parse_ascii(text),
            _ => Err(Reason::InvalidValue.because("expected bytes, as in `1B 40` or `{ascii: AB}`")),
        };
        bytes.extend(more.map_err(|error| error.at(item.line))?);
        if bytes.len() > MAX_BYTES {
            return Err(Reason::TooLarge.because(format!("there are over {MAX_BYTES} bytes here")).at(item.line));
        }
    }
    Ok(bytes)
}

pub fn read_byte(node: &Node) -> Result<u8, Invalid> {
    match read_bytes(node)?[..] {
        [byte] => Ok(byte),
        _ => Err(Reason::InvalidValue.because("expected one byte, as in `20`").at(node.line)),
    }
}

pub fn parse_ascii(text: &str) -> Result<Vec<u8>, Invalid> {
    match text.chars().find(|c| !c.is_ascii()) {
        Some(c) => Err(Reason::InvalidValue.because(format!("`{c}` is not ASCII; write its bytes in hexadecimal"))),
        None => Ok(text.into()),
    }
}

/// Hexadecimal pairs, the names of control codes, and ASCII between double quotes.
pub fn parse_bytes(text: &str) -> Result<Vec<u8>, Invalid> {
    if text.matches('"').count() % 2 == 1 {
        return Err(Reason::InvalidValue.because("a `\"` is not closed"));
    }
    let mut bytes = Vec::new();
    for (index, stretch) in text.split('"').enumerate() {
        let is_quoted = index % 2 == 1;
        if is_quoted {
            bytes.extend(parse_ascii(stretch)?);
            continue;
        }
        for word in stretch.split(|c: char| c.is_whitespace() || c == ',').filter(|word| !word.is_empty()) {
            bytes.extend(parse_word(word)?);
        }
    }
    Ok(bytes)
}

fn parse_word(word: &str) -> Result<Vec<u8>, Invalid> {
    let upper = word.to_ascii_uppercase();
    if let Some(code) = CONTROL_NAMES.iter().position(|name| *name == upper) {
        return Ok(vec![code as u8]);
    }
    let digits = upper.strip_prefix("0X").or_else(|| upper.strip_suffix('H')).unwrap_or(&upper);
    hex::decode(digits).ok().filter(|bytes| !bytes.is_empty()).ok_or_else(|| {
        Reason::InvalidValue.because(format!(
            "`{word:.32}` is not bytes; write two hexadecimal digits for each, as in `1B 05`, \
             or `{{ascii: {word:.32}}}` for characters"
        ))
    })
}

/// As in `1B 40`.
pub fn spell(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" ")
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ByteSet([u64; 4]);

impl ByteSet {
    pub const ALL: Self = Self([u64::MAX; 4]);

    pub fn matching(belongs: impl Fn(u8) -> bool) -> Self {
        (0..=u8::MAX).filter(|byte| belongs(*byte)).collect()
    }

    pub fn insert(&mut self, byte: u8) {
        self.0[usize::from(byte / 64)] |= 1 << (byte % 64);
    }

    pub fn contains(&self, byte: u8) -> bool {
        self.0[usize::from(byte / 64)] & (1 << (byte % 64)) != 0
    }

    pub fn iter(&self) -> impl Iterator<Item = u8> {
        (0..=u8::MAX).filter(|byte| self.contains(*byte))
    }
}

impl Extend<u8> for ByteSet {
    fn extend<Bytes: IntoIterator<Item = u8>>(&mut self, bytes: Bytes) {
        for byte in bytes {
            self.insert(byte);
        }
    }
}

impl FromIterator<u8> for ByteSet {
    fn from_iter<Bytes: IntoIterator<Item = u8>>(bytes: Bytes) -> Self {
        let mut set = Self::default();
        set.extend(bytes);
        set
    }
}
