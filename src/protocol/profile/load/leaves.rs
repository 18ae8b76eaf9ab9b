//! Reads the parts that hold no other parts.

use super::keys;
use super::names::Names;
use super::numbers::{checksum, number_format, read_code};
use super::scope::{Place, Scope, find_setting};
use super::section::{Section, invalid, items};
use crate::input::{Invalid, Node, Reason, choose, parse_integer};
use crate::protocol::profile::OperationKind;
use crate::protocol::profile::bytes::{ByteSet, parse_ascii, read_bytes};
use crate::protocol::profile::inputs::Quantity;
use crate::protocol::profile::layout::{Derived, Expectation, FieldKind, Rule};
use crate::protocol::profile::setting::SettingKind;
use crate::protocol::profile::style::StyleKind;

/// A line keeps 256 bytes of a reply, so its wildcards must leave room for the rest.
const MAX_WILDCARD: usize = 200;
const MAX_LISTED: usize = 32;

pub struct Leaf {
    pub kind: FieldKind,
    /// The name that it has without being given one.
    pub word: Option<String>,
    /// For a length or a checksum, the names of what it covers.
    pub covers: Option<Vec<String>>,
}

impl Leaf {
    fn new(kind: FieldKind, word: &str) -> Self {
        Self { kind, word: Some(word.to_owned()), covers: None }
    }

    pub fn literal(bytes: Vec<u8>) -> Self {
        Self { kind: FieldKind::Literal(bytes), word: None, covers: None }
    }
}

pub fn text(place: Place) -> Result<Leaf, Invalid> {
    if place.operation != OperationKind::Show {
        return Err(invalid("only the `show` operation has a text"));
    }
    Ok(Leaf::new(FieldKind::Text, "text"))
}

/// `kind` is the key that names the part. `request` is given for a part of a reply.
pub fn read(kind: &str, part: Section, scope: &Scope, place: Place, request: Option<&Names>) -> Result<Leaf, Invalid> {
    let value = part.get(kind).ok_or_else(|| part.missing(kind))?;
    let word = || value.read::<String>().map_err(|error| error.within(kind));
    match (kind, request) {
        ("bytes", _) => Ok(Leaf::literal(read_bytes(value)?)),
        ("ascii", _) => Ok(Leaf::literal(parse_ascii(&word()?)?)),
        ("number", _) => number(&word()?, part, scope, place),
        ("length", _) => {
            let rule =
                Rule::Length { unit: part.count("unit", 1..=256)?.unwrap_or(1), format: number_format(part, None)? };
            derived(rule, part, "length", Some(names(value)?))
        }
        ("checksum", _) => {
            let checksum = checksum(part)?;
            let rule = Rule::Checksum { checksum, format: number_format(part, Some(checksum.method.bits()))? };
            derived(rule, part, "checksum", part.read("of", names)?)
        }
        ("row", _) => {
            text(place)?;
            let advice = |error: Invalid| error.within("row (of the `rows` under `text`)");
            let row = parse_integer(&word()?, 1..=scope.most_rows() as u64).map_err(advice)? as usize;
            Ok(Leaf::new(FieldKind::Row(row - 1), &format!("row{row}")))
        }
        ("style", _) => {
            let style = choose(&word()?, &StyleKind::NAMED)?;
            if scope.styles.codes(style).is_empty() {
                return Err(invalid(format!("`styles` has no `{}`; add its names and bytes there", style.label())));
            }
            Ok(Leaf::new(FieldKind::Style(style), style.label()))
        }
        ("setting", _) => {
            let name = word()?;
            let index = find_setting(&name, scope.settings)?;
            if matches!(scope.settings[index].kind, SettingKind::Number { .. }) {
                return Err(invalid(format!("the setting `{name}` is a number; write `{{number: {name}}}`")));
            }
            Ok(Leaf::new(FieldKind::Setting(index), &name))
        }
        ("echo", Some(request)) => {
            let name = word()?;
            Ok(Leaf::new(FieldKind::Echo(request.find(&name)?), &name))
        }
        (_, Some(_)) => Ok(Leaf::new(FieldKind::Wildcard(wildcard(kind, value)?), kind)),
        (_, None) => Err(invalid(format!("`{kind}` may stand only in a reply"))),
    }
}

