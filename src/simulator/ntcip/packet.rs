//! The packets of SNMP version 1, in ASN.1's basic encoding rules.

const INTEGER: u8 = 0x02;
const OCTET_STRING: u8 = 0x04;
const OBJECT_IDENTIFIER: u8 = 0x06;
const SEQUENCE: u8 = 0x30;
const COUNTER: u8 = 0x41;
const GAUGE: u8 = 0x42;

pub const GET: u8 = 0xA0;
pub const GET_NEXT: u8 = 0xA1;
pub const RESPONSE: u8 = 0xA2;
pub const SET: u8 = 0xA3;

/// In bytes.
const LONGEST: usize = 65_535;

/// An object identifier.
pub type Name = Vec<u32>;

#[derive(Clone, Debug, PartialEq)]
pub struct Value {
    pub tag: u8,
    pub bytes: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Packet {
    pub community: Vec<u8>,
    pub kind: u8,
    pub id: i64,
    pub error: i64,
    /// Counts the bindings from 1.
    pub error_index: i64,
    pub bindings: Vec<(Name, Value)>,
}

impl Value {
    pub fn integer(number: i64) -> Self {
        let bytes = number.to_be_bytes();
        let is_padding = |pair: &&[u8]| matches!(pair, [0x00, 0x00..=0x7F] | [0xFF, 0x80..=0xFF]);
        Self { tag: INTEGER, bytes: bytes[bytes.windows(2).take_while(is_padding).count()..].to_vec() }
    }

    pub fn counter(number: i64) -> Self {
        Self { tag: COUNTER, ..Self::integer(number) }
    }

    pub fn text(bytes: &[u8]) -> Self {
        Self { tag: OCTET_STRING, bytes: bytes.to_vec() }
    }

    pub fn number(&self) -> Option<i64> {
        let first =
            self.bytes.first().filter(|_| matches!(self.tag, INTEGER | COUNTER | GAUGE) && self.bytes.len() <= 8)?;
        Some(
            self.bytes[1..].iter().fold(first.cast_signed().into(), |number: i64, byte| number << 8 | i64::from(*byte)),
        )
    }

    /// `snmpset` cannot send a counter, so any kind of number does for another.
    pub fn is_of_kind(&self, other: &Self) -> bool {
        if other.tag == OCTET_STRING { self.tag == OCTET_STRING } else { self.number().is_some() }
    }

    fn encode(&self) -> Vec<u8> {
        element(self.tag, &self.bytes)
    }
}

fn element(tag: u8, contents: &[u8]) -> Vec<u8> {
    let length = match contents.len() {
        short @ ..0x80 => vec![short as u8],
        medium @ ..0x100 => vec![0x81, medium as u8],
        long @ ..0x1_0000 => vec![0x82, (long >> 8) as u8, long as u8],
        longest => vec![0x83, (longest >> 16) as u8, (longest >> 8) as u8, longest as u8],
    };
    [&[tag], &length[..], contents].concat()
}

fn encode_name(name: &[u32]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for arc in [name[0] * 40 + name[1]].iter().chain(&name[2..]) {
        let groups = (u32::BITS - arc.leading_zeros()).div_ceil(7).max(1);
        bytes.extend(
            (0..groups).rev().map(|group| (arc >> (7 * group)) as u8 & 0x7F | if group > 0 { 0x80 } else { 0 }),
        );
    }
    element(OBJECT_IDENTIFIER, &bytes)
}

fn decode_name(bytes: &[u8]) -> Option<Name> {
    let arc = |groups: &[u8]| {
        let add = |arc: u32, group: &u8| Some(arc.checked_mul(0x80)? | u32::from(group & 0x7F));
        groups.iter().try_fold(0, add).filter(|_| groups.last().is_some_and(|last| *last < 0x80))
    };
    let arcs: Name = bytes.split_inclusive(|byte| *byte < 0x80).map(arc).collect::<Option<_>>()?;
    let (joined, rest) = arcs.split_first()?;
    let first = (joined / 40).min(2);
    Some([&[first, joined - first * 40], rest].concat())
}

/// The lengths of an element's header and of its contents. None if the header is not complete.
fn lengths(bytes: &[u8]) -> Option<(usize, usize)> {
    let first = *bytes.get(1)?;
    if first < 0x80 {
        return Some((2, first.into()));
    }
    let digits = bytes.get(2..2 + usize::from(first & 0x7F))?;
    let add = |length: usize, digit: &u8| length.saturating_mul(256).saturating_add((*digit).into());
    Some((2 + digits.len(), digits.iter().fold(0, add)))
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn any(&mut self) -> Option<(u8, &'a [u8])> {
        let (header, length) = lengths(self.0)?;
        let (whole, rest) = self.0.split_at_checked(header.checked_add(length)?)?;
        self.0 = rest;
        Some((whole[0], &whole[header..]))
    }

    fn tagged(&mut self, wanted: u8) -> Option<&'a [u8]> {
        self.any().filter(|(tag, _)| *tag == wanted).map(|(_, contents)| contents)
    }

    fn integer(&mut self) -> Option<i64> {
        Value { tag: INTEGER, bytes: self.tagged(INTEGER)?.to_vec() }.number()
    }
}

impl Packet {
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let mut message = Reader(Reader(bytes).tagged(SEQUENCE)?);
        message.integer().filter(|version| *version == 0)?;
        let community = message.tagged(OCTET_STRING)?.to_vec();
        let (kind, contents) = message.any()?;
        let mut unit = Reader(contents);
        let (id, error, error_index) = (unit.integer()?, unit.integer()?, unit.integer()?);
        let (mut list, mut bindings) = (Reader(unit.tagged(SEQUENCE)?), Vec::new());
        while !list.0.is_empty() {
            let mut binding = Reader(list.tagged(SEQUENCE)?);
            let (name, (tag, bytes)) = (decode_name(binding.tagged(OBJECT_IDENTIFIER)?)?, binding.any()?);
            bindings.push((name, Value { tag, bytes: bytes.to_vec() }));
        }
        Some(Self { community, kind, id, error, error_index, bindings })
    }

    pub fn encode(&self) -> Vec<u8> {
        let binding = |(name, value): &(Name, Value)| element(SEQUENCE, &[encode_name(name), value.encode()].concat());
        let list = element(SEQUENCE, &self.bindings.iter().flat_map(binding).collect::<Vec<_>>());
        let numbers = [self.id, self.error, self.error_index].map(|number| Value::integer(number).encode());
        let unit = element(self.kind, &[numbers.concat(), list].concat());
        element(SEQUENCE, &[Value::integer(0).encode(), element(OCTET_STRING, &self.community), unit].concat())
    }
}

/// Finds the packets in a stream of bytes.
#[derive(Default)]
pub struct Assembler(Vec<u8>);

impl Assembler {
    /// Returns a packet with its last byte, and an error for bytes that are none.
    pub fn push(&mut self, byte: u8) -> Option<Result<Packet, &'static str>> {
        self.0.push(byte);
        let total = lengths(&self.0).map(|(header, length)| header.saturating_add(length));
        if self.0[0] == SEQUENCE && total.is_none_or(|total| self.0.len() < total && total <= LONGEST) {
            return None;
        }
        Some(Packet::decode(&std::mem::take(&mut self.0)).ok_or("these bytes are no packet of SNMP version 1"))
    }

    /// Drops a packet that has only begun.
    pub fn clear(&mut self) {
        self.0.clear();
    }
}
