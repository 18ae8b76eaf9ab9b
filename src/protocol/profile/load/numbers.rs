//! Reads how a number is written, and how a checksum is computed.

use crc::Algorithm;

use super::keys;
use super::section::{Section, entries, invalid};
use crate::input::{Invalid, Node, parse_integer};
use crate::protocol::profile::bytes::{read_byte, read_bytes};
use crate::protocol::profile::checksum::{Checksum, Method};
use crate::protocol::profile::number::{Arithmetic, Notation, NumberFormat, Order, Rounding};

/// Keeps a scaled 32-bit value well within 64 bits.
const MAX_FACTOR: i64 = 1_000_000;
/// The most bytes that one entry of a table, a choice or a style may have.
pub const MAX_CODE: usize = 64;

/// `bits` is a checksum's width, from which its size follows unless the part gives one.
pub fn number_format(part: Section, bits: Option<u8>) -> Result<NumberFormat, Invalid> {
    for key in ["as", "size", "order"] {
        part.at_most_one(&["table", key])?;
    }
    let notation = notation(part)?;
    let natural_size = match (&notation, bits.map(usize::from)) {
        (Notation::Table(_), _) => None,
        (Notation::Binary, bits) => Some(bits.unwrap_or(8).div_ceil(8)),
        (Notation::Bcd, Some(bits)) => Some(decimal_digits(bits).div_ceil(2)),
        (Notation::Bcd | Notation::Nibbles(_), None) => Some(1),
        (Notation::Decimal, bits) => bits.map(decimal_digits),
        (Notation::Hex | Notation::LowerHex | Notation::Nibbles(_), bits) => bits.map(|bits| bits.div_ceil(4)),
    };
    let most = match notation {
        Notation::Binary => 4,
        Notation::Bcd => 5,
        _ => 10,
    };
    Ok(NumberFormat {
        arithmetic: arithmetic(part)?,
        size: part.count("size", 1..=most)?.or(natural_size),
        order: part.choice("order", &[("big", Order::Big), ("little", Order::Little)])?.unwrap_or(Order::Big),
        notation,
    })
}

fn decimal_digits(bits: usize) -> usize {
    ((1_u64 << bits) - 1).to_string().len()
}

fn notation(part: Section) -> Result<Notation, Invalid> {
    let base = part.read("base", read_byte)?;
    let named = [
        ("binary", &Notation::Binary),
        ("decimal", &Notation::Decimal),
        ("hex", &Notation::Hex),
        ("lower_hex", &Notation::LowerHex),
        ("bcd", &Notation::Bcd),
        ("nibbles", &Notation::Nibbles(base.unwrap_or(b'0'))),
    ];
    let notation = match part.read("table", table)? {
        Some(entries) => Notation::Table(entries),
        None => part.choice("as", &named)?.cloned().unwrap_or(Notation::Binary),
    };
    if base.is_some() && !matches!(notation, Notation::Nibbles(_)) {
        return Err(part.error("base", "`base` is only for `as: nibbles`; to add to a number, use `offset`"));
    }
    Ok(notation)
}

fn table(node: &Node) -> Result<Vec<(i64, Vec<u8>)>, Invalid> {
    let mut table = Vec::new();
    for (limit, bytes) in entries(node, 128)? {
        let limit = parse_integer(limit, 0..=u32::MAX.into()).map_err(|error| error.at(bytes.line))? as i64;
        if table.iter().any(|(earlier, _)| *earlier == limit) {
            return Err(invalid(format!("{limit} is given twice")).at(bytes.line));
        }
        table.push((limit, read_code(bytes)?));
    }
    table.sort();
    Ok(table)
}

pub fn read_code(node: &Node) -> Result<Vec<u8>, Invalid> {
    let bytes = read_bytes(node)?;
    if bytes.len() > MAX_CODE {
        return Err(invalid(format!("a code may have {MAX_CODE} bytes at most")).at(node.line));
    }
    Ok(bytes)
}