fn names(node: &Node) -> Result<Vec<String>, Invalid> {
    if !(1..=MAX_LISTED).contains(&items(node).len()) {
        return Err(invalid(format!("name 1 to {MAX_LISTED} parts")));
    }
    items(node).iter().map(|name| name.read()).collect()
}

fn derived(rule: Rule, part: Section, word: &str, covers: Option<Vec<String>>) -> Result<Leaf, Invalid> {
    let kind = FieldKind::Derived(Derived { rule, covers: Vec::new(), on_wire: part.flag("on_wire")? });
    Ok(Leaf { covers, ..Leaf::new(kind, word) })
}

fn number(name: &str, part: Section, scope: &Scope, place: Place) -> Result<Leaf, Invalid> {
    let (quantity, values) = scope.quantity(name, place)?;
    let format = number_format(part, None)?;
    let broadcast = part.read("broadcast", read_code)?;
    let broadcast_address = scope.addresses.and_then(|it| it.broadcast).filter(|_| quantity == Quantity::Address);
    if broadcast.is_some() && broadcast_address.is_none() {
        return Err(part.error("broadcast", "`broadcast` is only for the address, where `addresses` has a `broadcast`"));
    }
    let further = broadcast_address.filter(|_| broadcast.is_none()).map(|it| i64::from(it)..=i64::from(it));
    if let Some(result) = [values].into_iter().chain(further).find_map(|values| format.overflow(&values)) {
        return Err(Reason::OutOfRange.because(format!(
            "`{name}` can come to {result}, and this part holds 0 to {}; \
             change its `size`, `scale`, `modulo` or `offset`",
            format.largest()
        )));
    }
    Ok(Leaf::new(FieldKind::Number { quantity, format, broadcast }, name))
}

fn wildcard(kind: &str, value: &Node) -> Result<Expectation, Invalid> {
    match (kind, value.text()) {
        ("one_of", _) if (1..=MAX_LISTED).contains(&items(value).len()) => {
            Ok(Expectation::OneOf(items(value).iter().map(read_code).collect::<Result<_, _>>()?))
        }
        ("one_of", _) => Err(invalid(format!("`one_of` takes 1 to {MAX_LISTED} choices"))),
        ("bits", _) => Ok(Expectation::Run { bytes: bit_pattern(&value.read::<String>()?)?, least: 1, most: 1 }),
        (_, Some(count)) => {
            let count = parse_integer(count, 1..=MAX_WILDCARD as u64).map_err(|error| error.within(kind))? as usize;
            Ok(Expectation::Run { bytes: ByteSet::ALL, least: count, most: count })
        }
        (_, None) => {
            let count = Section::new(value, &[keys::COUNT])?;
            let least = count.count("from", 0..=MAX_WILDCARD)?.unwrap_or(0);
            let most = count.count("to", least..=MAX_WILDCARD)?.ok_or_else(|| count.missing("to"))?;
            Ok(Expectation::Run { bytes: ByteSet::ALL, least, most })
        }
    }
}

/// The bytes that have these bits, from the highest. An `x` is either.
fn bit_pattern(text: &str) -> Result<ByteSet, Invalid> {
    let bits = text.to_lowercase().replace([' ', '_'], "");
    if bits.len() != 8 || !bits.chars().all(|c| "01x".contains(c)) {
        return Err(invalid(format!(
            "`{text:.32}` is not a pattern of bits; write eight of 0, 1 and x, as in 0xxxxxx1"
        )));
    }
    let fits =
        |byte: u8| format!("{byte:08b}").chars().zip(bits.chars()).all(|(bit, wanted)| wanted == 'x' || wanted == bit);
    Ok(ByteSet::matching(fits))
}
