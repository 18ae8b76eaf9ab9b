//! The GET and SET requests of SNMP version 1, and their responses. The rasn crates do the encoding.

use std::collections::BTreeMap;
use std::ops::Range;

use rasn_smi::v1::{ApplicationSyntax, Counter, Gauge, ObjectSyntax, SimpleSyntax, TimeTicks};
use rasn_snmp::v1::{GetRequest, Message, Pdu, Pdus, SetRequest, VarBind};

use crate::protocol::ParsedReply;

pub type Oid = rasn::types::ObjectIdentifier;

/// No datagram is longer.
pub const LONGEST_PACKET: usize = 65_535;
/// Ledstar's signs take no higher one.
pub const LAST_REQUEST_ID: u8 = 127;

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Integer(i64),
    Counter(u32),
    Bytes(Vec<u8>),
}

#[derive(Clone, Debug)]
pub enum Request {
    Get(Vec<Oid>),
    Set(Vec<(Oid, Value)>),
}

pub type Response = Result<Answers, Error>;

/// The values that a sign has given, by object.
#[derive(Clone, Debug, Default)]
pub struct Answers(BTreeMap<Oid, Value>);

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Error {
    status: i64,
    /// Which object of the request is at fault, counted from 0. It may be out of range.
    pub index: Option<usize>,
}

impl Answers {
    pub fn get(&self, object: &Oid) -> Option<&Value> {
        self.0.get(object)
    }

    pub fn has(&self, object: &Oid) -> bool {
        self.0.contains_key(object)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// None also if the number does not fit `T`.
    pub fn number<T: TryFrom<i64>>(&self, object: &Oid) -> Option<T> {
        match self.get(object)? {
            Value::Integer(number) => T::try_from(*number).ok(),
            Value::Counter(number) => T::try_from(i64::from(*number)).ok(),
            Value::Bytes(_) => None,
        }
    }

    pub fn bytes(&self, object: &Oid) -> Option<&[u8]> {
        if let Value::Bytes(bytes) = self.get(object)? { Some(bytes) } else { None }
    }

    pub fn add(&mut self, more: Self) {
        self.0.extend(more.0);
    }
}

impl Error {
    const TOO_BIG: i64 = 1;
    const NO_SUCH_NAME: i64 = 2;

    /// Whether a request to read failed because the sign lacks an object. Any other error may be temporary.
    pub fn is_absence(self) -> bool {
        self.status == Self::NO_SUCH_NAME
    }
}

impl std::fmt::Display for Error {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self.status {
            Self::TOO_BIG => formatter.write_str("tooBig"),
            Self::NO_SUCH_NAME => formatter.write_str("noSuchName; check that its `community` may write"),
            3 => formatter.write_str("badValue"),
            4 => formatter.write_str("readOnly; check that its `community` may write"),
            5 => formatter.write_str("genErr"),
            other => write!(formatter, "error {other}"),
        }
    }
}

impl Request {
    pub fn set(object: Oid, number: i64) -> Self {
        Self::Set(vec![(object, Value::Integer(number))])
    }

    pub fn encode(self, community: &[u8], id: u8) -> Vec<u8> {
        let pdu = |variable_bindings| Pdu {
            request_id: id.into(),
            error_status: 0.into(),
            error_index: 0.into(),
            variable_bindings,
        };
        let data = match self {
            Self::Get(objects) => {
                let unset = |name| VarBind { name, value: ObjectSyntax::Simple(SimpleSyntax::Empty) };
                Pdus::GetRequest(GetRequest(pdu(objects.into_iter().map(unset).collect())))
            }
            Self::Set(values) => {
                let set = |(name, value)| VarBind { name, value: to_syntax(value) };
                Pdus::SetRequest(SetRequest(pdu(values.into_iter().map(set).collect())))
            }
        };
        rasn::ber::encode(&Message { version: 0.into(), community: community.into(), data })
            .expect("only an invalid object id cannot be encoded")
    }
}

fn to_syntax(value: Value) -> ObjectSyntax {
    match value {
        Value::Integer(number) => ObjectSyntax::Simple(SimpleSyntax::Number(number.into())),
        Value::Counter(number) => ObjectSyntax::ApplicationWide(ApplicationSyntax::Counter(Counter(number))),
        Value::Bytes(bytes) => ObjectSyntax::Simple(SimpleSyntax::String(bytes.into())),
    }
}