fn arithmetic(part: Section) -> Result<Arithmetic, Invalid> {
    let (numerator, denominator) = part.parse("scale", fraction)?.unwrap_or((1, 1));
    let roundings = [("nearest", Rounding::Nearest), ("up", Rounding::Up), ("down", Rounding::Down)];
    Ok(Arithmetic {
        numerator,
        denominator,
        rounding: part.choice("round", &roundings)?.unwrap_or(Rounding::Nearest),
        modulo: part.parse("modulo", |text| Ok(parse_integer(text, 1..=1 << 32)? as i64))?,
        offset: part.parse("offset", signed)?.unwrap_or(0),
    })
}

fn signed(text: &str) -> Result<i64, Invalid> {
    let magnitude = |digits: &str| parse_integer(digits, 0..=u32::MAX.into()).map(|number| number as i64);
    match text.trim().strip_prefix('-') {
        Some(digits) => magnitude(digits).map(|number| -number),
        None => magnitude(text),
    }
}

/// `2`, `-0.31` or `4/100`, exactly.
fn fraction(text: &str) -> Result<(i64, i64), Invalid> {
    let number = |digits: &str| digits.trim().parse::<i64>().ok();
    let fraction = match (text.split_once('/'), text.trim().split_once('.')) {
        (Some((above, below)), _) => number(above).zip(number(below)),
        (_, Some((whole, decimals))) => {
            number(&format!("{whole}{decimals}")).zip(10_i64.checked_pow(decimals.len() as u32))
        }
        _ => number(text).map(|whole| (whole, 1)),
    };
    let is_usable =
        |(above, below): &(i64, i64)| (-MAX_FACTOR..=MAX_FACTOR).contains(above) && (1..=MAX_FACTOR).contains(below);
    fraction.filter(is_usable).ok_or_else(|| {
        invalid(format!("`{text:.32}` is not a factor; write 2, 0.31 or 4/100, with six digits at most"))
    })
}

/// A number of up to `bits` bits, in hexadecimal with or without `0x`.
fn hexadecimal(text: &str, bits: u8) -> Result<u32, Invalid> {
    let digits = text.to_lowercase().replace(' ', "");
    let digits = digits.strip_prefix("0x").or(digits.strip_suffix('h')).unwrap_or(&digits);
    let number = u32::from_str_radix(digits, 16).ok().filter(|number| u64::from(*number) >> bits == 0);
    number.ok_or_else(|| invalid(format!("`{text:.32}` is not a hexadecimal number of up to {bits} bits")))
}

pub fn checksum(part: Section) -> Result<Checksum, Invalid> {
    let method = part.read("checksum", |node| match node.text() {
        Some(name) => Method::named(name),
        None => custom_crc(Section::new(node, &[keys::CRC])?),
    })?;
    let mut method = method.ok_or_else(|| part.missing("checksum"))?;
    let bits = method.bits();
    match (&mut method, part.parse("seed", |text| hexadecimal(text, bits))?) {
        (Method::Sum { seed, .. } | Method::Xor { seed }, Some(given)) => *seed = given,
        (Method::Crc(_), Some(_)) => {
            return Err(part.error("seed", "a CRC has no `seed`; give its parameters, with `init`"));
        }
        (_, None) => {}
    }
    Ok(Checksum { method, negate: part.flag("negate")?, invert: part.flag("invert")? })
}

fn custom_crc(crc: Section) -> Result<Method, Invalid> {
    let width = crc.count("width", 3..=32)?.ok_or_else(|| crc.missing("width"))? as u8;
    let parameter = |key: &str| crc.parse(key, |text| hexadecimal(text, width));
    let poly = parameter("poly")?.ok_or_else(|| crc.missing("poly"))?;
    if poly % 2 == 0 {
        let normal = poly.reverse_bits() >> (32 - width);
        let cause = format!("`poly` is even, so it is probably reflected; write {normal:X} with `refin: true`");
        return Err(crc.error("poly", cause));
    }
    let refin = crc.flag("refin")?;
    Ok(Method::Crc(Algorithm {
        width,
        poly,
        init: parameter("init")?.unwrap_or(0),
        refin,
        refout: crc.read("refout", Node::read)?.unwrap_or(refin),
        xorout: parameter("xorout")?.unwrap_or(0),
        // These two play no part in computing a CRC.
        check: 0,
        residue: 0,
    }))
}