/// Signs differ in which kind of number they give for an object, so any kind will do.
fn from_syntax(syntax: ObjectSyntax) -> Option<Value> {
    match syntax {
        ObjectSyntax::Simple(SimpleSyntax::Number(number)) => number.try_into().ok().map(Value::Integer),
        ObjectSyntax::Simple(SimpleSyntax::String(bytes)) => Some(Value::Bytes(bytes.to_vec())),
        ObjectSyntax::ApplicationWide(
            ApplicationSyntax::Counter(Counter(number))
            | ApplicationSyntax::Gauge(Gauge(number))
            | ApplicationSyntax::Ticks(TimeTicks(number)),
        ) => Some(Value::Integer(number.into())),
        _ => None,
    }
}

fn decode(packet: &[u8]) -> Option<Pdus> {
    rasn::ber::decode::<Message<Pdus>>(packet).ok().map(|message| message.data)
}

/// None if the packet is no response.
pub fn read_response(packet: &[u8]) -> Option<Response> {
    let Pdus::GetResponse(response) = decode(packet)? else { return None };
    let Pdu { error_status, error_index, variable_bindings, .. } = response.0;
    let status: i64 = error_status.try_into().ok()?;
    if status != 0 {
        let position = usize::try_from(error_index).ok().filter(|_| status != Error::TOO_BIG);
        return Some(Err(Error { status, index: position.and_then(|position| position.checked_sub(1)) }));
    }
    let values = variable_bindings.into_iter().filter_map(|bound| Some((bound.name, from_syntax(bound.value)?)));
    Some(Ok(Answers(values.collect())))
}

/// There are few request ids, so the objects are compared too. An error need not repeat them.
fn is_response_to(request: &[u8], packet: &[u8]) -> bool {
    let Some(Pdus::GetResponse(response)) = decode(packet) else { return false };
    let request = match decode(request) {
        Some(Pdus::GetRequest(request)) => request.0,
        Some(Pdus::SetRequest(request)) => request.0,
        _ => return false,
    };
    let (asked, answered) = (request.variable_bindings.iter(), response.0.variable_bindings.iter());
    response.0.request_id == request.request_id
        && (response.0.error_status != 0.into() || asked.map(|bound| &bound.name).eq(answered.map(|bound| &bound.name)))
}

/// The start of a packet, up to its community. It tells where a packet ends in a stream.
struct Header {
    packet_length: usize,
    community: Range<usize>,
}

enum NoHeader {
    Incomplete,
    Invalid,
}

/// Reads the tag and the length at `start`, and returns where the contents are.
fn contents(bytes: &[u8], start: usize, tag: u8) -> Result<Range<usize>, NoHeader> {
    let byte_at = |index: usize| bytes.get(index).copied().ok_or(NoHeader::Incomplete);
    if byte_at(start)? != tag {
        return Err(NoHeader::Invalid);
    }
    let (digits, mut length) = match byte_at(start + 1)? {
        short @ ..=0x7F => (0, u64::from(short)),
        long @ 0x81..=0x84 => (usize::from(long - 0x80), 0),
        _ => return Err(NoHeader::Invalid),
    };
    for index in 0..digits {
        length = length << 8 | u64::from(byte_at(start + 2 + index)?);
    }
    let first = start + 2 + digits;
    if first as u64 + length > LONGEST_PACKET as u64 {
        Err(NoHeader::Invalid)
    } else {
        Ok(first..first + length as usize)
    }
}

impl Header {
    fn read(bytes: &[u8]) -> Result<Self, NoHeader> {
        const SEQUENCE: u8 = 0x30;
        const INTEGER: u8 = 0x02;
        const OCTET_STRING: u8 = 0x04;
        let message = contents(bytes, 0, SEQUENCE)?;
        let version = contents(bytes, message.start, INTEGER)?;
        if version.len() != 1 {
            return Err(NoHeader::Invalid);
        }
        let community = contents(bytes, version.end, OCTET_STRING)?;
        if community.end >= message.end {
            return Err(NoHeader::Invalid);
        }
        Ok(Self { packet_length: message.end, community })
    }
}

/// A response with an error is accepted too, since only the planner knows what it means.
pub fn parse_reply(heard: &[u8], sent: Option<&[u8]>) -> Option<ParsedReply> {
    match Header::read(heard) {
        Err(NoHeader::Incomplete) => None,
        Ok(header) if heard.len() < header.packet_length => None,
        Ok(_) if sent.is_some_and(|sent| is_response_to(sent, heard)) => {
            Some(ParsedReply::Accepted { length: heard.len(), warning: None })
        }
        Ok(_) | Err(NoHeader::Invalid) => Some(ParsedReply::Noise),
    }
}

pub fn conceal_community(bytes: &mut [u8]) {
    match Header::read(bytes) {
        Ok(header) if header.packet_length == bytes.len() && decode(bytes).is_some() => {
            bytes[header.community].fill(b'*')
        }
        _ => bytes.fill(b'*'),
    }
}
